"""Putting the cells, their circuit and the integrator's stages together."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

from packemu.core.arrays import Array, record, records
from packemu.core.stages import PythonStage, Stage
from packemu.plant.cells.ageing import AgeingSettings, age_cells
from packemu.plant.cells.equations import CellState, Observed
from packemu.plant.cells.string import CellString
from packemu.plant.cells.tables import pack_tables
from packemu.plant.cells.thermal import ThermalSettings
from packemu.plant.circuits.base import Circuit
from packemu.plant.circuits.boards import WithBoards
from packemu.plant.circuits.port import Port
from packemu.plant.harm import MOST_OVERRUN, Harm
from packemu.plant.integrator.chebyshev import Vectors, chebyshev_step
from packemu.plant.integrator.exponential import exponential_step
from packemu.plant.integrator.instant import observe_voltages, solve_currents
from packemu.plant.integrator.limits import measure_margins
from packemu.plant.integrator.model import (
    FROZEN,
    RATES,
    START,
    Flows,
    Handles,
    Margins,
    Model,
    PackConstants,
    PackFaults,
    Stepping,
    Totals,
)
from packemu.plant.ledger import Measures, Present, measure
from packemu.plant.load.contactor import Contactor
from packemu.plant.load.demand import Demand


@dataclass(frozen=True)
class Snapshot:
    """The pack at one instant, copied."""

    voltage: Array
    charge_state: Array
    capacity: Array
    spread: float
    soc_spread: float
    usable_charge: float
    possible_charge: float
    energy: float
    circuit_energy: float


class Pack:
    """The cells and their balancing circuit as one system of equations. `present` is its state."""

    def __init__(
        self,
        string: CellString,
        circuit: Circuit,
        thermal: ThermalSettings,
        ageing: AgeingSettings | None,
        seed: int,
        period: float,
    ) -> None:
        self.string, self.circuit, self.ageing = string, circuit, ageing
        self.command_format = circuit.command_format(string.count)
        count, nodes, ambient = string.count, RATES + 1, thermal.shared_ambient()
        temperature, circuit_state = (
            thermal.build(string, seed),
            circuit.initial_state(string.voltage_at(string.charge_state)),
        )
        constants = record(
            PackConstants,
            period=period,
            has_soc=string.has_soc,
            empty=string.ends[0],
            full=string.ends[1],
            pairs=string.pairs,
            parallel=string.parallel,
            has_hysteresis=string.cells["half_gap"].any(),
            depends_on_current=any(len(table.current or ()) > 1 for *_, table in string.tables),
            has_thermal_nodes=thermal.heat_capacity is not None,
            neighbor_conductance=1 / (thermal.neighbor_resistance or math.inf),
            balancer_heat_share=thermal.balancer_heat_share,
            min_temperature=thermal.min_temperature or -math.inf,
            max_temperature=thermal.max_temperature or math.inf,
            temperature_margin=thermal.reconnect_margin,
            repeats_ambient=thermal.repeat,
            has_circuit_state=circuit_state.size,
            acts_by_cell=circuit.acts_by_cell,
            ages=ageing is not None,
        )
        self.model = model = Model(
            string.cells,
            string.ocv,
            string.gap,
            *pack_tables(string.tables),
            ambient,
            records(CellState, nodes, count),
            records(Observed, nodes, count),
            records(Totals, nodes),
            records(Flows, nodes),
            records(Margins, nodes),
            records(PackFaults, 1),
            Port.empty(circuit.modules(count), self.command_format.width),
            record(Demand),
            record(Contactor),
            constants,
            record(Stepping, next_step=math.inf, ambient=ambient[1, 0], circuit_changed=True),
            record(Handles),
        )
        model.pack_faults["cooling_factor"] = 1.0
        model.contactor.charge.current_limit = model.contactor.discharge.current_limit = math.inf
        by_cell: list[Any] = [cast(Any, part)[START] for part in (model.states, model.observed)]
        alone: list[Any] = [cast(Any, part)[START : START + 1] for part in (model.totals, model.flows)]
        self.present = Present(string.cells, by_cell[0], by_cell[1], alone[0], alone[1], record(Measures))
        self.present.states["charge_state"], self.present.states["temperature"] = string.charge_state, temperature
        self.present.totals["circuit_state"] = circuit_state.sum()
        self.measure = Stage(measure, self.present)
        self._stages: list[Stage] = []
        self._voltages = Stage(observe_voltages, model)
        self._currents = Stage(solve_currents, model)
        handles = model.stages
        handles.voltages = self._voltages.handle
        handles.currents = self._currents.handle
        handles.limits = self.keep(Stage(measure_margins, model))
        handles.exponential = self.keep(Stage(exponential_step, model))
        if string.has_soc:
            # Only stiff packs take Chebyshev steps, so a battery's first run need not wait for them to compile.
            handles.chebyshev = self.keep(PythonStage(lambda argument: self._chebyshev(argument)))
        else:
            handles.chebyshev = self._chebyshev.handle
        self.idle_currents = circuit.idle_currents(count, seed)
        solver = circuit.solver(model.port)
        boards_draw = self.idle_currents.any() or circuit.switching_power
        handles.circuit = self.keep(WithBoards(solver) if boards_draw else solver)
        self.harm = Harm(model, string.charge_state)
        handles.harm = self.harm.watch.handle
        if ageing is not None:
            self._ages = ageing.build(string, seed)
            handles.ageing = self.keep(Stage(age_cells, (model, self._ages)))
        self.observe()

    def keep(self, stage: Stage) -> int:
        """The stage's handle, for a field of `model.stages`. It stays good for as long as the pack lives."""
        self._stages.append(stage)
        return stage.handle

    def allow_overrun(self) -> None:
        """From now on, cells can be driven past the ends of their curve, since no ideal protection prevents it."""
        constants, (empty, full) = self.model.pack, self.string.ends
        constants.overrun = MOST_OVERRUN
        constants.empty = empty - MOST_OVERRUN
        constants.full = full + MOST_OVERRUN

    @cached_property
    def _chebyshev(self) -> Stage:
        """Compiled at its first use. From then on, the integrator calls it directly."""
        stage = Stage(chebyshev_step, Vectors.of(self.model))
        self.model.stages.chebyshev = stage.handle
        return stage

    @property
    def charge_state(self) -> Array:
        """Each cell's state of charge, or voltage for capacitors. Writing to it changes the cells."""
        return self.present.states["charge_state"]

    def circuit_energy(self) -> float:
        """Joules stored in the balancing circuit."""
        return self.circuit.stored_energy(self.present.totals["circuit_state"])

    def stored_energy(self) -> float:
        """Joules stored in the cells and the circuit."""
        return self.string.energy(self.charge_state) + self.circuit_energy()

    def snapshot(self) -> Snapshot:
        """The present state, which also brings `present.measures` up to date."""
        self.measure()
        measures, string = self.present.measures, self.string
        return Snapshot(
            self.present.observed["rest_voltage"].copy(),
            self.charge_state.copy(),
            string.capacity,
            float(measures.spread),
            float(measures.soc_spread),
            float(measures.usable_charge),
            float(measures.possible_charge),
            self.stored_energy(),
            self.circuit_energy(),
        )

    def observe(self) -> None:
        """Work out the voltages again after a change to the cells, under the currents that led up to it."""
        stepping = self.model.stepping
        stepping.currents = FROZEN
        stepping.has_leaks |= bool(self.string.cells["faults"]["leak_conductance"].any())
        self._voltages(START)
        self._currents(START)

    def ageing_warnings(self) -> list[str]:
        """Where ageing is extrapolated."""
        return [] if self.ageing is None else list(self.ageing.warnings(self._ages, self.string))
