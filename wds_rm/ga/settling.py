"""From a candidate of the searched model to a schedule that the full model accepts."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from wds_rm.ga.descent import Allowance, Descent
from wds_rm.ga.grid import Genome
from wds_rm.ga.proxy import Proxy
from wds_rm.ga.taboos import learn_taboo
from wds_rm.validation.faults import Fault, Kind
from wds_rm.validation.judge import Judge, Verdict
from wds_rm.validation.plan import Effort
from wds_rm.validation.quality import quality_faults
from wds_rm.validation.saving import objective

_ROUNDS = 8
_SHARE_PER_ROUND = 0.35
_ROUNDS_ONCE_FEASIBLE = 3


class Settler:
    """Replays genomes, keeps the best verdict, and teaches the proxy what each replay shows."""

    def __init__(self, judge: Judge, proxy: Proxy, effort: Effort, first: Genome) -> None:
        self._judge, self._proxy, self._effort = judge, proxy, effort
        self._settled: set[bytes] = set()
        self.rank = (math.inf, math.inf)  # the best verdict's violation and cost
        self.replays = 0
        self.verdict = self.replay(first)

    def replay(self, genome: Genome) -> Verdict:
        proxy = self._proxy
        verdict = self._judge.replay(proxy.grid.schedule(genome))
        self.replays += 1
        proxy.watch_failures(verdict)
        if taboo := learn_taboo(proxy.grid, genome, verdict):
            proxy.scorer = replace(proxy.scorer, taboos=(*proxy.scorer.taboos, taboo))
        violation = 0.0
        if not verdict.feasible:
            violation = 1e-9 + proxy.true_scores(verdict.run).violation[0] + _quality_miss(verdict.faults)
        if (rank := (violation, objective(verdict.bill, self._judge.terms.rates))) < self.rank:
            self.rank, self.verdict = rank, verdict
        return verdict

    def settle(self, genome: Genome, allowance: Allowance, rng: np.random.Generator, typical_cost: float) -> None:
        """Replay, improve on the searched model as the replay corrects it, and repeat until the two agree."""
        proxy, misses = self._proxy, 0
        for round_number in range(1, _ROUNDS + 1):
            if genome.tobytes() in self._settled:
                return
            self._settled.add(genome.tobytes())
            taboos = len(proxy.scorer.taboos)
            verdict = self.replay(genome)
            if _quality_miss(verdict.faults):  # slow to simulate, so left out until it proves to matter
                proxy.scorer = replace(proxy.scorer, other_misses=self._simulated_quality_miss)
            correction = proxy.calibrate(genome, verdict.run)
            if allowance.left <= 0 or (verdict.feasible and round_number >= _ROUNDS_ONCE_FEASIBLE):
                return
            broke_down = len(proxy.scorer.taboos) > taboos
            misses += not (verdict.feasible or broke_down)
            # With no feasible schedule in hand, a safe one matters more than the last millimetre.
            safety = proxy.scorer.yardstick.millimetre * (2**misses - 1 if self.verdict.feasible else 2**misses)
            part = allowance.part(_SHARE_PER_ROUND)
            descent = Descent(proxy.scorer.corrected(correction - safety), part, rng, typical_cost)
            genome = descent.improve(genome, proxy.grid.hour if broke_down else max(proxy.grid.hour // 4, 1)).genome
            allowance.used += part.used

    def _simulated_quality_miss(self, genome: Genome) -> float:
        if self._effort.remaining <= 0:
            return 1.0
        return _quality_miss(quality_faults(self._judge.network, self._judge.terms, self._proxy.grid.schedule(genome)))


def _quality_miss(faults: Iterable[Fault]) -> float:
    """Below 1: the worst miss of a quality limit as a share of that limit, and a little for each further one."""
    misses = [abs(f.value - f.limit) / max(f.limit, 1e-3) for f in faults if f.kind in (Kind.CHLORINE, Kind.AGE)]
    return 0.9 * math.tanh(max(misses, default=0) + 0.01 * sum(misses))
