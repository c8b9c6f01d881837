"""The keys with which a scenario overrules what would be guessed about a file."""

from typing import Literal

from pydantic import field_validator

from packemu.core.settings import REQUIRED, Settings, key

BetweenRows = Literal["ramp", "step", "until-next", "since-previous"]


class FileSettings(Settings):
    """Wherever a file is taken, this table can stand in place of its path."""

    file: str = key(REQUIRED, "The path, relative to the scenario.", min_length=1)
    sheet: tuple[str, ...] = key((), "A workbook's sheet, or a list of sheets that continue one another.")
    column: str | None = key(None, "The header of the values, if it is not found by its name.")
    unit: str | None = key(None, "The values' unit, if the header has none.")
    time_column: str | None = key(None, "The header of the time.")
    time_unit: str | None = key(None, "The time's unit, if the header has none.")
    date_format: str | None = key(None, 'How dates are written, such as `"%d/%m/%Y"`.')
    positive: Literal["discharges", "charges"] | None = key(None, "What a positive current or power does.")
    between_rows: BetweenRows | None = key(None, "Whether the load changes gradually between two rows, or jumps.")
    voltage_column: str | None = key(None, "The header of a log's voltage.")
    temperature_column: str | None = key(None, "The header of a log's or a grid's temperature.")
    temperature_unit: str | None = key(None, "That temperature's unit, if the header has none.")
    soc_column: str | None = key(None, "The header of a curve's or a grid's state of charge, or of a curve's Ah.")
    soc_unit: str | None = key(None, "That column's unit, if the header has none.")
    capacity: str | None = key(None, "For a curve against Ah: the charge that is 100 %. Its whole range, if left out.")
    ignore_columns: tuple[str, ...] = key((), "Headers of columns that are neither used nor checked against.")

    @field_validator("sheet", "ignore_columns", mode="before")
    @classmethod
    def _one_or_several(cls, value: object) -> object:
        if not (isinstance(value, str) or (isinstance(value, list | tuple) and all(isinstance(v, str) for v in value))):
            raise ValueError(f"is {value!r:.40}. Give a name in quotes, or a list of names.")
        return (value,) if isinstance(value, str) else value
