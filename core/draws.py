"""Random numbers that are a pure function of the seed, a purpose, an item and the tick.

No generator carries state, so a draw cannot depend on the transport, on the count of cells, or on
what else was drawn. Saved scenarios rely on these exact numbers: the mixing must never change.
"""

from hashlib import blake2b

import numpy as np
from numpy.typing import ArrayLike, NDArray

from packemu.core.arrays import Array

_GOLDEN = 0x9E3779B97F4A7C15


def _mix(bits: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """The SplitMix64 finaliser (Steele, Lea and Flood, 2014)."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


class Draws:
    """One stream of draws for each of `items`, which are whole numbers that name cells or links."""

    def __init__(self, seed: int, purpose: str, items: ArrayLike) -> None:
        stream = int.from_bytes(blake2b(f"{seed}/{purpose}".encode(), digest_size=8).digest(), "little")
        self._keys = _mix(np.asarray(items, dtype=np.uint64) * np.uint64(_GOLDEN) + np.uint64(stream))

    def _bits(self, tick: int) -> NDArray[np.uint64]:
        return _mix(self._keys + np.uint64((tick + 1) * _GOLDEN % 2**64))

    def uniform(self, tick: int = 0) -> Array:
        """Uniform in [0, 1)."""
        return (self._bits(tick) >> np.uint64(11)) * 2.0**-53

    def normal(self, tick: int = 0) -> Array:
        """Standard normal, by the Box-Muller transform on the two halves of one draw."""
        bits = self._bits(tick)
        radius = np.sqrt(-2.0 * np.log(((bits >> np.uint64(32)) + 0.5) * 2.0**-32))
        normal: Array = radius * np.cos((bits & np.uint64(0xFFFFFFFF)) * (2.0 * np.pi * 2.0**-32))
        return normal
