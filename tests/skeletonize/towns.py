"""Made-up towns, and an independent look at a reduction of one."""

from functools import cache

import numpy as np

from wds_rm.common.clock import DAY, HOUR
from wds_rm.hydraulics.engine import simulate
from wds_rm.networks.generated import grid_network
from wds_rm.networks.network import Network
from wds_rm.study.schedule import Schedule

# Nothing like the town's level controls, and PUMP3 never runs under those.
ODD_HOURS = Schedule.from_rows(
    {
        "PUMP1": [(0, 0), (3 * HOUR, 1), (17 * HOUR, 0)],
        "PUMP2": [(0, 0), (8 * HOUR, 1), (10 * HOUR, 0), (20 * HOUR, 1)],
        "PUMP3": [(0, 0), (9 * HOUR, 1), (15 * HOUR, 0), (19 * HOUR, 1), (22 * HOUR, 0)],
    }
)


@cache
def town(junctions=144, seed=0):
    return Network("town.inp", grid_network(junctions, seed))


def with_rows(network, **sections):
    """With rows added, given as lines of text for each section."""
    document = network.document
    for section, lines in sections.items():
        for line in lines:
            document.add(section, line.split())
    return network.edited(document)


def with_pipes(network, change):
    """`change` maps each pipe's tokens to new ones."""
    document = network.document
    for row in document.rows("PIPES"):
        document.replace(row, change(list(row.tokens)))
    return network.edited(document)


def gaps(full, reduced, schedule=None):
    """The worst error in level, in per cent of the tank's range, and the error in energy, in per cent."""
    true, found = (simulate(network, DAY, schedule) for network in (full, reduced))
    hours = np.arange(25) * HOUR
    ranges = [tank.max_level - tank.min_level for tank in full.inventory.tanks]
    level = (np.abs(true.levels_at(hours) - found.levels_at(hours)) / ranges).max()
    return 100 * level, 100 * abs(found.kwh.sum() / true.kwh.sum() - 1)


def demand_by_pattern(network):
    totals = {}
    with network.open() as project:
        for junction in range(len(network.inventory.junctions)):
            for base, pattern in project.demands(junction):
                if base:
                    totals[pattern, base > 0] = totals.get((pattern, base > 0), 0) + base
    return totals
