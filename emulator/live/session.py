"""A run with its page: pictures go out to the browsers, and the user's requests come in.

A browser asks for each picture once it has drawn the last one. So a slow browser gets fewer, and nothing waits for it.
"""

import asyncio
import contextlib
import json
import logging
import math
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

from aiohttp import WSMsgType, web
from pydantic import BaseModel, Field, ValidationError

from packemu.core.errors import ScenarioError
from packemu.live.editing import Editor
from packemu.live.forms import read_form
from packemu.live.pacing import Pacer
from packemu.live.pictures import Pictures
from packemu.live.server import Address, open_browser, serve
from packemu.results.folders import REPORT, SCENARIO
from packemu.results.recording import record_run
from packemu.results.result import Result
from packemu.results.verdict import verdict_of
from packemu.running.transport import Transport
from packemu.scenarios.scenario import Scenario

PARTING_TIME = 10.0
"""The most wall seconds that a page gets to take the ending and fetch the report, which is enough on a busy machine.

A page closes its connection once it has both, so only one that hangs is waited for so long.
"""
RELOAD_TIME = 2.0
"""Wall seconds. A page that has been gone for longer was closed, not reloaded."""

_log = logging.getLogger("packemu")


class Request(BaseModel):
    """What the page asks for. `next` asks for the next picture."""

    do: Literal["next", "pause", "resume", "step", "speed", "add", "end", "slide"]
    speed: float | None = Field(None, ge=1e-6, le=1e6)
    """A multiple of the usual speed. None is as fast as possible."""
    type: str = ""
    texts: dict[str, str] = {}
    length: str = ""
    place: int = -1
    key: str = ""
    value: float = 0.0


@dataclass(eq=False)
class _Browser:
    """One open page."""

    outbox: asyncio.Queue[dict[str, Any] | None] = field(default_factory=asyncio.Queue)
    """What is still to be sent. None closes the connection."""
    wants_picture: bool = False
    plotted_until: int = -1
    shown: object = None
    """What its last picture depended on."""


class LiveRun:
    """A run that a user can watch and change at `address`.

    An attended run has a person at its terminal. It waits for its first viewer, and is meant to `stay_up` at its end.
    """

    def __init__(self, scenario: Scenario, transport: Transport, address: Address, *, is_attended: bool) -> None:
        self._editor = Editor(scenario, transport)
        self._address = address
        self._is_attended = is_attended
        self.emulation = self._editor.run
        self._pictures = Pictures(self._editor)
        self._pacer = Pacer(self.emulation, self._on_frame)
        self._pacer.pause(is_attended)
        self._awaits_viewer = is_attended
        self.emulation.gate = self._gate
        self._browsers: set[_Browser] = set()
        self._edits: list[tuple[_Browser, Request]] = []
        self._last_watched: float | None = None
        self._has_started = False
        self._ending: dict[str, Any] | None = None
        self._report: Path | None = None

    async def record(self, folder: Path, on_saved: Callable[[Result], None], *, baseline: bool = False) -> Result:
        """As `record_run`, with the page served meanwhile. It logs the page's URL."""
        ending: dict[str, Any] = {"error": "The run was interrupted."}

        def note_ending(result: Result) -> None:
            ending.update(verdict=asdict(verdict_of(result.summary)), warnings=result.summary["warnings"])
            on_saved(result)
            self._report = (folder / REPORT).absolute()
            ending.update(report=str(self._report), scenario=str((folder / SCENARIO).absolute()))

        async with serve(self._address, self._talk, lambda: self._report):
            _log.info(f"Live page: {self._address.url}")
            if self._awaits_viewer:
                _log.info("The run starts when you open that page. Press Ctrl-C to give up.")
            open_browser(self._address.url)
            try:
                result = await record_run(self.emulation, folder, None, note_ending, baseline=baseline)
                ending["error"] = None
                return result
            except Exception as error:
                ending["error"] = str(error)
                raise
            finally:
                await self._say_goodbye(ending)

    @property
    def should_stay_up(self) -> bool:
        """Whether a person may still want the page: the run was attended, and has left a report."""
        return self._is_attended and self._report is not None

    async def stay_up(self, say: Callable[[str], None]) -> None:
        """Serve the page of the finished run and its report until this is cancelled."""
        async with serve(self._address, self._talk, lambda: self._report):
            say(f"The page stays up at {self._address.url}\nEverything is saved. Press Ctrl-C to leave.")
            await asyncio.Event().wait()

    async def _gate(self, while_waiting: Callable[[], None]) -> tuple[int, float]:
        """The pacer's gate, which also stops for each point of the plots. So a fast run is drawn in full detail."""
        history = self._pictures.history
        history.sample()
        allowed, held_up = await self._pacer.gate(while_waiting)
        return min(allowed, history.ticks_to_next_point), held_up

    def _on_frame(self) -> None:
        """At the run's gate: carry out the edits, and send a picture to each browser that waits for one."""
        self._has_started = True
        edits, self._edits = self._edits, []
        for browser, request in edits:
            browser.outbox.put_nowait({"answer": {"do": request.do, "error": self._edit(request)}})
        self._say_if_left_paused()
        state = self.emulation.ticks_done, self._editor.revision, self._pacer.is_paused, self._pacer.speed
        ready = (browser for browser in self._browsers if browser.wants_picture and browser.outbox.empty())
        if waiting := [browser for browser in ready if browser.shown != state]:
            self._send_picture(waiting, state)

    def _say_if_left_paused(self) -> None:
        """A pause holds with no page open, which from the terminal would look like a hang."""
        if self._browsers:
            self._last_watched = time.monotonic()
        elif self._last_watched is not None and time.monotonic() - self._last_watched > RELOAD_TIME:
            self._last_watched = None
            if self._pacer.is_paused:
                _log.info(f"The run is paused. Resume it at {self._address.url} or press Ctrl-C to save it and stop.")

    def _edit(self, request: Request) -> str | None:
        """Returns why the edit was refused, if it was."""
        try:
            if request.do == "add":
                self._editor.add(*read_form(request.type, request.texts, request.length))
            elif request.do == "end":
                self._editor.end(request.place)
            else:
                self._editor.set_slider(request.key, request.value)
        except ScenarioError as error:
            return str(error)
        return None

    def _send_picture(self, browsers: list[_Browser], state: object = None) -> None:
        picture = self._pictures.picture() | {
            "hasStarted": self._has_started,
            "isPaused": self._pacer.is_paused,
            "speed": None if math.isinf(self._pacer.speed) else self._pacer.speed,
            "ending": self._ending,
        }
        for browser in browsers:
            points = self._pictures.history.since(browser.plotted_until)
            browser.outbox.put_nowait({"picture": picture, "points": points})
            browser.wants_picture, browser.plotted_until, browser.shown = False, self.emulation.ticks_done, state

    async def _say_goodbye(self, ending: dict[str, Any]) -> None:
        self._ending = ending
        self._send_picture(list(self._browsers))
        give_up = time.monotonic() + PARTING_TIME
        while self._browsers and time.monotonic() < give_up:
            await asyncio.sleep(0.01)
        for browser in self._browsers:
            browser.outbox.put_nowait(None)

    async def _talk(self, connection: web.WebSocketResponse) -> None:
        if self._awaits_viewer:
            self._awaits_viewer = False
            self._pacer.pause(False)
        browser = _Browser()
        browser.outbox.put_nowait({"layout": self._pictures.layout()})
        self._send_picture([browser])
        self._browsers.add(browser)
        sending = asyncio.create_task(_send_all(browser, connection), name="live page")
        try:
            async for message in connection:
                if message.type is WSMsgType.TEXT:
                    with contextlib.suppress(ValidationError):  # our own page sends no such message
                        self._take(browser, Request.model_validate_json(message.data))
        finally:
            self._browsers.discard(browser)
            sending.cancel()

    def _take(self, browser: _Browser, request: Request) -> None:
        if request.do == "next":
            browser.wants_picture = True
        elif request.do in ("pause", "resume"):
            self._pacer.pause(request.do == "pause")
        elif request.do == "step":
            self._pacer.step()
        elif request.do == "speed":
            self._pacer.speed = request.speed or math.inf
        else:
            self._edits.append((browser, request))


async def _send_all(browser: _Browser, connection: web.WebSocketResponse) -> None:
    with contextlib.suppress(ConnectionError):
        while (message := await browser.outbox.get()) is not None:
            await connection.send_str(json.dumps(message, separators=(",", ":")))
        await connection.close()
