"""Bytes to checked values and back: msgpack, with NumPy arrays as an extension type."""

import math
import struct
from typing import Any, Literal

import msgpack
import numpy as np

MAX_MESSAGE_BYTES = 2**26
_DTYPES = tuple(map(np.dtype, ("<f8", "<c16", "<i8", "<f4", "<c8")))  # by extension code

Reason = Literal["malformed", "oversized", "non_finite", "repeated", "wrong_epoch", "forbidden", "over_power"]


class DroppedError(Exception):
    """A message that must not be used. The receiver counts it under `reason` and goes on."""

    def __init__(self, reason: Reason, detail: str = "") -> None:
        super().__init__(f"{reason.replace('_', '-')} message{': ' if detail else ''}{detail}")
        self.reason = reason


def pack(value: Any) -> bytes:
    return msgpack.packb(value, default=_pack_array)


def unpack(data: bytes, limit: int = MAX_MESSAGE_BYTES) -> Any:
    """The value in `data`. Raises DroppedError, whatever the bytes are."""
    if len(data) > limit:
        raise DroppedError("oversized", f"{len(data)} bytes, and the limit is {limit}")
    try:
        return msgpack.unpackb(data, ext_hook=_unpack_array)
    except (ValueError, TypeError, IndexError, OverflowError, struct.error, msgpack.UnpackException) as error:
        raise DroppedError("malformed", str(error)) from error


def is_array(value: Any, dtype: type, dimensions: int) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == dtype and value.ndim == dimensions


def _pack_array(array: Any) -> msgpack.ExtType:
    shape = struct.pack(f"<B{array.ndim}I", array.ndim, *array.shape)
    return msgpack.ExtType(_DTYPES.index(array.dtype), shape + array.tobytes())


def _unpack_array(code: int, data: bytes) -> Any:
    if code < 0 or data[0] > 3:
        raise ValueError("not an array")
    shape = struct.unpack_from(f"<{data[0]}I", data, 1)
    if math.prod(max(side, 1) for side in shape) > MAX_MESSAGE_BYTES:
        raise ValueError("the array's shape is too large")
    array = np.frombuffer(data[1 + 4 * len(shape) :], _DTYPES[code]).reshape(shape)
    if not np.isfinite(array).all():
        raise DroppedError("non_finite")
    return array
