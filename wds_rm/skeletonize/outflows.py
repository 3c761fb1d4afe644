"""Many small emitters and leaks, shared out like a demand and written as emitters at the junctions that stay."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from wds_rm.common.arrays import Floats
from wds_rm.networks.codes import Option
from wds_rm.networks.network import Network
from wds_rm.skeletonize.layout import Category, Layout, Skeleton
from wds_rm.skeletonize.snapshots import Snapshots

_FEW = 20  # emitters and leaking pipes: so few are simply kept
_PSI_PER_METRE = 0.4333 / 0.3048


def worth_lumping(layout: Layout) -> bool:
    return int(layout.emitting.sum() + layout.leaking.sum()) > _FEW


def lump_outflows(network: Network, layout: Layout, snapshots: Snapshots) -> tuple[Layout, Snapshots, Floats]:
    """Add each junction's mean outflow as a last category of demand, whose pattern is the total outflow.

    Also returns, for each node, the coefficient of the emitter that gives 1 m³/s there on average.
    """
    inventory, sound = (
        network.inventory,
        snapshots.plausible.mean(axis=1) >= np.median(snapshots.plausible.mean(axis=1)),
    )
    mean = snapshots.spilled[sound].mean(axis=0).clip(0)
    pattern = (snapshots.spilled * snapshots.plausible).sum(axis=1) / max(mean.sum(), 1e-12)
    demands = sparse.hstack([layout.whole.demands, sparse.csr_array(mean[:, None])], format="csr")
    with network.open() as project:
        exponent, gravity = project.option(Option.EMITTER_EXPONENT), project.option(Option.SPECIFIC_GRAVITY)
    # An emitter's coefficient is for metres or psi, whatever the file's unit of pressure.
    pressures = (snapshots.heads[sound] - inventory.elevations) * (
        1 if inventory.units.metric else _PSI_PER_METRE * gravity
    )
    return (
        replace(
            layout, whole=replace(layout.whole, demands=demands), categories=(*layout.categories, Category(None, 1))
        ),
        replace(
            snapshots,
            multipliers=np.column_stack([snapshots.multipliers, pattern]),
            surplus=snapshots.surplus - np.outer(pattern, mean),
        ),
        1 / inventory.units.flow / (pressures.clip(0.1) ** exponent).mean(axis=0),
    )


def emitter_coefficients(skeleton: Skeleton, per_flow: Floats) -> Floats:
    return skeleton.demands[:, [-1]].toarray()[:, 0] * per_flow
