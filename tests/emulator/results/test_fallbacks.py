"""A suspect current sensor and the agents' fallbacks, from a rule's status to the summary and its sentences."""

from pathlib import Path

import pytest

import packemu
from packemu.agents.controllers.rule import Rule
from packemu.core.fallbacks import CURRENT_SENSOR, FALLBACK, FLAT_CURVE, NO_FALLBACK, SUSPECT_CURRENT
from packemu.core.kernels import inner_kernel
from packemu.report import write_report
from packemu.results.verdict import verdict_of
from support import emulate

pytestmark = pytest.mark.usefixtures("sweeps_in_this_process")


class State:
    module: int


@inner_kernel
def wary(agent, view):
    """Module 1 has a flat curve twice. From tick 10, modules 2 and 3 distrust the current sensor until they crash."""
    if agent.state.module == 1:
        agent.status[FALLBACK] = FLAT_CURVE if view.tick in (2, 3, 7) else NO_FALLBACK
    elif agent.state.module < 4 and view.tick == 10:
        agent.status[SUSPECT_CURRENT] = 1
        agent.status[FALLBACK] = CURRENT_SENSOR
    return 0


@packemu.register_controller
class Wary(Rule):
    name = "wary"
    rule = wary

    def __init__(self, settings, module):
        super().__init__(settings, module, State)
        self.state.module = module.number


PACK = {"duration": 20, "cells": {"count": 8}, "controller": {"type": "wary", "period": 1}}


def crash(module, at, **more):
    return {"type": "agent-crash", "module": module, "at": at, **more}


def summary_of(*events):
    return emulate(PACK, {"events": events}).summary


def test_each_reason_has_its_modules_and_its_times():
    summary = summary_of()
    assert summary["fallbacks"] == [
        {"reason": "flat-curve", "modules": [1], "first_s": 2, "last_s": 8, "duration_s": 3},
        {"reason": "current-sensor", "modules": [2, 3], "first_s": 10, "last_s": 20, "duration_s": 10},
    ]
    assert summary["suspect_current_sensor"] is False  # two of four are not over half
    verdict = verdict_of(summary)
    assert verdict.headline.endswith("balancing stopped in modules 2 and 3 for 10 s with no trusted current reading")
    assert dict(verdict.answers)["Fallback"] == (
        "In module 1, the agent fell back at times between 2 s and 8 s, for 3 s in all. "
        "The curve was too flat to tell a cell's charge, so the agent evened only the differences that were sure. "
        "That is normal on a plateau. "
        "In modules 2 and 3, the agents fell back for 10 s, from 10 s to 20 s. "
        "There was no trusted current reading, so the agents stopped balancing."
    )


def test_only_running_agents_count_for_the_current_sensor():
    summary = summary_of(crash(4, 5))
    assert (summary["suspect_current_sensor"], summary["warnings"]) == (True, [])
    verdict = verdict_of(summary)
    assert "the agents distrust the current sensor" in verdict.headline
    assert dict(verdict.answers)["Suspect sensors"] == "At the end, the agents did not trust the current sensor."


def test_a_suspicion_that_has_passed_gives_a_warning():
    summary = summary_of(crash(4, 5), crash(2, 15, until=16))
    assert summary["suspect_current_sensor"] is False
    (warning,) = summary["warnings"]
    assert warning.startswith("The agents distrusted the current sensor for 4 s between 10 s and 14 s")


def test_a_sweep_and_a_comparison_name_them():
    scenario = PACK | {"events": [crash(4, 5)]}
    sweep = packemu.sweep(scenario, vary={"duration": [9, 20]}, workers=1)
    assert [row["suspect_current_sensor"] for row in sweep.rows] == [False, True]
    said = sweep.verdict
    assert "In 1 of 2 runs, the agents named the current sensor as suspect." in said
    assert "In 1 of 2 runs, agents fell back because there was no trusted current reading." in said
    write_report([emulate(PACK), emulate(scenario)], Path("both.html"))
    assert "flat-curve for 3 s and current-sensor for 10 s" in Path("both.html").read_text(encoding="utf-8")
