"""One step of the rolling horizon: from the plant's state to a plan for the hours ahead.

A plan must leave the tanks where a well-run day has them at that time. That reference day is a cycle from the file's
own levels, so storage cannot drift, and yet no plan is made to fill the tanks at the peak price. It is improved
daily, with the prices and the forecast of the day in which the horizon ends.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from wds_rm.common.clock import DAY, HOUR
from wds_rm.ga.replan import replan
from wds_rm.hydraulics.engine import simulate
from wds_rm.networks.network import Network
from wds_rm.operation.demand import Demand
from wds_rm.operation.ledger import Ledger
from wds_rm.operation.margins import Band, growing_margins, whole_margins
from wds_rm.operation.model import PlantModel, Watch
from wds_rm.operation.plant import PlantState, Stored
from wds_rm.study.resolve import resolve_terms
from wds_rm.study.schedule import Schedule
from wds_rm.study.schema import Study
from wds_rm.study.terms import Terms
from wds_rm.validation.faults import Fault, Kind
from wds_rm.validation.judge import Judge, Verdict, followed_schedule
from wds_rm.validation.plan import Effort
from wds_rm.validation.saving import objective

DEFAULT_EVALUATIONS = 600  # for each plan
# Other searches get multiples of that.
_FIRST_REFERENCE, _NEXT_REFERENCE, _SECOND_TRY = 60, 6, 6
_CORRECTIONS = 3


class Reference(Stored):
    """A day, counted from the study's start, that ends as it begins."""

    day: int
    condition: str  # of the plant
    schedule: Schedule
    levels: dict[str, tuple[float, ...]]  # at each whole hour, and at the end
    bands: dict[str, Band]
    watch: Watch


class Outlook(Stored):
    """A plan, as EPANET sees it on the reduced model. Times count from `second`."""

    second: int
    schedule: Schedule
    faults: tuple[Fault, ...]  # against the true limits, not the margins
    cost: float  # in kWh where there are no prices
    times: tuple[int, ...]
    levels: dict[str, tuple[float, ...]]  # of each tank at those times
    reference: Reference

    @property
    def feasible(self) -> bool:
        return not self.faults


class Planner:
    """Holds only models: a plan depends on nothing but the arguments, so it can be repeated after a restart.

    `network` is the plant at the study's start. `effort.evaluations` is for each plan, and a time limit is not heeded.
    """

    def __init__(self, network: Network, study: Study, effort: Effort) -> None:
        self.network, self.study, self._effort = network, study, effort
        self.horizon = max(round(study.hours * HOUR), HOUR)
        self.lookahead = self.horizon + DAY  # how far a forecast must reach
        self._models: dict[str, PlantModel] = {}

    def model(self, state: PlantState) -> PlantModel:
        """Reduced again whenever something goes out of service or bursts."""
        if state.condition not in self._models:
            self._models[state.condition] = PlantModel(self.network, self.study, state, self._effort.seed)
        return self._models[state.condition]

    def terms(self, ledger: Ledger, horizon: int) -> Terms:
        """The study's terms from where the ledger stands."""
        return ledger.carry_into(resolve_terms(self.study, self.network, offset=ledger.second, horizon=horizon))

    def plan(
        self, state: PlantState, ledger: Ledger, last: Outlook | None = None, forecast: Demand | None = None
    ) -> Outlook:
        """Without a forecast, demand follows the file's patterns."""
        model, end = self.model(state), state.second + self.horizon
        day, reference = (end - 1) // DAY, last.reference if last else None
        if reference is None or (reference.day, reference.condition) != (day, state.condition):
            reference = self._reference(model, day, state, ledger, reference, forecast)
        hours = (end - day * DAY) / HOUR
        targets = {tank: float(np.interp(hours, range(25), reference.levels[tank])) for tank in reference.bands}
        network = model.reduced.at(state, self.horizon, forecast)
        terms = model.restrict(self.terms(ledger, self.horizon))
        limits = growing_margins(terms.limits, reference.bands, self.horizon, state.levels, targets)
        schedule = self._carried_on(last, reference, state.second)
        for effort in (1, _SECOND_TRY):
            schedule = self._search(
                network, replace(terms, limits=limits), schedule, effort, model, reference.watch, end
            )
            verdict = _judge_reduced(network, terms, schedule)
            if verdict.feasible:
                break
        run = verdict.run
        return Outlook(
            second=state.second,
            schedule=schedule,
            faults=verdict.faults,
            cost=objective(verdict.bill, terms.rates),
            times=run.times.tolist(),
            levels=dict(zip(run.tanks, run.levels.T.tolist(), strict=True)),
            reference=reference,
        )

    def verify(
        self, state: PlantState, ledger: Ledger, schedule: Schedule | None, forecast: Demand | None = None
    ) -> Verdict:
        """Replay a plan on the full model, or with None what the plant's own set points would do."""
        model = self.model(state)
        judge = Judge(model.full.at(state, self.horizon, forecast), model.restrict(self.terms(ledger, self.horizon)))
        return judge.replay(schedule) if schedule else judge.baseline

    def _carried_on(self, last: Outlook | None, reference: Reference, now: int) -> Schedule:
        """What is left of the last plan, and after it the reference day."""
        left = last.second + self.horizon - now if last and last.reference.condition == reference.condition else 0
        rest = last.schedule.between(now - last.second, self.horizon).changes if last and left > 0 else {}
        rows = {}
        for link, changes in reference.schedule.changes.items():
            days = range(-(now % DAY), self.horizon, DAY)
            repeated = [(max(day + second, left, 0), setting) for day in days for second, setting in changes]
            rows[link] = [*rest.get(link, ()), *repeated]
        return Schedule.from_rows(rows).between(0, self.horizon)

    def _reference(
        self,
        model: PlantModel,
        day: int,
        now: PlantState,
        ledger: Ledger,
        old: Reference | None,
        forecast: Demand | None,
    ) -> Reference:
        old = old if old and old.condition == now.condition else None
        bands, watch, schedule = model.bands, old.watch if old else {}, old.schedule if old else None
        terms = resolve_terms(self.study, self.network, offset=day * DAY, horizon=DAY)
        anchors = {
            tank.name: float(np.clip(terms.limits.end_level.get(tank.name, tank.initial_level), band.low, band.high))
            for tank in self.network.inventory.tanks
            if (band := bands.get(tank.name))
        }
        terms = model.restrict(replace(terms, rates=ledger.carry_into(terms).rates))
        effort = _NEXT_REFERENCE if old else _FIRST_REFERENCE
        start = now.model_copy(update={"second": day * DAY, "settings": {}})
        for _ in range(_CORRECTIONS):
            start = start.model_copy(update={"levels": now.levels | anchors})
            network = model.reduced.at(start, DAY, forecast)
            schedule = schedule or followed_schedule(simulate(network, DAY, links=terms.scheduled_links))
            limits = whole_margins(terms.limits, bands, anchors)
            schedule = self._search(network, replace(terms, limits=limits), schedule, effort, model, watch, day)
            verdict = _judge_reduced(network, replace(terms, limits=limits), schedule)
            levels = dict(zip(verdict.run.tanks, verdict.run.levels.T, strict=True))
            breaks_pressure = False
            if not any(fault.kind == Kind.DRY for fault in verdict.faults):
                near, breaks_pressure = model.near_limits(model.full.at(start, DAY, forecast), schedule)
                watch = watch | near
            if verdict.feasible and not breaks_pressure:
                break
            # A margin that cannot be kept would have every search ignore the cost.
            bands = {tank: band.widened_to(levels[tank].min(), levels[tank].max()) for tank, band in bands.items()}
            anchors = {tank: max(min(level, levels[tank][-1]), bands[tank].low) for tank, level in anchors.items()}
            effort = max(effort // 3, _NEXT_REFERENCE)
        hourly = verdict.run.levels_at(np.arange(0, DAY + 1, HOUR)).T.tolist()
        path = dict(zip(verdict.run.tanks, hourly, strict=True))
        return Reference(day=day, condition=now.condition, schedule=schedule, levels=path, bands=bands, watch=watch)

    def _search(
        self, network: Network, terms: Terms, start: Schedule, size: int, model: PlantModel, watch: Watch, salt: int
    ) -> Schedule:
        if not terms.decisions:
            return Schedule({})
        seed = int(np.random.SeedSequence([self._effort.seed, salt, size]).generate_state(1)[0])
        evaluations = size * (self._effort.evaluations or DEFAULT_EVALUATIONS)
        effort = replace(self._effort, seed=seed, evaluations=evaluations, time_limit=None)
        if self.study.method == "ga":
            return replan(network, terms, effort, previous=start, watch=model.gauges(watch)).schedule
        from wds_rm.bulk.methods import plan_with

        return plan_with(self.study.method, Judge(network, terms), effort, self.study).verdict.schedule or start


def _judge_reduced(network: Network, terms: Terms, schedule: Schedule) -> Verdict:
    """A kept junction carries the demand of many, so its own pressure is no consumer's."""
    limits = replace(terms.limits, consumer_min_pressure=-math.inf, consumer_max_pressure=None)
    return Judge(network, replace(terms, limits=limits)).replay(schedule)
