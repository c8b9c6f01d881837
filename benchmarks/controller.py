"""How well the controllers do: python benchmarks/controller.py [consensus|charge] [FIRST_SEED]

Each figure is the median over several seeds, with its range. None depends on the machine.
"""

import math
import statistics
import sys
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from table import header, line

import packemu

Summary = dict[str, Any]

FIRST_SEED = next((int(word) for word in sys.argv[1:] if word.isdigit()), 1)
IMPERFECT = {"sensors.noise": "1 mV", "network.delay": "500 ms", "network.loss": "5 %"}
AFTERWARDS = 600.0
SEEDS = 20

CHAIN = {
    "duration": "14 h",
    "cells": {
        "count": 24,
        "model": "nmc",
        "capacity": "20 Ah",
        "soc": {"min": 0.4, "max": 0.6},
        "resistance": "2 mOhm",
    },
    "circuit": {"type": "next-to-next"},
    "controller": {"type": "charge", "period": "5 s", "current_limit": "2 A"},
    "sensors": {"noise": "1 mV"},
    "network": {"delay": "5 s", "loss": "5 %"},
}
PULSES = {
    "cells.resistance": {"mean": "2 mOhm", "sd": "0.1 mOhm"},
    "cells.rc": [{"resistance": "1 mOhm", "time_constant": seconds} for seconds in (30, 400)],
    "sensors.offset": {"mean": 0, "sd": "1 mV"},
    "sensors.current": {"offset": "100 mA", "noise": "50 mA"},
    "load": {"repeat": True, "steps": [{"current": amperes, "duration": "60 s"} for amperes in (20, -20)]},
}
LEVEL = {"cells.soc": 0.5, "duration": "4 h"}
CENTRAL = {"controller.coordination": "central"}
SIMPLEST_MODEL = {"rc": [], "hysteresis": 0}
WRONG_SHEET = {"controller.data_sheet": {"capacity_factor": 1.1, "resistance_factor": 0.7, **SIMPLEST_MODEL}}
FAST_PAIR = {"resistance": "0.15 mOhm", "time_constant": "60 s"}
HOME_CASES: dict[str, dict[str, Any]] = {
    "An exact data sheet": {},
    "Another LFP cell's data sheet": {"controller.data_sheet": {"from": "a123-26650", "capacity": "280 Ah"}},
    "A capacity 15 % high": {"controller.data_sheet": {"capacity_factor": 1.15, **SIMPLEST_MODEL}},
    "A capacity 15 % low": {"controller.data_sheet": {"capacity_factor": 0.85, **SIMPLEST_MODEL}},
    "An unknown slow RC pair of 15 mV": {
        "cells.rc": [FAST_PAIR, {"resistance": "0.3 mOhm", "time_constant": "1 h"}],
        "controller.data_sheet.rc": [FAST_PAIR],
    },
    "Offsets of 10 mV": {"sensors.offset.sd": "10 mV", "controller.voltage_accuracy": "10 mV"},
}
TOP_BALANCING = {"controller.type": "threshold", "controller.start_above": "3.4 V"}
CAR_TICK = {"controller.period": "5 s", "network.delay": "5 s"}


def _run(scenario: Any, changes: dict[str, Any], seed: int) -> Summary:
    return packemu.run(scenario, set={**changes, "seed": seed}, broker="memory").summary


def runs(scenario: Any, changes: dict[str, Any], seeds: int = SEEDS) -> list[Summary]:
    """The summary of a run with each seed. The first runs alone, so that the code is compiled once."""
    run = partial(_run, scenario, changes)
    first = run(FIRST_SEED)
    with ProcessPoolExecutor() as pool:
        return [first, *pool.map(run, range(FIRST_SEED + 1, FIRST_SEED + seeds))]


def shown(values: Iterable[float | None], unit: str = "", digits: int = 3) -> str:
    """The median and the range. None is a goal that was never reached."""
    found = sorted(math.inf if value is None else value for value in values)
    middle, least, most = (f"{value:.{digits}g}" for value in (statistics.median(found), found[0], found[-1]))
    return f"{middle} {unit} ({least} to {most})".replace("  ", " ")


def consensus() -> None:
    """Default circuit, 15 F cells uniform in 3.45-3.95 V, no load, a sensor a cell; ten seeds."""
    header("Case", "Time to 20 mV", "Energy lost by then", "Lost in 10 minutes or more after that", "Last switching")
    cases = {
        "14 cells, `neighbor-average`": (14, "neighbor-average", 400, {}),
        "14 cells, `consensus`": (14, "consensus", 200, {}),
        "96 cells, `consensus`": (96, "consensus", 400, {}),
        "The same with 1 mV noise, 500 ms delay and 5 % loss": (96, "consensus", 800, IMPERFECT),
    }
    for name, (count, controller, limit, changes) in cases.items():
        scenario = {
            "duration": limit + AFTERWARDS,
            "cells": {"count": count, "capacitance": "15 F", "voltage": {"min": "3.45 V", "max": "3.95 V"}},
            "controller": {"type": controller},
            "sensors": {"cells_per_sensor": 1},
        }
        found = runs(scenario, changes, seeds=10)
        by_then = [100 * (run["energy_lost_to_balance_J"] or math.inf) / run["initial_energy_J"] for run in found]
        in_all = [100 * run["energy_lost_J"] / run["initial_energy_J"] for run in found]
        line(
            name,
            shown((run["time_to_balance_s"] for run in found), "s"),
            shown(by_then, "%"),
            shown(np.abs(np.subtract(in_all, by_then)), "%"),
            shown((run["active_until_s"] for run in found), "s", 4),
        )


def over_least_time(run: Summary) -> float:
    """The time to 1 % apart, over the least in which links of 1 A could level cells of 20 Ah completely."""
    surplus = np.cumsum(np.subtract(run["initial_soc"], np.mean(run["initial_soc"])))
    return (run["time_to_soc_balance_s"] or math.inf) / float(np.abs(surplus).max() * 20 * 3600)


def charge_on_a_chain() -> None:
    """24 NMC cells of 20 Ah on next-to-next, unless a row says otherwise."""
    slow = {"controller.period": "5 min", "network.delay": "5 min"}
    cases = {
        "At rest": {},
        "Under pulses": PULSES,
        "Under pulses, with a wrong data sheet": PULSES | WRONG_SHEET,
        "At rest, with a tick of 5 min": slow,
    }
    for name, changes in cases.items():
        for how, more in (("", {}), (", central", CENTRAL)):
            found = runs(CHAIN, {**changes, **more})
            line(name + how, "Time to 1 %, over the least time to level", shown(map(over_least_time, found)))
    tap = [{"type": "sensor-offset", "at": "10 min", "cell": 7 + k, "offset": (0.2, -0.2)[k]} for k in (0, 1)]
    stuck = [{"type": "sensor-stuck", "at": "10 min", "cell": 7}]
    for circuit, cells in (("next-to-next", {}), ("passive", {"cells.capacity": "3 Ah"})):
        level = {**LEVEL, **cells, "circuit.type": circuit}
        found = runs(CHAIN, {**level, "sensors.noise": "10 mV"})
        accused = sum(len(run["suspect_sensors"]) for run in found)
        moved = shown((run["energy_moved_J"] for run in found), "J")
        line(f"Level, 10 mV of noise, {circuit}", "Energy moved", f"{moved}; {accused} sensors accused")
    for name, events, bad in (("A bad tap", tap, [7, 8]), ("A stuck sensor", stuck, [7])):
        found = runs(CHAIN, {**PULSES, **WRONG_SHEET, "events": events})
        right = sum(run["suspect_sensors"] == bad for run in found)
        spreads = (100 * np.ptp(np.delete(run["final_soc"], np.subtract(bad, 1))) for run in found)
        line(f"{name} under pulses", "Final spread of the others", f"{shown(spreads, '%')}; named in {right} runs")


def _home_rows(name: str, found: list[Summary], baseline: list[Summary]) -> None:
    days = (run["time_to_capacity_balance_s"] and run["time_to_capacity_balance_s"] / 86400 for run in found)
    losses = (own["energy_lost_J"] / other["energy_lost_J"] for own, other in zip(found, baseline, strict=True))
    line(name, shown((100 * run["final_usable_share"] for run in found), "%"), shown(days, "", 2), shown(losses, "", 2))


def charge_on_the_home_battery() -> None:
    """Each case is beside `threshold` above 3.4 V, with the same cells and sensors."""
    header("`home-storage`", "Usable", "Days to 99 %", "Loss over that of `threshold`")
    usual = runs("home-storage", TOP_BALANCING)
    _home_rows("`threshold` above 3.4 V", usual, usual)
    for name, changes in HOME_CASES.items():
        of_plant = {key: value for key, value in changes.items() if not key.startswith("controller")}
        baseline = runs("home-storage", TOP_BALANCING | of_plant) if of_plant else usual
        _home_rows(name, runs("home-storage", changes), baseline)


def charge_on_the_car() -> None:
    """At a tick of 5 s. The gain is that of the third drive, when the agents have learned the capacities."""
    header("`car-pack`", "Energy gained over no balancer")
    without = runs("car-pack", {"controller": {"type": "none", "period": "1 min"}, "network.delay": 0})
    for name, changes in (("An exact data sheet", {}), ("A wrong data sheet", WRONG_SHEET)):
        pairs = zip(runs("car-pack", CAR_TICK | changes), without, strict=True)
        ratios = (own["last_cycle_discharged_Wh"] / other["last_cycle_discharged_Wh"] for own, other in pairs)
        line(name, shown((100 * (ratio - 1) for ratio in ratios), "%", 2))


def charge() -> None:
    """Twenty seeds each."""
    header("Case", "Measure", "Median (range)")
    charge_on_a_chain()
    charge_on_the_home_battery()
    charge_on_the_car()


if __name__ == "__main__":
    tables = {"consensus": consensus, "charge": charge}
    for chosen in [word for word in sys.argv[1:] if word in tables] or tables:
        tables[chosen]()
