"""Where on the cell's curve each log starts. A depth is the charge that has left the cell since it was full."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.optimize import isotonic_regression

from packemu.core.arrays import Array
from packemu.core.errors import ScenarioError
from packemu.core.units import show
from packemu.fitting.measurement import SETTLED, Measurement

AT_AN_END = 0.012
"""A log that starts within this share of the capacity from full or empty is taken to start there."""
VAGUE = 0.12
"""A voltage that fits a wider range of the state of charge than this does not place a log."""
MOST_CAPACITY_OVER_COVERED = 2_000
"""Logs that cover a smaller share of the capacity give too short a curve to fit."""
SMALLEST_RANGE = 0.2
"""Volts. Logs whose open-circuit voltage moves less than this cannot show the capacity."""
NEAR_AN_END = 0.03
"""A sweep whose voltage comes within this share of the capacity from an end of the curve has reached that end."""
USUAL_DROP = 0.15
"""Volts. The series resistance of a cell at room temperature drops no more than about this at 1C."""
REST_NOISE = 0.01
"""Volts. A rest voltage shows the curve no more closely than this."""


@dataclass(frozen=True)
class Start:
    """A log's first state of charge, and how it is known."""

    soc: float
    source: str
    fixed: bool
    """Whether the fit must leave it as it is."""


@dataclass(frozen=True)
class RoughCurve:
    """The open-circuit voltage, well enough to place logs and to start the fit."""

    depth: Array
    voltage: Array
    """Never rises."""

    def depths_at(self, voltage: float, tolerance: float) -> tuple[float, float]:
        """The depth at `voltage`, and the width of the range of depths within `tolerance` of it."""
        deep, middle, shallow = np.interp(
            voltage + np.array([-1, 0, 1]) * tolerance, self.voltage[::-1], self.depth[::-1]
        )
        return float(middle), float(deep - shallow)

    def depth_at(self, voltage: float) -> float:
        """The depth at `voltage`."""
        return self.depths_at(voltage, 0.0)[0]

    def voltage_at(self, share: float) -> float:
        """The voltage at this share of the way from the curve's top to its bottom."""
        return float(np.interp(self.depth[0] + share * np.ptp(self.depth), self.depth, self.voltage))

    @property
    def is_flat(self) -> bool:
        """Whether the curve has a plateau, as that of LFP has."""
        return self.voltage_at(0.2) - self.voltage_at(0.8) < 0.2

    def is_spanned_by(self, voltage: Array) -> bool:
        """Whether `voltage` reaches both ends of the curve."""
        reached = self.depth_at(voltage.min()) - self.depth_at(voltage.max())
        return bool(reached > (1 - NEAR_AN_END) * np.ptp(self.depth))


@dataclass(frozen=True)
class Placement:
    """The logs on one scale of charge."""

    capacity: float
    capacity_source: str
    """"given", "given start", "slow curve", or "range of the logs"."""
    reference: int
    """The log that the first curve was taken from."""
    curve: RoughCurve
    starts: list[Start]
    curve_is_slow: bool
    """Whether the first curve was measured throughout at a small current, so that its shape can be trusted."""

    def scale_of(self, one: Measurement, sign: int) -> float:
        """The factor by which a slow sweep from one end of the curve to the other counts too little charge.

        It is 1 for a sweep that stops early, since that cannot tell an offset in its current from hysteresis.
        """
        rows = one.slow_sweeps.get(sign)
        if rows is None or not self.curve.is_spanned_by(one.voltage[rows]):
            return 1.0
        return float(np.ptp(self.curve.depth)) / one.counted(rows)


def _open_circuit(one: Measurement) -> Array:
    return one.voltage + (0.0 if one.kind == "slow curve" else one.edge_resistance) * one.current


def main_sweep(one: Measurement) -> slice:
    """The rows between a log's fullest and emptiest moments: slowly if it can, and by discharge if it can."""
    whole = [rows for rows in one.slow_sweeps.values() if one.counted(rows) > (1 - NEAR_AN_END) * one.span]
    if whole and one.kind != "slow curve":
        return whole[0]
    down, up = one.sweep(1), one.sweep(-1)
    return down if one.counted(down) >= 0.9 * one.counted(up) else up


def _points(one: Measurement) -> tuple[Array, Array]:
    """Charges since the log's start, and the open-circuit voltage that it suggests at each."""
    rests = np.append(0, one.rest_ends(SETTLED))
    if one.kind == "pulse test" and len(rests) > 5 and np.ptp(one.discharged[rests]) > 0.8 * one.span:
        return one.discharged[rests], one.voltage[rests]
    rows = main_sweep(one)
    return one.discharged[rows], _open_circuit(one)[rows]


def _curve_through(depth: Array, voltage: Array) -> RoughCurve:
    order = np.argsort(depth, kind="stable")
    pooled = isotonic_regression(voltage[order], increasing=False)
    first, count = pooled.blocks[:-1], np.diff(pooled.blocks)
    middles = np.add.reduceat(depth[order], first) / count
    middles[0], middles[-1] = depth.min(), depth.max()
    return RoughCurve(middles, pooled.x[first])


def locate(one: Measurement, curve: RoughCurve, capacity: float) -> tuple[float, str]:
    """The depth at which a log starts, from the first of its voltages that tells, and which one that was."""
    tolerance = 0.04 if curve.is_flat else REST_NOISE  # a flat curve has a wide hysteresis too
    calm = abs(one.current[0]) < capacity / 3600 / 8
    before_gap = int(one.gaps.argmax()) if one.gaps.any() and not one.moved[one.gaps].any() else len(one.gaps)
    rests = [0] * bool(calm) + [row for row in one.rest_ends(SETTLED) if row < before_gap]
    for row in rests:
        if (depth := _start_by_row(one, row, curve, tolerance, capacity)) is not None:
            if not row:
                return depth, "its first voltage"
            return _on_the_curve(one, slice(before_gap), depth, curve, tolerance), "a later rest voltage"
    if not calm and (depth := _end_that_it_leaves(one, curve, capacity)) is not None:
        return depth, "its first voltage"
    drop = abs(one.current[0]) * (one.edge_resistance or USUAL_DROP * 3600 / capacity / 2)
    if (depth := _start_by_row(one, 0, curve, tolerance + drop, capacity)) is not None:
        return depth, "its first voltage"
    raise ScenarioError(
        f"{one.path}: its voltage ({one.voltage[0]:.3f} V at first) does not show where it starts, because the curve "
        f'is flat or was not measured there. Give the state of charge, as in --start "{one.path.name}=60%".'
    )


def _start_by_row(one: Measurement, row: int, curve: RoughCurve, tolerance: float, capacity: float) -> float | None:
    """The depth at which a log starts according to the voltage in `row`, or None if that does not tell."""
    voltage = _open_circuit(one)
    depth, width = curve.depths_at(voltage[row], tolerance)
    inside = np.flatnonzero((voltage <= curve.voltage[0]) & (voltage >= curve.voltage[-1]))
    if width > VAGUE * capacity or not len(inside):
        return None
    if not curve.voltage[-1] - tolerance <= voltage[row] <= curve.voltage[0] + tolerance:
        row = inside[np.abs(inside - row).argmin()]  # the curve ends here, and the log goes beyond it
    return depth - float(one.discharged[row])


def _on_the_curve(one: Measurement, rows: slice, start: float, curve: RoughCurve, tolerance: float) -> float:
    """`start`, moved so that `rows` of the log pass an end of the curve only if their voltage does.

    A rest after a load has not quite settled, and its error must not add to the capacity.
    """
    voltage, current, discharged = one.voltage[rows], one.current[rows], one.discharged[rows]
    resting = one.resting[rows]
    if voltage[resting | (current < 0)].min() > curve.voltage[-1] - tolerance:
        start = min(start, curve.depth[-1] - discharged.max())
    if voltage[resting | (current > 0)].max() < curve.voltage[0] + tolerance:
        start = max(start, curve.depth[0] - discharged.min())
    return float(start)


def _end_that_it_leaves(one: Measurement, curve: RoughCurve, capacity: float) -> float | None:
    """The end of the curve at which a log that begins under load starts, or None if it need not start at one.

    The voltage under load is off the curve by an unknown drop. But a log that goes on to cover nearly all of the
    curve has no room to start anywhere else.
    """
    discharges = one.current[0] > 0
    end = float(curve.depth[0 if discharges else -1])
    inside = (one.voltage <= curve.voltage[0]) & (one.voltage >= curve.voltage[-1])
    covered = np.max(np.sign(one.current[0]) * one.discharged[inside], initial=0.0)
    room = np.ptp(curve.depth) - covered
    if not one.edge_resistance:
        room = min(room, abs(curve.depth_at(one.voltage[0]) - end))
    resistance = 2 * one.edge_resistance or USUAL_DROP * 3600 / capacity
    without_drop = curve.depth_at(one.voltage[0] + resistance * one.current[0])
    may_be_at_end = abs(without_drop - end) < NEAR_AN_END * capacity
    return end if may_be_at_end and room < VAGUE * capacity else None


def start_at(soc: float, source: str) -> Start:
    """A start that is full or empty if `soc` is near enough."""
    if soc > 1 - AT_AN_END or soc < AT_AN_END:
        return Start(float(round(soc)), source, fixed=True)
    return Start(soc, source, fixed=False)


def bridge_gaps(one: Measurement, curve: RoughCurve, start: float) -> None:
    """Estimate the charge in each gap that no counter covers, from the rest voltage after it."""
    unknown = np.flatnonzero(one.gaps & (one.moved == 0))
    for row in unknown:
        depth, width = curve.depths_at(one.voltage[row], REST_NOISE)
        if width > VAGUE * np.ptp(curve.depth):
            raise ScenarioError(
                f"{one.path}: charge moved in the gap that ends {show(one.time[row], 's')} after its start, and the "
                f"curve is too flat at {one.voltage[row]:.3f} V to tell how much. Export the missing rows or a charge "
                "counter that runs through the gap, or leave the log out."
            )
        one.moved[row] = depth - start - one.discharged[row]
    if len(unknown):
        one.warnings.append(
            f"{one.path}: has {len(unknown)} gap(s) with no charge counter, so the "
            f"{one.moved[unknown].sum() / 3600:.3g} Ah that moved in them is estimated from rest voltages. "
            "Export a counter that runs through them if you can."
        )


def place(logs: Sequence[Measurement], given: Mapping[Path, float], capacity: float | None) -> Placement:
    """Put `logs` on one scale. `given` has the starting states of charge that the user knows."""
    whole = [at for at, one in enumerate(logs) if one.moved[one.gaps].all()]
    if not whole:
        raise ScenarioError(
            f"{logs[0].path}: has gaps in which the charge changed, and no charge counter covers them. "
            "Export a counter that runs through them, or add a slow discharge from full to empty."
        )

    def merit(at: int) -> float:
        one = logs[at]
        return (
            one.span
            * (1.2 if main_sweep(one) in one.slow_sweeps.values() else 1)
            * (1.1 if one.discharged.max() > one.span / 2 else 1)
        )

    first = max(whole, key=merit)
    reference = logs[first]
    depth, voltage = _points(reference)
    curve, starts = _curve_through(depth, voltage), {first: (0.0, "the range that it covers")}
    scale = capacity or max(one.span for one in logs)
    for at in sorted(set(range(len(logs))) - {first}, key=lambda at: -logs[at].span):
        one = logs[at]
        if one.path in given:
            continue
        starts[at] = locate(one, curve, scale)
        bridge_gaps(one, curve, starts[at][0])
        curve = _extended(curve, one, starts[at][0], scale, "Give its --start")

    top, measured = curve.depth[0], float(np.ptp(curve.depth))
    slow = main_sweep(reference) in reference.slow_sweeps.values()
    source = "slow curve" if slow and measured < 1.001 * reference.span else "range of the logs"
    if capacity is not None:
        source = "given"
    if capacity is None and np.ptp(curve.voltage) < SMALLEST_RANGE:
        raise ScenarioError(
            f"{reference.path}: the logs cover only {measured / 3600:.3g} Ah, from {curve.voltage[-1]:.3f} to "
            f"{curve.voltage[0]:.3f} V, which does not show the capacity. Add a discharge from full to empty, "
            'or give both the capacity and the start, as in --capacity "2.9 Ah" --start "50 %".'
        )
    if capacity is not None and capacity > MOST_CAPACITY_OVER_COVERED * measured:
        raise ScenarioError(
            f"--capacity: is {capacity / 3600:.3g} Ah, over {MOST_CAPACITY_OVER_COVERED:,} times the charge that the "
            f"logs cover, which is {measured / 3600:.3g} Ah. Check its unit, or add a longer log."
        )
    if reference.path in given:
        soc = given[reference.path]
        if capacity is None:  # its deepest point is taken as empty, or else its highest as full
            capacity = max(curve.depth[-1] / soc if soc else 0.0, -top / (1 - soc) if soc < 1 else 0.0, measured)
            if capacity > (1 + AT_AN_END) * measured:
                source = "given start"
        top = -(1 - soc) * capacity
    capacity = capacity or measured
    if curve.depth[-1] - top > 1.02 * capacity or curve.depth[0] - top < -0.02 * capacity:
        raise ScenarioError(
            f"{reference.path}: the logs cover {measured / 3600:.4g} Ah, which does not fit between full and empty "
            f"of {capacity / 3600:.4g} Ah from that start. Correct --capacity or --start, or leave them out."
        )
    curve = RoughCurve(curve.depth - top, curve.voltage)
    placed = []
    for at, one in enumerate(logs):
        if one.path in given:
            placed.append(Start(given[one.path], "given", fixed=True))
            bridge_gaps(one, curve, (1 - given[one.path]) * capacity)
            curve = _extended(curve, one, (1 - given[one.path]) * capacity, capacity, "Correct its --start")
        else:
            start = start_at(1 - (starts[at][0] - top) / capacity, starts[at][1])
            placed.append(Start(start.soc, start.source, start.fixed or at == first))
    return Placement(capacity, source, first, curve, placed, slow and reference.kind != "pulse test")


def _extended(curve: RoughCurve, one: Measurement, start: float, capacity: float, advice: str) -> RoughCurve:
    """The curve, continued by a log that goes clearly beyond either end. `advice` is for a log that cannot."""
    depth, voltage = _points(one)
    depth = depth + start
    margin = 0.03 * capacity
    beyond = (depth < curve.depth[0]) & (depth.min() < curve.depth[0] - margin)
    beyond |= (depth > curve.depth[-1]) & (depth.max() > curve.depth[-1] + margin)
    if not beyond.any():
        return curve
    far = (depth < curve.depth[0] - 4 * margin) | (depth > curve.depth[-1] + 4 * margin)
    if far.any() and curve.voltage[-1] + 0.05 < np.median(voltage[far]) < curve.voltage[0] - 0.05:
        raise ScenarioError(
            f"{one.path}: does not follow the same curve as the other logs: it goes on for "
            f"{np.ptp(depth[beyond]) / 3600:.2g} Ah past their end. {advice}, or leave it out if it is of "
            "another cell."
        )
    return _curve_through(np.append(curve.depth, depth[beyond]), np.append(curve.voltage, voltage[beyond]))
