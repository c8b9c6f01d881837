"""The summary's `layout`: the cells of each module and sensor, and who hears whom, in a few short strings."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

from packemu.broker.network.graph import Neighbors
from packemu.core.numbering import name_modules, parse_modules
from packemu.plant.circuits import CIRCUITS


class Layout(NamedTuple):
    """Cells and modules count from 1."""

    modules: Sequence[Sequence[int]]
    """The cells of each module."""
    neighbors: Neighbors
    spans: Sequence[Sequence[int]]
    """The first and last cell of each voltage sensor."""

    def as_summary(self) -> dict[str, Any]:
        """Links are listed by their offset along the string, so that a regular graph is short at any size."""
        hearing: dict[int, list[int]] = defaultdict(list)
        for number, heard in enumerate(self.neighbors, 1):
            for _, offset in heard:
                hearing[offset].append(number)
        spans = {"sensor_spans": _write_spans(self.spans)}
        if len({len(cells) for cells in self.modules}) > 1:
            spans["module_spans"] = _write_spans(self.modules)
        return {
            "cells_per_module": len(self.modules[0]),
            "hears": {f"{offset:+d}": name_modules(hearing[offset]).partition(" ")[2] for offset in sorted(hearing)},
            **spans,
        }

    @classmethod
    def from_summary(cls, summary: dict[str, Any]) -> "Layout":
        """The layout of a run whose summary has one."""
        layout, count = summary["layout"], summary["module_count"]
        neighbors: Neighbors = [[] for _ in range(count)]
        for offset in sorted(map(int, layout["hears"]), key=lambda offset: (abs(offset), offset)):
            for number in parse_modules(layout["hears"][f"{offset:+d}"]):
                neighbors[number - 1].append(((number - 1 + offset) % count + 1, offset))
        spans = [(cells[0], cells[-1]) for cells in _read_spans(layout["sensor_spans"])]
        return cls(modules_in(summary), neighbors, spans)


def modules_in(summary: dict[str, Any]) -> Sequence[Sequence[int]]:
    """The cells of each module, for a run whose summary has a layout."""
    layout, count = summary["layout"], summary["module_count"]
    if "module_spans" in layout:
        return _read_spans(layout["module_spans"])
    size = layout["cells_per_module"]
    step = (summary["cell_count"] - size) // max(count - 1, 1)  # less than the size where modules share cells
    return [range(1 + index * step, 1 + index * step + size) for index in range(count)]


def wide_modules(summary: dict[str, Any]) -> Sequence[Sequence[int]]:
    """The cells of each module, if the run had a `circuit.cells_per_module` above 1. Otherwise none."""
    is_wide = CIRCUITS[summary["circuit_type"]].acts_by_cell and summary["module_count"] < summary["cell_count"]
    return modules_in(summary) if is_wide else ()


def _write_spans(spans: Sequence[Sequence[int]]) -> str:
    return ",".join(f"{cells[0]}-{cells[-1]}" if cells[-1] > cells[0] else f"{cells[0]}" for cells in spans)


def _read_spans(text: str) -> list[range]:
    spans = [parse_modules(span) for span in text.split(",") if span]
    return [range(cells[0], cells[-1] + 1) for cells in spans]
