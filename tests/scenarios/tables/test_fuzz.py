"""Good tables, damaged at random: each gives usable data or a clear refusal, in bounded time and memory."""

import io
import json
import random
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from packemu.core.errors import ScenarioError, SettingError
from packemu.scenarios.tables import layout
from packemu.scenarios.tables.keys import FileSettings
from packemu.scenarios.tables.pack.logs import has_several_cells, read_pack_log
from table_files import profile, read, refusal

pytestmark = pytest.mark.filterwarnings("error")

TABLES = [
    (
        "load.profile",
        "Name:\tA\nRec\tStep\tTestTime\tStepTime\tAmp-hr\tAmps\tVolts\tState\tDPt Time\n"
        + "".join(
            f"{n}\t{1 + n // 4}\t0d 00:0{n}:0\t0:0{1 + n % 4}:00\t{(1 + n % 4) / 60:.4f}\t1"
            f"\t{3.6 + abs(n - 3) / 50:.3f}\t{'DC'[n // 4]}\t05/20/2024 16:0{n}:00\n"
            for n in range(8)
        )
        + "End of test\n",
    ),
    (
        "load.profile",
        "Cycle,Ah\n,Step,Type\n,,Time,Current(mA),Charge Capacity(Ah),Discharge Capacity(Ah),SOC\n1,2\n,1,Rest\n"
        ",,0,0,0,0,50\n,,36,0,0,0,50\n,2,CC\n,,0,100,0,0,50\n,,36,100,0.001,0,51\n,,72,100,0.002,0,52\n",
    ),
    ("load.profile", 'Date;Time;Power\n;;kW\n31.12.2023;23:59;"1.250,5"\n01.01.2024;00:01;-2,5\n# end\n'),
    ("cells.ocv", "voltage,soc\n" + "".join(f"{3 + n / 10},{n / 11 - 0.02:.3f}\n" for n in range(13))),
    ("cells.ocv", "Discharge Capacity (Ah)  Voltage (V)\n0 4.2\n1.5 3.6\n3 3.0\n"),
    ("cells.resistance", "T [degC],Current [A],SoC,R0 [Ohm]\n0,1,0,0.05\n0,1,1,0.04\n25,1,0,0.03\n25,1,1,0.02\n"),
    ("cells.resistance", "SOC,R0 at -10 °C [mOhm],R0 at 25 °C [mOhm]\n0,90,50\n100,70,30\n"),
    ("cells.capacity", "cell,capacity,soc\n2,3 Ah,40\n1,2900 mAh,50\n"),
    ("cells.hysteresis", "SOC,HystV\n0,0.03\n1,0.02\n"),
    ("thermal.ambient", "timestamp,T [°C]\n1700000000,10\n1700003600,12\n"),
]
PIECES = [
    *(bytes([byte]) for byte in b'\0\t\n\r "#%,-./0:;9[]|eE\x1b\xb5\xff'),
    *(
        b"NaN",
        b"1e308",
        b"1e-320",
        b"9" * 400,
        b"-0",
        b"0",
        b"",
        b"24:00:00",
        b"0000-00-00",
        b"\xef\xbb\xbf",
        "²".encode(),
    ),
]


def damaged(data, draw):
    for _ in range(draw.choice([1, 1, 2, 5])):
        lines, at = data.split(b"\n"), draw.randrange(len(data) + 1)
        line, kind = draw.randrange(len(lines)), draw.randrange(6)
        if kind < 2:
            data = data[:at] + draw.choice(PIECES) * draw.choice([1, 1, 1, 50]) + data[at + draw.randrange(4) :]
        elif kind == 2:
            data = data[:at]
        elif kind == 3:
            data = b"\n".join(lines[:line] + draw.choices(lines, k=draw.randrange(3)) + lines[line + 1 :])
        else:  # one field, or its whole column
            mark, piece, place = max(b"\t;, ", key=data.count).to_bytes(), draw.choice(PIECES), draw.randrange(9)
            for row in range(line, line + 1 if kind == 4 else len(lines)):
                fields = lines[row].split(mark)
                fields[place % len(fields)] = piece
                lines[row] = mark.join(fields)
            data = b"\n".join(lines)
    return data


def is_read(dotted, data):
    try:
        found, line = read(dotted, data)
    except SettingError as error:
        assert isinstance(error.__context__, ScenarioError), data  # not an accident inside the reader
        assert error.message.startswith("table.csv") and error.message.isprintable(), data
        assert len(error.message) < 3000, data
        return False
    json.dumps(found, allow_nan=False)
    assert line.isprintable(), data
    if isinstance(found, dict):
        axis = found.get("time") or found.get("soc") or [0, 1]
        assert np.all(np.diff(axis) >= 0) and axis[-1] > axis[0], data
    return True


@pytest.mark.parametrize("number", range(len(TABLES)))
def test_a_damaged_table_is_read_or_clearly_refused(number):
    dotted, text = TABLES[number]
    assert is_read(dotted, text.encode())
    draw = random.Random(number)
    assert {is_read(dotted, damaged(text.encode(), draw)) for _ in range(120)} == {True, False}


PACK_LOGS = [
    "Time,Current,Voltage,SOC,V_1,V_2,V_3,T_1,Temp Max\n"
    + "".join(
        f"2024-05-20 16:0{n}:00,{n % 2},{11 - n % 2 / 9:.2f},{80 - n},3.6{9 - n % 2},3.66,3.7,21,22\n" for n in range(8)
    ),
    "epoch time;Pack Amps;M1C1;M1C2;M2C1\n"
    + "".join(f"{1700000000 + n};1,5;-3301;3302;{3310 - n}\n" for n in range(8)),
    "entity_id,state,last_changed\n"
    + "".join(
        f"sensor.{name},{value + n / 100},2024-05-20T16:0{n}:0{late}Z\n"
        for late, (name, value) in enumerate(
            {"current": -2, "cell_1": 3.3, "cell_2": 3.4, "soc": 50, "temp": 9}.items()
        )
        for n in range(4)
    ),
]


def is_read_as_pack(data):
    path, keys = Path("pack.csv"), FileSettings(file="pack.csv")
    path.write_bytes(data)
    is_pack = has_several_cells(path, keys)
    try:
        log = read_pack_log(path, keys)
    except ScenarioError as error:
        assert str(error).startswith("pack.csv") and str(error).isprintable() and len(str(error)) < 3000, data
        return False
    assert is_pack and log.time[0] == 0 and np.all(np.diff(log.time) > 0) and np.isfinite(log.current).all(), data
    assert log.voltages.shape == (log.time.size, len(log.cell_columns)), data
    assert not ((log.voltages <= 0) | (log.voltages >= 5)).any(), data
    assert log.soc is None or not ((log.soc < 0) | (log.soc > 1)).any(), data
    assert log.temperature is None or np.isfinite(log.temperature).all(), data
    assert all(note.isprintable() for note in log.notes), data
    return True


@pytest.mark.parametrize("number", range(len(PACK_LOGS)))
def test_a_damaged_pack_log_is_read_or_clearly_refused(number):
    data, draw = PACK_LOGS[number].encode(), random.Random(number)
    assert is_read_as_pack(data)
    assert {is_read_as_pack(damaged(data, draw)) for _ in range(80)} == {True, False}


def test_a_damaged_workbook_is_read_or_clearly_refused():
    book, draw = openpyxl.Workbook(), random.Random(0)
    for row in (["time", "current"], [0, 1.5], [1, 2]):
        book.active.append(row)
    book.save(saved := io.BytesIO())
    outcomes = set()
    for _ in range(60):
        with zipfile.ZipFile(saved) as good, zipfile.ZipFile(changed := io.BytesIO(), "w") as bad:
            for name in good.namelist():
                bad.writestr(name, damaged(good.read(name), draw) if draw.random() < 0.3 else good.read(name))
        outcomes |= {
            is_read("load.profile", changed.getvalue()),
            is_read("load.profile", damaged(saved.getvalue(), draw)),
        }
    assert outcomes == {True, False}


@pytest.mark.parametrize("piece", [" ", "1", ",", '"', "(", " [", "1:", "1,234", "a ", "#", "positive "])
def test_a_very_long_line_takes_memory_in_proportion(piece):
    """A pattern that backtracks would also take minutes here."""
    profile("time [s],current [A]\n0,1\n1,2\n")  # the units are loaded once
    run = piece * (10_000 // len(piece))
    tracemalloc.start()
    try:
        for text in (f"{run}x\ntime,current\n0,1\n1,2\n", f"time,current\n0,1\n{run}x,{run}x\n2,2\n"):
            is_read("load.profile", text.encode())
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()


def test_a_header_far_down_is_found_or_the_limit_is_named():
    content = "".join(f"Setting {n},on\n" for n in range(1500)) + "time,current\n0,1\n1,2\n"
    assert profile(content) == {"time": [0, 1], "current": [1, 2]}
    assert "no header in its first 20,000 lines" in refusal(profile, "# note\n" * layout.LINES_SEARCHED + content)
