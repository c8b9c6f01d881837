"""What a module can be told to do: as words, lists and tables for people, and as a row of numbers for compiled code.

Each circuit chooses a `CommandFormat` from this package. In every format, a row of zeros means off.
"""

OFF = "off"
"""The command that every circuit takes: all of the module's switches open."""

OFF_CODE, ON_CODE, P1_CODE, P2_CODE = 0.0, 1.0, 2.0, 3.0
"""A word's row has this number in its first place."""

CODES = {OFF: OFF_CODE, "on": ON_CODE, "P1": P1_CODE, "P2": P2_CODE}
WORDS = {code: word for word, code in CODES.items()}


class RefusedCommand(ValueError):
    """A command that the circuit cannot take, for this `module`, counted from 1."""

    def __init__(self, module: int, reason: str) -> None:
        super().__init__(reason)
        self.module = module
