from pathlib import Path

import pytest

from wds_rm.common.errors import InputError, unknown_name
from wds_rm.common.files import read_bytes, refuse_overwriting, write_atomic


def test_a_failed_write_keeps_the_old_file_and_leaves_no_scratch(tmp_path, monkeypatch):
    target = tmp_path / "out.csv"
    write_atomic(target, "old\r\n")

    def locked(*_):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(InputError, match=r"out\.csv: cannot be written.*Close any program"):
        write_atomic(target, "new")
    assert target.read_bytes() == b"old\r\n"
    assert list(tmp_path.iterdir()) == [target]


@pytest.mark.parametrize(("name", "message"), [("absent", "no such file"), ("", "a folder"), ("big", "the limit")])
def test_unreadable_inputs_are_explained(tmp_path, name, message):
    (tmp_path / "big").write_bytes(b"12345")
    with pytest.raises(InputError, match=message):
        read_bytes(tmp_path / name, max_bytes=4)


def test_an_input_is_recognised_under_another_spelling(tmp_path):
    (tmp_path / "sub").mkdir()
    (tmp_path / "a.inp").write_text("x")
    with pytest.raises(InputError, match="would be overwritten"):
        refuse_overwriting([tmp_path / "sub" / ".." / "a.inp"], [None, tmp_path / "a.inp"])


def test_an_unknown_name_gets_the_nearest():
    error = unknown_name("pump", "pmp1", ["PUMP1", "BOOSTER"], file="s.toml", place="links")
    assert str(error) == "s.toml, links: unknown pump 'pmp1'. Did you mean 'PUMP1'?"
