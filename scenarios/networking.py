"""Building the emulated network that a scenario describes, and checking its settings against the rest."""

from collections.abc import Iterator

from packemu.broker.network.graph import neighbors
from packemu.broker.network.links import Link, Links, NetworkEvent, NetworkSettings
from packemu.broker.network.network import Network, longest_delay
from packemu.core.errors import SettingError, under_key
from packemu.core.signals import Readings, Replies
from packemu.core.timeline import ROUNDING, Counts, first_tick
from packemu.core.units import show
from packemu.scenarios.scenario import Scenario

SPARE_TICKS_BEFORE_STALE = 20
MAX_DELAY_TICKS = 10_000
MAX_LINKS = 2_000_000
MAX_IN_FLIGHT = 20_000_000
"""Links or cells, times the ticks of their longest delay."""


def neighbors_of(scenario: Scenario) -> list[list[tuple[int, int]]]:
    radius = 0 if scenario.controller_class.sensorless else scenario.controller.radius
    return neighbors(len(scenario.modules), radius, scenario.circuit.is_ring)


def network_events(scenario: Scenario) -> list[NetworkEvent]:
    return [event for event in scenario.events if isinstance(event, NetworkEvent)]


def stale_ticks(scenario: Scenario) -> int:
    """The greatest age, in ticks, at which a reading is still fresh."""
    controller = scenario.controller
    if controller.stale_after is not None:
        return int(controller.stale_after / controller.period + ROUNDING)
    return first_tick(longest_delay(scenario.network), controller.period) + SPARE_TICKS_BEFORE_STALE


def build_network(scenario: Scenario, readings: Readings, replies: Replies) -> Network:
    events, period = network_events(scenario), scenario.controller.period
    return Network(scenario.network, events, neighbors_of(scenario), scenario.seed, period, readings, replies)


def check_network(scenario: Scenario, counts: Counts) -> list[str]:
    """Raise a SettingError if the network or the delays cannot be emulated. Otherwise return the warnings."""
    period, cells = scenario.controller.period, scenario.cells.count
    links = 2 * scenario.controller.radius * len(scenario.modules)
    if links > MAX_LINKS:
        raise SettingError("controller.radius", f"makes {links:,} links, over the limit of {MAX_LINKS:,}. Lower it.")
    network = longest_delay(scenario.network, network_events(scenario))
    for name, delay, paths in (("network", network, max(links, cells)), ("sensors", scenario.sensors.delay, cells)):
        most = min(MAX_DELAY_TICKS, MAX_IN_FLIGHT // paths)
        if first_tick(delay, period) > most:
            raise SettingError(
                f"{name}.delay",
                f"reaches {delay:g} s, over the limit of {most:,} ticks for this pack. "
                "Check its unit, or lengthen controller.period.",
            )
    all_links = Links(neighbors_of(scenario), scenario.network)
    for number, link in enumerate(scenario.network.links, 1):
        with under_key(f"network.links[{number}]"):
            link.check_link(all_links, counts)
    for number, event in enumerate(scenario.events, 1):
        if isinstance(event, Link):
            with under_key(f"events[{number}]"):
                event.check_link(all_links, counts)
    return list(_doubts_on_timing(scenario))


def _doubts_on_timing(scenario: Scenario) -> Iterator[str]:
    period, tick = scenario.controller.period, show(scenario.controller.period, "s")
    tables: dict[str, NetworkSettings | Link] = {"network": scenario.network}
    tables |= {f"network.links[{n}]": link for n, link in enumerate(scenario.network.links, 1)}
    tables |= {f"events[{n}]": event for n, event in enumerate(scenario.events, 1) if isinstance(event, Link)}
    delays = {"sensors": scenario.sensors.delay}
    for name, table in tables.items():
        if (table.jitter or 0.0) < period / 2:
            delays[name] = table.delay or 0.0
        if table.jitter and table.jitter < period / 2:
            yield (
                f"{name}.jitter of {show(table.jitter, 's')} is finer than the tick of {tick}: packets are "
                "heard on whole ticks. Shorten controller.period to resolve it."
            )
    for name, delay in delays.items():
        if (heard := first_tick(delay, period) * period) > 1.01 * delay:
            yield (
                f"{name}.delay of {show(delay, 's')} acts as {show(heard, 's')}, because the tick of {tick} is "
                "too coarse for it. Shorten controller.period to resolve it."
            )
    late = first_tick(scenario.network.delay, period) > stale_ticks(scenario)
    if late and scenario.controller.when_stale != "hold":
        yield "controller.stale_after is shorter than network.delay, so readings are stale when they arrive."
