import numpy as np
import pytest

from tests.support import case
from wds_rm.common.errors import InputError
from wds_rm.validation.fidelity import HALF, HIGH, TODAY, UNSEEN, assess_fidelity


def test_a_model_is_true_to_itself():
    fidelity = assess_fidelity(case(), case())
    assert list(fidelity.scenarios) == [TODAY, UNSEEN, HALF, HIGH]
    assert len(fidelity.scenarios[UNSEEN]) == 7
    for element in ("tanks", "pumps", "junctions"):
        assert not np.any(list(fidelity.medians(element).values()))


def test_the_demand_is_scaled():
    scenarios = assess_fidelity(case(), case()).scenarios
    assert [scenarios[name][0].run.demand[0] for name in (HALF, TODAY, HIGH)] == pytest.approx(
        [0.0075, 0.015, 0.0225], rel=1e-4
    )


def test_errors_have_the_right_size():
    # With no pump running, 1 L/s more on the pattern DAY draws 0.5 × 3.6 m³ from the tank in the first hour.
    idle = ("PU2 Closed", "PU2 Closed\nPU1 Closed")
    full, thirsty = case("base", idle), case("base", idle, ("J6 16 4 DAY", "J6 16 5 DAY"))
    today = assess_fidelity(full, thirsty, horizon=3600).scenarios[TODAY][0]
    assert today.errors.tank == pytest.approx(100 * 0.5 * 3.6 / (np.pi * 7**2) / 5.5, rel=1e-3)


def test_a_less_efficient_pump_shows_in_the_energy():
    fidelity = assess_fidelity(case(), case("base", ("Efficiency 72", "Efficiency 60")))
    assert fidelity.typical(UNSEEN).errors.energy == pytest.approx(20)
    assert fidelity.typical(UNSEEN).errors.tank == 0


def test_a_model_without_one_of_the_tanks_is_refused():
    with pytest.raises(InputError, match="there is no tank 'T1'"):
        assess_fidelity(case(), case("base", ("T1", "T2")))
