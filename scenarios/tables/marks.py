"""The numbers that loggers write when they have no reading."""

import numpy as np

from packemu.core.arrays import Array, Mask

SCALES = (1.0, 0.1, 0.01, 0.001)
"""A logger keeps a value as a whole number, which counts in one of these."""
NO_READING = (
    *(round(whole * scale, 3) for whole in (2**15 - 1, 2**15, 2**16 - 2, 2**16 - 1) for scale in SCALES),
    *(round(whole * scale, 3) for whole in (2**31 - 1, 2**31, 2**32 - 1) for scale in SCALES),
    *(999.9, 999.99, 9999.0, 9999.9),
)
"""The ends of a whole number's range, and of a display's."""
ALIKE = 0.05
"""Such a mark is a reading after all if the log has other values within this share of it."""


def is_no_reading(values: Array) -> Mask:
    """For each value, whether it is a mark that no other value comes near."""
    sizes = np.abs(values)
    is_mark = np.isin(sizes, NO_READING)
    others = sizes[~is_mark]
    lone = [mark for mark in np.unique(sizes[is_mark]) if not np.any(np.abs(others - mark) < ALIKE * mark)]
    return np.isin(sizes, lone)
