"""A row that a cycler writes in a step's edge, or after it has stopped, must not move the fit."""

from functools import cache

import numpy as np
import pytest

import packemu
from cycler import KnownCell, flat, read, sloping, slow, steady, write

START = 3
"""The first row under load, in a log of `steady`."""


@cache
def sound_logs(ocv):
    known = KnownCell(ocv=ocv, pairs=((0.02, 30.0),))
    logs = slow(), steady(2, 3560)
    return [read(known.log("made.csv", steps, thermometer=False)) for steps in logs]


def fitted(slow_rows, fast_rows):
    fit = packemu.fit([write("slow.csv", slow_rows), write("fast.csv", fast_rows)])
    ohms = [np.interp(0.5, table.soc, table.values[0, 0]) for table in fit.cell.resistances]
    return fit, {"capacity": fit.cell.capacity / 3600, "series": ohms[0], "total": sum(ohms)}


@cache
def sound_fit(ocv):
    return fitted(*sound_logs(ocv))


def in_the_edge(*added):
    """Add rows of seconds, share of the current's step and share of the voltage's jump."""
    return lambda rows: np.insert(
        rows, START, [rows[START - 1] + np.multiply(row, rows[START] - rows[START - 1]) for row in added], axis=0
    )


FAULTS = {
    "current still rising": in_the_edge((0.002, 0.955, 0.3)),
    "current rising over two rows": in_the_edge((0.01, 0.3, 0), (0.03, 0.8, 0.3)),
    "current half way after half a second": in_the_edge((0.5, 0.5, 1)),
    "voltage not yet moved, at the same time": in_the_edge((0, 1, 0)),
    "voltage not yet moved, after half a second": in_the_edge((0.5, 1, 0)),
    "0 V at the stop": lambda rows: np.vstack([rows, [rows[-1, 0] + 1, 0, 0]]),
    "0 V under load": lambda rows: np.insert(rows, 50, [rows[49, 0] + 1, 2, 0], axis=0),
    "a first row left over from a charge": lambda rows: np.vstack([[-1, -2, rows[0, 2] + 0.08], rows]),
}


@pytest.mark.parametrize(
    ("ocv", "fault"),
    [*((sloping, fault) for fault in FAULTS), (flat, "current still rising"), (flat, "0 V at the stop")],
)
def test_a_faulty_row_is_left_out_and_changes_nothing(ocv, fault):
    slow_rows, fast_rows = sound_logs(ocv)
    fit, _ = fitted(slow_rows, FAULTS[fault](fast_rows))
    assert fit.summary["cell"] == sound_fit(ocv)[0].summary["cell"]
    assert any(note.startswith("fast.csv") and "left out" in note for note in fit.notes)


@pytest.mark.parametrize("ocv", [sloping, flat])
def test_the_sound_logs_give_the_cell(ocv):
    fit, found = sound_fit(ocv)
    assert found["capacity"] == pytest.approx(2, rel=1e-3)
    assert (found["series"], found["total"]) == pytest.approx((0.03, 0.05), rel=0.15)
    assert not any("left out" in note for note in fit.notes)


def test_a_voltage_that_jumps_a_row_before_the_current_is_left_out():
    slow_rows, fast_rows = sound_logs(sloping)
    fit, found = fitted(slow_rows, in_the_edge((0.5, 0, 0.97))(fast_rows))
    assert found == pytest.approx(sound_fit(sloping)[1], rel=0.05)
    assert any("1 row(s) in the edge" in note for note in fit.notes)


@pytest.mark.parametrize("ocv", [sloping, flat])
def test_a_first_row_with_the_current_but_not_yet_the_drop_is_at_rest(ocv):
    slow_rows, fast_rows = sound_logs(ocv)
    rows = fast_rows[START - 1 :].copy()
    rows[0, 1] = 2
    fit, found = fitted(slow_rows, rows)
    assert found == pytest.approx(sound_fit(ocv)[1], rel=0.03)
    assert fit.cell.window == pytest.approx(sound_fit(ocv)[0].cell.window, abs=0.011)


@pytest.mark.parametrize(("ocv", "kept"), [(sloping, ("capacity", "series", "total")), (flat, ("capacity",))])
def test_a_log_that_is_under_load_from_its_first_row_to_its_last_starts_full(ocv, kept):
    slow_rows, fast_rows = sound_logs(ocv)
    fit, found = fitted(slow_rows, fast_rows[fast_rows[:, 1] > 0])
    assert [score.start.soc for score in fit.scores] == [1, 1]
    assert found["capacity"] == pytest.approx(2, rel=1e-3)
    assert [found[name] for name in kept] == pytest.approx([sound_fit(ocv)[1][name] for name in kept], rel=0.1)
    assert "is a guess. Add a pulse test" in " ".join(fit.missing)


def test_a_first_row_whose_current_is_still_rising_is_left_out():
    slow_rows, fast_rows = sound_logs(flat)
    rising, _ = fitted(slow_rows, FAULTS["current still rising"](fast_rows)[START:])
    assert rising.summary["cell"] == fitted(slow_rows, fast_rows[START:])[0].summary["cell"]


def test_a_later_rest_does_not_place_a_log_that_begins_under_load_above_full():
    known = KnownCell(pairs=((0.02, 30.0),))
    rows = read(known.log("half.csv", steady(2, 1800, rest=600), thermometer=False))[START:]
    rows[rows[:, 1] == 0, 2] += 0.035  # a fuller cell would rest here
    fit = packemu.fit([known.log("slow.csv", slow()), write("half.csv", rows)])
    assert fit.cell.capacity / 3600 == pytest.approx(2, rel=1e-3)
