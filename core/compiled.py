"""Compiling numerical kernels, and saying so the first time.

Numba checks its disk cache against the kernel's own file only, so kernels that call each other
must stay in one file.
"""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    return cast(Function, numba.njit(cache=True, error_model="numpy")(function))


def inner_kernel(function: Function) -> Function:
    """A kernel that creates no array. Without reference counts, a call in a hot loop costs nothing."""
    return cast(Function, numba.njit(cache=True, error_model="numpy", forceinline=True, _nrt=False)(function))


class _Announcer(event.Listener):  # type: ignore[misc]
    said = False

    def on_start(self, compiling: Any) -> None:
        if not self.said and compiling.data["dispatcher"].py_func.__module__.startswith("packemu."):
            self.said = True
            logging.getLogger("packemu").info("Compiling the solver. This is done once and takes a moment.")

    def on_end(self, compiling: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
