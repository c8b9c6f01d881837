"""Turning a circuit's commands into numbers for compiled code, and back."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from packemu.core.arrays import Array
from packemu.core.commands import CODES, SILENT, WORDS

_FIRST_TABLE = 16
_SERIALS = 2**32
_TABLES_KEPT = 4096


class CommandCodes:
    """Words and duties have fixed codes. A gate table gets one whose whole part stands for its label."""

    def __init__(self) -> None:
        self._labels = {word: int(code) for word, code in CODES.items()}
        self._codes: dict[Any, float] = {None: SILENT, **CODES}
        self._tables: dict[float, Any] = {}
        self._serial = 0
        self.in_use: list[Array] = []
        """Arrays of codes whose gate tables must not be forgotten."""

    def encode(self, accepted: list[Any]) -> list[float]:
        """The codes of commands that the circuit has accepted. None is silence."""
        try:
            return list(map(self._codes.__getitem__, accepted))
        except KeyError:
            return [command if isinstance(command, float) else self._code(command) for command in accepted]

    def _code(self, command: Any) -> float:
        if command not in self._codes:
            if len(self._tables) >= _TABLES_KEPT:
                for code in self._tables.keys() - {code for codes in self.in_use for code in codes.tolist()}:
                    del self._codes[self._tables.pop(code)]
            label = " ".join(f"S{switch}" for *_, switch in command)  # in the order in which they close
            self._serial = (self._serial + 1) % _SERIALS
            code = self._labels.setdefault(label, _FIRST_TABLE + len(self._labels)) + self._serial / _SERIALS
            self._codes[command], self._tables[code] = code, command
        return self._codes[command]

    def decode(self, codes: Array) -> list[Any]:
        """The commands, as the circuit accepted them."""
        return [WORDS.get(code) or self._tables.get(code, code) for code in codes.tolist()]

    def labels(self, codes: Array) -> Any:
        """The commands as text for the results, in an Arrow array."""
        names = np.full(_FIRST_TABLE + len(self._labels), "", object)
        names[list(self._labels.values())] = list(self._labels)
        words, is_duty = pa.array(names, pa.string()).take(codes.astype(np.int32)), (codes > 0) & (codes < 1)
        return pc.if_else(is_duty, pa.array(codes.round(6)).cast(pa.string()), words) if is_duty.any() else words
