"""Recording a run as it goes, so that memory stays flat and a killed run keeps what it had flushed.

While a run lasts, timeseries.parquet is a folder of whole Parquet files, which pyarrow and pandas
open under the same name. At the end they are joined into one file.
"""

import itertools
import json
import operator
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from packemu.core.errors import RunError
from packemu.core.timeline import first_tick, time_of
from packemu.plant.ledger import balancing_loss
from packemu.plant.pack import State
from packemu.results.folders import REPORT, SCENARIO, SUMMARY, TIMESERIES, remove, replacing, write_text
from packemu.results.result import FORMAT_VERSION, PARTS_BEING_JOINED, Result, stream
from packemu.results.summary import summarize
from packemu.running.emulation import Emulation
from packemu.scenarios.loading import to_toml
from packemu.scenarios.scenario import Scenario

Progress = Callable[[float, float], None]

FLUSH_EVERY = 2.0
"""Wall seconds."""
FLUSH_VALUES = 100_000
"""Rows times cells that may wait in memory."""

_WRITING = {"compression": "snappy", "use_dictionary": ["command.list.element"]}


def record_stride(scenario: Scenario) -> int:
    """Ticks between rows."""
    if scenario.record_every is not None:
        return max(1, first_tick(scenario.record_every, scenario.controller.period))
    rows = min(10_000, max(200, 1_000_000 // scenario.cells.count))
    strides = (digit * 10**power for power in itertools.count() for digit in (1, 2, 5))
    return next(int(stride) for stride in strides if scenario.ticks <= rows * stride)


class Recorder:
    """Keeps the rows in memory if `folder` is None."""

    def __init__(self, run: Emulation, folder: Path | None) -> None:
        self._run, self._folder = run, folder
        self._stride, period = record_stride(run.scenario), run.plant.period
        times = [time for event in run.scenario.events for time in (event.at, event.end) if time is not None]
        self._also = {first_tick(time, period) + shift for time in times for shift in (-1, 0)}
        self._rows: list[dict[str, Any]] = []
        self._result = Result({}, to_toml(run.scenario), folder)
        self._parts, self._flushed, self._last = 0, time.monotonic(), -1
        self._commands, self._changes = run.plant.commands, np.zeros(len(run.plant.modules), np.int32)

    @property
    def started(self) -> bool:
        return self._last >= 0

    def record(self, tick: int, state: State) -> None:
        before, self._commands = self._commands, self._run.plant.commands
        if self._commands is not before:
            self._changes += np.frombuffer(bytes(map(operator.ne, self._commands, before)), np.int8)
        if tick % self._stride == 0 or tick in self._also:
            self._add(tick, state)

    def _add(self, tick: int, state: State) -> None:
        plant = self._run.plant
        row = {
            "time_s": time_of(tick, plant.period),
            "spread_V": self._run.metrics.spread,
            "energy_lost_J": balancing_loss(state),
            "load_current_A": state.load,
            "voltage_V": state.voltage.copy(),
            "terminal_voltage_V": state.terminal,
            "reading_V": plant.sensors.by_cell(),
            "balancing_current_A": state.cycle.current,
            "command": plant.pack.circuit.labels(plant.commands),
            "command_changes": self._changes,
        }
        self._changes = np.zeros_like(self._changes)
        if plant.pack.string.has_soc:
            row["soc"] = state.level.copy()
        self._rows.append(row)
        first, self._last = not self.started, tick
        if first or len(self._rows) * plant.pack.count >= FLUSH_VALUES:
            self._flush()

    def flush_if_due(self) -> None:
        if self._folder is not None and time.monotonic() - self._flushed > FLUSH_EVERY:
            self._flush()
            self._save_summary(summarize(self._run, "The run was still going when this was written."))
            self._flushed = time.monotonic()

    def _batch(self) -> Any:
        columns = {}
        for name, first in self._rows[0].items():
            values = [row[name] for row in self._rows]
            if isinstance(first, float):
                columns[name] = pa.array(np.array(values))
            else:
                flat = list(itertools.chain(*values)) if isinstance(first, list) else np.concatenate(values)
                columns[name] = pa.FixedSizeListArray.from_arrays(pa.array(flat), len(first))
        return pa.record_batch(columns, metadata={"format_version": str(FORMAT_VERSION)})

    def _flush(self) -> None:
        if self._rows and self._folder is None:
            self._result._batches.append(self._batch())
        elif self._rows and self._folder is not None:
            if not self._parts:
                self._begin(self._folder)
            with replacing(self._folder / TIMESERIES / f"{self._parts:08}.parquet") as draft:
                pq.write_table(pa.Table.from_batches([self._batch()]), draft, **_WRITING)
            self._parts += 1
        self._rows = []

    def _begin(self, folder: Path) -> None:
        """An older run in the folder stays until this one has got as far as its first row."""
        for name in (SUMMARY, TIMESERIES, REPORT, PARTS_BEING_JOINED):
            remove(folder / name)
        write_text(folder / SCENARIO, self._result.scenario_toml)
        self._save_summary(summarize(self._run, "The run had only begun when this was written."))
        (folder / TIMESERIES).mkdir()

    def _save_summary(self, summary: dict[str, Any]) -> None:
        if self._folder is not None:
            write_text(self._folder / SUMMARY, json.dumps(summary, indent=2, allow_nan=False) + "\n")

    def finish(self, error: str | None) -> Result:
        plant = self._run.plant
        if plant.tick > self._last:
            self._add(plant.tick, plant.pack.state)
        self._flush()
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
            progress(emulation.plant.time, emulation.metrics.spread)

    try:
        try:
            await emulation.run(recorder.record, between_ticks)
        except BaseException as error:
            if recorder.started and not isinstance(error, OSError):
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
