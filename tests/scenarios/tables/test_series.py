"""Files with several quantities in one column, or with several columns of one name."""

import pytest
from logger_files import advice, drawn, stamp, table

from table_files import profile, refusal

HOUR = 3600
POWER = [
    ("sensor.battery_power", watts, stamp(hours * HOUR) + "Z")
    for watts, hours in ((0, 0), (-2000, 4), (500, 5), (0, 7))
]
SOC = [("sensor.battery_soc", soc, stamp(hours * HOUR) + "Z") for soc, hours in ((50, 0), (50, 4), (70, 5), (60, 7))]
SOLAR = [("sensor.solar_power", watts, stamp(hours * HOUR) + "Z") for watts, hours in ((10, 0), (3000, 6))]
STATUS = [("sensor.battery_status", "idle", stamp(row) + "Z") for row in range(60)]


def history(*entities):
    return table("entity_id,state,last_changed", [row for rows in entities for row in rows])


@pytest.mark.parametrize("keys", [{}, {"column": "state", "unit": "W"}, {"column": "sensor.battery_power"}])
@pytest.mark.parametrize(
    "entities", [[POWER], [POWER, SOC], [SOC, SOLAR, POWER], [STATUS, POWER], [sorted(POWER + SOC, key=lambda r: r[2])]]
)
def test_an_entitys_values_hold_until_its_next_row(entities, keys):
    energy, warnings = drawn(history(*entities), **keys)
    assert energy == -1000
    assert "hold until the next row" in warnings


def test_what_the_scenario_states_of_an_entity_is_no_warning():
    keys = {"column": "sensor.battery_power", "unit": "W", "between_rows": "until-next", "positive": "discharges"}
    assert drawn(history(SOLAR, POWER), **keys) == (-1000, "")
    assert "'sensor.battery_power' is taken to be the load" in drawn(history(SOLAR, POWER))[1]


def test_another_entity_shows_the_sign():
    charging = [(name, -watts, time) for name, watts, time in POWER]
    assert drawn(history(charging, SOC), **advice(history(charging, SOC)))[0] == -1000
    charging.insert(2, ("sensor.battery_power", 2000, stamp(4.5 * HOUR) + "Z"))
    assert drawn(history(charging, SOC))[0] == -1000
    assert drawn(history(charging, SOC), **advice(history(charging, SOC), positive="discharges"))[0] == -1000


def test_another_devices_battery_shows_nothing():
    phone = [("sensor.phone_battery_level", 100 - soc, time) for _, soc, time in SOC]
    assert drawn(history(POWER, phone))[0] == -1000


@pytest.mark.parametrize("word", ["unavailable", "unknown", ""])
def test_a_value_holds_through_a_short_outage_but_not_through_a_long_one(word):
    def with_outage(hours):
        return history([*POWER[:3], ("sensor.battery_power", word, stamp(hours * HOUR) + "Z"), POWER[3]])

    assert drawn(with_outage(6.5))[0] == -1000
    energy, warnings = drawn(with_outage(5.5))
    assert energy == -1750
    assert "no load" in warnings
    assert drawn(history([*POWER[:3], ("sensor.battery_power", word, POWER[3][2])]))[0] == -1000


def test_two_likely_entities_are_a_question_whose_answer_works():
    second = [("sensor.battery_2_power", 7, time) for _, _, time in POWER]
    content = history(SOC, POWER, second)
    assert "sort" not in refusal(profile, content)
    assert advice(content) == {"column": "sensor.battery_power"}
    assert drawn(content, **advice(content))[0] == -1000
    assert drawn(content, column="sensor.battery_2_power", positive="discharges")[0] == 49


def test_one_direction_is_never_offered_as_the_load():
    ways = [[(f"sensor.battery_{way}_power", 5, time) for _, _, time in POWER] for way in ("charge", "discharge")]
    assert "neither is the whole load" in refusal(profile, history(*ways))


@pytest.mark.parametrize("separator", [";", ",", "\t"])
@pytest.mark.parametrize("keys", [{}, {"time_column": "SECONDS", "column": "VALUE", "unit": "A"}])
def test_a_scanners_readings_take_turns(separator, keys):
    readings = [("Vehicle speed", 70, "km/h"), ("HV battery current", 30, "A"), ("12V battery current", 2, "A")]
    rows = [((86_100 + 5 * row + at) % 86_400, *one) for row in range(121) for at, one in enumerate(readings)]
    assert drawn(table("SECONDS,PID,VALUE,UNITS", rows, separator), **keys)[0] == 5


@pytest.mark.parametrize("fields", [("current", "voltage"), ("voltage", "current")])
def test_influx_writes_a_table_for_each_field(fields):
    header = "#group,false,false,false,false,true,true\n,result,table,_time,_value,_field,_measurement"
    value = {"current": 10, "voltage": 52.4}
    tables = [table(header, [("", "", 0, stamp(300 * n) + "Z", value[f], f, "bms") for n in range(25)]) for f in fields]
    assert drawn("\n".join(tables), column="_value", unit="A")[0] == drawn("\n".join(tables))[0] == 20


def test_a_cyclers_channel_and_state_are_no_series():
    rows = [(60 * row, 3, 6, "D") for row in range(11)]
    assert drawn(table("Time [s],Channel,Current [A],State", rows))[0] == 1


def test_series_under_unknown_headers_are_refused_until_they_are_renamed():
    rows = [(stamp(300 * row), *one) for row in range(13) for one in (("current", 10), ("voltage", 52))]
    message = refusal(profile, table("Time,What,Messung", rows), column="Messung", unit="A")
    assert "Rename that column to Series and the values to Value" in message
    assert drawn(table("Time,Series,Value", rows), column="current", unit="A")[0] == 10


def test_the_phases_of_a_plan_are_no_series():
    rows = [(0, "start", 10), (1800, "cruise", 10), (3600, "end", 10)]
    assert drawn(table("Time [s],Name,Value", rows), column="Value", unit="A")[0] == 10


def test_the_rows_of_two_devices_are_never_mixed():
    rows = [(stamp(60 * row), device, amps) for row in range(11) for device, amps in (("a", 6), ("b", 60))]
    assert "several devices" in refusal(profile, table("Time,Device,Current [A]", rows))
    unlabelled = table("Time,Current [A]", [(time, amps) for time, _, amps in sorted(rows, key=lambda row: row[1])])
    assert "keep one test or sensor in a file" in refusal(profile, unlabelled)


def test_a_repeated_column_is_a_question_only_if_it_differs():
    def repeated(second):
        return table("Time [s],Current [A],Current [A]", [(60 * row, 6, second) for row in range(11)])

    assert drawn(repeated("6.0"), positive="discharges") == (1, "")
    assert drawn(repeated(12), **advice(repeated(12)))[0] == 1
    assert drawn(repeated(12), column="Current [A] #2")[0] == 2


@pytest.mark.parametrize(("time", "charge"), [("time on", 40), ("time off", 0)])
def test_a_repeated_column_goes_with_the_time_before_it(time, charge):
    rows = [(1750000000 + 120 * row, 40, 1750000001 + 120 * row, 0) for row in range(31)]
    assert drawn(table("time on,current,time off,current", rows), time_column=time)[0] == charge


@pytest.mark.parametrize(
    "devices",
    ["Solar Charger [279],Solar Charger [279],Battery Monitor [512],Battery Monitor [512]", "MPPT,,SmartShunt,"],
)
def test_a_row_of_devices_tells_columns_apart(devices):
    header = f"timestamp,{devices}\nEurope/Berlin (+02:00),Voltage,Current,Voltage,Current\n,V,A,V,A"
    rows = [(stamp(300 * row), 54 + row / 50, 3, 53 - row / 50, -20) for row in range(13)]
    assert drawn(table(header, rows))[0] == 20
    assert drawn(table(header, rows[:5]) + table(header, rows[5:]))[0] == 20


def test_one_refusal_names_every_key():
    rows = [("0:00", 6, 1), ("1:00", 6, 1)]
    content = "# positive charges\n" + table("Time,Current [A],Current [A]", rows)
    assert advice(content) == {"column": "Current [A] #1", "time_unit": "h", "positive": "charges"}
    assert drawn(content, **advice(content))[0] == -6


def test_a_motor_controllers_log_needs_no_key():
    rows = [(36_000_000 + 1000 * row, 50 - row / 100, 30, 12, round(row / 300, 4), 0) for row in range(121)]
    header = "ms_today,input_voltage,current_motor,current_in,amp_hours_used,amp_hours_charged"
    assert drawn(table(header, rows, ";")) == (0.4, "")


@pytest.mark.parametrize("header", [",Pack Amps", "tboxTime,BMSBatteryCurrent", "Time,Pack Current"])
def test_the_names_of_battery_management_systems(header):
    assert drawn(table(header, [(stamp(0), 6), (stamp(600), 6)]))[0] == 1


def test_an_index_is_no_time():
    assert "time_column" in refusal(profile, ",current\n0,1\n1,2\n")


@pytest.mark.parametrize("time", ["timestamp\nEurope/Berlin (+02:00)", "\nTime"])
@pytest.mark.parametrize(
    ("other", "battery"), [("Solar Charger [279]", "Battery Monitor [512]"), ("VE.Bus System [276]", "Pylontech [512]")]
)
def test_the_device_counts_before_the_name_of_its_column(other, battery, time):
    upper, lower = time.split("\n")
    header = f"{upper},{other},{other},{battery}\n{lower},Battery current,Battery watts,Current\n,A,W,A"
    charge, warnings = drawn(table(header, [(stamp(300 * row), 3, 150, 20) for row in range(13)]))
    assert charge == 20
    assert "such columns" in warnings


def test_a_chargers_current_alone_is_a_warning():
    header = "timestamp,Solar Charger [279],Solar Charger [279]\nUTC,Battery current,Yield\n,A,kWh"
    assert "may not measure the whole battery" in drawn(table(header, [(stamp(0), 3, 1), (stamp(60), 3, 1)]))[1]


def test_series_that_are_named_by_numbers_are_never_mixed():
    rows = [(60 * row + at, *one) for row in range(11) for at, one in enumerate([(13, 70), (90, 30), (91, 360)])]
    message = refusal(profile, table("Seconds,Register,Value", rows), column="Value", unit="A")
    assert "Rename that column to Series" in message
    assert drawn(table("Seconds,Series,Value", rows), column="90", unit="A")[0] == 5


@pytest.mark.parametrize(
    ("header", "keys"),
    [("Name,Value", {}), ("Name,Value", {"column": "Value", "unit": "W"}), ("Note,Value", {"column": "Value"})],
)
def test_each_row_may_have_its_own_unit(header, keys):
    rows = [(stamp(300 * row), "Battery power", *[(800, "W"), (2.4, "kW")][row % 2]) for row in range(13)]
    assert drawn(table(f"Time,{header},Unit", rows), **keys)[0] == 1600


def test_a_column_of_units_is_never_overruled():
    rows = [(stamp(300 * row), 10_000, "mA") for row in range(13)]
    assert drawn(table("Time,Current,Unit", rows), positive="discharges") == (10, "")
    assert "Remove the unit from the scenario" in refusal(profile, table("Time,Current,Unit", rows), unit="A")
    assert "Remove the unit from the header" in refusal(profile, table("Time,Current [A],Unit", rows))


def test_a_question_lists_every_series():
    unknown = [("sensor.inverter_load", watts, time) for _, watts, time in POWER]
    assert '"sensor.solar_power" or "sensor.inverter_load"' in refusal(profile, history(unknown, SOLAR))
