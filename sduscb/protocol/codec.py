"""NumPy arrays as a msgpack extension type, and the reasons for which a message is dropped."""

import math
import struct
from typing import Any, Literal

import msgpack
import numpy as np

MAX_MESSAGE_BYTES = 2**26
MAX_DIMENSIONS = 16
# An array's extension code is the place of its type in this list.
DTYPES = tuple(
    map(
        np.dtype,
        (
            "<f8",
            "<c16",
            "<i8",
            "<f4",
            "<c8",
            "<f2",
            "<i4",
            "<i2",
            "i1",
            "<u8",
            "<u4",
            "<u2",
            "u1",
            "?",
        ),
    )
)
_CODES = {dtype: code for code, dtype in enumerate(DTYPES)}
DECODING_ERRORS = (
    ValueError,
    TypeError,
    IndexError,
    OverflowError,
    struct.error,
    msgpack.UnpackException,
)

Reason = Literal[
    "malformed", "oversized", "non_finite", "repeated", "wrong_epoch", "forbidden", "over_power"
]


class DroppedError(Exception):
    """A message that must not be used. The receiver counts it under `reason` and goes on."""

    def __init__(self, reason: Reason, detail: str = "") -> None:
        super().__init__(f"{reason.replace('_', '-')} message{': ' if detail else ''}{detail}")
        self.reason = reason


def is_array(value: Any, dtype: type, dimensions: int) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == dtype and value.ndim == dimensions


def pack_array(array: Any) -> tuple[int, bytes]:
    """The extension code and bytes of an array: its number of dimensions, each one, and its values."""
    shape = struct.pack(f"<B{array.ndim}I", array.ndim, *array.shape)
    return _CODES[array.dtype], shape + array.tobytes()


def unpack_array(code: int, data: bytes | memoryview) -> Any:
    """A new array from what `pack_array` made. Raises one of `DECODING_ERRORS`."""
    if code < 0 or data[0] > MAX_DIMENSIONS:
        raise ValueError("not an array")
    shape = struct.unpack_from(f"<{data[0]}I", data, 1)
    if 0 in shape and math.prod(max(side, 1) for side in shape) > MAX_MESSAGE_BYTES:
        raise ValueError("the array's shape is too large")
    return np.frombuffer(data, DTYPES[code], -1, 1 + 4 * len(shape)).reshape(shape).copy()
