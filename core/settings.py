"""The base of every settings table, and the types of its values."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, GetCoreSchemaHandler, Strict, model_validator
from pydantic.fields import FieldInfo
from pydantic_core import core_schema

from packemu.core.errors import ScenarioError, SettingError, suggest
from packemu.core.units import MAX_SECONDS, to_si

MAX_DIGITS = 40
"""Of any whole number. That holds a seed of 128 bits. Most counts have a closer bound of their own."""
MAX_INT64 = 2**63 - 1
"""The greatest whole number that a payload to the agents, or a column of a sweep's table, can hold."""
MAX_EXACT_FLOAT = 2**53 - 1
"""A greater float stands for several whole numbers."""


@dataclass(frozen=True)
class Unit:
    """Marks a float as a quantity in this SI unit, which may be written as text with any prefix."""

    symbol: str

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> Any:
        return core_schema.no_info_before_validator_function(self.parse, handler(source), serialization=self.writer())

    def parse(self, value: object) -> Any:
        """The value in SI numbers, or a ValueError that says how to write it."""
        return to_si(value, self.symbol)

    def writer(self) -> Any:
        """How pydantic saves the value, for the units in which a bare number would be refused or misread."""
        if self.symbol in ("K", "As"):
            return core_schema.plain_serializer_function_ser_schema(self._with_unit)
        return None

    def _with_unit(self, value: Any) -> Any:
        if isinstance(value, Settings):
            return value.as_table()
        if isinstance(value, dict):
            return {name: self._with_unit(item) for name, item in value.items()}
        if isinstance(value, list):
            return [self._with_unit(item) for item in value]
        return None if value is None else f"{value!r} {self.symbol}"


def as_whole(value: object) -> object:
    """14.0 is 14, since many programs write every number in JSON with a decimal point. A huge number is refused."""
    if isinstance(value, int) and abs(value) >= 10**MAX_DIGITS:
        raise ValueError(f"is too large. Use a whole number of at most {MAX_DIGITS} digits.")
    if not (isinstance(value, float) and value.is_integer()):
        return value
    if abs(value) > MAX_EXACT_FLOAT:
        raise ValueError(f"is {value!r}, which is not exact. Use at most {MAX_EXACT_FLOAT:,}, or write all its digits.")
    return int(value)


def check_count(flag: str, value: object, most: int) -> None:
    """Raise a ScenarioError unless this flag or argument is a whole number from 1 to `most`."""
    if not (isinstance(value, int) and 1 <= value <= most):
        raise ScenarioError(f"{flag}: is {value!r:.60}. Use a whole number from 1 to {most:,}.")


def check_positive(flag: str, value: object) -> None:
    """Raise a ScenarioError unless this flag or argument is a number above 0, up to MAX_SECONDS."""
    if not (isinstance(value, int | float) and 0 < value <= MAX_SECONDS):
        raise ScenarioError(f"{flag}: is {value!r:.60}. Use a number above 0, up to {MAX_SECONDS:g}.")


Amperes = Annotated[float, Unit("A")]
BitRate = Annotated[float, Unit("bit/s")]
Farads = Annotated[float, Unit("F")]
Fraction = Annotated[float, Unit("")]
Henries = Annotated[float, Unit("H")]
Hertz = Annotated[float, Unit("Hz")]
Kelvins = Annotated[float, Unit("delta_K")]
Ohms = Annotated[float, Unit("Ohm")]
Seconds = Annotated[float, Unit("s")]
Temperature = Annotated[float, Unit("K")]
Volts = Annotated[float, Unit("V")]
Watts = Annotated[float, Unit("W")]
Whole = Annotated[int, Strict(), BeforeValidator(as_whole)]
Flag = Annotated[bool, Strict()]

REQUIRED: Any = ...


def key(default: Any, description: str, **limits: Any) -> Any:
    """A scenario key: its default (or REQUIRED), its line in the reference, and limits such as `gt=0`."""
    return Field(default, description=description, **limits)


def unit_of(field: FieldInfo) -> Unit | None:
    """The unit of a key's values, whether or not the key is optional or a list."""
    marks, kinds = list(field.metadata), [field.annotation]
    while kinds:
        parts = get_args(kinds.pop())
        marks, kinds = [*marks, *parts], [*kinds, *parts]
    return next((mark for mark in marks if isinstance(mark, Unit)), None)


class Settings(BaseModel):
    """A table of a scenario. Unknown keys are refused, and values are SI numbers once it is built."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        if isinstance(table, dict):
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for name in table:
                if name not in known:
                    raise SettingError(str(name), f"unknown key. {suggest(name, known)}")
        return table

    def as_table(self) -> dict[str, Any]:
        """Plain data from which the same settings can be built again."""
        return self.model_dump(by_alias=True, exclude_none=True)

    def only_one_of(self, *names: str) -> str | None:
        """Which of these keys is given. Two at once are refused."""
        given = [name for name in names if getattr(self, name) is not None]
        if len(given) > 1:
            raise SettingError(given[1], f"cannot be combined with {given[0]}. Remove one of the two.")
        return given[0] if given else None


def keys_of(table: type[Settings]) -> dict[str, FieldInfo]:
    """A table's keys, by the names that a scenario writes."""
    table.model_rebuild()
    return {field.alias or name: field for name, field in table.model_fields.items()}


def is_flag(field: FieldInfo) -> bool:
    """Whether a key takes only true and false."""
    kinds = {field.annotation, *get_args(field.annotation)}
    return bool in kinds and int not in kinds


Kind = TypeVar("Kind", bound=Settings)


def by_name(kinds: Mapping[str, type[Kind]], tag: str, default: str | None = None) -> Callable[[Any], Kind]:
    """A validator for a table whose `tag` key says which of `kinds` it is."""

    def build(table: Any) -> Kind:
        if not isinstance(table, dict):
            raise ValueError(f'must be a table of keys, such as {{{tag} = "{next(iter(kinds))}"}}.')
        name = table.get(tag, default)
        if not isinstance(name, str) or name not in kinds:
            problem = "is missing" if name is None else f"{name!r} is unknown"
            raise SettingError(tag, f"{problem}. {suggest(name, kinds)}")
        return kinds[name].model_validate({**table, tag: name})

    return build
