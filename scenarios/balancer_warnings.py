"""Warnings of a circuit, a controller and sensors that will not work together as the user expects."""

from collections.abc import Iterator

import numpy as np

from packemu.agents.controllers.threshold.conditions import WINDOW_MARGIN
from packemu.agents.controllers.threshold.settings import ThresholdSettings
from packemu.core.numbering import name_modules
from packemu.core.units import show
from packemu.plant.cells.string import CellString
from packemu.plant.circuits.cell_to_stack import CellToStack
from packemu.plant.circuits.passive import Passive
from packemu.plant.circuits.regulated import RegulatedCircuit
from packemu.plant.sensors.sampling import Sensors
from packemu.scenarios.scenario import Scenario


def warnings_on_balancer(scenario: Scenario, string: CellString, sensors: Sensors) -> Iterator[str]:
    """Each says what will happen, and what to change."""
    yield from _on_sensing(scenario, sensors)
    yield from _on_narrow_modules(scenario)
    if isinstance(controller := scenario.controller, ThresholdSettings):
        yield from _on_waiting(scenario, controller)
        yield from _on_overshoot(scenario, controller, string)
        yield from _on_stop_below(scenario, controller, string)


def _on_sensing(scenario: Scenario, sensors: Sensors) -> Iterator[str]:
    kind, settings = scenario.controller_class, scenario.sensors
    unread = set(np.flatnonzero(sensors.sensor_of_cell < 0).tolist())
    blind = [number for number, cells in enumerate(scenario.modules, 1) if not unread.isdisjoint(cells)]
    if blind and not (kind.sensorless or kind.steps_without_reading or kind.name == "none"):
        yield (
            f"sensors.spans leaves cells of {name_modules(blind)[:80]} without a sensor. "
            f"The controller '{kind.name}' keeps such a module off."
        )
    has_converters = not isinstance(scenario.circuit, Passive)
    if not (kind.name == "charge" or (kind.name == "threshold" and has_converters)):
        return
    if has_converters and any(last > first for first, last in sensors.spans):
        yield (
            f"Some cells share a sensor, so the {kind.name} controller cannot see its converters move them apart. "
            'The pack can end worse than with no balancer. Compare it with controller.type = "none".'
        )
    if settings.lead_resistance and not settings.pause_balancing:
        yield (
            f"sensors.lead_resistance shifts the readings whenever a module balances, and the {kind.name} controller "
            "takes that for a difference in charge. Set sensors.pause_balancing = true, as monitor chips do."
        )


def _on_narrow_modules(scenario: Scenario) -> Iterator[str]:
    circuit = scenario.circuit
    if isinstance(circuit, Passive) and circuit.cells_per_module == 1:
        if circuit.max_bleeding is not None or not circuit.adjacent_bleeding:
            yield (
                "circuit.max_bleeding and circuit.adjacent_bleeding limit the cells within one module, and each module "
                "has one cell here. So they have no effect. Set circuit.cells_per_module."
            )
    elif isinstance(circuit, CellToStack) and circuit.cells_per_module == 1 and circuit.stack == "module":
        yield (
            "circuit.cells_per_module is 1, so each converter can only give a cell its own charge back. "
            'Raise it, or set circuit.stack = "pack".'
        )


def _on_waiting(scenario: Scenario, controller: ThresholdSettings) -> Iterator[str]:
    if controller.longest_wait >= scenario.duration:
        yield (
            f"controller.rest_time is {show(controller.longest_wait, 's')}, and the run ends after "
            f"{show(scenario.duration, 's')}. So nothing will be balanced."
        )
    if controller.when == "always" and controller.rest_current is not None:
        yield 'controller.rest_current has no effect unless you set controller.when to "resting" or "charging".'
    if controller.when != "resting" and controller.rest_time != ThresholdSettings.model_fields["rest_time"].default:
        yield 'controller.rest_time has no effect unless you set controller.when = "resting".'


def _on_overshoot(scenario: Scenario, controller: ThresholdSettings, string: CellString) -> Iterator[str]:
    if not isinstance(scenario.circuit, RegulatedCircuit):
        return
    late_ticks = scenario.sensors.delay_ticks(controller.period)
    moved = scenario.circuit.mean_current * controller.period * (1 + late_ticks) / string.capacity
    steps = string.voltage_at(string.charge_state + moved / 2) - string.voltage_at(string.charge_state - moved / 2)
    step = float(np.median(steps))
    if step > controller.stopping_gap:
        span = "One tick with sensors.delay" if late_ticks else "One tick"
        yield (
            f"{span} moves a cell by about {show(step, 'V', digits=2)}, but balancing stops only within "
            f"{show(controller.stopping_gap, 'V')}. So charge may go to and fro without end. "
            "Shorten controller.period, or lower circuit.rated_current."
        )


def _on_stop_below(scenario: Scenario, controller: ThresholdSettings, string: CellString) -> Iterator[str]:
    """From the open-circuit voltages at the start."""
    if controller.stop_below is None:
        return
    voltages = string.voltage_at(string.charge_state)
    lowest, gap = float(voltages.min()), float(np.ptp(voltages))
    if lowest < controller.stop_below:
        yield (
            f"Cell {voltages.argmin() + 1} starts at {show(lowest, 'V')}, under controller.stop_below. "
            f"Nothing is balanced until every cell reads {show(controller.stop_below, 'V')} or more."
        )
    elif believed := scenario.believed_cells:
        floor = believed.data_sheet()["min_voltage"] + WINDOW_MARGIN
        if gap > controller.threshold and lowest - gap < floor:
            yield (
                f"Cell {voltages.argmax() + 1} starts {show(gap, 'V')} above the lowest cell. With "
                "controller.stop_below, the agents allow for a bad tap of that size, so they take no charge from it "
                f"under {show(floor + gap, 'V')}. If the gap must close at rest, remove controller.stop_below."
            )
