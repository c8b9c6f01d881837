"""A run's results, in memory or in its folder."""

import json
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from packemu.core.errors import ScenarioError, suggest
from packemu.core.paths import user_path
from packemu.results.folders import INDEX, SCENARIO, SUMMARY, TIMESERIES
from packemu.results.parquet_files import stream

FORMAT_VERSION = 1

PARTS_BEING_JOINED = ".timeseries.parts"


def as_array(column: Any) -> NDArray[Any]:
    """An Arrow column as an array with a row a time, and a column a cell or module if it has those."""
    if isinstance(column, pa.ChunkedArray):
        column = column.combine_chunks()
    if not pa.types.is_fixed_size_list(column.type):
        return np.asarray(column.to_numpy(zero_copy_only=False))
    return as_array(column.flatten()).reshape(len(column), column.type.list_size)


@dataclass
class Result:
    """A run's results. `result["voltage_V"]` is a column of the time series, as a NumPy array."""

    summary: dict[str, Any]
    """What summary.json holds."""
    scenario_toml: str = field(repr=False)
    """The whole scenario, as text."""
    folder: Path | None = None
    """The run's folder, or None if nothing was written."""
    _batches: list[Any] = field(default_factory=list, repr=False)

    def __repr__(self) -> str:
        measures = ["time_to_balance_s", "final_spread_V"]
        if self.summary.get("final_soc") is not None:
            measures = ["final_usable_capacity_Ah", "final_soc_spread", "time_to_soc_balance_s"]
        shown = [name for name in ("name", "complete", *measures, "energy_lost_J") if name in self.summary]
        return f"Result({', '.join(f'{name}={self.summary[name]!r}' for name in shown)})"

    def batches(self, columns: Sequence[str] | None = None) -> Iterator[Any]:
        """The time series in Arrow record batches, for runs too long to hold at once."""
        if self.folder is None:
            yield from (batch.select(columns) if columns else batch for batch in self._batches)
            return
        path = self.folder / TIMESERIES
        if not path.exists() and (self.folder / PARTS_BEING_JOINED).exists():
            path = self.folder / PARTS_BEING_JOINED
        if not path.exists() and not self.summary["complete"]:
            return  # the run was killed before its first row
        try:
            yield from (batch for batch in stream(path, columns) if len(batch))
        except (OSError, pa.ArrowException) as error:
            raise ScenarioError(f"{path}: cannot be read: {error}. Run {SCENARIO} again.") from None

    @property
    def columns(self) -> list[str]:
        """The names of the time series' columns; none if the run recorded no rows."""
        return next((list(batch.schema.names) for batch in self.batches()), [])

    @property
    def timeseries(self) -> Any:
        """The whole time series as a pyarrow Table; `.to_pandas()` makes a DataFrame of it."""
        batches = list(self.batches())
        return pa.Table.from_batches(batches) if batches else pa.table({})

    def by_cell(self) -> Any:
        """A pyarrow Table with a row for each time and cell, which pandas and polars take as it is.

        Its columns are `time_s`, `cell` and `module`, and then each series that has a value for each cell.
        """
        from packemu.results.by_cell import long_table  # it imports the circuits, which is slow

        return long_table(self.batches(), self.summary)

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name not in self.columns:
            hint = "It is in result.summary." if name in self.summary else suggest(name, self.columns)
            raise KeyError(f"the time series has no column {name!r}. {hint}")
        return np.concatenate([as_array(batch.column(0)) for batch in self.batches([name])])


def _read(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8-sig", errors="replace")
    except OSError as error:
        raise ScenarioError(f"{path}: cannot be read: {error.strerror}. Name a folder that packemu wrote.") from None


def read_versioned(path: Path) -> dict[str, Any]:
    """A JSON file of ours, in a format that this release knows."""
    text = _read(path)
    try:
        document = dict(json.loads(text))
        version, _ = int(document["format_version"]), document["name"]
    except (ValueError, KeyError, TypeError):
        raise ScenarioError(f"{path}: is damaged, or is not packemu's. Run the scenario again.") from None
    if version > FORMAT_VERSION:
        raise ScenarioError(f"{path}: format_version: {version} is from a later release. Upgrade packemu.")
    return document


def read_result(folder: str | os.PathLike[str]) -> Result:
    """Open a run folder, even that of a run that was killed. Raises ScenarioError."""
    folder = user_path(folder)
    if (folder / INDEX).exists():
        raise ScenarioError(f"{folder}: holds a sweep, not a run. Its table is results.parquet, or results.csv.")
    return Result(read_versioned(folder / SUMMARY), _read(folder / SCENARIO), folder)
