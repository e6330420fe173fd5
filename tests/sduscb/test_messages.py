import contextlib

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sduscb.geometry import Site
from sduscb.protocol import codec, messages
from sduscb.protocol.codec import DroppedError
from sduscb.protocol.locations import pack_places, unpack_places
from sduscb.protocol.messages import Pull, Submit
from sduscb.protocol.wire import decode

KINDS = [kind for kind in vars(messages).values() if isinstance(kind, type) and issubclass(kind, messages.Message)]
SUBMIT = Submit(cell=1, epoch=2, sent_ns=3, users=np.array([4, 0]), beams=np.array([[0.5j, 0.1], [0, 0.2]]))
VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.text(max_size=8)
    | st.binary(max_size=8)
    | st.builds(msgpack.ExtType, st.integers(0, 6), st.binary(max_size=24)),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=4), inner, max_size=3),
    max_leaves=8,
)


def decodes_or_drops(data):
    """Any other exception fails the test."""
    with contextlib.suppress(DroppedError):
        assert type(decode([data], *KINDS)) in KINDS


@settings(max_examples=500)
@given(st.binary(max_size=80))
def test_fuzz_with_bytes(data):
    decodes_or_drops(data)


def test_fuzz_with_damaged_messages():
    rng, whole = np.random.default_rng(0), np.frombuffer(SUBMIT.encode(), np.uint8)
    for _ in range(20_000):
        damaged = whole.copy()
        damaged[rng.integers(len(whole), size=2)] = rng.integers(256, size=2)
        decodes_or_drops(damaged[: rng.choice([len(whole), rng.integers(len(whole))])].tobytes())


@settings(max_examples=300)
@given(st.data(), st.sampled_from(KINDS))
def test_fuzz_with_wrong_fields(data, kind):
    decodes_or_drops(msgpack.packb({"type": kind.__name__, **{name: data.draw(VALUES) for name in kind.model_fields}}))


def test_a_message_survives_the_wire_and_unknown_fields_are_ignored():
    found = decode([codec.pack({"type": "Submit", **dict(SUBMIT), "from a later release": 1})], Submit)
    assert (found.epoch, found.users.tolist(), found.beams.tolist()) == (2, [4, 0], SUBMIT.beams.tolist())


@pytest.mark.parametrize(
    ("frames", "reason"),
    [
        ([SUBMIT.model_copy(update={"beams": np.array([[np.nan + 0j]])}).encode()], "non_finite"),
        ([SUBMIT.model_copy(update={"beams": np.zeros((40, 40), complex)}).encode()], "oversized"),
        ([SUBMIT.model_copy(update={"users": np.array([0.5])}).encode()], "malformed"),
        ([Pull(cell=0, epoch=1, attach=None).encode()], "malformed"),
        ([SUBMIT.encode(), b""], "malformed"),
        ([b"\xdd\xff\xff\xff\xff"], "malformed"),
        ([b"\x91" * 999], "malformed"),
    ],
)
def test_each_drop_has_its_reason(frames, reason):
    with pytest.raises(DroppedError) as dropped:
        decode(frames, Submit, limit=1000)
    assert dropped.value.reason == reason


@given(st.floats(-1e7, 1e7), st.floats(-1e7, 1e7), st.integers(0, 10**6))
def test_18_places_take_at_most_100_bytes_in_5_cm_steps_wherever_the_site_is(x, y, seed):
    site = Site(x, y, 0, 0)
    places = np.random.default_rng(seed).uniform(-1500, 1500, (18, 2)) + site.position
    packed = pack_places(places, site)
    assert len(codec.pack([999, 10**9, 2**63 - 1, packed])) <= 100
    assert np.abs(unpack_places(packed, site) - places).max() <= 0.025 + 1e-6
