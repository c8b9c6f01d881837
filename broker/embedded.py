"""The embedded broker: MQTT 3.1.1 on a free loopback port, run as a child process that replies with the port.

It does only what the protocol needs. It takes any QoS and delivers at QoS 0, and keeps no retained message, will or
session. A general broker in Python takes longer over a tick than the plant does. Section numbers are the standard's.
"""

import asyncio
from collections.abc import Callable, Iterator
from typing import Any

from paho.mqtt.matcher import MQTTMatcher

from packemu.core.event_loop import run_loop
from packemu.core.processes import attach

CONNECT, CONNACK, PUBLISH, PUBACK, PUBREC, PUBREL, PUBCOMP = range(1, 8)
SUBSCRIBE, SUBACK, UNSUBSCRIBE, UNSUBACK, PINGREQ, PINGRESP = range(8, 14)
MOST_QUEUED = 2**26
"""Bytes that may wait for a client that does not read. Messages beyond that are dropped, as QoS 0 allows."""


def _packet(kind: int, body: bytes) -> bytes:
    """With its fixed header (2.2)."""
    header, length = bytearray([kind << 4]), len(body)
    while length > 127:
        header.append(length & 127 | 128)
        length >>= 7
    return bytes([*header, length]) + body


def _string(body: bytes, start: int) -> tuple[str, int]:
    """The string at `start` (1.5.3), and where it ends."""
    end = start + 2 + int.from_bytes(body[start : start + 2])
    if end > len(body):
        raise ValueError("a string is cut short")
    return body[start + 2 : end].decode(), end


class Broker:
    """The clients by their id, and who subscribes to what."""

    def __init__(self) -> None:
        self.clients: dict[str, Client] = {}
        self._subscribers: dict[str, set[Client]] = {}
        self._matcher: Any = MQTTMatcher()  # type: ignore[no-untyped-call]

    def subscribers(self, topic_filter: str) -> set["Client"]:
        """The set to join or leave."""
        if topic_filter not in self._subscribers:
            self._subscribers[topic_filter] = self._matcher[topic_filter] = set()
        return self._subscribers[topic_filter]

    def forward(self, topic: str, packet: bytes) -> None:
        """Send a packet once to each client with a filter that matches its topic."""
        for client in set[Client]().union(*self._matcher.iter_match(topic)):
            client.send(packet)


class Client(asyncio.Protocol):
    """One connection. A packet that breaks the standard closes it (4.8)."""

    def __init__(self, broker: Broker) -> None:
        self._broker, self._buffer, self._filters = broker, bytearray(), set[str]()
        self._id: str | None = None

    def connection_made(self, transport: Any) -> None:
        """Called by asyncio."""
        self._transport: asyncio.Transport = transport

    def connection_lost(self, error: Exception | None) -> None:
        """Forget this client."""
        for topic_filter in self._filters:
            self._broker.subscribers(topic_filter).discard(self)
        if self._id is not None and self._broker.clients.get(self._id) is self:
            del self._broker.clients[self._id]

    def send(self, packet: bytes) -> None:
        """Never waits."""
        if not self._transport.is_closing() and self._transport.get_write_buffer_size() < MOST_QUEUED:
            self._transport.write(packet)

    def data_received(self, data: bytes) -> None:
        """Act on each packet that is now whole."""
        self._buffer += data
        try:
            for first_byte, body in self._whole_packets():
                self._handle(first_byte, body)
        except (ValueError, IndexError):
            self._transport.close()

    def _whole_packets(self) -> Iterator[tuple[int, bytes]]:
        buffer = self._buffer
        while not self._transport.is_closing():
            length = 0
            for place, byte in enumerate(buffer[1:5]):
                length |= (byte & 127) << 7 * place
                if byte < 128:
                    break
            else:
                if len(buffer) > 4:
                    raise ValueError("a length has over four bytes")
                return
            if len(buffer) < (end := place + 2 + length):
                return
            yield buffer[0], bytes(buffer[place + 2 : end])
            del buffer[:end]

    def _handle(self, first_byte: int, body: bytes) -> None:
        kind = first_byte >> 4
        if (kind == CONNECT) != (self._id is None):
            raise ValueError("CONNECT comes first, and only once")
        if kind == PUBLISH:
            topic, end = _string(body, 0)
            if qos := first_byte >> 1 & 3:
                self.send(_packet(PUBACK if qos == 1 else PUBREC, body[end : end + 2]))
                body = body[:end] + body[end + 2 :]
            self._broker.forward(topic, _packet(PUBLISH, body))
        elif kind == CONNECT:
            self._connect(body)
        elif kind in (SUBSCRIBE, UNSUBSCRIBE):
            self._change_subscriptions(body, subscribe=kind == SUBSCRIBE)
        elif kind in (PUBREL, PINGREQ):
            self.send(_packet(PUBCOMP if kind == PUBREL else PINGRESP, body))
        else:  # DISCONNECT, or what no client sends
            self._transport.close()

    def _connect(self, body: bytes) -> None:
        if not body.startswith(b"\0\4MQTT\4"):
            self.send(_packet(CONNACK, b"\0\1"))
            raise ValueError("it is another version of MQTT")
        self._id = _string(body, 10)[0]
        if self._id and (before := self._broker.clients.get(self._id)):
            before._transport.close()
        self._broker.clients[self._id] = self
        self.send(_packet(CONNACK, b"\0\0"))

    def _change_subscriptions(self, body: bytes, *, subscribe: bool) -> None:
        start, granted = 2, b""
        while start < len(body):
            topic_filter, start = _string(body, start)
            if subscribe:
                self._filters.add(topic_filter)
                self._broker.subscribers(topic_filter).add(self)
                start, granted = start + 1, granted + b"\0"
            else:
                self._broker.subscribers(topic_filter).discard(self)
        self.send(_packet(SUBACK if subscribe else UNSUBACK, body[:2] + granted))


async def serve(reply: Callable[[int], None]) -> None:
    """Listen on a port that the system picks, call `reply` with it, and serve until cancelled."""
    broker = Broker()
    async with await asyncio.get_running_loop().create_server(lambda: Client(broker), "127.0.0.1", 0) as server:
        reply(server.sockets[0].getsockname()[1])
        await asyncio.Event().wait()


if __name__ == "__main__":
    run_loop(serve(attach()[1]))
