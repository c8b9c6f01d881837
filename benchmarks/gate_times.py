"""What a bridge's own gate times cost: python benchmarks/gate_times.py."""

import random
import time
from functools import partial
from typing import Any

import packs
from speed import peak_memory
from table import header, line, medians

import packemu

LONGEST_PULSE, LATEST_START = 1.5e-6, 3.8e-6
"""With these, every core resets within the period."""


class Settings(packemu.ControllerSettings):
    """The keys of `random-times`."""

    own_times: bool = True


@packemu.register_controller
class RandomTimes(packemu.Controller):
    """Draws new times at every tick, which is the worst case. It can also give P1 or P2 after the same work."""

    name, circuits = "random-times", ("modular-bridge",)
    Settings = Settings

    def __init__(self, settings: Settings, module: packemu.Module) -> None:
        super().__init__(settings, module)
        self._random = random.Random(module.number)

    def step(self, view: packemu.View) -> Any:
        """The two times, or a fixed pattern."""
        closes = self._random.uniform(0, LATEST_START)
        times = [closes, closes + self._random.uniform(0, LONGEST_PULSE)]
        return times if self.settings.own_times else ("P1", "P2")[self.module.number % 2]


def seconds(cells: int, ticks: int, own_times: bool) -> float:
    """Of a whole run in memory."""
    scenario = {**packs.capacitors(cells, ticks / 10), "controller": {"type": "random-times", "own_times": own_times}}
    start = time.perf_counter()
    packemu.run(scenario, broker="memory")
    return time.perf_counter() - start


def main() -> None:
    """Print the table."""
    seconds(4, 1, own_times=True)  # compiles
    header("New times at every tick, over P1 and P2", "Cost")
    for cells, ticks in ((14, 10_000), (96, 2000), (500, 500), (2000, 100)):
        times = medians({own: partial(seconds, cells, ticks, own) for own in (True, False)})
        line(f"{cells:,} cells", f"{times[True] / times[False]:.1f} ×")
    law = ("seven-bridges", "--plugin", __file__, "--set", "controller.type=random-times", "--broker", "memory")
    load = ("--set", "cells.capacitance=1e5", "--set", "stop=duration")
    short, long = (peak_memory(*law, *load, "--set", f"duration={ticks / 10}") for ticks in (30_000, 300_000))
    line("Peak memory of 14 cells, for 30,000 and for 300,000 ticks", f"{short:.0f} and {long:.0f} MB")


if __name__ == "__main__":
    main()
