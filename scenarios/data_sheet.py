"""`[controller.data_sheet]`: what the agents believe of a cell, apart from what the plant has."""

from typing import Annotated, Any, Literal, Self

from pydantic import ValidationError, model_validator

from packemu.core.errors import SettingError, suggest
from packemu.core.settings import Settings, key
from packemu.core.spread import Each, Spread
from packemu.plant.cells import CELL_MODELS
from packemu.plant.cells.base import Pair
from packemu.plant.cells.battery import Battery, Curve, EachOrCurve
from packemu.plant.cells.equations import MAX_PAIRS
from packemu.plant.cells.tables import EachOrTable, ParameterTable
from packemu.scenarios.cell_keys import lay_over_any_model
from packemu.scenarios.problems import problems

DATA_SHEET = "controller.data_sheet"
NOT_OF_ONE_CELL = ("count", "parallel", "soc", "voltage", "self_discharge")
"""The keys of `[cells]` that describe the pack or its state."""


class DataSheetSettings(Settings):
    """What the agents believe of a cell. It changes nothing in the plant."""

    model: Literal["lfp", "nmc", "table"] | None = key(None, "")
    capacity: Annotated[Spread | None, Each("As")] = key(None, "")
    ocv: Curve | None = key(None, "")
    ocv_offset: Annotated[Spread | None, Each("V")] = key(None, "")
    hysteresis: Annotated[Spread | Curve | None, EachOrCurve("V")] = key(None, "")
    hysteresis_gap: Literal["whole", "half"] | None = key(None, "")
    hysteresis_rate: Annotated[Spread | None, Each("")] = key(None, "")
    resistance: Annotated[Spread | ParameterTable | None, EachOrTable("Ohm")] = key(None, "")
    rc: list[Pair] | None = key(None, "", max_length=MAX_PAIRS)
    capacity_factor: Annotated[Spread | None, Each("")] = key(None, "")
    resistance_factor: Annotated[Spread | None, Each("")] = key(None, "")
    min_voltage: Annotated[Spread | None, Each("V")] = key(None, "")
    max_voltage: Annotated[Spread | None, Each("V")] = key(None, "")

    @model_validator(mode="before")
    @classmethod
    def _describes_a_cell(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            raise ValueError('must be a table of keys, such as {from = "cell.toml"} or {capacity = "3 Ah"}.')
        for name in table:
            if name in NOT_OF_ONE_CELL:
                raise SettingError(name, "is not part of the data sheet of one cell. Give it only in [cells].")
            if name not in cls.model_fields:
                raise SettingError(str(name), f"unknown key. {suggest(name, [*cls.model_fields, 'from'])}")
        if "ocv" in table and table.get("model") in ("lfp", "nmc"):
            raise SettingError("ocv", f'cannot be combined with model = "{table["model"]}". Remove one of the two.')
        return table

    @model_validator(mode="after")
    def _is_the_same_for_all_cells(self) -> Self:
        values = {name: value for name, value in self if name != "rc"}
        for number, pair in enumerate(self.rc or (), 1):
            values |= {f"rc[{number}].{name}": value for name, value in pair}
        for name, value in values.items():
            if isinstance(value, list):
                raise SettingError(name, "has a value for each cell, but all cells share the data sheet. Give one.")
        return self

    def applied_to(self, cells: Battery) -> Battery:
        """These cells as the agents believe them to be. They have no starting state."""
        inherited = {name: value for name, value in cells.as_table().items() if name not in ("soc", "voltage")}
        table = lay_over_any_model(self.as_table(), inherited)
        try:
            believed = CELL_MODELS[table["model"]].model_validate(table)
        except ValidationError as error:
            raise _first_problem(error, DATA_SHEET) from None
        assert isinstance(believed, Battery)
        return believed


def read_data_sheet(table: Any) -> DataSheetSettings | None:
    """The checked table, or None if it has no keys. An error's key is relative to `[controller]`."""
    if table is None or table == {}:
        return None
    try:
        return DataSheetSettings.model_validate(table)
    except ValidationError as error:
        raise _first_problem(error, "data_sheet") from None


def check_values(believed: Battery, seed: int) -> None:
    """Refuse the values that would be refused in `[cells]`."""
    on_the_curve = believed.model_copy(update={"soc": believed.data_sheet()["soc"][0]})
    try:
        on_the_curve.build(seed)
    except SettingError as error:
        raise SettingError(DATA_SHEET + error.key.removeprefix("cells"), error.message) from None


def _first_problem(error: ValidationError, table: str) -> SettingError:
    name, message = problems(error)[0]
    return SettingError(f"{table}.{name}" if name else table, message)
