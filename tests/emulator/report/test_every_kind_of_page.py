"""Studies and fits: the first screen answers, a narrow window holds the page, and names from users stay text."""

from dataclasses import replace
from pathlib import Path

import pypdf
import pytest
import straight_line
from made_up_packs import Pack, cycles, write

import packemu
from cycler import KnownCell, slow
from made_up import battery, capacitors, sweep_of
from packemu.report import export_figures, write_sweep_report
from packemu.studies.plan import make_plan
from packemu.studies.store import index_of, tabulate
from support import cli, cli_json, saved

pytestmark = pytest.mark.needs("chromium")

MARKUP = "</script><b>x"
PARKED = {
    "cells": {"count": 4, "model": "nmc", "capacity": "1 Ah", "soc": [0.5, 0.5, 0.5, 0.53]},
    "circuit": {"type": "passive"},
    "controller": {"type": "charge", "period": 60},
    "duration": "20 min",
}


def study(name, pack, every=1):
    """The bundled study on this pack, of which only one run in `every` is made."""
    plan = make_plan(name, None, 1, None, pack)
    plan = replace(plan, runs=plan.runs[::every])
    summaries = {
        run.id: packemu.run(run.scenario, broker="memory", baseline=plan.baseline).summary for run in plan.runs
    }
    return tabulate(index_of(plan) | {"name": MARKUP, "description": MARKUP}, summaries, None)


def shown_sweep(show, sweep):
    write_sweep_report(sweep, Path("sweep.html"))
    page = show("sweep.html")
    assert page.text(".verdict strong") == sweep.answer.paragraphs[0]
    return page


def test_the_search_for_faults_opens_with_its_chart(show):
    page = shown_sweep(show, study("faults", PARKED, every=45))
    assert page.text("h1") == page.text("h1 ~ p") == MARKUP
    assert page.on_first_screen(".chart .mark-symbol.role-mark path")
    assert page.on_first_screen(".chart .role-axis-title")
    assert "against 97.0 % with no balancer" in page.text(".cases li")
    assert page.misfits == []


def test_the_study_of_safety_opens_with_its_limits(show):
    pack = straight_line.scenario({"max_voltage": 4.0, "min_voltage": 3.0}, soc=0.5, tick=1)
    page = shown_sweep(show, study("safety", pack, every=45))
    assert page.on_first_screen(".chart .mark-symbol.role-mark path")
    assert page.on_first_screen(".chart .role-axis-title")
    assert page.misfits == []


def test_the_balancers_stand_side_by_side_and_their_pdf_leaves_room_for_a_caption(show):
    sweep = study("balancers", PARKED)
    page = shown_sweep(show, sweep)
    assert page.on_first_screen("#balancers .role-axis-title")
    assert page.misfits == []
    (pdf,) = export_figures(sweep, Path("pdf"), "pdf")
    assert pypdf.PdfReader(pdf).pages[0].mediabox.height < 7.5 * 72


def test_a_map_of_stability_is_on_the_first_screen(show):
    runs = {
        (period, delay): [capacitors(10.0) if period * delay < 4 else capacitors(None, "oscillating", swing_count=3)]
        for period in (0.25, 0.5, 1.0, 2.0)
        for delay in (0.0, 1.0, 2.0, 5.0, 10.0, 20.0)
    }
    page = shown_sweep(
        show,
        sweep_of(
            {"controller.period": "s", "network.delay": "s"},
            runs,
            delay_key="network.delay",
            measures=["time-to-balance"],
        ),
    )
    assert page.on_first_screen("#outcome-map")
    assert page.misfits == []


def test_a_sweep_of_three_keys_fits_and_no_number_in_its_tables_is_broken(show):
    runs = {
        (delay, noise, case): [battery(0.995 - delay / 1e4), battery(0.992 - noise)]
        for delay in (0.0, 60.0, 600.0)
        for noise in (0.0, 0.005)
        for case in (MARKUP, "constructor")
    }
    page = shown_sweep(show, sweep_of({"network.delay": "s", "sensors.noise": "V", "case": ""}, runs))
    assert page.on_first_screen(".chart .mark-symbol.role-mark path")
    assert page.misfits == []
    assert all(
        name in page.text(part) for name in (MARKUP, "constructor") for part in (".chart", "#outcome-map", "table")
    )
    lines_of_each_number = r"""[...document.querySelectorAll("td")]
        .map((cell) => cell.firstChild)
        .filter((text) => /^[\d.]+ \S+$/.test(text.data))
        .map((text) => { const range = new Range(); range.selectNode(text); return range.getClientRects().length })"""
    assert set(page.evaluate(lines_of_each_number)) == {1}


def test_cases_with_long_names_leave_their_chart_readable(show):
    runs = {"a link dies between the two boards in the middle": [battery(0.9)], "usual": [battery(0.995)]}
    page = shown_sweep(show, sweep_of({"case": ""}, runs, measures=["usable-capacity"]))
    assert page.misfits == []


def test_a_cell_s_fit_opens_with_its_error_and_its_log(show):
    name = "<b>x&amp;.csv"
    KnownCell().log(name, slow())
    assert cli("fit", name, "--name", MARKUP).exit_code == 0
    page = show("cell.html")
    assert (page.text("h1"), page.text("h2")) == (f"Fit of {MARKUP}", f"{name}: voltage")
    assert "mV RMS" in page.text(".verdict strong")
    assert page.on_first_screen("#voltage-1")
    assert page.misfits == []


def test_a_pack_s_fit_opens_with_its_answer_and_what_to_do_next(show):
    columns = Pack.random(1, cells=4).log(cycles(60, count=1)[::4], period=40.0)
    write({name.replace("Cell", f"{MARKUP} Cell"): column for name, column in columns.items()}, "constructor.csv")
    assert cli("fit", "constructor.csv", "--cell-columns", "*Cell*").exit_code == 0
    page = show("pack.html")
    assert page.text("section code").startswith("packemu sweep pack.toml --vary circuit.type=passive,shuttle")
    assert "packemu sweep balancers --scenario pack.toml" in page.text("main")
    assert page.on_first_screen("section code") and page.on_first_screen("#left-at-empty")
    assert page.misfits == []
    assert f"{MARKUP} Cell 4 [V]" in page.text("details table")
    assert "constructor.csv: mean cell voltage" in page.text("details")


def test_a_cycle_page_peaks_where_the_solver_does(show):
    scenario = saved({"cells": {"count": 4, "voltage": [3.7, 3.75, 3.6, 3.62]}})
    summary = cli_json("cycle", scenario, "--commands", "P1,P2", "--plot", "cycle.html")
    page = show("cycle.html")
    drawn = max(max(map(abs, line["value"])) for line in page.lines("currents"))
    assert drawn == pytest.approx(summary["peak_current_A"], rel=1e-3)
    assert page.on_first_screen("#currents")
    assert page.misfits == []
