import math

import pytest

from wds_rm.report.page import money, number, percent, sentence


@pytest.mark.parametrize(
    ("value", "currency", "text"),
    [
        (1234.567, "", "1,234.57"),
        (-3, "£", "-£3.00"),
        (3, "EUR", "3.00 EUR"),
        (-0.001, "$", "$0.00"),
        (None, "$", "n/a"),
    ],
)
def test_money(value, currency, text):
    assert money(value, currency) == text


def test_numbers_that_are_missing_say_so():
    assert (number(math.nan), percent(None), percent(12.34), number(2, 1, True)) == ("n/a", "n/a", "12.3%", "+2.0")


def test_sentence_keeps_ids_as_they_are():
    assert sentence("tank T1a runs dry") == "Tank T1a runs dry."
