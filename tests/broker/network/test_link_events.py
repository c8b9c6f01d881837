"""Events on links: which value holds, what the defaults allow for, and what may be added during a run."""

import random

import pytest

import packemu
from packemu.broker.network.links import LinkChange
from packemu.core.errors import SettingError
from packemu.core.timeline import Change
from packemu.scenarios.networking import check_added_event
from support import emulate, numbers, uneven


@pytest.mark.parametrize("values", [{"delay": 3}, {"delay": 2, "jitter": 3}, {"jitter": 30}])
def test_a_delay_set_by_an_event_equals_the_same_delay_in_the_network(values):
    stated, by_event = (
        emulate(cells=uneven(14), duration=20, seed=1, **tables).summary
        for tables in ({"network": values}, {"events": [{"type": "link", **values}]})
    )
    assert stated["energy_lost_J"] > 1
    assert {**numbers(by_event), "events": None} == {**numbers(stated), "events": None}


def test_a_stated_stale_after_that_an_event_exceeds_gets_both_warnings(bench):
    run = bench(controller={"stale_after": 2}, events=[{"type": "link", "to": 3, "at": 40, "delay": 5}]).run()
    assert "shorter than events[1].delay" in run.scenario.warnings[0]
    assert "agent of module 3 heard nobody for 58 %" in run.warnings


@pytest.mark.parametrize(
    ("event", "says"),
    [
        ({"type": "link", "at": 10}, "modules 1-4 heard nobody for up to 70 %"),
        ({"type": "partition", "modules": [2], "at": 10, "until": 80}, "module 2 heard nobody for 50 %"),
        ({"type": "partition", "modules": [2], "at": 10, "until": 40}, None),
        ({"type": "partition", "modules": [1, 2]}, None),
        ({"type": "agent-crash", "module": 2}, None),
    ],
)
def test_hearing_nobody_for_much_of_a_run_gets_a_warning(bench, event, says):
    warnings = bench(events=[event]).run().warnings
    assert says in warnings if says else not warnings


@pytest.mark.parametrize("seed", range(8))
def test_overlapping_events_give_what_a_rescan_gives(bench, seed):
    """With no delay and a loss of 0 or 1, what is heard at a tick shows each link's condition then."""
    draws = random.Random(seed)

    def table():
        one = draws.randint(1, 4)
        ends = draws.choice([{}, {"from": one}, {"to": one}, {"from": one, "to": one % 4 + 1}])
        return {**ends, "both_ways": draws.random() < 0.3, "loss": draws.randint(0, 1)}

    def names(table, link):
        ways = [link, link[::-1]][: 1 + table["both_ways"]]
        return any(
            (table.get("from", sender), table.get("to", receiver)) == (sender, receiver) for sender, receiver in ways
        )

    links, starts = [table() for _ in range(3)], sorted(draws.choices(range(90), k=40))
    events = [{"type": "link", "at": at, "until": at + draws.randint(1, 30), **table()} for at in starts]
    for event in draws.sample(events, 4):
        del event["loss"]
    run = bench(links=links, events=events).run()
    for link in run.links:
        for tick, age in enumerate(run.ages(link)):
            tables = [t for t in links + events if t.get("at", 0) <= tick < t.get("until", 100) and names(t, link)]
            losses = [0, *(table.get("loss") for table in tables)]
            assert (age > 0) == (None in losses or losses[-1] == 1)


def link(**keys):
    return LinkChange.model_validate({"type": "link", **keys})


def test_an_added_event_is_taken_exactly_when_the_replay_would_start_the_same(bench):
    live = bench(delay=1, max_delay=6)
    for keys in ({"delay": 6}, {"delay": 4, "jitter": 2}, {"loss": 1}, {}, {"delay": 6.5}, {"jitter": 6}):
        replay = bench(delay=1, max_delay=6, events=[{"type": "link", **keys}])
        if (replay.stale_ticks, replay.network.depth) == (live.stale_ticks, live.network.depth) == (26, 8):
            check_added_event(live.scenario, link(**keys))
        else:
            with pytest.raises(SettingError, match=r"room for only 6 s.*network.max_delay"):
                check_added_event(live.scenario, link(**keys))
    with pytest.raises(SettingError, match="module 3 does not hear module 1"):
        check_added_event(live.scenario, link(**{"from": 1, "to": 3}))


def test_added_events_that_exceed_the_room_only_together_stop_the_run(bench):
    with pytest.raises(packemu.RunError, match=r"10 s.*network.max_delay"):
        bench(max_delay=6).network.apply(Change(0, [link(delay=5), link(jitter=5)], []))
