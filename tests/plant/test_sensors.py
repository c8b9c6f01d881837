"""What the agents get to read."""

import numpy as np
import pytest

import packemu
from support import emulate

VOLTAGE = [3.5, 3.6, 3.7, 3.8, 3.9, 4.0]


def readings(duration=1, load=None, resistance=0.0, **sensors):
    cells = {"count": 6, "voltage": VOLTAGE, "resistance": resistance}
    return emulate(cells=cells, controller={"type": "none"}, sensors=sensors, load=load, duration=duration)


@pytest.mark.parametrize(
    ("span", "count", "expected"),
    [(1, 6, VOLTAGE), (2, 3, [3.55, 3.55, 3.75, 3.75, 3.95, 3.95]), (4, 2, [3.65] * 4 + [3.95] * 2)],
)
def test_cells_under_one_sensor_share_its_reading(span, count, expected):
    result = readings(cells_per_sensor=span)
    assert result["reading_V"][0] == pytest.approx(expected)
    assert result.summary["sensor_count"] == count


def test_errors_apply_to_the_sensor_s_whole_voltage():
    errors = {"cells_per_sensor": 2, "gain_error": "1 %", "offset": [0.02, 0.002, 0]}
    assert 2 * readings(**errors)["reading_V"][0, ::2] == pytest.approx([7.191, 7.577, 7.979])
    assert 2 * readings(**errors, resolution=0.01)["reading_V"][0, ::2] == pytest.approx([7.19, 7.58, 7.98])


def test_noise_is_gaussian_independent_and_leaves_the_metrics_alone():
    result = readings(400, noise="2 mV")
    error = (result["reading_V"] - VOLTAGE) / 0.002
    assert (error.mean(), error.std()) == pytest.approx((0, 1), abs=0.02)
    assert (np.abs(error) > 2).mean() == pytest.approx(0.0455, abs=0.005)
    assert np.abs(np.corrcoef(np.hstack([error[1:], error[:-1]]).T) - np.eye(12)).max() < 0.06
    assert result["spread_V"] == pytest.approx(0.5)


def test_readings_are_terminal_voltages_and_may_be_late():
    result = readings(2, {"current": 1}, 0.05, delay="300 ms")
    assert np.isnan(result["reading_V"][:3]).all()
    assert result["reading_V"][3:] == pytest.approx(result["terminal_voltage_V"][:-3])
    assert result["terminal_voltage_V"][1:] == pytest.approx(result["voltage_V"][1:] - 0.05)


def bleeding(lead_resistance):
    cells = {"count": 3, "voltage": [3.6, 3.63, 3.6]}
    return emulate(cells=cells, circuit={"type": "passive"}, sensors={"lead_resistance": lead_resistance}, duration=2)


def test_a_shared_lead_lowers_the_bled_cell_s_reading_and_raises_its_neighbours():
    result = bleeding(0.02)
    drop = 0.02 * result["balancing_current_A"][5, 1]
    assert drop > 0
    assert result["reading_V"][5] - result["voltage_V"][5] == pytest.approx([drop, -2 * drop, drop])


def test_lead_resistance_makes_a_balancer_chatter():
    assert bleeding(0.0)["command_changes"].sum() == 1
    assert bleeding(0.2)["command_changes"].sum() > 8


def test_any_count_of_sensors_is_spread_evenly_and_spans_may_leave_cells_out():
    assert readings(count=4)["reading_V"][0] == pytest.approx([3.5, 3.65, 3.65, 3.8, 3.95, 3.95])
    result = readings(spans=["1-3", 5])
    assert result["reading_V"][0] == pytest.approx([3.6, 3.6, 3.6, np.nan, 3.9, np.nan], nan_ok=True)
    assert result.summary["sensor_count"] == 2


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"sensors.spans": ["1-3", "3-4"]}, "sensors.spans[2]: must start after cell 3"),
        ({"sensors.spans": ["5-7"]}, "reaches cell 7, but the pack has 6"),
        ({"sensors.count": 7}, "Use 6 or fewer"),
        ({"sensors.spans": ["1-2"], "events": [{"type": "sensor-stuck", "cell": 4}]}, "is under no sensor"),
        ({"sensors.count": 2, "events": [{"type": "lead-offset", "lead": 2, "offset": 1}]}, "no sensor starts or ends"),
    ],
)
def test_sensors_that_do_not_fit_the_pack_are_refused(change, said):
    with pytest.raises(packemu.ScenarioError) as refusal:
        packemu.load({"cells": {"count": 6}}, change)
    assert said in str(refusal.value)


def test_a_bad_lead_moves_its_two_sensors_oppositely():
    events = [{"type": "lead-offset", "lead": 3, "offset": 0.3, "at": 0.1, "until": 0.2}]
    tables = {"controller": {"type": "none"}, "sensors": {"spans": ["1-3", "4", "5-6"]}, "events": events}
    read = emulate(cells={"count": 6, "voltage": VOLTAGE}, duration=0.3, **tables)["reading_V"]
    assert read[1] - read[0] == pytest.approx([0.1, 0.1, 0.1, -0.3, 0, 0])
    assert read[2] == pytest.approx(read[0])


def test_pausing_the_balancer_for_the_sample_keeps_level_neighbours_from_bleeding():
    def bled(pause):
        cells = {"count": 5, "model": "nmc", "soc": [0.5, 0.5, 0.6, 0.5, 0.5], "resistance": 0.02}
        sensors = {"lead_resistance": 0.1, "pause_balancing": pause}
        result = emulate(cells=cells, circuit={"type": "passive"}, sensors=sensors, duration=20)
        return result["balancing_current_A"].any(axis=0).tolist(), result

    assert bled(False)[0][1:4] == [True] * 3
    cells, result = bled(True)
    assert cells == [False, False, True, False, False]
    assert result["reading_V"] == pytest.approx(result["voltage_V"])


@packemu.register_controller
class Logger(packemu.Controller):
    name, seen = "logs-sensors", []

    def step(self, view):
        self.seen.append((view.current, *view.temperature))
        return "off"


def logged(duration, sensors, events=()):
    Logger.seen.clear()
    tables = {"circuit": {"type": "passive"}, "thermal": {"ambient": ["20 degC", "30 degC"]}, "load": {"current": 0.01}}
    controller = {"type": "logs-sensors", "period": 1}
    emulate(
        cells={"count": 2}, controller=controller, sensors=sensors, events=list(events), duration=duration, **tables
    )
    return np.array(Logger.seen).reshape(duration, 2, 2)


def test_every_agent_reads_the_one_shunt_and_its_own_cell_s_temperature():
    sensors = {"current": {"noise": "2 mA", "offset": "10 mA", "gain_error": "50 %"}, "temperature": {"noise": "0.2 K"}}
    seen = logged(2000, sensors)[1:]
    assert (seen[:, 0, 0] == seen[:, 1, 0]).all()
    assert (seen[:, 0, 0].mean(), seen[:, 0, 0].std()) == pytest.approx((0.025, 0.002), abs=2e-4)
    assert (*seen[:, :, 1].mean(axis=0), *seen[:, :, 1].std(axis=0)) == pytest.approx((20, 30, 0.2, 0.2), abs=0.02)


def test_the_current_and_temperature_sensors_can_fail():
    events = [
        {"type": "current-sensor", "at": 1, "until": 2, "offset": "1 A"},
        {"type": "current-sensor", "at": 2, "until": 3, "dropout": True},
        {"type": "temperature-sensor", "at": 2, "cell": 2, "stuck_at": "60 degC"},
    ]
    seen = logged(4, {}, events)
    assert seen[1:, 0, 0] == pytest.approx([1.01, np.nan, 0.01], nan_ok=True)
    assert seen[:, 1, 1] == pytest.approx([30, 30, 60, 60])


@pytest.mark.parametrize(
    ("circuit", "controller", "sensors", "said"),
    [
        ("multi-winding", "central", {"spans": ["1-3"]}, "leaves cells of module 1 without a sensor"),
        ("next-to-next", "charge", {"count": 2}, "worse than with no balancer"),
        ("passive", "charge", {"lead_resistance": 0.1}, "Set sensors.pause_balancing"),
    ],
)
def test_sensing_that_defeats_its_controller_gets_a_warning(circuit, controller, sensors, said):
    tables = {"circuit": {"type": circuit}, "controller": {"type": controller}, "sensors": sensors}
    (warning,) = packemu.load({"cells": {"count": 4, "model": "nmc"}, **tables}).warnings
    assert said in warning
