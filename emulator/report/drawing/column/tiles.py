"""A map's tiles as vector paths. On a screen they are one image, which is much quicker to draw."""

import re
from collections.abc import Sequence
from xml.etree import ElementTree

import numpy as np

from packemu.report.drawing.column.specs import channels, marks, panels
from packemu.report.drawing.maps import classes_in
from packemu.report.drawing.vega import Spec

_IMAGE = re.compile(r"<image\b[^>]*/>")


def with_vector_tiles(svg: str, figure: Spec) -> str:
    """The SVG of a figure, with each map's image replaced by paths in the fills of that map's legend."""
    fills = {
        mark["data"]["values"][0]["url"]: channels(panel, "color")[0]["scale"]["range"]
        for panel in panels(figure)
        for mark in marks(panel)
        if mark["mark"]["type"] == "image"
    }

    def redrawn(match: re.Match[str]) -> str:
        image = ElementTree.fromstring(match[0].replace("xlink:href", "href")).attrib
        paths = _paths(image["href"], fills[image["href"]], float(image["width"]), float(image["height"]))
        return f'<g transform="{image["transform"]}">{paths}</g>'

    return _IMAGE.sub(redrawn, svg)


def _paths(url: str, fills: Sequence[str], width: float, height: float) -> str:
    """A path for each class, so that no seam shows inside it. Equal tiles in a row are one rectangle."""
    classes = classes_in(url)[::-1]
    xs = np.linspace(0, width, classes.shape[1] + 1).round(2)
    ys = np.linspace(0, height, classes.shape[0] + 1).round(2)
    rectangles: list[list[str]] = [[] for _ in fills]
    for row, top, bottom in zip(classes, ys, ys[1:], strict=False):
        starts = np.flatnonzero(np.diff(row.astype(int), prepend=-1))
        for start, end in zip(starts, [*starts[1:], len(row)], strict=True):
            rectangles[row[start]].append(f"M{xs[start]},{top}H{xs[end]}V{bottom}H{xs[start]}Z")
    drawn = zip(fills, rectangles, strict=True)
    return "".join(f'<path fill="{fill}" d="{"".join(parts)}"/>' for fill, parts in drawn if parts)
