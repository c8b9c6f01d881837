"""One switching cycle of a scenario's circuit, with its cells at rest as they start."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from packemu.core.commands import RefusedCommand
from packemu.core.commands.bridge_times import OPENS, BridgeTimes
from packemu.core.errors import ScenarioError
from packemu.plant.circuits.base import Waveforms
from packemu.plant.circuits.boards import WithBoards
from packemu.plant.circuits.port import LOSSES, PREPARE, SOLVE
from packemu.scenarios.scenario import Scenario


class OperatingPoint:
    """The solved cycle, under one command for each module."""

    def __init__(self, scenario: Scenario, commands: Sequence[Any]) -> None:
        self._scenario, circuit, cells = scenario, scenario.circuit, scenario.cells.count
        if len(commands) != (modules := len(circuit.modules(cells))):
            counted = "1 module" if modules == 1 else f"{modules} modules"
            raise ScenarioError(f"--commands: has {len(commands)} for {counted}. Give one for each module.")
        string = scenario.cells.build(scenario.seed)
        self.voltage = string.voltage_at(string.charge_state)
        try:
            self._solver = circuit.solve_cycle(commands, self.voltage, string.starting_resistance)
        except RefusedCommand as error:
            raise ScenarioError(f"--commands: module {error.module}: {error}") from None
        port = self._solver.port
        port.idle_current[:] = circuit.idle_currents(cells, scenario.seed)
        port.switching_power[:] = circuit.switching_power
        if port.idle_current.any() or circuit.switching_power:
            with_boards = WithBoards(self._solver)
            with_boards(PREPARE)
            with_boards(SOLVE)
        # A solver may solve again for its waveforms, and knows nothing of what the boards draw.
        self._current, self._losses = port.current.copy(), port.result.losses.tolist()

    def describe(self) -> dict[str, Any]:
        """What `packemu cycle --json` prints."""
        solver = self._solver
        peak, power = float(solver.port.result.peak), self.voltage * self._current
        return {
            "cell_voltage_V": self.voltage.tolist(),
            "cell_current_A": (self._current + 0.0).tolist(),
            "peak_current_A": peak,
            "power_given_W": float(np.maximum(power, 0).sum()),
            "power_received_W": float(np.maximum(-power, 0).sum()),
            "losses_W": dict(zip(LOSSES, self._losses, strict=True)),
            **solver.details(),
            "warnings": list(filter(None, [solver.caution, solver.circuit.peak_warning(peak)])),
        }

    def own_gate_times(self) -> list[str]:
        """Each bridge's command as its timer runs it. Empty unless a bridge has its own times."""
        form, rows = self._scenario.circuit.command_format(len(self.voltage)), self._solver.port.commands
        if not (isinstance(form, BridgeTimes) and rows[:, OPENS].any()):
            return []
        return [form.label(row) for row in rows.tolist()]

    def waveforms(self) -> Waveforms:
        """The gates and the currents over one period."""
        return self._solver.waveforms()

    def netlist(self) -> str:
        """The text of a netlist for ngspice."""
        net, port = self._solver.netlist(), self._solver.port
        for module, cells in enumerate(self._scenario.modules):
            top, bottom = net.tap(cells.stop), net.tap(cells.start)
            if idle := port.idle_current[module]:
                net.add(f"Iidle{module + 1} {top} {bottom} {idle:.9g}")
            if (power := port.switching_power[module]) and port.commands[module].any():
                net.power_source(f"switching{module + 1}", top, bottom, f"{-power:.9g}", self.voltage[cells].sum())
        return net.text(f"{self._scenario.name}, {self._scenario.circuit.type}", self._current.tolist())
