"""`packemu report` and `packemu cycle --plot`: exports, and what is refused."""

import csv
import json
import re
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pyarrow.parquet as pq
import pytest
import straight_line

import packemu
from made_up import battery
from packemu.report.drawing import vega
from packemu.report.run.comparison_verdict import on_balance
from packemu.results.csv_files import write_csv
from support import cli, saved, uneven

FIGURES = {"voltages", "voltage-map", "spread", "commands", "energy-lost", "losses", "layout"}


def run(out, progress=None, **scenario):
    return packemu.run({"cells": uneven(4), "duration": 2, **scenario}, broker="memory", out=out, progress=progress)


def texts(svg):
    return [node.text for node in ElementTree.parse(svg).iter() if node.tag.endswith(("}text", "}tspan")) and node.text]


def table(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def edit(path, **changes):
    Path(path).write_text(json.dumps(json.loads(Path(path).read_text()) | changes))


def test_a_run_exports_its_figures_and_every_number():
    result = run("run", events=[{"type": "imbalance", "at": 1, "cell": 3, "voltage": 0.1}])
    assert cli("report", "run", "--png", "png", "--svg", "svg", "--csv", "data/run.csv").exit_code == 0
    assert {path.stem for path in Path("png").iterdir()} == {path.stem for path in Path("svg").iterdir()} == FIGURES
    assert all(path.read_bytes().startswith(b"\x89PNG") for path in Path("png").iterdir())
    assert {"Cell voltage (V)", "cell 4", "1: imbalance, cell 3."} <= set(texts("svg/voltages.svg"))
    rows = table("data/run.csv")
    volts = [[float(row[f"voltage_V_{cell}"]) for cell in (1, 2, 3, 4)] for row in rows]
    assert np.array_equal(volts, result["voltage_V"])
    assert [row["command_2"] for row in rows] == result["command"][:, 1].tolist()


def test_a_flat_line_has_an_axis_that_tells_its_level():
    run("run", cells={"count": 2, "voltage": 3.7}, controller={"type": "none"})
    assert cli("report", "run", "--svg", "svg").exit_code == 0
    assert "3.70" in texts("svg/voltages.svg")


def test_names_stay_text_in_svg_and_csv():
    names = ["=1+1", '<script>a & "b"</script>\']']
    for folder, name in zip("ab", names, strict=True):
        run(folder, name=name)
    assert cli("report", "a", "b", "--svg", "svg", "--csv", "runs.csv").exit_code == 0
    assert set(names) <= set(texts("svg/spread.svg")) & set(texts("svg/losses.svg"))
    assert [(row["folder"], row["name"]) for row in table("runs.csv")] == [("a", "'=1+1"), ("b", names[1])]


def test_csv_marks_formulas_as_text_and_leaves_numbers_alone():
    write_csv([{"=key": " @x", "negative": -1.5, "none": None, "flag": True, "lines": 'a,"\nb'}], Path("t.csv"))
    assert table("t.csv") == [{"'=key": "' @x", "negative": "-1.5", "none": "", "flag": "true", "lines": 'a,"\nb'}]


def test_a_failed_run_says_so_on_its_page_and_figures():
    def fail(*_):
        raise RuntimeError("The power went.")

    with pytest.raises(RuntimeError):
        run("run", progress=fail, duration=1e5)
    assert cli("report", "run", "--svg", "svg").exit_code == 0
    assert "The run is incomplete." in texts("svg/spread.svg")
    page = Path("run/report.html").read_text(encoding="utf-8")
    assert "<strong>Incomplete" in page and "The power went." in page


def test_a_run_killed_before_its_first_row_still_has_a_report():
    run("run")
    edit("run/summary.json", complete=False)
    Path("run/timeseries.parquet").unlink()
    assert cli("report", "run", "--csv", "run.csv").exit_code == 0
    assert "recorded no rows" in Path("run/report.html").read_text(encoding="utf-8")


def test_a_comparison_leads_with_a_harmed_cell_and_names_the_runs_that_it_cannot_rank_or_draw():
    short = {"type": "internal-short", "cell": 2, "resistance": 0.05}
    run("shorted", **straight_line.scenario(None, current=0, tick=1, duration=60, events=[short]))
    run("broken")
    edit("broken/summary.json", complete=False)
    assert cli("report", "broken", "shorted").exit_code == 0
    page = Path("comparison.html").read_text(encoding="utf-8")
    assert "<strong>Harmed: in shorted, cell 2 was drained" in page
    assert re.search("<h2>(.*?)</h2>", page)[1] == "State of charge of cell 2 in shorted"
    assert "Not ranked: broken (incomplete) got only as far as 2 s. 0 of 1 run balanced, and 1 more cannot" in page
    assert "It was not recorded for broken (incomplete)." in page
    assert "%<small>but harmed</small>" in page


def test_a_comparison_does_not_rank_a_drained_pack_as_the_most_usable():
    runs = {"drained": battery(1.0, "harmed"), "a": battery(0.995), "b": battery(0.995)}
    headline, details = on_balance(runs)
    assert headline.endswith(": 99.5 % (a, b)")
    assert details[0] == "2 of 3 runs balanced."
    assert details[-1] == "Because of the harm, these figures leave out drained."


def drop_column(name):
    path = "run/timeseries.parquet"
    pq.write_table(pq.read_table(path).drop_columns(name), path)


DAMAGE = {
    "no folder": (lambda: shutil.rmtree("run"), "summary.json"),
    "no scenario": (lambda: Path("run/scenario.toml").unlink(), "scenario.toml"),
    "no time series": (lambda: Path("run/timeseries.parquet").unlink(), "timeseries.parquet"),
    "cut time series": (lambda: Path("run/timeseries.parquet").write_bytes(b"PAR1"), "timeseries.parquet"),
    "no column": (lambda: drop_column("spread_V"), "spread_V"),
    "cut summary": (lambda: Path("run/summary.json").write_text('{"name"'), "summary.json"),
    "bare summary": (lambda: Path("run/summary.json").write_text('{"name": "a", "format_version": 1}'), "damaged"),
    "wrong value": (lambda: edit("run/summary.json", tick_s="soon"), "damaged"),
    "later release": (lambda: edit("run/summary.json", format_version=99), "Upgrade"),
    "bare sweep": (lambda: Path("run/sweep.json").write_text('{"name": "a", "format_version": 1}'), "damaged"),
    "later sweep": (lambda: Path("run/sweep.json").write_text('{"name": "a", "format_version": 99}'), "Upgrade"),
}


@pytest.mark.parametrize("case", DAMAGE)
def test_a_damaged_folder_is_bad_input(case):
    damage, told = DAMAGE[case]
    run("run")
    damage()
    outcome = cli("report", "run", "--out", "new.html")
    assert (outcome.exit_code, told in outcome.stderr) == (2, True), outcome.stderr
    assert not Path("new.html").exists()


@pytest.mark.parametrize(
    "words", [("--out", "run/summary.json"), ("--svg", "run/summary.json"), ("--csv", "run"), ("--out", "file/a.html")]
)
def test_a_wrong_destination_is_bad_input_and_harms_nothing(words):
    result = run("run")
    Path("file").touch()
    outcome = cli("report", "run", *words)
    assert (outcome.exit_code, f"Error: {words[0]}" in outcome.stderr) == (2, True), outcome.stderr
    assert packemu.read_result("run").summary == result.summary


@pytest.mark.parametrize(
    ("circuit", "cells", "commands", "labels"),
    [
        ("modular-bridge", 14, "P1,P2,P1,P2,P1,P2,P1", [f"S{switch}" for switch in range(1, 15)]),
        ("modular-bridge", 40, ",".join(["P1", "P2"] * 10), ["S1, S2 and 18 more"]),
        ("modular-bridge", 4, "off,off", ["all"]),
        ("next-to-next", 3, "0.5,0.5", ["upper 1", "lower 2", "leg 2"]),
        ("bus-capacitor", 2, "on,on", ["module 2"]),
        ("multi-winding", 4, '[{"S1": [0, 8e-6], "S4": [8.1e-6, 15e-6]}]', ["S1", "S4", "winding 2"]),
        ("switched-capacitor", 3, "on,on,on", ["capacitor 2-3"]),
        ("passive", 2, "on,off", ["S1", "resistor 1"]),
    ],
)
def test_a_cycle_plot_labels_its_gates_and_currents(circuit, cells, commands, labels):
    scenario = saved({"cells": uneven(cells), "circuit": {"type": circuit}})
    assert cli("cycle", scenario, "--commands", commands, "--plot", "cycle.svg").exit_code == 0
    assert {"Current (A)", *labels} <= set(texts("cycle.svg"))


def test_a_damaged_script_cache_is_made_anew(monkeypatch, tmp_path):
    bundles = iter(["first", "second"])
    monkeypatch.setattr("platformdirs.user_cache_path", lambda _: tmp_path / "cache")
    monkeypatch.setattr("vl_convert.javascript_bundle", lambda: next(bundles))
    script = vega.script.__wrapped__
    assert (script(), script()) == ("first", "first")
    (cached,) = (tmp_path / "cache").iterdir()
    cached.write_bytes(cached.read_bytes()[:-1])
    assert script() == "second"


NAMES_THAT_VEGA_KNOWS = ["constructor", "toString", "__proto__", "hasOwnProperty", "if", "datum.label", "datum.value"]


def test_runs_named_like_javascript_s_own_words_are_drawn():
    run("first")
    for name in NAMES_THAT_VEGA_KNOWS:
        shutil.copytree("first", name)
        edit(f"{name}/summary.json", name=name)
    assert cli("report", *NAMES_THAT_VEGA_KNOWS, "--svg", "svg").exit_code == 0
    assert set(NAMES_THAT_VEGA_KNOWS) <= set(texts("svg/spread.svg")) & set(texts("svg/losses.svg"))


def test_cases_named_like_javascript_s_own_words_are_drawn():
    study = {
        "scenario": {"cells": uneven(4), "duration": 0.3},
        "cases": [{"name": name, "set": {"seed": seed}} for seed, name in enumerate(NAMES_THAT_VEGA_KNOWS)],
    }
    packemu.sweep(study, out="sweep", workers=1)
    assert cli("report", "sweep", "--svg", "svg").exit_code == 0
    assert set(NAMES_THAT_VEGA_KNOWS) <= set(texts("svg/ripple.svg"))


@pytest.mark.parametrize("name", ["x;=1+2", "x\t=1+2", "x|=1+2", "x =1+2"])
def test_csv_quotes_text_that_another_separator_would_split(name):
    write_csv([{"case": name, name: 1.5, "plain": "word"}], Path("t.csv"))
    assert Path("t.csv").read_text() == f'case,"{name}",plain\n"{name}",1.5,word\n'
