"""The state of charge and the temperature in a pack's log. Both only help, so what is in doubt is left out."""

import re

import numpy as np

from packemu.core.arrays import Array
from packemu.core.errors import ScenarioError
from packemu.scenarios.tables import names
from packemu.scenarios.tables.headers import measures
from packemu.scenarios.tables.pack.cell_voltages import glitches
from packemu.scenarios.tables.pack.channels import Channel, choose, titles

_ZERO_CELSIUS = 273.15
_POSSIBLE_CELSIUS = (-39.0, 85.0)
"""A sensor that is not connected reads -40, or far above these."""
_USUAL_CELSIUS = (-30.0, 55.0)
"""A pack that seems to stay outside these has no unit, and is in °F or has an offset."""
_AGREEMENT_KELVIN = 5.0
"""The sensors are no further than this outside the lowest and the highest temperature that the BMS reports."""
_SOC_GLITCH = 0.2
"""No state of charge jumps this far for one reading and then comes back."""
_SOC_SCALES = {1.0: (0.0, "a fraction"), 100.0: (0.0, "in percent"), 1e6: (1e4, "in millionths")}
"""What a full pack may read, with the least that the column must reach and the words for it. The last is LeafSpy's."""
_MOST = 95
"""The percentile that shows a column's size in spite of some wrong values."""

_LIKE_SOC = re.compile(r"\bsoc\b|state of charge|ladezustand")
_OTHER_SOC = re.compile(r"\b(min|max|low|high|initial|start|target|limit|alarm|warning|phone|12 v)")
_TEMPERATURE = re.compile(r"temp|温度|\b(ntc|therm\w*)\b|\bt \d")
_OF_BATTERY = re.compile(
    r"cell|zell|batt|pack|bms|probe|modul|akku|^((aux|min|max|low|high|av|mean)\w* )?(temp\w*|t|ntc|therm\w*|温度)\b"
)
_NOT_OF_CELLS = re.compile(
    r"ambient|outside|outdoor|chamber|room|environment|außen|umgebung|\b(amb|air|pcb|cpu|ic|id|no|num)\b|mos|fet|tube"
    r"|board|heat|inverter|motor|cool|inlet|intake|outlet|shunt|balanc(?!er)|delta|diff|limit|alarm|protect|number|time"
)
_LOWEST = re.compile(r"\b(min|low)|最低")
_HIGHEST = re.compile(r"\b(max|high)|最高")


def soc_channel(channels: list[Channel]) -> Channel | None:
    """The channel of the BMS's state of charge."""
    found = choose(
        channels, "soc_column", names.SOC, lambda words: bool(_LIKE_SOC.search(words)) and not _OTHER_SOC.search(words)
    )
    return next(iter(found), None)


def read_soc(channel: Channel, notes: list[str]) -> Array | None:
    """From 0 to 1, with NaN where it is unsound. None if it cannot be used."""
    soc, has_unit = _readings_or_nan(channel, "", channel.table.keys.soc_unit)
    known = soc[~np.isnan(soc)]
    size = np.percentile(known, _MOST) if known.size else 0.0
    fulls = [full for full, (least, _) in _SOC_SCALES.items() if least < size <= full * (1 + _SOC_GLITCH)]
    if not fulls or np.ptp(known) == 0 or (has_unit and fulls[0] != 1):
        notes.append(f"{channel.title} is left out, since it does not move as a state of charge from 0 to 100 % does")
        return None
    soc = soc / fulls[0]
    soc[~((soc >= 0) & (soc <= 1))] = np.nan
    soc[glitches(soc, _SOC_GLITCH)] = np.nan
    note = f"the state of charge is from {channel.title}"
    if not has_unit:
        note += f", taken to be {_SOC_SCALES[fulls[0]][1]}"
    if unsound := np.isnan(soc).sum():
        note += f", with {unsound:,} unsound value(s) left out"
    notes.append(note)
    return soc


def _readings_or_nan(channel: Channel, unit: str, stated: str | None) -> tuple[Array, bool]:
    """A channel that cannot be read in this unit is only refused if the user has stated its unit."""
    try:
        return channel.readings(unit, channel.unit or stated)
    except ScenarioError:
        if stated:
            raise
        return np.full(len(channel.table.lines), np.nan), False


def temperature_channels(channels: list[Channel]) -> list[Channel]:
    """The channels of the cells' temperatures, with their lowest and highest."""

    def is_like(words: str) -> bool:
        return bool(_TEMPERATURE.search(words) and _OF_BATTERY.search(words)) and not _NOT_OF_CELLS.search(words)

    found = choose(channels, "temperature_column", (), is_like)
    if channels[0].table.keys.temperature_column:
        return found
    in_degrees = [channel for channel in channels if measures(channel.unit, "K") and is_like(f"{channel.words} temp")]
    return list(dict.fromkeys(found + in_degrees))


def read_kelvin(channel: Channel) -> tuple[Array, bool]:
    """A channel's possible temperatures, and whether its unit was named. With none it is taken to be in °C."""
    values, has_unit = _readings_or_nan(channel, "K", channel.table.keys.temperature_unit)
    celsius = values - _ZERO_CELSIUS if has_unit else values
    low, high = _POSSIBLE_CELSIUS
    is_connected = np.nan_to_num(celsius).round(6).any()
    return np.where(is_connected & (celsius >= low) & (celsius <= high), celsius + _ZERO_CELSIUS, np.nan), has_unit


def _middle(columns: list[Array]) -> Array | None:
    """Each row's median. None if no row has a value."""
    if not columns:
        return None
    ordered = np.column_stack(columns)
    ordered.sort(axis=1)  # NaN goes last. np.nanmedian takes several times the memory
    counts = np.count_nonzero(~np.isnan(ordered), axis=1)
    rows = np.arange(counts.size)
    middle: Array = (ordered[rows, (counts - 1) // 2] + ordered[rows, counts // 2]) / 2
    return None if np.isnan(middle).all() else middle


def _is_usual(kelvin: Array) -> bool:
    return bool(_USUAL_CELSIUS[0] <= np.nanmedian(kelvin) - _ZERO_CELSIUS <= _USUAL_CELSIUS[1])


def typical_temperature(kelvin: dict[Channel, Array], has_unit: bool, notes: list[str]) -> Array | None:
    """The median of the sensors in each row, or else the middle of the BMS's lowest and highest. It may have NaN."""
    lowest = [channel for channel in kelvin if _LOWEST.search(channel.words)]
    highest = [channel for channel in kelvin if _HIGHEST.search(channel.words)]
    extremes = lowest + highest
    sensors = [channel for channel in kelvin if channel not in extremes]
    by_sensors = _middle([kelvin[channel] for channel in sensors])
    by_extremes = _middle([kelvin[channel] for channel in extremes])
    if by_sensors is not None and by_extremes is not None and lowest and highest:
        ends = [np.nanmedian(kelvin[channel]) for channel in extremes if not np.isnan(kelvin[channel]).all()]
        if not min(ends) - _AGREEMENT_KELVIN <= np.nanmedian(by_sensors) <= max(ends) + _AGREEMENT_KELVIN:
            notes.append(f"{titles(sensors, 2)} are left out, since they contradict {titles(extremes, 2)}")
            by_sensors = None
    for channels, typical in ((sensors, by_sensors), (extremes, by_extremes)):
        if typical is not None and (has_unit or _is_usual(typical)):
            assumed = "" if has_unit else ", taken to be in °C"
            notes.append(f"the temperature is from {titles(channels, 2)}{assumed}")
            return typical
    if kelvin:
        notes.append(
            f"no temperature is used, since {titles(list(kelvin), 2)} cannot be believed as °C "
            "(set temperature_unit if the unit is another)"
        )
    return None
