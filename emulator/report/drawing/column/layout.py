"""Laying a figure out for a column: panels one above another, legends below, and long texts in several lines."""

import json
import math

from packemu.report.drawing.charts import labels_in, lookup, printable, with_labels
from packemu.report.drawing.column.grey import MARKER_SIZE
from packemu.report.drawing.column.keys import key_in_words
from packemu.report.drawing.column.specs import channels, domain, labels, marks, panels
from packemu.report.drawing.lettering import FONT, LABEL_SIZE, LINE_HEIGHT, TITLE_SIZE, text_width, wrap
from packemu.report.drawing.vega import THEME, Spec, views

COLUMN_WIDTH = 252
"""3.5 in, as in the journals of the IEEE."""
MARGIN = 1
TEXT_WIDTH = COLUMN_WIDTH - 2 * MARGIN - 8
"""Of a heading or a legend. The rest allows for the error of estimated widths."""
SHRINK = 0.55
"""Heights, lines and bars are this share of their size on a screen."""
DEFAULT_HEIGHT, LOWEST_PANEL = 130, 60
ALL_PANELS_HEIGHT = 480
"""What a page has room for, beside titles, legends and a caption."""
WIDEST_ROW_NAME = 108
WIDEST_NOTE = 36
ROW_GAP = 2
THINNEST_LINE = 0.4
MOST_TICKS = 5
PANEL_GAP, LEGEND_GAP, SAMPLE_GAP = 8, 8, 3
SWATCH_SIZE = 64

_TYPE = {"labelFontSize": LABEL_SIZE, "titleFontSize": TITLE_SIZE, "labelColor": "black", "titleColor": "black"}
_LEADING = {"labelLineHeight": LINE_HEIGHT, "titleLineHeight": LINE_HEIGHT}
_AXIS = {"tickSize": 2.5, "titlePadding": 3, "tickColor": "black", "domainColor": "black"}
_AXIS_LINES = {"gridWidth": THINNEST_LINE, "tickWidth": 0.5, "domainWidth": 0.5}
_LEGEND = {"offset": 5, "rowPadding": 1, "columnPadding": LEGEND_GAP, "labelOffset": SAMPLE_GAP, "titlePadding": 2}
_CONFIG: Spec = {
    **THEME,
    "font": FONT,
    "padding": MARGIN,
    "view": {"stroke": None},
    "axis": THEME["axis"] | _TYPE | _LEADING | _AXIS | _AXIS_LINES,
    "axisX": {"labelSeparation": 3},
    "legend": THEME["legend"] | _TYPE | _LEGEND | {"titleFontWeight": "normal", "titleLineHeight": LINE_HEIGHT},
    "header": THEME["header"] | _TYPE | _LEADING | {"labelPadding": 3, "labelLimit": 0},
    "title": THEME["title"] | {"fontSize": TITLE_SIZE, "subtitleFontSize": LABEL_SIZE, "frame": "bounds"},
    "text": THEME["text"] | {"lineHeight": LINE_HEIGHT},
}


def stack(figure: Spec) -> None:
    """Make the changes that do not depend on the width of the panels."""
    for view in views(figure):
        _one_above_another(view)
        if "title" in view:
            view["title"] = _heading(view["title"])
    room = ALL_PANELS_HEIGHT / _panel_count(figure, figure)
    for panel in panels(figure):
        if not is_drawing(panel):
            panel["height"] = _height(panel, _wrap_row_names(panel, figure), room)
            _shrink_axes(panel)
            for mark in marks(panel):
                _shrink_mark(mark["mark"])
                _move_note_outside(mark)
    for mark in marks(figure):
        if mark["mark"]["type"] == "text":
            mark["mark"]["fontSize"] = LABEL_SIZE


def set_width(figure: Spec, width: float, label_angle: int = 0) -> None:
    """Give each panel of a stacked figure this width, and turn the labels of its horizontal axis by this angle."""
    for panel in panels(figure):
        if is_drawing(panel):
            continue
        panel["width"] = width
        for name, length in (("x", width), ("y", panel["height"] + 2 * LINE_HEIGHT)):
            for channel in channels(panel, name):
                _wrap_title(channel, "axis", length)
        for axis in _axes(panel, "x"):
            axis["labelAngle"] = label_angle
            if label_angle:
                axis |= {"labelAlign": "right", "labelBaseline": "middle", "labelFlush": False}
            if label_angle == -90:
                axis |= {"labelOverlap": "greedy", "labelSeparation": 0}
    widest = max((_place_legend(channel, figure) for channel in _with_legends(figure)), default=0)
    # A legend can only line up with a panel's edge. One that is wider reaches under the labels on the left.
    place = {"direction": "vertical", "margin": 4, "offset": 5, "anchor": "start" if widest <= width else "end"}
    figure["config"] = _CONFIG | {"legend": _CONFIG["legend"] | {"layout": {"bottom": place}}}


def is_drawing(panel: Spec) -> bool:
    """A panel with no scales has its marks at fixed places, and so keeps its size."""
    return not channels(panel, "x", "y")


def _one_above_another(view: Spec) -> None:
    for key in ("hconcat", "concat"):
        if key in view:
            view["vconcat"] = view.pop(key)
            view.pop("columns", None)
            _name_the_rows_of_each(view["vconcat"])
    if "facet" in view:
        view["facet"] = view["facet"].get("column", view["facet"]) if "row" not in view["facet"] else view["facet"]
        view["columns"] = 1
        _settings_in_words(view["facet"].get("header", {}))
    if "vconcat" in view or "facet" in view:
        view["spacing"] = PANEL_GAP


def _settings_in_words(header: Spec) -> None:
    """Only a label that has a value is a setting. Any other is a name, which stays as its user wrote it."""
    if "labelExpr" in header:
        header["labelExpr"] = with_labels(
            header["labelExpr"], lambda text: key_in_words(text) if " = " in text else text
        )


def _name_the_rows_of_each(parts: list[Spec]) -> None:
    """Side by side, only the first panel may name the rows. One above another, each has to."""
    first = next((channel for channel in channels(parts[0], "y") if channel.get("axis", {}) is not None), None)
    for channel in (channel for part in parts[1:] for channel in channels(part, "y")):
        axis = channel.get("axis", {})
        if first and channel["field"] == first["field"] and (axis is None or axis.get("labels") is False):
            channel["axis"] = dict(first.get("axis", {}))


def _panel_count(view: Spec, figure: Spec) -> int:
    if "vconcat" in view:
        return sum(_panel_count(part, figure) for part in view["vconcat"])
    if "field" in view.get("facet", {}):
        return max(1, len(domain(view["facet"], figure))) * _panel_count(view["spec"], figure)
    return 1


def _heading(title: str | list[str] | Spec) -> Spec:
    heading: Spec = dict(title) if isinstance(title, dict) else {"text": title}
    # Bold letters are wider by about a tenth.
    for key, size in (("text", 1.1 * TITLE_SIZE), ("subtitle", LABEL_SIZE)):
        if key in heading:
            text = heading[key] if isinstance(heading[key], str) else " ".join(heading[key])
            heading[key] = [f"{line} " for line in wrap(printable(text), TEXT_WIDTH, size)]  # as in `themed`
    heading.pop("frame", None)
    return heading | {"fontSize": TITLE_SIZE, "offset": 3, "lineHeight": LINE_HEIGHT, "subtitleLineHeight": LINE_HEIGHT}


def _axes(panel: Spec, *names: str) -> list[Spec]:
    found = (channel.setdefault("axis", {}) for channel in channels(panel, *names))
    return [axis for axis in found if axis is not None]


def _wrap_row_names(panel: Spec, figure: Spec) -> float:
    """Break the long names on the vertical axis, and return the height that all its names need."""
    needed = 0.0
    for channel in channels(panel, "y"):
        if not (names := labels(channel, "axis", figure)):
            continue
        axis = channel.setdefault("axis", {})
        if "labelExpr" not in axis:
            axis["labelExpr"] = lookup(names, f"indexof({json.dumps(domain(channel, figure))}, datum.value)")
        lines = max(len(wrap(name, WIDEST_ROW_NAME)) for name in names)
        needed = max(needed, len(axis.get("values", names)) * (lines * LINE_HEIGHT + ROW_GAP))
        if lines > 1 and labels_in(axis["labelExpr"]):
            axis["labelExpr"] = with_labels(axis["labelExpr"], lambda name: wrap(name, WIDEST_ROW_NAME))
            axis["labelOffset"] = {"expr": f"(1 - length({axis['labelExpr']})) * {LINE_HEIGHT / 2}"}
    return needed


def _height(panel: Spec, of_rows: float, room: float) -> int:
    """`of_rows` is what its named rows need, and `room` is its share of the page."""
    on_screen = panel.get("height")
    wanted = SHRINK * on_screen if isinstance(on_screen, int | float) else 1.4 * of_rows or DEFAULT_HEIGHT
    return math.ceil(max(min(wanted, room), of_rows or LOWEST_PANEL))


def _shrink_axes(panel: Spec) -> None:
    for axis in _axes(panel, "x", "y"):
        for key in ("minExtent", "labelFontSize", "titleFontSize"):
            axis.pop(key, None)
        if "labelPadding" in axis:
            axis["labelPadding"] *= SHRINK
        if "values" not in axis:
            axis["tickCount"] = min(axis.get("tickCount", MOST_TICKS), MOST_TICKS)


def _shrink_mark(mark: Spec) -> None:
    if mark["type"] in ("line", "rule"):
        mark["strokeWidth"] = max(SHRINK * mark.get("strokeWidth", 1), THINNEST_LINE)
    if mark["type"] in ("point", "circle", "square"):
        mark["size"] = min(SHRINK * mark["size"], MARKER_SIZE) if "size" in mark else MARKER_SIZE
    for key in ("height", "size") if mark["type"] in ("bar", "tick") else ():
        if isinstance(mark.get(key), int | float):
            mark[key] *= SHRINK


def _move_note_outside(view: Spec) -> None:
    """A fixed text that names a place on one axis has no room among the marks. It goes above them, or to the right."""
    mark, placed_by = view["mark"], view["encoding"].keys() & {"x", "y"}
    if mark["type"] != "text" or not isinstance(mark.get("text"), str):
        return
    if placed_by == {"x"}:
        mark |= {"y": -2, "baseline": "bottom", "clip": False}
    elif placed_by == {"y"}:
        lines = wrap(mark["text"], WIDEST_NOTE)
        mark |= {"text": lines, "x": "width", "dx": 2, "dy": (1 - len(lines)) * LINE_HEIGHT / 2}
        mark |= {"align": "left", "baseline": "middle", "clip": False}


def _wrap_title(channel: Spec, guide: str, length: float) -> None:
    holder = channel[guide] if "title" in (channel.get(guide) or {}) else channel
    if isinstance(holder.get("title"), str):
        holder["title"] = wrap(key_in_words(holder["title"]), length, TITLE_SIZE)


def _with_legends(figure: Spec) -> list[Spec]:
    found = channels(figure, "color", "fill", "stroke", "shape", "strokeDash", "size", "opacity")
    return [channel for channel in found if channel.get("legend", {}) is not None]


def _place_legend(channel: Spec, figure: Spec) -> float:
    """Put it below, in as many columns as fit, and return its width."""
    legend = channel.setdefault("legend", {})
    legend |= {"orient": "bottom", "direction": "horizontal"}
    _wrap_title(channel, "legend", TEXT_WIDTH)
    if channel.get("type") == "quantitative":
        legend |= {"gradientLength": TEXT_WIDTH * 2 // 3, "gradientThickness": 6, "labelOverlap": "greedy"}
        if len(ticks := legend.get("values", ())) > 3:
            legend["values"] = [ticks[0], ticks[len(ticks) // 2], ticks[-1]]
        return float(legend["gradientLength"])
    if "clipHeight" not in legend:
        is_line = legend.get("symbolType") == "stroke"
        legend |= {"symbolSize": 400 if is_line else SWATCH_SIZE, "clipHeight": LINE_HEIGHT + 1}
        legend["symbolStrokeWidth"] = 0.6 if is_line else THINNEST_LINE
    sample = math.ceil(math.sqrt(legend["symbolSize"]) + 1) + SAMPLE_GAP
    names = labels(channel, "legend", figure) or [""]
    if max(map(text_width, names)) > TEXT_WIDTH - sample and "labelExpr" in legend:
        legend["labelExpr"] = with_labels(legend["labelExpr"], lambda name: wrap(name, TEXT_WIDTH - sample))
        legend["rowPadding"] = LINE_HEIGHT * (max(len(wrap(name, TEXT_WIDTH - sample)) for name in names) - 1)
    values = domain(channel, figure)
    if "labelExpr" in legend and all(isinstance(value, int) and value < len(names) for value in values):
        names = [names[value] for value in values] or names
    widths = [sample + text_width(name) for name in names]
    fitting = [count for count in range(1, len(widths) + 1) if _legend_width(widths, count) <= TEXT_WIDTH]
    rows = math.ceil(len(widths) / max(fitting, default=1))
    legend["columns"] = min((count for count in fitting if count * rows >= len(widths)), default=1)
    return _legend_width(widths, legend["columns"])


def _legend_width(entries: list[float], columns: int) -> float:
    return sum(max(entries[column::columns]) for column in range(columns)) + LEGEND_GAP * (columns - 1)
