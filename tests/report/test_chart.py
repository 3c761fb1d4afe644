import xml.etree.ElementTree as ET

import matplotlib
import pytest

from wds_rm.common.clock import DAY, HOUR
from wds_rm.report.chart import THIRD, Timeline, chart


def test_labels_stay_text_and_the_users_settings_are_kept():
    label, before = '<g id="x">&$x^2$池', dict(matplotlib.rcParams)
    with chart(label) as drawn:
        drawn.axes.text(0.5, 0.5, label)
    svg = ET.fromstring(drawn.svg)
    assert svg.get("aria-label") == label
    assert label in svg.itertext()
    assert matplotlib.rcParams["svg.fonttype"] == before["svg.fonttype"]


@pytest.mark.parametrize(
    ("timeline", "ticks"),
    [
        (Timeline(DAY, 7 * HOUR), {5: "12:00", 11: "18:00", 17: "00:00", 23: "06:00"}),
        (Timeline(2 * DAY), {0: "day 1", 12: "12:00", 24: "day 2", 36: "12:00", 48: "day 3"}),
    ],
)
def test_time_axis_follows_the_clock(timeline, ticks):
    with chart("", width=THIRD) as drawn:
        timeline.label(drawn.axes)
    assert {label.get_position()[0] / HOUR: label.get_text() for label in drawn.axes.get_xticklabels()} == ticks
