"""The live page's life within a command. In a terminal it outlasts the run, its printed verdict and any error."""

import contextlib
from types import TracebackType
from typing import TYPE_CHECKING, Self

import typer

from packemu.cli.console import FAILED, say

if TYPE_CHECKING:
    from packemu.live.server import Address
    from packemu.live.session import LiveRun
    from packemu.running.transport import Transport
    from packemu.scenarios.scenario import Scenario


class LivePage:
    """Enter it outside `command()`. Ctrl-C then ends only the page, and the command keeps its exit status."""

    def __init__(self, port: int | None, *, is_attended: bool) -> None:
        self._port = port
        self._is_attended = is_attended
        self._address: Address | None = None
        self._run: LiveRun | None = None

    def open(self, scenario: "Scenario", transport: "Transport") -> "LiveRun":
        """Take the port, and build the run that the page shows."""
        from packemu.live.server import Address
        from packemu.live.session import LiveRun

        self._address = Address(self._port)
        self._run = LiveRun(scenario, transport, self._address, is_attended=self._is_attended)
        return self._run

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None) -> None:
        if self._address is None:
            return
        from packemu.running.interrupts import run_interruptibly

        ended_by_itself = error is None or (isinstance(error, typer.Exit) and error.exit_code == FAILED)
        with contextlib.closing(self._address), contextlib.suppress(KeyboardInterrupt):
            if ended_by_itself and self._run is not None and self._run.should_stay_up:
                run_interruptibly(self._run.stay_up(say))
