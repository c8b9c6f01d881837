"""Plain objects that stand in for NumPy records, so that one function can work on either."""

from collections.abc import Callable
from functools import cache, partial
from typing import Annotated, Any, TypeVar, cast, get_args, get_origin, get_type_hints

Fields = TypeVar("Fields")


def zeroed(fields: type[Fields]) -> Fields:
    """A plain object with the fields that `packemu.core.arrays.record` would give it, all zero."""
    plain = object.__new__(fields)
    for name, make_zero in _zero_makers(cast(type, fields)):
        setattr(plain, name, make_zero())
    return plain


@cache
def _zero_makers(fields: type) -> list[tuple[str, Callable[[], Any]]]:
    """Each field's name, and what makes its zero. A study checks thousands of controllers, so hints are read once."""
    return [(name, _zero_maker(kind)) for name, kind in get_type_hints(fields, include_extras=True).items()]


def _zero_maker(kind: Any) -> Callable[[], Any]:
    if get_origin(kind) is Annotated:
        zeros: list[float] = [0.0] * get_args(kind)[1]
        return zeros.copy
    make_zero: Callable[[], Any] = kind if kind in (float, int, bool) else partial(zeroed, kind)
    return make_zero
