"""What a program can observe of packemu, through its public names alone.

The tests compare today's observations with those in 0.1.0/*.json. This script wrote those files, and it must only
ever be run by the Python of an installed release 0.1.0 (commit fa726f3):

    RELEASE/.venv/bin/python tests/release/record.py
"""

import hashlib
import inspect
import json
import runpy
import tempfile
import typing
from pathlib import Path

import numpy as np
import pydantic
import typer.main

import packemu
from packemu.cli import app

FROZEN = Path(__file__).parent / "0.1.0"

NOISE_AND_LOSS = {"sensors.noise": "2 mV", "network.loss": "20 %"}
SHORTENED = {
    "dead-bridge": "40 s",
    "madhavan-chain": "40 s",
    "pack-200": "10 s",
    "pack-500": "4 s",
    "pack-2000": "2 s",
    "stuck-sensor": "50 s",
    "tavakoli-14-cells": "5 ms",
    "tavakoli-14-cells-conventional": "3 ms",
    "tavakoli-case-1": "30 s",
    "tavakoli-case-2": "30 s",
    "tavakoli-inside-a-pair": "30 s",
    "tavakoli-prototype": "30 s",
    "partition-heals": "30 s",
}
OTHER_DESIGNS = {
    "consensus": {"controller.type": "consensus", "duration": "100 s"},
    "radius-2": {"controller.radius": 2, "controller.rule": "largest"},
    "natural": {"circuit.type": "next-to-next"},
    "interleaved": {"circuit.type": "next-to-next", "circuit.variant": "interleaved"},
    "coupled": {"circuit.type": "next-to-next", "circuit.variant": "coupled"},
    "forced": {"circuit.type": "next-to-next", "controller.type": "forced"},
    "bus-capacitor": {"circuit.type": "bus-capacitor"},
    "multi-winding": {"circuit.type": "multi-winding"},
    "ladder": {"circuit.type": "switched-capacitor"},
    "passive": {"circuit.type": "passive"},
    "none": {"controller.type": "none", "load.current": "100 mA"},
    "plugin": {"controller.type": "dead-band"},
}
"""Changes to seven-bridges, for the circuits and controllers that no bundled capacitor scenario has."""

NETWORKS = {
    "loss": {"loss": "30 %"},
    "jitter": {"loss": "10 %", "delay": "200 ms", "jitter": "300 ms"},
    "bursts": {"burst_loss": "20 %", "burst_length": "500 ms"},
    "one-link": {"loss": "10 %", "links": [{"from": 2, "to": 3, "loss": "60 %", "delay": "300 ms"}]},
}


class Listener(packemu.Controller):
    """Notes which readings and messages have arrived, and so which packets were dropped."""

    name = "listener"
    heard: typing.ClassVar[list] = []

    def step(self, view):
        for neighbor in view.neighbors:
            self.heard.append([view.tick, self.module.number, neighbor.module, round(neighbor.age / view.period)])
            self.heard[-1].append(-1 if neighbor.message is None else neighbor.message)
        return "off", view.tick


def register_plugins():
    """The release's example controller, and the listener."""
    packemu.register_controller(runpy.run_path(str(FROZEN / "dead_band.py"))["DeadBand"])
    packemu.register_controller(Listener)


def cases():
    """By name, a frozen scenario file and the keys to set on it."""
    clean = {}
    for file in sorted(FROZEN.glob("scenarios/*.toml")):
        clean[file.stem] = file, {"duration": SHORTENED[file.stem]} if file.stem in SHORTENED else {}
    clean["partition-heals"][1]["events[1].until"] = "15 s"
    for name, keys in OTHER_DESIGNS.items():
        clean[name] = clean["seven-bridges"][0], {"duration": "20 s", "cells.resistance": "10 mOhm", **keys}
    return clean | {f"{name}-noisy": (file, keys | NOISE_AND_LOSS) for name, (file, keys) in clean.items()}


def figures(file, keys, **transport):
    """A run's seeded results. Of a big pack, about 25 cells are kept."""
    result = packemu.run(file, set=keys, **(transport or {"broker": "memory"}))
    summary, every = result.summary, max(1, result.summary["cell_count"] // 25)
    halfway = np.argmin(abs(result["time_s"] - summary["simulated_time_s"] / 2))
    voltages = summary["initial_voltage_V"], result["voltage_V"][halfway], summary["final_voltage_V"]
    return {
        "voltage_V": np.round(voltages, 5)[:, ::every].tolist(),
        **{name: summary[name] for name in ("final_spread_V", "messages_sent", "messages_dropped")},
    }


def arrivals(network):
    """A digest of all that each agent had heard at each tick."""
    Listener.heard.clear()
    keys = {"controller.type": "listener", "controller.radius": 2, "duration": "10 s", "network": network}
    packemu.run(FROZEN / "scenarios/seven-bridges.toml", set=keys, broker="memory")
    return hashlib.sha256(json.dumps(sorted(Listener.heard)).encode()).hexdigest()


def signatures():
    """For each public function, its parameters as (name, kind, default)."""
    found = {}
    for name in packemu.__all__:
        if inspect.isfunction(value := getattr(packemu, name)):
            parameters = inspect.signature(value).parameters.values()
            found[name] = [[one.name, one.kind.name, repr(one.default)] for one in parameters]
    return found


def commands(command=None, words="packemu"):
    """For each command, its flags and arguments, and whether each is required."""
    command = command or typer.main.get_command(app)
    found = {words: {}}
    for parameter in command.params:
        if parameter.param_type_name == "argument":
            found[words][f"argument {sum(name.startswith('argument') for name in found[words]) + 1}"] = (
                parameter.required
            )
        else:
            found[words] |= dict.fromkeys([*parameter.opts, *parameter.secondary_opts], parameter.required)
    for name, inner in getattr(command, "commands", {}).items():
        found |= commands(inner, f"{words} {name}")
    return found


def _keys(value, path):
    if isinstance(value, pydantic.BaseModel):
        for name, field in type(value).model_fields.items():
            yield from _keys(getattr(value, name), f"{path}.{field.alias or name}".lstrip("."))
        return
    yield path, value if isinstance(value, bool | int | float | str) else None
    for number, item in enumerate(value if isinstance(value, list) else [], 1):
        if isinstance(item, pydantic.BaseModel):
            yield from _keys(item, f"{path}[{number}]")


def scenario_keys():
    """Every key of every kind of table, with its value where that is a single one. Most values are defaults."""
    tables = {"every-kind": packemu.load(FROZEN / "every-kind.toml")}
    for name, (file, keys) in cases().items():
        if name in (*OTHER_DESIGNS, "seven-bridges", "tavakoli-14-cells-conventional"):
            tables[name] = packemu.load(file, keys)
    for model in ("lfp", "nmc"):
        tables[model] = packemu.load({"cells": {"count": 4, "model": model, "soc": 0.5}})
    return {name: dict(_keys(scenario, "")) for name, scenario in tables.items()}


def result_keys(folder):
    """The keys of a summary and of a sweep's row, the types of the series' columns, and the files written."""
    found = {}
    for name, file in (("capacitors", "scenarios/stuck-sensor.toml"), ("batteries", "every-kind.toml")):
        keys = {"duration": "3 s", "events[1].at": "1 s"}
        result = packemu.run(FROZEN / file, set=keys, broker="memory", out=folder / name)
        summary = result.summary
        found[name] = [
            *(f"{key}: {type(value).__name__}" if value is not None else key for key, value in summary.items()),
            *summary,
            *(f"{key}.{inner}" for key, value in summary.items() if isinstance(value, dict) for inner in value),
            *(f"events.{inner}" for inner in summary["events"][0]),
            *(f"series {column}{result[column].shape[1:]} {result[column].dtype.kind}" for column in result.columns),
            *(f"file {path.name}" for path in result.folder.iterdir()),
        ]
    sweep = packemu.sweep(FROZEN / "study.toml", out=folder / "sweep", workers=1)
    found["sweep"] = [*sweep[0], *(f"file {path.name}" for path in sweep.folder.iterdir())]
    return {name: sorted(set(keys)) for name, keys in found.items()}


def _write(name, entries):
    lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
    (FROZEN / f"{name}.json").write_text(f"{{\n{lines}\n}}\n")


if __name__ == "__main__":
    register_plugins()
    _write("names", {"all": packemu.__all__, "signatures": signatures()})
    _write("commands", commands())
    _write("scenario_keys", scenario_keys())
    with tempfile.TemporaryDirectory() as scratch:
        _write("result_keys", result_keys(Path(scratch)))
    _write("arrivals", {name: arrivals(network) for name, network in NETWORKS.items()})
    _write("figures", {name: figures(*case) for name, case in cases().items()})
