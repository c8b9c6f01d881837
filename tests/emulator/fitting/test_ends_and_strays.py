"""The rows at a log's ends, and single bad rows, must leave the numbers that plain counting gives."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest

import packemu
from cycler import KnownCell, flat, joined, read, sloping, steady, write
from packemu.fitting.measurement import prepare
from packemu.scenarios.tables.logs import read_log

START = 3
"""The first row under load, in a log of `steady`."""
MIDDLE = 90


@cache
def made(ocv=sloping, amperes=2, rest=0, near_empty=0.0):
    known = KnownCell(ocv=ocv, pairs=((0.02, 30.0),), near_empty=near_empty)
    steps = steady(amperes, 7120 / amperes, 40 / amperes, rest=0) + [(0, 2, 1), (0, rest, 60)] * bool(rest)
    return read(known.log("made.csv", steps, thermometer=False))


def prepared(rows):
    path = Path(write("log.csv", rows))
    return prepare(path, read_log(path), 298.15, None)


def assert_is_mended(faulty, sound):
    found, expected = prepared(faulty), prepared(sound)
    assert found.voltage.tolist() == expected.voltage.tolist()
    assert (found.span, found.edge_resistance) == pytest.approx((expected.span, expected.edge_resistance))
    assert any("left out" in note for note in found.notes)
    assert not any("left out" in note for note in expected.notes)


def with_tail(rows, *tail):
    """Add rows of seconds after the end, current and voltage."""
    return np.vstack([rows, np.add(tail, (rows[-1, 0], 0, 0))])


def series(fit):
    table = fit.cell.resistances[0]
    return np.interp(0.5, table.soc, table.values[0, 0])


@pytest.mark.parametrize("seconds", [0.1, 0.5])
@pytest.mark.parametrize(("ocv", "share"), [(sloping, 0.33), (sloping, 0.5), (sloping, 0.7), (flat, 0.33), (flat, 0.5)])
def test_a_row_whose_voltage_is_part_of_the_way_is_left_out(ocv, seconds, share):
    rows = made(ocv)
    early = rows[START - 1] + (seconds, 1, share) * (rows[START] - rows[START - 1])
    assert_is_mended(np.insert(rows, START, early, axis=0), rows)


@pytest.mark.parametrize("pair", [(0.015, 1.0), (0.02, 0.08)])
def test_early_rows_of_a_cell_with_a_fast_pair_stay(pair):
    spacing = 1 if pair[1] > 0.1 else 0.1
    steps = [(0, 60, 30), (2, 0.1, 0.1), (2, 3 * spacing, spacing), (2, 600, 20)]
    rows = read(KnownCell(pairs=(pair,)).log("made.csv", steps, thermometer=False))
    assert len(prepared(rows).time) == len(rows)


@pytest.mark.parametrize("ocv", [sloping, flat])
@pytest.mark.parametrize(
    "tail", [[(0.002, 0)], [(1, 0)], [(10, 0)], [(0.01, -0.01)], [(0.01, 0.03)], [(1, 0.03)], [(1, 0), (2, 0)]], ids=str
)
def test_last_rows_whose_voltage_has_not_recovered_are_left_out(ocv, tail):
    rows = made(ocv)
    assert_is_mended(with_tail(rows, *((seconds, 0, rows[-1, 2] + rise) for seconds, rise in tail)), rows)


def test_a_last_row_that_has_recovered_stays():
    rows = made()
    assert len(prepared(with_tail(rows, (1, 0, rows[-1, 2] + 0.062))).time) == len(rows) + 1


def test_a_stop_row_that_has_half_recovered_is_left_out_before_a_slow_rest():
    rows = made()
    rest = [(60 * minute, 0, rows[-1, 2] + 0.1) for minute in range(1, 9)]
    assert_is_mended(with_tail(rows, (0.01, 0, rows[-1, 2] + 0.02), *rest), with_tail(rows, *rest))


@pytest.mark.parametrize("ocv", [sloping, flat])
@pytest.mark.parametrize(
    "tail",
    [
        [(1, 0, 0.5)],
        [(1, 0, 2.3)],
        [(60, 0, 1.5)],
        [(1, 2, 1.5)],
        [(20, 2, 0.8)],
        [(1, 0, 5.0)],
        [(0.1, 0, 0.6), (1, 0, 0)],
        [(60 * minute, 0, 0.8) for minute in range(1, 60)],
    ],
    ids=lambda tail: f"{len(tail)} from {tail[0]}",
)
def test_a_tail_that_leaps_away_is_left_out(ocv, tail):
    assert_is_mended(with_tail(made(ocv), *tail), made(ocv))


@pytest.mark.parametrize("ocv", [sloping, flat])
@pytest.mark.parametrize(("column", "value"), [(2, 1.2), (2, 2.9), (2, 4.1), (2, 6.5535), (1, 9.99), (1, 0)])
def test_one_bad_row_in_a_steady_load_is_left_out(ocv, column, value):
    rows = made(ocv).copy()
    rows[MIDDLE, column] = value
    assert_is_mended(rows, np.delete(rows, MIDDLE, 0))


@pytest.mark.parametrize("row", [0, 183], ids=["first", "stop"])
def test_a_low_row_at_the_start_or_before_the_rest_is_left_out(row):
    rows = made(rest=600)
    assert_is_mended(np.insert(rows, row, (rows[row, 0] - 0.5, 0, 0.8), axis=0), rows)


@pytest.mark.parametrize("every", [1, 2, 5, 10])
@pytest.mark.parametrize("rest", [[], [(60, 0, 2.6), (120, 0, 2.7)]], ids=["stops", "rests"])
def test_the_steep_end_of_a_flat_curve_stays_in_coarse_rows(every, rest):
    rows = made(flat)
    rows = np.vstack([rows[:START], rows[START:][::-every][::-1]])
    rows[-1, 2] = 2.0
    found = prepared(with_tail(rows, *rest) if rest else rows)
    assert (len(found.time), found.voltage.min()) == (len(rows) + len(rest), 2.0)


def test_a_last_pulse_after_a_discharge_that_was_saved_elsewhere_stays():
    known = KnownCell()
    steps = [(0, 600, 5), (0.5, 10, 5), (0, 600, 5), (2, 3400, 20), (0, 1200, 20), (0, 60, 5), (0.5, 10, 5), (0, 60, 5)]
    rows = read(known.log("made.csv", steps, hidden=(3, 4)))
    assert len(read_log(Path("made.csv")).time) == len(rows)


def test_a_low_stop_row_does_not_set_the_lowest_voltage():
    fit = packemu.fit(write("log.csv", with_tail(made(), (1, 2, 1.5))))
    assert fit.cell.window == pytest.approx((made()[-1, 2], 4.2), abs=0.011)


def test_two_logs_that_begin_under_load_give_the_series_resistance_and_the_rest_voltage():
    fit = packemu.fit([write(f"{amperes}.csv", made(amperes=amperes)[START:]) for amperes in (2, 4)])
    assert series(fit) == pytest.approx(0.03, rel=0.05)
    assert fit.cell.window[1] == pytest.approx(4.2, abs=0.011)
    assert "V is only an estimate" in " ".join(fit.missing)


def test_a_log_that_begins_late_in_its_load_does_not_raise_the_highest_voltage():
    fit = packemu.fit([write("2.csv", made()[START:]), write("4.csv", made(amperes=4)[START + 4 :])])
    assert fit.cell.window[1] == pytest.approx(made()[START, 2], abs=0.011)
    assert "the true one is higher" in " ".join(fit.missing)


def test_a_step_near_empty_does_not_raise_the_highest_voltage_and_is_named():
    rows = made(rest=600, near_empty=2.0)[START:]
    fit = packemu.fit(write("log.csv", rows))
    assert fit.cell.window[1] == pytest.approx(rows[0, 2], abs=0.011)
    assert "log.csv begins under load" in " ".join(fit.missing)
    assert "The only steps of current are near empty" in " ".join(fit.missing)


def test_a_log_that_begins_at_rest_has_no_doubt_on_its_limits():
    assert "begins under load" not in " ".join(packemu.fit(write("log.csv", made())).missing)


def test_a_short_pause_under_load_is_warned_of_with_the_charge_that_it_may_add():
    rows = made(amperes=0.1)
    (warning,) = prepared(joined(rows[:MIDDLE], rows[MIDDLE:], pause=2000)).warnings
    assert "has no rows for 2000 s under load" in warning
    assert "the capacity may be wrong by 0.056 Ah" in warning
