"""The steps of the Kalman filter that follow a run of readings: its start, its growing doubt, and its correction."""

import math

from packemu.agents.estimation.cell_model import (
    CellModel,
    Table,
    half_gap,
    one_c,
    open_circuit_voltage,
    soc_at,
)
from packemu.agents.estimation.kalman import (
    CAPACITY,
    CHARGE,
    DRIFT,
    HYSTERESIS,
    OFFSET,
    RECENT_TICKS,
    RESISTANCE,
    STATES,
    Filter,
    charge_variance,
    discard_readings,
    state_of_charge,
)
from packemu.core.kernels import inner_kernel, shared_kernel

# Standard deviations at the start. The filter never becomes less sure than this.
CHARGE_SD = 0.3
CAPACITY_SD = 0.04
DRIFT_SD = 0.002 / 3600
RESISTANCE_SD = 0.3
HYSTERESIS_SD = 0.7
SETTLED_HYSTERESIS_SD = 0.1
"""What remains of it once the cell's recent history is known, since cells differ in their gap."""

# Standard deviations of the random walks, over a day or over the passage of one capacity.
DAY = 86400.0
CHARGE_WALK_A_DAY = 0.0005
CAPACITY_WALK_A_DAY = 0.0003
DRIFT_WALK_A_DAY = 0.00003 / 3600
CHARGE_WALK = 0.001
CAPACITY_WALK = 0.001
RESISTANCE_WALK = 0.2
OFFSET_WALK = 0.3
"""As a share of the sensor's accuracy. It stands for errors in the curve, which change along it."""

LEAST_DROP_ERROR, MOST_DROP_ERROR, DROP_ERROR_LASTS = 0.01, 0.05, 60.0
"""The share of the drop that no value of r explains, and the seconds for which such an error keeps its sign."""
SURPRISE = 9.0
"""Two like residuals in a row whose squares are this many times their variance show that the filter was too sure."""


@inner_kernel
def _first_sd(model: CellModel, state: int) -> float:
    return (CHARGE_SD, CAPACITY_SD, DRIFT_SD, RESISTANCE_SD, HYSTERESIS_SD, 3 * model.voltage_accuracy)[state]


@shared_kernel
def _scale_sd(cell: Filter, state: int, factor: float) -> None:
    for other in range(STATES):
        cell.covariance[state * STATES + other] *= factor
        cell.covariance[other * STATES + state] *= factor


@inner_kernel
def _add_capacity_variance(cell: Filter, variance: float) -> None:
    """A change of capacity keeps the state of charge."""
    soc = state_of_charge(cell)
    cell.covariance[CHARGE] += soc * soc * variance
    cell.covariance[CAPACITY] += soc * variance
    cell.covariance[CAPACITY * STATES] += soc * variance
    cell.covariance[CAPACITY * (STATES + 1)] += variance


@shared_kernel
def _start(cell: Filter, model: CellModel, table: Table, noise_variance: float) -> None:
    """Begin in the middle of all states of charge that the first readings allow."""
    drop, covariance = cell.drop_sum / cell.samples, cell.covariance
    rest = cell.voltage_sum / cell.samples + drop
    hysteresis_sd = SETTLED_HYSTERESIS_SD if cell.knows_history else HYSTERESIS_SD
    gap, hysteresis = half_gap(model, table, soc_at(model, table, rest)), cell.mean[HYSTERESIS]
    reach = math.sqrt(noise_variance / cell.samples + cell.unsettled) + model.voltage_accuracy
    reach = 2 * (reach + RESISTANCE_SD * abs(drop) + hysteresis_sd * gap)
    low, high = soc_at(model, table, rest - gap * hysteresis - reach), soc_at(model, table, rest + reach)
    shift = 0.5 * (low + high) - cell.charge_sum / cell.samples
    cell.charge_sum += shift * cell.samples
    cell.mean[CHARGE] += shift
    cell.mean[CAPACITY], cell.mean[DRIFT], cell.mean[RESISTANCE], cell.mean[OFFSET] = 1.0, 0.0, 1.0, 0.0
    for place in range(STATES * STATES):
        covariance[place] = 0.0
    charge_sd = min(0.5 * abs(high - low) + 0.002, CHARGE_SD)
    for state, sd in enumerate((charge_sd, 0.0, DRIFT_SD, RESISTANCE_SD, hysteresis_sd, model.voltage_accuracy)):
        covariance[state * (STATES + 1)] = sd * sd
    _add_capacity_variance(cell, CAPACITY_SD * CAPACITY_SD)
    cell.started, cell.half_gap = True, gap


@inner_kernel
def _let_uncertainty_grow(cell: Filter, model: CellModel) -> None:
    covariance, seconds, kept = cell.covariance, cell.ticks * model.period, cell.hysteresis_kept
    for other in range(STATES):
        covariance[other] -= seconds * covariance[DRIFT * STATES + other]
        covariance[HYSTERESIS * STATES + other] *= kept
    for other in range(STATES):
        covariance[other * STATES] -= seconds * covariance[other * STATES + DRIFT]
        covariance[other * STATES + HYSTERESIS] *= kept
    days, passed, offset_walk = seconds / DAY, cell.throughput, OFFSET_WALK * model.voltage_accuracy
    covariance[CHARGE] += cell.count_variance + cell.count_weight * cell.load_variance
    covariance[CHARGE] += CHARGE_WALK_A_DAY * CHARGE_WALK_A_DAY * days + CHARGE_WALK * CHARGE_WALK * passed
    walked = CAPACITY_WALK_A_DAY * CAPACITY_WALK_A_DAY * days + CAPACITY_WALK * CAPACITY_WALK * passed
    _add_capacity_variance(cell, walked)
    covariance[DRIFT * (STATES + 1)] += DRIFT_WALK_A_DAY * DRIFT_WALK_A_DAY * days
    covariance[RESISTANCE * (STATES + 1)] += RESISTANCE_WALK * RESISTANCE_WALK * passed
    covariance[HYSTERESIS * (STATES + 1)] += SETTLED_HYSTERESIS_SD * SETTLED_HYSTERESIS_SD * (1 - kept * kept)
    covariance[OFFSET * (STATES + 1)] += offset_walk * offset_walk * passed
    if covariance[CHARGE] > CHARGE_SD * CHARGE_SD:
        _scale_sd(cell, CHARGE, CHARGE_SD / math.sqrt(covariance[CHARGE]))


@inner_kernel
def _become_less_sure(cell: Filter, model: CellModel, factor: float) -> None:
    for state in range(STATES):
        sd = math.sqrt(max(cell.covariance[state * (STATES + 1)], 1e-300))
        if cell.throughput > 0 or state in (CHARGE, DRIFT):  # nothing else changes in a cell at rest
            _scale_sd(cell, state, max(min(factor, _first_sd(model, state) / sd), 1.0))


@inner_kernel
def _reweigh(weight: float, share: float, misfit: float) -> float:
    """Adapt an error that is `share` of the residual's variance, until the squared residual is a third of that."""
    if share < 0.02 and misfit < 3:
        return weight
    return min(max(weight * (0.85 + 0.15 * min(3 * misfit, 20.0)), 1e-5), 1.0)


@inner_kernel
def _correct(cell: Filter, model: CellModel, table: Table, noise_variance: float) -> None:
    """The curve is linearised over the estimate's own spread, at three points, because its knees are sharp."""
    mean, covariance, gain, each = cell.mean, cell.covariance, cell.gain, 1 / cell.samples
    per_capacity, drop = 1 / mean[CAPACITY], cell.drop_sum * each
    soc = cell.charge_sum * each * per_capacity
    reach = math.sqrt(3 * charge_variance(cell, soc)) + 0.001
    below, above = open_circuit_voltage(model, table, soc - reach), open_circuit_voltage(model, table, soc + reach)
    bend = (below + above) / 6 - open_circuit_voltage(model, table, soc) / 3
    cell.slope, cell.half_gap = (above - below) / (2 * reach), half_gap(model, table, soc)
    cell.least_slope = cell.slope - 3 * abs(bend) / reach
    expected = 0.5 * (below + above) - 2 * bend + cell.half_gap * cell.hysteresis_sum * each
    residual = cell.voltage_sum * each - (expected - mean[RESISTANCE] * drop + mean[OFFSET])

    # An error that lasts over many corrections must not be averaged away, so it counts as that many times larger.
    seconds, unseen = cell.ticks * model.period, model.unseen_drop * cell.unseen_load / one_c(model)
    cell.mean_square_drop += (drop * drop + 1e-12 - cell.mean_square_drop) / RECENT_TICKS
    cell.mean_square_residual += (residual * residual + 1e-12 - cell.mean_square_residual) / RECENT_TICKS
    misfit = 2 * math.sqrt(cell.mean_square_residual / cell.mean_square_drop)
    drop_error = drop * min(max(misfit, LEAST_DROP_ERROR), MOST_DROP_ERROR)
    variance = 4 * noise_variance * each + 20 * bend * bend + 1e-8
    variance += drop_error * drop_error * (1 + DROP_ERROR_LASTS / seconds)
    by_load = cell.drop_weight * (unseen * unseen + 0.1 * cell.drop_change_sum * each * each)
    variance += by_load + cell.unsettled * (1 + model.slowest_pair / seconds)

    by_charge = cell.slope * per_capacity
    for state in range(STATES):
        row = state * STATES
        gain[state] = by_charge * (covariance[row + CHARGE] - soc * covariance[row + CAPACITY]) + (
            cell.half_gap * covariance[row + HYSTERESIS]
            - drop * covariance[row + RESISTANCE]
            + covariance[row + OFFSET]
        )
    variance += by_charge * (gain[CHARGE] - soc * gain[CAPACITY])
    variance += cell.half_gap * gain[HYSTERESIS] - drop * gain[RESISTANCE] + gain[OFFSET]
    surprise = residual * residual / (SURPRISE * variance)
    cell.drop_weight = _reweigh(cell.drop_weight, by_load / variance, SURPRISE * surprise)
    by_count = by_charge * by_charge * cell.count_weight * cell.load_variance
    cell.count_weight = _reweigh(cell.count_weight, by_count / variance, SURPRISE * surprise)
    weight = 1 / (variance * max(surprise, 1.0))
    for state in range(STATES):
        mean[state] += gain[state] * weight * residual
        for other in range(STATES):
            covariance[state * STATES + other] -= gain[state] * gain[other] * weight
    if surprise > 1 and residual * cell.surprise > 0:
        _become_less_sure(cell, model, math.sqrt(min(surprise, 16.0)))
    cell.surprise = 0.0 if surprise <= 1 else 1.0 if residual > 0 else -1.0
    mean[CAPACITY], mean[RESISTANCE] = min(max(mean[CAPACITY], 0.2), 2.0), max(mean[RESISTANCE], 0.0)
    mean[HYSTERESIS] = min(max(mean[HYSTERESIS], -1.5), 1.5)


@inner_kernel
def update(cell: Filter, model: CellModel, table: Table, noise_variance: float) -> None:
    """Correct the estimate from the readings kept since the last update, if there are any."""
    if cell.started:
        _let_uncertainty_grow(cell, model)
    elif cell.samples:
        _start(cell, model, table, noise_variance)
    if cell.samples:
        _correct(cell, model, table, noise_variance)
    if cell.unsettled > 0:
        cell.unsettled *= model.slowest_pair / (model.slowest_pair + 2 * cell.ticks * model.period)
        cell.unsettled = cell.unsettled if cell.unsettled > 1e-12 else 0.0
    cell.ticks, cell.throughput, cell.count_variance, cell.hysteresis_kept = 0, 0.0, 0.0, 1.0
    cell.load_variance = 0.0
    discard_readings(cell)
