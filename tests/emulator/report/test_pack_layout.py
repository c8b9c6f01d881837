"""The drawing of a pack shows the cells, sensors and links that it has."""

import re

import pytest

from packemu.broker.network.graph import named_edges, neighbors_on, neighbors_within
from packemu.report.drawing.vega import save_image
from packemu.report.run.figures import run_figures
from packemu.report.run.pack_layout import pack_layout
from support import commanded, emulate, legend_labels, uneven


def modules(cells, each):
    return [list(range(first, first + each)) for first in range(1, cells + 1, each)]


def bars(figure, kind):
    layer = figure.spec["layer"][0]
    kinds = legend_labels(layer)
    return [bar for bar in layer["data"]["values"] if kinds[bar["series"]] == kind]


def texts(figure):
    return [text["text"] for text in figure.spec["layer"][-1]["data"]["values"]]


def test_sensors_lie_under_their_cells_and_gaps_and_suspects_stand_out(tmp_path):
    figure = pack_layout(modules(8, 2), neighbors_within(4, 1, True), [(1, 2), (3, 6)], suspects=[2])
    cells, (suspect,) = bars(figure, "Cell"), bars(figure, "Suspect sensor")
    assert (suspect["x"], suspect["x2"]) == (cells[2]["x"], cells[5]["x2"])
    assert (len(cells), len(bars(figure, "Cell with no sensor")), len(bars(figure, "Voltage sensor"))) == (6, 2, 1)
    assert "2 of the 8 cells have no sensor" in figure.caption
    save_image(figure.spec, tmp_path / "layout.svg")
    assert {"to 4", "to 1", "Suspect sensor"} <= set(
        re.findall(r">([^<]+)</text>", (tmp_path / "layout.svg").read_text())
    )


def test_arcs_join_the_modules_that_hear_each_other():
    edges = [(1, 2), (2, 5), (3, 4)]
    figure = pack_layout(modules(10, 2), neighbors_on(edges, 5, False), [(1, 10)])
    at = {round((bar["x"] + bar["x2"]) / 2): number for number, bar in enumerate(bars(figure, "Module"), 1)}
    arcs = [re.findall(r"([\d.]+),", arc) for arc in figure.spec["layer"][1]["mark"]["shape"].split("M")[1:]]
    assert [(at[round(float(arc[0]))], at[round(float(arc[-1]))]) for arc in arcs] == edges


@pytest.mark.parametrize(("graph", "says"), [("star", "each module to module 1"), ("full", "every other one")])
def test_dense_graphs_are_one_line_and_a_sentence(graph, says):
    figure = pack_layout(modules(96, 1), neighbors_on(named_edges(graph, 96), 96, False), [(1, 96)])
    assert says in figure.caption
    assert "L" not in figure.spec["layer"][1]["mark"]["shape"]


@pytest.mark.parametrize(("cells", "whole"), [(500, True), (2000, False)])
def test_a_long_string_wraps_and_always_shows_its_ends_and_its_suspect(cells, whole):
    spans = [(cell, cell) for cell in range(1, cells + 1)]
    figure = pack_layout(modules(cells, 2), neighbors_within(cells // 2, 1, False), spans, [cells - 167])
    assert (len(bars(figure, "Cell")) == cells) == whole == ("rows are shown" not in figure.caption)
    assert {"1", str(cells), str(cells - 167)} <= set(texts(figure))
    assert max(bar["x2"] for bar in bars(figure, "Cell")) <= figure.spec["width"] <= 720


def test_a_report_draws_a_short_last_module_under_its_own_cells():
    result = emulate(cells=uneven(16), circuit={"type": "passive", "cells_per_module": 12}, duration=1)
    figures = {figure.name: figure for figure in run_figures(result)}
    cells, boards = (bars(figures["layout"], kind) for kind in ("Cell", "Module"))
    for board, first, last in zip(boards, (0, 12), (11, 15), strict=True):
        assert (board["x"], board["x2"]) == pytest.approx((cells[first]["x"], cells[last]["x2"]), abs=1)
    assert "balancing-map" in figures


@pytest.mark.parametrize(("command", "name"), [("P2", "commands"), ([2e-6, 3e-6], "balancing-map")])
def test_a_bridge_with_its_own_times_is_shown_by_its_currents(command, name):
    result = emulate(cells=uneven(4), controller=commanded("P1", command), duration=1)
    assert {figure.name for figure in run_figures(result)} & {"commands", "balancing-map"} == {name}
