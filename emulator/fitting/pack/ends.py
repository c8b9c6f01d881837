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

STEEP_END_SOC_SD = 0.02
"""A voltage that gives the state of charge more exactly than this is on a steep end, whatever the BMS says."""
STEEP_END_LENGTH_SD = 0.02
"""Cells of two makes differ by this share of their capacity in what they hold below the start of the steep end."""
LOCAL_SLOPE_SD = 0.35
"""Over a short part of their curves, the slopes of two makes differ by this share. Over more, it averages out."""
MARGIN = 0.003
"""The curve goes at least this far past the logs, so that a run of their current is not cut at either end."""
MARGIN_VOLTS = 0.02
"""The most that the voltage moves in that margin, where the logs have passed the end of the built-in curve."""
CONTRADICTION_SDS = 3.0
"""A capacity contradicts the voltages if it is this many standard deviations above that of the built-in curve."""
BMS_END_SD = 0.02
"""How far a BMS's 0 and 100 % are from those of its mean cell, as a share of the capacity."""
DECISIVE_LOG_ODDS = 1.5
"""The voltages settle the kind of a BMS if they make one kind over four times as likely as the other."""
NEAR_END = 0.03
"""Logs that come within this share of the built-in curve's end have nearly reached it."""
UNKNOWN_END_SD = 0.2
"""How uncertain an end is, as a share of the capacity, where neither a BMS nor a built-in curve shows it."""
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
    scale_sd: float
    """The uncertainty of the charge that the scale stands for, as a share of it."""
    by_voltage: float | None
    """The span that the built-in curve gives, if the BMS's or the user's capacity is far above it."""

    @property
    def span(self) -> float:
        """From empty to full."""
        return float(self.knots[-1] - self.knots[0])

    @property
    def span_sd(self) -> float:
        """The uncertainty of the charge from empty to full, as a share of it."""
        if self.source == "given":
            return 0.0
        return float(np.linalg.norm([*(self.end_sds / self.span), self.scale_sd]))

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
    of_scale = np.hypot(np.hypot(*sds) / (high - low), LOCAL_SLOPE_SD * lengths.sum() ** 2)
    return continuations, per_soc * (sds + of_scale * lengths)


def _towards(end: float, length: float, voltage: float, chemistry: Chemistry | None) -> _Continuation:
    """From where a cell rests at `voltage`, to the BMS's `end`, which is 0 or 1 and is `length` away."""
    direction = 1 if end else -1
    if chemistry is None:
        return _Continuation(length, (end, end))
    by_voltage = float(chemistry.soc_at(voltage))
    has_steep_end = chemistry is LFP or end == 0
    is_steep = has_steep_end and chemistry.soc_sd(voltage) < STEEP_END_SOC_SD
    if is_steep:
        length = min(length, abs(end - by_voltage))
    if chemistry is LFP:
        # Its plateau does not give the place, and its BMS counts from one steep end to the other.
        return _Continuation(length, (by_voltage if is_steep else end - direction * length, end))
    # Other packs keep a reserve, so their curve may stop short of its steep end.
    return _Continuation(length, (by_voltage, float(np.clip(by_voltage + direction * length, 0, 1))))


def _span(width: float, continuations: list[_Continuation]) -> float:
    return width + sum(one.length for one in continuations)


def _by_bms(
    fitted: Estimate, reached: Array, by_voltage: float, by_voltage_sd: float
) -> tuple[list[_Continuation], Array]:
    """Continuations to the BMS's 0 and 100 %, and the uncertainty of each one's length.

    Some BMSs give the mean cell's state of charge. Others say 0 and 100 % when the first cell is empty and full, so
    their cells are larger by the imbalance. The first kind is assumed, unless the span `by_voltage` shows the second.
    """
    # The model's scale is the BMS's own, apart from this shift.
    shift = np.nanmedian(fitted.history.bms_soc[fitted.rows.index] - fitted.model.mean_soc(fitted.rows))
    ends = np.array([0.0, 1.0])
    if_mean_cell = np.abs(ends - np.clip(reached + shift, 0, 1))
    if_first_cells = np.abs(ends - np.clip(fitted.soc_range + shift, 0, 1))
    shorter, longer = (np.ptp(reached) + lengths.sum() for lengths in (if_mean_cell, if_first_cells))
    log_odds = ((by_voltage - shorter) ** 2 - (by_voltage - longer) ** 2) / (2 * by_voltage_sd**2)
    lengths = if_first_cells if log_odds > DECISIVE_LOG_ODDS else if_mean_cell
    # While the kind is open, two standard deviations take in the other kind.
    of_kind = (if_first_cells - if_mean_cell) / (4 if abs(log_odds) > DECISIVE_LOG_ODDS else 2)
    continuations = [
        _towards(end, length, voltage, fitted.guess.chemistry)
        for end, length, voltage in zip(ends, lengths, fitted.model.ocv(reached), strict=True)
    ]
    return continuations, np.hypot(BMS_END_SD, of_kind)


def _for_capacity(continuations: list[_Continuation], length: float) -> list[_Continuation]:
    """The same continuations, stretched until they add up to `length`."""
    shares = np.array([one.length for one in continuations]) + SHORTEST_PIECE
    lengths = max(length, 0.0) * shares / shares.sum()
    return [_Continuation(new, one.along) for new, one in zip(lengths, continuations, strict=True)]


def _points(continuation: _Continuation, chemistry: Chemistry | None, slope: float) -> tuple[Array, Array]:
    """The distances of its knots from the end of the logs, and how far the voltage has moved at each."""
    begin, end = continuation.along
    length = max(continuation.length, MARGIN)
    if chemistry is None or begin == end:
        rise = length * slope
        return np.array([length]), np.array([rise if chemistry is None else min(rise, MARGIN_VOLTS)])
    shares = np.sort((chemistry.soc - begin) / (end - begin))
    shortest = SHORTEST_PIECE / length
    shares = np.append(shares[(shortest < shares) & (shares < 1 - shortest)], 1.0)
    voltages = np.interp([begin, *(begin + shares * (end - begin))], chemistry.soc, chemistry.ocv)
    return shares * length, np.abs(voltages[1:] - voltages[0])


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

    source: Source = "logs"
    continuations, end_sds = [_Continuation(0.0, (0.0, 0.0))] * 2, np.full(2, UNKNOWN_END_SD)
    if chemistry is not None:
        source, (continuations, end_sds) = "curve", _by_built_in_curve(chemistry, width, voltages)
    by_voltage = _span(width, continuations)
    by_voltage_sd = float(np.hypot(*end_sds)) if chemistry else np.inf
    longest = by_voltage + CONTRADICTION_SDS * by_voltage_sd
    is_contradicted = False

    if fitted.guess.bms_sd is not None:
        by_bms, bms_sds = _by_bms(fitted, reached, by_voltage, by_voltage_sd)
        is_contradicted = _span(width, by_bms) > longest
        if not is_contradicted:
            # At an end that the logs nearly reach, the voltage is more exact than the BMS.
            is_near = np.array([one.length for one in continuations]) < NEAR_END
            source, continuations = "bms", by_bms
            end_sds = np.where(is_near, np.minimum(end_sds, bms_sds), bms_sds)
    if capacity is not None:
        span = capacity / fitted.guess.capacity
        if span < (1 - CAPACITY_SLACK - 2 * fitted.scale_sd) * width:
            raise ScenarioError(
                f"--capacity: {capacity / HOUR:.4g} Ah is less than the {width * fitted.guess.capacity / HOUR:.4g} Ah "
                "that the cells cover in the logs. Give a larger capacity, or leave it out."
            )
        is_contradicted = span > longest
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
        scale_sd=float(np.hypot(fitted.scale_sd, COUNT_SD)),
        by_voltage=by_voltage if is_contradicted else None,
    )
