"""The consensus controller. Its targets, over ten seeds, are measured in benchmarks/controller.py."""

from typing import ClassVar

import numpy as np
import pytest

import packemu
from packemu.agents.controllers.consensus.controller import Consensus
from packemu.broker.protocol import pack
from support import emulate, uneven


def balance(count=14, duration=60, changes=None, **tables):
    """With 3 F cells, which balance five times as fast as the default ones."""
    scenario = {"cells": uneven(count, capacitance=3), "controller": {"type": "consensus"}, "duration": duration}
    return emulate({**scenario, **tables}, changes)


def assert_balances_and_stops(summary):
    assert summary["time_to_balance_s"] is not None
    assert summary["active_until_s"] < 0.8 * summary["simulated_time_s"]


@pytest.mark.parametrize("seed", [101, 102])
def test_it_beats_the_published_rule_and_then_rests(seed):
    scenario = {"cells": uneven(14), "sensors": {"cells_per_sensor": 1}, "seed": seed, "duration": 200}
    published, ours = (
        emulate(scenario, {"controller.type": name}).summary for name in ("neighbor-average", "consensus")
    )
    assert ours["time_to_balance_s"] <= published["time_to_balance_s"]
    assert ours["energy_lost_to_balance_J"] <= 0.65 * published["energy_lost_to_balance_J"]
    assert ours["energy_lost_J"] - ours["energy_lost_to_balance_J"] < 0.001 * ours["initial_energy_J"]
    assert_balances_and_stops(ours)


@pytest.mark.parametrize(
    ("count", "changes"),
    [
        (2, {}),
        (4, {}),
        (48, {}),
        (14, {"circuit.ring": False}),
        (14, {"controller.radius": 3}),
        (14, {"cells.resistance": 0.02, "load.current": 0.01}),
        (14, {"sensors.cells_per_sensor": 2}),
        (14, {"sensors.noise": 0.001, "network": {"delay": 0.2, "jitter": 0.2, "loss": 0.2, "burst_loss": 0.05}}),
    ],
    ids=str,
)
def test_it_balances_and_stops(count, changes):
    assert_balances_and_stops(balance(count, changes=changes).summary)


def test_it_leaves_a_balanced_pack_alone_despite_noise():
    summary = balance(changes={"cells.voltage": {"min": 3.7, "max": 3.715}, "sensors.noise": 0.002}).summary
    assert summary["energy_lost_J"] == 0


def test_it_wakes_on_a_new_imbalance():
    result = balance(duration=80, events=[{"type": "imbalance", "at": 40, "cell": 3, "voltage": 0.2}])
    assert set(result["command"][350:400].ravel()) == {"off"}
    assert result.summary["events"][0]["time_to_rebalance_s"] > 0
    assert_balances_and_stops(result.summary)


def test_each_part_of_a_partition_carries_on_and_they_meet_when_it_heals():
    result = emulate("partition-heals")
    split = result["voltage_V"][1990]
    assert np.ptp(split[:12]) < 0.02
    assert np.ptp(split[12:]) < 0.02
    assert np.ptp(split) > 0.1
    assert_balances_and_stops(result.summary)


@pytest.mark.parametrize("module", [1, 4], ids=["follower", "leader"])
def test_it_survives_a_crash(module):
    assert_balances_and_stops(balance(events=[{"type": "agent-crash", "at": 3, "until": 12, "module": module}]).summary)


STUCK = {"type": "sensor-stuck", "sensor": 3, "voltage": 4.0}


@pytest.mark.parametrize("load", [0, 0.002, -0.002])
@pytest.mark.parametrize("fault", [{"events": [STUCK]}, {"sensors": {"offset": [0.02, -0.02] * 7}}], ids=str)
def test_it_gives_up_on_bad_sensors_and_does_not_drain_the_pack(fault, load):
    summary = balance(duration=200, load={"current": load}, **fault).summary
    assert summary["active_until_s"] < 100
    assert summary["energy_lost_J"] < 0.15 * summary["initial_energy_J"]


def test_it_starts_again_when_a_stuck_sensor_recovers():
    assert_balances_and_stops(balance(duration=200, load={"current": 0.002}, events=[{**STUCK, "until": 100}]).summary)


def test_a_load_that_hides_its_progress_does_not_stop_it_for_good():
    cells = {"count": 4, "model": "nmc", "capacity": "200 mAh", "soc": [0.9, 0.8, 0.85, 0.9]}
    load = {"steps": [{"c_rate": 20, "duration": 60}, {"current": 0, "duration": 60}]}
    result = balance(duration=120, cells=cells, load=load)
    assert (result["command"][100:600] == "off").any()
    assert (result["command"][700:] != "off").all()


@pytest.mark.parametrize(
    "load",
    [
        {"c_rate": 2},
        {"c_rate": -2},
        {"steps": [{"c_rate": 20, "duration": 3}, {"c_rate": -9, "duration": 4}], "repeat": True},
    ],
    ids=["discharge", "charge", "pulses"],
)
def test_it_balances_nmc_cells_under_load(load):
    cells = {"count": 12, "model": "nmc", "capacity": "5 mAh", "soc": {"min": 0.55, "max": 0.8}, "resistance": 0.02}
    result = balance(duration=160, cells=cells, load=load)
    assert result["spread_V"][1000] < 0.02
    assert result.summary["time_to_balance_s"] is not None
    assert (result["command"][1200:] == "off").mean() > 0.8  # it wakes where the curve steepens


@packemu.register_controller
class Weighed(Consensus):
    name = "weighed"
    sizes: ClassVar = []

    def step(self, view):
        command, message = super().step(view)
        self.sizes.append(len(pack(message)))
        return command, message


@pytest.mark.parametrize("count", [8, 200])
def test_messages_are_small_whatever_the_pack(count):
    Weighed.sizes.clear()
    assert balance(count, 30, {"controller.type": "weighed"}).summary["energy_lost_J"] > 0
    assert max(Weighed.sizes) < 160
