"""Links that open and close by themselves, by EPANET 2.3's tests."""

from __future__ import annotations

from wds_rm.hydraulics.compiled.laws import TRICKLE
from wds_rm.hydraulics.compiled.rows import ACTIVE, CLOSED, HELD, NO_SETTING, OPEN, STARVED, Link, Model
from wds_rm.hydraulics.compiled.vectors import Lanes, Mask, any_of, compiled, inlined, where
from wds_rm.networks.codes import LinkKind
from wds_rm.networks.units import FOOT

HEAD_TOLERANCE = 0.0005 * FOOT
_FLOW_TOLERANCE = 0.0001 * FOOT**3
_CHECK_VALVE, _PUMP, _FCV = int(LinkKind.CHECK_VALVE_PIPE), int(LinkKind.PUMP), int(LinkKind.FCV)


@inlined
def set_status(link: Link, lanes: Mask, status: Lanes) -> Mask:
    """Returns the lanes in which it changed."""
    changed = lanes & (status != link.status)
    if any_of(changed):
        # From no flow, Newton's method would overshoot by far.
        opened = changed & (link.status <= CLOSED) & (status > CLOSED)
        backwards = (link.flow < 0.0) & (link.setting == NO_SETTING)
        link.flow = where(opened, where(backwards, -link.typical_flow, link.typical_flow), link.flow)
        link.status = where(changed, status, link.status)
    return changed


@compiled
def check_regulators(model: Model) -> Mask:
    """A PSV is a PRV with its heads upside down. Returns the lanes in which a status changed."""
    changed = model.now < 0.0
    for regulator in model.regulators:
        valve, sign = regulator.link, regulator.inward
        target = regulator.elevation + valve.setting
        drop = valve.start.head - valve.end.head
        held = sign * (regulator.node.head - target)
        free = held + drop
        if_active = where(free - valve.minor_loss * valve.flow * valve.flow < -HEAD_TOLERANCE, OPEN, ACTIVE)
        if_open = where(held >= HEAD_TOLERANCE, ACTIVE, OPEN)
        if_closed = where((drop > HEAD_TOLERANCE) & (held < -HEAD_TOLERANCE), ACTIVE, CLOSED)
        if_closed = where((drop > HEAD_TOLERANCE) & (free < -HEAD_TOLERANCE), OPEN, if_closed)
        status = where(valve.flow < -_FLOW_TOLERANCE, CLOSED, where(valve.status == ACTIVE, if_active, if_open))
        status = where(valve.status == CLOSED, if_closed, status)
        changed |= set_status(valve, valve.setting != NO_SETTING, status)
    return changed


@compiled
def check_links(model: Model, lanes: Mask) -> Mask:
    """Check valves, pumps, FCVs and the links of tanks. Returns the lanes in which a status changed."""
    changed = lanes & ~lanes
    for link in model.closable:
        flow, start, end = link.flow, link.start, link.end
        drop = start.head - end.head
        status = where(link.status == HELD, OPEN, link.status)
        if link.kind == _CHECK_VALVE:
            status = where(drop > HEAD_TOLERANCE, OPEN, status)
            status = where((drop < -HEAD_TOLERANCE) | (flow < -_FLOW_TOLERANCE), CLOSED, status)
        elif link.kind == _PUMP:
            stalled = -drop > link.shutoff_head * link.setting * link.setting + HEAD_TOLERANCE
            if link.shutoff_head > 1e9:
                stalled = flow < TRICKLE
            status = where((status == OPEN) & stalled, HELD, status)
        elif link.kind == _FCV:
            starved = (drop < -HEAD_TOLERANCE) | (flow < -_FLOW_TOLERANCE)
            starved |= (status == ACTIVE) & (drop < link.minor_loss * flow * flow)
            recovered = (status == STARVED) & (flow >= link.setting)
            status = where(
                link.setting == NO_SETTING, status, where(starved, STARVED, where(recovered, ACTIVE, status))
            )
        if link.at_tank:
            blocked = (flow > 0.0) & ((end.head >= end.full_head) | (start.head <= start.empty_head))
            blocked |= (flow < 0.0) & ((start.head >= start.full_head) | (end.head <= end.empty_head))
            status = where(blocked & (status > CLOSED), HELD, status)
        changed |= set_status(link, lanes, status)
    return changed
