"""Shortening a first run: a child process compiles its stages from the last, while the run does from the first."""

import contextlib
import os
import weakref

from packemu.agents.compiled_crew import compile_crew
from packemu.agents.controllers import BUILT_IN
from packemu.core.processes import Child, attach
from packemu.core.stages import without_compiling
from packemu.scenarios.assembly import build_plant, build_setup
from packemu.scenarios.loading import load
from packemu.scenarios.networking import build_network
from packemu.scenarios.scenario import Scenario


def start_precompiling(scenario: Scenario, with_agents: bool, owner: object) -> None:
    """Start the child if there is a core for it. It ends by itself, or with `owner`."""
    if (os.cpu_count() or 1) > 1:
        table = scenario.model_dump(by_alias=True, exclude_none=True, include={"cells", "circuit", "thermal", "ageing"})
        if with_agents and scenario.controller_class in BUILT_IN:
            table["controller"] = scenario.controller.as_table()
        child = Child("packemu.running.precompiling")
        child.send(table)
        weakref.finalize(owner, child.close)


def _precompile(scenario: Scenario, with_agents: bool) -> None:
    with without_compiling() as stages:
        plant = build_plant(scenario)
        network = build_network(scenario, plant.readings, plant.replies)
        if with_agents:
            compile_crew(build_setup(scenario, plant, network), plant.readings, network.delivery, plant.replies)
    for compile_stage in reversed(stages):
        compile_stage()


if __name__ == "__main__":
    job = attach()[0]()
    with contextlib.suppress(Exception):  # the run meets the same error, and reports it
        _precompile(load(job), "controller" in job)
