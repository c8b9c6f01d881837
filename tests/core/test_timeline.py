"""The timeline, and that events cost work in proportion to their count."""

import pytest

from packemu.core.timeline import LastingEvent, Timeline
from packemu.plant.events.sensors import SensorOffset
from support import emulate


def test_events_come_in_order_and_can_be_added_while_it_runs():
    late, early, added = (
        LastingEvent(type="x", at=at, until=until) for at, until in ((0.25, 1), (0.21, 0.5), (0.4, None))
    )
    timeline = Timeline([late, early], 0.1)
    assert timeline.take(timeline.next_change) == (3, [early, late], [])
    timeline.add(added)
    assert [timeline.take(timeline.next_change) for _ in range(3)] == [
        (4, [added], []),
        (5, [], [early]),
        (10, [], [late]),
    ]
    assert (timeline.next_change, timeline.events) == (float("inf"), [late, early, added])


def test_events_in_force_are_not_applied_again_when_others_start_or_end(monkeypatch):
    applied, apply = [], SensorOffset.apply_conditions
    monkeypatch.setattr(SensorOffset, "apply_conditions", lambda *given: (applied.append(1), apply(*given)))
    events = [{"type": "sensor-offset", "sensor": 1, "offset": 0.001, "at": k} for k in range(200)]
    events += [{"type": "sensor-offset", "sensor": 2, "offset": 1, "at": k, "until": 199 - k} for k in range(99)]
    result = emulate(cells={"count": 4}, controller={"type": "none", "period": 1}, events=events, duration=200)
    assert len(applied) == len(events)
    assert result["reading_V"][-1] == pytest.approx([3.9, 3.7, 3.7, 3.7])
