"""Starting the firmware's process, waiting for its steps, and saying how it failed."""

import asyncio
import math
import os
import signal
import time
from contextlib import closing
from typing import Any

from packemu.agents.firmware.compiling import MISSING_NAME
from packemu.agents.firmware.control import LONGEST_EXIT, NO_MODULE, Job
from packemu.agents.firmware.library import Library
from packemu.agents.firmware.memory import SharedMemory
from packemu.agents.step_timeout import POLL
from packemu.broker.protocol import Setup
from packemu.core.errors import RunError, ScenarioError
from packemu.core.event_loop import INTERRUPTED
from packemu.core.processes import Child

WAIT_FOR_DEBUGGER = "PACKEMU_WAIT_FOR_DEBUGGER"
"""An environment variable, whose value is the number of a module."""

_CAUSES: dict[int, str] = {
    signal.SIGSEGV: "Look for a bad pointer or index, a register of the hardware, a write to the view, or a stack "
    "overflow. To find the line, build it with -g -fsanitize=address, which CFLAGS can add for a .c file.",
    signal.SIGABRT: "An assert has failed, or it has called abort.",
    signal.SIGFPE: "Look for a division of an integer by zero.",
    signal.SIGILL: "Look for undefined behaviour, or for flags that are meant for another processor.",
}
_EXIT_CAUSE = "It has called exit, or a sanitizer has found an error. A step must return."


class FirmwareFailed(RunError):
    """Its message already names the module and the tick."""


def _start(library: Library, job: Job) -> Child:
    environment = {}
    if any("asan" in runtime for runtime in library.runtimes):  # it must be the first library of its process
        first = sorted(library.runtimes, key=lambda runtime: "asan" not in runtime)
        options = f"detect_leaks=0:{os.environ.get('ASAN_OPTIONS', '')}"  # Python does not free all at its end
        environment = {"LD_PRELOAD": " ".join(first), "ASAN_OPTIONS": options}
    files = [] if job.memory_file is None else [job.memory_file]
    child = Child("packemu.agents.firmware.runner", library.name, environment=environment, shared_files=files)
    child.send(job)
    return child


def try_to_load(library: Library) -> None:
    """Raise a ScenarioError unless the system can load the library."""
    with closing(_start(library, Job(library.name, library.image, library.uses_rand))) as child:
        reply = child.receive()
        if reply is None:
            child.process.wait()
            ending = "did not end" if child.process.returncode == -signal.SIGALRM else child.death()
            raise ScenarioError(f"cannot be loaded: the code that runs at its start {ending}. Check its constructors.")
    if isinstance(reply, str):
        advice = MISSING_NAME if "undefined symbol" in reply else "Build it again for this machine."
        raise ScenarioError(f"cannot be loaded: {reply}. {advice}")


def _debugged_module(modules: int) -> int:
    """From 0, or NO_MODULE."""
    number = os.environ.get(WAIT_FOR_DEBUGGER) or "0"
    if not (number.isdecimal() and int(number) <= modules):
        raise ScenarioError(f"The variable {WAIT_FOR_DEBUGGER} is {number!r}. Name a module from 1 to {modules}.")
    return int(number) - 1


class FirmwareProcess:
    """The firmware of one run, for all the modules that this process serves. A step may take `timeout` seconds."""

    def __init__(self, library: Library, settings: Any, setup: Setup, timeout: float) -> None:
        self.library, self.setup = library, setup
        debugged = _debugged_module(len(setup.cells))
        self.memory = memory = SharedMemory(setup)
        self._period = settings.period
        self._ending: BaseException | None = None
        """Why the process is of no more use. Other agents' tasks still ask it before they are cancelled."""
        self._control = memory.control
        self._control.asked.initialise()
        self._control.answered.initialise()
        self._control.running[0] = NO_MODULE
        self._timeout = timeout if debugged == NO_MODULE else math.inf
        job = Job(
            name=library.name,
            image=library.image_with(settings),
            uses_rand=library.uses_rand,
            memory_file=memory.file,
            view_offsets=memory.offsets(memory.arrays.views),
            answer_offsets=memory.offsets(memory.arrays.answers),
            read_only=memory.read_only,
            debugged_module=debugged,
        )
        try:
            self._child = _start(library, job)
        finally:
            os.close(memory.file)
        try:
            address = self._child.receive()
            if not isinstance(address, int):
                raise RunError(f"The process of the controller '{library.name}' did not start. {address or ''}".strip())
            memory.fill_in(address)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        """End the process."""
        is_between_steps = self._control.running[0] == NO_MODULE
        self._child.close(grace=LONGEST_EXIT if is_between_steps else 0.0)

    def carry_out_orders(self, tick: int) -> None:
        """Step the modules that the memory's orders name. Raises FirmwareFailed."""
        if self._ending is None:
            self._control.asked.post()
            if self._control.answered.wait(POLL):
                return
            self._ending = self._wait_for_slow_steps(tick)
        if self._ending is not None:
            raise self._ending

    def failure(self, module: int, tick: int, reason: str) -> FirmwareFailed:
        """The error for this module, counted from 1."""
        who = f"The controller '{self.library.name}' of module {module}"
        return FirmwareFailed(f"{who} failed at tick {tick} ({tick * self._period:g} s): {reason}")

    def _wait_for_slow_steps(self, tick: int) -> BaseException | None:
        order, lasted = self._control.running[0], 0.0
        while True:
            if INTERRUPTED.is_set():
                return asyncio.CancelledError()
            if death := self._child.death():
                return self._failure_of_order(tick, self._explain(death))
            if lasted >= self._timeout:
                return self._failure_of_order(
                    tick,
                    f"one step took over {self._timeout:g} s, so it was ended with SIGKILL. "
                    "Look for an endless loop. If it needs longer, raise --timeout.",
                )
            start = time.monotonic()
            if self._control.answered.wait(POLL):
                return None
            waited = min(time.monotonic() - start, POLL)  # a run that was suspended is not taken for hung
            lasted = lasted + waited if self._control.running[0] == order else 0.0
            order = self._control.running[0]

    def _explain(self, death: str) -> str:
        if reason := self._child.receive():
            return f"its copy of the firmware cannot be loaded: {reason}"
        code = self._child.process.returncode
        cause = _EXIT_CAUSE if code >= 0 else _CAUSES.get(-code, "")
        return f"it {death}. {cause}".strip()

    def _failure_of_order(self, tick: int, reason: str) -> FirmwareFailed:
        order = self._control.running[0]
        if order == NO_MODULE:
            who = f"The controller '{self.library.name}'"
            return FirmwareFailed(f"{who} failed between its steps, at tick {tick}: {reason}")
        return self.failure(order % len(self.setup.cells) + 1, tick, reason)
