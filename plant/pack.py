"""Putting the cells, their circuit and the integrator's stages together."""

import math
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from packemu.core.arrays import Array, record, records
from packemu.core.stages import PythonStage, Stage
from packemu.plant.cells.ageing import AgeingClock, AgeingSettings, age_cells
from packemu.plant.cells.equations import CellState, Observed
from packemu.plant.cells.string import CellString
from packemu.plant.cells.tables import pack_tables
from packemu.plant.cells.thermal import ThermalSettings
from packemu.plant.circuits.base import Circuit
from packemu.plant.circuits.codes import CommandCodes
from packemu.plant.circuits.port import Port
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
        self.string, self.circuit, self.ageing, self.codes = string, circuit, ageing, CommandCodes()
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
            np.zeros(count, bool),
            Port.empty(count, len(circuit.modules(count))),
            record(Demand),
            constants,
            record(Stepping, next_step=math.inf, ambient=ambient[1, 0], circuit_changed=True),
            record(Handles),
        )
        model.pack_faults["cooling_factor"] = 1.0
        by_cell: list[Any] = [cast(Any, part)[START] for part in (model.states, model.observed)]
        alone: list[Any] = [cast(Any, part)[START : START + 1] for part in (model.totals, model.flows)]
        self.present = Present(string.cells, by_cell[0], by_cell[1], alone[0], alone[1], record(Measures))
        self.present.states["charge_state"], self.present.states["temperature"] = string.charge_state, temperature
        self.present.totals["circuit_state"] = circuit_state.sum()
        self.measure = Stage(measure, self.present)
        self._stages: dict[str, Stage] = {}
        self.install("voltages", Stage(observe_voltages, model))
        self.install("currents", Stage(solve_currents, model))
        self.install("limits", Stage(measure_margins, model))
        self.install("exponential", Stage(exponential_step, model))
        # Only stiff packs take Chebyshev steps, so a battery's first run need not wait for them to compile.
        self._chebyshev_on_demand = PythonStage(lambda argument: self._install_chebyshev()(argument))
        self.install("chebyshev", self._chebyshev_on_demand)
        if not string.has_soc:
            self._install_chebyshev()
        self.install("circuit", circuit.solver(model.port, self.codes))
        if ageing is not None:
            self._ages = ageing.build(string, seed)
            clock = record(AgeingClock, is_naumann=ageing.model_for(string) == "naumann-lfp")
            self.install("ageing", Stage(age_cells, (model, self._ages, clock)))
        self.observe()

    def install(self, name: str, stage: Stage) -> None:
        """Let the integrator call this stage under one of the names of `Handles`."""
        self._stages[name] = stage
        setattr(self.model.stages, name, stage.handle)

    def _install_chebyshev(self) -> Stage:
        if self._stages["chebyshev"] is self._chebyshev_on_demand:
            self.install("chebyshev", Stage(chebyshev_step, Vectors.of(self.model)))
        return self._stages["chebyshev"]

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
        self._stages["voltages"](START)
        self._stages["currents"](START)

    def ageing_warnings(self) -> list[str]:
        """Where ageing is extrapolated."""
        return [] if self.ageing is None else list(self.ageing.warnings(self._ages, self.string))
