"""The model that is searched, and how it differs from the full one."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from wds_rm.common.arrays import Floats
from wds_rm.ga.grid import Genome, Grid
from wds_rm.ga.scoring import Scorer, Scores, Yardstick, search_marks
from wds_rm.ga.watch import gauge, named_junctions, near_limit, one_per_district
from wds_rm.hydraulics.choose import open_evaluator
from wds_rm.hydraulics.run import Run
from wds_rm.skeletonize.reduce import Reduction
from wds_rm.validation.faults import Kind
from wds_rm.validation.feasibility import HeadBounds
from wds_rm.validation.judge import Judge, Verdict


class Proxy:
    """Scores genomes on a reduced model, or on the full one where `reduction` is None.

    Pressure is watched only where it has come near its limit: at those junctions that the study names or that
    today's operation leaves little to spare, and later at those where a replay fails.
    """

    def __init__(
        self, judge: Judge, grid: Grid, reduction: Reduction | None, workers: int, samples: Sequence[Genome]
    ) -> None:
        self._judge, self._grid, self._workers, self._samples = judge, grid, workers, samples
        self.reduction, self.network = reduction, reduction.network if reduction else judge.network
        today, marks = judge.baseline.run, search_marks(judge.terms)
        # A junction may draw water for part of an interval only, or first at the final instant.
        served = today.served[today.step_at(marks[:-1])]
        np.logical_or.at(served, np.searchsorted(marks[:-1], today.times, side="right") - 1, today.served)
        self._bounds = judge.head_bounds(served)
        self.watched = named_junctions(judge.terms.limits)
        self.watched += one_per_district(near_limit(judge), reduction, self.watched)
        self.notice: str | None = None
        self.scorer = self._open()

    def close(self) -> None:
        self.scorer.evaluator.close()

    def _open(self) -> Scorer:
        inventory, bounds = self._judge.network.inventory, self._bounds
        columns = [inventory.nodes[junction] for junction in self.watched]
        heads = HeadBounds(tuple(self.watched), bounds.datum[columns], bounds.low[:, columns], bounds.high[:, columns])
        yardstick = Yardstick(self.network.inventory, self._judge.terms, heads)
        probe = yardstick.probe([gauge(self.reduction, junction) for junction in self.watched])
        samples = self._grid.batch(np.array(self._samples))
        evaluator, self.notice = open_evaluator(
            self.network, self._grid.links, probe, workers=self._workers, samples=samples
        )
        return Scorer(self._grid, yardstick, evaluator)

    def watch_failures(self, verdict: Verdict) -> None:
        """From now on, also watch where this replay broke a pressure limit."""
        if any(fault.kind == Kind.DRY for fault in verdict.faults):
            return  # a dry tank takes the pressure from a whole zone, and is cured by itself
        failed = [fault.element for fault in verdict.faults if fault.kind in (Kind.MIN_PRESSURE, Kind.MAX_PRESSURE)]
        if new := one_per_district(failed, self.reduction, self.watched):
            self.watched += new
            self.close()
            self.scorer = self._open()

    def true_scores(self, run: Run) -> Scores:
        """The scores of a run of the full model."""
        yardstick = self.scorer.yardstick
        return yardstick.measure(run.outcome(yardstick.probe([gauge(None, junction) for junction in self.watched])))

    def correction(self, genome: Genome, run: Run) -> Floats:
        """What must be added to the genome's margins to give those of its run on the full model."""
        true, searched = self.true_scores(run), self.scorer(genome[None])
        return (true.margins - searched.margins)[0] * (run.finished and searched.breakdown[0] < 1)
