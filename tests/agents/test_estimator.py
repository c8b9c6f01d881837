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
    *_, (estimator, soc) = follow(SLOPED, 0.95, ([1.0] * 50 + [0.0] * 50) * 50, capacity=3000, resistance=0.03)
    assert estimator.capacity == pytest.approx(3000, rel=0.01)
    assert abs(estimator.soc - soc) < 2 * estimator.soc_sd < 0.006
    assert not estimator.suspect


def test_a_plateau_never_makes_it_sure_but_a_knee_does():
    steps = follow(FLAT, 0.4, [0.0] * 5000 + [0.5] * 2500 + [0.0] * 100, offset=0.001)
    seen = [(estimator.soc - soc, estimator.soc_sd) for estimator, soc in steps]
    assert seen[4999][1] > 0.05
    assert abs(seen[-1][0]) < 0.002 > seen[-1][1]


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
