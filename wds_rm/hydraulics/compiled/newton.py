"""One iteration of Todini and Pilati's gradient method: Newton's method on heads and flows."""

from __future__ import annotations

from wds_rm.hydraulics.compiled.laws import nominal_flow, segment_at
from wds_rm.hydraulics.compiled.rows import ACTIVE, CLOSED, Model
from wds_rm.hydraulics.compiled.vectors import Lanes, Mask, compiled, maximum, spread, where
from wds_rm.networks.units import FOOT

_PINNED = 1e8 * FOOT**2  # m²/s: the conductance that ties a node to the setting of its valve


@compiled
def apply_known_heads(model: Model) -> None:
    for boundary in model.boundaries:
        for branch in boundary.branches:
            branch.far_end.surplus += branch.link.conductance * boundary.node.head
    for regulator in model.regulators:
        tie = where(regulator.link.status == ACTIVE, _PINNED, 0.0)
        regulator.node.edges[0].conductance += tie
        regulator.node.surplus += tie * (regulator.elevation + regulator.link.setting)


@compiled
def solve_heads(model: Model) -> None:
    """Gaussian elimination as star-mesh transforms, which leaves the equations cleared for the next iteration.

    It only ever adds conductances, so unlike Cholesky's method it loses no digits beside a closed link.
    """
    count = 0
    for node in model.junctions:
        total = spread(0.0)
        for edge in node.edges:
            total += edge.conductance
        inverse = 1.0 / total
        for fill in node.fills:
            fill.joined.conductance += fill.first.conductance * fill.second.conductance * inverse
        own = (node.surplus - node.demand) * inverse
        for edge in node.edges:
            edge.node.surplus += edge.conductance * own
            edge.conductance *= inverse
        node.head, node.surplus = own, 0.0
        count += 1
    for position in range(count - 1, -1, -1):
        node = model.junctions[position]
        head = node.head
        for edge in node.edges:
            head += edge.conductance * edge.node.head
            edge.conductance = 0.0
        node.head = head


@compiled
def update_flows(model: Model, tolerance: Lanes) -> Mask:
    """Returns the lanes that have converged."""
    moved, total = spread(0.0), spread(0.0)
    for pump in model.pumps:
        if pump.exponent == -1.0:  # at constant power, the law has no meaning for a flow backwards
            link = pump.link
            driven = link.conductance * (link.start.head - link.end.head)
            halved = (link.offset + driven < 0.0) & (link.status > CLOSED)
            link.offset = where(halved, 0.5 * link.flow - driven, link.offset)
    for link in model.links:
        flow = link.offset + link.conductance * (link.start.head - link.end.head)
        moved += abs(flow - link.flow)
        total += abs(flow)
        link.flow = flow
    converged = moved <= tolerance * total + model.tolerance
    for regulator in model.regulators:
        link = regulator.link
        lacking = regulator.node.demand
        for branch in regulator.others:
            lacking -= branch.inward * branch.link.flow
        flow = where(link.status == ACTIVE, regulator.inward * lacking, link.flow)
        converged &= abs(flow - link.flow) <= maximum(tolerance * tolerance * total, model.tolerance)
        link.flow = flow
    for pump in model.pumps:
        if pump.exponent == 1.0:
            converged &= (segment_at(pump.curve, nominal_flow(pump))[1] == pump.slope) | (pump.link.status <= CLOSED)
    return converged
