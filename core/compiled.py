"""Compiling functions with numba, and keeping the machine code on disk for later runs.

numba checks its cache against a function's own file only, and fails if it finds no folder to write to. So the cached
copy is named after a digest of the function and of everything of ours that it uses, in a folder that is known to work.
"""

import gc
import hashlib
import logging
import os
import pickle
import sys
import tempfile
import threading
import types
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any, cast

import numba
import numpy as np
import platformdirs
from numba.core import event
from numba.extending import register_jitable

from packemu.core.kernels import UNREGISTERED, Function

_LOCK = threading.RLock()


def _code_objects(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _code_objects(constant)


def _digest(functions: list[Callable[..., Any]], variant: str) -> str:
    """Of the bytecode of these functions, and of the functions and constants that they name, directly or not."""
    found: list[Any] = [getattr(function, "__wrapped__", function) for function in functions]
    parts: list[object] = [variant]
    for function in found:
        codes = list(_code_objects(function.__code__))
        names = dict.fromkeys(name for code in codes for name in code.co_names)
        for code in codes:
            constants = [item for item in code.co_consts if not isinstance(item, types.CodeType | frozenset)]
            parts += [code.co_name, code.co_code, code.co_names, constants, function.__defaults__]
        spaces = [
            function.__globals__,
            *(vars(used) for name in names if _is_ours(used := function.__globals__.get(name))),
        ]
        for value in (space[name] for space in spaces for name in names if name in space):
            value = getattr(value, "__wrapped__", value)
            if isinstance(value, int | float | tuple | np.generic | np.ndarray):
                parts.append(value.tolist() if isinstance(value, np.ndarray) else value)
            elif isinstance(value, types.FunctionType) and value not in found and not _is_a_library_s(value):
                found.append(value)
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _is_ours(value: object) -> bool:
    return isinstance(value, types.ModuleType) and value.__name__.startswith("packemu.")


def _is_a_library_s(function: Callable[..., Any]) -> bool:
    return function.__module__.partition(".")[0] in ("numba", "numpy", "llvmlite")


@cache
def _cache_anchor() -> str | None:
    """An empty file in the first writable folder. numba takes it for the source, and keeps its cache beside it."""
    user = os.getuid() if hasattr(os, "getuid") else None
    try:
        temporary = str(Path(tempfile.gettempdir(), f"packemu-{user}"))
    except OSError:
        temporary = None
    for folder in filter(None, (os.environ.get("NUMBA_CACHE_DIR"), platformdirs.user_cache_dir("packemu"), temporary)):
        try:
            Path(folder).mkdir(0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            status, anchor = Path(folder).lstat(), Path(folder, "compiled_by_packemu.py").absolute()
            if folder is temporary and user is not None and (status.st_uid != user or status.st_mode & 0o022):
                continue  # others could put machine code there
            anchor.open("a").close()
        except OSError:
            continue
        return str(anchor)
    return None


def with_globals(function: Callable[..., Any], names: dict[str, Any]) -> Any:
    """A copy of `function` in which these global names mean something else."""
    copy = types.FunctionType(function.__code__, function.__globals__ | names, None, function.__defaults__)
    copy.__qualname__ = function.__qualname__
    return copy


@contextmanager
def _one_process_at_a_time(anchor: str | None, name: str) -> Iterator[None]:
    """A process that needs what another is compiling waits for it, where the system has locks."""
    with ExitStack() as held:
        if anchor is not None and sys.platform != "win32":
            import fcntl

            with suppress(OSError):
                fcntl.flock(held.enter_context(Path(anchor).with_name(f"{name}.lock").open("a")), fcntl.LOCK_EX)
        yield


def compile_cached(
    decorator: Callable[..., Any], function: Callable[..., Any], sources: list[Callable[..., Any]], variant: str = ""
) -> Any:
    """Apply a numba decorator to `function`, with a cache that holds until `sources` or what they use change."""
    named, anchor = with_globals(function, {}), _cache_anchor()
    named.__qualname__ = f"{sources[0].__name__}_{_digest(sources, variant)}"
    named.__code__ = named.__code__.replace(co_filename=anchor or named.__code__.co_filename, co_firstlineno=1)
    with _LOCK, _one_process_at_a_time(anchor, sources[0].__name__):
        while UNREGISTERED:
            marked, inline = UNREGISTERED.pop()
            register_jitable(error_model="numpy", forceinline=inline)(marked)
        was_collecting = gc.isenabled()
        gc.disable()  # the compiler makes millions of objects, and scanning them would take a fifth of its time
        try:
            return decorator(cache=anchor is not None, error_model="numpy")(named)
        except (OSError, EOFError, pickle.UnpicklingError):  # the disk is full, or the cache is damaged
            return decorator(cache=False, error_model="numpy")(named)
        finally:
            if was_collecting:
                gc.enable()


def kernel(function: Function) -> Function:
    """Compile this function when Python first calls it. Other kernels and stages may call it too."""
    compiled = cache(lambda: compile_cached(numba.njit, function, [function]))

    @wraps(function)
    def call(*arguments: Any) -> Any:
        return compiled()(*arguments)

    numba.extending.overload(call, strict=False, jit_options={"error_model": "numpy"})(lambda *_: function)
    return cast(Function, call)


class _Watcher(event.Listener):  # type: ignore[misc]
    """Says so when something is not in the cache, once in a process."""

    has_spoken = False
    on_first_miss: Callable[[], None] | None = None

    def on_start(self, compiling: Any) -> None:
        if not self.has_spoken and compiling.data["dispatcher"].py_func.__module__.startswith("packemu."):
            self.has_spoken = True
            logging.getLogger("packemu").info("Compiling the solver. This is done once, and takes about half a minute.")
            if self.on_first_miss is not None and _cache_anchor() is not None:
                self.on_first_miss()

    def on_end(self, compiling: Any) -> None:
        pass


_WATCHER = _Watcher()
event.register("numba:compile", _WATCHER)


@contextmanager
def on_first_miss(action: Callable[[], None]) -> Iterator[None]:
    """Call `action` if this process has to compile for the first time in here, and can share the result."""
    _WATCHER.on_first_miss = action
    try:
        yield
    finally:
        _WATCHER.on_first_miss = None
