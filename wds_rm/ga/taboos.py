"""Switches that EPANET has failed to solve on the full model, though the searched model showed no trouble.

Its solver can lose its way among check valves when a pump starts, and then leaves a step unbalanced or a zone cut off.
No correction of a margin cures that: the schedule has to reach that state another way.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wds_rm.common.arrays import Floats
from wds_rm.ga.grid import Genome, Grid
from wds_rm.hydraulics.engine import CUT_OFF
from wds_rm.hydraulics.interface import CHATTER_STEP
from wds_rm.validation.faults import Kind
from wds_rm.validation.judge import Verdict

_PENALTY = 0.05


@dataclass(frozen=True, eq=False)
class Taboo:
    """The genes of all decisions before and after. A switch is avoided at any time; a steady state only near its slot."""

    before: np.ndarray
    after: np.ndarray
    slots: slice


def learn_taboo(grid: Grid, genome: Genome, verdict: Verdict) -> Taboo | None:
    """From the first moment at which a replay broke down, if it did, and not for want of water."""
    run, seconds = verdict.run, []
    for fault in verdict.faults:
        if fault.kind == Kind.DRY:
            return None
        if fault.kind == Kind.CHATTER:
            seconds.append(int(np.median(run.times[:-1][np.diff(run.times) <= CHATTER_STEP])))
        elif fault.kind in (Kind.UNBALANCED, Kind.STOPPED):
            seconds.append(fault.second)
        elif fault.kind == Kind.MIN_PRESSURE and fault.value < -CUT_OFF:
            cut_off = run.heads[:, run.nodes.index(fault.element)] < fault.value / 2
            seconds.append(int(run.times[cut_off.argmax()]))
    if not seconds:
        return None
    slot = min(min(seconds) // grid.step, grid.slots - 1)
    before, after = genome[:, max(slot - 1, 0)], genome[:, slot]
    if min(seconds) == grid.seconds[slot] and (before != after).any():
        return Taboo(before, after, slice(None))
    return Taboo(after, after, slice(max(slot - grid.hour // 2, 0), slot + grid.hour // 2 + 1))


def taboo_penalties(taboos: tuple[Taboo, ...], genomes: np.ndarray) -> Floats:
    keys = np.random.default_rng(0).integers(1 << 30, size=genomes.shape[1], dtype=np.int32)
    states = np.einsum("gds,d->gs", genomes, keys, dtype=np.int32)
    earlier = np.concatenate([states[:, :1], states[:, :-1]], axis=1)
    penalties = np.zeros(len(genomes))
    for taboo in taboos:
        before, after = np.einsum("gd,d->g", [taboo.before, taboo.after], keys, dtype=np.int32)
        hits = states[:, taboo.slots] == after
        penalties += _PENALTY * (hits.mean(axis=1) if before == after else (hits & (earlier == before)).sum(axis=1))
    return penalties
