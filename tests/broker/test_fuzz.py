"""Real payloads, mutated. Each is taken or clearly refused, within a cap on CPU time and memory."""

import math
import random
import time
import tracemalloc
from collections import Counter
from functools import partial

import msgpack
import numpy as np
import pytest

import packemu
from packemu.agents.agent import AgentFactory
from packemu.agents.step_timeout import StepTimeout
from packemu.broker.answers import Collector
from packemu.broker.frame import Frame
from packemu.broker.mailbox import Mailbox
from packemu.broker.protocol import (
    MAX_SETUP,
    Command,
    CommandFrame,
    Join,
    Notice,
    Rejected,
    Setup,
    Topics,
    decode,
    pack,
)
from packemu.broker.wires import FrameWire, TopicWire
from packemu.core.commands.duty import Duty
from packemu.core.commands.gate_table import GateTable
from packemu.core.commands.words import Words

CASES, MOST_SECONDS, MOST_BYTES = 400, 2.0, 2**24
SETUP = Setup(
    session="s",
    wire="frames",
    realtime=False,
    controller={"type": "neighbor-average"},
    circuit=packemu.load("seven-bridges").circuit.model_dump(exclude_none=True),
    cells=[[1, 2], [3, 4]],
    neighbors=[[[2, 1]], [[1, -1]]],
    cells_per_sensor=1,
    cell_resistance=0.01,
    cell={"capacity": 9.0, "soc": [0, 1], "voltage": [3, 4], "hysteresis": [0, 0], "hysteresis_rate": 1.0}
    | {"resistance": 0.01, "rc": [[0.01, 9.0]], "min_voltage": 3.0, "max_voltage": 4.0},
    spans=[[1, 1], [2, 2], [3, 3], [4, 4]],
    stale_ticks=20,
    history_ticks=2,
    patience=30.0,
    timeout=20.0,
)
FRAME = Frame(0, np.full(4, 3.7), np.arange(4.0), 1.0, [b"\1", None], np.zeros((2, 2), np.int32), [])
TOPICS = Topics("r")
DEEP = b"\x91" * 1010 + b"\1"
ODD_VALUES = [None, True, -1, 0, 3, 2**63, -(2**63), math.nan, math.inf, "", "\x1b[2J", b"", bytes(8), [], {}, [[]]]
ODD_VALUES += [[None, None], [2**62, 2**62], {"S1": [0, 1e-6]}, {1: 2}, msgpack.ExtType(1, b""), "DEEP"]
ODD_BYTES = [b"\xdd\xff\xff\xff\xff", b"\xdf\x7f\xff\xff\xff", b"\xc6\xff\xff\xff\xff", b"\xc1", b"\xd6\xff", DEEP]


def altered(value, draw):
    """With one part at any depth replaced, removed or doubled."""
    if not (isinstance(value, list | dict) and value) or draw.random() < 0.1:
        return draw.choice(ODD_VALUES)
    value, how = value.copy(), draw.random()
    key = draw.choice(list(value) if isinstance(value, dict) else range(len(value)))
    if how < 0.1:
        del value[key]
    elif how < 0.2 and isinstance(value, list):
        value.append(value[key])
    else:
        value[key] = altered(value[key], draw)
    return value


def mutated(payload, draw):
    if draw.random() < 0.7:
        return pack(altered(msgpack.unpackb(payload), draw)).replace(pack("DEEP"), DEEP)
    start, inserted = draw.randrange(len(payload)), draw.choice([b"", draw.randbytes(1), draw.choice(ODD_BYTES)])
    return payload[:start] + inserted + payload[start + draw.choice([0, 1, 1, len(payload)]) :]


def agents_of(setup):
    return AgentFactory(setup, StepTimeout(math.inf))


def take_setup(payload):
    setup = decode(Setup, payload, None, MAX_SETUP)
    assert setup.largest_frame > 0
    assert len(agents_of(setup)(Mailbox(setup, range(1, len(setup.cells) + 1)))) == len(setup.cells)


def answer(make_wire, *payloads):
    steps = []
    wire = make_wire(lambda mailbox: steps.extend(agents_of(SETUP)(mailbox)) or steps)
    for number, payload in enumerate(payloads, 1):
        wire.receive(TOPICS.reading(number), payload)
    for step in steps:
        step()


def take_frame(payload):
    answer(lambda agents: FrameWire(SETUP, [1, 2], agents, TOPICS, "h"), payload)


def take_reading(payload):
    answer(lambda agents: TopicWire(SETUP, 1, agents, TOPICS), payload, FRAME.encode_module(SETUP, 2))


def collect(kind, modules, circuit, payload):
    collector = Collector(SETUP, FORMATS[circuit].encode_all)
    collector.begin(0)
    collector.take(decode(kind, payload, "s"), modules)
    assert collector.missing == {1, 2} - set(modules)


COMMANDS = {"modular-bridge": "P1", "next-to-next": 0.4, "multi-winding": {"S1": [0.0, 1e-6], "S4": [2e-6, 3e-6]}}
FORMATS = {
    "modular-bridge": Words("modular-bridge", SETUP.modules, ("P1", "P2", "off")),
    "next-to-next": Duty("next-to-next", SETUP.modules, least=0.01),
    "multi-winding": GateTable("multi-winding", [range(4), range(4, 8)], period=2e-5),
}
ANSWER = {"session": "s", "tick": 0, "rejected": 0}
ONE = ANSWER | {"message": b"\1", "estimated_soc": [0.5, 0.5], "suspect_sensors": [1]}
ONE |= {"suspect_current_sensor": True, "fallback": "flat-curve"}
BOTH = ANSWER | {"host": "h", "commands": ["P1", None], "messages": [b"\1", None]}
BOTH |= {"estimated_soc": [[0.5, 0.5], None], "suspect_sensors": [None, [3]]}
BOTH |= {"suspect_current_sensor": [False, True], "fallback": [None, "current-sensor"]}
READERS = {
    "setup": (SETUP.encode(), take_setup),
    "frame": (FRAME.encode(SETUP), take_frame),
    "reading": (FRAME.encode_module(SETUP, 1), take_reading),
    "commands": (pack(BOTH), partial(collect, CommandFrame, [1, 2], "modular-bridge")),
    "join": (Join(session="s", host="h", modules=[1]).encode(), partial(decode, Join, session="s")),
    "notice": (Notice(session="s", host="h", error="e").encode(), partial(decode, Notice, session="s")),
    **{name: (pack(ONE | {"command": one}), partial(collect, Command, [1], name)) for name, one in COMMANDS.items()},
}


def outcome(read, payload):
    start = time.process_time()
    tracemalloc.start()
    try:
        read(payload)
    except (Rejected, packemu.RunError) as error:
        assert str(error)
        assert "\x1b" not in str(error)
        return "refused"
    finally:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < MOST_BYTES
        assert time.process_time() - start < MOST_SECONDS
    return "taken"


@pytest.mark.parametrize("name", READERS)
async def test_a_mutated_payload_is_taken_or_refused(name):
    (payload, read), draw = READERS[name], random.Random(name)
    read(payload)
    outcomes = Counter(outcome(read, mutated(payload, draw)) for _ in range(CASES))
    assert outcomes["taken"] > 10
    assert outcomes["refused"] > 100


def test_lists_that_claim_more_than_the_payload_holds_take_no_memory():
    assert outcome(take_setup, (b"\xdd" + (10**5).to_bytes(4)) * 500 + bytes(10**5)) == "refused"
