import numpy as np
import pytest

from tests.bulk.models import model_of, one_tank, solved
from wds_rm.common.errors import InputError


def with_tank(**keys):
    return one_tank(storages={"tank": {"max": 2000, "initial": 500} | keys})


def with_pump(**keys):
    return one_tank(stations={"pump": one_tank()["stations"]["pump"] | keys})


def test_clock_times_follow_the_start_and_lists_divide_the_hours():
    content = with_tank(demand=[36, 72, 108]) | {"start_clock": "06:00", "period_starts": ["07:30"]}
    model = model_of(content)
    assert (model.edges / 3600).tolist() == [0, 1.5, 2, 8, 16, 18, 24]
    assert model.prices[:, 0].tolist() == [1, 1, 3, 3, 3, 1]
    assert model.storages[0].demand == pytest.approx([0.01, 0.01, 0.01, 0.02, 0.03, 0.03])


@pytest.mark.parametrize(("unit", "flow"), [("L/s", 0.2), ("m3/d", 200 / 86400), ("ML/d", 200 / 86.4), ("m3/s", 200)])
def test_flow_units(unit, flow):
    assert model_of(one_tank(flow_unit=unit)).stations[0].flow[0] == pytest.approx([0, flow])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (one_tank(format=2), "has format 2, and this release reads format 1"),
        (with_tank(demnad=3), "storages.tank: unknown key 'demnad'. Did you mean 'demand'?"),
        (with_pump(to="tnak"), "stations.pump.to: unknown storage 'tnak'. Did you mean 'tank'?"),
        (with_pump(**{"from": "wel"}), "unknown source or storage 'wel'. Did you mean 'well'?"),
        (with_pump(**{"from": "tank"}), "from tank to itself"),
        (with_pump(to={"tank": 0.8}), "the shares add up to 0.8"),
        (with_pump(curve={"b": 1, "max_flow": 5}), "either duties or a curve"),
        (with_tank(initial=2500), "initial (2500) is above max"),
        (with_tank(min={"00:00": 0, "08:00": 2100}), "at 8:00 it must hold at least 2100 m³ and at most 2000"),
        (with_tank(demand="high"), "storages.tank.demand: this is not a number"),
        (with_tank(demand=[1, float("nan")]), "this is not a number"),
        (with_tank(demand={"25:61": 3}), "storages.tank.demand"),
        (with_tank(max=-5), "-5 is not allowed"),
        (one_tank(sources={"well": {}, "tank": {}}), "two things are named 'tank'"),
        (one_tank(flow_unit="gpm"), "'gpm' is not allowed"),
    ],
)
def test_bad_models_get_a_message(content, message):
    with pytest.raises(InputError) as raised:
        model_of(content)
    assert message in str(raised.value)


def test_duties_are_put_in_an_order_with_few_starts():
    findings = solved(one_tank(), "lp")
    assert (findings.sequence.times / 3600).tolist() == [0, 8, 12, 24]
    assert findings.sequence.duty(0).tolist() == [1, 1, 0]


def test_duties_alternate_where_a_small_tank_needs_it():
    findings = solved(with_tank(max=400, initial=200, demand=100) | {"price": 1}, "lp")
    assert findings.sequence.excursions() == pytest.approx([0], abs=4)
    assert np.diff(findings.sequence.times) @ findings.sequence.duty(0) == 12 * 3600
