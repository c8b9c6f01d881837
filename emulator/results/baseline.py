"""A run's baseline: the same scenario and seed with no balancer."""

from typing import Any

from packemu.agents.controllers.base import ControllerSettings
from packemu.agents.controllers.fixed import Idle
from packemu.results.summary import summarize
from packemu.running.emulation import Emulation
from packemu.running.transport import Transport
from packemu.scenarios.scenario import Scenario

BASELINE_KEYS = ("gain_over_no_balancer", "energy_gain_over_no_balancer", "no_balancer_spread_V", "no_balancer_outcome")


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


async def compare_with_no_balancer(run: Emulation, has_idle_draw: bool = True) -> dict[str, Any]:
    """Run the baseline of a finished run, for as long as that ran. Returns the keys to add to its summary."""
    scenario = _without_balancer(run.scenario, run.plant.time)
    if not has_idle_draw:
        scenario = scenario.model_copy(update={"circuit": scenario.circuit.model_copy(update={"idle_current": 0.0})})
    baseline = Emulation(scenario, Transport(broker="memory"))
    await baseline.run()
    ours, theirs = summarize(run), summarize(baseline)
    share, delivered = theirs["final_usable_share"], theirs["discharged_Wh"]
    return {
        "gain_over_no_balancer": None if share is None else ours["final_usable_share"] - share,
        "energy_gain_over_no_balancer": ours["discharged_Wh"] / delivered - 1 if delivered > 0 else None,
        "no_balancer_spread_V": theirs["final_spread_V"],
        "no_balancer_outcome": theirs["outcome"],
    }
