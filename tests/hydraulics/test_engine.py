from contextlib import closing
from dataclasses import fields

import numpy as np
import pytest

from tests.support import case, hours_on
from wds_rm.common.clock import DAY
from wds_rm.hydraulics.engine import Engine, simulate
from wds_rm.hydraulics.epanet_evaluator import EpanetEvaluator
from wds_rm.hydraulics.interface import Batch, Outcome, Probe

NIGHT = hours_on(PU1=[(0, 9.25), (20, 24)], PU2=[(3, 4)])
NOON = hours_on(PU1=[(6, 18)], PU2=[])


def test_a_schedule_replaces_controls_and_speed_patterns():
    run = simulate(case("pump_speed_pattern"), DAY, NIGHT)
    hours_pumping = run.durations @ (run.power > 0) / 3600
    assert hours_pumping.tolist() == [13.25, 1.0]


def test_a_rule_keeps_its_actions_on_other_links():
    rule = "[RULES]\nRULE 1\nIF SYSTEM TIME >= 2\nTHEN PUMP PU1 STATUS IS CLOSED\nAND PIPE P4 STATUS IS CLOSED"
    run = simulate(case("base", ("[RULES]", rule)), DAY, NIGHT, links=["P4"])
    at_one_and_five = run.settings[run.step_at(np.array([3600, 5 * 3600]))]
    assert at_one_and_five[:, run.links.index("P4")].tolist() == [1, 0]
    assert at_one_and_five[:, run.links.index("PU1")].tolist() == [1, 1]


def test_an_open_project_repeats_exactly():
    with Engine(case(), DAY, NIGHT.links) as engine:
        first, other, again = (engine.run(schedule) for schedule in (NIGHT, NOON, NIGHT))
    assert np.array_equal(first.heads, again.heads)
    assert other.kwh.sum() != first.kwh.sum()


def test_unbalanced_stop_does_not_cut_the_day_short():
    run = simulate(case("base", ("Headloss H-W", "Trials 1\nUnbalanced Stop")), DAY)
    assert run.finished


def test_an_outcome_splits_energy_and_water_without_loss():
    run = simulate(case(), DAY, NIGHT)
    outcome = run.outcome(Probe(np.array([0, 1000, 40_000, DAY]), (((("J2", 0.5), ("J3", 0.5))),), (("PU1", "PU2"),)))
    assert outcome.kwh[0].sum(axis=0) == pytest.approx(run.kwh)
    assert outcome.kwh[0, 0, 0] == pytest.approx(run.power[0, 0] * 1000 / 3600)
    assert outcome.supplied.sum() == pytest.approx(run.durations @ run.pump_flows.sum(axis=1), rel=1e-4)
    assert outcome.peak_kw.max() == pytest.approx(run.power.sum(axis=1).max())
    assert outcome.level_high.max() == pytest.approx(run.levels.max())
    assert outcome.head_low.min() == pytest.approx(run.heads[:, 1:3].mean(axis=1).min())


def test_a_hopeless_schedule_is_given_up_when_its_tank_is_dry():
    with Engine(case(), DAY, NIGHT.links) as engine:
        run = engine.run(hours_on(PU1=[], PU2=[]), stop_when_dry=True)
    assert not run.finished
    assert run.levels[-1, 0] == pytest.approx(0.5, abs=1e-3)


def test_worker_processes_give_the_same_outcomes():
    batch, probe = Batch.of([NIGHT, NOON, NIGHT], NIGHT.links), Probe(np.array([0, 7200, DAY]))
    outcomes = []
    for workers in (1, 2):
        with closing(EpanetEvaluator(case(), NIGHT.links, probe, workers)) as evaluator:
            outcomes.append(evaluator.evaluate(batch))
    for field in fields(Outcome):
        assert np.array_equal(*(getattr(outcome, field.name) for outcome in outcomes))
