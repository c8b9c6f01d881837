"""A long run is drawn legibly, and a zoom shows the rows that were recorded."""

from pathlib import Path

import numpy as np
import pytest

import packemu
from support import cli

pytestmark = pytest.mark.needs("chromium")

EVERY_ROW = "In this range, each line is drawn with all its rows."
CELLS = {"count": 3, "model": "lfp", "capacity": ["3 Ah", "3.1 Ah", "3.2 Ah"], "soc": [0.5, 0.56, 0.5]}
STEPS = [{"current": -0.5, "until_voltage": 3.5}, {"rest": "2 h"}, {"current": 0.5, "until_voltage": 3.0}]
HOME = {
    "cells": CELLS,
    "circuit": {"type": "passive", "bleed_resistance": 100},
    "controller": {"type": "charge", "period": 500},
    "load": {"every": "24 h", "repeat": True, "steps": STEPS},
    "duration": "30 day",
}
"""As `home-storage`, with its 173 rows a day, but with few cells and ticks."""


def run(out, **changes):
    return packemu.run(HOME, set=changes, broker="memory", out=out)


@pytest.fixture(scope="module")
def month(tmp_path_factory):
    return run(tmp_path_factory.mktemp("runs") / "month")


def assert_rows_are_drawn(page, chart, result, values):
    """`values` has a column for each line of the chart. Returns how many rows are in view."""
    days, (start, end) = result["time_s"] / 86400, page.domain(chart, "x")
    rows = np.flatnonzero((start <= days) & (days <= end))
    with_neighbours = slice(rows[0] - 1, rows[-1] + 2)
    for line, column in zip(page.lines(chart), values.reshape(len(days), -1).T, strict=True):
        assert line["time"] == days[with_neighbours].tolist()
        assert line["value"] == pytest.approx(column[with_neighbours], rel=1e-6)
    assert page.note(chart) == EVERY_ROW
    return len(rows)


def test_a_month_shows_its_cycles_and_a_zoom_to_one_day_shows_every_row_in_every_chart(show, month):
    page = show(month.folder / "report.html")
    assert page.charts == ["usable-capacity", "soc-spread", "soc-map", "terminal-voltages", "commands"]
    assert page.on_first_screen("#usable-capacity")
    is_high = np.array(page.lines("terminal-voltages")[0]["value"]) > 3.3
    assert np.count_nonzero(np.diff(is_high)) >= 2 * 30  # up and down each day, so it is no box
    assert "not every row" in page.note("terminal-voltages")

    page.zoom("usable-capacity", 1, 2)
    assert page.misfits == []  # this also draws the folded charts, which must take the zoom
    columns = {
        "usable-capacity": month["usable_capacity_Ah"],
        "soc-spread": 100 * month["soc_spread"],
        "terminal-voltages": month["terminal_voltage_V"],
        "soc": 100 * month["soc"],
        "load": month["load_current_A"],
        "energy-lost": month["energy_lost_J"] / 3600,
    }
    for chart, values in columns.items():
        assert assert_rows_are_drawn(page, chart, month, values) == pytest.approx(173, abs=12)
    row = 260
    middle, soc = (month["time_s"][row] + 250) / 86400, month["soc"][row]
    assert (
        page.hover(page.pixel("soc-map", middle, 2)).split("\n")[1]
        == f"{100 * (soc[1] - soc.mean()):+.2f} % from the mean"
    )
    assert page.hover(page.pixel("commands", middle, 2)).split("\n")[1] == month["command"][row, 1]
    assert (
        page.note("soc-map")
        == page.note("commands")
        == "A tile covers 500 s, which is the time between two recorded rows."
    )


def test_a_comparison_gives_each_run_s_own_time_and_fits_a_narrow_window(show, month):
    slower = run("slower", **{"circuit.bleed_resistance": 200, "duration": "12 day"})
    assert cli("report", month.folder, "slower").exit_code == 0
    times = [f"{one.summary['time_to_capacity_balance_s'] / 3600:.3g} h" for one in (month, slower)]
    assert month.summary["time_to_soc_balance_s"] is None  # so only its capacity has a time
    page = show("comparison.html")
    assert f"The time to balance was {times[0]} (month) and {times[1]} (slower)." in page.text(".verdict")
    assert "\t".join(["Time to balance", *times]) in page.text("table")
    assert "judged by\tusable capacity\tusable capacity" in page.text("table")
    assert page.on_first_screen("#usable-capacity")
    assert page.misfits == []
    page.zoom("usable-capacity", 2, 3)
    assert [len(line["time"]) for line in page.lines("soc-spread")] == pytest.approx([175, 175], abs=12)


def test_many_cycles_are_an_envelope_and_a_page_that_cannot_hold_every_row_says_so(show):
    result = run("run", duration="85 day", record_every=500, **{"controller.type": "none"})
    assert Path("run/report.html").stat().st_size < 3e6
    page = show("run/report.html")
    high, low = page.lines("soc-spread")
    assert (min(low["value"]), max(high["value"])) == pytest.approx(100 * np.quantile(result["soc_spread"], [0, 1]))
    assert page.note("soc-spread").startswith("The lines join the highest and the lowest recorded values of each group")
    assert "the lowest of the group of 2 cycles near" in page.hover(page.pixel("soc-spread", 51, min(low["value"])))
    page.zoom("soc-spread", 50, 53)
    (line,) = page.lines("soc-spread")
    rows = np.searchsorted(result["time_s"] / 86400, line["time"])
    assert 100 < len(rows) < rows[-1] - rows[0]
    assert line["value"] == pytest.approx(100 * result["soc_spread"][rows], rel=1e-6)
    assert page.note("soc-spread").startswith("There are more rows than this page can hold.")
    at = page.pixel("soc-spread", 51, np.mean(line["value"]))
    assert page.hover(at).split("\n")[1].startswith("at 5")
    page.drag(at, at, clicks=2)
    assert page.lines("soc-spread") == [high, low]
    assert EVERY_ROW not in page.evaluate("document.querySelector('main').textContent")


def test_commands_that_take_turns_are_named_and_a_zoom_shows_each(show):
    result = packemu.run("seven-bridges", broker="memory", out="run")
    page = show("run/report.html")
    assert page.charts[0] == "spread"
    assert page.hover(page.pixel("commands", 150.2, 1)).split("\n")[1] == "P1 and P2 in turn"
    assert "mixed" not in page.text("#commands")
    page.zoom("commands", 148, 153)
    shown = [page.hover(page.pixel("commands", row / 10 + 0.05, 1)).split("\n")[1] for row in (1500, 1501)]
    assert shown == result["command"][1500:1502, 0].tolist()
    assert sorted(shown) == ["P1", "P2"]
    assert page.evaluate("commands.view.data('tiles')[0].url == timeCharts.at(-1).meta.tiles.detail.image.url")
