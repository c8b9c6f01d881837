"""Colours, dashes, markers and hatching that still differ when a page is printed in grey."""

import itertools
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from packemu.core.arrays import Array

_LUMA = np.array([0.3, 0.59, 0.11])
"""The weights of red, green and blue by which a PDF's colours become grey."""

_LINE_LIGHTNESS = (0.15, 0.6, 0.38)
"""In turn. A thin line that is lighter fades on paper."""
_DASHES: tuple[tuple[float, ...], ...] = (
    (),
    (4, 1.5),
    (1, 1.2),
    (4, 1.2, 1, 1.2),
    (2.2, 2.2),
    (7, 1.5),
    (3, 1, 1, 1, 1, 1),
    (1, 2.8),
)
_OUTLINES = (
    [(math.cos(math.tau * step / 16), math.sin(math.tau * step / 16)) for step in range(16)],
    [(-0.85, -0.85), (0.85, -0.85), (0.85, 0.85), (-0.85, 0.85)],
    [(0, -1.2), (1.1, 0.8), (-1.1, 0.8)],
    [(0, -1.25), (1.1, 0), (0, 1.25), (-1.1, 0)],
    [(0, 1.2), (1.1, -0.8), (-1.1, -0.8)],
    [(-1, -1.1), (1, -1.1), (-1, 1.1), (1, 1.1)],
    [(1.2, 0), (-0.8, 1.1), (-0.8, -1.1)],
    [(-1.2, 0), (0.8, 1.1), (0.8, -1.1)],
)
"""A circle, a square, a triangle, a diamond, a triangle on its tip, an hourglass, and triangles to either side."""
MARKER_RADIUS = 1.8
SAMPLE_LENGTH = 24
"""Of a line in a legend. It shows a whole dash pattern on either side of the marker."""

_DARKEST_FILL, _LIGHTEST_FILL = 0.25, 0.95
_MOST_PLAIN_FILLS = 3
"""With more, greys alone are too close, so every second fill is also hatched."""
_ONLY_FILL = 0.7
_HATCH_TILE, _HATCH_PITCH = 48, 4
"""Some viewers show the seams between a pattern's tiles, so a tile has many lines."""
_HATCHES = (
    ("M{at},0l-{tile},{tile}", "none"),
    ("M{at},{tile}l-{tile},-{tile}", "none"),
    ("M0,{at}h{tile}", "1 3"),
    ("M0,{at}h{tile}", "none"),
)
"""The path and the dashes of one line: rising, falling, dotted and level."""
_HATCHED = re.compile(r"url\(#(hatch-(\d)-([0-9a-f]{6}))\)")


def _parts(color: str) -> Array:
    return np.array([part / 255 for part in bytes.fromhex(color[1:])])


def is_hex(color: object) -> bool:
    """Whether a colour is written as in #0072b2."""
    return isinstance(color, str) and re.fullmatch(r"#[0-9a-fA-F]{6}", color) is not None


def lightness(color: str) -> float:
    """The grey that a colour prints as, from 0 for black to 1 for white."""
    return float(_parts(color) @ _LUMA)


def with_lightness(color: str, wanted: float) -> str:
    """The same hue, mixed with black or white."""
    parts, present = _parts(color), lightness(color)
    mixed = parts * wanted / present if wanted < present else 1 - (1 - parts) * (1 - wanted) / (1 - present)
    return "#" + bytes(round(255 * part) for part in mixed).hex()


class Pen(NamedTuple):
    """How one series is drawn. No two of the first sixteen have the same marker."""

    color: str
    dash: tuple[float, ...]
    outline: Sequence[tuple[float, float]]
    is_hollow: bool

    @classmethod
    def numbered(cls, index: int, color: str) -> "Pen":
        """The pen of the series with this index, in the hue of `color`."""
        turn, place = divmod(index, len(_OUTLINES))
        ink = with_lightness(color, _LINE_LIGHTNESS[index % len(_LINE_LIGHTNESS)])
        return cls(ink, _DASHES[place], _OUTLINES[place], is_hollow=(turn + place) % 2 == 1)

    @property
    def fill(self) -> str:
        """Of its marker."""
        return "white" if self.is_hollow else self.color

    def as_circle(self) -> "Pen":
        """The same pen with a round marker."""
        return self._replace(outline=_OUTLINES[0])

    def symbol(self, size: float, *, line: bool = False) -> str:
        """The marker as the shape of a Vega symbol of this `size`. With `line`, it is on a piece of the line."""
        strokes = [[(start, 0.0), (end, 0.0)] for start, end in self._dashes()] if line else []
        strokes.append([(MARKER_RADIUS * x, MARKER_RADIUS * y) for x, y in self.outline])
        unit = math.sqrt(size) / 2
        path = "".join("M" + "L".join(f"{x / unit:.3f},{y / unit:.3f}" for x, y in stroke) for stroke in strokes)
        return path + "Z"

    def _dashes(self) -> list[tuple[float, float]]:
        """The inked stretches of a sample, on either side of its marker."""
        end = SAMPLE_LENGTH / 2
        edges = itertools.accumulate(itertools.cycle(self.dash or (SAMPLE_LENGTH, 0)), initial=-end)
        inked = itertools.takewhile(lambda dash: dash[0] < end, zip(edges, edges, strict=True))
        sides = ((-end, -MARKER_RADIUS), (MARKER_RADIUS, end))
        cut = [(max(start, left), min(stop, right)) for start, stop in inked for left, right in sides]
        return [(start, stop) for start, stop in cut if stop > start]


def fills(colors: Sequence[str]) -> list[str]:
    """Fills for areas in these hues. They keep their order of lightness, in equal steps, and the lightest is plain."""
    from_lightest = sorted(range(len(colors)), key=lambda index: -lightness(colors[index]))
    levels = np.linspace(_LIGHTEST_FILL if len(colors) > 1 else _ONLY_FILL, _DARKEST_FILL, len(colors))
    found = {}
    for rank, index in enumerate(from_lightest):
        color = with_lightness(colors[index], float(levels[rank]))
        is_hatched = len(colors) > _MOST_PLAIN_FILLS and rank % 2 == 1
        found[index] = f"url(#hatch-{rank // 2 % len(_HATCHES)}-{color[1:]})" if is_hatched else color
    return [found[index] for index in range(len(colors))]


def hatch_patterns(svg: str) -> str:
    """The SVG definitions of the hatched fills that a drawing refers to."""
    patterns = []
    size = f'width="{_HATCH_TILE}" height="{_HATCH_TILE}"'
    for name, hatch, color in sorted(set(_HATCHED.findall(svg))):
        ink = "black" if lightness(f"#{color}") > 0.5 else "white"
        line, dashes = _HATCHES[int(hatch)]
        path = "".join(line.format(at=at, tile=_HATCH_TILE) for at in range(1, 2 * _HATCH_TILE, _HATCH_PITCH))
        patterns.append(
            f'<pattern id="{name}" patternUnits="userSpaceOnUse" {size}><rect {size} fill="#{color}"/>'
            f'<path d="{path}" stroke="{ink}" stroke-width="0.6" stroke-dasharray="{dashes}"/></pattern>'
        )
    return "".join(patterns)
