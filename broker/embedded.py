"""The embedded broker: amqtt on a free loopback port, run as a child process that replies with the port."""

import asyncio
import logging
from collections.abc import Callable
from functools import partial

from packemu.core.event_loop import run_loop
from packemu.core.processes import attach


async def _serve(reply: Callable[[object], None]) -> None:
    from amqtt.broker import Broker

    broker = Broker(
        {
            "listeners": {"default": {"type": "external"}},
            "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
        }
    )
    await broker.start()
    # We listen for it, since amqtt does not tell which port it was given. Port 0 lets the system pick, with no race.
    server = await asyncio.start_server(partial(broker.stream_connected, listener_name="default"), "127.0.0.1", 0)
    reply(server.sockets[0].getsockname()[1])
    await asyncio.Event().wait()


if __name__ == "__main__":
    logging.disable()  # it reports every client that leaves as an error
    run_loop(_serve(attach()[1]))
