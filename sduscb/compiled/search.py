"""Binary search, for compiled functions to call. NumPy's own takes seconds to compile."""

from sduscb.arrays import IndexVector
from sduscb.compiled import inner


@inner
def first_not_below(ascending: IndexVector, value: int) -> int:
    """The index of the first entry that is at least `value`, or the length if there is none."""
    low, high = 0, len(ascending)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if ascending[middle] < value else (low, middle)
    return low
