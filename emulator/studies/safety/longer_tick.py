"""Running a pack at a longer tick than its own, with readings that are as old as they would be at its own.

With the same keys, each hop would be rounded up to a whole long tick, and one lost packet could trip a timeout.
"""

import numpy as np

from packemu.core.timeline import time_of, whole_ticks_in
from packemu.scenarios.networking import most_hops, neighbors_of, status_ages
from packemu.scenarios.protection_checks import least_timeout
from packemu.scenarios.scenario import Scenario
from packemu.studies.fault_search import Keys


def _links(scenario: Scenario, ages: list[int], tick: float) -> list[Keys]:
    """Their delays add up to each module's age in ticks. Links that the scenario names keep their losses."""
    own = [link.model_copy(update={"delay": None, "jitter": None}).as_table() for link in scenario.network.links]
    delayed = [
        {"from": sender, "to": receiver, "delay": time_of(ages[sender - 1] - ages[receiver - 1], tick)}
        for receiver, heard in enumerate(neighbors_of(scenario), 1)
        for sender, _ in heard
        if ages[sender - 1] > ages[receiver - 1]
    ]
    return own + delayed


def _loss(scenario: Scenario, spare_time: float | None, tick: float) -> float:
    """With `spare_time` before a timeout, the farthest module times out as often. Otherwise it is as old on average.

    Lost packets on h hops add more than n ticks to an age with the chance I_p(n + 1, h) of a negative binomial.
    """
    from scipy.special import betainc, betaincinv  # slow to import

    loss, own_tick = scenario.network.loss, scenario.controller.period
    if spare_time is None or loss in (0, 1):
        return loss / (loss + tick / own_tick * (1 - loss))
    hops = most_hops(scenario)
    chance = betainc(whole_ticks_in(spare_time, own_tick) + 1, hops, loss)
    return min(float(betaincinv(whole_ticks_in(spare_time, tick) + 1, hops, chance)), loss)  # a chance may round to 1


def at_longer_tick(scenario: Scenario, tick: float) -> Keys:
    """The keys to change. Each module's whole delay, with its jitter and its wait for the bus, is rounded just once."""
    assert scenario.protection is not None
    timeout, own_tick = scenario.protection.timeout, scenario.controller.period
    seconds = np.nan_to_num(status_ages(scenario), posinf=0.0) * own_tick
    ages: list[int] = np.rint(seconds / tick).astype(int).tolist()
    sensor_ticks = round(scenario.sensors.delay / tick)
    spare_time = None if timeout is None else max(timeout - least_timeout(scenario), 0.0)
    keys = {
        "controller.period": tick,
        "sensors.delay": time_of(sensor_ticks, tick),
        "protection.debounce": time_of(round(scenario.protection.debounce / tick), tick),
        "network.delay": None,
        "network.jitter": None,
        "network.bitrate": None,
        "network.links": _links(scenario, ages, tick),
        "network.loss": float(f"{_loss(scenario, spare_time, tick):.6g}"),
    }
    if spare_time is not None:  # half a tick more changes nothing, but keeps it above 0
        keys["protection.timeout"] = (max(ages) + sensor_ticks + whole_ticks_in(spare_time, tick) + 0.5) * tick
    return keys
