"""Building the plant and the agents' setup that a scenario describes."""

from packemu.broker.network.network import Network
from packemu.broker.protocol import Setup
from packemu.core.timeline import ticks_in
from packemu.plant.cells.base import Cells
from packemu.plant.cells.thermal import ThermalSettings
from packemu.plant.pack import Pack
from packemu.plant.plant import Plant
from packemu.plant.protection.protection import Protection
from packemu.plant.sensors.sampling import Sensors
from packemu.scenarios.networking import neighbors_of, no_status_heard, stale_ticks
from packemu.scenarios.scenario import Scenario

WATCHDOG_TICKS = 5


def build_sensors(scenario: Scenario) -> Sensors:
    """The sensors, with their errors drawn."""
    return Sensors(scenario.sensors, scenario.modules, scenario.seed, scenario.controller.period)


def build_plant(scenario: Scenario) -> Plant:
    """The plant at time 0. Its code is compiled or loaded on the way."""
    period, watchdog = scenario.controller.period, scenario.controller.watchdog
    string, thermal = scenario.cells.build(scenario.seed), scenario.thermal or ThermalSettings()
    pack = Pack(string, scenario.circuit, thermal, scenario.ageing, scenario.seed, period)
    sensors, protection = build_sensors(scenario), None
    if scenario.protection is not None:
        protection = Protection(scenario.protection, thermal, pack, sensors, no_status_heard(scenario))
    watchdog_ticks = WATCHDOG_TICKS if watchdog is None else ticks_in(watchdog, period)
    return Plant(pack, sensors, protection, scenario.load, watchdog_ticks)


def build_setup(scenario: Scenario, plant: Plant, network: Network) -> Setup:
    """All that the agents may know of the pack."""
    resistance = float(plant.pack.present.observed["resistance"].mean())
    return _setup(scenario, resistance, network.depth)


def setup_without_plant(scenario: Scenario) -> Setup:
    """The same, for trying a controller while no code is compiled. The cells' resistance is that at 25 °C."""
    resistance = float(scenario.cells.build(scenario.seed).starting_resistance.mean())
    return _setup(scenario, resistance, history_ticks=1)


def _differ_in_resistance(believed: Cells, real: Cells) -> bool:
    return believed.resistance != real.resistance or believed.resistance_factor != real.resistance_factor


def _setup(scenario: Scenario, cell_resistance: float, history_ticks: int) -> Setup:
    modules = scenario.modules
    spans = scenario.sensors.place(modules)
    believed = scenario.believed_cells
    data_sheet = believed.data_sheet() if believed else None
    if believed and data_sheet and _differ_in_resistance(believed, scenario.cells):
        cell_resistance = data_sheet["resistance"]
    return Setup(
        session="",
        wire="frames",
        realtime=False,
        controller={name: value for name, value in scenario.controller.as_table().items() if name != "data_sheet"},
        circuit=scenario.circuit.as_table(),
        cells=[[cell + 1 for cell in module] for module in modules],
        neighbors=[[list(place) for place in heard] for heard in neighbors_of(scenario)],
        cells_per_sensor=scenario.sensors.cells_per_sensor or max(last - first + 1 for first, last in spans),
        cell_resistance=cell_resistance,
        cell=data_sheet,
        spans=[list(span) for span in spans],
        pause_balancing=scenario.sensors.pause_balancing,
        sensor_delay_ticks=scenario.sensors.delay_ticks(scenario.controller.period),
        stale_ticks=stale_ticks(scenario),
        history_ticks=history_ticks,
        patience=0.0,
    )
