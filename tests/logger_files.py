"""Invented logs of home batteries and cars, and what a scenario makes of them."""

import re
from datetime import datetime, timedelta

import numpy as np

from table_files import profile, read_file, refusal

MORNING = datetime(2025, 6, 1, 8)


def stamp(seconds):
    return f"{MORNING + timedelta(seconds=seconds):%Y-%m-%d %H:%M:%S}"


def table(header, rows, separator=","):
    return "\n".join([header.replace(",", separator), *(separator.join(map(str, row)) for row in rows)]) + "\n"


def log(amps, volts=None, every=60):
    """A row of each of these currents, with date stamps."""
    stamps = [stamp(every * row) for row in range(len(amps))]
    if volts is None:
        return table("Time,Current [A]", zip(stamps, amps, strict=True))
    return table("Time,Current [A],Voltage [V]", zip(stamps, amps, volts, strict=True))


def drawn(content, **keys):
    """The net discharge in Ah or Wh, and all warnings as one text."""
    data, file = read_file("load.profile", content, **keys)
    values = data.get("current") or data["power"]
    return round(np.trapezoid(values, data["time"]) / 3600, 6), " ".join(file.warnings)


def advice(content, **keys):
    """The keys that the one refusal names, each with the first value that it offers."""
    message = refusal(profile, content, **keys)
    return dict(reversed(re.findall(r'(\w+)(?: = | to |, such as )"([^"]*)"', message)))
