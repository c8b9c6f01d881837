"""Curves against ampere-hours or a noisy axis, and tables over state of charge, temperature and current."""

from itertools import product
from pathlib import Path

import numpy as np
import pytest

from packemu.scenarios.files import inline_files
from table_files import curve, inlined, refusal

CURVE = {"soc": [0, 0.25, 1], "voltage": [3, 3.5, 4.2]}


@pytest.mark.parametrize(
    "content",
    [
        "Discharge Capacity (Ah),Voltage (V)\n0,4.2\n1.5,3.5\n2,3\n",
        "Charge_Capacity(Ah),Discharge_Capacity(Ah),Voltage(V)\n0,0,3\n0.5,0,3.5\n2,0,4.2\n",
        "Capacity/mA.h,Ewe/V\n0,4.2\n1500,3.5\n2000,3\n",
        "Ah,Volts\n0,4.2\n-1.5,3.5\n-2,3\n",
        "Ah,Volts\n0,3\n0.5,3.5\n2,4.2\n",
        "Amps,Amp-hr,Volts\n0,0,4.3\n1,0,4.2\n1,1.5,3.5\n1,2,3\n0,0,3.2\n",
        "DOD [%],OCV\n0,4.2\n75,3.5\n100,3\n",
    ],
)
def test_a_curve_against_charge_is_turned_into_state_of_charge(content):
    assert curve(content) == CURVE


def test_capacity_says_how_much_of_the_cell_a_curve_covers():
    assert curve("Ah,V\n0,4.2\n1.5,3.5\n", capacity="2 Ah") == {"soc": [0.25, 1], "voltage": [3.5, 4.2]}
    assert "voltage rises" in refusal(curve, "Discharge Capacity (Ah),V\n0,3\n2,4.2\n")


def test_a_curve_a_little_past_its_ends_is_cut_there():
    found = curve("SOC [%],OCV\n-5,2.9\n5,3.1\n95,4.1\n105,4.3\n")
    assert found["soc"] == [0, 0.05, 0.95, 1]
    assert found["voltage"] == pytest.approx([3, 3.1, 4.1, 4.2])


def test_a_noisy_axis_gives_the_curve_beneath_it():
    true = np.linspace(0, 1, 2000)
    noisy = true + np.random.default_rng(1).normal(0, 0.001, true.size)
    found = curve("soc,voltage\n" + "".join(f"{x:.4f},{3 + soc:.4f}\n" for x, soc in zip(noisy, true, strict=True)))
    assert np.all(np.diff(found["soc"]) > 0)
    assert found["voltage"] == pytest.approx(3 + np.array(found["soc"]), abs=0.004)


def test_two_curves_in_one_table_are_never_averaged():
    rows = "".join(
        f"{soc},{degrees},{3 + soc / 100 + degrees / 1000}\n" for soc in range(0, 101, 5) for degrees in (0, 25)
    )
    assert "repeats a state of charge" in refusal(curve, "SOC,T [degC],OCV\n" + rows)
    assert "repeats a state of charge" in refusal(curve, "SOC,Run,OCV\n" + rows)


def test_a_long_table_is_nested_by_temperature_current_and_soc():
    points = list(product([1, 0], [25, -10], [3, -3]))
    rows = "".join(f"{t},{i},{soc},{(50 - t + i + soc) / 1000},0.5,{1000 + t}\n" for soc, t, i in points)
    content = "Temperature [degC],Current [A],SoC,R0 [Ohm],R1 [Ohm],C1 [F]\n" + rows
    assert inlined("cells.resistance", content) == {
        "temperature": ["263.15 K", "298.15 K"],
        "current": [-3, 3],
        "soc": [0, 1],
        "values": [[[0.057, 0.058], [0.063, 0.064]], [[0.022, 0.023], [0.028, 0.029]]],
    }
    assert inlined("cells.rc[1].capacitance", content)["values"][1][0] == [1025, 1025]
    assert inlined("cells.rc[2].resistance", content, column="R1")["values"][0][0] == [0.5, 0.5]
    assert "set column" in refusal(inlined, "cells.rc[2].resistance", content)
    message = refusal(inlined, "cells.resistance", content.replace("25,3,1,0.029,0.5,1025\n", ""))
    assert "7 of 2 × 2 × 2 values, and none at 25 °C, 3 A, 100 %" in message


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        ("SOC [%],-10 degC,25 degC\n0,0.09,0.05\n100,0.07,0.03\n", {}),
        ("SOC,R0 at 25 °C [mOhm],R0 at -10 °C [mOhm],R1 at 25 °C [mOhm]\n1,30,70,1\n0,50,90,1\n", {}),
        ("soc,R_m10C_mOhm,R_25C_mOhm\n0,90,50\n1,70,30\n", {}),
        ("SOC\\T [°C];-10;25\n0;90;50\n100;70;30\n", {"unit": "mOhm"}),
        ("SOC,263.15,298.15\n0,0.09,0.05\n1,0.07,0.03\n", {"temperature_unit": "K"}),
        ("Temperature (C),0%,100%\n-10,0.09,0.07\n25,0.05,0.03\n", {}),
        ("SOC_frac,Oven temp (C),R0\n0,25,0.05\n1,25,0.03\n1,-10,0.07\n0,-10,0.09\n", {}),
        ("SOC,T [K],DCIR (mΩ)\n0,298.15,50\n1,298.15,30\n1,263.15,70\n0,263.15,90\n", {}),
    ],
)
def test_a_table_over_temperature_reads_the_same_wide_or_long(content, keys):
    grid = {"temperature": ["263.15 K", "298.15 K"], "soc": [0, 1], "values": [[0.09, 0.07], [0.05, 0.03]]}
    assert inlined("cells.resistance", content, **keys) == grid


@pytest.mark.parametrize("heads", ["10,25", "1C,2C"])
def test_columns_that_may_not_be_temperatures_are_refused(heads):
    assert "temperature_unit" in refusal(inlined, "cells.resistance", f"SOC,{heads}\n0,0.1,0.1\n1,0.1,0.1\n")


@pytest.mark.parametrize(
    ("dotted", "content"),
    [
        ("cells.ocv_offset", "SoC,ocv offset [mV]\n0,1\n0.5,2\n1,3\n"),
        ("cells.capacity", "Temperature [degC],Capacity [Ah]\n0,2.5\n25,3\n"),
        ("cells.capacity", "Temperature [degC],Capacity [Ah]\n25,3\n0,2.5\n45,3.1\n"),
        ("cells.capacitance", "Oven temp,capacitance\n0,14\n25,15\n"),
        ("cells.voltage", "SOC,Voltage\n20,3.5\n80,4\n"),
        ("cells.soc", "SOC,OCV\n0,3\n0.5,3.6\n1,4.2\n"),
        ("cells.self_discharge", "index,temp_C,self discharge\n0,25,1e-9\n1,45,3e-9\n"),
    ],
)
def test_a_table_against_an_axis_is_never_a_value_for_each_cell(dotted, content):
    assert "is a table against" in refusal(inlined, dotted, content)


def test_a_list_of_cells_may_hold_their_states_of_charge():
    assert inlined("cells.resistance", "cell,soc,R0\n1,0,0.02\n2,1,0.03\n") == [0.02, 0.03]
    assert "column named cell" in refusal(inlined, "cells.resistance", "R0,T [°C]\n0.02,24.8\n0.03,25.1\n")
    Path("cells.csv").write_text("soc,resistance\n40,0.02\n60,0.03\n")
    document = {"cells": {"soc": "cells.csv", "resistance": "cells.csv"}}
    inline_files(document, Path())
    assert document == {"cells": {"soc": [0.4, 0.6], "resistance": [0.02, 0.03]}}
