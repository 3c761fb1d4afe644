"""A network with every kind of element, and ways to compare runs."""

import numpy as np

from tests.support import ROOT
from wds_rm.common.clock import DAY
from wds_rm.hydraulics.engine import simulate
from wds_rm.networks.network import Network

EVERYTHING = (ROOT / "tests" / "data" / "everything.inp").read_text(encoding="utf-8")


def everything(*replacements):
    text = EVERYTHING
    for old, new in replacements:
        assert old in text, old
        text = text.replace(old, new)
    return Network("everything.inp", text.encode())


def written(folder, data, name="network.inp"):
    (folder / name).write_bytes(data)
    return folder / name


def assert_same_run(one, other):
    first, second = (run if hasattr(run, "levels") else simulate(run, DAY) for run in (one, other))
    np.testing.assert_array_equal(first.times, second.times)
    np.testing.assert_allclose(first.levels, second.levels, atol=1e-6)
    np.testing.assert_allclose(first.kwh, second.kwh, rtol=1e-6, atol=1e-6)
