"""The same job under mosaik, in one process: our plant, controller and recording, and its scheduler and links."""

import time
from pathlib import Path
from typing import Any

import mosaik
import mosaik_api_v3

from packemu.agents.controllers.view import Module, Neighbor, View
from packemu.results.recording import Recorder
from packemu.running.emulation import Emulation
from packemu.running.transport import Transport
from packemu.scenarios.networking import neighbors_of
from packemu.scenarios.scenario import Scenario


class _Simulator(mosaik_api_v3.Simulator):
    """An entity for each module, named by its number. `outputs` has a value for each."""

    attributes: list[str]

    def __init__(self) -> None:
        model = {"public": True, "params": [], "attrs": self.attributes}
        super().__init__({"type": "time-based", "models": {"Module": model}})
        self.outputs: list[Any] = []

    def create(self, num: int, model: str) -> list[dict[str, str]]:
        self.names = [str(number) for number in range(1, num + 1)]
        return [{"eid": name, "type": model} for name in self.names]

    def get_data(self, outputs: Any) -> dict[str, dict[str, Any]]:
        attribute = self.attributes[0]
        return {name: {attribute: value} for name, value in zip(self.names, self.outputs, strict=True)}


class Plant(_Simulator):
    attributes = ["reading", "command"]  # noqa: RUF012

    def init(self, sid: str, time_resolution: float, run: Emulation, recorder: Recorder, clock: list[float]) -> Any:
        self._run, self._recorder, self._clock = run, recorder, clock
        return self.meta

    def step(self, tick: int, inputs: Any, max_advance: int) -> int:
        run, plant = self._run, self._run.plant
        if tick:
            state = plant.pack.state
            plant.advance([next(iter(inputs[name]["command"].values())) for name in self.names])
            self._recorder.record(tick - 1, state)
            run.readings = plant.sense()
            run.metrics.watch(tick, plant.pack.state)
        self.outputs = run.readings.tolist()
        self._clock.append(time.monotonic())
        return tick + 1


class Agents(_Simulator):
    attributes = ["command", "own", "neighbors"]  # noqa: RUF012

    def init(self, sid: str, time_resolution: float, scenario: Scenario) -> Any:
        self._agents = []
        places = neighbors_of(scenario)
        for number, heard in enumerate(places, 1):
            view, others = View(scenario.controller.period), tuple(other for other, _ in heard)
            view.neighbors = [Neighbor(other, offset, view) for other, offset in heard]
            module = Module(number, (2 * number - 1, 2 * number), others, len(places), 2, 0.0, {})
            self._agents.append((scenario.controller_class(scenario.controller, module), view))
        return self.meta

    def step(self, tick: int, inputs: Any, max_advance: int) -> int:
        self.outputs = []
        for name, (controller, view) in zip(self.names, self._agents, strict=True):
            (view.voltage,), heard = inputs[name]["own"].values(), inputs[name]["neighbors"]
            for neighbor in view.neighbors:
                neighbor.voltage = heard[f"plant.{neighbor.module}"]
            self.outputs.append(controller.step(view))
        return tick + 1


def run(scenario: Scenario, folder: Path) -> dict[str, Any]:
    """For an ideal network. Returns the final voltages, and the rate of ticking as a summary has it."""
    emulation, clock = Emulation(scenario, Transport(broker="memory")), list[float]()
    emulation.plant.warm_up()
    simulators = {name: {"python": f"{__name__}:{name}"} for name in ("Plant", "Agents")}
    with mosaik.World(simulators, skip_greetings=True, configure_logging=False) as world:
        count, recorder = len(emulation.plant.modules), Recorder(emulation, folder)
        modules = world.start("Plant", "plant", run=emulation, recorder=recorder, clock=clock).Module.create(count)
        agents = world.start("Agents", "agents", scenario=scenario).Module.create(count)
        for module, agent, heard in zip(modules, agents, neighbors_of(scenario), strict=True):
            world.connect(module, agent, ("reading", "own"))
            for other, _ in heard:
                world.connect(modules[other - 1], agent, ("reading", "neighbors"))
            world.connect(agent, module, "command", time_shifted=True, initial_data={"command": "off"})
        world.run(until=scenario.ticks + 1, print_progress=False)
    return {
        "final_voltage_V": emulation.plant.pack.state.voltage.tolist(),
        "realtime_factor": emulation.plant.time / (clock[-1] - clock[0]),
    }
