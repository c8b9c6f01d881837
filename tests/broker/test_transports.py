"""The same numbers on every transport, and what an outsider sees on a real broker."""

import asyncio
import random
import re
import time
from collections import defaultdict

import numpy as np
import pytest

import packemu
from brokers import OPEN, Bystander, Mosquitto, Relay
from packemu.running.transport import Transport
from packemu.scenarios.scenario import EVENTS
from support import cli, emulate, ended, numbers, saved, started, uneven

EVERYTHING = {
    "duration": 6,
    "cells": uneven(12, resistance=0.01),
    "controller": {"radius": 2},
    "sensors": {"noise": 0.002, "cells_per_sensor": 1, "delay": 0.1, "lead_resistance": 0.01},
    "network": {"delay": 0.2, "jitter": 0.15, "loss": 0.1, "burst_loss": 0.05},
    "load": {"current": 0.05},
    "events": [
        {"type": "imbalance", "at": 0.5, "cell": 3, "voltage": 0.1},
        {"type": "leak", "at": 1, "until": 3, "cell": 4, "resistance": 20},
        {"type": "capacity-fade", "at": 1, "cell": 5, "factor": 0.8},
        {"type": "resistance-rise", "at": 1, "cell": 6, "factor": 2},
        {"type": "sensor-stuck", "at": 1.5, "until": 2, "sensor": 1},
        {"type": "sensor-offset", "at": 2, "until": 3, "sensor": 7, "offset": 0.05},
        {"type": "sensor-dropout", "at": 2.5, "until": 3, "sensor": 9},
        {"type": "lead-offset", "at": 1, "until": 2, "lead": 4, "offset": 0.02},
        {"type": "open-wire", "at": 2, "until": 2.5, "lead": 10},
        {"type": "contactor-welded", "at": 5},
        {"type": "current-sensor", "at": 2, "until": 2.5, "dropout": True},
        {"type": "temperature-sensor", "at": 2, "until": 3, "cell": 2, "dropout": True},
        {"type": "module-dead", "at": 3, "until": 3.5, "module": 2},
        {"type": "module-stuck", "at": 3, "until": 4, "module": 3},
        {"type": "coupling-open", "at": 3.5, "until": 4, "module": 1},
        {"type": "agent-crash", "at": 3.5, "until": 4.5, "module": 6},
        {"type": "link", "at": 4, "until": 5, "from": 1, "to": 2, "delay": 0.7},
        {"type": "partition", "at": 4.5, "until": 5.5, "modules": [1, 2]},
        {"type": "load", "at": 5, "power": -3},
    ],
}
WITH_MESSAGES = {**EVERYTHING, "controller": {"type": "consensus", "smoothing": 0}}
WITH_ESTIMATES = {
    "duration": 6,
    "cells": {"count": 6, "model": "nmc", "capacity": "20 mAh", "soc": {"min": 0.4, "max": 0.6}, "resistance": 0.02},
    "circuit": {"type": "next-to-next"},
    "controller": {"type": "charge", "send_on_change": 0.002},
    "thermal": {"ambient": "10 degC", "heat_capacity": "1 J/K", "resistance": "10 K/W"},
    "sensors": {"noise": 0.001, "current": {"noise": 0.001}, "temperature": {"noise": "0.2 K"}},
    "network": {"delay": 0.1, "loss": 0.1},
    "load": {"current": 0.02},
    "events": [
        {"type": "cooling-failure", "at": 1},
        {"type": "internal-short", "at": 1, "until": 2, "cell": 1, "resistance": 200},
        {"type": "sensor-dropout", "at": 1, "until": 2, "sensor": 2},
        {"type": "agent-crash", "at": 2, "until": 3, "module": 4},
        {"type": "sensor-offset", "at": 4, "sensor": 6, "offset": 0.3},
    ],
}
SMALL = {"duration": 3, "cells": uneven(10), "controller": {"type": "consensus", "smoothing": 0}}


def test_the_scenarios_have_every_event():
    assert {event["type"] for event in EVERYTHING["events"] + WITH_ESTIMATES["events"]} == set(EVENTS)


@pytest.mark.parametrize(
    "scenario", [EVERYTHING, WITH_MESSAGES, WITH_ESTIMATES], ids=["readings", "messages", "estimates"]
)
@pytest.mark.parametrize("wire", ["frames", "topics"])
class TestSameAsInMemory:
    def check(self, scenario, **options):
        result, expected = packemu.run(scenario, **options), emulate(scenario)
        assert expected.summary["energy_lost_J"] > 0
        assert numbers(result.summary) == numbers(expected.summary)
        assert (result["voltage_V"] == expected["voltage_V"]).all()
        assert result.summary["messages_rejected"] == 0
        if scenario is WITH_ESTIMATES:
            assert result.summary["suspect_sensors"]
            assert np.isfinite(result["estimated_soc"]).any()
            assert np.array_equal(result["estimated_soc"], expected["estimated_soc"], equal_nan=True)

    def test_on_the_embedded_broker(self, scenario, wire):
        self.check(scenario, wire=wire)

    def test_on_mosquitto_with_three_workers(self, scenario, wire, mosquitto):
        self.check(scenario, wire=wire, broker=mosquitto.url, workers=3)


@pytest.mark.parametrize("wire", ["frames", "topics"])
@pytest.mark.parametrize("copies", [0, 2], ids=["lost", "doubled"])
@pytest.mark.needs("mosquitto")
def test_lost_and_doubled_mqtt_messages_change_nothing(tmp_path, wire, copies):
    draws = random.Random(1)
    with (
        Mosquitto(tmp_path / "broker", OPEN) as broker,
        Relay(broker.port, lambda: copies if draws.random() < 0.04 else 1) as relay,
    ):
        summary = packemu.run(SMALL, broker=relay.url, wire=wire).summary
    assert relay.published > 100
    assert numbers(summary) == numbers(emulate(SMALL).summary)


@pytest.mark.parametrize("agents_first", [True, False])
def test_services_started_in_any_order_give_the_same_numbers(mosquitto, agents_first):
    where = ("--broker", mosquitto.url, "--run-id", "bench-1")
    plant = ("plant", saved(WITH_MESSAGES), "--out", "run", *where)
    low, high = ("agents", "--modules", "1-4", *where), ("agents", "--modules", "5,6", "--wire", "topics", *where)
    order = [low, high, plant] if agents_first else [plant, low, high]
    with started(*order[0]) as first:
        while "Waiting" not in first.stderr.readline():
            assert first.poll() is None
        with started(*order[1]) as second, started(*order[2]) as third:
            assert [ended(process)[0] for process in (first, second, third)] == [0, 0, 0]
    assert numbers(packemu.read_result("run").summary) == numbers(emulate("scenario.json").summary)


async def test_two_runs_on_one_broker_do_not_disturb_each_other(mosquitto):
    runs = [packemu.run_async(SMALL, set={"seed": seed}, broker=mosquitto.url) for seed in (1, 2)]
    for seed, result in enumerate(await asyncio.gather(*runs), 1):
        # `run` is called inside a running loop here, as in a notebook.
        assert numbers(result.summary) == numbers(emulate(SMALL, {"seed": seed}).summary)
        assert result.summary["messages_rejected"] == 0


def test_an_outside_client_sees_a_topic_for_each_module(mosquitto):
    with Bystander(mosquitto.port) as outsider:
        result = packemu.run(SMALL, broker=mosquitto.url, wire="topics", run_id="watch")
    topics = {topic for topic, _ in outsider.heard if "/module/" in topic}
    assert topics == {f"packemu/v1/watch/module/{n}/{kind}" for n in range(1, 6) for kind in ("reading", "command")}
    read = {payload["tick"]: payload["voltage"] for payload in outsider.payloads("module/2/reading")}
    given = {payload["tick"]: payload["command"] for payload in outsider.payloads("module/2/command")}
    assert read[20] == result["reading_V"][20, 2:4].tolist()
    assert given[20] == result["command"][20, 1] != "off"


def subscriptions(log):
    """By client id, from Mosquitto's own log."""
    subscribed = defaultdict(set)
    for client, topic in re.findall(r"(packemu\w+) 0 packemu/v1/r/(\S+)", log.read_text()):
        subscribed[client].add(topic)
    return subscribed


@pytest.mark.needs("mosquitto")
@pytest.mark.parametrize("as_services", [False, True])
def test_by_default_each_of_32_agents_subscribes_to_its_own_and_its_neighbours_readings_alone(tmp_path, as_services):
    scenario = saved({"duration": 0.3, "cells": uneven(64)})
    with Mosquitto(tmp_path / "broker", OPEN + "log_type subscribe") as broker:
        where = ("--broker", broker.url, "--run-id", "r")
        if as_services:
            with started("agents", *where):
                outcome = cli("plant", scenario, *where)
        else:
            outcome = cli("run", scenario, *where)
    assert outcome.exit_code == 0
    assert "--wire topics" in outcome.stderr
    by_client = {client: topics for client, topics in subscriptions(broker.log).items() if "plant" not in client}
    host = min(by_client, key=len)
    assert by_client.pop(host) == {"setup", "end"}
    assert by_client == {
        f"{host}m{module}": {f"module/{(module - 1 + step) % 32 + 1}/reading" for step in (-1, 0, 1)}
        for module in range(1, 33)
    }


@pytest.mark.needs("mosquitto")
def test_by_default_a_pack_of_hundreds_uses_frames_and_says_so(tmp_path):
    with Mosquitto(tmp_path / "broker", OPEN + "log_type subscribe") as broker:
        outcome = cli("run", saved({"duration": 0.3, "cells": uneven(400)}), "--broker", broker.url, "--run-id", "r")
    assert "--wire frames" in outcome.stderr
    hosts = [topics for client, topics in subscriptions(broker.log).items() if "plant" not in client]
    assert hosts == [{"setup", "end", "frame/readings"}]


@pytest.mark.needs("mosquitto")
def test_400_agents_with_a_client_each_work_on_an_untuned_mosquitto(tmp_path):
    scenario = {"duration": 0.3, "cells": uneven(800)}
    with Mosquitto(tmp_path / "broker", "allow_anonymous true") as broker:
        summary = packemu.run(scenario, broker=broker.url, wire="topics").summary
    assert numbers(summary) == numbers(emulate(scenario).summary)


def test_a_slow_broker_gets_advice_once(mosquitto, caplog):
    def slowly():
        time.sleep(0.02)
        return 1

    with Relay(mosquitto.port, slowly) as relay, caplog.at_level("INFO", "packemu"):
        packemu.run({"duration": 2.5, "cells": uneven(2)}, broker=relay.url)
    assert caplog.text.count("set_tcp_nodelay true") == 1


FAULTY_RACK = {
    "duration": 400,
    "cells": {"count": 66, "model": "nmc", "capacity": "1 Ah", "soc": {"min": 0.4, "max": 0.6}, "resistance": 0.02},
    "circuit": {"type": "passive"},
    "sensors": {"noise": "1 mV"},
    "network": {"delay": 5, "jitter": 5, "loss": 0.1, "bitrate": "50 kbit/s"},
    "load": {"repeat": True, "steps": [{"current": 0.5, "duration": 60}, {"rest": 100}]},
    "events": [
        {"type": "agent-crash", "at": 100, "until": 150, "module": 33},
        {"type": "sensor-dropout", "at": 120, "until": 200, "cell": 34},
        {"type": "partition", "at": 200, "until": 300, "modules": [1, 2]},
        {"type": "sensor-offset", "at": 330, "cell": 40, "offset": 0.3},
    ],
}


@pytest.mark.parametrize(
    ("circuit", "controller"),
    [
        ("passive", {"type": "threshold", "send_on_change": "3 mV"}),
        ("passive", {"type": "charge", "coordination": "central"}),
        ("next-to-next", {"type": "charge", "when_stale": "off", "stale_after": 30}),
    ],
)
def test_workers_that_call_the_compiled_rules_give_the_same_numbers(circuit, controller):
    scenario = FAULTY_RACK | {"circuit": {"type": circuit}, "controller": controller | {"period": 5}}
    assert Transport("embedded", workers=2).compiles_agents(packemu.load(scenario))
    result, expected = packemu.run(scenario, broker="embedded", workers=2), emulate(scenario)
    assert expected.summary["energy_lost_J"] > 0
    assert bool(expected.summary["suspect_sensors"]) == (controller["type"] == "charge")
    assert numbers(result.summary) == numbers(expected.summary)
    for column in expected.columns:
        np.testing.assert_array_equal(result[column], expected[column], column)


LONG = {"duration": 10_000, "cells": {"count": 4, "model": "nmc", "capacity": "2 Ah", "soc": 0.5}}


def bleeding(cells, ticks):
    return {"duration": ticks / 10, "cells": LONG["cells"] | {"count": cells}, "circuit": {"type": "passive"}}


@pytest.mark.parametrize(
    ("scenario", "options", "chosen"),
    [
        (LONG, {}, "memory"),
        ({**LONG, "cells": uneven()}, {}, "memory"),
        (bleeding(4, 3000), {}, "embedded"),
        (bleeding(32, 3000), {}, "memory"),
        (bleeding(32, 3000), {"wire": "frames"}, "embedded"),
        (bleeding(416, 4320), {}, "memory"),
        (bleeding(416, 1000), {}, "embedded"),
        *[
            (LONG, {name: value}, "embedded")
            for name, value in {"broker": "embedded", "workers": 2, "external": "1", "run_id": "a"}.items()
        ],
        (LONG, {"wire": "topics"}, "embedded"),
        (LONG, {"realtime": 1.0}, "embedded"),
    ],
)
def test_only_a_run_that_mqtt_would_make_long_and_that_needs_no_broker_goes_to_memory(scenario, options, chosen):
    transport, loaded = Transport(**options), packemu.load(scenario)
    assert transport.choose_broker(loaded) == chosen
    assert ("--broker embedded" in transport.announcement(loaded)) == (chosen == "memory")


@pytest.mark.parametrize(("realtime", "wire"), [(None, "topics"), (1, "topics"), (10, "frames")])
def test_in_real_time_the_default_wire_is_one_that_keeps_the_pace(realtime, wire):
    assert Transport(realtime=realtime).choose_wire(packemu.load(bleeding(16, 10))) == wire


def test_a_run_that_goes_to_memory_says_so_in_one_line():
    outcome = cli("run", saved({"duration": 1e5, "stop": "balanced", "cells": uneven(capacitance=1)}))
    assert sum("in memory" in line for line in outcome.stderr.splitlines()) == 1
