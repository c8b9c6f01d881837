"""The types of NumPy arrays, and arrays of records whose fields have names."""

from functools import cache
from typing import Annotated, Any, Protocol, TypeVar, cast, get_args, get_origin, get_type_hints, overload

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]

Fields = TypeVar("Fields", covariant=True)
Kind = TypeVar("Kind")


class Records(Protocol[Fields]):
    """An array of records. `cells[3].soc` is one value in a kernel, and `cells["soc"]` is the column in Python."""

    def __len__(self) -> int: ...

    @overload
    def __getitem__(self, index: int | tuple[int, int]) -> Fields: ...

    @overload
    def __getitem__(self, index: slice) -> "Records[Fields]": ...

    @overload
    def __getitem__(self, index: str) -> NDArray[Any]: ...

    def __setitem__(self, index: Any, value: Any) -> None: ...

    def copy(self) -> "Records[Fields]":
        """A copy with memory of its own."""


def _field_type(hint: Any) -> Any:
    if get_origin(hint) is Annotated:
        return np.dtype((np.float64, get_args(hint)[1:]))
    if hint in (float, int, bool):
        return np.dtype(hint)
    hints = get_type_hints(hint, include_extras=True)
    return np.dtype([(name, _field_type(inner)) for name, inner in hints.items()], align=True)


@cache
def record_type(fields: type) -> np.dtype[Any]:
    """The layout of a class whose fields are float, int, bool, `Annotated[Array, length]` or such a class."""
    return np.dtype((np.record, _field_type(fields)))


def records(fields: type[Kind], *shape: int) -> Records[Kind]:
    """An array of records with these fields, all zero."""
    return cast(Records[Kind], np.zeros(shape, record_type(cast(type, fields))))


def record(fields: type[Kind], **values: Any) -> Kind:
    """One record that Python and kernels can both read and change. Fields that are not given are zero."""
    one = records(fields, 1)[0]
    for name, value in values.items():
        cast(Any, one)[name] = value
    return one
