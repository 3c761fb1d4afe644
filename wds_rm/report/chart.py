"""One matplotlib figure as inline SVG.

Margins are fixed and legends are HTML (parts.html), because matplotlib's own layout would triple the time to draw.
"""

from __future__ import annotations

import io
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from wds_rm.common.clock import DAY, HOUR
from wds_rm.report import style

WIDE, HALF, THIRD = 9.0, 4.4, 2.9  # inches: the page, and the columns of the CSS classes "halves" and "thirds"
FONT_SIZE = 8.5

_TICK_STEPS = (
    900,
    1800,
    *(hours * HOUR for hours in (1, 2, 3, 6, 12)),
    *(days * DAY for days in (1, 2, 7, 14, 28, 91)),
)
_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",  # text stays text, in the page's font
    "svg.hashsalt": "wds-rm",
    "text.parse_math": False,
    "text.usetex": False,
    "text.color": style.INK,
    "font.size": FONT_SIZE,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "figure.facecolor": "none",
    "axes.facecolor": "none",
    "axes.edgecolor": style.GREY,
    "axes.labelcolor": style.MUTED,
    "axes.linewidth": 0.6,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-6, 9),
    "axes.prop_cycle": cycler(color=[style.BLUE, style.AMBER, style.TEAL, style.GREY, style.RED]),
    "grid.color": style.GRID,
    "grid.linewidth": 0.6,
    "legend.frameon": False,
    **{f"axes.spines.{side}": False for side in ("top", "right", "left")},
    **{f"{axis}tick.color": style.MUTED for axis in "xy"},
    **{f"{axis}tick.major.pad": 4 for axis in "xy"},
    "xtick.bottom": False,
    "ytick.left": False,
}
_STYLE_LOCK = threading.RLock()  # matplotlib's settings are global


@dataclass
class Chart:
    axes: Axes
    svg: Markup = Markup()  # noqa: RUF009 (a string)


@contextmanager
def chart(
    description: str, *, width: float = WIDE, height: float = 2.4, left: float = 0.6, bottom: float = 0.3
) -> Iterator[Chart]:
    """Draw on `.axes` inside the block, and take `.svg` after it. Sizes and margins are in inches."""
    with _STYLE_LOCK, matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser has the fonts, not matplotlib
        figure = Figure((width, height))
        right, top = 0.22, 0.08
        box = (left / width, bottom / height, 1 - (left + right) / width, 1 - (bottom + top) / height)
        drawn = Chart(figure.add_axes(box))
        drawn.axes.locator_params(axis="y", nbins=max(round(height * 2.6), 3), steps=[1, 2, 5, 10])
        drawn.axes.set_title("", y=1)  # a fixed place saves measuring every tick label
        yield drawn
        drawn.svg = _inline_svg(figure, description)


def _inline_svg(figure: Figure, description: str) -> Markup:
    file = io.StringIO()
    FigureCanvasSVG(figure).print_svg(file, metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    body = file.getvalue().partition("<svg")[2].partition(">")[2]
    body = re.sub(r'<g id="[^"]*"|<style.*?</style>', lambda found: "<g" if found[0][1] == "g" else "", body)
    width, height = figure.get_size_inches() * 72
    opening = Markup('<svg class="chart" role="img" aria-label="{}" viewBox="0 0 {:.0f} {:.0f}">')
    return opening.format(description, width, height) + Markup(re.sub(r"\s*\n\s*", " ", body))


@dataclass(frozen=True)
class Timeline:
    """An x axis in seconds since the start, labelled by the clock."""

    horizon: int
    start_clock: int = 0  # seconds after midnight

    def clock(self, second: float) -> str:
        """HH:MM, with the day where the horizon is longer than one."""
        day, time = divmod(int(second) + self.start_clock, DAY)
        text = f"{time // HOUR:02d}:{time % HOUR // 60:02d}"
        return f"day {day + 1} {text}" if self.horizon > DAY else text

    def label(self, axes: Axes) -> None:
        inches = axes.get_position().width * axes.figure.bbox.width / axes.figure.dpi
        step = next((step for step in _TICK_STEPS if self.horizon / step <= inches / 0.5), _TICK_STEPS[-1])
        ticks = range(-self.start_clock % min(step, DAY), self.horizon + 1, step)
        axes.set_xticks(ticks, [self._tick(second) for second in ticks])
        axes.set_xlim(0, self.horizon)

    def _tick(self, second: int) -> str:
        text = self.clock(second)
        return text.removesuffix(" 00:00") if text.endswith(" 00:00") else text[-5:]
