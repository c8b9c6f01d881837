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
"""The most wall seconds that a browser gets to take the last picture, and then to close."""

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


_log = logging.getLogger(__name__)
# A request that is not HTTP gets its error status, and is not worth a traceback in the user's terminal.
_log.addFilter(lambda record: not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError)))


def listen(port: int | None) -> socket.socket:
    """A socket on this loopback port, or on a free one. Raises ScenarioError."""
    if not 0 <= (port or 0) <= 65535:
        raise ScenarioError(f"--live-port: is {port}. Use a number from 1 to 65535, or leave it out.")
    try:
        return socket.create_server((LOOPBACK, port or 0))
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise ScenarioError(f"--live-port: cannot use port {port}: {reason}. Name another, or leave it out.") from None


@contextlib.asynccontextmanager
async def serve(
    listener: socket.socket, on_socket: Callable[[web.WebSocketResponse], Awaitable[None]]
) -> AsyncIterator[str]:
    """Serve the page for as long as this is entered, and give its URL. `on_socket` talks to one browser."""
    token, port = secrets.token_urlsafe(24), listener.getsockname()[1]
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

    async def open_socket(request: web.Request) -> web.WebSocketResponse:
        connection = web.WebSocketResponse(timeout=CLOSING_TIME, compress=False, max_msg_size=MOST_MESSAGE_BYTES)
        await connection.prepare(request)
        await on_socket(connection)
        return connection

    app = web.Application(middlewares=[guard])
    app.router.add_get(f"/{token}", add_slash)
    app.router.add_get(f"/{token}/socket", open_socket)
    app.router.add_get(f"/{token}/{{name:[a-z.]*}}", send_file)
    runner = web.AppRunner(app, access_log=None, logger=_log, shutdown_timeout=CLOSING_TIME / 4)
    await runner.setup()
    try:
        await web.SockSite(runner, listener).start()
        yield f"http://{LOOPBACK}:{port}/{token}/"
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
