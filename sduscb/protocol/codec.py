"""Bytes to checked values and back: msgpack, with NumPy arrays as an extension type."""

import math
import struct
from typing import Any, Literal

import msgpack
import numpy as np

MAX_MESSAGE_BYTES = 2**26
MAX_DIMENSIONS = 16
# An array's extension code is the place of its type in this list.
DTYPES = tuple(
    map(np.dtype, ("<f8", "<c16", "<i8", "<f4", "<c8", "<f2", "<i4", "<i2", "i1", "<u8", "<u4", "<u2", "u1", "?"))
)
DECODING_ERRORS = (ValueError, TypeError, IndexError, OverflowError, struct.error, msgpack.UnpackException)

Reason = Literal["malformed", "oversized", "non_finite", "repeated", "wrong_epoch", "forbidden", "over_power"]


class DroppedError(Exception):
    """A message that must not be used. The receiver counts it under `reason` and goes on."""

    def __init__(self, reason: Reason, detail: str = "") -> None:
        super().__init__(f"{reason.replace('_', '-')} message{': ' if detail else ''}{detail}")
        self.reason = reason


def pack(value: Any) -> bytes:
    return msgpack.packb(value, default=pack_array)


def unpack(data: bytes, limit: int = MAX_MESSAGE_BYTES) -> Any:
    """The value in `data`. Raises DroppedError, whatever the bytes are."""
    if len(data) > limit:
        raise DroppedError("oversized", f"{len(data)} bytes, and the limit is {limit}")
    try:
        return msgpack.unpackb(data, ext_hook=_unpack_finite_array)
    except DECODING_ERRORS as error:
        raise DroppedError("malformed", str(error)) from error


def is_array(value: Any, dtype: type, dimensions: int) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == dtype and value.ndim == dimensions


def pack_array(array: Any) -> msgpack.ExtType:
    """An array of one of `DTYPES`: its number of dimensions, each dimension, and its values in C order."""
    shape = struct.pack(f"<B{array.ndim}I", array.ndim, *array.shape)
    return msgpack.ExtType(DTYPES.index(array.dtype), shape + array.tobytes())


def unpack_array(code: int, data: bytes) -> Any:
    """The read-only array that `pack_array` made. Raises one of `DECODING_ERRORS`."""
    if code < 0 or data[0] > MAX_DIMENSIONS:
        raise ValueError("not an array")
    shape = struct.unpack_from(f"<{data[0]}I", data, 1)
    if math.prod(max(side, 1) for side in shape) > MAX_MESSAGE_BYTES:
        raise ValueError("the array's shape is too large")
    return np.frombuffer(data[1 + 4 * len(shape) :], DTYPES[code]).reshape(shape)


def _unpack_finite_array(code: int, data: bytes) -> Any:
    array = unpack_array(code, data)
    if not np.isfinite(array).all():
        raise DroppedError("non_finite")
    return array
