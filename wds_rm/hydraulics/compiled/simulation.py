"""The main loop. Each round takes every lane one Newton iteration further, whatever its schedule and its clock.

A lane whose solution has settled goes on to its next step, and one that has finished takes the next schedule.
"""

from __future__ import annotations

from wds_rm.common.arrays import Floats, Ints
from wds_rm.hydraulics.compiled.controls import (
    apply_controls,
    apply_pressure_controls,
    cut_step_at_controls,
    load_changes,
)
from wds_rm.hydraulics.compiled.laws import linearise_darcy_pipes, linearise_pipes, linearise_pumps, linearise_valves
from wds_rm.hydraulics.compiled.newton import apply_known_heads, solve_heads, update_flows
from wds_rm.hydraulics.compiled.recording import record, record_totals
from wds_rm.hydraulics.compiled.rows import IDLE, Model
from wds_rm.hydraulics.compiled.statuses import check_links, check_regulators
from wds_rm.hydraulics.compiled.stepping import apply_patterns, measure, move_tanks, natural_step
from wds_rm.hydraulics.compiled.tables import root_reader
from wds_rm.hydraulics.compiled.vectors import Mask, any_of, compiled, floor, maximum, where
from wds_rm.hydraulics.interface import CHATTER_STEP

_MAX_TRIALS = 60.0
_model_in = root_reader(Model)


@compiled
def simulate(block: Floats, offsets: Ints, times: Ints, settings: Floats, results: Floats, totals: Floats) -> None:
    """Simulate as many schedules as `totals` has rows, on the model that is packed in `block`."""
    model, taken = _model_in(block), 0
    free = starting = model.schedule == IDLE
    while True:
        for lane in free:
            model[lane].schedule = IDLE
            if taken < len(totals):
                _reset(model[lane], taken)
                taken += 1
        busy = model.schedule != IDLE
        if not any_of(busy):
            return
        load_changes(model, free & busy, offsets, times, settings)
        apply_patterns(model, starting & busy)
        apply_controls(model, starting & busy)
        load_changes(model, starting & busy, offsets, times, settings)
        while True:
            if model.darcy_weisbach:
                linearise_darcy_pipes(model)
            else:
                linearise_pipes(model)
            linearise_pumps(model)
            linearise_valves(model)
            apply_known_heads(model)
            solve_heads(model)
            starting = busy & _settle(model)
            if any_of(starting):
                break
        measure(model)
        free = starting & _has_ended(model)
        step = cut_step_at_controls(model, natural_step(model))
        model.step = where(starting & ~free, step, 0.0)
        move_tanks(model, starting & ~free)
        for lane in starting:
            mine = model[lane]
            is_live = mine.step > 0 or mine.now >= model.horizon
            record(mine, results, mine.now + mine.step if is_live else model.horizon, is_live)
        for lane in free:
            record_totals(model[lane], totals)
        model.now += model.step
        model.consumed += model.demand * model.step
        model.chatter += where((model.step > 0.0) & (model.step <= CHATTER_STEP), 1.0, 0.0)


@compiled
def _reset(mine: Model, schedule: int) -> None:
    mine.schedule = schedule
    mine.now = mine.interval = mine.trials = mine.unbalanced = mine.chatter = mine.consumed = mine.iterations = 0.0
    for link in mine.links:
        link.flow = link.typical_flow
    for link in mine.closable:
        link.status, link.setting = link.first_status, link.first_setting
    for tank in mine.tanks:
        tank.volume, tank.boundary.node.head = tank.first_volume, tank.first_head
        tank.received = tank.boundary.inflow = 0.0
    for control in mine.scheduled:
        control.threshold = -1.0


@compiled
def _settle(model: Model) -> Mask:
    """End an iteration. Returns the lanes that are solved, or have run out of trials."""
    trials = model.trials + 1.0
    model.iterations += 1.0
    converged = update_flows(model, model.accuracy * maximum(1.0, trials - 15.0))
    changed = check_regulators(model)
    changed |= check_links(model, converged | ((trials <= 10.0) & (trials == 2.0 * floor(0.5 * trials))))
    changed |= apply_pressure_controls(model, converged)
    solved = converged & ~changed
    failed = ~solved & (trials >= _MAX_TRIALS)
    model.unbalanced += where(failed, 1.0, 0.0)
    model.trials = where(solved | failed, 0.0, trials)
    return solved | failed


@compiled
def _has_ended(model: Model) -> Mask:
    ended = (model.now >= model.horizon) | (model.chatter > model.max_chatter)
    for tank in model.tanks:
        ended |= tank.boundary.node.head <= tank.dry_head
    return ended
