"""The first sentences of a pack's fit: which cells limit it, how much is usable, and what a balancer could win back."""

from collections.abc import Iterator, Sequence

import numpy as np

from packemu.fitting.pack.findings import Findings
from packemu.fitting.pack.scenario import cell_window
from packemu.plant.harm import VOLTAGE_ALLOWANCE
from packemu.results.wording import amount, percent_to_a_tenth

MOST_NAMED = 3
"""More cells than this are only counted."""
NOTABLE_TIME_OUTSIDE = 120.0
"""Seconds outside the usual window. One wrong row of a slow logger stays under this."""
FULL_CYCLE = "Log a slow cycle from full to empty and back, with a rest of an hour at each end."
CANNOT_TELL = "These logs cannot tell how much of the pack is usable, or how much a balancer could win back."


def _one_of(findings: Findings, cells: Sequence[int]) -> str:
    *earlier, last = labels = [findings.label(cell) for cell in cells]
    if not earlier:
        return f"cell {last}"
    if len(cells) <= MOST_NAMED:
        return f"cell {', '.join(earlier)} or {last}"
    return f"cell {labels[0]} (or one of {len(earlier)} similar cells)"


def _is_first(findings: Findings, cells: Sequence[int], state: str) -> str:
    return f"{_one_of(findings, cells)} is {state} first"


def _cannot_tell(findings: Findings) -> Iterator[str]:
    yield CANNOT_TELL
    if not findings.follows_logs:
        yield "No single set of cells fits them. The pack may have changed, or a balancer may have been at work."
        yield "Fit one log, or a part of one, in which the pack stays the same."
        return
    on_plateau = findings.estimate.guess.stays_on_plateau
    cause = "They stay on LFP's plateau" if on_plateau else "They cover too little of the curve"
    yield f"{cause}, so the scenario's cells stay near equal, and may not be like yours."
    if findings.shows(findings.drawn.to_empty):
        yield f"They do show that {_is_first(findings, findings.first_empty, 'empty')}."
    if findings.shows(findings.drawn.to_full):
        yield f"They do show that {_is_first(findings, findings.first_full, 'full')}."
    yield FULL_CYCLE


def _figures(findings: Findings) -> Iterator[str]:
    charge, cells = findings.ampere_hours, findings.cells
    usable, (low, high) = float(cells.usable), findings.gain_range
    limits = (
        f"Of {len(cells.soc)} cells, {_is_first(findings, findings.first_empty, 'empty')} "
        f"and {_is_first(findings, findings.first_full, 'full')}"
    )
    gain = f"A balancer could win back {charge(findings.gain)} Ah (between {charge(low)} and {charge(high)} Ah)"
    if findings.shows_capacity:
        conditions = {"bms": " between the BMS's 0 and 100 %", "given": " if the capacity that you gave is right"}
        within = conditions.get(findings.ends.source, "")
        yield f"{limits}, so {charge(usable)} ± {charge(findings.usable_uncertainty)} Ah is usable{within}."
        yield f"{gain}, which is {percent_to_a_tenth(findings.gain / usable)} more." if usable else f"{gain}."
        yield (
            f"The smallest cell then limits the pack to {charge(float(cells.possible))} Ah, "
            f"and the mean cell holds {charge(findings.capacity)} Ah."
        )
        if findings.shows(findings.drawn.capacity):
            yield f"The logs suggest that {_one_of(findings, findings.smallest)} is the smallest."
    else:
        yield f"{limits}."
        yield f"At least {charge(findings.counted)} Ah was usable, but the logs do not show the whole capacity."
        yield f"{gain}."
    if findings.drifting:
        yield (
            f"The cells' charges drift, and that of cell {findings.label(findings.drifting[0])} drifts most. "
            "These figures are for the end of the logs, and a balancer must also keep up with the drift."
        )
    if misfits := [cell for cell in findings.misfits if cell in (findings.first_empty[0], findings.first_full[0])]:
        yield f"The fit does not follow cell {findings.label(misfits[0])} well, so the truth may be outside the ranges."


def _outside_the_window(findings: Findings) -> Iterator[str]:
    """The scenario's window is widened to the logs' readings, so its runs may not tell of them."""
    chemistry, history = findings.estimate.guess.chemistry, findings.estimate.history
    if chemistry is None:
        return
    intervals = np.where(history.follows_gap, 0.0, history.interval)
    sides = zip(("below", "above"), (-1, 1), chemistry.window, cell_window(findings), strict=True)
    for side, sign, usual_limit, own_limit in sides:
        excess = np.nan_to_num(sign * (history.voltages - usual_limit), nan=-np.inf)
        seconds = intervals @ (excess > VOLTAGE_ALLOWANCE)
        if seconds.max() <= NOTABLE_TIME_OUTSIDE:
            continue
        cell = int(np.where(seconds > NOTABLE_TIME_OUTSIDE, excess.max(axis=0), -np.inf).argmax())
        yield (
            f"Check your BMS's limits: cell {findings.label(cell + 1)} reached "
            f"{usual_limit + sign * excess[:, cell].max():.2f} V, and the usual limit of {chemistry.name} is "
            f"{usual_limit:g} V. It was {side} {usual_limit + sign * VOLTAGE_ALLOWANCE:g} V for "
            f"{amount(seconds[cell], 's', digits=2)}."
        )
        if own_limit != usual_limit:
            yield f"The scenario's limit is {own_limit:g} V, so its runs do not count such a voltage as harm."


def answer(findings: Findings) -> list[str]:
    """The sentences. A cell that may have failed comes before all figures."""
    sentences = []
    if faults := findings.faults:
        sentences.append(f"A cell or its sensor may have failed: {faults[0]}.")
        sentences.append("If it is the cell, less is usable than what follows, which is based on the sound readings.")
    sentences += _figures(findings) if findings.shows_balance else _cannot_tell(findings)
    return [*sentences, *_outside_the_window(findings)]
