import numpy as np
import pytest
from scipy.optimize import LinearConstraint, milp

from tests.bulk.models import model_of, one_tank, sample, solved
from wds_rm.bulk.sequence import sequence
from wds_rm.common.errors import InputError

# The pump's state in Table 2 of Chauhan, Dridi and Proth, a row of the table at a time.
TABLE_2 = (
    "0000000 0000000 0001111 1111111 1111101 0010011 0000000 0000000 0010110 1001111 1111111 1111110 0100111 0011111 00"
)


def test_the_papers_schedule_costs_684():
    on = np.array([int(digit) for digit in TABLE_2.replace(" ", "")])
    timed = sequence(model_of(sample("single-tank")), np.column_stack([1 - on, on]) * 1.0)
    assert timed.bill().total_cost == pytest.approx(684.0, abs=0.05)
    assert timed.volumes[[17, 60, 100], 0] == pytest.approx([88.43, 32.95, 800], abs=0.01)


@pytest.mark.parametrize("settings", [{}, {"algorithm": "paper"}])
def test_the_optimum_of_the_papers_case_is_652_27(settings):
    findings = solved(sample("single-tank"), "single-tank", **settings)
    assert findings.answer.details["algorithm"] == settings.get("algorithm", "exact")
    assert not findings.faults
    assert findings.bill.total_cost == pytest.approx(652.27, abs=0.005)


@pytest.mark.parametrize("seed", range(40))
def test_agrees_with_an_integer_program(seed):
    rng = np.random.default_rng(seed)
    price, demand = rng.uniform(-1 if seed % 2 else 0, 5, 24), rng.uniform(0, 190, 24)
    capacity = rng.uniform(250, 1200)
    tank = {"max": capacity, "initial": (initial := capacity * rng.uniform(0, 0.7)), "demand": demand.tolist()}
    content = one_tank(price=price.tolist(), storages={"tank": tank}, step=60)
    used, low = np.cumsum(demand) - initial, np.append(np.zeros(23), initial)
    limits = LinearConstraint(200 * np.tri(24), used + low, used + capacity)
    best = milp(10 * price, constraints=limits, integrality=1, bounds=(0, 1), options={"mip_rel_gap": 0})
    for algorithm in ("exact",) if seed % 2 else ("exact", "paper"):  # the paper's never pumps more than it must
        findings = solved(content, "single-tank", algorithm=algorithm)
        assert (not findings.faults) == best.success
        assert not best.success or findings.bill.total_cost == pytest.approx(best.fun)


def test_ten_thousand_periods():
    wave = np.cos(np.linspace(0, 4 * np.pi, 10_000)) + 1
    content = one_tank(hours=100, price=wave.tolist())
    content["storages"]["tank"]["demand"] = (100 * wave).tolist()
    findings, by_removal = solved(content, "single-tank"), solved(content, "single-tank", algorithm="paper")
    assert len(findings.model.seconds) == 10_000
    assert not findings.faults
    assert findings.bill.total_cost == pytest.approx(by_removal.bill.total_cost)


def test_sweep_over_initial_content_and_capacity():
    findings = solved(
        sample("single-tank"), "single-tank", sweep_capacity=[20, 700, 1000], sweep_initial=[10, 500, 800]
    )
    costs = {(row["capacity"], row["initial"]): row["cost"] for row in findings.answer.details["sweep"]}
    assert set(costs) == {(20, 10), (700, 10), (700, 500), (1000, 10), (1000, 500), (1000, 800)}
    assert costs[20, 10] is None
    assert costs[1000, 800] == pytest.approx(652.27, abs=0.005)
    assert costs[1000, 500] < min(costs[700, 500], costs[1000, 10], costs[1000, 800])


def test_says_why_it_does_not_fit():
    with pytest.raises(InputError, match=r"does not fit this system: it has 7 separate storages\. Use --method lp"):
        solved(sample("ein-ziv"), "single-tank")
