"""The spaces of transforms that flatten out at an end, and so hold any singularity there."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.special import beta

from .._approx import chebyshev
from .._approx.adaptive import sizes
from .._approx.exponents import EXPONENT_ROUNDING, SIDES, UNWEIGHTED, Exponents
from .._approx.quadrature import power_moments, weights_from_moments
from .._cache import cached
from .._checks import EPS, Array, Side
from .basis import Basis
from .points import Points
from .requirements import Requirements
from .space import Space
from .transforms import DoubleExponential

# Depths that agree this closely are equal, so that rounding never asks for the next ω.
DEPTH_ROUNDING = 1e-9


@dataclass(frozen=True, repr=False)
class TruncatedSpace(Space):
    """Its transform stops exp(-depth) lengths short of each end at which it is flat."""

    @property
    def flat_sides(self) -> frozenset[Side]:
        return frozenset(SIDES if self.side is None else [self.side])

    @property
    def units(self) -> float:
        return self.length ** sum(self.weight)

    @abstractmethod
    def density(self, y: Array) -> Array:
        """The weight times ψ', on the unit interval."""

    def requirements(self, coefficients: Array, weight: Exponents) -> Requirements:
        gaps = self.weight - weight
        powers = Requirements.of_powers(gaps)
        if len(coefficients) == 1:
            return powers
        # Where a power of the distance multiplies the series, that alone sets the depth.
        depth = 0.0 if min(map(gaps.near, self.flat_sides)) > EXPONENT_ROUNDING else self.depth
        return powers | Requirements(None, self.flat_sides, depth, len(coefficients))

    def meets(self, requirements: Requirements) -> bool:
        is_deep = self.depth >= requirements.depth * (1 - DEPTH_ROUNDING)
        return is_deep and requirements.sides <= self.flat_sides

    @cached
    def _weights(self, n: int) -> Array:
        weights = 2 * weights_from_moments(power_moments(1, n)) * self.density(chebyshev.points(n))
        for side in self.flat_sides:
            order = 1 + self.weight.near(side)
            weights[-(side == "left")] += math.exp(-order * self.depth) / order
        return weights

    @cached
    def _density_degree(self) -> int:
        """The degree of the weight times ψ', as a series in y."""
        exact, limit = beta(1 + self.weight.left, 1 + self.weight.right), 2**15
        trials = sizes(64 * len(self.flat_sides), limit)
        return next((n for n in trials if abs(self._weights(n).sum() / exact - 1) <= 16 * EPS), limit)

    def quadrature(self, degree: int) -> Array:
        return self.length * self._weights(chebyshev.fast_size(degree + 1 + 2 * self._density_degree()))


@dataclass(frozen=True, repr=False)
class ExponentialSpace(TruncatedSpace):
    """The transform is a basis on (0, 1) with no weight, which gives the logit log(d / (1 - d))."""

    transform: Basis
    truncation_depth: float

    @classmethod
    def of(cls, basis: Basis) -> ExponentialSpace:
        """The space of a basis whose parameters are all set."""
        transform = basis._with(domain=(0.0, 1.0), weight=(0.0, 0.0))
        depth = float(transform.logit(np.array([1 - EPS]))[0])
        return cls(basis.domain, Exponents(*basis._weight), transform, depth)

    @property
    def depth(self) -> float:
        return self.truncation_depth

    @property
    def first_size(self) -> int:
        return 192

    @property
    def basis(self) -> Basis | None:
        if self.weight != UNWEIGHTED and not isinstance(self.transform, DoubleExponential):
            return None
        return self.transform._with(domain=self.domain, weight=tuple(self.weight))

    def logit(self, y: Array) -> Array:
        return self.transform.logit(y)

    def logit_derivative(self, y: Array) -> Array:
        return self.transform.logit_derivative(y)

    def logit_gap(self, y: Array, step: Array) -> tuple[Array, Array, Array]:
        """logit(y) - logit(y - step) without cancellation; the logit and its derivative at y - step."""
        return self.transform._logit_gap(y, step)

    def locate(self, y: Array) -> Points:
        return Points.from_logit(self.logit(np.clip(y, EPS - 1, 1 - EPS)))

    def invert(self, points: Points) -> Array:
        central = 2 * np.arctanh(np.clip(points.x, -0.5, 0.5))
        logit = np.where(abs(points.x) < 0.5, central, points.log_left - points.log_right)
        return np.clip(self.transform._from_logit(logit), -1, 1)

    def density(self, y: Array) -> Array:
        return np.exp(self.locate(y).log_weight(self.weight.raised_by(1.0))) * self.logit_derivative(y)

    def derivative(self, coefficients: Array) -> tuple[Array, ExponentialSpace]:
        """ψ' vanishes as the product of the distances to the ends, so each exponent drops by 1."""
        n = chebyshev.fast_size(len(coefficients) + self.with_weight(UNWEIGHTED)._density_degree())
        y = chebyshev.points(n)
        points, (p, q) = self.locate(y), self.weight
        values = chebyshev.to_values(chebyshev.differentiate(coefficients), n) / self.logit_derivative(y)
        weight_slope = p * np.exp(points.log_right) - q * np.exp(points.log_left)
        values += weight_slope * chebyshev.to_values(coefficients, n)
        return chebyshev.to_coefficients(values / self.length), self.with_weight(self.weight.raised_by(-1.0))
