"""What the terminal, a report and a notebook say about a run is true of it."""

import json
import shutil
from html import escape
from pathlib import Path

import pytest

import packemu
from packemu.report import answers
from packemu.report.run.figures import run_figures
from support import ROOT, cli, emulate, saved

IDLE = {"circuit": {"type": "passive"}, "controller": {"type": "none", "period": 1}, "duration": 5}
PLATEAU = {**IDLE, "cells": {"count": 4, "model": "lfp", "capacity": "3 Ah", "soc": [0.4, 0.5, 0.55, 0.6]}}


def pack(soc, capacity="3 Ah", **more):
    return emulate({**IDLE, "cells": {"count": len(soc), "model": "nmc", "capacity": capacity, "soc": soc}, **more})


def said(summary):
    return dict(answers.answers(summary))


@pytest.fixture(scope="module")
def plateau():
    return emulate(PLATEAU)


def test_a_pack_on_the_plateau_is_not_balanced_in_the_terminal_or_the_report():
    outcome = cli("run", saved(PLATEAU), "--broker", "memory", "--out", "run")
    summary, page = packemu.read_result("run").summary, Path("run/report.html").read_text(encoding="utf-8")
    assert summary["time_to_balance_s"] == 0  # by voltage
    headline = "Not balanced: 2.4 of 3 Ah is usable (80 %), and the cells are 20 % of charge apart"
    assert f'<div class="verdict bad"><strong>{headline}' in page
    terminal = " ".join(outcome.stdout.split())
    assert headline in terminal and "Balanced" not in terminal
    assert list(said(summary))[:4] == ["Usable capacity", "Spread of charge", "Cost of balancing", "Spread of voltage"]
    assert all(text in terminal and escape(text) in page for text in said(summary).values())


@pytest.mark.parametrize(
    ("soc", "capacity", "lead", "tone"),
    [
        ([0.5, 0.505], "3 Ah", "Balanced:", "good"),
        # The larger cell has more charge than the smaller one, and more room too.
        ([0.5, 0.6], ["2 Ah", "3 Ah"], "Balanced in capacity: 2 of 2 Ah is usable (100 %), although", "good"),
        ([0.5, 0.8], ["2 Ah", "3 Ah"], "Not balanced: 1.6 of 2 Ah is usable (80 %)", "bad"),
    ],
)
def test_unequal_percentages_count_only_where_they_cost_capacity(soc, capacity, lead, tone):
    headline = answers.headline(pack(soc, capacity).summary)
    assert (headline[0][: len(lead)], headline[1]) == (lead, tone)


def test_a_spread_just_over_its_goal_does_not_look_equal_to_it():
    assert "1.002 % of charge apart" in answers.headline(pack([0.5, 0.51002]).summary)[0]


def test_a_bleed_that_ran_out_of_time_has_improved_the_pack_and_is_unfinished():
    summary = pack([0.5, 0.8], "100 mAh", controller={"type": "threshold", "period": 1}, duration=200).summary
    assert answers.headline(summary)[0].startswith("Improved, but not balanced")
    assert "unfinished" in said(summary)["Spread of charge"]
    assert f"{summary['energy_lost_J'] / 3.6:.3g} mWh" in said(summary)["Cost of balancing"]


def test_a_cycled_pack_is_described_in_days_and_watt_hours(plateau):
    cycles = [{"discharged_Wh": energy, "charged_Wh": 14e3} for energy in (13e3, 12.5e3, 13.5e3, 13.6e3, 13.7e3)]
    cycled = {"cycles": cycles, "cycle_count": 5, "last_cycle_discharged_Wh": 13.7e3, "simulated_time_s": 2561640.0}
    text = said(plateau.summary | cycled | {"energy_lost_J": 977 * 3600, "charged_Wh": 7e4, "discharged_Wh": 66.3e3})
    assert "after 29.6 days" in text["Spread of charge"]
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
    assert answers.after_event(plateau.summary, event) == "not balanced after it"


def test_a_run_that_stops_at_balance_does_not_claim_to_stay_there():
    cells = {"count": 4, "voltage": [3.7, 3.7, 3.67, 3.67]}
    stopped, whole = (emulate(cells=cells, duration=20, stop=stop).summary for stop in ("balanced", "duration"))
    assert "does not show whether it stays" in said(stopped)["Spread of voltage"]
    assert "stayed within 20 mV" in said(whole)["Spread of voltage"]


def test_a_released_folder_reports_and_compares_with_only_what_it_recorded():
    shutil.copytree(ROOT / "tests/formats/fa726f3/run", "old")
    old = packemu.read_result("old")
    assert answers.headline(old.summary) == ("4.37 mAh is usable, and the cells are 12.6 % of charge apart", "plain")
    figures = {figure.name: figure.spec for figure in run_figures(old)}
    assert not {"usable-capacity", "layout", "cycles", "temperature"} & set(figures)
    assert figures["soc-spread"]["datasets"]["lines"][0]["value"][-1] == pytest.approx(12.6016, abs=1e-4)
    assert "goal" not in json.dumps(figures["soc-spread"])
    packemu.run(PLATEAU, broker="memory", out="new")
    assert cli("report", "old").exit_code == cli("report", "old", "new").exit_code == 0
    page = Path("comparison.html").read_text(encoding="utf-8")
    assert "An earlier release saved every-table" in page
    assert "<td>Share of the possible capacity</td><td>–</td><td>80 % → 80 %</td>" in page


def test_a_comparison_of_batteries_leads_with_usable_capacity():
    for name, soc in (("far", [0.4, 0.6]), ("near", [0.5, 0.55])):
        packemu.run({**PLATEAU, "name": name}, set={"cells.count": 2, "cells.soc": soc}, broker="memory", out=name)
    assert cli("report", "far", "near").exit_code == 0
    assert "from 80 % (far) to 95 % (near)</strong>" in Path("comparison.html").read_text(encoding="utf-8")


def test_a_notebook_gets_the_verdict_and_the_main_plot(plateau):
    shown = plateau._repr_html_()
    assert "<strong>Not balanced: 2.4 of 3 Ah" in shown
    assert '<img alt="Usable capacity"' in shown
    assert "time_to_balance_s" not in repr(plateau)
    assert "4.37 mAh is usable" in packemu.read_result(ROOT / "tests/formats/fa726f3/run")._repr_html_()
