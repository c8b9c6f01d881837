"""Recording a run as it goes, so that memory stays flat and a killed run keeps what it had flushed."""

import logging
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

from packemu.core.errors import RunError
from packemu.results.baseline import compare_with_no_balancer
from packemu.results.facts import Summary
from packemu.results.folders import REPORT, failing_as_run_error
from packemu.results.result import Result
from packemu.results.rows import Rows
from packemu.results.run_writer import Checkpoint, RunWriter, WritingFailed
from packemu.results.summary import summarize
from packemu.running.emulation import Emulation
from packemu.scenarios.loading import to_toml

Progress = Callable[[float, float], None]

FLUSH_EVERY = 2.0
"""Wall seconds."""


class MemoryRecorder:
    """Keeps the rows in memory."""

    def __init__(self, run: Emulation) -> None:
        self._run = run
        self._batches: list[Any] = []
        self.rows = Rows(run, self._batches.append)

    def flush_if_due(self) -> None:
        """There is nothing to save."""

    def finish(self, error: str | None, comparison: Summary) -> Result:
        """The result, with the reason if the run did not reach its end, and any comparison with its baseline."""
        self.rows.finish()
        return Result(summarize(self._run, error) | comparison, to_toml(self._run.scenario), None, self._batches)

    def close(self) -> None:
        """There is nothing to release."""


class FolderRecorder:
    """Passes the rows to a writer, which saves them while the run goes on."""

    def __init__(self, run: Emulation, folder: Path) -> None:
        self._run = run
        self._folder = folder
        self._writer = RunWriter(folder)
        self._saved_scenario = run.scenario
        self._has_begun = False
        self._flushed_at = time.monotonic()
        self.rows = Rows(run, self._store)
        self._closing_batches: list[Any] = []
        self._closing_rows = Rows(run, self._closing_batches.append, most_values=0)

    def flush_if_due(self) -> None:
        """Save the rows and the summary so far, if the last time was a while ago."""
        self._writer.wait()
        self._save_changed_scenario()
        if time.monotonic() - self._flushed_at > FLUSH_EVERY:
            self.rows.hand_over()
            if self._has_begun:
                self._writer.update_summary(summarize(self._run, "The run was still going when this was written."))
            self._flushed_at = time.monotonic()

    def _save_changed_scenario(self) -> None:
        """The user of a live run may change its events."""
        if self._has_begun and self._run.scenario is not self._saved_scenario:
            self._saved_scenario = self._run.scenario
            self._writer.update_scenario(self._saved_scenario)

    def _store(self, batch: Any) -> None:
        if not self._has_begun:  # an older run in the folder stays until this one has its first row
            self._has_begun = True
            self._saved_scenario = self._run.scenario
            summary = summarize(self._run, "The run had only begun when this was written.")
            self._writer.begin(self._saved_scenario, summary)
        self._writer.add_part(batch, self._checkpoint())

    def _checkpoint(self) -> Checkpoint:
        """The summary and the last rows that the run would have if it ended now."""
        self._closing_batches.clear()
        self._closing_rows.continue_from(self.rows)
        self._closing_rows.finish()
        return Checkpoint(summarize(self._run), list(self._closing_batches))

    def finish(self, error: str | None, comparison: Summary) -> Result:
        """Write what is left. The arguments are as for a MemoryRecorder."""
        self.rows.finish()
        self._save_changed_scenario()
        self._writer.wait(0)  # so that the summary's wall time includes the writing
        summary = summarize(self._run, error) | comparison
        self._writer.finish(summary)
        return Result(summary, self._writer.scenario_toml, self._folder)

    def close(self) -> None:
        """End the writer's thread."""
        self._writer.close()


def _report(result: Result, on_saved: Callable[[Result], None]) -> None:
    if result.folder is None:
        on_saved(result)
        return
    state = "The run is complete, and its" if result.summary["complete"] else "The run's"
    advice = f"{state} rows and summary are saved. Free some space, and then run: packemu report {result.folder}"
    with failing_as_run_error(result.folder / REPORT, advice):
        on_saved(result)


async def record_run(
    emulation: Emulation,
    folder: Path | None = None,
    progress: Progress | None = None,
    on_saved: Callable[[Result], None] = lambda result: None,
    *,
    baseline: bool = False,
) -> Result:
    """Run to the end and save the result. `on_saved` writes its report, also after a failure other than the disk's."""
    recorder = MemoryRecorder(emulation) if folder is None else FolderRecorder(emulation, folder)

    def between_ticks() -> None:
        recorder.flush_if_due()
        if progress is not None:
            progress(emulation.plant.time, float(emulation.tick.pack.measures.spread))

    with closing(recorder):
        try:
            await emulation.run([recorder.rows.collect], between_ticks)
            comparison = await compare_with_no_balancer(emulation) if baseline else {}
        except WritingFailed:
            raise
        except BaseException as error:
            try:
                if emulation.ticks_done:
                    reason = None if emulation.complete else str(error) or "The run was interrupted."
                    _report(recorder.finish(reason, {}), on_saved)
            except RunError as second_failure:  # it must not hide the reason why the run stopped
                logging.getLogger("packemu").warning(str(second_failure))
            if folder is not None and isinstance(error, OSError):
                raise RunError(f"The run failed at {emulation.plant.time:g} s: {error}") from error
            raise
        result = recorder.finish(None, comparison)
        _report(result, on_saved)
        return result
