"""NumPy arrays as a msgpack extension type, and the reasons for which a message is dropped."""

import functools
import math
import struct
from typing import Any, Literal

import msgpack
import numpy as np

MAX_MESSAGE_BYTES = 2**26
MAX_DIMENSIONS = 16
# An array's extension code is the index of its element type in this list.
_DTYPE_NAMES = "<f8 <c16 <i8 <f4 <c8 <f2 <i4 <i2 i1 <u8 <u4 <u2 u1 ?"
DTYPES = tuple(np.dtype(name) for name in _DTYPE_NAMES.split())
_CODES = {dtype: code for code, dtype in enumerate(DTYPES)}
_SHAPES = [struct.Struct(f"<x{dimensions}I") for dimensions in range(MAX_DIMENSIONS + 1)]
DECODING_ERRORS = (
    ValueError,
    TypeError,
    IndexError,
    OverflowError,
    struct.error,
    msgpack.UnpackException,
)

# Why a message is dropped. docs/hosts/protocol.md says when each applies.
Reason = Literal[
    "malformed", "oversized", "non_finite", "repeated", "wrong_epoch", "forbidden", "over_power"
]


class DroppedError(Exception):
    """A received message must not be used. The receiver counts it under `reason`, and goes on."""

    def __init__(self, reason: Reason, detail: str = "") -> None:
        super().__init__(f"{reason.replace('_', '-')} message{': ' if detail else ''}{detail}")
        self.reason = reason


def is_array(value: Any, dtype: type, dimensions: int) -> bool:
    """Return whether `value` is a NumPy array of this element type and number of dimensions."""
    return isinstance(value, np.ndarray) and value.dtype == dtype and value.ndim == dimensions


def pack_array(array: Any) -> tuple[int, bytes]:
    """Return the msgpack extension code and the bytes of an array.

    The bytes are the number of dimensions (uint8), each dimension (uint32), and the values in C
    order, all little-endian.

    Example:
        >>> code, data = pack_array(np.array([7, 9], np.uint8))
        >>> code, data.hex(" ")
        (12, '01 02 00 00 00 07 09')
        >>> unpack_array(code, data).tolist()
        [7, 9]
    """
    code, heading = _heading(array.dtype, array.shape)
    return code, heading + array.tobytes()


@functools.lru_cache(1024)
def _heading(dtype: np.dtype[Any], shape: tuple[int, ...]) -> tuple[int, bytes]:
    return _CODES[dtype], struct.pack(f"<B{len(shape)}I", len(shape), *shape)


def unpack_array(code: int, data: bytes | memoryview) -> Any:
    """Return a new array from what `pack_array` made. Bad data raise one of `DECODING_ERRORS`."""
    if code < 0 or data[0] > MAX_DIMENSIONS:
        raise ValueError("not an array")
    shape = (heading := _SHAPES[data[0]]).unpack_from(data)
    values = bytearray(data[heading.size :])
    if not values and math.prod(filter(None, shape)) > MAX_MESSAGE_BYTES:
        raise ValueError("the array's shape is too large")
    array: Any = np.ndarray(shape, DTYPES[code], values)
    if array.nbytes != len(values):
        raise ValueError("the array's values do not fit its shape")
    return array
