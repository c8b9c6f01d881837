"""Times in their usual spellings, and what lies between two rows."""

import pytest

from table_files import inlined, profile, refusal


def times(*texts, header="Time", **keys):
    rows = "".join(f"{text}\t{at}\n" for at, text in enumerate(texts))
    found = profile(f"{header}\tcurrent\n{rows}", **keys)["time"]
    return [time - found[0] for time in found]


@pytest.mark.parametrize(
    ("first", "last"),
    [
        ("0d 00:00:0", "1d 02:03:4.5"),
        ("0", "26:03:04,5"),
        ("00:00:00", "1.02:03:04.500"),
        ("0:00:00:000", "26:03:04:500"),
        ("0:00:00:00", "1:02:03:04.5"),
        ("0 days 00:00:00", "1 day, 2:03:04.5"),
        ("00:00.0", "1563:04.5"),
        ("0s", "1d 2h 3m 4.5s"),
        ("PT0S", "P1DT2H3M4.5S"),
        ("2024-02-28 23:00:00", "2024-03-01T01:03:04.5Z"),
        ("2024-03-30T12:00:00+01:00", "2024-03-31T15:03:04.5+0200"),
        ("2024-03-30 12:00:00 CET", "2024-03-31 15:03:04.5 CEST"),
        ("12/31/2023 10:00:00 AM", "1/1/2024 12:03:04.5 PM"),
        ("01/02/2024 00:00", "02/02/2024 02:03:04.5"),
        ("01/02/2024", "01/03/2024 2:03:04.5 a.m."),
        ("31.12.23 00:00:00", "01.01.24 02:03:04,500"),
        ("28-Feb-2023 00:00:00", "01-Mar-2023 02:03:04.5"),
        ("Tue Feb 28 00:00:00 2023", "Wed Mar  1 02:03:04.5 2023"),
        ("February 28, 2023, 12:00 AM", "March 1, 2023, 2:03:04.5 AM"),
        ("2023年2月28日 00:00:00", "2023年3月1日 02:03:04.5"),
        ("20230228_000000", "20230301_020304.5"),
        ("20230228000000", "20230301020304.5"),
        ("1700000000000", "1700093784500"),
    ],
)
def test_a_day_and_two_hours_however_they_are_spelt(first, last):
    assert times(first, last) == [0, 93784.5]


def test_what_could_be_read_two_ways_needs_a_key():
    dates = ("01/02/2024 10:00", "03/05/2024 10:00")
    assert "Set date_format" in refusal(times, *dates)
    assert times(*dates, date_format="%d/%m/%Y") == [0, 92 * 86400]
    assert times(*dates, date_format="%m/%d/%Y %H:%M") == [0, 63 * 86400]
    assert "Set time_unit" in refusal(times, "0:00", "1:30")
    assert times("0:00", "1:30", time_unit="h") == times("0:00", "1:30", header="Time (hh:mm)") == [0, 5400]
    assert times(0, 2, time_unit="min") == [0, 120]
    assert "set time_column" in refusal(times, 0, 2, header="Rig")
    assert times(0, 2, header="Rig", time_column="rig") == [0, 2]
    assert "which differ" in refusal(profile, "time [s],time [h],current\n0,0,1\n1,1,1\n")


def test_a_time_with_no_unit_keeps_pace_with_one_that_has():
    assert profile("Time,Time in step (s),current\n0,0,1\n1,60,1\n2,120,1\n")["time"] == [0, 60, 120]


def test_part_of_a_time_is_not_taken_for_the_whole():
    assert "several parts" in refusal(profile, "Day,Hour,current\n1,22,1\n1,23,1\n2,0,1\n2,1,1\n")
    assert "no time of day" in refusal(times, "2024-01-20", "2024-01-20", "2024-01-21", header="Date")


def test_rows_that_share_a_stamp_are_spread_over_it():
    stamps = [f"2024-01-20 10:00:0{second}" for second in (0, 0, 1, 1, 2, 2)]
    assert times(*stamps) == [0, 0.5, 1, 1.5, 2, 2.5]


def test_a_damaged_stamp_is_refused_with_its_line():
    assert "line 3: '2024-01-2x 10:00:01'" in refusal(times, "2024-01-20 10:00", "2024-01-2x 10:00:01", "2024-01-21")


def test_a_plan_holds_each_value_until_the_next_row_and_a_log_since_the_row_before():
    plan, log = "time,current\n0,1\n10,2\n30,0\n", "time,current,voltage\n0,1,3.7\n10,2,3.6\n30,0,3.7\n"
    forward = {"time": [0, 10, 10, 30, 30], "current": [1, 1, 2, 2, 0]}
    backward = {"time": [0, 0, 10, 10, 30], "current": [1, 2, 2, 0, 0]}
    assert profile(plan, between_rows="step") == profile(log, between_rows="until-next") == forward
    assert profile(log, between_rows="step") == profile(plan, between_rows="since-previous") == backward


def test_a_first_step_that_began_before_the_first_row_is_whole():
    content = "Test Time (s),Step Time (s),Current (A)\n60,60,-2\n120,120,-2\n"
    assert profile(content, positive="charges") == {"time": [0, 60, 120], "current": [2, 2, 2]}


def test_the_ambient_is_a_series_or_a_value_for_each_cell():
    def ambient(content, **keys):
        return inlined("thermal.ambient", content, **keys)

    series = {"time": [0, 3600], "temperature": ["283.15 K", "293.15 K"]}
    assert ambient("time [h],temperature [degC]\n0,10\n1,20\n") == series
    assert ambient("Date,T (°F)\n2024-01-20 10:00,50\n2024-01-20 11:00,68\n") == series
    assert ambient("t [s],T [K]\n0,283.15\n3600,293.15\n") == series
    assert ambient("0,10\n3600,20\n", unit="degC") == series
    assert ambient("cell,ambient_C\n2,20\n1,10\n") == ambient("T [°C]\n10\n20\n") == series["temperature"]
    assert "has no unit" in refusal(ambient, "time,temperature\n0,10\n1,20\n")
