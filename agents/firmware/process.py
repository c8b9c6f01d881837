"""Starting the firmware's process, waiting for its steps, and saying how it failed."""

import math
import os
import signal
import time
from contextlib import closing
from typing import Any

from packemu.agents.firmware.control import NO_MODULE, Job
from packemu.agents.firmware.library import Library
from packemu.agents.firmware.memory import SharedMemory
from packemu.agents.step_timeout import POLL
from packemu.broker.protocol import Setup
from packemu.core.errors import RunError, ScenarioError
from packemu.core.processes import Child

WAIT_FOR_DEBUGGER = "PACKEMU_WAIT_FOR_DEBUGGER"
"""An environment variable."""

_CAUSES = {
    signal.SIGSEGV: "Look for a bad pointer or index, or for a stack overflow. "
    "To find the line, compile it with CFLAGS=-fsanitize=address.",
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
        advice = "Build it again for this machine."
        if "undefined symbol" in reply:
            advice = "Define that name, or add the file that has it. A function of the hardware needs a stub."
        raise ScenarioError(f"cannot be loaded: {reply}. {advice}")


class FirmwareProcess:
    """The firmware of one run, for all the modules that this process serves. A step may take `timeout` seconds."""

    def __init__(self, library: Library, settings: Any, setup: Setup, timeout: float) -> None:
        self.setup = setup
        self.memory = memory = SharedMemory(setup)
        self._name, self._period = library.name, settings.period
        self._ending: FirmwareFailed | None = None
        """Why the process is of no more use. Other agents' tasks still ask it before they are cancelled."""
        self._control = memory.control
        self._control.asked.initialise()
        self._control.answered.initialise()
        self._control.running[0] = NO_MODULE
        is_debugged = os.environ.get(WAIT_FOR_DEBUGGER, "0") not in ("", "0")
        self._timeout = math.inf if is_debugged else timeout
        offsets = memory.offsets(memory.arrays.views), memory.offsets(memory.arrays.answers)
        job = Job(library.name, library.image_with(settings), library.uses_rand, memory.file, *offsets, is_debugged)
        try:
            self._child = _start(library, job)
        finally:
            os.close(memory.file)
        try:
            address = self._child.receive()
            if not isinstance(address, int):
                raise RunError(f"The process of the controller '{self._name}' did not start. {address or ''}".strip())
            memory.fill_in(address)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        """End the process."""
        self._child.close()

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
        who = f"The controller '{self._name}' of module {module}"
        return FirmwareFailed(f"{who} failed at tick {tick} ({tick * self._period:g} s): {reason}")

    def _wait_for_slow_steps(self, tick: int) -> FirmwareFailed | None:
        order, lasted = self._control.running[0], 0.0
        while True:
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
        cause = _EXIT_CAUSE if code >= 0 else _CAUSES.get(signal.Signals(-code), "")
        return f"it {death}. {cause}".strip()

    def _failure_of_order(self, tick: int, reason: str) -> FirmwareFailed:
        order = self._control.running[0]
        if order == NO_MODULE:
            return FirmwareFailed(f"The controller '{self._name}' failed between its steps, at tick {tick}: {reason}")
        return self.failure(order % len(self.setup.cells) + 1, tick, reason)
