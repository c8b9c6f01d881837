"""From a user's C file or library to a controller, with every check that needs no scenario."""

import math
import sys
from pathlib import Path

from packemu.agents.controllers import BUILT_IN_NAMES
from packemu.agents.controllers.base import ControllerSettings
from packemu.agents.drivers import DRIVERS
from packemu.agents.firmware import is_library
from packemu.agents.firmware.compiling import compile_source
from packemu.agents.firmware.controller import Firmware, controller_of
from packemu.agents.firmware.library import Library, Parameter
from packemu.agents.firmware.process import try_to_load
from packemu.core.errors import ScenarioError, suggest

UNITS = ("V", "A", "s", "Ohm", "W", "Hz", "")
"""Of a parameter, as packemu.h lists them."""


def _check_parameter(parameter: Parameter) -> None:
    name = parameter.name
    is_taken = name in ControllerSettings.model_fields or hasattr(ControllerSettings, name)
    if is_taken or name.startswith(("_", "model_")):
        raise ScenarioError(f"the parameter {name} has a name that [controller] already uses. Rename it.")
    if parameter.unit not in UNITS:
        units = ", ".join(f'"{unit}"' for unit in UNITS)
        raise ScenarioError(f'the parameter {name} has the unit "{parameter.unit}". Give it in one of {units}.')
    if not math.isfinite(parameter.default):
        raise ScenarioError(f"the parameter {name} has the default {parameter.default}. Give it a finite one.")


def _check_declarations(library: Library) -> None:
    if library.name in BUILT_IN_NAMES:
        raise ScenarioError(f"would be the controller '{library.name}', which is a built-in one. Rename the file.")
    for parameter in library.parameters:
        _check_parameter(parameter)
    for circuit in library.circuits:
        if circuit not in DRIVERS:
            raise ScenarioError(f"PACKEMU_CIRCUITS names '{circuit}', which is unknown. {suggest(circuit, DRIVERS)}")


def load_firmware(file: Path, content: bytes) -> type[Firmware]:
    """The controller in a file with this content. It is named after the file. Raises ScenarioError."""
    if sys.platform != "linux":
        raise ScenarioError("C firmware runs only on Linux. On Windows, use WSL.")
    from packemu.agents.firmware.elf import HOW_TO_BUILD, read_library  # agents do not need its slow import

    if is_library(file):
        name = file.name[: file.name.lower().rindex(".so")]
        library = read_library(name, file, content)
    elif file.suffix.lower() == ".c":
        library = read_library(file.stem, file, compile_source(file), content)
    else:
        raise ScenarioError(f"firmware must be one .c file, or a shared library. {HOW_TO_BUILD}")
    _check_declarations(library)
    try_to_load(library)
    return controller_of(library)
