"""What agents are told beyond voltages, and what they report back, on every wire."""

import math

import numpy as np
import pytest

import packemu
from packemu.core.fallbacks import NO_FALLBACK, VOLTAGE_SENSOR
from packemu.running.connecting import connect
from packemu.running.emulation import Emulation
from packemu.running.transport import Transport
from support import uneven

WIRES = ["memory", "frames", "topics"]


def reporter(**attributes):
    class Reporter(packemu.Controller):
        """Reports its readings as its estimates, so that the plant can see what it saw."""

        name, steps_without_reading = "reporter", True

        def step(self, view):
            self.estimated_soc = np.array([view.voltage[0] + view.current, view.temperature[1]])
            self.suspect_sensors = {self.module.sensors[1]} if math.isnan(view.voltage[1]) else ()
            self.suspect_current_sensor = np.isnan(view.voltage[1])
            self.fallback_reason = "voltage-sensor" if self.suspect_sensors else None
            vars(self).update(attributes)
            return "P1", {0: "a", 2: "a", 3: "bb"}.get(view.tick)

    packemu.register_controller(Reporter)
    return packemu.load({"cells": uneven(4), "controller": {"type": "reporter"}})


@pytest.mark.parametrize("wire", WIRES)
async def test_readings_reach_a_plugin_and_its_reports_come_back(mosquitto, wire):
    transport = Transport("memory") if wire == "memory" else Transport(mosquitto.url, wire)
    run = Emulation(reporter(), transport)
    readings, replies, messages = run.plant.readings, run.replies, []
    async with connect(transport, run.scenario, run.plant, run.network) as agents:
        readings.voltage[:], readings.temperature[:] = [3, 3.5, 4, math.nan], [20, 21, 22, 23]
        readings.current[0] = -0.5
        for tick in range(4):
            await agents.ask(tick, None)
            messages.append((replies.message_bytes[1], replies.message_changed[1]))
        assert replies.estimated_soc.tolist() == [[2.5, 21], [3.5, 23]]
        assert replies.suspect.tolist() == [[False, False], [False, True]]
        assert replies.status.tolist() == [[0, NO_FALLBACK], [1, VOLTAGE_SENSOR]]
        assert messages == [(2, True), (0, False), (2, False), (3, True)]
        run.network.delivery.crashed[1] = True
        await agents.ask(4, None)
        assert np.isnan(replies.estimated_soc).tolist() == [[False, False], [True, True]]
        assert not replies.suspect.any()
        assert not replies.status.any()


@pytest.mark.parametrize(
    ("attributes", "said"),
    [
        ({"estimated_soc": [0.5]}, "for each of the module's 2 cell"),
        ({"estimated_soc": [0.5, math.inf]}, "a finite number or NaN"),
        ({"estimated_soc": 0.5}, "must be a list of numbers"),
        ({"suspect_sensors": [9]}, "suspect_sensors names 9"),
        ({"suspect_current_sensor": "yes"}, "must be True or False"),
        ({"fallback_reason": "tired"}, "fallback is 'tired', but its reasons are .flat-curve"),
    ],
)
def test_an_unfit_report_ends_the_run_and_is_named(attributes, said):
    with pytest.raises(packemu.RunError, match=f"module 1 failed at 0 s.*{said}"):
        packemu.run(reporter(**attributes), broker="memory")
