"""The one loop in which the solvers spend their time: a linear combination of a matrix's rows.

Products, factorisations and substitutions are all made of it. The compiler cannot keep its complex
sums in the processor's vector registers by itself, so `_emit` spells out how. That is several times
as fast, and suits any processor. With `NUMBA_BOUNDSCHECK=1` the plain function is compiled instead.
"""

import functools
from typing import Any

from sduscb.arrays import ComplexMatrix, ComplexVector
from sduscb.compiled import Kernel

_WIDTHS = 8, 4, 2, 1  # the numbers of entries that are summed at once, while so many are left


class _Vectorised(Kernel):
    """An `in_place` function for which its compiled callers get the code of `_emit`."""

    def __init__(self, function: Any) -> None:
        super().__init__(function, from_python=False, allocates=False)

    @functools.cached_property
    def machine_code(self) -> Any:
        import numba
        from numba.extending import intrinsic

        if numba.config.BOUNDSCHECK or numba.config.DISABLE_JIT:
            return super().machine_code

        @intrinsic  # type: ignore[untyped-decorator]
        def emitted(_: Any, target: Any, factor: Any, shares: Any, rows: Any, start: Any) -> Any:
            if any(array.layout != "C" for array in (target, shares, rows)):
                return None  # which Numba reports as a wrong type
            return numba.void(target, numba.float64, shares, rows, numba.int64), _emit

        def vectorised(target: Any, factor: float, shares: Any, rows: Any, start: int) -> None:
            emitted(target, factor, shares, rows, start)

        return numba.njit(
            vectorised, forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True
        )


@_Vectorised
def add_combination(
    target: ComplexVector, factor: float, shares: ComplexVector, rows: ComplexMatrix, start: int
) -> None:
    """Add factor · Σ_j shares[j] · rows[j] to `target`, from its entry `start` on.

    `rows` may have more rows than `shares` has entries, and more columns than `target`. None of the
    entries that are summed may be among those that are written.
    """
    for n in range(start, len(target)):
        for j in range(len(shares)):
            target[n] += factor * shares[j] * rows[j, n]


def _emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    """Write `add_combination` in the compiler's own language, LLVM.

    A stretch of a row is one vector x of real and imaginary parts in turn. With the shares s, it
    sums Re(s) x and Im(s) x apart, and multiplies the second sum by j only at the end.
    """
    from llvmlite import ir
    from numba.core import cgutils

    target, shares, rows = (
        context.make_array(signature.args[at])(context, builder, arguments[at]) for at in (0, 2, 3)
    )
    factor, start, fused = arguments[1], arguments[4], ("contract",)
    row_length = builder.extract_value(rows.shape, 1)

    def pick(vector: Any, lanes: list[int]) -> Any:
        order = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes)
        return builder.shuffle_vector(vector, vector, order)

    def address(array: Any, index: Any, entries: int) -> Any:
        vector = ir.VectorType(ir.DoubleType(), 2 * entries)
        return builder.bitcast(builder.gep(array.data, [index]), vector.as_pointer())

    def add_product(total: Any, left: Any, right: Any) -> Any:
        return builder.fadd(total, builder.fmul(left, right, flags=fused), flags=fused)

    for width in _WIDTHS:
        lanes, zero = range(2 * width), ir.VectorType(ir.DoubleType(), 2 * width)(None)
        factors = pick(builder.insert_element(zero, factor, start.type(0)), [0 for _ in lanes])
        sums = [cgutils.alloca_once(builder, zero.type) for _ in range(2)]
        stop = builder.sub(target.nitems, start.type(width - 1))
        with cgutils.for_range_slice(builder, start, stop, start.type(width)) as (n, _):
            for total in sums:
                builder.store(zero, total)
            with cgutils.for_range(builder, shares.nitems) as j:
                entry = builder.add(builder.mul(j.index, row_length), n)
                x = builder.load(address(rows, entry, width), align=8)
                share = builder.load(address(shares, j.index, 1), align=8)
                for part, total in enumerate(sums):
                    spread = pick(share, [part for _ in lanes])
                    builder.store(add_product(builder.load(total), spread, x), total)
            swapped = pick(builder.load(sums[1]), [lane ^ 1 for lane in lanes])
            change = add_product(builder.load(sums[0]), swapped, zero.type([-1.0, 1.0] * width))
            place = address(target, n, width)
            builder.store(
                add_product(builder.load(place, align=8), factors, change), place, align=8
            )
        start = n
