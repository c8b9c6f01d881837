"""A load profile: linear between its rows, with a step where a time repeats."""

import math
from bisect import bisect_right
from typing import Self

import numpy as np
from pydantic import model_validator

from packemu.core.errors import SettingError
from packemu.core.settings import REQUIRED, Amperes, Seconds, Settings, Watts, key


class Profile(Settings):
    """Linear between its times, with a step where one repeats. A file is read into this form."""

    time: list[Seconds] = key(REQUIRED, "Times that never fall. The first is the start.", min_length=2)
    current: list[Amperes] | None = key(None, "The current at each time; positive discharges.")
    power: list[Watts] | None = key(None, "Or the pack's power.")

    @model_validator(mode="after")
    def _is_a_function_of_time(self) -> Self:
        name = self.only_one_of("current", "power")
        if name is None:
            raise SettingError("current", "is missing. Add it, or power.")
        if len(getattr(self, name)) != len(self.time):
            raise SettingError(name, f"must have a value for each of the {len(self.time)} times.")
        if np.any(np.diff(self.time) < 0) or self.time[-1] == self.time[0]:
            raise SettingError("time", "must never fall, and must end later than it starts. Sort the rows.")
        return self


class Playback:
    """The profile's exact mean over any span, so that no pulse is lost between ticks."""

    def __init__(self, profile: Profile, passes: float) -> None:
        time, value = np.array(profile.time) - profile.time[0], np.array(profile.current or profile.power)
        areas = np.concatenate([[0.0], np.cumsum(0.5 * (value[1:] + value[:-1]) * np.diff(time))])
        self._time, self._value, self._area = time.tolist(), value.tolist(), areas.tolist()
        self._passes = passes

    def _integral(self, time: float) -> float:
        whole, time = divmod(time, self._time[-1])
        if whole >= self._passes:
            return float(self._passes * self._area[-1])
        row = bisect_right(self._time, time) - 1
        into, span = time - self._time[row], self._time[row + 1] - self._time[row]
        mean = self._value[row] + 0.5 * into / span * (self._value[row + 1] - self._value[row])
        return float(whole * self._area[-1] + self._area[row] + mean * into)

    def mean(self, start: float, end: float) -> float:
        before, after = self._integral(start), self._integral(end)
        # Rounding must not turn a rest into a tiny current, which would count as a reversal.
        return 0.0 if math.isclose(before, after, rel_tol=1e-13) else (after - before) / (end - start)
