"""The integral and Caputo's derivative of an order that depends on the point where they are evaluated."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammaln

from ..._approx.exponents import Exponents, opposite
from ..._checks import MAX_ORDER, Pair, Side, as_order, as_side, is_number
from ..._functions.arithmetic import add
from ..._functions.construction.from_user import check_function
from ..._functions.extrema import least
from ..._functions.piecewise import Edges, Piecewise
from ..._functions.series import Sample, Series
from ..._linalg.columns import Block, Matrix
from ..._spaces.integral.by_quadrature import CausalKernel, QuadratureMatrix
from ..._spaces.requirements import Requirements, joined
from ..._spaces.space import Space
from ..algebra import Context, Operator
from ..calculus import Differentiation, FractionalIntegral, caputo, integral_size
from ..factors import BoundedFactor, IntegralLike, Term
from ..pieces.interaction import Pairs
from .causal_kernels import VariableKernel
from .interpolation import LEAST_ORDER, OrderSpan, integral_sizes, interpolated_matrix, shared_slack

# Quadrature costs the square of the number of columns, and is the quicker up to this many.
_MOST_BY_QUADRATURE = 576
# Interpolation needs a space that is deep enough for the lowest order, which below this is too costly.
_LEAST_INTERPOLATED = 0.01


@dataclass(frozen=True, eq=False, repr=False)
class VariableIntegral(Operator):
    r"""The fractional integral whose order μ(x) depends on the point where it is evaluated.

    .. math:: I^{\mu(\cdot)} u(x) = \frac{1}{\Gamma(\mu(x))} \int_a^x (x - t)^{\mu(x) - 1} u(t) \, dt

    Parameters
    ----------
    order : number, callable or Fun
        μ(x), which must be positive on the whole domain, ends included, and smooth inside it.
    side : {"left", "right"}
        On the right side the integral runs from x to b, with (t - x) for (x - t).

    Examples
    --------
    The image of 1 is x^μ(x) / Γ(1 + μ(x)):

    >>> g = fs.VariableIntegral(lambda x: 0.5 + x)(1, domain=(0, 2))
    >>> print(f"{g(0.5):.12f} {g(1.5):.12f}")
    0.500000000000 1.125000000000
    """

    order: Any
    side: Side = "left"

    def __post_init__(self) -> None:
        check_function(self.order, "VariableIntegral's order")
        self._set(
            order=as_order(self.order) if is_number(self.order) else self.order, side=as_side(self.side)
        )

    def _terms(self, context: Context) -> list[Term]:
        name = "VariableIntegral's order"
        order, (_, low), (_, high) = _checked(context.function(self.order, name), name, LEAST_ORDER)
        # This refuses a domain on which the highest order overflows.
        integral_size(high, context.domain[1] - context.domain[0])
        integral = (
            FractionalIntegral(low, self.side)
            if low == high
            else VariableOrder(order, (low, high), self.side)
        )
        return [Term(1.0, (integral,))]


def _order_error(order: Piecewise) -> float:
    return 4 * max(series.error + series.evaluation_error for series in order)


def _checked(order: Piecewise, name: str, floor: float) -> tuple[Piecewise, Pair, Pair]:
    """A real order from floor to MAX_ORDER, and the points (x, order) where it is least and greatest."""
    remedy = f"it must be positive, between {floor:g} and {MAX_ORDER}, on the whole of {order.domain}"
    if any(series.coefficients.imag.any() for series in order):
        raise TypeError(f"{name} must be real, but it has complex values")
    if any(min(series.weight) < 0 for series in order):
        raise ValueError(f"{name} is unbounded; {remedy}")
    order = order.mapped(np.real)
    (x_low, low), (x_high, high) = (
        min((least(series, measure) for series in order), key=lambda extreme: extreme[1])
        for measure in (np.positive, np.negative)
    )
    error = _order_error(order)
    if low < floor - error or not error < -high <= MAX_ORDER:
        x, value = (x_high, -high) if -high > MAX_ORDER else (x_low, low)
        raise ValueError(f"{name} is {value:.3g} at x = {x:.6g}; {remedy}")
    return order, (x_low, low), (x_high, -high)


def variable_caputo(order: Piecewise, side: Side) -> Term:
    """I^(m - α(x)) after the derivative of order m, for an order α that stays between m - 1 and m."""
    order, (x_low, low), (x_high, high) = _checked(order, "Caputo's order", 0.0)
    if low == high:
        return caputo(low, side)
    error = _order_error(order)
    count = math.ceil(high - error)
    if low < count - 1 - error:
        crossed = math.floor(low + error) + 1
        raise ValueError(
            f"Caputo's order crosses {crossed}: it is {low:.6g} at x = {x_low:.6g} and {high:.6g} at "
            f"x = {x_high:.6g}. The definition, and the number of conditions, change at a whole order. Keep "
            f"the order within ({crossed - 1}, {crossed}) or within ({crossed}, {crossed + 1})"
        )
    rest = order.each(lambda series: add([Series.constant(float(count), series.domain), series.scaled(-1)]))
    integral = VariableOrder(rest, (count - high, count - low), side)
    return Term(-1.0 if side == "right" and count % 2 else 1.0, (integral, Differentiation(count)))


class VariableOrder(IntegralLike):
    """The integral of an order μ(x) within `orders`, which may touch 0. The adjoint has the order μ(t)."""

    def __init__(self, order: Piecewise, orders: Pair, side: Side, is_adjoint: bool = False) -> None:
        self._order, self._orders = order, (max(orders[0], LEAST_ORDER), orders[1])
        super().__init__("a variable order", FractionalIntegral(self._orders[0], side))
        self._side, self._is_adjoint = side, is_adjoint
        # One for each piece, from the terminal on.
        kernels = [VariableKernel(series, side, is_adjoint) for series in order]
        self._causal = kernels if side == "left" else kernels[::-1]

    @property
    def edges(self) -> Edges:
        return self._order.edges

    def _restricted(self, interval: Pair) -> BoundedFactor:
        order = self._order.piece(interval)
        if order.number is not None and order.number.real > LEAST_ORDER:
            return FractionalIntegral(order.number.real, self._side)
        return VariableOrder(order, self._orders, self._side, self._is_adjoint)

    def kernel(self, pairs: Pairs) -> Sample:
        return self.kernel_derivative(pairs, 0)

    def kernel_derivative(self, pairs: Pairs, count: int) -> Sample:
        """|x - t|^(μ - 1 - count) / Γ(μ - count), with Γ(1 + μ) in the logarithm."""
        interval, points = (pairs.source, pairs.t) if self._is_adjoint else (pairs.target, pairs.x)
        orders = np.maximum(self._order.on(interval).values(points), 0)
        falling = np.prod([orders - k for k in range(count + 1)], axis=0)
        return falling, (orders - 1 - count) * pairs.log_gap - gammaln(1 + orders)

    def causal_kernel(self, domain: Pair) -> CausalKernel:
        return self._causal[0]

    def _at_ends(self) -> list[FractionalIntegral]:
        """I^μ(a) and I^μ(b), for the terminal a and the far end b."""
        orders = self._causal[0].power, self._causal[-1].far_power
        return [FractionalIntegral(order, self._side) for order in orders]

    def exponents(self, source: Exponents) -> Exponents:
        near, far = (integral.exponents(source) for integral in self._at_ends())
        return Exponents.seen_from(self._side, near.near(self._side), far.far(self._side))

    def least_source(self, target: Exponents) -> Exponents:
        near, far = (integral.least_source(target) for integral in self._at_ends())
        return Exponents.seen_from(self._side, near.near(self._side), far.far(self._side))

    def size(self, domain: Pair) -> float:
        return float(integral_sizes(np.linspace(*self._orders, 9), domain[1] - domain[0]).max())

    def _span(self, source: Exponents, target: Exponents) -> OrderSpan | None:
        """The orders to interpolate among, if the lowest of them maps between these weights."""
        span, lowest = OrderSpan.between(self._orders, source, target), self._orders[0]
        return span if lowest >= _LEAST_INTERPOLATED and span.spent <= shared_slack(lowest) else None

    def requirements(self, source: Exponents, target: Exponents) -> Requirements:
        needs = joined(kernel.requirements_between(source, target) for kernel in self._causal)
        if self._span(source, target) is None:
            return needs
        return needs | self._plain.requirements(source, target)

    def _build(self, source: Space, target: Exponents) -> Matrix:
        dense = functools.partial(QuadratureMatrix, self._causal[0], source, target, "the variable order")
        if source.side is not None or (span := self._span(source.weight, target)) is None:
            return dense()
        arguments = self._order.pieces[0], span, self._side, source, target, self._is_adjoint
        return _DenseThenBanded(dense, functools.partial(interpolated_matrix, *arguments))

    def adjoint(self) -> VariableOrder:
        return VariableOrder(self._order, self._orders, opposite(self._side), not self._is_adjoint)


class _DenseThenBanded(Matrix):
    """One operator, by quadrature until many columns are asked for, and from then on by interpolation."""

    def __init__(self, dense: Callable[[], Matrix], banded: Callable[[], Matrix]) -> None:
        self._dense, self._banded, self._is_long = functools.cache(dense), functools.cache(banded), False

    def block(self, columns: range) -> Block:
        self._is_long |= columns.stop > _MOST_BY_QUADRATURE
        return (self._banded if self._is_long else self._dense)().block(columns)
