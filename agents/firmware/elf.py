"""Reading what a shared library declares, without running any of it."""

import hashlib
import io
import re
import struct
from pathlib import Path
from typing import Any

from elftools.common.exceptions import ELFError
from elftools.elf.elffile import ELFFile

from packemu.agents.firmware.library import Library, Parameter
from packemu.agents.firmware.memory import MAX_OWN_MESSAGE
from packemu.core.errors import ScenarioError

VERSION = 1
"""The `PACKEMU_VERSION` of our header."""
STEP = "packemu_step"
HEADER_VERSION = "packemu_header_version"
CIRCUITS = "packemu_circuits"
MESSAGE_BYTES = "packemu_message_bytes"
UNIT_PREFIX = "packemu_unit_"
HOW_TO_BUILD = 'Build one for this machine, as in: cc -shared -fPIC -g -I"$(packemu include)" *.c -o rule.so'

_RUNTIME = re.compile(
    r"ld-|ld64\.|libclang_rt\.|lib(c|m|mvec|dl|rt|pthread|atomic|gcc_s|stdc\+\+|c\+\+|c\+\+abi|unwind|asan|ubsan)\.(so|musl)"
)
"""The libraries of the compiler and the system. Any other could have variables, which all modules would share."""
_RANDOM_FUNCTIONS = {"rand", "srand", "random", "srandom"}

# The places and the values in a 64-bit symbol, from the System V ABI and its GNU extension.
_INFO, _VISIBILITY = 4, 5
_TYPE_BITS, _VISIBILITY_BITS = 0x0F, 0x03
_GLOBAL, _GNU_UNIQUE = 0x10, 0xA0
_PROTECTED = 3


class _Symbols:
    """What a library shows to the loader."""

    def __init__(self, image: bytes) -> None:
        self._image = image
        self._elf: Any = ELFFile(io.BytesIO(image))
        _check_kind(self._elf, len(image))
        dynamic = next(self._elf.iter_segments("PT_DYNAMIC"))
        self._table_offset = dynamic.get_table_offset("DT_SYMTAB")[1]
        self._all = list(dynamic.iter_symbols())
        self.defined = {symbol.name: symbol for symbol in self._all if symbol["st_shndx"] != "SHN_UNDEF"}
        self.imported = {symbol.name for symbol in self._all} - self.defined.keys()
        self.libraries = tuple(tag.needed for tag in dynamic.iter_tags("DT_NEEDED"))

    def offset(self, name: str) -> int:
        """Where the initial value of this variable is in the file."""
        if name in self.defined:
            for offset in self._elf.address_offsets(self.defined[name]["st_value"]):
                return int(offset)
        raise ScenarioError(f"does not export {name}. Include packemu.h, and do not hide that name from the linker.")

    def number(self, name: str, kind: str) -> Any:
        """The value of a variable of this `struct` format."""
        return struct.unpack_from(kind, self._image, self.offset(name))[0]

    def text(self, name: str) -> str:
        """The value of an array of characters."""
        start = self.offset(name)
        return self._image[start : self._image.index(0, start)].decode(errors="replace")

    def loaded_bytes(self) -> bytes:
        """The code and the data, without what depends on the folder in which they were built."""
        end = max(segment["p_offset"] + segment["p_filesz"] for segment in self._elf.iter_segments("PT_LOAD"))
        return self._image[self._elf["e_ehsize"] : end]

    def bound_to_itself(self) -> bytes:
        """The image, changed so that the loader resolves each name that it defines to its own definition.

        Otherwise a global named `error` or `index` would be the C library's, and all copies of a C++ library would
        share the static variables of its inline functions and templates.
        """
        image = bytearray(self._image)
        for place, symbol in enumerate(self._all):
            if symbol["st_shndx"] == "SHN_UNDEF":
                continue
            start = self._table_offset + place * self._elf.structs.Elf_Sym.sizeof()
            image[start + _VISIBILITY] = image[start + _VISIBILITY] & ~_VISIBILITY_BITS | _PROTECTED
            if image[start + _INFO] & ~_TYPE_BITS == _GNU_UNIQUE:
                image[start + _INFO] = image[start + _INFO] & _TYPE_BITS | _GLOBAL
        return bytes(image)


def _check_kind(elf: Any, size: int) -> None:
    with Path("/proc/self/exe").open("rb") as python:
        own: Any = ELFFile(python)
        if (elf["e_machine"], elf.elfclass) != (own["e_machine"], own.elfclass):
            built_for = f"{elf.elfclass}-bit {elf.get_machine_arch()}"
            raise ScenarioError(f"is built for {built_for}, but this is {own.get_machine_arch()}. {HOW_TO_BUILD}")
    if elf["e_type"] != "ET_DYN":
        raise ScenarioError(f"is a program or an object file, and not a shared library. {HOW_TO_BUILD}")
    if any(segment["p_offset"] + segment["p_filesz"] > size for segment in elf.iter_segments()):
        raise ScenarioError("is cut short. Build it or copy it again.")


def _check_interface(symbols: _Symbols) -> None:
    version = symbols.number(HEADER_VERSION, "i") if HEADER_VERSION in symbols.defined else None
    if version is not None and version > VERSION:
        raise ScenarioError(
            f"is built with version {version} of packemu.h, but this packemu has version {VERSION}. Upgrade packemu, "
            "or replace your packemu.h by the one in the folder that `packemu include` prints, and build again."
        )
    if STEP not in symbols.defined or symbols.defined[STEP]["st_info"]["type"] != "STT_FUNC":
        raise ScenarioError(
            f'has no function {STEP}. Include "packemu.h", and define it without `static`: '
            f"void {STEP}(const packemu_view *view, packemu_answer *answer)"
        )
    symbols.offset(HEADER_VERSION)
    for library in symbols.libraries:
        if not _RUNTIME.match(library):
            raise ScenarioError(
                f"needs the shared library {library}, whose variables all modules would share. "
                "Link that library's sources, object files or .a file into it instead."
            )


def _parameters(symbols: _Symbols) -> tuple[Parameter, ...]:
    names = sorted(name.removeprefix(UNIT_PREFIX) for name in symbols.defined if name.startswith(UNIT_PREFIX))
    return tuple(
        Parameter(name, symbols.text(UNIT_PREFIX + name), symbols.number(name, "d"), symbols.offset(name))
        for name in names
    )


def _most_message_bytes(symbols: _Symbols) -> int:
    most: int = symbols.number(MESSAGE_BYTES, "i") if MESSAGE_BYTES in symbols.defined else MAX_OWN_MESSAGE
    if not 0 <= most <= MAX_OWN_MESSAGE:
        raise ScenarioError(f"PACKEMU_MESSAGE_BYTES is {most}. Use a number from 0 to {MAX_OWN_MESSAGE}.")
    return most


def read_library(name: str, file: Path, image: bytes, source: bytes = b"") -> Library:
    """The firmware in this image, which came from `file`, perhaps by compiling its `source`. Raises ScenarioError."""
    try:
        symbols = _Symbols(image)
        _check_interface(symbols)
        return Library(
            name=name,
            file=str(file.absolute()),
            digest=hashlib.sha256(b"\n".join([*source.splitlines(), symbols.loaded_bytes()])).hexdigest(),
            image=symbols.bound_to_itself(),
            parameters=_parameters(symbols),
            circuits=tuple(symbols.text(CIRCUITS).replace(",", " ").split()) if CIRCUITS in symbols.defined else (),
            most_message_bytes=_most_message_bytes(symbols),
            runtimes=symbols.libraries,
            uses_rand=not symbols.imported.isdisjoint(_RANDOM_FUNCTIONS),
        )
    except ScenarioError:
        raise
    except (ELFError, ArithmeticError, AssertionError, LookupError, StopIteration, TypeError, ValueError, struct.error):
        raise ScenarioError(f"is not a shared library for Linux, or it is damaged. {HOW_TO_BUILD}") from None
