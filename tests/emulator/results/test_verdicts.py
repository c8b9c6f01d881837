"""What the terminal, a report and a notebook say about a run is true of it."""

import json
import re
import shutil
from html import escape
from pathlib import Path

import pytest

import packemu
from packemu.report.run.figures import run_figures
from packemu.results.verdict import verdict_of
from packemu.results.verdict.balance import after_event
from support import ROOT, cli, emulate, saved, uneven

IDLE = {"circuit": {"type": "passive"}, "controller": {"type": "none", "period": 1}, "duration": 5}
PLATEAU = {**IDLE, "cells": {"count": 4, "model": "lfp", "capacity": "3 Ah", "soc": [0.4, 0.5, 0.55, 0.6]}}


def pack(soc, capacity="3 Ah", **more):
    return emulate({**IDLE, "cells": {"count": len(soc), "model": "nmc", "capacity": capacity, "soc": soc}, **more})


def said(summary):
    return dict(verdict_of(summary).answers)


@pytest.fixture(scope="module")
def plateau():
    return emulate(PLATEAU)


def test_a_pack_on_the_plateau_is_not_balanced_in_the_terminal_or_the_report():
    outcome = cli("run", saved(PLATEAU), "--broker", "memory", "--out", "run")
    summary, page = packemu.read_result("run").summary, Path("run/report.html").read_text(encoding="utf-8")
    assert summary["time_to_balance_s"] == 0  # by voltage
    headline = "Not balanced: 2.4 of 3 Ah is usable (80.0 %), and the cells are 20 % of charge apart"
    assert f'<div class="verdict bad"><strong>{headline}' in page
    terminal = " ".join(outcome.stdout.split())
    assert headline in terminal and "Balanced" not in terminal
    assert list(said(summary))[:4] == ["Usable capacity", "Balance", "Cost of balancing", "Voltage"]
    assert "Cell 1 is the first to be empty, and cell 4 the first to be full." in terminal
    assert all(text in terminal and escape(text) in page for text in said(summary).values())


@pytest.mark.parametrize(
    ("soc", "capacity", "lead", "tone"),
    [
        ([0.5, 0.505], "3 Ah", "Balanced:", "good"),
        # The larger cell has more charge than the smaller one, and more room too.
        ([0.5, 0.6], ["2 Ah", "3 Ah"], "Balanced in capacity: 2 of 2 Ah is usable (100.0 %), although", "good"),
        ([0.5, 0.8], ["2 Ah", "3 Ah"], "Not balanced: 1.6 of 2 Ah is usable (80.0 %)", "bad"),
    ],
)
def test_unequal_percentages_count_only_where_they_cost_capacity(soc, capacity, lead, tone):
    verdict = verdict_of(pack(soc, capacity).summary)
    assert (verdict.headline[: len(lead)], verdict.tone) == (lead, tone)


STUCK = {
    "cells": {"count": 6, "model": "nmc", "capacity": "1 Ah", "soc": 0.6},
    "circuit": {"type": "passive"},
    "controller": {"type": "threshold", "period": 5},
    "events": [
        {"type": "module-stuck", "module": 5, "command": "on"},
        {"type": "sensor-dropout", "cell": 1, "until": 9},
    ],
}


def test_a_pack_that_a_stuck_switch_has_emptied_is_harmed_before_all_else():
    outcome = cli("run", saved(STUCK | {"duration": "8 h"}), "--broker", "memory", "--out", "run")
    summary = packemu.read_result("run").summary
    assert (summary["outcome"], summary["final_soc_spread"] < 0.01) == ("harmed", True)
    hours = summary["harm"][0]["time_s"] / 3600
    headline = f"Harmed: cell 5 was drained at {hours:.3g} h, during the fault module-stuck (module 5)"
    assert outcome.stdout.split(maxsplit=1)[1].startswith(headline) and "Balanced" not in outcome.stdout
    assert list(said(summary))[:4] == ["Harm", "Usable capacity", "Balance", "Cost of balancing"]
    packemu.run(PLATEAU, broker="memory", out="other")
    assert cli("report", "other", "run").exit_code == 0
    for page in ("run/report.html", "comparison.html"):
        assert '<div class="verdict bad"><strong>Harmed: ' in Path(page).read_text(encoding="utf-8")


def test_the_same_pack_half_way_down_is_not_good_news_even_in_a_folder_of_the_last_release():
    summary = emulate(STUCK | {"duration": "3 h", "balanced_within_soc": "5 %"}).summary
    older = {name: value for name, value in summary.items() if name not in ("harm", "swing_count", "final_trend")}
    assert summary["outcome"] == "balanced"
    for verdict in map(verdict_of, (summary, older)):
        assert verdict.tone == "warning"
        assert re.search(
            r"but balancing used up 5\d % of the pack's energy, and the pack still has the fault module-stuck",
            verdict.headline,
        )
    assert "did not look for harm" in said(older)["Earlier release"]


def test_a_step_that_emptied_a_cell_is_named_before_a_fault_elsewhere():
    step, offset = (
        {"type": "imbalance", "cell": 2, "soc": -0.6, "at": 2},
        {"type": "sensor-offset", "cell": 1, "offset": 0.001},
    )
    headline = verdict_of(pack([0.5, 0.5], events=[step, offset]).summary).headline
    assert headline.endswith("at 2 s, after the fault imbalance (cell 2) and during the fault sensor-offset (cell 1)")


def test_a_pack_on_its_way_to_empty_is_not_told_to_run_longer(plateau):
    draining = {
        "outcome": "unfinished",
        "final_trend": -0.2,
        "energy_lost_J": 0.9 * plateau.summary["initial_energy_J"],
    }
    assert "a longer run may drain it" in said(plateau.summary | draining)["Balance"]


def test_a_run_that_ends_in_a_trough_says_that_it_oscillates():
    swinging = {"cells": uneven(14), "controller": {"period": 1}, "network": {"delay": 20}, "duration": 1600}
    verdict = verdict_of(emulate(swinging).summary)
    assert (verdict.headline[:64], verdict.tone) == (
        "Oscillating: the pack came within its goal and left it again 48 ",
        "bad",
    )


@pytest.mark.parametrize(
    ("changes", "is_sure"),
    [
        ({}, True),
        ({"outcome": "unfinished"}, False),
        ({"outcome": "diverged"}, False),
        ({"controller_type": "own"}, False),
    ],
)
def test_only_a_stall_of_a_known_controller_says_that_a_longer_run_will_not_help(plateau, changes, is_sure):
    assert ("a longer run will not help." in said(plateau.summary | changes)["Balance"]) == is_sure


def test_a_spread_just_over_its_goal_does_not_look_equal_to_it():
    assert "1.002 % of charge apart" in verdict_of(pack([0.5, 0.51002]).summary).headline


def test_a_bleed_that_ran_out_of_time_has_improved_the_pack_and_is_unfinished():
    summary = pack([0.5, 0.8], "100 mAh", controller={"type": "threshold", "period": 1}, duration=200).summary
    assert verdict_of(summary).headline.startswith("Improved, but not balanced")
    assert "unfinished" in said(summary)["Balance"]
    assert f"{summary['energy_lost_J'] / 3.6:.3g} mWh" in said(summary)["Cost of balancing"]


def test_a_run_that_was_only_too_short_says_so_in_its_first_sentence():
    verdict = verdict_of(pack([0.5, 0.8], controller={"type": "threshold", "period": 1}, duration=20).summary)
    assert verdict.headline.startswith("Not balanced yet after 20 s, with the balancer still at work")
    assert verdict.tone == "warning"


def test_a_cycled_pack_is_described_in_days_and_watt_hours(plateau):
    cycles = [{"discharged_Wh": energy, "charged_Wh": 14e3} for energy in (13e3, 12.5e3, 13.5e3, 13.6e3, 13.7e3)]
    cycled = {"cycles": cycles, "cycle_count": 5, "last_cycle_discharged_Wh": 13.7e3, "simulated_time_s": 2561640.0}
    text = said(plateau.summary | cycled | {"energy_lost_J": 977 * 3600, "charged_Wh": 7e4, "discharged_Wh": 66.3e3})
    assert "after 29.6 days" in text["Balance"]
    assert text["Cost of balancing"] == "Balancing lost 977 Wh, while the pack delivered 66.3 kWh."
    assert "first delivered 13 kWh, and the last 13.7 kWh. The least was 12.5 kWh" in text["Cycles"]


@pytest.mark.parametrize(
    ("changes", "says"),
    [
        ({"time_to_soc_balance_s": 1050.0}, "1.05 times as long. A better controller would gain little"),
        ({"time_to_soc_balance_s": 4000.0}, "could save up to 75 %"),
        ({"time_to_soc_balance_s": 4000.0, "load_charge_Ah": 1.0}, "4.00 times as long. The load also moved"),
        ({"simulated_time_s": 900.0}, "This run was shorter than that"),
        ({"simulated_time_s": 9000.0}, "This run was longer"),
    ],
)
def test_the_least_time_says_what_to_improve(plateau, changes, says):
    assert says in said(plateau.summary | {"least_time_to_soc_balance_s": 1000.0} | changes)["Least possible time"]


def test_the_least_time_is_no_yardstick_where_the_load_parts_unequal_cells(plateau):
    keys = {"least_time_to_soc_balance_s": 1e3, "time_to_soc_balance_s": 9e4, "final_capacity_Ah": [3, 3, 3, 2.7]}
    text = said(plateau.summary | keys | {"load_charge_Ah": 1.0})["Least possible time"]
    assert "16.7 min. This run took 25 h. The load keeps moving" in text and "times as long" not in text


def test_sensors_estimates_and_the_bus_are_named_only_where_the_run_has_them(plateau):
    assert not {"Suspect sensors", "Estimates", "Temperature"} & set(said(plateau.summary))
    keys = {"suspect_sensors": [2, 3], "final_soc_error": 0.008, "bus_load": 0.35, "mean_reading_age_s": 1.25}
    text = " ".join(said(plateau.summary | keys).values())
    assert all(part in text for part in ("sensors 2 and 3", "0.8 % from the truth", "35 % of its bit rate", "1.25 s"))


def test_an_event_on_a_battery_is_judged_by_charge(plateau):
    event = {"time_to_rebalance_s": 0.0, "time_to_soc_rebalance_s": None}
    assert after_event(plateau.summary, event) == "not balanced after it"


def test_a_run_that_stops_at_balance_does_not_claim_to_stay_there():
    cells = {"count": 4, "voltage": [3.7, 3.7, 3.67, 3.67]}
    stopped, whole = (emulate(cells=cells, duration=20, stop=stop).summary for stop in ("balanced", "duration"))
    assert "does not show whether the pack stays" in said(stopped)["Balance"]
    assert "does not show whether" in verdict_of(stopped).headline and verdict_of(stopped).tone == "warning"
    assert "to the end, the spread of voltage was within 20 mV" in said(whole)["Balance"]


def test_a_released_folder_reports_and_compares_with_only_what_it_recorded():
    shutil.copytree(ROOT / "tests/formats/fa726f3/run", "old")
    old = packemu.read_result("old")
    assert verdict_of(old.summary).headline.startswith("4.37 mAh is usable, and the cells are 12.6 % of charge apart")
    figures = {figure.name: figure.spec for figure in run_figures(old)}
    assert not {"usable-capacity", "layout", "cycles", "temperature"} & set(figures)
    assert figures["soc-spread"]["datasets"]["lines"][0]["value"][-1] == pytest.approx(12.6016, abs=1e-4)
    assert "goal" not in json.dumps(figures["soc-spread"])
    packemu.run(PLATEAU, broker="memory", out="new")
    assert cli("report", "old").exit_code == cli("report", "old", "new").exit_code == 0
    page = Path("comparison.html").read_text(encoding="utf-8")
    assert "An earlier release saved every-table" in page
    assert "<td>Usable capacity, start → end</td><td>–</td><td>80.0 % → 80.0 %</td>" in page


def test_a_comparison_of_batteries_leads_with_usable_capacity():
    for name, soc in (("far", [0.4, 0.6]), ("near", [0.5, 0.55])):
        packemu.run({**PLATEAU, "name": name}, set={"cells.count": 2, "cells.soc": soc}, broker="memory", out=name)
    assert cli("report", "far", "near").exit_code == 0
    assert "from 80.0 % (far) to 95.0 % (near)</strong>" in Path("comparison.html").read_text(encoding="utf-8")


def test_a_notebook_gets_the_verdict_and_the_main_plot(plateau):
    shown = plateau._repr_html_()
    assert "<strong>Not balanced: 2.4 of 3 Ah" in shown
    assert '<img alt="Usable capacity"' in shown
    assert "time_to_balance_s" not in repr(plateau)
    assert "4.37 mAh is usable" in packemu.read_result(ROOT / "tests/formats/fa726f3/run")._repr_html_()


@pytest.mark.parametrize(
    ("circuit", "is_the_limit"),
    [({"type": "shuttle"}, True), ({"type": "cell-to-stack"}, True), ({"type": "passive"}, False)],
)
def test_the_first_sentence_says_when_the_circuit_cannot_level_the_modules(circuit, is_the_limit):
    tables = {"circuit": circuit | {"cells_per_module": 3}, "controller": {"type": "threshold", "period": 5}}
    verdict = verdict_of(pack([0.6, 0.61, 0.59, 0.5, 0.5], duration=600, **tables).summary)
    assert ("cannot level one module against another" in verdict.headline) == is_the_limit
    gaps = re.findall(r"Module 1 is ([\d.]+) % of charge above module 2", str(verdict.answers))
    assert [float(gap) for gap in gaps] == pytest.approx([10.0] * is_the_limit, abs=0.1)  # the converters lose a little


def test_a_small_gap_between_modules_does_not_hide_that_the_balancer_never_ran():
    tables = {"circuit": {"type": "shuttle", "cells_per_module": 2}, "controller": {"type": "none", "period": 5}}
    verdict = verdict_of(pack([0.45, 0.55, 0.47, 0.57], duration=600, **tables).summary)
    assert "cannot level" not in verdict.headline
    assert "never switched on" in str(verdict.answers)
    assert "Module 2 is 2" in str(verdict.answers)
