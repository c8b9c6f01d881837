"""Random numbers that are a pure function of the seed, a purpose, an item and the tick.

No generator carries state, so a draw cannot depend on the transport, on the count of cells, or on
what else was drawn. Saved scenarios rely on these exact numbers: the mixing must never change.
"""

from hashlib import blake2b
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from packemu.core.arrays import Array
from packemu.core.kernels import inner_kernel

Keys = NDArray[np.uint64]

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_FIRST_FACTOR, _SECOND_FACTOR = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


@inner_kernel
def _mix(bits: Any) -> Any:
    """The SplitMix64 finaliser (Steele, Lea and Flood, 2014). Unlike `*`, `np.multiply` wraps with no warning."""
    bits = np.multiply(bits ^ (bits >> np.uint64(30)), _FIRST_FACTOR)
    bits = np.multiply(bits ^ (bits >> np.uint64(27)), _SECOND_FACTOR)
    return bits ^ (bits >> np.uint64(31))


@inner_kernel
def _bits(key: Any, tick: int) -> Any:
    return _mix(np.add(key, np.multiply(np.uint64(tick + 1), _GOLDEN)))


@inner_kernel
def uniform_draw(key: Any, tick: int) -> Any:
    """The draw in [0, 1) of one of `Draws.keys` at this tick."""
    return (_bits(key, tick) >> np.uint64(11)) * 2.0**-53


@inner_kernel
def normal_draw(key: Any, tick: int) -> Any:
    """The standard normal draw of one of `Draws.keys`, by the Box-Muller transform on the halves of its bits."""
    bits = _bits(key, tick)
    radius = np.sqrt(-2.0 * np.log(((bits >> np.uint64(32)) + 0.5) * 2.0**-32))
    return radius * np.cos((bits & np.uint64(0xFFFFFFFF)) * (2.0 * np.pi * 2.0**-32))


class Draws:
    """One stream of draws for each of `items`, which are whole numbers that name cells or links."""

    def __init__(self, seed: int, purpose: str, items: ArrayLike) -> None:
        stream = int.from_bytes(blake2b(f"{seed}/{purpose}".encode(), digest_size=8).digest(), "little")
        self.keys: Keys = _mix(np.asarray(items, dtype=np.uint64) * _GOLDEN + np.uint64(stream))
        """For each item, what `uniform_draw` and `normal_draw` take."""

    def uniform(self, tick: int = 0) -> Array:
        """For each item, a uniform draw in [0, 1)."""
        return np.asarray(uniform_draw(self.keys, tick))

    def normal(self, tick: int = 0) -> Array:
        """For each item, a standard normal draw."""
        return np.asarray(normal_draw(self.keys, tick))
