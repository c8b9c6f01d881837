"""Forced balancing of next-to-next converters (Phung et al. 2014, section II)."""

from packemu.agents.controllers.base import ControllerSettings
from packemu.agents.controllers.rule import NO_MESSAGE, Rule
from packemu.agents.controllers.view import Module, View
from packemu.agents.drivers.next_to_next import Converter, ConverterDriver, duty_for
from packemu.core.kernels import inner_kernel
from packemu.core.settings import Amperes, Fraction, Volts, key


class ForcedSettings(ControllerSettings):
    """The keys of `forced`."""

    follow_the_goal = ("stop_within",)
    follow_the_rating = ("current_limit",)

    current_limit: Amperes = key(5.0, "The limit on each leg's mean current.", gt=0)
    boost: Fraction = key(3.0, "The current that it aims for, as a multiple of what a duty of 0.5 gives.", ge=1)
    stop_within: Volts = key(
        0.0005,
        "A converter stops once its cells are this close, and starts again at twice this gap. Keep it above the noise.",
        ge=0,
    )


class _State:
    converter: Converter
    current_limit: float
    boost: float
    stop_within: float
    pace: float
    aim: float
    running: bool


@inner_kernel
def force_current(agent: "Forced", view: View) -> int:
    """The duty for a current that grows with the gap between the two readings, up to the limit."""
    state, lower, upper = agent.state, view.voltage[0], view.voltage[1]
    state.running = abs(upper - lower) > state.stop_within * (1 if state.running else 2)
    if not state.running or lower + upper <= 0:
        state.aim = 0.0
        return NO_MESSAGE
    wanted = state.boost * (upper - lower) / (state.converter.lower_resistance + state.converter.upper_resistance)
    state.aim = min(max(state.aim + state.pace * (wanted - state.aim), -state.current_limit), state.current_limit)
    agent.command[0] = duty_for(state.converter, lower, upper, state.aim)
    return NO_MESSAGE


class Forced(Rule[_State]):
    """It varies the duty for a larger but limited current, and stops when its two cells are level.

    It has no current sensor: the duty comes from the readings and the converter's resistance. Each converter
    sees only its own two cells, so a string of n cells can stop with a spread of up to 2·n·`stop_within`.
    """

    name, circuits = "forced", ("next-to-next",)
    Settings = ForcedSettings
    rule = force_current
    uses_neighbors = False
    driver: ConverterDriver

    def __init__(self, settings: ForcedSettings, module: Module) -> None:
        super().__init__(settings, module, _State)
        state = self.state
        state.converter = converter = self.driver.converter
        state.current_limit, state.boost = settings.current_limit, settings.boost
        state.stop_within = settings.stop_within
        # The current shifts the readings through the cells' resistance. Moving the aim by only this share
        # each tick settles that loop in one step at its strongest, where neighbours' currents alternate.
        both = converter.lower_resistance + converter.upper_resistance
        state.pace = 1 / (1 + 2 * settings.boost * converter.legs * module.cell_resistance / both)
