"""The map of a sweep's outcomes against two keys. It can be read in grey, and fits one column of a journal."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from packemu.report.drawing.charts import colored, lookup, printable, quantity, shorten, ticks_at
from packemu.report.drawing.vega import INK, Figure, Spec
from packemu.studies.answer.phrases import rounded_value
from packemu.studies.answer.stability import limits_of
from packemu.studies.axes import is_numeric
from packemu.studies.outcome_map import DYING_AWAY, SWINGING_INSIDE, mapped_keys, panels, tile_of
from packemu.studies.table import RunTable, Slice
from packemu.studies.variants import Variant

MAP_WIDTH = 270
"""Pixels. With its labels the map is then about 340 wide, so at 85 mm its text is over 8 points high."""
TILE_HEIGHT = 24
NARROWEST_TILE, WIDEST_TILE = 22, 90
NARROWEST_TILE_WITH_COUNT = 44
LETTER_WIDTH = 7
"""Pixels, about, in the labels of an axis."""
LONGEST_LABEL = 28


class Look(NamedTuple):
    """How a tile shows one ending."""

    letter: str
    fill: str
    ink: str = INK


LOOKS = {
    "balanced": Look("B", "#fdfffd"),
    SWINGING_INSIDE: Look("B*", "#f6e9c1"),
    "unjudged": Look("?", "#e6e6e6"),
    "unfinished": Look("U", "#c0d7ee"),
    DYING_AWAY: Look("O*", "#f0b560"),
    "not balanced": Look("N", "#b5aac8"),
    "stalled": Look("S", "#98a0aa"),
    "oscillating": Look("O", "#c86a00", "white"),
    "diverged": Look("D", "#b0282e", "white"),
    "failed": Look("F", "#3c434d", "white"),
    "harmed": Look("H", "#2a0620", "white"),
}
"""From the lightest to the darkest."""


class _Axis:
    """One key's values in a panel, at equal steps. Numbers rise, and choices keep their order."""

    def __init__(self, table: RunTable, key: str | None, variants: Sequence[Variant]) -> None:
        self.key, self._table = key, table
        self.values = [None]
        if key is not None:
            present = [variant.values[key] for variant in variants]
            self.values = [value for value in table.values_of(key) if value in present]
        self.is_numeric = is_numeric(self.values)
        if self.is_numeric:
            self.values.sort(key=lambda value: (value is None, value or 0))

    def place(self, variant: Variant) -> int:
        """Counted from 0."""
        return 0 if self.key is None else self.values.index(variant.values[self.key])

    def title_and_labels(self) -> tuple[str | None, list[str]]:
        """Numbers are all in one unit, which the title gives."""
        if self.key is None:
            return None, [""]
        labels = [self._table.label(self.key, value) for value in self.values]
        if not self.is_numeric:
            return self.key, [shorten(label, LONGEST_LABEL) for label in labels]
        units = {label.partition(" ")[2] for label, value in zip(labels, self.values, strict=True) if value}
        unit = units.pop() if len(units) == 1 else None
        for place, value in enumerate(self.values):
            if value is not None:
                labels[place] = f"{value:.6g}" if unit is None else labels[place].partition(" ")[0]
        unit = self._table.varied[self.key].replace("Ohm", "Ω") if unit is None else unit
        return f"{self.key} ({unit})" if unit else self.key, labels

    def channel(self, field: str, *, tile_width: float | None = None) -> Spec:
        """Give `tile_width` for the horizontal axis, whose labels are turned if they do not fit."""
        title, labels = self.title_and_labels()
        axis = {"title": title, "labelExpr": lookup(labels), **ticks_at(range(len(labels)))}
        axis |= {"grid": False, "ticks": False, "labelPadding": 4, "labelOverlap": False, "labelFlush": False}
        if tile_width is not None and LETTER_WIDTH * max(map(len, labels)) > tile_width:
            axis["labelAngle"] = -45
        reads_downwards = tile_width is None and not self.is_numeric
        scale = {"domain": [-0.5, len(labels) - 0.5], "nice": False, "zero": False, "reverse": reads_downwards}
        return quantity(field, scale=scale, axis=axis)


def _across_and_up(table: RunTable) -> tuple[str | None, str]:
    """Names and long lists go up the side, where labels have room. So does the delay of a map of stability."""

    def needs_room(key: str) -> tuple[bool, bool, int]:
        values = table.values_of(key)
        return not is_numeric(values), key == table.delay_key, len(values)

    *across, up = sorted(mapped_keys(table), key=needs_room)
    return across[0] if across else None, up


def _tile(table: RunTable, variant: Variant, column: int, row: int, endings: list[str]) -> Spec:
    tile = tile_of(variant)
    look = LOOKS[tile.ending]
    lines = [*(table.setting(*pair) for pair in variant.values.items()), variant.outcomes]
    for key in mapped_keys(table):
        if as_run := rounded_value(Slice(key, [variant], {}), variant):
            lines.append(f"{key} ran as {table.label(key, as_run)}")
    return {
        "column": column,
        "left": column - 0.5,
        "right": column + 0.5,
        "row": row,
        "bottom": row - 0.5,
        "top": row + 0.5,
        "series": endings.index(tile.ending),
        "letter": look.letter + ("" if tile.seeds_agree else f" {tile.count_of_seeds}/{tile.all_seeds}"),
        "ink": look.ink,
        "text": "\n".join(lines),
    }


def _limit_lines(table: RunTable, variants: Sequence[Variant], across: _Axis, up: _Axis) -> Iterator[Spec]:
    """The edge between each longest stable delay and the next. The end of the grid is no limit, and gets none."""
    for limit in limits_of(table, table.delay_key) if table.delay_key else ():
        if limit.stable and limit.is_found and limit.stable[-1] in variants:
            column, row = across.place(limit.stable[-1]), up.place(limit.stable[-1])
            edges = {"left": column - 0.5, "right": column + 0.5, "bottom": row - 0.5, "top": row + 0.5}
            yield edges | ({"bottom": edges["top"]} if up.key == table.delay_key else {"left": edges["right"]})


def _panel(table: RunTable, variants: Sequence[Variant], endings: list[str]) -> Spec:
    across, up = (_Axis(table, key, variants) for key in _across_and_up(table))
    has_counts = not all(tile_of(variant).seeds_agree for variant in variants)
    narrowest = NARROWEST_TILE_WITH_COUNT if has_counts else NARROWEST_TILE
    tile_width = min(max(MAP_WIDTH // len(across.values), narrowest), WIDEST_TILE)
    corners = {
        "x": across.channel("left", tile_width=tile_width),
        "x2": {"field": "right"},
        "y": up.channel("bottom"),
        "y2": {"field": "top"},
    }
    names = [f"{LOOKS[ending].letter}: {ending}" for ending in endings]
    legend = {"orient": "bottom", "columns": 2, "direction": "vertical", "symbolType": "square", "symbolSize": 170}
    legend |= {"symbolStrokeColor": INK, "symbolStrokeWidth": 0.5}
    fill = colored(names, [LOOKS[ending].fill for ending in endings], None, **legend)
    tooltip = [{"field": "text"}]
    letters = {
        "x": across.channel("column", tile_width=tile_width),
        "y": up.channel("row"),
        "text": {"field": "letter"},
        "fill": {"field": "ink", "type": "nominal", "scale": None},
        "tooltip": tooltip,
    }
    tiles = {"values": [_tile(table, one, across.place(one), up.place(one), endings) for one in variants]}
    lines = {"values": list(_limit_lines(table, variants, across, up))}
    outline = {"stroke": "#b9c0ca", "strokeWidth": 0.6}
    layers = [
        {"mark": {"type": "rect", **outline}, "encoding": corners | {"color": fill, "tooltip": tooltip}},
        {"mark": {"type": "text", "fontSize": 12, "fontWeight": "bold"}, "encoding": letters},
        {"data": lines, "mark": {"type": "rule", "color": "black", "strokeWidth": 3}, "encoding": corners},
    ]
    size = {"width": tile_width * len(across.values), "height": TILE_HEIGHT * len(up.values)}
    return {**size, "data": tiles, "layer": layers}


def _key(table: RunTable) -> Iterator[str]:
    """Sentences that are short enough not to widen the figure."""
    tiles = [tile_of(variant) for variant in table.variants]
    if (seeds := max(tile.all_seeds for tile in tiles)) > 1:
        yield f"Each tile shows the worst of {seeds} seeds."
    if split := next((tile for tile in tiles if not tile.seeds_agree), None):
        yield f"A count such as {split.count_of_seeds}/{split.all_seeds} says how many ended so."
    if table.delay_key and any(limit.stable and limit.is_found for limit in limits_of(table, table.delay_key)):
        yield "A thick line is the limit of stability, where one was found."
    if any(key in run.get("rounded_to_ticks", ()) for run in table.runs for key in mapped_keys(table)):
        yield "Times ran rounded up to whole ticks."


def outcome_map(table: RunTable) -> Figure | None:
    """The figure, or None if the sweep is not one of two keys."""
    keys = mapped_keys(table)
    if not keys:
        return None
    shown = {tile_of(variant).ending for variant in table.variants}
    endings = [ending for ending in LOOKS if ending in shown]
    charts = {name: _panel(table, variants, endings) for name, variants in panels(table).items()}
    spec = charts.get("") or {"vconcat": [{"title": printable(name), **chart} for name, chart in charts.items()]}
    key = list(_key(table))
    caption = " ".join(["How the runs ended. The values are at equal steps, so the axes are not to scale.", *key])
    return Figure("outcome-map", f"Outcome against {' and '.join(keys)}", caption, spec | {"usermeta": {"key": key}})
