"""Every table of docs/benchmarks.md, from one run: make bench. Arguments name the parts to run."""

import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import packs
import psutil
import random_times
from against_release import against_pybamm, against_release, transports, wide_modules
from firmware import firmware
from table import header, line, medians

import packemu
from packemu.plant.circuits.port import SOLVE
from packemu.running.operating_point import OperatingPoint

PACKEMU = [sys.executable, "-m", "packemu"]
CIRCUITS = ("modular-bridge", "next-to-next", "bus-capacitor", "switched-capacitor", "multi-winding", "passive")


def wall_time(*command: str, **environment: str) -> float:
    """Seconds that a command takes, in a folder of its own."""
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True, cwd=folder, env=os.environ | environment)
        return time.perf_counter() - start


def against_ngspice() -> None:
    """One switching cycle of the modular bridge, at the commands that the published rule gives at the start."""
    header("One switching cycle", "packemu", "ngspice")
    for cells in (14, 96):
        scenario = packemu.load(packs.capacitors(cells, 0.1))
        commands = packemu.run(scenario, broker="memory")["command"][0].tolist()
        point = OperatingPoint(scenario, commands)
        solver = scenario.circuit.solve_cycle(commands, point.voltage)
        ours = statistics.median(timeit.repeat(partial(solver, SOLVE), number=200)) / 200
        with tempfile.TemporaryDirectory() as folder:
            netlist = Path(folder, "cycle.cir")
            netlist.write_text(point.netlist())
            try:
                theirs = f"{wall_time('ngspice', '-b', str(netlist)):.2f} s"
            except FileNotFoundError:
                theirs = "not installed"
        line(f"{cells} cells", f"{ours * 1e6:.0f} µs", theirs)


def ticking_time(scenario: packs.Table, runs: int = 1) -> float:
    """Mean wall seconds of ticking. All rows are kept, so ten small runs need as much new memory as a large one."""
    results = [packemu.run(scenario, broker="memory") for _ in range(runs)]
    summaries = [result.summary for result in results]
    return statistics.mean(summary["simulated_time_s"] / summary["realtime_factor"] for summary in summaries)


def scaling() -> None:
    """The small case runs ten times a round, so that both are exposed to other load for equally long."""
    header("Ten times the work", "Cost")
    pairs = {
        f"5,000 capacitor cells over 500, `{circuit}`": [
            packs.capacitors(n, 20, circuit={"type": circuit}) for n in (500, 5000)
        ]
        for circuit in CIRCUITS
    }
    small, large = packs.car(3600), packs.car(3600)
    large["cells"]["count"], large["load"]["scale"] = 960, 10
    pairs["960 NMC cells over 96"] = [small, large]
    pairs["Ten days of the LFP pack over one"] = [packs.home(86400), packs.home(864000)]
    for name, (small, large) in pairs.items():
        times = medians({"small": partial(ticking_time, small, 10), "large": partial(ticking_time, large)})
        line(name, f"{times['large'] / times['small']:.1f} ×")


def peak_memory(*words: str) -> float:
    """Megabytes resident in a run's processes together, from its start to its report."""

    def samples(process: psutil.Process) -> Iterator[int]:
        while process.poll() is None:
            try:
                # A child that has only just forked still shares all its parent's pages.
                children = [child for child in process.children() if child.cmdline() != process.cmdline()]
                yield sum(member.memory_info().rss for member in (process, *children))
            except psutil.NoSuchProcess:
                continue
            time.sleep(0.01)

    with tempfile.TemporaryDirectory() as folder:
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        with psutil.Popen([*PACKEMU, "run", *words], cwd=folder, **quiet) as process:
            peak = max(samples(process))
        if process.returncode:
            raise SystemExit(f"The run whose memory was measured exited with code {process.returncode}.")
    return peak / 1e6


def whole_commands() -> None:
    """From the command to the report."""
    header("Command", "Measured")
    line("`packemu --help`", f"{statistics.median(wall_time(*PACKEMU, '--help') for _ in range(5)):.2f} s")
    for name in ("seven-bridges", "e-bike"):
        with tempfile.TemporaryDirectory() as empty:
            first = wall_time(*PACKEMU, "run", name, "--set", "duration=10", NUMBA_CACHE_DIR=empty)
        line(f"A first, short run of `{name}`, which compiles", f"{first:.0f} s")
    for name in ("e-bike", "seven-bridges", "home-storage", "car-pack", "warm-end"):
        wall_time(*PACKEMU, "run", name, "--set", "duration=1", "--broker", "memory")  # compiles what is missing
        line(f"`packemu run {name}`", f"{wall_time(*PACKEMU, 'run', name):.1f} s")
    short, long = (peak_memory("home-storage", "--set", f"duration={days} day") for days in (30, 300))
    line("Peak memory of `home-storage`, for 30 and for 300 days", f"{short:.0f} and {long:.0f} MB")


def gate_times() -> None:
    """A plugin whose bridges all get new times at every tick, over the same plugin with fixed commands."""
    header("Own gate times over P1 and P2", "Cost")
    for cells, duration in ((14, 1000), (96, 200), (500, 50), (2000, 10)):
        tables = {own: {"controller": {"type": "random-times", "own_times": own}} for own in (True, False)}
        times = medians({own: partial(ticking_time, packs.capacitors(cells, duration) | tables[own]) for own in tables})
        line(f"{cells:,} cells", f"{times[True] / times[False]:.1f} ×")
    law = ("seven-bridges", "--plugin", random_times.__file__, "--set", "controller.type=random-times")
    lasting = ("--set", "cells.capacitance=1e5", "--set", "stop=duration", "--broker", "memory")
    short, long = (peak_memory(*law, *lasting, "--set", f"duration={duration}") for duration in (3000, 30_000))
    line("Peak memory of 14 cells, for 30,000 and for 300,000 ticks", f"{short:.0f} and {long:.0f} MB")


def processor() -> str:
    """The name of this machine's processor."""
    info = Path("/proc/cpuinfo")
    names = [row for row in info.read_text().splitlines() if row.startswith("model name")] if info.exists() else []
    return names[0].partition(":")[2].strip() if names else platform.processor()


def main() -> None:
    """Run the parts that the arguments name, or all."""
    comparisons = against_release, wide_modules, transports, against_pybamm, against_ngspice
    tables = *comparisons, scaling, gate_times, firmware, whole_commands
    parts = {part.__name__: part for part in tables}
    print(f"{os.cpu_count()} cores of {processor()}, {platform.system()}, Python {platform.python_version()}")
    for name in sys.argv[1:] or parts:
        parts[name]()


if __name__ == "__main__":
    main()
