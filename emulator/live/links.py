"""The links as the page draws them: one for each pair of modules, with a value for each direction."""

from typing import Any

import numpy as np

from packemu.broker.network.link_table import LinkIndex
from packemu.core.arrays import Indices
from packemu.core.signals import MESSAGES, NOTHING, READINGS
from packemu.running.emulation import Emulation
from packemu.scenarios.networking import neighbors_of

MOST_PAIRS_A_MODULE = 4
"""Of a denser graph, only the shortest links are drawn."""
_SHOWN = ("delay", "jitter", "loss", "burst_loss", "cuts")


class DrawnLinks:
    """Reads the run's network, and changes nothing in it."""

    def __init__(self, run: Emulation) -> None:
        self._run = run
        self.index = index = LinkIndex(neighbors_of(run.scenario))
        modules = len(run.plant.modules)
        low, high = np.minimum(index.sender, index.receiver), np.maximum(index.sender, index.receiver)
        keys, pair_of_link = np.unique(low * (modules + 1) + high, return_inverse=True)
        pairs, links = np.column_stack(np.divmod(keys, modules + 1)), np.full((keys.size, 2), -1)
        links[pair_of_link, (index.sender > index.receiver).astype(int)] = np.arange(low.size)
        length = pairs[:, 1] - pairs[:, 0]
        shortest_first = np.argsort(np.minimum(length, modules - length), kind="stable")
        drawn = np.sort(shortest_first[: MOST_PAIRS_A_MODULE * modules])
        self.pairs: list[list[int]] = pairs[drawn].tolist()
        """The two modules of each link that is drawn."""
        self.all_pairs = int(keys.size)
        self._directed = links[drawn]
        """For each of `pairs`: the network's links in both directions, or −1 for none."""

    def numbers_of(self, directed: Indices) -> list[int]:
        """The numbers, from 1, of the drawn links that have one of these directed links."""
        numbers: list[int] = (np.flatnonzero(np.isin(self._directed, directed).any(axis=1)) + 1).tolist()
        return numbers

    def ages(self) -> list[list[int]]:
        """For each pair and direction: the age in ticks of the newest packet when the agents last acted, or −1."""
        if not self.pairs:
            return []
        heard = self._run.network.delivery.heard
        newest = np.maximum(heard[READINGS], heard[MESSAGES] - 1)  # a message has the next tick's number
        newest = newest[self._directed]
        ages = np.maximum(self._run.ticks_done - 1 - newest, 0)
        listed: list[list[int]] = np.where((newest == NOTHING) | (self._directed < 0), -1, ages).tolist()
        return listed

    def conditions(self) -> dict[str, Any]:
        """The distinct conditions that the network's links have now, and which of them each pair and direction has."""
        if not self.pairs:
            return {"distinct": [], "ofLink": []}
        rows = np.column_stack([self._run.network.conditions[name] for name in _SHOWN])
        distinct, which = np.unique(rows, axis=0, return_inverse=True)
        return {
            "distinct": [dict(zip(_SHOWN, row, strict=True)) for row in distinct.tolist()],
            "ofLink": np.where(self._directed < 0, -1, which.ravel()[self._directed]).tolist(),
        }
