"""What events do to the fields of a part's faults, and what many of them do together."""

from collections import defaultdict
from typing import NamedTuple

from packemu.core.arrays import Array

Value = float | Array
"""That of one field. A command is a row of numbers."""


class Effect(NamedTuple):
    """Turns a field's value into `scale · value + shift`. With a scale of 0, it replaces the value."""

    scale: float = 1.0
    shift: Value = 0.0

    def applied_to(self, value: Value) -> Value:
        """The new value. One that is replaced may have been NaN."""
        return self.scale * value + self.shift if self.scale else self.shift

    def then(self, later: "Effect") -> "Effect":
        """This effect, followed by a later one."""
        return Effect(self.scale * later.scale, later.applied_to(self.shift))


NO_EFFECT = Effect()


class Effects:
    """What one event does to its part."""

    def __init__(self) -> None:
        self.by_field: dict[str, Effect] = {}

    def add(self, field: str, amount: float) -> None:
        """Add to what earlier events have left in this field."""
        self.by_field[field] = Effect(shift=amount)

    def multiply(self, field: str, factor: float) -> None:
        """Multiply what earlier events have left in this field."""
        self.by_field[field] = Effect(scale=factor)

    def replace(self, field: str, value: Value) -> None:
        """Give this field a value, whatever earlier events have left in it."""
        self.by_field[field] = Effect(scale=0.0, shift=value)


class EffectTree:
    """The effects of many events on one field, in the order in which the events started.

    It is a segment tree: each node combines two nodes of the level below. So a change takes one step for each level.
    """

    def __init__(self) -> None:
        self._places: dict[int, int] = {}
        self._nodes: dict[tuple[int, int], Effect] = defaultdict(Effect)
        """By level and place. Level 0 has a place for each event."""
        self.total = NO_EFFECT
        """The effect of all the events together."""

    def put(self, event_id: int, effect: Effect) -> None:
        """Set an event's effect. A new event goes after all the others."""
        nodes = self._nodes
        place = self._places.setdefault(event_id, len(self._places))
        nodes[0, place] = effect
        top_level = (len(self._places) - 1).bit_length()
        for level in range(top_level):
            place //= 2
            nodes[level + 1, place] = nodes[level, 2 * place].then(nodes[level, 2 * place + 1])
        self.total = nodes[top_level, 0]
