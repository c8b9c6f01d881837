"""`--baseline`: the same scenario and seed with no balancer."""

from pathlib import Path

import pytest

import packemu
from packemu.results.verdict import verdict_of
from support import cli, cli_json, emulate, saved, uneven

pytestmark = pytest.mark.usefixtures("sweeps_in_this_process")

CYCLED = {
    "duration": "8 h",
    "seed": 5,
    "cells": {"count": 4, "model": "nmc", "capacity": "1 Ah", "soc": {"min": 0.4, "max": 0.6}},
    "circuit": {"type": "passive"},
    "controller": {"type": "threshold", "period": 20, "threshold": "5 mV"},
    "load": {"steps": [{"current": -1, "until_voltage": 4.1}, {"current": 1, "until_voltage": 3.3}], "repeat": 3},
    "events": [{"type": "leak", "cell": 2, "resistance": 500, "at": "1 h"}],
}
MISREAD = {"cells.soc": 0.5, "events": [{"type": "sensor-offset", "cell": 3, "offset": "-100 mV"}]}


def with_baseline(scenario, changes=None):
    return packemu.run(scenario, set=changes, broker="memory", baseline=True).summary


def test_the_gains_are_those_over_a_run_of_the_controller_none():
    ours, idle = with_baseline(CYCLED), emulate(CYCLED, {"controller": {"type": "none", "period": 20}}).summary
    assert ours["gain_over_no_balancer"] == ours["final_usable_share"] - idle["final_usable_share"] > 0.05
    assert ours["energy_gain_over_no_balancer"] == ours["discharged_Wh"] / idle["discharged_Wh"] - 1
    assert "gain_over_no_balancer" not in idle


def test_a_run_that_stops_early_is_compared_over_its_own_time():
    ours = with_baseline(CYCLED, {"stop": "soc-balanced", "load": {"current": "20 mA"}})
    assert ours["simulated_time_s"] < 4 * 3600
    assert ours["energy_gain_over_no_balancer"] == pytest.approx(0, abs=0.02)


def test_a_balancer_that_did_worse_than_none_is_said_so_first_in_the_terminal_and_the_report():
    words = [word for key, value in {"cells.soc": 0.5, "load": "null"}.items() for word in ("--set", f"{key}={value}")]
    scenario = saved(CYCLED | {"events": MISREAD["events"]})
    outcome = cli("run", scenario, *words, "--broker", "memory", "--baseline", "--out", "run")
    summary = packemu.read_result("run").summary
    headline = f"Worse than no balancer: {100 * summary['final_usable_share']:.1f} % of the possible capacity is usable"
    assert outcome.stdout.split(maxsplit=1)[1].startswith(f"{headline}, against 100.0 % with none")
    assert f'<div class="verdict bad"><strong>{headline}' in Path("run/report.html").read_text(encoding="utf-8")
    assert summary["energy_gain_over_no_balancer"] is None


def test_less_energy_is_in_the_first_sentence_although_more_capacity_is_usable():
    """Bleeding the full cells cannot add to what the emptiest one gives, but it lowers the pack's voltage."""
    summary = with_baseline(CYCLED, {"load": {"steps": [{"rest": "3 h"}, {"current": 1}]}, "events": []})
    verdict, less = verdict_of(summary), -100 * summary["energy_gain_over_no_balancer"]
    assert summary["gain_over_no_balancer"] > 0 and less > 0.1
    assert f"; but the pack delivered {less:.1f} % less energy than with no balancer" in verdict.headline
    assert verdict.tone == "warning"


def test_capacitors_are_compared_by_their_spread():
    summary = with_baseline("stuck-sensor", {"duration": 100})
    assert summary["gain_over_no_balancer"] is None
    assert summary["no_balancer_spread_V"] == summary["initial_spread_V"] < summary["final_spread_V"]
    assert verdict_of(summary).headline.startswith("Worse than no balancer: the cells end")


@pytest.mark.parametrize(
    "tables",
    [
        {"circuit": {"type": "next-to-next"}, "controller": {"type": "natural"}},
        {"circuit": {"type": "next-to-next"}, "controller": {"type": "charge", "coordination": "central"}},
        {"controller": {"type": "neighbor-average", "radius": 3}},
    ],
)
def test_events_that_only_the_controller_s_own_links_allow_stay_in_the_baseline(tables):
    cells = {"count": 8, "model": "nmc", "soc": {"min": 0.4, "max": 0.5}}
    summary = with_baseline({"cells": cells, "duration": 2, "events": [{"type": "link", "from": 1, "to": 4}], **tables})
    assert summary["no_balancer_spread_V"] == pytest.approx(summary["initial_spread_V"])


def test_a_sweep_s_folder_gets_its_baselines_when_they_are_asked_for_later():
    words = ("sweep", saved({"cells": uneven(4), "duration": 1}), "--workers", 1, "--out", "sweep")
    before, compared, after = cli_json(*words), cli_json(*words, "--baseline"), cli_json(*words)
    assert compared[0]["no_balancer_spread_V"] == compared[0]["initial_spread_V"]
    assert before[0].keys() == after[0].keys() < compared[0].keys()


def test_the_gain_in_whole_cycles_does_not_depend_on_the_step_at_which_the_runs_end():
    steps = [{"current": -5, "until_voltage": 4.1}, {"current": 5, "until_voltage": 3.4}]
    pack = {
        "cells": {"count": 2, "model": "nmc", "capacity": "5 Ah", "soc": [0.4, 0.6]},
        "circuit": {"type": "shuttle"},
        "controller": {"period": 10},
        "load": {"repeat": True, "steps": steps},
    }

    def run(hours, **keys):
        return packemu.run(pack | {"duration": hours * 3600}, set=keys, broker="memory", baseline=not keys).summary

    runs = [run(hours) for hours in (5, 5.4, 5.8, 6.2)]
    assert min(one["energy_gain_over_no_balancer"] for one in runs) < 0.05
    assert all(0.2 < one["cycle_energy_gain_over_no_balancer"] < 0.35 for one in runs)
    ours, theirs = runs[0]["cycles"], run(5, **{"controller.type": "none"})["cycles"]
    assert len(ours) < len(theirs)
    delivered = [sum(cycle["discharged_Wh"] for cycle in cycles[: len(ours)]) for cycles in (ours, theirs)]
    assert runs[0]["cycle_energy_gain_over_no_balancer"] == pytest.approx(delivered[0] / delivered[1] - 1)
    assert run(0.1)["cycle_energy_gain_over_no_balancer"] is None


def test_a_controller_that_is_still_draining_a_cell_is_said_to_before_it_harms_it():
    pack = {
        "cells": {"count": 3, "model": "nmc", "capacity": "1 Ah", "soc": 0.6},
        "circuit": {"type": "passive", "bleed_resistance": 37},
        "controller": {"type": "threshold", "period": 60},
        "events": [{"type": "sensor-stuck", "cell": 2, "voltage": 4.1}],
    }
    short, long = (packemu.run(pack | {"duration": time}, broker="memory", baseline=True) for time in ("2 h", "9 h"))
    assert short.summary["harm"] == []
    assert "still falling, so a longer run may harm a cell" in verdict_of(short.summary).headline
    assert (long.summary["harm"][0]["kind"], long.summary["harm"][0]["cell"]) == ("drained", 2)
