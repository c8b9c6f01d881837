"""Telling the user what the fitted cell has, what it lacks, and which results to doubt."""

from collections.abc import Iterator, Sequence

import numpy as np

from packemu.core.units import ZERO_CELSIUS, show
from packemu.fitting.cell import Cell
from packemu.fitting.faulty_rows import VOLTAGE_NOISE
from packemu.fitting.measurement import Measurement
from packemu.fitting.placement import Placement
from packemu.fitting.result import Score
from packemu.fitting.series_steps import has_steps_only_near_empty, voltages_before_first_rows
from packemu.fitting.structure import Structure, has_many_steps
from packemu.fitting.thermal import SMALLEST_RISE


def _percent(low: float, high: float) -> str:
    return f"{100 * low:.0f} to {100 * high:.0f} %"


def describe(cell: Cell, placement: Placement) -> list[tuple[str, str]]:
    """Each part of the cell, with its size and the range in which it was measured."""
    sources = {"given": "as given", "given start": "from the given start", "slow curve": "from the slow curve"}
    source = sources.get(placement.capacity_source)
    parts = [
        ("Capacity", f"{cell.capacity / 3600:.4g} Ah, {source or 'the range that the logs cover'}"),
        ("Open-circuit voltage", f"{cell.ocv[0]:.3f} to {cell.ocv[-1]:.3f} V, over {_percent(*cell.soc[[0, -1]])}"),
        ("Voltage window", f"{cell.window[0]:g} to {cell.window[1]:g} V, the range of the logs"),
    ]
    if cell.half_gap.any():
        gap = 2 * float(np.interp(0.5, cell.hysteresis_soc, cell.half_gap))
        parts.append(("Hysteresis", f"{1000 * gap:.0f} mV at half charge, with a rate of {cell.hysteresis_rate:.3g}"))
    if cell.resistances:
        table = cell.resistances[0]
        celsius = table.temperature - ZERO_CELSIUS
        layer = int(np.abs(celsius - 25).argmin())
        ohms = [show(float(np.interp(0.5, one.soc, one.values[layer, 0])), "Ohm") for one in cell.resistances]
        pairs = [f", {size} with {show(time, 's')}" for size, time in zip(ohms[1:], cell.time_constants, strict=True)]
        where = [(table.soc, "half charge"), (celsius, f"{celsius[layer]:.0f} °C"), (table.current, "small currents")]
        at = ", ".join(text for axis, text in where if len(axis) > 1)
        parts.append(("Resistances", f"{ohms[0]} in series{''.join(pairs)}" + f" (at {at})" * bool(at)))
        ranges = [
            (table.soc, f"state of charge from {_percent(*table.soc[[0, -1]])}"),
            (celsius, f"temperature from {celsius[0]:.0f} to {celsius[-1]:.0f} °C"),
            (table.current, f"current up to {table.current[-1]:.3g} A"),
        ]
        if at:
            listed = ", ".join(text for axis, text in ranges if len(axis) > 1)
            parts.append(("Resistance tables", f"{listed}; values are held outside"))
    if cell.thermal:
        parts.append(("Thermal node", f"{cell.thermal.heat_capacity:.4g} J/K and {cell.thermal.resistance:.3g} K/W"))
    return parts


def lacks(cell: Cell, richest: Structure, logs: Sequence[Measurement], placement: Placement) -> list[str]:
    """What the logs could not show, and which test would."""
    loaded = [one for one in logs if one.kind != "slow curve"]
    found = []
    if placement.capacity_source == "range of the logs":
        found.append(
            "No slow curve covers the whole range, so full and empty are only the ends of these logs, and the true "
            "capacity may be larger. Add a discharge from full to empty at C/10 or slower, or give --capacity."
        )
    if placement.capacity_source == "given start":
        found.append(
            f"The logs count only {np.ptp(placement.curve.depth) / 3600:.4g} Ah. The rest of the capacity follows from "
            "--start, and is only as right as that is. Add a discharge from full to empty, or give --capacity."
        )
    if np.ptp(cell.soc) < 0.97:
        found.append(
            f"The curve was measured only from {_percent(*cell.soc[[0, -1]])}, and a run cannot leave that range. "
            "Add a slow discharge from full to empty."
        )
    found += _of_unseen_limits(cell, logs, placement)
    if not len(richest.hysteresis):
        found.append("Hysteresis was not measured. Add both a slow charge and a slow discharge.")
    if richest.elements == 0:
        found.append(
            "No resistance was measured, so the cell has no losses, and its curve includes the drop of the test "
            "current. Add a pulse test or a drive cycle, or set cells.resistance in the scenario."
        )
    elif richest.elements == 1:
        found.append(
            "A steady current alone gives one rough resistance and no RC pair, and the curve includes the rest of the "
            "drop. Add a slow curve, and a pulse test or a drive cycle."
        )
    elif not any(map(has_many_steps, logs)):
        found.append(_of_steady_loads(loaded))
    elif len(richest.soc) == 1:
        found.append("Resistance was measured near one state of charge only. Add pulses from full to empty.")
    if richest.elements and has_steps_only_near_empty(logs, placement):
        found.append(
            "The only steps of current are near empty, where a cell's resistance is high, so the series resistance "
            "may be too large. Add a log that begins with a row at rest."
        )
    if loaded and max(one.longest_load for one in loaded) < 120:
        found.append(
            "No log has a sustained load, so the cell lacks the slow part of its voltage drop, which is largest in the "
            "cold. Add a drive cycle or a 1C discharge at each temperature."
        )
    if loaded and len(richest.temperature) == 1:
        celsius = np.median([one.ambient for one in loaded]) - ZERO_CELSIUS
        found.append(
            f"Resistance was measured at one ambient only, about {celsius:z.0f} °C, so the cell has the same at every "
            "temperature. Add tests in a colder or warmer chamber."
        )
    if cell.thermal and (warming := max(np.ptp(one.kelvin) for one in loaded)) < 4:
        found.append(
            f"The cell warmed by no more than {warming:.1f} K, so the thermal node is rough. "
            "Add a log in which a sustained load warms it by 5 K or more."
        )
    if cell.thermal is None:
        found.append(
            f"There is no thermal node. It needs a log of the cell's temperature as it warms itself by well over "
            f"{SMALLEST_RISE:g} K and cools again, in a steady ambient."
        )
    return found


def _of_unseen_limits(cell: Cell, logs: Sequence[Measurement], placement: Placement) -> Iterator[str]:
    """A line for each end of the voltage window that comes from a first row under load."""
    before = voltages_before_first_rows(logs, placement)
    for sign, key, limit, side in ((1, "max", cell.window[1], "higher"), (-1, "min", cell.window[0], "lower")):
        furthest = max(logs, key=lambda one: np.max(sign * np.append(one.voltage, before.get(one.path, []))))
        first = before.get(furthest.path, furthest.voltage[0])
        is_loaded = not furthest.resting[0] and sign * furthest.current[0] > 0
        if is_loaded and sign * first >= np.max(sign * furthest.voltage) - VOLTAGE_NOISE:
            doubt = "is only an estimate" if furthest.path in before else f"includes a drop, and the true one is {side}"
            yield (
                f"{furthest.path.name} begins under load, so no row shows the rest voltage before it. The limit of "
                f"{limit:g} V {doubt}. Add a log that begins at rest, or set cells.{key}_voltage in the scenario."
            )


def _of_steady_loads(loaded: Sequence[Measurement]) -> str:
    """What is known of the resistances if no log has many steps of current."""
    if any(len(one.prompt_edges) for one in loaded):
        known = "The series resistance is taken from their few steps, and the RC pairs are rough"
    else:
        known = "No row comes soon after a step, so the split into series resistance and RC pairs is a guess"
    shown = "The logs have only steady loads, which show the sum of the resistances"
    return f"{shown}. {known}. Add a pulse test or a drive cycle."


def doubts(cell: Cell, scores: Sequence[Score]) -> list[str]:
    """Warnings about logs that the cell fits badly, and about checks that leave the measured range."""
    fitted = [score for score in scores if score.fitted and score.log.kind != "slow curve"]
    found = []
    for score in scores:
        log = score.log
        if score.voltage_error > max(0.1, 0.1 * np.ptp(log.voltage)):
            found.append(
                f"{log.path}: the cell is off by {1000 * score.voltage_error:.0f} mV RMS. Check that the log is of the "
                "same cell, and that its start and the sign of its current are right."
            )
        if (score.temperature_error or 0) > max(1.0, 0.1 * np.ptp(log.kelvin)):
            found.append(
                f"{log.path}: the temperature is off by {score.temperature_error:.1f} K RMS. "
                "The cell may have been cooled differently in this test, or its ambient may have changed."
            )
        if score.fitted or not fitted or log.kind == "slow curve":
            continue
        ranges = (
            ("temperature", "°C", 2.0, lambda one: one.log.kelvin - ZERO_CELSIUS),
            ("state of charge", "%", 2.0, lambda one: 100 * one.prediction.soc),
            ("current", "A", 0.1 * np.abs(log.current).max(), lambda one: np.append(0, np.abs(one.log.current))),
        )
        for name, unit, margin, of in ranges:
            seen, here = np.concatenate([of(one) for one in fitted]), of(score)
            if here.min() < seen.min() - margin or here.max() > seen.max() + margin:
                found.append(
                    f"{log.path}: its {name} goes from {here.min():z.1f} to {here.max():z.1f} {unit}, but resistance "
                    f"was measured from {seen.min():z.1f} to {seen.max():z.1f} {unit}. Values are held outside."
                )
    return found
