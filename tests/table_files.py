"""Writing a table to a file and reading it as a scenario's key would."""

from pathlib import Path

import pytest

from packemu.scenarios.documents import key_parts, set_key
from packemu.scenarios.files import inline_files


def read(dotted, content, **keys):
    """The data that the key gets, and the line that says what was read."""
    data, file = read_file(dotted, content, **keys)
    return data, file.line


def read_file(dotted, content, **keys):
    """The data that the key gets, and the record of its file."""
    Path("table.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    document = {"cells": {"rc": [{}, {}]}}
    set_key(document, dotted, {"file": "table.csv", **keys})
    (file,) = inline_files(document, Path())
    for part in key_parts(dotted):
        document = document[int(part) - 1 if part.isdigit() else part]
    return document, file


def inlined(dotted, content, **keys):
    return read(dotted, content, **keys)[0]


def profile(content, **keys):
    return inlined("load.profile", content, **keys)


def curve(content, **keys):
    return inlined("cells.ocv", content, **keys)


def each(content, dotted="cells.capacity", **keys):
    return [float(str(value).removesuffix(" As")) for value in inlined(dotted, content, **keys)]


def refusal(reader, *given, **keys):
    with pytest.raises(ValueError, match=r"^[\w.\[\]]+: table\.csv") as caught:
        reader(*given, **keys)
    return str(caught.value)
