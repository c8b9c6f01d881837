"""The sentences of a verdict on a circuit that levels only the cells within each module."""

import numpy as np

from packemu.core.arrays import Array
from packemu.core.units import show
from packemu.results import facts
from packemu.results.facts import Summary, is_battery
from packemu.results.layout import modules_in
from packemu.results.verdict.capacity import capacity_goal
from packemu.results.wording import percent


def _levelled(summary: Summary) -> Array:
    """By cell: its state of charge, or a capacitor's voltage, if each module's cells shared their charge."""
    levels = np.array(summary["final_soc" if is_battery(summary) else "final_voltage_V"])
    sizes = np.array(summary["final_capacity_Ah"]) if is_battery(summary) else np.ones(levels.size)
    for cells in modules_in(summary):
        own = slice(cells[0] - 1, cells[-1])
        levels[own] = np.average(levels[own], weights=sizes[own])
    return levels


def are_the_limit(summary: Summary) -> bool:
    """Whether the pack is not balanced, and would not be even if the circuit levelled every module's own cells."""
    if summary.get("levels_modules", True) or facts.outcome(summary) == "balanced":
        return False
    levels = _levelled(summary)
    if not is_battery(summary):
        return bool(np.ptp(levels) > summary["balanced_within_V"])
    capacity = np.array(summary["final_capacity_Ah"])
    usable = (capacity * levels).min() + (capacity * (1 - levels)).min()
    return bool(np.ptp(levels) > summary["balanced_within_soc"] and usable < capacity_goal(summary) * capacity.min())


def are_the_main_limit(summary: Summary) -> bool:
    """Whether they `are_the_limit`, and most of the pack's spread lies between them rather than within them."""
    if not are_the_limit(summary):
        return False
    spread = summary["final_soc_spread" if is_battery(summary) else "final_spread_V"]
    return bool(np.ptp(_levelled(summary)) > spread / 2)


def _gap(summary: Summary) -> str:
    gap = float(np.ptp(_levelled(summary)))
    return f"{percent(gap, 2)} of charge" if is_battery(summary) else show(gap, "V")


def doubt(summary: Summary) -> str:
    """A clause for the first sentence, if the modules `are_the_main_limit`."""
    return f"this circuit cannot level one module against another, and the modules are {_gap(summary)} apart"


def explanation(summary: Summary) -> str:
    """Which modules differ most and what would help, if the modules `are_the_limit`."""
    by_module = _levelled(summary)[[cells[0] - 1 for cells in modules_in(summary)]]
    return (
        f"Module {by_module.argmax() + 1} is {_gap(summary)} above module {by_module.argmin() + 1}, and this circuit "
        "moves charge only within a module. So faster balancing or a longer run will not close that gap. "
        'To close it, use one module for all cells, cell-to-stack with stack = "pack", or bleed resistors.'
    )
