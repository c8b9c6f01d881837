"""Reading a user's text file, however it was saved."""

import codecs
import stat
from pathlib import Path

from packemu.broker.errors import ScenarioError

MAX_FILE_BYTES = 100_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_BINARY = {b"PK\x03\x04": "a workbook", b"\xd0\xcf\x11\xe0": "a workbook", b"MATLAB": "a MATLAB file"}


def read_text(path: Path) -> str:
    """The file's text, with every line ending as a newline."""
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise ScenarioError(f"{path}: is a folder. Name a file.")
        too_large = status.st_size > MAX_FILE_BYTES
        with path.open("rb") as file:
            data = b"" if too_large else file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise ScenarioError(f"{path}: cannot be read: {error.strerror}. Check the path.") from None
    if too_large or len(data) > MAX_FILE_BYTES:
        raise ScenarioError(f"{path}: is over the limit of {MAX_FILE_BYTES // 10**6} MB. Thin out its rows.")
    for start, kind in _BINARY.items():
        if data.startswith(start):
            raise ScenarioError(f"{path}: is {kind}, not text. Save it as CSV.")
    text = _decode(data)
    if text is None or "\0" in text:
        raise ScenarioError(f"{path}: is not text, or is cut short. Save it again as UTF-8.")
    # U+001A is the end-of-file mark of old DOS tools.
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes) -> str | None:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data:
        encoding = "utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le"
    # Numbers and keys are the same in every legacy code page. A wrong guess can only garble a name,
    # or a unit, which is then refused.
    for attempt in (encoding,) if encoding else ("utf-8", "cp1252", "latin-1"):
        try:
            return data.decode(attempt)
        except UnicodeDecodeError:
            continue
    return None
