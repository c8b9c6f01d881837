"""The agents' answers to a tick, and how the plant keeps out whatever is late, doubled or unfit."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any

from packemu.broker.protocol import MAX_MESSAGE, Command, CommandFrame, Rejected, Setup, check_order
from packemu.core.commands import RefusedCommand
from packemu.core.errors import RunError
from packemu.core.fallbacks import FALLBACKS

Accept = Callable[[list[Any], Sequence[int]], list[Any]]
"""`CommandFormat.encode_all`, for the pack at hand."""
REPORTS = ("estimated_soc", "suspect_sensors", "suspect_current_sensor", "fallback")
"""What an agent may report beside its command. Each has the same name in a payload and in `Answers`."""


class Answers:
    """What some agents answer to one tick, by their place among those agents. None is silence."""

    __slots__ = ("commands", "messages", *REPORTS)

    def __init__(self, count: int) -> None:
        self.commands: list[Any] = [None] * count
        self.messages: list[bytes | None] = [None] * count
        self.estimated_soc: dict[int, list[float]] = {}
        self.suspect_sensors: dict[int, list[int]] = {}
        self.suspect_current_sensor: dict[int, bool] = {}
        self.fallback: dict[int, str] = {}

    @property
    def has_reports(self) -> bool:
        """Whether any agent reports anything beside its command and its message."""
        return bool(self.estimated_soc or self.suspect_sensors or self.suspect_current_sensor or self.fallback)

    def insert(self, some: "Answers", modules: Sequence[int]) -> None:
        """Put the answers of these modules among those of the whole pack."""
        for number, command, message in zip(modules, some.commands, some.messages, strict=True):
            self.commands[number - 1], self.messages[number - 1] = command, message
        for key, by_place in some._reports():
            getattr(self, key).update({modules[place] - 1: report for place, report in by_place.items()})

    def as_frame(self) -> dict[str, Any]:
        """Their keys in a payload of the frames wire."""
        keys = {"commands": self.commands, "messages": self.messages if any(self.messages) else None}
        for key, by_place in self._reports():
            keys[key] = [*map(by_place.get, range(len(self.commands)))]
        return keys

    def as_command(self) -> dict[str, Any]:
        """The keys of the only one in a payload of the topics wire."""
        reports = {key: by_place[0] for key, by_place in self._reports()}
        return {"command": self.commands[0], "message": self.messages[0], **reports}

    def _reports(self) -> list[tuple[str, dict[int, Any]]]:
        return [(key, getattr(self, key)) for key in REPORTS if getattr(self, key)] if self.has_reports else []

    @classmethod
    def of(cls, payload: Command | CommandFrame, count: int) -> "Answers":
        """Those in a payload that should answer for `count` modules. Raises Rejected."""
        lists: dict[str, Any] = {key: getattr(payload, key) for key in REPORTS}
        messages: list[bytes | None] | None
        if isinstance(payload, Command):
            lists = {key: [report] for key, report in lists.items() if report is not None}
            commands, messages = [payload.command], [payload.message]
        else:
            lists = {key: reports for key, reports in lists.items() if reports is not None}
            commands, messages = payload.commands, payload.messages
        for values in (commands, messages, *lists.values()):
            if values is not None and len(values) != count:
                raise Rejected("malformed", f"a list does not have an entry for each of the host's {count} modules")
        answers = cls(count)
        answers.commands, answers.messages = commands, messages or answers.messages
        for key, reports in lists.items():
            setattr(answers, key, {place: report for place, report in enumerate(reports) if report is not None})
        if messages and (size := max(map(len, filter(None, messages)), default=0)) > MAX_MESSAGE:
            raise Rejected("oversized", f"a message has {size} bytes, and the most is {MAX_MESSAGE}")
        return answers


def check_report(estimated_soc: list[float] | None, suspect_sensors: list[int], sensors: Sequence[int]) -> None:
    """Raise ValueError unless a module with these `sensors`, one for each of its cells, can report this."""
    if estimated_soc is not None and (len(estimated_soc) != len(sensors) or any(map(math.isinf, estimated_soc))):
        raise ValueError(
            f"estimated_soc is {estimated_soc!r:.80}, but it needs a finite number or NaN "
            f"for each of the module's {len(sensors)} cell(s)"
        )
    for sensor in suspect_sensors:
        if not sensor or sensor not in sensors:
            raise ValueError(
                f"suspect_sensors names {sensor}, but the module's sensors are {sorted(set(sensors) - {0})}"
            )


def check_fallback(reason: object) -> None:
    """Raise ValueError unless this is one of the reasons for which an agent can fall back."""
    if not (isinstance(reason, str) and reason in FALLBACKS):
        known = ", ".join(f'"{word}"' for word in FALLBACKS if word)
        raise ValueError(f"fallback is {reason!r:.80}, but its reasons are {known}")


def refusal(tick: int, refused: RefusedCommand) -> str:
    """The error for a command that the circuit cannot take."""
    return f"The command of module {refused.module} at tick {tick} was refused: {refused}"


class Collector:
    """Gathers the whole pack's answers to a tick, from payloads that come in any order."""

    def __init__(self, setup: Setup, accept: Accept) -> None:
        self._setup, self._accept = setup, accept
        self._all = frozenset(range(1, len(setup.cells) + 1))
        self._in_order = sorted(self._all)
        self.tick = -1
        self.missing = set[int]()
        self.counts: Counter[str] = Counter()
        self._newest = [-1] * (len(self._all) + 1)
        self._answers = Answers(len(self._all))
        self._refused: str | None = None
        self._refusals: list[str] = []

    def begin(self, tick: int) -> None:
        """Wait for every module's answer to this tick."""
        self.tick, self.missing, self._refusals = tick, set(self._all), []

    def close(self) -> Answers:
        """What has come so far. In real time, what comes later is used at the next tick."""
        self.counts["late"] += len(self.missing)
        came, self._answers = self._answers, Answers(len(self._all))
        self.missing, self._refused = set(), None
        return came

    def take(self, payload: Command | CommandFrame, modules: Sequence[int]) -> None:
        """Take all of one payload's answers, or raise Rejected and take none."""
        answers, tick = Answers.of(payload, len(modules)), payload.tick
        if not 0 <= tick <= self.tick:
            raise Rejected("stale", f"it is for tick {tick}, and the plant is at tick {self.tick}")
        if not check_order(tick, self._newest[modules[0]], realtime=self._setup.realtime):
            return
        self._check(answers, tick, modules)
        self._newest[modules[0]] = tick
        self.counts["dropped_by_agents"] += payload.rejected
        if modules == self._in_order:  # one host serves the whole pack
            self._answers = answers
        else:
            self._answers.insert(answers, modules)
        if tick == self.tick:
            self.missing.difference_update(modules)

    def _check(self, answers: Answers, tick: int, modules: Sequence[int]) -> None:
        estimates, cells = answers.estimated_soc, self._setup.cells
        has_wrong_length = any(len(socs) != len(cells[modules[place] - 1]) for place, socs in estimates.items())
        has_infinity = any(map(math.isinf, chain(*estimates.values())))
        doubtful = set(answers.suspect_sensors)
        if has_wrong_length or has_infinity:  # checking hundreds of estimates one by one would slow every tick
            doubtful.update(answers.estimated_soc)
        try:
            for place in doubtful:
                sensors = self._setup.sensors[modules[place] - 1]
                check_report(answers.estimated_soc.get(place), answers.suspect_sensors.get(place, []), sensors)
            for reason in set(answers.fallback.values()):
                check_fallback(reason)
        except ValueError as error:
            raise Rejected("malformed", str(error)) from None
        try:
            answers.commands = self._accept(answers.commands, modules)
        except RefusedCommand as refused:
            self._refused = refusal(tick, refused)
            raise Rejected("refused", str(refused)) from None
        except RecursionError:
            raise Rejected("malformed", "a command is nested too deeply") from None

    def fail_if_refused(self, times: int) -> None:
        """Call before each asking again. One unfit command may be a stranger's; the same every time is not."""
        if self._refused:
            self._refusals.append(self._refused)
            if self._refusals.count(self._refused) >= times:
                raise RunError(self._refused)
            self._refused = None
