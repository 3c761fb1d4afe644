"""Reduce, search, replay on the full model, correct, and search on."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from wds_rm.ga.descent import Allowance, Candidate, Descent
from wds_rm.ga.evolution import Evolution, gains_on
from wds_rm.ga.grid import Genome, Grid
from wds_rm.ga.proxy import Proxy
from wds_rm.ga.variation import Breeder
from wds_rm.ga.watch import named_junctions
from wds_rm.hydraulics.engine import simulate
from wds_rm.skeletonize.reduce import Reduction, reduce_network
from wds_rm.study.schedule import Schedule
from wds_rm.validation.faults import Fault, Kind
from wds_rm.validation.judge import Judge, Verdict, followed_schedule
from wds_rm.validation.plan import Effort, Plan, Progress
from wds_rm.validation.quality import quality_faults
from wds_rm.validation.saving import objective

_SEARCH_SHARE = 0.85  # of the effort; the rest is kept for correcting the best schedule on the full model
_CORRECTIONS = 6
_PATIENCE = 30  # generations without a gain that count as convergence


def reduce_for(judge: Judge, effort: Effort) -> Reduction:
    effort.on_progress(Progress("reducing", effort.elapsed))
    terms = judge.terms
    return reduce_network(
        judge.network,
        keep=named_junctions(terms.limits),
        scheduled=terms.scheduled_links,
        horizon=terms.horizon,
        seed=effort.seed,
    )


def plan_with_ga(
    judge: Judge, effort: Effort, *, reduction: Reduction | None = None, seeds: Sequence[Schedule] = ()
) -> Plan:
    """The cheapest schedule found that the full model accepts, or else the nearest to feasible."""
    reduction = reduction or reduce_for(judge, effort)
    search = _Search(judge, effort, reduction, seeds)
    try:
        search.run()
    finally:
        search.proxy.close()
    verdict = search.verdict
    assert verdict is not None
    evaluator = search.proxy.scorer.evaluator.name
    return Plan(
        verdict,
        reduced=reduction.network,
        reduced_run=simulate(reduction.network, judge.terms.horizon, verdict.schedule),
        progress=tuple(search.progress),
        notices=(*reduction.notices, *filter(None, [search.proxy.notice])),
        details={"evaluator": evaluator, "evaluations": search.evaluations, "replays": search.replays},
    )


def _quality_miss(faults: Iterable[Fault]) -> float:
    """The worst miss of a quality limit as a share of that limit, and a little for each further one."""
    misses = [abs(f.value - f.limit) / max(f.limit, 1e-3) for f in faults if f.kind in (Kind.CHLORINE, Kind.AGE)]
    return 0.9 * math.tanh(max(misses, default=0) + 0.01 * sum(misses))


class _Search:
    def __init__(self, judge: Judge, effort: Effort, reduction: Reduction, seeds: Sequence[Schedule]) -> None:
        self._judge, self._effort, self._grid = judge, effort, Grid(judge.terms)
        self._rng = np.random.default_rng(effort.seed)
        self._seeds = [self._grid.genome(seed) for seed in (*seeds, followed_schedule(judge.baseline.run))]
        breeder = Breeder(self._grid, judge.terms.rates, self._rng)
        samples = [*self._seeds, *(breeder.mutate(self._seeds[0]) for _ in range(2)), breeder.random_genome()]
        self.proxy = Proxy(judge, self._grid, reduction, effort.workers, samples)

        limit = math.inf if effort.evaluations is None else effort.evaluations
        self._searching = Allowance(self._ending_early(1 - _SEARCH_SHARE), limit and np.ceil(_SEARCH_SHARE * limit))
        self._correcting = Allowance(effort, np.floor((1 - _SEARCH_SHARE) * limit))
        self._evolution = Evolution(self.proxy.scorer, judge.terms.rates, self._searching, self._rng)
        self._settled: set[bytes] = set()
        self._rank = (math.inf, math.inf)
        self.verdict: Verdict | None = None
        self.progress: list[Progress] = []
        self.replays = 0

    @property
    def evaluations(self) -> int:
        return self._searching.used + self._correcting.used

    def _ending_early(self, share: float) -> Effort:
        effort = self._effort
        if effort.time_limit is None:
            return effort
        return replace(effort, time_limit=effort.time_limit - share * max(effort.remaining, 0))

    def run(self) -> None:
        evolution, effort = self._evolution, self._effort
        for seed in self._seeds:  # so that the result is never worse than a seed
            self._replay(seed)
        evolution.scorer = self.proxy.scorer
        evolution.begin(self._seeds)
        self._report()
        record, idle, next_check = evolution.best, 0, 0
        open_ended = effort.time_limit is None and effort.evaluations is None
        while self._searching.left > 0 and not (open_ended and idle >= _PATIENCE):
            if self.evaluations >= next_check:
                self._settle(evolution.best)
                next_check = 3 * self.evaluations
            evolution.advance()
            self._report()
            record, idle = (evolution.best, 0) if gains_on(evolution.best, record) else (record, idle + 1)
        for rank, candidate in enumerate(list(evolution.elite)):
            if rank and (self._correcting.left <= 0 or (self._rank[0] == 0 and candidate.cost >= self._rank[1])):
                break
            self._settle(candidate)

    def _report(self) -> None:
        best = self._evolution.best
        point = Progress("searching", self._effort.elapsed, self.evaluations, best.cost, best.feasible)
        self.progress.append(point)
        self._effort.on_progress(point)

    def _replay(self, genome: Genome) -> Verdict:
        verdict = self._judge.replay(self._grid.schedule(genome))
        self.replays += 1
        self.proxy.watch_failures(verdict)
        violation = 0.0
        if not verdict.feasible:
            violation = 1e-9 + self.proxy.true_scores(verdict.run).violation[0] + _quality_miss(verdict.faults)
        if (rank := (violation, objective(verdict.bill, self._judge.terms.rates))) < self._rank:
            self._rank, self.verdict = rank, verdict
        return verdict

    def _simulated_quality_miss(self, genome: Genome) -> float:
        if self._effort.remaining <= 0:
            return 1.0
        return _quality_miss(quality_faults(self._judge.network, self._judge.terms, self._grid.schedule(genome)))

    def _settle(self, candidate: Candidate) -> None:
        """Replay a candidate, and improve it on the searched model corrected by the replay, until the two agree."""
        genome, failures = candidate.genome, 0
        if genome.tobytes() in self._settled:
            return
        self._settled.add(genome.tobytes())
        for attempt in range(_CORRECTIONS):
            verdict = self._replay(genome)
            failures += not verdict.feasible
            if _quality_miss(verdict.faults):  # slow, so left out until it proves to matter
                self.proxy.scorer = replace(self.proxy.scorer, other_misses=self._simulated_quality_miss)
            yardstick, correction = self.proxy.scorer.yardstick, self.proxy.correction(genome, verdict.run)
            if attempt == 0:
                # Local head loss to an eliminated junction is much the same under any schedule; a tank's error is not.
                pressure_correction = (genome, verdict.run)
            safety = yardstick.millimetre * (2.0**failures - 2) * (failures > 1)
            descent = Descent(
                self.proxy.scorer.corrected(correction - safety),
                self._correcting,
                self._rng,
                self._evolution.typical_cost,
            )
            improved = descent.improve(genome, max(self._grid.hour // 4, 1)).genome
            if (improved == genome).all() or (verdict.feasible and attempt >= 2):
                break
            genome = improved
        scorer = self.proxy.scorer
        self._evolution.rescore(
            scorer.corrected(self.proxy.correction(*pressure_correction) * scorer.yardstick.is_pressure)
        )
