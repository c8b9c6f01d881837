"""How well the controllers do: python benchmarks/controller.py [consensus|charge] [FIRST_SEED]

Each figure is the median over several seeds, with its range. None depends on the machine.
"""

import math
import statistics
import sys
from collections.abc import Iterable
from typing import Any

import numpy as np
from table import header, line

import packemu

Summary = dict[str, Any]

FIRST_SEED = next((int(word) for word in sys.argv[1:] if word.isdigit()), 1)
IMPERFECT = {"sensors.noise": "1 mV", "network.delay": "500 ms", "network.loss": "5 %"}
AFTERWARDS = 600.0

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


def runs(scenario: Any, changes: dict[str, Any], seeds: int = 5) -> list[Summary]:
    """The summary of a run with each seed."""
    return [
        packemu.run(scenario, set={**changes, "seed": seed}, broker="memory").summary
        for seed in range(FIRST_SEED, FIRST_SEED + seeds)
    ]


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
    for name, changes in {"At rest": {}, "Under pulses": PULSES, "At rest, with a tick of 5 min": slow}.items():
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
        found = runs(CHAIN, {**PULSES, "events": events})
        right = sum(run["suspect_sensors"] == bad for run in found)
        spreads = (100 * np.ptp(np.delete(run["final_soc"], np.subtract(bad, 1))) for run in found)
        line(f"{name} under pulses", "Final spread of the others", f"{shown(spreads, '%')}; named in {right} of 5 runs")


def charge_on_the_bundled_packs() -> None:
    """The possible gain of the car is that of a level pack whose cells all have the mean capacity."""
    home, usual = (runs("home-storage", {"controller.type": name}) for name in ("charge", "threshold"))
    for name, found in (("`home-storage`", home), ("The same under `threshold`", usual)):
        shares = (100 * run["final_usable_capacity_Ah"] / run["final_possible_capacity_Ah"] for run in found)
        line(name, "Usable share of the possible capacity", shown(shares, "%"))
        line("", "Energy lost", shown((run["energy_lost_J"] / 3600 for run in found), "Wh", 4))
    losses = (100 * own["energy_lost_J"] / other["energy_lost_J"] for own, other in zip(home, usual, strict=True))
    line("", "Loss of `charge` over that of `threshold`", shown(losses, "%"))
    idle = {"controller": {"type": "none", "period": "1 min"}, "network.delay": 0}
    gains, shares = [], []
    for own, without in zip(runs("car-pack", {}, 3), runs("car-pack", idle, 3), strict=True):
        ideal = {"cells.capacity": f"{np.mean(own['final_capacity_Ah'])} Ah", "cells.soc": 0.88, "seed": own["seed"]}
        best = packemu.run("car-pack", set=idle | ideal, broker="memory").summary
        gain, possible = (
            run["cycles"][-1]["discharged_Wh"] - without["cycles"][-1]["discharged_Wh"] for run in (own, best)
        )
        gains.append(100 * gain / without["cycles"][-1]["discharged_Wh"])
        shares.append(100 * gain / possible)
    line("`car-pack`, third drive", "Energy gained over no balancer", shown(gains, "%"))
    line("", "Share of the possible gain", shown(shares, "%"))


def charge() -> None:
    """Five seeds, and three for the car."""
    header("Case", "Measure", "Median (range)")
    charge_on_a_chain()
    charge_on_the_bundled_packs()


if __name__ == "__main__":
    tables = {"consensus": consensus, "charge": charge}
    for chosen in [word for word in sys.argv[1:] if word in tables] or tables:
        tables[chosen]()
