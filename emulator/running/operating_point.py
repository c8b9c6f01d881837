"""One switching cycle of a scenario's circuit, with its cells at rest as they start."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from packemu.core.errors import ScenarioError
from packemu.plant.cells import equations as eq
from packemu.plant.circuits.base import Waveforms
from packemu.plant.circuits.port import LOSSES
from packemu.scenarios.scenario import Scenario


class OperatingPoint:
    def __init__(self, scenario: Scenario, commands: Sequence[Any]) -> None:
        self._scenario, circuit, cells = scenario, scenario.circuit, scenario.cells.count
        if len(commands) != (modules := len(circuit.modules(cells))):
            raise ScenarioError(f"--commands: has {len(commands)} for {modules} modules. Give one for each module.")
        accepted = []
        for number, command in enumerate(commands, 1):
            try:
                accepted.append(circuit.accept(command, cells))
            except ValueError as error:
                raise ScenarioError(f"--commands: module {number}: {error}") from None
        string = scenario.cells.build(scenario.seed)
        self.voltage = string.voltage_at(string.level)
        self.state = circuit.initial_state(self.voltage)
        self.drive = circuit.drive(accepted, string.parameters[eq.RESISTANCE])
        self.cycle = self.drive.solve(self.voltage, self.state)

    def describe(self) -> dict[str, Any]:
        """What `packemu cycle --json` prints."""
        cycle, power = self.cycle, self.voltage * self.cycle.current
        warnings = list(filter(None, [cycle.caution, self._scenario.circuit.peak_warning(cycle.peak)]))
        return {
            "cell_voltage_V": self.voltage.tolist(),
            "cell_current_A": (cycle.current + 0.0).tolist(),
            "peak_current_A": cycle.peak,
            "power_given_W": float(np.maximum(power, 0).sum()),
            "power_received_W": float(np.maximum(-power, 0).sum()),
            "losses_W": dict(zip(LOSSES, cycle.losses.tolist(), strict=True)),
            **self.drive.details(self.voltage, self.state),
            "warnings": warnings,
        }

    def waveforms(self) -> Waveforms:
        return self.drive.waveforms(self.voltage, self.state)

    def netlist(self) -> str:
        title = f"{self._scenario.name}, {self._scenario.circuit.type}"
        return self.drive.netlist(self.voltage, self.state).text(title, self.cycle.current.tolist())
