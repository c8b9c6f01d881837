"""Building the emulated network that a scenario describes, and checking its settings against the rest."""

from collections.abc import Iterator

import numpy as np

from packemu.broker.network.bus import STATUS_PACKETS, longest_wait, packets_for_reading, packets_in
from packemu.broker.network.graph import Neighbors, named_edges, neighbors_on, neighbors_within, quickest_paths
from packemu.broker.network.link_table import LinkIndex, LinkTable
from packemu.broker.network.links import Link, NetworkSettings
from packemu.broker.network.network import Network, Timing
from packemu.broker.network.senders import new_senders
from packemu.core.arrays import Array
from packemu.core.errors import SettingError, under_key
from packemu.core.modules import ModuleMap
from packemu.core.signals import NOTHING, Readings, Replies, StatusHeard
from packemu.core.timeline import (
    ENDLESS_TICKS,
    ROUNDING,
    Counts,
    Event,
    first_tick,
    rounded_to_ticks,
    ticks_in,
    whole_ticks_in,
)
from packemu.core.units import show
from packemu.scenarios.scenario import Scenario

SPARE_TICKS_BEFORE_STALE = 20
MAX_DELAY_TICKS = 10_000
MAX_LINKS = 2_000_000
MAX_IN_FLIGHT = 20_000_000
"""Links or cells, times the ticks of their longest delay."""
MAX_STATUS_TICKS, MAX_STATUSES = 100_000, 4_000_000
"""For how many ticks protection keeps each module's status, and the same summed over the modules."""


def _graph_name(scenario: Scenario) -> str | None:
    """The named graph that is in use; None for edges, or for a radius."""
    if scenario.network.edges is not None:
        return None
    return scenario.network.graph or scenario.controller_class.default_graph(scenario.controller)


def neighbors_of(scenario: Scenario) -> Neighbors:
    """For each module, the (number, offset) of those that it hears, nearest first."""
    modules, ring, graph = len(scenario.modules), scenario.circuit.is_ring, _graph_name(scenario)
    edges = named_edges(graph, modules) if graph else scenario.network.edges
    if not scenario.has_sensors:
        edges = []
    if edges is None:
        return neighbors_within(modules, scenario.controller.radius, ring)
    return neighbors_on(edges, modules, ring)


def _link_tables(scenario: Scenario) -> dict[str, Link]:
    """Every table that names links, by its key."""
    tables = {f"network.links[{number}]": link for number, link in enumerate(scenario.network.links, 1)}
    return tables | {f"events[{n}]": event for n, event in enumerate(scenario.events, 1) if isinstance(event, Link)}


def _longest_delay(scenario: Scenario, *added: Link) -> float:
    """A bound on the delay of any link at any time, in seconds. One table's delay may meet another's jitter."""
    tables: list[NetworkSettings | Link] = [scenario.network, *_link_tables(scenario).values(), *added]
    stated = max(table.delay or 0.0 for table in tables) + max(table.jitter or 0.0 for table in tables)
    return max(stated, scenario.network.max_delay or 0.0)


def _most_delay_ticks(paths: int) -> int:
    """The longest delay for which there is memory, for this many links or cells."""
    return min(MAX_DELAY_TICKS, MAX_IN_FLIGHT // paths)


def _packets(scenario: Scenario) -> list[int]:
    """Of a module's reading, of its message and of its status."""
    cells = len(scenario.modules[0])
    message_bytes = scenario.controller_class.message_bytes(scenario.controller, scenario.circuit.type, cells)
    return [packets_for_reading(cells), packets_in(message_bytes), STATUS_PACKETS if scenario.protection else 0]


def _timing(scenario: Scenario) -> Timing:
    controller, period = scenario.controller, scenario.controller.period
    delay, wait, heartbeat = ticks_in(_longest_delay(scenario), period), 0, 0
    if scenario.network.bitrate:
        seconds = longest_wait(len(scenario.modules), _packets(scenario), scenario.network.packet_time)
        wait = max(ticks_in(seconds, period), 1)
    if controller.send_on_change is not None:
        heartbeat = controller.heartbeat_ticks
    # The age that what an agent holds can reach although no packet is lost.
    oldest = delay + wait + max(heartbeat - 1, 0)
    stale = oldest + SPARE_TICKS_BEFORE_STALE
    if controller.stale_after is not None:
        stale = max(whole_ticks_in(controller.stale_after, period), oldest if heartbeat else 0)
    wait = min(wait, scenario.ticks, _most_delay_ticks(scenario.cells.count))
    first_reading = scenario.sensors.delay_ticks(period)
    return Timing(period, delay, wait, min(stale, ENDLESS_TICKS), heartbeat, first_reading)


def stale_ticks(scenario: Scenario) -> int:
    """The greatest age, in ticks, at which a reading is still fresh."""
    return _timing(scenario).stale


def status_ages(scenario: Scenario) -> Array:
    """By module: the oldest that its status gets at the contactor, in ticks, with no event and no packet lost."""
    assert scenario.protection is not None
    period, neighbors = scenario.controller.period, neighbors_of(scenario)
    links = LinkTable(LinkIndex(neighbors), scenario.network, period).conditions
    packets, packet_time = _packets(scenario), scenario.network.packet_time
    on_bus = len(neighbors) * sum(packets) * packet_time
    if on_bus > period:  # a status then waits for its turn, and can be a tick old when that comes
        on_bus = longest_wait(len(neighbors), packets, packet_time) + period
    ticks = np.maximum(np.ceil((links["delay"] + links["jitter"] + on_bus) / period - ROUNDING), on_bus > 0)
    ticks[(links["loss"] == 1) | (links["burst_loss"] == 1)] = np.inf
    return np.array(quickest_paths(neighbors, ticks.tolist(), scenario.protection.module))


def hops_to_contactor(scenario: Scenario) -> list[float]:
    """By module. It is infinite for one that has no path."""
    assert scenario.protection is not None
    neighbors = neighbors_of(scenario)
    return quickest_paths(neighbors, [1.0] * sum(map(len, neighbors)), scenario.protection.module)


def most_hops(scenario: Scenario) -> float:
    """From any module that has a path to the contactor, and at least 1."""
    return max([1.0, *(hops for hops in hops_to_contactor(scenario) if np.isfinite(hops))])


def status_history_ticks(scenario: Scenario) -> int:
    """For how long a status is kept. It does not depend on the delay, which a live run may change."""
    links = max(sum(map(len, neighbors_of(scenario))), 1)
    return min(scenario.ticks + 1, MAX_STATUS_TICKS, MAX_STATUSES // len(scenario.modules), MAX_IN_FLIGHT // links)


def no_status_heard(scenario: Scenario) -> StatusHeard:
    """What protection has heard before the first tick."""
    assert scenario.protection is not None
    sent_at = np.full(len(scenario.modules), NOTHING)
    return StatusHeard(sent_at, scenario.protection.module - 1, status_history_ticks(scenario))


def build_network(
    scenario: Scenario, readings: Readings, replies: Replies, status_heard: StatusHeard | None = None
) -> Network:
    """The network of a run, which sends what it finds in `readings` and `replies` at each tick."""
    timing, change = _timing(scenario), scenario.controller.send_on_change or 0.0
    modules, by_cell = ModuleMap.of(scenario.modules), scenario.circuit.acts_by_cell
    senders = new_senders(modules, readings, replies, timing.heartbeat, change, partial=by_cell)
    return Network(scenario.network, neighbors_of(scenario), timing, senders, scenario.seed, status_heard)


def check_network(scenario: Scenario, counts: Counts) -> list[str]:
    """Raise a SettingError if the network or the delays cannot be emulated. Otherwise return the warnings."""
    for number, edge in enumerate(scenario.network.edges or [], 1):
        for module in edge:
            counts.check("module", module, f"network.edges[{number}]")
    _check_size(scenario)
    index = LinkIndex(neighbors_of(scenario))
    for name, link in _link_tables(scenario).items():
        with under_key(name):
            _check_link(scenario, link, index)
    return [*_check_graph(scenario, index), *_doubts_on_ticks(scenario), *_doubts_on_staleness(scenario)]


def check_added_event(scenario: Scenario, event: Event) -> None:
    """Raise a SettingError if the network of a run that has started cannot take this event.

    Agents learn at the start how long a delay can be, so a longer one would not replay to the same numbers.
    `scenario` should hold the events that were added before this one.
    """
    if not isinstance(event, Link):
        return
    _check_link(scenario, event, LinkIndex(neighbors_of(scenario)))
    period, room, needed = scenario.controller.period, _longest_delay(scenario), _longest_delay(scenario, event)
    if needed / period - ROUNDING > first_tick(room, period):
        raise SettingError(
            "delay" if event.delay else "jitter",
            f"takes the delay plus jitter to {show(needed, 's')}, but this run has room for only {show(room, 's')}. "
            f'Use less, or start the run with network.max_delay = "{show(needed, "s")}".',
        )


def _check_size(scenario: Scenario) -> None:
    network, modules, cells = scenario.network, len(scenario.modules), scenario.cells.count
    if network.edges is not None:
        name, links, advice = "network.edges", 2 * len(network.edges), "List fewer."
    elif graph := _graph_name(scenario):
        name, links, advice = "network.graph", modules * (modules - 1 if graph == "full" else 2), "Choose another."
    else:
        name, links, advice = "controller.radius", 2 * scenario.controller.radius * modules, "Lower it."
    if links > MAX_LINKS:
        raise SettingError(name, f"makes {links:,} links, over the limit of {MAX_LINKS:,}. {advice}")
    longest = _longest_delay(scenario)
    for name, delay, paths in (
        ("network.max_delay" if longest == network.max_delay else "network.delay", longest, max(links, cells)),
        ("sensors.delay", scenario.sensors.delay, cells),
    ):
        if delay / scenario.controller.period - ROUNDING > (most := _most_delay_ticks(paths)):
            raise SettingError(
                name,
                f"reaches {delay:g} s, over the limit of {most:,} ticks for this pack. "
                "Check its unit, or lengthen controller.period.",
            )


def _check_link(scenario: Scenario, link: Link, index: LinkIndex) -> None:
    counts = Counts(cell=0, module=index.first_incoming.size - 1, sensor=0)
    for name, number in (("from", link.sender), ("to", link.receiver)):
        if number is not None:
            counts.check("module", number, name)
    if not index.sender.size or link.sender is link.receiver is None or index.between(*link.ends[0]).size:
        return
    by_radius = scenario.network.edges is None and not _graph_name(scenario)
    advice = "raise controller.radius" if by_radius else "change network.graph or network.edges"
    if link.sender and link.receiver:
        problem = f"module {link.receiver} does not hear module {link.sender}. Name two neighbours"
    else:
        problem = f"module {link.sender or link.receiver} has no neighbours. Name another module"
    raise SettingError("to" if link.receiver else "from", f"{problem}, or {advice}.")


def _check_graph(scenario: Scenario, index: LinkIndex) -> Iterator[str]:
    """Refuse a graph that the controller cannot work on, and warn of one that is probably not meant."""
    controller, modules = scenario.controller, len(scenario.modules)
    name = "network.edges" if scenario.network.edges is not None else _graph_name(scenario) and "network.graph"
    if name and controller.radius != type(controller).model_fields["radius"].default:
        yield f"controller.radius has no effect, because {name} says who hears whom."
    if not scenario.controller_class.needs_string_neighbors(controller):
        return
    need = f"'{controller.type}' needs each module to hear the modules next to it in the string"
    joined = set(index.sender[index.receiver == index.sender + 1].tolist())
    if gaps := [number for number in range(1, modules) if number not in joined]:
        if not name:
            yield f"The controller {need}, but controller.radius is 0, so each module acts alone."
            return
        raise SettingError(
            name,
            f"does not join modules {gaps[0]} and {gaps[0] + 1}, but the controller {need}. "
            'Join all such pairs, as "ring", "chain" and "full" do, or choose another controller.',
        )
    if scenario.circuit.is_ring and modules > 2 and not index.between(modules, 1).size:
        yield (
            f"The controller {need}. The circuit is a ring, but {name} does not join modules {modules} and 1, "
            "so the agents act as if that link were down."
        )


def _doubts_on_ticks(scenario: Scenario) -> Iterator[str]:
    period, tick = scenario.controller.period, show(scenario.controller.period, "s")
    tables: dict[str, NetworkSettings | Link] = {"network": scenario.network, **_link_tables(scenario)}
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
        if heard := rounded_to_ticks(delay, period):
            yield (
                f"{name}.delay of {show(delay, 's')} acts as {show(heard, 's')}, because the tick of {tick} is "
                "too coarse for it. Shorten controller.period to resolve it."
            )


def _doubts_on_staleness(scenario: Scenario) -> Iterator[str]:
    controller, period, stale = scenario.controller, scenario.controller.period, stale_ticks(scenario)
    if controller.heartbeat is not None and controller.send_on_change is None:
        yield "controller.heartbeat has no effect without controller.send_on_change: everything is sent at every tick."
    if controller.stale_after is None or controller.when_stale == "hold":
        return
    if stale > controller.stale_after / period + ROUNDING:
        yield (
            f"controller.stale_after acts as {show(stale * period, 's')}, because with send_on_change a reading is "
            "fresh until the next heartbeat can have arrived. Shorten controller.heartbeat to notice silence sooner."
        )
    tables: dict[str, NetworkSettings | Link] = {"network": scenario.network, **_link_tables(scenario)}
    if late := [name for name, table in tables.items() if first_tick(table.delay or 0.0, period) > stale]:
        yield f"controller.stale_after is shorter than {late[0]}.delay, so readings are stale when they arrive."
