"""What a fit found: the cell, each log's error, and what the logs could not show."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from packemu.core.units import ZERO_CELSIUS
from packemu.fitting.cell import FORMAT_VERSION, Cell
from packemu.fitting.files import merged_notes, save_toml
from packemu.fitting.measurement import Measurement
from packemu.fitting.placement import Start
from packemu.fitting.prediction import Prediction


@dataclass(frozen=True)
class Score:
    """A log beside the fitted cell's prediction for it."""

    log: Measurement
    start: Start
    prediction: Prediction
    fitted: bool
    """False for a log that only checks the fit."""
    thermal: bool
    """Whether the temperature was both measured and predicted."""

    @property
    def voltage_error(self) -> float:
        """The RMS over all rows, in volts."""
        return float(np.sqrt(np.mean((self.prediction.voltage - self.log.voltage) ** 2)))

    @property
    def temperature_error(self) -> float | None:
        """The RMS over all rows, in kelvin."""
        return float(np.sqrt(np.mean((self.prediction.temperature - self.log.kelvin) ** 2))) if self.thermal else None

    def summary(self) -> dict[str, Any]:
        """The log's entry in `Fit.summary`."""
        return {
            "file": str(self.log.path),
            "fitted": self.fitted,
            "kind": self.log.kind,
            "start_soc": self.start.soc,
            "start_from": self.start.source,
            "ambient_C": round(self.log.ambient - ZERO_CELSIUS, 3),
            "ambient_from": self.log.ambient_source,
            "discharged_Ah": float(self.log.discharged[-1] / 3600),
            "rms_voltage_error_V": self.voltage_error,
            "max_voltage_error_V": float(np.abs(self.prediction.voltage - self.log.voltage).max()),
            "rms_temperature_error_K": self.temperature_error,
            "notes": self.log.notes,
        }

    def row(self) -> list[str]:
        """The log's line in a table that has the columns `HEADINGS`."""
        start = {0.0: "empty", 1.0: "full"}.get(self.start.soc, f"{100 * self.start.soc:.0f} %")
        celsius = f"{round(self.log.ambient - ZERO_CELSIUS, 1) + 0:.1f} °C"
        return [
            self.log.path.name,
            "fit" if self.fitted else "check",
            self.log.kind,
            start + " (given)" * (self.start.source == "given"),
            celsius + {"assumed": " (assumed)", "the file's name": " (by name)"}.get(self.log.ambient_source, ""),
            f"{1000 * self.voltage_error:.1f} mV",
            "-" if self.temperature_error is None else f"{self.temperature_error:.2f} K",
        ]


HEADINGS = ("Log", "Use", "Kind", "Start", "Ambient", "RMS voltage error", "RMS temperature error")


@dataclass(frozen=True, repr=False)
class Fit:
    """A fitted cell."""

    cell: Cell
    name: str
    parts: list[tuple[str, str]]
    """Each part of the cell, and a phrase that describes it."""
    scores: list[Score]
    missing: list[str]
    """What the cell lacks, and which test would supply it."""
    warnings: list[str]
    """What to know before you use the cell."""
    credit: str = ""
    """The first line of the description, if the cell is published."""

    @property
    def notes(self) -> list[str]:
        """What was guessed in reading the logs, with each remark once."""
        return merged_notes({score.log.path: score.log.notes for score in self.scores})

    @property
    def summary(self) -> dict[str, Any]:
        """What `packemu fit --json` prints.

        It has `format_version`, `name`, `capacity_Ah`, `missing`, `warnings`, the cell file's tables as `cell`, and
        `logs`. Each log has `file`, `fitted`, `kind`, `start_soc`, `start_from`, `ambient_C`, `ambient_from`,
        `discharged_Ah`, `rms_voltage_error_V`, `max_voltage_error_V`, `rms_temperature_error_K` and `notes`.
        """
        return {
            "format_version": FORMAT_VERSION,
            "name": self.name,
            "capacity_Ah": self.cell.capacity / 3600,
            "logs": [score.summary() for score in self.scores],
            "missing": self.missing,
            "warnings": self.warnings,
            "cell": self.cell.document(),
        }

    @property
    def toml(self) -> str:
        """The text of the cell file."""
        names = ", ".join(score.log.path.name for score in self.scores if score.fitted)
        lines = [f"Fitted by packemu from {names}.", *(f"{part}: {text}." for part, text in self.parts), *self.missing]
        return self.cell.toml(self.name, "\n".join([self.credit, *lines]).strip())

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the cell file, which a scenario takes with `cells.from`."""
        save_toml(path, self.toml, overwrite)

    def __repr__(self) -> str:
        errors = ", ".join(f"{score.log.path.name} {1000 * score.voltage_error:.1f} mV" for score in self.scores)
        return f"<Fit of {self.name}: {self.cell.capacity / 3600:.4g} Ah; {errors}>"
