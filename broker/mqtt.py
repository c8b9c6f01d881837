"""A connection to an MQTT broker that comes back by itself. The only file that knows aiomqtt.

Everything travels at QoS 0 and nothing is retained. The plant asks again for whatever is missing,
which also covers what no QoS does: a restarted broker, and one that drops from a full queue.
"""

import asyncio
import contextlib
import logging
import socket
import time
from collections.abc import Callable, Sequence
from typing import Any, Self

import aiomqtt
from aiomqtt.exceptions import MqttConnectError

from packemu.broker.address import CA_FILE, PASSWORD, USERNAME, Address
from packemu.core.errors import RunError

CONNECT_TIMEOUT = 5.0
RETRY_PAUSE = 0.2

_QUIET = logging.Logger("packemu.mqtt", logging.CRITICAL)
_QUICK_ACK: int | None = getattr(socket, "TCP_QUICKACK", None)


class _Client(aiomqtt.Client):
    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        """aiomqtt's own starts to watch the socket a moment later, even if that has been closed since."""

        def write() -> None:
            try:
                client.loop_write()
            except Exception as error:
                if not self._disconnected.done():
                    self._disconnected.set_exception(error)

        def watch() -> None:
            if sock.fileno() >= 0:
                self._loop.add_writer(sock.fileno(), write)

        self._loop.call_soon_threadsafe(watch)


class Connection:
    """`handle(topic, payload)` is called for each message. The first connection may take `wait` seconds."""

    def __init__(
        self,
        address: Address,
        client_id: str,
        subscriptions: Sequence[str],
        handle: Callable[[str, bytes], None],
        wait: float = 0.0,
    ) -> None:
        self._address, self._client_id, self._subscriptions = address, client_id, subscriptions
        self._handle, self._wait = handle, wait
        self._paho: Any = None
        self.reconnects = -1

    @property
    def connected(self) -> bool:
        return self._paho is not None

    async def __aenter__(self) -> Self:
        self._first: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._task = asyncio.create_task(self._stay_connected(), name=self._client_id)
        try:
            await self._first
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        self._task.cancel()
        await asyncio.wait([self._task], timeout=1.0)
        self._task.cancel()  # again, if it is still waiting on a frozen broker to say goodbye

    def publish(self, topic: str, payload: bytes) -> None:
        """Never waits. What is published while the broker is away is lost."""
        if self._paho is not None:
            # aiomqtt's own publish waits for its timeout if the socket dies, and costs a task a message.
            self._paho.publish(topic, payload)

    def _deliver(self, message: aiomqtt.Message) -> None:
        if _QUICK_ACK is not None and self._paho is not None and (sock := self._paho.socket()):
            # A broker that leaves Nagle's algorithm on would wait 40 ms for our delayed acknowledgement.
            sock.setsockopt(socket.IPPROTO_TCP, _QUICK_ACK, 1)
        if not message.retain:  # we retain nothing, and amqtt replays what matches other clients' filters
            self._handle(message.topic.value, message.payload)

    def _client(self) -> aiomqtt.Client:
        deliver = self._deliver

        class Direct(asyncio.Queue[aiomqtt.Message]):
            def put_nowait(self, item: aiomqtt.Message) -> None:
                deliver(item)

        username, password = self._address.credentials()
        return _Client(
            self._address.host,
            self._address.port,
            username=username,
            password=password,
            identifier=self._client_id,
            logger=_QUIET,
            queue_type=Direct,
            timeout=CONNECT_TIMEOUT,
            keepalive=60 if self._address.embedded else 10,  # also bounds a TLS handshake that gets no answer
            tls_context=self._address.tls_context(),
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )

    async def _stay_connected(self) -> None:
        give_up = time.monotonic() + self._wait
        while not self._first.cancelled():
            client = self._client()
            try:
                async with client:
                    await self._listen(client)
            except (aiomqtt.MqttError, RunError) as error:
                final = isinstance(error, MqttConnectError | RunError) or "SSL" in str(error)
                if not self._first.done() and (final or time.monotonic() >= give_up):
                    self._first.set_exception(self._explain(error))
                    return
            finally:
                self._paho = None
                _release(client)
            if (task := asyncio.current_task()) and task.cancelling():  # a failed goodbye hid the cancellation
                return
            await asyncio.sleep(RETRY_PAUSE)

    async def _listen(self, client: aiomqtt.Client) -> None:
        granted = await client.subscribe([(topic, 0) for topic in self._subscriptions])
        for topic, code in zip(self._subscriptions, granted, strict=False):
            if getattr(code, "is_failure", False):
                raise RunError(f"The broker at {self._address} refused a subscription to {topic}. Check its ACL.")
        self._paho = client._client
        self.reconnects += 1
        if not self._first.done():
            self._first.set_result(None)
        async for _ in client.messages:  # none comes, since they go straight to the handler; a disconnect raises
            pass

    def _explain(self, error: Exception) -> RunError:
        if isinstance(error, RunError):
            return error
        if isinstance(error, MqttConnectError):
            mend = f"Check {USERNAME} and {PASSWORD}."
        elif "CERTIFICATE" in str(error):
            mend = f"Name its certificate authority in {CA_FILE}, and use the host name on its certificate."
        else:
            mend = "Check that it is running, that the port is right, and whether it wants mqtt:// or mqtts://."
        return RunError(f"Cannot connect to the broker at {self._address}: {error}. {mend}")


def _release(client: aiomqtt.Client) -> None:
    """aiomqtt leaves the socket open if connecting fails half-way, and an unread error if a read does."""
    if client._disconnected.done() and not client._disconnected.cancelled():
        client._disconnected.exception()
    with contextlib.suppress(OSError, ValueError):
        client._client._sock_close()
