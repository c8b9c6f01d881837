"""The firmware's process. It loads a copy of the library for each module, and calls the copies that it is told to.

It imports little, because each run starts a new one.
"""

import ctypes
import faulthandler
import mmap
import os
import signal
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from packemu.agents.firmware.control import LONGEST_EXIT, NO_MODULE, Control, Job, address_of, libc, new_memory_file
from packemu.core.processes import SPARE_FILES, attach, raise_file_limit

LONGEST_TRIAL = 20
"""Seconds for the constructors of a library that is loaded as a trial."""
_UNBUFFERED = 2
"""`_IONBF` of stdio.h."""
_PR_SET_PTRACER, _ANY_PROCESS = 0x59616D61, -1
"""From linux/prctl.h. Without this call, some systems let only a parent attach."""
_RAND_SEED, _RAND_STATE_BYTES = 1, 128
"""As in a C program that has just started."""
_SECTION_TABLE_FIELDS = (slice(40, 48), slice(60, 64))
"""In the header of a 64-bit ELF file. The loader does not need that table."""

Step = Callable[[], object]


def _load_copy(image: bytes) -> Callable[..., None]:
    """`packemu_step` of a new copy. Its file stays open, or the loader would take the next copy for this one."""
    descriptor = new_memory_file("firmware")
    raise_file_limit(descriptor + SPARE_FILES)
    with os.fdopen(descriptor, "wb", closefd=False) as file:
        file.write(image)
    path = f"/proc/{os.getpid()}/fd/{descriptor}"
    try:
        step = ctypes.CDLL(path).packemu_step
    except OSError as error:
        raise OSError(str(error).removeprefix(f"{path}: ")) from None
    step.restype = None
    return step


def _new_rand_state() -> Step:
    """Starts another sequence for `rand`, and returns the function that comes back to it."""
    state = ctypes.create_string_buffer(_RAND_STATE_BYTES)
    libc().initstate(_RAND_SEED, state, _RAND_STATE_BYTES)
    return partial(libc().setstate, state)


def _image_for(job: Job, module: int) -> bytes:
    """A debugger gets the symbols of only one module. It would otherwise show the variables of any copy."""
    if job.debugged_module in (NO_MODULE, module):
        return job.image
    image = bytearray(job.image)
    for field in _SECTION_TABLE_FIELDS:
        image[field] = bytes(field.stop - field.start)
    return bytes(image)


def _new_step(image: bytes, uses_rand: bool, view: object, answer: object) -> Step:
    if not uses_rand:
        return partial(_load_copy(image), view, answer)
    select_rand_state = _new_rand_state()
    step = _load_copy(image)

    def step_with_own_rand() -> None:
        select_rand_state()
        step(view, answer)

    return step_with_own_rand


def _serve(job: Job, memory: mmap.mmap) -> None:
    modules = len(job.view_offsets)
    control, first_byte = Control(memory, modules), ctypes.c_char.from_buffer(memory)

    def start(module: int) -> None:
        view = ctypes.byref(first_byte, job.view_offsets[module])
        answer = ctypes.byref(first_byte, job.answer_offsets[module])
        steps[module] = _new_step(_image_for(job, module), job.uses_rand, view, answer)
        if module == job.debugged_module:
            _wait_for_debugger(module + 1)
        steps[module]()

    steps: list[Step] = [partial(start, order % modules) for order in range(2 * modules)]
    running, orders = control.running, control.orders
    while True:
        if control.asked.wait(seconds=60):
            for order in orders[1 : 1 + orders[0]]:
                running[0] = order
                steps[order]()
            running[0] = NO_MODULE
            control.answered.post()


def _prepare_output(name: str) -> None:
    """What was printed before a crash must not be lost, and a failed `assert` should name the firmware."""
    libc().setvbuf(ctypes.c_void_p.in_dll(libc(), "stdout"), None, _UNBUFFERED, 0)
    libc().strdup.restype = ctypes.c_void_p
    ctypes.c_void_p.in_dll(libc(), "program_invocation_short_name").value = libc().strdup(os.fsencode(name))


def _has_debugger() -> bool:
    return "TracerPid:\t0\n" not in Path("/proc/self/status").read_text()


def _wait_for_debugger(module: int) -> None:
    if not _has_debugger():
        libc().prctl(_PR_SET_PTRACER, ctypes.c_long(_ANY_PROCESS), 0, 0, 0)
        print(f"Module {module} waits for a debugger. In another terminal, run: gdb -p {os.getpid()}", file=sys.stderr)
    while not _has_debugger():
        time.sleep(0.1)


def _exit_like_a_c_program() -> None:
    """That writes out the firmware's open files and its data on coverage."""
    signal.alarm(LONGEST_EXIT)
    libc().exit(0)


def main() -> None:
    """Replies with the address of the shared memory, with True after a trial, or with the reason for a failure."""
    next_job, reply = attach(_exit_like_a_c_program)
    job: Job = next_job()
    _prepare_output(job.name)
    faulthandler.disable()
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        if job.memory_file is None:
            signal.alarm(LONGEST_TRIAL)
            _load_copy(job.image)
            reply(True)
            os._exit(0)  # a trial runs no destructor, and counts for no coverage
        memory = mmap.mmap(job.memory_file, 0)
        inputs = ctypes.c_void_p(address_of(memory) + job.read_only.start)
        libc().mprotect(inputs, ctypes.c_size_t(len(job.read_only)), mmap.PROT_READ)
        reply(address_of(memory))
        _serve(job, memory)
    except OSError as error:
        reply(str(error))


if __name__ == "__main__":
    main()
