"""Scenario and study files: quantities, encodings, and the tables they name."""

import json
import tomllib
from pathlib import Path

import pytest

import packemu
from packemu.core.errors import ScenarioError
from packemu.core.units import to_si
from packemu.scenarios import bundled
from packemu.scenarios.loading import to_toml
from support import cli_json, emulate, saved

SCENARIO = """\
[cells]
count = 4
resistance = "20 mΩ"
[circuit]
magnetizing_inductance = "12 μH"
"""


def write(name, content):
    path = Path(name)
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize(
    ("written", "unit", "value"),
    [
        ("10uH", "H", 10e-6),
        ("10 \u00b5H", "H", 10e-6),
        ("10\u00a0\u03bcH", "H", 10e-6),
        ("20 m\u03a9", "Ohm", 0.02),
        ("20 m\u2126", "Ohm", 0.02),
        ("20mohm", "Ohm", 0.02),
        ("5 %", "", 0.05),
        ("3.8 us", "s", 3.8e-6),
        ("5 ms", "s", 0.005),
        ("10 min", "s", 600),
        ("2 hours", "s", 7200),
        ("2500 mAh", "As", 9000),
        ("5 mAs", "As", 0.005),
        ("−1.5e3 mA", "A", -1.5),
        ("100 kHz", "Hz", 1e5),
        ("36 %/s", "1/s", 0.36),
        (" 3.7 ", "V", 3.7),
    ],
)
def test_a_quantity_is_exactly_its_si_number(written, unit, value):
    assert to_si(written, unit) == value


@pytest.mark.parametrize(
    ("written", "unit"),
    [("3 Ah", "A"), ("3 As", "A"), ("5 mAs", "A"), ("10 m", "s"), ("1 H", "s"), ("3,7 V", "V"), ("1 000 s", "s"),
     ("5 %", "V"), ("5 nan", ""), ("1e999", "V"), ("1 h 30 min", "s"), ("1/2", ""), (True, "V")],
)  # fmt: skip
def test_a_doubtful_quantity_is_refused(written, unit):
    with pytest.raises(ValueError, match=r"Write it like|decimal point"):
        to_si(written, unit)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1253", "gbk", "cp932", "cp949"])
@pytest.mark.parametrize("suffix", ["toml", "JSON"])
def test_a_scenario_reads_the_same_in_any_encoding(encoding, suffix):
    content = SCENARIO if suffix == "toml" else json.dumps(tomllib.loads(SCENARIO), ensure_ascii=False, indent=1)
    scenario = packemu.load(write(f"pack.{suffix}", content.replace("\n", "\r\n").encode(encoding)))
    assert (scenario.name, scenario.cells.resistance, scenario.circuit.magnetizing_inductance) == ("pack", 0.02, 12e-6)


def test_one_stray_byte_leaves_the_rest_as_utf8():
    scenario = packemu.load(write("pack.toml", 'name = "Prüfung"\n'.encode("cp1252") + SCENARIO.encode()))
    assert (scenario.name, scenario.cells.resistance) == ("Prüfung", 0.02)


def test_a_name_that_is_not_text_can_still_be_saved():
    assert 'name = "a?"' in to_toml(packemu.load({"name": "a\udcfc", "cells": {"count": 2}}))


def test_a_study_is_read_like_a_scenario():
    write("lab/pack.toml", SCENARIO)
    write("lab/study.toml", 'scenario = "pack.toml"\r\n[vary]\r\ncells.resistance = ["1 mΩ", 0.5]'.encode("utf-16"))
    assert [row["cells.resistance"] for row in cli_json("check", "lab/study.toml")] == [0.001, 0.5]


def test_tables_are_found_beside_the_scenario_and_saved_within_it():
    write("lab/ocv.csv", "SOC [%];OCV [mV]\n100;4200\n0;3000\n")
    write("lab/gap.csv", "SOC,HystV\n0,0.03\n1,0.02\n")
    write("lab/data/cells.CSV", "cell,capacity [mAh],R0 [mΩ],R1 [mΩ],soc\n2,40,21,6,60\n1,50,20,5,40\n")
    write("lab/offsets.txt", "1\n-2\n")
    write("lab/drive.csv", "time,power [kW]\n0,0.001\n1,0.002\n")
    cells = "data\\cells.CSV"
    tables = {
        "cells": {
            "count": 2,
            "model": "table",
            "ocv": "ocv.csv",
            "hysteresis": "gap.csv",
            "hysteresis_gap": "whole",
            "capacity": cells,
            "soc": cells,
            "resistance": {"file": cells, "column": "R0"},
            "rc": [{"resistance": {"file": cells, "column": "R1"}, "time_constant": 10}],
        },
        "sensors": {"cells_per_sensor": 1, "offset": {"file": "offsets.txt", "unit": "mV"}},
        "load": {"profile": "drive.csv"},
        "events": [{"type": "load", "at": 1, "profile": {"file": "drive.csv", "positive": "charges"}}],
    }
    scenario = packemu.load(saved(tables, "lab/pack.json"))
    assert scenario.cells.ocv.as_table() == {"soc": [0, 1], "voltage": [3, 4.2]}
    assert scenario.cells.hysteresis.voltage == [0.03, 0.02]
    assert (scenario.cells.capacity, scenario.cells.soc) == ([180, 144], [0.4, 0.6])
    assert (scenario.cells.resistance, scenario.cells.rc[0].resistance) == ([0.02, 0.021], [0.005, 0.006])
    assert scenario.sensors.offset == [0.001, -0.002]
    assert (scenario.load.profile.power, scenario.events[0].profile.power) == ([1, 2], [-1, -2])
    assert scenario.warnings == [
        "load.profile: drive.csv: positive discharges, as packemu assumes (set positive to confirm or change that).",
        "load.profile: drive.csv: the time is taken to be in seconds.",
        "events[1].profile: drive.csv: the time is taken to be in seconds.",
    ]
    assert packemu.load(write("alone.toml", to_toml(scenario))).as_table() == scenario.as_table()


def test_a_table_set_on_a_bundled_scenario_is_found_in_the_current_folder():
    write("drive.csv", "time,current\n0,1\n1,2\n")
    found = cli_json("check", "seven-bridges", "--set", 'load={profile="drive.csv"}')
    assert found["load"]["profile"]["current"] == [1, 2]


def test_a_battery_data_format_log_charges_the_pack():
    path = write("log.bdf.csv", "Test Time / s,Current / A\n100,0.5\n102,0.5\n")
    cells = {"count": 2, "capacitance": "10 F", "voltage": 3.5}
    result = emulate(duration=2, cells=cells, controller={"type": "none"}, load={"profile": path})
    assert result.summary["final_voltage_V"] == pytest.approx([3.6, 3.6])


def test_a_problem_in_a_table_names_the_scenario_the_key_the_table_and_the_line():
    write("drive.csv", "time,current\n0,1\n1,oops\n")
    with pytest.raises(ScenarioError, match=r"scenario\.json: load\.profile: .*drive\.csv, line 3: 'oops'"):
        packemu.load(saved({"cells": {"count": 2}, "load": {"profile": "drive.csv"}}))


@pytest.mark.parametrize(
    ("keys", "doubt"),
    [
        ({"capacity": 3}, 'write "3 Ah"'),
        ({"resistance": 20}, "Is mOhm meant?"),
        ({"resistance": "20 MOhm"}, "cells.resistance reaches 20 MΩ"),
        ({"rc": [{"resistance": "5 kOhm", "time_constant": 9}]}, "cells.rc[1].resistance reaches 5 kΩ"),
        ({"capacity": "3 MAh"}, "cells.capacity reaches 3 MAh"),
        ({"self_discharge": 0.03}, "3 %/month"),
        ({"hysteresis": 20}, "Is mV meant?"),
        ({"hysteresis": {"soc": [0, 1], "voltage": [0.02, 0.02]}}, "hysteresis_gap"),
    ],
)
def test_a_likely_slip_in_units_gets_a_warning(keys, doubt):
    (warning,) = packemu.load({"cells": {"count": 2, "model": "nmc", "capacity": "3 Ah", **keys}}).warnings
    assert doubt in warning


@pytest.mark.parametrize("name", bundled.scenarios())
def test_a_resolved_scenario_reads_back_the_same(name):
    scenario = packemu.load(name)
    assert packemu.load(tomllib.loads(to_toml(scenario))).as_table() == scenario.as_table()
