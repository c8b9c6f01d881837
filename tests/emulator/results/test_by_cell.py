"""`Result.by_cell()`: the long table against the wide arrays."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

import packemu
from support import uneven

KEYS = ["time_s", "cell", "module"]
OF_ANY_CELL = ["voltage_V", "terminal_voltage_V", "reading_V", "balancing_current_A"]
FORMATS = Path(__file__).parents[2] / "formats"


def run(out=None, **scenario):
    return packemu.run({"cells": uneven(4), "duration": 1, **scenario}, broker="memory", out=out)


def assert_same_values(result):
    table, (rows, cells) = result.by_cell(), result["voltage_V"].shape
    assert table.column_names[:3] == KEYS
    assert np.array_equal(table["time_s"], np.repeat(result["time_s"], cells))
    assert table["cell"].to_pylist() == list(range(1, cells + 1)) * rows
    for name in table.column_names[3:]:
        assert table[name].type == pa.float64()
        assert np.array_equal(table[name].to_numpy().reshape(rows, cells), result[name], equal_nan=True)
        assert table[name].null_count == np.isnan(result[name]).sum()


def test_capacitors_give_the_same_table_in_memory_and_from_a_folder():
    result = run()
    run("run")
    assert_same_values(result)
    assert result.by_cell().column_names == KEYS + OF_ANY_CELL
    assert packemu.read_result("run").by_cell().equals(result.by_cell())


def test_battery_cells_add_their_series_and_a_missing_value_is_null():
    result = packemu.run("home-shuttle", set={"duration": "5 min", "controller.type": "none"}, broker="memory")
    assert_same_values(result)
    table = result.by_cell()
    assert {"soc", "temperature_C"} < set(table.column_names)
    assert table["estimated_soc"].null_count == len(table) > 0


@pytest.mark.parametrize(
    ("circuit", "modules"),
    [
        ({"type": "modular-bridge"}, [1, 1, 2, 2]),
        ({"type": "next-to-next"}, [1, 1, 2, 3]),
        ({"type": "multi-winding"}, [1, 1, 1, 1]),
        ({"type": "passive"}, [1, 2, 3, 4]),
    ],
)
def test_each_cell_has_one_module_with_or_without_a_saved_layout(circuit, modules):
    result = run(circuit=circuit, controller={"type": "none"})
    table = result.by_cell()
    assert table["module"].to_pylist() == modules * len(result["time_s"])
    assert table.column_names == KEYS + OF_ANY_CELL
    del result.summary["layout"]
    assert result.by_cell().equals(table)


def test_the_last_module_may_be_narrower():
    result = run(circuit={"type": "passive", "cells_per_module": 3}, controller={"type": "none"})
    assert result.by_cell()["module"].to_pylist()[:4] == [1, 1, 1, 2]


@pytest.mark.parametrize("folder", sorted(FORMATS.glob("*/run")), ids=lambda folder: folder.parent.name)
def test_the_folders_of_earlier_releases_give_it_too(folder):
    result = packemu.read_result(folder)
    assert_same_values(result)
    assert set(result.by_cell()["module"].to_pylist()) == set(range(1, result.summary["module_count"] + 1))


def test_a_run_with_no_rows_gives_an_empty_table():
    table = replace(run(), _batches=[]).by_cell()
    assert (len(table), table.column_names) == (0, KEYS)
