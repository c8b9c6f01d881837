"""Fitting a figure to the column by drawing and measuring it, and writing the page."""

import itertools
import json
import math
import re
from html import escape
from pathlib import Path
from xml.etree import ElementTree

from packemu.report.drawing.charts import printable
from packemu.report.drawing.column import layout
from packemu.report.drawing.column.grey import restyle_for_grey
from packemu.report.drawing.column.inks import hatch_patterns
from packemu.report.drawing.column.layout import COLUMN_WIDTH, MARGIN
from packemu.report.drawing.column.specs import panels, plain_copy
from packemu.report.drawing.column.tiles import with_vector_tiles
from packemu.report.drawing.lettering import FONT, LABEL_SIZE, LINE_HEIGHT, text_width, wrap
from packemu.report.drawing.vega import Spec
from packemu.results.folders import replacing

FIRST_WIDTH = 214
"""Of a panel. It suits an axis with short numbers, so that most figures are drawn only once."""
NARROWEST_PANEL = 80
SPARE_WIDTH = 10
"""A figure that is narrower than the column by no more than this is not drawn again."""
MOST_TRIES = 4
LABEL_GAP = 2
KEY_GAP = 3


def save_pdf(spec: Spec, path: Path) -> None:
    """Write a figure as one page, which is as wide as a journal's column."""
    import vl_convert  # large

    pdf = vl_convert.svg_to_pdf(column_svg(spec))
    with replacing(path) as draft:
        draft.write_bytes(pdf)


def column_svg(spec: Spec) -> str:
    """The page, with the figure's key at its foot. One unit is one point."""
    figure = plain_copy(spec)
    restyle_for_grey(figure)
    layout.stack(figure)
    chart = with_vector_tiles(_fitted(figure), figure)
    width, height = _size(chart)
    scale = min(1.0, COLUMN_WIDTH / width)  # rather small than cut off, if no layout fits
    sentences = figure.get("usermeta", {}).get("key", ())
    lines = [line for sentence in sentences for line in wrap(printable(sentence), COLUMN_WIDTH - 2 * MARGIN)]
    key = "".join(
        f'<text x="{MARGIN}" y="{scale * height + number * LINE_HEIGHT + KEY_GAP}">{escape(line)}</text>'
        for number, line in enumerate(lines, 1)
    )
    page_height = math.ceil(scale * height + (len(lines) * LINE_HEIGHT + 2 * KEY_GAP if lines else 0))
    drawing = chart[chart.index(">") + 1 : chart.rindex("</svg>")]
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{COLUMN_WIDTH}" height="{page_height}">'
        f"<defs>{hatch_patterns(chart)}</defs>"
        f'<g transform="translate({(COLUMN_WIDTH - scale * width) / 2},0) scale({scale})">{drawing}</g>'
        f'<g font-family="{FONT}" font-size="{LABEL_SIZE}">{key}</g></svg>'
    )


def _fitted(figure: Spec) -> str:
    """The SVG of the figure, with its panels as wide as its labels allow."""
    width, angle = FIRST_WIDTH, 0
    if all(map(layout.is_drawing, panels(figure))):
        return _drawn(figure, width, angle)
    for _ in range(MOST_TRIES):
        svg = _drawn(figure, width, angle)
        spare, needed_angle = COLUMN_WIDTH - math.ceil(_size(svg)[0]), min(angle, _angle_for_labels(svg))
        if 0 <= spare <= SPARE_WIDTH and needed_angle == angle:
            break
        width, angle = max(width + spare - 1, NARROWEST_PANEL), needed_angle
    return svg


def _drawn(figure: Spec, width: float, label_angle: int) -> str:
    import vl_convert

    sized = json.loads(json.dumps(figure))
    layout.set_width(sized, width, label_angle)
    return vl_convert.vegalite_to_svg(sized, allowed_base_urls=[])


def _size(svg: str) -> tuple[float, float]:
    width, height = re.findall(r' (?:width|height)="([\d.]+)"', svg[: svg.index(">")])
    return float(width), float(height)


def _angle_for_labels(svg: str) -> int:
    """The least turn at which no labels of a horizontal axis touch."""
    needed = 0
    for group in ElementTree.fromstring(svg).iterfind(".//{*}g[@class='mark-text role-axis-label']"):
        shown = [label for label in group if label.text and label.get("opacity") != "0"]
        places = [(*_place(label), label.text or "") for label in shown]
        if len({y for _, y, _ in places}) != 1:
            continue
        for (left, _, first), (right, _, second) in itertools.pairwise(sorted(places)):
            if right - left < (text_width(first) + text_width(second)) / 2 + LABEL_GAP:
                needed = min(needed, -45 if right - left >= math.sqrt(2) * LABEL_SIZE else -90)
    return needed


def _place(label: ElementTree.Element) -> tuple[float, float]:
    x, y = re.findall(r"translate\(([^,]+),([^)]+)\)", label.attrib["transform"])[0]
    return float(x), float(y)
