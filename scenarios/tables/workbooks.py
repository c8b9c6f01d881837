"""Reading a workbook's sheets as lines of tab-separated text."""

import io
import re
import zipfile
from datetime import timedelta
from pathlib import Path

from packemu.core.errors import ScenarioError

MAX_UNPACKED_BYTES = 500_000_000
MAX_SHEET_CELLS = 30_000_000

_CELL_ADDRESS = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]{1,3})(\d{1,7})"')


def is_workbook(data: bytes) -> bool:
    """Whether these are the bytes of an .xlsx, .xlsb, .ods or .xls file."""
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def read_sheets(path: Path, data: bytes) -> dict[str, str]:
    """Each sheet's text by its name, with a line for each row."""
    from python_calamine import CalamineWorkbook

    try:
        _check_size(path, data)
        with CalamineWorkbook.from_filelike(io.BytesIO(data)) as book:
            sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
        return {
            name: "\n".join("\t".join(map(_text, row)) for row in sheet.to_python(skip_empty_area=False))
            for name, sheet in sheets.items()
        }
    except (ScenarioError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in the library's Rust code is not an Exception
        raise ScenarioError(
            f"{path}: is a damaged or locked workbook, or another kind of archive ({error!s:.80}). "
            "Save it again as .xlsx or CSV."
        ) from None


def _check_size(path: Path, data: bytes) -> None:
    """The library keeps every cell up to the last one used, so one stray cell could fill the memory."""
    if not data.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise ScenarioError(f"{path}: unpacks to over {MAX_UNPACKED_BYTES // 10**6} MB. Remove some rows.")
        for name in archive.namelist():
            letters, rows = set(), 0
            for cell in _CELL_ADDRESS.finditer(archive.read(name) if "worksheets/" in name else b""):
                letters.add(cell[1])
                rows = max(rows, int(cell[2]))
            widths = (sum((code - 64) * 26**at for at, code in enumerate(column[::-1])) for column in letters)
            if rows * max(widths, default=0) > MAX_SHEET_CELLS:
                raise ScenarioError(
                    f"{path}: has a sheet that spans over {MAX_SHEET_CELLS:,} cells. Copy the table to a new workbook."
                )


def _text(cell: object) -> str:
    if isinstance(cell, float):
        # The exponent keeps 1.125 from being read as 1,125 in a sheet whose text has decimal commas.
        text = repr(cell).removesuffix(".0")
        return text + "e0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds(), 6), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return " ".join(str(cell).replace('"', "").split())
