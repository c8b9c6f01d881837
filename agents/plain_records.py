"""Plain objects that stand in for NumPy records, so that one function can work on either."""

from collections.abc import Callable
from functools import cache, partial
from typing import Annotated, Any, TypeVar, get_args, get_origin, get_type_hints

Fields = TypeVar("Fields")

_field_types: Callable[[Any], dict[str, Any]] = cache(partial(get_type_hints, include_extras=True))


def zeroed(fields: type[Fields]) -> Fields:
    """A plain object with the fields that `packemu.core.arrays.record` would give it, all zero."""
    plain = object.__new__(fields)
    for name, kind in _field_types(fields).items():
        if get_origin(kind) is Annotated:
            setattr(plain, name, [0.0] * get_args(kind)[1])
        else:
            setattr(plain, name, kind() if kind in (float, int, bool) else zeroed(kind))
    return plain
