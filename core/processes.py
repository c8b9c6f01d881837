"""Child processes that cannot outlive their parent.

A child reads pickled jobs from its standard input, and ends the moment that closes, with any process that it has
started. The system closes it however the parent ends, SIGKILL included.
"""

import contextlib
import gc
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import IO, Any, cast

from packemu.core.errors import RunError

SPARE_FILES = 64
"""Open files that a process may need beside those that it has counted."""
NEW_OBJECTS_BETWEEN_COLLECTIONS = 50_000
"""At Python's usual 700, the imports, and what one tick makes and frees, would each start many collections."""


def collect_garbage_seldom() -> None:
    """For a process that is packemu's own."""
    gc.set_threshold(NEW_OBJECTS_BETWEEN_COLLECTIONS)


class Child:
    """`python -m module`, whose main calls `attach`. It also gets this `environment` and these file descriptors."""

    def __init__(
        self, module: str, *labels: str, environment: Mapping[str, str] | None = None, shared_files: Sequence[int] = ()
    ) -> None:
        # Our threads are for waiting. A pool of BLAS threads in every child would only take their cores.
        environment = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", **os.environ, **(environment or {})}
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", module, *labels],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment,
            pass_fds=shared_files,
            start_new_session=True,  # Ctrl-C is the parent's to handle
        )
        self._to, self._from = cast(IO[bytes], self.process.stdin), cast(IO[bytes], self.process.stdout)
        self.send(sys.path)  # for whatever a user's controller imports

    def send(self, job: object) -> None:
        """Hand the child a job, without waiting for it to be done."""
        with contextlib.suppress(OSError):  # it has died, which `receive` and `death` will tell
            pickle.dump(job, self._to)
            self._to.flush()

    def receive(self) -> Any:
        """Wait for the child's next reply. None if it has ended."""
        try:
            return pickle.load(self._from)
        except (EOFError, ValueError, pickle.UnpicklingError):
            return None

    def death(self) -> str | None:
        """How it ended, or None while it runs."""
        code = self.process.poll()
        if code is None:
            return None
        if code >= 0:
            return f"exited with code {code}"
        names = {known.value: known.name for known in signal.Signals}
        return f"was killed by {names.get(-code, f'signal {-code}')}"

    def close(self, grace: float = 0.0) -> None:
        """End the child, and wait until it has gone. It first gets `grace` seconds to end by itself."""
        if grace:
            with contextlib.suppress(OSError, subprocess.TimeoutExpired):
                self._to.close()
                self.process.wait(grace)
        _kill_group(self.process.pid)
        self.process.kill()
        self.process.wait()
        for pipe in (self._to, self._from):
            with contextlib.suppress(OSError):
                pipe.close()


def _kill_group(leader: int) -> None:
    """End a child and all that it has started, where the system has process groups."""
    if sys.platform != "win32":
        with contextlib.suppress(OSError):
            os.killpg(leader, signal.SIGKILL)


def attach(at_the_end: Callable[[], None] = lambda: None) -> tuple[Callable[[], Any], Callable[[object], None]]:
    """In a child: functions to wait for the next job and to reply. Printing goes to standard error.

    Another thread calls `at_the_end` once the parent has let go of the child. That must not take long.
    """
    # Copies, because the interpreter cannot shut down while a thread is reading sys.stdin.
    source, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    jobs: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                jobs.put(pickle.load(source))
        finally:
            at_the_end()
            _kill_group(os.getpid())
            os._exit(1)

    def reply(value: object) -> None:
        pickle.dump(value, replies)
        replies.flush()

    threading.Thread(target=listen, daemon=True).start()
    sys.path += [folder for folder in jobs.get() if folder not in sys.path]
    return jobs.get, reply


def require_sockets(count: int, alternative: str) -> None:
    """Make room for `count` sockets in this process and its later children, or say which limit to raise."""
    wanted = count + SPARE_FILES
    if (limit := raise_file_limit(wanted)) < wanted:
        raise RunError(
            f"{count} MQTT clients need {wanted} open files, but the limit is {limit}. "
            f"Raise it with `ulimit -n {wanted}`. {alternative}, or use --wire frames."
        )


def raise_file_limit(wanted: int) -> int:
    """Let this process open so many files, as far as the system allows. Returns the limit."""
    if sys.platform == "win32":
        return 512  # that of select(), which the MQTT client needs there
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft != resource.RLIM_INFINITY and soft < wanted:
        with contextlib.suppress(ValueError, OSError):
            allowed = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
            resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))
            soft = allowed
    return wanted if soft == resource.RLIM_INFINITY else soft
