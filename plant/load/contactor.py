"""What protection tells the load. It holds for a whole tick."""

from packemu.core.kernels import inner_kernel

CLOSED, CUT, PAUSED, TOO_COLD = range(4)
"""A voltage limit cuts the load, which may end its step. Any other cause pauses it, and its step waits. TOO_COLD is a
pause of charging alone, so it ends a step that would otherwise keep the next discharge waiting without end."""


class Path:
    """The contactor in one direction of current."""

    state: int
    is_tripped: bool
    """Whether protection wants it open. A welded contactor stays CLOSED."""
    cause: int
    """Of that trip, as its place in `protection.limits.CAUSES`."""
    is_open: bool
    """For display. A load that has been cut keeps its path open after the trip is over, until it may return."""
    reading: float
    """The highest voltage reading that protection has heard, or for a discharge the lowest. NaN if it has none."""
    window: float
    """The volts by which that reading is inside its limit."""
    current_limit: float
    limited_ticks: int
    """So far: those that ended with the load held at that limit."""
    allowed_share: float
    """Of the current that the load wanted at the end of the last tick."""


class Contactor:
    """Under ideal protection it stays closed with no current limit, and the integrator cuts the load itself."""

    acts_on_readings: bool
    charge: Path
    discharge: Path


@inner_kernel
def path_of(contactor: Contactor, direction: float) -> Path:
    """The path that a current of this sign takes."""
    return contactor.charge if direction < 0.0 else contactor.discharge


@inner_kernel
def within_limits(contactor: Contactor, current: float) -> float:
    """The current that a load draws if it wants this one."""
    return min(max(current, -contactor.charge.current_limit), contactor.discharge.current_limit)
