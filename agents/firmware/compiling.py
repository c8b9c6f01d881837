"""Compiling a user's C file with the system's compiler. Nothing is cached, so every edit counts."""

import logging
import os
import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path

from packemu.agents.firmware import INCLUDE
from packemu.core.errors import ScenarioError

COMPILERS = ("cc", "gcc", "clang")
FLAGS = (
    *("-O2", "-g", "-fPIC"),
    "-ffp-contract=off",  # a fused multiply and add would round otherwise than Python, on some processors
    "-fno-strict-aliasing",  # firmware often casts a buffer of bytes to a struct
)
MISSING_NAME = (
    "Give each function of the hardware a stub. Build firmware of several files as one library, and link C++ with c++."
)
MOST_LINES = 60
"""Of the compiler's message. Later errors mostly follow from the first."""


def _words_of(variable: str) -> list[str]:
    try:
        return shlex.split(os.environ.get(variable, ""))
    except ValueError as error:
        raise ScenarioError(f"The environment variable {variable} cannot be read: {error}. Check its quotes.") from None


def _find_compiler() -> list[str]:
    if named := _words_of("CC"):
        if shutil.which(named[0]) is None:
            raise ScenarioError(f"the C compiler '{named[0]}' was not found. Correct the variable CC, or unset it.")
        return named
    for name in COMPILERS:
        if shutil.which(name):
            return [name]
    raise ScenarioError(
        "no C compiler was found. Install one, as with `apt install gcc`, or name yours in the variable CC. "
        "A library that is already built needs none: use --plugin FILE.so."
    )


def _shortened(message: str) -> str:
    lines = message.strip().splitlines()
    more = [f"({len(lines) - MOST_LINES} more lines)"] if len(lines) > MOST_LINES else []
    return "\n".join([*lines[:MOST_LINES], *more])


def _run(command: list[str]) -> None:
    environment = {"SOURCE_DATE_EPOCH": "0", **os.environ}  # or __TIME__ would make each build another firmware
    try:
        done = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace", env=environment
        )
    except OSError as error:
        raise ScenarioError(f"the C compiler '{command[0]}' does not start: {error.strerror}. Set CC.") from None
    said = _shortened(done.stderr)
    if done.returncode:
        advice = "Correct it, or give the flags that it needs in CFLAGS."
        if "undefined reference" in said:
            advice = MISSING_NAME
        said = said or f"Nothing, but its exit code is {done.returncode}."
        raise ScenarioError(f"does not compile. {advice} {command[0]} says:\n{said}")
    if said:
        logging.getLogger("packemu").warning(said)


def compile_source(file: Path) -> bytes:
    """The shared library that this file makes. Raises ScenarioError."""
    own_flags = _words_of("CFLAGS")
    source = f"./{file}" if str(file).startswith(("-", "@")) else str(file)
    name_only = f"-fmacro-prefix-map={source.removesuffix(file.name)}="  # so that the machine code has no path
    # The linker names all missing functions at once. But clang leaves a sanitizer's own for the loader.
    has_sanitizer = any(flag.startswith("-fsanitize") for flag in own_flags)
    linking = ["-shared", "-Wl,--build-id=none", *([] if has_sanitizer else ["-Wl,--no-undefined"])]
    command = [*_find_compiler(), *FLAGS, name_only, f"-I{INCLUDE}", *linking, "-x", "c", source, "-x", "none"]
    with tempfile.TemporaryDirectory() as folder:
        built = Path(folder, "firmware.so")
        _run([*command, *own_flags, "-lm", "-o", str(built)])
        if not built.exists():
            raise ScenarioError(f"{command[0]} made no library of it. Check the variables CC and CFLAGS.")
        return built.read_bytes()
