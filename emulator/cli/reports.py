"""`packemu report`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from packemu.cli.console import command, writing
from packemu.cli.options import check_export
from packemu.core.errors import ScenarioError
from packemu.core.paths import user_path


@contextmanager
def _trusting(folders: list[Path]) -> Iterator[None]:
    """Files that parse can still lack a key or a column, or hold the wrong kind of value."""
    try:
        yield
    except ScenarioError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        raise ScenarioError(
            f"{' or '.join(map(str, folders))}: has a file that is damaged or was edited "
            f"({type(error).__name__}: {error}). Run its scenario again."
        ) from None


def report(
    folders: Annotated[
        list[Path], Argument(metavar="FOLDER...", parser=user_path, help="Run folders, or one sweep's folder.")
    ],
    out: Annotated[
        Path | None,
        Option(
            metavar="FILE.html",
            parser=user_path,
            help="The page to write. If left out, the folder's report, or ./comparison.html.",
        ),
    ] = None,
    png: Annotated[
        Path | None, Option(metavar="DIR", parser=user_path, help="Also write each figure here as PNG.")
    ] = None,
    svg: Annotated[
        Path | None, Option(metavar="DIR", parser=user_path, help="Also write each figure here as SVG.")
    ] = None,
    pdf: Annotated[
        Path | None,
        Option(metavar="DIR", parser=user_path, help="Also write each figure here as PDF, for a journal's column."),
    ] = None,
    csv: Annotated[
        Path | None,
        Option(metavar="FILE", parser=user_path, help="Also write one run's time series, or a table of runs."),
    ] = None,
) -> None:
    """Compare saved runs, or export figures and data.

    It also draws the report of one run or sweep again. It replaces the files that it writes.
    """
    with command(), _trusting(folders):
        from packemu import report as draw
        from packemu.results.csv_files import export_csv, write_csv
        from packemu.results.folders import INDEX, REPORT
        from packemu.results.result import read_result
        from packemu.studies.store import read_sweep, scalars

        sweeps = [folder for folder in folders if (folder / INDEX).exists()]
        if sweeps and len(folders) > 1:
            raise ScenarioError(f"{sweeps[0]}: is a sweep, which cannot be compared with others. Name it alone.")
        if out is not None and out.suffix.lower() not in (".html", ".htm"):
            raise ScenarioError(f"--out: {out} is not an HTML file. Name one, or use --png, --svg, --pdf or --csv.")
        check_export("--csv", csv, ".csv")
        sweep = read_sweep(sweeps[0]) if sweeps else None
        if sweep is not None and not sweep.rows:
            raise ScenarioError(f"{sweeps[0]}: has no run that ended. Run the sweep again.")
        results = [] if sweeps else [read_result(folder) for folder in folders]
        with writing("--out", out or (folders[0] / REPORT if len(folders) == 1 else Path("comparison.html"))) as page:
            if sweep is None:
                draw.write_report(results, page)
            else:
                draw.write_sweep_report(sweep, page)
        if png is not None:
            with writing("--png", png):
                draw.export_figures(sweep or results, png, "png")
        if svg is not None:
            with writing("--svg", svg):
                draw.export_figures(sweep or results, svg, "svg")
        if pdf is not None:
            with writing("--pdf", pdf):
                draw.export_figures(sweep or results, pdf, "pdf")
        if csv is not None:
            with writing("--csv", csv):
                if len(results) == 1:
                    export_csv(results[0], csv)
                else:
                    rows = [{"folder": str(result.folder), **scalars(result.summary)} for result in results]
                    write_csv(sweep.rows if sweep else rows, csv)
