"""A sweep's folder, and the table that its runs' summaries make."""

import json
import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from packemu.core.errors import ScenarioError
from packemu.results.csv_files import write_csv
from packemu.results.folders import CSV, INDEX, PARQUET, remove, replacing, write_text
from packemu.results.result import FORMAT_VERSION, read_versioned
from packemu.scenarios.loading import to_toml
from packemu.studies.analysis import Row, Sweep
from packemu.studies.plan import Run, SweepPlan

RUNS = "runs"
RESUME = "The same command resumes, if it has no --overwrite."

_NOT_SCALARS = ("initial_soc", "final_soc")
"""Lists, which are null for capacitors."""
_ALWAYS = ("complete", "error", "time_to_balance_s", "energy_lost_J", "final_spread_V", "peak_current_A")

Summaries = dict[str, dict[str, Any]]


def index_of(plan: SweepPlan) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "name": plan.name,
        "description": plan.description,
        "varied": plan.varied,
        "runs": [{"id": run.id, "values": run.values} for run in plan.runs],
    }


def scalars(summary: dict[str, Any]) -> Row:
    return {
        name: value
        for name, value in summary.items()
        if not isinstance(value, list | dict) and name not in _NOT_SCALARS
    }


def tabulate(index: dict[str, Any], summaries: Summaries, folder: Path | None) -> Sweep:
    """The runs that have ended, in the plan's order. Every row has the same keys."""
    ended = [(run, summaries[run["id"]]) for run in index["runs"] if run["id"] in summaries]
    names = dict.fromkeys([*_ALWAYS, *(name for _, summary in ended for name in scalars(summary))])
    rows = [
        {**run["values"], **{name: summary.get(name) for name in names if name not in run["values"]}, "run": run["id"]}
        for run, summary in ended
    ]
    warnings = _warnings(summary for _, summary in ended)
    if len(ended) < len(index["runs"]):
        warnings.insert(0, f"Only {len(ended)} of {len(index['runs'])} runs have ended. {RESUME}")
    return Sweep(index["name"], index["description"], index["varied"], rows, warnings, folder)


def _warnings(summaries: Iterable[dict[str, Any]]) -> list[str]:
    examples: dict[str, str] = {}
    counts: Counter[str] = Counter()
    # The example of a warning on the peak current must be the worst, since parts are sized from it.
    for summary in sorted(summaries, key=lambda summary: -summary.get("peak_current_A", 0.0)):
        kinds = {re.sub(r"\d[\d.e+-]*( \w{1,2}\b)?", "", warning): warning for warning in summary["warnings"]}
        examples = kinds | examples
        counts.update(kinds.keys())
    return [
        f"In {count} runs, such as: {examples[kind]}" if count > 1 else f"In 1 run: {examples[kind]}"
        for kind, count in counts.most_common()
    ]


def _saved(folder: Path, index: dict[str, Any]) -> Summaries:
    summaries = {}
    for run in index["runs"]:
        try:
            summaries[run["id"]] = json.loads((folder / RUNS / f"{run['id']}.json").read_text(encoding="utf-8"))
        except (OSError, ValueError):
            continue  # not run yet, or damaged, and so to be run
    return summaries


def open_folder(folder: Path, plan: SweepPlan, *, overwrite: bool) -> Summaries:
    """Return the finished runs that the folder already has. A plan may extend an older one."""
    index, before = index_of(plan), set()
    if (folder / INDEX).exists():
        before = {run["id"] for run in read_versioned(folder / INDEX)["runs"]}
        if not overwrite and not before <= {run.id for run in plan.runs}:
            raise ScenarioError(f"{folder}: holds a sweep of other settings. Name another --out, or add --overwrite.")
    for name in before if overwrite else ():
        for suffix in (".json", ".toml"):
            remove(folder / RUNS / (Path(name).name + suffix))
    (folder / RUNS).mkdir(exist_ok=True)
    write_text(folder / INDEX, json.dumps(index, indent=1))
    return {name: summary for name, summary in _saved(folder, index).items() if summary["complete"]}


def save_run(folder: Path, run: Run, summary: dict[str, Any]) -> None:
    write_text(folder / RUNS / f"{run.id}.toml", to_toml(run.scenario))
    write_text(folder / RUNS / f"{run.id}.json", json.dumps(summary, indent=1))


def _column(rows: list[Row], name: str) -> Any:
    values = [row[name] for row in rows]
    kinds = {type(value) for value in values if value is not None}
    if not kinds:  # so that a column keeps its type when no run has a value for it
        return pa.array(values, pa.string() if name == "error" else pa.float64())
    if len(kinds) > 1 and kinds != {int, float}:
        values = [None if value is None else str(value) for value in values]
    return pa.array(values)


def save_table(sweep: Sweep, folder: Path) -> None:
    columns = {name: _column(sweep.rows, name) for name in sweep.rows[0]}
    with replacing(folder / PARQUET) as draft:
        pq.write_table(pa.table(columns, metadata={"format_version": str(FORMAT_VERSION)}), draft)
    write_csv(sweep.rows, folder / CSV)


def read_sweep(folder: Path) -> Sweep:
    index = read_versioned(folder / INDEX)
    return tabulate(index, _saved(folder, index), folder)
