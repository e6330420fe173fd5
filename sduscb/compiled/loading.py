"""Compile a kernel with Numba, or load its machine code from the cache.

The cache is outside the installed package, so that may be read-only.
"""

import contextlib
import functools
import hashlib
import inspect
import sys
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import caching, compiler_lock
from numba.core.runtime import rtsys

from sduscb.arrays import layout_of
from sduscb.compiled import Kernel
from sduscb.compiled.store import compile_lock, writable_folder

_OPTIONS = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
_FAST_MATH = ("contract", "reassoc", "nsz")  # sums may be fused and reordered, but NaN stays NaN
_SCALARS = {
    int: numba.int64,
    float: numba.float64,
    complex: numba.complex128,
    bool: numba.boolean,
    np.uint64: numba.uint64,
}


def load(kernel: Kernel) -> Any:
    """Return `kernel` as a Numba dispatcher, compiled for its annotated types and no others."""
    function, fast_math = kernel.function, False if kernel.exact else set(_FAST_MATH)
    dispatcher: Any = numba.njit(
        function, no_cpython_wrapper=not kernel.from_python, fastmath=fast_math, **_OPTIONS
    )
    if numba.config.DISABLE_JIT:
        return dispatcher
    with compiler_lock.global_compiler_lock, contextlib.ExitStack() as stack:
        if (folder := writable_folder()) is not None:
            dispatcher._cache = _Cache(kernel, folder)
            stack.enter_context(compile_lock(folder / f"{function.__module__}.{function.__name__}"))
        dispatcher.compile(tuple(map(_numba_type, kernel.parameters)))
    dispatcher.disable_compile()
    return dispatcher


def _numba_type(annotation: Any) -> Any:
    """Return Numba's type for an annotation: an array type, a scalar, or a NamedTuple of those."""
    if (layout := layout_of(annotation)) is not None:
        return numba.types.Array(numba.from_dtype(layout[0]), layout[1], "C")
    if annotation in _SCALARS:
        return _SCALARS[annotation]
    fields = map(_numba_type, annotation.__annotations__.values())  # a NamedTuple
    return numba.types.BaseTuple.from_types(list(fields), annotation)


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    """Numba's cache of one function, with three changes.

    It notices a change in a function that this one calls, it loads sooner, and it survives a
    damaged file.
    """

    def __init__(self, kernel: Kernel, folder: Path) -> None:
        config = numba.config
        before, config.CACHE_DIR = config.CACHE_DIR, str(folder)
        try:
            super().__init__(kernel.function)
        finally:
            config.CACHE_DIR = before
        # Numba would go by the file's path and time, and so compile again for every new install.
        function, digest = kernel.function, _digest(kernel)
        python = sys.implementation.cache_tag
        name = f"{function.__module__}.{function.__name__}-{digest[:16]}.{python}"
        self._cache_file = caching.IndexDataCacheFile(str(folder), name, digest)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Return the cached machine code for the signature `sig`, or None if it must be made."""
        # Numba would first register all that it can compile, which takes longer than the rest of
        # a node's start.
        rtsys.initialize(target_context)
        try:
            return self._load_overload(sig, target_context)
        except Exception:  # a damaged file can raise anything, and is made again
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        """Store the machine code for the signature `sig`, if the disk allows."""
        with contextlib.suppress(OSError):  # a full disk only costs the next start its time
            super().save_overload(sig, data)


@functools.cache
def _digest(kernel: Kernel) -> str:
    """Return a hash of all that goes into a kernel's machine code.

    That is the compiler's options, the function's file, the fields of its arguments, the numeric
    constants that it reads, and the kernels that it calls.
    """
    function = kernel.function
    digest = hashlib.sha256(repr((_OPTIONS, _FAST_MATH, np.__version__)).encode())
    digest.update(Path(inspect.getfile(function)).read_bytes())
    digest.update(repr([getattr(each, "_fields", None) for each in kernel.parameters]).encode())
    for value in map(function.__globals__.get, function.__code__.co_names):
        if isinstance(value, Kernel | int | float):
            digest.update((_digest(value) if isinstance(value, Kernel) else repr(value)).encode())
    return digest.hexdigest()
