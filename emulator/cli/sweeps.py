"""`packemu sweep`."""

import shutil
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from packemu.cli.console import Output, command, progress_bar, say, warn
from packemu.cli.options import Json, Out, Overwrite, Plugins, Set, changes, pairs, split_list
from packemu.core.errors import RunError

if TYPE_CHECKING:
    from packemu.studies.analysis import Sweep

MOST_MEASURES = 5
"""In the terminal's table. The report has them all."""
MOST_FINDINGS = 4
"""With more, the terminal leaves them to the report, so that the answer does not scroll away."""


def sweep(
    study: Annotated[str, Argument(metavar="STUDY-OR-SCENARIO", help="A file, or a name from `packemu list`.")],
    scenario: Annotated[str | None, Option(metavar="FILE", help="Run the study on this scenario of yours.")] = None,
    vary: Annotated[
        list[str] | None, Option(metavar="KEY=A,B,C", help="A scenario key and its values. Repeat it for a grid.")
    ] = None,
    seeds: Annotated[int | None, Option(metavar="N", help="How many random packs to run for each value.")] = None,
    set: Set = None,
    out: Out = None,
    overwrite: Overwrite = False,
    workers: Annotated[
        int | None, Option(metavar="N", help="How many processes to use. If left out, one for each core.")
    ] = None,
    scheduler: Annotated[str | None, Option(metavar="URL", help="Run on this Dask scheduler's workers.")] = None,
    timeout: Annotated[
        float | None, Option(metavar="SECONDS", help="Fail a run whose controller takes this long over one tick.")
    ] = None,
    plugin: Plugins = None,
    json: Json = False,
) -> None:
    """Run a study, or a scenario with several values of its keys. After an interrupt, the same command resumes."""
    with command() as output:
        from packemu.api import run_sweep
        from packemu.results.folders import REPORT, slug
        from packemu.studies.plan import digest, make_plan
        from packemu.studies.store import RESUME
        from packemu.studies.sweeping import Execution

        execution = Execution(workers, scheduler, timeout)
        axes = {name: split_list(values) for name, values in pairs("--vary", vary).items()}
        plan = make_plan(study, axes, seeds, changes(set, plugin), scenario)
        folder = out or Path("runs", f"{slug(plan.name)}-sweep-{digest([run.id for run in plan.runs])[:8]}")
        try:
            with progress_bar(plan.name, len(plan.runs)) as update:
                table = run_sweep(
                    plan, folder, overwrite, execution, lambda done, total: update(done, f"{done} of {total} runs")
                )
        except KeyboardInterrupt:
            say(f"The runs that ended are saved in {folder}. {RESUME}")
            raise
        if json:
            output.json(table.rows)
        else:
            _print_findings(table, output)
        warn(table.warnings)
        (say if json else output.text)(f"Report: {folder / REPORT}")
        if failed := [row for row in table if not row["complete"]]:
            which = ", ".join(f"{name}={failed[0][name]}" for name in (*table.varied, "seed"))
            raise RunError(f"{len(failed)} of {len(table)} runs failed. The first ({which}): {failed[0]['error']}")


def _print_findings(table: "Sweep", output: Output) -> None:
    from packemu.studies.findings import Findings
    from packemu.studies.measures import TRAFFIC, judged_measures

    found, shown = Findings(table), table.shown_measures
    measures = judged_measures(shown, table.measures)
    if not table.measures:
        measures += [measure for measure in shown if measure in TRAFFIC]
        measures = list(dict.fromkeys([*measures, *shown]))[: max(MOST_MEASURES, len(measures))]
    parts = table.parts if "case" in table.varied or "circuit.type" in table.varied else {}
    rows = (
        [
            *(table.label(*pair) for pair in variant.values.items()),
            *(measure.in_words(variant)[0] for measure in measures),
            *map(variant.count, parts),
            variant.outcomes,
        ]
        for variant in table.variants
    )
    titles = [*(measure.title for measure in measures), *parts.values(), "seeds"]
    output.text("\n".join([found.verdict.text, *found.answers, ""]))
    output.table([*table.varied, *map(str.lower, titles)], rows)
    output.text("\n".join(["", *found.remarks]))
    if len(found.details) > MOST_FINDINGS:
        output.text("The report gives every limit and every comparison, with the range over the seeds.")
    for finding in found.details if len(found.details) <= MOST_FINDINGS else ():
        output.text("\n".join([f"\n{finding.subject}:", *_bullets(finding.sentences)]))
    output.text()


def _bullets(sentences: list[str]) -> Iterator[str]:
    width = shutil.get_terminal_size((10_000, 0)).columns
    for sentence in sentences:
        yield textwrap.fill(sentence, width, initial_indent="  - ", subsequent_indent="    ", break_on_hyphens=False)
