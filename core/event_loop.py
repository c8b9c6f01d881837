"""The event loop that every process of ours runs."""

import asyncio
import sys
import threading
from collections.abc import Coroutine
from typing import Any, TypeVar

if sys.platform == "win32":
    from asyncio import SelectorEventLoop as new_event_loop  # the default one there cannot watch aiomqtt's sockets
else:
    from uvloop import new_event_loop  # a tick is mostly task switches, which it makes sooner

Value = TypeVar("Value")

INTERRUPTED = threading.Event()
"""Set from Ctrl-C until the run has ended. Code that waits outside the loop looks at it, and gives way."""


def run_loop(main: Coroutine[Any, Any, Value]) -> Value:
    """Run a coroutine to its end in a new loop."""
    with asyncio.Runner(loop_factory=new_event_loop) as runner:
        return runner.run(main)
