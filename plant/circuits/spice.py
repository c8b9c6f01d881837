"""Writing an operating point as a switch-level netlist that ngspice runs as it is."""

from collections.abc import Iterable, Sequence

from packemu.core.arrays import Array

LEAST_RESISTANCE = 1e-5
"""ngspice has no ideal switch."""
SHOWN_PERIOD = 1e-3
"""Seconds, for a circuit whose currents do not depend on its switching period."""


class Netlist:
    """Cells in series from node 0 (`tap(0)`) upward, and whatever a circuit adds to them.

    The run lasts `settle` periods and then measures over `measure` more. It prints each cell's mean
    current as `cell<k>`, and each watched current's extremes as `max_<name>` and `min_<name>`.
    """

    def __init__(self, voltage: Array, resistance: Array, period: float, settle: int, measure: int = 1) -> None:
        self.period = period
        self.step = period / 2000
        self.edge = period * 1e-5
        self._span = settle * period, (settle + measure) * period
        self._cells = len(voltage)
        self._lines: list[str] = []
        self.watched: dict[str, str] = {}
        """By the name that is printed, the part whose current it is."""
        for k, (volts, ohms) in enumerate(zip(voltage, resistance, strict=True), 1):
            self.add(f"Vcell{k} cell{k} {self.tap(k - 1)} {volts:.12g}")
            self.resistor(f"cell{k}", f"cell{k}", self.tap(k), ohms)

    @staticmethod
    def tap(cell: int) -> str:
        """The node at the top of `cell`, counted from 1."""
        return f"tap{cell}" if cell else "0"

    def add(self, *lines: str) -> None:
        """Lines in the syntax of ngspice."""
        self._lines += lines

    def resistor(self, name: str, a: str, b: str, ohms: float) -> None:
        """A resistor from node `a` to node `b`, which may be of 0 Ω."""
        self.add(f"R{name} {a} {b} {ohms:.9g}" if ohms else f"Vr{name} {a} {b} 0")

    def meter(self, name: str, a: str, b: str) -> None:
        """An ammeter, `V<name>`, whose peak is printed."""
        self.add(f"V{name} {a} {b} 0")
        self.watched[name] = f"V{name}"

    def gate(self, name: str, pulses: Iterable[tuple[float, float]], period: float | None = None) -> None:
        """Node `name`, high during each (start, end) of every period. A pulse may run past the period."""
        period, low = period or self.period, "0"
        for k, (start, end) in enumerate(pulses):
            width, high = end - start - self.edge, f"{name}_{k}"
            if width > period - 3 * self.edge:
                source = "1"
            elif width > 0 and (start == 0 or end > period + self.edge):  # as its gap, to be high from time 0
                gap = period - (end - start) - self.edge
                source = f"PULSE(1 0 {end % period:.9g} {self.edge:.9g} {self.edge:.9g} {gap:.9g} {period:.9g})"
            elif width > 0:
                source = f"PULSE(0 1 {start:.9g} {self.edge:.9g} {self.edge:.9g} {width:.9g} {period:.9g})"
            else:
                continue
            self.add(f"V{high} {high} {low} {source}")
            low = high
        self.add(f"V{name} {name} {low} 0")

    def switch(self, name: str, a: str, b: str, gate: str, ohms: float) -> None:
        """A switch that is closed while node `gate` is high."""
        self.add(
            f"S{name} {a} {b} {gate} 0 sw_{name}",
            f".model sw_{name} SW(VT=0.5 RON={max(ohms, LEAST_RESISTANCE):.9g} ROFF=1e7)",
        )

    def diode(self, name: str, anode: str, cathode: str, drop: float) -> None:
        """A fixed forward drop, as in the model: ngspice needs 0.5 mΩ with it."""
        self.add(f"B{name} {anode} {cathode} I=uramp(v({anode},{cathode})-{drop:.9g})*2e3")

    def power_source(self, name: str, plus: str, minus: str, watts: str, volts: float) -> None:
        """An ideal converter, which feeds the power that this expression gives into two nodes about `volts` apart.

        Its current is bounded, or a negative power would have a second solution in which it shorts the cells.
        """
        self.add(f"B{name} {minus} {plus} I=({watts})/max(v({plus},{minus}),{max(volts / 4, 1e-3):.9g})")

    def text(self, title: str, expected: Sequence[float]) -> str:
        """The whole file, with our own mean currents in its comments."""
        start, end = self._span
        window = f"from={start:.9g} to={end:.9g}"
        cells = range(1, self._cells + 1)
        return "\n".join(
            [
                f"* packemu: {' '.join(title.split())}",
                "* Run with: ngspice -b FILE. Currents are in amperes, and positive discharges a cell.",
                *(f"* packemu finds cell{k} = {current:.6g}" for k, current in enumerate(expected, 1)),
                *self._lines,
                ".options method=gear abstol=1e-6 vntol=1e-4 chgtol=1e-10 itl4=100",
                f".tran {self.step:.9g} {end + self.step:.9g} {max(start - self.period, 0):.9g} {self.step:.9g} uic",
                *(f".meas tran into{k} INTEG i(Vcell{k}) {window}" for k in cells),
                *(f".meas tran cell{k} param='-into{k}/{end - start:.9g}'" for k in cells),
                *(
                    f".meas tran {extreme}_{name} {extreme.upper()} i({part}) {window}"
                    for name, part in self.watched.items()
                    for extreme in ("max", "min")
                ),
                ".end\n",
            ]
        )
