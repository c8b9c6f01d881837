"""Many commands as text at once. Agents do not import this file, because it needs pyarrow."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from packemu.core.arrays import Array
from packemu.core.commands import CODES
from packemu.core.commands.base import CommandFormat
from packemu.core.commands.bridge_times import OPENS, BridgeTimes


def label_all(form: CommandFormat, commands: Array) -> Any:
    """An Arrow array with a text for each row. The last two axes of `commands` are the module and the row."""
    rows = commands.reshape(-1, form.width)
    has_only_patterns = isinstance(form, BridgeTimes) and not rows[:, OPENS].any()
    return _label_numbers(form, rows[:, 0]) if form.width == 1 or has_only_patterns else _label_distinct_rows(form, rows)


def _label_numbers(form: CommandFormat, numbers: Array) -> Any:
    """A duty may be new at every tick, so these are not labelled one by one."""
    which_word, is_word = np.zeros(numbers.size, np.int8), np.zeros(numbers.size, bool)
    for place, word in enumerate(form.words):
        is_this_word = numbers == CODES[word]
        which_word += place * is_this_word.view(np.int8)
        is_word |= is_this_word
    words = pa.array(form.words, pa.string()).take(which_word)
    return words if is_word.all() else pc.if_else(is_word, words, pa.array(numbers.round(6)).cast(pa.string()))


def _label_distinct_rows(form: CommandFormat, rows: Array) -> Any:
    widths = np.resize([form.width_for(cells) for cells in form.cell_counts], len(rows))
    with_widths = np.column_stack([widths, rows])
    as_bytes = pa.Array.from_buffers(pa.binary(with_widths[0].nbytes), len(rows), [None, pa.py_buffer(with_widths)])
    encoded = as_bytes.dictionary_encode()
    distinct = (np.frombuffer(one).tolist() for one in encoded.dictionary.to_pylist())
    return pa.array([form.label(numbers[: int(width)]) for width, *numbers in distinct]).take(encoded.indices)
