"""Cells that are driven past their window and past their curve."""

import numpy as np
import pytest
from straight_line import CURRENT, summary_of

from packemu.results.verdict import verdict_of
from support import commanded, emulate

WELDED = [{"type": "contactor-welded"}]


def test_a_frozen_sensor_lets_its_cell_be_overcharged_until_another_trips():
    table = {
        "duration": "3 h",
        "cells": {"count": 8, "model": "lfp", "capacity": "100 Ah", "soc": [0.5, 0.5, 0.56] + [0.5] * 5},
        "circuit": {"type": "passive"},
        "controller": {"type": "none", "period": 1},
        "load": {"current": -30},
        "events": [{"type": "sensor-stuck", "at": "10 min", "cell": 3}],
    }
    assert emulate(table).summary["harm"] == []
    summary = emulate(table | {"protection": {}}).summary
    assert summary["harm"] == [{"kind": "overcharge", "cell": 3, "time_s": pytest.approx(0.44 * 12000 + 5, abs=1)}]
    assert (summary["outcome"], summary["tripped_before_harm"]) == ("harmed", False)
    assert summary["load_cut_s"] == pytest.approx(6000, abs=1.1)
    assert summary["beyond_curve"] == pytest.approx(0.06, abs=1e-4)
    assert "extrapolated" in dict(verdict_of(summary).answers)["Voltage"]


@pytest.mark.parametrize("protection", [{}, None], ids=["readings", "ideal"])
@pytest.mark.parametrize(
    ("current", "kind", "cell", "at_end", "key", "extreme"),
    [(-CURRENT, "overcharge", 5, 400, "highest", 4.25), (CURRENT, "overdischarge", 1, 500, "lowest", 2.75)],
)
def test_behind_a_welded_contactor_a_cell_follows_its_last_slope_until_the_run_ends(
    protection, current, kind, cell, at_end, key, extreme
):
    summary = summary_of(protection, current=current, tick=7, events=WELDED, duration=2000)
    assert summary["harm"][0] == {"kind": kind, "cell": cell, "time_s": pytest.approx(at_end + 50 + 1)}
    assert summary[f"{key}_voltage_V"] == pytest.approx(extreme)
    assert summary["complete"] and 0 <= summary["simulated_time_s"] - (at_end + 250) < 7
    assert summary["load_cuts"] == [] and abs(summary["ledger_J"]["residual"]) < 1e-3
    assert "the run ended at" in verdict_of(summary).headline
    assert any("welded, so it stayed closed" in warning for warning in summary["warnings"]) == (protection == {})


@pytest.mark.parametrize("protection", [{}, None], ids=["readings", "ideal"])
def test_a_contactor_that_is_no_longer_welded_opens_and_one_that_is_open_cannot_weld(protection):
    late = summary_of(protection, events=[WELDED[0] | {"until": 420}], duration=500)
    assert (late["load_cut_s"], late["highest_voltage_V"], late["harm"]) == (420, pytest.approx(4.02), [])
    after = summary_of(protection, events=[WELDED[0] | {"at": 420}], duration=500)
    assert after["highest_voltage_V"] == pytest.approx(4.0, abs=2e-4)


def test_a_curve_that_ends_flat_gets_a_warning_and_still_shows_harm():
    flat = {"ocv": {"soc": [0, 0.9, 1], "voltage": [3, 4, 4]}}
    summary = summary_of({}, cells=flat, tick=1, duration=2000)
    assert summary["harm"] == [{"kind": "overcharge", "cell": 5, "time_s": pytest.approx(650)}]
    assert "does not rise at its full end" in summary["warnings"][0]


def test_a_balancer_can_overcharge_a_cell_although_protection_has_tripped():
    tables = {"circuit": {"type": "shuttle", "rated_current": 10}, "controller": commanded({"from": 1, "to": 5})}
    summary = summary_of({}, [0.9] * 5, 0, **tables)
    assert (summary["harm"][0]["kind"], summary["tripped_before_harm"]) == ("overcharge", True)
    assert summary_of(None, [0.9] * 5, 0, **tables)["harm"] == []


@pytest.mark.parametrize("current", [-3, 3])
@pytest.mark.parametrize("circuit", ["passive", "shuttle", "cell-to-stack", "modular-bridge", "next-to-next"])
def test_the_ledger_closes_far_past_the_ends_of_a_steep_curve(circuit, current):
    cells = {"count": 4, "model": "lfp", "capacity": "1 Ah", "resistance": 0.02, "soc": [0.4, 0.5, 0.55, 0.6]}
    controller = {"period": 1, **({"type": "threshold"} if circuit in ("passive", "shuttle") else {"type": "charge"})}
    tables = {"cells": cells, "circuit": {"type": circuit}, "controller": controller, "load": {"current": current}}
    result = emulate(**tables, protection={}, events=WELDED, duration=1500)
    assert result.summary["beyond_curve"] == pytest.approx(0.25) and np.isfinite(result["voltage_V"]).all()
    assert not any("ledger" in warning for warning in result.summary["warnings"])
