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
from packemu.report.drawing.vega import Spec

_ABOVE = ("#fbdcc8", "#f4a582", "#d6604d", "#b2182b", "#67001f")
_BELOW = ("#d1e5f0", "#92c5de", "#4393c3", "#2166ac", "#053061")
_LEVEL = "#f7f7f7"
_MOST_NAMED_ROWS = 40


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
    **hover: object,
) -> Spec:
    """`classes` has a row a band of `rows` and a column a slice, and counts through the (label, colour) of `legend`."""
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
    swatches = {
        "data": {"values": [{"series": 0}]},
        "mark": {"type": "square", "size": 0},
        "encoding": {
            "color": colored(
                names, colors, legend_title, symbolSize=170, symbolStrokeColor="#b9c0ca", symbolStrokeWidth=0.5
            )
        },
    }
    height = max(90, min(20 * rows, 300), 14 * rows if row_names and rows <= _MOST_NAMED_ROWS else 0)
    tiles = {"width": slices.width, "band": size, "rows": rows, "rowTitle": row_title, "rowNames": row_names, **hover}
    return timeline.chart([image, swatches], height, shade=False, tiles=tiles)


def deviation_map(timeline: TimeAxis, deviations: Farthest, within: float, unit: str) -> Spec:
    """In "mV" or "%". Cells in the middle class are all `within` of each other, and the classes widen outwards."""
    (unscaled, cells), factor = deviations.tiles(), {"mV": 1e3, "%": 100}[unit]
    values, level = unscaled * factor, within * factor / 2
    steps = round_steps(level * 1.5, max(float(np.abs(values).max()), level * 1.5))
    edges = [level, *steps[:: 1 + max(len(steps) - 1, 0) // 4]]
    shades = np.linspace(0, 4, len(edges)).round().astype(int)
    spans = list(zip(edges, [*edges[1:], None], shades, strict=True))
    above = [(f"+{low:g} to +{high:g}" if high else f"over +{low:g}", _ABOVE[shade]) for low, high, shade in spans]
    below = [(f"−{low:g} to −{high:g}" if high else f"under −{low:g}", _BELOW[shade]) for low, high, shade in spans]
    classes = len(edges) - np.sign(values).astype(int) * np.searchsorted(edges, np.abs(values))
    return tile_map(
        timeline,
        deviations.slices,
        classes,
        [*reversed(above), (f"within ±{level:g}", _LEVEL), *below],
        f"From the mean ({unit})",
        row_title="Cell",
        rows=deviations.cells,
        values=values.round(2).tolist(),
        unit=f"{unit} from the mean",
        cells=cells.tolist() if band_size(deviations.cells) > 1 else None,
    )
