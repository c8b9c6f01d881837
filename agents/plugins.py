"""Users' own controllers: from the API, a file or an entry point."""

import inspect
import os
import sys
import traceback
from collections.abc import Sequence
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import TypeVar

from packemu.agents.controllers import BUILT_IN, BUILT_IN_NAMES, CONTROLLERS
from packemu.agents.controllers.base import Controller, ControllerSettings
from packemu.agents.firmware import is_firmware
from packemu.agents.firmware.controller import Firmware
from packemu.agents.firmware.loading import load_firmware
from packemu.core.errors import ScenarioError, suggest
from packemu.core.paths import user_path

ENTRY_POINTS = "packemu.controllers"

Own = TypeVar("Own", bound=type[Controller])


def register_controller(controller: Own) -> Own:
    """Make a Controller subclass available as `controller.type`, under its `name`. Use it as a decorator.

    `--plugin FILE.py` does this for the controllers in a file. So does an installed package's entry point in the group
    `packemu.controllers`, if it is named like the controller. Each way works with workers and sweeps, which also get
    the modules that the file imports from its own folder or package. A scenario file never runs code.
    """
    if not (isinstance(controller, type) and issubclass(controller, Controller)):
        raise ScenarioError(f"{controller!r} is not a controller. Derive its class from packemu.Controller.")
    name, called = getattr(controller, "name", None), controller.__name__
    if not isinstance(name, str) or not name:
        raise ScenarioError(f'{called} has no name. Add a line such as: name = "my-rule".')
    if inspect.isabstract(controller):
        raise ScenarioError(f"{called} has no step method. Add: def step(self, view).")
    if not issubclass(controller.Settings, ControllerSettings):
        raise ScenarioError(f"{called}.Settings must derive from packemu.ControllerSettings.")
    if name in BUILT_IN_NAMES and controller not in BUILT_IN:
        raise ScenarioError(f"{called} is named '{name}', like a built-in controller. Give it another name.")
    CONTROLLERS[name] = controller
    return controller


def where_it_failed(error: BaseException) -> str:
    """An exception in a user's code, with the innermost line of it and no traceback."""
    place, (caller, *frames) = "", traceback.walk_tb(error.__traceback__)
    # Code that was shipped to this process has lost its file's name, but its globals have not.
    places = [(frame.f_globals.get("__file__"), line) for frame, line in frames]
    if places and places[0][0] != caller[0].f_globals.get("__file__"):
        file, line = [at for at in places if at[0] == places[0][0]][-1]
        place = f" ({Path(file).name}, line {line})" if file else f" (line {line})"
    return f"{type(error).__name__}: {error}{place}"


def load_plugin(file: str | os.PathLike[str]) -> list[str]:
    """Register the controllers in a file, as `--plugin` does, and return their names.

    The file is Python, or [firmware](firmware.md) as a `.c` file or a `.so` library. Call this again after you edit it.
    Raises ScenarioError.
    """
    path = user_path(file)
    try:
        content = path.read_bytes()
    except OSError as error:
        raise ScenarioError(f"--plugin: cannot read {path}: {error.strerror}. Check the path.") from None
    try:
        controllers = [load_firmware(path, content)] if is_firmware(path) else _run_python(path, content)
        return [register_controller(controller).name for controller in controllers]
    except ScenarioError as error:
        raise ScenarioError(f"{path}: {error}") from None


def _run_python(file: Path, source: bytes) -> Sequence[type[Controller]]:
    """Run a file, and return the controllers that it defines."""
    module = sys.modules[f"packemu_plugin_{file.stem}"] = ModuleType(f"packemu_plugin_{file.stem}")
    module.__file__ = str(file)
    sys.path.append(beside := str(file.resolve().parent))
    try:
        exec(compile(source, file, "exec"), vars(module))
    except ScenarioError:
        raise
    except (Exception, SystemExit) as error:
        raise ScenarioError(f"the plugin failed to load: {where_it_failed(error)}") from None
    finally:
        sys.path.remove(beside)
    found = [
        value
        for value in vars(module).values()
        if isinstance(value, type) and issubclass(value, Controller) and value.__module__ == module.__name__
    ]
    if not found:
        raise ScenarioError("defines no controller. Derive a class from packemu.Controller.")
    return [value for value in found if "name" in vars(value)] or found


def plugin_file(controller: type[Controller]) -> str | None:
    """The file that `--plugin` would load a controller from. None if it is in a package or a script."""
    if issubclass(controller, Firmware):
        return controller.library.file
    module = sys.modules.get(controller.__module__)
    file = getattr(module, "__file__", None)
    if module is None or file is None or module.__package__ or module.__name__ == "__main__":
        return None
    return str(Path(file).absolute())


def find_controller(name: object) -> type[Controller]:
    """The controller of this name, or a ValueError that says how to fix the name."""
    if isinstance(name, str) and name in CONTROLLERS:
        return CONTROLLERS[name]
    installed = entry_points(group=ENTRY_POINTS)
    for point in installed:
        if point.name == name:
            try:
                register_controller(point.load())
            except Exception as error:
                raise ValueError(f"the installed {point.value} failed to load: {error}") from None
            if name not in CONTROLLERS:
                raise ValueError(f'the installed {point.value} has another name. Set name = "{name}" in it.')
            return CONTROLLERS[point.name]
    known = suggest(name, {*CONTROLLERS, *installed.names})
    own = "Your own controller needs --plugin FILE.py. Firmware in a .c or .so file has that file's name."
    raise ValueError(f"{name!r} is unknown. {known} {own}")
