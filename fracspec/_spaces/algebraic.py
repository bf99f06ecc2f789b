"""The algebraic transform, whose basis is the Jacobi fractional polynomials."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._approx import chebyshev
from .._approx.exponents import NEGLIGIBLE, UNWEIGHTED, Exponents, snapped, steps_in
from .._approx.quadrature import power_moments, weights_from_moments
from .._checks import Array, Pair, Side, as_positive, as_real, as_side
from .._kernels.series import relative_slope
from .basis import Basis
from .points import Points
from .requirements import Requirements
from .space import Space

# Past this size a banded matrix is the quicker, though its space needs more terms.
_BUDGET = 1024


class Algebraic(Basis):
    """The functions d^α T_n(2 d^β - 1), where d = (x - a) / (b - a).

    The cheapest basis, where it applies: to functions that are d^α times a smooth function of d^β,
    and to operators on that side whose orders are whole multiples of β. `Algebraic(1)` is the
    plain Chebyshev basis. On the right side, d = (b - x) / (b - a) and the argument is 1 - 2 d^β.

    Parameters
    ----------
    beta : float
        The exponent β > 0.
    domain : pair of float
        The interval (a, b).
    alpha : float
        The exponent α > -1.
    side : {"left", "right"}
        The end at which the functions are singular.

    Examples
    --------
    >>> fs.solve(1 + fs.Integral(0.5), 1).basis
    Algebraic(beta=0.5, domain=(-1.0, 1.0))
    """

    __module__ = "fracspec"

    def __init__(self, beta: float, domain: Any = (-1, 1), *, alpha: float = 0, side: str = "left") -> None:
        super().__init__(domain)
        self._step = as_positive(beta, "beta")
        alpha = as_real(alpha, "alpha")
        if alpha <= -1:
            raise ValueError(f"alpha={alpha} is not integrable; it must be above -1")
        self._side: Side = as_side(side)
        self._weight = (alpha, 0.0) if self._side == "left" else (0.0, alpha)

    @property
    def beta(self) -> float:
        """The exponent β."""
        return self._step

    @property
    def alpha(self) -> float:
        """The exponent α."""
        return self._weight[self._side == "right"]

    @property
    def side(self) -> Side:
        """The end at which the functions are singular."""
        return self._side

    def _arguments(self) -> dict[str, Any]:
        alpha = {"alpha": self.alpha} if self.alpha else {}
        side = {"side": self._side} if self._side == "right" else {}
        return {"beta": self._step, "domain": self._domain, **alpha, **side}

    def logit(self, y: Array) -> Array:
        points = AlgebraicSpace(self._domain, UNWEIGHTED, self._step, self._side).locate(y)
        return points.log_left - points.log_right

    def logit_derivative(self, y: Array) -> Array:
        space = AlgebraicSpace(self._domain, UNWEIGHTED, self._step, self._side)
        log_far = space.locate(y)[2 if self._side == "left" else 1]
        return np.exp(-log_far) / (self._step * (1 + space.sign * y))


_CHEBYSHEV = Algebraic(1)


@dataclass(frozen=True, repr=False)
class AlgebraicSpace(Space):
    """d^α times the polynomials in z = d^β, where d is the distance from the end `terminal`."""

    beta: float = 1.0
    terminal: Side = "left"

    @property
    def step(self) -> float:
        return self.beta

    @property
    def side(self) -> Side:
        return self.terminal

    @property
    def alpha(self) -> float:
        return self.weight.near(self.terminal)

    @property
    def sign(self) -> int:
        """With this sign on y, the singular end is at -1."""
        return 1 if self.terminal == "left" else -1

    @property
    def first_size(self) -> int:
        return 32

    @property
    def budget(self) -> int:
        return _BUDGET if self.beta >= 1 else _BUDGET // 2

    @property
    def basis(self) -> Algebraic | None:
        if self.weight.far(self.terminal):
            return None
        return _CHEBYSHEV._with(step=self.beta, domain=self.domain, side=self.terminal, weight=self.weight[:])

    def with_alpha(self, alpha: float) -> AlgebraicSpace:
        return self.with_weight(Exponents.seen_from(self.terminal, alpha))

    def mirrored(self) -> AlgebraicSpace:
        return self._with(weight=self.weight.mirrored, terminal="right" if self.sign > 0 else "left")

    def oriented(self, terms: Array) -> Array:
        """A series in y as one with the singular end at -1, and back."""
        return terms if self.terminal == "left" else terms * chebyshev.alternating(len(terms))

    def locate(self, y: Array) -> Points:
        inward = self.sign * y
        with np.errstate(divide="ignore"):
            near = np.where(inward < 0, np.log((1 + inward) / 2), np.log1p((inward - 1) / 2)) / self.beta
        points = Points.near_end(self.terminal == "right", near)
        return points._replace(x=y) if self.beta == 1 else points

    def invert(self, points: Points) -> Array:
        if self.beta == 1:
            return points.x
        return self.sign * (2 * np.exp(self.beta * points[1 if self.terminal == "left" else 2]) - 1)

    def requirements(self, coefficients: Array, weight: Exponents) -> Requirements:
        gaps, length = self.weight - weight, len(coefficients)
        powers = Requirements.of_powers(gaps)
        if length == 1:
            return powers
        # The slopes at the ends of a long series are large, so they fade later.
        slopes = relative_slope(coefficients)
        depth = (NEGLIGIBLE + math.log(max(slopes, 1.0))) / min(self.beta + max(gaps.near(self.side), 0), 1.0)
        rough = frozenset([self.terminal] if self.beta % 1 else [])
        return powers | Requirements(frozenset([self.beta if rough else 1.0]), rough, depth, length)

    def meets(self, requirements: Requirements) -> bool:
        if requirements.steps is None or not requirements.sides <= {self.terminal}:
            return False
        return all(steps_in(step, self.beta) is not None for step in requirements.steps)

    def convert(self, coefficients: Array, source: Space) -> Array | None:
        is_same_variable = len(coefficients) == 1 or (
            source.step == self.beta and (source.side == self.terminal or self.beta == 1)
        )
        near, far = (gaps := source.weight - self.weight).near(self.terminal), gaps.far(self.terminal)
        shift = steps_in(near, self.beta)
        if not is_same_variable or far or shift is None or shift < 0:
            return None
        power = self.oriented(chebyshev.power_of_z(shift))
        return chebyshev.multiply(coefficients, power) if shift else coefficients

    def moments(self, count: int) -> Array:
        return self.oriented(power_moments((self.alpha + 1) / self.beta, count) * (self.length / self.beta))

    def quadrature(self, degree: int) -> Array:
        return weights_from_moments(self.moments(chebyshev.fast_size(degree + 2)))

    def derivative(self, coefficients: Array) -> tuple[Array, AlgebraicSpace]:
        """The derivative of d^α g is d^(α - 1) (α g + β z dg/dz)."""
        slope = chebyshev.differentiate(coefficients) * (2 * self.beta / self.length)
        if self.alpha == 0:
            return slope, self.with_alpha(snapped(self.beta - 1))
        derivative = self.sign * self.alpha / self.length * coefficients
        if len(coefficients) > 1:
            derivative = derivative + chebyshev.multiply(slope, np.array([0.5, self.sign / 2]))
        return derivative, self.with_alpha(snapped(self.alpha - 1))


@functools.lru_cache(maxsize=16)
def chebyshev_space(domain: Pair) -> AlgebraicSpace:
    return AlgebraicSpace(domain, UNWEIGHTED)
