"""The mean currents of a chain of synchronous buck-boost converters, in time linear in their count.

Converter a joins cell a to cell a + 1. Its legs' switch state s(t) is 1 on the upper cell, with mean α.
With c = s for the upper cell, s − 1 for the lower, ⟨⟩ the mean over a period, and J its legs' total current,

    (r_a/legs)·J_a + Σ_b Σ_k R_k·⟨c_ka·F(c_kb)⟩·J_b = Σ_k ⟨c_ka⟩·V_k − σ_a·d·(V_a + V_a+1 + 2·V_D)

F is the low-pass of a cell's resistance and its filter capacitor. d is the dead time over the period.
σ runs from −1 to 1 with the sign of the current at the two switching edges, so it is 0 while the
ripple reverses the current in every cycle.
"""

import math
from typing import NamedTuple

from packemu.core.arrays import Array, Mask, Records
from packemu.core.commands import OFF_CODE
from packemu.core.kernels import inner_kernel, shared_kernel
from packemu.plant.circuits.port import CELL_LOSS, DIODE_LOSS, DRIVE_LOSS, PREPARE, SWITCH_LOSS, WINDING_LOSS, Port

LEAST_SUPPLY = 1.0
"""Volts. Below this the drive supply's current stops rising."""
_CURVED_RIPPLE, _COUPLED_DEAD_TIME = 1, 2
CAUTIONS = (
    "The legs' L/R is under five periods, but the model takes their ripple for straight lines, "
    "so currents may be off by over 1 %. Check with `packemu cycle --spice`, or raise the inductance.",
    "With coupled legs and a dead time, currents may be off by several percent where the ripple's trough is near zero. "
    "Check with `packemu cycle --spice`.",
)


class LegParts:
    """The parts of every converter. Times are in periods, and inductances in ohm-periods."""

    legs: int
    period: float
    """In seconds."""
    winding_resistance: float
    upper_resistance: float
    lower_resistance: float
    common_inductance: float
    opposed_inductance: float
    """What a leg's current meets while the other leg's changes with it, and against it."""
    filter_capacitance: float
    dead_time: float
    diode_drop: float
    drive_power: float
    """Of each converter that runs."""
    running: int
    """How many converters are not off."""
    caution: int
    supply_current: float
    """What the drive takes from each cell that supplies it."""


class Converter:
    """One converter, and its row of the equations."""

    duty: float
    """α, or OFF_CODE."""
    resistance: float
    """r, of one leg."""
    diagonal: float
    below: float
    above: float
    """The coefficients of its own J, and of those of the converters below and above it."""
    ripple: float
    ripple_square: float
    """A leg's ripple from trough to peak, and its mean square, for one volt across the two cells."""
    ripple_cell_resistance: float
    """The share of the cells' resistance that the ripple meets."""
    current: float
    """J."""
    from_above: float
    """Left by the elimination: what each ampere of the converter above takes from J."""
    zone: int
    sign: float
    """σ, and the zone of `_dead_zone` that gives it."""


class Chain(NamedTuple):
    """All that the stage works on."""

    port: Port
    parts: LegParts
    converters: Records[Converter]
    supplies: Mask
    """By cell: whether it supplies the drive."""
    source: Array
    """By cell: V, which is its voltage less the drop that the drive's current causes."""


@inner_kernel
def _edge_pair(apart: float, lag: float) -> float:
    """What two switching edges add to a correlation through a first-order lag: its Fourier series, summed."""
    apart -= math.floor(apart)
    value = 0.5 * apart * (apart - 1.0)
    if lag > 1e-9:
        value += lag * (math.expm1(-apart / lag) / math.expm1(-1.0 / lag) - apart)
    return value


@shared_kernel
def _covariance(a: float, b: float, lag: float, legs: int) -> float:
    """⟨s_a·F(s_b)⟩ − a·b for duties a and b on one clock, averaged over the legs."""
    if legs == 1 and lag == 0.0:
        return min(a, b) - a * b
    total = 0.0
    for leg in range(legs):
        shift = leg / legs
        total += _edge_pair(shift, lag) - _edge_pair(shift - b, lag)
        total += _edge_pair(shift + a - b, lag) - _edge_pair(shift + a, lag)
    return total / legs


@inner_kernel
def _ripple(alpha: float, parts: LegParts) -> tuple[float, float]:
    """A leg's ripple for each volt across the two cells: a triangle that both legs share, and a trapezoid
    in which they are opposed. Uncoupled, the two add up to the usual triangle."""
    short = min(alpha, 1.0 - alpha)
    return short * (0.5 - short) / parts.common_inductance, 0.5 * short / parts.opposed_inductance


@inner_kernel
def _half_ripple(alpha: float, across: float, parts: LegParts) -> float:
    common, opposed = _ripple(alpha, parts)
    return 0.5 * across * (common + opposed)


@inner_kernel
def _prepare(chain: Chain) -> None:
    """Work out all that depends on the duties and the resistances alone."""
    port, parts, converters = chain.port, chain.parts, chain.converters
    duty, legs, dead = port.commands[:, 0], parts.legs, parts.dead_time
    least_duty, most_duty, least_resistance, most_diagonal, parts.running = 1.0, 0.0, math.inf, 0.0, 0
    for a in range(len(converters)):
        converter, alpha, lower, upper = converters[a], duty[a], port.resistance[a], port.resistance[a + 1]
        converter.duty, converter.diagonal = alpha, 1.0
        converter.below = converter.above = converter.ripple = 0.0
        if alpha == OFF_CODE:
            continue
        lower_lag, upper_lag = lower * parts.filter_capacitance, upper * parts.filter_capacitance
        in_switches = (alpha - dead) * parts.upper_resistance + (1.0 - alpha - dead) * parts.lower_resistance
        converter.resistance = parts.winding_resistance + in_switches
        converter.diagonal = (
            converter.resistance / legs
            + lower * ((1.0 - alpha) ** 2 + _covariance(alpha, alpha, lower_lag, legs))
            + upper * (alpha**2 + _covariance(alpha, alpha, upper_lag, legs))
        )
        if a > 0 and duty[a - 1] != OFF_CODE:
            converter.below = lower * ((alpha - 1.0) * duty[a - 1] + _covariance(alpha, duty[a - 1], lower_lag, legs))
        if a + 1 < len(converters) and duty[a + 1] != OFF_CODE:
            converter.above = upper * (alpha * (duty[a + 1] - 1.0) + _covariance(alpha, duty[a + 1], upper_lag, legs))
        short, (common, opposed) = min(alpha, 1.0 - alpha), _ripple(alpha, parts)
        converter.ripple = common + opposed
        converter.ripple_square = common**2 / 12.0 + opposed**2 * (0.25 - short / 3.0)
        converter.ripple_cell_resistance = (1.0 - alpha) * lower / (1.0 + (2.0 * math.pi * lower_lag) ** 2)
        converter.ripple_cell_resistance += alpha * upper / (1.0 + (2.0 * math.pi * upper_lag) ** 2)
        least_duty, most_duty = min(least_duty, alpha), max(most_duty, alpha)
        least_resistance = min(least_resistance, converter.resistance)
        most_diagonal = max(most_diagonal, converter.diagonal)
        parts.running += 1
    port.result.conductance = (1.0 + most_duty - least_duty) * legs / least_resistance
    port.result.settling = parts.common_inductance * parts.period / least_resistance
    parts.caution = 0
    if 5 * legs * most_diagonal > parts.common_inductance:
        parts.caution = _CURVED_RIPPLE
    elif parts.running and dead and parts.common_inductance != parts.opposed_inductance:
        parts.caution = _COUPLED_DEAD_TIME


@inner_kernel
def _dead_zone(zone: int, alpha: float, across: float, parts: LegParts) -> tuple[float, float, float, float]:
    """In zones −2 to 2 of a leg's mean current: σ as offset + slope·current, and the zone's two ends.

    In zones ±1 the ripple's trough comes to rest at zero within the dead time. They begin where it just
    gets back to zero from the other side, and end where it just gets there at the duty that is left.
    """
    side, moves = 1.0 if zone > 0 else -1.0, 0.5 * parts.dead_time * across / parts.opposed_inductance
    inner = max(_half_ripple(alpha, across, parts) - moves, 0.0)
    outer = max(_half_ripple(alpha - side * parts.dead_time, across, parts), inner + 0.1 * moves)
    if zone == 0:
        return 0.0, 0.0, -inner, inner
    if abs(zone) == 1:
        slope = 1.0 / (outer - inner)
        return -side * inner * slope, slope, min(side * inner, side * outer), max(side * inner, side * outer)
    return side, 0.0, (outer if zone > 0 else -math.inf), (math.inf if zone > 0 else -outer)


@inner_kernel
def _supply_drive(chain: Chain) -> None:
    """Find the drive's current, and the voltages that it leaves for the converters."""
    port, parts, supply_voltage = chain.port, chain.parts, 0.0
    for cell in range(len(port.voltage) if parts.drive_power else 0):
        supply_voltage += port.voltage[cell] * chain.supplies[cell]
    parts.supply_current = current = parts.drive_power * parts.running / max(supply_voltage, LEAST_SUPPLY)
    for cell in range(len(port.voltage)):
        chain.source[cell] = port.voltage[cell] - port.resistance[cell] * current * chain.supplies[cell]


@inner_kernel
def _solve_currents(chain: Chain) -> None:
    """Find every J by the Thomas algorithm, with each converter in its present zone."""
    parts, converters, source = chain.parts, chain.converters, chain.source
    from_above = current = 0.0
    for a in range(len(converters)):
        converter = converters[a]
        alpha, diagonal, drive = converter.duty, converter.diagonal, 0.0
        if alpha != OFF_CODE:
            drive = alpha * source[a + 1] - (1.0 - alpha) * source[a]
            if parts.dead_time:
                across = max(source[a] + source[a + 1], 1e-9)
                offset, slope, _, _ = _dead_zone(converter.zone, alpha, across, parts)
                lost = parts.dead_time * (across + 2.0 * parts.diode_drop)
                diagonal, drive = diagonal + lost * slope / parts.legs, drive - lost * offset
        pivot = diagonal - converter.below * from_above
        converter.from_above = from_above = converter.above / pivot
        converter.current = current = (drive - converter.below * current) / pivot
    for a in range(len(converters) - 2, -1, -1):
        converters[a].current = current = converters[a].current - converters[a].from_above * current


@inner_kernel
def _move_zones(chain: Chain) -> bool:
    """Move each converter whose current is outside its zone one zone toward it. Returns whether any moved."""
    parts, converters, moved = chain.parts, chain.converters, False
    for a in range(len(converters)):
        converter = converters[a]
        if converter.duty != OFF_CODE:
            across, leg = max(chain.source[a] + chain.source[a + 1], 1e-9), converter.current / parts.legs
            offset, slope, low, high = _dead_zone(converter.zone, converter.duty, across, parts)
            converter.sign = offset + slope * leg
            if not low - 1e-12 <= leg <= high + 1e-12:
                converter.zone += 1 if leg > high else -1
                moved = True
    return moved


@inner_kernel
def _write_result(chain: Chain) -> None:
    """Turn the converters' currents into the cells' mean currents and the losses."""
    port, parts, converters, source = chain.port, chain.parts, chain.converters, chain.source
    legs, dead, last = parts.legs, parts.dead_time, len(converters) - 1
    in_switches = in_windings = in_diodes = in_cells = in_drive = peak = port.current[0] = 0.0
    for a in range(len(converters)):
        converter, port.current[a + 1] = converters[a], 0.0
        if converter.duty == OFF_CODE:
            continue
        across, total = max(source[a] + source[a + 1], 1e-9), converter.current
        leg, duty = total / legs, converter.duty - converter.sign * dead
        half_ripple, ripple_square = 0.5 * converter.ripple * across, legs * converter.ripple_square * across**2
        square = total * leg + ripple_square
        diode = legs * parts.diode_drop * dead * (abs(leg - half_ripple) + abs(leg + half_ripple))
        beside = converter.below * converters[a - 1].current + converter.above * converters[min(a + 1, last)].current
        in_switches += (converter.resistance - parts.winding_resistance) * square
        in_windings += parts.winding_resistance * square
        in_diodes += diode
        in_cells += (converter.diagonal * total - converter.resistance * leg + beside) * total
        in_cells += converter.ripple_cell_resistance * ripple_square
        peak = max(peak, abs(leg) + (_half_ripple(duty, across, parts) if dead else half_ripple))
        # The ripple's own loss is missing from the mean equation. Both cells supply it, in series.
        missing = (converter.resistance + converter.ripple_cell_resistance) * ripple_square
        missing += diode - 2.0 * converter.sign * dead * parts.diode_drop * total
        port.current[a] += missing / across - (1.0 - duty) * total
        port.current[a + 1] = missing / across + duty * total
    for cell in range(len(source) if parts.supply_current else 0):
        supply, resistance = parts.supply_current * chain.supplies[cell], port.resistance[cell]
        in_drive += (source[cell] - resistance * port.current[cell]) * supply
        in_cells += resistance * supply * (supply + 2.0 * port.current[cell])
        port.current[cell] += supply
    losses, port.result.peak, port.result.caution = port.result.losses, peak, parts.caution
    losses[SWITCH_LOSS], losses[WINDING_LOSS], losses[DIODE_LOSS] = in_switches, in_windings, in_diodes
    losses[CELL_LOSS], losses[DRIVE_LOSS] = in_cells, in_drive


def solve_chain(chain: Chain, request: int) -> None:
    """The solver stage."""
    if request == PREPARE:
        _prepare(chain)
        return
    _supply_drive(chain)
    for a in range(len(chain.converters)):
        chain.converters[a].zone = 0
    for _ in range(100):
        _solve_currents(chain)
        if not (chain.parts.dead_time and _move_zones(chain)):
            break
    _write_result(chain)
