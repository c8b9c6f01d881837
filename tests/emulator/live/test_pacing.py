"""The pace of a watched run, on a clock that only the pacer's own sleeps move."""

import asyncio
from types import SimpleNamespace

import pytest

import packemu
from packemu.live import pacing
from packemu.running.emulation import Emulation
from packemu.running.transport import Transport
from support import uneven


@pytest.mark.parametrize(
    ("keys", "least", "most"),
    [
        ({"duration": 1}, 29, 31),
        ({"duration": 2000}, 29, 31),
        ({"duration": "10 day", "stop": "balanced"}, 15, 45),
    ],
)
def test_a_run_plays_for_about_half_a_minute(monkeypatch, keys, least, most):
    clock = SimpleNamespace(now=1.0)

    async def sleep(seconds):
        clock.now += seconds

    monkeypatch.setattr(pacing, "time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr(pacing, "asyncio", SimpleNamespace(sleep=sleep))
    run = Emulation(packemu.load({"cells": uneven(8), **keys}), Transport(broker="memory"))
    run.gate = pacing.Pacer(run, lambda: None).gate
    asyncio.run(run.run())
    assert least < clock.now - 1 < most
