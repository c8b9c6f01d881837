"""Tables as cyclers, spreadsheets and scripts save them: the clean file's numbers, or a refusal that says why."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from packemu.core.errors import ScenarioError
from packemu.scenarios.tables import table as tables
from packemu.scenarios.tables import text
from table_files import curve, each, inlined, profile, refusal

PROFILE = {"time": [0, 1.5, 1200], "current": [0.25, -2, 1250.5]}
CLEAN = "time [s],current [A]\n0,0.25\n1.5,-2\n1200,1250.5\n"
BODY = CLEAN.partition("\n")[2]
CURVE = {"soc": [0, 0.5, 1], "voltage": [3.001, 3.625, 4.199]}


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "gbk", "cp932", "cp949"]
)
def test_any_encoding_and_line_ending_keeps_the_micro_sign(encoding, ending):
    micro = "\u00b5" if encoding == "cp1252" else "\u03bc"
    content = f"time [s],current [{micro}A]\n0,5\n1,250\n".replace("\n", ending)
    assert profile(content.encode(encoding)) == {"time": [0, 1], "current": [5e-6, 250e-6]}


SAME_PROFILE = {
    "semicolons and decimal commas": "time [s];current [A]\n0;0,25\n1,5;-2\n1200;1250,5\n",
    "thousands points": "time;current\n0;0,25\n1,5;-2\n1.200;1.250,5\n",
    "thousands commas": 'time,current\n0,0.25\n1.5,-2\n"1,200","1,250.5"\n',
    "thousands spaces": "time;current\n0;0,25\n1,5;−2\n1\u00a0200;1\u202f250,5\n",
    "quoted decimal commas": '"time","current"\n0,"0,25"\n"1,5",-2\n1200,"1250,5"\n',
    "tabs": CLEAN.replace(",", "\t"),
    "a tab after each comma": CLEAN.replace(",", ",\t"),
    "aligned with spaces": "% time [s]   current [A]\n   0.0e+00   2.5e-01\n   1.5e+00  -2.0e+00\n   1.2e+03  1250.5\n",
    "markdown": "| time | current |\n|:--|--:|\n| 0 | 0.25 |\n| 1.5 | -2 |\n| 1200 | 1250.5 |\n",
    "code fence": f"```csv\n{CLEAN}```\n",
    "titles": f"sep=,\nDrive 7\nOperator,Kim\nChannel,3\n\n{CLEAN},\n,\n",
    "header in a comment": f"# A made-up drive,\n# time [s],current [A]\n{BODY}",
    "its sign stated": f"# positive discharges, negative charges\n# discharge is positive\n{CLEAN}",
    "capitals": f"TIME (S) , CURRENT (A) \n{BODY}",
    "snake case": f"time_s,current_amps\n{BODY}",
    "words": f"Time in seconds,Load current in A\n{BODY}",
    "no units": f"t,I\n{BODY}",
    "prefixes": "time/ms,I/mA\n0,250\n1500,-2000\n1200000,1250500\n",
    "a row of units": "time,current,T\n(ms),(mA),(°C)\n0,250,25\n1500,-2000,25\n1200000,1250500,26\n",
    "a line break in a header": '"time\n[s]","current\n[kA]"\n0,0.00025\n1.5,-0.002\n1200,1.2505\n',
    "units in the cells": "Time,Current\n0 sec,250 mA\n1.5 sec,-2 A\n20 min,1250.5 A\n",
    "clock times": "time (h:min:s),current\n0:00:00,0.25\n0:00:01.500,-2\n0 days 00:20:00,1250.5\n",
    "an index column": ",current [A],time [s]\n0,0.25,0\n1,-2,1.5\n2,1250.5,1200\n",
    "notes": 'time,current,note\n0,0.25,"a,\nb"\n# a pause\n1.5,-2 # regen\n1200,1250.5,5" fan\n',
    "a row of totals": CLEAN + "Total,1248.75\n",
    "newest first": "time,current\n1200,1250.5\n1.5,-2\n0,0.25\n",
    "two files joined": "time,current\n0,0.25\n\ufefftime,current\n1.5,-2\n1200,1250.5\n",
    "padded by a logger": CLEAN + "\0" * 400,
    "a title that starts like a .mat file": f"MATLAB export\n{CLEAN}",
    "PyBaMM": "Time [s],Current [A],Voltage [V],Cycle,Step\n0,0.25,3.7,0,0\n1.5,-2,3.8,0,0\n1200,1250.5,3.1,0,1\n",
    "Battery Data Format": "Test Time / s,Voltage / V,Current / A\n0,3.7,-0.25\n1.5,3.8,2\n1200,3.1,-1250.5\n",
    "its machine names": "test_time_second,current_ampere\n0,-0.25\n1.5,2\n1200,-1250.5\n",
}


@pytest.mark.parametrize("form", SAME_PROFILE)
def test_a_profile_reads_the_same_however_it_is_saved(form):
    assert profile(SAME_PROFILE[form]) == PROFILE


@given(st.lists(st.floats(-1e6, 1e6), min_size=2, max_size=6), st.sampled_from([",.", ";,", ";.", "\t,", "\t.", " ."]))
def test_numbers_survive_every_separator_and_decimal_mark(values, marks):
    rows = [f"{at / 2}{marks[0]}{value!r}".replace(".", marks[1]) for at, value in enumerate(values)]
    assert profile("\n".join([f"time{marks[0]}current", *rows]))["current"] == values


def test_kilowatts_named_only_in_a_comment_are_never_amperes():
    content = "# A made-up cycle\r\n# see #12 for more\r\n# time [s],Power [kW]\r\n0,0.5\r\n0.1,-12\r\n"
    assert profile(content) == {"time": [0, 0.1], "power": [500, -12000]}
    assert "is not in A" in refusal(profile, content, unit="A")


def test_a_repeated_time_is_kept_as_a_step():
    assert profile("time,current\n5,1\n6,1\n6,0\n7,0\n") == {"time": [5, 6, 6, 7], "current": [1, 1, 0, 0]}


def test_the_scenario_says_what_the_file_does_not():
    assert profile(BODY, unit="A") == PROFILE
    assert profile("0,1\n1,2\n", unit="kW")["power"] == [1000, 2000]
    assert profile("time,current,power\n0,1,4\n1,2,8\n", column="Power")["power"] == [4, 8]
    assert profile("time,current,current_mA\n0,1,4\n1,2,8\n", column="current_mA")["current"] == [0.004, 0.008]
    assert profile("time,Load (front) [mA]\n0,1\n1,2\n", column="Load (front) [mA]")["current"] == [0.001, 0.002]
    assert profile("time,Load (front)\n0,1\n1,2\n", column="Load (front)", unit="W")["power"] == [1, 2]
    assert "has no header" in refusal(profile, BODY, column="current", unit="A")


@pytest.mark.parametrize(
    "log",
    [
        "Data_Point,Test_Time(s),Step_Time(s),Current(A)\n1,0,0,1\n2,10,0,-2\n",
        "DataPoint,Time,Total Time,Current(mA)\n1,00:00:09,00:00:00,1000\n2,00:00:00,00:00:10,-2000\n",
        "EC-Lab ASCII FILE\nmode\ttime/s\tEwe/V\t<I>/mA\n1\t0,0\t3,7\t1,0E+003\n1\t10\t3,6\t-2000\n",
        "Sign: discharge is negative\ntime,current\n0,1\n10,-2\n",
        "time,current,voltage\n0,1,3.7\n10,-2,3.6\n",
        "# positive current charges the cell\ntime,current\n0,1\n10,-2\n",
    ],
)
def test_a_log_in_which_positive_may_charge_must_say_so(log):
    assert 'positive = "charges"' in refusal(profile, log)
    assert profile(log, positive="charges") == {"time": [0, 10], "current": [-1, 2]}
    assert profile(log, positive="discharges")["current"] == [1, -2]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (BODY, "current or power"),
        ("", "is empty"),
        ("time,current\n", "no rows"),
        ("time,current\n0,1\n", "only one time"),
        ("time,current\n0,\n1,\n", "line 2: a value is missing"),
        ("time,speed\n0,1\n1,2\n", "Its columns are 'time', 'speed'"),
        ("time,current\n0,1\n1,NaN\n", "line 3: 'NaN' is not a number"),
        ("time,current\n0,1\n1,2\n?,3\n", "line 4: '?' is not a number"),
        ("Test Time,current\n[s],[A]\n0,1\n1,2\n", "suggests a cycler's log"),
        ("time,current\n0,1\n1,1e999\n", "line 3: '1e999' is not a number"),
        ("time,current\n0,1\n#N/A,5\n2,1\n", "line 3: '#N/A' is not a number"),
        ("time,current\n0,1\n#DIV/0!,5\n2,1\n", "line 3: '#DIV/0!' is not a number"),
        ("time,current\n0,1\n#####,5\n2,1\n", "line 3: '#####' is not a number"),
        ('time,current,note\n0,1,"a\nb"\n1,x\n', "line 4: 'x' is not a number"),
        ("time;current\n0;1\n1;1,2.5\n", "'1,2.5' is not a number"),
        ("time,current\n0,1\n1,2\nTotal,3\n2,2\n", "line 4: 'Total'"),
        ("time,current\n0,1\n1,2\n2,2\n0,1\n", "line 5: the time turns back"),
        ("time,current\n0,0,25\n1,2\n", "both separator and decimal mark"),
        ("Elapsed Time (s) Current (A) Voltage (V)\n0 1 3.5\n1 2 3.6\n", "3 fields under 4 headers"),
        ("time\tpower\n0\t1,250\n1\t900\n", "decimals or thousands"),
        ("time;power\n0;1.250\n1;900\n", "decimals or thousands"),
        ("time,current [V]\n0,1\n1,2\n", "wrong unit"),
        ("time,current [C]\n0,1\n1,2\n", "wrong unit"),
        ("TIME,POWER [MW]\n0,1\n1,2\n", "milliwatts or megawatts"),
        ("time,current [A]\ns,mA\n0,1\n1,2\n", "two units"),
        ("time,current\n0,100 mA\n1,200\n", "line 3: a value under 'current' has no unit"),
        ("# in milliamps\ntime,current\n0,1\n1,2\n", "mentions milliamps"),
        ("# time in h\ntime,current\n0,1\n1,2\n", "mentions h"),
        ("time,power\n0,1\n1,2\n# all in kW\n", "mentions kW"),
        ("time,current\n0,1\n# time [s],current [mA]\n1,2\n", "second table"),
        ("time,current [A],current [mA]\n0,1,1\n1,2,2\n", "has both"),
        ("time,Amps,State\n0,2,X\n1,2,C\n2,2,D\n", "line 2: its values have no sign, and 'X'"),
        ("time,current\n0,1\n1,2\0\0\0", "line 3: has a NUL"),
        (CLEAN.encode("utf-16")[:-1], "cut short"),
        (b"PK\x03\x04rest", "workbook"),
        (b"MATLAB 5.0 MAT-file", "MATLAB file"),
    ],
)
def test_a_doubtful_profile_is_refused_with_its_cause(content, cause):
    assert cause in refusal(profile, content)


@pytest.mark.parametrize(
    "content",
    [
        "SOC,OCV\n0,3.001\n0.5,3.625\n1,4.199\n",
        "0,3.001\n0.5,3.625\n1,4.199\n",
        "soc,ocv\n100,4.199\n50,3.625\n0,3.001\n",
        "Voltage (mV);State of charge (%)\n3001;0\n3625;50\n4199;100\n",
        "SOC\tOCV\n0%\t3,001\n50%\t3,625\n100%\t4,199\n",
        "SOC;OCV\n0;3.001\n50;3.625\n100;4.199\n",
        "SOC,OCV\n%,mV\n0,3001\n50,3625\n50,3625\n100,4199\n",
        "SoC [-],Open-circuit voltage [V],Voltage [V]\n0,3.001,2\n0.5,3.625,3\n1,4.199,4\n",
    ],
)
def test_a_curve_reads_the_same_however_it_is_saved(content):
    assert curve(content) == CURVE


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("3.0,0\n3.6,0.5\n4.2,1\n", "which column is SOC"),
        ("SOC [%],OCV\n0,3\n1,4.2\n", "from 0 % to 1 %"),
        ("SOC,OCV\n0,3\n1.4,4.2\n", "to 140 %"),
        ("x,OCV\n0,4.2\n1,3\n", "'x', 'OCV'. Name them so, or set soc_column"),
        ("SOC,OCV\n0,3\n0.5,3.7\n1,4.2\n0,2.9\n", "line 5: the state of charge turns back"),
        ("SOC,OCV\n0,3\n0,3.1\n1,4.2\n", "line 3: repeats"),
    ],
)
def test_a_doubtful_curve_is_refused_with_its_cause(content, cause):
    assert cause in refusal(curve, content)


def test_hysteresis_is_a_curve_or_a_value_for_each_cell():
    def hysteresis(content):
        return inlined("cells.hysteresis", content)

    assert hysteresis("SOC,HystV\n0.0,0.03\n1.0,0.02\n") == {"soc": [0, 1], "voltage": [0.03, 0.02]}
    assert hysteresis("cell,hysteresis [mV]\n2,30\n1,20\n") == [0.02, 0.03]
    assert hysteresis("hysteresis [mV]\n20\n30\n") == [0.02, 0.03]


@pytest.mark.parametrize(
    "content",
    [
        "Cell capacity [Ah]\n3\n2.5\n2.75\n",
        "capacity [Ah]\n3\n2,5\n2,75\n",
        "capacity [Ah],\n3,\n2.5,\n2.75,\n",
        "Capacity (mA h)\n3 000\n2 500\n2 750\n",
        "capacity\n3 Ah\n2500 mAh\n2.75 Ah\n",
        "3 Ah,2.5 Ah,2.75 Ah\n",
        "cell,capacity_mAh\n3,2750\n1,3000\n2,2500\n",
        "cell,capacity_mAh\n0,3000\n2,2750\n1,2500\n",
        "Cell,Capacity/mA.h\nC2,2500\nC1,3000\nC3,2750\n",
        "ID,capacity_Ah\n2,2.5\n1,3\n3,2.75\n",
        "ID,capacity_Ah\nSN907,3\nSN112,2.5\nSN455,2.75\n",
    ],
)
def test_values_reach_the_right_cells(content):
    assert each(content) == [10800, 9000, 9900]


def test_only_a_state_of_charge_is_ever_taken_for_percent():
    assert each("soc\n40\n55\n", "cells.soc") == [0.4, 0.55]
    assert each("hysteresis_rate\n40\n55\n", "cells.hysteresis_rate") == [40, 55]
    assert "has no unit" in refusal(each, "gain_error\n0.5\n2\n", "sensors.gain_error")


def test_doubtful_values_for_cells_are_refused():
    assert "has no unit" in refusal(each, "capacity\n3\n2.9\n")
    assert "[mOhm]" in refusal(each, "resistance\n20\n21\n", "cells.resistance")
    assert "decimals or thousands" in refusal(each, 'capacity [mAh]\n"3,010"\n"2,950"\n')
    assert "each once" in refusal(each, "cell,capacity [Ah]\n1,3\n1,3\n")
    assert "each once" in refusal(each, "cell,capacity [Ah]\n1,3\n3,3\n")


@pytest.mark.parametrize("options", [{"delimiter": ","}, {"delimiter": " "}, {"comments": "% ", "delimiter": "\t"}])
def test_what_numpy_saves(options):
    header = options["delimiter"].join(["time", "current"])
    np.savetxt("saved.txt", np.transpose(list(PROFILE.values())), header=header, **options)
    assert profile(Path("saved.txt").read_text()) == PROFILE


def test_a_file_past_the_limits_is_refused(monkeypatch):
    with Path("huge.csv").open("wb") as file:
        file.truncate(text.MAX_FILE_BYTES + 1)
    with pytest.raises(ScenarioError, match="limit of 100 MB"):
        text.read_bytes(Path("huge.csv"))
    monkeypatch.setattr(tables, "MAX_LINES", 3)
    assert "limit of 3 lines" in refusal(profile, CLEAN)
