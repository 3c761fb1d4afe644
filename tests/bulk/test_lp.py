from itertools import product

import numpy as np
import pytest

from tests.bulk.models import model_of, one_tank, sample, solved
from wds_rm.bulk.lp import DutyProgram


def cheapest_of_all_ceilings(content):
    program = DutyProgram(model_of(content))
    sets = list(product(*(range(top + 1) for top in program.top)))
    totals = [found.unit_cost + program.charge(each) for each in sets if (found := program.under(each))]
    return min(totals), len(sets)


def test_pruned_search_equals_all_1320_sets_of_ceilings():
    content = sample("high-wycombe")
    findings, (cheapest, sets) = solved(content, "lp"), cheapest_of_all_ceilings(content)
    assert sets == findings.answer.details["ceiling_sets"] == 1320
    assert not findings.faults
    assert findings.bill.total_cost == pytest.approx(cheapest, rel=1e-4)  # switching times are whole seconds
    assert findings.answer.details["programs_solved"] <= 48  # the paper's count


@pytest.mark.parametrize("seed", range(3))
def test_pruning_holds_for_other_charges_and_peaks_already_incurred(seed):
    rng, content = np.random.default_rng(seed), sample("high-wycombe")
    for name, station in content["tariff"]["stations"].items():
        charge = {"rate": rng.uniform(0.5, 12), "peak_so_far": rng.uniform(0, 400), "from": "07:30", "to": "19:30"}
        station["demand_charges"] = charge
        content["stations"][name]["duties"] = content["stations"][name]["duties"][:: 1 + (name == "PS3")]
    assert solved(content, "lp").bill.total_cost == pytest.approx(cheapest_of_all_ceilings(content)[0], rel=1e-4)


def test_weighing_the_demand_charge_lowers_the_bill_and_the_peak():
    content = sample("high-wycombe")
    with_charges = solved(content, "lp").bill
    content["billing_days"] = 1e9
    units_only = solved(content, "lp").bill
    assert units_only.energy_cost < with_charges.energy_cost
    assert sum(units_only.peak_kw) > sum(with_charges.peak_kw)
    assert units_only.energy_cost + units_only.demand_cost * 1e9 / 30 > with_charges.total_cost


def test_a_peak_already_incurred_is_free_to_use():
    duties = [{"flow": 110, "kw": 5}, {"flow": 300, "kw": 15}]
    content = one_tank(stations={"pump": {"from": "well", "to": "tank", "duties": duties}})
    del content["price"]
    bands = [{"from": "00:00", "to": "08:00", "price": 1}, {"from": "08:00", "to": "24:00", "price": 3}]
    peaks = [
        solved(content | {"tariff": {"bands": bands, "demand_charges": {"rate": 100, "peak_so_far": kw}}}, "lp").bill
        for kw in (0, 15)
    ]
    assert [(bill.peak_kw, bill.demand_cost) for bill in peaks] == [((5,), 500), ((15,), 0)]


def test_intervals_come_from_the_tariff_and_the_cheap_one_is_filled():
    findings = solved(one_tank(), "lp")
    assert (findings.model.edges / 3600).tolist() == [0, 8, 24]
    assert findings.bill.total_cost == pytest.approx(8 * 10 * 1 + 4 * 10 * 3)


def test_licences_valve_limits_and_flow_shares_hold():
    findings = solved(sample("high-wycombe"), "lp")
    model, shares = findings.model, findings.answer.shares
    volumes = dict(zip([x.name for x in model.stations], model.seconds @ model.flows(shares), strict=True))
    assert volumes["PS2"] == pytest.approx(18184)  # the cheapest source, to its licence
    assert (model.flows(shares)[:, 4:] <= np.array([0.056, 0.368, 0.368]) + 1e-9).all()
    night = model.flows(shares)[0] * 7 * 3600
    assert model.volumes(shares)[1, 2] == pytest.approx(6000 + 0.7 * night[1] - night[6])


def test_dear_water_is_used_only_beyond_the_licence_of_the_cheap():
    content = one_tank(sources={"well": {"daily_licence": 1000}, "bought": {"cost_per_m3": 2}})
    content["transfers"] = {"import": {"from": "bought", "to": "tank", "max_flow": 500}}
    assert solved(content, "lp").bill.total_cost == pytest.approx(5 * 10 + 1400 * 2)


def test_an_impossible_model_gives_the_nearest_answer_and_says_what_fails():
    findings = solved(one_tank(storages={"tank": {"max": 2000, "initial": 500, "demand": 210}}), "lp")
    assert findings.faults == ("storage tank is 240.00 m³ below its limit of 500 m³ at 24:00",)
