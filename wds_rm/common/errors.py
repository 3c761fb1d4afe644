"""The one error that bad input raises."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from os import PathLike


class InputError(ValueError):
    """Bad input. The message names the file, the place in it, the cause and the cure."""

    def __init__(
        self, cause: str, *, file: str | PathLike[str] | None = None, place: str | None = None, cure: str | None = None
    ) -> None:
        where = ", ".join(str(part) for part in (file, place) if part)
        message = f"{where}: {cause}" if where else cause
        super().__init__(f"{message.rstrip('.')}. {cure}" if cure else message)


def unknown_name(
    kind: str, name: str, known: Iterable[str], *, file: str | PathLike[str] | None = None, place: str | None = None
) -> InputError:
    """The error for an ID or a key that does not exist, with the nearest one that does."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    if nearest := difflib.get_close_matches(name.casefold(), by_folded, n=1, cutoff=0.5):
        cure = f"Did you mean '{by_folded[nearest[0]]}'?"
    elif by_folded:
        shown = list(by_folded.values())[:8]
        cure = f"Use one of: {', '.join(shown)}{', ...' if len(by_folded) > len(shown) else '.'}"
    else:
        cure = "There is none to choose from: leave it out."
    return InputError(f"unknown {kind} '{name}'", file=file, place=place, cure=cure)
