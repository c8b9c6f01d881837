"""Doubting voltage readings that physics rules out, and measuring the noise of those that it allows."""

import math

from packemu.agents.estimation.cell_model import OCV_AT, CellModel, Table, one_c, open_circuit_voltage, soc_at
from packemu.agents.estimation.kalman import (
    HYSTERESIS,
    RESISTANCE,
    Filter,
    charge_variance,
    expected_voltage,
    state_of_charge,
)
from packemu.core.kernels import inner_kernel, shared_kernel

LEAST_JUMP = 0.005
"""Volts. No smaller change is doubted."""
COARSEST_STEP = 0.01
"""Volts. The resolution that a sensor is taken to have, until it has shown a finer one."""
FIRST_NOISE = 0.02
"""Volts. This over the number of readings is added to the measured noise, which a few readings can understate."""
NOISE_TICKS = 256
BEYOND_THE_CURVE = 0.1
"""Volts by which a cell at rest may read outside its curve."""
TRIAL_TICKS = 4
"""A jump that is gone within this many ticks was noise, and its sensor is not named."""
STILL_TICKS = 20
"""A noisy sensor that repeats one value this often is frozen. One that agrees with the count this long is sound."""


class Watch:
    """What is known of one voltage sensor."""

    has_last: bool
    last: float
    last_change: float
    changes: int
    mean_change: float
    """The mean size of the unexplained change from one reading to the next."""
    reversals: float
    """The share of changes, at a steady current, that undo the one before. White noise gives 2/3."""
    finest_step: float
    has_changed: bool
    recent_drop_change: float
    jumped: float
    """The sum of the jumps that nothing explains. The sensor is suspect while this is not 0."""
    ticks_since_jump: int
    drop_at_jump: float
    agreeing_ticks: int
    repeats: int
    drawn_while_still: float
    drop_while_still: float
    frozen: bool
    impossible: bool
    """Whether the reading is outside the curve, or mirrors a neighbour's that is."""
    mirrors: bool


@inner_kernel
def noise(watch: Watch) -> float:
    """The standard deviation of a reading, on the safe side."""
    return 0.886 * watch.mean_change + FIRST_NOISE / (1 + watch.changes)


@inner_kernel
def is_noisy(watch: Watch) -> bool:
    """Whether the reading moves to and fro at a steady current, by many steps of the sensor."""
    return watch.reversals > 0.5 and watch.finest_step < 0.2 * watch.mean_change


@inner_kernel
def is_suspect(watch: Watch) -> bool:
    """Whether the sensor should be named as faulty."""
    return watch.frozen or watch.impossible or (watch.jumped != 0 and watch.ticks_since_jump >= TRIAL_TICKS)


@inner_kernel
def is_outside_curve(cell: Filter, model: CellModel, table: Table, voltage: float) -> bool:
    """Whether no cell of this kind can have this voltage at the present current."""
    rest, room = voltage + cell.drop, BEYOND_THE_CURVE + 3 * abs(cell.drop) + model.unseen_drop
    return rest < table[OCV_AT] - room or rest > model.highest_voltage + room


@shared_kernel
def mirrors_a_bad_reading(
    cell: Filter, model: CellModel, table: Table, own: float, beside: float, other_side: float
) -> bool:
    """Whether one bad tap explains both this reading and an impossible one beside it: their sum is still right."""
    if not is_outside_curve(cell, model, table, beside):
        return False
    usual = open_circuit_voltage(model, table, 0.5) if math.isnan(other_side) else other_side
    return abs(own + beside - 2 * usual) < 0.4 * abs(beside - own)


@shared_kernel
def _needs_too_much_charge(
    cell: Filter, model: CellModel, table: Table, watch: Watch, jump: float, drawn: float
) -> bool:
    """Where the curve is steep, or the tick is long, a little charge explains a large change."""
    rest = watch.last - watch.jumped + cell.mean[RESISTANCE] * cell.drop - cell.half_gap * cell.mean[HYSTERESIS]
    soc, most = (
        soc_at(model, table, rest),
        2 * abs(drawn) + model.period * (1 / 3600 + 3 * cell.unseen_load / model.capacity),
    )
    start = open_circuit_voltage(model, table, soc)
    return abs(jump) > abs(open_circuit_voltage(model, table, soc + (most if jump > 0 else -most)) - start)


@shared_kernel
def _is_frozen(cell: Filter, model: CellModel, table: Table, watch: Watch) -> bool:
    if is_noisy(watch) and watch.repeats >= STILL_TICKS:
        return True
    by_charge, by_drop = 0.0, cell.mean[RESISTANCE] * watch.drop_while_still
    if abs(watch.drop_while_still) < 0.1 * one_c(model) * model.resistance * cell.resistance_factor:
        by_drop = 0.0
    if watch.drawn_while_still != 0:
        soc = state_of_charge(cell)
        by_charge = open_circuit_voltage(model, table, soc + watch.drawn_while_still)
        by_charge -= open_circuit_voltage(model, table, soc)
    # While a voltage is held, these two cancel, though in a model never exactly.
    expected = abs(by_charge + by_drop) - 0.75 * (abs(by_charge) + abs(by_drop))
    return watch.repeats >= TRIAL_TICKS and 4 * expected > LEAST_JUMP + 1.5 * watch.finest_step


@shared_kernel
def _review_jump(cell: Filter, model: CellModel, table: Table, watch: Watch, voltage: float) -> None:
    """Trust the sensor again if it agrees with a count that is good enough to tell, or with a new resistance."""
    watch.ticks_since_jump += 1
    if not cell.started:
        return
    size, residual, then = abs(watch.jumped), voltage - expected_voltage(cell, model, table), watch.drop_at_jump
    rise = 0.0
    if size < 10 * abs(then) and abs(cell.drop - then) > 0.8 * abs(then):
        rise = -watch.jumped / then  # if the resistance has changed, the jump follows the current
        can_tell = True
    else:
        can_tell = 6 * cell.slope * math.sqrt(charge_variance(cell, state_of_charge(cell))) < size
    agrees = can_tell and abs(residual + rise * cell.drop) < 0.4 * size
    watch.agreeing_ticks = watch.agreeing_ticks + 1 if agrees else 0
    if watch.agreeing_ticks >= STILL_TICKS:
        watch.jumped = 0.0
        cell.mean[RESISTANCE] = max(cell.mean[RESISTANCE] + rise, 0.0)
    elif watch.ticks_since_jump <= TRIAL_TICKS and abs(residual) < 0.4 * size:
        watch.jumped = 0.0


@inner_kernel
def _note_jump(cell: Filter, watch: Watch, jump: float) -> None:
    if watch.jumped == 0:
        watch.ticks_since_jump, watch.agreeing_ticks = 0, 0
        watch.drop_at_jump = cell.drop
    watch.jumped += jump
    if abs(watch.jumped) < 0.5 * abs(jump):
        watch.jumped = 0.0


@inner_kernel
def _check_change(
    cell: Filter,
    model: CellModel,
    table: Table,
    watch: Watch,
    change: float,
    drawn: float,
    drop_change: float,
    room: float,
) -> None:
    size, factor = abs(change), max(cell.mean[RESISTANCE], 1.0)
    jump = change + cell.mean[RESISTANCE] * drop_change
    room += LEAST_JUMP + watch.finest_step + 8 * noise(watch) + 0.1 * abs(cell.drop)
    room += factor * (1.5 * watch.recent_drop_change + model.unseen_drop * (1 + 3 * cell.unseen_load / one_c(model)))
    room += 2 * cell.half_gap * min(model.hysteresis_rate * abs(drawn), 1.0)
    beyond = jump - room if jump > 0 else jump + room
    if abs(jump) > room and _needs_too_much_charge(cell, model, table, watch, beyond, drawn):
        _note_jump(cell, watch, jump)
        return
    watch.changes += 1
    weight = 1 / min(watch.changes, NOISE_TICKS)
    watch.mean_change += weight * (min(abs(jump + cell.slope * drawn), room) + 1e-12 - watch.mean_change)
    if size > 0:
        watch.finest_step, watch.has_changed = min(watch.finest_step, size), True
    steady = abs(drop_change) < 0.2 * size
    watch.reversals += weight * ((1.0 if steady and change * watch.last_change < 0 else 1e-12) - watch.reversals)


@inner_kernel
def check_reading(
    cell: Filter,
    model: CellModel,
    table: Table,
    watch: Watch,
    voltage: float,
    drawn: float,
    drop_change: float,
    room: float,
) -> bool:
    """Whether this tick's reading can be used. `room` is a further change, in volts, that the caller can explain."""
    change = voltage - watch.last
    watch.recent_drop_change = max(abs(drop_change), 0.9 * watch.recent_drop_change, 1e-12)
    if watch.has_last and change == 0:
        watch.repeats += 1
        watch.drop_while_still += drop_change
        # A small reading of current may be its sensor's own error.
        if abs(drawn) * model.capacity > 0.03 * one_c(model) * model.period:
            watch.drawn_while_still += drawn
        watch.frozen = watch.frozen or (cell.started and _is_frozen(cell, model, table, watch))
        if watch.frozen and not watch.has_changed:
            cell.started = False  # it may have been wrong from its first reading
    elif watch.frozen:
        watch.frozen, watch.jumped, watch.has_last = False, 0.0, False
    if watch.has_last and not watch.frozen:
        _check_change(cell, model, table, watch, change, drawn, drop_change, room)
    if change != 0:
        watch.repeats, watch.drawn_while_still, watch.drop_while_still = 0, 0.0, 0.0
    watch.has_last, watch.last, watch.last_change = True, voltage, change
    if watch.jumped != 0:
        _review_jump(cell, model, table, watch, voltage)
    impossible = watch.mirrors or is_outside_curve(cell, model, table, voltage)
    if watch.impossible and not impossible and watch.jumped != 0:
        watch.jumped, cell.started = 0.0, False  # it was wrong from its first reading, and has now come right
    elif impossible and not watch.impossible and watch.jumped == 0:
        cell.started = False
    watch.impossible = impossible
    return not (watch.frozen or impossible or watch.jumped != 0)
