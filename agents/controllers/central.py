"""The multi-winding transformer's one agent (Lee et al. 2020)."""

from functools import lru_cache
from typing import Any, Literal

from packemu.agents.controllers.base import Controller, ControllerSettings
from packemu.agents.controllers.view import Module, View
from packemu.agents.drivers.multi_winding import DEAD_TIME, GateTiming, Mode, Transfer, partner
from packemu.core.commands import OFF
from packemu.core.settings import Amperes, Ohms, Seconds, Volts, key

SOFT_START = 1 / 64
"""The share of the set current at which it starts, since it does not know how large the cells are."""
LEAST_VOLTS = 0.1
AS_LOW = 0.1
"""A cell within this share of the spread from the lowest will do as the target. Were ties left to chance,
the tick would decide which mode is used, and with it the speed and the loss."""


class CentralSettings(ControllerSettings):
    """The keys of `central`."""

    follow_the_goal = ("stop_within",)
    follow_the_rating = ("rms_current",)

    rms_current: Amperes = key(4.0, "The RMS current in the winding of the cell that gives charge.", gt=0)
    flyback: Literal["enhanced", "conventional"] = key(
        "enhanced", 'The switching pattern between an odd and an even cell: `"enhanced"` or `"conventional"`.'
    )
    same_parity: Literal["forward", "two-step"] = key(
        "forward", 'Between two odd or two even cells: `"forward"`, or `"two-step"` by buck-boost and then flyback.'
    )
    dead_time: Seconds = key(DEAD_TIME, "The time for which both switches of a pair are open (assumed).", ge=0)
    overpotential_resistance: Ohms | None = key(
        None, "Readings are corrected by this times the planned current. `cells.resistance`, if left out.", ge=0
    )
    stop_within: Volts = key(0.005, "It stops below this spread, and starts again at twice this spread.", gt=0)


class Central(Controller):
    """At each tick it moves charge from the highest cell to the lowest, in the mode that suits their places.

    Among cells that are about as low, it takes the one that the most efficient mode reaches.
    It doubles its current each tick up to `rms_current`, and halves it whenever one tick closes over
    half of the gap, so that small cells settle too.
    """

    name, circuits = "central", ("multi-winding",)
    Settings = CentralSettings
    settings: CentralSettings
    uses_neighbors = False

    def __init__(self, settings: CentralSettings, module: Module) -> None:
        super().__init__(settings, module)
        self._timing = GateTiming(module.circuit, module.cell_resistance, settings.dead_time)
        self._plan = lru_cache(maxsize=256)(self._plan_afresh)
        given = settings.overpotential_resistance
        self._resistance = module.cell_resistance if given is None else given
        self._currents: dict[int, float] = {}
        self._last: tuple[int, int, float] | None = None
        """The source, the target and the gap between them, a tick ago."""
        self._share, self._tick = SOFT_START, -1
        self._relay: tuple[int, int] | None = None
        """In two steps: the cell that holds the charge in between, and where that is going."""
        self._held = 0.0

    def _plan_afresh(
        self, mode: Mode, source: int, target: int, volts: tuple[tuple[int, float], ...], rms: float
    ) -> Transfer:
        return self._timing.plan(mode, source, target, dict(volts), rms)

    def step(self, view: View) -> Any:
        """The gate table for this tick, or "off"."""
        volts = [0.0, *view.voltage]  # so that cells count from 1
        if view.tick == self._tick + 1:  # after a sensor's dropout, the circuit has been off
            for cell, current in self._currents.items():
                volts[cell] += self._resistance * current
        self._tick, cells = view.tick, volts[1:]
        source, target = cells.index(max(cells)) + 1, cells.index(min(cells)) + 1
        gap = volts[source] - volts[target]
        if gap < self.settings.stop_within * (1 if self._last else 2) or volts[source] < LEAST_VOLTS:
            self._currents, self._last, self._relay, self._share = {}, None, None, SOFT_START
            return OFF
        if self._last:
            closed = 1 - (volts[self._last[0]] - volts[self._last[1]]) / self._last[2]
            self._share = min(1.0, max(self._share * (0.5 if closed > 0.5 else 2 if closed < 0.2 else 1), 1e-3))
        low = [cell for cell, level in enumerate(cells, 1) if level <= volts[target] + AS_LOW * gap]
        target = min(low, key=lambda cell: (cell != partner(source), (cell - source) % 2 == 0, volts[cell]))
        self._last = source, target, volts[source] - volts[target]
        transfer = self._transfer(*self._route(source, target), volts)
        self._currents = transfer.currents
        if self._relay:
            self._held -= transfer.currents[self._relay[0]]
        return transfer.gates

    def _route(self, source: int, target: int) -> tuple[Mode, int, int]:
        if self._relay and self._held > 0:
            return self.settings.flyback, *self._relay
        self._relay = None
        if target == partner(source):
            return "buck-boost", source, target
        if (source - target) % 2:
            return self.settings.flyback, source, target
        if self.settings.same_parity == "forward":
            return "forward", source, target
        self._relay = partner(source), target
        return "buck-boost", source, partner(source)

    def _transfer(self, mode: Mode, source: int, target: int, volts: list[float]) -> Transfer:
        # Timings hardly change within 5 mV, so rounding lets them be reused for many ticks.
        involved = sorted({source, target, partner(source), partner(target)})
        rounded = tuple((cell, max(round(volts[cell] * 200) / 200, LEAST_VOLTS)) for cell in involved)
        return self._plan(mode, source, target, rounded, self._share * self.settings.rms_current)
