"""The map of commands.

A tile knows each command recorded in it, and whether others came between its rows, so that alternation never
passes for a steady command. Duties change at every tick: those are drawn as recorded, and say so.
"""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from packemu.core.arrays import Array
from packemu.core.commands import OFF
from packemu.report.drawing.charts import COLORS, TimeAxis, natural, shorten
from packemu.report.drawing.maps import tile_map
from packemu.report.drawing.thinning import Indices, Slices, band_size, starts_of
from packemu.report.drawing.vega import Spec
from packemu.results.layout import wide_modules
from packemu.results.result import Result

_IDLE, _MIXED = "#f0f1f3", "#8f80b3"
_WORD_COLORS = (*COLORS[:4], *COLORS[5:7])
_DUTY_COLORS = ("#0b3c78", "#2f8fce", "#22a884", "#d9b310", "#d9541e")
_MOST_WORDS = 62
"""A tile's words are the bits of one integer. Any further ones share a bit."""
_OFF, _UNSEEN = 1, 2
"""The first two bits."""
_NUMBER = re.compile(r"\d*\.?\d+(e-?\d+)?")


def _tint(color: str) -> str:
    return "#" + bytes(round(255 - 0.42 * (255 - part)) for part in bytes.fromhex(color[1:])).hex()


def _decode(column: Any) -> tuple[list[str], Indices]:
    """The distinct labels of an Arrow column, and which of them each module has in each row."""
    encoded = column.flatten().dictionary_encode()
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy().reshape(len(column), -1)


def has_commands_of_many_numbers(result: Result) -> bool:
    """Whether a command is a list, as that of a wide module or a bridge's own times. One colour cannot show that."""
    if wide_modules(result.summary):
        return True
    if result.summary["circuit_type"] != "modular-bridge":
        return False
    batches = result.batches(["command"])
    return any(label.startswith("[") for batch in batches for label in _decode(batch.column(0))[0])


class ByModule:
    """A row a module, coloured by command."""

    def __init__(self, slices: Slices, modules: int) -> None:
        self.slices, self._modules = slices, modules
        self._bands = np.arange(0, modules, band_size(modules))
        shape = (slices.count, len(self._bands))
        self._words = [OFF, "others between rows"]
        self._seen = np.zeros(shape, np.int64)
        self._least, self._most = np.full(shape, np.inf), np.full(shape, -np.inf)

    def add_unseen(self, time: Array, unseen: NDArray[np.bool_]) -> None:
        """Mark the times at which modules had commands that no row holds."""
        rows, bands = np.nonzero(np.logical_or.reduceat(unseen, self._bands, axis=1))
        self._seen[self.slices.of(time[rows]), bands] |= _UNSEEN

    def _bit(self, word: str) -> int:
        if word not in self._words and len(self._words) >= _MOST_WORDS:
            word = "others"
        if word not in self._words:
            self._words.append(word)
        return 1 << self._words.index(word)

    def add(self, time: Array, column: Any) -> None:
        """Take the next rows of the `command` column."""
        labels, which = _decode(column)
        duties = np.array([float(label) if _NUMBER.fullmatch(label) else np.nan for label in labels])
        bits = np.array([0 if _NUMBER.fullmatch(label) else self._bit(label) for label in labels], np.int64)
        columns = self.slices.of(time)
        starts = starts_of(columns)
        at = columns[starts]
        merges: list[tuple[np.ufunc, Any, Any]] = [
            (np.bitwise_or, self._seen, bits),
            (np.fmin, self._least, duties),
            (np.fmax, self._most, duties),
        ]
        for merge, tiles, values in merges:
            tiles[at] = merge(tiles[at], merge.reduceat(merge.reduceat(values[which], starts), self._bands, axis=1))

    def chart(self, timeline: TimeAxis) -> Spec:
        """The map of the rows taken so far."""
        kinds: dict[tuple[int, float, float], int] = {}
        contents = zip(*(tiles.T.ravel().tolist() for tiles in (self._seen, self._least, self._most)), strict=True)
        which = np.array([kinds.setdefault(tile, len(kinds)) for tile in contents]).reshape(len(self._bands), -1)
        low, high = float(self._least.min()), float(self._most.max())
        edges = np.unique(np.linspace(low, high, len(_DUTY_COLORS) + 1).round(3)).tolist() if low <= high else []
        looks = [self._look(*kind, edges) for kind in kinds]
        legend = sorted(set(looks))
        sampled = any(seen & _UNSEEN and least <= most for seen, least, most in kinds)
        return tile_map(
            timeline,
            self.slices,
            np.array([legend.index(look) for look in looks])[which],
            [(label, color) for _, label, color in legend],
            "Command at recorded ticks" if sampled else "Command",
            row_title="Module",
            rows=self._modules,
            values=which.tolist(),
            texts=[self._text(*kind) for kind in kinds],
        )

    def _words_in(self, seen: int) -> list[str]:
        return sorted(word for bit, word in enumerate(self._words) if seen >> bit & 1)

    def _text(self, seen: int, least: float, most: float) -> str:
        duty = [] if least > most else [f"duty {least:g}" + (f" to {most:g}" if most > least else "")]
        return ", ".join([*duty, *self._words_in(seen)])

    def _look(self, seen: int, least: float, most: float, edges: list[float]) -> tuple[int, str, str]:
        """A tile's place in the legend, its label and its colour."""
        named = sorted(self._words[2:])
        active = []
        for word in self._words_in(seen & ~(_OFF | _UNSEEN)):
            rank = named.index(word)
            active.append((word, _WORD_COLORS[rank]) if rank < len(_WORD_COLORS) else ("other", "#555d68"))
        if least <= most:
            for step in set(np.searchsorted(edges[1:-1], [least, most], side="right").tolist()):
                active.append(
                    ("duty " + " to ".join(f"{edge:g}" for edge in edges[step : step + 2]), _DUTY_COLORS[step])
                )
        if len(active) > 1 or (seen & _UNSEEN and least > most):
            return 2, "mixed", _MIXED
        if not active:
            return 3, OFF, _IDLE
        label, color = active[0]
        return (1, f"{label}, partly off", _tint(color)) if seen & _OFF else (0, label, color)


class ByCommand:
    """For a circuit with one central module: a row a command, marked while it is given."""

    def __init__(self, slices: Slices) -> None:
        self.slices = slices
        self._given: dict[str, set[int]] = {}
        self._unseen = np.zeros(slices.count, bool)

    def add_unseen(self, time: Array, unseen: NDArray[np.bool_]) -> None:
        """Mark the times at which the module had commands that no row holds."""
        self._unseen[self.slices.of(time[unseen[:, 0]])] = True

    def add(self, time: Array, column: Any) -> None:
        """Take the next rows of the `command` column."""
        labels, which = _decode(column)
        for label, at in set(zip(which[:, 0].tolist(), self.slices.of(time).tolist(), strict=True)):
            self._given.setdefault(labels[label], set()).add(at)

    def chart(self, timeline: TimeAxis) -> Spec:
        """The map of the rows taken so far."""
        labels = sorted(self._given, key=natural)
        size = band_size(len(labels))
        bands = [labels[first : first + size] for first in range(0, len(labels), size)]
        names = [shorten(band[0], 32) + (f" and {len(band) - 1} more" if len(band) > 1 else "") for band in bands]
        given = np.zeros((len(bands), self.slices.count), int)
        for row, label in enumerate(labels):
            given[row // size, list(self._given[label])] += 1
        classes = np.select([given == 0, given.sum(axis=0) > 1, self._unseen], [3, 2, 1], 0)
        legend = [
            ("throughout", COLORS[0]),
            ("at each recorded tick", COLORS[2]),
            ("part of the time", _tint(COLORS[0])),
            ("not recorded" if self._unseen.any() else "not given", "#ffffff"),
        ]
        return tile_map(
            timeline,
            self.slices,
            classes,
            legend,
            "Command given",
            row_title="Command",
            rows=len(bands),
            row_names=names,
            values=classes.tolist(),
            texts=[label for label, _ in legend],
        )
