"""The keys of the `threshold` controller."""

from typing import Literal, Self

from pydantic import model_validator

from packemu.agents.controllers.base import ControllerSettings
from packemu.core.errors import SettingError
from packemu.core.settings import Amperes, Seconds, Volts, key
from packemu.core.units import MAX_SECONDS, show


class ThresholdSettings(ControllerSettings):
    """The keys of `threshold`."""

    follow_the_goal = ("threshold",)

    threshold: Volts = key(0.01, "Balancing starts when a cell is this far above the lowest one.", gt=0)
    stop_at: Volts | None = key(
        None, "Balancing stops once the cell is this close to the lowest. Half of `threshold`, if left out.", ge=0
    )
    start_above: Volts | None = key(
        None, "Only a cell above this voltage starts or keeps up balancing. If left out, any cell may.", gt=0
    )
    stop_below: Volts | None = key(
        None,
        "Nothing is balanced while the pack's lowest reading is under this. It also "
        "[limits what a bad tap can do](threshold.md#a-bad-tap).",
        gt=0,
    )
    when: Literal["always", "resting", "charging"] = key(
        "always",
        'With `"resting"`, it balances once the current has stayed under `rest_current` for `rest_time`. '
        'With `"charging"`, it balances while the pack takes more than `rest_current`.',
    )
    rest_current: Amperes | None = key(
        None, "The pack rests under this current. If left out, it is C/100, or 10 mA for capacitors.", gt=0
    )
    rest_time: Seconds = key(
        1800.0,
        "How long the pack must rest before balancing starts. The start of the run counts as the start of a rest.",
        ge=0,
        le=MAX_SECONDS,
    )

    @property
    def longest_wait(self) -> float:
        """Its time at rest."""
        return self.rest_time if self.when == "resting" else 0.0

    @property
    def stopping_gap(self) -> float:
        """`stop_at`, or its default."""
        return self.threshold / 2 if self.stop_at is None else self.stop_at

    @model_validator(mode="after")
    def _stops_below_its_start(self) -> Self:
        if self.stop_at is not None and self.stop_at > self.threshold:
            raise SettingError(
                "stop_at",
                f"is {show(self.stop_at, 'V')}, above the {show(self.threshold, 'V')} at which balancing starts. "
                "Lower it, or raise controller.threshold.",
            )
        return self
