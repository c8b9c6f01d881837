"""How modules that hear only their neighbours ask a question of them all: the echo algorithm with extinction.

A leader starts a wave that carries an order. Each module takes the neighbour that brought it as its
parent, and once its other neighbours have answered or joined through another, it passes their merged
reports back. Where waves meet, the newest wins, so each connected part ends up with one leader.
A module repeats its whole state every tick, so a lost packet only costs time.
"""

from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

from packemu.agents.controllers.view import Module, View

LEADING = 0
"""The parent of a leader. Modules count from 1."""
MOST_DOUBLINGS = 4
"""Patience grows at most 16-fold, so that a real break is still noticed after many outages."""

Report = TypeVar("Report", bound=tuple[Any, ...])


class Word(NamedTuple):
    """What a module tells its neighbours."""

    wave: list[int]
    """The tick at which it began, and its leader's rank. The greater wave wins."""
    parent: int
    order: Any
    report: Any
    """For the module and all that joined through it; None until they have answered."""
    unheard: list[int]
    """The neighbours that it has given up on. They must not wait for it, even if they hear it."""


class Echo(Generic[Report]):
    """One module's part. Each tick: `listen`, `answer` once there is a report to give, and send `word`."""

    def __init__(self, module: Module, tick: int, patience: int, merge: Callable[[Report, Any], Report]) -> None:
        self._number, self._merge = module.number, merge
        # Unique, and highest in the middle, from where a wave covers an open chain soonest.
        self._rank = -abs(4 * module.number - 2 * module.module_count - 1)
        self._patience, self._most_patience = patience, patience << MOST_DOUBLINGS
        self._words: dict[int, Word] = {}
        self._sent = dict.fromkeys(module.neighbors, -1)
        self._heard_at = dict.fromkeys(module.neighbors, tick)
        self._peers = module.neighbors
        self.word = Word([], LEADING, None, None, [])
        self.joined_at = tick

    @property
    def leads(self) -> bool:
        return self.word.parent == LEADING

    @property
    def adrift(self) -> bool:
        """It has no wave yet, or has lost its way to the leader, and should `lead` one."""
        return not self.word.wave or not (self.leads or self.word.parent in self._peers)

    def lead(self, tick: int, order: Any) -> None:
        self.word, self.joined_at = Word([tick, self._rank], LEADING, order, None, self.word.unheard), tick

    def listen(self, view: View) -> None:
        """Take in what is new, and join the greatest wave heard."""
        tick, words = view.tick, self._words
        for neighbor in view.neighbors:
            age = round(neighbor.message_age / view.period)
            if tick - age > self._sent[neighbor.module] and (word := _word(neighbor.message)):
                words[neighbor.module] = word
                self._sent[neighbor.module], self._heard_at[neighbor.module] = tick - age, tick
                if neighbor.module in self.word.unheard:  # an outage, not a break: wait longer next time
                    self._patience = min(2 * self._patience, self._most_patience)
        peers, unheard = [], []
        for number, heard_at in self._heard_at.items():
            word = words.get(number)
            if tick - heard_at > self._patience or (heard_at < tick and number in self.word.unheard):
                unheard.append(number)
            elif word is None or self._number not in word.unheard:
                peers.append(number)
                if word is not None and word.wave > self.word.wave:
                    self.word, self.joined_at = Word(word.wave, number, word.order, None, self.word.unheard), tick
        self._peers = tuple(peers)
        if unheard != self.word.unheard:
            self.word = self.word._replace(unheard=unheard)

    def answer(self, own: Report) -> Report | None:
        """Merge `own` with the children's reports and pass it on. None while a neighbour is still awaited."""
        reports = []
        for number in self._peers:
            word = self._words.get(number)
            if word is None or word.wave != self.word.wave:
                return None
            if word.parent == self._number:
                if word.report is None:
                    return None
                reports.append(word.report)
        for report in reports:
            own = self._merge(own, report)
        self.word = self.word._replace(report=own)
        return own


def _word(message: Any) -> Word | None:
    """None for the message of an outside agent that speaks another language."""
    if isinstance(message, list) and len(message) == len(Word._fields) and isinstance(message[0], list):
        return Word._make(message)
    return None
