"""The figures of battery runs show their recorded numbers, and long runs stay readable."""

import re
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import straight_line

import packemu
from packemu.broker.network.graph import named_edges, neighbors_on, neighbors_within
from packemu.report.drawing.lines import Line
from packemu.report.drawing.thinning import Slices
from packemu.report.drawing.vega import ALARM
from packemu.report.run.envelopes import Windows
from packemu.report.run.figures import choose_figures, run_figures
from packemu.results.facts import is_below_no_balancer
from packemu.results.layout import Layout
from support import emulate

CELLS = {"count": 3, "model": "lfp", "capacity": ["3 Ah", "3.1 Ah", "3.2 Ah"], "soc": [0.5, 0.52, 0.5]}
IDLE = {"circuit": {"type": "passive"}, "controller": {"type": "none", "period": "10 min"}}
DAILY = {
    "every": "24 h",
    "repeat": True,
    "steps": [{"current": -0.5, "until_voltage": 3.5}, {"rest": "2 h"}, {"current": 0.5, "until_voltage": 3.0}],
}
WARM_END = {"ambient": ["25 degC", "30 degC", "40 degC"], "heat_capacity": "68 J/K", "resistance": "7.3 K/W"}


def charts(result):
    return {figure.name: figure.spec for figure in run_figures(result)}


def lines(spec):
    return {line["name"]: line for line in spec["datasets"]["lines"]}


@pytest.fixture(scope="module")
def month():
    ageing = {"model": "naumann-lfp"}
    result = emulate(cells=CELLS, load=DAILY, duration="30 day", thermal=WARM_END, ageing=ageing, **IDLE)
    return result, charts(result)


def test_a_month_leads_with_capacity_and_counts_in_days(month):
    result, drawn = month
    assert list(drawn)[:4] == ["usable-capacity", "soc-spread", "soc-map", "terminal-voltages"]
    usable = lines(drawn["usable-capacity"])[""]
    assert (drawn["usable-capacity"]["usermeta"]["timeUnit"], usable["time"][-1]) == ("days", 30)
    assert usable["value"][-1] == pytest.approx(result.summary["final_usable_capacity_Ah"])
    cycles = lines(drawn["cycles"])[""]
    assert cycles["time"] == list(range(1, 31))
    assert cycles["value"] == pytest.approx([cycle["discharged_Wh"] for cycle in result.summary["cycles"]])


def test_only_a_line_that_swings_gets_an_envelope_and_that_keeps_its_extremes():
    time, windows = np.linspace(0, 10, 1000), Windows(Slices(1, 10), cycle_length=1)
    assert windows.envelope([Line("", time, time)]) is None
    swinging = time + 3 * np.sin(2 * np.pi * time)
    ((high, low),) = windows.envelope([Line("", time, swinging)]).edges
    assert (high.value.max(), low.value.min()) == (swinging.max(), swinging.min())
    assert min(high.value - low.value) > 5  # every window holds a whole cycle


def test_temperature_and_capacity_are_drawn_for_each_cell_only_when_they_vary(month):
    result, drawn = month
    assert [max(line["value"]) for line in lines(drawn["temperature"]).values()] == pytest.approx([25, 30, 40], abs=0.5)
    assert [line["value"][0] for line in lines(drawn["capacity"]).values()] == pytest.approx([3, 3.1, 3.2])
    assert lines(drawn["capacity-by-cell"])[""]["value"] == pytest.approx(result.summary["final_capacity_Ah"])
    plain = choose_figures(emulate(cells={"count": 2, "model": "lfp"}, duration="1 h", **IDLE))
    assert [figure.name for figure in plain.shown] == ["soc-spread", "usable-capacity", "soc-map", "voltages"]
    assert [figure.name for figure in plain.folded] == ["soc", "layout"]


def test_estimates_are_drawn_against_the_truth():
    cells = {"count": 3, "model": "nmc", "soc": [0.4, 0.5, 0.6]}
    controller, sensors = {"type": "charge", "period": 10}, {"offset": "20 mV"}
    result = emulate(cells=cells, circuit={"type": "passive"}, controller=controller, sensors=sensors, duration=200)
    drawn, error = charts(result), 100 * (result["estimated_soc"] - result["soc"])[:-1]
    assert lines(drawn["soc-error"])["cell 2"]["value"][-1] == pytest.approx(error[-1, 1])
    assert error[-1].min() > 1


@pytest.mark.parametrize(
    "neighbors",
    [
        neighbors_within(6, 2, True),
        neighbors_within(6, 0, False),
        neighbors_on([(1, 2), (2, 5)], 6, False),
        *(neighbors_on(named_edges(graph, 6), 6, ring) for graph in ("ring", "star", "full") for ring in (True, False)),
    ],
)
@pytest.mark.parametrize("step", [1, 2])
def test_the_summary_gives_back_any_layout(neighbors, step):
    layout = Layout([range(1 + step * n, 3 + step * n) for n in range(6)], neighbors, [(1, 1), (3, 6)])
    summary = {"layout": layout.as_summary(), "module_count": 6, "cell_count": layout.modules[-1][-1]}
    assert Layout.from_summary(summary) == layout


def test_a_run_draws_its_own_sensors_and_graph_and_modules_that_share_cells_do_not_overlap():
    tables = {"circuit": {"type": "next-to-next"}, "controller": {"type": "none"}, "network": {"graph": "ring"}}
    result = emulate(cells={"count": 5}, sensors={"spans": ["1-2", "4"]}, duration=0.2, **tables)
    hears = {"-3": "4", "-1": "2-4", "+1": "1-3", "+3": "1"}
    assert result.summary["layout"] == {"cells_per_module": 2, "hears": hears, "sensor_spans": "1-2,4"}
    modules = charts(result)["layout"]["layer"][0]["data"]["values"][:4]
    assert all(left["x2"] < right["x"] for left, right in pairwise(modules))


def test_a_report_does_not_hold_a_long_profile():
    profile = {"time": list(range(400)), "current": [0.0123456 + 1e-7 * row for row in range(400)]}
    packemu.run(
        {"cells": CELLS, "load": {"profile": profile}, "duration": "10 min", **IDLE}, broker="memory", out="run"
    )
    listing = re.search(r"<summary>Scenario</summary>(.*?)</details>", Path("run/report.html").read_text("utf-8"), re.S)
    assert "400 values, which are in scenario.toml" in listing[1]
    assert "0.01234" not in listing[1]


def test_protection_leads_with_the_peak_that_harmed_a_cell_although_few_rows_are_recorded():
    protection = {"max_voltage": 3.99, "charge_limit": [{"voltage": [3.5], "current": [9]}]}
    result = straight_line.run(protection, tick=1, network={"delay": 20}, duration=600, record_every=100)
    found = charts(result)
    assert list(found)[:3] == ["harm", "highest-voltage", "usable-capacity"]
    true, believed = (lines(found["highest-voltage"])[name] for name in ("true", "believed"))
    assert max(true["value"]) == pytest.approx(result.summary["highest_voltage_V"]) == pytest.approx(4.071)
    assert np.interp(200, believed["time"], believed["value"]) == pytest.approx(3.8 - 0.08)
    moments = [row for layer in found["highest-voltage"]["layer"] for row in layer["data"].get("values", [])]
    assert {"at": 471, "label": "", "until": 600, "color": ALARM} in moments
    assert next(row["at"] for row in moments if row.get("label") == "harm") == pytest.approx(451)
    assert max(lines(found["harm"])["cell 5"]["value"]) == pytest.approx(4.071)


def test_a_current_limit_is_drawn_if_it_held_the_load_back():
    found = charts(straight_line.run({"charge_limit": [{"voltage": [3.5], "current": [2]}]}, tick=1, duration=20))
    assert set(lines(found["current-limits"])["charge limit"]["value"]) == {-2}
    assert not found.keys() & {"highest-voltage", "lowest-voltage"}


HOT = {"ambient": "25 degC", "heat_capacity": "5 J/K", "resistance": "100 K/W", "max_temperature": "40 degC"}


@pytest.mark.parametrize(
    ("resistance", "tables", "kind", "column", "factor", "limits"),
    [
        (0.05, {}, "drained", "soc", 100, []),
        (2, {"thermal": HOT}, "overheat", "temperature_C", 1, [40]),
    ],
)
def test_harm_under_ideal_protection_leads_with_that_cell(resistance, tables, kind, column, factor, limits):
    short = {"type": "internal-short", "cell": 2, "resistance": resistance}
    result = straight_line.run(None, current=0, tick=1, duration=60, events=[short], **tables)
    first = run_figures(result)[0]
    assert (first.name, result.summary["harm"][0]["kind"]) == ("harm", kind)
    assert lines(first.spec)["cell 2"]["value"] == pytest.approx(factor * result[column][:, 1], rel=1e-6)
    levels = [row for layer in first.spec["layer"] for row in layer["data"].get("values", []) if "value" in row]
    assert [row["value"] for row in levels] == pytest.approx(limits)


def test_a_trip_on_heat_leads_with_the_highest_temperature():
    result = straight_line.run({}, tick=1, duration=200, thermal=HOT, cells={"resistance": 0.05})
    first = run_figures(result)[0]
    assert first.name == "max-temperature"
    assert max(lines(first.spec)[""]["value"]) == pytest.approx(result["temperature_C"].max())


@pytest.mark.parametrize(
    ("cells", "name", "level", "label"),
    [
        ({"model": "nmc", "capacity": "1 Ah", "soc": [0.5, 0.503]}, "usable-capacity", 0.997, "99.7 % of the possible"),
        ({"voltage": [3.7, 3.73]}, "spread", 30, "30 mV"),
    ],
)
def test_worse_than_no_balancer_leads_with_where_the_baseline_ended(cells, name, level, label):
    bleeding = {"circuit": {"type": "passive", "bleed_resistance": 2}, "controller": {"type": "threshold"}}
    misread = {"type": "sensor-offset", "cell": 1, "offset": 0.2}
    scenario = {"cells": {"count": 2, **cells}, "duration": 3, "events": [misread], **bleeding}
    result = packemu.run(scenario, broker="memory", baseline=True)
    assert is_below_no_balancer(result.summary)
    first = run_figures(result)[0]
    levels = [row for layer in first.spec["layer"] for row in layer["data"].get("values", []) if "value" in row]
    assert first.name == name
    assert levels[-1] == {"value": pytest.approx(level, rel=1e-4), "label": f"no balancer, at the end: {label}"}
