"""What cyclers, battery management systems and inverters call their columns. Earlier names are preferred.

Case, spaces and punctuation do not count. `test [s]` matches only a header that has a unit of time, and `[s]` a
header that is nothing but such a unit, as "Seconds" is.
"""

import re


def _names(text: str) -> tuple[str, ...]:
    return tuple(name.strip() for name in text.split(","))


def _of_battery(*words: str) -> tuple[str, ...]:
    owners = (*_PACKS, "string", "module", "cell")
    return tuple(f"{owner} {word}" for word in words for owner in owners)


def _of_pack(unit: str) -> tuple[str, ...]:
    """Headers such as "Pack Amps", whose last word is a unit. "Cell A" and "Module A" are not currents."""
    return tuple(f"{owner} [{unit}]" for owner in _PACKS)


_PACKS = _names(
    "battery, batt, bat, pack, battery pack, bms, bms pack, bms battery, veh bms pack, hv battery, hv, "
    "battery monitor, akku, batterie"
)


TEST_TIME = _names(
    "test time, total time, cumulative time, elapsed time, run time, prog time, program time, program duration, "
    "test duration, total test time, time elapsed, test [s], elapsed, total [s], uptime, 总时间, 测试时间, testzeit"
)
"""These count from the start of the test."""
TIME = _names("time, t, time since start, [s], ms today, zeit, temps, tiempo, 时间, 時間")
"""These may count from the start of the test or of the step, or be the time of day."""
STEP_TIME = _names(
    "step time, t step, step [s], step duration, state time, time in step, relative time, "
    "工步时间, 步骤时间, schrittzeit"
)
STAMP = _names(
    "unix time, date time, timestamp, date and time, dpt time, real time, absolute time, abs time, system time, "
    "date time iso string, record time, log time, local time, utc time, time utc, utc, epoch time, epoch, date, "
    "tbox time, last changed, last updated, datum, zeitstempel, 绝对时间, 系统时间, 日期"
)
LAST_CHANGE = _names("last changed, last updated")
"""These mark a log that has a row only when its value changes."""
TIME_OF_DAY = _names("time, time of day, clock, uhrzeit, zeit, 时间")
STEP = _names("step index, step, step number, step no, step id, step count, ns, line, schritt, 工步号, 工步序号")
RECORD = _names("data point, rec, record, record id, record index, data set")
STATE = _names(
    "state, status, mode, md, step type, step name, step mode, step status, command, type, action, operation, "
    "direction, work mode, charge, charge state, charge status, charging state, current direction, zustand, "
    "工步类型, 工步状态, 状态"
) + _of_battery("state", "status", "mode")

DEVICE = _names("device, device id, device name, sensor, sensor id, entity id, channel, battery id, pack id, bms id")
SERIES = _names(
    "entity id, field, pid, series, metric, signal, parameter, quantity, variable, item, datapoint, messgröße, sensor, "
    "topic, tag, name, key, channel, device, measurement"
)
"""In a table with several quantities in one column, these say which one a row holds."""
LABEL = _names("item, tag, name, key")
"""Those of them that may instead name the phases of a plan."""
SERIES_VALUE = _names("value, val, reading, wert, messwert, state")
SERIES_UNIT = _names("unit, units, unit of measurement, einheit")

CURRENT = (
    _of_battery("current", "amps", "amperage", "i", "strom", "stromstärke")
    + _names(
        "current, current measured, measured current, actual current, total current, amps, ibat, ibatt, ipack, strom, "
        "stromstärke, courant, corriente, 电流, 電流, cur, curr"
    )
    + _of_pack("A")
)
MOTOR_CURRENT = _names("current motor, motor current")
POWER = _of_battery("power", "watts", "leistung") + _names("power, pbat, pbatt, leistung, 功率")
LOADS = (
    *((name, "A") for name in CURRENT),
    *((name, "W") for name in POWER[: POWER.index("power")]),
    ("load current", "A"),
    *((name, "W") for name in POWER[POWER.index("power") :]),
    ("load power", "W"),
    ("i", "A"),
    ("im", "A"),
    ("[A]", "A"),
    ("p", "W"),
    ("[W]", "W"),
)
"""Each name with its unit. In an inverter's log the "load" is the house, so the battery's own columns come first."""
ONE_WAY = {
    unit: tuple(
        (*_of_battery(f"{way} {word}", f"{doing} {word}"), f"{way} {word}", f"{doing} {word}")
        for way, doing in (("discharge", "discharging"), ("charge", "charging"))
    )
    for unit, word in (("A", "current"), ("W", "power"))
}
"""For loggers that keep discharging and charging in two columns."""
VOLTAGE = (
    _names("voltage, terminal voltage")
    + _of_battery("voltage", "spannung")
    + _of_pack("V")
    + _names(
        "voltage measured, measured voltage, total voltage, volts, potential, ecell, ewe, vf, vol, volt, vbat, vbatt, "
        "ubat, vpack, input voltage, spannung, tension, 电压, 電圧, u, v, e [V], [V]"
    )
)

DISCHARGED = _names(
    "discharge capacity, discharging capacity, discharged capacity, dchg cap, dchg capacity, capacitance dchg, "
    "ah dch, q discharge, discharge ah, discharged [As], discharge [As], ah cyc discharge, amp hours used, 放电容量"
)
CHARGED = _names(
    "charge capacity, charging capacity, charged capacity, chg cap, chg capacity, capacitance chg, ah cha, q charge, "
    "charged [As], ah cyc charge, amp hours charged, 充电容量"
)
COUNTER = _names(
    "net capacity, q qo, ah accu, ah, charge [As], capacity, cap, amp hours, q [As], [As], ah step, kapazität, 容量"
)

TEMPERATURE = _of_battery("temperature", "temp") + _names(
    "cell surface temperature, surface temperature, surface temp, temperature cell, x averaged cell temperature, "
    "temperature, temp, temperature measured, temperature t1, surface temperature t1, temperature 1, temp 1, "
    "aux temperature 1, aux temperature, temperature a1, log temp 001, t cell, t1, t [K], temperatur, 温度"
)
AMBIENT = _names(
    "ambient temperature, ambient temp, ambient, chamber temperature, temperature chamber, chamber temp, "
    "air temperature, outside temperature, outdoor temperature, environment temperature, tenv, tamb, 环境温度"
)

SOC = _names("soc, state of charge") + _of_battery("soc", "state of charge") + _names("ladezustand")
DOD = _names("dod, depth of discharge")
OCV = _names("ocv, open circuit voltage, uoc, voc, ocp, rest voltage") + VOLTAGE
HYSTERESIS = _names("hysteresis, hystv, hyst, hysteresis voltage, gap, voltage")
LIKE_SOC = re.compile(r"^(?!initial|start|final).*(soc|stateofcharge|chargelevel|chargestate)")
LIKE_TEMPERATURE = re.compile(r"^(?!initial|start|final).*temp|^t$|^tamb")
"""For an axis whose header has none of the usual names, which must still not be overlooked."""
CELL_NUMBER = _names("cell, cell number, cell no, cell nr, cell index, sensor")
CELL_LABEL = _names("cell id, id, serial, serial number, barcode, position")
ROW_NUMBER = _names("index, number, no, nr")
SERIES_RESISTANCE = _names("r0, series resistance, internal resistance, ohmic resistance, dcir, esr, rs")

CYCLER = (
    *_names("test time, total time, cumulative time, prog time, program duration, test [s], unix time, dpt time"),
    *_names("step time, t step, step [s], cycle index, step index, ewe, ecell, vf"),
)
"""Columns that mark a cycler's log, in which positive current usually charges."""
BATTERY_DATA_FORMAT = re.compile(r"(test|unix)( time / \w+|_time_(milli)?second)", re.IGNORECASE)
"""Its time header. That format defines positive current as charging."""
SUMMARY_SHEET = re.compile(r"statistic|summary|info|^(cycle|step|log|unit|test|idle|curve)s?$", re.IGNORECASE)

# Words in a header or a series' name that has none of the usual names.
QUANTITY_WORDS = {
    "A": re.compile(r"current|amps|amperage|strom(?!verbrauch)|courant|corriente", re.IGNORECASE),
    "W": re.compile(r"power|watts|leistung|puissance|potencia", re.IGNORECASE),
    "V": re.compile(r"volt|spannung|tension", re.IGNORECASE),
}
SOC_WORD = re.compile(r"(?<![a-z])soc(?![a-z])|state.?of.?charge|battery.?level|ladezustand|füllstand", re.IGNORECASE)
WITNESS_WORDS = frozenset(
    _names(
        "sensor, battery, batt, akku, batterie, pack, bms, hv, total, voltage, volts, v, spannung, soc, state, of, "
        "charge, level, percent, ladezustand"
    )
)
"""In the name of a series of voltages or states of charge, these do not tell one battery from another."""
BATTERY_WORD = re.compile(r"batt?(?![a-z])|batter|bater|bms|pack|akku|accu|shunt|cell|zelle", re.IGNORECASE)
OTHER_DEVICE = re.compile(
    r"solar|pv|mppt|panel|grid|netz|mains|charger|motor|aux|starter|12 ?v|(?<![a-z])(ac|l[123])(?![a-z])", re.IGNORECASE
)
INVERTER = re.compile(r"ve.?bus|inverter|wechselrichter|multi|quattro|alternator|orion|dc.?dc", re.IGNORECASE)
"""In a row of devices, these convert power, and so are not the battery."""
NO_MEASUREMENT = re.compile(
    r"limit|constant|max|min(?![a-z])|minimum|target|set.?point|rated|nominal|balanc", re.IGNORECASE
)
WAY_WORDS = {
    1: re.compile(r"discharg|entnahme|entlad|décharg|descarg", re.IGNORECASE),
    -1: re.compile(r"charg(?!er)|lad(e|ung)|carga", re.IGNORECASE),
}
"""For a column that holds only discharging (1) or only charging (-1). The first is tried first."""

DISCHARGING = re.compile(r"dis ?ch|d ?chg|dch|dsch?g|dsg|entlad|放电|放電|\b(dis|ela|(cc|cv|cp|cr|rate)?d)\b")
CHARGING = re.compile(r"charg|chg|chrg|laden|充电|充電|\b(cha?|lad|bulk|absorption|(cc|cv|cp|cccv|rate)c)\b|^c\b|\bc$")
"""Values in a state column, in lower case with spaces between words. DISCHARGING is tried first."""
