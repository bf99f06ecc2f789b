"""The nonlinear factor f(x, w), where w is another operator's image of u."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import MAX_SIZE, Array, as_array
from .._functions.arithmetic import composed
from .._functions.series import Series
from .factors import Factor, Term, apply_terms

# A difference of fourth order with this step is good to about 1e-12.
_STEP = 2.0**-11


@dataclass(frozen=True, eq=False)
class Nonlinear(Factor):
    """Always the last of its chain, since it holds the terms that it acts on."""

    function: Callable[..., Any]
    derivative: Callable[..., Any] | None
    inner: tuple[Term, ...]
    hints: tuple[float, ...]
    tol: float

    def apply(self, series: Series) -> Series:
        return self.at(apply_terms(self.inner, series))

    def at(self, w: Series, limit: int = MAX_SIZE) -> Series:
        return composed(self.function, [w], "Pointwise's f(x, u)", self.tol, self.hints, limit=limit)

    def slope_at(self, w: Series, value: Series, limit: int) -> Series:
        """∂f/∂w, where f has this value."""
        size = w.size * w.basis._scale or 1.0

        def difference(x: Array, values: Array) -> Array:
            values = np.asarray(values)[()]

            def f(shifted: Array) -> Array:
                return as_array(self.function(x, shifted), "what Pointwise's f(x, u) returns")

            def quotient(h: Array) -> Array:
                return (8 * (f(values + h) - f(values - h)) - (f(values + 2 * h) - f(values - 2 * h))) / (
                    12 * h
                )

            slope = quotient(_STEP * np.hypot(abs(values), size / 2))
            if np.isfinite(slope).all():
                return slope
            # f may be undefined on the other side of 0, as a root or a logarithm is.
            return np.where(
                values == 0, (f(values + _STEP) - f(values)) / _STEP, quotient(_STEP * abs(values))
            )

        noise = 0.0 if self.derivative else 16 * value.error / (_STEP * size)
        slope = self.derivative or difference
        return composed(slope, [w], "Pointwise's derivative", self.tol, self.hints, limit=limit, noise=noise)


def is_nonlinear(term: Term) -> bool:
    return bool(term.chain) and isinstance(term.chain[-1], Nonlinear)
