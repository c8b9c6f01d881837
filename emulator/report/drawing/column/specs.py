"""Reading a Vega-Lite spec, whoever wrote it."""

import json
from collections.abc import Iterator
from typing import Any

from packemu.report.drawing.charts import labels_in
from packemu.report.drawing.vega import IN_COLUMN, LISTS_OF_VIEWS, Spec, views

DISCRETE = ("nominal", "ordinal")


def plain_copy(spec: Spec) -> Spec:
    """A copy that may be edited, with the changes that its views ask for in a column.

    In the copy, each panel has layers. Each mark is a table, and has all the channels that it shared with others.
    """
    copy: Spec = json.loads(json.dumps(spec))
    for view in views(copy):
        _merge(view, view.pop(IN_COLUMN, {}))
        for key in LISTS_OF_VIEWS:
            if key in view:
                view[key] = [part for part in view[key] if part.get(IN_COLUMN, {}) is not None]
        if "layer" in view and (shared := view.pop("encoding", None)):
            for layer in view["layer"]:
                own, layer["encoding"] = layer.get("encoding", {}), json.loads(json.dumps(shared))
                _merge(layer["encoding"], own)
        if "mark" in view:
            view["mark"] = {"type": view["mark"]} if isinstance(view["mark"], str) else view["mark"]
            view.setdefault("encoding", {})
    for panel in panels(copy):
        if "mark" in panel:
            panel["layer"] = [{key: panel.pop(key) for key in ("mark", "encoding", "params") if key in panel}]
    return copy


def _merge(table: Spec, changes: Spec) -> None:
    for key, value in changes.items():
        if isinstance(value, dict) and isinstance(table.get(key), dict):
            _merge(table[key], value)
        else:
            table[key] = value


def panels(view: Spec) -> Iterator[Spec]:
    """The views that have a plotting area of their own. That of a facet stands for all its panels."""
    if "mark" in view or "layer" in view:
        yield view
        return
    for key in LISTS_OF_VIEWS:
        for part in view.get(key, ()):
            yield from panels(part)
    if "spec" in view:
        yield from panels(view["spec"])


def marks(view: Spec) -> list[Spec]:
    """The views in this one that draw a mark."""
    return [part for part in views(view) if "mark" in part]


def channels(view: Spec, *names: str) -> list[Spec]:
    """Each encoding of a field on a scale, in the channels with these names."""
    found = (mark["encoding"].get(name) for mark in marks(view) for name in names)
    return [channel for channel in found if channel and "field" in channel and channel.get("scale", {}) is not None]


def domain(channel: Spec, figure: Spec) -> list[Any]:
    """The values of a discrete channel: those that its scale lists, or else those in the figure's data."""
    if isinstance(listed := channel.get("scale", {}).get("domain"), list):
        return listed
    tables = [view["data"].get("values", ()) for view in views(figure) if "data" in view]
    rows = (row for table in (*tables, *figure.get("datasets", {}).values()) for row in table)
    return list(dict.fromkeys(row[channel["field"]] for row in rows if channel["field"] in row))


def labels(channel: Spec, guide: str, figure: Spec) -> list[str]:
    """The names on a channel's "axis" or "legend". None if it shows plain numbers, or is hidden."""
    shown = channel.get(guide, {})
    if shown is None or shown.get("labels") is False:
        return []
    if named := labels_in(shown.get("labelExpr", "")):
        return named
    return [str(value) for value in domain(channel, figure)] if channel.get("type", "nominal") in DISCRETE else []
