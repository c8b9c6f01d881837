"""Maps of rows against time. The tiles are one embedded image, which zoom.js looks behind on hover."""

import base64
import struct
import zlib
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from packemu.report.drawing.charts import TimeAxis, colored, quantity, round_steps, ticks_at, y_axis
from packemu.report.drawing.packing import QUICKEST_COMPRESSION, pack
from packemu.report.drawing.thinning import Farthest, Slices, band_size
from packemu.report.drawing.vega import IN_COLUMN, INK, Spec

_ABOVE = ("#fbdcc8", "#f4a582", "#d6604d", "#b2182b", "#67001f")
_BELOW = ("#d1e5f0", "#92c5de", "#4393c3", "#2166ac", "#053061")
_LEVEL = "#f7f7f7"
_ABOVE_IN_GREY = ("#dcb671", "#eec765", "#f9db6d", "#feee9c", "#fffde6")
_BELOW_IN_GREY = ("#5581ad", "#3a659c", "#264a84", "#153063", "#061333")
_LEVEL_IN_GREY = "#9c9c9c"
"""In grey, dark red and dark blue are alike. So a PDF has colours that get lighter from the lowest to the highest."""
_HUNDREDTHS = 100
"""A page holds a map's values as whole hundredths of their unit, which compress well."""
_MOST_NUMBERED_ROWS = 16
"""Up to here, every row has its number on the axis."""
_ROW_HEIGHT, _LOWEST_MAP, _TALLEST_MAP = 16, 90, 280
"""Pixels."""
_MOST_MODULES_MARKED = 20
"""The names of more would overlap."""


def _png(classes: NDArray[Any], colors: Sequence[str]) -> str:
    """A data URL of an image with a pixel for each entry, whose first row is at the bottom."""

    def chunk(kind: bytes, body: bytes) -> bytes:
        return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))

    height, width = classes.shape
    scanlines = np.pad(classes[::-1].astype(np.uint8), ((0, 0), (1, 0)))  # each starts with its filter: none
    chunks = (
        chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, 8, 3, 0, 0, 0)),
        chunk(b"PLTE", bytes.fromhex("".join(color[1:] for color in colors))),
        chunk(b"IDAT", zlib.compress(scanlines.tobytes(), QUICKEST_COMPRESSION)),
        chunk(b"IEND", b""),
    )
    return "data:image/png;base64," + base64.b64encode(b"\x89PNG\r\n\x1a\n" + b"".join(chunks)).decode()


def classes_in(url: str) -> NDArray[Any]:
    """The entries from which `_png` made an image."""
    image = base64.b64decode(url.partition(",")[2])
    width, height = struct.unpack_from(">II", image, image.index(b"IHDR") + 4)
    (palette_bytes,) = struct.unpack_from(">I", image, image.index(b"PLTE") - 4)
    start = image.index(b"IDAT", image.index(b"PLTE") + 4 + palette_bytes) + 4
    scanlines = np.frombuffer(zlib.decompressobj().decompress(image[start:]), np.uint8)
    return scanlines.reshape(height, width + 1)[::-1, 1:]


def _module_marks(modules: Sequence[Sequence[int]]) -> list[Spec]:
    """A line between each two modules, and each one's number."""
    if not 1 < len(modules) <= _MOST_MODULES_MARKED:
        return []
    rows = [{"edge": cells[0] - 0.5, "name": f"Module {number}"} for number, cells in enumerate(modules, 1)]
    edge = {"y": {"field": "edge", "type": "quantitative"}}
    lines = {"type": "rule", "color": INK, "strokeWidth": 0.8, "clip": True}
    names = {"type": "text", "x": "width", "dx": -4, "dy": -2, "align": "right", "baseline": "bottom", "clip": True}
    halo = {"stroke": "white", "strokeWidth": 3, "strokeJoin": "round", "opacity": 0.85}
    named = {"data": {"values": rows}, "encoding": edge | {"text": {"field": "name"}}}
    middles = [row | {"edge": (cells[0] + cells[-1]) / 2} for row, cells in zip(rows, modules, strict=True)]
    beside = {"dx": 3, "dy": 0, "align": "left", "baseline": "middle", "clip": False}
    return [
        {"data": {"values": rows[1:]}, "mark": lines, "encoding": edge},
        {**named, "mark": names | halo, IN_COLUMN: None},
        {**named, "mark": names | {"color": INK}, IN_COLUMN: {"data": {"values": middles}, "mark": beside}},
    ]


class Tiles(NamedTuple):
    """A map at one level of detail. The arrays have a row for each band of cells or modules, and a column a slice."""

    slices: Slices
    classes: NDArray[Any]
    """They count through the legend."""
    note: str
    """Says what one tile covers."""
    values: NDArray[Any] | None = None
    cells: NDArray[Any] | None = None
    """Which cell of its band has each value."""


def _image(tiles: Tiles, colors: Sequence[str], rows: int) -> Spec:
    top = len(tiles.classes) * band_size(rows) + 0.5
    right = tiles.slices.width * tiles.slices.count
    return {"left": 0, "right": right, "bottom": 0.5, "top": top, "url": _png(tiles.classes, colors)}


def _for_hover(tiles: Tiles) -> Spec:
    values = (
        pack(tiles.classes, "uint8") if tiles.values is None else pack(np.rint(_HUNDREDTHS * tiles.values), "int32")
    )
    cells = None if tiles.cells is None else pack(tiles.cells, "uint16")
    return {"width": tiles.slices.width, "columns": tiles.slices.count, "values": values, "cells": cells}


def tile_map(
    timeline: TimeAxis,
    overview: Tiles,
    detail: Tiles | None,
    legend: Sequence[tuple[str, str]],
    legend_title: str | None,
    *,
    row_title: str,
    rows: int,
    modules: Sequence[Sequence[int]] = (),
    ordered_greys: Sequence[str] = (),
    unit: str | None = None,
) -> Spec:
    """A page shows the `detail` once it is zoomed in. `legend` has the label and the colour of each class.

    Where the rows are cells, `modules` may have the cells of each module, to be marked. Classes that have an order
    give `ordered_greys`, which are their colours in a PDF. `unit` is that of the tiles' values, if they have any.
    """
    names, colors = zip(*legend, strict=True)
    axis = y_axis(row_title, format="d", tickMinStep=1, tickCount=min(rows, 8), grid=False)
    if rows <= _MOST_NUMBERED_ROWS:
        axis |= ticks_at(range(1, rows + 1))
    scale = {"domain": [0.5, rows + 0.5], "domainRaw": {"expr": "levels"}, "nice": False, "zero": False}
    image = {
        "data": {"name": "tiles", "values": [_image(overview, colors, rows)]},
        "mark": {"type": "image", "aspect": False, "smooth": False, "clip": True},
        "encoding": {
            "x": timeline.x("left"),
            "x2": {"field": "right"},
            "y": quantity("top", scale=scale, axis=axis),
            "y2": {"field": "bottom"},
            "url": {"field": "url"},
        },
    }
    outlined = {"symbolSize": 170, "symbolStrokeColor": "#b9c0ca", "symbolStrokeWidth": 0.5}
    swatches: Spec = {
        "data": {"values": [{"series": 0}]},
        "mark": {"type": "square", "size": 0},
        "encoding": {"color": colored(names, colors, legend_title, **outlined)},
    }
    if ordered_greys:
        swatches[IN_COLUMN] = {"encoding": {"color": {"type": "ordinal", "scale": {"range": list(ordered_greys)}}}}
    tiles = {
        "overview": _for_hover(overview),
        "detail": detail and _for_hover(detail) | {"image": _image(detail, colors, rows)},
        "band": band_size(rows),
        "rows": rows,
        "rowTitle": row_title,
        "moduleEnds": [cells[-1] for cells in modules],
        **({"unit": unit, "partsOfUnit": _HUNDREDTHS} if unit else {"labels": names}),
    }
    notes = {"overview": overview.note}
    if detail:
        notes = {"overview": f"{overview.note} Zoom in for smaller tiles.", "detail": detail.note}
    layers = [image, swatches, *_module_marks(modules)]
    height = max(_LOWEST_MAP, min(_ROW_HEIGHT * rows, _TALLEST_MAP))
    return timeline.with_key(overview.note).chart(layers, height, shade=False, tiles=tiles, notes=notes)


def cell_map(
    timeline: TimeAxis,
    deviations: Farthest,
    within: float,
    unit: str,
    meaning: str,
    modules: Sequence[Sequence[int]],
    note_on: Callable[[Slices], str],
) -> Spec:
    """Values of either sign, in "mV", "mA" or "%". The middle class is `within` wide, and the others widen outwards.

    `meaning` follows the unit, as in "mV from the mean". `note_on` says what a tile of some slices covers.
    """
    factor, overview = {"mV": 1e3, "mA": 1e3, "%": 100}[unit], deviations.overview()
    level = within * factor / 2
    steps = round_steps(level * 1.5, max(factor * overview.largest, level * 1.5))
    edges = [level, *steps[:: 1 + max(len(steps) - 1, 0) // 4]]
    shades = np.linspace(0, 4, len(edges)).round().astype(int)
    spans = list(zip(edges, [*edges[1:], None], shades, strict=True))
    above = [(f"+{low:g} to +{high:g}" if high else f"over +{low:g}", _ABOVE[shade]) for low, high, shade in spans]
    below = [(f"−{low:g} to −{high:g}" if high else f"under −{low:g}", _BELOW[shade]) for low, high, shade in spans]
    greys = [*(_ABOVE_IN_GREY[at] for at in shades[::-1]), _LEVEL_IN_GREY, *(_BELOW_IN_GREY[at] for at in shades)]

    def tiles_of(source: Farthest) -> Tiles:
        unscaled, cells = source.tiles()
        values = np.ascontiguousarray(unscaled) * factor
        classes = np.full(values.shape, len(edges), np.uint8)
        for edge in edges:
            classes += values < -edge
            classes -= values > edge
        return Tiles(source.slices, classes, note_on(source.slices), values, cells)

    return tile_map(
        timeline,
        tiles_of(overview),
        None if overview.slices == deviations.slices else tiles_of(deviations),
        [*reversed(above), (f"within ±{level:g}", _LEVEL), *below],
        f"{meaning.capitalize()} ({unit})",
        row_title="Cell",
        rows=deviations.cells,
        modules=modules,
        ordered_greys=greys,
        unit=f"{unit} {meaning}",
    )
