"""The bundled studies on battery packs, cut short, on their own packs and on a user's."""

import pytest

from packemu.agents.shipping import ship
from packemu.report.sweep.figures import sweep_figures
from packemu.running.transport import Transport
from packemu.studies.code_digest import code_digest
from packemu.studies.plan import make_plan
from packemu.studies.store import index_of, tabulate
from packemu.studies.sweeping import warm_up_jobs
from packemu.studies.worker import Job, run_job

STUDIES = {
    "network": ["network.delay", "network.loss", "network.bitrate"],
    "sensing": [
        "sensors.count",
        "sensors.spans",
        "sensors.offset.sd",
        "sensors.noise",
        "controller.data_sheet.capacity_factor",
        "controller.data_sheet.ocv_offset",
    ],
    "traffic": ["controller.coordination", "case"],
    "lifetime": ["case"],
}
OWN = {
    "duration": "1 day",
    "cells": {"count": 16, "model": "lfp", "capacity": "100 Ah", "soc": {"min": 0.4, "max": 0.5}},
    "circuit": {"type": "passive"},
    "controller": {"type": "charge", "period": "30 s"},
    "sensors": {"spans": ["1-2", "3-16"]},
    "load": {"current": "10 A"},
    "events": [{"type": "sensor-stuck", "cell": 6, "at": "1 min"}],
}


def left_out(plan):
    """Another circuit has no use for the pack's bleed resistors."""
    return [note for note in plan.notes if "were dropped" not in note]


def jobs_of(plan):
    transport = Transport(broker="memory")
    return {
        run.id: Job(code_digest(), run.scenario._written, ship(run.scenario.controller_class), transport)
        for run in plan.runs
    }


@pytest.mark.parametrize("name", STUDIES)
def test_only_delays_of_hours_do_not_fit_the_bundled_packs(name):
    plan = make_plan(name, None, 1, None)
    assert list(plan.varied) == ["pack", *STUDIES[name]]
    assert all("car-pack: network.delay=6 h; network.delay=1 day." in note for note in left_out(plan))
    warnings = {warning for run in plan.runs for warning in run.scenario.warnings}
    assert [warning[:25] for warning in warnings] == ["Some cells share a sensor"] * (name == "sensing")


@pytest.mark.parametrize("name", STUDIES)
def test_it_runs_on_a_user_s_pack_and_keeps_the_user_s_fault(name):
    plan = make_plan(name, None, 1, {"duration": "10 min", "controller.period": "30 s"}, OWN)
    assert not left_out(plan)
    assert all(run.scenario.events[-1].type == "sensor-stuck" for run in plan.runs)
    sweep = tabulate(index_of(plan), {key: run_job(job) for key, job in jobs_of(plan).items()}, None)
    assert [row["error"] for row in sweep] == [None] * len(plan.runs)
    assert all(any(finding.startswith(key) for finding in sweep.findings) for key in STUDIES[name])
    assert sweep_figures(sweep)


def test_traffic_cuts_a_link_inside_the_string_whatever_the_width_of_its_modules():
    runs = [run for run in make_plan("traffic", None, 1, None).runs if run.values["case"] == "a link dies"]
    cut_by_module_count = {len(run.scenario.modules): run.scenario.events[0].receiver for run in runs}
    assert cut_by_module_count == {
        8: 3,
        15: 6,
        95: 38,
        499: 200,
    }


def test_lifetime_adds_ageing_only_to_a_pack_that_has_none():
    added, kept = (
        make_plan("lifetime", None, 1, None, scenario).runs[0].scenario.ageing
        for scenario in (OWN, OWN | {"ageing": {"rate": 3}})
    )
    assert added.rate != kept.rate == 3


def test_each_circuit_and_controller_is_compiled_by_one_short_run():
    plan = make_plan("lifetime", None, 2, None)
    summaries = [run_job(job) for job in warm_up_jobs(jobs_of(plan), {run.id: run for run in plan.runs})]
    assert len({(one["circuit_type"], one["controller_type"]) for one in summaries}) == len(summaries) == 4
    assert all(one["complete"] and one["simulated_time_s"] == 3 * one["tick_s"] for one in summaries)
