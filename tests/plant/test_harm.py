"""Harm and the extremes of voltage, against closed forms on cells whose curve is a straight line."""

import numpy as np
import pytest

from support import emulate

STRAIGHT = {"model": "table", "ocv": {"soc": [0, 1], "voltage": [3.0, 4.0]}, "capacity": "1 Ah", "count": 3, "soc": 0.5}
TICKS = pytest.mark.parametrize("period", [7, 1000])
BLEED = 33.0
STUCK_ON = {"type": "module-stuck", "module": 2, "command": "on"}


def run(period, duration, cells=None, controller="none", **tables):
    balancer = {"circuit": {"type": "passive"}, "controller": {"type": controller, "period": period}}
    return emulate(cells=STRAIGHT | (cells or {}), duration=duration, **balancer | tables).summary


def harm(kind, cell, time, within=0.01):
    return {"kind": kind, "cell": cell, "time_s": pytest.approx(time, rel=2e-4, abs=within)}


def time_to_fall(resistance, start, end):
    """The cell is a capacitor of 3600 F."""
    return resistance * 3600 * np.log(start / end)


@TICKS
def test_a_stuck_switch_drains_its_cell_when_the_resistor_has_taken_all_of_its_charge(period):
    summary = run(period, 21_000, events=[STUCK_ON])
    assert summary["harm"] == [harm("drained", 2, time_to_fall(BLEED, 3.5, 3.0))]
    assert (summary["outcome"], summary["first_empty_cell"], summary["final_usable_share"]) == ("harmed", 2, 0.5)


@TICKS
def test_a_leak_drains_a_cell_at_its_window_and_overdischarges_it_50_mv_and_a_second_later(period):
    summary = run(period, 7000, {"min_voltage": 3.2}, events=[{"type": "leak", "cell": 3, "resistance": 10}])
    empty, too_low = time_to_fall(10, 3.5, 3.2), time_to_fall(10, 3.5, 3.15) + 1
    assert summary["harm"] == [harm("drained", 3, empty, within=4), harm("overdischarge", 3, too_low, within=4)]


@pytest.mark.parametrize(("seconds", "kinds"), [(0.9, []), (1.1, ["overdischarge"])])
def test_a_pulse_outside_the_window_harms_only_if_it_lasts_over_a_second(seconds, kinds):
    pulses = [{"type": "leak", "cell": 1, "resistance": 0.3, "at": at, "until": at + seconds} for at in (1, 3)]
    summary = run(0.1, 5, {"resistance": 0.1}, events=pulses)
    assert [one["kind"] for one in summary["harm"]] == kinds
    assert summary["lowest_voltage_V"] == pytest.approx(3.5 * 0.3 / 0.4, abs=0.005)


@pytest.mark.parametrize(("volts", "harmed"), [(0.14, []), (0.16, [harm("overcharge", 1, 15)])])
def test_overcharge_begins_50_mv_above_the_window(volts, harmed):
    events = [{"type": "imbalance", "cell": 1, "voltage": volts, "at": 14}]
    assert run(7, 70, {"max_voltage": 3.6}, events=events)["harm"] == harmed


@TICKS
@pytest.mark.parametrize(("limit", "celsius"), [({}, 62), ({"max_temperature": "45 degC"}, 47)])
def test_a_cell_overheats_2_k_above_its_limit(period, limit, celsius):
    ambient = {"time": [0, 5000], "temperature": ["20 degC", "70 degC"]}
    summary = run(period, 7000, thermal={"ambient": ambient, "ambient_offset": [-20, 0, -20], **limit})
    assert summary["harm"][0] == harm("overheat", 2, 100 * (celsius - 20))


@pytest.mark.parametrize(("period", "controller"), [(7, "none"), (1000, "none"), (7, "threshold"), (200, "threshold")])
@pytest.mark.parametrize("cells", [{}, {"min_voltage": 3.2, "self_discharge": "3 %/month"}, {"resistance": 0.05}])
def test_a_load_that_fills_and_empties_the_pack_does_no_harm(period, controller, cells):
    load = {"steps": [{"current": -1, "duration": 4000}, {"current": 1, "duration": 4000}, {"rest": 3000}], "repeat": 2}
    summary = run(period, 28_000, {"soc": [0.5, 0.55, 0.52], **cells}, controller, load=load)
    assert len(summary["load_cuts"]) == 4
    assert summary["harm"] == []


def test_a_leak_drains_its_cell_also_after_the_load_has_emptied_the_pack():
    leak = [{"type": "leak", "cell": 2, "resistance": 10, "at": 2100}]
    summary = run(7, 4200, {"soc": [0.5, 0.55, 0.5]}, load={"current": 1}, events=leak)
    assert summary["harm"] == [harm("drained", 2, 2100 + time_to_fall(10, 3.05, 3.0))]


def test_a_stuck_switch_drains_its_cell_also_after_the_load_has_nearly_emptied_the_pack():
    load = {"steps": [{"current": 1, "until_voltage": 3.008}]}
    summary = run(7, 4200, load=load, events=[STUCK_ON | {"at": 2100}])
    assert summary["harm"] == [harm("drained", 2, 2100 + time_to_fall(BLEED, 3.008, 3.0))]


def test_a_small_load_does_not_excuse_the_switch_that_took_most_of_the_charge():
    summary = run(60, 21_000, events=[STUCK_ON], load={"current": "10 mA"})
    assert [(one["kind"], one["cell"]) for one in summary["harm"]] == [("drained", 2)]


def test_the_extremes_of_voltage_are_found_inside_a_tick():
    steps = [{"current": -2, "duration": 90}, {"current": 3, "duration": 120}, {"current": -1, "duration": 180}]
    summary = run(1000, 1000, {"resistance": 0.01}, load={"steps": steps})
    assert summary["final_terminal_voltage_V"] == pytest.approx([3.5] * 3)
    assert summary["highest_voltage_V"] == pytest.approx(3.5 + 180 / 3600 + 0.02)
    assert summary["lowest_voltage_V"] == pytest.approx(3.5 - 180 / 3600 - 0.03)


def test_the_limiting_cells_go_by_charge_and_not_by_percent():
    summary = run(1, 1, {"capacity": ["1 Ah", "3 Ah", "1.1 Ah"], "soc": [0.5, 0.3, 0.6]})
    assert (summary["first_empty_cell"], summary["first_full_cell"]) == (1, 3)
    assert summary["final_usable_share"] == pytest.approx(0.5 + 0.44)


def test_capacitors_have_extremes_but_no_harm():
    leak = [{"type": "leak", "cell": 1, "resistance": 0.1}]
    summary = emulate(cells={"count": 2, "voltage": 3.7}, controller={"type": "none"}, duration=3, events=leak).summary
    assert (summary["harm"], summary["highest_voltage_V"]) == ([], 3.7)
    assert summary["lowest_voltage_V"] == pytest.approx(3.7 * np.exp(-2), rel=1e-3)
