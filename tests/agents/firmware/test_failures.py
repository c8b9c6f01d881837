"""Firmware that crashes, hangs, prints or answers wrongly during a run."""

import json
import math
import re
import signal
from pathlib import Path

import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

import packemu
from c_rules import PASSIVE, firmware_processes, pack_with, write_rule
from packemu.core.commands import RefusedCommand
from support import cli, emulate, ended, saved, started, uneven, wait_for

pytestmark = pytest.mark.needs("cc")

SCENARIO = PASSIVE | {"controller": {"type": "rule"}}
AT_TICK_7 = "The controller 'rule' of module 3 failed at tick 7 (0.7 s): "
SEGFAULT, ENDLESS_LOOP = "*(volatile int *)0 = 1;", "for (;;) {}"
MEMORY, TOPICS, FRAMES = (
    ("--broker", "memory"),
    ("--broker", "mosquitto", "--wire", "topics"),
    ("--broker", "mosquitto", "--wire", "frames", "--workers", 2),
)
RECURSION = "int deeper(volatile int *above) { volatile int here = *above; return deeper(&here) + here; }"


def at_tick_7(statement):
    return write_rule(f"if (view->tick == 7 && view->module == 3) {{ {statement} }}", RECURSION)


@pytest.mark.needs("mosquitto")
@pytest.mark.parametrize(
    ("statement", "cause", "transport"),
    [
        (SEGFAULT, "it was killed by SIGSEGV", MEMORY),
        (SEGFAULT, "it was killed by SIGSEGV", TOPICS),
        ("assert(view->tick < 7);", "it was killed by SIGABRT. An assert has failed", FRAMES),
        ("exit(0);", "it exited with code 0. It has called exit", TOPICS),
        (ENDLESS_LOOP, "one step took over 1 s, so it was ended with SIGKILL", MEMORY),
        (ENDLESS_LOOP, "one step took over 1 s, so it was ended with SIGKILL", FRAMES),
    ],
)
def test_a_failure_is_named_and_the_rows_so_far_are_saved(statement, cause, transport):
    timeout = ("--timeout", 1) if statement == ENDLESS_LOOP else ()
    outcome = cli("run", saved(SCENARIO), "--plugin", at_tick_7(statement), "--out", "run", *timeout, *transport)
    assert outcome.exit_code == 1
    assert f"Error: {AT_TICK_7}{cause}" in outcome.stderr
    result = packemu.read_result("run")
    assert (result.summary["complete"], result["time_s"][-1]) == (False, pytest.approx(0.7))
    assert not firmware_processes()


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("assert(view->tick < 7);", "it was killed by SIGABRT"),
        ("exit(3);", "it exited with code 3"),
        ("_exit(0);", "it exited with code 0"),
        ("int top = 0; deeper(&top);", "it was killed by SIGSEGV"),
        ("((packemu_view *)view)->command_count = 1 << 28;", "it was killed by SIGSEGV"),
        ("int raise(int); raise(35);", "it was killed by signal 35"),
        ("answer->command[15] = 1;", "answer->command[15] is set"),
        ("answer->command[0] = NAN;", "answer->command[0] is NaN"),
        ("answer->command[0] = 1.5;", "answer->command[0] is 1.5, but passive takes a duty from 0 to 1"),
        ("answer->command[0] = -INFINITY;", "answer->command[0] is -inf"),
        ("answer->command[1] = 1;", "answer->command[1] is set, but this module's command on passive has 1 number"),
        ("answer->message_bytes = 1022;", "answer->message_bytes is 1022. A message has from 0 to 1021 bytes"),
        ("answer->message_bytes = -1;", "answer->message_bytes is -1"),
        ("memset(answer->message, 9, answer->message_bytes = 250 * view->tick);", "answer->message_bytes is 1750"),
    ],
)
def test_python_survives_it_and_is_told_the_module_and_the_field(statement, cause):
    with pytest.raises(packemu.RunError, match=re.escape(AT_TICK_7 + cause)):
        emulate(pack_with(at_tick_7(statement)))


@pytest.mark.needs("mosquitto")
def test_a_wrong_number_gets_the_same_error_through_a_broker():
    with pytest.raises(packemu.RunError, match=re.escape(f"{AT_TICK_7}answer->command[0] is NaN")):
        packemu.run(pack_with(at_tick_7("answer->command[0] = NAN;")), broker="mosquitto")


@pytest.mark.parametrize(
    ("circuit", "command", "problem"),
    [
        ({"type": "passive", "cells_per_module": 2}, (1, 5), "answer->command[1] is 5.0"),
        ({"type": "shuttle"}, (0, 3), 'in answer->command, "from" is 0, which is no cell'),
        ({"type": "shuttle"}, (1.5, 3), "answer->command[0] is 1.5, but shuttle takes two cells from 1 to 4"),
        ({"type": "modular-bridge"}, (1e-6, 0), "opens the switches before it closes them"),
        ({"type": "modular-bridge"}, (0, 1), "is not within the period"),
        ({"type": "next-to-next"}, (1, 0), "1.0 is no duty"),
        ({"type": "bus-capacitor"}, (2, 0), "takes 0 for off or 1 for on"),
    ],
)
def test_no_wrong_command_passes_for_another(circuit, command, problem):
    rule = write_rule(f"answer->command[0] = {command[0]}; answer->command[1] = {command[1]};")
    with pytest.raises(packemu.RunError, match=f"module 1 .*tick 0.*{re.escape(problem)}"):
        emulate(pack_with(rule, circuit=circuit))


NUMBERS = st.sampled_from([0, 1, 2, 3, 5, -1, 0.5, 1e-3, -1e-20, 1e-5, math.nan, math.inf]) | st.floats(0, 1.1e-5)


@pytest.mark.parametrize(
    "circuit",
    ["passive", "cell-to-stack", "shuttle", "next-to-next", "modular-bridge", "multi-winding", "bus-capacitor"],
)
def test_the_quick_check_of_a_row_takes_only_what_the_circuit_takes(circuit):
    form = packemu.load({"cells": uneven(2), "circuit": {"type": circuit}}).circuit.command_format(2)

    @given(st.lists(st.lists(NUMBERS, min_size=form.width, max_size=form.width), min_size=10))
    def check(rows):
        for numbers in [[0] * form.width, *rows]:
            row = np.array(numbers, float)
            if form.accept_row(row, form.cell_counts[0], np.array(form.limits)):
                assert tuple(row) == form.encode(form.decode([*map(float, numbers)]), 1)

    check()
    with pytest.raises(RefusedCommand):
        form.encode(form.decode([1.0] + [0.0] * 3) if circuit == "multi-winding" else math.nan, 1)


def test_slow_steps_of_many_modules_are_no_endless_loop():
    scenario = pack_with(write_rule("usleep(100000);"), cells=uneven(15), duration=0.1)
    assert packemu.run(scenario, broker="memory", timeout=1).summary["complete"]


def test_a_sweep_s_other_runs_go_on():
    body = f"if (view->tick == 7 && view->module == 3) {{ if (how == 1) {SEGFAULT} if (how == 2) {ENDLESS_LOOP} }}"
    scenario = pack_with(write_rule(body, 'PACKEMU_PARAMETER(how, 0, "");'))
    rows = packemu.sweep(scenario, vary={"controller.how": [0, 1, 2, 3]}, workers=1, timeout=1)
    assert [row["complete"] for row in rows] == [True, False, False, True]
    assert [row["error"].startswith(AT_TICK_7) for row in rows if not row["complete"]] == [True, True]


def test_what_it_prints_is_shown_up_to_a_failed_assert_and_leaves_json_whole():
    rule = at_tick_7('printf("module %d was here", view->module); assert(view->tick < 7);')
    with started("run", saved(SCENARIO), "--plugin", rule, "--json", *MEMORY) as run:
        code, out, err = ended(run)
    assert (code, json.loads(out)["complete"]) == (1, False)
    assert re.search(r"module 3 was hererule: rule\.c:\d+: packemu_step: Assertion `view->tick < 7' failed", err)


def test_an_endless_loop_does_not_outlive_a_killed_run():
    rule = at_tick_7(f'fclose(fopen("looping", "w")); {ENDLESS_LOOP}')
    with started("run", saved(SCENARIO), "--plugin", rule, *MEMORY) as run:
        wait_for(lambda: list(Path().glob("looping")))
        (runner,) = firmware_processes(run.pid)
    wait_for(lambda: not runner.is_running() or runner.status() == psutil.STATUS_ZOMBIE)


def test_a_sanitizer_names_the_line(monkeypatch, capfd):
    monkeypatch.setenv("CFLAGS", "-fsanitize=address")
    rule = at_tick_7("static volatile int cells[7]; cells[view->tick] = 1;")
    with pytest.raises(packemu.RunError, match=re.escape(AT_TICK_7) + ".*sanitizer"):
        emulate(pack_with(rule))
    assert re.search(r"global-buffer-overflow.*rule\.c:10", capfd.readouterr().err, re.DOTALL)


def test_a_module_waits_for_a_debugger_until_the_first_ctrl_c(monkeypatch):
    monkeypatch.setenv("PACKEMU_WAIT_FOR_DEBUGGER", "3")
    with started("run", saved(SCENARIO), "--plugin", write_rule(), *MEMORY) as run:
        line = next(line for line in run.stderr if line.startswith("Module 3 waits for a debugger"))
        assert psutil.Process(int(line.split()[-1])).ppid() == run.pid
        run.send_signal(signal.SIGINT)
        assert ended(run)[0] == 130
