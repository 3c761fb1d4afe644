import json

import pandas as pd
import pytest

import wds_rm
from tests.bulk.models import SAMPLES
from wds_rm.cli.main import main

MODEL = """
flow_unit = "m3/h"
title = "<b>Town</b>"
price = { "00:00" = 1, "08:00" = 3 }
sources.well = {}
storages.tank = { max = 2000, initial = 500, demand = 100 }
stations."=pump()" = { from = "well", to = "tank", duties = [{ flow = 200, kw = 10 }] }
"""


@pytest.fixture
def model(tmp_path):
    (tmp_path / "model.toml").write_text(MODEL, encoding="utf-8")
    return tmp_path / "model.toml"


def test_the_command_writes_the_outputs_and_says_that_epanet_has_not_checked_them(model, tmp_path, capsys):
    out = tmp_path / "out"
    assert main(["optimize", str(model), "--out", str(out)]) == 0
    assert "No EPANET model vouches" in capsys.readouterr().out
    assert (out / "schedule.csv").read_text() == "time,'=pump()\n0:00,1\n12:00,0\n"
    assert pd.read_csv(out / "periods.csv")["volume tank"].tolist() == [1300, 500]
    summary = json.loads((out / "summary.json").read_text(encoding="utf-8"))
    assert (summary["format"], summary["feasible"], summary["verified_by_epanet"]) == (1, True, False)
    assert summary["optimized"]["total_cost"] == pytest.approx(200)
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "No EPANET model vouches" in page
    assert "&lt;b&gt;Town" in page


def test_an_infeasible_model_exits_with_3_and_ga_with_2(model, tmp_path, capsys):
    assert main(["optimize", str(model), "--out", str(tmp_path), "--method", "ga"]) == 2
    assert "ga needs a network" in capsys.readouterr().err
    model.write_text(MODEL.replace("demand = 100", "demand = 210"), encoding="utf-8")
    assert main(["optimize", str(model), "--out", str(tmp_path)]) == 3
    assert "240.00 m³ below its limit" in capsys.readouterr().out


def test_arguments_beat_the_file(model):
    result = wds_rm.optimize_bulk_file(model, hours=48, tariff=SAMPLES.parent / "three-rate.csv", no_full_tanks=True)
    assert result.summary["optimized"]["kwh"] == pytest.approx(240)
    assert result.total_cost == pytest.approx(2 * 10 * (9 * 1.0 + 3 * 1.5))
    assert result.periods.index[-1] == pd.Timedelta(hours=47)
    assert set(result.schedule["=pump()"]) == {0, 1}
    assert "were not used: no_full_tanks" in result.notices[-1]


def test_a_study_in_the_place_of_a_model_is_explained():
    with pytest.raises(wds_rm.InputError, match="this is not a bulk model"):
        wds_rm.optimize_bulk_file(SAMPLES.parent.parent / "pyproject.toml")


def test_the_report_shows_the_sweep(tmp_path):
    wds_rm.optimize_bulk_file(SAMPLES / "single-tank.toml", out=tmp_path)
    assert (tmp_path / "report.html").read_text(encoding="utf-8").count(">652.27</td>") > 1  # beside the pump's cost
