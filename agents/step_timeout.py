"""Ending a controller's step that does not return, from a thread that watches."""

import ctypes
import signal
import threading
from typing import Any, Self

from packemu.core.errors import RunError

POLL = 0.1
"""Seconds between looks. Time is counted in looks, so a process that was suspended is not taken for hung."""
_WAKE: Any = getattr(signal, "SIGURG", None)


class StepTimedOut(BaseException):
    """Raised inside the controller. It is no Exception, so that the controller's own handlers let it pass."""


class StepTimeout:
    """While it is entered, it raises StepTimedOut in a step that has lasted `seconds`."""

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self.stepping: Any = None
        """The View of the step that is under way, or None. Agents set it."""
        self._stopped, self._interrupted = threading.Event(), False

    def __enter__(self) -> Self:
        self._thread = threading.get_ident()
        # A handler that does nothing lets a signal break into a wait, such as a sleep. Only the main thread has one.
        self._wakes = _WAKE is not None and threading.current_thread() is threading.main_thread()
        if self._wakes and signal.getsignal(_WAKE) == signal.SIG_DFL:
            signal.signal(_WAKE, lambda *_: None)
        threading.Thread(target=self._watch, name="packemu step timeout", daemon=True).start()
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        self._stopped.set()
        if self._interrupted and kind is None:  # the controller caught it, so its results depend on the wall clock
            raise RunError(f"A controller's step was cut short after {self.seconds:g} s. Raise --timeout.")

    def _watch(self) -> None:
        last, looks = None, 0
        while not self._stopped.wait(POLL):
            view = self.stepping
            step = view and (view, view.tick)
            last, looks = step, looks + 1 if step and step == last else 0
            if looks * POLL >= self.seconds:
                self._interrupted = True
                ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(self._thread), ctypes.py_object(StepTimedOut))
                if self._wakes:
                    signal.pthread_kill(self._thread, _WAKE)
