"""Writing and building small rules in C."""

import subprocess
from pathlib import Path

import psutil

import packemu
from support import cli, uneven

PASSIVE = {"cells": uneven(4), "circuit": {"type": "passive"}, "duration": 1}
INCLUDES = "".join(f"#include <{name}.h>\n" for name in ("assert", "math", "stdio", "stdlib", "string", "unistd"))


def write_rule(body="", above="", file="rule.c"):
    """A file whose `packemu_step` has this body. Returns its name."""
    step = f"void packemu_step(const packemu_view *view, packemu_answer *answer) {{\n{body}\n}}\n"
    Path(file).write_text(f'{INCLUDES}#include "packemu.h"\n{above}\n{step}')
    return file


def pack_with(file, **tables):
    """A scenario under the rule in this file, which is loaded."""
    (name,) = packemu.load_plugin(file)
    return {**PASSIVE, **tables, "controller": {"type": name, **tables.get("controller", {})}}


def firmware_processes(parent=None):
    """Those that this process, or the one with this id, has started."""
    children = psutil.Process(parent).children(recursive=True)
    return [one for one in children if "firmware.runner" in " ".join(one.as_dict(["cmdline"])["cmdline"] or ())]


def build(*words, compiler="cc", library="rule.so"):
    """A library, built as the manual says. Returns its name."""
    include = cli("include").stdout.strip()
    subprocess.run([compiler, "-shared", "-fPIC", f"-I{include}", *words, "-o", library], check=True)
    return library
