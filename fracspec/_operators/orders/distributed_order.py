"""Integrals of variable and of distributed order, as sums of integrals of a few fixed orders."""

from __future__ import annotations

import functools
import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import gammaln, rgamma

from ..._approx import chebyshev
from ..._approx.cross import resolve_rows
from ..._approx.exponents import LOG_MARGIN, UNWEIGHTED, Exponents, opposite, snapped
from ..._approx.quadrature import gauss_jacobi
from ..._checks import EPS, MAX_ORDER, Array, Pair, Side, as_interval, as_number, as_order, as_side, is_number
from ..._errors import ConvergenceError
from ..._functions.construction.from_user import check_function
from ..._functions.fun import Fun, as_function
from ..._functions.piecewise import Edges, Piecewise
from ..._functions.series import Sample, Series
from ..._linalg.columns import Matrix, Multiplication, Product, Sum
from ..._spaces.integral.matrix import integral_matrix
from ..._spaces.requirements import Requirements
from ..._spaces.space import Space
from ..algebra import Context, Operator
from ..calculus import Differentiation, FractionalIntegral, integral_size
from ..factors import BoundedFactor, Tabulated, Term
from ..pieces.interaction import Pairs
from .causal_kernels import DistributedKernel, VariableKernel
from .variable_order import LEAST_ORDER, between_pieces, extremes

# No float is closer to an end than exp(-745), so the orders need to be right only down to there.
_DEPTHS = np.concatenate([[0.0], np.geomspace(0.25, 750, 40)])
# The logarithm of a wavenumber that no series reaches.
_FASTEST = 25
# At those depths, orders well below this are all alike.
_RESOLUTION = 0.006
_MOST_ORDERS = 256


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
        order = context.function(self.order, "VariableIntegral's order")
        if any(series.coefficients.imag.any() for series in order):
            raise TypeError("VariableIntegral's order must be real, but it has complex values")
        return [Term(1.0, (_of_order(order.mapped(np.real), self.side),))]


@dataclass(frozen=True, eq=False, repr=False)
class _OverOrders(Operator):
    """An integral over an interval of orders."""

    density: Any
    orders: Pair
    side: Side = "left"

    _HIGHEST: ClassVar[int]

    def __post_init__(self) -> None:
        check_function(self.density, f"{type(self).__name__}'s density")
        orders = as_interval(self.orders, "orders")
        if orders[0] < 0 or orders[1] > self._HIGHEST:
            raise ValueError(f"orders={self.orders!r} must lie between 0 and {self._HIGHEST}")
        if isinstance(self.density, Fun) and self.density.domain != orders:
            raise ValueError(
                f"the density is a Fun on {self.density.domain}, but orders={orders}; "
                "Fun(lambda mu: density(mu), orders) restricts it"
            )
        self._set(orders=orders, side=as_side(self.side))

    def _functions(self) -> tuple[Any, ...]:
        return ()

    def _integrals(
        self, context: Context, orders: Pair, argument: Callable[[Any], Any]
    ) -> list[_Distributed]:
        """The integrals of these orders, where that of order μ has the density's value at argument(μ)."""
        name, length = f"{type(self).__name__}'s density", context.domain[1] - context.domain[0]
        # These two refuse an overflow and a bad density, before they meet in a product.
        integral_size(orders[1], length)
        as_function(self.density, self.orders, context.tol, name=name)

        def share(order: Any) -> Any:
            # A density that is tiny where the integrals are huge must keep its digits there.
            density = (
                self.density(argument(order)) if callable(self.density) else as_number(self.density, name)
            )
            return density * _sizes(np.asarray(order), length)

        shares = as_function(share, orders, context.tol, name=name)
        return [_Distributed(own, self.side, length) for own in shares if not own.is_zero]


@dataclass(frozen=True, eq=False, repr=False)
class DistributedIntegral(_OverOrders):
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

    _HIGHEST = MAX_ORDER

    def _terms(self, context: Context) -> list[Term]:
        return [Term(1.0, (factor,)) for factor in self._integrals(context, self.orders, lambda order: order)]


@dataclass(frozen=True, eq=False, repr=False)
class DistributedDerivative(_OverOrders):
    r"""Caputo's derivatives of an interval of orders, weighted by a density.

    .. math:: D^{[\rho]} u = \int_{\alpha_0}^{\alpha_1} \rho(\alpha) \, {}^C\!D^\alpha u \, d\alpha

    Parameters
    ----------
    density : number, callable or Fun
        ρ(α), real or complex. It may have integrable singularities at the ends of `orders`.
    orders : pair of float
        The interval (α₀, α₁), within [0, 2]. An equation that it leads takes ⌈α₁⌉ conditions.
    side : {"left", "right"}
        The side of the derivatives.

    See Also
    --------
    DistributedIntegral : The same for integrals.
    Caputo : One order, which may depend on x.

    Examples
    --------
    Ultraslow relaxation:

    >>> op = fs.DistributedDerivative(lambda a: 6 * a * (1 - a), (0, 1)) + 0.1
    >>> print(f"{fs.solve(op, 0, domain=(0, 1), conditions={fs.At(0): 1})(1):.12f}")
    0.894001616394
    """

    _HIGHEST = 2

    def _terms(self, context: Context) -> list[Term]:
        terms = []
        for count in range(math.floor(self.orders[0]) + 1, math.ceil(self.orders[1]) + 1):
            # The orders from count - 1 to count are integrals of the derivative of order count.
            low, high = max(self.orders[0], count - 1.0), min(self.orders[1], float(count))
            orders = snapped(count - high, count), snapped(count - low, count)
            factors = self._integrals(context, orders, functools.partial(np.subtract, count))
            sign = -1.0 if self.side == "right" and count % 2 else 1.0
            terms += [Term(sign, (factor, Differentiation(count))) for factor in factors]
        return terms


def _sizes(order: Array, length: float) -> Array:
    """The largest value of the integral of 1, or where that underflows, a number to divide by."""
    return np.maximum(length**order * rgamma(1 + order), 1e-290)


def _of_order(order: Piecewise, side: Side) -> BoundedFactor:
    extremes = [extreme for series in order for extreme in _range_of(series)]
    low, high = min(extremes), max(extremes)
    # This refuses a domain on which the highest order overflows.
    integral_size(high, order.domain[1] - order.domain[0])
    return FractionalIntegral(low, side) if low == high else _Varying(order, (low, high), side)


def _range_of(order: Series) -> Pair:
    """The least and the greatest value of an order, which must be positive and bounded."""
    a, b = order.domain
    remedy = f"it must be positive, from {LEAST_ORDER:g} to {MAX_ORDER}, on the whole of {(a, b)}"
    if min(order.weight) < 0:
        raise ValueError(f"VariableIntegral's order is unbounded at an end; {remedy}")
    (_, low), (_, high) = found = extremes(order)
    for x, value in found:
        if not LEAST_ORDER <= value <= MAX_ORDER:
            raise ValueError(f"VariableIntegral's order is {value:.3g} at x = {x:.6g}; {remedy}")
    return low, high


@dataclass(frozen=True)
class _Span:
    """An interval of orders, as [-1, 1] in the logarithm of the order.

    In that variable d^μ is analytic and bounded in one strip, whatever the distance d. `spent` is the
    part of each order that a higher weight of the image takes up.
    """

    orders: Pair
    spent: float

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
        """A row for each order: its integral of 1 at several depths and of several waves, over its size."""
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


class _Blend(Tabulated):
    """A sum of integrals of fixed orders that stands for those of an interval of orders."""

    def __init__(self, name: str, orders: Pair, side: Side, length: float) -> None:
        super().__init__(name)
        self._orders, self._side, self.length = orders, side, length
        self._counts: dict[_Span, int] = {}

    @abstractmethod
    def _is_enough(self, span: _Span, count: int) -> bool:
        """Whether this many nodes give the responses to rounding."""

    @property
    def order(self) -> float:
        # Even from 0, it is weaker than the identity.
        return -max(self._orders[0], LEAST_ORDER)

    @property
    def terminal(self) -> Side:
        return self._side

    @property
    def slack(self) -> float:
        # The sum is right only relative to a power that is below those of all its terms.
        low = self._orders[0]
        # On a grid, this is exact in floating point, and similar problems share their matrices.
        return max(low / 2, math.floor((low - LOG_MARGIN) / LOG_MARGIN) * LOG_MARGIN)

    def exponents(self, source: Exponents) -> Exponents:
        return source.integrated(self.slack, self._side)

    def least_source(self, target: Exponents) -> Exponents:
        return FractionalIntegral(self.slack, self._side).least_source(target)

    def _nodes_for(self, source: Exponents, target: Exponents) -> tuple[_Span, int]:
        span = _Span(self._orders, max(0.0, *(target - source)))
        if span not in self._counts:
            count = 2
            while not self._is_enough(span, count):
                count += 1 + count // 16
                if count > _MOST_ORDERS:
                    raise ConvergenceError(
                        f"{self._name} does not resolve with {_MOST_ORDERS} orders in {self._orders}; "
                        "narrow that range"
                    )
            self._counts[span] = count
        return span, self._counts[span]

    def requirements(self, source: Exponents, target: Exponents) -> Requirements:
        span, count = self._nodes_for(source, target)
        weakest = FractionalIntegral(float(span.nodes(count).min()), self._side)
        return weakest.requirements(source, target)._replace(steps=None)


class _Varying(_Blend):
    """Σ ℓ_j(μ(x)) I^μ_j, where the ℓ_j interpolate in the order. In the adjoint they act first."""

    def __init__(self, order: Piecewise, orders: Pair, side: Side, acts_first: bool = False) -> None:
        super().__init__("VariableIntegral", orders, side, order.domain[1] - order.domain[0])
        self._function, self._order, self._acts_first = order, order.pieces[0], acts_first

    @property
    def edges(self) -> Edges:
        return self._function.edges

    def _restricted(self, interval: Pair) -> BoundedFactor:
        return _of_order(self._function.piece(interval), self._side)

    def kernel(self, pairs: Pairs) -> Sample:
        return between_pieces(self._function, pairs)

    def size(self, domain: Pair) -> float:
        return float(_sizes(np.linspace(*self._orders, 9), self.length).max())

    def _is_enough(self, span: _Span, count: int) -> bool:
        between = span.order_at(chebyshev.points(2 * count + 8))
        interpolated = span.cardinals(count, between) @ span.responses(span.nodes(count))
        return abs(interpolated - span.responses(between)).max() <= 8 * span.rounding

    def requirements(self, source: Exponents, target: Exponents) -> Requirements:
        return super().requirements(source, target) | self._order.requirements(UNWEIGHTED)

    def _build(self, source: Space, target: Exponents) -> Matrix:
        span, count = self._nodes_for(source.weight, target)

        def at_orders(function: Callable[[Array], Array], size: int) -> Array:
            orders = self._order.values(source.grid(size)).clip(*self._orders)
            return function(orders) * _sizes(orders, self.length)[:, None]

        # How much the order's error changes an integral, relative to its size.
        noise = self._order.error * (1 / span.base + abs(math.log(self.length)) + 1)
        # The polynomials' fine detail cancels in the sum, so they need only as many terms as it does.
        failure = "VariableIntegral's order varies too fast, or comes too close to 0, to be resolved"
        tol = max(span.rounding, noise / 16)
        degree = len(resolve_rows(functools.partial(at_orders, span.responses), 256, tol, failure)[0])
        nodes = span.nodes(count)
        cardinals = at_orders(functools.partial(span.cardinals, count), chebyshev.fast_size(degree + 8))
        cardinals /= _sizes(nodes, self.length)
        products = []
        for node, series in zip(nodes.tolist(), chebyshev.to_coefficients(cardinals).T):
            multiplier = Multiplication(series.copy(), noise * chebyshev.max_norm(series))
            pair = multiplier, integral_matrix(node, source, self._side, target)
            products.append((1.0, Product(*(pair[::-1] if self._acts_first else pair))))
        return Sum(products)

    @functools.cached_property
    def _causal(self) -> VariableKernel:
        return VariableKernel(self._order, self._side)

    def causal_kernel(self, domain: Pair) -> VariableKernel | None:
        return None if self._acts_first else self._causal

    def adjoint(self) -> _Varying:
        return _Varying(self._function, self._orders, opposite(self._side), not self._acts_first)


class _Distributed(_Blend):
    """Σ w_j I^μ_j, by interpolatory quadrature. `shares` is the density times each integral's size."""

    def __init__(self, shares: Series, side: Side, length: float) -> None:
        super().__init__("DistributedIntegral", shares.domain, side, length)
        self._shares = shares
        self._causal: dict[Pair, DistributedKernel] = {}
        # A fine rule, to take the weights from and to check them against.
        rule = shares.space.quadrature(len(shares) + 1024)
        self._points = np.asarray(shares.space.grid(len(rule)).points(shares.domain))
        self._masses = rule * chebyshev.to_values(shares.coefficients, len(rule))
        self._mass = float(abs(self._masses).sum())
        self._noise = shares.error * float(abs(rule).sum()) / self._mass

    def size(self, domain: Pair) -> float:
        return self._mass

    def _integrals(self, columns: Array) -> Array:
        # Along the last axis NumPy sums pairwise, which rounds far less than a matrix product.
        return np.ascontiguousarray(self._masses * columns.T).sum(axis=1)

    def _is_enough(self, span: _Span, count: int) -> bool:
        weights = self._integrals(span.cardinals(count, self._points))
        exact = self._integrals(span.responses(self._points))
        return (
            abs(weights @ span.responses(span.nodes(count)) - exact).max() <= 4 * span.rounding * self._mass
        )

    def _rule(self, source: Exponents, target: Exponents) -> tuple[_Span, Array, Array]:
        span, count = self._nodes_for(source, target)
        nodes = span.nodes(count)
        return span, nodes, self._integrals(span.cardinals(count, self._points)) / _sizes(nodes, self.length)

    def kernel(self, pairs: Pairs) -> Sample:
        _, nodes, weights = self._rule(UNWEIGHTED, UNWEIGHTED)
        least = nodes.min()
        shares = (w * rgamma(mu) * np.exp((mu - least) * pairs.log_gap) for mu, w in zip(nodes, weights))
        return functools.reduce(np.add, shares), (least - 1) * pairs.log_gap

    def _build(self, source: Space, target: Exponents) -> Matrix:
        span, nodes, weights = self._rule(source.weight, target)
        matrices = [integral_matrix(node, source, self._side, target) for node in nodes.tolist()]
        noisy_identity = Multiplication(np.ones(1), self._noise + 4 * span.rounding)
        return Product(noisy_identity, Sum(list(zip(weights.tolist(), matrices))))

    def causal_kernel(self, domain: Pair) -> DistributedKernel:
        if domain not in self._causal:
            self._causal[domain] = DistributedKernel(self._shares, self._side, np.ptp(domain) / self.length)
        return self._causal[domain]

    def adjoint(self) -> _Distributed:
        return _Distributed(self._shares.mapped(np.conj), opposite(self._side), self.length)
