"""Variable elimination on a linearised network (Ulanicki et al. 1996).

With L the matrix of conductances, the heads of eliminated nodes follow those of the kept ones through weights W that
solve L W = 0 there. The kept nodes are then joined by the conductances Wᵀ L W, and take the demands Wᵀ d.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.sparse.linalg import splu

from wds_rm.common.arrays import Bools, Floats, Ints
from wds_rm.skeletonize.layout import incidence
from wds_rm.skeletonize.pipes import LEAST_FLOW, NEW, Pipes
from wds_rm.skeletonize.zones import Mesh

_PROBES = 48  # random vectors, from which the diagonal of L⁻¹ is estimated
_DEMAND_SHAPES = 6
_DESIGN_SPEED = 0.3  # m/s in a new pipe at its typical flow, which is also where EPANET starts from
_LEAST_LOSS = 1e-5  # m


class Linearised:
    """The conductances of some pipes at their typical flows, with the heads at the `kept` nodes given."""

    def __init__(self, pipes: Pipes, ends: Ints, kept: Bools) -> None:
        self.conductance = 1 / pipes.secant(pipes.flow).clip(1e-6, 1e9)
        self.links = incidence(ends, len(kept))
        self.matrix = sparse.csr_array(self.links.T @ (self.links * self.conductance[:, None]))
        self._free = ~kept
        inner = self.matrix[self._free][:, self._free].tocsc()
        self._factors = splu(inner, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})

    def rise(self, inflows: Floats) -> Floats:
        """The rise in head that inflows cause, [node, case]."""
        heads = np.zeros(inflows.shape)
        heads[self._free] = self._factors.solve(inflows[self._free])
        return heads

    def weights(self, nodes: Ints) -> Floats:
        """[node, one of these kept nodes]"""
        weights = self.rise(-self.matrix[:, nodes].toarray())
        weights[nodes, np.arange(len(nodes))] = 1
        return weights


class Elimination:
    """Eliminates all of a zone but its first `ports` nodes, the ends of its gates, and any nodes added later."""

    def __init__(self, mesh: Mesh, ports: int, heads: Floats) -> None:
        self._mesh, self._heads = mesh, heads
        ends = mesh.ends
        self.kept = np.union1d(np.arange(ports), ends[mesh.gates])
        self._linear = Linearised(
            mesh.pipes[~mesh.gates], ends[~mesh.gates], np.isin(range(len(mesh.nodes)), self.kept)
        )
        self._weights = self._linear.weights(self.kept)

    def add_nodes(self, count: int, multipliers: Floats, rng: np.random.Generator) -> None:
        """Keep the nodes, one by one, that take most energy out of the gap between true and linear heads."""
        linear = self._linear
        gap = self._heads.T - self._weights @ self._heads[:, self.kept].T
        # A gap that follows the demand alone is a district's own loss, which has little bearing on the tanks.
        drawn = multipliers * self._mesh.demands.sum(axis=0)
        shapes = np.linalg.svd(drawn, full_matrices=False)[0][:, :_DEMAND_SHAPES]
        basis = np.linalg.qr(np.column_stack([shapes, np.abs(drawn.sum(axis=1)) ** 1.85]))[0]
        gap -= 0.9 * (gap @ basis) @ basis.T
        gap = gap @ np.linalg.eigh(gap.T @ gap)[1][:, -_PROBES:]
        noise = rng.standard_normal((len(linear.conductance), _PROBES)) * np.sqrt(linear.conductance)[:, None]
        probes = linear.rise(linear.links.T @ noise)
        added: list[Floats] = []
        for _ in range(count):
            energy = np.einsum("ij,ij->i", gap, gap) / np.einsum("ij,ij->i", probes, probes).clip(1e-12)
            energy[self.kept] = -1
            node = energy.argmax()
            shape = linear.rise(np.eye(1, len(energy), node).T)[:, 0]
            for earlier, column in zip(self.kept[len(self.kept) - len(added) :], added, strict=True):
                shape -= column * shape[earlier]
            added.append(shape := shape / shape[node])
            for table in (gap, probes, self._weights):
                table -= np.outer(shape, table[node])
            self.kept, self._weights = np.append(self.kept, node), np.column_stack([self._weights, shape])

    def reduced(self, least_share: float) -> Mesh:
        """New pipes that carry the linear flows at the mean head differences.

        One is left out if it carries less than `least_share` of a flow between its own ends, and others join them.
        """
        mesh, weights = self._mesh, self._weights.clip(0)
        links = np.triu(-(self._weights.T @ (self._linear.matrix @ self._weights)), 1)
        links[links < 1e-9 * np.minimum.outer(*[(links + links.T).sum(axis=0).clip(1e-30)] * 2)] = 0
        links *= self._same_part()
        first, second = np.nonzero((_shares(links) > least_share) | _backbone(links))
        heads = self._heads[:, self.kept]
        loss = np.abs(heads[:, first] - heads[:, second]).mean(axis=0).clip(_LEAST_LOSS)
        flow = links[first, second] * loss
        nodes = mesh.nodes[self.kept]
        pipes = _new_pipes(mesh.pipes, np.column_stack([nodes[first], nodes[second]]), flow, loss)
        gates = np.arange(mesh.gates.sum() + len(pipes)) < mesh.gates.sum()
        demands = (mesh.demands.T @ (weights / weights.sum(axis=1, keepdims=True))).T
        return Mesh(nodes, mesh.pipes[mesh.gates] + pipes, gates, demands)

    def _same_part(self) -> Bools:
        """Rounding must not join nodes that only a gate joins."""
        part = sparse.csgraph.connected_components(self._linear.matrix, directed=False)[1][self.kept]
        return part[:, None] == part


def _shares(links: Floats) -> Floats:
    both = links + links.T
    inverse = np.linalg.inv(np.diag(both.sum(axis=0) * (1 + 1e-9) + 1e-12) - both)
    return links * (np.add.outer(inverse.diagonal(), inverse.diagonal()) - 2 * inverse)


def _backbone(links: Floats) -> Bools:
    tree = minimum_spanning_tree(sparse.csr_array(-links)).toarray() != 0
    return np.triu(tree | tree.T)


def _new_pipes(like: Pipes, ends: Ints, flow: Floats, loss: Floats) -> Pipes:
    count, typical = len(ends), np.maximum(flow, LEAST_FLOW)
    pipes = replace(
        like,
        ends=ends,
        length=np.ones(count),
        diameter=np.sqrt(4 / np.pi * typical / _DESIGN_SPEED),
        roughness=np.full(count, np.median(like.roughness)),
        minor=np.zeros(count),
        flow=typical,
        origin=np.full(count, NEW),
    )
    return pipes.losing(loss * typical / flow)
