"""The settings of the voltage, current and temperature sensors."""

import re
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import field_validator, model_validator

from packemu.core.errors import SettingError
from packemu.core.settings import Amperes, Flag, Fraction, Kelvins, Ohms, Seconds, Settings, Volts, Whole, key
from packemu.core.spread import Each, Spread
from packemu.core.timeline import first_tick

Span = tuple[int, int]
"""The first and the last cell under a sensor, from 1."""


class CurrentSensor(Settings):
    """One shunt measures the load's current at the instant of the voltage samples. Every agent reads it."""

    noise: Amperes = key(0.0, "Standard deviation of Gaussian noise, drawn again at each tick.", ge=0)
    offset: Annotated[Spread, Each("A")] = key(0.0, "Fixed offset. `{mean, sd}` draws it from the seed.")
    gain_error: Annotated[Spread, Each("")] = key(0.0, 'Fixed relative error, such as `"0.5 %"`.')
    resolution: Amperes = key(0.0, "Readings are rounded to multiples of this.", ge=0)
    dead_band: Amperes = key(0.0, "A reading that is smaller than this, in either direction, becomes zero.", ge=0)


class TemperatureSensors(Settings):
    """One sensor on each cell, which that cell's agents read."""

    noise: Kelvins = key(0.0, "Standard deviation of Gaussian noise, drawn again at each tick.", ge=0)
    offset: Annotated[Spread, Each("delta_K")] = key(0.0, "Fixed offset. `{mean, sd}` gives each sensor its own.")
    gain_error: Fraction = key(0.0, "Fixed relative error of the reading in °C.", gt=-1)
    resolution: Kelvins = key(0.0, "Readings are rounded to multiples of this.", ge=0)


def _parse_span(text: str) -> Span:
    match = re.fullmatch(r"\s*(\d{1,9})\s*(?:[-–]\s*(\d{1,9})\s*)?", text)
    first, last = (int(match[1]), int(match[2] or match[1])) if match else (0, 0)
    if not 1 <= first <= last:
        raise ValueError(f'{text!r:.40} is not a span of cells. Count from 1, as in "3-6" or "7".')
    return first, last


class SensorSettings(Settings):
    """Each voltage sensor reads the terminal voltage across its cells. Errors apply to that whole voltage.

    Voltage sensors are numbered from the negative end.
    """

    cells_per_sensor: Whole | None = key(
        None, "Cells under one sensor. If left out, what the controller was designed for.", ge=1
    )
    count: Whole | None = key(
        None, "In place of `cells_per_sensor`: this many sensors, spread over all cells as evenly as possible.", ge=1
    )
    spans: list[str] | None = key(
        None,
        'In place of both: the cells under each sensor, in rising order, as in `["1-2", "5"]`. Cells may be left out.',
        min_length=1,
    )
    noise: Volts = key(0.0, "Standard deviation of Gaussian noise, drawn again at each tick.", ge=0)
    offset: Annotated[Spread, Each("V")] = key(0.0, "Fixed offset. `{mean, sd}` gives each sensor its own.")
    gain_error: Annotated[Spread, Each("")] = key(0.0, 'Fixed relative error, such as `"0.1 %"`.')
    resolution: Volts = key(0.0, "Readings are rounded to multiples of this.", ge=0)
    delay: Seconds = key(0.0, "Time from sampling to the reading, for every sensor, rounded up to whole ticks.", ge=0)
    lead_resistance: Ohms = key(
        0.0, "The resistance of each lead that carries both balancing current and sensing.", ge=0
    )
    pause_balancing: Flag = key(False, "Sample with the balancing currents off for an instant, as monitor chips do.")
    current: CurrentSensor = key({}, "The pack's current sensor. It is ideal if left out.", validate_default=True)
    temperature: TemperatureSensors = key(
        {}, "The cells' temperature sensors. They are ideal if left out.", validate_default=True
    )

    @field_validator("spans", mode="before")
    @classmethod
    def _may_be_numbers(cls, spans: Any) -> Any:
        return [str(span) if type(span) is int else span for span in spans] if isinstance(spans, list) else spans

    @model_validator(mode="after")
    def _is_placed_one_way(self) -> Self:
        self.only_one_of("cells_per_sensor", "count", "spans")
        try:
            spans = [_parse_span(text) for text in self.spans or ()]
        except ValueError as error:
            raise SettingError("spans", str(error)) from None
        for number, (below, above) in enumerate(pairwise(spans), 2):
            if above[0] <= below[1]:
                raise SettingError(
                    f"spans[{number}]", f"must start after cell {below[1]}, where the span before it ends."
                )
        return self

    def delay_ticks(self, period: float) -> int:
        """`delay`, rounded up to whole ticks."""
        return first_tick(self.delay, period)

    def place(self, modules: list[range]) -> list[Span]:
        """Each voltage sensor's cells, in a pack of these modules."""
        cells, size = modules[-1].stop, self.cells_per_sensor or 1
        if self.spans is not None:
            spans = [_parse_span(text) for text in self.spans]
            if spans[-1][1] > cells:
                raise SettingError(
                    "sensors.spans", f"reaches cell {spans[-1][1]}, but the pack has {cells}. Shorten it."
                )
            return spans
        if self.count is not None:
            if self.count > cells:
                raise SettingError(
                    "sensors.count", f"is {self.count}, more than the pack has cells. Use {cells} or fewer."
                )
            return [(k * cells // self.count + 1, (k + 1) * cells // self.count) for k in range(self.count)]
        pitch = modules[1].start if len(modules) > 1 else 1
        if size > 2 and size % pitch and pitch % size:
            fitting = "1 or an even number" if pitch == 2 else f"a divisor or a multiple of {pitch}"
            raise SettingError(
                "sensors.cells_per_sensor",
                f"is {size}, so a sensor would begin in one module and end in the middle of another. "
                f"Use {fitting}, or place the sensors with sensors.spans.",
            )
        return [(first + 1, min(first + size, cells)) for first in range(0, cells, size)]
