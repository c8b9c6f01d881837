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
from packemu.live.server import CLOSING_TIME, listen, open_browser, serve
from packemu.results.folders import REPORT, SCENARIO
from packemu.results.recording import record_run
from packemu.results.result import Result
from packemu.results.verdict import verdict_of
from packemu.running.transport import Transport
from packemu.scenarios.scenario import Scenario

RELOAD_TIME = 2.0
"""Wall seconds. Once no page has been open for this long, a run that was paused or slowed goes on as usual."""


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
    """A run that a user can watch and change. `port` is the page's, or None for a free one."""

    def __init__(self, scenario: Scenario, transport: Transport, port: int | None = None) -> None:
        self._editor, self._port = Editor(scenario, transport), port
        self.emulation = self._editor.run
        self._pictures, self._pacer = Pictures(self._editor), Pacer(self.emulation, self._on_frame)
        self.emulation.gate = self._pacer.gate
        self._browsers: set[_Browser] = set()
        self._edits: list[tuple[_Browser, Request]] = []
        self._last_watched: float | None = None
        self._has_started = False
        self._ending: dict[str, Any] | None = None

    async def record(
        self, folder: Path | None, on_saved: Callable[[Result], None], *, baseline: bool = False
    ) -> Result:
        """As `record_run`, with the page served meanwhile. It logs the page's URL."""
        ending: dict[str, Any] = {"error": "The run was interrupted."}

        def note_ending(result: Result) -> None:
            ending["verdict"] = asdict(verdict_of(result.summary))
            on_saved(result)
            if folder is not None:
                ending.update(report=str((folder / REPORT).absolute()), scenario=str((folder / SCENARIO).absolute()))

        with listen(self._port) as listener:
            async with serve(listener, self._talk) as url:
                logging.getLogger("packemu").info(f"Live page: {url}")
                open_browser(url)
                try:
                    result = await record_run(self.emulation, folder, None, note_ending, baseline=baseline)
                    ending["error"] = None
                    return result
                except Exception as error:
                    ending["error"] = str(error)
                    raise
                finally:
                    await self._say_goodbye(ending)

    def _on_frame(self) -> None:
        """At the run's gate: carry out the edits, and send a picture to each browser that waits for one."""
        self._has_started, edits, self._edits = True, self._edits, []
        for browser, request in edits:
            browser.outbox.put_nowait({"answer": {"do": request.do, "error": self._edit(request)}})
        if self._browsers:
            self._last_watched = time.monotonic()
        elif self._last_watched is not None and time.monotonic() - self._last_watched > RELOAD_TIME:
            self._pacer.pause(False)
            self._pacer.speed, self._last_watched = max(self._pacer.speed, 1.0), None
        self._pictures.history.sample()
        state = self.emulation.ticks_done, self._editor.revision, self._pacer.is_paused, self._pacer.speed
        ready = (browser for browser in self._browsers if browser.wants_picture and browser.outbox.empty())
        if waiting := [browser for browser in ready if browser.shown != state]:
            self._send_picture(waiting, state)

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
        for browser in self._browsers:
            browser.outbox.put_nowait(None)
        give_up = time.monotonic() + CLOSING_TIME
        while self._browsers and time.monotonic() < give_up:
            await asyncio.sleep(0.01)

    async def _talk(self, connection: web.WebSocketResponse) -> None:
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
