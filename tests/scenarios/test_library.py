"""Bundled scenarios run, and show what their descriptions say."""

import json
import re

import numpy as np
import pytest

import packemu
from packemu.scenarios import bundled
from support import ROOT, cli, emulate


@pytest.mark.parametrize("name", bundled.scenarios())
def test_it_starts_with_a_ledger_that_closes(name):
    summary = emulate(name, {"duration": 10 * packemu.load(name).controller.period}).summary
    assert summary["complete"]
    assert not any("ledger" in warning for warning in summary["warnings"])


def test_the_published_rule_balances_14_small_cells_and_the_conventional_method_does_not():
    assert emulate("tavakoli-14-cells").summary["time_to_balance_s"] < 0.02
    assert emulate("tavakoli-14-cells-conventional").summary["final_spread_V"] > 0.25


def test_balancing_puts_off_the_weak_cell_s_cut():
    balanced, alone = (
        emulate("weak-cell-drive", {"duration": 1300, **more})
        for more in ({}, {"controller": {"type": "none", "period": 0.25}})
    )
    assert "cell 41" in alone.summary["load_cuts"][0]["reason"]
    assert balanced.summary["load_cut_s"] > alone.summary["load_cut_s"]


def test_lfp_looks_balanced_and_a_small_offset_undoes_the_rule():
    misled, exact = emulate("lfp-plateau").summary, emulate("lfp-plateau", {"sensors.offset": 0}).summary
    assert misled["time_to_balance_s"] == 0
    assert np.ptp(misled["final_soc"]) > 0.19 > 0.15 > np.ptp(exact["final_soc"])


def test_a_stuck_sensor_drains_its_two_cells():
    voltage = np.array(emulate("stuck-sensor").summary["final_voltage_V"])
    assert np.flatnonzero(voltage < np.median(voltage) - 0.5).tolist() == [4, 5]


def test_a_dead_bridge_stalls_the_pack():
    result = emulate("dead-bridge")
    assert result.summary["time_to_balance_s"] is None
    assert set(result["command"][500:].ravel()) == {"P2", "off"}


def test_the_demo_balances_with_an_mqtt_client_for_each_agent():
    command = re.search(r"\$\(BIN\)/packemu (.*)", (ROOT / "Makefile").read_text())[1]
    outcome = cli(*command.split(), "--json")
    summary = json.loads(outcome.stdout)
    assert "Each agent is its own MQTT client" in outcome.stderr
    assert (summary["outcome"], summary["warnings"]) == ("balanced", [])
    assert summary["initial_soc_spread"] > 0.05 > 0.01 > summary["final_soc_spread"]


def test_the_real_packs_start_with_no_warning_but_on_ageing():
    for name, duration in (("home-storage", "2 day"), ("car-pack", "1 h"), ("warm-end", "10 day")):
        warnings = emulate(name, {"duration": duration}).summary["warnings"]
        assert [warning for warning in warnings if "extrapolated" not in warning] == []


@pytest.mark.parametrize(("name", "modules"), [("car-8x12", 8), ("home-shuttle", 1)])
def test_the_packs_of_wide_modules_gain_over_no_balancer_with_no_warning(name, modules):
    summary = packemu.run(name, broker="memory", baseline=True).summary
    assert (summary["module_count"], summary["outcome"], summary["warnings"]) == (modules, "balanced", [])
    assert summary["gain_over_no_balancer"] > 0.02


def test_the_warm_end_ages_faster_with_either_bundled_cell():
    for cell in ("panasonic-18650pf", "a123-26650"):
        changes = {"cells.from": cell, "duration": "30 day", "ageing.rate": 1, "cells.capacity_factor": 1}
        summary = emulate("warm-end", changes).summary
        assert (
            summary["final_capacity_Ah"][-1]
            < summary["final_capacity_Ah"][0]
            < summary["initial_possible_capacity_Ah"] * 1.02
        )
        assert (summary["cycle_count"], summary["load_cuts"]) == (30, [])
