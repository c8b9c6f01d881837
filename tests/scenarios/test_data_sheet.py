"""`[controller.data_sheet]`: what the agents believe of a cell, apart from what the plant has."""

import re
from pathlib import Path

import pytest

import packemu
from packemu.scenarios.assembly import setup_without_plant
from support import emulate, numbers

CELLS = {"count": 4, "model": "lfp", "capacity": "280 Ah", "soc": {"min": 0.4, "max": 0.6}, "resistance": "2 mOhm"}
CELLS |= {"hysteresis": "10 mV", "hysteresis_gap": "half", "rc": [{"resistance": "1 mOhm", "time_constant": 30}]}
LINE = {"soc": [0.6, 1], "voltage": [3.0, 4.0]}


def pack(data_sheet, cells=CELLS, **controller):
    controller = {"type": "threshold", "data_sheet": data_sheet, **controller}
    return {"duration": 0.3, "cells": cells, "circuit": {"type": "passive"}, "controller": controller}


def setup_of(scenario, set=None):
    return setup_without_plant(packemu.load(scenario, set))


def test_its_own_keys_come_first_then_its_file_and_then_the_cells():
    scenario = pack({"from": "a123-26650", "capacity": "200 Ah"}, CELLS | {"parallel": 2, "ocv_offset": "1 V"})
    setup, of_file = setup_of(scenario), setup_of(pack(None, {"count": 4, "from": "a123-26650"})).cell
    assert setup.cell["capacity"] == 2 * 200 * 3600
    assert setup.cell_resistance == setup.cell["resistance"] == of_file["resistance"] / 2
    assert setup.cell["hysteresis"] == of_file["hysteresis"]
    assert setup.cell["voltage"] == pytest.approx([volts + 1 for volts in of_file["voltage"]])
    assert "data_sheet" not in setup.controller
    assert setup_of(scenario, {"controller.data_sheet": None}).cell["capacity"] == 2 * 280 * 3600


def test_parts_of_the_model_can_be_left_out_or_replaced():
    simple = setup_of(pack({"rc": [], "hysteresis": 0})).cell
    assert (simple["rc"], max(simple["hysteresis"])) == ([], 0)
    assert max(setup_of(pack({"hysteresis": "10 mV"})).cell["hysteresis"]) == 0.01
    assert setup_of(pack({"ocv": LINE})).cell["voltage"] == LINE["voltage"]
    nmc = setup_of(pack({"model": "nmc"}, CELLS | {"model": "table", "ocv": LINE, "soc": 0.7})).cell
    assert (nmc["max_voltage"], nmc["capacity"]) == (4.2, 280 * 3600)


@pytest.mark.parametrize(
    ("data_sheet", "said"),
    [
        ({"parallel": 2}, ".parallel: is not part of the data sheet"),
        ({"form": "a123-26650"}, ".form: unknown key. Did you mean 'from'?"),
        ({"from": "a123"}, ".from: 'a123' is neither a file nor a bundled cell"),
        ({"capacity": ["1 Ah"] * 4}, ".capacity: has a value for each cell"),
        ({"rc": [{"resistance": [1] * 4, "time_constant": 1}]}, ".rc[1].resistance: has a value for each cell"),
        ({"capacity": "3 V"}, ".capacity: "),
        ({"resistance": -1}, ".resistance: is -1. Use a value 0 or more"),
        ({"model": "capacitor"}, ".model: is 'capacitor'. Use 'lfp'"),
        ({"model": "table"}, ".ocv: is missing"),
        ({"model": "nmc", "ocv": "ocv.csv"}, ".ocv: cannot be combined"),
        ({"ocv": LINE | {"voltage": [4, 3]}}, ".ocv: must rise"),
        ("a123-26650", ": must be a table of keys"),
    ],
)
def test_a_bad_one_is_refused_by_its_key(data_sheet, said):
    with pytest.raises(packemu.ScenarioError, match=re.escape(f"scenario: controller.data_sheet{said}")):
        packemu.load(pack(data_sheet))


def test_capacitors_have_none():
    with pytest.raises(packemu.ScenarioError, match=r"controller\.data_sheet: needs battery cells"):
        packemu.load(pack({"capacity": "1 Ah"}, {"count": 4}))


def test_likely_slips_give_warnings():
    scaled = {"from": "a123-26650", "capacity": "280 Ah"}
    assert not packemu.load(pack(scaled)).warnings
    (far_off,) = packemu.load(pack(scaled, CELLS | {"resistance": "0.2 mOhm"})).warnings
    assert "10.8 mΩ, but the cells have 200 µΩ" in far_off
    no_unit, _ = packemu.load(pack({"capacity": 280})).warnings
    assert no_unit.startswith("controller.data_sheet.capacity has no unit")


def test_a_saved_run_needs_none_of_its_files():
    files = {
        Path("ocv.csv"): "soc,ocv [V]\n0,3.0\n0.5,3.3\n1,3.6\n",
        Path("r.csv"): "soc,resistance [mOhm]\n0,4\n1,2\n",
        Path("cell.toml"): '[cells]\nmodel = "nmc"\ncapacity = "250 Ah"\nsoc = 0.1\n',
    }
    for path, text in files.items():
        path.write_text(text)
    scenario = packemu.load(pack({"from": "cell.toml", "ocv": "ocv.csv", "resistance": "r.csv", "rc": []}))
    packemu.run(scenario, out="run", broker="memory")
    for path in files:
        path.unlink()
    setup = setup_without_plant(scenario)
    assert (setup.cell["capacity"], setup.cell["voltage"]) == (250 * 3600, [3.0, 3.3, 3.6])
    assert setup.cell_resistance == pytest.approx(0.003)
    assert setup_of("run") == setup
    assert setup_of(scenario._written) == setup  # which is what a sweep sends to its workers


@packemu.register_controller
class Believer(packemu.Controller):
    """Reports what it believes in place of its estimate."""

    name = "believer"

    def step(self, view):
        self.estimated_soc = [self.module.cell.capacity / 3600 + self.module.cell_resistance]
        return "off"


@pytest.mark.parametrize("broker", ["memory", "embedded"])
def test_it_reaches_a_plugin_and_leaves_the_plant_alone(broker):
    result = packemu.run(pack({"capacity": "200 Ah", "resistance": "5 mOhm"}, type="believer"), broker=broker)
    assert result["estimated_soc"][0] == pytest.approx(200.005)
    without = emulate(pack(None, type="believer"))
    assert numbers(result.summary) | {"final_soc_error": 0} == numbers(without.summary) | {"final_soc_error": 0}


def test_a_sweep_varies_it_and_keeps_it_under_another_balancer():
    vary = {"controller.data_sheet.capacity": ["100 Ah", "200 Ah"], "controller.type": ["believer"]}
    rows = packemu.sweep(pack({"from": "a123-26650"}, threshold="5 mV"), vary=vary, baseline=True, workers=1).rows
    assert [row["controller.data_sheet.capacity"] for row in rows] == [100 * 3600, 200 * 3600]
    assert [row["final_soc_error"] for row in rows] == pytest.approx([99.5, 199.5], abs=0.2)
