"""The map of commands, for circuits whose commands are a few words.

A tile counts the commands recorded in it, and knows whether others came between its rows. So commands that take turns
never pass for a steady one.
"""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from packemu.core.arrays import Array
from packemu.core.commands import OFF
from packemu.report.drawing.charts import COLORS, TimeAxis
from packemu.report.drawing.maps import Tiles, tile_map
from packemu.report.drawing.thinning import Slices, band_size, reduced, starts_of
from packemu.report.drawing.vega import Spec

MOSTLY = 2 / 3
"""A command that has more than this share of a tile's rows gives the tile its colour."""
_WORD = re.compile(r"[A-Za-z]\w{0,7}")
_WORD_COLORS = COLORS[:3]
"""Each also has two tints, and more could not be told apart."""
_OFF_COLORS = ("#f4f5f7", "#c9ced6", "#98a0aa")
_IN_TURN_COLOR = "#d9d0ea"
_WAYS = ("{}", "mostly {}", "{}, others between rows")
_ALONE, _MOSTLY, _WITH_UNSEEN = range(len(_WAYS))
_STRENGTHS = (1.0, 0.6, 0.3)
"""Of a word's colour, for each of those ways."""


def _tint(color: str, strength: float) -> str:
    return "#" + bytes(round(255 - strength * (255 - part)) for part in bytes.fromhex(color[1:])).hex()


class CommandCounts:
    """How often each command was recorded in each tile. A row of tiles is a module, or a band of them."""

    def __init__(self, slices: Slices, modules: int) -> None:
        self._slices, self._modules = slices, modules
        self._bands = np.arange(0, modules, band_size(modules))
        self._unseen = np.zeros((slices.count, len(self._bands)), bool)
        self._counts: dict[str, NDArray[np.int32]] = {}
        self.has_few_words = True
        """False once a command is a number or a list, or there are too many to give each a colour."""

    def add(self, time: Array, column: Any) -> None:
        """Take the next rows of the `command` column."""
        if not self.has_few_words:
            return
        encoded = column.flatten().dictionary_encode()
        labels = encoded.dictionary.to_pylist()
        words = {*self._counts, *labels} - {OFF}
        self.has_few_words = len(words) <= len(_WORD_COLORS) and all(map(_WORD.fullmatch, words))
        which, columns = encoded.indices.to_numpy().reshape(len(column), -1), self._slices.of(time)
        starts = starts_of(columns)
        for index, label in enumerate(labels if self.has_few_words else ()):
            by_slice = reduced(np.add, (which == index).astype(np.int32), starts)
            counts = self._counts.setdefault(label, np.zeros(self._unseen.shape, np.int32))
            counts[columns[starts]] += reduced(np.add, by_slice, self._bands, axis=1)

    def add_unseen(self, time: Array, unseen: NDArray[np.bool_]) -> None:
        """Mark the times at which modules had commands that no row holds."""
        rows, bands = np.nonzero(reduced(np.logical_or, unseen, self._bands, axis=1))
        self._unseen[self._slices.of(time[rows]), bands] = True

    def chart(self, timeline: TimeAxis, note_on: Callable[[Slices], str]) -> Spec:
        """The map of the rows taken so far. `note_on` says what a tile of some slices covers."""
        words = sorted(self._counts, key=lambda word: (word == OFF, word))
        counts, (wider, starts) = [self._counts[word] for word in words], self._slices.grouped()
        wider_counts = [reduced(np.add, one, starts) for one in counts]
        levels = {wider: _classes(wider_counts, reduced(np.logical_or, self._unseen, starts))}
        if wider != self._slices:
            levels[self._slices] = _classes(counts, self._unseen)
        legend = _legend(words)
        is_used = sum(np.bincount(classes.ravel(), minlength=len(legend)) for classes in levels.values()) > 0
        place_among_used = (np.cumsum(is_used) - 1).astype(np.uint8)
        overview, *details = (
            Tiles(slices, place_among_used[classes.T], note_on(slices)) for slices, classes in levels.items()
        )
        used = [legend[index] for index in np.flatnonzero(is_used)]
        detail = details[0] if details else None
        return tile_map(timeline, overview, detail, used, None, row_title="Module", rows=self._modules)


def _legend(words: list[str]) -> list[tuple[str, str]]:
    """The label and the colour of each word in each of its ways, and last of words that take turns."""
    legend = []
    for index, word in enumerate(words):
        colors = _OFF_COLORS if word == OFF else [_tint(_WORD_COLORS[index], strength) for strength in _STRENGTHS]
        legend += [(way.format(word), color) for way, color in zip(_WAYS, colors, strict=True)]
    taking_turns = " and ".join(words) if len(words) == 2 else "several"
    return [*legend, (f"{taking_turns} in turn", _IN_TURN_COLOR)]


def _classes(counts: list[NDArray[np.int32]], unseen: NDArray[np.bool_]) -> NDArray[np.uint8]:
    """Each tile's place in the legend."""
    total = np.sum(counts, axis=0, dtype=np.int32)
    classes = np.full(total.shape, len(_WAYS) * len(counts), np.uint8)
    for index, count in enumerate(counts):
        way = np.where(unseen, np.uint8(_WITH_UNSEEN), np.where(count == total, np.uint8(_ALONE), np.uint8(_MOSTLY)))
        np.copyto(classes, len(_WAYS) * index + way, where=count > MOSTLY * total)
    return classes
