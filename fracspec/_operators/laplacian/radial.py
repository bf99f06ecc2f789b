"""Radial functions: the change between the radius r on (0, R) and r² / R, and the integral in r²."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..._approx.exponents import UNWEIGHTED, Exponents, opposite
from ..._checks import Array, Pair, Side
from ..._errors import ConvergenceError
from ..._functions.arithmetic import multiply
from ..._functions.series import Sample, Series
from ..._linalg.columns import Matrix
from ..._spaces.algebraic import AlgebraicSpace, chebyshev_space
from ..._spaces.choice import exponential_space
from ..._spaces.integral.matrix import integral_matrix
from ..._spaces.points import Points
from ..._spaces.requirements import ANY_POWERS, Requirements
from ..._spaces.space import Space
from ..calculus import FractionalIntegral
from ..factors import IntegralLike
from ..pieces.interaction import Pairs
from .factored import Factored, power_series, resampled_like


def _raised(points: Points, power: float) -> Points:
    """The points whose distances from the left end, in lengths, are the squares or the roots of these."""
    left, half = power * points.log_left, -math.log(2)
    # Next to the right end, the distance to it comes from 1 - r² = (1 - r)(1 + r).
    near = points.log_right + math.log2(power) * np.log1p(np.exp(np.maximum(left, points.log_left)))
    right = np.where(left < half, np.log1p(-np.exp(np.minimum(left, half))), near)
    return Points(2 * np.exp(left) - 1, left, right)


def _resolved(values: Callable[[Points], Array], series: Series, power: float) -> Series:
    """A smooth multiple of the series at a power of the variable, in the cheapest space that holds it."""
    domain, step, needs = series.domain, series.space.step, series.requirements(series.weight.bounded)
    spaces = [chebyshev_space(domain)]
    if step is not None and (step == 1 or series.space.side == "left"):
        spaces.append(AlgebraicSpace(domain, UNWEIGHTED, min(step, step * power)))
    needs = needs._replace(depth=needs.depth / min(power, 1)) | ANY_POWERS
    for space in (*spaces, exponential_space(domain, UNWEIGHTED, needs)):
        if (result := resampled_like(series, lambda at: (values(at), 0.0), space)) is not None:
            return result
    raise ConvergenceError("a radial function does not resolve in the square of the radius", series)


def in_squared_radius(function: Factored) -> Factored:
    (left, right), rest = function

    def values(points: Points) -> Array:
        r = _raised(points, 0.5)
        return rest.values(r) / (1 + np.exp(r.log_left)) ** right

    return Factored(Exponents(left / 2, right), _resolved(values, rest, 0.5))


def in_radius(series: Series) -> Series:
    left, right = weight = series.weight.bounded

    def values(r: Points) -> Array:
        return series.values(_raised(r, 2), weight) * (1 + np.exp(r.log_left)) ** right

    return multiply(power_series(Exponents(2 * left, right), series.domain), _resolved(values, series, 2))


class RadialIntegral(IntegralLike):
    """The fractional integral with |r² - t²| / (2 max(r, t)) in place of |r - t|."""

    def __init__(self, power: float, side: Side) -> None:
        super().__init__("FractionalLaplacian", FractionalIntegral(power, side))
        self.power, self.side = power, side

    def __eq__(self, other: object) -> bool:
        return isinstance(other, RadialIntegral) and other._plain == self._plain

    def __hash__(self) -> int:
        return hash(self._plain)

    def requirements(self, source: Exponents, target: Exponents) -> Requirements:
        return self._plain.requirements(source, target) | ANY_POWERS

    def _ratio(self, r: Points, target: Pair, t: Points, source: Pair) -> Array:
        """The kernel over that of the plain integral."""
        whole = 0.0, max(target[1], source[1])
        log_ratio = r.within(target, whole).log_left - t.within(source, whole).log_left
        return ((1 + np.exp(-abs(log_ratio))) / 2) ** (self.power - 1)

    def _build(self, source: Space, target: Exponents) -> Matrix:
        def kernel(r: Points, t: Points) -> Array:
            return self._ratio(r, source.domain, t, source.domain)

        return integral_matrix(self.power, source, self.side, target, kernel)

    def kernel(self, pairs: Pairs) -> Sample:
        return self._ratio(pairs.x, pairs.target, pairs.t, pairs.source), self._plain.kernel(pairs)[1]

    def adjoint(self) -> RadialIntegral:
        return RadialIntegral(self.power, opposite(self.side))
