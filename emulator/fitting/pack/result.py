"""What the fit of a pack found, and its scenario."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from packemu.core.units import HOUR
from packemu.fitting.files import compact_toml, merged_notes, save_toml
from packemu.fitting.pack.cells import uncertainty
from packemu.fitting.pack.findings import Findings
from packemu.fitting.pack.scenario import scenario_of
from packemu.fitting.pack.scores import PackScore

FORMAT_VERSION = 1
"""Of the summary."""
CELL_HEADINGS = ("Cell", "Column", "State of charge", "Capacity", "Resistance", "Sensor offset", "RMS error")


@dataclass(frozen=True, repr=False)
class PackFit:
    """A pack that was fitted to logs with a column for each cell."""

    findings: Findings
    name: str
    scores: list[PackScore]
    answer: list[str]
    """Sentences on which cells limit the pack, how much is usable, and how much a balancer could win back."""
    missing: list[str]
    """What the logs cannot tell, and which test would settle it."""
    warnings: list[str]
    """What to know before you use the scenario."""

    @property
    def notes(self) -> list[str]:
        """How the logs were read and what was left out, with each remark once."""
        return merged_notes({score.path: score.notes for score in self.scores})

    def _each_cell(self) -> list[dict[str, Any]]:
        cells, drawn = self.findings.cells, self.findings.drawn
        ohms = np.exp(self.findings.estimate.model.values.resistances).sum()
        errors = self.findings.errors
        columns = {
            "cell": range(1, len(errors) + 1),
            "column": self.scores[0].log.cell_columns,
            "soc": cells.soc.tolist(),
            "soc_uncertainty": uncertainty(drawn.soc).tolist(),
            "capacity_Ah": (cells.capacity / HOUR).tolist(),
            "capacity_uncertainty_Ah": (uncertainty(drawn.capacity) / HOUR).tolist(),
            "resistance_Ohm": (ohms * cells.resistance_factor).tolist(),
            "resistance_uncertainty_Ohm": (ohms * uncertainty(drawn.resistance_factor)).tolist(),
            "sensor_offset_V": cells.offset.tolist(),
            "rms_deviation_error_V": [None if np.isnan(error) else error for error in errors.tolist()],
        }
        return [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]

    def cell_rows(self) -> list[list[str]]:
        """Each cell's line in a table that has the columns `CELL_HEADINGS`."""
        return [
            [
                str(cell["cell"]),
                cell["column"],
                f"{100 * cell['soc']:.1f} ± {100 * cell['soc_uncertainty']:.1f} %",
                f"{cell['capacity_Ah']:#.4g} ± {cell['capacity_uncertainty_Ah']:#.2g} Ah",
                f"{1000 * cell['resistance_Ohm']:#.3g} ± {1000 * cell['resistance_uncertainty_Ohm']:#.2g} mΩ",
                f"{1000 * cell['sensor_offset_V']:z.1f} mV",
                "–" if cell["rms_deviation_error_V"] is None else f"{1000 * cell['rms_deviation_error_V']:.1f} mV",
            ]
            for cell in self._each_cell()
        ]

    @property
    def summary(self) -> dict[str, Any]:
        """What `packemu fit --json` prints for a pack. [Its keys](pack-logs.md#the-summary) are in the manual."""
        found = self.findings
        knows_balance = found.shows_balance
        knows_usable = knows_balance and found.shows_capacity
        return {
            "format_version": FORMAT_VERSION,
            "name": self.name,
            "answer": self.answer,
            "usable_capacity_Ah": float(found.cells.usable) / HOUR if knows_usable else None,
            "usable_capacity_uncertainty_Ah": found.usable_uncertainty / HOUR if knows_usable else None,
            "balancer_gain_Ah": found.gain / HOUR if knows_balance else None,
            "balancer_gain_range_Ah": [float(gain) / HOUR for gain in found.gain_range] if knows_balance else None,
            "first_empty_cell": found.first_empty[0] if found.shows(found.drawn.to_empty) else None,
            "first_full_cell": found.first_full[0] if found.shows(found.drawn.to_full) else None,
            "capacity_Ah": found.capacity / HOUR,
            "capacity_uncertainty_Ah": (
                found.capacity_uncertainty * found.capacity / HOUR if found.shows_capacity else None
            ),
            "covered_Ah": found.covered / HOUR,
            "cells": self._each_cell(),
            "logs": [score.summary() for score in self.scores],
            "missing": self.missing,
            "warnings": self.warnings,
        }

    @property
    def toml(self) -> str:
        """The text of the scenario."""
        names = ", ".join(score.path.name for score in self.scores if score.fitted)
        lines = [f"Fitted by packemu from {names}.", *self.answer, *self.missing, *self.warnings]
        return compact_toml(scenario_of(self.findings, self.name, "\n".join(lines)))

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the scenario."""
        save_toml(path, self.toml, overwrite)

    def __repr__(self) -> str:
        return f"<PackFit of {self.name}: {self.answer[0]}>"
