"""From the logs of a pack to its `PackFit`."""

from collections.abc import Callable, Sequence
from pathlib import Path

from packemu.fitting import inputs
from packemu.fitting.pack import checks, limits
from packemu.fitting.pack.answer import answer
from packemu.fitting.pack.ends import find_ends
from packemu.fitting.pack.estimate import KNOTS, estimate, follow
from packemu.fitting.pack.faulty_cells import without_faulty_cells
from packemu.fitting.pack.findings import Findings
from packemu.fitting.pack.history import history_of
from packemu.fitting.pack.result import PackFit
from packemu.fitting.pack.scores import score
from packemu.scenarios.tables.keys import FileSettings
from packemu.scenarios.tables.pack.logs import PackLog, read_pack_log

STEPS = 1 + len(KNOTS)
"""How often `announce` is called."""


def fit_pack(
    files: inputs.Logs, cell_columns: Sequence[str], capacity: float | None, name: str, announce: Callable[[str], None]
) -> PackFit:
    """Fit a pack, and score it on every log."""

    def read(path: Path, settings: FileSettings) -> PackLog:
        log = without_faulty_cells(read_pack_log(path, settings, cell_columns))
        checks.check_log(path, log)
        return log

    announce("reading the logs")
    logs, skipped = files.read(read)
    paths = [path for path in logs if path in files.fitted]
    if not paths:
        raise inputs.no_log_to_fit(skipped)
    checks.check_same_cells(logs)

    fitted = estimate(history_of([logs[path] for path in paths]), capacity, announce)
    scores = score(fitted, paths, fitted=True)
    checks.check_fit(scores)
    findings = Findings(fitted, find_ends(fitted, capacity), tuple(scores))
    for path in list(logs)[len(paths) :]:
        scores += score(follow(fitted, history_of([logs[path]])), [path], fitted=False)

    return PackFit(
        findings=findings,
        name=name,
        scores=scores,
        answer=answer(findings),
        missing=list(limits.missing(findings)),
        warnings=[*skipped, *limits.warnings(findings, scores)],
    )
