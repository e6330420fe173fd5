import contextlib

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from bs_node.backhaul import frames
from sduscb.geometry import Site
from sduscb.protocol.codec import DroppedError
from sduscb.protocol.locations import pack_places

SITE = Site(1000, -500, 0, 0)
PLACES = np.array([[1010.05, -480.0], [900.0, -500.25]])
LOCATIONS = frames.Locations(pack_places(PLACES, SITE))
KEYS = st.integers(-9, 9) | st.text(max_size=3) | st.tuples(st.integers(0, 9), st.integers(0, 9))
NUMBERS = st.sampled_from(["?", "i1", "u2", ">i4", "i8", "f2", ">f4", "f8", "c8", "c16"])
LEAVES = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(-(2**63), 2**64 - 1),
    st.floats(),
    st.complex_numbers(),
    st.text(max_size=5),
    st.binary(max_size=5),
    arrays.arrays(NUMBERS, arrays.array_shapes(min_dims=0, max_dims=5, min_side=0, max_side=2)).map(
        np.transpose
    ),
)
MESSAGES = st.recursive(
    LEAVES,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=3),
    max_leaves=5,
)


def test_a_location_message_is_the_four_fields_of_release_0_1_0():
    packed = np.array([[201, 400], [-2000, -5]], "<i2").tobytes()
    assert frames.encode(None, 2, 300, 2**40, 1, LOCATIONS) == msgpack.packb(
        [2, 300, 2**40, packed]
    )


@settings(max_examples=150)
@given(MESSAGES, st.none() | st.integers(0, 999), st.integers(1, 1000))
def test_any_message_survives_and_reaches_only_its_receiver(message, receiver, round_):
    data = frames.encode(receiver, 7, 12, 2**50, round_, message)
    frame = frames.decode(data, SITE)
    assert frame[:5] == (receiver, 7, 12, 2**50, round_)
    np.testing.assert_equal(frame.message, message)
    hearing = [cell for cell in range(-1, 1000) if data.startswith(tuple(frames.prefixes(cell)))]
    assert hearing == (list(range(-1, 1000)) if receiver is None else [receiver])


def test_locations_and_numpy_scalars_arrive_from_anywhere_in_a_message():
    sent = {
        "a": (LOCATIONS, np.float32(0.5), np.int16(3), np.bool_(True)),
        "b": np.ones(2, np.uint8),
    }
    frame = frames.decode(frames.encode(None, 0, 1, 0, 2, sent), SITE)
    assert frame.message["a"][0] == pytest.approx(PLACES) == frame.places
    assert frame.message["a"][1:] == [0.5, 3, True]
    assert (frame.message["b"].dtype, frame.message["b"].flags.writeable) == (np.uint8, True)


def test_a_damaged_frame_is_decoded_or_dropped_and_never_anything_else():
    whole = np.frombuffer(
        frames.encode(3, 0, 1, 0, 2, {(1, 2): [LOCATIONS, np.eye(2), 1j]}), np.uint8
    )
    rng, decoded = np.random.default_rng(0), 0
    for _ in range(5000):
        damaged = whole.copy()
        damaged[rng.integers(len(whole), size=2)] = rng.integers(256, size=2)
        with contextlib.suppress(DroppedError):
            decoded += type(frames.decode(damaged.tobytes(), SITE).epoch) is int
    assert 0 < decoded < 5000
