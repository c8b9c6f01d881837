"""One aiomqtt client, from connecting until its connection ends. This is the only file that knows aiomqtt."""

import asyncio
import logging
import math
import socket
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, Self

import aiomqtt

from packemu.broker.address import Address

REPLY_TIMEOUT = 5.0
"""Seconds for which a broker may leave a connection or a subscription unanswered."""
CLOSING_TIMEOUT = 0.2
"""Seconds for which a client tries to say that it leaves."""
KEEP_ALIVE = 10
"""Seconds between pings, while nothing else is sent. A broker that the run has started is watched as a process."""

_RETURN_CODES = {132: 1, 133: 2, 136: 3, 134: 4, 135: 5}
"""aiomqtt gives MQTT 5's reason for each return code of MQTT 3.1.1."""
_FIRST_FAILURE = 128
"""Reasons from this one on are refusals."""


class Refused(ConnectionError):
    """The broker answered CONNECT with a `return_code` other than 0. An unknown one counts as 1."""

    def __init__(self, return_code: int) -> None:
        super().__init__(f"return code {return_code}")
        self.return_code = return_code


class Closed(ConnectionError):
    """The connection ended, or the broker left it unanswered. The text is what the socket said, if anything."""


class Client:
    """While it is entered, `handle(topic, payload)` is called for each message. Every failure is an OSError."""

    def __init__(self, address: Address, client_id: str, handle: Callable[[str, bytes], None]) -> None:
        self._handle = handle
        self._socket_errors = _SocketErrors()
        self._sending: set[asyncio.Task[None]] = set()
        username, password = address.credentials()
        self._mqtt = aiomqtt.Client(
            address.host,
            address.port,
            identifier=client_id,
            username=username,
            password=password,
            tls_context=address.tls_context(),
            timeout=REPLY_TIMEOUT,
            keepalive=0 if address.is_private else KEEP_ALIVE,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],  # or each tick would take 40 ms
            logger=self._socket_errors,
        )
        self._mqtt.pending_calls_threshold = sys.maxsize  # the plant publishes for every module at once

    async def __aenter__(self) -> Self:
        _ignore_writes_to_closed_sockets(asyncio.get_running_loop())
        connecting = asyncio.create_task(self._connect())
        self._socket_errors.on_error = connecting.cancel  # aiomqtt would wait for its timeout
        try:
            await asyncio.wait([connecting])
            if connecting.cancelled():
                raise Closed(self._socket_errors.last)
            connecting.result()
        except BaseException:
            # aiomqtt cannot close a socket whose opening was cancelled, so even an interrupted attempt is awaited.
            await asyncio.gather(connecting, return_exceptions=True)
            await self._disconnect()
            raise
        self._listening = asyncio.create_task(self._listen())
        return self

    async def __aexit__(self, *_: object) -> None:
        for task in self._sending:
            task.cancel()
        try:
            await self._disconnect()
            await asyncio.wait([self._listening, *self._sending])
        finally:
            if self._listening.done() and not self._listening.cancelled():
                self._listening.result()  # a fault of `handle`

    async def _connect(self) -> None:
        try:
            await self._mqtt.__aenter__()
        except aiomqtt.MqttCodeError as error:
            raise Refused(_RETURN_CODES.get(getattr(error.rc, "value", 0), 1)) from None
        except aiomqtt.MqttError as error:
            cause = error.__context__
            # A connection that is closed before CONNACK shows only as a timeout.
            raise (cause if isinstance(cause, OSError) and cause.args else Closed()) from None

    async def _disconnect(self) -> None:
        self._mqtt.timeout = CLOSING_TIMEOUT
        with suppress(aiomqtt.MqttError, OSError):
            await self._mqtt.__aexit__(None, None, None)

    async def _listen(self) -> None:
        with suppress(aiomqtt.MqttError):
            async for message in self._mqtt.messages:
                if not message.retain:  # we retain nothing, so it is a stranger's
                    self._handle(message.topic.value, bytes(message.payload))

    async def wait_until_closed(self) -> None:
        """Returns when the connection has ended."""
        await asyncio.wait([self._listening])

    async def subscribe(self, topics: Sequence[str]) -> list[str]:
        """Returns those that the broker refused. By then it has also read all that was published before."""
        asking = asyncio.create_task(self._mqtt.subscribe([(topic, 0) for topic in topics]))
        try:
            await asyncio.wait([asking, self._listening], return_when=asyncio.FIRST_COMPLETED)
        finally:
            asking.cancel()
        if not asking.done() or asking.exception():
            raise Closed(self._socket_errors.last)
        reasons: Sequence[Any] = asking.result()
        return [topic for topic, reason in zip(topics, reasons, strict=False) if reason.value >= _FIRST_FAILURE]

    def publish(self, topic: str, payload: bytes) -> None:
        """Send at QoS 0 and in order, without waiting."""
        task = asyncio.create_task(self._publish(topic, payload))
        self._sending.add(task)
        task.add_done_callback(self._sending.discard)

    async def _publish(self, topic: str, payload: bytes) -> None:
        with suppress(aiomqtt.MqttError):  # the connection has ended, which `wait_until_closed` tells
            await self._mqtt.publish(topic, payload, timeout=math.inf)


class _SocketErrors(logging.Logger):
    """The log of one client. Only there does aiomqtt tell why a socket failed, as with a TLS alert."""

    def __init__(self) -> None:
        super().__init__("packemu.mqtt", logging.ERROR)
        self.last = ""
        self.on_error: Callable[[], object] = lambda: None

    def handle(self, record: logging.LogRecord) -> None:
        self.last = record.getMessage().partition(": ")[2]
        self.on_error()


def _ignore_writes_to_closed_sockets(loop: asyncio.AbstractEventLoop) -> None:
    """aiomqtt asks the loop to watch its socket a moment after each publish, also if that has closed in between."""
    others = loop.get_exception_handler()
    if getattr(others, "__module__", None) == __name__:
        return

    def handle(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        # uvloop raises RuntimeError if it has already closed its own handle of the socket.
        if isinstance(context.get("exception"), OSError | RuntimeError) and "add_writer" in context["message"]:
            return
        if others is None:
            loop.default_exception_handler(context)
        else:
            others(loop, context)

    loop.set_exception_handler(handle)
