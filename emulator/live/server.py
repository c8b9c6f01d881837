"""Serving the page and its WebSocket on loopback, only to a browser that has the token."""

import asyncio
import contextlib
import logging
import os
import secrets
import socket
import subprocess
import sys
import threading
from collections.abc import AsyncIterator, Awaitable, Callable
from pathlib import Path

from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler

from packemu.core.errors import ScenarioError

PAGE = Path(__file__).with_name("page")
LOOPBACK = "127.0.0.1"
MOST_MESSAGE_BYTES = 2**20
CLOSING_TIME = 1.0
"""The most wall seconds that a browser gets to close its connection."""

_CONTENT_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}
_REPORT_HEADERS = _HEADERS | {
    # The page fetches the report at the end, so its link opens from the browser's cache once packemu has exited.
    "Cache-Control": "private, max-age=86400",
    # A report has its scripts inside it, and states the rest of its policy itself.
    "Content-Security-Policy": "connect-src 'none'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
}

_log = logging.getLogger(__name__)
# A request that is not HTTP gets its error status, and is not worth a traceback in the user's terminal.
_log.addFilter(lambda record: not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError)))


class Address:
    """A loopback port and its token. Until it is closed, a browser that comes while nothing is served waits."""

    def __init__(self, port: int | None) -> None:
        """Take this port, or a free one. Raises ScenarioError."""
        self.listener = _listen(port)
        self.port: int = self.listener.getsockname()[1]
        self.token = secrets.token_urlsafe(24)
        self.url = f"http://{LOOPBACK}:{self.port}/{self.token}/"

    def close(self) -> None:
        """Give up the port."""
        self.listener.close()


def _listen(port: int | None) -> socket.socket:
    if not 0 <= (port or 0) <= 65535:
        raise ScenarioError(f"--live-port: is {port}. Use a number from 1 to 65535, or leave it out.")
    try:
        return socket.create_server((LOOPBACK, port or 0))
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise ScenarioError(f"--live-port: cannot use port {port}: {reason}. Name another, or leave it out.") from None


@contextlib.asynccontextmanager
async def serve(
    address: Address,
    on_socket: Callable[[web.WebSocketResponse], Awaitable[None]],
    report: Callable[[], Path | None],
) -> AsyncIterator[None]:
    """Serve the page while this is entered. `on_socket` talks to one browser, and `report` gives the run's, if any."""
    token, port = address.token, address.port
    hosts = {f"{name}:{port}".removesuffix(":80") for name in (LOOPBACK, "localhost")}
    files = {file.name: file for file in PAGE.iterdir() if file.suffix in _CONTENT_TYPES}

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        """Host stops a site that has pointed its own name at loopback, and Origin stops a site's scripts."""
        host, origin = request.headers.get("Host", "").lower(), request.headers.get("Origin")
        if host not in hosts or origin not in (None, f"http://{host}"):
            raise web.HTTPForbidden(text="This page answers only to its own address. Use the URL that packemu printed.")
        given = request.raw_path.removeprefix("/").partition("/")[0]
        if not (given.isascii() and secrets.compare_digest(given, token)):
            raise web.HTTPForbidden(text="The token is missing or wrong. Use the whole URL that packemu printed.")
        return await handler(request)

    async def add_slash(request: web.Request) -> web.Response:
        raise web.HTTPFound(f"/{token}/")

    async def send_file(request: web.Request) -> web.Response:
        if (file := files.get(request.match_info["name"] or "index.html")) is None:
            raise web.HTTPNotFound
        return web.Response(text=file.read_text("utf-8"), content_type=_CONTENT_TYPES[file.suffix], headers=_HEADERS)

    async def send_report(request: web.Request) -> web.Response:
        try:
            if (file := report()) is not None:
                return web.Response(body=file.read_bytes(), content_type="text/html", headers=_REPORT_HEADERS)
        except OSError:
            raise web.HTTPNotFound(text="The report has been moved or deleted.") from None
        raise web.HTTPNotFound(text="The report is written when the run ends.")

    async def open_socket(request: web.Request) -> web.WebSocketResponse:
        connection = web.WebSocketResponse(timeout=CLOSING_TIME, compress=False, max_msg_size=MOST_MESSAGE_BYTES)
        await connection.prepare(request)
        await on_socket(connection)
        return connection

    app = web.Application(middlewares=[guard])
    app.router.add_get(f"/{token}", add_slash)
    app.router.add_get(f"/{token}/socket", open_socket)
    app.router.add_get(f"/{token}/report.html", send_report)
    app.router.add_get(f"/{token}/{{name:[a-z.]*}}", send_file)
    runner = web.AppRunner(app, access_log=None, logger=_log, shutdown_timeout=CLOSING_TIME / 4)
    await runner.setup()
    try:
        await web.SockSite(runner, address.listener.dup()).start()  # a site closes its socket when it stops
        yield
    finally:
        await asyncio.shield(runner.cleanup())


def open_browser(url: str) -> None:
    """Open the URL if this machine has a screen, or if BROWSER names a program. It never waits, and prints nothing."""
    has_screen = any(os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY"))
    is_desktop = sys.platform in ("win32", "darwin") and "SSH_CONNECTION" not in os.environ
    if has_screen or is_desktop or os.environ.get("BROWSER"):
        command, nowhere = [sys.executable, "-I", "-m", "webbrowser", "-t", url], subprocess.DEVNULL
        # In a session of its own, Ctrl-C does not close the browser.
        opener = subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere, start_new_session=True)
        threading.Thread(target=opener.wait, name="packemu browser", daemon=True).start()
