import sys
from itertools import product

import numpy as np
import pytest

from tests.bulk.models import model_of, one_tank, sample, solved
from wds_rm.bulk.chlorine import Mixing, predict_chlorine
from wds_rm.bulk.minlp import Step, first_moment
from wds_rm.common.errors import InputError

PEAK = slice(6, 18)


def without_chlorine():
    """The paper, too, studies pumping apart from chlorine."""
    content = sample("five-reservoirs")
    for storage in content["storages"].values():
        storage.pop("chlorine", None)
    return content


def pumping(findings):
    return findings.answer.shares[:, 1]


def test_pumping_moves_off_peak():
    flat, two_rate = (
        solved(without_chlorine() | {"price": 0.06}, "minlp"),
        solved(without_chlorine(), "minlp"),
    )
    assert not flat.faults and not two_rate.faults
    assert pumping(flat)[PEAK].sum() >= 3
    assert pumping(two_rate)[PEAK].sum() == 0
    assert pumping(two_rate).sum() >= 6


def test_pumping_at_peak_only_protects_an_emergency_volume():
    content = without_chlorine()
    content["price"]["06:00"] = 3.0
    content["storages"]["feed"] |= {"min": 6000, "max": 8000, "min_final": 6000}
    content["storages"]["R1"]["demand"]["06:00"] = 650
    findings = solved(content, "minlp")
    model, shares = findings.model, findings.answer.shares
    assert not findings.faults
    at_peak = 6 + np.flatnonzero(pumping(findings)[PEAK])
    assert at_peak.size
    for hour in at_peak:
        without = shares.copy()
        without[hour, :2] = 1, 0
        assert model.volumes(without)[: 18 + 2, 0].min() < 6000


def test_chlorine_tracks_its_set_point():
    tracked = solved(sample("five-reservoirs") | {"hours": 8}, "minlp")
    untracked = solved(without_chlorine() | {"hours": 8}, "minlp")
    assert not tracked.faults
    errors = [
        np.abs(predict_chlorine(tracked.model, x.answer.shares, x.answer.doses)[4:, 2:] - 1.5)
        for x in (tracked, untracked)
    ]
    assert errors[0].max() < 0.2
    assert errors[0].mean() < errors[1].mean() / 2
    assert tracked.answer.doses[:, -1].max() > 0


@pytest.mark.parametrize("seed", range(3))
def test_a_tiny_case_matches_exhaustive_search(seed):
    rng = np.random.default_rng(seed)
    chlorine = {"initial": 0.6, "decay": 0.05, "set_point": 1.0, "weight": 40}
    model = model_of(
        one_tank(
            method="minlp",
            hours=4,
            price=rng.uniform(0.1, 1, 4).tolist(),
            sources={"well": {"chlorine": 2.0}},
            storages={
                "tank": {"max": 600, "initial": 300, "min_final": 100, "set_point": 400, "chlorine": {"initial": 1.2}},
                "town": {"min": 50, "max": 400, "initial": 200, "min_final": 50, "demand": 70, "chlorine": chlorine},
            },
            transfers={"valve": {"from": "tank", "to": "town", "max_flow": 150, "on_off": True}},
        )
    )
    objectives = {}
    for choice in product((0, 1), repeat=8):
        shares = np.eye(2)[list(choice)].reshape(4, 4)
        volumes = model.volumes(shares)[1:]
        if ((volumes >= model.stored("low")) & (volumes <= model.stored("high"))).all():
            tracking = 10 * ((volumes[:, 0] - 400) / 600) ** 2 + 40 * (predict_chlorine(model, shares)[1:, 1] - 1) ** 2
            objectives[choice] = (shares * model.cost).sum() + tracking.sum()
    mixing = Mixing.of(model)
    shares, _ = Step(model, mixing, first_moment(model, mixing), 4 * 3600).solve(600)
    assert len(objectives) > 20
    assert tuple(shares[:, [1, 3]].round().ravel()) == min(objectives, key=objectives.get)


def test_mixing_decay_and_dosing_by_hand():
    tank = {"max": 2000, "initial": 999, "demand": 100, "chlorine": {"initial": 1.0, "decay": 0.04, "max_dose": 50}}
    model = model_of(one_tank(method="minlp", hours=2, sources={"well": {"chlorine": 3}}, storages={"tank": tank}))
    chlorine = predict_chlorine(model, np.array([[0.0, 1], [1, 0]]), np.array([[0], [44 / 3600]]))[:, 0]
    mixed = (1000 * np.exp(-0.04) + 200 * 3) / 1200
    assert chlorine == pytest.approx([1, mixed, mixed * np.exp(-0.04) + 44 / 1100])


def test_without_pyscipopt_the_message_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyscipopt", None)
    with pytest.raises(InputError, match=r'pip install "wds-rm\[minlp\]"'):
        solved(one_tank(), "minlp")
