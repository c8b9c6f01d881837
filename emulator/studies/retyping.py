"""Dropping the keys that no longer apply, when a sweep changes the type of the circuit or of the controller."""

from contextlib import suppress
from typing import Any, Literal, get_args, get_origin

from packemu.agents.controllers import CONTROLLERS
from packemu.agents.controllers.base import ControllerSettings
from packemu.agents.plugins import find_controller
from packemu.core.settings import Settings
from packemu.plant.circuits import CIRCUITS

CIRCUIT, CONTROLLER = "circuit.type", "controller.type"
STAY_WITH_A_NEW_CIRCUIT = ("rated_current", "idle_current", "switching_power")
"""They make circuits comparable, and do not describe the parts of one."""

Document = dict[str, Any]


def _table(document: Document, name: str) -> dict[str, Any]:
    """One that is no table is left for the scenario's checks to refuse."""
    table = document.get(name)
    return table if isinstance(table, dict) else {}


def types_of(document: Document) -> tuple[Any, Any]:
    """The circuit and the controller that a scenario has, by its own keys or by default."""
    circuit = _table(document, "circuit").get("type", "modular-bridge")
    default = CIRCUITS[circuit].default_controller if str(circuit) in CIRCUITS else None
    return circuit, _table(document, "controller").get("type", default)


def _drop(document: Document, table: str, names: list[str]) -> list[str]:
    for name in names:
        del document[table][name]
    return [f"{table}.{name}" for name in names]


def drop_old_balancer(document: Document, changes: dict[str, Any]) -> list[str]:
    """For a study's case, which names a whole balancer: drop all that was set for the old type. Returns the keys."""
    old_circuit, old_controller = types_of(document)
    has_new_circuit, dropped = changes.get(CIRCUIT, old_circuit) != old_circuit, []
    if has_new_circuit:
        own_keys = [key for key in _table(document, "circuit") if key not in STAY_WITH_A_NEW_CIRCUIT]
        dropped += _drop(document, "circuit", own_keys)
    if has_new_circuit or changes.get(CONTROLLER, old_controller) != old_controller:
        common = ControllerSettings.model_fields.keys() - {"type"}
        dropped += _drop(document, "controller", [key for key in _table(document, "controller") if key not in common])
    return dropped


def _takes(settings: type[Settings], name: str, value: Any) -> bool:
    """Two types may both have a key such as `variant`, each with words of its own."""
    if (field := settings.model_fields.get(name)) is None:
        return False
    return get_origin(field.annotation) is not Literal or value in get_args(field.annotation)


def _drop_lacking(document: Document, table: str, own: type[Settings], others: list[type[Settings]]) -> list[str]:
    """What no other type takes either is a slip, and stays for the checks to refuse."""
    lacking = [(name, value) for name, value in _table(document, table).items() if not _takes(own, name, value)]
    return _drop(document, table, [name for name, value in lacking if any(_takes(at, name, value) for at in others)])


def drop_what_the_types_lack(document: Document, original: Document, *, keeps_controller: bool) -> list[str]:
    """Drop the keys that the document's circuit and controller do not have. Returns them.

    Unless it `keeps_controller`, a controller that cannot run the circuit gives way to the circuit's own.
    """
    circuit, controller = types_of(document)
    if str(circuit) not in CIRCUITS:
        return []
    dropped = _drop_lacking(document, "circuit", CIRCUITS[circuit], list(CIRCUITS.values()))
    with suppress(ValueError):  # an unknown controller is refused later
        find_controller(types_of(original)[1])  # an installed one is registered only once it is asked for
    with suppress(ValueError):
        kind = find_controller(controller)
        cannot_run = kind.refusal(circuit) or (kind.circuits and circuit not in kind.circuits)
        if cannot_run and not keeps_controller:
            dropped += _drop(document, "controller", ["type"])
            kind = find_controller(CIRCUITS[circuit].default_controller)
        dropped += _drop_lacking(document, "controller", kind.Settings, [one.Settings for one in CONTROLLERS.values()])
    return dropped
