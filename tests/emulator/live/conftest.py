"""Starting a live run as a user does."""

import contextlib
import re

import pytest

from support import started


@pytest.fixture
def live(monkeypatch):
    """Starts `packemu WORDS --live`, and gives the process and its page's URL."""
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("SSH_CONNECTION", "so that no desktop opens a browser")

    def start(*words):
        process, said = stack.enter_context(started(*words, "--live", "--out", "out")), ""
        while not (url := re.search(r"http://\S+", said)):
            line = process.stderr.readline()
            assert line, said
            said += line
        return process, url[0]

    with contextlib.ExitStack() as stack:
        yield start
