"""Which modules hear each other."""

import heapq
import math
from collections.abc import Iterable, Sequence

Neighbors = list[list[tuple[int, int]]]
"""For each module, the (number, offset) of those that it hears, nearest first. Modules count from 1."""


def neighbors_within(modules: int, radius: int, ring: bool) -> Neighbors:
    """Each module hears `radius` modules on each side, round the ends if the circuit is a ring."""
    offsets = [side * distance for distance in range(1, min(radius, modules) + 1) for side in (-1, 1)]
    heard = []
    for module in range(modules):
        found: dict[int, int] = {}
        for offset in offsets:
            other = (module + offset) % modules if ring else module + offset
            if 0 <= other < modules and other != module:
                found.setdefault(other + 1, offset)
        heard.append(list(found.items()))
    return heard


def named_edges(graph: str, modules: int) -> list[tuple[int, int]]:
    """The pairs of modules that hear each other in a "ring", "chain", "star" or "full" graph."""
    if graph == "star":
        return [(1, other) for other in range(2, modules + 1)]
    if graph == "full":
        return [(one, other) for one in range(1, modules) for other in range(one + 1, modules + 1)]
    chain = [(number, number + 1) for number in range(1, modules)]
    return [*chain, (modules, 1)] if graph == "ring" and modules > 2 else chain


def neighbors_on(edges: Iterable[Sequence[int]], modules: int, ring: bool) -> Neighbors:
    """Both ends of each edge hear each other. An offset is the distance along the string, the short way on a ring."""
    heard: list[dict[int, int]] = [{} for _ in range(modules)]
    half = modules // 2
    for one, other in edges:
        for receiver, sender in ((one, other), (other, one)):
            heard[receiver - 1][sender] = (sender - receiver + half) % modules - half if ring else sender - receiver
    return [sorted(found.items(), key=lambda place: (abs(place[1]), place[1])) for found in heard]


def quickest_paths(neighbors: Neighbors, link_times: Iterable[float], target: int) -> list[float]:
    """The least time from each module to `target`, by Dijkstra's method. Links are in the order of `neighbors`."""
    times = iter(link_times)
    incoming = [[(sender, next(times)) for sender, _ in heard] for heard in neighbors]
    least, frontier = [math.inf] * len(neighbors), [(0.0, target)]
    while frontier:
        time, module = heapq.heappop(frontier)
        if time < least[module - 1]:
            least[module - 1] = time
            for sender, link_time in incoming[module - 1]:
                heapq.heappush(frontier, (time + link_time, sender))
    return least
