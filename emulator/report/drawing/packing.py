"""Arrays of numbers as compact text in a page. `unpack` in zoom.js turns them back."""

import base64
import zlib
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from packemu.report.drawing.vega import Spec

QUICKEST_COMPRESSION = 1
"""A report is written after every run. Higher levels take several times as long, and save under a tenth."""


def pack(values: NDArray[Any], kind: Literal["float64", "float32", "int32", "uint16", "uint8"]) -> Spec:
    """The values, row after row. All their first bytes come first, and so on, since like bytes compress best."""
    flat = np.ascontiguousarray(values, np.dtype(kind).newbyteorder("<")).reshape(-1, 1)
    compressed = zlib.compress(flat.view(np.uint8).T.tobytes(), QUICKEST_COMPRESSION)
    return {"kind": kind, "bytes": base64.b64encode(compressed).decode()}
