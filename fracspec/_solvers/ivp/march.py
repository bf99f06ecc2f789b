"""The choice of pieces: algebraic after each singular point, then polynomial and of adaptive length."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ..._checks import EPS, Array
from .arguments import Problem
from .collocation import Collocation, Iterate, NotFinite, Piece
from .estimates import Estimate, estimate_error, find_jump, rough_stretch
from .lengths import Lengths
from .memory import Memory
from .result import Segment
from .right_side import RightSide
from .rules import Rule, algebraic_exponent

# Pieces are no longer than this share of the span, so that the nodes are under 1% of it apart.
_LONGEST = 1 / 8
_MOST_FORCED = 200
_PATIENCE = 1500
# An error of this relative size, on a piece too short to be cut, means that the solution ends there.
_BREAKDOWN = 1e-3


class Stuck(Exception):
    """The march cannot go on. `cause` is where the right side was not finite, if that is why."""

    def __init__(self, reason: str, cause: NotFinite | None = None) -> None:
        self.reason, self.cause = reason, cause


class March:
    """One solution, from left to right.

    Beside y it carries the solution of the linearised equation, driven by the estimated error of each
    piece. That is the second half of the memory's columns, and it gives `errors`.
    """

    def __init__(self, problem: Problem, right_side: RightSide) -> None:
        parts = 2 if right_side.is_complex else 1
        taylor = problem.taylor.astype(complex if right_side.is_complex else float).view(float)
        self._orders = problem.orders.repeat(parts)
        self._gammas = np.array([math.gamma(1 + order) for order in self._orders])
        self._above_one = bool(self._orders.max() > 1)
        self._needs_damping = (self._orders > 1.5) & (self._orders < 2)
        self._right_side = right_side
        self._collocation = Collocation(right_side, self._orders, problem.rtol, problem.atol.repeat(parts))
        self._start = problem.stops[0]
        self._span = problem.stops[-1] - self._start
        self._stops = list(problem.stops[:0:-1])
        self._memory = Memory(np.tile(self._orders, 2), np.hstack([taylor, 0 * taylor]), self._span)
        self._nodes = _node_count(problem.rtol)
        self._beta = algebraic_exponent(self._orders)
        self._rules: dict[tuple[float, bool], Rule] = {}

        self._origin, self._offset = self._start, 0.0
        self._y: Array = taylor[0]
        self._f: Array | None = None
        self._drift = np.zeros_like(self._y)
        self._stiffness = np.zeros_like(self._y)
        self._rejected: tuple[Piece, Array] | None = None
        self._forced = 0
        self._attempts = 0
        self._checkpoint = 0.0

        self.segments: list[Segment] = []
        self.node_times: list[Array] = []
        self.sizes = abs(self._y)
        self.errors = np.zeros_like(self._y)
        self.local_errors = np.zeros_like(self._y)

    @property
    def time(self) -> float:
        return self._origin + self._offset

    @property
    def state(self) -> Array:
        return self._y

    def tolerance(self) -> Array:
        return self._collocation.tolerance(self.sizes)

    def run(self, advance: Callable[[float], object]) -> None:
        while self._stops:
            lengths = Lengths(_LONGEST * self._span, self._beta, self._nodes)
            while self._offset < self._stops[-1] - self._origin:
                self._check_progress()
                before = self.time
                self._try_piece(lengths)
                advance(self.time - before)
            self._origin, self._offset, self._f = self._stops.pop(), 0.0, None
            self._rejected = None
            self.node_times.append(np.array([self._origin]))

    def _try_piece(self, lengths: Lengths) -> None:
        shortest = max(16 * math.ulp(self._offset), 1e-250 * self._span, 1e-280)
        end = lengths.next_end(self._offset, self._stops[-1] - self._origin, shortest)
        piece, past_drift = self._piece(end - self._offset)
        is_shortest = piece.length <= 2 * shortest
        try:
            iterate = self._collocation.solve(piece, self._guess(piece))
        except NotFinite as cause:
            if is_shortest:
                raise Stuck("not finite", cause) from None
            iterate = None
        if iterate is None or not (iterate.converged or is_shortest):
            if is_shortest:
                raise Stuck("singular")
            self._rejected = None
            lengths.after_failure(piece)
            return

        estimate = estimate_error(
            self._collocation, piece, iterate, (self._y, self._f), self._leverage(piece, iterate)
        )
        if estimate.excess <= 1 or is_shortest:
            self._check_breakdown(piece, estimate, forced=not (estimate.excess <= 1 and iterate.converged))
            self._accept(piece, iterate, estimate, past_drift)
            self._offset = end
            lengths.after_success(piece, estimate)
            return
        self._rejected = piece, estimate.series
        if not estimate.is_rough:
            lengths.after_rejection(piece, estimate, None)
            return
        first, last = rough_stretch(piece, estimate)
        shares = piece.rule.grid.closed_z[[first, last]] ** (1 / piece.rule.beta)
        if not self._stop_at_jump(piece, shares, iterate.y[first], estimate):
            lengths.after_rejection(piece, estimate, shares)

    def _piece(self, length: float) -> tuple[Piece, Array]:
        """The next piece, and what the past contributes to the drift on it."""
        gains = length**self._orders
        singular = self._f is None
        # Radau's nodes stay stable while a piece holds no more than a few of the fastest oscillations.
        damped = self._above_one and bool(
            (self._needs_damping & (gains * self._stiffness > 50**self._orders)).any()
        )
        key = (self._beta if singular else 1.0, damped)
        if key not in self._rules:
            self._rules[key] = Rule(self._nodes, *key, self._orders)
        rule = self._rules[key]
        past = self._memory.recall(
            length * rule.times, math.log(length) + rule.log_times if singular else None
        )
        size = len(self._y)
        piece = Piece(
            rule,
            self._origin,
            inner_bounds(self._origin, self._stops[-1]),
            self._offset,
            length,
            gains,
            past[:, :size],
        )
        return piece, past[:, size:]

    def _guess(self, piece: Piece) -> Array:
        if self._rejected is not None:
            old, series = self._rejected
            shares = (piece.offset - old.offset + piece.length * piece.rule.times) / old.length
            if shares[-1] <= 1 and old.rule.beta == 1 and abs(series[-1]).max() < 1e-3 * abs(series).max():
                return chebvander(2 * shares - 1, self._nodes) @ series
        return np.repeat(self._y[None], self._nodes, axis=0)

    def _leverage(self, piece: Piece, iterate: Iterate) -> Array | float:
        """Above order 1, an error in y' goes on adding to y for about the solution's own time scale."""
        if not self._above_one:
            return 1.0
        sizes = np.maximum(self.sizes, abs(iterate.y).max(axis=0))
        scales = (sizes / (abs(iterate.f).max(axis=0) + 1e-300)) ** (1 / self._orders)
        scales = np.minimum(scales, np.minimum(self._span, self._stiffness ** (-1 / self._orders)))
        return np.clip(scales / piece.length, 1, 1e30) ** np.clip(self._orders - 1, 0, 5)

    def _stop_at_jump(self, piece: Piece, shares: Array, state: Array, estimate: Estimate) -> bool:
        """Make a breakpoint of a jump in time between these shares of the piece, if there is one."""
        early, late = piece.times_at(shares).tolist()
        weights = piece.gains / (self._collocation.tolerance(estimate.sizes) + 1e-300)
        jump = find_jump(self._right_side, early, late, state, weights / weights.max())
        # Within a few roundings of the origin, any steep function is a staircase.
        if (
            jump is None
            or jump - self._origin < max(1e3 * math.ulp(jump), 1e-200 * self._span)
            or jump <= self.time
        ):
            return False
        self._stops.append(jump)
        return True

    def _accept(self, piece: Piece, iterate: Iterate, estimate: Estimate, past_drift: Array) -> None:
        rule, linear = piece.rule, iterate.linear
        # Most of a smooth piece's error cancels in the integral over it, and leaves no lasting trace.
        lasting = estimate.error * (1.0 if estimate.is_rough or rule.damped else 0.03) + iterate.remainder
        lasting += EPS * np.minimum(estimate.sizes, piece.gains * abs(iterate.f).max(axis=0))
        push = np.copysign(lasting, self._drift) * self._gammas / (piece.gains + 1e-300)
        push = np.broadcast_to(push, iterate.y.shape)
        drift = linear.solve(past_drift + linear.integrate(push))
        f = np.concatenate([iterate.f, linear.slope(drift) + push], axis=1)

        ends = np.concatenate([iterate.y[-1], drift[-1]])[None]
        if len(rule.ends):
            powers = np.maximum(self._orders - np.arange(1, len(rule.ends) + 1)[:, None], 0)
            own = (
                np.einsum("kcj,jhc->khc", rule.ends, f.reshape(len(f), 2, -1))
                * piece.length ** powers[:, None]
            )
            ends = np.concatenate([ends, own.reshape(len(own), -1)])
        self._memory.advance(piece.length, rule.to_legendre @ f, ends)

        self._y, self._f, self._drift = iterate.y[-1], iterate.f[-1], drift[-1]
        if self._above_one:
            self._stiffness = abs(linear.jacobians[-1]).sum(axis=1)
        self.segments.append(Segment(piece.origin, piece.offset, piece.length, rule.beta, estimate.series))
        self.node_times.append(piece.origin + (piece.offset + piece.length * rule.times))
        self.sizes = np.maximum(self.sizes, estimate.sizes)
        self.local_errors = np.maximum(self.local_errors, estimate.error)
        self.errors = np.maximum(self.errors, abs(drift).max(axis=0) + estimate.error)

    def _check_breakdown(self, piece: Piece, estimate: Estimate, forced: bool) -> None:
        self._forced = self._forced + 1 if forced else 0
        if self._forced > _MOST_FORCED:
            raise Stuck("stalled")
        if not estimate.excess < math.inf:
            raise Stuck("singular")
        if piece.length < 1e-6 * piece.offset:
            limit = np.maximum(_BREAKDOWN * self.sizes.max(), self._collocation.tolerance(estimate.sizes))
            if (estimate.error > limit).any():
                raise Stuck("singular")

    def _check_progress(self) -> None:
        """Give up at a pace that would take over a million pieces."""
        self._attempts += 1
        if self._attempts % _PATIENCE == 0:
            elapsed = (self._origin - self._start) + self._offset
            gained, self._checkpoint = elapsed - self._checkpoint, elapsed
            if 1000 * gained < min(10 * elapsed, self._span - elapsed):
                raise Stuck("stalled")


def inner_bounds(start: float, stop: float) -> tuple[float, float]:
    """The first and last times strictly between these, keeping clear of subnormal distances."""
    first, last = (
        max(math.nextafter(start, stop), start + 1e-300),
        min(math.nextafter(stop, start), stop - 1e-300),
    )
    return min(first, last), max(first, last)


def _node_count(rtol: float) -> int:
    return min(max(round(4 - 1.5 * math.log10(rtol)), 12), 24)
