"""The plant as the planner knows it: the full and the reduced model, with what is out of service now."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from wds_rm.common.arrays import Bools, Floats
from wds_rm.common.clock import DAY
from wds_rm.hydraulics.engine import Engine
from wds_rm.hydraulics.interface import Gauge
from wds_rm.networks.edits import with_out_of_service
from wds_rm.networks.network import Network
from wds_rm.operation.demand import Patterns
from wds_rm.operation.margins import safe_bands
from wds_rm.operation.plant import PlantState, links_shut_by
from wds_rm.operation.restart import Restart, with_bursts
from wds_rm.skeletonize.reduce import reduce_network
from wds_rm.study.resolve import resolve_terms
from wds_rm.study.schedule import Schedule
from wds_rm.study.schema import Study
from wds_rm.study.terms import Terms
from wds_rm.validation.faults import Kind
from wds_rm.validation.judge import Judge

WEEK = 7 * DAY
_NEAR_LIMIT = 4.0  # m of pressure
_PRESSURE_MARGIN = 0.1  # m
_MOST_WATCHED = 16  # new ones from each run

Watch = dict[str, tuple[float, float]]  # for some consumers, the range in which their gauges must read


class PlantModel:
    def __init__(self, network: Network, study: Study, state: PlantState, seed: int) -> None:
        self.condition = state.condition
        self._shut = links_shut_by(network.inventory, state.out_of_service)
        idle_tanks = set(state.out_of_service).difference(network.inventory.links)
        terms = resolve_terms(study, network, horizon=WEEK)
        # Today's operation is taken from the sound plant: an outage may well empty a tank under its set points.
        self._judge = Judge(network, terms)
        today = self._judge.baseline.run
        bands = safe_bands(network.inventory, terms.limits, study.savings.margin_pct / 100, today)
        self.bands = {tank: band for tank, band in bands.items() if tank not in idle_tanks}

        if state.bursts:
            bursts = [(junction, [flow]) for junction, flow in state.bursts.items()]
            network = with_bursts(network, bursts, Patterns(network).scale)
        self._reduction = reduce_network(
            network,
            keep=[*terms.limits.min_pressure, *terms.limits.max_pressure, *state.bursts],
            scheduled=[link for link in terms.scheduled_links if link not in self._shut],
            out_of_service=state.out_of_service,
            seed=seed,
        )
        self.full = Restart(with_out_of_service(network, state.out_of_service))
        self.reduced = Restart(self._reduction.network)

    def restrict(self, terms: Terms) -> Terms:
        """Without what is out of service, and without end levels: the plant goes on after the horizon."""
        decisions = tuple(
            replace(decision, companions=tuple(c for c in decision.companions if c.link not in self._shut))
            for decision in terms.decisions
            if decision.link not in self._shut
        )
        limits, in_use = terms.limits, self.bands
        limits = replace(
            limits,
            min_level={tank: level for tank, level in limits.min_level.items() if tank in in_use},
            max_level={tank: level for tank, level in limits.max_level.items() if tank in in_use},
            level_targets=tuple(target for target in limits.level_targets if target.tank in in_use),
            end_level=dict.fromkeys(self.full.network.inventory.tank_names, -math.inf),
        )
        return replace(terms, decisions=decisions, limits=limits)

    def gauges(self, watch: Watch) -> list[tuple[Gauge, float, float]]:
        return [(self._reduction.gauge(junction), *bounds) for junction, bounds in watch.items()]

    def near_limits(self, network: Network, schedule: Schedule) -> tuple[Watch, bool]:
        """The consumers that come near a pressure limit in a day of the full `network`, and whether any breaks one.

        One stands for all whose heads follow the same kept node. Its range makes its gauge right at its worst moment.
        """
        inventory, junctions = network.inventory, len(network.inventory.junctions)
        with Engine(network, DAY, schedule.links) as engine:
            run = engine.run(schedule, nodes=inventory.node_names)
        low, high = self._head_limits(run.served[:, :junctions])
        above, below = run.heads[:, :junctions] - low, high - run.heads[:, :junctions]
        spare = np.minimum(above, below).min(axis=0)
        first_in_district: dict[str, int] = {}
        for column in np.argsort(spare, kind="stable")[: (spare < _NEAR_LIMIT).sum()]:
            if len(first_in_district) < _MOST_WATCHED and (gauge := self._reduction.gauge(run.nodes[column])):
                first_in_district.setdefault(max(gauge, key=lambda term: term[1])[0], column)
        watch = {}
        for column in first_in_district.values():
            gauge = self._reduction.gauge(run.nodes[column])
            reading = run.heads[:, [inventory.nodes[node] for node, _ in gauge]] @ [weight for _, weight in gauge]
            lowest, highest = above[:, column].argmin(), below[:, column].argmin()
            watch[run.nodes[column]] = (
                float(reading[lowest] - above[lowest, column] + _PRESSURE_MARGIN),
                float(reading[highest] + below[highest, column] - _PRESSURE_MARGIN),
            )
        return watch, any(spare[column] < 0 for column in first_in_district.values())

    def _head_limits(self, served: Bools) -> tuple[Floats, Floats]:
        """A limit that today's controls break too is only kept as well as they keep it."""
        bounds, today = self._judge.head_bounds(served), self._judge.baseline
        if any(fault.kind == Kind.DRY for fault in today.faults):
            return bounds.low, bounds.high
        low = np.minimum(bounds.low, today.run.heads.min(axis=0) - 2 * _PRESSURE_MARGIN)
        return low, np.maximum(bounds.high, today.run.heads.max(axis=0) + 2 * _PRESSURE_MARGIN)
