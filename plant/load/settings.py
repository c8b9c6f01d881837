"""The load on the whole string. Positive current or power discharges it."""

import math
from collections.abc import Callable
from typing import Self

import numpy as np
from pydantic import field_validator, model_validator

from packemu.core.errors import SettingError
from packemu.core.settings import Amperes, Flag, Fraction, Seconds, Settings, Volts, Watts, Whole, key
from packemu.core.timeline import first_tick
from packemu.core.units import show
from packemu.plant.cells import equations as eq
from packemu.plant.cells.base import CellString
from packemu.plant.load.profile import Playback, Profile
from packemu.plant.pack import Demand, Pack, State


class Level(Settings):
    current: Amperes | None = key(None, "A constant current; positive discharges.")
    c_rate: Fraction | None = key(None, "A constant current, in mean cell capacities an hour.")
    power: Watts | None = key(None, "A constant power, for the whole pack.")

    @field_validator("c_rate", mode="before")
    @classmethod
    def _may_end_in_c(cls, value: object) -> object:
        return value.strip().removesuffix("C") if isinstance(value, str) else value

    def demand(self, string: CellString) -> Demand:
        if self.c_rate:
            return Demand(self.c_rate * float(string.parameters[eq.CAPACITY].mean()) / 3600)
        return Demand(self.current or 0.0, self.power or 0.0)

    def check_against(self, string: CellString) -> None:
        if self.c_rate is not None and not string.has_soc:
            raise SettingError("c_rate", "needs cells with a capacity. For capacitors, give a current.")


class Step(Level):
    """One step of a sequence. Its voltages are those of the cell that gets there first."""

    rest: Seconds | None = key(None, "No load, for this long.", gt=0)
    hold_voltage: Volts | None = key(
        None,
        "Hold the highest cell here after a step that charges, or the lowest after one that discharges. "
        "That step's current is the limit.",
        gt=0,
    )
    duration: Seconds | None = key(None, "End after this long.", gt=0)
    until_voltage: Volts | None = key(None, "End when a cell's terminal voltage gets here.", gt=0)
    until_current: Amperes | None = key(None, "End a hold when the current has fallen to this size.", gt=0)

    @model_validator(mode="after")
    def _does_one_thing(self) -> Self:
        action = self.only_one_of("rest", "current", "c_rate", "power", "hold_voltage")
        if action is None:
            raise ValueError("does nothing. Add rest, current, c_rate, power or hold_voltage.")
        ends = {"rest": (), "hold_voltage": ("duration", "until_current")}
        for name in ("duration", "until_voltage", "until_current"):
            if getattr(self, name) is not None and name not in ends.get(action, ("duration", "until_voltage")):
                raise SettingError(name, f"cannot end a step of {action}. Remove it.")
        return self

    def ticks(self, period: float) -> float:
        """The most that it lasts."""
        length = self.rest or self.duration
        return max(1, first_tick(length, period)) if length else math.inf

    def check_against(self, string: CellString) -> None:
        super().check_against(string)
        low, high = string.min_voltage.max(), string.max_voltage.min()
        for name in ("hold_voltage", "until_voltage"):
            if (volts := getattr(self, name)) is not None and not low <= volts <= high:
                raise SettingError(
                    name,
                    f"is {volts:g} V, outside the cells' window of {low:g} to {high:g} V. "
                    "Give one cell's voltage, not the pack's, or widen cells.min_voltage and max_voltage.",
                )


class LoadSettings(Level):
    """At most one of `current`, `c_rate`, `power`, `profile` and `steps`. No load, if left out."""

    profile: Profile | None = key(None, "A file of time and current or power, or `{time, current}`.")
    steps: list[Step] | None = key(None, "Steps, taken in turn.", min_length=1)
    scale: Fraction = key(1.0, "Multiplies every current and power. A negative scale turns them round.")
    repeat: Flag | Whole = key(False, "Run the profile or steps for ever (`true`), or this many times.")

    @field_validator("repeat", mode="before")
    @classmethod
    def _is_a_count(cls, value: object) -> object:
        if not isinstance(value, bool) and not (isinstance(value, int) and value >= 1):
            raise ValueError(f"is {value!r:.40}. Use true, false, or a whole number of passes.")
        return value

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        self.only_one_of("current", "c_rate", "power", "profile", "steps")
        return self

    def check_against(self, string: CellString) -> None:
        super().check_against(string)
        for number, step in enumerate(self.steps or [], 1):
            try:
                step.check_against(string)
            except SettingError as error:
                raise SettingError(f"steps[{number}].{error.key}", error.message) from None


class Load:
    """A load under way. A constant load or a profile is a single step that never ends."""

    def __init__(self, settings: LoadSettings, period: float, start: int, warn: Callable[[str, str], None]) -> None:
        self.settings, self._period, self._start, self._warn = settings, period, start, warn
        self._passes = math.inf if settings.repeat is True else max(1, settings.repeat)
        self._playback = Playback(settings.profile, self._passes) if settings.profile else None
        self._steps = settings.steps or []
        self._taken = self._ticks_in_step = self._ended_this_tick = 0
        self._hold_limit = 0.0
        self._blocked = 0.0

    @property
    def _step(self) -> Step | None:
        if self._taken >= len(self._steps) * self._passes or self._ended_this_tick > len(self._steps):
            return None
        return self._steps[self._taken % len(self._steps)] if self._steps else None

    @property
    def holds_voltage(self) -> bool:
        return (step := self._step) is not None and step.hold_voltage is not None

    def demand(self, tick: int, pack: Pack) -> Demand:
        while (step := self._step) is not None:
            least = step.until_current or 0.0
            if self._ticks_in_step >= step.ticks(self._period):
                self._next_step(pack)
            elif step.hold_voltage is None:
                return self._scaled(step.demand(pack.string))
            elif abs(current := self._holding(step.hold_voltage, least, pack)) >= least:
                return Demand(current)
            else:
                self._next_step(pack)
        if self._playback and self.settings.profile:
            mean = self._playback.mean(*((tick - self._start + k) * self._period for k in (0, 1)))
            demand = self._scaled(Demand(mean) if self.settings.profile.current else Demand(0.0, mean))
        else:
            demand = self._scaled(self.settings.demand(pack.string))
        if sum(demand) * self._blocked > 0:
            return Demand()
        if any(demand):
            self._blocked = 0.0
        return demand

    def _scaled(self, demand: Demand) -> Demand:
        return Demand(demand.current * self.settings.scale, demand.power * self.settings.scale)

    def _holding(self, volts: float, least: float, pack: Pack) -> float:
        """The current that brings the leading cell to `volts` at the tick's end.

        It keeps the direction of the step before, and never exceeds that step's current.
        """
        state = pack.state
        stiffness = pack.resistance + self._period * np.maximum(state.seen[eq.ELASTANCE], 1e-9)
        currents = (state.seen[eq.EMF] - volts) / stiffness - state.cycle.current - state.seen[eq.LEAKING]
        self._hold_limit = self._hold_limit or math.copysign(math.inf, currents.mean())
        limit = self._hold_limit
        wanted = float(currents.max() if limit < 0 else currents.min())
        current = min(max(wanted, min(limit, 0.0)), max(limit, 0.0))
        if not self._ticks_in_step and math.isinf(limit):
            self._warn(
                "no limit",
                f"The hold at {volts:g} V has no current limit, and began at {show(current, 'A')}. "
                "Put a step of current just before it.",
            )
        elif not self._ticks_in_step and abs(current) < max(least, 1e-12) and abs(wanted) * stiffness.min() > 0.01:
            self._warn(
                "idle",
                f"The hold at {volts:g} V draws nothing, because it keeps to the direction and size of the step "
                f"before it, {show(limit, 'A')}. Put a step toward that voltage before it.",
            )
        return current

    def _next_step(self, pack: Pack) -> None:
        ended = self._step
        self._hold_limit = 0.0
        if ended is not None and ended.hold_voltage is None:
            current, power = self._scaled(ended.demand(pack.string))
            self._hold_limit = current + power / max(pack.state.terminal.sum(), 1e-3)
        self._taken += 1
        self._ticks_in_step = 0
        self._ended_this_tick += 1

    def overshoots(self, trial: State, pack: Pack) -> bool:
        """End the step, and say so, if the tick tried would take a cell past its `until_voltage`."""
        step = self._step
        if step is None or step.until_voltage is None or not trial.load:
            return False
        if trial.load > 0:
            past = bool(trial.terminal.min() < step.until_voltage)
        else:
            past = bool(trial.terminal.max() > step.until_voltage)
        if past:
            self._next_step(pack)
        return past

    def cut(self, direction: float, pack: Pack) -> None:
        """End the step; or, with no steps, block this direction until the load turns round."""
        if self._step is not None:
            self._next_step(pack)
        else:
            self._blocked = math.copysign(1.0, direction)

    def tick_done(self) -> None:
        self._ticks_in_step += self._step is not None
        self._ended_this_tick = 0
