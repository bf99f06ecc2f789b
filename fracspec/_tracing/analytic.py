"""Functions that are no ufuncs, but pass through a traced callable as NumPy's own do."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any


class Traced:
    """The arrays that stand in for plain ones inside a user's callable."""

    __array_ufunc__: Callable[..., Any]


class Analytic:
    """An elementwise function(*parameters, x), analytic in x, and its derivative slope(*parameters, x).

    `function` sees plain numbers and arrays only. `slope` is written in arithmetic, ufuncs and `Analytic`
    functions, this one included, and so gives the higher derivatives too.
    """

    __name__ = "analytic"
    signature = None

    def __init__(self, function: Callable[..., Any], slope: Callable[..., Any]) -> None:
        self.function, self.slope = function, slope

    def __call__(self, *operands: Any) -> Any:
        for x in operands:
            if isinstance(x, Traced):
                return x.__array_ufunc__(self, "__call__", *operands)
        return self.function(*operands)
