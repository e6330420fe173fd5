"""A scheme's messages as the frames that cross the backhaul. Both engines use this one encoder.

A frame is a msgpack array in one of three forms, which its first byte tells apart:

    [sender, epoch, send time, packed places]               locations alone, in round 1, to all
    [sender, epoch, send time, round, message]              any message, to all
    [receiver, sender, epoch, send time, round, message]    any message, to one
"""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import msgpack
import msgspec
import numpy as np

from sduscb.geometry import Floats, Site
from sduscb.protocol import codec
from sduscb.protocol.codec import DroppedError
from sduscb.protocol.locations import unpack_places

MAX_ROUNDS = 1000  # in an epoch
_LOCATIONS_CODE = 16  # the msgpack extension for locations inside a larger message
_COMPLEX_CODE = 17  # the one for a complex number
_FIRST_FREE_CODE = 32  # a scheme's own extensions pass untouched from here on
_LOCATIONS_ALONE = msgspec.msgpack.Decoder(tuple[int, int, int, bytes])  # the first form


@dataclass(frozen=True)
class Locations:
    """Users' places, packed for the backhaul. A receiver gets an array, `[users, 2]`, in m."""

    packed: bytes


class Frame(NamedTuple):
    """A decoded frame."""

    receiver: int | None  # the one cell that it is for, or None if it is for all
    sender: int  # the cell that it claims to be from
    epoch: int  # in which it was sent
    sent_ns: int  # on the sender's own clock
    round: int  # within the epoch, counted from 1
    message: Any  # what the scheme yielded
    # Any locations in the message, [places, 2], in m, apart from those that a scheme may change.
    places: Floats | None


def prefixes(receiver: int) -> list[bytes]:
    """Return the bytes with which the frames for `receiver` can begin.

    A receiver subscribes to these, so that a publisher sends it those frames and no others.
    """
    return [b"\x94", b"\x95", b"\x96" + msgpack.packb(receiver)]


def encode(
    receiver: int | None, sender: int, epoch: int, sent_ns: int, round_: int, message: Any
) -> bytes:
    """Return `message` as a frame. The arguments are the fields of a `Frame`.

    Raises:
        TypeError, ValueError, OverflowError: msgpack cannot carry `message`.

    Example:
        >>> data = encode(None, sender=2, epoch=7, sent_ns=0, round_=1, message=("price", 3))
        >>> len(data), decode(data, site=None).message
        (13, ['price', 3])
    """
    if receiver is None and round_ == 1 and isinstance(message, Locations):
        return msgpack.packb([sender, epoch, sent_ns, message.packed])
    address = [] if receiver is None else [receiver]
    return msgpack.packb(
        [*address, sender, epoch, sent_ns, round_, message], default=_pack_extension
    )


def decode(data: bytes, site: Site | None) -> Frame:
    """Return the frame in `data`.

    `site` is the sender's, from which its locations are measured; None if the sender has none.

    Raises:
        DroppedError: The frame is malformed. No bytes cause any other exception.
    """
    try:
        if data.startswith(b"\x94"):
            sender, epoch, sent_ns, places = _decode_locations(data, site)
            return Frame(None, sender, epoch, sent_ns, 1, places.copy(), places)
        return _decode_any(data, site)
    except (*codec.DECODING_ERRORS, msgspec.DecodeError, RecursionError) as error:
        raise DroppedError("malformed", str(error)) from error


@functools.lru_cache(maxsize=8)
def _decode_locations(data: bytes, site: Site | None) -> tuple[int, int, int, Floats]:
    """Return the fields of a frame of the first form, which the receivers in one process share.

    So a `Frame`'s `places` must never be changed.
    """
    sender, epoch, sent_ns, packed = _LOCATIONS_ALONE.decode(data)
    return sender, epoch, sent_ns, _places(packed, site)


def _places(packed: bytes, site: Site | None) -> Floats:
    if site is None:
        raise ValueError("the central unit has no users to locate")
    return unpack_places(packed, site)


def _decode_any(data: bytes, site: Site | None) -> Frame:
    """Return a frame of the second or third form, which may hold any message."""
    found: list[Floats] = []

    def extension(code: int, content: bytes) -> Any:
        if code == _LOCATIONS_CODE:
            found.append(_places(content, site))
            return found[-1]
        if code == _COMPLEX_CODE:
            return np.frombuffer(content, "<c16").item()
        if code >= _FIRST_FREE_CODE:
            return msgpack.ExtType(code, content)
        return codec.unpack_array(code, content)

    fields = msgpack.unpackb(
        data, ext_hook=extension, strict_map_key=False, object_pairs_hook=_dict_with_tuple_keys
    )
    listed = isinstance(fields, list) and len(fields) in (5, 6)
    if not listed or set(map(type, fields[:-1])) != {int}:
        raise ValueError("not [sender, epoch, send time, …]")
    receiver = fields.pop(0) if len(fields) == 6 else None
    sender, epoch, sent_ns, round_, message = fields
    places = np.concatenate(found) if found else None
    return Frame(receiver, sender, epoch, sent_ns, round_, message, places)


def _pack_extension(value: Any) -> Any:
    """Return a form that msgpack can carry of a `value` whose type it does not know."""
    if isinstance(value, Locations):
        return msgpack.ExtType(_LOCATIONS_CODE, value.packed)
    if isinstance(value, np.ndarray):
        little_endian = value.dtype.newbyteorder("<")
        if little_endian not in codec.DTYPES or value.ndim > codec.MAX_DIMENSIONS:
            raise TypeError(
                "an array must hold numbers or booleans "
                f"in at most {codec.MAX_DIMENSIONS} dimensions"
            )
        return msgpack.ExtType(*codec.pack_array(value.astype(little_endian, copy=False)))
    if isinstance(value, complex | np.complexfloating):
        return msgpack.ExtType(_COMPLEX_CODE, np.array(value, "<c16").tobytes())
    if isinstance(value, np.bool_ | np.number):
        return value.item()
    if isinstance(value, int):
        raise OverflowError("an integer must fit in 64 bits")
    raise TypeError(
        f"it holds a {type(value).__name__}, which is neither msgpack data nor a NumPy array"
    )


def _dict_with_tuple_keys(pairs: Any) -> dict[Any, Any]:
    """Return `pairs` as a dictionary. msgpack turns tuples into lists, so keys are turned back."""

    def key(value: Any) -> Any:
        return tuple(map(key, value)) if isinstance(value, list) else value

    return {key(name): value for name, value in pairs}
