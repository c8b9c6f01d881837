"""From the cycler logs of one cell to its `Fit`."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from packemu.fitting import agreement, counting, inputs, wording
from packemu.fitting.cell import Cell
from packemu.fitting.measurement import Measurement
from packemu.fitting.parameters import build_cell
from packemu.fitting.placement import RoughCurve, Start, bridge_gaps, locate, place, start_at
from packemu.fitting.prediction import predict
from packemu.fitting.result import Fit, Score
from packemu.fitting.selection import STAGES, simplest
from packemu.fitting.solver import Problem
from packemu.fitting.structure import richest
from packemu.fitting.thermal import fit_thermal

STEPS = STAGES + 2
"""How often `announce` is called."""


def fit_cell(
    files: inputs.Logs,
    of_tests: Mapping[str, object],
    capacity: float | None,
    name: str,
    announce: Callable[[str], None],
) -> Fit:
    """Fit a cell. `of_tests` has the user's `start`, `ambient` and `kind`."""
    announce("reading the logs")
    given = inputs.for_each_file("--start", of_tests["start"], files.paths, inputs.parse_start)
    everything, skipped = inputs.read_cell_logs(files, of_tests["ambient"], of_tests["kind"])
    logs = [one for one in everything if one.path not in files.checked]
    if not logs:
        raise inputs.no_log_to_fit(skipped)

    agreement.check_counts(logs)
    placement = place(logs, given, capacity)
    counting.check_capacity(logs, placement)
    agreement.check_starts(logs, placement)
    for one in everything[len(logs) :]:  # so that a check that cannot be placed is refused now
        if one.path not in given:
            locate(one, placement.curve, placement.capacity)
    problem, structure = Problem(logs, placement), richest(logs, placement)
    solution = simplest(problem, structure, announce)
    starts = np.clip(solution.values["start"], 0, 1).tolist()
    cell = build_cell(solution.structure, solution.values, placement.capacity, problem.support(solution))

    at_full = [one.voltage[0] for one, soc in zip(logs, starts, strict=True) if soc == 1 and one.resting[0]]
    if cell.soc[-1] == 1:  # so that a run can start from any rest voltage at which the cell was full
        cell.ocv[-1] = max([cell.ocv[-1], *at_full])

    announce("fitting the thermal node")
    cell = counting.within_reached_voltages(cell, logs, placement)
    cell = replace(cell, thermal=fit_thermal(cell, logs, starts))
    scores = []
    for one, comparison, first, soc in zip(logs, problem.comparisons, placement.starts, starts, strict=True):
        one.notes += [
            f"the charge that it {verb} is scaled by {gain:.3f} to agree with the curve. A small offset in the "
            "measured current has this effect on a slow test"
            for verb, gain in zip(
                ("takes out", "puts in"), np.exp(solution.values["gain"][comparison.index]), strict=True
            )
            if abs(gain - 1) > 0.01
        ]
        prediction = predict(cell, one, soc, comparison.moved(solution.values))
        scores.append(Score(one, replace(first, soc=soc), prediction, True, _thermal(cell, one)))
    counting.check_fit(cell, scores, solution)
    scores += [_check(cell, one, given.get(one.path)) for one in everything[len(logs) :]]

    return Fit(
        cell,
        name,
        wording.describe(cell, placement),
        scores,
        wording.lacks(cell, structure, logs, placement),
        [*skipped, *(warning for one in everything for warning in one.warnings), *wording.doubts(cell, scores)],
    )


def _thermal(cell: Cell, log: Measurement) -> bool:
    return cell.thermal is not None and log.temperature is not None and not log.ambient_moves


def _check(cell: Cell, log: Measurement, soc: float | None) -> Score:
    """Score a log that took no part in the fit."""
    curve = RoughCurve((1 - cell.soc[::-1]) * cell.capacity, cell.ocv[::-1])
    if soc is None:
        depth, source = locate(log, curve, cell.capacity)
        start = start_at(1 - depth / cell.capacity, source)
    else:
        start = Start(soc, "given", fixed=True)
    bridge_gaps(log, curve, (1 - start.soc) * cell.capacity)
    return Score(log, start, predict(cell, log, start.soc), False, _thermal(cell, log))
