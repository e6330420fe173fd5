"""The hot loops run as machine code, which Numba makes from their Python once and then keeps.

Write such a function with plain loops, annotate its arrays with the types of `sduscb.arrays`, and decorate it with
`compiled`. Numba is imported only when the first one is needed. With `NUMBA_DISABLE_JIT=1` they all run as Python,
so that a debugger can step through them.
"""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar, cast

import numpy as np

from sduscb.arrays import layout_of

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class Kernel:
    """A function that is compiled, or loaded from the cache, when it is first called."""

    entry_points: list["Kernel"] = []  # noqa: RUF012 - all that Python calls, of the modules imported so far

    def __init__(
        self, function: Callable[..., Any], from_python: bool, exact: bool = False
    ) -> None:
        self.function, self.from_python, self.exact = function, from_python, exact
        self.parameters = [
            kind for name, kind in function.__annotations__.items() if name != "return"
        ]
        functools.update_wrapper(self, function)
        if from_python:
            Kernel.entry_points.append(self)

    @functools.cached_property
    def machine_code(self) -> Any:
        """Numba's dispatcher. It takes only the annotated types, so nothing is ever compiled during a run."""
        from sduscb.compiled.loading import load

        return load(self)

    @property
    def _numba_type_(self) -> Any:
        """How Numba finds the function, when another that it compiles calls this one."""
        return self.machine_code._numba_type_

    def __call__(self, *arguments: Any) -> Any:
        if (
            not self.from_python and self.machine_code is not self.function
        ):  # Numba would crash the process
            raise TypeError(
                f"only compiled functions can call {self.function.__name__}, as it is marked `inner`"
            )
        try:
            return self.machine_code(*arguments)
        except TypeError:  # an array of another type, order or flag, as a plug-in may pass
            layouts = map(layout_of, self.parameters)
            return self.machine_code(
                *(
                    value if layout is None else np.require(value, layout[0], ["C", "A", "W", "E"])
                    for value, layout in zip(arguments, layouts, strict=True)
                )
            )


def compiled(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Run `function` as machine code. Its arguments are passed by position."""
    return cast(Callable[Arguments, Result], Kernel(function, from_python=True))


def compiled_exactly(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Like `compiled`, but rounding as written. It is for places, which often lie on a grid's lines."""
    return cast(Callable[Arguments, Result], Kernel(function, from_python=True, exact=True))


def inner(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Like `compiled`, for a function that only compiled ones call. It takes less time to compile."""
    return cast(Callable[Arguments, Result], Kernel(function, from_python=False))


def load_machine_code() -> None:
    """Get every function that has been imported ready, so that the first epoch waits for none."""
    for kernel in Kernel.entry_points:
        kernel.machine_code  # noqa: B018
