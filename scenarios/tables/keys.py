"""The keys with which a scenario overrules what would be guessed about a file."""

from typing import Literal

from pydantic import field_validator

from packemu.core.settings import REQUIRED, Settings, key

BetweenRows = Literal["ramp", "step", "until-next", "since-previous"]


class FileSettings(Settings):
    """Wherever a key takes a file, it also takes these keys in braces. They overrule what would be guessed.

    A file is text, in UTF-8, UTF-16 or a Windows code page, or a workbook: `.xlsx`, `.xlsm`, `.xlsb`, `.xls` or `.ods`.
    A unit that the file states is never overruled.
    """

    file: str = key(
        REQUIRED, "The path, relative to the scenario. For a bundled scenario, to the current folder.", min_length=1
    )
    sheet: tuple[str, ...] = key((), "A workbook's sheet, or a list of sheets that continue one another.")
    column: str | None = key(
        None,
        'The header of the values, with or without its unit, or the name of a series. `"Current #2"` is the second '
        "column with that header.",
    )
    unit: str | None = key(None, "The unit of the values, if their header has none.")
    time_column: str | None = key(
        None, "The header of the time. A time that starts again at each step of a test is added up."
    )
    time_unit: str | None = key(None, "The unit of the time, if its header has none.")
    date_format: str | None = key(None, 'How dates are written, such as `"%d/%m/%Y"`.')
    positive: Literal["discharges", "charges"] | None = key(
        None, 'What a positive current or power does: `"discharges"` or `"charges"`.'
    )
    between_rows: BetweenRows | None = key(
        None,
        'What the load does between two rows. With `"ramp"` it changes linearly. With `"until-next"` a value holds '
        'until the next row, and with `"since-previous"` it has held since the row before. `"step"` is the latter in a '
        "measured log, and otherwise the former. If left out, the load ramps, but jumps where the step time, the step "
        "number or a charge counter shows a jump. It then also stops in a log's gaps, and holds in a log of changes.",
    )
    voltage_column: str | None = key(None, "The header of a log's voltage.")
    temperature_column: str | None = key(None, "The header of the temperature.")
    temperature_unit: str | None = key(None, "The unit of the temperature, if its header has none.")
    soc_column: str | None = key(None, "The header of the state of charge, or of a curve's ampere-hours.")
    soc_unit: str | None = key(None, "The unit of that column, if its header has none.")
    capacity: str | None = key(
        None, "For a curve against ampere-hours, the charge that is 100 %. If left out, it is the curve's whole range."
    )
    ignore_columns: tuple[str, ...] = key((), "The headers of columns that are neither used nor checked against.")

    @field_validator("sheet", "ignore_columns", mode="before")
    @classmethod
    def _one_or_several(cls, value: object) -> object:
        if not (isinstance(value, str) or (isinstance(value, list | tuple) and all(isinstance(v, str) for v in value))):
            raise ValueError(f"is {value!r:.40}. Give a name in quotes, or a list of names.")
        return (value,) if isinstance(value, str) else value
