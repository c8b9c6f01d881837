"""Starting each module's controller once before a run, so that one that cannot start is bad input."""

import math

from pydantic import ValidationError

from packemu.agents.agent import describe_modules
from packemu.agents.controllers import BUILT_IN
from packemu.agents.controllers.view import View
from packemu.agents.firmware.controller import Firmware
from packemu.agents.firmware.memory import command_counts
from packemu.agents.plugins import where_it_failed
from packemu.agents.step_timeout import StepTimedOut, StepTimeout
from packemu.core.errors import SettingError
from packemu.scenarios.assembly import setup_without_plant
from packemu.scenarios.problems import problems, refusal
from packemu.scenarios.scenario import Scenario


def try_built_in_controller(scenario: Scenario) -> None:
    """Raise a SettingError if the controller is a built-in one, and cannot start. Loading a scenario does this."""
    if scenario.controller_class in BUILT_IN:
        _try_controllers(scenario, StepTimeout(math.inf))


def try_own_controller(scenario: Scenario, seconds: float) -> None:
    """Raise a ScenarioError if the controller is a user's, and cannot start within this time on some module.

    Only `packemu check` does this. A run makes no spare instance, since a user's code may count or seed them.
    """
    if issubclass(scenario.controller_class, Firmware):  # loading it has shown that it starts
        command_counts(setup_without_plant(scenario))
    elif scenario.controller_class not in BUILT_IN:
        try:
            with StepTimeout(seconds) as timeout:
                _try_controllers(scenario, timeout)
        except SettingError as error:
            raise refusal(scenario._origin, error) from None


def _try_controllers(scenario: Scenario, timeout: StepTimeout) -> None:
    kind, setup = scenario.controller_class, setup_without_plant(scenario)
    needs_reading = not (kind.sensorless or kind.steps_without_reading)
    try:
        settings = kind.Settings.model_validate(setup.controller)  # as an agent gets them, with their defaults
    except ValidationError as error:
        key, problem = problems(error)[0]
        raise SettingError(f"controller.{key}".rstrip("."), problem) from None
    for module in describe_modules(setup):
        stays_off = needs_reading and not all(module.sensors)
        if stays_off:
            continue
        try:
            timeout.stepping = View(settings.period)
            kind(settings, module)
            timeout.stepping = None
        except SettingError:
            raise
        except (Exception, SystemExit, StepTimedOut) as error:
            timeout.stepping = None
            if isinstance(error, StepTimedOut):
                error.args = (f"it took over {timeout.seconds:g} s. If it needs longer, raise --timeout",)
            raise SettingError(
                "controller.type",
                f"'{kind.name}' cannot start on module {module.number}: {where_it_failed(error)}. "
                "Correct that, or choose another controller.",
            ) from None
