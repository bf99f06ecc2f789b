"""The integrand H(y, t) under the transforms that flatten out at the terminal."""

from __future__ import annotations

import math
from abc import abstractmethod

import numpy as np

from ..._approx.chebyshev import fast_size, points
from ..._approx.cross import MAX_DEGREE, resolve_rows
from ..._approx.exponents import NEGLIGIBLE, Exponents, snapped
from ..._approx.quadrature import Rule, graded_rule
from ..._checks import EPS, Array, Pair
from ..._kernels import integrands
from ..exponential import ExponentialSpace
from ..one_sided import OneSidedSpace
from ..points import Points
from ..transforms import DoubleExponential
from .moments import Integrand, Kernel

_WORST_TRUNCATION = 1e-5
# H changes by the factor e within the reciprocal of its rate, and a panel takes this many such changes.
_LAYER = 8


class TruncatedIntegrand(Integrand):
    """H is written in a coordinate that is the logarithm of the distance next to the terminal."""

    def _refuse_target(self) -> ValueError:
        return ValueError(
            f"the integral of order {self.order:g} takes exponents {tuple(self.source.weight)} at the near "
            f"and far ends to a function that a weight with {tuple(self.target)} cannot hold; "
            "use a lower weight"
        )

    @property
    def _near_decay(self) -> float:
        """The weakest power of the distance to the terminal that the space must take to be negligible."""
        return min(self.gap or math.inf, 1 + self.source.weight.left)

    def _truncate(self, decay: float) -> None:
        """Set the tolerance to what the space leaves out of this power of the distance to an end."""
        truncation = math.exp(-decay * self.source.depth)
        if truncation > _WORST_TRUNCATION:
            raise ValueError(
                f"{self.source!r} stops too far from the ends for an integral of order {self.order:g}; "
                "use a larger omega, or omega=None to have it fitted"
            )
        self.tol = max(EPS, truncation)

    @abstractmethod
    def _sample(self, y: Array, rule: Rule) -> Array: ...

    @abstractmethod
    def _height(self, y: Array) -> Array:
        """How far the coordinate is above its value at -1."""

    @abstractmethod
    def _untruncated(self, y: Array, drop: Array, kernel: Kernel | None) -> Array:
        """The integrand per unit of the coordinate, where that is lower at ξ than at y by each drop."""

    def sample(self, y: Array, rule: Rule) -> Array:
        values = self._sample(y, rule)
        if not self.gap:
            # This taper is 1 away from y = -1, and there makes the power (1 + y)^order a whole one.
            share = -np.expm1(-self._height(y) * (NEGLIGIBLE / self.source.depth))
            values *= (share ** (-self.order % 1))[:, None]
        return values

    def truncation_correction(self, kernel: Kernel | None = None) -> Array:
        """With no exponent gap, the series by which the integral of 1 exceeds its column.

        The space stops short of the terminal, and what it leaves out is then not negligible next to
        y = -1. A function is constant there, so multiplying it by this series restores that share, and
        the taper's with it.
        """
        order = 1 + self.source.weight.left
        whole = graded_rule(48, (self.order, order), (1e-8, max(EPS ** (1 / order), 1e-280)))

        def missing(size: int) -> Array:
            y = points(size)
            is_near = self._height(y) <= self.source.depth
            exact = self._untruncated(y[is_near], -whole.log_rest, kernel) * (whole.weights / whole.rest)
            rule = graded_rule(size, self._orders, self._layers_with(kernel))
            held = self._sample_with(kernel, y[is_near], rule)
            share = np.zeros(size, held.dtype)
            share[is_near] = exact.sum(axis=1) - held.sum(axis=1)
            # Under a kernel that vanishes at the terminal the share is rounding, so it needs a scale.
            return np.column_stack([share, np.full(size, abs(held).sum(axis=1).max())])

        return resolve_rows(missing, self.degree, self.tol, lambda: self._failure(kernel))[0][:, 0]


class OneSidedIntegrand(TruncatedIntegrand):
    """The coordinate is log x."""

    source: OneSidedSpace

    def __init__(self, order: float, source: OneSidedSpace, target: Exponents) -> None:
        super().__init__(order, source, target)
        if self.gap < 0 or source.weight.right or target.right:
            raise self._refuse_target()
        self._truncate(self._near_decay)
        self._power, omega = 1 + source.weight.left, source.omega
        # In t, log x moves at the rate (1 + y) ω/2 exp(ω (1 - y) / 2), which is below exp(ω - 1).
        rate = (order + self._power) * math.exp(omega - 1)
        self._orders, self._layers = (order, 1.0), (min(_LAYER / rate, 1.0), 1.0)
        # A first guess, fitted to what x^gap needs, or with no gap, the layer that the truncation leaves.
        steepness = math.log(max(1.0, self.gap * source.depth / NEGLIGIBLE))
        degree = 34 + 7 * omega + 6 * steepness if self.gap else 12 + 21 * math.sqrt(source.depth)
        self.degree = fast_size(min(math.ceil(degree), MAX_DEGREE))

    def _sample(self, y: Array, rule: Rule) -> Array:
        values = np.empty((len(y), len(rule.t)))
        integrands.one_sided(
            self.order, self._power, self.gap, self.source.omega, y, rule.t, rule.weights, values
        )
        return values

    def _height(self, y: Array) -> Array:
        omega = self.source.omega
        return -math.exp(omega) * np.expm1(-omega / 2 * (1 + y))

    def _untruncated(self, y: Array, drop: Array, kernel: Kernel | None) -> Array:
        share, log = -np.expm1(-drop), self.source.log_distance(y)[:, None]
        values = self.order / share * share**self.order * np.exp(self.gap * log - self._power * drop)
        return (
            values
            if kernel is None
            else values * kernel(Points.near_end(0, log), Points.near_end(0, log - drop))
        )


class TwoSidedIntegrand(TruncatedIntegrand):
    """The coordinate is the logit. omega is that of a double-exponential transform, and else None."""

    source: ExponentialSpace

    def __init__(self, order: float, source: ExponentialSpace, target: Exponents) -> None:
        super().__init__(order, source, target)
        (p, q), far, transform = source.weight, target.right, source.transform
        self.omega = transform.omega if type(transform) is DoubleExponential else None
        # Over the target's weight, the integral vanishes as these powers of the distance to each end.
        self.gaps = (self.gap, snapped(order + q - far, order))
        if min(self.gaps) < 0 or far > 0 or self.gaps[1] == far == 0:
            raise self._refuse_target()
        decay = (self._near_decay, min(power for power in (self.gaps[1], -far) if power > 0))
        self._truncate(min(decay))
        self._powers = (order, 1 + p, *self.gaps, far)
        y = points(256)[:128]
        logit, slope = source.logit(y), source.logit_derivative(y)
        # How fast the logit moves where H still matters, in y and in the angle whose cosine is y.
        rates = (1 + order) * np.where(logit * min(*decay, *self.gaps) < NEGLIGIBLE, slope, slope[-1])
        self.angular_rate = float((rates * np.sqrt(1 - y**2)).max())
        self._orders, self._layers = (order, 1.0), (_LAYER / float(rates.max()), 1.0)
        self.degree = fast_size(self.profile_length(decay) * 9 // 8 + 12)

    def profile_length(self, powers: Pair) -> int:
        """How many terms a product of powers of the distances to the two ends needs."""

        def profile(size: int) -> Array:
            logs = self.source.grid(size).log_weight(powers)
            return np.exp(logs - logs.max())

        def failure() -> str:
            return (
                f"{self.source!r} needs too high a degree for order {self.order:g}; use DoubleExponential()"
            )

        return len(resolve_rows(profile, 160, self.tol, failure)[0])

    def _sample(self, y: Array, rule: Rule) -> Array:
        if self.omega is None:
            span = 1 + y[:, None]
            drop, logit, slope = self.source.logit_gap(y[:, None], span * rule.t)
            return self._density(self.source.logit(y), drop, logit) * (slope * span * rule.weights)
        values = np.empty((len(y), len(rule.t)))
        integrands.double_exponential(self._powers, self.omega, y, rule.t, rule.weights, values)
        return values

    def _density(self, a: Array, drop: Array, b: Array) -> Array:
        """The integrand per unit of the logit, where y[i] has the logit a[i] and ξ has b = a - drop."""
        out = np.ones(b.shape)
        integrands.logit_density(self._powers, a, out * drop, out * b, out)
        return out

    def _height(self, y: Array) -> Array:
        return self.source.logit_gap(y, 1 + y)[0]

    def _untruncated(self, y: Array, drop: Array, kernel: Kernel | None) -> Array:
        a = self.source.logit(y)[:, None]
        values = self._density(a[:, 0], drop, a - drop)
        return (
            values if kernel is None else values * kernel(Points.from_logit(a), Points.from_logit(a - drop))
        )
