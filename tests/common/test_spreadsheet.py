import pytest

from wds_rm.common.spreadsheet import inert


@pytest.mark.parametrize(
    ("text", "shown", "as_id"),
    [
        ("P-1", "P-1", "P-1"),
        ("-P1", "'-P1", "-P1"),
        ("\t=1+1", "'\t=1+1", "\t=1+1"),
        ("@SUM(1)", "'@SUM(1)", "'@SUM(1)"),
        ("+a|b!c", "'+a|b!c", "'+a|b!c"),
        ("P(1)", "P(1)", "P(1)"),
    ],
)
def test_formulas_become_text(text, shown, as_id):
    assert (inert(text), inert(text, calls_only=True)) == (shown, as_id)
