"""From the logs of a pack to its `PackFit`."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from packemu.core.errors import ScenarioError
from packemu.fitting import inputs
from packemu.fitting.pack import checks, wording
from packemu.fitting.pack.ends import find_ends
from packemu.fitting.pack.estimate import KNOTS, estimate, follow
from packemu.fitting.pack.findings import Findings
from packemu.fitting.pack.frozen import without_frozen_readings
from packemu.fitting.pack.history import history_of
from packemu.fitting.pack.result import PackFit
from packemu.fitting.pack.scores import score
from packemu.scenarios.tables.keys import FileSettings
from packemu.scenarios.tables.pack.logs import PackLog, read_pack_log

STEPS = 1 + len(KNOTS)
"""How often `announce` is called."""


def fit_pack(
    files: Mapping[Path, bool],
    checked: Mapping[Path, bool],
    settings: Mapping[Path, FileSettings],
    cell_columns: Sequence[str],
    capacity: float | None,
    name: str,
    announce: Callable[[str], None],
) -> PackFit:
    """Fit a pack to `files`, and score it on those and on `checked`. Both are as `inputs.find_files` gives them."""

    def read(path: Path) -> PackLog:
        log = read_pack_log(path, settings[path], cell_columns)
        return checks.check_log(path, without_frozen_readings(log))

    announce("reading the logs")
    logs, skipped = inputs.read_each({**files, **checked}, read)
    paths = [path for path in logs if path in files]
    if not paths:
        raise ScenarioError("\n".join(["There is no log to fit. Name one outside --check.", *skipped]))
    checks.check_same_cells(logs)

    fitted = estimate(history_of([logs[path] for path in paths]), capacity, announce)
    scores = score(fitted, paths, fitted=True)
    checks.check_fit(scores)
    for path in (path for path in logs if path in checked):
        scores += score(follow(fitted, history_of([logs[path]])), [path], fitted=False)

    findings = Findings(fitted, find_ends(fitted, capacity))
    return PackFit(
        findings=findings,
        name=name,
        scores=scores,
        answer=wording.answer(findings),
        missing=list(wording.missing(findings)),
        warnings=[*skipped, *wording.doubts(findings, scores)],
    )
