"""Vega-Lite, which draws every figure: in the browser for pages, and through vl-convert for files."""

import hashlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import platformdirs

from packemu.results.folders import replacing, write_text

Spec = dict[str, Any]

INK, FAINT, RULE, ALARM = "#1c2430", "#5b6573", "#e4e7ec", "#c0262d"
FONT = "Helvetica, Arial, Liberation Sans, sans-serif"
PNG_SCALE = 3

LISTS_OF_VIEWS = ("layer", "concat", "hconcat", "vconcat")
IN_COLUMN = "inColumn"
"""Any view may have this key. Its table is merged into the view for a PDF, and None leaves the view out there."""

THEME: Spec = {
    "font": FONT,
    "background": "white",
    "aria": False,
    "view": {"stroke": RULE},
    "axis": {
        "labelFontSize": 12,
        "titleFontSize": 13,
        "titleFontWeight": "normal",
        "titlePadding": 8,
        "labelColor": INK,
        "titleColor": INK,
        "labelLimit": 0,
        "maxExtent": 600,  # so that a title stands beside the longest label, and not on it
        "gridColor": RULE,
        "tickColor": "#b9c0ca",
        "domainColor": "#b9c0ca",
    },
    "legend": {
        "labelFontSize": 12,
        "titleFontSize": 12,
        "labelColor": INK,
        "titleColor": INK,
        "labelLimit": 0,
        "titleLimit": 0,
        "symbolLimit": 0,
        "symbolOpacity": 1,
        "orient": "top",
        "direction": "horizontal",
        "gridAlign": "each",
        "columnPadding": 14,
        "layout": {"top": {"direction": "vertical", "margin": 6, "offset": 20}},
    },
    "header": {"labelFontSize": 12, "labelFontWeight": "bold", "labelColor": INK, "labelPadding": 6},
    "title": {"fontSize": 14, "anchor": "start", "color": INK, "subtitleColor": FAINT, "frame": "group"},
    "text": {"fontSize": 11, "color": FAINT},
}


@dataclass(frozen=True)
class Figure:
    """A chart with its heading and caption."""

    name: str
    """Its anchor in a page, and the stem of its file."""
    title: str
    caption: str
    spec: Spec
    """`usermeta` tells the page's script what to show on hover, and has the `key` to any numbered marks."""


def views(spec: Spec) -> Iterator[Spec]:
    """A spec and all the views inside it, the outer ones first."""
    yield spec
    for key in LISTS_OF_VIEWS:
        for part in spec.get(key, ()):
            yield from views(part)
    if "spec" in spec:
        yield from views(spec["spec"])


def _for_screen(view: Spec) -> Spec:
    """Without what only a PDF needs."""
    kept = {key: value for key, value in view.items() if key != IN_COLUMN}
    if isinstance(view.get("title"), str):
        kept["title"] += " "  # Vega takes a heading such as "constructor" for a name of its own
    kept |= {key: [_for_screen(part) for part in view[key]] for key in LISTS_OF_VIEWS if key in view}
    return kept | ({"spec": _for_screen(view["spec"])} if "spec" in view else {})


def themed(spec: Spec) -> Spec:
    """The chart with packemu's fonts and colours."""
    return {**_for_screen(spec), "config": THEME}


def save_image(spec: Spec, path: Path) -> None:
    """As PNG or SVG, by the suffix."""
    import vl_convert  # large, and a page does without it once the script is cached

    if path.suffix.lower() == ".svg":
        write_text(path, vl_convert.vegalite_to_svg(themed(spec), allowed_base_urls=[]))
        return
    with replacing(path) as draft:
        draft.write_bytes(vl_convert.vegalite_to_png(themed(spec), scale=PNG_SCALE, allowed_base_urls=[]))


def _seal(code: bytes) -> bytes:
    return hashlib.sha256(code).hexdigest().encode()


@cache
def script() -> str:
    """Vega, Vega-Lite and Vega-Embed as one script. It takes seconds to make, so it is kept in the user's cache."""
    path = platformdirs.user_cache_path("packemu") / f"vega-{version('vl-convert-python')}.js"
    with suppress(OSError):
        seal, _, code = path.read_bytes().partition(b"\n")
        if seal == _seal(code):
            return code.decode()
    import vl_convert

    code = vl_convert.javascript_bundle().encode()  # type: ignore[call-arg]
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as draft:
            draft.write_bytes(_seal(code) + b"\n" + code)
    return code.decode()
