"""How the junctions that are gone follow those that stay: in their head, and with their demand."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from wds_rm.common.arrays import Floats, Ints
from wds_rm.skeletonize.elimination import Linearised
from wds_rm.skeletonize.exact import Core
from wds_rm.skeletonize.layout import Skeleton, connected
from wds_rm.skeletonize.pipes import Pipes
from wds_rm.skeletonize.snapshots import Snapshots

_TERMS = 5  # kept nodes that one junction follows
_BLOCK = 32  # kept nodes at a time, which bounds the memory
_JUNCTIONS_AT_ONCE = 2000
_PULL = 0.01  # m²: how hard fitted weights are drawn toward the linearised network's
_LEAST_SHARE = 0.005


def _nearest(pipes: Pipes, kept: Ints, size: int) -> tuple[Ints, Floats]:
    """[node, term]: the kept nodes with the largest weights in the linearised network, and those weights.

    A node that these pipes join to no kept one has weights of zero.
    """
    part = connected(pipes.ends, size)
    linear = Linearised(pipes, pipes.ends, np.isin(np.arange(size), kept) | ~np.isin(part, part[kept]))
    nodes, weights = np.full((size, _TERMS), kept[0]), np.zeros((size, _TERMS))
    for start in range(0, len(kept), _BLOCK):
        block = kept[start : start + _BLOCK]
        nodes = np.hstack([nodes, np.broadcast_to(block, (size, len(block)))])
        weights = np.hstack([weights, linear.weights(block)])
        largest = np.argsort(-weights, axis=1, kind="stable")[:, :_TERMS]
        nodes, weights = np.take_along_axis(nodes, largest, 1), np.take_along_axis(weights, largest, 1)
    weights[weights < 1e-9] = 0
    return nodes, weights / weights.sum(axis=1, keepdims=True).clip(1e-9)


@dataclass(frozen=True, eq=False)
class HeadEstimates:
    """For each junction, in metres, with demands as multiples of their means today:

    head = Σ weight × head at node + offset − drawdown × (all demand)² − own_drawdown × (its own demand)²
    """

    nodes: Ints  # [junction, term], positions in the full model
    weights: Floats  # [junction, term]
    offset: Floats
    drawdown: Floats
    own_drawdown: Floats
    error: Floats  # the root mean square of what the estimate misses in the snapshots


class Followers:
    """`pipes` are those of the full model that can be open."""

    def __init__(self, pipes: Pipes, kept: Ints, snapshots: Snapshots, demands: sparse.csr_array) -> None:
        self._pipes, self._kept = pipes, kept
        self._heads = snapshots.heads.astype(np.float32)
        dry = snapshots.dry.sum(axis=1)
        self._sound = snapshots.plausible & (dry <= np.median(dry))[:, None]
        self._demands, self._multipliers, self._today = demands, snapshots.multipliers, snapshots.today
        self._load = self._squared(demands.sum(axis=0)[None] @ self._multipliers.clip(0).T)

    def _squared(self, demands: Floats) -> Floats:
        """[junction, instant], of the mean today."""
        return (demands / np.abs(demands[:, : self._today]).mean(axis=1, keepdims=True).clip(1e-9)) ** 2

    @cached_property
    def _linear(self) -> tuple[Ints, Floats]:
        return _nearest(self._pipes, self._kept, self._heads.shape[1])

    def estimate(self, junctions: Ints) -> HeadEstimates:
        """The linearised network says which nodes to follow, and the snapshots how closely."""
        parts = np.array_split(junctions, len(junctions) // _JUNCTIONS_AT_ONCE + 1)
        return HeadEstimates(*map(np.concatenate, zip(*map(self._regress, parts), strict=True)))

    def _regress(self, junctions: Ints) -> tuple[Any, ...]:
        nodes, weights = self._linear[0][junctions], self._linear[1][junctions]
        heads = self._heads.T[nodes] * (weights > 0)[..., None]  # [junction, term, instant]
        sound = self._sound.T[junctions] & self._sound.T[nodes[:, 0]]
        linear = np.einsum("jt,jts->js", weights, heads)
        gap = (self._heads.T[junctions] - linear) * sound
        # Each term is taken relative to the linear estimate, so that the weights still add up to 1.
        terms = (heads - linear[:, None]) * (weights > 0)[..., None]
        own_load = self._squared(self._demands[junctions] @ self._multipliers.T)
        others = np.stack(np.broadcast_arrays(1.0, -self._load, -own_load), axis=1)
        features = np.concatenate([terms, others], axis=1) * sound[:, None]
        pull = np.diag([_PULL] * _TERMS + [1e-9, 1e-6, 1e-4]) * len(self._multipliers)
        found = np.linalg.solve(features @ features.mT + pull, features @ gap[..., None])
        missed = np.square(gap - (found.mT @ features)[:, 0]).sum(axis=1) / sound.sum(axis=1).clip(1)
        shifts = found[:, :_TERMS, 0]
        weights = weights * (1 - shifts.sum(axis=1, keepdims=True)) + shifts
        return nodes, weights, *found[:, _TERMS:, 0].T, np.where(sound.any(axis=1), np.sqrt(missed), np.nan)


def demand_shares(core: Core, whole: Skeleton, reduced: Skeleton, multipliers: Floats) -> sparse.csr_array:
    """[node, kept node]: the share of the first's mean demand that the second now draws.

    The elimination gives each demand to the nearest kept junctions. Where the fit then took demand from a kept
    junction, all who share in it pass that part on to those that gained, which only gates do not divide from it.
    """
    size, plain = len(core.roots), core.pipes[~core.gates]
    nodes, weights = (table[core.roots] for table in _nearest(plain, reduced.nodes, size))
    shares = sparse.csr_array((weights.ravel(), (np.arange(size).repeat(_TERMS), nodes.ravel())), (size, size))
    drawn = whole.demands @ multipliers
    before, after = drawn @ shares, reduced.demands @ multipliers
    stays = np.divide(after, before, out=np.ones(size), where=before > after)
    part, gained = connected(plain.ends, size), (after - before).clip(0)
    in_part = sparse.csr_array((np.ones(size), (np.arange(size), part)))
    onward = in_part.T * (gained / np.bincount(part, gained).clip(1e-30)[part])
    shares = sparse.csr_array((shares * stays + (shares * (1 - stays)) @ in_part @ onward) * (drawn > 0)[:, None])
    shares.data[shares.data < _LEAST_SHARE] = 0
    shares.eliminate_zeros()
    return sparse.csr_array(shares / shares.sum(axis=1).clip(1e-30)[:, None])
