"""A series in a space: one smooth piece of a function."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from .._approx import chebyshev
from .._approx.chop import significant_length
from .._approx.exponents import EXPONENT_ROUNDING, UNWEIGHTED, Exponents
from .._checks import EPS, Array, Pair, Side
from .._spaces.algebraic import AlgebraicSpace, chebyshev_space
from .._spaces.points import Points
from .._spaces.requirements import Requirements
from .._spaces.space import Space

# Values as m exp(l), which holds those that are beyond the range of floating point next to an end.
Sample = tuple[Array, Any]
Sampler = Callable[[Points], Sample]
# A multiple, the real part, the imaginary part or the conjugate.
LinearMap = Callable[[Array], Array]

# A series shorter than this has no feature that the probes of a fit could all miss.
_SHORTEST_WITH_SPIKE = 256
_LANDMARKS = 16


class Source(Protocol):
    """The formula that a series was made from, which can say more than the series does."""

    @property
    def exponents(self) -> Exponents:
        """The leading powers at the ends, positive ones too."""

    @property
    def may_cancel(self) -> bool:
        """Whether it was never sampled, so that its values may be worse than the series'."""

    def __call__(self, points: Points) -> Sample: ...

    def traced(self, x: Any) -> Any: ...

    def on(self, interval: Pair) -> Sampler: ...

    def mapped(self, part: LinearMap) -> Source | None: ...


@dataclass(frozen=True, eq=False, init=False)
class Series:
    """The space's weight times a Chebyshev series in y, whose values have an error of about noise."""

    coefficients: Array
    space: Space
    noise: float = 0.0
    formula: Source | None = None
    domain: Pair = field(init=False)
    weight: Exponents = field(init=False)

    def __init__(
        self, coefficients: Array, space: Space, noise: float = 0.0, formula: Source | None = None
    ) -> None:
        # A solve makes dozens, and a frozen class's own way to set a field is slow.
        fields = self.__dict__
        fields["coefficients"], fields["noise"], fields["formula"] = coefficients, noise, formula
        fields["space"], fields["domain"], fields["weight"] = space, space.domain, space.weight

    @classmethod
    def power(cls, exponent: float, domain: Pair, side: Side = "left", factor: complex = 1.0) -> Series:
        """A multiple of a power of the distance to one end, in lengths of the domain."""
        space = AlgebraicSpace(domain, Exponents.seen_from(side, exponent), 1.0, side if exponent else "left")
        return cls(np.array([factor]), space)

    @classmethod
    def constant(cls, value: complex, domain: Pair) -> Series:
        return cls(np.array([value]), chebyshev_space(domain))

    def __len__(self) -> int:
        return len(self.coefficients)

    @property
    def exponents(self) -> Exponents:
        """The highest weight that it can be given."""
        return self.weight if self.formula is None or self.formula.may_cancel else self.formula.exponents

    @cached_property
    def size(self) -> float:
        """The largest modulus of the Chebyshev series."""
        return chebyshev.max_norm(self.coefficients)

    @property
    def error(self) -> float:
        """The noise, or rounding if that is larger."""
        return max(self.noise, EPS * self.size)

    @cached_property
    def evaluation_error(self) -> float:
        """The rounding error of evaluating it, which the noise leaves out."""
        values = chebyshev.to_values(self.coefficients, chebyshev.fast_size(len(self) + 8))
        return 2 * EPS * self.size + node_rounding(values) / 2

    @property
    def is_constant(self) -> bool:
        return len(self.coefficients) == 1 and self.weight == UNWEIGHTED

    @property
    def is_zero(self) -> bool:
        return not (self.coefficients.item(0) or np.count_nonzero(self.coefficients))

    def landmarks(self, interval: Pair | None = None) -> list[float]:
        """The nodes in an interval at which it is roughest. A function made from it is checked at these."""
        if len(self) < _SHORTEST_WITH_SPIKE:
            return []
        (a, b), (low, high) = self.domain, interval or self.domain
        x = a + (b - a) * (1 + self.space.grid(len(self)).x) / 2
        # The upper terms are rounding, which shows nothing.
        roughness = chebyshev.roughness(self.coefficients[: len(self) // 2], len(self))
        inside = (low < x) & (x < high)
        return x[inside][np.argsort(roughness[inside])[-_LANDMARKS:]].tolist()

    def requirements(self, weight: Exponents) -> Requirements:
        """What it takes for a space with this weight to hold the series."""
        return self.space.requirements(self.coefficients, weight)

    def scaled(self, factor: complex) -> Series:
        return self if factor == 1 else self.mapped(lambda values: factor * values, abs(factor))

    def mapped(self, part: LinearMap, norm: float = 1.0) -> Series:
        formula = None if self.formula is None else self.formula.mapped(part)
        return Series(np.array(part(self.coefficients)), self.space, norm * self.noise, formula)

    def with_noise(self, noise: float) -> Series:
        other = object.__new__(Series)
        other.__dict__.update(self.__dict__, noise=noise)
        return other

    def trimmed(self, threshold: float | None = None) -> Series:
        """Without the trailing terms that are below the threshold, or else below rounding."""
        threshold = EPS / 4 * self.size if threshold is None else threshold
        length = significant_length(self.coefficients, threshold)
        if length == len(self):
            return self
        noise = max(self.noise, math.hypot(*abs(self.coefficients[length:]).tolist()))
        return Series(self.coefficients[:length], self.space, noise, self.formula)

    def end_value(self, end: int) -> complex:
        """The Chebyshev series at the left (0) or right (1) end."""
        return chebyshev.end_value(self.coefficients, end)

    def vanishes_at(self, end: int) -> bool:
        return abs(self.end_value(end)) <= self.error * (4 + math.sqrt(len(self)))

    def polynomial(self, y: Array) -> Array:
        """The Chebyshev series alone."""
        return chebyshev.evaluate(self.coefficients, y)

    def sample(self, points: Points) -> Sample:
        values = self.polynomial(self.space.invert(points))
        if self.weight == UNWEIGHTED:
            return values, 0.0
        mantissa, log = points.weight(self.weight)
        return values * mantissa, log

    def values(self, points: Points, weight: Exponents = UNWEIGHTED) -> Array:
        """The values, divided by a weight."""
        return over_weight(self.sample(points), points, weight)

    def integral(self) -> complex:
        self.weight.check_integrable("the function")
        weights = self.space.quadrature(len(self))
        return (weights * chebyshev.to_values(self.coefficients, len(weights))).sum().item()

    def norm(self) -> float:
        if self.is_zero:
            return 0.0
        if min(self.weight) <= -0.5:
            return math.inf
        weights = self.space.with_weight(self.weight + self.weight).quadrature(2 * len(self))
        values = chebyshev.to_values(self.coefficients / self.size, len(weights))
        return self.size * math.sqrt((weights * abs(values) ** 2).sum())


def node_rounding(values: Array) -> float:
    """The noise in values on a Chebyshev grid that comes from the rounding of its points."""
    return EPS * chebyshev.steepest(values, chebyshev.points(len(values)))


def over_weight(sample: Sample, points: Points, exponents: Pair) -> Array:
    """The sampled values divided by a weight."""
    mantissa, log = sample
    if not (exponents[0] or exponents[1] or np.count_nonzero(log)):
        return mantissa
    with np.errstate(all="ignore"):
        if any(exponents):
            weight, log_weight = points.weight(exponents)
            mantissa, log = mantissa / weight, log - log_weight
            # What rounding leaves of two equal exponents would pass for a power of the distance.
            rounding = EXPONENT_ROUNDING * -np.minimum(points.log_left, points.log_right)
            log = np.where(abs(log) < rounding, 0.0, log)
        if not np.count_nonzero(log):
            return mantissa
        factor = np.exp(log)

        def scaled(part: Array) -> Array:
            return np.where(part == 0, 0.0, part * factor)

        if mantissa.dtype.kind != "c":
            return scaled(mantissa)
        # A complex product would turn an infinite value into NaN.
        values = scaled(mantissa.real).astype(complex)
        values.imag = scaled(mantissa.imag)
        return values
