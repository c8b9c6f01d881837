"""What every design starts from, and what it gives."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import tomli_w
from pydantic import ValidationInfo, field_validator

from packemu.core.settings import REQUIRED, Amperes, Hertz, Settings, Volts, key, unit_of
from packemu.core.units import show, to_si
from packemu.plant.circuits.base import Circuit

DIGITS = 3


def part_value(value: float, *, up: bool) -> float:
    """Rounded to three digits, toward the safe side."""
    step = 10.0 ** (math.floor(math.log10(value)) - DIGITS + 1)
    return float(f"{(math.ceil(value / step - 1e-9) if up else math.floor(value / step + 1e-9)) * step:.{DIGITS}g}")


@dataclass
class Design:
    """A sized circuit, with the figures that check it."""

    circuit: Circuit
    """The one to build."""
    columns: dict[str, dict[str, float | bool]]
    """Values and checks by method. A name ends in its unit, if it has one."""
    notes: list[str]

    def rows(self) -> Iterator[list[str]]:
        """The table for the terminal: a label, and its value in each column."""
        for name in next(iter(self.columns.values())):
            label, _, unit = name.rpartition("_")
            label, unit = (label, unit) if unit in ("A", "F", "H", "s", "V") else (name, "")
            values = [column[name] for column in self.columns.values()]
            shown = [("yes" if v else "NO") if isinstance(v, bool) else show(v, unit, 3 if unit else 4) for v in values]
            yield [label.replace("_", " "), *shown]

    def as_toml(self) -> str:
        """The `[circuit]` table, to paste into a scenario."""
        table = self.circuit.as_table()
        for name, value in table.items():
            unit = unit_of(type(self.circuit).model_fields[name])
            if unit and unit.symbol:
                table[name] = show(value, unit.symbol, 9).replace("µ", "u").replace("Ω", "Ohm")
        return tomli_w.dumps({"circuit": table})

    def as_document(self) -> dict[str, Any]:
        """What `packemu design --json` prints."""
        return {"circuit": self.circuit.as_table(), **self.columns, "notes": self.notes}


class Requirements(Settings):
    """A subclass names its reference voltage first, so that `delta_v` can be a percentage of it."""

    frequency: Hertz = key(REQUIRED, "", gt=0)
    i_max: Amperes = key(REQUIRED, "", gt=0)

    sizes: ClassVar[tuple[str, ...]]
    """The `[circuit]` keys that the design decides."""

    @field_validator("delta_v", mode="before", check_fields=False)
    @classmethod
    def _may_be_a_percentage(cls, value: object, info: ValidationInfo) -> Volts:
        reference: float = info.data.get("v_max") or info.data.get("v_min") or 1e9
        is_share = isinstance(value, str) and value.strip().endswith("%")
        volts = reference * to_si(value, "") if is_share else to_si(value, "V")
        if "v_max" in info.data and volts > 0.5 * reference:
            raise ValueError(f'is {volts:g} V, over half of --v-max. Lower it; a percentage is written "15 %".')
        return volts

    @abstractmethod
    def design(self, given: dict[str, Any]) -> Design:
        """`given` is the `[circuit]` table so far."""
