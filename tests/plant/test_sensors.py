"""What the agents get to read."""

import numpy as np
import pytest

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
