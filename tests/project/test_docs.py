"""The manual is in step with the product: its commands run, and its tables and links are whole."""

import re
import runpy
import shlex
import tomllib
from pathlib import Path
from statistics import median

import pyarrow.parquet as pq
import pytest

import packemu
from packemu.broker import protocol
from packemu.results.keys import COLUMNS, LISTS, SUMMARY
from support import ROOT, cli, emulate

pytestmark = pytest.mark.usefixtures("sweeps_in_this_process")

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
BLOCK = re.compile(r"(?:(Save as|Add to) `(\S+)`:\n\n)?^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def page(name):
    return (DOCS / name).read_text(encoding="utf-8")


def follow(text):
    """Do what a page says: save its files, and run its commands and its Python. Returns what the commands print."""
    printed = []
    for told, path, language, block in BLOCK.findall(text):
        if told:
            with Path(path).open("w" if told == "Save as" else "a") as file:
                file.write(block)
        elif language == "python":
            exec(block, {})
        elif language == "sh":
            lines = block.replace("\\\n", "").splitlines()
            for program, *words in (shlex.split(line, comments=True) for line in lines):
                if program == "packemu":
                    outcome = cli(*words)
                    assert outcome.exit_code == 0, f"{words}: {outcome.stderr}"
                    printed.append(outcome.stdout)
    return printed


def median_of(measure, sweep, key, value):
    """The median over the seeds, in the runs with this value of a key."""
    rows = pq.read_table(f"{sweep}/results.parquet").to_pylist()
    return median(row[measure] for row in rows if row[key] == value)


def median_usable(sweep, key, value):
    return median_of("final_usable_share", sweep, key, value)


def usable_share(summary, when):
    return summary[f"{when}_usable_capacity_Ah"] / summary[f"{when}_possible_capacity_Ah"]


def test_the_tutorial_runs_and_shows_what_it_says():
    follow(page("tutorial.md"))
    healthy, faulty = (packemu.read_result(name).summary for name in ("healthy", "faulty"))
    assert usable_share(healthy, "initial") == pytest.approx(0.95, abs=0.005)
    assert usable_share(healthy, "final") > 0.99
    assert (healthy["suspect_sensors"], healthy["warnings"], faulty["suspect_sensors"]) == ([], [], [3])
    assert Path("comparison.html").exists()
    prompt, late = (median_usable("delays", "network.delay", seconds) for seconds in (0, 600))
    assert late == pytest.approx(prompt, abs=0.002)
    many, some, few = (median_usable("sensors", "sensors.count", count) for count in (16, 8, 4))
    assert many > some > few
    assert median_usable("rules", "controller.type", "top-bleed") > usable_share(healthy, "initial")


def test_a_control_law_goes_from_its_file_to_its_figures():
    _, _, on_stability, _, on_gaps = follow(page("control-law.md"))
    laws = ("proportional", "neighbor-average", "consensus")
    times, losses = (
        [median_of(measure, "laws", "controller.type", law) for law in laws]
        for measure in ("time_to_balance_s", "energy_lost_J")
    )
    assert times[0] == pytest.approx(times[1], rel=0.1)
    assert 1 - losses[0] / losses[1] == pytest.approx(0.6, abs=0.025)
    assert (min(times), min(losses)) == (times[2], losses[2])
    limits = re.findall(r"is (\d) s(.*?) \(the next delay, \d s, oscillates", " ".join(on_stability.split()))
    assert limits == [(delay, ", although the cells were still swinging inside the goal") for delay in "211"]
    assert Path("figures/outcome-map.pdf").exists()
    assert Path("map/medians.csv").exists()
    assert re.search(
        r"= 25, the pack does not balance.*with 50, it balances in 3.9\d h; with 100, it does not", on_gaps
    )


@pytest.mark.needs("cc")
def test_wrapped_firmware_goes_from_its_file_to_its_worst_fault():
    _, on_faults = follow(page("firmware.md"))
    assert packemu.read_result("healthy").summary["final_usable_share"] == pytest.approx(0.99, abs=0.005)
    worst = on_faults.partition("The worst cases")[2].splitlines()[1]
    assert re.search(r"sensor-stuck \(cell (\d).*Cell \1 was drained.*no cell is harmed with the controller off", worst)
    rows = pq.read_table("faults/results.parquet").to_pylist()
    assert all(row["complete"] for row in rows)
    assert {"none", "agent-crash", "sensor-stuck"} <= {row["fault"] for row in rows if row["energy_lost_J"] > 0}
    assert "--plugin" in Path("faults/report.html").read_text()


@pytest.mark.needs("cc")
def test_each_command_of_the_readme_runs_in_order_and_shows_what_it_says():
    readme = PAGES[0].read_text(encoding="utf-8")
    printed = [" ".join(out.split()) for out in follow(readme) if out]
    on_run, on_delay, on_sensors, on_faults, on_law, on_rule = printed

    assert re.search(r"\(95.6 %\) was usable at the start, .*\(99.6 %\) at the end.* lost 7[45]\.\d Wh", on_run)
    prompt, late = map(float, re.findall(r"balances in (\S+) days", on_delay))
    assert late / prompt == pytest.approx(2, abs=0.1)
    assert "with 8 and 4, it does not balance within the 5 days" in on_sensors
    assert "The harm came from internal-short and leak." in on_faults
    published, own = re.search(r"lost is (\d+) J with the controller neighbor-average, and (\d+) J", on_law).groups()
    assert int(own) < int(published) / 2
    assert "99.6 % with the controller charge, and 97.8 % with rule and threshold" in on_rule


def test_the_commands_on_circuits_run():
    assert sum("[circuit]" in out for out in follow(page("circuits.md"))) == 3
    assert Path("cycle.png").exists()


@pytest.mark.parametrize(("place", "start", "stop"), [(0, 0.01, 0.01), (1, 0.015, 0.008), (2, 0.4, 0.2)])
def test_a_firmware_s_rule_starts_and_stops_where_its_keys_say(place, start, stop):
    tables = tomllib.loads(BLOCK.findall(page("threshold.md"))[place][-1])
    cells = {"count": 3, "capacitance": 200, "voltage": [3.85, 3.85 + 0.9 * start, 3.85 + 1.1 * start]}
    summary = emulate(tables | {"cells": cells, "duration": "45 min"}, {"controller.period": 0.5}).summary
    assert summary["final_voltage_V"] == pytest.approx([3.85, 3.85 + 0.9 * start, 3.85 + stop], abs=4e-4)


def test_the_python_example_runs(capsys):
    follow(page("python.md"))
    assert "(2001, 14)" in capsys.readouterr().out


@pytest.mark.parametrize("name", ["scenarios", "validation", "results", "python", "protocol"])
def test_a_generated_page_is_up_to_date(name):
    made, saved = runpy.run_path(str(DOCS / "generate.py"))[name](), page(f"{name}.md")
    number = re.compile(r"\d+(?:\.\d+)?")
    assert number.sub("#", saved) == number.sub("#", made), "run `make docs`"
    # Another processor may round a computed value's last digit the other way.
    slack = 0.01 if name == "validation" else 0
    assert [*map(float, number.findall(saved))] == pytest.approx([*map(float, number.findall(made))], rel=slack)


def unmentioned(names, name):
    words = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", page(name)))))
    return set(names) - words


def described(topics):
    return {name for meanings in topics.values() for names in meanings for name in names.split(", ")}


def test_every_public_name_result_and_payload_key_is_documented():
    result = packemu.run(
        {"cells": {"count": 2, "model": "nmc"}, "ageing": {}, "protection": {}, "duration": 0.1},
        broker="memory",
        baseline=True,
    )
    summary = result.summary
    assert not unmentioned(packemu.__all__, "python.md")
    assert (described(SUMMARY), described(COLUMNS)) == (set(summary), set(result.columns))
    assert {*LISTS} == {name for name, value in summary.items() if isinstance(value, list | dict)}
    assert not unmentioned([*summary["losses_J"], *summary["ledger_J"]], "results.md")
    payloads = protocol.Payload.__subclasses__()
    assert not unmentioned([name for payload in payloads for name in payload.model_fields], "protocol.md")


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    assert path.name == "README.md" or f"(docs/{path.name})" in PAGES[0].read_text(encoding="utf-8")
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", path.read_text(encoding="utf-8")):
        target = path.parent / file if file else path
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
