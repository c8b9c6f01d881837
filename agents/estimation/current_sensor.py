"""What is known of the pack's current sensor. A fault in it shows in all voltages at once.

It shows as a surprise that all sensors share, which `jumps.py` finds, or as a count that the voltages do not follow.
"""

from packemu.agents.estimation.cell_model import CellModel, Table, soc_at
from packemu.core.kernels import inner_kernel, shared_kernel
from packemu.core.units import HOUR

LEAST_EFFECT, MOST_EFFECT = 0.4, 2.5
"""The change of state of charge over the counted charge. No wrong capacity or curve explains more or less."""
MOST_BALANCING = 1.5
"""The true balancing current over the counted one. A dead circuit gives 0."""
SELF_DISCHARGE = 0.02 / (24 * HOUR)
"""In a second. It is far more than a sound cell has."""
CURVE_POSITION = 0.02
"""A true cell may have each voltage this much sooner or later than the curve says."""
MOST_MISFIT_OF_SHEET = 0.02
"""Volts. Two cells of one chemistry differ in the slope of their curves by less than this and the above explain."""
WAIT_AFTER_A_STEP, WAIT_AFTER_A_DRIFT = 2 * HOUR, 26 * HOUR
"""How long the sensor must seem sound to be trusted again. An offset may show only once in each daily cycle."""
WAIT_GROWTH, LONGEST_WAIT = 3.0, 100 * HOUR
"""The wait grows each time that the trust was misplaced."""
SUDDEN_LOSS = 0.1
"""Between two readings. A leak that a balancer can make up for takes far less."""
VOTE_LASTS = 3 * HOUR
"""Cells reach a knee at different times, so they leave their ranges one by one."""


class PossibleCharge:
    """The states of charge that a cell can have if the current sensor is sound, however wrong the data sheet is."""

    is_known: bool
    least: float
    most: float
    direction: int
    """1 if the voltage was last found above that range, −1 if below, and otherwise 0."""
    left_at: float
    """The time of that, in s."""
    unexplained_until: float
    """The voltage has left the range in a way that no leak explains. Until this time, the cell is left alone."""


class CurrentSensor:
    """An agent's verdict on it."""

    is_suspect: bool
    wait: float
    suspect_until: float
    suspect_reading: float
    has_changed: bool
    """Whether it has read anything else since `suspect_reading`. If not, it may still be stuck."""


@inner_kernel
def widen(possible: PossibleCharge, by_load: float, by_balancing: float, unknown: float, seconds: float) -> None:
    """Draw the counted charge of the load and of balancing. Up to `unknown` may also have flowed, either way."""
    unknown += SELF_DISCHARGE * seconds
    most_drawn = max(LEAST_EFFECT * by_load, MOST_EFFECT * by_load) + max(MOST_BALANCING * by_balancing, 0.0)
    least_drawn = min(LEAST_EFFECT * by_load, MOST_EFFECT * by_load) + min(MOST_BALANCING * by_balancing, 0.0)
    possible.least -= most_drawn + unknown
    possible.most -= least_drawn - unknown


@shared_kernel
def check_voltage(
    possible: PossibleCharge, model: CellModel, table: Table, rest_voltage: float, error: float, time: float
) -> None:
    """Narrow the range to what this voltage allows. If the two have nothing in common, note that, and begin again."""
    least = soc_at(model, table, rest_voltage - error) - CURVE_POSITION
    most = soc_at(model, table, rest_voltage + error) + CURVE_POSITION
    if possible.is_known and least <= possible.most and possible.least <= most:
        least = max(least, possible.least)
        most = min(most, possible.most)
    elif possible.is_known:
        possible.direction = 1 if least > possible.most else -1
        possible.left_at = time
        if possible.direction > 0 or possible.least - most > SUDDEN_LOSS:
            possible.unexplained_until = time + WAIT_AFTER_A_DRIFT
    possible.is_known = True
    possible.least = least
    possible.most = most


@inner_kernel
def recent_direction(possible: PossibleCharge, time: float) -> int:
    """`direction`, if that was found lately."""
    return possible.direction if time - possible.left_at < VOTE_LASTS else 0


@shared_kernel
def blame_current(sensor: CurrentSensor, reading: float, time: float, least_wait: float) -> None:
    """Several voltages have contradicted this reading of the current."""
    if not sensor.is_suspect:
        sensor.wait = min(WAIT_GROWTH * sensor.wait, LONGEST_WAIT)
    sensor.wait = max(sensor.wait, least_wait)
    sensor.is_suspect = True
    sensor.suspect_until = time + sensor.wait
    sensor.suspect_reading = reading
    sensor.has_changed = False


@inner_kernel
def regains_trust(sensor: CurrentSensor, reading: float, time: float) -> bool:
    """Take a reading of a suspect sensor. Returns whether the suspicion ends with it."""
    sensor.has_changed = sensor.has_changed or reading != sensor.suspect_reading
    sensor.is_suspect = time < sensor.suspect_until or not sensor.has_changed
    return not sensor.is_suspect
