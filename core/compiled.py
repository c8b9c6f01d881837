"""Compiling functions with numba, and keeping the machine code on disk for later runs.

numba checks its cache against a function's own file only. So the cached copy is named after a digest of that file
and of every file of ours that it imports, and an edit to any of them compiles it again.
"""

import hashlib
import logging
import os
import re
import tempfile
import threading
import types
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from typing import Any, cast

import numba
import platformdirs
from numba.core import event
from numba.extending import register_jitable

import packemu
from packemu.core.kernels import UNREGISTERED, Function

_IMPORT = re.compile(r"^from packemu\.([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)
_LOCK = threading.RLock()


@cache
def _read_module(name: str) -> tuple[bytes, list[str]]:
    """The source of one of our modules, and the names that it imports, of which some are modules."""
    path = Path(packemu.__path__[0], *name.split(".")).with_suffix(".py")
    source = path.read_bytes() if path.is_file() else b""
    found = _IMPORT.findall(source.decode())
    return source, [
        name for home, names in found for name in (home, *(f"{home}.{n}" for n in re.findall(r"\w+", names)))
    ]


def _digest(functions: list[Callable[..., Any]], variant: str) -> str:
    names, digest = [function.__module__.removeprefix("packemu.") for function in functions], hashlib.sha256()
    for name in names:
        source, imported = _read_module(name)
        digest.update(source)
        names += [other for other in dict.fromkeys(imported) if other not in names]
    digest.update(repr([variant, *(function.__qualname__ for function in functions)]).encode())
    return digest.hexdigest()[:16]


@cache
def _cache_folder() -> str | None:
    """The first folder that can be written to. Others must not be able to put machine code there."""
    user = os.getuid() if hasattr(os, "getuid") else None
    temporary = Path(tempfile.gettempdir(), f"packemu-{user}")
    for folder in filter(None, (os.environ.get("NUMBA_CACHE_DIR"), platformdirs.user_cache_dir("packemu"), temporary)):
        try:
            Path(folder).mkdir(0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            status = Path(folder).lstat()
        except OSError:
            continue
        if folder is not temporary or user is None or (status.st_uid == user and not status.st_mode & 0o022):
            return str(folder)
    return None


def with_globals(function: Callable[..., Any], names: dict[str, Any]) -> Any:
    """A copy of `function` in which these global names mean something else."""
    copy = types.FunctionType(function.__code__, function.__globals__ | names, None, function.__defaults__)
    copy.__qualname__ = function.__qualname__
    return copy


def compile_cached(
    decorator: Callable[..., Any], function: Callable[..., Any], sources: list[Callable[..., Any]], variant: str = ""
) -> Any:
    """Apply a numba decorator to `function`, with a cache that holds while the files of `sources` do not change."""
    named = with_globals(function, {})
    named.__qualname__ = f"{sources[0].__name__}_{_digest(sources, variant)}"
    with _LOCK:
        while UNREGISTERED:
            marked, inline = UNREGISTERED.pop()
            register_jitable(error_model="numpy", forceinline=inline)(marked)
        before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _cache_folder()
        try:
            return decorator(cache=_cache_folder() is not None, error_model="numpy")(named)
        except OSError:  # the disk is full
            return decorator(cache=False, error_model="numpy")(named)
        finally:
            numba.config.CACHE_DIR = before


def kernel(function: Function) -> Function:
    """Compile this function when Python first calls it. Other kernels and stages may call it too."""
    compiled = cache(lambda: compile_cached(numba.njit, function, [function]))

    @wraps(function)
    def call(*arguments: Any) -> Any:
        return compiled()(*arguments)

    numba.extending.overload(call, strict=False, jit_options={"error_model": "numpy"})(lambda *_: function)
    return cast(Function, call)


class _Announcer(event.Listener):  # type: ignore[misc]
    said = False

    def on_start(self, compiling: Any) -> None:
        if not self.said and compiling.data["dispatcher"].py_func.__module__.startswith("packemu."):
            self.said = True
            logging.getLogger("packemu").info("Compiling the solver. This is done once, and takes up to half a minute.")

    def on_end(self, compiling: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
