"""Where the cells are empty and full. A log seldom reaches either, so the fitted curve is continued to them."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from packemu.core.arrays import Array
from packemu.core.errors import ScenarioError
from packemu.core.units import HOUR
from packemu.fitting.pack.chemistry import LFP, Chemistry
from packemu.fitting.pack.estimate import Estimate
from packemu.fitting.pack.first_guess import NARROWEST_RANGE

STEEP_END_SOC_SD = 0.01
"""A voltage that gives the state of charge more exactly than this is on a steep end, whatever the BMS says."""
STEEP_END_LENGTH_SD = 0.02
"""Cells of two makes differ by this share of their capacity in what they hold below the start of the steep end."""
BMS_MARGIN = 0.005
"""The curve goes this far past the logs, since a BMS ends each charge at a slightly different point."""
BMS_END_SD = 0.02
"""How far a BMS's 0 and 100 % are from those of its mean cell, as a share of the capacity."""
UNKNOWN_END_SD = 0.2
"""The same where nothing shows the ends."""
COUNT_SD = 0.005
"""The error of a good current sensor's gain. No capacity is known better."""
CAPACITY_SLACK = 0.02
"""A given capacity may be below the range of the logs by this share before it is refused."""
SHORTEST_PIECE = 1e-4
"""Of the curve, as a share of the capacity. A shorter one would vanish when the scenario's numbers are rounded."""

Source = Literal["given", "bms", "curve", "logs"]


@dataclass(frozen=True)
class Ends:
    """The whole curve, on the model's scale of charge."""

    knots: Array
    """The first is empty, and the last is full."""
    curve: Array
    reached: tuple[float, float]
    """The range that some cell has been through in the logs."""
    source: Source
    """What has settled the ends: the user's capacity, the BMS, the built-in curve, or only the range of the logs."""
    end_sds: Array
    """How uncertain empty and full are, on the model's scale."""

    @property
    def span(self) -> float:
        """From empty to full."""
        return float(self.knots[-1] - self.knots[0])

    @property
    def span_sd(self) -> float:
        """The uncertainty of `span`, as a share of it."""
        of_ends = 0.0 if self.source == "given" else np.hypot(*self.end_sds) / self.span
        return float(np.hypot(of_ends, COUNT_SD))

    def soc(self, on_scale: Array) -> Array:
        """The state of charge, from 0 to 1, at these points of the model's scale."""
        soc: Array = (on_scale - self.knots[0]) / self.span
        return soc


@dataclass(frozen=True)
class _Continuation:
    """The part of the curve beyond one end of the logs."""

    length: float
    """On the model's scale."""
    along: tuple[float, float]
    """It has the shape of the built-in curve from the first of these states of charge to the second."""


def _by_built_in_curve(chemistry: Chemistry, width: float, voltages: Array) -> tuple[list[_Continuation], Array]:
    """Continuations to the ends of the built-in curve, and the uncertainty of each one's length."""
    low, high = chemistry.soc_at(voltages)
    low_sd, high_sd = chemistry.soc_sd(voltages)
    # On a plateau both ends may seem to be at one place, which would make the capacity huge.
    missing = max(low_sd + high_sd, NARROWEST_RANGE) - (high - low)
    if missing > 0:
        low, high = max(low - missing / 2, 0.0), min(high + missing / 2, 1.0)
    per_soc = width / (high - low)
    continuations = [_Continuation(low * per_soc, (low, 0.0)), _Continuation((1 - high) * per_soc, (high, 1.0))]
    lengths = np.array([low, 1 - high])
    sds = np.maximum([low_sd, high_sd], np.minimum(lengths, STEEP_END_LENGTH_SD))
    # An error at either end also changes the scale of both continuations.
    of_scale = np.hypot(*sds) / (high - low)
    return continuations, per_soc * (sds + of_scale * lengths)


def _towards(end: float, bms_soc: float, voltage: float, chemistry: Chemistry | None) -> _Continuation:
    """From where the BMS says `bms_soc` and a cell rests at `voltage`, to the BMS's `end`, which is 0 or 1."""
    length = max(abs(end - bms_soc), BMS_MARGIN)
    if chemistry is None:
        return _Continuation(length, (bms_soc, end))
    by_voltage = float(chemistry.soc_at(voltage))
    if chemistry.soc_sd(voltage) < STEEP_END_SOC_SD and abs(end - by_voltage) < length:
        return _Continuation(abs(end - by_voltage), (by_voltage, end))
    if chemistry is LFP:
        # Its plateau does not give the place, and its BMS counts from one steep end to the other.
        begin = by_voltage if chemistry.soc_sd(voltage) < STEEP_END_SOC_SD else bms_soc
        return _Continuation(length, (begin, end))
    # Other packs keep a reserve, so their curve may stop short of its steep end.
    return _Continuation(length, (by_voltage, float(np.clip(by_voltage + (length if end else -length), 0, 1))))


def _by_bms(fitted: Estimate, reached: Array, voltages: Array) -> list[_Continuation]:
    """Continuations to the points at which the BMS would say 0 and 100 % of the mean cell."""
    # The model's scale is the BMS's own, apart from this shift.
    shift = np.nanmedian(fitted.history.bms_soc[fitted.rows.index] - fitted.model.mean_soc(fitted.rows))
    return [
        _towards(end, float(np.clip(soc + shift, 0, 1)), voltage, fitted.guess.chemistry)
        for end, soc, voltage in zip((0.0, 1.0), reached, voltages, strict=True)
    ]


def _for_capacity(continuations: list[_Continuation], length: float) -> list[_Continuation]:
    """The same continuations, stretched until they add up to `length`."""
    shares = np.array([one.length for one in continuations]) + SHORTEST_PIECE
    lengths = max(length, 0.0) * shares / shares.sum()
    return [_Continuation(new, one.along) for new, one in zip(lengths, continuations, strict=True)]


def _points(continuation: _Continuation, chemistry: Chemistry | None, slope: float) -> tuple[Array, Array]:
    """The distances of its knots from the end of the logs, and how far the voltage has moved at each."""
    begin, end = continuation.along
    if continuation.length < SHORTEST_PIECE:
        return np.empty(0), np.empty(0)
    if chemistry is None or begin == end:
        return np.array([continuation.length]), np.array([continuation.length * slope])
    shares = np.sort((chemistry.soc - begin) / (end - begin))
    shortest = SHORTEST_PIECE / continuation.length
    shares = np.append(shares[(shortest < shares) & (shares < 1 - shortest)], 1.0)
    voltages = np.interp([begin, *(begin + shares * (end - begin))], chemistry.soc, chemistry.ocv)
    return shares * continuation.length, np.abs(voltages[1:] - voltages[0])


def _reached(fitted: Estimate) -> Array:
    """The lowest and the highest point of any cell, also in the rows that were not fitted."""
    mean_soc = fitted.model.mean_soc(fitted.rows)
    cell_soc = fitted.model.cell_soc(mean_soc, fitted.rows.age)
    lowest, highest = fitted.soc_range
    return np.array([cell_soc.min() + lowest - mean_soc.min(), cell_soc.max() + highest - mean_soc.max()])


def find_ends(fitted: Estimate, capacity: float | None) -> Ends:
    """The whole curve. `capacity` is the user's for the mean cell, if it was given."""
    model, chemistry = fitted.model, fitted.guess.chemistry
    reached = _reached(fitted)
    voltages, width = model.ocv(reached), float(np.ptp(reached))

    source: Source
    if fitted.guess.uses_bms:
        source, continuations, end_sds = "bms", _by_bms(fitted, reached, voltages), np.full(2, BMS_END_SD)
    elif chemistry is not None:
        source, (continuations, end_sds) = "curve", _by_built_in_curve(chemistry, width, voltages)
    else:
        source, continuations, end_sds = "logs", [_Continuation(0.0, (0.0, 0.0))] * 2, np.full(2, UNKNOWN_END_SD)
    if capacity is not None:
        span = capacity / fitted.guess.capacity
        if span < (1 - CAPACITY_SLACK) * width:
            raise ScenarioError(
                f"--capacity: {capacity / HOUR:.4g} Ah is less than the {width * fitted.guess.capacity / HOUR:.4g} Ah "
                "that the cells cover in the logs. Give a larger capacity, or leave it out."
            )
        source, continuations = "given", _for_capacity(continuations, span - width)
        end_sds = np.minimum(end_sds, max(span - width, 0.0) / 2)

    inside = model.knots[(reached[0] + SHORTEST_PIECE < model.knots) & (model.knots < reached[1] - SHORTEST_PIECE)]
    knots = np.concatenate([reached[:1], inside, reached[1:]])
    slopes = np.exp(model.values.slopes)
    below, falls = _points(continuations[0], chemistry, slopes[0])
    above, rises = _points(continuations[1], chemistry, slopes[-1])
    return Ends(
        knots=np.concatenate([reached[0] - below[::-1], knots, reached[1] + above]),
        curve=np.concatenate([voltages[0] - falls[::-1], model.ocv(knots), voltages[1] + rises]),
        reached=(reached[0], reached[1]),
        source=source,
        end_sds=end_sds,
    )
