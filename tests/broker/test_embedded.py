"""The embedded broker, against Mosquitto and an outside client."""

import asyncio
import random

import pytest

from brokers import Bystander
from packemu.broker.embedded import serve
from support import wait_for

CONNECT = b"\x10\x0d\0\4MQTT\4\2\0\0\0\1a"
ACCEPTED = b"\x20\2\0\0"


@pytest.fixture
async def port():
    loop, errors = asyncio.get_running_loop(), []
    loop.set_exception_handler(lambda _, context: errors.append(context))
    listening = loop.create_future()
    broker = asyncio.create_task(serve(listening.set_result))
    yield await listening
    broker.cancel()
    assert not errors


def deliveries(port):
    """What clients with various filters get, of payloads at each QoS and each size of the length field."""
    sizes = [0, 1, 121, 122, 123, 16_380, 16_384, 2_100_000]
    with Bystander(port, "a/+") as one, Bystander(port, "a/#") as all_, Bystander(port, "b/c") as sender:
        one.client.unsubscribe("a/+")
        one.client.subscribe([("+/c", 0), ("a/end", 0)])
        one.client.publish("unheard", qos=1).wait_for_publish(30)
        for count, size in enumerate(sizes):
            for topic in ("a/b", "a/b/c", "b/c", "a"):
                sender.client.publish(topic, random.Random(size).randbytes(size), count % 3).wait_for_publish(30)
        sender.client.publish("a/end")
        wait_for(lambda: all(("a/end", b"") in client.heard for client in (one, all_)) and len(sender.heard) == 8)
        return one.heard, all_.heard, sender.heard


async def test_it_delivers_what_mosquitto_delivers(port, mosquitto):
    ours, theirs = [await asyncio.to_thread(deliveries, each) for each in (port, mosquitto.port)]
    assert [len(heard) for heard in ours] == [9, 25, 8]
    assert ours == theirs


async def answer_to(port, *pieces):
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    for piece in pieces:
        writer.write(piece)
        await asyncio.sleep(0)
    writer.write_eof()
    answer = await reader.read()
    writer.close()
    return answer


@pytest.mark.parametrize(
    "sent",
    [
        CONNECT + b"\xc0\0",
        CONNECT + CONNECT,
        CONNECT.replace(b"T\4", b"T\7"),
        CONNECT + b"\x30\xff\xff\xff\xff\1",
    ],
    ids=["ping", "connects twice", "another version", "endless length"],
)
async def test_it_answers_as_mosquitto_does(port, mosquitto, sent):
    assert await answer_to(port, sent) == await answer_to(mosquitto.port, sent)


async def test_a_packet_may_come_a_byte_at_a_time(port):
    subscribe, publish = b"\x82\6\0\7\0\1t\0", b"\x30\x83\1\0\1t" + bytes(128)
    pieces = [bytes([byte]) for byte in CONNECT + subscribe + publish]
    assert await answer_to(port, *pieces) == ACCEPTED + b"\x90\3\0\7\0" + publish


async def test_a_second_client_with_the_same_id_takes_over(port):
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    writer.write(CONNECT)
    assert await reader.readexactly(4) == await answer_to(port, CONNECT) == ACCEPTED
    assert await reader.read() == b""
    writer.close()
