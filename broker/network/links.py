"""How good each directed link between neighbours is, and the events that change that."""

from typing import Self

import numpy as np
from numpy.typing import NDArray
from pydantic import field_validator, model_validator

from packemu.core.errors import SettingError
from packemu.core.numbering import name_modules, parse_modules
from packemu.core.settings import REQUIRED, Flag, Fraction, Seconds, Settings, Whole, key
from packemu.core.timeline import Counts, LastingEvent

QUALITIES = ("delay", "jitter", "loss", "burst_loss", "burst_length")


class Links:
    """Every directed link, in the order of the neighbour lists. `quality` has an array for each quality."""

    def __init__(self, neighbors: list[list[tuple[int, int]]], settings: "NetworkSettings") -> None:
        ends = [(sender, receiver) for receiver, heard in enumerate(neighbors, 1) for sender, _ in heard]
        self.sender, self.receiver = np.array(ends, dtype=np.int64).reshape(-1, 2).T
        self._settings = settings
        self.reset()

    def reset(self) -> None:
        self.quality = {name: np.full(self.sender.size, getattr(self._settings, name)) for name in QUALITIES}
        self.down = np.zeros(self.sender.size, dtype=bool)
        for link in self._settings.links:
            link.impose(self)


class Link(Settings):
    """Other values for one directed link. What is left out stays as it is."""

    sender: Whole | None = key(None, "The module that sends; every one, if left out.", alias="from")
    receiver: Whole | None = key(None, "The module that hears; every one, if left out.", alias="to")
    both_ways: Flag = key(False, "Also the link back.")
    delay: Seconds | None = key(None, "As in `[network]`.", ge=0)
    jitter: Seconds | None = key(None, "As in `[network]`.", ge=0)
    loss: Fraction | None = key(None, "As in `[network]`.", ge=0, le=1)
    burst_loss: Fraction | None = key(None, "As in `[network]`.", ge=0, le=1)
    burst_length: Seconds | None = key(None, "As in `[network]`.", gt=0)

    def chosen(self, links: Links) -> NDArray[np.bool_]:
        chosen = np.zeros(links.sender.size, dtype=bool)
        for start, end in [(links.sender, links.receiver), (links.receiver, links.sender)][: 1 + self.both_ways]:
            chosen |= (start == (self.sender or start)) & (end == (self.receiver or end))
        return chosen

    def check_link(self, links: Links, counts: Counts) -> None:
        for name, number in (("from", self.sender), ("to", self.receiver)):
            if number is not None:
                counts.check("module", number, name)
        if links.sender.size and not self.chosen(links).any():
            raise SettingError(
                "to",
                f"module {self.receiver} does not hear module {self.sender}. "
                "Name two neighbours, or raise controller.radius.",
            )

    def impose(self, links: Links) -> None:
        chosen = self.chosen(links)
        for name in QUALITIES:
            if (value := getattr(self, name)) is not None:
                links.quality[name][chosen] = value


class NetworkSettings(Settings):
    """The links between neighbours, in simulated time. A module's own sensors and commands are local."""

    delay: Seconds = key(0.0, "What is sent at t is heard at the first tick at or after t + delay.", ge=0)
    jitter: Seconds = key(0.0, "Each packet's delay is uniform within ± this, and never below 0.", ge=0)
    loss: Fraction = key(0.0, "Chance that a packet is lost.", ge=0, le=1)
    burst_loss: Fraction = key(0.0, "Share of the time that a link spends in outages.", ge=0, le=1)
    burst_length: Seconds = key(1.0, "Mean length of such an outage.", gt=0)
    links: list[Link] = key([], "Single links that differ.")


class LinkChange(Link, LastingEvent):
    """Links take other values. With no values given, they go down."""

    def impose(self, links: Links) -> None:
        if all(getattr(self, name) is None for name in QUALITIES):
            links.down |= self.chosen(links)
        super().impose(links)

    def describe(self) -> str:
        return f"link, {self.sender or 'all'} {'and' if self.both_ways else 'to'} {self.receiver or 'all'}"


class Partition(LastingEvent):
    """No packet passes between a group of modules and the rest. Their circuits stay coupled."""

    modules: list[Whole] = key(REQUIRED, 'The group: a list, or text such as `"1-12"`.', min_length=1)

    @field_validator("modules", mode="before")
    @classmethod
    def _may_be_text(cls, value: object) -> object:
        return parse_modules(value) if isinstance(value, str) else value

    @model_validator(mode="after")
    def _has_no_repeats(self) -> Self:
        if len(set(self.modules)) < len(self.modules):
            raise SettingError("modules", "names a module twice. List each once.")
        return self

    def check(self, counts: Counts) -> None:
        for number in self.modules:
            counts.check("module", number, "modules")

    def impose(self, links: Links) -> None:
        links.down |= np.isin(links.sender, self.modules) != np.isin(links.receiver, self.modules)

    def describe(self) -> str:
        return f"partition, {name_modules(self.modules)}"


class AgentCrash(LastingEvent):
    """An agent falls silent, to its neighbours too, and comes back with no memory.

    Its module keeps its last command until `controller.watchdog` switches it off.
    """

    module: Whole = key(REQUIRED, "The module, from 1.")

    def impose(self, links: Links) -> None:
        links.down |= links.receiver == self.module


NetworkEvent = LinkChange | Partition | AgentCrash
