"""What circuits with regulated converters share. They are given by a data sheet's current and efficiency."""

from packemu.core.kernels import inner_kernel
from packemu.core.settings import Amperes, Fraction, key
from packemu.core.units import MAX_SOLVABLE
from packemu.plant.circuits.wide import WideCircuit

LOWEST_VOLTAGE = 1.0
"""Under this, a converter's current falls in proportion to the voltage. At constant power it would have no bound."""

BELOW_RATED_CURRENT = (
    "A converter could not keep to circuit.rated_current, because a cell is under 1 V or has too much resistance for "
    "that current. It carried less."
)


class RegulatedCircuit(WideCircuit):
    """The keys of such a circuit."""

    rated_current: Amperes = key(2.0, "The current in a cell while a converter works on it.", gt=0, le=MAX_SOLVABLE)
    efficiency: Fraction = key(
        0.85,
        "A converter's output power over its input power, without the idle draw. It is constant (assumed).",
        gt=0,
        le=1,
    )

    default_controller = "threshold"
    cautions = (BELOW_RATED_CURRENT,)

    @property
    def mean_current(self) -> float:
        """Out of a cell that gives all the time."""
        return self.rated_current

    @property
    def conductance_bound(self) -> float:
        """For `CycleResult.conductance`. The currents change fastest with the voltages at LOWEST_VOLTAGE."""
        return 2 * self.rated_current / (self.efficiency * LOWEST_VOLTAGE)


@inner_kernel
def possible_current(wanted: float, voltage: float, resistance: float) -> float:
    """The most of `wanted` that a converter draws from a source. It never pulls that below half of its voltage."""
    current = wanted * min(max(voltage / LOWEST_VOLTAGE, 0.0), 1.0)
    return min(current, 0.5 * max(voltage, 0.0) / resistance) if resistance > 0.0 else current
