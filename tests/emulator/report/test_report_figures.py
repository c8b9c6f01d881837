"""What is drawn is what was recorded."""

import base64
import struct
import zlib

import numpy as np
import pyarrow as pa
import pytest

from packemu.report.drawing.charts import TimeAxis
from packemu.report.drawing.lines import Line
from packemu.report.drawing.thinning import DRAWN_SLICES, HELD_SLICES, Farthest, Slices, Trace
from packemu.report.run.command_map import CommandCounts
from packemu.report.run.event_values import values_of_each
from packemu.report.run.figures import run_figures
from support import commanded, emulate, legend_labels, uneven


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
    trace = Trace(Slices.covering(time[-1], 0.1, HELD_SLICES))
    for part in np.array_split(np.arange(len(time)), 37):
        trace.add(time[part], value[part, None])
    held_time, held = trace.rows()
    drawn = Line("", held_time, held[:, 0]).thinned(DRAWN_SLICES)
    kept_time, kept = drawn.time, drawn.value
    assert not trace.has_every_row
    rows = np.searchsorted(time, kept_time)
    assert len(rows) <= 4 * DRAWN_SLICES + 1
    assert {0, *spikes, len(time) - 1} <= set(rows)
    assert np.array_equal(kept, value[rows])


def test_a_tile_keeps_the_one_cell_and_tick_that_stand_out():
    values = np.full((100, 1001), 0.01)
    values[57, 1000] = -0.3
    farthest = Farthest(Slices.covering(99, 1, 10), 1001)
    for part in (slice(0, 55), slice(55, 100)):
        farthest.add(np.arange(100.0)[part], values[part])
    tiles, cells = farthest.tiles()
    assert (tiles[-1, 5], cells[-1, 5]) == (np.float32(-0.3), 1001)
    assert np.count_nonzero(tiles != np.float32(0.01)) == 1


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
    assert legend_of_tiles(charts(sparse)["commands"])[0][-2:] == ["P1, others between rows", "P1 and P2 in turn"]


@pytest.mark.parametrize(
    ("labels", "unseen", "expected"),
    [
        (["P1", "P1"], False, "P1"),
        (["P1", "off"], False, "P1 and off in turn"),
        (["P1", "P2"], False, "P1 and P2 in turn"),
        (["P1", "P2", "off"], False, "several in turn"),
        (["P1", "P2", "P2", "P2"], False, "mostly P2"),
        (["off", "off"], True, "off, others between rows"),
    ],
)
def test_a_tile_claims_no_more_than_its_rows_show(labels, unseen, expected):
    commands, time = CommandCounts(Slices(4, 1), 1), np.arange(float(len(labels)))
    commands.add(time, pa.FixedSizeListArray.from_arrays(pa.array(labels), 1))
    commands.add_unseen(time, np.full((len(labels), 1), unseen))
    assert legend_of_tiles(commands.chart(TimeAxis(4), str)) == [[expected]]


def test_duties_are_shown_by_the_currents_that_they_cause():
    result = emulate(
        cells=uneven(4), circuit={"type": "next-to-next"}, controller=commanded(0.49, 0.5, 0.5), duration=1
    )
    assert charts(result).keys() & {"commands", "balancing-map"} == {"balancing-map"}


def test_a_change_of_load_is_listed_with_its_steps_or_its_profile_s_range():
    events = [
        {"type": "load", "steps": [{"current": "2 mA", "duration": 5}, {"rest": 4}] * 3, "repeat": True},
        {"type": "load", "profile": {"time": list(range(201)), "power": [0.01] * 200 + [-0.02]}},
        {"type": "link", "loss": 0.99999},
    ]
    result = emulate(cells=uneven(4), duration=0.1, events=events)
    two_steps = "(current = 2 mA, duration = 5 s) then (rest = 4 s)"
    assert values_of_each(result.summary, result.scenario_toml) == [
        f"{two_steps} then {two_steps} then 2 more steps, repeat",
        "a profile of 200 s from -20 mW to 10 mW",
        "loss = 99.999 %",
    ]
