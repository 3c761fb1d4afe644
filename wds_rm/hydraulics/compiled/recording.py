"""Sorts one lane's solutions into the probe's intervals.

`results` is [schedule, mark, column]. Its columns are each tank's level, lowest and highest level; each gauge's
lowest and highest head; each pump's kWh; each meter's peak; and each reservoir's supply.
"""

from __future__ import annotations

from wds_rm.common.arrays import Floats
from wds_rm.hydraulics.compiled.rows import Model
from wds_rm.hydraulics.compiled.vectors import compiled, inlined


@inlined
def _widen(row: Floats, column: int, value: float) -> None:
    low, high = row[column], row[column + 1]
    row[column], row[column + 1] = value if value < low else low, value if value > high else high


@compiled
def record(mine: Model, results: Floats, until: float, is_live: bool) -> None:
    """From the lane's clock to `until`. A schedule that was given up is not live: only its levels are recorded."""
    schedule, interval, since = int(mine.schedule), int(mine.interval), mine.now
    while True:
        mark = mine.marks[interval + 1].value
        end = mark if mark < until else until
        is_overtime = interval + 2 == len(mine.marks)  # EPANET's last step may end after the horizon
        row, column = results[schedule, interval - is_overtime], 0
        to_come = (until - end) / (until - mine.now) if end < until else 0.0
        for tank in mine.tanks:
            head = tank.boundary.node.head
            level = head - to_come * (head - tank.earlier_head) - tank.elevation
            if not is_overtime:
                results[schedule, interval + 1, column] = level
            _widen(row, column + 1, level)
            column += 3
        if is_live:
            _record_rates(mine, row, column, end - since)
        if end < mark:
            break
        interval, since = interval + 1, end
        if is_live and end == until:
            break
    mine.interval = interval


@inlined
def _record_rates(mine: Model, row: Floats, column: int, seconds: float) -> None:
    for gauge in mine.gauges:
        _widen(row, column, gauge.head)
        column += 2
    for pump in mine.pumps:
        row[column] += pump.kw * (seconds * (1 / 3600))
        column += 1
    for meter in mine.meters:
        kw = 0.0
        for member in meter.members:
            kw += member.pump.kw
        if seconds > 0 and kw > row[column]:
            row[column] = kw
        column += 1
    for reservoir in mine.reservoirs:
        inflow = reservoir.boundary.inflow
        row[column] -= seconds * (inflow if inflow < 0 else 0.0)
        column += 1


@compiled
def record_totals(mine: Model, totals: Floats) -> None:
    """`totals` is [schedule, (reached, unbalanced, chatter, created)]."""
    created = 0.0
    for tank in mine.tanks:
        gained = tank.volume - tank.first_volume - tank.received
        created += gained if gained > 0 else 0.0
    schedule = int(mine.schedule)
    totals[schedule, 0], totals[schedule, 1], totals[schedule, 2] = mine.now, mine.unbalanced, mine.chatter
    totals[schedule, 3] = created / (mine.consumed if mine.consumed > 1 else 1.0)
