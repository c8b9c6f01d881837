"""A fit of synthetic logs must give back the cell that made them, and no more than the logs show."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

import packemu
from cycler import KnownCell, drive, flat, pulses, slow
from packemu.core.units import to_si


def entry(fit, name):
    return next(log for log in fit.summary["logs"] if log["file"].endswith(name))


def curve_error(fit, known, low=0.05, high=0.95):
    curve, socs = fit.summary["cell"]["cells"]["ocv"], np.linspace(low, high, 50)
    return np.abs(np.interp(socs, curve["soc"], curve["voltage"]) - [known.ocv(soc) for soc in socs]).max()


def test_a_cell_with_constant_parameters_comes_back_without_tables():
    known = KnownCell()
    files = [
        known.log("a.csv", slow()),
        known.log("b.csv", slow(-1), soc=0),
        known.log("c.csv", pulses()),
        known.log("d.csv", drive(1, 900), soc=0.7, ambient=5),
    ]
    fit = packemu.fit(files, "cell.toml", check=known.log("e.csv", drive(2, 600), soc=0.5, ambient=15))
    written = tomllib.loads(Path("cell.toml").read_text("utf-8"))
    cells = written["cells"]
    assert [log["kind"] for log in fit.summary["logs"]] == [*["slow curve"] * 2, "pulse test", *["drive cycle"] * 2]
    assert [log["start_soc"] for log in fit.summary["logs"]] == pytest.approx([1, 0, 1, 0.7, 0.5], abs=0.003)
    assert to_si(cells["capacity"], "As") == pytest.approx(7200, rel=1e-3)
    assert to_si(cells["resistance"], "Ohm") == pytest.approx(0.03, rel=0.01)
    pairs = [(to_si(pair["resistance"], "Ohm"), to_si(pair["time_constant"], "s")) for pair in cells["rc"]]
    assert np.array(pairs) == pytest.approx(np.array(known.pairs), rel=0.03)
    assert "hysteresis" not in cells
    assert to_si(written["thermal"]["heat_capacity"], "J/K") == pytest.approx(50, rel=0.03)
    assert to_si(written["thermal"]["resistance"], "K/W") == pytest.approx(9, rel=0.03)
    assert curve_error(fit, known) < 0.002
    assert entry(fit, "e.csv")["rms_voltage_error_V"] < 0.001
    assert fit.missing == fit.warnings == []


def test_tables_predict_a_temperature_between_the_measured_ones():
    known = KnownCell(cold=0.03, near_empty=1.0, pairs=((0.02, 30.0),))
    files = [known.log("slow.csv", slow())]
    files += [known.log(f"{celsius}.csv", pulses(), ambient=celsius) for celsius in (0, 20, 35)]
    fit = packemu.fit(files, check=known.log("drive.csv", drive(3), ambient=10))
    table = fit.summary["cell"]["cells"]["resistance"]
    assert "current" not in table
    assert table["temperature"][0] == "0 degC"
    assert np.interp(0.3, table["soc"], table["values"][0]) == pytest.approx(0.03 * known.factor(0.3, 0), rel=0.04)
    assert entry(fit, "drive.csv")["rms_voltage_error_V"] < 0.004
    assert entry(fit, "drive.csv")["rms_temperature_error_K"] < 0.2


def test_hysteresis_comes_from_both_slow_curves_and_a_start_on_the_plateau_is_asked_for():
    known = KnownCell(ocv=flat, half_gap=0.02, pairs=((0.02, 30.0),))
    files = [known.log("down.csv", slow()), known.log("up.csv", slow(-1), soc=0)]
    files.append(known.log("drive.csv", drive(4, 900), soc=0.8))
    with pytest.raises(packemu.ScenarioError, match=r'drive.csv: .* --start "drive.csv=60%"'):
        packemu.fit(files)
    fit = packemu.fit(files, start={"drive.csv": "80 %"})
    cells = fit.summary["cell"]["cells"]
    assert np.interp(0.5, cells["hysteresis"]["soc"], cells["hysteresis"]["voltage"]) == pytest.approx(0.04, abs=0.002)
    assert cells["hysteresis_rate"] == pytest.approx(30, rel=0.15)
    assert curve_error(fit, known, 0.1, 0.9) < 0.003


@pytest.mark.parametrize("counter", [True, False])
def test_the_charge_in_gaps_comes_from_the_counter_or_else_from_the_rest_voltage(counter):
    known = KnownCell(pairs=((0.02, 30.0),))
    hidden = [7 * number + step for number in range(9) for step in (5, 6)]
    fit = packemu.fit([known.log("slow.csv", slow()), known.log("gaps.csv", pulses(), counter=counter, hidden=hidden)])
    assert entry(fit, "gaps.csv")["discharged_Ah"] == pytest.approx(1.8, abs=0.001 if counter else 0.02)
    assert entry(fit, "gaps.csv")["rms_voltage_error_V"] < (0.001 if counter else 0.003)
    assert any("no charge counter" in warning for warning in fit.warnings) != counter


def test_a_slow_curve_alone_gives_a_curve_and_says_what_is_missing():
    known = KnownCell()
    fit = packemu.fit(known.log("slow.csv", slow()))
    assert not {"resistance", "rc", "hysteresis"} & set(fit.summary["cell"]["cells"])
    assert "thermal" not in fit.summary["cell"]
    assert curve_error(fit, known) < 0.008  # the test current's drop is 6.5 mV
    assert all(word in " ".join(fit.missing) for word in ("No resistance", "Hysteresis", "thermal node"))


def test_a_drive_cycle_alone_gives_no_temperature_table_and_doubts_its_capacity():
    known = KnownCell(pairs=((0.02, 30.0),))
    fit = packemu.fit(known.log("drive.csv", drive(5), thermometer=False))
    assert to_si(fit.summary["cell"]["cells"]["resistance"], "Ohm") == pytest.approx(0.03, rel=0.02)
    assert all(word in " ".join(fit.missing) for word in ("capacity may be larger", "one ambient"))
    assert "25 °C is assumed" in fit.warnings[0]


def test_pulses_at_one_state_of_charge_need_the_capacity():
    known = KnownCell(pairs=((0.02, 30.0),))
    file = known.log("pulse.csv", [(0, 10, 1), (4, 30, 1), (0, 300, 2), (2, 30, 1), (0, 300, 2)], soc=0.5)
    with pytest.raises(packemu.ScenarioError, match="--capacity"):
        packemu.fit(file)
    fit = packemu.fit(file, capacity="2 Ah", start="50 %")
    cells = fit.summary["cell"]["cells"]
    assert (cells["ocv"]["soc"][0], cells["ocv"]["soc"][-1]) == pytest.approx((0.475, 0.5))
    assert to_si(cells["rc"][0]["resistance"], "Ohm") == pytest.approx(0.02, rel=0.05)


def test_a_check_outside_the_measured_range_is_warned_of():
    known = KnownCell(pairs=())
    files = [known.log("slow.csv", slow()), known.log("warm.csv", drive(6, 600))]
    fit = packemu.fit(files, check=known.log("cold.csv", drive(6, 600), ambient=0))
    (warning,) = fit.warnings
    assert "cold.csv: its temperature goes from 0.0" in warning
