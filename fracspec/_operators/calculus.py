"""The factors of calculus: multiplication, the fractional integral, differentiation and evaluation."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, field

import numpy as np
from scipy.special import gammaln, gammasgn, poch

from .._approx.exponents import UNWEIGHTED, Exponents, depth_for, opposite, snapped
from .._checks import Pair, Side
from .._errors import SingularError, check_accuracy
from .._functions.arithmetic import likely_powers, multiply, pointwise, raised
from .._functions.construction.fitting import fit
from .._functions.construction.formula import with_formula
from .._functions.conversion import converted
from .._functions.deflation import deflated
from .._functions.differentiation.derivatives import Fallback, differentiate
from .._functions.evaluation import values_at
from .._functions.extrema import interior_zero
from .._functions.piecewise import Edges, Piecewise
from .._functions.series import Sample, Series
from .._linalg.columns import Evaluation, Matrix, Multiplication, Product, Sum
from .._spaces.integral.matrix import integral_matrix
from .._spaces.points import Points
from .._spaces.requirements import Requirements
from .._spaces.space import Space
from .factors import BoundedFactor, Chain, Factor, Term
from .orders.causal_kernels import PowerKernel
from .pieces.interaction import Pairs, outer_part


@dataclass(frozen=True)
class Multiplier(BoundedFactor):
    """Multiplication by a function."""

    function: Piecewise
    # The function's series in each space that has been asked for.
    _converted: dict[Exponents | Space, Series] = field(default_factory=dict, compare=False)
    is_local = True

    @property
    def edges(self) -> Edges:
        return self.function.edges

    def on(self, interval: Pair) -> Multiplier:
        return self if interval == self.function.domain else Multiplier(self.function.piece(interval))

    @property
    def powers(self) -> Exponents:  # type: ignore[override]
        return self.function.weight

    def apply(self, series: Series, source: Exponents = UNWEIGHTED, target: Exponents = UNWEIGHTED) -> Series:
        needed = (target - target.bounded) - (source - source.bounded)
        pair = raised(self.function.on(series.domain), needed), raised(series, source - source.bounded)
        return with_formula(multiply(*pair), np.multiply, pair)

    def inverse(self, side: Side, domain: Pair) -> tuple[Term, list[Piecewise]]:
        check_no_zero(self.function)
        name = "the reciprocal of a coefficient"

        def reciprocal(series: Series) -> Series:
            values = fit(
                pointwise(lambda x, f: 1 / f, [series], name),
                series.domain,
                integrable=False,
                **likely_powers([series]),
            )
            return with_formula(values, lambda f: 1 / f, [series])

        return times(self.function.each(reciprocal)), []

    def exponents(self, source: Exponents) -> Exponents:
        return source + self.function.exponents

    def least_source(self, target: Exponents) -> Exponents:
        return target - self.function.exponents

    def size(self, domain: Pair) -> float:
        return self.function.size

    def _series(self, weight: Exponents) -> Series:
        if weight not in self._converted:
            self._converted[weight] = raised(self.function.pieces[0], weight)
        return self._converted[weight]

    def requirements(self, source: Exponents, target: Exponents) -> Requirements:
        return self._series(target - source).requirements(target - source)

    def matrix(self, source: Space, target: Exponents) -> Matrix:
        space = source.with_weight(target - source.weight)
        if space not in self._converted:
            self._converted[space] = converted(self._series(space.weight), space)
        return Multiplication(self._converted[space].coefficients, self._converted[space].noise)

    def adjoint(self) -> Multiplier:
        return Multiplier(self.function.mapped(np.conj))


def times(function: Piecewise) -> Term:
    number = function.number
    return Term(1.0, (Multiplier(function),)) if number is None else Term(number)


def is_local(term: Term) -> bool:
    """Whether the term only multiplies its operand."""
    return all(isinstance(factor, Multiplier) for factor in term.chain)


def check_no_zero(coefficient: Piecewise) -> None:
    """Refuse a leading coefficient that vanishes inside the domain."""
    for series in coefficient:
        spot = (
            sum(series.domain) / 2 if series.is_zero else interior_zero(series) if len(series) > 1 else None
        )
        if spot is not None:
            raise SingularError(
                f"the operator is singular: its leading coefficient vanishes near x = {spot:.6g}. "
                "Solve on a domain that leaves that point out"
            )


@functools.lru_cache(maxsize=256)
def integral_size(order: float, length: float, exponent: float = 0.0) -> float:
    """c in I^μ d^p = c d^(p + μ), for d in lengths: c = length^μ Γ(1 + p) / Γ(1 + p + μ)."""
    rising = float(poch(1 + exponent, order)) if exponent or not 0 < order < 170 else math.gamma(1 + order)
    size = length**order / rising if rising and order * math.log(length) < 709.7 else math.inf
    if not math.isfinite(size):
        raise ValueError(f"the integral of order {order:g} overflows on a domain this long; rescale it")
    return size


@dataclass(frozen=True)
class FractionalIntegral(BoundedFactor):
    """The Riemann-Liouville integral of order `power`; for a negative power, the derivative."""

    power: float
    side: Side

    @property
    def order(self) -> float:
        return -self.power

    @property
    def terminal(self) -> Side:
        return self.side

    @property
    def convolution_order(self) -> float:
        return self.power

    def kernel(self, pairs: Pairs) -> Sample:
        return gammasgn([self.power]), (self.power - 1) * pairs.log_gap - gammaln(self.power)

    def apply(self, series: Series, source: Exponents = UNWEIGHTED, target: Exponents = UNWEIGHTED) -> Series:
        assert self.power > 0, "apply_term takes a derivative apart first"
        if len(series) > 1 or series.weight.far(self.side) or series.is_zero:
            return self._with_limit(super().apply(series, source, target), series)
        exponent = self.exponents(series.weight).near(self.side)
        size = integral_size(self.power, series.space.length, series.weight.near(self.side))
        power = Series.power(exponent, series.domain, self.side, size * series.coefficients[0])
        return power.with_noise(size * series.noise)

    def _with_limit(self, image: Series, series: Series) -> Series:
        """The image without a needless pole at the terminal. Its known limit there measures its error."""
        near, end = series.weight.near(self.side), int(self.side == "right")
        if not image.weight[end] < 0 <= (exponent := snapped(near + self.power, self.power)):
            return image
        size = 0.0 if exponent else integral_size(self.power, series.space.length, near)
        image = deflated(image)
        miss = abs(image.end_value(end) - size * series.end_value(end))
        cause = f"next to x = {series.domain[end]:g} it changes as a power of the distance that is all but 0"
        check_accuracy("the result", miss / (image.size or math.inf), cause, length=len(image))
        return image.with_noise(max(image.noise, miss))

    def inverse(self, side: Side, domain: Pair) -> tuple[Term, list[Piecewise]]:
        return Term(1.0, (FractionalIntegral(-self.power, self.side),)), []

    def exponents(self, source: Exponents) -> Exponents:
        return source.integrated(self.power, self.side)

    def least_source(self, target: Exponents) -> Exponents:
        least = super().least_source(target)
        return Exponents.seen_from(self.side, max(least.near(self.side), -1.0), least.far(self.side))

    def size(self, domain: Pair) -> float:
        return integral_size(self.power, domain[1] - domain[0])

    def requirements(self, source: Exponents, target: Exponents) -> Requirements:
        side, gaps = self.side, source.raised_by(self.power) - target
        depth = depth_for(*gaps, 1 + source.near(side), -target.far(side))
        return Requirements(frozenset([gaps.near(side)]), frozenset([side]), depth)

    def matrix(self, source: Space, target: Exponents) -> Matrix:
        return integral_matrix(self.power, source, self.side, target)

    def causal_kernel(self, domain: Pair) -> PowerKernel:
        return PowerKernel(self.power, self.side, domain[1] - domain[0])

    def adjoint(self) -> FractionalIntegral:
        return FractionalIntegral(self.power, opposite(self.side))


@dataclass(frozen=True)
class Differentiation(Factor):
    """A derivative of integer order. hints are exponents that its results may have."""

    count: int
    hints: tuple[float, ...] = field(default=(), compare=False)
    fallback: Fallback | None = field(default=None, compare=False)
    is_local = True

    @property
    def order(self) -> float:
        return self.count

    def apply(self, series: Series) -> Series:
        return differentiate(series, self.count, self.hints, self.fallback)

    def inverse(self, side: Side, domain: Pair) -> tuple[Term, list[Piecewise]]:
        sign, length = 1.0 if side == "left" else -1.0, domain[1] - domain[0]
        monomials = [
            Series.power(k, domain, side, (sign * length) ** k / math.factorial(k)) for k in range(self.count)
        ]
        integral = Term(sign**self.count, (FractionalIntegral(float(self.count), side),))
        return integral, [Piecewise([deflated(series)]) for series in reversed(monomials)]


def _derivative_parts(order: float, side: Side) -> tuple[float, Chain, Chain]:
    count = math.ceil(snapped(order)) or 1
    rest = snapped(count - order, count)
    hints = tuple(snapped(k - order, count) for k in range(count))
    sign = -1.0 if side == "right" and count % 2 else 1.0
    return sign, (Differentiation(count, hints),), (FractionalIntegral(rest, side),) if rest else ()


def riemann_liouville(order: float, side: Side) -> Term:
    sign, derivative, integral = _derivative_parts(order, side)
    return Term(sign, derivative + integral)


def caputo(order: float, side: Side) -> Term:
    sign, derivative, integral = _derivative_parts(order, side)
    return Term(sign, integral + derivative)


@dataclass(frozen=True)
class PointValue(BoundedFactor):
    """The value at a point, as a constant function. In an unweighted space, its matrix is a single row."""

    x: float
    domain: Pair
    onto: Pair | None = None

    order, slack = -math.inf, 0.0

    @property
    def end(self) -> int | None:
        """0 or 1 if the point is the left or the right end."""
        return 0 if self.x <= self.domain[0] else 1 if self.x >= self.domain[1] else None

    def of(self, function: Piecewise) -> complex:
        """The value, which may be infinite. One that is zero but for rounding at an end is zero."""
        series, end = function.pieces[function.index_of(self.x)], self.end
        if end is not None and series.weight[end] == 0 and series.vanishes_at(end):
            return 0.0
        return values_at(series, Points.at(self.x, series.domain))[0].item()

    def __call__(
        self, function: Piecewise, source: Exponents = UNWEIGHTED, target: Exponents = UNWEIGHTED
    ) -> Piecewise:
        function = function.each(lambda s: raised(s, outer_part(source, s.domain, function.domain)))
        value = self.of(function)
        if not np.isfinite(value):
            raise self._unbounded()
        noise = function.pieces[function.index_of(self.x)].error
        return Piecewise([Series.constant(value, self.domain).with_noise(noise)])

    def apply(self, series: Series, source: Exponents = UNWEIGHTED, target: Exponents = UNWEIGHTED) -> Series:
        return self(Piecewise([series]), source).pieces[0]

    def _unbounded(self) -> ValueError:
        return ValueError(f"At({self.x:g}) asks for the value of a function that is unbounded there")

    def exponents(self, source: Exponents) -> Exponents:
        if self.end is not None and source[self.end] < 0:
            raise self._unbounded()
        return UNWEIGHTED

    def natural(self, source: Exponents, exponents: Exponents) -> Exponents:
        return UNWEIGHTED

    def least_source(self, target: Exponents) -> Exponents:
        return Exponents(*(0.0 if end == self.end else -math.inf for end in (0, 1)))

    def size(self, domain: Pair) -> float:
        return 1.0

    def requirements(self, source: Exponents, target: Exponents) -> Requirements:
        return Requirements.of_powers(UNWEIGHTED - target)

    def matrix(self, source: Space, target: Exponents) -> Matrix:
        point, space = Points.at(self.x, self.domain), source.with_weight(target)
        weight = Series(np.ones(1), source).values(point)[0].item()
        row = Sum([(weight, Evaluation(float(source.invert(point)[0])))])
        if target == UNWEIGHTED:
            return row
        if max(target) > 0:
            raise ValueError(f"{space!r} cannot hold the constant that At({self.x:g}) gives; use no weight")
        return Product(Multiplication(converted(Series.constant(1.0, self.domain), space).coefficients), row)
