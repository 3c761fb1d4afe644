"""Schedules unlike today's, and how far a reduced model strays from the full one under them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import cycle

import numpy as np

from wds_rm.common.arrays import Floats
from wds_rm.common.clock import DAY, HOUR
from wds_rm.hydraulics.engine import DRY_MARGIN
from wds_rm.hydraulics.run import Run
from wds_rm.networks.codes import LinkKind
from wds_rm.networks.inventory import Inventory
from wds_rm.study.schedule import CLOSED, OPEN, Schedule

CHATTER_PER_DAY = 100  # very short steps, after which a trial is given up
_MAX_SHIFT = 6  # hours


def vary_schedules(
    inventory: Inventory, today: Run, links: Sequence[str], flips: Sequence[int], rng: np.random.Generator
) -> Iterator[Schedule]:
    """Today's hours of each link, moved by up to six hours and then reversed for a few spells in each day.

    `flips` is the number of spells, in turn. Many spells leave little of today's hours, however useless those are.
    """
    hours = np.arange(0, today.horizon, HOUR)
    settings = today.settings[today.step_at(hours + HOUR // 2)]
    for spells in cycle(flips):
        rows = {}
        for link in links:
            usual = np.roll(settings[:, today.links.index(link)], rng.integers(-_MAX_SHIFT, _MAX_SHIFT + 1))
            off, on = (CLOSED, OPEN) if inventory.kind_of(link) > LinkKind.PUMP else (0.0, 1.0)
            running = usual != off
            flipped = np.zeros(len(hours), dtype=bool)
            for start in rng.integers(len(hours), size=spells * -(-today.horizon // DAY)):
                flipped[start : start + rng.integers(1, 4 + spells)] ^= True
            opposite = np.where(running, off, rng.choice(usual[running]) if running.any() else on)
            rows[link] = zip(hours, np.where(flipped, opposite, usual), strict=True)
        yield Schedule.from_rows(rows)


def max_chatter(horizon: int) -> int:
    return CHATTER_PER_DAY * -(-horizon // DAY)


def sound_until(inventory: Inventory, run: Run, today: Run) -> int:
    """The second at which a run stops meaning anything: it is unbalanced, or a tank runs dry that today does not."""
    floor = np.array([tank.min_level + DRY_MARGIN for tank in inventory.tanks])
    lasting = (today.levels[1:] > floor).all(axis=0)
    broken = run.unbalanced | (run.levels <= floor)[:, lasting & (run.levels[0] > floor)].any(axis=1)
    return int(run.times[broken.argmax() if broken.any() else -1])


@dataclass(frozen=True, eq=False)
class Errors:
    """Of a reduced model in one run, in per cent."""

    tanks: Floats  # each tank's worst hourly error, of its range
    energy: float  # of all pumps together

    @property
    def tank(self) -> float:
        return float(self.tanks.max(initial=0.0))

    @property
    def worst(self) -> float:
        """What is held against a tolerance. Energy counts double."""
        return max(self.tank, 2 * self.energy)


def kwh_until(run: Run, second: int) -> Floats:
    """By pump."""
    return np.diff(run.times.clip(max=second), append=min(run.times[-1], second)) @ run.power / HOUR


def measure_errors(inventory: Inventory, truth: Run, run: Run, until: int) -> Errors:
    """Compare up to a second. A reduced model that stops before then keeps its last levels."""
    hours = np.append(np.arange(0, until, HOUR), until)
    levels = run.levels_at(hours)[:, [run.tanks.index(tank) for tank in truth.tanks]]
    ranges = np.array([max(tank.max_level - tank.min_level, DRY_MARGIN) for tank in inventory.tanks])
    true_kwh, kwh = kwh_until(truth, until).sum(), kwh_until(run, until).sum()
    tanks = 100 * np.abs(levels - truth.levels_at(hours)).max(axis=0) / ranges
    return Errors(tanks, float(100 * abs(kwh - true_kwh) / max(true_kwh, kwh, 1e-3)))
