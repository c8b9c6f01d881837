"""Logs that contradict each other or the fit give an error that names the log and the cause, and no cell file."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest

import packemu
from cycler import KnownCell, drive, flat, joined, read, sloping, slow, steady, write

DAY = 72000


@cache
def rows(test, share=1.0, ocv=sloping, series=0.03):
    """A test of a cell that has this share of 2 Ah."""
    steps = {
        "slow": [(0, 600, 300), (0.1 * share, 72000, 300), (0, 3600, 300)],
        "1C": steady(2 * share, 3560),
        "1C, no rest": steady(2 * share, 3560, rest=0),
        "charge": steady(-share, 7120),
        "half": steady(2 * share, 1800),
        "drive": [(amperes * share, *times) for amperes, *times in drive(1, 1200)],
    }[test]
    known = KnownCell(ocv=ocv, ampere_hours=2 * share, series=series / share, pairs=((0.02 / share, 30.0),))
    return read(known.log("made.csv", steps, soc=float(test != "charge"), thermometer=False))


def refusal(logs, **keys):
    with pytest.raises(packemu.ScenarioError) as caught:
        packemu.fit([write(name, each) for name, each in logs.items()], "cell.toml", **keys)
    assert not Path("cell.toml").exists()
    return str(caught.value)


@pytest.mark.parametrize("ocv", [sloping, flat])
@pytest.mark.parametrize("test", ["slow", "1C", "1C, no rest"])
@pytest.mark.parametrize("share", [0.75, 1.33])
def test_a_log_of_a_larger_or_smaller_cell_is_refused_in_either_order(ocv, test, share):
    logs = {"mine.csv": rows("slow", ocv=ocv), "other.csv": rows(test, share, ocv)}
    for ordered in (logs, dict(reversed(logs.items()))):
        message = refusal(ordered)
        assert all(words in message for words in ("other.csv", "Ah", "another cell"))


def test_a_drive_cycle_of_a_smaller_cell_is_refused():
    message = refusal({"slow.csv": rows("slow"), "other.csv": rows("drive", 0.6)})
    assert message.startswith("other.csv: does not follow the same curve as slow.csv")


def test_two_slow_discharges_must_count_about_the_same():
    message = refusal({"slow.csv": rows("slow"), "other.csv": rows("slow", 1.14)})
    assert message.startswith("other.csv: would make the capacity 2.28 Ah, but slow.csv counts only 2 Ah")


def test_a_log_with_three_times_the_resistance_is_refused():
    logs = {"slow.csv": rows("slow"), "drive.csv": rows("drive"), "loose.csv": rows("1C", series=0.09)}
    assert "its steps of current show" in refusal(logs)


@pytest.mark.parametrize("scale", [(1, 1000, 1), (1, 0.001, 1), (1 / 60, 1, 1)], ids=["mA", "kA", "min"])
def test_a_wrong_unit_is_named(scale):
    message = refusal({"slow.csv": rows("slow"), "fast.csv": rows("1C, no rest") * scale})
    assert message.startswith("fast.csv: ")
    assert "wrong unit" in message


@pytest.mark.parametrize("scale", [1000, 1 / 3600], ids=["ms", "h"])
def test_a_log_alone_in_a_wrong_unit_of_time_is_refused(scale):
    assert "--time-unit" in refusal({"slow.csv": rows("slow") * (scale, 1, 1)})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"start": {"slow.csv": "60 %"}}, "slow.csv: its --start would make the capacity 3.33 Ah"),
        ({"start": {"half.csv": "80 %"}}, "half.csv: --start puts it at 80 %"),
        ({"start": {"half.csv": "empty"}}, "Correct its --start"),
        ({"capacity": "3.5 Ah"}, "slow.csv: --capacity is 3.5 Ah, but the logs count 2 Ah"),
    ],
)
@pytest.mark.parametrize("ocv", [sloping, flat])
def test_a_wrong_start_or_capacity_is_refused(ocv, keys, message):
    assert message in refusal({"slow.csv": rows("slow", ocv=ocv), "half.csv": rows("half", ocv=ocv)}, **keys)


def test_a_capacity_that_rests_on_a_given_start_says_so():
    fit = packemu.fit(KnownCell().log("part.csv", [(0, 600, 300), (0.1, 43200, 300)], soc=0.6), start="60 %")
    assert fit.cell.capacity / 3600 == pytest.approx(2, rel=0.01)
    assert "The logs count only 1.2 Ah" in fit.missing[0]


@pytest.mark.parametrize("ocv", [sloping, flat])
def test_gaps_that_cannot_be_bridged_are_refused(ocv):
    whole, load = rows("1C", ocv=ocv), rows("1C, no rest", ocv=ocv)
    gaps = {
        "contradicts itself": [joined(load, load, load, pause=DAY), joined(whole, whole, pause=30)],
        "has no rows for": [
            joined(load[:90], load[90:], pause=2400),
            np.delete(rows("drive", ocv=ocv), np.s_[300:600], 0),
        ],
    }
    for cause, logs in gaps.items():
        for log in logs:
            message = refusal({"gaps.csv": log})
            assert message.startswith(f"gaps.csv: {cause}")
            assert "gap" in message.removeprefix("gaps.csv")


def test_a_gap_that_ends_on_a_plateau_is_refused():
    half = rows("half", ocv=flat)
    gaps = joined(half[:3], half[-10:], pause=DAY)
    gaps = joined(gaps, rows("1C", ocv=flat)[100:], pause=20)
    assert "too flat" in refusal({"slow.csv": rows("slow", ocv=flat), "gaps.csv": gaps})


def test_a_steady_load_goes_on_through_missing_rows_if_the_voltage_shows_it():
    fit = packemu.fit(write("slow.csv", np.delete(rows("slow"), np.s_[100:150], 0)))
    assert fit.cell.capacity / 3600 == pytest.approx(2, rel=1e-3)
    assert "slow.csv: has no rows for 4.25 h under load" in fit.warnings[0]


def test_a_load_does_not_go_on_until_a_late_row_at_rest():
    whole = rows("1C")
    fit = packemu.fit(write("late.csv", joined(whole[:-30], whole[-3:], pause=1700)))
    assert fit.cell.capacity / 3600 == pytest.approx(1.98, abs=0.005)


def test_a_wide_hysteresis_on_a_flat_curve_is_no_contradiction():
    known = KnownCell(ocv=flat, half_gap=0.05)
    steps = [(0, 10, 10), (0.1, 1, 1), *slow()[1:], (-0.1, 1, 1), *slow(-1)[1:]]
    cell = packemu.fit(known.log("slow.csv", steps)).cell
    drop = 0.1 * 0.065  # slow curves alone cannot tell this from hysteresis
    assert np.interp(0.5, cell.hysteresis_soc, cell.half_gap) == pytest.approx(0.05 + drop, abs=0.002)
