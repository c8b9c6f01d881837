"""Running a coroutine from plain code, so that Ctrl-C and SIGTERM let it save its work first."""

import asyncio
import contextlib
import signal
import threading
from collections.abc import Coroutine, Iterator
from concurrent.futures import Future
from typing import Any, TypeVar

from packemu.core.event_loop import INTERRUPTED, run_loop

Value = TypeVar("Value")


@contextlib.contextmanager
def on_interrupt(handler: Any) -> Iterator[None]:
    """Handle SIGINT and SIGTERM, which only the main thread can do."""
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    before = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, previous in before.items():
            signal.signal(number, signal.SIG_DFL if previous is None else previous)


def run_interruptibly(main: Coroutine[Any, Any, Value]) -> Value:
    """The first signal cancels `main` and ends in KeyboardInterrupt. A second raises that at once."""
    tasks: list[asyncio.Task[Any]] = []
    signals: list[int] = []

    async def tracked() -> Value:
        if task := asyncio.current_task():
            tasks.append(task)
            if signals:
                task.cancel()
        return await main

    def interrupt(number: int, frame: object) -> None:
        signals.append(number)
        INTERRUPTED.set()
        if len(signals) > 1:
            raise KeyboardInterrupt
        if tasks and not tasks[0].done():
            tasks[0].get_loop().call_soon_threadsafe(tasks[0].cancel)

    try:
        asyncio.get_running_loop()
    except RuntimeError:
        in_notebook = False
    else:
        in_notebook = True
    try:
        with on_interrupt(interrupt):
            return _in_a_thread(tracked()) if in_notebook else run_loop(tracked())
    except asyncio.CancelledError:
        raise KeyboardInterrupt from None
    finally:
        if signals:
            INTERRUPTED.clear()


def _in_a_thread(main: Coroutine[Any, Any, Value]) -> Value:
    outcome: Future[Value] = Future()

    def work() -> None:
        try:
            outcome.set_result(run_loop(main))
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=work, name="packemu", daemon=True).start()
    return outcome.result()
