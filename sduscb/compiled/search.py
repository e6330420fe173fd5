"""Binary search, for compiled functions to call. NumPy's own takes seconds to compile."""

from sduscb.arrays import IndexVector
from sduscb.compiled import inner


@inner
def first_not_below(ascending: IndexVector, value: int) -> int:
    """Return the index of the first entry that is at least `value`, or else the length."""
    low, high = 0, len(ascending)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if ascending[middle] < value else (low, middle)
    return low
