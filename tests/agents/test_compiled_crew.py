"""The compiled form of each built-in rule against the same rule as plain Python."""

import numpy as np
import pytest

import packemu
from packemu.agents.controllers import CONTROLLERS
from support import emulate, numbers, uneven

PAIRS = {
    "threshold": "passive",
    "neighbor-average": "modular-bridge",
    "synchronous": "modular-bridge",
    "forced": "next-to-next",
    "natural": "next-to-next",
}
FAULTS = [
    {"type": "agent-crash", "at": 2, "until": 3, "module": 2},
    {"type": "partition", "at": 4, "until": 5.5, "modules": [1, 2]},
    {"type": "sensor-dropout", "at": 6, "until": 7.5, "cell": 5},
]


def in_python(name):
    """The name of a subclass that changes nothing. Like any plugin, it is never compiled."""
    kind = CONTROLLERS[name]
    own = {"name": f"plain-{name}"} | {
        key: getattr(kind, key) for key in ("steps_without_reading", "max_message_bytes")
    }
    return packemu.register_controller(type("Plain", (kind,), own)).name


def assert_same_in_python(scenario):
    compiled = emulate(scenario)
    plain = emulate(scenario, {"controller.type": in_python(scenario["controller"]["type"])})
    assert numbers(compiled.summary) == numbers(plain.summary) | {"controller_type": scenario["controller"]["type"]}
    for column in compiled.columns:
        np.testing.assert_array_equal(compiled[column], plain[column], column)
    return compiled


@pytest.mark.parametrize("when_stale", ["ignore", "hold", "off"])
@pytest.mark.parametrize("name", PAIRS)
def test_both_forms_give_the_same_numbers_through_faults(name, when_stale):
    result = assert_same_in_python(
        {
            "duration": 9,
            "cells": uneven(),
            "circuit": {"type": PAIRS[name]},
            "controller": {"type": name, "when_stale": when_stale, "stale_after": 0.6},
            "sensors": {"noise": "2 mV"},
            "network": {"delay": 0.3, "jitter": 0.2, "loss": 0.2},
            "events": FAULTS,
        }
    )
    assert result.summary["energy_lost_J"] > 0


@pytest.mark.parametrize("ticks", [1, 5])
@pytest.mark.parametrize("name", ["threshold", "neighbor-average"])
def test_a_reading_changes_no_other_command_before_the_network_has_carried_it(name, ticks):
    def commands(offset):
        return emulate(
            duration=3,
            cells={"count": 4, "capacitance": "1 MF", "voltage": [3.7, 3.7, 3.705, 3.705]},
            circuit={"type": PAIRS[name]},
            controller={"type": name},
            network={"delay": 0.1 * ticks},
            events=[{"type": "sensor-offset", "at": 1, "cell": 3 - (name == "threshold"), "offset": offset}],
        )["command"][:, 0]

    assert np.flatnonzero(commands(0) != commands(-0.2))[0] == 10 + ticks


@pytest.mark.parametrize("coordination", ["distributed", "central"])
@pytest.mark.parametrize("circuit", ["passive", "next-to-next", "modular-bridge"])
@pytest.mark.parametrize("when_stale", ["ignore", "hold", "off"])
def test_both_forms_of_charge_give_the_same_numbers_and_the_same_traffic(circuit, coordination, when_stale):
    cells = {"count": 6, "model": "nmc", "capacity": "1 Ah", "soc": {"min": 0.4, "max": 0.6}, "hysteresis": "5 mV"}
    faults = [{**event, "at": 100 * event["at"], "until": 100 * event["until"]} for event in FAULTS]
    traffic = {"send_on_change": "3 mV", "heartbeat": 20, "when_stale": when_stale, "stale_after": 50}
    result = assert_same_in_python(
        {
            "duration": 900,
            "cells": cells | {"rc": [{"resistance": "10 mOhm", "time_constant": 30}]},
            "circuit": {"type": circuit},
            "controller": {"type": "charge", "period": 5, "coordination": coordination, **traffic},
            "sensors": {"noise": "1 mV", "current": {"noise": "5 mA"}},
            "network": {"delay": 5, "jitter": 5, "loss": 0.1, "bitrate": "2 kbit/s"},
            "load": {"repeat": True, "steps": [{"current": 0.5, "duration": 130}, {"rest": 200}]},
            "events": [*faults, {"type": "sensor-offset", "at": 310, "until": 380, "cell": 2, "offset": 0.3}],
        }
    )
    assert result.summary["energy_lost_J"] > 0


@pytest.mark.parametrize("circuit", ["passive", "next-to-next"])
def test_both_forms_of_charge_blame_the_current_sensor_and_trust_it_again_at_the_same_ticks(circuit):
    cells = {"count": 4, "model": "nmc", "capacity": "20 Ah", "soc": {"min": 0.4, "max": 0.6}, "resistance": "3 mOhm"}
    result = assert_same_in_python(
        {
            "duration": "3 h",
            "cells": cells,
            "circuit": {"type": circuit},
            "controller": {"type": "charge", "period": 10},
            "sensors": {"noise": "1 mV"},
            "network": {"delay": 20, "loss": 0.1},
            "load": {"repeat": True, "steps": [{"current": sign * 10, "duration": 200} for sign in (1, -1)]},
            "events": [{"type": "current-sensor", "at": 900, "until": 1100, "stuck": True}],
        }
    )
    fallback = result.summary["fallbacks"][0]
    assert fallback["reason"] == "current-sensor"
    assert 1000 <= fallback["first_s"] < 1100
    assert fallback["duration_s"] == pytest.approx(2 * 3600, abs=200)


WIDE = {
    "passive": {"max_bleeding": 2, "adjacent_bleeding": False},
    "shuttle": {"rated_current": 0.2},
    "cell-to-stack": {"rated_current": 0.2, "stack": "pack"},
}


@pytest.mark.parametrize("circuit", WIDE)
@pytest.mark.parametrize(
    "controller",
    [{"type": "threshold", "stop_below": 3}, {"type": "charge"}, {"type": "charge", "coordination": "central"}],
)
def test_both_forms_give_the_same_numbers_on_wide_modules_with_a_short_last_one(circuit, controller):
    faults = [{**event, "at": 100 * event["at"], "until": 100 * event["until"]} for event in FAULTS]
    result = assert_same_in_python(
        {
            "duration": 900,
            "cells": {"count": 9, "model": "nmc", "capacity": "1 Ah", "soc": {"min": 0.4, "max": 0.6}},
            "circuit": {"type": circuit, "cells_per_module": 4, "idle_current": "1 mA", **WIDE[circuit]},
            "controller": {"period": 5, **controller},
            "sensors": {"noise": "1 mV"},
            "network": {"delay": 5, "loss": 0.1, "bitrate": "2 kbit/s"},
            "events": faults,
        }
    )
    assert result.summary["active_until_s"] > 800
