"""Driving the multi-winding transformer. Its one agent holds every cell, so there is nobody to agree with."""

import math
from functools import lru_cache
from typing import Any

from packemu.agents.controllers.charge.driving import cell_voltage, unforeseen_by
from packemu.agents.controllers.charge.goal import margin, need_of, soc_of, step_of, sure_charge
from packemu.agents.controllers.charge.state import Agent
from packemu.agents.controllers.view import Module
from packemu.agents.drivers.multi_winding import GateTiming, Mode, Transfer, partner
from packemu.core.commands import OFF

DEAD_TIME = 0.1e-6
AS_FAR = 0.2
"""A cell within this share of the spread from the highest or the lowest will do as the source or the target."""
CURRENT_ERROR, STRAY_SHARE = 0.3, 0.03
"""The relative error of a planned current, and the share of the source's that may leak into any other cell."""


class Transformer:
    """Moves charge from the cell that is surely the fullest to the one that is surely the emptiest."""

    def __init__(self, module: Module) -> None:
        timing = GateTiming(module.circuit, module.cell_resistance, DEAD_TIME)
        self._plan = lru_cache(maxsize=256)(
            lambda mode, source, target, volts, rms: timing.plan(mode, source, target, dict(volts), rms)
        )
        self._transfer: Transfer | None = None
        self._ends: tuple[int, int] | None = None
        self._level, self._needs = math.nan, 0

    @property
    def command(self) -> Any:
        """The gate table, or "off"."""
        return self._transfer.gates if self._transfer else OFF

    def count_balancing(self, agent: Agent, was_running: bool) -> None:
        """Describe to each cell's estimator what the last tick's command did to it."""
        state, currents = agent.state, self._transfer.currents if self._transfer and was_running else {}
        largest = max(map(abs, currents.values()), default=0.0)
        on_sensor: dict[int, float] = {}
        for number, current in currents.items():
            sensor = agent.cells[number - 1].sensor
            on_sensor[sensor] = on_sensor.get(sensor, 0.0) + current
        for cell in agent.cells:
            balancing = cell.estimator.balancing
            balancing.current = on_sensor.get(cell.sensor, 0.0) / cell.cells_on_sensor
            balancing.current_when_read = 0.0 if state.drive.is_paused_to_read else balancing.current
            balancing.squared_error = CURRENT_ERROR**2 * abs(balancing.current) + STRAY_SHARE**2 * largest
            balancing.unforeseen = unforeseen_by(state, cell, state.drive.link_current)

    def decide(self, agent: Agent) -> None:
        """Choose the next transfer, after new estimates."""
        state, self._transfer = agent.state, None
        reports = {number: cell.report for number, cell in enumerate(agent.cells, 1) if cell.report.is_known}
        if not reports:
            return
        charge = sum(sure_charge(state, report, self._level - state.count.drawn) for report in reports.values())
        level = (charge - len(reports) * state.count.drawn) / sum(report.capacity for report in reports.values())
        socs = {number: soc_of(state, report) for number, report in reports.items()}
        self._level = level + state.count.drawn
        self._needs = max(need_of(state, socs[n], report, level, self._needs) for n, report in reports.items())
        sure = {
            n: min(max(level, socs[n] - margin(r.charge_sd)), socs[n] + margin(r.charge_sd)) for n, r in reports.items()
        }
        if self._needs and max(sure.values()) > min(sure.values()):
            self._ends = source, target = self._choose_ends(agent, sure)
            # A share of the current, in powers of two, such that one step closes no more than half of the gap.
            share = 2.0 ** min(math.floor(math.log2((sure[source] - sure[target]) / (4 * step_of(state)))), 0)
            self._transfer = self._plan_transfer(agent, source, target, max(share, 2**-8) * state.drive.current_limit)

    def _choose_ends(self, agent: Agent, socs: dict[int, float]) -> tuple[int, int]:
        """It keeps to the same two cells for as long as they will do, and then prefers the more efficient modes."""
        most, least = max(socs.values()), min(socs.values())
        high = [number for number, soc in socs.items() if soc >= most - AS_FAR * (most - least)]
        low = [number for number, soc in socs.items() if soc <= least + AS_FAR * (most - least)]
        if self._ends and self._ends[0] in high and self._ends[1] in low:
            # Cells that share a sensor look alike, so they take turns.
            return self._next_on_sensor(agent, self._ends[0], high), self._next_on_sensor(agent, self._ends[1], low)
        source = max(high, key=socs.__getitem__)
        return source, min(low, key=lambda cell: (cell != partner(source), (cell - source) % 2 == 0, socs[cell]))

    @staticmethod
    def _next_on_sensor(agent: Agent, number: int, candidates: list[int]) -> int:
        alike = [other for other in candidates if agent.cells[other - 1].sensor == agent.cells[number - 1].sensor]
        return alike[(alike.index(number) + 1) % len(alike)]

    def _plan_transfer(self, agent: Agent, source: int, target: int, rms: float) -> Transfer:
        mode: Mode = "buck-boost" if target == partner(source) else "enhanced" if (source - target) % 2 else "forward"
        volts = {}
        for number in sorted({source, target, partner(source), partner(target)}):
            cell = agent.cells[number - 1 if agent.cells[number - 1].report.may_carry else partner(number) - 1]
            volts[number] = max(round(cell_voltage(agent, cell) * 100) / 100, 0.1)  # so that plans can be used again
        return self._plan(mode, source, target, tuple(volts.items()), rms)
