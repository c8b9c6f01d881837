"""The design procedure of Tavakoli et al. 2018, section IV, with the paper's own assumptions.

Its matrix (eq. 4) gives every winding a core of its own, and its equations hold the idle windings at a
cell's voltage. In the circuit those windings are open, so real peaks are higher.
"""

from dataclasses import dataclass

import numpy as np

from packemu.core.arrays import Array


@dataclass(frozen=True)
class PaperModel:
    """Slopes are for L_m = 1 H, so they scale as 1/L_m. Windings count from 1, as in the paper."""

    cells: int
    v_max: float
    v_min: float
    series_ratio: float
    leakage: float

    def slope(self, winding: int, first: float, second: float, others: float) -> float:
        """Eq. 7: di/dt of a winding, given the voltages on windings 1, 2 and all the others."""
        volts: Array = np.array([first, second, *[others] * (self.cells - 2)])
        series = self.series_ratio + self.leakage
        # The ring's matrix is circulant, so a Fourier transform inverts it.
        admittance = 1 + 1 / series + (1 - np.cos(2 * np.pi * np.fft.rfftfreq(self.cells))) / self.leakage
        cores = np.fft.irfft(np.fft.rfft(volts / series) / admittance, self.cells)
        return float((volts - cores)[winding - 1] / series)

    def case_1(self) -> tuple[float, float, float]:
        """Eqs. 8 to 11, for t1 = 1 s: the peak, t2 and t3."""
        high, low = self.v_max, self.v_min
        peak = self.slope(1, high, low, low)
        t2 = -peak / self.slope(1, -low, -high, low)
        return peak, t2, -self.slope(3, -low, -high, low) * t2 / self.slope(3, -low, -high, -low)

    def case_2(self) -> tuple[float, float, float]:
        """Eqs. 14 to 17, likewise."""
        high, low = self.v_max, self.v_min
        middle = min(self.cells // 2 + 1, self.cells)
        t2 = -self.slope(middle, low, high, high) / self.slope(middle, low, high, -high)
        peak = self.slope(2, low, high, -high) * t2
        return peak, t2, -peak / self.slope(2, -low, -high, -low)

    def design(self, i_max: float, period: float) -> tuple[float, float, float]:
        """Steps 2 to 4: L_m, t1 and t2."""
        cases = self.case_1(), self.case_2()
        lengths = [period / (1 + t2 + t3) for _, t2, t3 in cases]
        inductance = max(case[0] * t1 / i_max for case, t1 in zip(cases, lengths, strict=True))
        t2 = i_max * inductance / self.slope(2, self.v_min, self.v_max, -self.v_max)
        return inductance, min(lengths), min(t2, period - min(lengths))
