"""Newton's method for y = past + I^order fun(t, y) at the nodes of one piece."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..._checks import EPS, Array
from .linear import DENSE_LIMIT, Linearisation, Triangular, Whole, integrate
from .right_side import RightSide
from .rules import Rule

_MAX_ITERATIONS = 24
_MAX_RETREATS = 3
# The iteration's error adds up from piece to piece, unlike most of the truncation error.
_SHARE_OF_TOLERANCE = 0.003
_TINY = 1e-300


@dataclass
class Piece:
    """A piece that is being tried. It covers `length` from `offset` after the singular point `origin`.

    Offsets keep their relative accuracy however close to `origin` they are; only `fun` sees rounded times,
    which stay within `bounds`.
    """

    rule: Rule
    origin: float
    bounds: tuple[float, float]
    offset: float
    length: float
    gains: Array
    past: Array

    def times_at(self, shares: Array) -> Array:
        times = self.origin + (self.offset + self.length * shares)
        return np.minimum(np.maximum(times, self.bounds[0]), self.bounds[1])


@dataclass
class Iterate:
    """Where Newton's method ended: y and the right side at the nodes, and a bound on what remains."""

    y: Array
    f: Array
    linear: Linearisation
    remainder: Array
    converged: bool


class NotFinite(Exception):
    """The right side is not finite where Newton's method has to start."""

    def __init__(self, time: float, state: Array, value: Array) -> None:
        self.time, self.state, self.value = time, state, value


class Collocation:
    """Solves pieces one after another, and keeps a Jacobian for as long as it serves."""

    def __init__(self, right_side: RightSide, orders: Array, rtol: float, atol: Array) -> None:
        self.right_side = right_side
        self._orders = orders
        self._rtol = rtol
        self._atol = atol
        self._jacobian: Array | None = None

    def sizes(self, values: Array) -> Array:
        """The largest modulus of each component, of which a complex one's two parts get the same."""
        if self.right_side.is_complex:
            return abs(np.ascontiguousarray(values).view(complex)).max(axis=0).repeat(2)
        return abs(values).max(axis=0)

    def tolerance(self, sizes: Array) -> Array:
        return self._atol + self._rtol * sizes

    def solve(self, piece: Piece, y: Array) -> Iterate | None:
        """Iterate from the guess y. None means that the iteration left the range of the numbers."""
        times = piece.times_at(piece.rule.times)
        f = self.right_side(times, y)
        if not np.isfinite(f).all():
            node = np.isfinite(f).all(axis=1).argmin()
            raise NotFinite(times[node], y[node], f[node])
        refreshes = 0 if self._jacobian is not None else 1
        linear = self._linearise(piece, self._jacobian if refreshes == 0 else self._jacobians(times, y, f))
        rounding = 2 * EPS * self.sizes(piece.past) + _TINY
        previous = None
        growths = 0
        for _ in range(_MAX_ITERATIONS):
            change = linear.solve(piece.past - y + integrate(piece.rule, piece.gains, f))
            moved = y + change
            sizes, step = self.sizes(moved), abs(change).max(axis=0)
            floor = rounding + 2 * EPS * sizes
            goal = _SHARE_OF_TOLERANCE * self.tolerance(sizes) + floor
            distance = float((step / goal).max())
            if not distance < math.inf:
                break
            if previous is None:
                rate, done = 0.0, bool((step <= floor).all())
            else:
                rate = distance / (float((previous / goal).max()) + _TINY)
                done = distance * rate <= 1 - rate or bool((step <= floor).all())
                if not done and rate > 0.1 and (step <= 1e-6 * sizes.max()).all():
                    done = bool((step <= goal + 4 * self.noise(piece, y, linear)).all())
            if done:
                self._jacobian = linear.jacobians[-1:]
                # The linearised right side is the one that the integral equation holds for.
                return Iterate(moved, f + linear.slope(change), linear, step * min(rate, 1.0), True)
            growths += rate >= 1
            if growths > 2 or (rate >= 1 and refreshes >= self._most_refreshes(piece)):
                self._jacobian = None
                return Iterate(moved, f + linear.slope(change), linear, step, False)
            if rate < 1 or refreshes:
                point = self._advance(times, y, change)
                if point is None:
                    break
                y, f = point
            previous = step
            if rate > 0 and refreshes < self._most_refreshes(piece) and self._is_slow(piece, distance, rate):
                refreshes += 1
                linear = self._linearise(piece, self._jacobians(times, y, f))
        self._jacobian = None
        return None

    def noise(self, piece: Piece, y: Array, linear: Linearisation) -> Array:
        """How far rounding in t and y moves the piece's solution, measured by moving them a last digit."""
        times = piece.times_at(piece.rule.times)
        signs = np.sign(np.sin(np.arange(1.0, y.size + 1) ** 2)).reshape(y.shape)
        nudged = np.clip(np.nextafter(times, signs[:, 0] * np.inf), *piece.bounds)
        difference = self.right_side(nudged, y * (1 + EPS * signs)) - self.right_side(times, y)
        difference[~np.isfinite(difference)] = 0
        return self.sizes(linear.solve(linear.integrate(difference)))

    def _advance(self, times: Array, y: Array, change: Array) -> tuple[Array, Array] | None:
        """Take Newton's step, and go less far at any node where that leaves the domain of `fun`."""
        shares = np.ones((len(times), 1))
        for _ in range(_MAX_RETREATS + 1):
            moved = y + shares * change
            f = self.right_side(times, moved)
            finite = np.isfinite(f)
            if finite.all():
                return moved, f
            shares[~finite.all(axis=1)] *= 0.3
        return None

    def _is_small(self, nodes: int) -> bool:
        return nodes * len(self._orders) <= DENSE_LIMIT

    def _most_refreshes(self, piece: Piece) -> int:
        return 6 if self._is_small(len(piece.past)) else 2

    def _is_slow(self, piece: Piece, distance: float, rate: float) -> bool:
        """Whether new Jacobians cost less than the iterations that they would save."""
        nodes = len(piece.past)
        cost = self.right_side.jacobian_cost / (1 if self._is_small(nodes) else nodes)
        return rate > 0.25 or math.log(distance) / -math.log(rate) > cost + 4

    def _jacobians(self, times: Array, y: Array, f: Array) -> Array:
        sizes = self.sizes(y)
        sizes = np.where(sizes > self._atol + 1e-290, sizes, np.where(self._atol > 0, 1e6 * self._atol, 1e-8))
        middle = len(times) // 2
        nodes = slice(None) if self._is_small(len(times)) else slice(middle, middle + 1)
        return self.right_side.jacobians(times[nodes], y[nodes], f[nodes], sizes)

    def _linearise(self, piece: Piece, jacobians: Array) -> Linearisation:
        if self._is_small(len(piece.past)):
            return Whole(piece.rule, piece.gains, jacobians)
        return Triangular(piece.rule, piece.gains, jacobians, self._orders)
