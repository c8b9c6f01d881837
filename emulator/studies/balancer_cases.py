"""The cases of the study `balancers`: every circuit on one pack, at one rating, and no balancer."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from packemu.agents.controllers.charge.controller import Charge
from packemu.broker.network.links import NetworkEvent
from packemu.core.errors import ScenarioError
from packemu.core.units import HOUR
from packemu.plant.cells.battery import Battery
from packemu.plant.circuits import CIRCUITS
from packemu.plant.circuits.wide import WideCircuit
from packemu.plant.events.modules import ModuleEvent
from packemu.results.wording import join
from packemu.scenarios.scenario import Scenario
from packemu.studies.retyping import CIRCUIT, CONTROLLER

Keys = dict[str, Any]

NO_BALANCER = "no balancer"
USUAL_RATING = 2.0
"""Amperes. The active balancers that are sold for home batteries have about this."""
HIGHEST_C_RATE = 0.2
"""Of a rating that the study chooses. No balancer is built to carry as much as the load does."""
KEPT_OF_ANY_CONTROLLER = ("period", "data_sheet", "send_on_change", "heartbeat")
KEPT_OF_CHARGE = ("tolerance", "voltage_accuracy")
KEPT_OF_PASSIVE = ("max_bleeding", "adjacent_bleeding")
"""They are limits of the board, whatever its resistors."""
SWITCHING_POWER, RATING = "circuit.switching_power", "circuit.rated_current"
NAME_MODULES = ("graph", "edges", "links")
"""The keys of [network] that count modules, of which each circuit has another number."""


def refuse_own_circuit(changed: Mapping[str, Any], named: str) -> None:
    """The study chooses the circuits, so the user's keys may not."""
    for key in changed.keys() & {CIRCUIT, "circuit"}:
        raise ScenarioError(
            f"{key}: cannot be set or varied, because {named} runs every circuit. "
            "Remove it. You can set single keys, such as circuit.rated_current."
        )


class BalancerCases:
    """`pack` is the scenario with its own balancer. `asked` has the keys that the user sets or varies."""

    def __init__(self, pack: Scenario, asked: Keys) -> None:
        if not isinstance(pack.cells, Battery):
            raise ScenarioError(
                f"{pack._origin}: cells.model: is capacitor, but this study compares the usable capacity of battery "
                'cells. Set it to "lfp", "nmc" or "table", or run the study circuits.'
            )
        self._pack, self._asked = pack, asked
        self._rating = pack.circuit.rated_current or _usual_rating(pack.cells.data_sheet()["capacity"])
        self._events_of_modules = [isinstance(event, ModuleEvent | NetworkEvent) for event in pack.events]

    def __iter__(self) -> Iterator[tuple[str, Keys]]:
        """Each case's name, and the keys that it changes."""
        nothing = {CONTROLLER: "none", "circuit.idle_current": 0.0, SWITCHING_POWER: 0.0}
        yield NO_BALANCER, self._changes("passive") | nothing
        for circuit in CIRCUITS:
            yield circuit, self._changes(circuit)

    def notes(self) -> Iterator[str]:
        """Sentences on what the study has changed in the pack, beside its balancer."""
        pack = self._pack
        events = [f"events[{number}]" for number, named in enumerate(self._events_of_modules, 1) if named]
        if left_out := [*events, *(f"network.{key}" for key in NAME_MODULES if getattr(pack.network, key))]:
            yield f"The study left out {join(left_out)} of {pack.name}, because each circuit has other modules."
        if pack.protection is not None:
            yield (
                f"The study left out [protection] of {pack.name}, with its voltage and current limits, because it "
                "depends on the modules. To keep such limits, put them into [cells] and the load's steps."
            )
        if isinstance(pack.circuit.idle_current, list):
            yield "circuit.idle_current is a list, so each module drew a random current from the range of that list."

    def _changes(self, circuit: str) -> Keys:
        written, default = self._pack._written, CIRCUITS[circuit].default_controller
        controller = Charge.name if circuit in Charge.circuits else default
        events = zip(written.get("events", []), self._events_of_modules, strict=True)
        tables = {
            "circuit": self._circuit(circuit),
            "controller": self._controller(controller),
            "network": {key: value for key, value in written.get("network", {}).items() if key not in NAME_MODULES},
            "events": [event for event, names_a_module in events if not names_a_module],
            "stop": "load-ended" if self._pack.stop == "load-ended" else "duration",
            "protection": None,
        }
        own_keys = {key: value for key, value in self._asked.items() if key.startswith(("circuit.", "controller."))}
        own_keys[RATING] = self._rating  # also if it was set to null
        if not CIRCUITS[circuit].has_only_conduction_losses:
            own_keys[SWITCHING_POWER] = 0.0  # a resistor does not switch, and an efficiency has such losses already
        return tables | {CIRCUIT: circuit, CONTROLLER: controller} | own_keys

    def _circuit(self, circuit: str) -> Keys:
        own = self._pack.circuit
        idle = own.idle_current
        table: Keys = {
            "idle_current": {"min": min(idle), "max": max(idle)} if isinstance(idle, list) else idle,
            "switching_power": own.switching_power,
        }
        cells_per_board = len(self._pack.modules[0]) if isinstance(own, WideCircuit) else 1
        if issubclass(CIRCUITS[circuit], WideCircuit) and cells_per_board > 1:
            table["cells_per_module"] = cells_per_board
        if circuit == "cell-to-stack" and 1 < cells_per_board < self._pack.cells.count:
            table["stack"] = "pack"  # so that it can level the modules too
        if circuit == own.type:
            written = self._pack._written.get("circuit", {})
            table |= {key: written[key] for key in ("efficiency", *KEPT_OF_PASSIVE) if key in written}
        return table

    def _controller(self, controller: str) -> Keys:
        kept = KEPT_OF_ANY_CONTROLLER + (KEPT_OF_CHARGE if controller == self._pack.controller.type else ())
        return {key: value for key, value in self._pack._written.get("controller", {}).items() if key in kept}


def _usual_rating(capacity: float) -> float:
    """USUAL_RATING, or for small cells the next lower one of 1 A, 500 mA, 200 mA and so on."""
    most = min(USUAL_RATING, HIGHEST_C_RATE * capacity / HOUR)
    power = math.floor(math.log10(most))
    return max(step for digit in (1, 2, 5) if (step := float(f"{digit}e{power}")) <= most * (1 + 1e-9))
