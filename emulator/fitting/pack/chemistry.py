"""The built-in curve that is most like a pack's. It stands in wherever the logs show nothing."""

from dataclasses import dataclass

import numpy as np

from packemu.core.arrays import Array
from packemu.plant.cells import lfp, nmc

LFP_PLATEAU = (3.15, 3.42)
"""In volts, with room for polarization. An LFP cell rests between these for most of its charge, and there hysteresis
moves it further than its charge does. An NMC cell rests there only when it is almost empty."""


@dataclass(frozen=True)
class Chemistry:
    """An open-circuit curve, and how closely other cells of its kind follow it."""

    name: str
    soc: Array
    ocv: Array
    window: tuple[float, float]
    voltage_sd: float
    """How far another make of cell is from this curve, in volts."""

    def soc_at(self, voltage: Array | float) -> Array:
        """The state of charge at which the curve has this voltage."""
        return np.asarray(np.interp(voltage, self.ocv, self.soc))

    def soc_sd(self, voltage: Array | float) -> Array:
        """How uncertain `soc_at` is. That is large on a plateau."""
        return (self.soc_at(voltage + self.voltage_sd) - self.soc_at(voltage - self.voltage_sd)) / 2


LFP = Chemistry("LFP", np.array(lfp.SOC), np.array(lfp.VOLTS), (2.0, 3.65), voltage_sd=0.025)
NMC = Chemistry("NMC", np.array(nmc.SOC), np.array(nmc.VOLTS), (2.5, 4.2), voltage_sd=0.05)


def _distance(chemistry: Chemistry, rest_voltages: Array, soc: Array) -> float:
    return float(np.nanmedian(np.abs(np.interp(soc, chemistry.soc, chemistry.ocv) - rest_voltages)))


def chemistry_of(rest_voltages: Array, bms_soc: Array | None) -> Chemistry | None:
    """The built-in curve for cells that rest at these voltages. None for another chemistry, such as LTO."""
    usual = np.median(rest_voltages)
    highest = np.percentile(rest_voltages, 98)
    if highest < LFP_PLATEAU[0]:
        return None
    if usual >= LFP_PLATEAU[1] or highest >= LFP.window[1]:
        return NMC
    if bms_soc is None or np.isnan(bms_soc).all():
        return LFP
    is_nearly_empty_nmc = _distance(NMC, rest_voltages, bms_soc) < _distance(LFP, rest_voltages, bms_soc)
    return NMC if is_nearly_empty_nmc else LFP
