"""Encode messages as msgpack, and decode them with every field's type and limits checked."""

import functools
import operator
import sys
from typing import Annotated, Any, TypeVar

import msgspec
import numpy as np
from pydantic import BaseModel

from sduscb.arrays import all_finite, layout_of
from sduscb.protocol import codec
from sduscb.protocol.codec import DroppedError

Count = Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)]
Finite = Annotated[float, msgspec.Meta(ge=-sys.float_info.max, le=sys.float_info.max)]
Text = Annotated[str, msgspec.Meta(max_length=4000)]


class Message(msgspec.Struct, frozen=True, tag=True, tag_field="type"):
    """The base of every message.

    On the wire it is a msgpack map of its fields, with the class's name under `type`. A receiver
    ignores fields that it does not know.
    """

    def encode(self) -> bytes:
        """Return the message as the bytes of one frame."""
        return _ENCODER.encode(self)


class _Placeholder(Message, frozen=True):
    """A kind that every decoder also knows, since msgspec requires `type` only in a union."""


Kind = TypeVar("Kind", bound=Message)


def decode(frames: list[bytes], *kinds: type[Kind], limit: int = codec.MAX_MESSAGE_BYTES) -> Kind:
    """Return the message in the `frames` from a socket that takes these `kinds`.

    Raises:
        DroppedError: It is malformed, is not one frame, is over `limit` bytes, or holds NaN or
            infinity.

    Example:
        >>> from sduscb.protocol.messages import Refusal
        >>> decode([Refusal(reason="the run is full").encode()], Refusal)
        Refusal(reason='the run is full')
    """
    if len(frames) == 1 and len(frames[0]) > limit:
        raise DroppedError("oversized", f"{len(frames[0])} bytes, and the limit is {limit}")
    try:
        message: Kind | None = _decoder(kinds).decode(frames[0]) if len(frames) == 1 else None
    except (msgspec.DecodeError, RecursionError, *codec.DECODING_ERRORS) as error:
        not_finite = str(error).startswith(("Expected `float` >=", "Expected `float` <="))
        raise DroppedError(
            "non_finite" if not_finite else "malformed", str(error)[:1000]
        ) from error
    if message is None or type(message) not in kinds:
        raise DroppedError("malformed", "not a message that this socket takes")
    return message


@functools.cache
def _decoder(kinds: tuple[type[Message], ...]) -> "msgspec.msgpack.Decoder[Any]":
    union: Any = functools.reduce(operator.or_, kinds, _Placeholder)
    return msgspec.msgpack.Decoder(union, dec_hook=_decode_other)


def _encode_other(value: Any) -> Any:
    """Convert what msgspec cannot encode: arrays, NumPy's scalars, and a scenario's sections."""
    if isinstance(value, np.ndarray):
        return _EXTENSION(*codec.pack_array(value))
    return value.model_dump() if isinstance(value, BaseModel) else value.item()


def _decode_other(kind: Any, value: Any) -> Any:
    """Rebuild and check a field of a type that msgspec does not know: an array, or a section."""
    if (form := _array_form(kind)) is None:
        return kind.model_validate(value)
    code, dimensions, has_floats = form
    if type(value) is not _EXTENSION or value.code != code or value.data[0] != dimensions:
        raise ValueError(f"must be a {dimensions}-dimensional array of {codec.DTYPES[code].name}")
    array = codec.unpack_array(code, value.data)
    if has_floats and not all_finite(array):
        raise DroppedError("non_finite")
    return array


@functools.cache
def _array_form(kind: Any) -> tuple[int, int, bool] | None:
    """Return an array type's code, its dimensions and whether it holds floats; else None."""
    if (layout := layout_of(kind)) is None:
        return None
    return codec.DTYPES.index(layout[0]), layout[1], layout[0].kind in "fc"


_EXTENSION: Any = msgspec.msgpack.Ext
_ENCODER = msgspec.msgpack.Encoder(enc_hook=_encode_other)
