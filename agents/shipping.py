"""The code of a user's controller: telling when it has changed, and sending it to our other processes."""

import ast
import hashlib
import pickle
import sys
from collections.abc import Iterator
from importlib.util import resolve_name
from pathlib import Path
from types import ModuleType

from packemu.agents.controllers import BUILT_IN
from packemu.agents.controllers.base import Controller
from packemu.agents.firmware.controller import Firmware, controller_of
from packemu.agents.firmware.library import Library
from packemu.agents.plugins import register_controller
from packemu.core.errors import ScenarioError


def _source(module: ModuleType | None) -> Path | None:
    file = Path(getattr(module, "__file__", None) or "")
    return file.resolve() if file.suffix == ".py" and file.is_file() else None


def _imports(module: ModuleType, file: Path) -> Iterator[str]:
    """Every name that it imports and that may be a module."""
    try:
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), module.__package__)
                yield from (base, *(f"{base}.{alias.name}" for alias in node.names))
    except (SyntaxError, ImportError):  # it is being edited, or tries a relative import outside a package
        return


def _own_files(controller: type[Controller]) -> dict[str, Path]:
    """By module: the controller's file, and what that imports from its own package or folder."""
    names, files = [controller.__module__], dict[str, Path]()
    if (home := _source(sys.modules.get(names[0]))) is None:
        return files
    libraries = [
        Path(prefix, folder).resolve() for prefix in (sys.prefix, sys.base_prefix) for folder in ("lib", "Lib")
    ]
    for name in names:
        package, file = name.partition(".")[0], _source(sys.modules.get(name))
        if name in files or file is None or package == "packemu":
            continue
        installed = "site-packages" in file.parts or any(map(file.is_relative_to, libraries))
        if package == names[0].partition(".")[0] or (file.is_relative_to(home.parent) and not installed):
            files[name] = file
            names.extend(_imports(sys.modules[name], file))
    return files


def fingerprint(controller: type[Controller]) -> str:
    """Changes when a user's controller is edited. A copy has the same one, unless another compiler builds it."""
    if controller in BUILT_IN:
        return ""
    if issubclass(controller, Firmware):
        return controller.library.digest
    lines = [line for file in _own_files(controller).values() for line in file.read_bytes().splitlines()]
    # In a notebook there is no file, and it is the same until the class is defined again.
    return hashlib.sha256(b"\n".join(lines) or ship(controller)).hexdigest()


def ship(controller: type[Controller]) -> bytes:
    """A controller with its code, for a process of ours that may not have its files. Never for the broker."""
    if controller in BUILT_IN:
        return b""
    if issubclass(controller, Firmware):
        return pickle.dumps(controller.library)
    import cloudpickle

    modules = [sys.modules[name] for name in {controller.__module__, *_own_files(controller)} if name in sys.modules]
    try:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        return bytes(cloudpickle.dumps(controller))
    except Exception as error:
        raise ScenarioError(
            f"The controller '{controller.name}' cannot be sent to another process: {error}. "
            "Create open files, locks and the like in __init__, or run with the memory broker."
        ) from None
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def receive(shipped: bytes) -> None:
    """Register a controller that `ship` has packed."""
    if shipped:
        code = pickle.loads(shipped)
        register_controller(controller_of(code) if isinstance(code, Library) else code)
