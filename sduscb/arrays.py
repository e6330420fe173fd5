"""Array types that state their element type and their number of dimensions.

A message's fields are checked against these annotations as it is decoded, and a compiled function
takes its signature from them. A `Vector` has one dimension, a `Matrix` two and a `Cube` three.
Their elements are float64, unless the name begins with `Complex` (complex128), `Index` (int64),
`Flag` (bool), `Single` (float32), `Bin` (uint16) or `Byte` (uint8).

To a type checker they are the plain types of `sduscb.geometry`, of any dimensions.
"""

import cmath
from typing import TYPE_CHECKING, Any, get_args

import numpy as np

if TYPE_CHECKING:
    from sduscb.geometry import Complexes, Flags, Floats, Indices

    Vector = Floats
    Matrix = Floats
    Cube = Floats
    ComplexVector = Complexes
    ComplexMatrix = Complexes
    ComplexCube = Complexes
    IndexVector = Indices
    IndexMatrix = Indices
    FlagVector = Flags
    FlagMatrix = Flags
    SingleVector = np.typing.NDArray[np.float32]
    SingleMatrix = np.typing.NDArray[np.float32]
    SingleCube = np.typing.NDArray[np.float32]
    ByteVector = np.typing.NDArray[np.uint8]
    ByteCube = np.typing.NDArray[np.uint8]
    BinMatrix = np.typing.NDArray[np.uint16]
else:

    def _array(dtype, dimensions):
        return np.ndarray[tuple[(int,) * dimensions], np.dtype[dtype]]

    Vector, Matrix, Cube = (_array(np.float64, dimensions) for dimensions in (1, 2, 3))
    ComplexVector, ComplexMatrix, ComplexCube = (
        _array(np.complex128, dimensions) for dimensions in (1, 2, 3)
    )
    IndexVector, IndexMatrix = (_array(np.int64, dimensions) for dimensions in (1, 2))
    FlagVector, FlagMatrix = (_array(np.bool_, dimensions) for dimensions in (1, 2))
    SingleVector, SingleMatrix, SingleCube = (
        _array(np.float32, dimensions) for dimensions in (1, 2, 3)
    )
    BinMatrix = _array(np.uint16, 2)
    ByteVector, ByteCube = _array(np.uint8, 1), _array(np.uint8, 3)


def layout_of(annotation: Any) -> tuple[np.dtype[Any], int] | None:
    """Return the element type and the number of dimensions of an array type; None for another type.

    Example:
        >>> layout_of(ComplexMatrix), layout_of(float)
        ((dtype('complex128'), 2), None)
    """
    if getattr(annotation, "__origin__", None) is not np.ndarray:
        return None
    shape, dtype = get_args(annotation)
    return np.dtype(get_args(dtype)[0]), len(get_args(shape))


def all_finite(array: Any) -> bool:
    """Return whether no value is NaN or infinite.

    A finite sum of squares proves that in one quick call. Only if the sum is not finite, as after
    an overflow, is each value tested.
    """
    return cmath.isfinite(np.vdot(array, array)) or bool(np.isfinite(array).all())
