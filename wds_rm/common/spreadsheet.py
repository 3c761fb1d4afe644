"""Writing CSV that a spreadsheet will open. A user's ID must stay text there."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Sequence

_FORMULA = re.compile(r"\s*[=+\-@]")
_CALL = re.compile(r"[(|!\[]")


def is_formula(text: str) -> bool:
    return bool(_FORMULA.match(text))


def inert(text: str, *, calls_only: bool = False) -> str:
    """`text`, with an apostrophe before it if a spreadsheet would take it for a formula.

    `calls_only` is for a file that other programs read by ID: it lets through a formula like -P1, which can neither
    call a function nor follow a link.
    """
    return f"'{text}" if is_formula(text) and (not calls_only or _CALL.search(text)) else text


def csv_text(rows: Iterable[Sequence[object]], *, line_end: str = "\n") -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator=line_end).writerows(rows)
    return text.getvalue()
