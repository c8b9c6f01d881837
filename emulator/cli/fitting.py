"""`packemu fit`."""

import re
import shlex
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from packemu.cli.console import Output, command, progress_bar, say, warn, writing
from packemu.cli.options import Json, Overwrite
from packemu.core.errors import ScenarioError
from packemu.core.paths import user_path

if TYPE_CHECKING:
    from packemu.fitting.pack.result import PackFit
    from packemu.fitting.result import Fit

Values = list[str] | None


def _per_file(value: str, help: str) -> Any:
    return Option(metavar=f"[FILE=]{value}", help=help)


def _by_pattern(given: Values, *, several: bool = False) -> dict[str, str | list[str]]:
    """`VALUE` is for every log, and `FILE=VALUE`, which wins, is for the logs whose names match."""
    parts = sorted((item.rpartition("=") for item in given or []), key=lambda part: bool(part[0]))
    values: dict[str, list[str]] = {}
    for pattern, _, value in parts:
        values.setdefault(pattern.strip() or "*", []).append(value.strip())
    return {pattern: each if several else each[-1] for pattern, each in values.items()}


@contextmanager
def _naming_options(keys: Iterable[str]) -> Iterator[None]:
    """A reader's refusal names a scenario's keys. This adds the options that stand for them here."""
    try:
        yield
    except ScenarioError as error:
        advice = r"(?:\b(?:[Ss]et|with|in|or|and)|,) {}\b(?! ['\d])"
        named = [f"--{key.replace('_', '-')}" for key in keys if re.search(advice.format(key), str(error))]
        if not named:
            raise
        raise ScenarioError(f"{error} In this command, each key is an option: {', '.join(named)}.") from None


def fit(
    files: Annotated[
        list[Path],
        Argument(metavar="FILE...", parser=user_path, help="Logs of one cell or of one pack, or a folder of them."),
    ],
    out: Annotated[
        Path | None,
        Option(metavar="FILE.toml", parser=user_path, help="The file to write. If left out, cell.toml or pack.toml."),
    ] = None,
    report: Annotated[
        Path | None,
        Option(metavar="FILE.html", parser=user_path, help="The report to write. If left out, beside that file."),
    ] = None,
    check: Annotated[
        list[Path] | None,
        Option(metavar="FILE", parser=user_path, help="Leave this log out of the fit, and give the error on it."),
    ] = None,
    name: Annotated[str | None, Option(help="The cell's or the pack's name. If left out, the file's.")] = None,
    capacity: Annotated[str | None, Option(metavar="CHARGE", help='The capacity of a cell, such as "2.9 Ah".')] = None,
    start: Annotated[Values, _per_file("SOC", "A log's starting charge: full, empty, or a value such as 60%.")] = None,
    ambient: Annotated[Values, _per_file("TEMPERATURE", "The chamber's temperature, such as 25degC.")] = None,
    kind: Annotated[Values, _per_file("KIND", "The kind of test: slow, constant, mixed, pulse or drive.")] = None,
    positive: Annotated[Values, _per_file("WORD", "What a positive current does: discharges or charges.")] = None,
    sheet: Annotated[
        Values, _per_file("NAME", "A workbook's sheet. Repeat it for sheets that continue one another.")
    ] = None,
    column: Annotated[Values, _per_file("HEADER", "The column of the current.")] = None,
    unit: Annotated[Values, _per_file("UNIT", "The current's unit, if its header has none.")] = None,
    time_column: Annotated[Values, _per_file("HEADER", "The column of the time.")] = None,
    time_unit: Annotated[Values, _per_file("UNIT", "The time's unit, if its header has none.")] = None,
    date_format: Annotated[Values, _per_file("FORMAT", "How dates are written, such as %d/%m/%Y.")] = None,
    voltage_column: Annotated[
        Values, _per_file("HEADER", "The column of the voltage. It is fitted as one cell, even in a pack's log.")
    ] = None,
    cell_columns: Annotated[
        Values, Option(metavar="HEADERS", help='The columns of a pack\'s cells: a pattern such as "V_*", or a list.')
    ] = None,
    temperature_column: Annotated[Values, _per_file("HEADER", "The column of the cell's temperature.")] = None,
    temperature_unit: Annotated[Values, _per_file("UNIT", "The temperature's unit, if its header has none.")] = None,
    soc_column: Annotated[Values, _per_file("HEADER", "The column of the BMS's state of charge.")] = None,
    soc_unit: Annotated[Values, _per_file("UNIT", "That column's unit, if its header has none.")] = None,
    between_rows: Annotated[Values, _per_file("WORD", "How the current changes between rows: step or ramp.")] = None,
    ignore_columns: Annotated[Values, _per_file("HEADER", "A column not to use, such as a faulty counter.")] = None,
    json: Json = False,
    overwrite: Overwrite = False,
) -> None:
    """Fit a pack to its BMS's logs, or a cell to cycler logs.

    Logs with a column for each cell give a scenario of that pack, with each cell's charge, capacity and resistance.

    Logs of one cell give a cell file. They may be slow curves, pulse tests and drive cycles, at any temperatures.
    packemu works out what each log is and where it starts; --start, --ambient and --kind overrule this.

    An option applies to every log. With FILE= it applies only to the logs whose names match, as in
    --start "pulses_*=80%".
    """
    of_tests: dict[str, Any] = {
        "start": _by_pattern(start),
        "ambient": _by_pattern(ambient),
        "kind": _by_pattern(kind),
    }
    overruled = {
        "positive": positive,
        "sheet": sheet,
        "column": column,
        "unit": unit,
        "time_column": time_column,
        "time_unit": time_unit,
        "date_format": date_format,
        "voltage_column": voltage_column,
        "temperature_column": temperature_column,
        "temperature_unit": temperature_unit,
        "soc_column": soc_column,
        "soc_unit": soc_unit,
        "between_rows": between_rows,
        "ignore_columns": ignore_columns,
    }
    with command() as output:
        from packemu.fitting import api, inputs
        from packemu.fitting.files import check_destination
        from packemu.fitting.pack.result import PackFit

        keys: dict[str, Any] = {
            key: _by_pattern(given, several=key in ("sheet", "ignore_columns")) for key, given in overruled.items()
        }
        checked, cells = check or [], cell_columns or []
        if out is None:
            is_of_pack = api.is_of_pack(inputs.Logs.find(files, checked, keys), cells)
            out = Path("pack.toml" if is_of_pack else "cell.toml")
        check_destination("--out", out, ".toml", overwrite)
        page = report or out.with_suffix(".html")
        check_destination("--report", page, ".html", overwrite)
        with progress_bar("Fitting", 1.0) as progress, _naming_options(overruled):
            say("Fitting. This can take a minute.")
            result = api.fit(
                files,
                check=checked,
                capacity=capacity,
                cell_columns=cells,
                name=name or out.stem,
                progress=progress,
                **of_tests,
                **keys,
            )
        with writing("--out", out):
            result.save(out, overwrite=overwrite)
        if isinstance(result, PackFit):
            _present_pack(result, out, page, output, json)
        else:
            _present_cell(result, out, page, output, json)


def _list(output: Output, heading: str, lines: Sequence[str]) -> None:
    if lines:
        output.text("\n".join(["", heading, *(f"- {line}" for line in lines)]))


def _present_cell(result: "Fit", out: Path, page: Path, output: Output, json: bool) -> None:
    from packemu.fitting.result import HEADINGS
    from packemu.report.fit import write_fit_report

    with writing("--report", page):
        write_fit_report(result, page)
    if json:
        output.json(result.summary)
    else:
        output.table(HEADINGS, [score.row() for score in result.scores])
        output.text()
        output.table(None, result.parts)
        _list(output, "How the logs were read:", result.notes)
        _list(output, "Missing:", result.missing)
    warn(result.warnings)
    say(f"Run a pack of it for five years with: packemu run warm-end --set cells.from={shlex.quote(str(out))}")


def _present_pack(result: "PackFit", out: Path, page: Path, output: Output, json: bool) -> None:
    from packemu.fitting.pack.next_steps import next_steps
    from packemu.fitting.pack.scores import HEADINGS
    from packemu.report.pack_fit import write_pack_fit_report

    steps = next_steps(result.findings, out)
    with writing("--report", page):
        write_pack_fit_report(result, page, steps)
    if json:
        output.json(result.summary)
    else:
        output.text("\n".join([*result.answer, ""]))
        output.table(HEADINGS, [score.row() for score in result.scores])
        _list(output, "How the logs were read:", result.notes)
        _list(output, "What the logs cannot tell:", result.missing)
    warn(result.warnings)
    for purpose, words in steps:
        say(f"{purpose} with: {words}")
