"""The public estimator, on readings from closed forms and in the manual's example."""

import math

import numpy as np
import pytest

from packemu import ChargeEstimator
from packemu.agents.controllers.view import DataSheet
from support import ROOT, cli_json

SLOPED = DataSheet(3600.0, [0, 1], [3.0, 4.0], [0, 0], 50.0, 0.02, [], 3.0, 4.0)
FLAT = DataSheet(3600.0, [0, 0.1, 0.9, 1], [2.8, 3.29, 3.3, 3.6], [0] * 4, 50.0, 0.02, [], 2.8, 3.6)


def follow(sheet, soc, currents, capacity=3600.0, resistance=0.02, offset=0.0):
    """The estimator and the true state of charge after each second."""
    estimator, noise = ChargeEstimator(sheet, 1.0), np.random.default_rng(1).normal(0, 0.001, len(currents))
    for tick, current in enumerate(currents):
        voltage = np.interp(soc, sheet.soc, sheet.voltage) - resistance * current + offset + noise[tick]
        estimator.update(tick, float(voltage), current)
        yield estimator, soc
        soc -= current / capacity


def test_it_learns_a_capacity_and_a_resistance_that_the_data_sheet_does_not_give():
    down, up = (([sign] * 50 + [0.0] * 50) * 50 for sign in (1.0, -1.0))
    *_, (estimator, soc) = follow(SLOPED, 0.95, down + up + down, capacity=3000, resistance=0.03)
    assert estimator.capacity == pytest.approx(3000, rel=0.01)
    assert abs(estimator.soc - soc) < 2 * estimator.own_soc_sd < 0.006
    assert not estimator.suspect


def test_a_plateau_never_makes_it_sure_but_a_knee_does():
    steps = follow(FLAT, 0.4, [0.0] * 5000 + [0.5] * 2500 + [0.0] * 100, offset=0.001)
    seen = [(estimator.soc - soc, estimator.own_soc_sd) for estimator, soc in steps]
    assert seen[4999][1] > 0.05
    assert abs(seen[-1][0]) < 0.002 > seen[-1][1]


@pytest.mark.parametrize("seed", range(3))
def test_the_truth_stays_in_its_range_on_a_cell_that_its_data_sheet_does_not_fit(seed):
    """The cell is 8 % small, its plateau is shifted and tilted, and it has a slow RC pair and hysteresis."""
    draw, estimator = np.random.default_rng(seed), ChargeEstimator(FLAT, 10.0)
    soc, slow, inside, sds = 0.98, 0.0, [], []
    currents = np.repeat(draw.uniform(-0.3, 1.0, 90), 10)
    for tick, current in enumerate(currents):
        rest = np.interp(soc, [0, 0.12, 0.92, 1], [2.8, 3.28, 3.32, 3.6]) - 0.01 * np.sign(current)
        slow += (0.015 * current - slow) / 100
        estimator.update(tick, float(rest - 0.028 * current - slow + draw.normal(0, 0.001)), float(current))
        inside.append(abs(estimator.soc - soc) < 3 * estimator.soc_sd)
        sds.append(estimator.soc_sd)
        soc = max(soc - current * 10 / 3300, 0.0)
    assert np.mean(inside) > 0.95
    assert np.median(sds) < 0.05


@pytest.mark.parametrize("reading", [0.0, -1.0, 5.0, math.nan])
def test_a_wrong_current_leaves_the_estimate_possible_and_the_next_knee_mends_it(reading):
    estimator = ChargeEstimator(FLAT, 10.0)
    for tick in range(900):
        soc = max(0.95 - tick / 360, 0.05)
        voltage = float(np.interp(soc, FLAT.soc, FLAT.voltage))
        estimator.update(tick, voltage, reading if 0 < tick < 324 else 0.0)
        assert 0 <= estimator.soc <= 1
        assert 900 <= estimator.capacity <= 7200
    assert estimator.soc == pytest.approx(0.05, abs=0.01)


def test_the_same_reading_never_makes_it_surer_than_a_curve_can_be_known():
    *_, (estimator, _) = follow(SLOPED, 0.5, [0.0] * 5000)
    assert 3 * estimator.soc_sd > 0.015  # 15 mV, on a curve of 1 V


def test_it_counts_charge_through_missing_readings():
    *_, (estimator, _) = follow(SLOPED, 0.5, [0.0] * 100)
    for tick in range(100, 460):
        estimator.update(tick, math.nan, 1.0)
    assert estimator.soc == pytest.approx(0.4, abs=0.002)


def test_the_example_narrows_a_pack():
    plugin = ("--plugin", ROOT / "docs/examples/bleed_by_charge.py", "--set", "controller.type=bleed-by-charge")
    summary = cli_json("run", "passive-charge", *plugin, "--set", "controller.period=10", "--broker", "memory")
    assert summary["final_soc_spread"] < summary["initial_soc_spread"]
    assert summary["final_soc_error"] < 0.01


def test_the_example_levels_wide_modules_too():
    plugin = ("--plugin", ROOT / "docs/examples/bleed_by_charge.py", "--set", "controller.type=bleed-by-charge")
    changes = ("--set", "controller.period=10", "--set", "circuit.cells_per_module=5")
    summary = cli_json("run", "passive-charge", *plugin, *changes, "--broker", "memory")
    assert summary["final_soc_spread"] < summary["initial_soc_spread"]
    assert summary["final_soc_error"] < 0.01
