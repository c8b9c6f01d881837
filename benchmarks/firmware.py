"""The example rule of `packemu init rule.c`, against its twin in Python and against a built-in rule."""

import time
from functools import partial

import packs
from table import header, line, medians

import packemu
from packemu.agents.firmware import EXAMPLE


@packemu.register_controller
class Twin(packemu.Controller):
    name = "twin"

    def __init__(self, settings, module):
        super().__init__(settings, module)
        self.is_bleeding = [False] * len(module.cells)

    def step(self, view):
        lowest = min(view.voltage)
        for neighbor in view.neighbors:
            lowest = min(lowest, *neighbor.voltage)
        self.is_bleeding = [
            voltage > 3.4 and voltage - lowest > (0.005 if was_bleeding else 0.010)
            for voltage, was_bleeding in zip(view.voltage, self.is_bleeding, strict=True)
        ]
        return self.is_bleeding


def whole_run(scenario: packs.Table, controller: str, losses: dict[str, float]) -> float:
    """Wall seconds of `packemu.run`, with the start of the firmware's process."""
    start = time.perf_counter()
    summary = packemu.run(scenario, set={"controller.type": controller}, broker="memory").summary
    losses[controller] = summary["energy_lost_J"]
    return time.perf_counter() - start


def firmware() -> None:
    """Each is the median of three rounds, in which the controllers take turns."""
    (in_c,) = packemu.load_plugin(EXAMPLE)
    header("Passive pack", "A tick in C", "Speed over the Python twin's", "Cost over `threshold`")
    wide_home, wide_car = packs.home(86400), packs.car(40_000, "passive")
    wide_home["circuit"]["cells_per_module"], wide_car["circuit"]["cells_per_module"] = 16, 12
    cases = {
        "16 LFP cells, one module": wide_home,
        "16 LFP cells, 16 modules": packs.home(86400),
        "96 NMC cells, 8 modules": wide_car,
        "96 NMC cells, 96 modules": packs.car(20_000, "passive"),
        "416 LFP cells, 416 modules": packs.rack(5 * 86400),
    }
    for name, scenario in cases.items():
        losses: dict[str, float] = {}
        runs = {kind: partial(whole_run, scenario, kind, losses) for kind in (in_c, Twin.name, "threshold")}
        c_time, twin_time, built_in_time = medians(runs).values()
        if not losses[in_c] == losses[Twin.name] > 0:
            raise SystemExit(f"The twins do not balance alike: {losses}")
        tick = c_time * scenario["controller"]["period"] / scenario["duration"]
        line(name, f"{tick * 1e6:.0f} µs", f"{twin_time / c_time:.1f} ×", f"{c_time / built_in_time:.1f} ×")
