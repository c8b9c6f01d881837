"""Firmware that cannot be loaded is bad input."""

import subprocess
from pathlib import Path

import pytest

from c_rules import PASSIVE, build, write_rule
from packemu.agents.firmware import EXAMPLE, HEADER
from support import cli, saved, uneven

pytestmark = pytest.mark.needs("cc")


def refusal(plugin, command="run", **tables):
    scenario = saved(PASSIVE | {"controller": {"type": "rule"}} | tables)
    outcome = cli(command, scenario, "--plugin", plugin)
    assert outcome.exit_code == 2, outcome.stderr
    return outcome.stderr


@pytest.mark.parametrize(
    ("variable", "value", "advice"),
    [
        ("PATH", "", "rule.c: no C compiler was found. Install one"),
        ("CC", "no-such-cc -O1", "'no-such-cc' was not found. Correct the variable CC"),
        ("CC", "true", "true made no library"),
        ("CFLAGS", "'-O1", "CFLAGS cannot be read"),
    ],
)
def test_no_compiler(monkeypatch, variable, value, advice):
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setenv(variable, value)
    assert advice in refusal(write_rule())


def test_a_compile_error_comes_with_the_compiler_s_own_message():
    message = refusal(write_rule("answer->comand[0] = 1;"))
    assert "rule.c: does not compile. Correct it" in message
    assert all(words in message for words in ("rule.c:10:", "error:", "comand"))


@pytest.mark.parametrize("code", ["", '#include "packemu.h"\nvoid step(void) {}', "int packemu_step;"])
def test_no_packemu_step(code):
    Path("rule.c").write_text(code)
    for plugin in ("rule.c", build("rule.c")):
        assert f'{plugin}: has no function packemu_step. Include "packemu.h"' in refusal(plugin)


def test_a_header_of_a_later_version():
    Path("packemu.h").write_text(HEADER.read_text().replace("PACKEMU_VERSION 1", "PACKEMU_VERSION 2"))
    for plugin in (write_rule(), build("rule.c")):
        assert "version 2 of packemu.h, but this packemu has version 1. Upgrade packemu" in refusal(plugin)


@pytest.mark.parametrize(
    ("above", "problem"),
    [
        ("void hal_write(void); void f(void) { hal_write(); }", "Give each function of the hardware a stub"),
        ("PACKEMU_MESSAGE_BYTES(2000);", "PACKEMU_MESSAGE_BYTES is 2000. Use a number from 0 to 1021"),
        ("__attribute__((constructor)) void f(void) { abort(); }", "at its start was killed by SIGABRT"),
        ('PACKEMU_PARAMETER(period, 1, "s");', "the parameter period has a name that [controller] already uses"),
        ('PACKEMU_PARAMETER(gap, 10, "mV");', 'the parameter gap has the unit "mV". Give it in one of "V"'),
        ('PACKEMU_PARAMETER(gap, NAN, "V");', "the parameter gap has the default nan"),
        ('PACKEMU_CIRCUITS("pasive");', "Did you mean 'passive'?"),
        ('PACKEMU_CIRCUITS("shuttle cell-to-stack");', "shuttle or cell-to-stack, which passive cannot take"),
    ],
)
def test_a_wrong_declaration(above, problem):
    assert problem in refusal(write_rule(above=above))


def test_a_file_that_is_no_library_for_this_machine():
    whole = Path(build(write_rule())).read_bytes()
    subprocess.run(["cc", "-c", f"-I{HEADER.parent}", "rule.c", "-o", "object.so"], check=True)
    machine_avr = (83).to_bytes(2, "little")
    damaged = {
        b"": "is not a shared library for Linux",
        b"text" * 100: "is not a shared library for Linux",
        whole[:100]: "is not a shared library for Linux",
        whole[:5000]: "is cut short",
        whole[:18] + machine_avr + whole[20:]: "is built for 64-bit Atmel AVR",
        Path("object.so").read_bytes(): "not a shared library. Build one",
    }
    for content, problem in damaged.items():
        Path("rule.so").write_bytes(content)
        assert problem in refusal("rule.so")
    assert "must be one .c file, or a shared library" in refusal(write_rule(file="rule.cpp"))
    assert "which is a built-in one. Rename the file" in refusal(write_rule(file="threshold.c"))


def test_a_library_whose_variables_would_be_shared_through_another():
    Path("bms.c").write_text("int count(void) { static int count; return ++count; }")
    build("bms.c", library="libbms.so")
    library = build(write_rule("count();", "int count(void);"), "-L.", "-lbms")
    assert "needs the shared library libbms.so, whose variables all modules would share" in refusal(library)


def test_a_library_that_lacks_a_function():
    library = build(write_rule("hal_write();", "void hal_write(void);"))
    assert "undefined symbol: hal_write. Give each function of the hardware a stub" in refusal(library)


@pytest.mark.needs("g++")
def test_in_cpp_a_default_that_would_overwrite_the_scenario_s_value_does_not_compile(capfd):
    rule = write_rule(above='PACKEMU_PARAMETER(a, 1, ""); PACKEMU_PARAMETER(b, a / 2, "");', file="rule.cpp")
    with pytest.raises(subprocess.CalledProcessError):
        build(rule, compiler="g++")
    assert "constant" in capfd.readouterr().err


def test_a_module_too_wide_for_the_header():
    wide = {"cells": uneven(4097), "circuit": {"type": "shuttle"}}
    assert cli("check", saved(wide | {"controller": {"type": "rule"}}), "--plugin", write_rule()).exit_code == 0
    wide["circuit"] = {"type": "cell-to-stack"}
    assert "at most 4,096 numbers, but a module of this pack needs 4,097" in refusal("rule.c", "check", **wide)


def test_init_writes_the_example_and_its_header_and_replaces_nothing():
    assert cli("init", "src/rule.c").exit_code == 0
    assert [Path("src", name).read_bytes() for name in ("rule.c", "packemu.h")] == [
        file.read_bytes() for file in (EXAMPLE, HEADER)
    ]
    build("-std=c99", "-Wall", "-Wextra", "-Wconversion", "-pedantic", "-Werror", "src/rule.c")
    Path("src/packemu.h").write_text("mine")
    assert cli("init", "src/rule.c").exit_code == cli("init", "new.c", "--from", "e-bike").exit_code == 2
    assert cli("init", "threshold.c").exit_code == cli("init", "rule.cpp").exit_code == 2
    assert "packemu.h exists already" in cli("init", "src/other.c").stderr
    assert Path("src/packemu.h").read_text() == "mine"
