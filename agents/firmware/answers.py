"""Clearing and reading a `packemu_answer`, with errors that name its fields."""

import math
from collections.abc import Sequence
from typing import Any

from packemu.agents.drivers import DRIVERS
from packemu.agents.firmware.memory import GUARD
from packemu.agents.firmware.process import FirmwareProcess
from packemu.core.commands import RefusedCommand
from packemu.core.commands.base import CommandFormat, NumberRange, Row
from packemu.core.kernels import inner_kernel


@inner_kernel
def clear_answer(answer: Any, command_count: int) -> None:
    """Make it the zeros with which a step starts."""
    answer.message_bytes = 0
    answer.message[:] = 0
    answer.command[:command_count] = 0.0


def _check_message(size: int, most: int) -> None:
    if not 0 <= size <= most:
        raise ValueError(
            f"answer->message_bytes is {size}. A message has from 0 to {most} bytes. "
            "See PACKEMU_MAX_MESSAGE and PACKEMU_MESSAGE_BYTES in packemu.h."
        )


def _check_guard(guard: list[float], count: int, circuit: str) -> None:
    for place, number in enumerate(guard, count):
        if number:
            raise ValueError(
                f"answer->command[{place}] is set, but this module's command on {circuit} has {count} number(s), "
                "counted from 0. Stop at view->command_count."
            )


def _check_numbers(numbers: list[float], allowed: NumberRange, circuit: str) -> None:
    for place, number in enumerate(numbers):
        field = f"answer->command[{place}]"
        if math.isnan(number):
            raise ValueError(f"{field} is NaN. Check the rule for a missing reading, or for 0/0.")
        is_in_range = math.isfinite(number) and allowed.lowest <= number <= allowed.highest
        if not is_in_range or (allowed.is_whole and not number.is_integer()):
            raise ValueError(f"{field} is {number!r}, but {circuit} takes {allowed.meaning}.")


def read_answer(process: FirmwareProcess, module: int, tick: int) -> tuple[Any, bytes | None]:
    """The command and the message of this module, counted from 0, as a Python controller would return them.

    Raises FirmwareFailed. What depends on the circuit's parts, such as its period, is left for the plant to refuse.
    """
    answer, count = process.memory.arrays.answers[module], process.memory.command_counts[module]
    circuit = process.setup.circuit["type"]
    form = DRIVERS[circuit].commands
    numbers = answer["command"][:count].tolist()
    size = int(answer["message_bytes"])
    try:
        _check_message(size, process.library.most_message_bytes)  # first, since a long message overwrites the command
        _check_guard(answer["command"][count : count + GUARD].tolist(), count, circuit)
        _check_numbers(numbers, form.number_range(len(process.setup.cells[module])), circuit)
    except ValueError as error:
        raise process.failure(module + 1, tick, str(error)) from None
    return form.decode(numbers), answer["message"].tobytes()[:size] or None


def encode_commands(form: CommandFormat, commands: Sequence[Any], modules: Sequence[int]) -> list[Row | None]:
    """`form.encode_all`, for the plant. Its refusal names the field."""
    try:
        return form.encode_all(commands, modules)
    except RefusedCommand as refused:
        raise RefusedCommand(refused.module, f"in answer->command, {refused}") from None
