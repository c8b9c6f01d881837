"""What is drawn is what was recorded."""

import base64
import struct
import zlib

import numpy as np
import pyarrow as pa
import pytest

from packemu.report.drawing.charts import TimeAxis
from packemu.report.drawing.thinning import LINE_SLICES, Farthest, Slices, Trace
from packemu.report.run.command_map import ByCommand, ByModule
from packemu.report.run.figures import run_figures
from support import emulate, legend_labels, uneven


def charts(result):
    return {figure.name: figure.spec for figure in run_figures(result)}


def legend_of_tiles(spec):
    """The legend's label for each pixel of a map, with the first row of cells first."""
    image, swatches = spec["layer"][:2]
    png = base64.b64decode(image["data"]["values"][0]["url"].partition(",")[2])
    _, height = struct.unpack(">II", png[16:24])
    pixels = np.frombuffer(zlib.decompressobj().decompress(png.partition(b"IDAT")[2]), np.uint8).reshape(height, -1)
    labels = legend_labels(swatches)
    return np.array(labels)[pixels[::-1, 1:]].tolist()


def test_a_thinned_line_keeps_each_spike_and_invents_no_point():
    time = np.arange(200_001) * 0.1
    value = np.random.default_rng(1).normal(size=len(time))
    spikes = {1: 50, 77_777: -60, 77_778: 70, 199_999: -80}
    value[list(spikes)] = list(spikes.values())
    trace = Trace(Slices.covering(time[-1], 0.1, LINE_SLICES))
    for part in np.array_split(np.arange(len(time)), 37):
        trace.add(time[part], value[part])
    kept_time, kept = trace.points()
    rows = np.searchsorted(time, kept_time)
    assert len(rows) <= 4 * LINE_SLICES
    assert {0, *spikes, len(time) - 1} <= set(rows)
    assert np.array_equal(kept, value[rows])


def test_a_tile_keeps_the_one_cell_and_tick_that_stand_out():
    values = np.full((100, 1001), 0.01)
    values[57, 1000] = -0.3
    farthest = Farthest(Slices.covering(99, 1, 10), 1001)
    for part in (slice(0, 55), slice(55, 100)):
        farthest.add(np.arange(100.0)[part], values[part])
    tiles, cells = farthest.tiles()
    assert (tiles[-1, 5], cells[-1, 5]) == (-0.3, 1001)
    assert np.count_nonzero(tiles != 0.01) == 1


def test_lines_and_bars_are_the_runs_numbers():
    result = emulate(cells=uneven(20), duration=5)
    drawn, volts = charts(result), result["voltage_V"]
    expected = {
        "voltages": [volts.max(axis=1), volts.mean(axis=1), volts.min(axis=1)],
        "spread": [1e3 * np.ptp(volts, axis=1)],
        "energy-lost": [result["energy_lost_J"]],
    }
    for name, lines in expected.items():
        for line, values in zip(drawn[name]["datasets"]["lines"], lines, strict=True):
            assert line["time"] == pytest.approx(result["time_s"])
            assert line["value"] == pytest.approx(values, rel=1e-6)
    bars = drawn["losses"]["layer"][0]["data"]["values"]
    assert sum(bar["energy"] for bar in bars) == pytest.approx(result.summary["energy_lost_J"])


def test_map_colours_match_their_legend():
    cells = {"count": 4, "voltage": [3.73, 3.705, 3.695, 3.67]}
    tiles = legend_of_tiles(charts(emulate(cells=cells, duration=1, controller={"type": "none"}))["voltage-map"])
    assert [row[0] for row in tiles] == ["over +20", "within ±10", "within ±10", "under −20"]


def test_the_command_map_shows_each_modules_commands():
    result = emulate(cells=uneven(8), duration=20)
    assert legend_of_tiles(charts(result)["commands"]) == result["command"][:-1].T.tolist()


def test_commands_that_alternate_between_rows_do_not_look_steady():
    scenario = {"cells": {"count": 4, "voltage": [3.7, 3.7, 3.699, 3.699]}, "duration": 8}
    assert set(emulate(scenario)["command"][-11:-1, 0]) == {"P1", "P2"}
    sparse = emulate(scenario, {"record_every": 1})
    assert legend_of_tiles(charts(sparse)["commands"])[0][-1] == "mixed"


@pytest.mark.parametrize(
    ("kind", "labels", "unseen", "expected"),
    [
        (ByModule, ["P1", "off"], False, ["P1, partly off"]),
        (ByModule, ["P1", "P2"], False, ["mixed"]),
        (ByModule, ["off", "off"], True, ["mixed"]),
        (ByModule, ["0.5", "0.5"], True, ["duty 0.5"]),
        (ByCommand, ["S1 S2", "S1 S2"], False, ["throughout"]),
        (ByCommand, ["S1 S2", "S1 S2"], True, ["at each recorded tick"]),
        (ByCommand, ["S1 S2", "off"], False, ["part of the time"] * 2),
    ],
)
def test_a_tile_claims_no_more_than_its_rows_show(kind, labels, unseen, expected):
    commands = ByModule(Slices(2, 1), 1) if kind is ByModule else ByCommand(Slices(2, 1))
    time = np.arange(2.0)
    commands.add(time, pa.FixedSizeListArray.from_arrays(pa.array(labels), 1))
    commands.add_unseen(time, np.full((2, 1), unseen))
    assert [row[0] for row in legend_of_tiles(commands.chart(TimeAxis(2)))] == expected
