"""Integrals of variable and of distributed order, as sums of integrals of a few fixed orders."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammaln

from .._approx import chebyshev
from .._approx.cross import resolve_rows
from .._approx.quadrature import gauss_jacobi
from .._bases.basis import Basis
from .._checks import EPS, MAX_ORDER, Array, Pair, Side, as_interval, as_order, as_side, is_number
from .._errors import ConvergenceError
from .._functions.conversion import reach_for
from .._functions.fun import Fun, as_series, check_function
from .._functions.series import Series
from .._functions.survey import LOG_MARGIN
from .._matrices.columns import Matrix, Multiplication, Product, Sum
from .._matrices.integral import integral_matrix
from .algebra import Operator, Scope
from .calculus import integral_reach, integral_size
from .factors import Shift, Term, difference
from .tabulated import Tabulated

# No float is closer to an end than exp(-745), so the orders need to be right only down to there.
_DEPTHS = np.concatenate([[0.0], np.geomspace(0.25, 750, 40)])
# At those depths, orders well below this are all alike.
_RESOLUTION = 0.006
_MOST_ORDERS = 256
_LEAST_VARIABLE_ORDER = 1e-8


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

    def _terms(self, scope: Scope) -> list[Term]:
        order = scope.series(self.order, "VariableIntegral's order")
        if order.coefficients.imag.any():
            raise TypeError("VariableIntegral's order must be real, but it has complex values")
        order = order.mapped(np.real)
        low, high = _range_of(order)
        return [
            Term(1.0, (Shift(low, self.side) if low == high else _Varying(order, (low, high), self.side),))
        ]


@dataclass(frozen=True, eq=False, repr=False)
class DistributedIntegral(Operator):
    r"""The fractional integrals of an interval of orders, weighted by a density.

    .. math:: I^{[\rho]} u = \int_{\mu_0}^{\mu_1} \rho(\mu) \, I^\mu u \, d\mu

    Parameters
    ----------
    density : number, callable or Fun
        ρ(μ), real or complex. It may have integrable singularities at the ends of `orders`.
    orders : pair of float
        The interval (μ₀, μ₁), with μ₀ ≥ 0. The closer it starts to 0, the more work it takes.
    side : {"left", "right"}
        The side of the integrals.

    Examples
    --------
    With the density Γ(1 + μ), the image of 1 is the integral of x^μ over the orders:

    >>> from scipy.special import gamma
    >>> g = fs.DistributedIntegral(lambda mu: gamma(1 + mu), (1, 2))(1, domain=(0, 3))
    >>> print(f"{g(2) * np.log(2):.12f}")
    2.000000000000
    """

    density: Any
    orders: Pair
    side: Side = "left"

    def __post_init__(self) -> None:
        check_function(self.density, "DistributedIntegral's density")
        orders = as_interval(self.orders, "orders")
        if orders[0] < 0 or orders[1] > MAX_ORDER:
            raise ValueError(f"orders={self.orders!r} must lie between 0 and {MAX_ORDER}")
        if isinstance(self.density, Fun) and self.density.domain != orders:
            raise ValueError(
                f"the density is a Fun on {self.density.domain}, but orders={orders}; "
                "Fun(lambda mu: density(mu), orders) restricts it"
            )
        self._set(orders=orders, side=as_side(self.side))

    def _functions(self) -> tuple[Any, ...]:
        return ()

    def _terms(self, scope: Scope) -> list[Term]:
        density = as_series(self.density, self.orders, scope.tol, name="DistributedIntegral's density")
        return [] if density.is_zero else [Term(1.0, (_Distributed(density, self.side, scope.domain),))]


def _values(series: Series, y: Array) -> Array:
    return series.values(series.basis._locate(y))


def _range_of(order: Series) -> Pair:
    """The least and the greatest value of an order."""
    grid = np.cos(np.linspace(0, np.pi, 8 * len(order) + 64))
    values = _values(order, grid) if min(order.weight) >= 0 else np.full(len(grid), np.inf)
    extremes = []
    for sign in (1, -1):
        y, near = grid, values
        for _ in range(3):
            best = int(np.argmin(sign * near))
            y = np.linspace(y[max(best - 1, 0)], y[min(best + 1, len(y) - 1)], 65)
            near = _values(order, y) if np.isfinite(near).all() else near[:65]
        best = int(np.argmin(sign * near))
        if not _LEAST_VARIABLE_ORDER <= near[best] <= MAX_ORDER:
            x = order.basis._locate(y[best : best + 1]).points(order.domain)[0]
            where = (
                f"is {near[best]:.3g} at x = {float(x):.6g}" if np.isfinite(near[best]) else "is unbounded"
            )
            raise ValueError(
                f"VariableIntegral's order {where}; it must be positive, from {_LEAST_VARIABLE_ORDER:g} "
                f"to {MAX_ORDER}, on the whole domain {order.domain}"
            )
        extremes.append(float(near[best]))
    return extremes[0], extremes[1]


@dataclass(frozen=True)
class _Span:
    """An interval of orders, as [-1, 1] in the logarithm of the order.

    In that variable d^μ is analytic and bounded in one strip, whatever the distance d. `spent` is the
    part of each order that a higher weight of the image takes up.
    """

    orders: Pair
    spent: float
    length: float

    @property
    def _base(self) -> float:
        return self.orders[0] - self.spent + _RESOLUTION

    @property
    def _width(self) -> float:
        return math.log1p((self.orders[1] - self.orders[0]) / self._base)

    def order_at(self, nu: Array) -> Array:
        return self.orders[0] + self._base * np.expm1(self._width * (1 + nu) / 2)

    def position(self, order: Array) -> Array:
        return 2 * np.log1p((order - self.orders[0]) / self._base) / self._width - 1

    def responses(self, order: Array) -> Array:
        """A row for each order: what its integral makes of 1 at several depths, and of several waves."""
        high, order = self.orders[1], order[:, None]
        logs = order * math.log(self.length) - (order - self.spent) * _DEPTHS
        steady = np.exp(logs - gammaln(1 + order))
        # A wave that is slower than this does not fit the domain, so its image is that of a power.
        waves = np.exp(logs[:, :24] - order * (math.log(4 + high) + 0.5j * math.pi))
        return np.hstack([steady, waves.real, waves.imag])

    @property
    def rounding(self) -> float:
        """The relative error of `responses`."""
        high = self.orders[1]
        return EPS * (1 + high * abs(math.log(self.length)) + math.lgamma(2 + high))

    def cardinals(self, count: int, order: Array) -> tuple[Array, Array]:
        """Gauss nodes among the orders, and at the given ones, a column for each node's polynomial."""
        nodes = 2 * gauss_jacobi(count, 1.0)[0] - 1
        gaps = nodes[:, None] - nodes + np.eye(count)
        distances = self.position(order)[:, None] - nodes
        terms = 1 / (2 * gaps).prod(axis=1) / np.where(distances == 0, EPS**2, distances)
        return self.order_at(nodes), terms / terms.sum(axis=1, keepdims=True)


class _Blend(Tabulated):
    """A sum of integrals of fixed orders that stands for those of an interval of orders."""

    def __init__(self, name: str, orders: Pair, side: Side, domain: Pair) -> None:
        super().__init__(name)
        self._orders, self._side, self._length = orders, side, domain[1] - domain[0]
        # Refuses a domain on which the highest order overflows.
        integral_size(orders[1], self._length)
        self._counts: dict[_Span, int] = {}

    @abstractmethod
    def _is_enough(self, span: _Span, count: int) -> bool:
        """Whether this many nodes give the responses to rounding."""

    @property
    def order(self) -> float:
        # Even from 0, it is weaker than the identity.
        return -max(self._orders[0], _LEAST_VARIABLE_ORDER)

    @property
    def terminal(self) -> Side:
        return self._side

    @property
    def _other_side(self) -> Side:
        return "right" if self._side == "left" else "left"

    def exponents(self, source: Pair) -> Pair:
        # The sum is right only relative to a power that is below those of all its terms.
        low = self._orders[0]
        gain = max(low / 2, math.floor((low - LOG_MARGIN) / LOG_MARGIN) * LOG_MARGIN)
        return Shift(gain, self._side).exponents(source)

    def lattice(self, source: Pair, target: Pair) -> None:
        return None

    def _nodes_for(self, source: Pair, target: Pair) -> tuple[_Span, int]:
        span = _Span(self._orders, max(0.0, *difference(target, source)), self._length)
        if span not in self._counts:
            count = 2
            while not self._is_enough(span, count):
                count += 1 + count // 16
                if count > _MOST_ORDERS:
                    raise ConvergenceError(
                        f"{self._name} does not resolve with {_MOST_ORDERS} orders in {self._orders}; "
                        "narrow that range, or rescale the domain to a length near 1"
                    )
            self._counts[span] = count
        return span, self._counts[span]

    def reach(self, source: Pair, target: Pair) -> float:
        span, count = self._nodes_for(source, target)
        return integral_reach(float(span.cardinals(count, np.empty(0))[0].min()), source, target, self._side)


class _Varying(_Blend):
    """Σ ℓ_j(μ(x)) I^μ_j, where the ℓ_j interpolate in the order. In the adjoint they act first."""

    def __init__(self, order: Series, orders: Pair, side: Side, acts_first: bool = False) -> None:
        super().__init__("VariableIntegral", orders, side, order.domain)
        self._order, self._acts_first = order, acts_first

    def size(self, domain: Pair) -> float:
        return max(integral_size(order, self._length) for order in np.linspace(*self._orders, 9))

    def _is_enough(self, span: _Span, count: int) -> bool:
        between = span.order_at(chebyshev.points(2 * count + 8))
        nodes, cardinals = span.cardinals(count, between)
        exact = span.responses(between)
        return abs(cardinals @ span.responses(nodes) - exact).max() <= 8 * span.rounding * abs(exact).max()

    def reach(self, source: Pair, target: Pair) -> float:
        return max(super().reach(source, target), reach_for(self._order, (0.0, 0.0)))

    def _build(self, source: Basis, target: Pair) -> Matrix:
        span, count = self._nodes_for(source._weight, target)

        def orders(size: int) -> Array:
            return self._order.values(source._locate(chebyshev.points(size))).clip(*self._orders)

        # A response's slope in the order is at most about its size over the order.
        noise = self._order.error * (1 / span._base + abs(math.log(self._length)) + 1)
        # The polynomials' fine detail cancels in the sum, so they need only as many terms as it does.
        failure = "VariableIntegral's order varies too fast, or comes too close to 0, to be resolved"
        tol = max(span.rounding, noise / 16)
        degree = len(resolve_rows(lambda size: span.responses(orders(size)), 256, tol, failure)[0])
        nodes, cardinals = span.cardinals(count, orders(chebyshev.fast_size(degree + 8)))
        products = []
        for node, series in zip(nodes.tolist(), chebyshev.to_coefficients(cardinals).T):
            pair = Multiplication(series.copy(), noise), integral_matrix(node, source, self._side, target)
            products.append((1.0, Product(*(pair[::-1] if self._acts_first else pair))))
        return Sum(products)

    def adjoint(self) -> _Varying:
        return _Varying(self._order, self._orders, self._other_side, not self._acts_first)


class _Distributed(_Blend):
    """Σ w_j I^μ_j, where the w_j are the density's integrals against the nodes' polynomials."""

    def __init__(self, density: Series, side: Side, domain: Pair) -> None:
        super().__init__("DistributedIntegral", density.domain, side, domain)
        self._density, self._domain = density, domain
        rule = density.basis._rule(len(density) + 1024)
        places = density.basis._locate(chebyshev.points(len(rule)))
        # A fine rule for the density, to take the weights from and to check them against.
        self._points = np.asarray(places.points(density.domain))
        self._masses = rule * chebyshev.to_values(density.coefficients, len(rule))
        self._doubts = abs(rule) * density.error

    def size(self, domain: Pair) -> float:
        return float(abs(self._masses) @ _Span(self._orders, 0.0, self._length).responses(self._points)[:, 0])

    def _rule(self, span: _Span, count: int) -> tuple[Array, Array]:
        nodes, cardinals = span.cardinals(count, self._points)
        return nodes, (self._masses * cardinals.T).sum(axis=1)

    def _is_enough(self, span: _Span, count: int) -> bool:
        nodes, weights = self._rule(span, count)
        fine = span.responses(self._points)
        error = abs(weights @ span.responses(nodes) - (self._masses * fine.T).sum(axis=1)).max()
        return error <= 4 * span.rounding * (abs(self._masses) + self._doubts / EPS / 4) @ fine[:, 0]

    def _build(self, source: Basis, target: Pair) -> Matrix:
        span, count = self._nodes_for(source._weight, target)
        nodes, weights = self._rule(span, count)
        matrices = [integral_matrix(node, source, self._side, target) for node in nodes.tolist()]
        noise = self._doubts @ span.responses(self._points)[:, 0] / self.size(self._domain)
        return Product(Multiplication(np.ones(1), noise), Sum(list(zip(weights.tolist(), matrices))))

    def adjoint(self) -> _Distributed:
        return _Distributed(self._density.mapped(np.conj), self._other_side, self._domain)
