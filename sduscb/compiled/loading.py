"""Compile a kernel with Numba, or load its machine code from the cache.

The cache is outside the installed package, so that may be read-only. A cache that is read-only
itself still serves what it holds. Loading starts no thread, and leaves no file open or locked.
"""

import contextlib
import functools
import hashlib
import inspect
import numbers
import os
import pickle
import shutil
import sys
import threading
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np

from sduscb.arrays import layout_of
from sduscb.compiled import Kernel
from sduscb.compiled.store import folders, warn_of_no_folder
from sduscb.files.cache import file_lock, mark_used

_OPTIONS = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
_FAST_MATH = ("contract", "reassoc", "nsz")  # sums may be fused and reordered, but NaN stays NaN
_SCALARS = {
    int: numba.int64,
    float: numba.float64,
    complex: numba.complex128,
    bool: numba.boolean,
    np.uint64: numba.uint64,
    np.random.Generator: numba.typeof(np.random.default_rng(0)),
}
_LOADING = threading.RLock()  # Numba has one setting for the cache folder, which all threads share


def load(kernel: Kernel) -> Any:
    """Return `kernel` as a Numba dispatcher, compiled for its annotated types and no others."""
    function = kernel.function
    if numba.config.DISABLE_JIT:
        return function
    signature = tuple(map(_numba_type, kernel.parameters.values()))
    fast_math = False if kernel.exact else set(_FAST_MATH)
    options = _OPTIONS | {"no_cpython_wrapper": not kernel.from_python, "fastmath": fast_math}
    if not kernel.allocates and hasattr(getattr(numba.core.cpu, "CPUTargetOptions", None), "_nrt"):
        options["_nrt"] = False  # this is not public, and only saves time
    read_only, writable = folders()
    name, dispatcher = entry_name(kernel), None
    with _LOADING:
        for entry in (folder / name for folder in read_only):
            if dispatcher is None and os.access(entry, os.R_OK):
                dispatcher = _through_cache(function, options, signature, entry, read_only=True)
        if dispatcher is None and writable:
            # Processes that start together wait for the first to compile, and then load its code.
            with file_lock(writable / f"{name.rpartition('-')[0]}.lock"):
                place = function, options, signature, writable / name
                dispatcher = _through_cache(*place) or _through_cache(*place)  # one clears damage
                mark_used(writable / name)
    if dispatcher is None:
        if writable is None:
            warn_of_no_folder()
        dispatcher = numba.njit(function, **options)
        dispatcher.compile(signature)
    dispatcher.disable_compile()
    return dispatcher


def entry_name(kernel: Kernel) -> str:
    """Return the name of the folder that holds a kernel's machine code, for this processor."""
    return f"{kernel.function.__module__}.{kernel.function.__name__}-{_digest(kernel)[:16]}"


class Locator:
    """Tells Numba to keep a function's code in exactly the folder `numba.config.CACHE_DIR`.

    Numba's own locators refuse a read-only folder. They also go by the source file's path, and so
    would compile again for every install.
    """

    def __init__(self, file: str) -> None:
        self._py_file, self._folder = file, Path(numba.config.CACHE_DIR)

    @classmethod
    def from_function(cls, function: Any, file: str) -> "Locator":
        """Return the locator of `function`, whose source is in `file`."""
        return cls(file)

    def get_cache_path(self) -> str:
        """Return the folder."""
        return str(self._folder)

    def ensure_cache_path(self) -> None:
        """Make the folder, which Numba asks for only before it saves."""
        self._folder.mkdir(parents=True, exist_ok=True)

    def get_source_stamp(self) -> str:
        """Return what changes with the source, as the folder's name does."""
        return self._folder.name

    def get_disambiguator(self) -> str:
        """Return a part of the files' names. Any will do, as the folder has only one function."""
        return "code"


def _through_cache(
    function: Any, options: dict[str, Any], signature: Any, folder: Path, read_only: bool = False
) -> Any:
    """Load or compile `function` with Numba's public cache. If that fails, clear it and give None.

    Numba notices a change only in the function's own file. So `folder` is named for all that goes
    into the machine code, and a cache that Numba puts anywhere else is not used.
    """
    dispatcher, config = None, numba.config
    before = config.CACHE_DIR, config.CACHE_LOCATOR_CLASSES
    config.CACHE_DIR, config.CACHE_LOCATOR_CLASSES = str(folder), f"{__name__}.Locator"
    try:
        dispatcher = numba.njit(function, cache=True, **options)
        if not Path(dispatcher.stats.cache_path).is_relative_to(folder):
            return None
        with contextlib.suppress(Exception):  # this release of Numba differs inside
            _take_short_cut(dispatcher._cache)
        dispatcher.compile(signature)
    except numba.NumbaError:  # a fault in the function itself
        raise
    except Exception:  # a damaged file can raise anything, and a full disk only stops the saving
        if not read_only:
            shutil.rmtree(folder, ignore_errors=True)
    finally:
        config.CACHE_DIR, config.CACHE_LOCATOR_CLASSES = before
    return dispatcher if dispatcher and dispatcher.signatures else None


def _take_short_cut(cache: Any) -> None:
    """Save time through Numba's private interface. The cache is right without this."""
    from numba.core.runtime import rtsys

    def load_sooner(signature: Any, context: Any) -> Any:
        try:
            rtsys.initialize(context)
            return cache._load_overload(signature, context)
        except Exception:
            return type(cache).load_overload(cache, signature, context)

    # Numba would first register all that it can compile, which takes longer than the rest of a
    # node's start.
    cache.load_overload = load_sooner


@functools.cache
def _processor() -> tuple[Any, ...]:
    """Return what decides the instructions that Numba uses: this processor, and its settings.

    Numba checks this too. But it numbers the files of different processors as they come, so two
    hosts that share a folder without locks could each take the other's.
    """
    config = numba.config
    name = llvm.get_host_cpu_name() if config.CPU_NAME is None else config.CPU_NAME
    if (features := config.CPU_FEATURES) is None:
        with contextlib.suppress(RuntimeError):  # LLVM cannot tell them on every system
            features = llvm.get_host_cpu_features().flatten(), bool(config.ENABLE_AVX)
    return llvm.get_process_triple(), name, features


def _numba_type(annotation: Any) -> Any:
    """Return Numba's type for an annotation: an array type, a scalar, or a NamedTuple of those."""
    if (layout := layout_of(annotation)) is not None:
        return numba.types.Array(numba.from_dtype(layout[0]), layout[1], "C")
    if annotation in _SCALARS:
        return _SCALARS[annotation]
    fields = map(_numba_type, annotation.__annotations__.values())  # a NamedTuple
    return numba.types.BaseTuple.from_types(list(fields), annotation)


@functools.cache
def _digest(kernel: Kernel) -> str:
    """Return a hash of all that goes into a kernel's machine code.

    That is the compiler and its options, the processor, the function's file, the fields of its
    arguments, the constants that it reads, and the kernels that it calls.
    """
    function, names = kernel.function, kernel.function.__code__.co_names
    releases = sys.implementation.cache_tag, numba.__version__, np.__version__
    fields = [getattr(each, "_fields", None) for each in kernel.parameters.values()]
    facts = releases, _processor(), _OPTIONS, _FAST_MATH, bool(numba.config.BOUNDSCHECK), fields
    digest = hashlib.sha256(repr(facts).encode() + Path(inspect.getfile(function)).read_bytes())
    values = [function.__globals__.get(name) for name in names]
    values += [vars(each).get(name) for each in values if inspect.ismodule(each) for name in names]
    for value in values:
        if isinstance(value, Kernel | numbers.Number | tuple | np.ndarray):
            digest.update(pickle.dumps(_digest(value) if isinstance(value, Kernel) else value))
    return digest.hexdigest()
