"""One switching cycle of a scenario's circuit, with its cells at rest as they start."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from packemu.core.commands import RefusedCommand
from packemu.core.errors import ScenarioError
from packemu.plant.circuits.base import Waveforms
from packemu.plant.circuits.port import LOSSES
from packemu.scenarios.scenario import Scenario


class OperatingPoint:
    """The solved cycle, under one command for each module."""

    def __init__(self, scenario: Scenario, commands: Sequence[Any]) -> None:
        self._scenario, circuit, cells = scenario, scenario.circuit, scenario.cells.count
        if len(commands) != (modules := len(circuit.modules(cells))):
            raise ScenarioError(f"--commands: has {len(commands)} for {modules} modules. Give one for each module.")
        string = scenario.cells.build(scenario.seed)
        self.voltage = string.voltage_at(string.charge_state)
        try:
            self._solver = circuit.solve_cycle(commands, self.voltage, string.starting_resistance)
        except RefusedCommand as error:
            raise ScenarioError(f"--commands: module {error.module}: {error}") from None

    def describe(self) -> dict[str, Any]:
        """What `packemu cycle --json` prints."""
        solver, port = self._solver, self._solver.port
        peak, power = float(port.result.peak), port.voltage * port.current
        return {
            "cell_voltage_V": port.voltage.tolist(),
            "cell_current_A": (port.current + 0.0).tolist(),
            "peak_current_A": peak,
            "power_given_W": float(np.maximum(power, 0).sum()),
            "power_received_W": float(np.maximum(-power, 0).sum()),
            "losses_W": dict(zip(LOSSES, port.result.losses.tolist(), strict=True)),
            **solver.details(),
            "warnings": list(filter(None, [solver.caution, solver.circuit.peak_warning(peak)])),
        }

    def waveforms(self) -> Waveforms:
        """The gates and the currents over one period."""
        return self._solver.waveforms()

    def netlist(self) -> str:
        """The text of a netlist for ngspice."""
        title = f"{self._scenario.name}, {self._scenario.circuit.type}"
        return self._solver.netlist().text(title, self._solver.port.current.tolist())
