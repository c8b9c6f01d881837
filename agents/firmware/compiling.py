"""Compiling a user's C file with the system's compiler. Nothing is cached, so every edit counts."""

import hashlib
import logging
import os
import re
import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path

from packemu.agents.firmware import HEADER, INCLUDE
from packemu.core.errors import ScenarioError

COMPILERS = ("cc", "gcc", "clang")
FLAGS = (
    *("-O2", "-g", "-fPIC"),
    "-ffp-contract=off",  # a fused multiply and add would round otherwise than Python, on some processors
    "-fno-strict-aliasing",  # firmware often casts a buffer of bytes to a struct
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


def _run(command: list[str]) -> subprocess.CompletedProcess[str]:
    try:
        done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace")
    except OSError as error:
        raise ScenarioError(f"the C compiler '{command[0]}' does not start: {error.strerror}. Set CC.") from None
    if done.returncode:
        said = _shortened(done.stderr) or f"Nothing, but its exit code is {done.returncode}."
        raise ScenarioError(
            f"does not compile. Correct it, or give the flags that it needs in CFLAGS. {command[0]} says:\n{said}"
        )
    return done


def _files_in(make_rules: str) -> list[Path]:
    """The sources and headers in what the compiler prints for `-MM`."""
    words = re.findall(r"(?:\\ |\S)+", make_rules)
    return [Path(re.sub(r"\\([ #])", r"\1", word).replace("$$", "$")) for word in words]


def _digest(files: list[Path], own_flags: list[str]) -> str:
    """It is the same on a machine with other paths and another compiler."""
    digest = hashlib.sha256(repr(own_flags).encode())
    for file in [*files, *map(Path, own_flags)]:  # a flag may name an object file
        if os.path.isfile(file) and file.name != HEADER.name:  # noqa: PTH113 (Path raises on a very long name)
            digest.update(hashlib.sha256(b"\n".join(file.read_bytes().splitlines())).digest())
    return digest.hexdigest()


def compile_source(file: Path) -> tuple[bytes, str]:
    """A shared library, and a digest of its source with the headers that it includes. Raises ScenarioError."""
    own_flags = _words_of("CFLAGS")
    source = f"./{file}" if str(file).startswith(("-", "@")) else str(file)
    command = [*_find_compiler(), *FLAGS, f"-I{INCLUDE}", "-x", "c", source, "-x", "none", *own_flags]
    with tempfile.TemporaryDirectory() as folder:
        built = Path(folder, "firmware.so")
        if warnings := _run([*command, "-shared", "-lm", "-o", str(built)]).stderr:
            logging.getLogger("packemu").warning(_shortened(warnings))
        if not built.exists():
            raise ScenarioError(f"{command[0]} made no library of it. Check the variables CC and CFLAGS.")
        image = built.read_bytes()
    return image, _digest([file, *_files_in(_run([*command, "-MM"]).stdout)], own_flags)
