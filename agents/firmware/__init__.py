"""A user's C firmware as a controller. It runs in a process of its own, so that it cannot end or alter the plant."""

from pathlib import Path

INCLUDE = Path(__file__).parent / "include"
"""The folder for the compiler's `-I`."""
HEADER = INCLUDE / "packemu.h"
EXAMPLE = Path(__file__).parent / "example.c"
