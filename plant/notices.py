"""What happened inside the ticks, in words and in lists: warnings, cuts of the load, and cycles."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from packemu.core.errors import RunError
from packemu.core.units import HOUR, show
from packemu.plant.integrator import model as integrator
from packemu.plant.load import demand as loads
from packemu.plant.load import sequencer
from packemu.plant.load.contactor import path_of
from packemu.plant.pack import Pack
from packemu.plant.protection.protection import Protection

MAX_CUTS_LISTED = 100
MAX_CYCLES_LISTED = 20_000

CELLS_TOO_SMALL = (
    "The cells are so small that they move about as fast as the circuit's own currents settle. The model "
    "takes those currents as settled, so the final voltages are right, but the earlier ones are approximate."
)


class Notices:
    """The integrator and the load's sequencer call `receive` at the instant at which something happens."""

    def __init__(self, pack: Pack, protection: Protection | None) -> None:
        self._pack, self._model, self._protection = pack, pack.model, protection
        self.cuts: list[dict[str, Any]] = []
        self.trip_count = self.false_trip_count = 0
        """Of the trips on readings that have cut the load. One trip may cut several steps."""
        self._last_trips: dict[str, float] = {}
        self.cycles: list[dict[str, Any]] = []
        self.cycle_count = 0
        self.last_cycle: dict[str, Any] | None = None
        self.warnings: dict[str, str] = {}
        """The first of each kind."""
        self._totals_at_last_cycle = np.zeros(4)
        self._handlers: dict[int, Callable[[], None]] = {
            integrator.TOO_STIFF: self._fail_as_too_stiff,
            integrator.OVERFLOW: self._fail_as_overflowed,
            integrator.CAUTION: self._warn_of_caution,
            integrator.CELLS_TOO_SMALL: lambda: self.warn(CELLS_TOO_SMALL),
            integrator.OUTSIDE_WINDOW: lambda: self.warn(
                f"Cell {self._cell} is outside its voltage window, even at rest."
            ),
            integrator.BALANCER_AT_END: self._warn_of_curve_end,
            integrator.CANNOT_OPEN: self._warn_of_weld,
            sequencer.LOAD_CUT: self._list_cut,
            sequencer.PASS_ENDED: self._list_cycle,
            sequencer.PASS_LATE: lambda: self.warn(
                "A pass of the load ended after load.every had the next one due, so that one starts late."
            ),
            sequencer.STEP_SKIPPED: self._warn_of_skipped_step,
            sequencer.HOLD_BEGAN: self._check_hold,
        }

    @property
    def time(self) -> float:
        """The present instant, in seconds."""
        return round(float(self._pack.present.flows[0].time), 9)

    @property
    def _cell(self) -> int:
        return int(self._model.stepping.cell) + 1

    def receive(self, notice: int) -> None:
        """Take one of the notices that `integrator.model` and `load.sequencer` name."""
        self._handlers[notice]()

    def warn(self, warning: str, kind: str | None = None) -> None:
        """Keep a warning with its time, unless one of its kind has been given."""
        if (kind or warning) not in self.warnings:
            self.warnings[kind or warning] = f"At {show(self.time, 's')}: {warning}"

    def _fail_as_too_stiff(self) -> None:
        stepping = self._model.stepping
        raise RunError(
            f"A tick of {self._model.pack.period:g} s cannot be integrated: the pack has a time constant of about "
            f"{min(1 / (stepping.decay_rate or 1e-300), stepping.next_step):.1g} s. "
            "Check the units of capacities, RC pairs, leaks and circuit parts, or shorten controller.period."
        )

    def _fail_as_overflowed(self) -> None:
        raise RunError(f"The pack's equations overflowed at {self.time:g} s. Check the units of its values.")

    def _warn_of_caution(self) -> None:
        self.warn(self._pack.circuit.cautions[self._pack.present.flows[0].caution - 1])

    def _warn_of_weld(self) -> None:
        contactor = self._model.contactor
        if self._protection is not None and "weld" not in self.warnings:
            trip = self._protection.describe_trip(
                contactor.charge if contactor.charge.is_tripped else contactor.discharge
            )
            self.warn(f"The contactor is welded, so it stayed closed although {trip['reason']}.", "weld")

    def _warn_of_curve_end(self) -> None:
        if self._model.pack.overrun:
            return  # the run ends with this tick, and its harm says why
        is_full = self._pack.charge_state[self._cell - 1] >= self._model.pack.full
        self.warn(
            f"Cell {self._cell} is {'full' if is_full else 'empty'}. "
            "Any balancing that would take a cell past the end of its curve is switched off."
        )

    def _list_cut(self) -> None:
        model, reason = self._model, self._model.margins[integrator.START].reason
        if reason == loads.NO_CHARGE and not integrator.cuts_on_true_values(model):
            return  # the end of the model, which ends the run
        trip = {}
        if self._protection is not None and reason != loads.NO_POWER:
            trip = self._protection.describe_trip(path_of(model.contactor, model.demand.direction))
            self._count_trip(trip)
        if len(self.cuts) < MAX_CUTS_LISTED:
            self.cuts.append({"time_s": self.time, **(trip or {"reason": self._reason_for_cut()})})
            self.warn(f"The load was cut, because {self.cuts[-1]['reason']}.", "cut")

    def _count_trip(self, trip: dict[str, Any]) -> None:
        if self._last_trips.get(trip["cause"]) != trip["trip_s"]:
            self._last_trips[trip["cause"]] = trip["trip_s"]
            self.trip_count += 1
            self.false_trip_count += trip["is_false"]

    def _reason_for_cut(self) -> str:
        model, present, demand = self._model, self._pack.present, self._model.demand
        reason, discharging = model.margins[integrator.START].reason, demand.direction > 0
        if reason == loads.NO_POWER:
            return f"the pack cannot deliver {demand.value + demand.slope * (self.time - demand.since):.4g} W"
        if reason == loads.NO_CHARGE:
            cell = int(np.argmin(demand.direction * self._pack.charge_state))
            return f"cell {cell + 1} is {'empty' if discharging else 'full'}"
        if reason == loads.PAUSE:
            kelvin, low, high = present.states["temperature"], model.pack.min_temperature, model.pack.max_temperature
            cell, limit = (
                (int(kelvin.argmin()), low)
                if kelvin.min() - low < high - kelvin.max()
                else (int(kelvin.argmax()), high)
            )
            return f"cell {cell + 1} reached its limit of {show(limit, 'K')}"
        limits = present.cells["min_voltage" if discharging else "max_voltage"]
        cell = int(np.argmin(demand.direction * (present.observed["terminal"] - limits)))
        return f"cell {cell + 1} reached its limit of {limits[cell]:g} V"

    def _list_cycle(self) -> None:
        self._pack.measure()
        totals, measures, has_soc = self._pack.present.totals[0], self._pack.present.measures, self._pack.string.has_soc
        now = np.array([totals.discharged_charge, totals.discharged, totals.charged, measures.balancing_loss])
        charge, discharged, charged, lost = ((now - self._totals_at_last_cycle) / HOUR).tolist()
        self._totals_at_last_cycle, self.cycle_count = now, self.cycle_count + 1
        self.last_cycle = {
            "end_s": self.time,
            "discharged_Ah": charge,
            "discharged_Wh": discharged,
            "charged_Wh": charged,
            "usable_capacity_Ah": float(measures.usable_charge) / HOUR if has_soc else None,
            "soc_spread": float(measures.soc_spread) if has_soc else None,
            "balancing_loss_Wh": max(lost, 0.0),
        }
        if len(self.cycles) < MAX_CYCLES_LISTED:
            self.cycles.append(self.last_cycle)
        else:
            self.warn(f"Only the first {MAX_CYCLES_LISTED:,} cycles are listed.")

    def _warn_of_skipped_step(self) -> None:
        action = "discharges" if self._model.demand.goals.direction > 0 else "charges"
        self.warn(
            f"A step that {action} ended at once, because the pack was already well past its end. "
            "Check its sign: a positive current or power discharges."
        )

    def _check_hold(self) -> None:
        demand, flows = self._model.demand, self._pack.present.flows[0]
        if path_of(self._model.contactor, demand.direction).current_limit < demand.hold_limit:
            return
        terminal = self._pack.present.observed["terminal"]
        voltage = (
            terminal.sum()
            if demand.kind == loads.HOLD_PACK
            else terminal.min()
            if demand.direction > 0
            else terminal.max()
        )
        if math.isinf(demand.hold_limit):
            self.warn(
                f"The hold at {demand.value:g} V has no current limit, and began at {show(flows.load, 'A')}. "
                "Put a step of current just before it.",
                "no limit",
            )
        elif abs(flows.load) < np.fmax(demand.goals.current, 1e-12) and abs(voltage / demand.value - 1) > 0.003:
            self.warn(
                f"The hold at {demand.value:g} V draws nothing, because it keeps to the direction and size of the step "
                f"before it, {show(demand.direction * demand.hold_limit, 'A')}. "
                "Put a step toward that voltage before it.",
                "idle",
            )
