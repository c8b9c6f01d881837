"""`packemu report --pdf`: the page, its fonts, and what is left of a figure in grey."""

import json
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pypdf
import pytest

import packemu
from packemu.report import plot_cycle, sweep_figures
from packemu.report.drawing.charts import COLORS, TimeAxis, colored, lookup, quantity, ticks_at
from packemu.report.drawing.column.inks import fills, lightness
from packemu.report.drawing.column.pdf import column_svg, save_pdf
from packemu.report.drawing.lettering import text_width, wrap
from packemu.report.drawing.lines import Line, line_chart
from packemu.report.drawing.maps import cell_map
from packemu.report.drawing.thinning import Farthest, Slices
from packemu.report.drawing.vega import IN_COLUMN, themed
from packemu.running.operating_point import OperatingPoint
from support import cli, uneven

COLUMN = 3.5 * 72


def resources(holder):
    """Those of a page, and of the forms inside it."""
    own = holder.get("/Resources", {})
    yield own
    for form in own.get("/XObject", {}).values():
        yield from resources(form.get_object())


def printed_text(path):
    """The text of a PDF, which must be one vector page of a column's width, with its fonts in it."""
    (page,) = pypdf.PdfReader(path).pages
    assert page.mediabox.width == COLUMN
    assert not page.images
    fonts = [font.get_object() for one in resources(page) for font in one.get("/Font", {}).values()]
    assert fonts
    for font in fonts:
        assert "LiberationSans" in font["/BaseFont"]
        assert "/FontFile2" in font["/DescendantFonts"][0].get_object()["/FontDescriptor"]
    return page.extract_text()


def drawn(spec):
    """The page as SVG. It must have fitted the column without being scaled down."""
    page = ElementTree.fromstring(column_svg(spec))
    assert page.find("{*}g").get("transform").endswith("scale(1.0)")
    sizes = {float(node.get("font-size").removesuffix("px")) for node in page.iter() if node.get("font-size")}
    assert 7 <= min(sizes) <= max(sizes) <= 9
    return page


def parts(page, role):
    return [part for group in page.iterfind(".//{*}g") if role in group.get("class", "") for part in group]


def lines_of(names):
    time = np.linspace(0, 1, 60)
    lines = [Line(name, time, level + time) for level, name in enumerate(names)]
    return line_chart(TimeAxis(1), lines, "Voltage", "V")


def test_a_run_gives_each_figure_as_a_page_with_its_units_and_its_key():
    load = {"current": 50}
    packemu.run({"cells": uneven(4), "duration": 2, "load": load}, broker="memory", out="run")
    assert cli("report", "run", "--pdf", "pdf").exit_code == 0
    texts = {path.stem: printed_text(path) for path in Path("pdf").glob("*.pdf")}
    assert set(texts) == set(re.findall(r'data-chart="([\w-]+)"', Path("run/report.html").read_text("utf-8")))
    assert all(label in texts["voltages"] for label in ("Cell voltage (V)", "Time (s)", "cell 4"))
    assert "Solid vertical lines are load cuts." in texts["voltages"]
    assert "within ±" in texts["voltage-map"]
    outcome = cli("report", "run", "--pdf", "run/summary.json")
    assert (outcome.exit_code, "Error: --pdf" in outcome.stderr) == (2, True), outcome.stderr


def test_a_sweep_gives_pages_too():
    vary = {"network.delay": [0, 0.2], "network.loss": [0, 0.5]}
    sweep = packemu.sweep({"cells": uneven(4), "duration": 1}, vary=vary, workers=1, out="sweep")
    specs = {figure.name: figure.spec for figure in sweep_figures(sweep)}
    for name in ("energy-lost", "time-to-balance", "outcome-map"):  # one of each kind, since a page is slow
        save_pdf(specs[name], Path(f"{name}.pdf"))
    text = printed_text("energy-lost.pdf")
    assert all(label in text for label in ("Energy lost (J)", "200 ms", "50 %", "Network delay", "Network loss"))
    assert "network." not in text + printed_text("outcome-map.pdf")


def test_a_cycle_names_every_gate():
    point = OperatingPoint(packemu.load({"cells": uneven(10)}), ["P1", "P2", "P1", "P2", "P1"])
    plot_cycle(point.waveforms(), "", Path("cycle.pdf"))
    assert set(re.findall(r"S\d+", printed_text("cycle.pdf"))) == {f"S{gate}" for gate in range(1, 11)}


def test_signs_and_odd_names_stay_text_in_the_embedded_font():
    names = ["−5 °C", "3 µΩ", '<a & "b">', "constructor"]
    save_pdf(lines_of(names), Path("signs.pdf"))
    assert all(name in printed_text("signs.pdf") for name in names)


def test_a_heading_named_like_javascript_s_own_words_is_printed():
    panel = {"title": "constructor", "data": {"values": [{"at": 0}]}, "mark": "tick", "encoding": {"x": quantity("at")}}
    save_pdf({"vconcat": [panel]}, Path("heading.pdf"))
    assert "constructor" in printed_text("heading.pdf")


def test_sixteen_lines_differ_without_their_hues_and_the_legend_shows_how():
    page = drawn(lines_of([f"cell {cell}" for cell in range(1, 17)]))
    lines = parts(page, "mark-line")
    assert len({(line.get("stroke-dasharray"), round(lightness(line.get("stroke")), 1)) for line in lines}) == 16
    markers = {mark.get("stroke"): (mark.get("d"), mark.get("fill")) for mark in parts(page, "mark-symbol role-mark")}
    assert len({(shape, fill == "white") for shape, fill in markers.values()}) == 16
    samples = parts(page, "role-legend-symbol")
    assert len({(sample.get("d"), sample.get("fill") == "white") for sample in samples}) == 16
    for line, sample in zip(lines, samples, strict=True):
        assert (sample.get("stroke"), sample.get("fill")) == (line.get("stroke"), markers[line.get("stroke")][1])


def test_a_map_is_paths_that_get_lighter_from_the_lowest_cell_to_the_highest():
    deviations = Farthest(Slices(1, 2), 5)
    deviations.add(np.array([0.0, 1.0]), np.array([[-0.1, -0.015, 0, 0.015, 0.1]] * 2))
    page = drawn(cell_map(TimeAxis(2), deviations, 0.02, "mV", "from the mean", (), str))
    tiles = [path for group in parts(page, "mark-image") for path in group]
    from_the_bottom = sorted(tiles, key=lambda path: -float(re.match(r"M[\d.]+,([\d.]+)", path.get("d"))[1]))
    assert len(tiles) == 5
    assert min(np.diff([lightness(path.get("fill")) for path in from_the_bottom])) > 0.1
    assert {path.get("fill") for path in tiles} <= {swatch.get("fill") for swatch in parts(page, "role-legend-symbol")}


@pytest.mark.parametrize("count", [2, 3, 4, 10])
def test_fills_differ_in_lightness_or_in_hatching(count):
    found = fills(COLORS[:count])
    assert len(set(found)) == count
    assert min(np.diff(sorted(lightness(fill) for fill in found if fill.startswith("#")))) > 0.15


def test_panels_side_by_side_are_stacked_and_each_names_its_rows():
    names = ["passive", "a balancer whose name is much too long for one line of a column"]
    rows = [{"name": name, "loss": 1 + at, "series": at} for at, name in enumerate(names)]

    def panel(axis):
        where = {"x": quantity("loss", title="Loss (Wh)"), "y": {"field": "name", "type": "nominal", "axis": axis}}
        return {"width": 300, "mark": "bar", "encoding": {**where, "color": colored(names, COLORS[:2])}}

    page = drawn({"data": {"values": rows}, "hconcat": [panel({"title": None}), panel(None)]})
    labels = [" ".join(label.itertext()) for label in parts(page, "role-axis-label")]
    assert [labels.count(name) for name in names] == [2, 2]


@pytest.mark.parametrize(("count", "turn"), [(3, None), (10, "rotate(315)"), (24, "rotate(270)")])
def test_labels_are_turned_only_as_far_as_they_need(count, turn):
    axis = {"labelExpr": lookup([f"{at} kbit/s" for at in range(count)]), "labelOverlap": False}
    x = quantity("at", axis=axis | ticks_at(range(count)), scale={"domain": [-1, count], "nice": False})
    page = drawn({"data": {"values": [{"at": 0}]}, "mark": "tick", "encoding": {"x": x}})
    turns = [re.findall(r"rotate\(\d+\)", label.get("transform")) for label in parts(page, "role-axis-label")]
    assert turns == [[turn] if turn else []] * count


def test_what_a_view_asks_for_in_a_column_reaches_only_the_pdf():
    def note(text):
        return {"data": {"values": [{}]}, "mark": {"type": "text", "text": text}}

    spec = {"layer": [note("wide") | {IN_COLUMN: {"mark": {"text": "narrow"}}}, note("hint") | {IN_COLUMN: None}]}
    before = json.dumps(spec)
    assert [text.text for text in parts(drawn(spec), "mark-text")] == ["narrow"]
    assert themed(spec)["layer"] == [note("wide"), note("hint")]
    assert json.dumps(spec) == before


def test_wrapping_keeps_a_number_with_its_unit_and_cuts_only_a_word_that_is_too_wide():
    assert wrap("network.bitrate = 100 kbit/s", 75) == ["network.bitrate =", "100 kbit/s"]
    lines = wrap("W" * 40, 50)
    assert "".join(lines) == "W" * 40
    assert max(map(text_width, lines)) <= 50
