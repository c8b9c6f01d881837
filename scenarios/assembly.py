"""Building the plant, the network and the agents' setup that a scenario describes."""

from packemu.broker.network.network import Network
from packemu.broker.protocol import Setup, Wire
from packemu.core.timeline import first_tick
from packemu.plant.pack import Pack
from packemu.plant.plant import Plant
from packemu.plant.sensors.voltage import Sensors
from packemu.scenarios.networking import neighbors_of, stale_ticks
from packemu.scenarios.scenario import Scenario

WATCHDOG_TICKS = 5


def build_sensors(scenario: Scenario) -> Sensors:
    return Sensors(scenario.sensors, scenario.modules, scenario.seed, scenario.controller.period)


def build_plant(scenario: Scenario) -> Plant:
    period, watchdog = scenario.controller.period, scenario.controller.watchdog
    return Plant(
        Pack(scenario.cells.build(scenario.seed), scenario.circuit),
        build_sensors(scenario),
        scenario.load,
        period,
        WATCHDOG_TICKS if watchdog is None else first_tick(watchdog, period),
    )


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
