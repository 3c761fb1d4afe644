"""The colours and lines of every figure. They stay apart in grey print, and for colour-blind readers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

INK = "#1b2733"
MUTED = "#5b6875"
GRID = "#e3e8ed"
GREY = "#8b97a3"
BLUE = "#0b63b6"
TEAL = "#12a594"
AMBER = "#e8930c"
RED = "#c4302b"


@dataclass(frozen=True)
class Pen:
    """How one kind of line is drawn, and what a legend calls it."""

    label: str
    color: str
    width: float = 1.4  # points
    dashes: tuple[float, ...] = ()  # on and off, in widths

    @property
    def line(self) -> dict[str, Any]:
        """Keywords for Axes.plot."""
        return {"color": self.color, "linewidth": self.width, "linestyle": (0, self.dashes) if self.dashes else "-"}


BASELINE = Pen("Today's controls", GREY, 1.2)
OPTIMIZED = Pen("New schedule", BLUE, 1.9)
REDUCED = Pen("Reduced model", AMBER, 1.1, (1.8, 2.4))
LIMIT = Pen("Limit", RED, 0.9, (5, 3))
