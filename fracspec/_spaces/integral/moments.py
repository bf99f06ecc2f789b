"""The paper's construction: separate the kernel, take its moments, and run the recurrence.

On the unit interval, and with ξ = y - (1 + y) t, column n of a left-sided integral is the series of

    the integral over [0, 1] of H(y, t) T_n(ξ) dt,

where H gathers the power of ψ(y) - ψ(ξ), ψ'(ξ), the weights of the two spaces and any user's kernel.
It is scaled by Γ(1 + order), so that no order makes it underflow.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from ..._approx.chebyshev import fast_size, points, power_of_z
from ..._approx.cross import resolve_rows, separate
from ..._approx.exponents import Exponents, snapped, steps_in
from ..._approx.quadrature import Rule, boundary_moments, graded_rule
from ..._checks import EPS, Array, Pair
from ..algebraic import AlgebraicSpace
from ..points import Points
from ..space import Space

Kernel = Callable[[Points, Points], Array]

_SAMPLES_AT_ONCE = 6_000


class Integrand(ABC):
    """H(y, t), for an integral of some order from a source space to one with another weight."""

    # The degree that H needs in y, its relative accuracy, and its powers and layers at t = 0 and 1.
    degree: int
    tol = EPS
    _orders: Pair
    _layers: Pair

    def __init__(self, order: float, source: Space, target: Exponents) -> None:
        self.order, self.source, self.target = order, source, target
        # The exponent gap: over the target's weight, the integral vanishes as this power at the terminal.
        self.gap = snapped(order + source.weight[0] - target[0], order)

    @abstractmethod
    def sample(self, y: Array, rule: Rule) -> Array:
        """H times the rule's weights, with a row for each point y and a column for each node."""

    def factors(self, count: int, kernel: Kernel | None = None) -> tuple[Array, Array]:
        """The series f_j and the first moments of the g_j, where H = Σ f_j(y) g_j(t)."""
        layers = self._layers_with(kernel)

        def moments(size: int) -> Array:
            # Only the top terms of the product alias, and those of H are tiny. A kernel adds its own.
            degree = max(count, size) + min(count, size) // 2 if kernel is None else count + 2 * size
            rule = graded_rule(degree, self._orders, layers)
            values = self._sample_with(kernel, points(size), rule)
            out = boundary_moments(rule, values.real, count)
            return out + 1j * boundary_moments(rule, values.imag, count) if values.dtype.kind == "c" else out

        coefficients, scale = resolve_rows(moments, self.degree, self.tol, lambda: self._failure(kernel))
        return separate(coefficients, self.tol * scale / 4)

    def _layers_with(self, kernel: Kernel | None) -> Pair:
        # A user's kernel may have a layer of its own on the diagonal, as a tempered one has.
        return self._layers if kernel is None else (min(self._layers[0], 1e-8), self._layers[1])

    def _failure(self, kernel: Kernel | None) -> str:
        remedy = "use DoubleExponential()" if kernel is None else "it must be smooth inside the domain"
        subject = f"the kernel of the integral of order {self.order:g}"
        return f"{subject} does not resolve in {self.source!r}: {remedy}"

    def _sample_with(self, kernel: Kernel | None, y: Array, rule: Rule) -> Array:
        values = self.sample(y, rule)
        if kernel is None:
            return values
        factors = []
        # In pieces, so that the temporary arrays of a user's kernel stay in the cache.
        for piece in np.array_split(y[:, None], min(len(y), 1 + values.size // _SAMPLES_AT_ONCE)):
            before = np.maximum((1 + piece) * rule.rest - 1, EPS / 2 - 1)
            factor = kernel(self.source.locate(piece), self.source.locate(before))
            factors.append(np.broadcast_to(factor, before.shape))
        return values * np.vstack(factors)


class AlgebraicIntegrand(Integrand):
    """In the algebraic basis H has rank one: a power of z = (1 + y) / 2 times a function of t."""

    source: AlgebraicSpace

    def __init__(self, order: float, source: AlgebraicSpace, target: Exponents) -> None:
        super().__init__(order, source, target)
        beta, alpha = source.beta, source.alpha
        power = steps_in(self.gap, beta)
        assert power is not None
        self._power = power
        self.degree = fast_size(48 + power)
        self._orders = (order, (alpha + 1) / beta)
        smooth = steps_in(1.0, beta) is not None or order == 1
        self._layers = (
            beta / (alpha + 1 + order),
            1.0 if smooth else max(EPS ** (beta / (alpha + 2)), 1e-280),
        )

    def _weighted(self, rule: Rule) -> Array:
        beta = self.source.beta
        log_rest = rule.log_rest
        gap = -np.expm1(log_rest / beta)
        decay = np.exp(self._orders[1] * log_rest) / rule.rest
        return rule.weights / gap * gap**self.order * decay * (self.order / beta)

    def sample(self, y: Array, rule: Rule) -> Array:
        return ((1 + y[:, None]) / 2) ** self._power * self._weighted(rule)

    def factors(self, count: int, kernel: Kernel | None = None) -> tuple[Array, Array]:
        if kernel is not None:
            return super().factors(count, kernel)
        rule = graded_rule(count + 24 + math.ceil(self.order), self._orders, self._layers)
        return power_of_z(self._power)[None], boundary_moments(rule, self._weighted(rule)[None], count)
