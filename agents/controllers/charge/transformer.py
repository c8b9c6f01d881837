"""Driving the multi-winding transformer. Its one agent holds every cell, so there is nobody to agree with."""

import math
from functools import lru_cache
from typing import Any

from packemu.agents.controllers.charge.driving import cell_voltage, unforeseen_by
from packemu.agents.controllers.charge.goal import level_of, need_of_cell, set_totals, step_of, sure_charge
from packemu.agents.controllers.charge.state import UNITS, Agent
from packemu.agents.controllers.view import Module
from packemu.agents.drivers.multi_winding import DEAD_TIME, GateTiming, Mode, Transfer, partner
from packemu.core.commands import OFF

LEAST_GAP = 1e-9
"""A smaller one is rounding."""
LEAST_SHARE = 2**-8
"""Of the current. The gates cannot be timed for less."""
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
        self._level = math.nan
        """The pack's, plus the count, so that the load hardly changes it."""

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
        state, pack = agent.state, agent.state.pack
        self._transfer = None
        reports = {number: cell.report for number, cell in enumerate(agent.cells, 1) if cell.report.is_known}
        if not reports:
            return
        charge = sum(sure_charge(state, report, self._level - state.count.drawn) for report in reports.values())
        capacity = sum(report.capacity for report in reports.values())
        set_totals(pack, len(reports), charge * UNITS, capacity * UNITS, pack.needs)
        pack.needs = max(need_of_cell(state, report, pack, pack.needs) for report in reports.values())
        level = level_of(state, pack)
        self._level = level + state.count.drawn
        sure_socs = {
            number: (sure_charge(state, report, level) - state.count.drawn) / report.capacity
            for number, report in reports.items()
        }
        if not pack.needs or max(sure_socs.values()) - min(sure_socs.values()) < LEAST_GAP:
            return
        self._ends = source, target = self._choose_ends(agent, sure_socs)
        # One step closes no more than half of the gap. Shares in powers of two let plans be used again.
        wanted_share = (sure_socs[source] - sure_socs[target]) / (4 * step_of(state))
        share = max(2.0 ** min(math.floor(math.log2(wanted_share)), 0), LEAST_SHARE)
        self._transfer = self._plan_transfer(agent, source, target, share * state.drive.current_limit)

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
