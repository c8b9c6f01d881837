"""A pack's fit in sentences: the answer, what the logs cannot tell, and what to beware of."""

from collections.abc import Iterator, Sequence

import numpy as np

from packemu.core.units import HOUR, show
from packemu.fitting.pack.cells import uncertainty
from packemu.fitting.pack.estimate import goes_both_ways
from packemu.fitting.pack.findings import Findings
from packemu.fitting.pack.priors import MONTH
from packemu.fitting.pack.scores import PackScore, rms
from packemu.results.wording import counted, join, numbered, percent

MOST_NAMED = 3
"""More cells than this are only counted."""
LARGEST_FACTOR_UNCERTAINTY = 0.12
"""Sound cells' resistances differ by about this share, so a larger uncertainty cannot tell them apart."""
MISFIT_RATIO = 3.0
"""A cell whose error is this many times the median cell's does not follow the common curve."""
NOTABLE_ERROR = 0.008
"""In volts. A smaller RMS error is never warned of."""
NOTABLE_OFFSET = 0.01
"""In volts. A sound monitor chip is better than this."""
NOTABLE_TEMPERATURE_RANGE = 10.0
"""In kelvin. A cell's resistance changes by about a fifth over this."""
FULL_CYCLE = "Log a slow cycle from full to empty and back, with a rest of an hour at each end."


def _ampere_hours(charge: float, findings: Findings) -> str:
    """To about a thousandth of the capacity."""
    decimals = max(0, 2 - int(np.floor(np.log10(findings.capacity / HOUR / 3))))
    return f"{charge / HOUR:z.{decimals}f} Ah"


def _window(findings: Findings) -> str:
    """The rest voltages of an empty and of a full cell."""
    return f"from {findings.ends.curve[0]:.2f} to {findings.ends.curve[-1]:.2f} V"


def _is_first(cells: Sequence[int], state: str) -> str:
    first, *others = cells
    if not others:
        return f"cell {first} is {state} first"
    if len(cells) <= MOST_NAMED:
        return f"cell {', '.join(map(str, cells[:-1]))} or {cells[-1]} is {state} first"
    return f"cell {first} or one of {len(others)} like it is {state} first"


def _cannot_tell(findings: Findings) -> Iterator[str]:
    on_plateau = findings.estimate.guess.stays_on_plateau
    cause = "They stay on LFP's plateau" if on_plateau else "They cover too little of the curve"
    yield "These logs cannot tell how much of the pack is usable, or how much a balancer could win back."
    yield f"{cause}, so the scenario's cells are nearer to equal than yours may be."
    for state, charges, cells in (
        ("empty", findings.drawn.to_empty, findings.first_empty),
        ("full", findings.drawn.to_full, findings.first_full),
    ):
        if findings.shows(charges):
            yield f"They do show that {_is_first(cells, state)}."
    yield FULL_CYCLE


def answer(findings: Findings) -> list[str]:
    """Which cells limit the pack, how much is usable, and how much a balancer could win back."""
    if not findings.shows_balance:
        return list(_cannot_tell(findings))

    def charge(coulombs: float) -> str:
        return _ampere_hours(coulombs, findings)

    cells = findings.cells
    opening = f"Of {len(cells.soc)} cells"
    limits = f"{opening}, {_is_first(findings.first_empty, 'empty')} and {_is_first(findings.first_full, 'full')}"
    low, high = findings.gain_range
    gain = f"A balancer could win back {charge(findings.gain)} (between {charge(low)[:-3]} and {charge(high)})"
    if findings.shows_capacity:
        sentences = [
            f"{limits}, so about {charge(float(cells.usable))} is usable {_window(findings)}.",
            f"{gain}, which is {percent(findings.gain / max(float(cells.usable), 1e-9), 2)} more.",
            f"The smallest cell then limits the pack to {charge(float(cells.possible))}, "
            f"and the mean cell holds {charge(findings.capacity)}.",
        ]
    else:
        sentences = [
            f"{limits}.",
            f"At least {charge(findings.covered)} is usable, but the logs do not show the whole capacity.",
            f"{gain}.",
        ]
    if findings.drifting:
        sentences.append("The cells drift apart or together, and these figures are for the end of the logs.")
    return sentences


def _whole_capacity(findings: Findings) -> str:
    """Where the mean capacity comes from, since the logs cover only a part of it."""
    ends, chemistry = findings.ends, findings.estimate.guess.chemistry
    window = _window(findings)
    covered = f"The logs cover {_ampere_hours(findings.covered, findings)}."
    within = f"The mean capacity is uncertain by ±{percent(findings.capacity_uncertainty, 1)}."
    remedy = "Give --capacity, or log a full cycle."
    if ends.source == "given":
        return f"{covered} The curve is continued to the capacity that you gave, and runs {window}."
    if ends.source == "bms":
        return f"{covered} The curve is continued to 0 and 100 % of the BMS, and runs {window}. {within}"
    if ends.source == "logs" or chemistry is None:
        return f"{covered} The cells are neither LFP nor NMC, so the scenario has only that range, {window}. {remedy}"
    continued = f"The curve is continued like the built-in {chemistry.name} cell's, and runs {window}."
    if findings.shows_capacity:
        return f"{covered} {continued} {within}"
    return f"{covered} {continued} The scenario's capacity is therefore only a guess. {remedy}"


def missing(findings: Findings) -> Iterator[str]:
    """What the logs cannot tell, and which test would settle it."""
    estimate = findings.estimate
    if estimate.guess.stays_on_plateau:
        yield (
            "On LFP's plateau, a sensor's offset or hysteresis looks like a large difference of charge. "
            "Log a charge until the first cell reaches 3.55 V, and a discharge until the first reaches 2.9 V."
        )
    elif not findings.shows(findings.drawn.capacity):
        yield f"The logs cover too little of the curve to tell a small cell from a low one. {FULL_CYCLE}"
    elif not goes_both_ways(estimate.rows):
        yield f"Logs that go only one way cannot tell a small cell from a low one with certainty. {FULL_CYCLE}"
    if np.median(uncertainty(findings.drawn.resistance_factor)) > LARGEST_FACTOR_UNCERTAINTY:
        yield (
            "The logs cannot tell the cells' resistances apart, since they have few steady rows at different currents. "
            "Log a minute of rest and then a minute at a large, steady current."
        )
    if not estimate.guess.has_load_steps:
        yield "The logs have no clear step of the current, so the pack's resistance is only a rough value."
    yield _whole_capacity(findings)
    temperatures = [log.temperature for log in estimate.history.logs if log.temperature is not None]
    if temperatures:
        coldest, warmest = np.nanpercentile(np.concatenate(temperatures), [2, 98])
        if warmest - coldest > NOTABLE_TEMPERATURE_RANGE:
            yield (
                f"The cells were at {show(coldest, 'K', 2)} to {show(warmest, 'K', 2)}, "
                "but the scenario has one resistance for all temperatures."
            )


def _drift(findings: Findings) -> Iterator[str]:
    if not findings.drifting:
        return
    fastest, *others = findings.drifting
    cells = findings.cells
    rate = cells.drift[fastest - 1]
    amperes = abs(rate) * cells.capacity[fastest - 1]
    also = f" The charge drifts in {counted(len(others), 'other cell')} too." if others else ""
    yield (
        f"Cell {fastest} {'gains' if rate > 0 else 'loses'} {percent(abs(rate) * MONTH, 2)} of its charge a month "
        f"against the mean cell, which is {show(amperes, 'A', 2)}.{also} A leak, an uneven draw of the boards or a "
        "balancer does this. The scenario has the cells' differences at the end of the logs, and they stay so. "
        "Set cells.self_discharge to let them drift."
    )


def doubts(findings: Findings, scores: Sequence[PackScore]) -> Iterator[str]:
    """What to know before you use the scenario."""
    yield from _drift(findings)
    errors = rms(np.concatenate([one.errors for one in scores if one.fitted]), axis=0)
    if unread := (np.flatnonzero(np.isnan(errors)) + 1).tolist():
        yield (
            f"The logs have no sound reading of {numbered('cell', unread)}. The scenario has a mean cell there, "
            "and the real one may limit the pack."
        )
    misfits = np.flatnonzero(errors > max(MISFIT_RATIO * np.nanmedian(errors), NOTABLE_ERROR))
    if misfits.size:
        yield (
            f"The fit does not follow {numbered('cell', (misfits + 1).tolist())}: the error is up to "
            f"{show(errors[misfits].max(), 'V', 2)} RMS. Look for a faulty cell, sensor or connection."
        )
    offsets = findings.cells.offset
    if (far := np.flatnonzero(np.abs(offsets) > NOTABLE_OFFSET)).size:
        listed = join([f"{1000 * offsets[cell]:+.0f} mV for cell {cell + 1}" for cell in far], MOST_NAMED)
        yield f"A fixed offset is taken to be the sensor's: {listed}. Check with a voltmeter."
    for one in scores:
        error, with_equal_cells = float(rms(one.errors)), float(rms(one.measured_deviations))
        if error > max(with_equal_cells, NOTABLE_ERROR):
            yield (
                f"{one.path.name}: equal cells would fit it better than the fitted ones. "
                "It may be of another pack, or the pack has been balanced since."
            )
