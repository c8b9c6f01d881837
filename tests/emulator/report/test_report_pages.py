"""The pages, in a real browser."""

import re
from pathlib import Path

import numpy as np
import pytest

import packemu
from browser import chromium
from made_up import capacitors, failed, sweep_of
from packemu.report import write_sweep_report
from support import cli, saved, uneven, wait_for

pytestmark = pytest.mark.needs("chromium")

MARKUP = '</script><img src=x onerror=alert(1)> "]); & $title <!--'


@pytest.fixture(scope="module")
def chrome(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as browser:
        yield browser


@pytest.fixture
def show(chrome):
    """Opens a page, which must draw each chart, and to the end of the test log nothing and fetch nothing."""
    opened = []

    def open_page(page):
        opened.append(Path(page).resolve())
        chrome.open(opened[0])
        drawn = chrome.evaluate("[...document.querySelectorAll('.chart')].map((chart) => !!chart.querySelector('svg'))")
        assert drawn and all(drawn)
        return chrome

    yield open_page
    assert chrome.complaints == []
    assert chrome.requests == [page.as_uri() for page in opened]


def run(out, **scenario):
    return packemu.run({"cells": uneven(4), "duration": 10, **scenario}, broker="memory", out=out)


def number(pattern, text):
    return float(re.search(pattern, text)[1])


def test_the_answer_leads_and_hover_gives_the_recorded_value(show):
    result = run("run", cells={"count": 4, "voltage": [3.7, 3.7, 3.6, 3.6]}, duration=40)
    page = show("run/report.html")
    assert page.text(".verdict strong") == f"Balanced at {result.summary['time_to_balance_s']:g} s"
    assert page.evaluate("document.querySelector('.verdict').getBoundingClientRect().bottom < innerHeight / 2")
    volts = result["voltage_V"][0, 2]
    assert page.hover(page.pixel("voltages", 0, volts)) == "cell 3, cell 4\n3.6 V\nat 0 s"
    tip = page.hover(page.pixel("spread", 5, 1e3 * result["spread_V"][50]))
    row = round(number(r"at (\S+) s", tip) / 0.1)
    assert abs(row - 50) <= 1
    assert number(r"(\S+) mV", tip) == pytest.approx(1e3 * result["spread_V"][row], rel=1e-6)


def test_a_drag_zooms_every_chart_and_a_double_click_goes_back(show):
    run("run")
    page = show("run/report.html")

    def spans():
        return np.array([page.domain(chart, "x") for chart in ("voltages", "spread", "commands")])

    start, end = page.pixel("voltages", 2, 3.7), page.pixel("voltages", 6, 3.7)
    page.drag(start, end)
    assert spans() == pytest.approx(np.array([[2, 6]] * 3), abs=0.05)
    page.drag(start, start, clicks=2)
    assert spans().tolist() == [[0, 10]] * 3


def test_a_logarithmic_axis_keeps_labels_when_zoomed_between_decades(show):
    packemu.run("kirshenboim-prototype", broker="memory", out="run")
    page = show("run/report.html")
    assert "500" not in page.text("#spread").split()
    page.drag(page.pixel("spread", 1.5, 100), page.pixel("spread", 1.7, 100))
    assert {"200", "500"} <= set(page.text("#spread").split())


def test_500_cells_stay_small_and_one_odd_cell_can_be_found(show):
    cells = {"count": 500, "voltage": {"mean": 3.7, "sd": 0.03}}
    event = {"type": "imbalance", "at": 20, "cell": 333, "voltage": -0.5}
    result = run("run", cells=cells, duration=40, events=[event], controller={"type": "none"})
    assert Path("run/report.html").stat().st_size < 10e6  # 400 rows fill every tile, so longer runs add only lines
    page = show("run/report.html")
    page.drag(page.pixel("voltage-map", 10, 300), page.pixel("voltage-map", 35, 360))
    assert page.domain("voltage-map", "y") == pytest.approx([300, 360], abs=2)
    tip = page.hover(page.pixel("voltage-map", 30, 333.5))
    last = result["voltage_V"][-1]
    assert tip.startswith("Cell 333, the farthest of 333 to 334")
    assert number(r"(\S+) mV", tip) == pytest.approx(1e3 * (last[332] - last.mean()), abs=0.01)


def test_a_battery_report_has_load_events_and_cuts_and_keeps_markup_as_text(show):
    cells = {"count": 4, "model": "nmc", "capacity": "10 mAh", "soc": [0.3, 0.2, 0.3, 0.3], "min_voltage": 3.3}
    event = {"type": "capacity-fade", "at": 2, "cell": 2, "factor": 0.9}
    result = run("run", name=MARKUP, description=MARKUP, cells=cells, load={"current": 1}, events=[event])
    page = show("run/report.html")
    assert page.text("h1") == page.text("h1 ~ p") == MARKUP
    text = page.text("main")
    assert result.summary["load_cuts"][0]["reason"] in text
    assert "capacity-fade, cell 2" in text
    assert "State of charge (%)" in page.text("#soc")
    assert page.hover(page.pixel("load", 1, 1)).startswith("1 A")


def test_a_comparison_names_its_runs_and_what_differs(show):
    run("a", name=MARKUP[:30])
    run("b", name="slow", network={"delay": 0.5})
    assert cli("report", "a", "b").exit_code == 0
    page = show("comparison.html")
    assert page.text(".verdict strong") == "0 of 2 runs balanced"
    assert MARKUP[:30] in page.text("#spread")
    assert page.text("section:last-of-type tbody").split() == ["network.delay", "0.0", "0.5"]


def test_a_run_named_constructor_keeps_its_line_and_its_label(show):
    run("a", name="constructor")
    run("b", name="valueOf")
    assert cli("report", "a", "b").exit_code == 0
    page = show("comparison.html")
    assert {"constructor", "valueOf"} <= set(page.text("#spread").split()) & set(page.text("#losses").split())
    assert len(page.middles("#spread .mark-line.role-mark path")) == 2


def test_a_sweep_shows_runs_that_never_balance_or_fail_as_such(show):
    runs = {(0.0, "a"): [10.0, 20.0, None], (1.0, "a"): [30.0, None, None], (0.0, MARKUP): [0.5]}
    runs = {values: [capacitors(time) for time in times] for values, times in runs.items()}
    sweep = sweep_of({"network.delay": "s", "controller.type": ""}, runs | {(1.0, MARKUP): [failed(MARKUP)]})
    write_sweep_report(sweep, Path("sweep.html"))
    page = show("sweep.html")
    assert page.text(".verdict strong") == "Of 8 runs, 1 failed."
    assert "4 of 8 runs balanced. Of the others, 1 failed and 3 stalled." in page.text("body")
    assert {"2", "5", "20"} <= set(page.text("#time-to-balance").split())  # a logarithmic axis
    assert "with 1 s, it balances in 1 of 3 seeds (2 stalled)" in page.text(".verdict")
    tips = [page.hover(at) for at in page.middles("#time-to-balance .mark-symbol.role-mark path")]
    assert [tip.splitlines()[2:] for tip in tips] == [
        ["Median: 500 ms", "balanced"],
        ["Median: –", "failed"],
        ["Median: 20 s (worst seed not balanced)", "2 of 3 balanced, 1 stalled"],
        ["Median: not balanced", "1 of 3 balanced, 2 stalled"],
    ]
    assert f"{MARKUP}\t0\t{MARKUP}" in page.text("section:nth-last-of-type(2)")
    low, high = page.domain("time-to-balance", "y")
    page.mouse(
        "Wheel", page.middles("#time-to-balance .mark-symbol.role-mark path")[0], deltaX=0, deltaY=-200, modifiers=2
    )
    wait_for(lambda: np.ptp(page.domain("time-to-balance", "y")) < high - low)


def test_a_real_sweep_is_redrawn_from_its_folder(show):
    scenario = saved({"cells": uneven(4), "duration": 1})
    words = ("--vary", "circuit.ring=true,false", "--seeds", 2, "--workers", 1, "--out", "sweep")
    assert cli("sweep", scenario, *words).exit_code == 0
    assert cli("report", "sweep", "--out", "again.html", "--csv", "again.csv").exit_code == 0
    assert Path("again.csv").read_text() == Path("sweep/results.csv").read_text()
    page = show("again.html")
    assert page.text(".verdict strong").startswith("No run balanced within 1 s, but the balancer was still")
    assert "circuit.ring" in page.text("#ripple")


def test_a_cycle_page_peaks_where_the_solver_does(show):
    outcome = cli("cycle", saved({"cells": uneven(4)}), "--commands", "P1,P2", "--plot", "cycle.html", "--json")
    drawn = show("cycle.html").evaluate("Math.max(...timeCharts[1].lines.flatMap((line) => line.value))")
    assert drawn == pytest.approx(number(r'"peak_current_A": ([\d.]+)', outcome.stdout), rel=1e-3)
