"""Interpolation in the order: I^μ ≈ Σ ℓ_j(μ) I^μ_j, for Gauss nodes μ_j and Lagrange polynomials ℓ_j."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, rgamma

from ..._approx import chebyshev
from ..._approx.cross import resolve_rows
from ..._approx.exponents import LOG_MARGIN, Exponents
from ..._approx.quadrature import gauss_jacobi
from ..._checks import EPS, Array, Pair, Side
from ..._errors import ConvergenceError
from ..._functions.series import Series
from ..._linalg.columns import Matrix, Multiplication, Product, Sum
from ..._spaces.integral.matrix import integral_matrix
from ..._spaces.space import Space

# An integral whose order touches 0 is still weaker than the identity.
LEAST_ORDER = 1e-8
# No float is closer to an end than exp(-745), so the orders need to be right only down to there.
_DEPTHS = np.concatenate([[0.0], np.geomspace(0.25, 750, 40)])
# The logarithm of a wavenumber that no series reaches.
_FASTEST = 25
# At those depths, orders well below this are all alike.
_RESOLUTION = 0.006
_MOST_ORDERS = 256


def integral_sizes(order: Array, length: float) -> Array:
    """max I^μ 1 = length^μ / Γ(1 + μ), kept clear of underflow so that it can be divided by."""
    return np.maximum(length**order * rgamma(1 + order), 1e-290)


def shared_slack(lowest: float) -> float:
    """An exponent s below every order μ_j: only relative to d^s is Σ w_j d^μ_j accurate as d → 0."""
    # On a grid, this is exact in floating point, and similar problems share their matrices.
    return max(lowest / 2, math.floor((lowest - LOG_MARGIN) / LOG_MARGIN) * LOG_MARGIN)


@dataclass(frozen=True)
class OrderSpan:
    """An interval of orders, as [-1, 1] in the logarithm of the order.

    In that variable d^μ is analytic and bounded in one strip, whatever the distance d. `spent` is the
    part of each order that a higher weight of the image takes up.
    """

    orders: Pair
    spent: float

    @classmethod
    def between(cls, orders: Pair, source: Exponents, target: Exponents) -> OrderSpan:
        return cls(orders, max(0.0, *(target - source)))

    @property
    def base(self) -> float:
        return self.orders[0] - self.spent + _RESOLUTION

    @property
    def _width(self) -> float:
        return math.log1p((self.orders[1] - self.orders[0]) / self.base)

    def order_at(self, nu: Array) -> Array:
        return self.orders[0] + self.base * np.expm1(self._width * (1 + nu) / 2)

    def position(self, order: Array) -> Array:
        return 2 * np.log1p((order - self.orders[0]) / self.base) / self._width - 1

    def responses(self, order: Array) -> Array:
        """A row for each μ: I^μ 1 ∝ d^μ at several distances d, and the symbol (iξ)^-μ at several ξ."""
        order = order[:, None]
        steady = np.exp((self.spent - order) * _DEPTHS)
        # A wave that is slower than this does not fit the domain, so its image is that of a power.
        slowest = math.log(4 + self.orders[1]) + 0.5j * math.pi
        waves = steady[:, _DEPTHS < _FASTEST] * np.exp(gammaln(1 + order) - order * slowest)
        return np.hstack([steady, waves.real, waves.imag])

    @property
    def rounding(self) -> float:
        """The error of `responses`."""
        return EPS * (1 + self.spent / self.base / 2)

    def nodes(self, count: int) -> Array:
        """Gauss nodes among the orders."""
        return self.order_at(2 * gauss_jacobi(count, 1.0)[0] - 1)

    def cardinals(self, count: int, order: Array) -> Array:
        """A column for each node's Lagrange polynomial, at these orders, by the barycentric formula."""
        nodes = 2 * gauss_jacobi(count, 1.0)[0] - 1
        gaps = nodes[:, None] - nodes + np.eye(count)
        distances = self.position(order)[:, None] - nodes
        terms = 1 / (2 * gaps).prod(axis=1) / np.where(distances == 0, EPS**2, distances)
        return terms / terms.sum(axis=1, keepdims=True)

    def fewest_nodes(self, is_enough: Callable[[int], bool]) -> int:
        count = 2
        while not is_enough(count):
            count += 1 + count // 16
            if count > _MOST_ORDERS:
                raise ConvergenceError(
                    f"the orders in {self.orders} do not resolve with {_MOST_ORDERS} nodes; narrow that range"
                )
        return count


def interpolated_matrix(
    order: Series, span: OrderSpan, side: Side, source: Space, target: Exponents, is_adjoint: bool
) -> Matrix:
    """Σ ℓ_j(μ(x)) I^μ_j, which is banded where the I^μ_j are. In the adjoint, the ℓ_j act first.

    The ℓ_j are in barycentric form (Berrut and Trefethen, SIAM Review 46, 2004). Nodes are added until the
    same sum gives `OrderSpan.responses` to rounding.
    """

    def is_enough(count: int) -> bool:
        between = span.order_at(chebyshev.points(2 * count + 8))
        interpolated = span.cardinals(count, between) @ span.responses(span.nodes(count))
        return abs(interpolated - span.responses(between)).max() <= 8 * span.rounding

    def at_orders(function: Callable[[Array], Array], size: int) -> Array:
        orders = order.values(source.grid(size)).clip(*span.orders)
        return function(orders) * integral_sizes(orders, source.length)[:, None]

    # How much the order's error changes an integral, relative to its size.
    noise = order.error * (1 / span.base + abs(math.log(source.length)) + 1)
    # The fine detail of the ℓ_j(μ(x)) cancels in the sum, so each needs only as many terms as d^μ(x) does.
    failure = "the order varies too fast, or comes too close to 0, to be resolved"
    tol = max(span.rounding, noise / 16)
    degree = len(resolve_rows(functools.partial(at_orders, span.responses), 256, tol, failure)[0])
    nodes = span.nodes(span.fewest_nodes(is_enough))
    cardinals = at_orders(functools.partial(span.cardinals, len(nodes)), chebyshev.fast_size(degree + 8))
    cardinals /= integral_sizes(nodes, source.length)
    products = []
    for node, series in zip(nodes.tolist(), chebyshev.to_coefficients(cardinals).T):
        multiplier = Multiplication(series.copy(), noise * chebyshev.max_norm(series))
        pair = multiplier, integral_matrix(node, source, side, target)
        products.append((1.0, Product(*(pair[::-1] if is_adjoint else pair))))
    return Sum(products)
