"""What an integral operator carries from one piece to another, by quadrature of its kernel."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol, cast

import numpy as np

from ..._approx.adaptive import interpolants
from ..._approx.cross import MAX_DEGREE
from ..._approx.exponents import SIDES, UNWEIGHTED, Exponents, depth_for
from ..._checks import EPS, Array, Pair, Side
from ..._errors import ConvergenceError
from ..._functions.series import Sample, Series, over_weight
from ..._spaces.algebraic import chebyshev_space
from ..._spaces.choice import algebraic_space, exponential_space
from ..._spaces.logit_rule import logit_rule
from ..._spaces.points import Points
from ..._spaces.requirements import Requirements
from ..._spaces.space import Space

# The kernel is sampled in strips of this many entries, to bound the memory.
_STRIP = 2**18
# A plateau this many times the rounding is still the rounding of a long sum.
_WORST_PLATEAU = 1e3


class Pairs(NamedTuple):
    """A column of points x of one piece, a row of points t of another, and log |x - t|."""

    target: Pair
    x: Points
    source: Pair
    t: Points
    log_gap: Array


class IntegralOperator(Protocol):
    """The part of a factor that matters here."""

    @property
    def terminal(self) -> Side | None: ...

    @property
    def slack(self) -> float: ...

    @property
    def kernel_weights(self) -> tuple[Exponents, Exponents]: ...

    @property
    def convolution_order(self) -> float | None: ...

    def requirements(self, source: Exponents, target: Exponents) -> Requirements: ...

    def kernel(self, pairs: Pairs) -> Sample: ...


def outer_part(exponents: Exponents, interval: Pair, domain: Pair) -> Exponents:
    """A domain's exponents at the ends that a piece shares with it, and 0 at the piece's others."""
    return Exponents(*(power * (edge == end) for power, edge, end in zip(exponents, interval, domain)))


def reaches(terminal: Side | None, source: Pair, target: Pair) -> bool:
    """Whether an integral from this terminal takes in one piece on its way to another."""
    return source != target and terminal in (None, "left" if source < target else "right")


@dataclass(frozen=True)
class Interaction:
    """An operator's image, on the target, of a function that is 0 outside the source."""

    factor: IntegralOperator
    source: Pair
    target: Pair
    domain: Pair

    @property
    def side(self) -> Side:
        """The end of the target that faces the source."""
        return "left" if self.source < self.target else "right"

    @property
    def gap(self) -> float:
        return max(self.target[0] - self.source[1], self.source[0] - self.target[1])

    @cached_property
    def _weights(self) -> tuple[Exponents, Exponents]:
        in_x, in_t = self.factor.kernel_weights
        return outer_part(in_x, self.target, self.domain), outer_part(in_t, self.source, self.domain)

    @cached_property
    def _kernel_needs(self) -> Requirements:
        """What the kernel asks of a space, whatever the function is."""
        in_x, in_t = self.factor.kernel_weights
        return self.factor.requirements(UNWEIGHTED - in_t, in_x.bounded)

    @property
    def _is_smooth(self) -> bool:
        steps = self._kernel_needs.steps
        return steps is not None and all(step % 1 == 0 for step in steps)

    @property
    def _is_singular(self) -> bool:
        """Whether the kernel is singular at the break between the two."""
        return self.gap == 0 and self.factor.terminal is not None and not self._is_smooth

    def exponents(self, source: Exponents) -> Exponents:
        (source + self._weights[1]).check_integrable("a piece of the function under the integral")
        at_break = Exponents(0.0, source.far(self.side)).integrated(self.factor.slack, "left").right
        return self._weights[0].bounded + Exponents.seen_from(self.side, at_break * self._is_singular)

    def requirements(self, source: Exponents, target: Exponents) -> Requirements:
        needs = self._kernel_needs | Requirements.of_powers(self._weights[0] - target)
        if self._is_smooth:
            return needs
        rise = source.far(self.side) + self.factor.slack - target.near(self.side)
        sides = [self.side] if self.factor.terminal else SIDES
        return needs | Requirements(None, frozenset(sides), depth_for(rise if self._is_singular else 1.0))

    def quadrature(
        self, source: Space, degree: int, target: Space, n: int, operand: Any
    ) -> tuple[Array, Array]:
        """The image's values over the target's weight on n points, and the integral of the moduli.

        operand(y) gives the values of Chebyshev series of this degree, a column for each.
        """
        near, x = int(self.side == "right"), target.grid(n)
        log_reach = self._log_reach(x, target.length)
        poles = np.minimum(log_reach - math.log(source.length), 0) * (1 if near else -1)
        # The rule is graded for the kernel's powers of t too. They leave its weights, as k(x, t) has them.
        weighted = source.with_weight(source.weight + self._weights[1])
        degree += self._kernel_needs.length + 8 * round(abs(self.factor.slack) + max(*weighted.weight, 0))
        t, log_weights = logit_rule(weighted, degree, poles[: n * (not self._is_smooth)])
        log_weights = log_weights - t.log_weight(self._weights[1])
        columns, depth = operand(source.invert(t)), t[2 - near] + math.log(source.length)
        images, moduli = [], []
        for rows in np.array_split(np.arange(n)[:, None], 1 + n * len(depth) // _STRIP):
            points, larger = x.take(rows), np.maximum(log_reach[rows], depth)
            log_gap = larger + np.log1p(np.exp(-abs(log_reach[rows] - depth)))
            mantissa, log = self.factor.kernel(Pairs(self.target, points, self.source, t, log_gap))
            entries = mantissa * np.exp(log + log_weights - points.log_weight(target.weight))
            entries = np.broadcast_to(entries, log_gap.shape)
            images.append(entries @ columns)
            moduli.append(abs(entries).sum(axis=1))
        return np.concatenate(images), np.concatenate(moduli)

    def image(self, series: Series, space: Space | None = None) -> Series:
        """In the given space, or else in the cheapest."""
        if space is None:
            weight = self.exponents(series.weight)
            needs = self.requirements(series.weight, weight)
            is_plain = self._is_smooth and weight == UNWEIGHTED
            space = (
                chebyshev_space(self.target) if is_plain else exponential_space(self.target, weight, needs)
            )
        target, norm = space, 0.0

        def sample(n: int) -> Array:
            nonlocal norm
            values, moduli = self.quadrature(series.space, len(series), target, n, series.polynomial)
            norm = float(moduli.max())
            # A constant column makes the tolerance relative to ∫ |k| |f| dt, in case the integral cancels.
            return np.column_stack([values, np.full(n, norm * series.size)])

        for found in interpolants(sample, 2 * space.first_size // 3 + 8, MAX_DEGREE, EPS):
            if found.verdict.is_plateau and found.verdict.tail <= _WORST_PLATEAU * EPS:
                rounding = found.verdict.tail * found.scale * math.sqrt(len(found.values))
                return Series(found.chopped[:, 0].copy(), space, max(norm * series.error, rounding))
        raise self._unresolved()

    def of_impulse(self, count: int) -> Series:
        """The image of a delta function's derivative of this order, at the source's end facing the target.

        For a count above 0, the factor must have a `kernel_derivative` with respect to |x - t|.
        """
        if not reaches(self.factor.terminal, self.source, self.target):
            return Series.constant(0.0, self.target)
        factor, near = cast("Any", self.factor), int(self.side == "right")
        # At the break, it is like the derivative of order 1 + count of the image of a step.
        is_adjacent = self.gap == 0 and factor.terminal is not None
        like = factor.on(self.target) if is_adjacent else self
        needs = like.requirements(UNWEIGHTED, weight := like.exponents(UNWEIGHTED))
        weight -= Exponents.seen_from(self.side, (1 + count) * is_adjacent)
        space = algebraic_space(self.target, weight, needs) or exponential_space(self.target, weight, needs)

        def sample(n: int) -> Array:
            x, t = space.grid(n), Points.near_end(1 - near, np.full(n, -np.inf))
            pairs = Pairs(self.target, x, self.source, t, self._log_reach(x, space.length))
            kernel = factor.kernel_derivative(pairs, count) if count else factor.kernel(pairs)
            return (-1) ** (near * count) * over_weight(kernel, x, space.weight)

        for found in interpolants(sample, space.first_size, MAX_DEGREE, EPS):
            if found.verdict.is_plateau and found.verdict.tail <= _WORST_PLATEAU * EPS:
                noise = max(found.verdict.tail, EPS) * found.scale * math.sqrt(len(found.values))
                return Series(found.chopped, space, noise)
        raise self._unresolved()

    def _log_reach(self, x: Points, length: float) -> Array:
        """The logarithm of the distance from points of the target to the source."""
        with np.errstate(divide="ignore"):
            return np.logaddexp(np.log(self.gap), x[1 + (self.side == "right")] + math.log(length))

    def _unresolved(self) -> ConvergenceError:
        return ConvergenceError(
            f"what the integral carries from {self.source} to {self.target} does not resolve with "
            f"{MAX_DEGREE:,} terms: its kernel may be noisy, or not smooth there"
        )
