"""Building the plant, the network and the agents' setup that a scenario describes."""

from packemu.broker.network.graph import neighbors
from packemu.broker.network.links import NetworkEvent
from packemu.broker.network.network import Network, longest_delay
from packemu.broker.protocol import Setup, Wire
from packemu.core.timeline import ROUNDING, first_tick
from packemu.plant.events.base import PlantEvent
from packemu.plant.pack import Pack
from packemu.plant.plant import Plant
from packemu.plant.sensors.voltage import Sensors
from packemu.scenarios.scenario import Scenario

WATCHDOG_TICKS = 5
SPARE_TICKS_BEFORE_STALE = 20


def modules_of(scenario: Scenario) -> list[range]:
    return scenario.circuit.modules(scenario.cells.count)


def neighbors_of(scenario: Scenario) -> list[list[tuple[int, int]]]:
    radius = 0 if scenario.controller_class.sensorless else scenario.controller.radius
    return neighbors(len(modules_of(scenario)), radius, scenario.circuit.is_ring)


def network_events(scenario: Scenario) -> list[NetworkEvent]:
    return [event for event in scenario.events if isinstance(event, NetworkEvent)]


def stale_ticks(scenario: Scenario) -> int:
    """The greatest age, in ticks, at which a reading is still fresh."""
    controller = scenario.controller
    if controller.stale_after is not None:
        return int(controller.stale_after / controller.period + ROUNDING)
    return first_tick(longest_delay(scenario.network), controller.period) + SPARE_TICKS_BEFORE_STALE


def build_sensors(scenario: Scenario) -> Sensors:
    return Sensors(scenario.sensors, modules_of(scenario), scenario.seed, scenario.controller.period)


def build_plant(scenario: Scenario) -> Plant:
    period, watchdog = scenario.controller.period, scenario.controller.watchdog
    return Plant(
        Pack(scenario.cells.build(scenario.seed), scenario.circuit),
        build_sensors(scenario),
        scenario.load,
        [event for event in scenario.events if isinstance(event, PlantEvent)],
        period,
        WATCHDOG_TICKS if watchdog is None else first_tick(watchdog, period),
    )


def build_network(scenario: Scenario) -> Network:
    events, period = network_events(scenario), scenario.controller.period
    return Network(scenario.network, events, neighbors_of(scenario), scenario.seed, period)


def build_setup(
    scenario: Scenario,
    plant: Plant,
    network: Network,
    session: str = "",
    wire: Wire = "frames",
    patience: float = 0.0,
    realtime: bool = False,
) -> Setup:
    return Setup(
        session=session,
        wire=wire,
        realtime=realtime,
        controller=scenario.controller.as_table(),
        circuit=scenario.circuit.as_table(),
        cells=[[cell + 1 for cell in module] for module in plant.modules],
        neighbors=[[list(place) for place in heard] for heard in neighbors_of(scenario)],
        cells_per_sensor=plant.sensors.span,
        cell_resistance=float(plant.pack.resistance.mean()),
        stale_ticks=stale_ticks(scenario),
        history_ticks=network.depth,
        patience=patience,
    )
