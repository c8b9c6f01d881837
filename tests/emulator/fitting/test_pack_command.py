"""`packemu fit` on a pack's log, as its owner meets it."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from made_up_packs import Pack, constant, cycles, rest, without_column, write

from support import cli, cli_json

pytestmark = pytest.mark.usefixtures("sweeps_in_this_process")

PACK = Pack.random(1, cells=4)


@pytest.fixture
def log():
    return write(PACK.log(cycles(60, count=1)), "bms.csv")


def test_two_commands_go_from_a_log_to_a_comparison_of_balancers(log):
    outcome = cli("fit", log)
    assert outcome.exit_code == 0, outcome.stderr
    first_empty, first_full = PACK.to_empty.argmin() + 1, PACK.to_full.argmin() + 1
    assert outcome.stdout.startswith(f"Of 4 cells, cell {first_empty} is empty first and cell {first_full} is full")
    assert "A balancer could win back" in outcome.stdout.splitlines()[1]
    command = outcome.stderr.splitlines()[-1].split("with: ")[1]
    page = Path("pack.html").read_text("utf-8")
    assert command in page
    assert "Cell 4: " in page

    quicker = ("--seeds", 1, "--set", "duration=2 h", "--workers", 1)
    sweep = cli(*shlex.split(command)[1:], *quicker, "--out", "study")
    assert sweep.exit_code == 0, sweep.stderr
    assert Path("study/report.html").exists()


def test_the_scenario_runs_as_it_is_with_no_cut_and_no_warning(log):
    fitted = cli_json("fit", log, "--out", "mine.toml")
    summary = cli_json("run", "mine.toml", "--broker", "memory")
    assert summary["warnings"] == []
    assert summary["initial_usable_capacity_Ah"] == pytest.approx(fitted["usable_capacity_Ah"], rel=1e-3)
    assert summary["first_empty_cell"] == fitted["first_empty_cell"]


def test_a_cell_that_the_log_shows_overcharged_is_named_and_a_sound_pack_is_not(log):
    assert "Check your BMS" not in " ".join(cli_json("fit", log)["answer"])
    pack = Pack("lfp", np.array([0.5, 0.57, 0.5, 0.5]), np.array([100.0, 100, 92, 100]), np.ones(4), np.zeros(4))
    columns = pack.log(np.concatenate([constant(30, 44), rest(1200), constant(-30, 87.8), rest(3600)]))
    outside = 10 * np.sum(columns["Cell 2 [V]"] > 3.7)
    outcome = cli("fit", write(columns, "abused.csv"), "--out", "abused.toml")
    said = " ".join(outcome.stdout.split())
    reached, hours = re.search(
        r"cell 2 reached (\S+) V, .* LFP is 3.65 V. It was above 3.7 V for (\S+) h", said
    ).groups()
    assert float(hours) == pytest.approx(outside / 3600, abs=0.01)
    assert float(reached) == pytest.approx(columns["Cell 2 [V]"].max(), abs=0.006)
    assert re.search(r"cell 3[^.]* is the smallest", said)
    assert 'hold_voltage = "3.650 V"' in Path("abused.toml").read_text()
    usual_hardware = shlex.split(outcome.stderr.splitlines()[-2].split("with: packemu ")[1])
    assert "controller.start_above=3.4V" in usual_hardware
    assert len(cli_json(*usual_hardware, "--set", "duration=1 h")) == 4


def test_one_voltage_column_still_gives_a_cell_file():
    log = write(PACK.log(np.append(rest(60), constant(10, 80, 120)), period=120))
    summary = cli_json("fit", log, "--voltage-column", "Cell 2")
    assert "cell" in summary
    assert Path("cell.toml").exists()


def test_cell_columns_choose_the_cells_and_their_order(log):
    summary = cli_json("fit", log, "--cell-columns", "Cell 4,Cell 2", "--cell-columns", "Cell 1")
    assert [cell["column"] for cell in summary["cells"]] == ["Cell 4 [V]", "Cell 2 [V]", "Cell 1 [V]"]


def test_a_log_that_is_left_out_is_scored_and_one_of_another_pack_is_named(log):
    write(PACK.log(cycles(50, count=1, seed=1), seed=1), "same.csv")
    write(Pack.random(3, cells=4).log(cycles(50, count=1)), "other.csv")
    summary = cli_json("fit", log, "--check", "same.csv", "--check", "other.csv")
    _, same, other = summary["logs"]
    assert not same["fitted"]
    assert same["rms_deviation_error_V"] < 0.0015 < other["rms_deviation_error_V"]
    (warning,) = summary["warnings"]
    assert warning.startswith("other.csv: the fitted pack does not explain it")


def _backwards():
    log = without_column(PACK.log(cycles(60, count=1)), "SOC [%]")
    return log | {"Current [A]": np.roll(log["Current [A]"], 500)}


@pytest.mark.parametrize(
    ("columns", "words", "message"),
    [
        (lambda: PACK.log(rest(3600)), [], "bad.csv: no current flows in it"),
        (lambda: PACK.log(constant(20, 0.5)), [], "bad.csv: has only 9 rows"),
        (_backwards, ["--positive", "discharges"], "bad.csv"),
        (
            lambda: Pack.random(1, cells=5).log(cycles(60, count=1)),
            ["bms.csv"],
            "bms.csv: has 4 cells, but bad.csv has 5",
        ),
        (lambda: PACK.log(cycles(60, count=1)), ["--start", "full"], "--start: is for the logs of one cell"),
    ],
)
def test_logs_that_give_no_pack_are_refused_and_nothing_is_written(log, columns, words, message):
    outcome = cli("fit", write(columns(), "bad.csv"), *words)
    assert outcome.exit_code == 2
    assert message in outcome.stderr
    assert not list(Path().glob("pack.*"))


def test_a_refusal_names_the_options_that_settle_it():
    columns = PACK.log(cycles(60, count=1))
    columns["Flow"] = columns.pop("Current [A]")
    refusal = cli("fit", write(columns)).stderr
    assert "--column" in refusal.partition("each key is an option")[2]
    assert cli("fit", "pack.csv", "--column", "Flow", "--unit", "A").exit_code == 0


def test_cells_with_letters_are_asked_for_and_then_not_taken_for_a_current_or_a_temperature():
    columns = PACK.log(cycles(60, count=1))
    for number, letter in enumerate("ABCF", 1):
        columns[f"Cell {letter}"] = columns.pop(f"Cell {number} [V]")
    columns["Voltage [V]"] = sum(columns[f"Cell {letter}"] for letter in "ABCF")
    assert "--cell-columns" in cli("fit", write(columns)).stderr
    summary = cli_json("fit", "pack.csv", "--cell-columns", "Cell *")
    assert summary["capacity_Ah"] == pytest.approx(PACK.capacity.mean(), rel=0.03)
    assert not any("temperature" in note for note in summary["logs"][0]["notes"])


def test_a_huge_capacity_and_a_high_resistance_are_warned_of():
    pack = Pack.random(1, cells=4)
    pack.resistance_factor[1] = 2.0
    columns = pack.log(cycles(60, count=1))
    columns["Current"] = 100 * columns.pop("Current [A]")
    capacity, resistance = cli_json("fit", write(columns))["warnings"]
    assert "give its unit with --unit" in capacity
    assert resistance.startswith("Cell 2 has")
