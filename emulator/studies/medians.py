"""A sweep's printed table as numbers, for a spreadsheet or a paper."""

import math

from packemu.results.measures import Measure
from packemu.studies.answer import balancers
from packemu.studies.table import Row, RunTable
from packemu.studies.variants import Variant


def median_rows(table: RunTable) -> list[Row]:
    """A row for each combination of the varied keys, with the median and the worst seed of each measure."""
    measures = balancers.columns(table) if table.compares_balancers else table.shown_measures
    rows = []
    for variant in table.variants:
        row = variant.values | {"seeds": len(variant.runs), "seeds_balanced": variant.balanced}
        row["outcomes"] = variant.outcomes
        for measure in measures:
            row |= _columns(variant, measure)
        rows.append(row)
    return rows


def _columns(variant: Variant, measure: Measure) -> Row:
    """The time to balance is infinite for a pack that did not balance, and its field is then empty."""
    found = variant.statistic(measure)
    values = {"median": found.median, "worst": found.worst} if found else {"median": math.nan, "worst": math.nan}
    unit = "share" if measure.unit in ("%", "points") else measure.unit
    name = "_".join(filter(None, [measure.name.replace("-", "_"), unit]))
    return {f"{which}_{name}": value if math.isfinite(value) else None for which, value in values.items()}
