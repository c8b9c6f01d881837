"""The numbers that the fit adjusts, the cell that they describe, and what is assumed where the logs say little."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

from packemu.core.arrays import Array, Mask
from packemu.fitting.cell import Cell, Table
from packemu.fitting.measurement import Measurement
from packemu.fitting.placement import Placement
from packemu.fitting.series_steps import telling_steps
from packemu.fitting.structure import Structure, has_many_steps

Values = dict[str, Array]
"""The parameters by name. Resistances, bends, time constants, the hysteresis rate and gains are logarithms.

Three belong to the logs and not to the cell. `start` is each log's first state of charge. `gain` scales the charge that
a slow curve takes out and puts in, since a current offset adds up over its many hours. `slow_offset` is how far the
slow curves lie from the cell's curve: they give its shape and hysteresis, and the other logs' rests give its level.
"""

HYSTERESIS_RATE = 50.0
"""The rate that is assumed unless the logs show another."""
STEP_WEIGHT = 5.0
"""Holds the series resistance to a few steps of current. A fifth more or less costs as much as 65 % more error."""


@dataclass(frozen=True)
class Layout:
    """Where each parameter stands in one vector."""

    places: dict[str, slice]

    @classmethod
    def of(cls, values: Values) -> "Layout":
        """The layout that holds `values` one after another."""
        ends = np.cumsum([part.size for part in values.values()]).tolist()
        return cls({name: slice(end - part.size, end) for (name, part), end in zip(values.items(), ends, strict=True)})

    @property
    def size(self) -> int:
        """The length of the vector."""
        return int(max(place.stop for place in self.places.values()))

    def moved(self, values: Values, step: Array) -> Values:
        """`values` plus the vector `step`."""
        return {name: part + step[self.places[name]].reshape(part.shape) for name, part in values.items()}


def vector(values: Values) -> Array:
    """The parameters one after another."""
    return np.concatenate([part.ravel() for part in values.values()])


def first_guess(structure: Structure, logs: Sequence[Measurement], placement: Placement) -> Values:
    """The rough curve, and resistances from the voltage's jumps."""
    dynamic = [one for one in logs if one.kind != "slow curve" and one.edge_resistance > 0]
    ohms = np.log([one.edge_resistance for one in dynamic] or [0.1 * 3600 / placement.capacity])
    by_temperature = np.full(len(structure.temperature), ohms.mean())
    if (
        len(structure.temperature) > 1
        and len(ambients := [one.ambient for one in dynamic]) > 1
        and np.ptp(ambients) > 1
    ):
        by_temperature = np.polyval(np.polyfit(ambients, ohms, 1), structure.temperature)
    shares = np.log([0.8, 0.3, 0.3, 0.3])[: structure.elements]
    bent = structure.elements if len(structure.current) > 1 else 0
    return {
        "ocv": np.interp((1 - structure.curve) * placement.capacity, placement.curve.depth, placement.curve.voltage),
        "half_gap": np.full(len(structure.hysteresis), 0.005),
        "hysteresis_rate": np.full(min(1, len(structure.hysteresis)), np.log(HYSTERESIS_RATE)),
        "resistance": shares[:, None, None] + by_temperature[:, None] + np.zeros(len(structure.soc)),
        "bend": np.full(bent, np.log(3.0)),
        "time_constant": np.log([3.0, 30.0, 300.0])[: max(0, structure.elements - 1)],
        "start": np.array([start.soc for start in placement.starts]),
        "slow_offset": np.zeros(len(structure.curve) if len({one.kind == "slow curve" for one in logs}) == 2 else 0),
        "gain": np.zeros((len(logs), 2)),
    }


def resistance_table(structure: Structure, values: Values, element: int) -> tuple[Array, Array]:
    """An element's resistances, and the derivative of their logarithms with respect to that of z.

    The resistance r at no current falls to r asinh(z) / z, with z = r i × bend, as the Butler-Volmer equation has it.
    So the voltage always rises with the current, and bends most where r is large: in the cold, and near empty.
    """
    ohms = np.exp(values["resistance"][element])[:, None, :]
    if len(structure.current) == 1:
        return ohms, np.zeros_like(ohms)
    z = np.maximum(ohms * structure.current[:, None] * np.exp(values["bend"][element]), 1e-6)
    return ohms * np.arcsinh(z) / z, z / (np.hypot(1, z) * np.arcsinh(z)) - 1


def _held(resistance: Array, measured: Mask) -> Array:
    """Beyond the last measured state of charge at a temperature, hold the value there.

    Cold tests stop early. So that the cell is no better in the cold there, a warmer value is taken if it is larger.
    """
    held, knots = resistance.copy(), np.arange(measured.shape[1])
    for layer in reversed(np.flatnonzero(measured.any(axis=1))):
        nearest = knots.clip(*np.flatnonzero(measured[layer])[[0, -1]])
        warmer = held[:, layer + 1] if layer + 1 < len(measured) else -np.inf
        held[:, layer] = np.where(nearest == knots, held[:, layer], np.maximum(held[:, layer, nearest], warmer))
    return held


def build_cell(structure: Structure, values: Values, capacity: float, measured: Mask) -> Cell:
    """The cell that `values` describe, with its RC pairs from the fastest to the slowest.

    `measured` says which temperatures and states of charge of the tables had a load near them.
    """
    order = np.argsort(values["time_constant"])
    values = {**values, "resistance": _held(values["resistance"], measured)}
    tables = []
    for element in [0, *(order + 1)][: structure.elements]:
        ohms = resistance_table(structure, values, element)[0]
        for knot in range(1, len(structure.current)):  # R i must rise between the knots too
            low, high = structure.current[knot - 1 : knot + 1]
            ohms[:, knot] = np.maximum(ohms[:, knot], 1.002 * ohms[:, knot - 1] * high / (2 * high - low))
        tables.append(Table(structure.temperature, structure.current, structure.soc, ohms))
    some = len(structure.hysteresis) > 0
    return Cell(
        capacity,
        structure.curve,
        isotonic_regression(values["ocv"]).x,
        structure.hysteresis if some else np.zeros(1),
        np.maximum(values["half_gap"], 0) if some else np.zeros(1),
        float(np.exp(values["hysteresis_rate"][0])) if some else HYSTERESIS_RATE,
        tuple(tables),
        np.exp(values["time_constant"][order]),
        (float(values["ocv"].min()), float(values["ocv"].max())),
    )


def _differences(count: int, order: int) -> Array:
    return np.diff(np.eye(count), order, axis=0)


def _bending(knots: Array) -> Array:
    """The change of slope at each inner knot, times the spacing there."""
    slopes = _differences(len(knots), 1) / np.diff(knots)[:, None]
    return np.asarray(np.diff(slopes, axis=0) * (knots[2:] - knots[:-2])[:, None] / 2)


def _series_at_steps(structure: Structure, logs: Sequence[Measurement], placement: Placement) -> tuple[Array, Array]:
    """Rows that pick the series resistance out of all the resistances, and the logarithm that the steps give each.

    A steady load shows only the sum of the resistances, and its few steps are too short to count in its error. So
    unless some log has many steps, the series resistance is held to those few, at every state of charge.
    """
    layers, knots = np.arange(len(structure.temperature)), len(structure.soc)
    rows: list[Array] = [np.zeros((0, structure.elements * len(layers) * knots))]
    logarithms = []
    if structure.elements and not any(map(has_many_steps, logs)):
        for kelvin, ohms in telling_steps(logs, placement):
            shares = np.maximum(1 - np.abs(layers - np.interp(kelvin, structure.temperature, layers)), 0)
            in_a_table = np.kron(shares, np.eye(knots))
            rows.append(np.asarray(np.kron(np.eye(1, structure.elements), in_a_table), float))
            logarithms += [np.log(ohms)] * knots
    return np.vstack(rows), np.array(logarithms)


def assumptions(
    structure: Structure, guess: Values, logs: Sequence[Measurement], placement: Placement
) -> tuple[Array, Array]:
    """A matrix and a vector: the fit also keeps `matrix @ parameters − vector` small.

    Tables are smooth in their logarithm, and the curve keeps the shape of a measured slow curve. A weight is
    one over a deviation that costs as much as making every log's error 65 % larger. The weights of the tables were
    chosen by leaving whole drive cycles out, as benchmarks/fitting.py does.
    """
    layout, start = Layout.of(guess), vector(guess)
    matrices, targets = [], []

    def keep_small(name: str, block: Array, *, change: bool = False) -> None:
        matrix = np.zeros((len(block), layout.size))
        matrix[:, layout.places[name]] = block
        matrices.append(matrix)
        targets.append(matrix @ start if change else np.zeros(len(block)))

    def stay(name: str, weight: float) -> None:
        keep_small(name, weight * np.eye(guess[name].size), change=True)

    layers, knots = len(structure.temperature), len(structure.soc)
    smoothness = np.vstack(
        [
            0.06 * np.kron(np.eye(layers), _differences(knots, 2)) / layers**0.5,
            0.05 * np.kron(np.eye(layers), _differences(knots, 1)) / layers**0.5,
            0.8 * np.kron(_differences(layers, 2), np.eye(knots)) / knots**0.5,
            0.001 * np.kron(_differences(layers, 1), np.eye(knots)) / knots**0.5,
            0.2 * np.kron(_differences(layers, 1), _differences(knots, 1)),
        ]
    )
    keep_small("resistance", np.kron(np.eye(structure.elements), smoothness))
    stay("resistance", 0.005 / (layers * knots) ** 0.5)
    series, logarithms = _series_at_steps(structure, logs, placement)
    weight = STEP_WEIGHT / max(len(series), 1) ** 0.5
    keep_small("resistance", weight * series)
    targets[-1] = weight * logarithms
    slow_curve = placement.curve_is_slow
    keep_small("ocv", (4.0 if slow_curve else 1.0) * _bending(structure.curve), change=slow_curve)
    stay("ocv", 0.01)
    keep_small("half_gap", 10.0 * _differences(len(structure.hysteresis), 1))
    stay("half_gap", 0.1)
    stay("hysteresis_rate", 0.02)
    stay("bend", 0.1)
    stay("time_constant", 0.005)
    stay("start", 1.0)
    stay("gain", 0.5)
    if guess["slow_offset"].size:
        keep_small("slow_offset", 30.0 * _differences(len(structure.curve), 2))
        stay("slow_offset", 0.5)
        keep_small("slow_offset", 30.0 * np.eye(1, len(structure.curve)))  # the slow curve defines empty
    return np.vstack(matrices), np.concatenate(targets)
