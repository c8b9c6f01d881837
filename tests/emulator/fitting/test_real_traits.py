"""Invented logs with the traits of real cyclers' files must give the cell that made them."""

from pathlib import Path

import numpy as np
import pytest

import packemu
from cycler import KnownCell, drive, joined, read, slow, steady, write

KNOWN = KnownCell(pairs=((0.012, 20.0), (0.01, 200.0)))
WITH_HYSTERESIS = KnownCell(pairs=KNOWN.pairs, half_gap=0.012)


def ohms(cell):
    return [np.interp(0.5, table.soc, table.values[0, 0]) for table in cell.resistances]


def hysteresis(cell):
    return 2 * np.interp(0.5, cell.hysteresis_soc, cell.half_gap)


def test_a_chamber_that_moves_leaves_the_thermal_node_to_the_steady_parts():
    cold = read(KNOWN.log("cold.csv", steady(4, 900, rest=0), ambient=-10))
    warming = read(KNOWN.log("rest.csv", [(0, 3600, 60)], soc=0.5))[1:]
    warming[:, 3] += (cold[-1, 3] - 25) * np.exp(-warming[:, 0] / 450)
    warm = read(KNOWN.log("warm.csv", steady(4, 800, rest=2400), soc=0.5))
    fit = packemu.fit([KNOWN.log("slow.csv", slow()), write("moves.csv", joined(cold, warming, warm, pause=60))])
    assert (fit.cell.thermal.heat_capacity, fit.cell.thermal.resistance) == pytest.approx((50, 9), rel=0.1)
    assert fit.summary["logs"][1]["ambient_C"] == -10
    assert any("moves.csv: its ambient changes" in note for note in fit.notes)


def test_charges_whose_discharges_were_saved_elsewhere_are_bridged_though_the_counter_misses_them():
    charge = read(KNOWN.log("charge.csv", steady(-2, 3400), soc=0.02, counter=True))
    header = Path("charge.csv").read_text().partition("\n")[0]
    charges = joined(charge, charge, charge, pause=72000)
    charges[:, 4] *= charges[:, 1] != 0  # the counter starts again with each step
    np.savetxt("charges.csv", charges, "%.5f", ",", header=header, comments="")
    fit = packemu.fit([KNOWN.log("slow.csv", slow()), "charges.csv"])
    assert fit.cell.capacity / 3600 == pytest.approx(2, rel=1e-3)
    assert sum(ohms(fit.cell)) == pytest.approx(0.052, rel=0.15)
    assert not fit.cell.half_gap.any()
    assert "charges.csv: has 2 gap(s)" in fit.warnings[0]


def test_a_check_up_in_one_file_gives_hysteresis_and_resistances():
    charge = [(0, 120, 60), (-0.6, 7200, 120), (0, 7200, 300)]
    both_ways = [step for amperes in (0.2, -0.2) for step in [(amperes, 1, 1), (amperes, 36000, 120), (0, 7200, 300)]]
    fit = packemu.fit(WITH_HYSTERESIS.log("checkup.csv", charge + both_ways, soc=0.4))
    assert fit.scores[0].log.kind == "mixed test"
    assert hysteresis(fit.cell) == pytest.approx(0.024, rel=0.25)
    assert (ohms(fit.cell)[0], sum(ohms(fit.cell))) == pytest.approx((0.03, 0.052), rel=0.2)
    assert "slow" not in " ".join(fit.missing)


def test_steady_loads_alone_take_the_series_resistance_from_their_steps_and_ask_for_pulses():
    files = [KNOWN.log("slow.csv", slow())]
    files += [KNOWN.log(f"{amperes}.csv", steady(amperes, 6800 / amperes, rest=0)) for amperes in (1, 4)]
    fit = packemu.fit(files, check=KNOWN.log("drive.csv", drive(1, 600)))
    assert ohms(fit.cell)[0] == pytest.approx(0.03, rel=0.1)
    assert fit.scores[-1].voltage_error < 0.008
    assert "Add a pulse test or a drive cycle" in " ".join(fit.missing)
    lowest = min(score.log.voltage.min() for score in fit.scores)
    assert fit.cell.window == pytest.approx((lowest, 4.2), abs=0.011)


@pytest.mark.parametrize(("hours", "reading"), [(17.6, 1.0), (20, 0.9)], ids=["stops early", "has an offset"])
def test_a_slow_charge_is_scaled_only_if_it_counts_too_little_from_empty_to_full(hours, reading):
    rows = read(WITH_HYSTERESIS.log("slow.csv", [*slow(), (-0.1, 3600 * hours, 120), (0, 3600, 120)]))
    rows[rows[:, 1] < 0, 1] *= reading
    fit = packemu.fit([write("slow.csv", rows), WITH_HYSTERESIS.log("drive.csv", drive(2, 1200))])
    scales = [float(note.split("scaled by ")[1].split()[0]) for note in fit.notes if "scaled by" in note]
    assert scales == pytest.approx([] if reading == 1 else [1 / reading], abs=0.005)
    assert hysteresis(fit.cell) == pytest.approx(0.024, rel=0.15)


def test_a_time_called_duration_and_columns_named_only_by_their_units_are_read():
    rows = read(KNOWN.log("slow.csv", slow()))[:, [0, 2, 1]] * (1, 1000, -1000)
    np.savetxt("slow.csv", rows, "%.0f", ",", header="Duration (sec),mV,mA", comments="")
    assert packemu.fit("slow.csv").cell.capacity / 3600 == pytest.approx(2, rel=1e-3)
