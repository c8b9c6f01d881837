"""A resistance, capacitance or time constant over state of charge, temperature and current."""

import re
import unicodedata
from math import prod
from pathlib import Path

import numpy as np

from packemu.core.arrays import Array
from packemu.scenarios.tables import columns, names
from packemu.scenarios.tables.columns import Reading
from packemu.scenarios.tables.curves import soc_axis, within_range
from packemu.scenarios.tables.each import Quantity, axis_column, axis_columns, read_each
from packemu.scenarios.tables.headers import Header, find, temperature_scale
from packemu.scenarios.tables.keys import FileSettings
from packemu.scenarios.tables.notes import Finding
from packemu.scenarios.tables.numbers import match_number
from packemu.scenarios.tables.table import Table

_SOC = (*names.SOC, *names.DOD)
_CURRENT = (*names.CURRENT, "i [A]")
_POINT = re.compile(
    r"(?:(?<![^\W_])(m|n|minus ?))?(-?)(?<![\d.,])(\d{1,3}(?:[.,]\d+)?) ?((?:°|deg ?)?[CK]|°F|%)(?![^\W_])",
    re.IGNORECASE,
)
"""A temperature or a state of charge within a header, as in "R0 at -10 °C [mOhm]"."""
_ORDER = ("temperature", "current", "soc")

Points = dict[str, Array]


def _is_corner(header: Header) -> bool:
    """Whether this heads the first column of a wide table, as "SOC" or "SOC \\ T [°C]" does."""
    first = Header.parse(re.split(r"\\|/(?= ?T)", header.text)[0])
    return any(map(first.is_named, (*_SOC, *names.TEMPERATURE)))


def _point(header: Header) -> re.Match[str] | None:
    return _POINT.search(unicodedata.normalize("NFKC", header.text[:200]).replace("−", "-"))


def _wide_columns(headers: list[Header]) -> list[int]:
    """The columns of a table that has one for each temperature, or one for each state of charge."""
    if not any(_is_corner(header) for header in headers[:2]) or find(headers, names.CELL_NUMBER):
        return []
    return [at for at, header in enumerate(headers) if _point(header) or match_number(header.text)]


def _column_points(table: Table, corner: int, found: list[int]) -> tuple[str, Array]:
    """What the columns of a wide table stand for, and each one's value."""
    headers = [table.headers[at] for at in found]
    points = [point for header in headers if (point := _point(header))]
    if len(points) == len(headers):
        # In "R-10C, R-25C" the hyphens only join the words.
        joins = all(point[2] and point.string[: point.start()][-1:].isalnum() for point in points)
        signs = [-1 if point[1] or (point[2] and not joins) else 1 for point in points]
        values = np.array([float(point[3].replace(",", ".")) for point in points]) * signs
        units = [point[4] for point in points]
    else:
        in_corner = re.search(r"(?:°|deg ?)[CF]|[\[(][CK][\])]", table.headers[corner].text)
        unit = table.keys.temperature_unit or (in_corner[0].strip("[]()") if in_corner else "")
        bare = (re.fullmatch(r"[-+]?\d{1,3}([.,]\d+)?", header.text.replace("−", "-")) for header in headers)
        values = np.array([float(number[0].replace(",", ".")) if number else np.nan for number in bare])
        units = [unit] * len(headers)
    if set(units) == {"%"}:
        return "soc", values / 100
    may_be_rates = set(units) == {"C"} and values.min() > 0 and values.max() <= 10 and not table.keys.temperature_unit
    scales = [scale for unit in units if (scale := temperature_scale(unit))]
    if len(scales) < len(units) or may_be_rates or not np.isfinite(values).all():
        raise table.error(
            f"has a column {table.title(found[0])}, which may not be a temperature. "
            'Head each column as in "25 degC", or set temperature_unit.'
        )
    factors, offsets = np.array(scales).T
    return "temperature", np.round(values * factors + offsets, 10)


def _read_wide(table: Table, quantity: Quantity, found: list[int]) -> tuple[Points, Array]:
    corner = next(at for at, header in enumerate(table.headers) if _is_corner(header))
    labels = {}
    for at in found:
        text, point = table.headers[at].text, _point(table.headers[at])
        rest = point.string[: point.start()] + " " + point.string[point.end() :] if point else ""
        labels[at] = Header.parse(
            re.sub(r"\b(at|T|SOC)\b|[@=]|\(\s*\)|\[\s*\]", " ", rest.replace("_", " ")).strip(" -")
        )
        labels[at] = Header(text, labels[at].name, labels[at].unit)
    if table.keys.column or len({label.name for label in labels.values()}) > 1:
        wanted = (Header.parse(table.keys.column).name,) if table.keys.column else quantity.names
        name = next((name for name in wanted if any(label.is_named(name) for label in labels.values())), None)
        if name is None:
            raise table.error(f"has no columns named {wanted[0]}. {table.listing()} Choose them with column.")
        found = [at for at in found if labels[at].is_named(name)]
    across, points = _column_points(table, corner, found)
    for at in found:
        table.headers[at] = labels[at]
    first = Header.parse(re.split(r"\\|/(?= ?T)", table.headers[corner].text)[0])
    table.headers[corner] = first if first.text != table.headers[corner].text else table.headers[corner]
    if any(map(first.is_named, _SOC)) == (across == "soc"):
        raise table.error(f"needs states of charge one way and temperatures the other. {table.listing()}")
    down = {"soc": soc_axis(table, corner)} if across != "soc" else {"temperature": _temperatures(table, corner)}
    values = [columns.values(table, at, quantity.unit, small=quantity.is_small) for at in found]
    axes = {name: np.tile(axis, len(found)) for name, axis in down.items()}
    return axes | {across: np.repeat(points, len(table.lines))}, np.concatenate(values)


def _temperatures(table: Table, column: int) -> Array:
    return columns.values(table, column, "K", key="temperature_unit")


def _read_long(table: Table) -> Points:
    axes = {}
    if (column := axis_column(table, "soc_column")) is not None:
        axes["soc"] = soc_axis(table, column)
    column = axis_column(table, "temperature_column")
    if column is not None and len(set(table.texts(column))) > 1:
        axes["temperature"] = _temperatures(table, column)
    for column in table.find(_CURRENT)[:1]:
        axes["current"] = table.column(column, "A")[0] * (-1 if table.keys.positive == "charges" else 1) + 0.0
    return axes


def _show(axes: Points, place: tuple[int, ...]) -> str:
    shown = {"temperature": (1, -273.15, "°C"), "current": (1, 0, "A"), "soc": (100, 0, "%")}
    parts = ((shown[name], axis[at]) for (name, axis), at in zip(axes.items(), place, strict=True))
    return ", ".join(f"{value * scale + offset:.6g} {unit}" for (scale, offset, unit), value in parts)


def _as_grid(table: Table, points: Points, values: Array) -> tuple[Points, Array]:
    """Rising axes and a value at every combination of their points. An axis with one point is dropped."""
    found = {name: np.unique(points[name], return_inverse=True) for name in _ORDER if name in points}
    found = {name: pair for name, pair in found.items() if pair[0].size > 1}
    if not found:
        raise table.error("has only one state of charge and one temperature. Give two or more of either.")
    axes = {name: axis for name, (axis, _) in found.items()}
    shape = tuple(axis.size for axis in axes.values())
    cells: dict[tuple[int, ...], float] = {}
    places = zip(*(where.tolist() for _, where in found.values()), strict=True)
    for row, (place, value) in enumerate(zip(places, values.tolist(), strict=True)):
        if cells.setdefault(place, value) != value:
            line = table.lines[row % len(table.lines)]
            raise table.error(
                f"has a second value at {_show(axes, place)}. {table.listing()} "
                "Keep one value, or name an axis that was missed with soc_column or temperature_column.",
                line,
            )
    if len(cells) < prod(shape):
        missing = next(place for place in np.ndindex(shape) if place not in cells)
        raise table.error(
            f"is an incomplete grid: it has {len(cells):,} of {' × '.join(map(str, shape))} values, and none at "
            f"{_show(axes, missing)}. Add a row for every combination, or list a column that is no axis in "
            "ignore_columns. If each row is a cell, add a column named cell that numbers them."
        )
    return axes, np.array([cells[place] for place in np.ndindex(shape)]).reshape(shape)


def read_grid(path: Path, keys: FileSettings, quantity: Quantity) -> Reading:
    """`{soc, temperature, current, values}` if the file has such axes, and otherwise a value for each cell.

    `values` is nested as [temperature][current][soc], without the axes that the file does not have.
    """

    def is_header(row: list[Header]) -> bool:
        is_long = columns.is_worded(row) and columns.candidates(row, keys.column, quantity.names)
        return bool(is_long or _wide_columns(row))

    table = Table(path, keys, is_header)
    wide = _wide_columns(table.headers)
    if wide and not (keys.column and len(columns.candidates(table.headers, keys.column, ())) == 1):
        points, values = _read_wide(table, quantity, wide)
    else:
        column = columns.require(table, "column", quantity.names) if table.headers else 0
        has_currents = not table.find(names.CELL_NUMBER) and len(table.filled_columns) == 2 and table.find(_CURRENT)
        if not (axis_columns(table, quantity, column) or has_currents):
            return read_each(path, keys, quantity)
        points, values = _read_long(table), columns.values(table, column, quantity.unit, small=quantity.is_small)
        table.notes.append(Finding(f"from {table.title(column)}"))
    axes, grid = _as_grid(table, points, values)
    if list(axes) == ["temperature"] and np.ptp(axes["temperature"]) < 5:
        raise table.error(
            "has temperatures that are less than 5 K apart, so it is hardly a table over temperature. "
            "If each row is a cell, add a column named cell that numbers them."
        )
    if "soc" in axes:
        axes["soc"], grid = within_range(table, axes["soc"], grid)
    data = {name: columns.in_kelvin(axis) if name == "temperature" else axis.tolist() for name, axis in axes.items()}
    words = {"temperature": "temperatures", "current": "currents", "soc": "states of charge"}
    size = " × ".join(f"{axis.size} {words[name]}" for name, axis in axes.items())
    summary = f"a table over {size}, from {grid.min():.4g} to {grid.max():.4g} {quantity.unit}"
    return columns.reading(table, data | {"values": grid.tolist()}, summary)
