"""Running the runs of a sweep's plan."""

import logging
import os
import signal
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from packemu.agents.shipping import ship
from packemu.core.errors import RunError
from packemu.core.settings import check_count, check_positive
from packemu.running.interrupts import on_interrupt
from packemu.running.transport import Transport
from packemu.studies import cluster, pools, store
from packemu.studies.code_digest import code_digest
from packemu.studies.pack_runs import Run
from packemu.studies.plan import SweepPlan
from packemu.studies.sweep import Sweep
from packemu.studies.worker import Job

MAX_SWEEP_WORKERS = 1024
"""Each is a process, and no one machine has more cores."""

Progress = Callable[[int, int], None]


@dataclass(frozen=True)
class Execution:
    """Where a sweep's runs are computed. It changes no number."""

    workers: int | None = None
    scheduler: str | None = None
    timeout: float | None = None

    def __post_init__(self) -> None:
        if self.workers is not None:
            check_count("--workers", self.workers, MAX_SWEEP_WORKERS)
        if self.timeout is not None:
            check_positive("--timeout", self.timeout)

    @property
    def transport(self) -> Transport:
        """That of each run."""
        return Transport(broker="memory", timeout=self.timeout or Transport().timeout)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def warm_up_jobs(jobs: Mapping[str, Job], runs: Mapping[str, Run]) -> list[Job]:
    """The first ticks of one job of each kind that needs compiled code of its own."""
    kinds = {}
    for name, job in jobs.items():
        one = runs[name].scenario
        kind = one.circuit.type, one.controller.type, one.cells.model, one.ageing is None, one.network.bitrate is None
        short = {"duration": 3 * one.controller.period, "stop": "duration", "events": []}
        kinds[kind] = replace(job, scenario=job.scenario | short)  # the last job is the shortest
    return list(kinds.values())


def _start(jobs: dict[str, Job], runs: Mapping[str, Run], execution: Execution) -> pools.Outcomes:
    if execution.scheduler:
        return cluster.run_on_dask(jobs, execution.scheduler)
    return pools.run_locally(jobs, execution.workers or _cores(), warm_up_jobs(jobs, runs))


def run_plan(
    plan: SweepPlan,
    folder: Path | None,
    overwrite: bool,
    execution: Execution,
    progress: Progress | None,
    write_report: Callable[[Sweep, Path], None],
) -> Sweep:
    """Run what `folder` does not hold yet. The table and the report are also written after an interrupt."""
    index = store.index_of(plan)
    summaries = {} if folder is None else store.open_folder(folder, index, overwrite=overwrite)
    # The longest go first, so that no core is left with one at the end.
    longest_first = sorted(plan.runs, key=lambda run: -run.scenario.ticks * run.scenario.cells.count)
    pending, shipped = {run.id: run for run in longest_first if run.id not in summaries}, cache(ship)

    def job_of(run: Run) -> Job:
        controller = shipped(run.scenario.controller_class)
        baseline_draws = not plan.compares_balancers
        return Job(code_digest(), run.scenario._written, controller, execution.transport, plan.baseline, baseline_draws)

    jobs = {name: job_of(run) for name, run in pending.items()}

    def report_progress() -> None:
        if progress is not None:
            progress(sum(run.id in summaries for run in plan.runs), len(plan.runs))

    def save_what_ended() -> Sweep:
        table = store.tabulate(index, summaries, folder)
        if folder is not None and table.rows:
            store.save_tables_and_report(table, folder, write_report)
        return table

    try:
        with on_interrupt(signal.default_int_handler):
            report_progress()
            with closing(_start(jobs, pending, execution)) as outcomes:
                for name, summary in outcomes:
                    if folder is not None:
                        store.save_run(folder, pending[name], summary)
                    summaries[name] = summary
                    report_progress()
    except BaseException:
        try:
            save_what_ended()
        except RunError as second_failure:  # it must not hide the reason why the sweep stopped
            logging.getLogger("packemu").warning(str(second_failure))
        raise
    return save_what_ended()
