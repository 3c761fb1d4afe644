"""Printing. Results go to standard output; progress and errors to standard error. Users' text is never markup."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterable, Sequence

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def plain(text: object) -> str:
    """`text` without the characters that a terminal would obey."""
    return _CONTROL_CHARACTERS.sub(" ", str(text))


def show(text: str = "") -> None:
    print(plain(text), flush=True)


def show_error(message: str) -> None:
    print(f"wds-rm: {plain(message)}", file=sys.stderr, flush=True)


def show_notices(notices: Iterable[str]) -> None:
    for notice in notices:
        show(f"Note: {notice}")


def show_table(header: Sequence[str], rows: Iterable[Sequence[object]], *, text_columns: int = 1) -> None:
    """The first `text_columns` are aligned left, and the rest, which hold figures, right."""
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD)
    for i, name in enumerate(header):
        table.add_column(plain(name), justify="left" if i < text_columns else "right", overflow="fold")
    for row in rows:
        table.add_row(*map(plain, row))
    Console(markup=False, emoji=False, highlight=False).print(table)
