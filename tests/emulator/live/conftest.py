"""Starting a live run, and the browser that shows it."""

import asyncio
import contextlib
import re
import threading
from pathlib import Path

import pytest

import packemu
from browser import chromium
from packemu.core.event_loop import run_loop
from packemu.live.server import Address
from packemu.live.session import LiveRun
from packemu.running.transport import Transport
from support import started


@pytest.fixture(autouse=True)
def no_desktop(monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("SSH_CONNECTION", "so that no desktop opens a browser")


@pytest.fixture(scope="module")
def chrome(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as browser:
        yield browser


@pytest.fixture
def page(chrome):
    chrome.resize(1120, 900)
    yield chrome
    assert not chrome.complaints


@pytest.fixture
def watch(page):
    """Shows a scenario, paused at its start, and gives its Emulation. It runs in a thread, to spare a process."""

    def start(scenario):
        address = stack.enter_context(contextlib.closing(Address(None)))
        run = LiveRun(packemu.load(scenario), Transport(broker="memory"), address, is_attended=False)
        run._pacer.pause()
        is_over = threading.Event()

        async def until_over():
            task = asyncio.create_task(run.record(Path.cwd(), lambda result: None))
            await asyncio.to_thread(is_over.wait)
            task.cancel()
            await asyncio.wait([task])

        thread = threading.Thread(target=lambda: run_loop(until_over()))
        thread.start()
        stack.callback(thread.join)
        stack.callback(is_over.set)
        page.visit(address.url)
        page.shows("#status", "Paused")
        return run.emulation

    with contextlib.ExitStack() as stack:
        yield start
        complaints = page.complaints
        page.visit("about:blank")
    assert not complaints


@pytest.fixture
def live():
    """Starts `packemu WORDS --live`, and gives the process and its page's URL."""

    def start(*words):
        process, said = stack.enter_context(started(*words, "--live", "--out", "out")), ""
        while not (url := re.search(r"http://\S+", said)):
            line = process.stderr.readline()
            assert line, said
            said += line
        return process, url[0]

    with contextlib.ExitStack() as stack:
        yield start
