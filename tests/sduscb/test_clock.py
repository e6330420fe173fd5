from hypothesis import given
from hypothesis import strategies as st

from sduscb.process.clock import SharedClock

MS = 1_000_000
TRIPS = st.lists(st.tuples(st.integers(1000, 30 * MS), st.integers(1000, 30 * MS)), min_size=1, max_size=60)


@given(TRIPS, st.integers(-(10**15), 10**15), st.floats(-45e-6, 45e-6))
def test_the_true_offset_is_within_the_uncertainty(trips, offset, drift):
    clock = SharedClock()
    for number, (out, back) in enumerate(trips):
        sent = number * 200 * MS
        true = offset + round(sent * drift)
        clock.add_probe(sent, sent + out + true, sent + out + back, same_host=False)
        assert abs(clock.offset_ns - true) <= clock.uncertainty_ns + 2 <= (out + back) / 2 + 3


def test_the_best_way_out_and_the_best_way_back_combine():
    clock = SharedClock()
    clock.add_probe(0, 5000 * MS + 1 * MS, 10 * MS, same_host=True)
    clock.add_probe(10 * MS, 5000 * MS + 19 * MS, 20 * MS, same_host=True)
    assert abs(clock.offset_ns - 5000 * MS) < 1000
    assert abs(clock.uncertainty_ns - MS) < 1000


def test_one_clock_has_no_offset_and_a_jump_is_followed():
    clock = SharedClock()
    clock.add_probe(0, 3 * MS, 4 * MS, same_host=True)
    assert (clock.offset_ns, clock.uncertainty_ns) == (0, 0)
    clock.add_probe(100 * MS, 1101 * MS, 102 * MS, same_host=True)
    assert (clock.offset_ns, clock.uncertainty_ns) == (1000 * MS, MS)
