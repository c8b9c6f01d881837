"""Each module's own copy of the variables, and the parameters that a scenario sets."""

import ctypes
from pathlib import Path

import numpy as np
import pytest

import packemu
from c_rules import PASSIVE, build, firmware_processes, pack_with, write_rule
from support import cli, cli_json, emulate, saved, uneven

pytestmark = pytest.mark.needs("cc")

CRASH = {"type": "agent-crash", "at": 0.3, "until": 0.5, "module": 2}
COUNTED = {1: [11, 12, 13, 14, 15, 16, 17], 2: [11, 12, 13, 13, 13, 11, 12]}
"""By module: the count at each of the first ticks. A module keeps its last command while its agent is down."""


def duties(result, module):
    """At each tick."""
    return [*map(float, result["command"][:, module - 1])]


def assert_each_module_counts(result, modules=(1, 2)):
    for module in modules:
        assert [round(100 * duty) for duty in duties(result, module)[:7]] == COUNTED.get(module, COUNTED[1])


def test_hundreds_of_modules_count_alone_from_a_crash_and_from_each_run():
    rule = write_rule("static int count = 10; answer->command[0] = ++count / 100.0;")
    scenario = pack_with(rule, cells=uneven(300), events=[CRASH])
    for _ in range(2):
        assert_each_module_counts(emulate(scenario), range(1, 301))
    assert not firmware_processes()


def test_a_global_may_have_a_name_that_the_c_library_has():
    names = "int error = 4, y1 = 3, index = 2; int getpid(void) { return 1; }"
    body = "answer->command[0] = (++error + y1 + index + getpid()) / 100.0;"
    Path("rule.c").write_text(
        f'#include "packemu.h"\n{names}\nvoid packemu_step(const packemu_view *v, packemu_answer *answer) {{{body}}}'
    )
    assert_each_module_counts(emulate(pack_with(build("-std=c99", "rule.c"), events=[CRASH])))


@pytest.mark.needs("g++")
def test_a_cpp_library_shares_no_singleton_heap_or_thread_variable():
    above = """#include <vector>
        PACKEMU_PARAMETER(first, 0, "");
        struct One { int count = 0; static One &get() { static One one; return one; } };
        static std::vector<int> heap(1, first);
        static thread_local int by_thread;"""
    body = "answer->command[0] = (++One::get().count + ++heap[0] + ++by_thread) / 300.0 + 0 * view->tick;"
    flags = ("-Wall", "-Wextra", "-pedantic", "-Werror")
    library = build(*flags, write_rule(body, above, "rule.cpp"), compiler="g++")
    assert_each_module_counts(emulate(pack_with(library, controller={"first": 30}, events=[CRASH])))


def test_rand_gives_each_module_the_sequence_of_a_new_program():
    libc = ctypes.CDLL(None)
    libc.srand(1)
    expected = [(1 + libc.rand() % 98) / 100 for _ in range(10)]
    result = emulate(pack_with(write_rule("answer->command[0] = (1 + rand() % 98) / 100.0;"), events=[CRASH]))
    assert duties(result, 1)[:10] == duties(result, 4)[:10] == expected
    assert duties(result, 2)[5:10] == expected[:5]


def test_a_library_of_several_files_needs_no_compiler(monkeypatch):
    Path("count.c").write_text('#include "packemu.h"\nint count(void) { static int count = 10; return ++count; }')
    rule = write_rule(
        "(void)view; answer->command[0] = count() * step;", 'int count(void); PACKEMU_PARAMETER(step, 0, "");'
    )
    flags = ("-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", "-O2", "-flto", "-fvisibility=hidden", "-s")
    library = build(*flags, rule, "count.c", library="my.rule.so.1")
    monkeypatch.setenv("PATH", "")
    scenario = pack_with(library, controller={"step": "1 %"}, events=[CRASH])
    assert scenario["controller"]["type"] == "my.rule"
    assert_each_module_counts(emulate(scenario))


def test_a_library_of_version_1_still_loads(capfd):
    library = build(Path(__file__).with_name("version_1.c"), library="old.so")
    cells = {"count": 3, "voltage": [3.5, 3.6, 3.7]}
    circuit = {"type": "passive", "cells_per_module": 1}
    keys = {"cells": cells, "circuit": circuit, "controller": {"duty": "25 %"}, "load": {"current": 1e-6}}
    assert duties(emulate(pack_with(library, **keys)), 2)[-1] == 0.25
    assert capfd.readouterr().err == (
        "5 0.5 0.1 1e-06 | 2 of 3, 1 cell, 2 neighbours | 3.6 25 passive | 1 2 3 2 3 | "
        "cells_per_sensor 1 1 | 3 1 1 2 3.7 hi 0 0.1\n"
    )


def test_parameters_have_units_and_are_varied_and_an_edited_header_is_not_resumed():
    Path("own file.h").write_text("#define MOST 1.0\n")
    above = '#include "own file.h"\nPACKEMU_PARAMETER(above, 5, "V"); static int ticks;'
    rule = write_rule("answer->command[0] = MOST * (view->voltage[0] > above && ++ticks <= 10);", above)
    scenario = saved(PASSIVE | {"controller": {"type": "rule"}})
    sweep = (
        "sweep",
        scenario,
        "--plugin",
        rule,
        "--vary",
        "controller.above=5V,3000mV,2V",
        "--workers",
        1,
        "--out",
        "out",
    )
    losses = {row["controller.above"]: row["energy_lost_J"] for row in cli_json(*sweep)}
    assert losses[5] == 0 < losses[3] == losses[2]  # so the second run did not go on with the first one's count
    Path("own file.h").write_text("#define MOST 0.5\n")
    outcome = cli(*sweep)
    assert (outcome.exit_code, "--overwrite" in outcome.stderr) == (2, True)
    with pytest.raises(packemu.ScenarioError, match=r"controller\.above: .*3 A"):
        packemu.load(scenario, {"controller.above": "3 A"})


def test_the_digest_follows_all_the_code_and_not_its_place_or_the_time(monkeypatch):
    def digest(file):
        return packemu.load(pack_with(file)).controller_class.library.digest

    Path("other place").mkdir()
    body = "assert(view->tick < K); puts(__TIME__); assert(__DATE__[10] == '0');"
    monkeypatch.setenv("CFLAGS", "-MMD -isystem . -include k.h")
    Path("k.h").write_text("#define K 10")
    here, there = digest(write_rule(body)), digest(write_rule(body, file="other place/rule.c"))
    assert emulate(pack_with("rule.c")).summary["complete"]  # so its year is 1970
    Path("k.h").write_text("#define K 13")
    assert here == there != digest("rule.c")


def test_it_reads_the_data_sheet_and_nothing_of_other_modules_past_its_cells():
    body = """const packemu_constant *soc = packemu_find(view, "cell.soc"), *curve = packemu_find(view, "cell.voltage");
        assert(isnan(packemu_lookup(view, "cell.volt")) && isnan(packemu_lookup(view, "cell.soc")));
        for (int i = view->cell_count; i < 32; i++)
            assert(isnan(view->voltage[i]) && isnan(view->temperature[i]) && isnan(view->neighbors[0].voltage[i + 2]));
        if (view->tick > 0 || view->module > 1) return;
        FILE *log = fopen("log.txt", "w"); /* It is never closed. */
        for (int i = 0; i < soc->count; i++) fprintf(log, "%.17g %.17g\\n", soc->values[i], curve->values[i]);"""
    cells = {
        "count": 4,
        "model": "table",
        "capacity": "1 Ah",
        "resistance": 0.01,
        "ocv": {"soc": [0, 0.4, 1], "voltage": [3, 3.6, 4.1]},
    }
    emulate(pack_with(write_rule(body), cells=cells, circuit={"type": "passive", "cells_per_module": 3}))
    assert np.loadtxt("log.txt").tolist() == [[0, 3], [0.4, 3.6], [1, 4.1]]


def test_a_declared_size_of_messages_lets_a_bus_meet_a_short_timeout():
    tables = {"cells": uneven(16), "network": {"bitrate": "125 kbit/s"}, "protection": {"timeout": "2 s"}}
    with pytest.raises(packemu.ScenarioError, match=r"protection\.timeout"):
        packemu.load(pack_with(write_rule(), **tables))
    scenario = pack_with(write_rule("answer->message_bytes = view->tick;", "PACKEMU_MESSAGE_BYTES(6);"), **tables)
    packemu.load(scenario)
    with pytest.raises(packemu.RunError, match=r"message_bytes is 7\. A message has from 0 to 6 bytes"):
        emulate(scenario, {"protection": None})
