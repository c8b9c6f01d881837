"""All that an estimator keeps of one cell, and what follows from it at once."""

import math

from packemu.agents.estimation import jumps
from packemu.agents.estimation.cell_model import (
    CellModel,
    Response,
    Table,
    half_gap,
    open_circuit_voltage,
)
from packemu.agents.estimation.correction import Fit
from packemu.agents.estimation.current_sensor import (
    PossibleCharge,
)
from packemu.agents.estimation.estimate import SURE, Estimate
from packemu.agents.estimation.jumps import Jump, Recent, Surprise
from packemu.agents.estimation.reading import Reading, Samples, discard_samples
from packemu.agents.estimation.resistance import Resistance, forget_resistance
from packemu.agents.estimation.voltage_sensor import (
    COARSEST_STEP,
    VoltageSensor,
)
from packemu.agents.plain_records import zeroed
from packemu.core.kernels import inner_kernel, shared_kernel


class Balancing:
    """What the balancing circuit did to a cell over the last tick."""

    current: float
    current_when_read: float
    squared_error: float
    """The sum, over the currents that make it up, of each one's size times the square of its relative error."""
    uncounted: float
    """The most current that may have flowed besides, as for the board's own supply."""
    unforeseen: float
    """Volts by which it may have changed the reading without the agent's knowledge."""


class Unread:
    """Sums over the ticks since the last reading."""

    ticks: int
    load: float
    small_load: float
    """That of readings so small that they may be the sensor's own offset."""
    uncounted: float
    throughput: float
    balancing: float
    balancing_variance: float


class Estimator:
    """All that is kept for one cell."""

    balancing: Balancing
    response: Response
    resistance: Resistance
    estimate: Estimate
    fit: Fit
    sensor: VoltageSensor
    recent: Recent
    surprise: Surprise
    jump: Jump
    samples: Samples
    unread: Unread
    reading: Reading
    possible: PossibleCharge
    next_tick: int
    """0 before the first."""
    age: int
    """The ticks since its estimate was last forgotten."""
    blind_ticks: int
    """For how long the pack's current has been unknown."""
    is_load_suspect: bool
    """Set by the agent while it distrusts the current sensor."""
    is_trusted: bool
    """Whether this tick's sample is used."""
    has_change: bool
    """Whether this tick's sample was compared with the last, so that `recent.surprise` is of this tick."""
    temperature: float
    temperature_factor: float
    slow_drop: float
    """The drop, filtered by DIFFUSION_TIME."""
    unknown_drop: float
    """What the RC pairs may still hold from before the start."""
    has_own_history: bool
    """Whether it started later than the pack, and so does not share the other cells' assumptions."""


def new_estimator(model: CellModel) -> Estimator:
    """An estimator that has seen no reading yet."""
    cell = zeroed(Estimator)
    cell.temperature_factor = cell.estimate.scale = 1.0
    cell.temperature = math.nan
    cell.sensor.noise.finest_step = max(COARSEST_STEP, SURE * model.voltage_accuracy)
    forget_resistance(cell.resistance, 1.0)
    return cell


@inner_kernel
def drop_of(cell: Estimator) -> float:
    """The cell's voltage drop, with its learned resistance."""
    return cell.resistance.factor * cell.response.drop


@inner_kernel
def expected_voltage(cell: Estimator, model: CellModel, table: Table) -> float:
    """What a sound sensor should read now."""
    soc = min(max(cell.estimate.soc, model.first_soc), model.last_soc)
    hysteresis = half_gap(model, table, soc) * cell.response.hysteresis
    return open_circuit_voltage(model, table, soc) + hysteresis - drop_of(cell)


@inner_kernel
def estimated_soc(cell: Estimator, model: CellModel) -> float:
    """It is NaN until a first reading has been used."""
    return min(max(cell.estimate.soc, model.first_soc), model.last_soc) if cell.estimate.has_started else math.nan


@inner_kernel
def is_suspect(cell: Estimator) -> bool:
    """Whether the voltage sensor should be named as faulty."""
    return cell.sensor.is_frozen or cell.sensor.is_impossible or jumps.is_offset(cell.jump)


@inner_kernel
def is_unexplained(cell: Estimator, model: CellModel) -> bool:
    """Whether its voltage has lately done what no charge explains, as with an offset that began unseen at a knee."""
    return cell.next_tick * model.period < cell.possible.unexplained_until


@shared_kernel
def forget_estimate(cell: Estimator) -> None:
    """After a time in which a sensor may have misled it."""
    cell.estimate.has_started = cell.possible.is_known = False
    cell.possible.unexplained_until = 0.0
    cell.age = 0
    discard_samples(cell.samples)
