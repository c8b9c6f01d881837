"""What the page is told of a run: its layout once, and then pictures of single ticks. All of it is plain JSON data."""

import math
from bisect import bisect_right
from typing import Any

import numpy as np

from packemu.broker.network.link_table import LinkIndex
from packemu.core.arrays import Array, Indices
from packemu.core.commands.labels import label_all
from packemu.core.fallbacks import FALLBACK, FALLBACKS
from packemu.core.signals import MESSAGES, NOTHING, READINGS
from packemu.core.timeline import Event, first_tick, time_of
from packemu.core.units import HOUR, ZERO_CELSIUS
from packemu.live.editing import SLIDERS, Editor
from packemu.live.forms import event_forms
from packemu.results.verdict.harm import what_was_harmed
from packemu.running.emulation import Emulation
from packemu.scenarios.networking import neighbors_of, stale_ticks

MOST_PAIRS_A_MODULE = 4
"""Of a denser graph, only the shortest links are drawn."""
MOST_CELLS_PLOTTED = 24
MOST_POINTS = 1000
MOST_EVENTS_LISTED = 200


def _numbers(values: Array, decimals: int) -> list[float | None]:
    """JSON has no NaN, so that becomes None."""
    return [value if math.isfinite(value) else None for value in values.round(decimals).tolist()]


def _link_pairs(run: Emulation) -> tuple[Indices, Indices, int]:
    """The pairs of modules that are drawn, their links in both directions (−1 for none), and the count of all pairs."""
    index, modules = LinkIndex(neighbors_of(run.scenario)), len(run.plant.modules)
    low, high = np.minimum(index.sender, index.receiver), np.maximum(index.sender, index.receiver)
    keys, pair_of_link = np.unique(low * (modules + 1) + high, return_inverse=True)
    pairs, links = np.column_stack(np.divmod(keys, modules + 1)), np.full((keys.size, 2), -1)
    links[pair_of_link, (index.sender > index.receiver).astype(int)] = np.arange(low.size)
    length = pairs[:, 1] - pairs[:, 0]
    drawn = np.argsort(np.minimum(length, modules - length), kind="stable")[: MOST_PAIRS_A_MODULE * modules]
    return pairs[np.sort(drawn)], links[np.sort(drawn)], keys.size


class History:
    """The points of the running plots. When there are too many, every second one goes."""

    def __init__(self, run: Emulation) -> None:
        self._run, self._has_soc = run, run.plant.pack.string.has_soc
        self._ticks: list[int] = []
        self._points: list[list[float | None]] = []
        self._stride = 1
        by_level = np.argsort(self._levels())
        self.cells = by_level[np.linspace(0, by_level.size - 1, min(by_level.size, MOST_CELLS_PLOTTED)).astype(int)]
        """The cells that get a line of their own, from the emptiest at the start to the fullest."""
        self.sample()

    def _levels(self) -> Array:
        pack = self._run.tick.pack
        return pack.states["charge_state"] if self._has_soc else pack.observed["rest_voltage"]

    def point(self) -> list[float | None]:
        """Now, in the order that `page/points.js` names. The last values are `cells` against the mean."""
        measures, offsets = self._run.tick.pack.measures, self._levels() - self._levels().mean()
        spread = measures.soc_spread if self._has_soc else measures.spread
        totals = [spread, measures.usable_charge / HOUR, measures.balancing_loss, offsets.min(), offsets.max()]
        values = np.array([*totals, *self._of_protection(), *offsets[self.cells]])
        return [self._run.plant.time, *_numbers(values, 7)]

    def _of_protection(self) -> list[float]:
        pack, contactor = self._run.tick.pack, self._run.tick.contactor
        terminal, charge, discharge = pack.observed["terminal"], contactor.charge, contactor.discharge
        return [
            *(terminal.max(), terminal.min(), charge.reading, discharge.reading),
            *(pack.flows[0].load, -charge.current_limit, discharge.current_limit),
            *(charge.is_open, discharge.is_open),
        ]

    def sample(self) -> None:
        """Keep the present point, if the last one is old enough."""
        tick = self._run.ticks_done
        if not self._ticks or tick >= self._ticks[-1] + self._stride:
            self._ticks.append(tick)
            self._points.append(self.point())
        if len(self._ticks) > MOST_POINTS:
            self._stride = 2 * tick // MOST_POINTS + 1
            kept = np.unique(np.array(self._ticks) // self._stride, return_index=True)[1].tolist()
            self._ticks, self._points = [self._ticks[k] for k in kept], [self._points[k] for k in kept]

    def since(self, tick: int) -> list[list[float | None]]:
        """The points after this tick."""
        return self._points[bisect_right(self._ticks, tick) :]


class Pictures:
    """Reads a run, and changes nothing in it."""

    def __init__(self, editor: Editor) -> None:
        self._editor, self._run = editor, editor.run
        self._pairs, self._links, self._all_pairs = _link_pairs(self._run)
        self._has_soc = bool(self._run.plant.pack.string.has_soc)
        self._events: list[dict[str, Any]] = []
        self._events_of: tuple[int, int, int] | None = None
        self.history = History(self._run)

    def layout(self) -> dict[str, Any]:
        """What stays the same over the run. Cells, sensors and modules count from 1."""
        scenario, plant = self._run.scenario, self._run.plant
        return {
            "name": scenario.name,
            "description": scenario.description,
            "cells": scenario.cells.count,
            "cellModel": scenario.cells.model,
            "circuit": scenario.circuit.type,
            "controller": scenario.controller.type,
            "hasSoc": self._has_soc,
            "isRing": scenario.circuit.is_ring,
            "levelsModules": scenario.circuit.levels_modules,
            "goal": scenario.balanced_within_soc if self._has_soc else scenario.balanced_within,
            "period": plant.period,
            "duration": time_of(scenario.ticks, plant.period),
            "realtime": self._run.transport.realtime,
            "modules": [[cells[0] + 1, cells[-1] + 1] for cells in plant.modules],
            "sensors": [list(span) for span in plant.sensors.spans] if scenario.has_sensors else [],
            "links": self._pairs.tolist(),
            "allLinks": self._all_pairs,
            "staleTicks": stale_ticks(scenario),
            "protection": self._voltage_limits(),
            "mostDelay": self._editor.most_delay,
            "forms": event_forms(self._has_soc),
        }

    def _voltage_limits(self) -> list[float] | None:
        """None under ideal protection."""
        if (protection := self._run.plant.protection) is None:
            return None
        return [level for name in ("min_voltage", "max_voltage") if 0 < (level := protection.levels[name]) < math.inf]

    def _harm(self) -> list[dict[str, Any]]:
        listed = self._run.plant.pack.harm.listed()
        return [{"cell": harm["cell"], "at": harm["time_s"], "text": what_was_harmed(harm)} for harm in listed]

    def picture(self) -> dict[str, Any]:
        """The last tick that was measured."""
        run, pack, modules = self._run, self._run.tick.pack, self._run.plant.module_map
        estimates, has_estimate = np.full(len(pack.cells), np.nan), ~np.isnan(run.replies.estimated_soc)
        estimates[modules.cells_where(has_estimate)] = run.replies.estimated_soc[has_estimate]
        suspect = np.unique(run.plant.sensors.sensor_of_cell[modules.cells_where(run.replies.suspect)]) + 1
        form, silent = run.plant.pack.command_format, run.replies.silent
        asked = label_all(form, run.replies.commands).to_pylist()
        return {
            "tick": run.ticks_done,
            "now": self.history.point(),
            "load": float(pack.flows[0].load),
            "soc": _numbers(pack.states["charge_state"], 5) if self._has_soc else None,
            "estimate": _numbers(estimates, 5) if has_estimate.any() else None,
            "rest": _numbers(pack.observed["rest_voltage"], 5),
            "voltage": _numbers(pack.observed["terminal"], 5),
            "reading": _numbers(run.tick.readings, 5),
            "temperature": _numbers(pack.states["temperature"] - ZERO_CELSIUS, 2),
            "current": _numbers(pack.observed["balancing"], 5),
            "commands": label_all(form, run.tick.commands).to_pylist(),
            "asked": ["" if is_silent else label for label, is_silent in zip(asked, silent.tolist(), strict=True)],
            "crashed": (np.flatnonzero(run.network.delivery.crashed) + 1).tolist(),
            "suspect": suspect[suspect > 0].tolist(),
            "suspectCurrent": run.suspects_current_sensor,
            "fallbacks": [FALLBACKS[code] for code in np.unique(run.replies.status[:, FALLBACK]) if code],
            "harm": self._harm(),
            "cuts": [cut["time_s"] for cut in run.plant.notices.cuts],
            "lastCut": next((cut["reason"] for cut in reversed(run.plant.notices.cuts)), None),
            "ages": self._ages(),
            "sliders": {key: self._editor.slider(key) for key in SLIDERS},
            "events": self._listed_events(),
        }

    def _ages(self) -> list[list[int]]:
        """For each pair and direction: the age in ticks of the newest packet when the agents last acted, or −1."""
        if not self._links.size:
            return []
        heard = self._run.network.delivery.heard
        newest = np.maximum(heard[READINGS], heard[MESSAGES] - 1)[self._links]  # a message has the next tick's number
        ages = np.maximum(self._run.ticks_done - 1 - newest, 0)
        listed: list[list[int]] = np.where((newest == NOTHING) | (self._links < 0), -1, ages).tolist()
        return listed

    def _listed_events(self) -> list[dict[str, Any]]:
        """Those in force, and then the others that are nearest in time. They are worked out again after a change."""
        run = self._run
        is_just_before = run.timeline.next_change == run.ticks_done + 1
        state = self._editor.revision, int(run.tick.events.last), run.ticks_done if is_just_before else -1
        if state != self._events_of:
            events = [self._describe(place, event) for place, event in enumerate(run.timeline.events)]
            events.sort(key=lambda event: (not event["canEnd"], abs(event["at"] - run.plant.time)))
            self._events, self._events_of = sorted(events[:MOST_EVENTS_LISTED], key=lambda event: event["at"]), state
        return self._events

    def _describe(self, place: int, event: Event) -> dict[str, Any]:
        tick, period = self._run.ticks_done, self._run.plant.period
        keys = event.model_dump(by_alias=True, exclude_none=True, exclude={"profile", "steps", "at", "until", "type"})
        has_started = first_tick(event.at, period) <= tick
        has_ended = not hasattr(event, "until") or (event.end is not None and first_tick(event.end, period) <= tick)
        return {
            "place": place,
            "type": event.type,
            "label": event.describe(),
            "keys": {key: value for key, value in keys.items() if isinstance(value, int | float | str | list)},
            "at": event.at,
            "until": event.end,
            "state": "coming" if not has_started else "over" if has_ended else "active",
            "canEnd": self._editor.can_end(event),
        }
