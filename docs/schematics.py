"""Draws the schematics of circuits.md: make docs"""

from itertools import pairwise
from pathlib import Path
from typing import Any

import schemdraw
from schemdraw import elements as e

Point = tuple[float, float]

STYLE = {"bgcolor": "white", "inches_per_unit": 0.36, "lw": 1.5, "fontsize": 12, "margin": 0.9}
TALL = 4.0
"""The height of a cell."""


def part(kind: Any, start: Point, end: Point, label: str = "", side: str = "top") -> None:
    kind().endpoints(start, end).label(label, loc=side)


def wire(*points: Point) -> None:
    for start, end in pairwise(points):
        e.Line().endpoints(start, end)


def dots(*points: Point) -> None:
    for point in points:
        e.Dot().at(point)


def text(at: Point, words: str) -> None:
    e.Label().at(at).right().label(words)


def cells(count: int, tall: float = TALL) -> None:
    """At x = 0, with cell 1 at the bottom."""
    for k in range(count):
        part(e.BatteryCell, (0, (k + 1) * tall), (0, k * tall), f"cell {k + 1}")
    dots(*((0, k * tall) for k in range(1, count)))


def leg(x: float, bottom: float, top: float, names: tuple[str, str] = ("", ""), rails: bool = True) -> Point:
    """A half-bridge, with rails to the cells. Returns its midpoint."""
    middle = (x, (bottom + top) / 2)
    part(e.Switch, (x, bottom), middle, names[0], "bottom")
    part(e.Switch, middle, (x, top), names[1], "bottom")
    for y in (bottom, top) if rails else ():
        wire((0, y), (x, y))
    dots(middle)
    return middle


def winding(start: Point, end: Point, label: str = "") -> None:
    """A level one, with its polarity mark at `start`."""
    part(e.Inductor2, start, end, label, "bottom")
    e.Dot(radius=0.06).at(((start[0] + end[0]) / 2 + (0.7 if start[0] > end[0] else -0.7), start[1] + 0.35))


def modular_bridge() -> None:
    cells(2, 3)
    wire((-6, 6), (6, 6))
    wire((-6, 0), (6, 0))
    part(e.Switch, (-6, 3), (-6, 6), "S2")
    part(e.Diode, (-6, 0), (-6, 3))
    part(e.Switch, (6, 0), (6, 3), "S1", "bottom")
    part(e.Diode, (6, 3), (6, 6))
    part(e.Inductor2, (-6, 3), (-3, 3), "$L_f$", "bottom")
    winding((-3, 3), (0, 3), "winding 2")
    winding((0, 3), (3, 3), "winding 1")
    part(e.Inductor2, (3, 3), (6, 3), "$L_f$", "bottom")
    dots((-6, 3), (6, 3), (0, 0), (0, 6))
    for x, words in ((-5, "to the bridge below"), (2, "to the bridge above")):
        winding((x, -1.2), (x + 3, -1.2))
        for end in (x, x + 3):
            wire((end, -1.2), (end, -2))
            e.Dot(open=True).at((end, -2))
        text((x + 1.5, -2.6), words)
    text((0, 6.6), "One bridge. The four marked windings share its core.")


def next_to_next() -> None:
    cells(3, 3)
    for x, bottom, number in ((5, 0, 1), (-5, 3, 2)):
        middle = leg(x, bottom, bottom + 6)
        part(e.Inductor2, (0, bottom + 3), middle, "L")
        text((x * 0.55, bottom + 0.5), f"converter {number}")


def bus_capacitor() -> None:
    cells(2)
    for k in range(2):
        bottom = k * TALL
        x, y = leg(2, bottom, bottom + TALL)
        part(e.Inductor2, (x, y), (6, y), "L")
        leg(6, y - 1.6, y + 1.6, rails=False)
        wire((6, y + 1.6), (8, y + 1.6))
        wire((6, y - 1.6), (9, y - 1.6))
        text((4.2, y - 1.2), f"module {k + 1}")
    wire((8, 3.6), (8, 7.6), (11, 7.6))
    wire((9, 4.4), (9, 0.4), (11, 0.4))
    part(e.Capacitor, (11, 0.4), (11, 7.6), "bus", "bottom")
    dots((2, TALL), (8, 7.6), (9, 0.4))


def multi_winding() -> None:
    cells(4, 2.5)
    for pair in range(2):
        middle = leg(5, 5 * pair, 5 * pair + 5, (f"S{2 * pair + 1}", f"S{2 * pair + 2}"))
        winding((0, middle[1]), middle, f"winding {pair + 1}")
    dots((5, 5))
    text((2.5, 10.6), "All windings share one core.")


def switched_capacitor() -> None:
    cells(3)
    heights = [leg(2, k * TALL, (k + 1) * TALL)[1] for k in range(3)]
    for y in heights:
        wire((2, y), (4.5, y))
    for low, high in pairwise(heights):
        part(e.Capacitor, (4.5, low), (4.5, high), "C", "bottom")
    for y in (heights[0], heights[-1]):
        wire((4.5, y), (7, y))
    part(e.Capacitor, (7, heights[0]), (7, heights[-1]), "chain", "bottom")
    dots((2, TALL), (2, 2 * TALL), *((4.5, y) for y in heights))


def passive() -> None:
    cells(2)
    for k in range(2):
        part(e.Switch, (3, k * TALL), (3, (k + 0.5) * TALL))
        part(e.Resistor, (3, (k + 0.5) * TALL), (3, (k + 1) * TALL), "R", "bottom")
    for k in range(3):
        wire((0, k * TALL), (3, k * TALL))
    dots((3, TALL))


def box(left: float, right: float, bottom: float, top: float, words: str) -> None:
    wire((left, bottom), (right, bottom), (right, top), (left, top), (left, bottom))
    text(((left + right) / 2, (bottom + top) / 2), words)


def shuttle() -> None:
    cells(3, 2.5)
    for k in range(4):
        wire((0, k * 2.5), (2, k * 2.5))
    box(2, 5.5, -0.5, 8, "switches\nthat select\none cell")
    for y in (2.5, 5):
        wire((5.5, y), (6.5, y))
        wire((10, y), (11.5, y))
    box(6.5, 10, 2, 5.5, "two-way\nconverter")
    part(e.Capacitor, (11.5, 2.5), (11.5, 5), "store", "bottom")


def cell_to_stack() -> None:
    cells(3, 3)
    for k in range(3):
        low, high = 3 * k + 0.5, 3 * k + 2.5
        wire((0, low), (2, low))
        wire((0, high), (2, high))
        box(2, 6, low - 0.3, high + 0.3, f"isolated\nconverter {k + 1}")
        wire((6, low), (7, low))
        wire((6, high), (8, high))
        dots((0, low), (0, high))
    wire((7, 6.5), (7, -0.7), (0, -0.7), (0, 0))
    wire((8, 2.5), (8, 9.7), (0, 9.7), (0, 9))
    dots((7, 0.5), (7, 3.5), (8, 5.5), (8, 8.5))


if __name__ == "__main__":
    schemdraw.use("svg")
    schemdraw.svgconfig.text = "text"
    from_papers = modular_bridge, next_to_next, bus_capacitor, multi_winding, switched_capacitor
    for draw in (passive, shuttle, cell_to_stack, *from_papers):
        file = Path(__file__).parent / "pictures" / f"{draw.__name__.replace('_', '-')}.svg"
        with schemdraw.Drawing(file=str(file), show=False, **STYLE):
            draw()
