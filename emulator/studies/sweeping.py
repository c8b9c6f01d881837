"""Running the runs of a sweep's plan."""

import os
import signal
from collections.abc import Callable, Iterable
from contextlib import closing
from functools import cache
from pathlib import Path

from packemu import __version__
from packemu.agents.shipping import ship
from packemu.core.errors import ScenarioError
from packemu.results.folders import REPORT
from packemu.running.interrupts import on_interrupt
from packemu.scenarios.assembly import build_plant
from packemu.studies import pools, store
from packemu.studies.analysis import Sweep
from packemu.studies.plan import Run, SweepPlan
from packemu.studies.worker import Job

Progress = Callable[[int, int], None]


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _start(jobs: dict[str, Job], runs: Iterable[Run], workers: int | None, scheduler: str | None) -> pools.Outcomes:
    if scheduler:
        return pools.run_on_dask(jobs, scheduler)
    for scenario in {run.scenario.circuit.type: run.scenario for run in runs}.values():
        build_plant(scenario).warm_up()  # once here, and not in every worker at the same time
    return pools.run_locally(jobs, workers or _cores())


def run_plan(
    plan: SweepPlan,
    folder: Path | None,
    overwrite: bool,
    workers: int | None,
    scheduler: str | None,
    progress: Progress | None,
    write_report: Callable[[Sweep, Path], None],
) -> Sweep:
    """Run what `folder` does not hold yet. The table and the report are also written after an interrupt."""
    if workers is not None and not (isinstance(workers, int) and workers >= 1):
        raise ScenarioError(f"--workers: is {workers!r}. Use a whole number, 1 or more.")
    summaries = {} if folder is None else store.open_folder(folder, plan, overwrite=overwrite)
    # The longest go first, so that no core is left with one at the end.
    longest_first = sorted(plan.runs, key=lambda run: -run.scenario.ticks * run.scenario.cells.count)
    pending, shipped = {run.id: run for run in longest_first if run.id not in summaries}, cache(ship)
    jobs: dict[str, Job] = {
        name: (__version__, run.scenario._written, shipped(run.scenario.controller_class))
        for name, run in pending.items()
    }

    def report_progress() -> None:
        if progress is not None:
            progress(sum(run.id in summaries for run in plan.runs), len(plan.runs))

    try:
        with on_interrupt(signal.default_int_handler):
            report_progress()
            with closing(_start(jobs, pending.values(), workers, scheduler)) as outcomes:
                for name, summary in outcomes:
                    if folder is not None:
                        store.save_run(folder, pending[name], summary)
                    summaries[name] = summary
                    report_progress()
    finally:
        table = store.tabulate(store.index_of(plan), summaries, folder)
        if folder is not None and table.rows:
            store.save_table(table, folder)
            write_report(table, folder / REPORT)
    return table
