"""Integrals and derivatives of distributed order, as sums of those of a few fixed orders."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import rgamma

from ..._approx import chebyshev
from ..._approx.exponents import Exponents, opposite, snapped
from ..._checks import MAX_ORDER, Array, Pair, Side, as_interval, as_number, as_side
from ..._functions.construction.from_user import check_function
from ..._functions.fun import Fun, as_function
from ..._functions.series import Sample, Series
from ..._linalg.columns import Matrix, Multiplication, Product, Sum
from ..._spaces.integral.matrix import integral_matrix
from ..._spaces.requirements import Requirements
from ..._spaces.space import Space
from ..algebra import Context, Operator
from ..calculus import Differentiation, FractionalIntegral, integral_size
from ..factors import IntegralLike, Term
from ..pieces.interaction import Pairs
from .causal_kernels import DistributedKernel
from .interpolation import LEAST_ORDER, OrderSpan, integral_sizes, shared_slack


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
            return density * integral_sizes(np.asarray(order), length)

        shares = as_function(share, orders, context.tol, name=name)
        return [_Distributed(piece, self.side, length) for piece in shares if not piece.is_zero]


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


class _Distributed(IntegralLike):
    """Σ w_j I^μ_j, by interpolatory quadrature. `shares` is the density times each integral's size."""

    def __init__(self, shares: Series, side: Side, length: float) -> None:
        super().__init__("DistributedIntegral", FractionalIntegral(shared_slack(shares.domain[0]), side))
        self._shares, self._orders, self._side, self._length = shares, shares.domain, side, length
        self._causal: dict[Pair, DistributedKernel] = {}
        self._rules: dict[OrderSpan, tuple[Array, Array]] = {}
        # A fine rule, to take the weights from and to check them against.
        rule = shares.space.quadrature(len(shares) + 1024)
        self._points = np.asarray(shares.space.grid(len(rule)).points(shares.domain))
        self._masses = rule * chebyshev.to_values(shares.coefficients, len(rule))
        self._mass = float(abs(self._masses).sum())
        self._noise = shares.error * float(abs(rule).sum()) / self._mass

    @property
    def order(self) -> float:
        return -max(self._orders[0], LEAST_ORDER)

    @property
    def slack(self) -> float:
        return self._plain.slack

    def size(self, domain: Pair) -> float:
        return self._mass

    def _integrals(self, columns: Array) -> Array:
        # Along the last axis NumPy sums pairwise, which rounds far less than a matrix product.
        return np.ascontiguousarray(self._masses * columns.T).sum(axis=1)

    def _rule(self, span: OrderSpan) -> tuple[Array, Array]:
        """The fewest orders μ_j that give the responses to rounding, and their weights w_j."""

        def weights(count: int) -> Array:
            return self._integrals(span.cardinals(count, self._points))

        def is_enough(count: int) -> bool:
            errors = weights(count) @ span.responses(span.nodes(count)) - exact
            return abs(errors).max() <= 4 * span.rounding * self._mass

        if span not in self._rules:
            exact = self._integrals(span.responses(self._points))
            nodes = span.nodes(span.fewest_nodes(is_enough))
            self._rules[span] = nodes, weights(len(nodes)) / integral_sizes(nodes, self._length)
        return self._rules[span]

    def requirements(self, source: Exponents, target: Exponents) -> Requirements:
        nodes, _ = self._rule(OrderSpan.between(self._orders, source, target))
        weakest = FractionalIntegral(float(nodes.min()), self._side)
        return weakest.requirements(source, target)._replace(steps=None)

    def kernel(self, pairs: Pairs) -> Sample:
        return self.kernel_derivative(pairs, 0)

    def kernel_derivative(self, pairs: Pairs, count: int) -> Sample:
        nodes, weights = self._rule(OrderSpan(self._orders, 0.0))
        least = nodes.min()
        factors = weights * rgamma(nodes - count)
        shares = (w * np.exp((mu - least) * pairs.log_gap) for mu, w in zip(nodes, factors))
        return functools.reduce(np.add, shares), (least - 1 - count) * pairs.log_gap

    def _build(self, source: Space, target: Exponents) -> Matrix:
        nodes, weights = self._rule(span := OrderSpan.between(self._orders, source.weight, target))
        matrices = [integral_matrix(node, source, self._side, target) for node in nodes.tolist()]
        noisy_identity = Multiplication(np.ones(1), self._noise + 4 * span.rounding)
        return Product(noisy_identity, Sum(list(zip(weights.tolist(), matrices))))

    def causal_kernel(self, domain: Pair) -> DistributedKernel:
        if domain not in self._causal:
            self._causal[domain] = DistributedKernel(self._shares, self._side, np.ptp(domain) / self._length)
        return self._causal[domain]

    def adjoint(self) -> _Distributed:
        return _Distributed(self._shares.mapped(np.conj), opposite(self._side), self._length)
