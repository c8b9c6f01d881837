"""The test cycle: a charge and then a discharge, which only protection stops.

A scenario's own steps end on true values, so under them no sensor or bus could ever matter.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from packemu.core.units import HOUR, show
from packemu.plant.cells.string import CellString
from packemu.plant.events.load import LoadChange
from packemu.plant.load.settings import Step
from packemu.plant.protection.settings import CurrentLimit
from packemu.scenarios.networking import neighbors_of
from packemu.scenarios.scenario import Scenario
from packemu.studies.fault_search import Keys

USUAL_C_RATE = 0.5
"""For a scenario with no load."""
LEAST_C_RATE = 0.02
"""A smaller current is an idle draw, and is not what the pack is protected against."""
SPARE_CAPACITY = 0.8
"""A step lasts until it could have gone this far past the end of the curve, which leaves time for a taper."""
WORK_OF_A_TICK, WORK_OF_A_LINK = 6, 0.02
"""What a tick costs beside its cells, in cells. A cell takes about a microsecond."""
SHARE_CUT_BY_TIME = 0.25
"""Of the study's runs. They last as long as their steps may."""


@dataclass(frozen=True)
class Cycle:
    """Currents are sizes, and times are the most that each step may take."""

    charge_current: float
    discharge_current: float
    charge_time: float
    discharge_time: float
    usual_time: float
    """About how long it takes if protection ends both steps."""

    def keys(self) -> Keys:
        """The changes that make a scenario run this cycle."""
        steps = [
            {"current": -self.charge_current, "duration": self.charge_time},
            {"current": self.discharge_current, "duration": self.discharge_time},
        ]
        duration = self.charge_time + self.discharge_time
        return {"load": {"steps": steps}, "duration": duration, "stop": "load-ended", "record_every": None}

    def describe(self) -> str:
        """A clause."""
        charge, discharge = (show(current, "A") for current in (self.charge_current, self.discharge_current))
        return f"charges at {charge} and then discharges at {discharge}"


def _currents_of(step: Step, string: CellString) -> list[float]:
    """A power is taken at the pack's voltage when half full."""
    volts = float(string.voltage_at(np.full(string.count, 0.5)).sum())
    one_c = float(string.capacity.mean()) / HOUR
    drawn = [step.current or 0.0, (step.c_rate or 0.0) * one_c, (step.power or 0.0) / volts]
    if step.profile is not None:
        values = step.profile.current or [power / volts for power in step.profile.power or ()]
        drawn += [min(values), max(values)]
    return [step.scale * current for current in drawn]


def _most_allowed(tables: list[CurrentLimit], current: float) -> float:
    return min([current, *(max(table.current) or current for table in tables)])


def cycle_for(scenario: Scenario, string: CellString) -> Cycle:
    """At the largest currents of the scenario's loads. A direction that they lack takes the other's."""
    loads = [scenario.load, *(event for event in scenario.events if isinstance(event, LoadChange))]
    currents = [load.scale * one for load in loads for step in load.as_steps() for one in _currents_of(step, string)]
    capacity = float(string.capacity.mean())
    charge, discharge = (
        float(f"{size:.3g}") if size >= LEAST_C_RATE * capacity / HOUR else 0.0
        for size in (-min(currents), max(currents))
    )
    usual = charge or discharge or float(f"{USUAL_C_RATE * capacity / HOUR:.3g}")
    charge, discharge, protection = charge or usual, discharge or usual, scenario.protection
    whole_charge = capacity / _most_allowed(protection.charge_limit if protection else [], charge)
    whole_discharge = capacity / _most_allowed(protection.discharge_limit if protection else [], discharge)
    to_full = 1.0 - float(string.charge_state.mean())
    return Cycle(
        charge_current=charge,
        discharge_current=discharge,
        charge_time=float(f"{(to_full + SPARE_CAPACITY) * whole_charge:.3g}"),
        discharge_time=float(f"{(1.0 + SPARE_CAPACITY) * whole_discharge:.3g}"),
        usual_time=to_full * whole_charge + whole_discharge,
    )


def affordable_tick(scenario: Scenario, cycle: Cycle, work: float) -> float:
    """The scenario's own tick, or else the shortest round one at which a run takes at most `work` ticks times cells."""
    longest = cycle.charge_time + cycle.discharge_time
    mean_time = cycle.usual_time + SHARE_CUT_BY_TIME * (longest - cycle.usual_time)
    links = sum(map(len, neighbors_of(scenario)))
    shortest = mean_time * (scenario.cells.count + WORK_OF_A_TICK + WORK_OF_A_LINK * links) / work
    if scenario.controller.period >= shortest:
        return scenario.controller.period
    rounded = (float(f"{digit}e{power}") for power in itertools.count(-9) for digit in (1, 2, 3, 5))
    return next(tick for tick in rounded if tick >= shortest)
