"""The hourly plan: made by the planner of `savings` within a time limit, and replayed on the full model."""

from __future__ import annotations

import threading

from wds_rm.operation.ledger import Ledger
from wds_rm.operation.planner import Outlook, Planner
from wds_rm.operation.plant import PlantState, Stored
from wds_rm.study.schedule import Schedule
from wds_rm.study.terms import LevelTarget
from wds_rm.validation.judge import Verdict
from wds_rm.validation.plan import Effort
from wds_rm.validation.saving import objective

DEFAULT_TIME_LIMIT = 300.0  # seconds for each plan


class Prospect(Stored):
    """What the full model expects of the hours ahead."""

    cost: float  # in kWh where there are no prices
    times: tuple[int, ...]
    levels: dict[str, tuple[float, ...]]


class CheckedPlan(Stored):
    """Its times count from `outlook.second`."""

    outlook: Outlook
    state: PlantState
    faults: tuple[str, ...]  # on the full model
    targets: tuple[LevelTarget, ...]  # the study's
    planned: Prospect
    on_set_points: Prospect

    @property
    def schedule(self) -> Schedule:
        return self.outlook.schedule


def make_plan(planner: Planner, effort: Effort, state: PlantState, ledger: Ledger, last: Outlook | None) -> CheckedPlan:
    """`effort` is the planner's own. When its time is up, the search gives the best that it has."""
    timer = threading.Timer(effort.time_limit or DEFAULT_TIME_LIMIT, effort.interrupt.set)
    timer.daemon = True
    effort.interrupt.clear()
    timer.start()
    try:
        outlook = planner.plan(state, ledger, last)
    finally:
        timer.cancel()
    verdict = planner.verify(state, ledger, outlook.schedule)
    terms, units = planner.terms(ledger, planner.horizon), planner.network.inventory.units

    def prospect(verdict: Verdict) -> Prospect:
        run = verdict.run
        levels = dict(zip(run.tanks, run.levels.T.round(4).tolist(), strict=True))
        return Prospect(cost=objective(verdict.bill, terms.rates), times=run.times.tolist(), levels=levels)

    return CheckedPlan(
        outlook=outlook,
        state=state,
        faults=tuple(fault.describe(units) for fault in verdict.faults),
        targets=terms.limits.level_targets,
        planned=prospect(verdict),
        on_set_points=prospect(planner.verify(state, ledger, None)),
    )
