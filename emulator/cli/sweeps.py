"""`packemu sweep`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from packemu.cli.console import Output, command, progress_bar, say, warn
from packemu.cli.options import (
    Baseline,
    Json,
    Out,
    Overwrite,
    Plugins,
    Set,
    changes,
    on_unused_plugins,
    own_controllers,
    pairs,
    split_list,
)
from packemu.core.errors import RunError

if TYPE_CHECKING:
    from packemu.studies.answer.fault_cases import Case
    from packemu.studies.sweep import Sweep

MOST_MEASURES = 5
"""In the terminal's table. The report has them all."""
_REQUIRE = (
    "A condition on a key of the summary, in quotes, as in 'final_usable_share>=0.99'. The answer names the values "
    "that meet it in every seed. Repeat it for several."
)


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
    baseline: Baseline = False,
    require: Annotated[list[str] | None, Option(metavar="CONDITION", help=_REQUIRE)] = None,
) -> None:
    """Run a study, or a scenario with several values of its keys. After an interrupt, the same command resumes."""
    with command() as output:
        from packemu.api import run_sweep
        from packemu.results.folders import MEDIANS, REPORT, slug
        from packemu.studies.pack_runs import digest
        from packemu.studies.plan import make_plan
        from packemu.studies.store import RESUME
        from packemu.studies.sweeping import Execution

        execution = Execution(workers, scheduler, timeout)
        axes = {name: split_list(values) for name, values in pairs("--vary", vary).items()}
        own = own_controllers(plugin)
        plan = make_plan(study, axes, seeds, changes(set), scenario, baseline=baseline, require=require)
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
            _print_answer(table, output)
        warn([*table.warnings, *on_unused_plugins(own, {run.scenario.controller.type for run in plan.runs})])
        (say if json else output.text)(f"Table: {folder / MEDIANS}")
        (say if json else output.text)(f"Report: {folder / REPORT}")
        if failed := [row for row in table if not row["complete"]]:
            which = ", ".join(f"{name}={failed[0][name]}" for name in (*table.varied, "seed"))
            raise RunError(f"{len(failed)} of {len(table)} runs failed. The first ({which}): {failed[0]['error']}")


def _print_answer(table: "Sweep", output: Output) -> None:
    for paragraph in table.answer.paragraphs:
        output.paragraph(paragraph)
    output.text()
    if table.is_test_of_protection:
        _print_safety(table, output)
    elif table.compares_balancers:
        _print_balancers(table, output)
    elif table.delay_key:
        _print_map(table, table.delay_key, output)
    else:
        (_print_faults if table.is_fault_search else _print_variants)(table, output)
    output.text()
    output.paragraph(" ".join(table.answer.remarks))


def _print_variants(table: "Sweep", output: Output) -> None:
    from packemu.studies.chosen_measures import TRAFFIC

    measures = list(table.judged_measures)
    if not table.measures:
        measures += [measure for measure in table.shown_measures if measure in TRAFFIC]
        measures = list(dict.fromkeys([*measures, *table.shown_measures]))[: max(MOST_MEASURES, len(measures))]
    header, rows = table.as_text(measures)
    # Several keys would make their columns so narrow that a key breaks inside a word.
    keys = [key.replace(".", ".\n", 1) if len(table.varied) > 1 else key for key in table.varied]
    output.table([*keys, *map(str.lower, header[len(keys) :])], rows)


def _print_balancers(table: "Sweep", output: Output) -> None:
    from packemu.studies.answer import balancers

    header, rows = balancers.as_text(table, with_kinds_of_parts=False)
    output.table([title.lower() for title in header], rows)


def _print_map(table: "Sweep", delay_key: str, output: Output) -> None:
    from packemu.studies.answer import stability

    output.table(*stability.as_text(table, delay_key))


def _print_cases(cases: "list[Case]", output: Output, order: str = "") -> None:
    if cases:
        output.text(f"The worst cases, each with the command that replays it. {order}".strip())
    for case in cases:
        output.paragraph(f"{case.fault}: {case.result}", bullet="  - ")
        output.text(f"      {case.command}")


def _print_safety(table: "Sweep", output: Output) -> None:
    from packemu.studies.answer import safety
    from packemu.studies.safety.results import packs_of

    for pack in packs_of(table):
        header, rows = safety.as_text(pack)
        output.table([title.lower() for title in header], rows)
        output.text()
    _print_cases(safety.worst_cases(table), output)


def _print_faults(table: "Sweep", output: Output) -> None:
    from packemu.studies.answer import fault_cases

    _print_cases([fault_cases.case_of(table, run) for run in fault_cases.worst_cases(table)], output, fault_cases.ORDER)
    header, rows = fault_cases.type_table(table)
    output.text()
    output.table([title.lower() for title in header], rows)
