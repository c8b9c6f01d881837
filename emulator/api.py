"""Running one scenario from Python."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypedDict, Unpack

from packemu.broker.errors import RunError, ScenarioError
from packemu.broker.protocol import Wire
from packemu.emulation import Emulation
from packemu.folders import claim_folder, reserved
from packemu.interrupts import run_interruptibly
from packemu.recording import RUN_FILES, Recorder
from packemu.results import INDEX, REPORT, SCENARIO, SUMMARY, Result
from packemu.scenarios.loading import Source, load
from packemu.transport import Transport

Progress = Callable[[float, float], None]


class Options(TypedDict, total=False):
    broker: str
    wire: Wire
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
    **options: Unpack[Options],
) -> Result:
    """Run a scenario and return its Result. It also works where a loop is running, as in a notebook.

    scenario, set: as for `packemu.load`.
    out: the run folder to write. With None, nothing is written.
    progress: called now and then with the simulated time and the spread.
    options: broker, wire, workers, external, run_id, realtime, timeout and wait, as on the command line.

    Raises ScenarioError for bad input and RunError for a failed run. After a RunError or a
    KeyboardInterrupt, `out` holds what was computed.
    """
    return run_interruptibly(run_async(scenario, set=set, out=out, overwrite=overwrite, progress=progress, **options))


async def run_async(
    scenario: Source,
    *,
    set: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    **options: Unpack[Options],
) -> Result:
    """`run`, as a coroutine. Cancelling it saves what was computed."""
    emulation = Emulation(load(scenario, set), Transport(**options))
    folder = None if out is None else Path(out)
    with reserved(folder):
        return await _record(emulation, folder, overwrite, progress)


async def _record(emulation: Emulation, folder: Path | None, overwrite: bool, progress: Progress | None) -> Result:
    if folder is not None:
        if os.path.exists(folder / INDEX):  # noqa: PTH110 (Path.exists raises on overlong names)
            raise ScenarioError(f"{folder}: holds a sweep. Name another --out.")
        if os.path.exists(folder / SCENARIO) and not (folder / SUMMARY).exists():  # noqa: PTH110
            raise ScenarioError(f"{folder}: has a {SCENARIO} that no run wrote, and would lose it. Name another --out.")
        claim_folder(folder, RUN_FILES, overwrite=overwrite)
    recorder = Recorder(emulation, folder)

    def breathe() -> None:
        recorder.flush_if_due()
        if progress is not None:
            progress(emulation.plant.time, emulation.metrics.spread)

    try:
        try:
            await emulation.run(recorder.record, breathe)
        except BaseException as error:
            if recorder.started and not isinstance(error, OSError):
                _finish(recorder, str(error) or "The run was interrupted.")
            raise
        return _finish(recorder, None)
    except OSError as error:
        if folder is None:
            raise
        reason = os.strerror(error.errno) if error.errno else error
        raise RunError(
            f"{folder}: writing failed at {emulation.plant.time:g} s: {reason}. "
            "What had been flushed still opens. Free some space, or name another --out."
        ) from error


def _finish(recorder: Recorder, error: str | None) -> Result:
    result = recorder.finish(error)
    if result.folder is not None:
        from packemu.report import write_report

        write_report([result], result.folder / REPORT)
    return result
