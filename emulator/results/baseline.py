"""A run's baseline: the same scenario and seed with no balancer."""

from typing import Any

from packemu.agents.controllers.base import ControllerSettings
from packemu.agents.controllers.fixed import Idle
from packemu.results.summary import summarize
from packemu.running.emulation import Emulation
from packemu.running.transport import Transport
from packemu.scenarios.scenario import Scenario

BASELINE_KEYS = (
    *("gain_over_no_balancer", "energy_gain_over_no_balancer", "cycle_energy_gain_over_no_balancer"),
    *("no_balancer_spread_V", "no_balancer_outcome"),
)


def _without_balancer(scenario: Scenario, duration: float) -> Scenario:
    """The tick, the circuit, the sensors, the links and the events stay, whatever the controller had made of them."""
    common = {name: getattr(scenario.controller, name) for name in ControllerSettings.model_fields}
    network, controller = scenario.network, scenario.controller_class
    if not scenario.has_sensors:
        network = network.model_copy(update={"graph": None, "edges": []})
    elif network.graph is None and network.edges is None:
        network = network.model_copy(update={"graph": controller.default_graph(scenario.controller)})
    idle = ControllerSettings.model_validate(common | {"type": Idle.name})
    return scenario.model_copy(
        update={"controller": idle, "network": network, "duration": duration, "stop": "duration"}
    )


def _energy_gain(ours: float, theirs: float) -> float | None:
    return ours / theirs - 1 if theirs > 0 else None


def _gain_in_whole_cycles(ours: dict[str, Any], theirs: dict[str, Any]) -> float | None:
    """A pack that holds more takes longer for each cycle, so two runs of one duration end at different steps."""
    if count := min(len(ours["cycles"]), len(theirs["cycles"])):
        delivered = (sum(cycle["discharged_Wh"] for cycle in run["cycles"][:count]) for run in (ours, theirs))
        return _energy_gain(*delivered)
    was_charged = ours["charged_Wh"] > 0 or theirs["charged_Wh"] > 0
    return None if was_charged else _energy_gain(ours["discharged_Wh"], theirs["discharged_Wh"])


async def compare_with_no_balancer(run: Emulation, has_idle_draw: bool = True) -> dict[str, Any]:
    """Run the baseline of a finished run, for as long as that ran. Returns the keys to add to its summary."""
    scenario = _without_balancer(run.scenario, run.plant.time)
    if not has_idle_draw:
        scenario = scenario.model_copy(update={"circuit": scenario.circuit.model_copy(update={"idle_current": 0.0})})
    baseline = Emulation(scenario, Transport(broker="memory"))
    await baseline.run()
    ours, theirs = summarize(run), summarize(baseline)
    share = theirs["final_usable_share"]
    return {
        "gain_over_no_balancer": None if share is None else ours["final_usable_share"] - share,
        "energy_gain_over_no_balancer": _energy_gain(ours["discharged_Wh"], theirs["discharged_Wh"]),
        "cycle_energy_gain_over_no_balancer": _gain_in_whole_cycles(ours, theirs),
        "no_balancer_spread_V": theirs["final_spread_V"],
        "no_balancer_outcome": theirs["outcome"],
    }
