"""The settings of the network and of single links, and the events that act on them."""

from typing import Literal, Self

from pydantic import field_validator, model_validator

from packemu.core.errors import SettingError
from packemu.core.numbering import name_modules, parse_modules
from packemu.core.settings import REQUIRED, BitRate, Flag, Fraction, Seconds, Settings, Whole, key
from packemu.core.timeline import Counts, LastingEvent

QUALITIES = ("delay", "jitter", "loss", "burst_loss", "burst_length")
"""The keys in which one link may differ from the rest."""


class Link(Settings):
    """Other values for one directed link. What is left out stays as it is."""

    sender: Whole | None = key(None, "The module that sends; every one, if left out.", alias="from")
    receiver: Whole | None = key(None, "The module that hears; every one, if left out.", alias="to")
    both_ways: Flag = key(False, "Whether this also applies to the link back.")
    delay: Seconds | None = key(None, "As in `[network]`.", ge=0)
    jitter: Seconds | None = key(None, "As in `[network]`.", ge=0)
    loss: Fraction | None = key(None, "As in `[network]`.", ge=0, le=1)
    burst_loss: Fraction | None = key(None, "As in `[network]`.", ge=0, le=1)
    burst_length: Seconds | None = key(None, "As in `[network]`.", gt=0)

    @property
    def ends(self) -> list[tuple[int | None, int | None]]:
        """The sender and the receiver of each direction that is meant. None is every module."""
        return [(self.sender, self.receiver), (self.receiver, self.sender)][: 1 + self.both_ways]


class NetworkSettings(Settings):
    """The links between neighbours, in simulated time. A module's own sensors and commands are local."""

    delay: Seconds = key(0.0, "What is sent at t is heard at the first tick at or after t + delay.", ge=0)
    jitter: Seconds = key(0.0, "Each packet's delay is uniform within ± this, and never below 0.", ge=0)
    loss: Fraction = key(0.0, "The chance that a reading or message is lost on a link.", ge=0, le=1)
    burst_loss: Fraction = key(0.0, "The share of the time for which a link is down, in bursts.", ge=0, le=1)
    burst_length: Seconds = key(1.0, "The mean length of such a burst.", gt=0)
    links: list[Link] = key([], "Single links that have other values.")
    max_delay: Seconds | None = key(
        None,
        "The most delay plus jitter that an event added during a live run may set. "
        "The default of `controller.stale_after` allows for it.",
        ge=0,
    )
    graph: Literal["ring", "chain", "star", "full"] | None = key(
        None,
        'Who hears whom: `"chain"`, `"ring"`, `"star"` around module 1, or `"full"`. If left out, `controller.radius` '
        "decides. A controller that needs the next modules in the string refuses a graph that lacks those links.",
    )
    edges: list[list[Whole]] | None = key(
        None, "In place of `graph`: the pairs of modules that hear each other, such as `[[1, 2], [2, 5]]`."
    )
    bitrate: BitRate | None = key(
        None, "The bit rate of one bus that all modules share. If left out, packets never wait.", ge=1e-6
    )
    packet_bits: Whole = key(
        128,
        "The length of a packet on that bus. A packet carries the readings of four cells, or 8 bytes of a message.",
        ge=1,
        le=10**9,
    )

    @property
    def packet_time(self) -> float:
        """The seconds for which one packet takes the bus; 0 if there is no bus."""
        return self.packet_bits / self.bitrate if self.bitrate else 0.0

    @field_validator("edges", mode="before")
    @classmethod
    def _are_pairs(cls, edges: object) -> object:
        for edge in edges if isinstance(edges, list | tuple) else [edges] * (edges is not None):
            if not isinstance(edge, list | tuple) or len(edge) != 2 or edge[0] == edge[1]:
                raise ValueError(f"{edge!r:.60} is not a pair of two different modules. Write [[1, 2], [2, 5]].")
        return edges

    @model_validator(mode="after")
    def _has_one_graph(self) -> Self:
        self.only_one_of("graph", "edges")
        return self


class LinkChange(Link, LastingEvent):
    """Links take other values. With no values given, they go down. Of two such events, the later one holds."""

    @property
    def cuts(self) -> bool:
        """Whether the links go down."""
        return all(getattr(self, name) is None for name in QUALITIES)

    def describe(self) -> str:
        """A label that names the ends of the link."""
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
        """Refuse a module that the pack does not have."""
        for number in self.modules:
            counts.check("module", number, "modules")

    def describe(self) -> str:
        """A label that names the group."""
        return f"partition, {name_modules(self.modules)}"


class AgentCrash(LastingEvent):
    """An agent falls silent, to its neighbours too, and comes back with no memory.

    Its module keeps its last command until `controller.watchdog` switches it off.
    """

    module: Whole = key(REQUIRED, "The module, from 1.")


NetworkEvent = LinkChange | Partition | AgentCrash
