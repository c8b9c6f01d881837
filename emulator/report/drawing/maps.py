"""Maps of rows against time. The tiles are one embedded image, which page.js looks behind on hover."""

import base64
import struct
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from packemu.report.drawing.charts import TimeAxis, colored, lookup, quantity, round_steps, ticks_at, y_axis
from packemu.report.drawing.thinning import Farthest, Slices, band_size
from packemu.report.drawing.vega import IN_COLUMN, INK, Spec

_ABOVE = ("#fbdcc8", "#f4a582", "#d6604d", "#b2182b", "#67001f")
_BELOW = ("#d1e5f0", "#92c5de", "#4393c3", "#2166ac", "#053061")
_LEVEL = "#f7f7f7"
_ABOVE_IN_GREY = ("#dcb671", "#eec765", "#f9db6d", "#feee9c", "#fffde6")
_BELOW_IN_GREY = ("#5581ad", "#3a659c", "#264a84", "#153063", "#061333")
_LEVEL_IN_GREY = "#9c9c9c"
"""In grey, dark red and dark blue are alike. So a PDF has colours that get lighter from the lowest to the highest."""
_MOST_NAMED_ROWS = 40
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
        chunk(b"IDAT", zlib.compress(scanlines.tobytes())),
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


def tile_map(
    timeline: TimeAxis,
    slices: Slices,
    classes: NDArray[Any],
    legend: Sequence[tuple[str, str]],
    legend_title: str,
    *,
    row_title: str,
    rows: int,
    row_names: Sequence[str] = (),
    modules: Sequence[Sequence[int]] = (),
    ordered_greys: Sequence[str] = (),
    **hover: object,
) -> Spec:
    """`classes` has a row a band of `rows` and a column a slice, and counts through the (label, colour) of `legend`.

    Where the rows are cells, `modules` may have the cells of each module, to be marked. Classes that have an order
    give `ordered_greys`, which are their colours in a PDF.
    """
    names, colors = zip(*legend, strict=True)
    size = band_size(rows)
    axis = y_axis(row_title, format="d", tickMinStep=1, tickCount=min(rows, 8), grid=False)
    if rows <= 16 or (row_names and rows <= _MOST_NAMED_ROWS):
        axis |= ticks_at(range(1, rows + 1))
    if row_names:
        axis |= {"labelExpr": lookup(["", *row_names]), "title": None}
    scale = {"domain": [0.5, rows + 0.5], "domainRaw": {"expr": "levels"}, "nice": False, "zero": False}
    corners = {"left": 0, "right": slices.width * slices.count, "bottom": 0.5, "top": len(classes) * size + 0.5}
    image = {
        "data": {"values": [{**corners, "url": _png(classes, colors)}]},
        "mark": {"type": "image", "aspect": False, "smooth": False, "clip": True},
        "encoding": {
            "x": timeline.x("left"),
            "x2": {"field": "right"},
            "y": quantity("top", scale=scale, axis=axis),
            "y2": {"field": "bottom"},
            "url": {"field": "url"},
        },
    }
    swatches: Spec = {
        "data": {"values": [{"series": 0}]},
        "mark": {"type": "square", "size": 0},
        "encoding": {
            "color": colored(
                names, colors, legend_title, symbolSize=170, symbolStrokeColor="#b9c0ca", symbolStrokeWidth=0.5
            )
        },
    }
    if ordered_greys:
        swatches[IN_COLUMN] = {"encoding": {"color": {"type": "ordinal", "scale": {"range": list(ordered_greys)}}}}
    height = max(90, min(20 * rows, 300), 14 * rows if row_names and rows <= _MOST_NAMED_ROWS else 0)
    tiles = {"width": slices.width, "band": size, "rows": rows, "rowTitle": row_title, "rowNames": row_names, **hover}
    tiles["moduleEnds"] = [cells[-1] for cells in modules]
    return timeline.chart([image, swatches, *_module_marks(modules)], height, shade=False, tiles=tiles)


def cell_map(
    timeline: TimeAxis, deviations: Farthest, within: float, unit: str, meaning: str, modules: Sequence[Sequence[int]]
) -> Spec:
    """Values of either sign, in "mV", "mA" or "%". The middle class is `within` wide, and the others widen outwards.

    `meaning` follows the unit, as in "mV from the mean".
    """
    (unscaled, cells), factor = deviations.tiles(), {"mV": 1e3, "mA": 1e3, "%": 100}[unit]
    values, level = unscaled * factor, within * factor / 2
    steps = round_steps(level * 1.5, max(float(np.abs(values).max()), level * 1.5))
    edges = [level, *steps[:: 1 + max(len(steps) - 1, 0) // 4]]
    shades = np.linspace(0, 4, len(edges)).round().astype(int)
    spans = list(zip(edges, [*edges[1:], None], shades, strict=True))
    above = [(f"+{low:g} to +{high:g}" if high else f"over +{low:g}", _ABOVE[shade]) for low, high, shade in spans]
    below = [(f"−{low:g} to −{high:g}" if high else f"under −{low:g}", _BELOW[shade]) for low, high, shade in spans]
    classes = len(edges) - np.sign(values).astype(int) * np.searchsorted(edges, np.abs(values))
    greys = [*(_ABOVE_IN_GREY[at] for at in shades[::-1]), _LEVEL_IN_GREY, *(_BELOW_IN_GREY[at] for at in shades)]
    return tile_map(
        timeline,
        deviations.slices,
        classes,
        [*reversed(above), (f"within ±{level:g}", _LEVEL), *below],
        f"{meaning.capitalize()} ({unit})",
        row_title="Cell",
        rows=deviations.cells,
        modules=modules,
        ordered_greys=greys,
        values=values.round(2).tolist(),
        unit=f"{unit} {meaning}",
        cells=cells.tolist() if band_size(deviations.cells) > 1 else None,
    )
