"""Speed and memory against their targets, from one run: make bench

Timed cases take turns, several times over, and medians are shown, so that a busy moment hits all alike.
"""

import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import psutil
import with_mosaik
from loguru import logger
from table import header, line

import packemu
from packemu.running.operating_point import OperatingPoint

ROUNDS = 5
PACKEMU = [sys.executable, "-m", "packemu"]
IMPERFECT = {"network.delay": "200 ms", "network.jitter": "100 ms", "network.loss": "5 %", "sensors.noise": "1 mV"}
CIRCUITS = ("modular-bridge", "next-to-next", "bus-capacitor", "switched-capacitor", "passive")


def pack(cells: int, duration: float, changes: dict[str, Any] | None = None) -> packemu.Scenario:
    """15 F cells, uniform in 3.45-3.95 V, with the circuit's published controller and a tick of 100 ms."""
    table = {"seed": 1, "duration": duration, "cells": {"count": cells, "voltage": {"min": 3.45, "max": 3.95}}}
    return packemu.load(table, changes)


def medians(cases: dict[Any, Callable[[], float]]) -> dict[Any, float]:
    rounds = [[case() for case in cases.values()] for _ in range(ROUNDS)]
    return dict(zip(cases, map(statistics.median, zip(*rounds, strict=True)), strict=True))


def rate(scenario: packemu.Scenario, broker: str) -> float:
    """Simulated time over the wall time of ticking, with recording on."""
    with tempfile.TemporaryDirectory() as folder:
        return float(packemu.run(scenario, broker=broker, out=folder).summary["realtime_factor"])


def wall_time(*command: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True, cwd=folder)
        return time.perf_counter() - start


def bridge_cycle(cells: int) -> OperatingPoint:
    """At the commands that the published rule gives at the start."""
    scenario = pack(cells, 0.1)
    return OperatingPoint(scenario, packemu.run(scenario, broker="memory")["command"][0].tolist())


def cycle_time(point: OperatingPoint) -> float:
    return statistics.median(timeit.repeat(lambda: point.drive.solve(point.voltage, point.state), number=20)) / 20


def one_cycle() -> None:
    ours = cycle_time(bridge_cycle(500))
    line("One switching cycle, 500 cells", "0.5 ms", f"{ours * 1e3:.2f} ms", ours <= 0.5e-3)
    for cells in (14, 96):
        point = bridge_cycle(cells)
        with tempfile.TemporaryDirectory() as folder:
            netlist = Path(folder, "cycle.cir")
            netlist.write_text(point.netlist())
            try:
                theirs = wall_time("ngspice", "-b", str(netlist))
            except FileNotFoundError:
                line(f"The same, {cells} cells, beside ngspice", "", "ngspice is not installed")
                continue
        ours = cycle_time(point)
        line(f"The same, {cells} cells, beside ngspice", "", f"{ours * 1e3:.2f} ms against {theirs:.2f} s")


def against_mosaik() -> None:
    ideal, imperfect = pack(500, 200), pack(500, 200, IMPERFECT)
    expected = packemu.run(ideal, broker="memory").summary["final_voltage_V"]

    def mosaik() -> float:
        with tempfile.TemporaryDirectory() as folder:
            found = with_mosaik.run(ideal, Path(folder))
        if found["final_voltage_V"] != expected:
            raise SystemExit("mosaik ended at other voltages, so it did not do the same job.")
        return float(found["realtime_factor"])

    rates = medians(
        {
            "mosaik": mosaik,
            "embedded": partial(rate, ideal, "embedded"),
            "memory": partial(rate, ideal, "memory"),
            "imperfect": partial(rate, imperfect, "memory"),
            "consensus": partial(rate, pack(500, 200, {"controller.type": "consensus"}), "memory"),
        }
    )
    line("500 cells under mosaik, in one process", "", f"{rates['mosaik']:.0f} × real time")
    for name, where, least, lead in (("embedded", "over the embedded broker", 25, 1), ("memory", "in memory", 80, 2.5)):
        ours, ratio = rates[name], rates[name] / rates["mosaik"]
        line(f"500 cells {where}", f"{least} × real time", f"{ours:.0f} ×", ours >= least)
        line("The same, over mosaik's rate", f"{lead} ×", f"{ratio:.2f} ×", ratio >= lead)
    slower = rates["memory"] / rates["imperfect"]
    line("With delay, jitter, loss and noise, over the ideal time", "at most 1.5 ×", f"{slower:.2f} ×", slower <= 1.5)
    line("500 cells in memory under `consensus`", "", f"{rates['consensus']:.0f} × real time")


def scaling() -> None:
    for circuit in CIRCUITS:
        # The first ticks of a stiff circuit cost the most, so both sizes are timed over the same ones.
        # The small pack runs ten times a round, so that both are exposed to other load for equally long.
        packs = {cells: pack(cells, 10, {"circuit.type": circuit}) for cells in (500, 5000)}
        times = medians({cells: partial(tick_time, scenario, 5000 // cells) for cells, scenario in packs.items()})
        ratio, ticks = times[5000] / times[500], " and ".join(f"{tick * 1e3:.3g} ms" for tick in times.values())
        line(
            f"A tick of 5,000 cells over one of 500, `{circuit}`",
            "at most 15 ×",
            f"{ratio:.1f} ×: {ticks}",
            ratio <= 15,
        )


def tick_time(scenario: packemu.Scenario, runs: int) -> float:
    rates = [float(packemu.run(scenario, broker="memory").summary["realtime_factor"]) for _ in range(runs)]
    return scenario.controller.period / statistics.harmonic_mean(rates)


def peak_memory(duration: float) -> float:
    """Megabytes resident in the run's three processes together, from its start to its report."""

    def samples(process: psutil.Process) -> Iterator[int]:
        while process.poll() is None:
            try:
                # A child that has only just forked still shares all its parent's pages.
                children = [child for child in process.children() if child.cmdline() != process.cmdline()]
                yield sum(member.memory_info().rss for member in (process, *children))
            except psutil.NoSuchProcess:
                continue
            time.sleep(0.01)

    changes = ("--set", "cells.count=500", "--set", f"duration={duration}")
    with tempfile.TemporaryDirectory() as folder:
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        with psutil.Popen([*PACKEMU, "run", "seven-bridges", *changes], cwd=folder, **quiet) as process:
            peak = max(samples(process))
        if process.returncode:
            raise SystemExit(f"The run whose memory was measured exited with code {process.returncode}.")
    return peak / 1e6


def memory() -> None:
    short, long = peak_memory(200), peak_memory(2000)
    line("Peak memory, 500 cells for 200 s", "under 500 MB", f"{short:.0f} MB", short < 500)
    line("The same for 2,000 s", "within 10 % of that", f"{long:.0f} MB", long < 1.1 * short)


def start_up() -> None:
    commands = {"--help": ("--help",), "run": ("run", "seven-bridges")}
    times = medians({name: partial(wall_time, *PACKEMU, *words) for name, words in commands.items()})
    line("`packemu --help`", "0.5 s", f"{times['--help']:.2f} s", times["--help"] <= 0.5)
    line("`packemu run seven-bridges`, once compiled", "15 s", f"{times['run']:.1f} s", times["run"] <= 15)


def processor() -> str:
    info = Path("/proc/cpuinfo")
    names = [row for row in info.read_text().splitlines() if row.startswith("model name")] if info.exists() else []
    return names[0].partition(":")[2].strip() if names else platform.processor()


def main() -> None:
    logger.disable("mosaik")
    parts = {part.__name__: part for part in (one_cycle, against_mosaik, scaling, memory, start_up)}
    print(f"{os.cpu_count()} cores of {processor()}, {platform.system()}, Python {platform.python_version()}\n")
    header("Measure", "Measured")
    for name in sys.argv[1:] or parts:
        parts[name]()


if __name__ == "__main__":
    main()
