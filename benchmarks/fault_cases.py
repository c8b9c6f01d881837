"""Seeded packs under `charge`, each with one random fault. `faults.py` runs them, and the tests run a few."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from random import Random
from typing import Any

import packemu

Table = dict[str, Any]

HOUR = 3600.0
FIRST_START, LAST_START = 0.002, 0.6
"""When a fault may begin, as shares of the duration. An offset from the very start looks just like an imbalance."""


@dataclass(frozen=True)
class Chemistry:
    """A cell, and its daily duty."""

    cells: Table
    amp_hours: float
    resistance: float
    steps: list[Table]
    period: float
    bleed_resistance: float


LFP = Chemistry(
    cells={
        "model": "lfp",
        "rc": [{"resistance": "0.45 mOhm", "time_constant": "60 s"}],
        "hysteresis": "20 mV",
        "self_discharge": {"min": "1 %/month", "max": "3 %/month"},
        "min_voltage": "2.8 V",
    },
    amp_hours=100.0,
    resistance=0.0007,
    steps=[
        {"current": "-20 A", "until_voltage": "3.55 V"},
        {"hold_voltage": "3.55 V", "until_current": "2 A"},
        {"rest": "4 h"},
        {"current": "9 A", "until_voltage": "3.0 V"},
    ],
    period=30.0,
    bleed_resistance=33.0,
)
DRIVE = {
    "time": [0, 20, 60, 120, 150, 180, 220, 400, 440, 540, 570, 600],
    "current": [1, 42, 10, 10, -14, 1, 84, 50, 17, 17, -20, 1],
}
NMC = Chemistry(
    cells={"model": "nmc", "rc": [{"resistance": "0.6 mOhm", "time_constant": "30 s"}], "min_voltage": "3.0 V"},
    amp_hours=60.0,
    resistance=0.001,
    steps=[
        {"profile": DRIVE, "repeat": True, "until_voltage": "3.3 V"},
        {"rest": "8 h"},
        {"current": "-20 A", "until_voltage": "4.15 V"},
        {"hold_voltage": "4.15 V", "until_current": "3 A"},
    ],
    period=10.0,
    bleed_resistance=33.0,
)
CHEMISTRIES = {"LFP": LFP, "NMC": NMC}
CELLS = 12
CIRCUITS: dict[str, Table] = {
    "passive, narrow": {"type": "passive"},
    "passive, wide": {"type": "passive", "cells_per_module": 6},
    "next-to-next": {"type": "next-to-next"},
    "shuttle": {"type": "shuttle", "rated_current": "2 A"},
    "cell-to-stack": {"type": "cell-to-stack", "cells_per_module": 4, "stack": "pack", "rated_current": "1 A"},
}
DAYS = {"LFP": 6, "NMC": 3}
SPREADS = (0.0, 0.04, 0.08)
"""Of the starting states of charge. A level pack is the hardest case, since a balancer can only lose there."""


def _between(draw: Random, least: float, most: float) -> float:
    """Spread evenly over the orders of magnitude."""
    return math.exp(draw.uniform(math.log(least), math.log(most)))


def _signed(draw: Random, least: float, most: float) -> float:
    return draw.choice((-1, 1)) * _between(draw, least, most)


def _pack(draw: Random, chemistry_name: str, circuit_name: str) -> Table:
    chemistry, circuit, spread = CHEMISTRIES[chemistry_name], dict(CIRCUITS[circuit_name]), draw.choice(SPREADS)
    if circuit["type"] == "passive":
        circuit["bleed_resistance"] = chemistry.bleed_resistance
    controller: Table = {"type": "charge", "period": chemistry.period}
    if draw.random() < 0.5:
        controller["data_sheet"] = {
            "capacity": f"{chemistry.amp_hours * draw.uniform(0.9, 1.1):.1f} Ah",
            "resistance": chemistry.resistance * draw.uniform(0.8, 1.5),
            "rc": [],
            "hysteresis": 0,
        }
    noisy = {"noise": "1 mV", "offset": {"mean": 0, "sd": "1 mV"}, "current": {"noise": "50 mA", "offset": "20 mA"}}
    return {
        "duration": DAYS[chemistry_name] * 24 * HOUR,
        "seed": draw.randrange(10**6),
        "cells": {
            **chemistry.cells,
            "count": CELLS,
            "capacity": {"mean": f"{chemistry.amp_hours} Ah", "sd": f"{0.01 * chemistry.amp_hours} Ah"},
            "resistance": {"mean": chemistry.resistance, "sd": 0.05 * chemistry.resistance},
            "soc": {"min": 0.55 - spread / 2, "max": 0.55 + spread / 2} if spread else 0.55,
        },
        "circuit": circuit,
        "controller": controller,
        "sensors": noisy if draw.random() < 0.8 else {},
        "network": draw.choice([{}, {"delay": chemistry.period, "loss": "5 %"}]),
        "load": {"every": "24 h", "repeat": True, "steps": chemistry.steps},
    }


def _faults(draw: Random, amp_hours: float, modules: int) -> dict[str, Callable[[], Table]]:
    """Every event that can befall these packs, but for `module-stuck`: no command can undo that."""
    cell, lead, module = draw.randint(1, CELLS), draw.randint(1, CELLS - 1), draw.randint(1, modules)
    current_sensor = {"type": "current-sensor"}
    faults: dict[str, Callable[[], Table]] = {
        "imbalance": lambda: {"cell": cell, "soc": _signed(draw, 0.02, 0.3)},
        "leak": lambda: {"cell": cell, "resistance": _between(draw, 10, 1000)},
        "internal-short": lambda: {"cell": cell, "resistance": _between(draw, 10, 1000)},
        "capacity-fade": lambda: {"cell": cell, "factor": draw.uniform(0.5, 0.95)},
        "resistance-rise": lambda: {"cell": cell, "factor": _between(draw, 1.5, 5)},
        "sensor-stuck": lambda: {"cell": cell, **draw.choice([{}, {"voltage": draw.uniform(0, 5)}])},
        "sensor-offset": lambda: {"cell": cell, "offset": _signed(draw, 0.005, 0.5)},
        "sensor-dropout": lambda: {"cell": cell},
        "lead-offset": lambda: {"lead": lead, "offset": _signed(draw, 0.005, 0.5)},
        "open-wire": lambda: {"lead": lead},
        "current sensor frozen": lambda: {**current_sensor, "stuck": True},
        "current sensor stuck": lambda: {**current_sensor, "stuck_at": draw.choice([0, 0, 0.2, -0.2]) * amp_hours},
        "current sensor offset": lambda: {**current_sensor, "offset": _signed(draw, 0.01, 0.3) * amp_hours},
        "current sensor reversed": lambda: {**current_sensor, "reversed": True},
        "current sensor dead band": lambda: {**current_sensor, "dead_band": _between(draw, 0.02, 0.3) * amp_hours},
        "current sensor dropout": lambda: {**current_sensor, "dropout": True},
        "temperature-sensor": lambda: {"cell": cell, "stuck_at": "-20 degC"},
        "module-dead": lambda: {"module": module},
        "agent-crash": lambda: {"module": module},
    }
    if modules > 1:
        faults["link"] = lambda: draw.choice([{"loss": draw.uniform(0.5, 1)}, {"delay": _between(draw, 60, 1800)}])
        faults["partition"] = lambda: {"modules": f"1-{module}" if 1 < module < modules else "1"}
    return faults


@dataclass(frozen=True)
class Case:
    """A scenario with one fault, and what it is counted under."""

    seed: int
    pack: str
    fault: str
    scenario: Table

    @property
    def is_current_fault(self) -> bool:
        """Whether the current sensor is what fails."""
        return bool(self.scenario["events"][0]["type"] == "current-sensor")

    @property
    def faulty_sensors(self) -> set[int]:
        """The voltage sensors that the fault spoils. Each cell has one."""
        event = self.scenario["events"][0]
        if "lead" in event:
            return {event["lead"], event["lead"] + 1}
        return {event["cell"]} if event["type"].startswith("sensor-") else set()


def draw_case(seed: int) -> Case:
    """The case of this seed. Half of the faults last to the end, and half of the data sheets are wrong."""
    draw = Random(seed)
    chemistry, circuit = draw.choice(list(CHEMISTRIES)), draw.choice(list(CIRCUITS))
    scenario = _pack(draw, chemistry, circuit)
    modules = len(packemu.load({key: scenario[key] for key in ("cells", "circuit")}).modules)
    faults = _faults(draw, CHEMISTRIES[chemistry].amp_hours, modules)
    name = draw.choice(list(faults))
    start = FIRST_START + (LAST_START - FIRST_START) * draw.random() ** 2  # often early, when the agents know least
    event = {"type": name, "at": round(start * scenario["duration"]), **faults[name]()}
    if draw.random() < 0.5 and name != "imbalance":
        event["until"] = event["at"] + round(_between(draw, 0.01, 0.3) * scenario["duration"])
    return Case(seed, f"{chemistry}, {circuit}", name, {**scenario, "events": [event]})
