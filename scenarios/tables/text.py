"""Reading a user's text file, however it was saved."""

import codecs
import os
import re
from pathlib import Path

from packemu.core.errors import ScenarioError

MAX_FILE_BYTES = 100_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "a workbook",
    b"\x1f\x8b": "a gzip archive",
    b"BIO-LOGIC MODULAR": "a cycler's own binary file",
    b"NEWARE2": "a cycler's own binary file",
    b"PAR1": "a Parquet file",
    b"MATLAB 5.0 MAT": "a MATLAB file",
    b"MATLAB 7.3 MAT": "a MATLAB file",
}
_NOT_UTF8 = re.compile("[\udc80-\udcff]")
_GREEK_UNIT = re.compile(r"[\d \[(/_](?:[mk]?[\u03a9\u2126]|\u03bc(?:Ah?|[FHsVW]))\b")
"""Shows which code page a file is in, where that matters."""
_LONE_NUL = re.compile(r"^\0,*$", re.MULTILINE)
"""Some cyclers write an empty line this way."""
_FENCE = re.compile(r"\A```\w*|(?<=\n)```\s*\Z")


def read_bytes(path: Path, max_bytes: int = MAX_FILE_BYTES) -> bytes:
    """The file's bytes, if it is within the limit on size."""
    try:
        size = path.stat().st_size
        too_large = size > max_bytes
        with path.open("rb") as file:
            data = b"" if too_large else file.read(size or max_bytes + 1)  # a pipe has no size
    except OSError as error:
        if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises on overlong names)
            raise ScenarioError(f"{path}: is a folder. Name a file.") from None
        raise ScenarioError(f"{path}: cannot be read: {error.strerror}. Check the path.") from None
    except ValueError:
        raise ScenarioError(f"{str(path)!r}: is not a path. Write it with forward slashes.") from None
    if too_large or len(data) > max_bytes:
        raise ScenarioError(f"{path}: is over the limit of {max_bytes // 10**6} MB. Remove some rows.")
    return data


def as_text(path: Path, data: bytes) -> str:
    """The text of the file that held these bytes, with every line ending as a newline."""
    for start, kind in _BINARY.items():
        if data.startswith(start):
            raise ScenarioError(f"{path}: is {kind}, not text. Save it as CSV.")
    text = _decode(data)
    if text is None:
        raise ScenarioError(f"{path}: is cut short, or is not text. Save it again as UTF-8.")
    # Loggers pad their files with NUL, and U+001A is the end-of-file mark of old DOS tools.
    text = text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    if text.rstrip("\0").endswith("\n"):  # padding in the middle of a line could hide the rest of a number
        text = text.rstrip("\0")
    if "\0" in text and "\0" in (text := _LONE_NUL.sub("", text)):
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ScenarioError(f"{path}, line {line}: has a NUL byte, so is damaged or not text. Save it again as UTF-8.")
    if not text or text.isspace():
        raise ScenarioError(f"{path}: is empty. Save it again with its content.")
    text = text.rstrip("\x1a")
    return _FENCE.sub("", text) if "```" in text else text  # the pattern is slow on a long file


def _decode(data: bytes) -> str | None:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    start = data[:2000].rstrip(b"\0")
    if encoding is None and 4 * start.count(0) > len(start):
        encoding = "utf-16-be" if start[::2].count(0) > start[1::2].count(0) else "utf-16-le"
    if encoding is not None:
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            return None
    text = data.decode("utf-8", "surrogateescape")
    if text.isascii():
        return text
    if _NOT_UTF8.search(text) and not _GREEK_UNIT.search(text):
        for page in ("gbk", "cp932", "cp949", "cp950", "cp1253"):
            if _GREEK_UNIT.search(attempt := data.decode(page, "replace")):
                return attempt
    # Numbers and keys are the same in every legacy code page. A wrong guess can only garble a name,
    # or a unit, which is then refused.
    return _NOT_UTF8.sub(lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", "replace"), text)
