"""Recording a run as it goes, so that memory stays flat and a killed run keeps what it had flushed.

While a run lasts, timeseries.parquet is a folder of whole Parquet files, which pyarrow and pandas
open under the same name. At the end they are joined into one file.
"""

import itertools
import json
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from packemu.core.errors import RunError
from packemu.results.folders import REPORT, SCENARIO, SUMMARY, TIMESERIES, remove, replacing, write_text
from packemu.results.result import PARTS_BEING_JOINED, Result, stream
from packemu.results.rows import Rows
from packemu.results.scenario_files import SIDE_FILES, save_scenario
from packemu.results.summary import summarize
from packemu.running.emulation import Emulation
from packemu.scenarios.loading import to_toml
from packemu.scenarios.scenario import Scenario

Progress = Callable[[float, float], None]

FLUSH_EVERY = 2.0
"""Wall seconds."""

_WRITING = {"compression": "snappy", "use_dictionary": ["command.list.element"]}


class Recorder:
    """Keeps the rows in memory if `folder` is None."""

    def __init__(self, run: Emulation, folder: Path | None) -> None:
        self._run, self._folder = run, folder
        self._result = Result({}, "", folder)
        self._saved: Scenario | None = None
        self._parts, self._flushed = 0, time.monotonic()
        self.rows = Rows(run, self._store)

    def flush_if_due(self) -> None:
        """Save the scenario if it has changed, and the rows and the summary so far if that was a while ago."""
        if self._parts:
            self._save_scenario()
        if self._folder is not None and time.monotonic() - self._flushed > FLUSH_EVERY:
            self.rows.hand_over()
            if self._parts:
                self._save_summary(summarize(self._run, "The run was still going when this was written."))
            self._flushed = time.monotonic()

    def _store(self, batch: Any) -> None:
        if self._folder is None:
            self._result._batches.append(batch)
            return
        if not self._parts:
            self._begin(self._folder)
        with replacing(self._folder / TIMESERIES / f"{self._parts:08}.parquet") as draft:
            pq.write_table(pa.Table.from_batches([batch]), draft, **_WRITING)
        self._parts += 1

    def _begin(self, folder: Path) -> None:
        """An older run in the folder stays until this one has got as far as its first row."""
        for name in (SUMMARY, TIMESERIES, REPORT, PARTS_BEING_JOINED):
            remove(folder / name)
        self._save_scenario()
        for file in folder.glob(SIDE_FILES):
            if file.name not in self._result.scenario_toml:
                remove(file)
        self._save_summary(summarize(self._run, "The run had only begun when this was written."))
        (folder / TIMESERIES).mkdir()

    def _save_scenario(self) -> None:
        """A live run gets a new scenario whenever the user changes its events."""
        if (scenario := self._run.scenario) is not self._saved:
            self._saved, folder = scenario, self._folder
            self._result.scenario_toml = save_scenario(scenario, folder / SCENARIO) if folder else to_toml(scenario)

    def _save_summary(self, summary: dict[str, Any]) -> None:
        if self._folder is not None:
            write_text(self._folder / SUMMARY, json.dumps(summary, indent=2, allow_nan=False) + "\n")

    def finish(self, error: str | None) -> Result:
        """Write what is left, with the reason if the run did not reach its end."""
        self.rows.finish()
        self._save_scenario()
        if self._folder is not None:
            self._join(self._folder)
        self._result.summary = summarize(self._run, error)
        self._save_summary(self._result.summary)
        return self._result

    @staticmethod
    def _join(folder: Path) -> None:
        batches = stream(folder / TIMESERIES)
        first = next(batches)
        with replacing(folder / TIMESERIES) as draft:
            with pq.ParquetWriter(draft, first.schema, **_WRITING) as writer:
                for batch in itertools.chain([first], batches):
                    writer.write_batch(batch)
            (folder / TIMESERIES).rename(folder / PARTS_BEING_JOINED)
        remove(folder / PARTS_BEING_JOINED)


async def record_run(
    emulation: Emulation,
    folder: Path | None = None,
    progress: Progress | None = None,
    on_saved: Callable[[Result], None] = lambda result: None,
) -> Result:
    """Run to the end and save the result. After a failure, `on_saved` still gets what was computed."""
    recorder = Recorder(emulation, folder)

    def between_ticks() -> None:
        recorder.flush_if_due()
        if progress is not None:
            progress(emulation.plant.time, float(emulation.tick.pack.measures.spread))

    try:
        try:
            await emulation.run([recorder.rows.collect], between_ticks)
        except BaseException as error:
            if emulation.ticks_done and not isinstance(error, OSError):
                on_saved(recorder.finish(str(error) or "The run was interrupted."))
            raise
        on_saved(result := recorder.finish(None))
        return result
    except OSError as error:
        if folder is None:
            raise
        reason = os.strerror(error.errno) if error.errno else error
        raise RunError(
            f"{folder}: writing failed at {emulation.plant.time:g} s: {reason}. "
            "What had been flushed still opens. Free some space, or name another --out."
        ) from error
