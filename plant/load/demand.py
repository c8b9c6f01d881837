"""What the load asks of the pack over a stretch of time in which it has no step or corner."""

import math

from packemu.core.kernels import inner_kernel

CURRENT, POWER, HOLD_CELL, HOLD_PACK = range(4)

CONNECTED, VOLTAGE_TO_RECOVER, PAUSE_TO_END = range(3)
NO_POWER, NO_CHARGE, VOLTAGE_LIMIT, PAUSE, COLD = range(5)
"""Why the load was cut. A temperature or a timeout pauses it, and COLD pauses only a charge."""


class Goals:
    """What ends a step, beside its time. NaN is a goal that the step does not have."""

    direction: float
    """1 for a step that discharges on the whole, and −1 for one that charges."""
    voltage: float
    pack_voltage: float
    soc: float
    current: float


class Demand:
    """The present stretch. A current or a power is `value + slope·(t − since)`, and a hold's voltage is `value`."""

    kind: int
    value: float
    slope: float
    since: float
    until: float
    direction: float
    """1 while it discharges, −1 while it charges, and 0 at rest or while it is cut."""
    hold_limit: float
    """The size that a hold's current may not pass."""
    is_new_hold: bool
    goals: Goals
    waits_for: int
    """CONNECTED, or what a load that was cut waits for before it returns."""
    cut_direction: float
    """The direction in which it would flow, while it is cut."""
    reconnect_margin: float


@inner_kernel
def has_ended(demand: Demand) -> bool:
    """Whether the load draws nothing, and never will again unless an event changes it."""
    return not demand.direction and math.isinf(demand.until) and demand.waits_for == CONNECTED


@inner_kernel
def drawn_current(demand: Demand, time: float, emf: float, resistance: float, cells: int) -> float:
    """The current of a load that is not a hold, on a pack of this voltage and resistance."""
    value = demand.value + demand.slope * (time - demand.since)
    if demand.kind == CURRENT:
        return value
    # P = I·(E − R·I). Past the pack's greatest power this is only kept finite: the load gets cut.
    root = math.sqrt(max(emf * emf - 4.0 * resistance * value, 0.0))
    return 2.0 * value / max(emf + root, 0.01 * cells)
