"""Pages: autoescaped templates that become one HTML file, which needs nothing else."""

from __future__ import annotations

import math
import os.path
from functools import cache
from importlib.metadata import version
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from wds_rm.report import style

MISSING = "n/a"


def render(template: str, **context: Any) -> str:
    """`template` is a file in report/templates."""
    return _environment().get_template(template).render(context)


def number(value: float | None, decimals: int = 0, signed: bool = False) -> str:
    if value is None or not math.isfinite(value):
        return MISSING
    return f"{value:{'+' if signed else ''}z,.{decimals}f}"


def money(value: float | None, currency: str = "") -> str:
    """A symbol goes before the amount, and a word or a code after it."""
    amount = number(value, 2)
    if amount == MISSING or not currency:
        return amount
    if currency[-1].isalpha():
        return f"{amount} {currency}"
    return f"-{currency}{amount[1:]}" if amount.startswith("-") else currency + amount


def percent(value: float | None) -> str:
    text = number(value, 1)
    return text if text == MISSING else f"{text}%"


def sentence(text: str) -> str:
    """With a capital and a full stop. Jinja's own `capitalize` would put IDs in lower case."""
    return text[:1].upper() + text[1:] + ("" if text.endswith((".", "?")) else ".")


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("wds_rm.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        number=number, money=money, percent=percent, sentence=sentence, basename=os.path.basename
    )
    environment.globals.update(version=version("wds-rm"), style=style)
    return environment
