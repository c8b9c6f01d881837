"""One network connection to an MQTT broker, driven by the asyncio loop. The only file that knows paho-mqtt."""

import asyncio
import socket
import ssl
from collections.abc import Callable, Sequence
from typing import Any

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode

from packemu.broker.address import Address

REPLY_TIMEOUT = 5.0
"""Seconds for which a broker may leave a connection or a subscription unanswered."""

KEEP_ALIVE = 10
"""Seconds between pings, while nothing else is sent."""

_QUICK_ACK: int | None = getattr(socket, "TCP_QUICKACK", None)
_RETURN_CODES = {132: 1, 133: 2, 136: 3, 134: 4, 135: 5}
"""paho gives MQTT 5's reason for each return code of MQTT 3.1.1."""


class Refused(ConnectionError):
    """The broker answered CONNECT with a `return_code` other than 0. An answer that is not MQTT 3.1.1 counts as 1."""

    def __init__(self, return_code: int) -> None:
        super().__init__(f"return code {return_code}")
        self.return_code = return_code


class Closed(ConnectionError):
    """The connection ended. The text is what the socket said, which may be nothing."""


class Session:
    """`handle(topic, payload)` is called for each message. Every failure is an OSError."""

    def __init__(self, address: Address, client_id: str, handle: Callable[[str, bytes], None]) -> None:
        self._address, self._handle, self._loop = address, handle, asyncio.get_running_loop()
        self._client = client = paho.Client(CallbackAPIVersion.VERSION2, client_id, reconnect_on_failure=False)
        client.connect_timeout = REPLY_TIMEOUT
        client.username_pw_set(*address.credentials())
        if address.tls:
            client.tls_set_context(address.tls_context())
        client.on_connect = client.on_subscribe = self._note_reply
        client.on_message = lambda _, __, message: self._arrived.append(message)
        client.on_log = self._note_log
        self._arrived: list[paho.MQTTMessage] = []
        self._reply: asyncio.Future[Any] = self._loop.create_future()
        self._ended: asyncio.Future[None] = self._loop.create_future()
        self._socket: Any = None
        self._socket_error, self._writing = "", False
        self._status = MQTTErrorCode.MQTT_ERR_SUCCESS

    async def open(self) -> None:
        """Connect, and wait until the broker has accepted this client."""
        client, address = self._client, self._address
        await asyncio.to_thread(client.connect, address.host, address.port, KEEP_ALIVE)
        if client.socket() is None:
            raise Closed(self._socket_error)
        self._socket, client.on_socket_close = client.socket(), lambda *_: self.close()
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._loop.add_reader(self._socket.fileno(), self._read)
        self._watch_writes()
        try:
            reason = await self._await_reply()
        except Closed:
            if self._status == MQTTErrorCode.MQTT_ERR_PROTOCOL:
                raise Refused(1) from None
            raise
        if reason.is_failure:
            raise Refused(_RETURN_CODES.get(reason.value, 1))
        client.on_log = None  # paho would format a line for every message

    async def subscribe(self, topics: Sequence[str]) -> list[str]:
        """Returns those that the broker refused. By then it has also read all that was published before."""
        self._reply = self._loop.create_future()
        if self._socket is not None:
            self._client.subscribe([(topic, 0) for topic in topics])
            self._watch_writes()
        return [topic for topic, reason in zip(topics, await self._await_reply(), strict=False) if reason.is_failure]

    def publish(self, topic: str, payload: bytes) -> None:
        """Send at QoS 0, without waiting."""
        if self._socket is not None:
            self._client.publish(topic, payload)
            self._watch_writes()

    async def keep_alive(self) -> None:
        """Ping the broker as MQTT asks. Returns when the connection has ended."""
        while not self._ended.done():
            await asyncio.wait([self._ended], timeout=1.0)
            if self._socket is not None:
                self._client.loop_misc()
                self._watch_writes()

    def disconnect(self) -> None:
        """Tell the broker that this client leaves, and close."""
        if self._socket is not None:
            self._client.disconnect()
        self.close()

    def close(self) -> None:
        """Stop watching the socket before it is closed, since its number may be given out again at once."""
        if self._socket is not None:
            closing, self._socket, self._client.on_socket_close = self._socket, None, None
            self._loop.remove_reader(closing.fileno())
            self._loop.remove_writer(closing.fileno())
            closing.close()
            self._ended.set_result(None)

    def _note_reply(self, client: object, userdata: object, flags: object, reasons: Any, properties: object) -> None:
        if not self._reply.done():
            self._reply.set_result(reasons)

    def _note_log(self, client: object, userdata: object, level: int, text: str) -> None:
        if level == paho.MQTT_LOG_ERR:  # only paho's log tells of a TLS alert
            self._socket_error = text.partition(": ")[2]

    async def _await_reply(self) -> Any:
        await asyncio.wait([self._reply, self._ended], timeout=REPLY_TIMEOUT, return_when=asyncio.FIRST_COMPLETED)
        if self._reply.done():
            return self._reply.result()
        raise Closed(self._socket_error) if self._ended.done() else TimeoutError("it did not answer")

    def _read(self) -> None:
        self._status = self._client.loop_read()
        while isinstance(self._socket, ssl.SSLSocket) and self._socket.pending():
            self._status = self._client.loop_read()
        if _QUICK_ACK is not None and self._socket is not None and not self._address.embedded:
            # A broker that leaves Nagle's algorithm on would wait 40 ms for our delayed acknowledgement.
            self._socket.setsockopt(socket.IPPROTO_TCP, _QUICK_ACK, 1)
        arrived, self._arrived = self._arrived, []
        for message in arrived:
            if not message.retain:  # we retain nothing, so it is a stranger's
                self._handle(message.topic, bytes(message.payload))
        self._watch_writes()

    def _write(self) -> None:
        self._client.loop_write()
        self._watch_writes()

    def _watch_writes(self) -> None:
        """paho writes at once. Only what the socket could not take has to wait for the loop."""
        if self._socket is not None and self._client.want_write() != self._writing:
            self._writing = not self._writing
            if self._writing:
                self._loop.add_writer(self._socket.fileno(), self._write)
            else:
                self._loop.remove_writer(self._socket.fileno())
