"""The four methods by name, and the way from a network through one of them to a schedule that EPANET has judged."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from wds_rm.bulk import lp, minlp, progressive, single_tank
from wds_rm.bulk.assumptions import Trial, assess
from wds_rm.bulk.correction import Corrector
from wds_rm.bulk.derive import derive_model
from wds_rm.bulk.model import Answer, BulkModel
from wds_rm.bulk.set_points import with_set_points
from wds_rm.bulk.survey import survey_network
from wds_rm.bulk.timing import time_answer
from wds_rm.common.errors import InputError, unknown_name
from wds_rm.ga.grid import Genome, Grid
from wds_rm.study.bulk_settings import BulkSettings
from wds_rm.study.schema import Study
from wds_rm.validation.faults import Kind
from wds_rm.validation.judge import Judge, Verdict
from wds_rm.validation.plan import Effort, Plan, Progress
from wds_rm.validation.saving import objective

Method = Callable[[BulkModel, BulkSettings, Effort], Answer]
METHODS: dict[str, Method] = {
    "lp": lp.solve,
    "progressive": progressive.solve,
    "single-tank": single_tank.solve,
    "minlp": minlp.solve,
}
_METHOD_SHARE = 0.6  # of the time that is left after the survey
_MAX_CORRECTIONS = 40
_PATIENCE = 3  # corrections in a row that find nothing cheaper than a feasible schedule
_CORRECTION_SECONDS = 20.0
_BEYOND_CORRECTION = {Kind.CHLORINE, Kind.AGE}


def find_method(name: str) -> Method:
    if name not in METHODS:
        raise unknown_name("method", name, ["ga", *METHODS])
    return METHODS[name]


def plan_with(method: str, judge: Judge, effort: Effort, study: Study) -> Plan:
    """Derive the bulk model, solve it, turn the answer into switching times, and correct those until EPANET agrees."""
    solve, network, terms = find_method(method), judge.network, judge.terms
    if not network.inventory.tanks:
        cause = f"{method} moves pumping in time by storing water, and this network has no tank"
        raise InputError(cause, file=network.name, cure="Use --method ga.")
    effort.on_progress(Progress("Simulating each station's duties", effort.elapsed))
    grid, survey = Grid(terms), survey_network(network, terms, effort)
    edges = np.append(grid.seconds, terms.horizon) if method == "single-tank" else survey.edges
    derived = derive_model(judge, grid, survey, edges)
    if method == "minlp":
        derived = with_set_points(derived, judge, study.bulk)
    limit = None if effort.time_limit is None else effort.elapsed + _METHOD_SHARE * effort.remaining
    answer = solve(derived.model, study.bulk, replace(effort, time_limit=limit))

    # Lowering the bill would undo minlp's set points, and of a plan that is renewed every hour little is ever used.
    polish = method != "minlp" and not any(decision.past for decision in terms.decisions)
    trials = _corrections(
        judge, grid, Corrector(judge, grid, survey), time_answer(derived, grid, answer.shares), effort
    )
    first, best, progress = _best_of(trials, judge, effort, polish)
    details, notices = assess(derived, judge, grid, answer, first, best)
    details = {"method": method, **answer.details, "corrections": len(progress) - 1, **details}
    return Plan(best.verdict, progress=progress, notices=(*answer.notices, *notices), details=details)


def _corrections(judge: Judge, grid: Grid, corrector: Corrector, genome: Genome, effort: Effort) -> Iterator[Trial]:
    """The schedule and its replay, after each correction. Shifts get finer, and widen again when they are stuck."""
    widest = width = max(grid.hour, 1)
    seen: set[bytes] = set()
    trial, stuck = Trial(genome, judge.replay(grid.schedule(genome))), 0
    while True:
        seen.add(trial.genome.tobytes())
        yield trial
        if width == 1:
            corrector.learn(trial.verdict)
        seconds = max(min(effort.remaining / 2, _CORRECTION_SECONDS), 0.0)
        genome = corrector.correct(trial.genome, trial.verdict.run, width, seconds, rearrange=stuck > 0 or widest == 1)
        if genome.tobytes() in seen and width == 1:
            stuck += 1
            width = widest * min(stuck, 4)
        else:
            width = max(width // 2, 1)
        if not np.array_equal(genome, trial.genome):
            trial = Trial(genome, judge.replay(grid.schedule(genome)))


def _best_of(
    trials: Iterator[Trial], judge: Judge, effort: Effort, polish: bool
) -> tuple[Trial, Trial, tuple[Progress, ...]]:
    """The first trial, the best, and the progress."""

    def rank(trial: Trial) -> tuple[float, float]:
        return _distance_from_feasible(trial.verdict), objective(trial.verdict.bill, judge.terms.rates)

    kept: list[Trial] = []
    progress: list[Progress] = []
    idle = 0
    for count, trial in enumerate(islice(trials, min(effort.evaluations or math.inf, _MAX_CORRECTIONS + 1)), 1):
        better = not kept or rank(trial) < rank(kept[1])
        kept, idle = ([kept[0] if kept else trial, trial], 0) if better else (kept, idle + 1)
        best = kept[1].verdict
        progress.append(Progress("Correcting", effort.elapsed, count, rank(kept[1])[1], best.feasible))
        effort.on_progress(progress[-1])
        settled = {fault.kind for fault in best.faults} <= _BEYOND_CORRECTION
        if effort.remaining <= 0 or (settled and (not polish or idle >= _PATIENCE)):
            break
    return kept[0], kept[1], tuple(progress)


def _distance_from_feasible(verdict: Verdict) -> float:
    """Each fault counts from 1 to 2, by its size, and one that spoils the whole run counts for many."""
    gaps = [abs(fault.value - fault.limit) for fault in verdict.faults]
    spoilt = sum(not fault.element or fault.kind == Kind.DRY for fault in verdict.faults)
    return sum(1 + gap / (1 + gap) for gap in gaps) + 1000 * spoilt
