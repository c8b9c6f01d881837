"""Logs of packs whose cells are known. They share no code with the fit or the plant, and are not quite its model."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

HOUR = 3600.0
SOC = np.linspace(-0.02, 1.02, 2081)
CURVES = {
    "nmc": 3.45 + 0.45 * SOC + 0.3 * SOC**3 - 0.6 * np.exp(-SOC / 0.035) + 0.015 * np.sin(9 * SOC),
    "lfp": 3.27
    + 0.04 * SOC
    + 0.017 * (1 + np.tanh((SOC - 0.72) / 0.04))
    - 0.1 * np.exp(-SOC / 0.13)
    - 0.55 * np.exp(-SOC / 0.025)
    + 0.22 * np.exp((SOC - 1) / 0.008),
    "lto": 2.15 + 0.25 * SOC + 0.25 * SOC**6 - 0.4 * np.exp(-SOC / 0.03),
}


@dataclass
class Pack:
    """The truth, with charges in ampere-hours."""

    chemistry: str
    soc: np.ndarray
    capacity: np.ndarray
    resistance_factor: np.ndarray
    offset: np.ndarray

    @classmethod
    def random(cls, seed, cells=12, chemistry="nmc", soc=0.9, soc_sd=0.02, capacity_sd=0.02, offset_sd=0.002):
        draws = np.random.default_rng(seed).standard_normal((4, cells)).clip(-2.2, 2.2)
        capacity = 100 * (1 + capacity_sd * draws[1])
        return cls(chemistry, soc + soc_sd * draws[0], capacity, np.exp(0.1 * draws[2]), offset_sd * draws[3])

    @property
    def to_empty(self):
        return self.soc * self.capacity

    @property
    def to_full(self):
        return self.capacity - self.to_empty

    @property
    def usable(self):
        return self.to_empty.min() + self.to_full.min()

    def log(self, current, period=10.0, seed=0, leak=0.0):
        """The columns of its BMS's log under this current, which has a value for each row."""
        time = period * np.arange(len(current))
        drawn = np.cumsum(current) * period / HOUR
        soc = self.soc - (drawn[:, None] + leak * time[:, None] / HOUR) / self.capacity
        drop = 0.0005 * current
        for ohms, seconds in ((0.0002, 45.0), (0.0002, 900.0)):
            kept = np.exp(-period / seconds)
            drop = drop + ohms * lfilter([1 - kept], [1, -kept], current)
        rises_when_empty = 1 + 0.3 * np.exp(-soc / 0.15)
        voltages = np.interp(soc, SOC, CURVES[self.chemistry]) + self.offset
        voltages -= drop[:, None] * self.resistance_factor * rises_when_empty
        voltages += 0.001 * np.random.default_rng(seed).standard_normal(soc.shape)
        columns = {"Time [s]": time, "Current [A]": current, "SOC [%]": (100 * soc.mean(axis=1)).round()}
        return columns | {f"Cell {number} [V]": column for number, column in enumerate(voltages.T, 1)}


def constant(amperes, ampere_hours, period=10.0):
    """Rows at one current, until this much charge has moved."""
    return np.full(round(ampere_hours / abs(amperes) * HOUR / period), float(amperes))


def rest(seconds, period=10.0):
    return np.zeros(round(seconds / period))


def drive(ampere_hours, seed=0, period=10.0):
    """Rows of a discharge whose current changes every minute or so."""
    generator = np.random.default_rng(seed)
    current = np.repeat(generator.uniform(-20, 80, 5000), generator.integers(3, 12, 5000))
    return current[: np.argmax(np.cumsum(current) * period / HOUR > ampere_hours)]


def cycles(ampere_hours, count=2, seed=0, period=10.0):
    """Rows of drives and charges, with rests between them."""
    pause = rest(1200, period)
    one = [pause, drive(ampere_hours, seed, period), pause, constant(-30, ampere_hours, period)]
    return np.concatenate(one * count)


def without_rows(columns, *spans):
    """The log of a logger that was off during these shares of the rows."""
    share = np.linspace(0, 1, len(columns["Time [s]"]))
    is_lost = np.any([(start < share) & (share < end) for start, end in spans], axis=0)
    return {name: values[~is_lost] for name, values in columns.items()}


def without_column(columns, name):
    return {other: values for other, values in columns.items() if other != name}


def write(columns, name="pack.csv"):
    np.savetxt(name, np.column_stack(list(columns.values())), "%.3f", ",", header=",".join(columns), comments="")
    return Path(name)
