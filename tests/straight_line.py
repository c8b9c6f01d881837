"""Cells whose curve is a straight line, so that protection has closed forms."""

from support import emulate

SLOPE = 1e-3
"""Volts a second, at CURRENT."""
CURRENT = 3.6
CELLS = {"count": 5, "model": "table", "ocv": {"soc": [0, 1], "voltage": [3, 4]}, "capacity": "1 Ah"}
LAST_IS_FULLEST = [0.5, 0.5, 0.5, 0.5, 0.6]


def scenario(protection, soc=LAST_IS_FULLEST, current=-CURRENT, tick=0.1, cells=None, **tables):
    """With no load given, cell 5 rises from 3.6 V by 1 mV a second."""
    return {
        "duration": 300,
        "cells": {**CELLS, "soc": soc, **(cells or {})},
        "circuit": {"type": "passive"},
        "controller": {"type": "none", "period": tick},
        "load": {"current": current},
        **({} if protection is None else {"protection": protection}),
        **tables,
    }


def run(*parts, **tables):
    return emulate(scenario(*parts, **tables))


def summary_of(*parts, **tables):
    return run(*parts, **tables).summary
