"""A logger's clock: midnight, summer time, gaps and rows out of order."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from logger_files import advice, drawn, log, stamp, table

from table_files import profile

STATED = {"positive": "discharges"}


@pytest.mark.parametrize("every", [60, 600, 3600])
@pytest.mark.parametrize(
    ("zone", "start", "form"),
    [
        ("Europe/Berlin", "2025-03-29 22:00", "%d.%m.%Y %H:%M"),
        ("Europe/London", "2024-10-26 22:00", "%Y-%m-%d %H:%M:%S"),
        ("America/Chicago", "2026-03-08 06:00", "%m/%d/%Y %I:%M:%S %p"),
        ("America/New_York", "2025-11-02 04:00", "%m/%d/%Y %H:%M"),
        ("Australia/Sydney", "2025-04-05 13:00", "%d/%m/%Y,%H:%M:%S"),
        ("America/Santiago", "2025-09-07 01:00", "%Y-%m-%dT%H:%M:%S"),
    ],
)
def test_six_hours_last_six_hours_when_the_clocks_change(zone, start, form, every):
    begun = datetime.fromisoformat(start).replace(tzinfo=UTC)
    moments = [(begun + timedelta(seconds=since)).astimezone(ZoneInfo(zone)) for since in range(0, 21_601, every)]
    header = "Date,Time,Current [A]" if "," in form else "Time,Current [A]"
    rows = [(moment.strftime(form), 10) for moment in moments]
    for ordered in (rows, rows[::-1]):
        charge, warnings = drawn(table(header, ordered), **STATED)
        assert charge == 60
        assert "summer time" in warnings


@pytest.mark.parametrize(("day", "zone"), [("2025-03-30", "Z"), ("2025-06-11", "")])
def test_a_missing_hour_is_summer_time_only_in_local_stamps_of_such_a_night(day, zone):
    rows = [(f"{day} 0{hour}:00:00{zone}", 10) for hour in (0, 1, 3, 4, 5)]
    assert drawn(table("Time,Current [A]", rows), **STATED) == (50, "")


@pytest.mark.parametrize(("header", "per_second"), [("Seconds", 1), ("Time [ms]", 1000), ("ms_today", 1000)])
def test_a_count_since_midnight_passes_it(header, per_second):
    rows = [((82_800 + 600 * row) % 86_400 * per_second, 1) for row in range(301)]
    charge, warnings = drawn(table(f"{header},Current [A]", rows), **STATED)
    assert charge == 50
    assert "midnight" in warnings


@pytest.mark.parametrize("write", [stamp, lambda seconds: 1_750_000_000 + seconds])
@pytest.mark.parametrize(("every", "pause"), [(60, 36_000), (10, 900), (600, 7200)])
def test_nothing_flows_while_the_logger_is_off(write, every, pause):
    hour = range(0, 3601, every)
    rows = [(write(start + since), 10) for start in (0, 3600 + pause) for since in hour]
    charge, warnings = drawn(table("Time,Current [A]", rows), **STATED)
    assert charge == 20
    assert "no load is taken to flow in a gap" in warnings
    charge, warnings = drawn(table("Time,Current [A]", rows), between_rows="ramp", **STATED)
    assert charge == 20 + pause / 360
    assert "gap" not in warnings


def test_a_value_that_holds_through_a_loggers_gap_is_noted():
    rows = [(stamp(start + since), 10) for start in (0, 36_000) for since in range(0, 3601, 60)]
    assert "goes on through a gap of 9 h" in drawn(table("Time,Current [A]", rows), between_rows="step")[1]


def test_a_count_of_days_is_never_taken_for_seconds():
    content = table("timestamp,Current [A]", [(round(45809 + row / 288, 8), 10) for row in range(13)])
    assert drawn(content, **advice(content))[0] == pytest.approx(10, rel=1e-5)


def test_a_few_missed_rows_are_bridged():
    rows = [(stamp(second), 6) for second in range(601) if not 100 < second < 160]
    charge, warnings = drawn(table("Time,Current [A]", rows), **STATED)
    assert charge == 1
    assert "goes on through a gap of 60 s" in warnings


@pytest.mark.parametrize(("header", "per_hour"), [("SOC [%]", -10), ("Ah", 10)])
@pytest.mark.parametrize("went_on", [True, False])
def test_another_column_shows_whether_the_load_went_on(header, per_hour, went_on):
    hours = [minute / 60 for minute in range(0, 301, 3) if not 60 < minute < 240]
    rows = [(stamp(3600 * h), 10, round(90 + per_hour * (h if went_on or h < 2 else h - 3), 3)) for h in hours]
    assert drawn(table(f"Time,Current [A],{header}", rows))[0] == (50 if went_on else 20)


SOUND = {
    "a sparse plan": ([(0, 0), (1, 6), (2, 6), (3600, 6), (3601, 0), *((3602 + n, 0) for n in range(9))], 6),
    "a long step between two cycles": (
        [*((n, 0) for n in range(30)), (30, 6), (3629, 6), *((3630 + n, 0) for n in range(30))], 6,
    ),
    "a last long step": ([*((n, 6) for n in range(30)), (3600, 6)], 6),
}  # fmt: skip


@pytest.mark.parametrize("plan", SOUND)
def test_a_plan_has_no_gaps(plan):
    rows, charge = SOUND[plan]
    assert drawn(table("Time [s],Current [A]", rows), **STATED) == (charge, "")


def test_a_long_rest_and_a_slower_pace_are_no_gaps():
    pulses = [(second, 0, 3.7) for second in range(100)]
    rest = [(3700, 0, 3.7), (7300, 0, 3.7)]
    slow = [(7300 + 600 * row, 6, 3.6 - row / 100) for row in range(7)]
    assert drawn(table("Time [s],Current [A],Voltage [V]", pulses + rest + slow), **STATED) == (6, "")


def test_uneven_stamps_that_may_hold_are_noted():
    rows = [(stamp(seconds), amps) for seconds, amps in ((0, 0), (7200, 10), (7260, 11), (9000, 0))]
    assert "until-next" in drawn(table("Time,Current [A]", rows), **STATED)[1]


def rearranged(order):
    header, *rows = log(range(61)).splitlines()
    return "\n".join([header, *(rows[at] if isinstance(at, int) else at for at in order)])


@pytest.mark.parametrize(
    ("order", "note"),
    [
        ([0, 2, 1, *range(3, 61)], "sorted"),
        ([*range(30, 61), *range(30)], "sorted"),
        ([*range(40), *range(20, 61)], "repeat earlier ones"),
        ([*range(20), "1970-01-01 00:00:00,7", *range(20, 61)], "out of order left out"),
        ([*range(20), "2035-01-01 00:00:00,7", *range(20, 61)], "out of order left out"),
        (["1970-01-01 00:00:00,7", *range(61)], "years before"),
        ([*range(20), ",7", "2025-06-0x 08:19:30,7", *range(20, 61)], "cannot be read"),
    ],
)
def test_faulty_stamps_do_not_change_the_charge(order, note):
    charge, warnings = drawn(rearranged(order), **STATED)
    assert charge == 30
    assert note in warnings


def paused(every, before, pause, after):
    """The times of a log with so many intervals before a pause and after it."""
    resumed = every * before + pause
    return [*range(0, every * before + 1, every), *range(resumed, resumed + every * after + 1, every)]


SOFT_START_AND_STOP = [
    *((10 * row, min(row, 10)) for row in range(13)),
    *((3720 + 10 * row, min(12 - row, 10)) for row in range(13)),
]
CHARGE_BETWEEN_DRIVES = [
    *((10 * row, 5 + row % 2) for row in range(30)),
    *((300, -10), (3900, -10), (7000, -1)),
    *((7010 + 10 * row, 5 + row % 2) for row in range(30)),
]


@pytest.mark.parametrize("rows", [SOFT_START_AND_STOP, CHARGE_BETWEEN_DRIVES])
def test_a_written_profile_keeps_its_load(rows):
    content = table("Time [s],Current [A]", rows)
    assert profile(content, **STATED) == {"time": [row[0] for row in rows], "current": [row[1] for row in rows]}
    assert drawn(content, between_rows="ramp", **STATED)[1] == ""


@pytest.mark.parametrize(
    ("write", "times"),
    [
        (str, paused(600, 6, 7200, 6)),
        (stamp, paused(1200, 3, 36_000, 3)),
        (stamp, paused(900, 8, 3600, 8)),
        (stamp, [*range(0, 1200, 60), *range(1200, 600_000, 86_400)]),
    ],
)
def test_what_may_be_a_gap_is_bridged_with_a_warning(write, times):
    charge, warnings = drawn(table("Time,Current [A]", [(write(time), 36) for time in times]), **STATED)
    assert charge == times[-1] / 100
    assert "add a row of no load at each end of a gap" in warnings


@pytest.mark.parametrize(
    ("every", "before", "pause", "after"), [(60, 60, 36_000, 60), (10, 360, 900, 360), (60, 60, 36_000, 3)]
)
def test_a_pause_in_a_steady_load_is_a_gap_even_with_no_date_stamps(every, before, pause, after):
    rows = [(time, 36) for time in paused(every, before, pause, after)]
    charge, warnings = drawn(table("Time,Current [A]", rows), **STATED)
    assert charge == pytest.approx(every * (before + after) / 100)
    assert "no load is taken to flow" in warnings


def test_rows_of_no_load_end_the_warning_of_a_gap():
    rows = [(time, 10) for time in paused(60, 60, 36_000, 60)]
    rows[61:61] = [(3600, 0), (39_600, 0)]
    assert drawn(table("Time [s],Current [A]", rows), **STATED) == (20, "")


def test_two_equal_gaps_in_turn_are_no_slower_pace():
    times = sorted([*paused(60, 60, 72_000, 60), 39_600])
    assert drawn(table("Time,Current [A]", [(stamp(time), 10) for time in times]), **STATED)[0] == 20


@pytest.mark.parametrize(("fall_in_gap", "charge", "warning"), [(0, 20, "no load is taken"), (0.02, 120, "goes on")])
def test_a_cyclers_voltage_shows_a_pause_though_its_step_time_runs_on(fall_in_gap, charge, warning):
    times = paused(60, 60, 36_000, 60)
    rows = [(time, time, -10, round(4.1 - 0.003 * row - fall_in_gap * (row > 60), 3)) for row, time in enumerate(times)]
    found, warnings = drawn(table("Test_Time(s),Step_Time(s),Current(A),Voltage(V)", rows), positive="charges")
    assert found == charge
    assert warning in warnings
