"""Caputo's derivative of an order that depends on the point where it is evaluated."""

from __future__ import annotations

import functools
import math

import numpy as np
from scipy.special import gammaln

from ..._approx.exponents import Exponents
from ..._checks import MAX_ORDER, Pair, Side
from ..._functions.arithmetic import add
from ..._functions.extrema import least
from ..._functions.piecewise import Edges, Piecewise
from ..._functions.series import Sample, Series
from ..._linalg.columns import Matrix
from ..._spaces.integral.by_quadrature import CausalKernel, QuadratureMatrix
from ..._spaces.requirements import Requirements, joined
from ..._spaces.space import Space
from ..calculus import Differentiation, FractionalIntegral, caputo, integral_size
from ..factors import Tabulated, Term
from ..pieces.interaction import Pairs
from .causal_kernels import VariableKernel

# An integral whose order touches 0 is still weaker than the identity.
LEAST_ORDER = 1e-8


def extremes(order: Series) -> list[tuple[float, float]]:
    """Where a real series is least and where it is greatest, each with its value."""
    found = [least(order, functools.partial(np.multiply, sign)) for sign in (1, -1)]
    return [found[0], (found[1][0], -found[1][1])]


def variable_caputo(order: Piecewise, side: Side) -> Term:
    """I^(m - α(x)) after the derivative of order m, for an order α that stays between m - 1 and m."""
    if any(series.coefficients.imag.any() for series in order):
        raise TypeError("Caputo's order must be real, but it has complex values")
    if any(min(series.weight) < 0 for series in order):
        raise ValueError(f"Caputo's order is unbounded; it must lie between 0 and {MAX_ORDER}")
    order = order.mapped(np.real)
    found = [extreme for series in order for extreme in extremes(series)]
    (x_low, low), (x_high, high) = (pick(found, key=lambda extreme: extreme[1]) for pick in (min, max))
    doubt = 4 * max(series.error + series.evaluation_error for series in order)
    if low < -doubt or not doubt < high <= MAX_ORDER:
        x, value = (x_high, high) if high > MAX_ORDER else (x_low, low)
        raise ValueError(
            f"Caputo's order is {value:.3g} at x = {x:.6g}; it must lie between 0 and {MAX_ORDER}"
        )
    if low == high:
        return caputo(low, side)
    count = math.ceil(high - doubt)
    if low < count - 1 - doubt:
        crossed = math.floor(low + doubt) + 1
        raise ValueError(
            f"Caputo's order crosses {crossed}: it is {low:.6g} at x = {x_low:.6g} and {high:.6g} at "
            f"x = {x_high:.6g}. The definition, and the number of conditions, change at a whole order. Keep "
            f"the order within ({crossed - 1}, {crossed}) or within ({crossed}, {crossed + 1})"
        )
    rest = order.each(lambda series: add([Series.constant(float(count), series.domain), series.scaled(-1)]))
    integral = VariableOrder(rest, count - high, side)
    return Term(-1.0 if side == "right" and count % 2 else 1.0, (integral, Differentiation(count)))


def between_pieces(order: Piecewise, pairs: Pairs) -> Sample:
    """The kernel |x - t|^(μ(x) - 1) / Γ(μ(x))."""
    orders = np.maximum(order.on(pairs.target).values(pairs.x), 0)
    return orders, (orders - 1) * pairs.log_gap - gammaln(1 + orders)


class VariableOrder(Tabulated):
    """The integral of an order μ(x) between `lowest` and 1, by quadrature, which lets μ touch 0."""

    def __init__(self, order: Piecewise, lowest: float, side: Side) -> None:
        super().__init__("a variable order")
        self._order, self._lowest, self._side = order, max(lowest, LEAST_ORDER), side
        # One for each piece, from the terminal on.
        self._causal = [VariableKernel(series, side) for series in order][:: 1 if side == "left" else -1]

    @property
    def order(self) -> float:
        return -self._lowest

    @property
    def terminal(self) -> Side:
        return self._side

    @property
    def edges(self) -> Edges:
        return self._order.edges

    def _restricted(self, interval: Pair) -> VariableOrder:
        return VariableOrder(self._order.piece(interval), self._lowest, self._side)

    def kernel(self, pairs: Pairs) -> Sample:
        return between_pieces(self._order, pairs)

    def causal_kernel(self, domain: Pair) -> CausalKernel:
        return self._causal[0]

    def _at_ends(self) -> list[FractionalIntegral]:
        """The integrals that it is like next to the terminal and next to the far end."""
        orders = self._causal[0].gain, self._causal[-1].far_gain
        return [FractionalIntegral(order, self._side) for order in orders]

    def exponents(self, source: Exponents) -> Exponents:
        near, far = (integral.exponents(source) for integral in self._at_ends())
        return Exponents.seen_from(self._side, near.near(self._side), far.far(self._side))

    def least_source(self, target: Exponents) -> Exponents:
        near, far = (integral.least_source(target) for integral in self._at_ends())
        return Exponents.seen_from(self._side, near.near(self._side), far.far(self._side))

    def size(self, domain: Pair) -> float:
        return max(integral_size(order, domain[1] - domain[0]) for order in (self._lowest, 1.0))

    def requirements(self, source: Exponents, target: Exponents) -> Requirements:
        return joined(kernel.requirements_between(source, target) for kernel in self._causal)

    def _build(self, source: Space, target: Exponents) -> Matrix:
        return QuadratureMatrix(self._causal[0], source, target, "the variable order")
