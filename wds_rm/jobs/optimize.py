"""`optimize`: from a network to a verified pump schedule."""

from __future__ import annotations

import datetime as dt
import time
from collections.abc import Callable, Mapping
from dataclasses import replace

from wds_rm.common.errors import InputError
from wds_rm.common.files import StrPath
from wds_rm.ga.optimize import plan_with_ga
from wds_rm.ga.tradeoff import trade_off as search_trade_off
from wds_rm.hydraulics.choose import start_compiling
from wds_rm.hydraulics.engine import simulate
from wds_rm.jobs.interrupt import stopping_on_ctrl_c
from wds_rm.jobs.reduce import reduce_for_study
from wds_rm.jobs.result import FILES, ScheduleResult
from wds_rm.jobs.setup import Setup, prepare_folder, set_up
from wds_rm.jobs.summary import provenance
from wds_rm.networks.load import Source
from wds_rm.report.findings import Findings
from wds_rm.skeletonize.reduce import Reduction
from wds_rm.study.schema import Study
from wds_rm.validation.diagnosis import unreachable_end_levels
from wds_rm.validation.judge import Judge, Verdict
from wds_rm.validation.plan import Effort, Plan, Progress
from wds_rm.validation.saving import objective

_SECONDS_TO_WRITE, _SECONDS_PER_PANEL = 0.6, 0.04
_RUNS_TO_WRITE = 3  # optimized.inp alone, perhaps twice, and the tables
_SHARE_TO_SPARE = 0.01  # of the time limit, for a machine that slows down


def optimize(
    network: Source,
    *,
    out: StrPath | None = None,
    study: StrPath | Study | None = None,
    tariff: StrPath | None = None,
    start: dt.date | str | None = None,
    time_zone: str | None = None,
    hours: float | None = None,
    step: float | None = None,
    max_starts: int | None = None,
    min_pressure: Mapping[str, float] | None = None,
    no_full_tanks: bool | None = None,
    method: str | None = None,
    trade_off: bool = False,
    time_limit: float | None = None,
    evaluations: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> ScheduleResult:
    """Find a cheap pump schedule, and verify it in EPANET on the full model.

    An argument beats the study, which beats the .inp; None leaves it to them. With neither `time_limit` nor
    `evaluations`, the search stops when it has converged. Ctrl-C stops it early, and the best so far is returned.

    Args:
        network: the path of an .inp file, or a WNTR model. It is not changed.
        out: a folder for schedule.csv, optimized.inp, reduced.inp, summary.json and report.html.
        study: the path of a study file.
        tariff: the path of a tariff, to use in place of the network's prices.
        start: the first day, for prices that depend on the date.
        time_zone: like "Europe/London", for clock changes and prices stamped in UTC.
        hours: the length of the schedule (24).
        step: the grid of switching times, in minutes (15).
        max_starts: for each pump and day (3).
        min_pressure: the least pressure at each of these junctions, in the file's pressure unit.
        no_full_tanks: let no tank reach its maximum level.
        method: "ga" (the default), "lp", "progressive", "single-tank" or "minlp".
        trade_off: also search under each limit on starts, with half of the time or evaluations.
        time_limit: seconds of wall time for the whole call.
        evaluations: how many schedules to try. With the same `seed`, the result is the same for any `workers`.
        seed: of the random numbers (0).
        workers: processor cores to use (all).
        progress: called now and then with the best candidate so far.

    Raises:
        InputError: for bad input. Finding no feasible schedule is no error: see the result's `feasible`.
    """
    setup = set_up(
        network,
        study,
        tariff=tariff,
        start=start,
        time_zone=time_zone,
        hours=hours,
        step=step,
        max_starts=max_starts,
        min_pressure=min_pressure,
        no_full_tanks=no_full_tanks,
        method=method,
        time_limit=time_limit,
        evaluations=evaluations,
        seed=seed,
        workers=workers,
    )
    check_plannable(setup)
    if out is not None:
        prepare_folder(out, FILES, setup.inputs)
    effort = setup.effort(progress)
    with stopping_on_ctrl_c(effort.interrupt):
        findings = _search(setup, effort, trade_off)
        search = {"method": findings.method, "seconds": effort.elapsed, "interrupted": effort.interrupt.is_set()}
        effort.on_progress(Progress("writing the results", effort.elapsed))
        record = {"search": {**search, **findings.plan.details}, **provenance(setup, effort)}
        result = ScheduleResult(findings, record, setup.inputs)
        if out is not None:
            result.write(out)
    return result


def check_plannable(setup: Setup) -> None:
    if setup.study.method != "ga":
        from wds_rm.bulk.methods import find_method

        find_method(setup.study.method)
    if not setup.terms.decisions:
        if setup.network.inventory.pumps:
            cause, cure = "the study leaves nothing to schedule", "Let it schedule at least one pump or valve."
            raise InputError(cause, file=setup.study.file, cure=cure)
        cure = "To schedule a valve or a pipe, name it under [links] in a study file."
        raise InputError("there is nothing to schedule: the network has no pump", file=setup.network.name, cure=cure)


def _search(setup: Setup, effort: Effort, with_trade_off: bool) -> Findings:
    study, judge = setup.study, Judge(setup.network, setup.terms)
    if study.method == "ga":
        start_compiling()
    effort = _leaving_time_to_write(effort, judge)
    effort.on_progress(Progress("reducing", effort.elapsed))
    reduction = reduce_for_study(setup)
    plan = _plan(study, judge, _first_half(effort) if with_trade_off else effort, reduction)
    verdicts = {}
    if with_trade_off and not effort.interrupt.is_set():
        rest = replace(effort, evaluations=_first_half(effort).evaluations)
        verdicts = search_trade_off(judge, rest, plan, reduction)
        plan = _improved_by(verdicts, plan, judge, study)
    notices, causes = [*setup.notices, *plan.notices], []
    if effort.interrupt.is_set():
        notices.insert(0, "The search was stopped by Ctrl-C. This is the best schedule so far.")
    elif not plan.verdict.feasible:
        causes = [each.describe(setup.network) for each in unreachable_end_levels(judge)]
    return Findings(judge, plan, tuple(dict.fromkeys(notices)), study.method, verdicts, tuple(causes))


def _plan(study: Study, judge: Judge, effort: Effort, reduction: Reduction) -> Plan:
    if study.method == "ga":
        return plan_with_ga(judge, effort, reduction)
    from wds_rm.bulk.methods import plan_with

    return replace(plan_with(study.method, judge, effort, study), reduced=reduction.network)


def _improved_by(verdicts: Mapping[int, Verdict], plan: Plan, judge: Judge, study: Study) -> Plan:
    """The trade-off searches on, and may beat the plan within the study's own limit on starts."""

    def rank(verdict: Verdict) -> tuple[bool, float]:
        return not verdict.feasible, objective(verdict.bill, judge.terms.rates)

    rival = verdicts.get(study.max_starts)
    if study.method != "ga" or not (rival and rival.feasible and rival.schedule and plan.reduced):
        return plan
    verdict = judge.replay(rival.schedule)  # single links may have stricter limits
    if not verdict.feasible or rank(verdict) >= rank(plan.verdict):
        return plan
    return replace(plan, verdict=verdict, reduced_run=simulate(plan.reduced, judge.terms.horizon, verdict.schedule))


def _leaving_time_to_write(effort: Effort, judge: Judge) -> Effort:
    effort.on_progress(Progress("running today's controls", effort.elapsed))
    before = time.monotonic()
    panels = len(judge.baseline.run.tanks) + len(judge.terms.limits.min_pressure)
    if effort.time_limit is None:
        return effort
    reserve = _SECONDS_TO_WRITE + _SECONDS_PER_PANEL * panels + _RUNS_TO_WRITE * (time.monotonic() - before)
    return replace(effort, time_limit=effort.time_limit * (1 - _SHARE_TO_SPARE) - reserve)


def _first_half(effort: Effort) -> Effort:
    time_limit = None if effort.time_limit is None else (effort.elapsed + effort.time_limit) / 2
    return replace(effort, time_limit=time_limit, evaluations=effort.evaluations and -(-effort.evaluations // 2))
