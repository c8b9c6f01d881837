"""How modules that hear only their neighbours ask a question of them all: the echo algorithm with extinction.

A leader starts a wave that carries an order. Each module takes the neighbour that brought it as its
parent, and once its other neighbours have answered or joined through another, it passes their merged
reports back. Where waves meet, the newest wins, so each connected part ends up with one leader.
A module repeats its whole state every tick, so a lost packet only costs time.
"""

from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

from packemu.agents.controllers.view import Module, Neighbor, View
from packemu.broker.protocol import unpack

NO_PARENT = 0
"""The parent of a leader. Modules count from 1."""
MOST_DOUBLINGS = 4
"""Patience grows at most 16-fold, so that a real break is still noticed after many outages."""

Report = TypeVar("Report", bound=tuple[Any, ...])


class EchoMessage(NamedTuple):
    """What a module tells its neighbours. It holds only tuples and numbers, so the agent packs it only once."""

    wave: tuple[int, ...]
    """The tick at which it began, and its leader's rank. The greater wave wins."""
    parent: int
    order: Any
    report: Any
    """For the module and all that joined through it; None until they have answered."""
    unheard: tuple[int, ...]
    """The neighbours that it has given up on. They must not wait for it, even if they hear it."""


class _Peer:
    """The newest message of one neighbour."""

    __slots__ = ("heard_at", "message", "packed", "published_at")

    def __init__(self, tick: int) -> None:
        self.message: EchoMessage | None = None
        self.packed: bytes | int = -1  # equal to no message
        self.published_at, self.heard_at = 0, tick

    def read(self, neighbor: Neighbor) -> bool:
        """Returns False if there is no message, or it is that of an outside agent with another layout."""
        if (packed := neighbor.packed_message) is None:
            return False
        try:
            message = EchoMessage._make(unpack(packed, lists=False))
        except (ValueError, TypeError):
            return False
        if not isinstance(message.wave, tuple):
            return False
        self.message, self.packed = message, packed
        return True


class Echo(Generic[Report]):
    """One module's part. Each tick: `listen`, `answer` once it `can_answer`, and send `message`."""

    def __init__(self, module: Module, tick: int, patience: int, merge: Callable[[Report, Any], Report]) -> None:
        self._number, self._merge = module.number, merge
        # Unique, and highest in the middle, from where a wave covers an open chain soonest.
        self._rank = -abs(4 * module.number - 2 * module.module_count - 1)
        self._patience, self._most_patience = patience, patience << MOST_DOUBLINGS
        self._peers = {number: _Peer(tick) for number in module.neighbors}
        self._reports: list[Any] = []
        self._review_at = tick
        """Until this tick, only a changed message can change anything."""
        self.message = EchoMessage((), NO_PARENT, None, None, ())
        self.joined_at = tick
        self.has_no_leader = True
        """It has no wave yet, or has lost its way to the leader, and should `lead` one."""
        self.can_answer = False
        """Whether every neighbour has answered, or has joined the wave through another."""

    @property
    def leads(self) -> bool:
        """Whether this module started the wave that it is in."""
        return self.message.parent == NO_PARENT

    def lead(self, tick: int, order: Any) -> None:
        """Start a wave that carries this order."""
        self.message = EchoMessage((tick, self._rank), NO_PARENT, order, None, self.message.unheard)
        self.joined_at = self._review_at = tick
        self.has_no_leader = self.can_answer = False

    def listen(self, view: View) -> bool:
        """Take in what is new, and join the greatest wave heard. Returns False if nothing can have changed."""
        tick = view.tick
        for neighbor in view.neighbors:
            peer = self._peers[neighbor.module]
            if neighbor.message_tick > peer.published_at:
                if neighbor.packed_message != peer.packed:
                    if not peer.read(neighbor):
                        continue
                    self._review_at = tick
                peer.published_at, peer.heard_at = neighbor.message_tick, tick
        if tick < self._review_at:
            return False
        self._review(tick)
        return True

    def _review(self, tick: int) -> None:
        own, reachable, unheard, longest_silent = self.message, {}, [], tick
        for number in own.unheard:
            if self._peers[number].heard_at == tick:  # an outage, not a break: wait longer next time
                self._patience = min(2 * self._patience, self._most_patience)
        for number, peer in self._peers.items():
            theirs, longest_silent = peer.message, min(longest_silent, peer.heard_at)
            if tick - peer.heard_at > self._patience or (peer.heard_at < tick and number in own.unheard):
                unheard.append(number)
            elif theirs is None or self._number not in theirs.unheard:
                reachable[number] = theirs
                if theirs is not None and theirs.wave > own.wave:
                    own, self.joined_at = EchoMessage(theirs.wave, number, theirs.order, None, own.unheard), tick
        self.message = own if tuple(unheard) == own.unheard else own._replace(unheard=tuple(unheard))
        self._review_at = tick if unheard else longest_silent + self._patience + 1
        self.has_no_leader = own.parent != NO_PARENT and own.parent not in reachable
        in_wave = [theirs for theirs in reachable.values() if theirs is not None and theirs.wave == own.wave]
        self._reports = [theirs.report for theirs in in_wave if theirs.parent == self._number]
        self.can_answer = own.report is None and len(in_wave) == len(reachable) and None not in self._reports

    def answer(self, own: Report) -> Report:
        """Merge `own` with the children's reports, and pass that on."""
        for report in self._reports:
            own = self._merge(own, report)
        self.message, self.can_answer = self.message._replace(report=own), False
        return own
