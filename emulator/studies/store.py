"""A sweep's folder, and the table that its runs' summaries make."""

import itertools
import json
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pyarrow as pa

from packemu.core.errors import ScenarioError
from packemu.results.baseline import BASELINE_KEYS
from packemu.results.csv_files import write_csv
from packemu.results.folders import CSV, INDEX, MEDIANS, PARQUET, REPORT, RUNS, failing_as_run_error, remove, write_text
from packemu.results.keys import LISTS
from packemu.results.parquet_files import write_table
from packemu.results.result import FORMAT_VERSION, read_versioned
from packemu.results.scenario_files import SIDE_FILES, save_scenario
from packemu.studies.axes import FAULT, TRIAL
from packemu.studies.code_digest import code_digest
from packemu.studies.conditions import parse_conditions
from packemu.studies.fault_search import NO_FAULT
from packemu.studies.medians import median_rows
from packemu.studies.pack_runs import Run, digest
from packemu.studies.plan import SweepPlan
from packemu.studies.run_warnings import warnings_of_runs
from packemu.studies.safety.trials import AS_GIVEN
from packemu.studies.sweep import Sweep
from packemu.studies.table import Row

EARLIER = "earlier"
RESUME = "The same command resumes, if it has no --overwrite."
AFTER_FAILED_WRITE = f"The runs that were saved are kept. Free some space. {RESUME}"

_MADE_FROM_RUNS = (PARQUET, CSV, MEDIANS, REPORT)
_ALWAYS = ("complete", "error", "time_to_balance_s", "energy_lost_J", "final_spread_V", "peak_current_A")

Summaries = dict[str, dict[str, Any]]


def index_of(plan: SweepPlan) -> dict[str, Any]:
    """What sweep.json holds."""
    return {
        "format_version": FORMAT_VERSION,
        "code_digest": code_digest(),
        "name": plan.name,
        "description": plan.description,
        "varied": plan.varied,
        "varied_alone": plan.varied_alone,
        "measures": plan.measures,
        "notes": list(plan.notes),
        "baseline": plan.baseline,
        "require": plan.require,
        "delay_key": plan.delay_key,
        "compares_balancers": plan.compares_balancers,
        "runs": [{"id": run.id, "values": run.values, "about": run.about} for run in plan.runs],
    }


def scalars(summary: dict[str, Any]) -> Row:
    """The keys of a summary that become columns."""
    return {name: value for name, value in summary.items() if not isinstance(value, list | dict) and name not in LISTS}


def tabulate(index: dict[str, Any], summaries: Summaries, folder: Path | None) -> Sweep:
    """The runs that have ended, in the plan's order. Every row has the same keys."""
    ended = [(run, summaries[run["id"]]) for run in index["runs"] if run["id"] in summaries]
    names = dict.fromkeys([*_ALWAYS, *(name for _, summary in ended for name in scalars(summary))])
    rows = [
        {**run["values"], **{name: summary.get(name) for name in names if name not in run["values"]}, "run": run["id"]}
        for run, summary in ended
    ]
    conditions = parse_conditions(index.get("require", []), f"{INDEX}: require", has_baseline=True)
    if conditions:
        for row, (_, summary) in zip(rows, ended, strict=True):
            row["meets"] = all(condition.is_met(summary) for condition in conditions)
    by_id = sorted(ended, key=lambda pair: pair[0]["id"])  # so that the examples do not depend on the values' order
    telling = [(run["values"], summary) for run, summary in by_id if not _is_meant_to_go_wrong(run["values"])]
    warnings = [*index.get("notes", []), *warnings_of_runs(telling, index["varied"])]
    if index.get("code_digest") != code_digest():
        warnings.insert(
            0, "Another version of packemu computed these runs, and its physics may differ from this one's."
        )
    if len(ended) < len(index["runs"]):
        warnings.insert(0, f"Only {len(ended)} of {len(index['runs'])} runs have ended. {RESUME}")
    return Sweep(
        name=index["name"],
        description=index["description"],
        varied=index["varied"],
        rows=rows,
        summaries=[summary | run.get("about", {}) for run, summary in ended],
        warnings=warnings,
        folder=folder,
        varied_alone=index.get("varied_alone", []),
        measures=index.get("measures", []),
        conditions=conditions,
        missing_runs=len(index["runs"]) - len(ended),
        delay_key=index.get("delay_key"),
        compares_balancers=index.get("compares_balancers", False),
    )


def _is_meant_to_go_wrong(values: dict[str, Any]) -> bool:
    """Whether the study itself added a fault or made something worse. Its answer says what came of that."""
    return bool(values.get(TRIAL, AS_GIVEN) != AS_GIVEN or values.get(FAULT, NO_FAULT) != NO_FAULT)


def _read_index(folder: Path) -> dict[str, Any]:
    index = read_versioned(folder / INDEX)
    runs = index.get("runs")
    if not (isinstance(runs, list) and all(isinstance(run, dict) and {"id", "values"} <= run.keys() for run in runs)):
        raise ScenarioError(f"{folder / INDEX}: is damaged. Run the sweep again, with another --out.")
    return index


def _saved(folder: Path, index: dict[str, Any]) -> Summaries:
    """The same run may have been saved with or without its baseline, by an earlier sweep in this folder."""
    summaries = {}
    for run in index["runs"]:
        try:
            summary = json.loads((folder / RUNS / f"{run['id']}.json").read_text(encoding="utf-8"))
        except (OSError, ValueError):
            continue  # not run yet, or damaged, and so to be run
        if not index.get("baseline"):
            summaries[run["id"]] = {name: value for name, value in summary.items() if name not in BASELINE_KEYS}
        elif not summary["complete"] or summary.keys() >= {*BASELINE_KEYS}:
            summaries[run["id"]] = summary
    return summaries


def _run_files(folder: Path, index: dict[str, Any]) -> list[Path]:
    """Those that packemu wrote under runs/, relative to the folder."""
    names = [Path(run["id"]).name + suffix for run in index["runs"] for suffix in (".json", ".toml")]
    return [Path(RUNS, name) for name in [*names, *(file.name for file in (folder / RUNS).glob(SIDE_FILES))]]


def _set_aside(folder: Path, index: dict[str, Any]) -> Path:
    """Move a whole sweep into a folder inside its own. The index goes last, so an interrupted move carries on."""
    aside = next(path for n in itertools.count(1) if not ((path := folder / f"{EARLIER}-{n}") / INDEX).exists())
    (aside / RUNS).mkdir(parents=True, exist_ok=True)
    for file in [*_run_files(folder, index), *map(Path, (*_MADE_FROM_RUNS, INDEX))]:
        if (folder / file).exists():
            (folder / file).replace(aside / file)
    return aside


def open_folder(folder: Path, index: dict[str, Any], *, overwrite: bool) -> Summaries:
    """Return the finished runs that the folder already has. A plan may extend an older one.

    Runs that other code computed are never used. They are set aside, and a note on that is added to `index`.
    """
    if (folder / INDEX).exists():
        before = _read_index(folder)
        same_code = before.get("code_digest") == index["code_digest"]
        # The ids of another version cannot be compared with ours, so there the varied values have to do.
        old, new = ({run["id"] if same_code else digest(run["values"]) for run in at["runs"]} for at in (before, index))
        same_baseline = before.get("compares_balancers", False) == index["compares_balancers"]
        if overwrite:
            for file in [*_run_files(folder, before), *map(Path, _MADE_FROM_RUNS)]:
                remove(folder / file)
        elif not (old <= new and same_baseline) or not (same_code or before["name"] == index["name"]):
            raise ScenarioError(
                f"{folder}: holds a sweep of other settings or other code. Name another --out, or add --overwrite."
            )
        elif not same_code:
            aside = _set_aside(folder, before)
            logging.getLogger("packemu").info(f"The saved runs are from another version of packemu. Moved to {aside}.")
            index["notes"].append(
                f"{folder} held runs from another version of packemu, whose physics may differ. None was used: every "
                f"run was computed again. The earlier sweep is kept whole in {aside}."
            )
    with failing_as_run_error(folder / INDEX, AFTER_FAILED_WRITE):
        (folder / RUNS).mkdir(exist_ok=True)
        write_text(folder / INDEX, json.dumps(index, indent=1))
    return {name: summary for name, summary in _saved(folder, index).items() if summary["complete"]}


def save_run(folder: Path, run: Run, summary: dict[str, Any]) -> None:
    """Save a run's summary, and its scenario so that it can run again."""
    with failing_as_run_error(folder / RUNS, AFTER_FAILED_WRITE):
        save_scenario(run.scenario, folder / RUNS / f"{run.id}.toml")
        write_text(folder / RUNS / f"{run.id}.json", json.dumps(summary, indent=1))


def _column(rows: list[Row], name: str) -> Any:
    values = [row[name] for row in rows]
    kinds = {type(value) for value in values if value is not None}
    if not kinds:  # so that a column keeps its type when no run has a value for it
        return pa.array(values, pa.string() if name == "error" else pa.float64())
    if len(kinds) > 1 and kinds != {int, float}:
        values = [None if value is None else str(value) for value in values]
    return pa.array(values)


def save_tables_and_report(sweep: Sweep, folder: Path, write_report: Callable[[Sweep, Path], None]) -> None:
    """Write the rows as Parquet and as CSV, and then their medians and the report.

    The older files go first, so that a failure leaves none that lacks the newer runs.
    """
    columns = {name: _column(sweep.rows, name) for name in sweep.rows[0]}
    with failing_as_run_error(folder / PARQUET, AFTER_FAILED_WRITE):
        for name in _MADE_FROM_RUNS:
            remove(folder / name)
        write_table(folder / PARQUET, pa.table(columns, metadata={"format_version": str(FORMAT_VERSION)}))
    with failing_as_run_error(folder / CSV, AFTER_FAILED_WRITE):
        write_csv(sweep.rows, folder / CSV)
    with failing_as_run_error(folder / MEDIANS, AFTER_FAILED_WRITE):
        write_csv(median_rows(sweep), folder / MEDIANS)
    with failing_as_run_error(folder / REPORT, AFTER_FAILED_WRITE):
        write_report(sweep, folder / REPORT)


def read_sweep(folder: Path) -> Sweep:
    """Open a sweep's folder, with the runs that have ended."""
    index = _read_index(folder)
    return tabulate(index, _saved(folder, index), folder)
