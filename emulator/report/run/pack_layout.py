"""A drawing of the pack: its string of cells, the sensors' spans, the modules, and who hears whom.

A long string is wrapped into rows, like text. Places are in pixels, and cells, modules and sensors count from 1.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from packemu.core.numbering import name_modules
from packemu.report.drawing.charts import colored, shorten
from packemu.report.drawing.vega import ALARM, FAINT, IN_COLUMN, INK, Figure, Spec

Heard = Sequence[Sequence[Sequence[int]]]

WIDEST_CELL = 60
MOST_ARCS = 8
"""Of one module. More than these cannot be told apart."""
LINK_COLOR = "#0072b2"
FEWEST_ON_A_LINE = 6
"""Modules. In a smaller pack, the links of a module that hears all are arcs too."""
ARC_HEIGHTS = (13, 25, 35, 43)
"""For modules that are 1, 2, 3 or more places apart."""
LINK_HEIGHT, BAR_HEIGHT, BAR_PITCH, ROW_GAP = 26, 15, 17, 9
LANES = ("Modules", "Cells", "Sensors")
MODULES, CELLS, SENSORS = range(3)

_FILLS = {
    "Module": "#cfe5f3",
    "Module that hears all": LINK_COLOR,
    "Cell": "#eceef2",
    "Cell with no sensor": "#f6c98a",
    "Voltage sensor": "#c9ebdd",
    "Suspect sensor": ALARM,
}
_FILLS_IN_GREY = _FILLS | {"Module": "#a5cde6", "Cell": "#f5f6f8", "Cell with no sensor": "#e08f2a"}


class _Sheet(NamedTuple):
    """What the pack is drawn on. Lengths are those before the drawing is scaled."""

    width: float
    most_cells_in_row: int
    most_rows: int
    digit_width: float
    narrowest_numbered: float
    """Of bars that are narrower, only each fifth has its number."""
    scale: float
    fills: dict[str, str]


_SCREEN = _Sheet(510, most_cells_in_row=30, most_rows=18, digit_width=5, narrowest_numbered=0, scale=1, fills=_FILLS)
"""With the labels on both sides, it fits a window of 700 pixels."""
_COLUMN = _Sheet(
    280, most_cells_in_row=24, most_rows=8, digit_width=7, narrowest_numbered=14, scale=0.62, fills=_FILLS_IN_GREY
)


def _arc_height(offset: int) -> int:
    return ARC_HEIGHTS[min(abs(offset), len(ARC_HEIGHTS)) - 1]


class _Drawing:
    """The marks of the rows that are shown."""

    def __init__(
        self, sheet: _Sheet, cells: int, cells_each: int, wanted_cells: Sequence[int], link_height: int
    ) -> None:
        self.sheet = sheet
        group = cells_each if cells_each <= sheet.most_cells_in_row else 1
        rows = math.ceil(cells / (sheet.most_cells_in_row // group * group))
        self.cells, self.in_row = cells, math.ceil(cells / group / rows) * group
        self.pitch, self.link_height = min(sheet.width / self.in_row, WIDEST_CELL), link_height
        self.row_height = self.link_height + len(LANES) * BAR_PITCH + ROW_GAP
        self.rows = self.row_of(cells) + 1
        wanted_rows = dict.fromkeys([0, self.rows - 1, *map(self.row_of, wanted_cells), *range(self.rows)])
        shown = list(wanted_rows)[: sheet.most_rows]
        self.tops = {row: place * self.row_height + self.link_height for place, row in enumerate(sorted(shown))}
        """By row that is shown: where its links end and its bars begin."""
        self.bars: list[Spec] = []
        self.texts: list[Spec] = []
        self.path: list[str] = []

    def row_of(self, cell: float) -> int:
        """The row of the drawing in which a cell lies, counted from 0."""
        return int(cell - 1) // self.in_row

    def x(self, cell: float, row: int) -> float:
        """The middle of a cell, which may lie beyond the ends of the row."""
        return round((cell - 0.5 - row * self.in_row) * self.pitch, 1)

    def right_end(self, row: int) -> float:
        """Where the last cell of a row ends."""
        return min(self.in_row, self.cells - row * self.in_row) * self.pitch

    def text(self, text: object, x: float, y: float, align: str = "center", color: str = INK) -> None:
        """Add a label."""
        self.texts.append({"text": str(text), "x": round(x, 1), "y": y, "align": align, "color": color})

    def bar(self, lane: int, number: int, first: float, last: float, kind: str) -> None:
        """A numbered bar along these cells, in each row that they are in."""
        for row in range(self.row_of(first), self.row_of(last) + 1):
            if row in self.tops:
                left = max(self.x(first - 0.5, row), 0) + 0.75
                right = min(self.x(last + 0.5, row), self.right_end(row)) - 0.75
                top = self.tops[row] + lane * BAR_PITCH
                self.bars.append({"x": left, "x2": right, "y": top, "y2": top + BAR_HEIGHT, "kind": kind})
                fits = max(len(str(number)) * self.sheet.digit_width, self.sheet.narrowest_numbered) < right - left
                if fits or number % 5 == 0 or kind == "Suspect sensor":
                    color = "white" if _FILLS[kind] in (LINK_COLOR, ALARM) else INK
                    self.text(number, (left + right) / 2, top + BAR_HEIGHT / 2 + 0.5, color=color)

    def arc(self, row: int, start: float, end: float, offset: int) -> None:
        """An arc between two places, which is cut off at the ends of the row."""
        height = _arc_height(offset)
        stop, points = min(max(end, -6), self.right_end(row) + 6), []
        for step in range(13):
            x = start + (stop - start) * (1 - math.cos(math.pi * step / 12)) / 2
            rise = math.sqrt(max(1 - (2 * (x - start) / (end - start) - 1) ** 2, 0))
            points.append(f"{x:.1f},{self.tops[row] - height * rise:.1f}")
        self.path.append("M" + "L".join(points))


def _numbers(modules: Collection[int]) -> str:
    return name_modules(modules).partition(" ")[2]


def _draw_links(drawing: _Drawing, middles: Sequence[float], neighbors: Heard, hubs: Collection[int]) -> None:
    """An arc for each link. One that leaves its row is labelled with the module at its other end."""
    at_row_ends: dict[tuple[int, bool], set[int]] = defaultdict(set)
    cells_each = drawing.cells / len(middles) if len(middles) < 3 else middles[1] - middles[0]
    for number, (middle, heard) in enumerate(zip(middles, neighbors, strict=True), 1):
        if (row := drawing.row_of(middle)) not in drawing.tops:
            continue
        x, top, far = drawing.x(middle, row), drawing.tops[row], []
        if hubs:
            drawing.path.append(f"M{x},{top}V{top - drawing.link_height + 6}")
        for other, offset in [] if number in hubs else [link for link in heard if link[0] not in hubs][:MOST_ARCS]:
            if drawing.row_of(middles[other - 1]) == row and abs(offset) == abs(other - number):
                if other > number:
                    drawing.arc(row, x, drawing.x(middles[other - 1], row), offset)
            elif abs(offset) <= MOST_ARCS // 2:
                drawing.arc(row, x, drawing.x(middle + offset * cells_each, row), offset)
                at_row_ends[row, offset > 0].add(other)
            else:
                far.append(other)
        if far:
            drawing.path.append(f"M{x},{top}V{top - 15}")
            drawing.text(shorten(_numbers(far), 11), x, top - 21, color=LINK_COLOR)
    for (row, right), others in at_row_ends.items():
        x, align = (drawing.right_end(row) + 9, "left") if right else (-9, "right")
        drawing.text(f"to {_numbers(others)}", x, drawing.tops[row] - 12, align, LINK_COLOR)
    for row, top in drawing.tops.items() if hubs else ():
        drawing.path.append(f"M-6,{top - drawing.link_height + 6}H{drawing.right_end(row):.1f}")
        label = "to all" if len(hubs) == len(middles) else f"to {shorten(_numbers(hubs), 11)}"
        drawing.text(label, -9, top - drawing.link_height + 4, "right", LINK_COLOR)


def _sentences(drawing: _Drawing, neighbors: Heard, hubs: Collection[int], unread: int) -> Iterator[str]:
    if len(hubs) == len(neighbors):
        yield "Every module hears every other one."
    elif hubs:
        yield f"The straight line joins each module to {name_modules(hubs)}, which all of them hear."
    others = [len(heard) - len(hubs) for number, heard in enumerate(neighbors, 1) if number not in hubs]
    if any(others):
        yield "An arc joins two modules that hear each other. A blue number is the module at the far end of a link."
    elif not hubs:
        yield "No module hears another."
    if max(others, default=0) > MOST_ARCS:
        yield f"A module hears up to {max(map(len, neighbors))} others, and only the nearest {MOST_ARCS} are drawn."
    if unread == drawing.cells:
        yield "No voltage is measured."
    else:
        yield "Each sensor measures the sum of the cells above it."
        if unread:
            yield f"{unread:,} of the {drawing.cells:,} cells {'has' if unread == 1 else 'have'} no sensor."
    if len(drawing.tops) < drawing.rows:
        yield f"Only {len(drawing.tops)} of the string's {drawing.rows:,} rows are shown."


def _spec(drawing: _Drawing) -> Spec:
    kinds = [kind for kind in _FILLS if any(bar["kind"] == kind for bar in drawing.bars)]
    for bar in drawing.bars:
        bar["series"] = kinds.index(bar.pop("kind"))

    scale = drawing.sheet.scale
    for mark in (*drawing.bars, *drawing.texts):
        mark |= {key: round(scale * mark[key], 2) for key in ("x", "x2", "y", "y2") if key in mark}

    def pixels(*channels: str) -> Spec:
        return {name: {"field": name, "type": "quantitative", "scale": None, "axis": None} for name in channels}

    legend = colored(
        kinds, [drawing.sheet.fills[kind] for kind in kinds], orient="bottom", symbolType="square", offset=4
    )
    bars = {
        "data": {"values": drawing.bars},
        "mark": {"type": "rect", "cornerRadius": 2},
        "encoding": {**pixels("x", "y"), "x2": {"field": "x2"}, "y2": {"field": "y2"}, "color": legend},
    }
    # A symbol of size 4 keeps its path's own pixels.
    look = {"shape": "".join(drawing.path), "size": 4 * scale**2, "stroke": LINK_COLOR}
    look |= {"strokeWidth": 1.1 * scale, "opacity": 1}
    links = {"data": {"values": [{}]}, "mark": {"type": "point", "x": 0, "y": 0, **look}}
    font = {"fontSize": 11 if drawing.pitch >= 22 else 9, "baseline": "middle", "align": {"expr": "datum.align"}}
    texts = {
        "data": {"values": drawing.texts},
        "mark": {"type": "text", **font},
        "encoding": {**pixels("x", "y"), "text": {"field": "text"}, "fill": {"field": "color", "scale": None}},
    }
    return {
        "width": scale * drawing.right_end(0),
        "height": scale * len(drawing.tops) * drawing.row_height,
        "view": {"stroke": None},
        "layer": [bars, *([links] if drawing.path else []), texts],
        "usermeta": {},
    }


def pack_layout(
    modules: Sequence[Sequence[int]], neighbors: Heard, spans: Sequence[Sequence[int]], suspects: Collection[int] = ()
) -> Figure:
    """Draw a pack from each module's cells, the (number, offset) of those it hears, and each sensor's (first, last).

    Cells count from 1, and `suspects` are numbers of sensors.
    """
    spec, sentences = _drawn(_SCREEN, modules, neighbors, spans, set(suspects))
    narrow, key = _drawn(_COLUMN, modules, neighbors, spans, set(suspects))
    narrow["usermeta"] = {"key": [" ".join(key).replace("A blue number", "A number above the modules")]}
    return Figure("layout", "Cells, sensors and links", " ".join(sentences), spec | {IN_COLUMN: narrow})


def _drawn(
    sheet: _Sheet,
    modules: Sequence[Sequence[int]],
    neighbors: Heard,
    spans: Sequence[Sequence[int]],
    suspects: set[int],
) -> tuple[Spec, list[str]]:
    """The drawing, and the sentences that explain it."""
    cells = modules[-1][-1]
    wanted = [first for number, (first, _) in enumerate(spans, 1) if number in suspects]
    hubs = {n for n, heard in enumerate(neighbors, 1) if len(heard) + 1 == len(modules) >= FEWEST_ON_A_LINE}
    offsets = {offset for n, heard in enumerate(neighbors, 1) for other, offset in heard if not {n, other} & hubs}
    link_height = max([LINK_HEIGHT, *(_arc_height(offset) + 3 for offset in offsets)]) if offsets or hubs else 0
    drawing = _Drawing(sheet, cells, len(modules[0]), wanted, link_height)
    read = {cell for first, last in spans for cell in range(first, last + 1)}
    middles = [(own[0] + own[-1]) / 2 for own in modules]
    share_cells = len(modules) > 1 and modules[1][0] <= modules[0][-1]
    for number, (own, middle) in enumerate(zip(modules, middles, strict=True), 1):
        first, last = (middle, middle) if share_cells else (own[0], own[-1])
        is_hub = number in hubs and len(hubs) < len(modules)
        drawing.bar(MODULES, number, first, last, "Module that hears all" if is_hub else "Module")
    for cell in range(1, cells + 1):
        drawing.bar(CELLS, cell, cell, cell, "Cell" if cell in read or not spans else "Cell with no sensor")
    for number, span in enumerate(spans, 1):
        drawing.bar(SENSORS, number, span[0], span[1], "Suspect sensor" if number in suspects else "Voltage sensor")
    for top in drawing.tops.values():
        for lane, name in enumerate(LANES if spans else LANES[:SENSORS]):
            drawing.text(name, -9, top + lane * BAR_PITCH + BAR_HEIGHT / 2, "right", FAINT)
    _draw_links(drawing, middles, neighbors, hubs)
    return _spec(drawing), list(_sentences(drawing, neighbors, hubs, cells - len(read)))
