"""What the page is told of a run: its layout once, and then pictures of single ticks. All of it is plain JSON data."""

import math
from typing import Any

import numpy as np

from packemu.core.commands.labels import label_all
from packemu.core.fallbacks import FALLBACK, FALLBACKS
from packemu.core.timeline import time_of
from packemu.core.units import ZERO_CELSIUS
from packemu.live.editing import SLIDERS, Editor
from packemu.live.event_list import EventList
from packemu.live.forms import event_forms
from packemu.live.history import History, json_numbers
from packemu.live.links import DrawnLinks
from packemu.live.offers import may_check_sensors
from packemu.plant.load.contactor import CLOSED
from packemu.results.verdict.harm import what_was_harmed
from packemu.scenarios.networking import stale_ticks


class Pictures:
    """Reads a run, and changes nothing in it."""

    def __init__(self, editor: Editor) -> None:
        self._editor, self._run = editor, editor.run
        self._links = DrawnLinks(self._run)
        self._event_list = EventList(editor, self._links)
        self._forms = event_forms(self._run)
        self._has_soc = bool(self._run.plant.pack.string.has_soc)
        self._of_events: dict[str, Any] = {}
        self._of_events_as_of: tuple[int, int, int] | None = None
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
            "checksSensors": may_check_sensors(scenario),
            "links": self._links.pairs,
            "allLinks": self._links.all_pairs,
            "staleTicks": stale_ticks(scenario),
            "protection": self._voltage_limits(),
            "mostDelay": self._editor.most_delay,
            "forms": self._forms,
        }

    def _voltage_limits(self) -> list[float] | None:
        """None under ideal protection."""
        if (protection := self._run.plant.protection) is None:
            return None
        return [level for name in ("min_voltage", "max_voltage") if 0 < (level := protection.levels[name]) < math.inf]

    def _harm(self) -> list[dict[str, Any]]:
        listed = self._run.plant.pack.harm.listed()
        return [harm | {"text": what_was_harmed(harm)} for harm in listed]

    def _is_welded_shut(self) -> bool:
        """A weld that begins while the contactor is open holds only once it has closed."""
        contactor = self._run.tick.contactor
        has_weld = self._run.plant.pack.model.pack_faults["is_welded"][0]
        return bool(has_weld and contactor.charge.state == contactor.discharge.state == CLOSED)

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
            "soc": json_numbers(pack.states["charge_state"], 5) if self._has_soc else None,
            "estimate": json_numbers(estimates, 5) if has_estimate.any() else None,
            "rest": json_numbers(pack.observed["rest_voltage"], 5),
            "voltage": json_numbers(pack.observed["terminal"], 5),
            "reading": json_numbers(run.tick.readings, 5),
            "temperature": json_numbers(pack.states["temperature"] - ZERO_CELSIUS, 2),
            "current": json_numbers(pack.observed["balancing"], 5),
            "commands": label_all(form, run.tick.commands).to_pylist(),
            "asked": ["" if is_silent else label for label, is_silent in zip(asked, silent.tolist(), strict=True)],
            "crashed": (np.flatnonzero(run.network.delivery.crashed) + 1).tolist(),
            "suspect": suspect[suspect > 0].tolist(),
            "suspectCurrent": run.suspects_current_sensor,
            "fallbacks": [FALLBACKS[code] for code in np.unique(run.replies.status[:, FALLBACK]) if code],
            "harm": self._harm(),
            "isWelded": self._is_welded_shut(),
            "cuts": [cut["time_s"] for cut in run.plant.notices.cuts],
            "lastCut": next((cut["reason"] for cut in reversed(run.plant.notices.cuts)), None),
            "ages": self._links.ages(),
            **self._what_events_decide(),
        }

    def _what_events_decide(self) -> dict[str, Any]:
        """This is worked out again only after an edit, and at the ticks before and of an event's start or end."""
        run = self._run
        is_just_before = run.timeline.next_change == run.ticks_done + 1
        as_of = self._editor.revision, int(run.tick.events.last), run.ticks_done if is_just_before else -1
        if as_of != self._of_events_as_of:
            self._of_events_as_of = as_of
            self._of_events = {
                "events": self._event_list.rows(),
                "eventCount": len(self._editor.events),
                "sliders": {key: self._editor.slider(key) for key in SLIDERS},
                "linkConditions": self._links.conditions(),
            }
        return self._of_events
