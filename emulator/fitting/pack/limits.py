"""What a pack's logs cannot tell, and what to beware of before its scenario is used."""

from collections.abc import Iterator, Sequence

import numpy as np

from packemu.core.units import HOUR, show
from packemu.fitting.pack.answer import FULL_CYCLE, MOST_NAMED
from packemu.fitting.pack.cells import uncertainty
from packemu.fitting.pack.estimate import goes_both_ways
from packemu.fitting.pack.findings import Findings
from packemu.fitting.pack.priors import MONTH
from packemu.fitting.pack.scores import PackScore
from packemu.results.wording import counted, join, percent
from packemu.scenarios.tables.pack.notes import CellWarning

LARGEST_FACTOR_UNCERTAINTY = 0.12
"""Sound cells' resistances differ by about this share, so a larger uncertainty cannot tell them apart."""
NOTABLE_OFFSET = 0.01
"""In volts. A sound monitor chip is better than this."""
NOTABLE_TEMPERATURE_RANGE = 10.0
"""In kelvin. A cell's resistance changes by about a fifth over this."""
NOTABLE_RESISTANCE_FACTOR = 1.35
"""A cell whose resistance is surely this far above the median cell's is named. Sound cells stay below it."""
LARGEST_USUAL_CAPACITY = 2000 * HOUR
"""Few strings have more, even with many cells in parallel."""
NOTABLE_SCALE_SD = 0.05
"""A count of the charge that is more uncertain than this is named as a cause."""


def _whole_capacity(findings: Findings) -> Iterator[str]:
    """Where the mean capacity comes from, since the logs cover only a part of it."""
    ends, chemistry = findings.ends, findings.estimate.guess.chemistry
    if ends.scale_sd > NOTABLE_SCALE_SD:
        yield "The logs have no long stretch with a well-known current. Log a whole charge or discharge with no gap."
    else:
        yield f"The logs cover {findings.ampere_hours(findings.covered)} Ah."
    window = f"from {ends.curve[0]:.2f} to {ends.curve[-1]:.2f} V"
    if ends.source == "given":
        yield f"The curve is continued to the capacity that you gave, and is assumed to run {window}."
        return
    if ends.source == "bms":
        yield f"The curve is continued to 0 and 100 % of the BMS, and is assumed to run {window}."
    elif chemistry is not None:
        yield f"The curve is continued like the built-in {chemistry.name} cell's, and is assumed to run {window}."
    else:
        yield f"The cells are neither LFP nor NMC, so the curve has only the range of the logs, {window}."
    if findings.shows_capacity:
        yield f"The mean capacity is uncertain by ±{percent(findings.capacity_uncertainty, 2)}."
    else:
        yield "The scenario's capacity is therefore only a guess. Give --capacity, or log a full cycle."


def missing(findings: Findings) -> Iterator[str]:
    """What the logs cannot tell, and which test would settle it."""
    estimate = findings.estimate
    if estimate.guess.stays_on_plateau:
        yield (
            "On LFP's plateau, a sensor's offset or hysteresis looks like a large difference of charge. "
            "Log a charge until the first cell reaches 3.55 V, and a discharge until the first reaches 2.9 V."
        )
    elif findings.follows_logs and not findings.shows(findings.drawn.capacity):
        yield f"The logs cover too little of the curve to tell a small cell from a low one. {FULL_CYCLE}"
    elif not goes_both_ways(estimate.rows):
        yield (
            "Logs without both a long charge and a long discharge cannot tell a small cell from a low one with "
            f"certainty. {FULL_CYCLE}"
        )
    if np.median(uncertainty(findings.drawn.resistance_factor)) > LARGEST_FACTOR_UNCERTAINTY:
        yield (
            "The logs cannot tell the cells' resistances apart, since they have few steady rows at different currents. "
            "Log a minute of rest and then a minute at a large, steady current."
        )
    if not estimate.guess.has_load_steps:
        yield "The logs have no clear step of the current, so the pack's resistance is only a rough value."
    if estimate.guess.bms_sd is None and np.isfinite(estimate.history.bms_soc).any():
        yield "The BMS's state of charge is not used, since it moves too little or does not follow the counted charge."
    yield " ".join(_whole_capacity(findings))
    temperatures = [log.temperature for log in estimate.history.logs if log.temperature is not None]
    if temperatures:
        coldest, warmest = np.nanpercentile(np.concatenate(temperatures), [2, 98])
        if warmest - coldest > NOTABLE_TEMPERATURE_RANGE:
            yield (
                f"The cells were at {show(coldest, 'K', 2)} to {show(warmest, 'K', 2)}, "
                "but the scenario has one resistance for all temperatures."
            )
    yield "The scenario assumes one full cycle each day. A pack that is full less often may take longer to balance."


def _drift(findings: Findings) -> Iterator[str]:
    if not findings.drifting:
        return
    fastest, *others = findings.drifting
    cells = findings.cells
    monthly = cells.drift * MONTH
    rate = monthly[fastest - 1]
    amperes = abs(cells.drift[fastest - 1]) * cells.capacity[fastest - 1]
    also = ""
    if others:
        also = f" {counted(len(others), 'other cell')} drift{'s' * (len(others) == 1)}"
        also += f" by up to {percent(abs(monthly[others[0] - 1]), 2)}."
    yield (
        f"Cell {findings.label(fastest)} {'gains' if rate > 0 else 'loses'} {percent(abs(rate), 2)} of its charge a "
        f"month against the mean cell, which is {show(amperes, 'A', 2)}.{also} A leak, an uneven draw of the boards "
        "or a balancer does this. The scenario has the cells' differences at the end of the logs, and they stay so. "
        "Set cells.self_discharge to let them drift."
    )


def _contradicted_capacity(findings: Findings) -> Iterator[str]:
    if findings.ends.by_voltage is None:
        return
    by_voltage = findings.ampere_hours(findings.ends.by_voltage * findings.estimate.guess.capacity)
    if findings.ends.source == "given":
        yield (
            f"The voltages suggest a capacity of about {by_voltage} Ah, which is far below the one that you gave. "
            "Leave out --capacity if the cells have aged, and check the unit of the current."
        )
    else:
        yield (
            f"The BMS counts with {findings.ampere_hours(findings.estimate.guess.capacity)} Ah, but the voltages "
            f"suggest about {by_voltage} Ah, which the scenario has. Check the capacity that is set in the BMS."
        )


def _of_cells(findings: Findings) -> Iterator[str]:
    def cells(numbers: Sequence[int]) -> str:
        return f"cell{'s' * (len(numbers) > 1)} {join([findings.label(number) for number in numbers], MOST_NAMED)}"

    if unread := (np.flatnonzero(np.isnan(findings.errors)) + 1).tolist():
        yield f"The logs have no sound reading of {cells(unread)}. The scenario has a mean cell in its place."
    if findings.misfits:
        yield (
            f"The fit does not follow {cells(findings.misfits)}: the error is up to "
            f"{show(np.nanmax(findings.errors), 'V', 2)} RMS. Look for a faulty cell, sensor or connection."
        )
    offsets = findings.cells.offset - np.median(findings.cells.offset)
    far = [cell for cell in np.argsort(-np.abs(offsets)).tolist() if abs(offsets[cell]) > NOTABLE_OFFSET]
    if far:
        listed = join([f"{1000 * offsets[cell]:+.0f} mV for {cells([cell + 1])}" for cell in far], MOST_NAMED)
        yield f"A fixed offset is taken to be the sensor's: {listed}. Check with a voltmeter."


def _of_resistances(findings: Findings) -> Iterator[str]:
    factors = findings.cells.resistance_factor / np.median(findings.cells.resistance_factor)
    is_high = factors - uncertainty(findings.drawn.resistance_factor) > NOTABLE_RESISTANCE_FACTOR
    if is_high.any():
        highest = int(np.argmax(factors * is_high))
        yield (
            f"Cell {findings.label(highest + 1)} has {factors[highest]:.1f} times the usual resistance. "
            "Check its connections."
        )


def _of_pack(findings: Findings) -> Iterator[str]:
    if not findings.shows_balance:
        yield "A run of this scenario does not show what a balancer would gain on your pack. Fit a better log first."
    if findings.capacity > LARGEST_USUAL_CAPACITY:
        yield (
            f"The cells seem to hold {findings.ampere_hours(findings.capacity)} Ah, which is unusual. "
            "If the current is not in amperes, give its unit with --unit."
        )


def _of_log(score: PackScore) -> Iterator[str]:
    yield from (f"{score.path.name}: {note}." for note in score.log.notes if isinstance(note, CellWarning))
    if not (score.is_explained and score.follows_mean):
        yield (
            f"{score.path.name}: the fitted pack does not explain it. "
            "It may be of another pack, or the cells' charges have changed."
        )


def warnings(findings: Findings, scores: Sequence[PackScore]) -> Iterator[str]:
    """What to know before you use the scenario. `scores` are of every log."""
    for score in scores:
        yield from _of_log(score)
    yield from _of_pack(findings)
    yield from _contradicted_capacity(findings)
    yield from _drift(findings)
    yield from _of_cells(findings)
    yield from _of_resistances(findings)
