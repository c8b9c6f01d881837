"""Running scenarios and sweeps from Python."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, TypedDict, Unpack

from packemu.broker.protocol import Wire
from packemu.core.paths import user_path
from packemu.results import result as results
from packemu.results.folders import REPORT, claimed
from packemu.results.recording import Progress, record_run
from packemu.results.result import Result
from packemu.running.emulation import Emulation
from packemu.running.interrupts import run_interruptibly
from packemu.running.transport import Transport
from packemu.scenarios.loading import Source, load
from packemu.studies.plan import SweepPlan, make_plan
from packemu.studies.sweep import Sweep
from packemu.studies.sweeping import Execution, run_plan


class Options(TypedDict, total=False):
    """How a run reaches its agents. The flags of `packemu run` have the same names."""

    broker: str | None
    wire: Wire | None
    workers: int
    external: str | Sequence[int]
    run_id: str | None
    realtime: float | None
    timeout: float
    wait: float


def run(
    scenario: Source,
    *,
    set: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    baseline: bool = False,
    **options: Unpack[Options],
) -> Result:
    """Run a scenario and return its Result. It also works where a loop is running, as in a notebook.

    - `scenario` and `set` are as for `packemu.load`.
    - `out` is the run folder to write. With None, nothing is written.
    - `progress` is called now and then with the simulated time and the spread.
    - `baseline` also runs the scenario with no balancer, and adds the gains over that to the summary.
    - The options are `broker`, `wire`, `workers`, `external`, `run_id`, `realtime`, `timeout` and `wait`, as on the
      command line. With no `broker` or `wire`, the run [chooses them](deployment.md).

    Raises ScenarioError for bad input and RunError for a failed run. After a RunError or a
    KeyboardInterrupt, `out` holds what was computed.
    """
    return run_interruptibly(
        run_async(scenario, set=set, out=out, overwrite=overwrite, progress=progress, baseline=baseline, **options)
    )


async def run_async(
    scenario: Source,
    *,
    set: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    baseline: bool = False,
    **options: Unpack[Options],
) -> Result:
    """The same as `run`, as a coroutine. Cancelling it saves what was computed."""
    emulation = Emulation(load(scenario, set), Transport(**options))
    folder = None if out is None else user_path(out)
    with claimed(folder, "run", overwrite=overwrite):
        result = await record_run(emulation, folder, progress, write_run_report, baseline=baseline)
    return _DisplayedResult(**vars(result))


def read_result(folder: str | os.PathLike[str]) -> Result:
    """Open a run folder, even that of a run that was killed. Raises ScenarioError."""
    return _DisplayedResult(**vars(results.read_result(folder)))


class _DisplayedResult(Result):
    """A Result that a notebook can show. It is defined here because results know nothing of reports."""

    def _repr_html_(self) -> str:
        from packemu.report.run.report import result_in_notebook

        return result_in_notebook(self)


def write_run_report(result: Result) -> None:
    """Write the report of a run that has a folder."""
    if result.folder is not None:
        from packemu.report import write_report  # slow to import

        write_report([result], result.folder / REPORT)


class _DisplayedSweep(Sweep):
    """A Sweep that a notebook can show. It is defined here because studies know nothing of reports."""

    def _repr_html_(self) -> str:
        from packemu.report.sweep.report import sweep_in_notebook

        return sweep_in_notebook(self)


def sweep(
    study: Source,
    *,
    scenario: Source | None = None,
    vary: Mapping[str, Iterable[Any]] | None = None,
    seeds: int | None = None,
    set: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    timeout: float | None = None,
    progress: Callable[[int, int], None] | None = None,
    baseline: bool = False,
    require: Iterable[str] | None = None,
) -> Sweep:
    """Run a study, or a scenario, over a grid of keys and over seeds. Every variant gets the same seeds.

    - `scenario` is your own pack, in place of the study's. Values that do not fit it are left out, with a warning.
    - `vary` has the values of each scenario key, as in `{"network.delay": ["0 s", "500 ms"]}`.
    - `out` is the folder in which each run is saved as it ends. The same sweep resumes there.
    - `workers` is the number of local processes. With None, there is one for each core.
    - `scheduler` is the address of a Dask scheduler, to run there instead.
    - `timeout` is the seconds that a controller may take over one tick.
    - `progress` is called with the number of runs that have ended, and their total.
    - `baseline` is as for `run`.
    - `require` has [conditions](studies.md#your-own-conditions) such as `"final_usable_share>=0.99"`. Each row then
      gets `meets`.

    A run that fails gets a row with `complete` false and its `error`; the others carry on.
    """
    plan = make_plan(study, vary, seeds, set, scenario, baseline=baseline, require=require)
    execution = Execution(workers, scheduler, timeout)
    return run_sweep(plan, None if out is None else user_path(out), overwrite, execution, progress)


def run_sweep(
    plan: SweepPlan,
    folder: Path | None,
    overwrite: bool,
    execution: Execution,
    progress: Callable[[int, int], None] | None,
) -> Sweep:
    """Run a plan that has been checked, and write its report."""
    from packemu.report import write_sweep_report

    with claimed(folder, "sweep", overwrite=overwrite):
        table = run_plan(plan, folder, overwrite, execution, progress, write_sweep_report)
    return _DisplayedSweep(**{field.name: getattr(table, field.name) for field in fields(table)})
