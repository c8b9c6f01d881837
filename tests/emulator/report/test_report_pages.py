"""The pages, in a real browser."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import straight_line

import packemu
from made_up import capacitors, failed, sweep_of
from packemu.report import write_sweep_report
from support import cli, saved, uneven, wait_for

pytestmark = pytest.mark.needs("chromium")

MARKUP = '</script><img src=x onerror=alert(1)> "]); & $title <!--'


def run(out, **scenario):
    return packemu.run({"cells": uneven(4), "duration": 10, **scenario}, broker="memory", out=out)


def number(pattern, text):
    return float(re.search(pattern, text)[1])


def test_the_answer_leads_and_hover_gives_the_recorded_value(show):
    result = run("run", cells={"count": 4, "voltage": [3.7, 3.7, 3.6, 3.6]}, duration=40)
    page = show("run/report.html")
    assert page.text(".verdict strong") == f"Balanced at {result.summary['time_to_balance_s']:g} s"
    assert page.on_both_first_screens("#spread")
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
    summary = Path("run/summary.json")
    summary.write_text(json.dumps(result.summary | {"controller_type": MARKUP}))
    assert cli("report", "run").exit_code == 0
    page = show("run/report.html")
    assert f"{MARKUP} controller" in page.text("h1 ~ p + p")
    assert page.text("h1") == page.text("h1 ~ p") == MARKUP
    text = page.text("main")
    assert result.summary["load_cuts"][0]["reason"] in text
    assert "capacity-fade, cell 2" in text
    assert page.misfits == []
    assert "State of charge (%)" in page.text("#soc")
    assert page.hover(page.pixel("load", 1, 1)).startswith("1 A")


def test_events_have_their_values_and_the_measure_that_judged_them(show):
    cells = {"count": 2, "model": "nmc", "capacity": ["2 Ah", "3 Ah"], "soc": [0.5, 0.6]}  # level only in capacity
    events = [
        {"type": "imbalance", "at": 8, "cell": 2, "soc": "25 %"},
        {"type": "leak", "at": 1, "until": 2, "cell": 1, "resistance": "1.5 kOhm"},
        {"type": "link", "at": 3, "until": 4, "from": 1, "to": 2, "delay": "200 ms", "loss": 0.61},
        {"type": "temperature-sensor", "at": 5, "until": 6, "cell": 1, "stuck_at": "-20 degC"},
    ]
    run("run", cells=cells, events=events, circuit={"type": "passive"}, controller={"type": "none"})
    rows = show("run/report.html").evaluate(
        "[...document.querySelector('tbody').rows].map((row) => [...row.cells].map((cell) => cell.innerText))"
    )
    by_capacity = "stayed balanced\njudged by the usable capacity"
    by_both = "not balanced after it\njudged by both the spread of charge and the usable capacity"
    assert rows == [
        ["1", "leak, cell 1\nresistance = 1.5 kΩ", "1 s", "2 s", by_capacity],
        ["2", "link, 1 to 2\ndelay = 200 ms, loss = 61 %", "3 s", "4 s", by_capacity],
        ["3", "temperature-sensor, cell 1\nstuck_at = -20 °C", "5 s", "6 s", by_capacity],
        ["4", "imbalance, cell 2\nsoc = 25 %", "8 s", "–", by_both],
    ]


@pytest.mark.parametrize(
    ("tables", "said", "chart", "words"),
    [
        ({"network": {"delay": 20}}, "Harmed: cell 5", "harm", {"cell 5", "harm", "the cell's limit: 4 V"}),
        ({"sensors": {"offset": 0.2}}, "with no cell at its limit", "highest-voltage", {"true", "believed"}),
        ({}, "Not balanced", "usable-capacity", {"possible: 1 Ah"}),
    ],
)
def test_the_picture_on_the_first_screen_is_of_what_the_verdict_says(show, tables, said, chart, words):
    run("run", **straight_line.scenario({"max_voltage": 3.99}, tick=1, duration=600, **tables))
    page = show("run/report.html")
    assert said in page.text(".verdict strong")
    assert page.charts[0] == chart
    assert words <= set(page.text(f"#{chart}").splitlines())
    assert page.on_first_screen(f"#{chart}")


def test_a_double_click_on_a_fold_acts_once_and_moves_nothing(show):
    run("run", controller={"type": "none"})
    page = show("run/report.html")
    last = "details:last-of-type"
    where = f"document.querySelector('{last} summary').getBoundingClientRect().toJSON()"
    for is_open in (True, False):
        (at,) = page.middles(f"{last} summary")
        before = page.evaluate(where)
        for clicks in (1, 2):
            for action in ("Pressed", "Released"):
                page.mouse(action, at, button="left", clickCount=clicks)
        assert page.evaluate(f"[document.querySelector('{last}').open, {where}]") == [is_open, before]


def test_a_comparison_keeps_any_name_as_text_and_says_what_differs(show):
    run("a", name=MARKUP[:30])
    run("b", name="constructor", network={"delay": 0.5})
    run("c", name="valueOf")
    assert cli("report", "a", "b", "c").exit_code == 0
    page = show("comparison.html")
    assert page.text(".verdict strong") == "0 of 3 runs balanced"
    assert MARKUP[:30] in page.text("#spread")
    assert page.text("section:has(table) + section:has(table) tbody").split() == ["network.delay", "0.0", "0.5", "0.0"]
    assert {"constructor", "valueOf"} <= set(page.text("#spread").split()) & set(page.text("#losses").split())
    assert len(page.middles("#spread .mark-line.role-mark path")) == 3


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
    assert f"{MARKUP}\t0\t{MARKUP}" in page.text("table")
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
    page.unfold()
    assert "circuit.ring" in page.text("#ripple")
