"""The comparison with EPANET that the compiled evaluator must pass before a search relies on it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from wds_rm.hydraulics.engine import DRY_MARGIN, Engine
from wds_rm.hydraulics.interface import Batch, Outcome, Probe
from wds_rm.hydraulics.run import Run
from wds_rm.networks.codes import Option

LEVEL_TOLERANCE = 0.01  # m
ENERGY_TOLERANCE = 0.001
_ACCURACY = 1e-4  # with a looser one, EPANET's own error can pass those tolerances


def disagreement(engine: Engine, probe: Probe, samples: Batch, outcome: Outcome) -> str | None:
    """How `outcome` differs from EPANET, if it does in most of the samples and in more than one.

    One sample alone proves little: where a tank fills a second earlier or later, the two can part for good.
    """
    engine.project.call("setoption", Option.ACCURACY, min(engine.project.option(Option.ACCURACY), _ACCURACY))
    errors = list(_errors(engine, probe, samples, outcome))
    wrong = [
        (level, energy) for level, energy in errors if not (level <= LEVEL_TOLERANCE and energy <= ENERGY_TOLERANCE)
    ]
    if len(wrong) <= max(1, len(errors) / 2):
        return None
    (level, energy), units = np.max(wrong, axis=0), engine.inventory.units
    return (
        f"on {len(wrong)} of {len(errors)} trial schedules, "
        f"by up to {level / units.length:.3f} {units.length_name} in tank level and {energy:.2%} in energy"
    )


def _errors(engine: Engine, probe: Probe, samples: Batch, outcome: Outcome) -> Iterator[tuple[float, float]]:
    """In level and as a share of energy, for each sample over the intervals that EPANET solves cleanly."""
    for index in range(len(samples)):
        schedule = samples.schedule(index, engine.scheduled)
        run = engine.run(schedule, nodes=(), max_chatter=probe.max_chatter, stop_when_dry=True)
        count = np.searchsorted(probe.marks, _clean_until(engine, probe, run), side="right") - 1
        if count > 0:
            expected = run.outcome(Probe(probe.marks))
            level = np.abs(outcome.levels[index] - expected.levels[0])[: count + 1].max(initial=0.0)
            kwh, expected_kwh = outcome.kwh[index, :count].sum(), expected.kwh[0, :count].sum()
            yield level, abs(kwh - expected_kwh) / max(expected_kwh, 1.0)


def _clean_until(engine: Engine, probe: Probe, run: Run) -> int:
    """The first unbalanced step, or the last before a tank meets a limit that the probe's leeway has moved."""
    tops = [tank.max_level - DRY_MARGIN if probe.leeway_above else np.inf for tank in engine.inventory.tanks]
    is_last = run.unbalanced.copy()
    is_last[:-1] |= (run.levels[1:] >= tops).any(axis=1)
    is_last[-1 if run.finished else -min(2, len(is_last))] = True
    return int(run.times[is_last.argmax()])
