"""All the agents of a pack as one compiled stage, for controllers that have a compiled form."""

from packemu.agents.controllers.fixed import Fixed
from packemu.agents.plugins import find_controller
from packemu.broker.protocol import Setup
from packemu.core.arrays import Array, Mask
from packemu.core.commands import CODES, SILENT
from packemu.core.signals import Delivery, Readings, Replies
from packemu.core.stages import Stage


def _repeat_command(data: tuple[Array, Mask, float], tick: int) -> int:
    commands, crashed, code = data
    for module in range(commands.size):
        commands[module] = SILENT if crashed[module] else code
    return 0


def compile_crew(setup: Setup, readings: Readings, delivery: Delivery, replies: Replies) -> Stage | None:
    """A stage that fills `replies` at each tick; None if the controller only runs as Python."""
    kind = find_controller(setup.controller["type"])
    if not (issubclass(kind, Fixed) and kind.sensorless):
        return None
    return Stage(_repeat_command, (replies.commands, delivery.crashed, CODES.get(kind.command, kind.command)))
