"""Collecting one tick's answers, and keeping out whatever is late, doubled or unfit for the circuit."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

from packemu.broker.protocol import MAX_MESSAGE, Rejected, check_order
from packemu.core.commands import RefusedCommand
from packemu.core.errors import RunError

Accept = Callable[[list[Any]], list[Any]]
"""`Circuit.accept_all`, for the pack at hand."""


def refusal(module: int, tick: int, reason: object) -> str:
    return f"The command of module {module} at tick {tick} was refused: {reason}"


class Answers:
    def __init__(self, modules: int, accept: Accept, *, realtime: bool) -> None:
        self._all, self._accept, self._realtime = frozenset(range(1, modules + 1)), accept, realtime
        self.tick = -1
        self.missing: set[int] = set()
        self.counts: Counter[str] = Counter()
        self._newest = [-1] * (modules + 1)
        self._refusals: list[str] = []
        self._clear()

    def _clear(self) -> None:
        self.commands: list[Any] = [None] * len(self._all)
        self.messages: list[bytes | None] = [None] * len(self._all)
        self._refused: str | None = None

    def begin(self, tick: int) -> None:
        self.tick, self.missing, self._refusals = tick, set(self._all), []
        if not self._realtime:
            self._clear()

    def close(self) -> tuple[list[Any], list[bytes | None]]:
        """In real time: what has come by the deadline. What comes later is used at the next tick."""
        self.counts["late"] += len(self.missing)
        came, self.missing = (self.commands, self.messages), set()
        self._clear()
        return came

    def take(
        self,
        tick: int,
        modules: Sequence[int],
        commands: list[Any],
        messages: Sequence[bytes | None] | None,
        rejected: int,
    ) -> None:
        """Take one payload's answers: all of them, or none."""
        if len(commands) != len(modules) or (messages is not None and len(messages) != len(modules)):
            raise Rejected("malformed")
        if messages is not None and max(map(len, filter(None, messages)), default=0) > MAX_MESSAGE:
            raise Rejected("oversized")
        if not 0 <= tick <= self.tick:
            raise Rejected("stale")
        if not check_order(tick, self._newest[modules[0]], realtime=self._realtime):
            return
        try:
            accepted = self._accept(commands)
        except RefusedCommand as refused:
            self._refused = refusal(modules[refused.place], tick, refused)
            raise Rejected("refused") from None
        self._newest[modules[0]] = tick
        self.counts["dropped_by_agents"] += rejected
        for number, command in zip(modules, accepted, strict=True):
            self.commands[number - 1] = command
        if messages is not None:
            for number, message in zip(modules, messages, strict=True):
                self.messages[number - 1] = message
        if tick == self.tick:
            self.missing.difference_update(modules)

    def fail_if_refused(self, times: int) -> None:
        """Call before each asking again. One unfit command may be a stranger's; the same every time is not."""
        if self._refused:
            self._refusals.append(self._refused)
            if self._refusals.count(self._refused) >= times:
                raise RunError(self._refused)
            self._refused = None
