"""The speed of ticking beside the last release's, and beside PyBaMM."""

import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import packs
from table import header, line, medians

import packemu

RELEASE = "07718df"
ROOT = Path(__file__).parent.parent
DAY = 86400

_TIMED_RUN = """
import json, sys, tempfile, packemu
scenario, options = json.load(sys.stdin)
packemu.run(scenario, set={"duration": 2}, **options)  # so that nothing is compiled while it is timed
with tempfile.TemporaryDirectory() as folder:
    summary = packemu.run(scenario, out=folder, **options).summary
print(summary["tick_s"] / summary["realtime_factor"])
"""


def unpack_release() -> Path:
    """A folder from which `import packemu` gives the release. It runs with the libraries that are installed here."""
    home = ROOT / "build" / RELEASE
    if not (home / "packemu").exists():
        archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, check=True, capture_output=True).stdout
        with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
            for part in ("emulator", "agents", "broker", "core", "plant", "scenarios"):
                shutil.copytree(Path(folder, part), home / "packemu" / part.removeprefix("emulator"))
    return home


def tick_time(scenario: packs.Table, broker: str, code: Path | None = None, **options: str) -> float:
    """Wall seconds a tick, with recording to disk, in a process of its own."""
    environment = os.environ | ({"PYTHONPATH": str(code)} if code else {})
    job = json.dumps([scenario, {"broker": broker, **options}])
    command = [sys.executable, "-P", "-c", _TIMED_RUN]
    return float(
        subprocess.run(command, input=job, env=environment, check=True, stdout=subprocess.PIPE, text=True).stdout
    )


def against_release() -> None:
    """Both run the same scenario for the same simulated time."""
    work = {
        "16 LFP cells of 280 Ah, passive, `threshold`, 1 mV noise, daily steps": (packs.home(4 * DAY), "memory"),
        "96 NMC cells of 60 Ah, no balancing, a 1 Hz power profile": (packs.car(DAY / 2), "memory"),
        "The same on the modular bridge under `neighbor-average`": (
            packs.car(10800, "modular-bridge", "neighbor-average"),
            "memory",
        ),
        "The same on next-to-next under `forced`": (packs.car(10800, "next-to-next", "forced"), "memory"),
        "500 capacitor cells under `consensus`": (
            packs.capacitors(500, 100, controller={"type": "consensus"}),
            "memory",
        ),
        "416 LFP cells, passive, `charge`": (packs.rack(3 * DAY), "memory"),
        "The same 416 agents": (packs.rack(DAY / 8), "embedded"),
        "500 capacitor cells under `neighbor-average`": (packs.capacitors(500, 100), "embedded"),
        "14 capacitor cells under `neighbor-average`": (packs.capacitors(14, 40), "embedded"),
    }
    header("Work", "Broker", "A tick", f"In release {RELEASE}", "Speed over the release's")
    for name, (scenario, broker) in work.items():
        times = medians({code: partial(tick_time, scenario, broker, code) for code in (None, unpack_release())})
        now, before = times.values()
        line(name, broker, f"{now * 1e6:,.1f} µs", f"{before * 1e6:,.1f} µs", f"{before / now:.2f} ×")


def wide_modules() -> None:
    """96 cells on eight boards, beside an agent and a resistor for each cell, now and in the release."""
    boards = {"passive": {}, "shuttle": {}, "cell-to-stack": {"stack": "pack"}}
    work = {
        "`threshold`, memory": ("threshold", 21600, "memory", {}),
        "`charge`, memory": ("charge", 21600, "memory", {}),
        "`charge`, embedded, frames": ("charge", 600, "embedded", {"wire": "frames"}),
    }
    header("A tick of 96 cells", f"96 modules in release {RELEASE}", "96 modules", *(f"8, {name}" for name in boards))
    for name, (controller, duration, broker, options) in work.items():
        narrow = packs.car(duration, "passive", controller)
        cases = {
            "release": partial(tick_time, narrow, broker, unpack_release(), **options),
            "narrow": partial(tick_time, narrow, broker, **options),
        }
        for circuit, keys in boards.items():
            wide = packs.car(duration, circuit, controller)
            wide["circuit"] |= {"cells_per_module": 12, **keys}
            cases[circuit] = partial(tick_time, wide, broker, **options)
        line(name, *(f"{seconds * 1e6:,.0f} µs" for seconds in medians(cases).values()))


def transports() -> None:
    """What a tick costs on each broker and wire. `Transport.added_by_mqtt` estimates from these figures."""
    ways = [("embedded", "frames"), ("embedded", "topics"), ("mosquitto", "topics")]
    header("Modules", *(f"{broker}, {wire}" for broker, wire in ways))
    for modules, radius in ((2, 1), (8, 1), (32, 1), (32, 3)):
        scenario = packs.capacitors(2 * modules, 100 / modules + 5, controller={"radius": radius})
        times = medians({way: partial(tick_time, scenario, way[0], wire=way[1]) for way in ways})
        name = f"{modules}" if radius == 1 else f"{modules}, each with {2 * radius} neighbours"
        line(name, *(f"{1000 * seconds:.2f} ms" for seconds in times.values()))


def _pybamm_cell(sheet: packs.Table, duration: int, tolerance: float | None = None) -> tuple[float, np.ndarray]:
    """The wall seconds that PyBaMM's Thevenin model needs for one cell of the car, and its voltage each second."""
    os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
    import pybamm

    rows, power = map(np.array, packs.drive())
    seconds = np.arange(duration + 1.0)
    parameters = pybamm.ParameterValues("ECM_Example")
    ((resistance, time_constant),) = sheet["rc"]
    parameters.update(
        {
            "Cell capacity [A.h]": sheet["capacity"] / 3600,
            "Initial SoC": 0.6,
            "Open-circuit voltage [V]": lambda soc: pybamm.Interpolant(
                np.array(sheet["soc"]), np.array(sheet["voltage"]), soc
            ),
            "R0 [Ohm]": sheet["resistance"],
            "R1 [Ohm]": resistance,
            "C1 [F]": time_constant / resistance,
            "Entropic change [V/K]": 0.0,
            "Power function [W]": pybamm.Interpolant(
                seconds, np.interp(seconds % rows[-1], rows, power) / 96, pybamm.t
            ),
        },
    )
    start = time.perf_counter()
    model = pybamm.equivalent_circuit.Thevenin(options={"operating mode": "power"})
    solver = pybamm.IDAKLUSolver(rtol=tolerance, atol=tolerance) if tolerance else None
    simulation = pybamm.Simulation(model, parameter_values=parameters, solver=solver)
    solution = simulation.solve(t_eval=seconds, t_interp=seconds)
    if solution.t[-1] < duration:
        raise SystemExit(f"PyBaMM stopped at {solution.t[-1]:g} s, so it did not do the same job.")
    return time.perf_counter() - start, solution["Voltage [V]"](seconds)


def _difference_from_pybamm(sheet: packs.Table, duration: int) -> float:
    """The largest difference in volts. PyBaMM's tolerance is tightened, or its state of charge drifts."""
    ((resistance, time_constant),) = sheet["rc"]
    same = {"count": 96, "model": "nmc", "capacity": "60 Ah", "soc": 0.6, "resistance": sheet["resistance"]}
    same["rc"] = [{"resistance": resistance, "time_constant": time_constant}]
    ours = packemu.run(packs.car(duration) | {"cells": same}, broker="memory")
    _, theirs = _pybamm_cell(sheet, duration, tolerance=1e-9)
    return float(np.abs(ours["terminal_voltage_V"][:, 0] - theirs[ours["time_s"].astype(int)])[1:].max())


def against_pybamm() -> None:
    """Each is timed once, since PyBaMM takes long."""
    header("The 1 Hz power profile", "Measured")
    sheet = packemu.load(packs.car(1)).cells.data_sheet()
    (theirs, _), ours = _pybamm_cell(sheet, DAY), tick_time(packs.car(DAY), "memory") * DAY
    line("A day of one cell in PyBaMM's Thevenin model, with its default solver", f"{theirs:.1f} s")
    line("A day of all 96 cells in packemu", f"{ours:.2f} s")
    line("The largest difference in voltage over two hours", f"{_difference_from_pybamm(sheet, 7200) * 1e6:.0f} µV")
