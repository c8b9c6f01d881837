"""One known test, written as each maker's software would: the profile must hold its true charge and length."""

import io
from datetime import datetime, timedelta
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import openpyxl
import pytest

from packemu.scenarios.tables.keys import FileSettings
from packemu.scenarios.tables.logs import read_log
from table_files import profile, read, refusal

STEPS = [(0.0, 120), (2.0, 1200), (0.0, 240), (-1.5, 600), (0.5, 360), (0.0, 120)]
"""Discharge current and seconds."""
NET = sum(amps * seconds for amps, seconds in STEPS)
LENGTH = sum(seconds for _, seconds in STEPS)
START = datetime(2024, 3, 1, 23, 40)


def records(every=60, first=0.0):
    """A cell with 30 mOhm, logged `first` seconds into each step and then `every` so often. `i` charges."""
    begun = charged = discharged = 0.0
    number = 0
    for step, (amps, seconds) in enumerate(STEPS, 1):
        for since in sorted({0.0 if step == 1 else first, *range(every, seconds + 1, every), seconds}):
            number += 1
            moved = abs(amps) * since / 3600
            into, out = charged + moved * (amps < 0), discharged + moved * (amps > 0)
            yield SimpleNamespace(
                n=number, step=step, t=begun + since, since=since, i=0.0 - amps, way=int(np.sign(amps)), moved=moved,
                v=3.8 + 0.3 * (into - out) - 0.03 * amps, into=into, out=out, net=into - out,
                at=START + timedelta(seconds=begun + since),
            )  # fmt: skip
        begun, charged, discharged = begun + seconds, into, out


def hms(seconds):
    return f"{seconds // 3600:02.0f}:{seconds % 3600 // 60:02.0f}:{seconds % 60:06.3f}"


def state(row, words):
    """`words` are for rest, discharge and charge."""
    return words.split(",")[row.way]


def export(head, line, foot="", **logging):
    return head + "\n" + "".join(line(row) + "\n" for row in records(**logging)) + foot


def nested_neware(r):
    summary = f",{r.step},{state(r, 'Rest,CC_DChg,CC_Chg')},0:02:00:000,12.0\n" * (r.since < 1)
    time = hms(r.since).replace(".", ":")
    return f"{summary},,{r.n},{time},{1000 * r.v:.1f},{1000 * r.i},{1000 * r.moved:.3f},{r.at:%Y-%m-%d %H:%M:%S}"


LAYOUTS = {
    "Arbin, with a spreadsheet's dates and no units": (
        "Data_Point,Test_Time,DateTime,Step_Time,Step_Index,Current,Voltage,Charge_Capacity,Discharge_Capacity",
        lambda r: f"{r.n},{r.t},{45352.9 + r.t / 86400:.8f},{r.since},{r.step},{r.i},{r.v},{r.into},{r.out}",
    ),
    "Basytec": (
        "~Resultfile from a test system\n~Start of Test: 01.03.2024 23:40:00\n~\n"
        "~Time[h]\tDataSet\tt-Step[h]\tLine\tCommand\tU[V]\tI[A]\tAh[Ah]\tAh-Step\tT1[°C]\tState",
        lambda r: (
            f"{r.t / 3600:.9f}\t{r.n}\t{r.since / 3600:.9f}\t{r.step}\t{state(r, 'Pause,Discharge,Charge')}\t{r.v:.5f}"
            f"\t{r.i}\t{r.net:.6f}\t{-r.way * r.moved:.6f}\t25.4\t1"
        ).replace(".", ","),
    ),
    "Basytec, with spaces": (
        "~Time[h] DataSet DateTime Command U[V] I[A]",
        lambda r: f"{r.t / 3600:.9f} {r.n} {r.at:%d.%m.%Y %H:%M:%S} {state(r, 'Pause,Discharge,Charge')} {r.v} {r.i}",
    ),
    "BioLogic": (
        "EC-Lab ASCII FILE\nNb header lines : 6\nNs\t0\t1\nI Range\t1 A\t1 A\ntime (h:m:s)\t0:02:0,0000\n"
        "mode\tox/red\tNs\ttime/s\tEwe/V\tdq/mA.h\t(Q-Qo)/mA.h\t<I>/mA\tQ discharge/mA.h\tQ charge/mA.h\tP/W\t",
        lambda r: (
            f"1\t0\t{r.step}\t{r.t:.9E}\t{r.v:.7E}\t0\t{1000 * r.net:.9E}\t{1000 * r.i:.7E}"
            f"\t{1000 * r.moved * (r.way > 0):.9E}\t{1000 * r.moved * (r.way < 0):.9E}\t{r.i * r.v:.5E}"
        ).replace(".", ","),
    ),
    "BioLogic, with absolute times": (
        "time/s\tEcell/V\tI/mA",
        lambda r: f"{r.at:%m/%d/%Y %H:%M:%S.%f}\t{r.v}\t{1000 * r.i}",
    ),
    "Bitrode, quoted": (
        '"Test Name","A"\n\n"Total Time, S",Cycle,Step,"Step time, S","Current, A","Voltage, V","Amp-Hours, AH",Mode',
        lambda r: (
            f'="{hms(r.t)}",1,{r.step},="{hms(r.since)}",{r.i},{r.v:.3f},{r.net:.2f},{state(r, "REST,DCHG,CHRG")}'
        ),
    ),
    "Chroma": (
        "Step No.,Step Mode,Test Time(ms),Voltage(V),Current(A),Capacity(mAh),Date/Time",
        lambda r: (
            f"{r.step},{state(r, 'Rest,CC Discharge,CC-CV Charge')},{1000 * r.t:.0f},{r.v},{abs(r.i)},"
            f"{1000 * r.moved},{r.at:%Y/%m/%d %H:%M:%S}"
        ),
    ),
    "Digatron": (
        "\nMeasurement ID,7\nStart Time,3/1/2024 11:40:00 PM\nNominal Current, 0\n\0\n"
        "Time Stamp,Step,Status,Prog Time,Step Time,Voltage,Current,Temperature,Capacity,\n,,,,,[V],[A],[C],[Ah],",
        lambda r: (
            f"{r.at:%m/%d/%Y %I:%M:%S %p},{r.step},{state(r, 'PAU,DCH,CHA')},{hms(r.t + 90000)},{hms(r.since)},"
            f"{r.v},{r.i},24.1,{r.net:.5f},"
            + f"\n{r.at:%m/%d/%Y %I:%M:%S %p},9999,STO,{hms(r.t + 90000)},,,,,,"
            * (r.n == 9)
        ),
    ),
    "Digatron, with # before units": (
        "Step,Status,Timestamp,Program Duration#s,Voltage#V,Current#A,AhAccu#Ah,T1#degC",
        lambda r: f"{r.step},{state(r, 'PAU,DCH,CHA')},{r.at}+01:00,{r.t},{r.v},{r.i},{r.net},25",
    ),
    "Gamry": (
        "EXPLAIN\nTAG\tPWR800\nOCVCURVE\tTABLE\t2\n\tPt\tT\tVf\tVm\n\t#\ts\tV vs. Ref.\tV\n\t0\t1\t3.8\t3.8\n"
        "CURVE\tTABLE\n\tPt\tT\tVf\tIm\tPwr\tTemp\tOver\n\t#\ts\tV vs. Ref.\tA\tW\tdeg C\tbits",
        lambda r: f"\t{r.n}\t{r.t}\t{r.v:.5E}\t{r.i:.5E}\t0\t25\t...........",
        "EXPERIMENTABORTED\tTOGGLE\tT\tExperiment Aborted\n",
    ),
    "Landt": (
        "Record\tTestTime\tStepTime\tVoltage/V\tCurrent/mA\tCapacity/mAh\tSpeCap/mAh/g\tState",
        lambda r: (
            f"{r.n}\t0-{hms(r.t)}\t0-{hms(r.since)}\t{r.v}\t{1000 * r.i}\t{1000 * r.moved}\t{77 * r.moved}"
            f"\t{state(r, 'R,D_CC,C_CC')}"
        ),
    ),
    "Maccor, with a header over two rows": (
        "Rec\tStep\tTest\tCell\tCell\tDPT\n#\t#\tTime (min)\tCurrent (A)\tVoltage (V)\tTime".replace("#\t#", "No\tNo"),
        lambda r: f"{r.n}\t{r.step}\t{r.t / 60:.7f}\t{r.i}\t{r.v}\t{r.at:%d-%b-%y %I:%M:%S %p}",
    ),
    "Maccor, with no units": (
        "Rec,Cycle C,Step,TestTime,Capacity,Current,Voltage,Md,DPT Time",
        lambda r: (
            f"{r.n},1,{r.step},{r.t / 3600:.9f},{r.moved},{abs(r.i)},{r.v},{state(r, 'R,D,C')},{r.at:%m/%d/%Y %H:%M}"
        ),
    ),
    "Neware, nested, with step times alone": (
        "Cycle ID,Cap_Chg(mAh),Cap_DChg(mAh)\n,Step ID,Step Type,Step Time(H:M:S:ms),Cap(mAh)\n"
        ",,Record ID,Time(H:M:S:ms),Vol(mV),Cur(mA),Cap(mAh),Realtime\n1,250,700",
        nested_neware,
    ),
    "Neware, in Chinese": (
        "数据序号,工步号,工步类型,时间,总时间,电流(A),电压(V),容量(Ah)",
        lambda r: (
            f"{r.n},{r.step},{state(r, '搁置,恒流放电,恒流充电')},{hms(r.since)},{hms(r.t)},{r.i},{r.v},{r.moved}"
        ),
    ),
    "PEC": (
        "Request Year:,2024\n#RESULTS CHECK\nReqYear,Test,CellNr,\n2024,7,1,\n#END RESULTS CHECK\n"
        "Test,Cell,Step,Total Time (Seconds),Step Time (Seconds),Real Time,Voltage (mV),Current (mA),"
        "Charge Capacity (mAh),Discharge Capacity (mAh),Charge Capacity (mWh),",
        lambda r: (
            f"7,1,{r.step},{r.t},{r.since},{r.at:%m/%d/%Y %H:%M:%S},{1000 * r.v:.1f},{1000 * r.i},"
            f"{1000 * r.into:.0f},{1000 * r.out:.0f},0,"
        ),
    ),
    "a BMS, with milliseconds since 1970": (
        "timestamp,pack_voltage_V,pack_current_mA,soc_pct,cell_1_mV",
        lambda r: f"{1709336400000 + 1000 * r.t:.0f},{16 * r.v:.2f},{1000 * r.i:.0f},{50 + 33 * r.net:.0f},3800",
    ),
    "a BMS, with the date and the time apart": (
        "Date;Time;Battery Voltage;Battery Current;Status",
        lambda r: f"{r.at:%d.%m.%Y;%H:%M:%S};{r.v:.2f};{abs(r.i)};{state(r, 'Idle,Discharging,Charging')}",
    ),
    "a logger, with the time of day and banners": (
        "Time,Current (A),Voltage (V)",
        lambda r: "*** paused by the operator ***\n" * (r.n == 7) + f"{r.at:%H:%M:%S},{r.i},{r.v}",
        "50 rows written\nSummary\nCycle\n1\n",
    ),
    "an inverter, with a column for each direction": (
        "Time,PV Current(A),Load Current(A),Battery Charge Current(A),Battery Discharge Current(A)",
        lambda r: f"{r.at:%Y-%m-%dT%H:%M:%S.%fZ},3,4,{max(r.i, 0)},{max(-r.i, 0)}",
    ),
    "no sign and no state, but two counters": (
        "Test Time (s),Current (A),Charge Capacity (Ah),Discharge Capacity (Ah)",
        lambda r: f"{r.t},{abs(r.i)},{r.into},{r.out}",
    ),
    "milliamperes that only the counter shows": (
        "Time (s),Current,Voltage (V),Capacity (mAh)",
        lambda r: f"{r.t},{1000 * r.i},{r.v},{1000 * r.moved}",
    ),
    "hours that only the counter shows": (
        "Time,Current (A),Voltage (V),Capacity (Ah)",
        lambda r: f"{r.t / 3600:.9f},{r.i},{r.v},{r.net}",
    ),
}


def assert_true_to_the_test(found, within=1e-3):
    assert np.trapezoid(found["current"], found["time"]) == pytest.approx(NET, rel=within)
    assert np.ptp(found["time"]) == pytest.approx(LENGTH, abs=0.01)
    assert np.interp(found["time"][0] + 700, found["time"], found["current"]) == 2


@pytest.mark.parametrize("maker", LAYOUTS)
def test_each_layout_gives_the_true_load_with_no_key(maker):
    assert_true_to_the_test(profile(export(*LAYOUTS[maker])))


@pytest.mark.parametrize(
    "maker", ["Basytec", "Chroma", "Digatron", "Landt", "PEC", "hours that only the counter shows"]
)
@pytest.mark.parametrize("first", [25.0, 120.0])
def test_rows_that_come_late_in_their_step_are_not_joined_by_a_ramp(maker, first):
    content = export(*LAYOUTS[maker], every=120, first=first)
    assert_true_to_the_test(profile(content))
    ramped = profile(content, between_rows="ramp")
    assert len(ramped["time"]) == len(list(records(120, first)))


@pytest.mark.parametrize("maker", ["Basytec", "Chroma", "Digatron", "BioLogic", "PEC", "Landt"])
def test_a_log_has_the_counters_net_charge(maker):
    Path("log.txt").write_text(export(*LAYOUTS[maker]), encoding="utf-8")
    log, rows = read_log(Path("log.txt")), list(records())
    assert log.time == pytest.approx([row.t for row in rows], abs=1e-3)
    assert log.current.tolist() == [-row.i for row in rows]
    assert log.voltage == pytest.approx([row.v for row in rows], abs=1e-4)
    assert log.charge == pytest.approx([-3600 * row.net for row in rows], abs=4)


def test_a_counter_that_runs_through_a_gap_is_kept_for_a_log_and_refused_for_a_profile():
    content = export(
        "time_s,current_A,voltage_V,charge_Ah,temperature_C,Chamber Temp (°F),T1",
        lambda r: f"{r.t + 3600 * (r.t > 1400)},{-r.i},{r.v},{-r.net + (r.t > 1400)},{'25' * (r.n % 2)},50,0",
    )
    assert "rows may be missing" in refusal(profile, content)
    assert profile(content, ignore_columns="charge_Ah") == profile(content, between_rows="ramp")
    log = read_log(Path("table.csv"))
    assert log.charge[-1] == pytest.approx(NET + 3600)
    assert log.temperature == pytest.approx(298.15)
    assert log.ambient == pytest.approx(283.15)
    assert read_log(Path("table.csv"), FileSettings(file="table.csv", temperature_column="T1")).temperature is None


CONTRADICTIONS = {
    "a stated sign": ("t,I,U", lambda r: f"{r.t},{r.i},{r.v}", {"positive": "discharges"}, "U"),
    "the format's sign": (
        "Test Time / s,Current / A,Voltage / V", lambda r: f"{r.t},{-r.i},{r.v}", {}, "Voltage / V",
    ),
    "states against voltage": ("t,I,U,State", lambda r: f"{r.t},{r.i},{r.v},{state(r, 'R,C,D')}", {}, "State"),
    "a lost sign": ("t,I,U", lambda r: f"{r.t},{abs(r.i)},{r.v}", {}, "U"),
    "the stamps": ("Time (s),I,Date", lambda r: f"{r.t / 60},{-r.i},{r.at}", {}, "Date"),
    "the counter": ("Time (s),I (A),Ah", lambda r: f"{r.t},{-r.i},{2 * r.net}", {}, "Ah"),
    "a counter with no unit": ("Time,I (A),Capacity", lambda r: f"{r.t / 60},{-r.i},{r.net}", {}, "Capacity"),
}  # fmt: skip


@pytest.mark.parametrize("what", CONTRADICTIONS)
def test_a_contradiction_is_refused_until_the_wrong_column_is_ignored(what):
    head, line, keys, witness = CONTRADICTIONS[what]
    message = refusal(profile, export(head, line), **keys)
    assert f"'{witness}'" in message
    assert "ignore_columns" in message
    assert len(profile(export(head, line), ignore_columns=[witness], **keys)["time"]) == len(list(records()))


@pytest.mark.parametrize("bad", ["", "NaN", "#DIV/0!"])
def test_one_bad_value_does_not_silence_a_witness(bad):
    content = export("t,I,U,Ah", lambda r: f"{r.t / 60},{r.i},{bad if r.n == 2 else r.v},{bad if r.n == 9 else r.net}")
    assert_true_to_the_test(profile(content.replace("t,I,", "t,I (A),")))


def test_the_summary_says_rows_duration_charge_and_sign():
    _, line = read("load.profile", export(*LAYOUTS["Gamry"]))
    assert f"50 rows over 2,640 s, net discharge {NET / 3600:.4g} Ah; positive charges, as 'Vf' shows" in line


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


HEAD = ["Data_Point", "Test_Time(s)", "Date_Time", "Duration", "Current(A)", "Voltage(V)"]
ROWS = [[r.n, r.t, r.at, timedelta(seconds=r.t + 86000), r.i, r.v] for r in records()]


@pytest.mark.parametrize("keys", [{}, {"time_column": "Date_Time"}, {"time_column": "Duration"}])
def test_a_workbook_is_read_across_the_sheets_that_continue_each_other(keys):
    sheets = {"Info": [["Report"]], "Channel_1": [HEAD, *ROWS[:20]], "Channel_2": [HEAD, *ROWS[20:]]}
    assert_true_to_the_test(profile(workbook(**sheets, Statistics=[HEAD, ROWS[-1]]), **keys))


def test_a_workbook_with_several_tests_needs_a_sheet():
    content = workbook(A=[HEAD, *ROWS[:9]], B=[[], ["A title"], HEAD, *ROWS])
    assert "Set sheet to one of: 'A', 'B'" in refusal(profile, content)
    assert "Set sheet to one of: 'A', 'B'" in refusal(profile, content, sheet="C")
    assert_true_to_the_test(profile(content, sheet="b"))


def test_a_stray_cell_far_from_the_table_does_not_fill_the_memory():
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(saved := io.BytesIO())
    assert "Copy the table to a new workbook" in refusal(profile, saved.getvalue())
