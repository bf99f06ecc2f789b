"""The banded matrix of the first derivative, for functions that vanish at both ends.

With d and 1 - d the distances to the ends and ℓ(y) the transform's logit,

    D [d^p (1 - d)^q g(y)] = d^(p - 1) (1 - d)^(q - 1) [(p (1 - d) - q d) g + g'(y) / ℓ'(y)].

g' alone has a full matrix, but (1 - y²) g' has two diagonals. Over a weight below (p - 1, q - 1), the
factor in front vanishes at y = ±1, and so can be divided by 1 - y².
"""

from __future__ import annotations

import numpy as np

from .._approx import chebyshev
from .._approx.cross import resolve_rows
from .._approx.exponents import Exponents
from .._cache import cached
from .._checks import EPS, Array
from .._linalg.columns import Block, Matrix, Multiplication, Product, Sum
from .exponential import ExponentialSpace
from .space import Space


class _DampedDerivative(Matrix):
    """(1 - y²) T_n' = n (T_{n-1} - T_{n+1}) / 2."""

    def block(self, columns: range) -> Block:
        n, first = np.arange(columns.start, columns.stop), max(columns.start - 1, 0)
        entries = np.zeros((len(n), columns.stop + 1 - first))
        entries[n - columns.start, abs(n - 1) - first] = n / 2
        entries[n - columns.start, n + 1 - first] = -n / 2
        return Block(first, entries, np.zeros(len(n)))


@cached
def _multipliers(space: ExponentialSpace, target: Exponents) -> tuple[Array, Array]:
    """The series that multiply g and (1 - y²) g'."""
    (p, q), gaps = space.weight, space.weight.raised_by(-1.0) - target
    left, right = np.exp(space.locate(np.array([-1.0, 1.0])).log_weight(gaps))

    def of_value(size: int) -> Array:
        at = space.grid(size)
        return np.exp(at.log_weight(gaps)) * (p * np.exp(at.log_right) - q * np.exp(at.log_left))

    def of_slope(size: int) -> Array:
        y = chebyshev.points(size)
        # What is left at the ends is negligible, but would be a pole.
        vanishing = np.exp(space.locate(y).log_weight(gaps)) - (left * (1 - y) + right * (1 + y)) / 2
        return vanishing / (space.logit_derivative(y) * (1 - y) * (1 + y))

    failure = f"a derivative does not resolve in {space!r}; leave basis= out to have one chosen"
    value, slope = (resolve_rows(f, space.first_size, EPS, failure)[0] for f in (of_value, of_slope))
    return value, slope


def derivative_matrix(space: Space, target: Exponents) -> Matrix:
    """The derivative, to a weight that is more than 1 below the space's at both ends."""
    if not isinstance(space, ExponentialSpace):
        raise ValueError(
            f"{space!r} cannot hold powers of the distances to both ends; use DoubleExponential()"
        )
    value, slope = map(Multiplication, _multipliers(space.on((0.0, 1.0)), target))
    return Sum([(1 / space.length, value), (1 / space.length, Product(slope, _DampedDerivative()))])
