"""Unpacking a .zip or .gz file that holds one table."""

import gzip
import io
import lzma
import re
import zipfile
import zlib
from pathlib import Path

from packemu.core.errors import ScenarioError

_GZIP, _ZIP = b"\x1f\x8b", b"PK\x03\x04"
_TAR, _TAR_AT = b"ustar", 257
_WORKBOOK_PART = re.compile(r"\[Content_Types\]\.xml|mimetype|content\.xml|xl/.*")
_NO_TABLE = re.compile(r"(^|/)(\.|__MACOSX/|readme|licen[cs]e|$)", re.IGNORECASE)
"""Folders, hidden files, and the notes that come with published data."""
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)
"""What the libraries raise for an archive that is cut short, changed, locked, or packed in an unknown way."""


def _unzipped(path: Path, data: bytes, size: int) -> bytes:
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except _DAMAGE:
        return data  # it may as well be a workbook, whose reader names both causes
    with archive:
        if any(map(_WORKBOOK_PART.fullmatch, archive.namelist())):
            return data
        tables = [name for name in archive.namelist() if not _NO_TABLE.search(name)]
        if len(tables) != 1:
            raise ScenarioError(f"{path}: is a zip archive of {len(tables)} files. Unpack it, and name one table.")
        with archive.open(tables[0]) as member:
            return member.read(size)


def unpacked(path: Path, data: bytes, max_bytes: int) -> bytes:
    """The one file in the archive that these bytes are. Any other bytes, also a workbook's, stay as they are."""
    try:
        if data.startswith(_GZIP):
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(max_bytes + 1)
        elif data.startswith(_ZIP):
            data = _unzipped(path, data, max_bytes + 1)
    except ScenarioError:
        raise
    except _DAMAGE:
        raise ScenarioError(f"{path}: is a damaged or locked archive. Unpack it, and name the table in it.") from None
    if len(data) > max_bytes:
        raise ScenarioError(f"{path}: unpacks to over the limit of {max_bytes // 10**6} MB. Remove some rows.")
    if data.startswith(_TAR, _TAR_AT) and b"\0" in data[:_TAR_AT]:
        raise ScenarioError(f"{path}: is a tar archive. Unpack it, and name the table in it.")
    return data
