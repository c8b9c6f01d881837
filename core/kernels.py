"""Marking plain functions that compiled code may call. This file does not import numba, so agents may use it."""

from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

UNREGISTERED: list[tuple[Callable[..., Any], bool]] = []
"""Marked functions that numba has not been told of yet, and whether each is copied into its callers."""


def inner_kernel(function: Function) -> Function:
    """Let kernels and stages call this function, which is copied into each caller. Python calls it as it is."""
    UNREGISTERED.append((function, True))
    return function


def shared_kernel(function: Function) -> Function:
    """Like `inner_kernel`, for a large function with several callers. One copy serves all, which compiles sooner."""
    UNREGISTERED.append((function, False))
    return function
