"""Sizing the modular bridge by the cycle solver, beside the paper's procedure."""

from typing import Any

import numpy as np
from pydantic import field_validator

from packemu.core.arrays import Array
from packemu.core.settings import REQUIRED, Fraction, Volts, Whole, key
from packemu.design.base import Design, Requirements, part_value
from packemu.design.bridge_paper import PaperModel
from packemu.plant.circuits.modular_bridge import ModularBridge

Case = tuple[Array, list[str]]

PERIOD_USED, CURRENT_USED = 0.97, 0.99
"""Margins, so that rounding the values cannot break a limit."""
ROOM = 4
"""Timing is found in a period this many times too long, where no current is ever left over."""


def worst_cases(cells: int, v_max: float, v_min: float) -> list[Case]:
    """The paper's two: cell 1 high and the rest low, and the reverse, under the published rule."""
    rest = cells // 2 - 1
    return [
        (np.array([v_max] + [v_min] * (cells - 1)), ["P1"] + ["P2"] * rest),
        (np.array([v_min] + [v_max] * (cells - 1)), ["P2"] + ["P1"] * rest),
    ]


def _trace(bridge: ModularBridge, case: Case, **changes: float) -> tuple[Array, Array, Array]:
    """Times, every winding's current, and the currents of the windings on P1."""
    voltage, commands = case
    waveforms = bridge.model_copy(update=changes).solve_cycle(commands, voltage).waveforms()
    time, current = waveforms.time, np.array(list(waveforms.currents.values())).T
    return time, current, current[:, np.repeat(commands, 2) == "P1"]


def _first_idle(time: Array, current: Array, after: float) -> float:
    return float(time[(time >= after * (1 - 1e-9)) & (current.max(axis=1) <= 0)].min(initial=time[-1]))


def timed(bridge: ModularBridge, cases: list[Case]) -> tuple[float, float, float]:
    """For the bridge's t1: the t2 in which the P1 bridges just empty, when conduction then ends, and the peak."""
    slow = bridge.frequency / ROOM
    traces = [_trace(bridge, case, t2=bridge.t1, frequency=slow) for case in cases]
    t2 = min(_first_idle(time, on_p1, bridge.t1) for time, _, on_p1 in traces) - bridge.t1
    traces = [_trace(bridge, case, t2=t2, frequency=slow) for case in cases]
    end = max(_first_idle(time, np.abs(current), bridge.t1 + t2) for time, current, _ in traces)
    return t2, end, max(float(np.abs(current).max()) for _, current, _ in traces)


class BridgeRequirements(Requirements):
    """What `packemu design modular-bridge` asks for."""

    cells: Whole = key(REQUIRED, "", ge=4, le=10_000)
    v_max: Volts = key(REQUIRED, "", gt=0)
    delta_v: Volts = key(REQUIRED, "", ge=0)
    series_ratio: Fraction = key(REQUIRED, "", ge=0, le=10)
    leakage: Fraction = key(REQUIRED, "", ge=1e-5, lt=1)

    sizes = ("t1", "t2", "magnetizing_inductance", "series_inductance", "leakage_inductance")

    @field_validator("cells")
    @classmethod
    def _is_even(cls, cells: int) -> int:
        if cells % 2:
            raise ValueError(f"is {cells}, but bridges take cells in pairs. Use an even count.")
        return cells

    @property
    def paper_model(self) -> PaperModel:
        """The paper's design equations for these requirements."""
        return PaperModel(self.cells, self.v_max, self.v_max - self.delta_v, self.series_ratio, self.leakage)

    def _bridge(self, given: dict[str, Any], inductance: float, t1: float, t2: float) -> ModularBridge:
        series, leakage = (float(f"{inductance * share:.6g}") for share in (self.series_ratio, self.leakage))
        values = dict(zip(self.sizes, (t1, t2, inductance, series, leakage), strict=True))
        return ModularBridge.model_validate({**given, "max_current": self.i_max, **values})

    def _by_solver(self, given: dict[str, Any], cases: list[Case], inductance: float) -> ModularBridge:
        """The longest t1 that leaves conduction discontinuous, and the least L_m that then keeps to I_max."""
        t1 = 0.3 / self.frequency
        for _ in range(60):
            t2, end, peak = timed(self._bridge(given, inductance, t1, 0.0), cases)
            longer, larger = PERIOD_USED / (end * self.frequency), peak / (CURRENT_USED * self.i_max)
            if max(abs(longer - 1), abs(larger - 1)) < 1e-4:
                break
            t1, inductance = min(t1 * longer, 0.9 / self.frequency), max(inductance * larger * longer, 1e-10)
        return self._bridge(given, part_value(inductance, up=True), *(part_value(t, up=False) for t in (t1, t2)))

    def _checked(self, bridge: ModularBridge, cases: list[Case]) -> dict[str, float | bool]:
        traces = [_trace(bridge, case, frequency=self.frequency / ROOM) for case in cases]
        cycles = [bridge.solve_cycle(commands, voltage) for voltage, commands in cases]
        peaks = [float(cycle.port.result.peak) for cycle in cycles]
        # Back flow: a P1 winding that had emptied conducts again, through its freewheel diode.
        again = [
            (np.maximum.accumulate((on_p1 <= 0) & (time > bridge.t1)[:, None]) * on_p1).max()
            for time, _, on_p1 in traces
        ]
        return {
            **{f"{name}_{'s' if name[0] == 't' else 'H'}": getattr(bridge, name) for name in self.sizes},
            **{f"case_{number}_peak_A": peak for number, peak in enumerate(peaks, 1)},
            "conduction_ends_s": max(_first_idle(t, np.abs(i), bridge.t1 + bridge.t2) for t, i, _ in traces),
            "case_1_cell_current_A": float(cycles[0].port.current[0]),
            "within_peak_current": max(peaks) <= self.i_max,
            "discontinuous_conduction": not any(cycle.caution for cycle in cycles),
            "free_of_back_flow": bool(max(again) <= 1e-9 * self.i_max),
        }

    def design(self, given: dict[str, Any]) -> Design:
        """The paper's design and the solver's, both checked by the solver."""
        cases = worst_cases(self.cells, self.v_max, self.v_max - self.delta_v)
        paper = self._bridge(given, *self.paper_model.design(self.i_max, 1 / self.frequency))
        solver = self._by_solver(given, cases, paper.magnetizing_inductance)
        columns = {"paper": self._checked(paper, cases), "solver": self._checked(solver, cases)}
        notes = [
            "Both columns are checked by the cycle solver, with ideal cells. In case 1 cell 1 is high and the rest",
            "are low; case 2 is the reverse. The paper's equations hold idle windings at a cell's voltage, but",
            "they are open, so the circuit does not do what they predict. The table below is the solver's.",
        ]
        if not columns["solver"]["free_of_back_flow"]:
            notes.append("Charge flows back into the higher bridge. Raise --series-ratio, or lower --delta-v.")
        return Design(solver, columns, notes)
