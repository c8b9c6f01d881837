"""The time series as a long table, with a row for each time and cell."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from packemu.results.layout import modules_in

_KEYS = pa.schema([("time_s", pa.float64()), ("cell", pa.int64()), ("module", pa.int64())])
_BY_MODULE = ("command", "command_changes")
"""Every other column that holds lists has a value for each cell."""


def long_table(batches: Iterable[Any], summary: dict[str, Any]) -> Any:
    """The rows are in order of time, and then of cell. With no batches, the table has only its three keys."""
    modules = _module_of_each_cell(summary)
    long_batches = [_long_batch(batch, modules) for batch in batches]
    return pa.Table.from_batches(long_batches) if long_batches else _KEYS.empty_table()


def _long_batch(batch: Any, modules: NDArray[np.int64]) -> Any:
    cells = np.arange(1, len(modules) + 1, dtype=np.int64)
    columns = {
        "time_s": np.repeat(batch.column("time_s").to_numpy(), len(cells)),
        "cell": np.tile(cells, len(batch)),
        "module": np.tile(modules, len(batch)),
    }
    for field in batch.schema:
        if pa.types.is_fixed_size_list(field.type) and field.name not in _BY_MODULE:
            values = batch.column(field.name).flatten().to_numpy(zero_copy_only=False)
            columns[field.name] = pa.array(values, mask=np.isnan(values))  # polars skips a null, but not a NaN
    return pa.record_batch(columns)


def _module_of_each_cell(summary: dict[str, Any]) -> NDArray[np.int64]:
    """A cell that two modules share gets the lower number."""
    modules = modules_in(summary) if "layout" in summary else _modules_without_layout(summary)
    last_cells = [cells[-1] for cells in modules]
    return np.searchsorted(last_cells, np.arange(1, summary["cell_count"] + 1)).astype(np.int64) + 1


def _modules_without_layout(summary: dict[str, Any]) -> Sequence[Sequence[int]]:
    """The first release saved no layout. Its modules were equally wide, and shared cells only on next-to-next."""
    size = 2 if summary["circuit_type"] == "next-to-next" else summary["cell_count"] // summary["module_count"]
    return modules_in({**summary, "layout": {"cells_per_module": size}})
