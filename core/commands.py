"""What a module can be told to do: as words for people and plugins, and as numbers for compiled code."""

import math

OFF = "off"
"""The command that every circuit takes: all of the module's switches open."""

OFF_CODE, ON_CODE, P1_CODE, P2_CODE = 0.0, 1.0, 2.0, 3.0
"""A command as a number. A duty is its own code, between 0 and 1."""
SILENT = math.nan
"""The code of an agent that gave no command."""

CODES = {OFF: OFF_CODE, "on": ON_CODE, "P1": P1_CODE, "P2": P2_CODE}
WORDS = {code: word for word, code in CODES.items()}


class RefusedCommand(ValueError):
    """A command that the circuit cannot take, at `place` in a list of them."""

    def __init__(self, place: int, reason: str) -> None:
        super().__init__(reason)
        self.place = place
