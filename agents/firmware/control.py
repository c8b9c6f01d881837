"""How packemu tells the firmware's process which modules to step. Both import this file, so it stays light."""

import ctypes
import mmap
import os
import time
from dataclasses import dataclass
from functools import cache, partial

LONGEST_SPIN = 200e-6
"""Seconds for which a wait keeps looking before it sleeps. Waking a sleeper takes longer than most ticks."""
CORE_WAS_TAKEN = 1e-3
"""Seconds. A look that comes this late has given its core to another program, for the whole of that one's turn."""
SLEEPS_ON_A_BUSY_MACHINE = 1000
"""So many waits then sleep at once, because the system prefers a sleeper that wakes."""

LONGEST_EXIT = 2
"""Seconds in which the firmware may write its files and run its destructors, after the run."""

NO_MODULE = -1
_LINE = 128
"""Bytes. What the two processes write at different times is this far apart, so that it shares no line of the cache."""


@dataclass(frozen=True)
class Job:
    """What the firmware's process needs. The offsets are within the shared memory."""

    name: str
    image: bytes
    uses_rand: bool
    memory_file: int | None = None
    """A file descriptor. With None, the process only tries to load the image."""
    view_offsets: range = range(0)
    answer_offsets: range = range(0)
    read_only: range = range(0)
    """Whole pages."""
    debugged_module: int = NO_MODULE
    """From 0."""


@cache
def libc() -> ctypes.CDLL:
    """The system's C library."""
    return ctypes.CDLL(None)


def new_memory_file(name: str) -> int:
    """The descriptor of a file that leaves nothing behind, and that takes memory only where it is written."""
    descriptor: int = libc().memfd_create(name.encode(), 0)  # not every build of Python has os.memfd_create
    if descriptor < 0:
        raise OSError("No more files can be opened. Raise the limit with `ulimit -n`.")
    os.set_inheritable(descriptor, False)
    return descriptor


def address_of(memory: mmap.mmap) -> int:
    """Where this process has the memory."""
    return ctypes.addressof(ctypes.c_char.from_buffer(memory))


class Semaphore:
    """A POSIX semaphore at an address in shared memory. Python's own cannot be passed to a plain child process."""

    def __init__(self, address: int) -> None:
        self._pointer = ctypes.c_void_p(address)
        self.post = partial(libc().sem_post, self._pointer)
        """Let the other process go on."""
        self._is_empty = partial(libc().sem_trywait, self._pointer)
        """Otherwise it takes the post."""
        self._sleeps_left = 0

    def initialise(self) -> None:
        """One of the two processes does this, before either uses it."""
        between_processes, posts = 1, 0
        libc().sem_init(self._pointer, between_processes, posts)

    def wait(self, seconds: float) -> bool:
        """Whether a post came within about this time."""
        if self._sleeps_left:
            self._sleeps_left -= 1
        elif self._spin():
            return True
        whole, fraction = divmod(time.time() + seconds, 1)
        deadline = (ctypes.c_long * 2)(int(whole), int(fraction * 1e9))
        return not libc().sem_timedwait(self._pointer, deadline)

    def _spin(self) -> bool:
        start = time.perf_counter()
        while self._is_empty():
            os.sched_yield()  # the other process may need this very core
            waited = time.perf_counter() - start
            if waited > LONGEST_SPIN:
                self._sleeps_left = SLEEPS_ON_A_BUSY_MACHINE if waited > CORE_WAS_TAKEN else 0
                return False
        return True


class Control:
    """The start of the shared memory.

    An order is a module's index, from 0. With the count of modules added, it asks for a new copy of the firmware first.
    """

    def __init__(self, memory: mmap.mmap, modules: int) -> None:
        self.asked = Semaphore(address_of(memory))
        self.answered = Semaphore(address_of(memory) + _LINE)
        self.running = memoryview(memory)[2 * _LINE : 3 * _LINE].cast("q")
        """Its first number is the order that is under way, or NO_MODULE."""
        self.orders = memoryview(memory)[3 * _LINE : self.size(modules)].cast("q")
        """How many orders there are, and then the orders."""

    @staticmethod
    def size(modules: int) -> int:
        """In bytes."""
        return 3 * _LINE + 8 * (1 + modules)
