import datetime as dt
import pickle

import pytest

from wds_rm.common.errors import InputError
from wds_rm.study.read import load_study
from wds_rm.study.schema import Study


def test_defaults():
    study = load_study()
    assert (study.hours, study.step, study.max_starts, study.seed, study.files) == (24, 15, 3, 0, ())


def test_a_flag_beats_the_file_and_none_is_no_flag(save):
    path = save(
        """
        hours = 48
        step = 30
        links.PU1 = { max_starts = 5, min_run = 60 }
        junctions.J2 = { min_pressure = 10, max_pressure = 60 }
        junctions.J3.min_pressure = 12
        """,
        "study.toml",
    )
    study = load_study(path, hours=12, step=None, max_starts=2, min_pressure={"J2": 20}, start="2026-03-29")
    assert (study.hours, study.step, study.max_starts, study.start) == (12, 30, 2, dt.date(2026, 3, 29))
    assert (study.links["PU1"].max_starts, study.links["PU1"].min_run) == (None, 60)
    pressures = {name: (each.min_pressure, each.max_pressure) for name, each in study.junctions.items()}
    assert pressures == {"J2": (20, 60), "J3": (12, None)}


def test_flags_leave_the_given_study_as_it_is():
    study = Study(hours=6)
    assert (load_study(study, step=5).hours, study.step) == (6, 15)


@pytest.mark.parametrize("written", ["'data/tariff.csv'", r"'data\tariff.csv'", r'"data\tariff.csv"'])
def test_paths_start_at_the_file_that_names_them(save, written):
    table = save("start,price\n0:00,0.25\n", "data/tariff.csv")
    path = save(f"tariff = {written}", "study.toml")
    study = load_study(path)
    assert study.tariff.bands[0].price == 0.25
    assert study.files == (path, table)


def test_a_study_travels_without_its_files(save):
    prices = save("date,price\n2026-01-01,0.1\n2026-01-02,0.3\n", "data/spot.csv")
    tariff = save('market = "spot.csv"', "data/tariff.toml")
    study = load_study(tariff=tariff)
    assert study.files == (tariff, prices)
    prices.unlink()
    assert pickle.loads(pickle.dumps(study)).tariff.market.series.values.ravel().tolist() == [0.1, 0.3]


def test_a_dumped_study_loads_again(save):
    study = load_study(
        save(
            """
            start = 2026-01-05
            tariff.bands = [{ from = "7:00", to = "24:00", price = 2 }, { from = 0, to = 7, price = 1 }]
            links.PU1.out_of_service = [{ from = 9, to = "12:30" }, { from = 2026-01-06, to = 2026-01-07T08:00:00 }]
            tanks.T1.targets = { at = "7 PM", min_level = 3 }
            """,
            "study.toml",
        )
    )
    dump = study.model_dump(mode="json", by_alias=True)
    assert dump["tanks"]["T1"]["targets"][0]["at"] == "19:00"
    assert Study(**dump).model_dump(mode="json", by_alias=True) == dump


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_as_notepad_saves_it(save, encoding):
    study = load_study(save("hours = 6\r\n[links.'Süd']\r\n".encode(encoding), "study.toml"))
    assert (study.hours, list(study.links)) == (6, ["Süd"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("max_start = 2", "study.toml: unknown key 'max_start'. Did you mean 'max_starts'?"),
        ("[links.PU1]\nspeed = 1", "study.toml, links.PU1: unknown key 'speed'. Did you mean 'speeds'?"),
        ("tariff.bands = [{ prise = 1 }]", "tariff.bands[1]: unknown key 'prise'. Did you mean 'price'?"),
        ("[tanks.T1]\nhours = 3", "tanks.T1: key 'hours' does not belong here. Move it above"),
        ("tanks.T1.targets = [{ min_level = 1 }]", "tanks.T1.targets[1]: key 'at' is missing"),
        ("novelty = 1\nformat = 2", "has format 2, and this release reads format 1. Upgrade"),
        ("hours = 1e6", "hours: 1000000.0 is not allowed. Expected at most 2400."),
        ("hours = nan", "Expected a finite number"),
        ("step = 'ten'", "step: 'ten' is not allowed. Expected a number."),
        ("max_starts = -1", "Expected at least 0."),
        ("links = 3", "Expected a table, such as { key = value }."),
        ("seed = 1\nhours = 2,5", "line 2, 'hours = 2,5': this is not valid TOML"),
        ("[tanks.T1]\n[tanks.T1]", "Write each key and each [table] once."),
        ("time_zone = 'Europe/Londn'", "Did you mean 'Europe/London'?"),
        ("start = '01/02/2026'", "with the year first"),
        ("start = 2026-01-02T07:00:00", "Start ClockTime"),
        ("tanks.T1 = { min_level = 4, max_level = 3 }", "min_level (4) is above max_level (3)"),
        ("links.PU1.speeds = { from = 1, to = 0.5 }", "this is not a range"),
        ("links.PU1.speeds = { from = 0.5, to = 1, step = 0 }", "up to 64 values"),
        ("links.PU1.speeds = []", "a list that is not empty"),
        ("links.V.settings = ['shut']", "'shut' is not a setting"),
        ("links.PU1.out_of_service = { from = '9:00', to = 2026-01-01 }", "one end has a date"),
        ("links.PU1.out_of_service = { from = 2026-01-02, to = 2026-01-01 }", "'to' is not after 'from'"),
        ("tariff = 'none.csv'", "none.csv: no such file"),
        ("tariff = 3", "3 is not a tariff"),
    ],
)
def test_faults_are_named(save, text, message):
    with pytest.raises(InputError) as error:
        load_study(save(text, "study.toml"))
    assert message in str(error.value)


def test_a_bad_flag_is_bad_input():
    with pytest.raises(InputError, match="step: 0 is not allowed"):
        load_study(step=0)
