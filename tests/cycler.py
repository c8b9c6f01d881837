"""Logs of a known cell, from a plain simulation that shares no code with packemu."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np


def sloping(soc):
    return 3.45 + 0.45 * soc + 0.3 * soc**3 - 0.45 * math.exp(-25 * soc)


def flat(soc):
    return 3.27 + 0.06 * soc - 0.7 * math.exp(-30 * soc) + 0.22 * math.exp(-80 * (1 - soc))


@dataclass
class KnownCell:
    ocv: object = sloping
    ampere_hours: float = 2.0
    series: float = 0.03
    pairs: tuple = ((0.015, 8.0), (0.02, 120.0))
    cold: float = 0.0
    """Resistances grow by this share for each kelvin below 25 °C."""
    near_empty: float = 0.0
    half_gap: float = 0.0
    hysteresis_rate: float = 30.0
    heat_capacity: float = 50.0
    cooling: float = 9.0

    def factor(self, soc, celsius):
        return math.exp(self.cold * (25 - celsius)) * (1 + self.near_empty * (1 - soc) ** 3)

    def log(self, name, steps, soc=1.0, ambient=25.0, thermometer=True, counter=False, hidden=()):
        """`steps` are (current, seconds, seconds between rows). Those numbered in `hidden` write no rows."""
        noise = np.random.default_rng(len(steps))
        time, first, state, celsius, pairs = 0.0, soc, 0.0, ambient, [0.0] * len(self.pairs)
        rows = [(0.0, 0.0, self.ocv(soc), celsius, 0.0)]
        for number, (current, seconds, spacing) in enumerate(steps):
            parts = math.ceil(spacing / 20 if abs(current) < 0.3 else spacing / 0.5)
            step = spacing / parts
            for _ in range(round(seconds / spacing)):
                for _ in range(parts):
                    moved = current * step / 3600 / self.ampere_hours
                    soc, factor = soc - moved, self.factor(soc, celsius)
                    state -= (state + np.sign(current)) * -math.expm1(-self.hysteresis_rate * abs(moved))
                    for at, (ohms, constant) in enumerate(self.pairs):
                        pairs[at] += (factor * ohms * current - pairs[at]) * -math.expm1(-step / constant)
                    drop = factor * self.series * current + sum(pairs) - self.half_gap * state
                    celsius += step * (current * drop - (celsius - ambient) / self.cooling) / self.heat_capacity
                time += spacing
                if number not in hidden:
                    voltage = self.ocv(soc) - drop + noise.normal(0, 0.0003)
                    rows.append((time, current, voltage, celsius, (first - soc) * self.ampere_hours))
        kept = [0, 1, 2, *[3] * thermometer, *[4] * counter]
        header = ",".join(np.array(["time_s", "current_A", "voltage_V", "temperature_C", "charge_Ah"])[kept])
        Path(name).parent.mkdir(exist_ok=True)
        np.savetxt(name, np.array(rows)[:, kept], "%.5f", ",", header=header, comments="")
        return name


def slow(sign=1):
    return [(0, 600, 120), (sign * 0.1, 72000, 120), (0, 3600, 120)]


def pulses(sets=9):
    """Each set of seven steps takes 10 % of 2 Ah, and its steps 4 and 5 move to the next state of charge."""
    one = [(4, 10, 1), (0, 40, 2), (-2, 10, 1), (0, 400, 20), (2, 350, 10), (0, 1500, 100), (0, 10, 5)]
    return [(0, 10, 5), *one * sets]


def drive(seed, seconds=1800, mean=3.0):
    draw = np.random.default_rng(seed)
    lengths = draw.integers(1, 20, seconds // 10).tolist()
    steps = [(round(mean + draw.uniform(-4.5, 4.5), 2), length, 1) for length in lengths]
    return [(0, 5, 1), (mean, 30, 1), *steps, (0, 600, 5)]


def steady(amperes, seconds, spacing=20, rest=1800):
    """One current from rest, with a row 1 s after it starts."""
    return [(0, 60, 30), (amperes, 2, 1), (amperes, seconds, spacing), *[(0, rest, 60)] * bool(rest)]


def read(name):
    """A log's rows of time, current, voltage and whatever else it has."""
    return np.loadtxt(name, delimiter=",", skiprows=1)


def write(name, rows):
    header = ",".join(["time_s", "current_A", "voltage_V", "temperature_C"][: np.shape(rows)[1]])
    np.savetxt(name, rows, "%.5f", ",", header=header, comments="")
    return name


def joined(*parts, pause=0.0):
    """The rows of several logs on one clock, with `pause` seconds between them."""
    rows = parts[0]
    for part in parts[1:]:
        later = part.copy()
        later[:, 0] += rows[-1, 0] + pause - part[0, 0]
        rows = np.vstack([rows, later])
    return rows
