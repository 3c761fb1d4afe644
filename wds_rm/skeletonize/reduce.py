"""The smallest model that stays true to a network under schedules that it has never seen."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from wds_rm.common.clock import DAY
from wds_rm.hydraulics.interface import Gauge
from wds_rm.networks.edits import with_out_of_service
from wds_rm.networks.network import Network
from wds_rm.skeletonize.exact import Core, simplify
from wds_rm.skeletonize.following import head_weights
from wds_rm.skeletonize.ladder import Ladder
from wds_rm.skeletonize.layout import Skeleton, read_layout
from wds_rm.skeletonize.protection import protect
from wds_rm.skeletonize.snapshots import Trials
from wds_rm.skeletonize.trials import Errors
from wds_rm.skeletonize.writing import Writer
from wds_rm.skeletonize.zones import Mesh, Zone, split_zones
from wds_rm.study.schedule import Schedule

DEBUG = False


@dataclass(frozen=True, eq=False)
class Reduction:
    network: Network
    full: Network
    errors: Errors
    notices: tuple[str, ...]
    weights: sparse.csr_array

    def gauge(self, junction: str) -> Gauge:
        row = self.weights[[self.full.inventory.nodes[junction]]]
        return tuple((self.full.inventory.node_names[i], float(w)) for i, w in zip(row.indices, row.data, strict=True))


def assemble(core: Core, zones: Sequence[Zone], meshes: Sequence[Mesh]) -> Skeleton:
    replaced = np.zeros(core.demands.shape[0], dtype=bool)
    for zone in zones:
        replaced[zone.mesh.nodes[zone.ports :]] = True
    inside = np.zeros_like(replaced)
    for zone in zones:
        inside[zone.mesh.pipes.ends.min(axis=1)] = True
        inside[zone.mesh.nodes[zone.mesh.demands.sum(axis=1) > 0]] = True
    pipes = core.pipes[~inside[core.pipes.ends.min(axis=1)]]
    demands, nodes = core.demands * ~inside[:, None], core.nodes[~replaced[core.nodes]]
    for zone, mesh in zip(zones, meshes, strict=True):
        own = sparse.coo_array(mesh.demands)
        demands += sparse.csr_array((own.data, (mesh.nodes[own.row], zone.categories[own.col])), demands.shape)
        pipes, nodes = pipes + mesh.pipes, np.union1d(nodes, mesh.nodes)
    return Skeleton(nodes, pipes, sparse.csr_array(demands))


def reduce_network(
    network: Network,
    *,
    keep: Collection[str] = (),
    scheduled: Sequence[str] = (),
    horizon: int = DAY,
    tolerance: float | None = None,
    method: str = "fitted",
    out_of_service: Collection[str] = (),
    schedules: Sequence[Schedule] = (),
    seed: int = 0,
) -> Reduction:
    if out_of_service:
        network = with_out_of_service(network, out_of_service)
    inventory, layout = network.inventory, read_layout(network)
    links = scheduled or inventory.pumps
    trials = Trials(network, layout, links, horizon, schedules, seed)
    snapshots, pipes = trials.snapshots, layout.whole.pipes
    whole = replace(layout.whole, pipes=replace(pipes, flow=snapshots.typical_flows(inventory.link_ends)[pipes.origin]))
    protection = protect(inventory, layout, snapshots, nodes=keep, links=(), scheduled=links, lump_outflows=False)
    core = simplify(inventory, layout, whole, protection)
    writer = Writer(network, layout, core)
    zones = split_zones(inventory, core, snapshots, protection) if len(inventory.junctions) > 25 else []
    ladders = [Ladder(zone, np.random.default_rng(seed)) for zone in zones]
    tolerance = tolerance or 0.5
    for factor in 2 * 0.65 ** np.arange(6):
        skeleton = assemble(core, zones, [ladder.smallest(factor * tolerance) for ladder in ladders])
        reduced = writer.write(skeleton)
        errors = trials.check(reduced)
        if DEBUG:
            print(round(factor, 2), len(skeleton.nodes), len(skeleton.pipes), errors.tank, errors.energy)
        if errors.tank <= tolerance and errors.energy <= tolerance:
            break
    if DEBUG:
        for ladder in ladders:
            print(
                ladder.zone.ports,
                len(ladder.zone.mesh.nodes),
                len(ladder.zone.instants),
                [(len(r.mesh.nodes), len(r.mesh.pipes), round(r.error, 2)) for r in ladder._rungs],
            )
    open_pipes = whole.pipes[~layout.closed[whole.pipes.origin] | protection.switched[whole.pipes.origin]]
    return Reduction(reduced, network, errors, (), head_weights(open_pipes, skeleton.nodes, len(inventory.nodes)))
