"""The commands that answer the next questions on a fitted pack."""

import shlex
from pathlib import Path

from packemu.core.units import HOUR
from packemu.fitting.pack.chemistry import LFP
from packemu.fitting.pack.findings import Findings
from packemu.fitting.pack.scenario import SMALL_PACK

LEAST_HOME_CAPACITY = 40 * HOUR
"""Balancers of 2 A are sold for short strings of cells of about this size and larger."""
_USUAL_HARDWARE = (
    "--vary circuit.type=passive,shuttle --vary circuit.rated_current=0.1A,2A "
    "--set duration=60day --set controller.type=threshold"
)
_ONLY_AT_THE_TOP = "--set controller.start_above=3.4V"
"""Below this, the voltage of an LFP cell says little of its charge."""


def next_steps(findings: Findings, scenario_file: Path) -> list[tuple[str, str]]:
    """The purpose and the command of each step."""
    file, steps = shlex.quote(str(scenario_file)), []
    if len(findings.cells.soc) <= SMALL_PACK and findings.capacity >= LEAST_HOME_CAPACITY:
        rule = f" {_ONLY_AT_THE_TOP}" if findings.estimate.guess.chemistry is LFP else ""
        purpose = "Compare usual bleed resistors (passive, 0.1 A) and an active balancer (shuttle, 2 A)"
        steps.append((purpose, f"packemu sweep {file} {_USUAL_HARDWARE}{rule}"))
    return [*steps, ("Compare balancers of every kind on this pack", f"packemu sweep balancers --scenario {file}")]
