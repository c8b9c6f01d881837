"""Stages: the steps of a tick, each a compiled function bound to the arrays that it works on.

Python calls a stage in under a microsecond, and compiled code calls one by its `handle`. So the plant, the network
and the agents are compiled apart and know nothing of each other, and one compiled loop can still run many ticks.
"""

import ctypes
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial
from itertools import accumulate
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, register_jitable

from packemu.core.arrays import Indices, record
from packemu.core.compiled import compile_cached, with_globals

Data = TypeVar("Data", bound=tuple[Any, ...])

FAILED = -1
"""What a stage returns after a Python stage inside it has raised. Its caller passes this on at once."""

_WORD = ir.IntType(64)
_Callback = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, ctypes.c_int64)


class _Raised(threading.local):
    """An exception cannot pass through compiled code, so it waits here."""

    error: BaseException | None = None


_raised = _Raised()
_deferred: list[list[Callable[[], Any]]] = []
_DOES_NOTHING = _Callback(lambda handle, argument: 0)


@contextmanager
def without_compiling() -> Iterator[list[Callable[[], Any]]]:
    """Stages that are made in here do nothing. The list gets a function for each, which compiles it into the cache."""
    _deferred.append([])
    try:
        yield _deferred[0]
    finally:
        _deferred.clear()


class Stage:
    """`function(data, argument) -> int`, compiled. The argument is usually the tick, and 0 means "carry on".

    `data` is a NamedTuple of contiguous arrays, records, numbers, and more such tuples. Arrays and records are shared
    with Python, and are never copied. Keywords give other meanings to global names of `function`, such as a rule.
    """

    def __init__(self, function: Callable[[Data, int], int], data: Data, **names: Callable[..., Any]) -> None:
        kind = numba.typeof(data)
        compile_it = partial(_compile, function, kind, tuple(names.items()))
        if _deferred:
            _deferred[0].append(compile_it)
        self._place(_DOES_NOTHING if _deferred else compile_it().ctypes, [*_words(data)])
        self._data = data

    def _place(self, entry: Any, words: list[int]) -> None:
        self._entry, self._table = entry, np.array([ctypes.cast(entry, ctypes.c_void_p).value, *words], np.int64)
        self.handle: int = self._table.ctypes.data
        """What `call` takes. It is good for as long as this object lives."""

    def rebind(self, data: tuple[Any, ...]) -> None:
        """Work on other arrays of the same types from the next call on. The handle stays."""
        self._table[1:], self._data = [*_words(data)], data  # type: ignore[assignment]

    def __call__(self, argument: int = 0) -> int:
        status: int = self._entry(self.handle, argument)
        if (error := _raised.error) is not None:
            _raised.error = None
            raise error
        return status


class PythonStage(Stage):
    """A Python function that compiled code can call. What it raises comes out of the outermost stage."""

    def __init__(self, function: Callable[[int], int | None]) -> None:
        def guarded(_: int, argument: int) -> int:
            try:
                return function(argument) or 0
            except BaseException as error:
                _raised.error = error
                return FAILED

        self._place(_Callback(guarded), [])


def _words(data: Any) -> Iterator[int]:
    """Each array's address and shape, each record's address, and each number, in the order that `_load` reads."""
    if isinstance(data, tuple):
        for item in data:
            yield from _words(item)
    elif isinstance(data, np.ndarray):
        if not data.flags.c_contiguous:
            raise TypeError("A stage needs contiguous arrays.")
        yield from (data.ctypes.data, *data.shape)
    elif isinstance(data, np.void):
        owner: Any = data.base
        if owner.size != 1:
            raise TypeError("A stage needs a single record to come from core.arrays.record.")
        yield owner.ctypes.data
    else:
        yield int(np.float64(data).view(np.int64)) if isinstance(data, float) else int(data)


def _load(context: Any, builder: Any, kind: Any, word: Callable[[], Any]) -> Any:
    """Emit the code that rebuilds a value from its words. Arrays are views that own nothing."""
    if isinstance(kind, types.BaseTuple):
        return context.make_tuple(builder, kind, [_load(context, builder, item, word) for item in kind])
    if isinstance(kind, types.Record):
        return builder.inttoptr(word(), context.get_value_type(kind))
    if isinstance(kind, types.Float):
        return builder.bitcast(word(), ir.DoubleType())
    if not isinstance(kind, types.Array):
        return context.cast(builder, word(), types.int64, kind)
    address, shape = word(), [word() for _ in range(kind.ndim)]
    item = _WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))
    strides = [*accumulate(reversed(shape[1:]), builder.mul, initial=item)][::-1]
    array = context.make_array(kind)(context, builder)
    start = builder.inttoptr(address, array.data.type)
    context.populate_array(array, data=start, shape=shape, strides=strides, itemsize=item, meminfo=None)
    value = context.get_value_type(kind)(ir.Undefined)
    for place in range(len(array)):
        value = builder.insert_value(value, array[place], place)
    return value


def _loader(kind: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        table, places = builder.inttoptr(arguments[0], _WORD.as_pointer()), iter(range(1, 2**31))
        return _load(context, builder, kind, lambda: builder.load(builder.gep(table, [_WORD(next(places))])))

    return intrinsic(lambda typing, handle: (kind(types.int64), emit))


def _emit_call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    entry = ir.FunctionType(_WORD, [_WORD, _WORD]).as_pointer()
    address = builder.load(builder.inttoptr(arguments[0], _WORD.as_pointer()))
    return builder.call(builder.inttoptr(address, entry), arguments)


if TYPE_CHECKING:

    def call(handle: Any, argument: int) -> int:
        """In compiled code: run the stage with this handle, and return its status."""

else:
    call = intrinsic(lambda typing, handle, argument: (types.int64(types.int64, types.int64), _emit_call))


def _entry(handle: int, argument: int) -> Any:
    return stage_function(load_data(handle), argument)  # type: ignore[name-defined]  # noqa: F821


@cache
def _compile(function: Any, kind: Any, names: tuple[tuple[str, Any], ...]) -> Any:
    bound = with_globals(function, dict(names))
    # Machine code is linked by name, so each variant needs its own.
    bound.__qualname__ += "".join(f"_{value.__module__}_{value.__name__}".replace(".", "_") for _, value in names)
    register_jitable(error_model="numpy", forceinline=True)(bound)
    entry = with_globals(_entry, {"stage_function": bound, "load_data": _loader(kind)})
    decorator = partial(numba.cfunc, types.int64(types.int64, types.int64))
    return compile_cached(
        decorator, entry, [function, *(value for _, value in names), _entry, _loader, _emit_call], str(kind)
    )


class _Position:
    tick: int
    until: int


class _Turns(NamedTuple):
    handles: Indices
    position: _Position


def _take_turns(turns: _Turns, first: int) -> int:
    for tick in range(first, turns.position.until):
        turns.position.tick = tick
        for handle in turns.handles:
            status = call(handle, tick)
            if status:
                return status
    turns.position.tick = turns.position.until
    return 0


class Loop:
    """Stages that take turns, tick after tick, without a return to Python."""

    def __init__(self, stages: Sequence[Stage]) -> None:
        self._stages, position = stages, record(_Position)
        self._position = position.base.view(np.int64)  # type: ignore[attr-defined]
        self._stage = Stage(_take_turns, _Turns(np.array([stage.handle for stage in stages]), position))

    def run(self, first: int, until: int) -> int:
        """Run the ticks from `first` to before `until`. Returns `until`, or the tick at which a stage asked to stop."""
        self._position[1] = until
        self._stage(first)
        return self.tick

    @property
    def tick(self) -> int:
        """How far the last `run` got, also if it raised."""
        return int(self._position[0])
