"""`packemu sweep`."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from packemu.cli.console import command, progress_bar, say, warn
from packemu.cli.options import Json, Out, Overwrite, Plugins, Set, changes, pairs, split_list
from packemu.core.errors import RunError
from packemu.core.units import show

if TYPE_CHECKING:
    from packemu.studies.analysis import Sweep

_MEDIANS = {
    "time_to_balance_s": "time to balance",
    "energy_lost_J": "energy lost",
    "ripple_V": "ripple",
    "peak_current_A": "peak",
}


def sweep(
    study: Annotated[str, Argument(metavar="STUDY-OR-SCENARIO", help="A file, or a name from `packemu list`.")],
    vary: Annotated[list[str] | None, Option(metavar="KEY=A,B,C", help="A scenario key and its values.")] = None,
    seeds: Annotated[int | None, Option(metavar="N", help="Seeds for each variant. All share the same ones.")] = None,
    set: Set = None,
    out: Out = None,
    overwrite: Overwrite = False,
    workers: Annotated[int | None, Option(metavar="N", help="Local processes. One a core, if left out.")] = None,
    scheduler: Annotated[str | None, Option(metavar="URL", help="Run on this Dask scheduler's workers.")] = None,
    plugin: Plugins = None,
    json: Json = False,
) -> None:
    """Run a grid of variants over seeds. After an interrupt, the same command resumes."""
    with command() as output:
        from packemu.api import run_sweep
        from packemu.results.folders import REPORT, slug
        from packemu.studies.plan import digest, make_plan
        from packemu.studies.store import RESUME

        axes = {name: split_list(values) for name, values in pairs("--vary", vary).items()}
        plan = make_plan(study, axes, seeds, changes(set, plugin))
        folder = out or Path("runs", f"{slug(plan.name)}-sweep-{digest([run.id for run in plan.runs])[:8]}")
        try:
            with progress_bar(plan.name, len(plan.runs)) as update:
                table = run_sweep(
                    plan,
                    folder,
                    overwrite,
                    workers,
                    scheduler,
                    lambda done, total: update(done, f"{done} of {total} runs"),
                )
        except KeyboardInterrupt:
            say(f"The runs that ended are saved in {folder}. {RESUME}")
            raise
        if json:
            output.json(table.rows)
        else:
            output.table([*table.varied, "balanced", *_MEDIANS.values()], _rows(table))
            output.text("\nValues are medians over the seeds.\n" + "\n".join(table.findings))
        warn(table.warnings)
        (say if json else output.text)(f"Report: {folder / REPORT}")
        if failed := [row for row in table if not row["complete"]]:
            which = ", ".join(f"{name}={failed[0][name]}" for name in (*table.varied, "seed"))
            raise RunError(f"{len(failed)} of {len(table)} runs failed. The first ({which}): {failed[0]['error']}")


def _rows(table: "Sweep") -> Iterator[list[str]]:
    for variant in table.variants:
        failed = len(variant.rows) - len(variant.finished)
        row = [table.label(*value) for value in variant.values.items()]
        row.append(f"{variant.balanced} of {len(variant.rows)}" + (f", {failed} failed" if failed else ""))
        for measure in _MEDIANS:
            found = variant.statistic(measure)
            row.append(
                "" if found is None else "never" if math.isinf(found.median) else show(found.median, measure[-1])
            )
        yield row
