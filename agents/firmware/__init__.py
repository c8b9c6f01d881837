"""A user's C firmware as a controller. It runs in a process of its own, so that it cannot end or alter the plant."""

from pathlib import Path

INCLUDE = Path(__file__).parent / "include"
"""The folder for the compiler's `-I`."""
HEADER = INCLUDE / "packemu.h"
EXAMPLE = Path(__file__).parent / "example.c"
_NOT_LOADABLE = {".cpp", ".cc", ".cxx", ".h", ".hpp", ".o", ".a", ".dll", ".dylib", ".elf", ".hex", ".bin"}


def is_firmware(file: Path) -> bool:
    """Whether the file's name says that it is meant as firmware, and not as Python."""
    return file.suffix.lower() in {".c", *_NOT_LOADABLE} or is_library(file)


def is_library(file: Path) -> bool:
    """Whether the name is that of a shared library. It may end in a version, as in rule.so.1."""
    return file.name.rstrip("0123456789.").lower().endswith(".so")
