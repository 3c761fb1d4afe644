import numba
import numpy as np

from wds_rm.hydraulics.compiled.tables import Row, pack, root_reader
from wds_rm.hydraulics.compiled.vectors import LANES, log2, power


class Sample(Row):
    x: "Lanes" = 0.0  # noqa: F821


sample_in = root_reader(Sample)


@numba.njit
def powers_and_logs(block, values, exponent):
    sample, results = sample_in(block), np.zeros((2, len(values)))
    for start in range(0, len(values), LANES):
        for which in range(2):
            for lane in range(LANES):
                sample[lane].x = values[start + lane]
            sample.x = log2(sample.x) if which else power(sample.x, exponent)
            for lane in range(LANES):
                results[which, start + lane] = sample[lane].x
    return results


def test_powers_and_logarithms_are_right_to_a_few_parts_in_a_million():
    values = np.geomspace(1e-8, 1e3, 100 * LANES)
    for exponent in (-1.0, -0.852, -0.1, 0.0, 1.3):
        powers, logs = powers_and_logs(pack(Sample()), values, exponent)
        np.testing.assert_allclose(powers, values**exponent, rtol=4e-6)
        np.testing.assert_allclose(logs, np.log2(values), atol=2e-6)
