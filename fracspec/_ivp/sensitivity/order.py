"""The derivative of a fractional integral with respect to its order.

Since I^(α+ε) = I^ε I^α, the derivative of y - (Taylor polynomial) = I^α f at a fixed f is L applied to
that difference, where L is the derivative of I^ε at ε = 0:

    L g(t) = (log(t - t0) + γ) g(t) + ∫ (g(s) - g(t)) / (t - s) ds  over t0 < s < t.

L does not depend on α, so whole orders are no special case.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ..._approx.quadrature import graded_rule
from ..._cache import cached
from ..._checks import EPS, Array
from ..piece import Piece
from ..step.memory import CompressedMemory

# Away from t, the kernel of I^ε is ε / (t - s) to rounding.
_EPSILON = 2.0**-70
# Within this share of a piece after it, what the piece contributes to L g is -g log(distance) + constant.
_NEAREST = 1e-16


def exponent_for_logarithm(order: float, has_constraints: bool) -> float:
    """The β after a singular point, with which the term t^order log t of ∂y/∂order is z^5 log z or smoother.

    A singular mass allows only z^3 log z: at the first node, t^order must be far above the rounding of M.
    """
    power = 3 if has_constraints else 5
    return order / power if order < 1 else 1 / math.ceil(power / order)


class OrderDerivative:
    """L (y - Taylor polynomial), piece by piece. `taylor` holds y's derivatives at `start`."""

    def __init__(self, taylor: Array, start: float, span: float) -> None:
        self._taylor, self._start, self._y = taylor.copy(), start, taylor[0].copy()
        size = taylor.shape[1]
        self._memory = CompressedMemory(np.full(size, _EPSILON), np.zeros((1, 1, size)), span)
        self._latest, self._nearest = np.zeros(size), _NEAREST * span

    def on(self, piece: Piece, y: Array) -> Array:
        rule, log_length = piece.rule, math.log(piece.length)
        # A jump of the algebraic components adds to the initial value.
        self._taylor[0] += piece.start[0] - self._y
        self._y = piece.start[0]
        times = np.maximum(piece.length * rule.times, self._nearest)
        past = self._memory.contribution(times)[:, 0] / _EPSILON
        past += (np.log(times) - log_length - rule.log_times)[:, None] * self._latest
        g = self._without_taylor(piece, y)
        return past + log_length * g + _on_unit_piece(tuple(rule.grid.z.tolist()), rule.beta) @ g

    def accept(self, piece: Piece, y: Array) -> None:
        g = self._without_taylor(piece, y)
        self._memory.advance(piece.length, piece.rule.to_legendre @ g, g[-1:, None])
        self._y, self._latest, self._nearest = y[-1], g[-1], _NEAREST * piece.length

    def _without_taylor(self, piece: Piece, y: Array) -> Array:
        elapsed = (piece.origin - self._start) + piece.elapsed_at(piece.rule.times)[:, None]
        return y - sum(row * elapsed**j / math.factorial(j) for j, row in enumerate(self._taylor))


@cached
def _on_unit_piece(nodes: tuple[float, ...], beta: float) -> Array:
    """The matrix of L on [0, 1], for the values at these nodes of a polynomial in z = t^β."""
    z, degree = np.array(nodes), len(nodes) - 1
    s, rest, weights = graded_rule(2 * len(z), (1.0, 1.0), (EPS / 16 if beta < 1 else 1.0, 1.0))
    terms = chebvander(2 * z - 1, degree)
    integrals = (weights / rest) @ (chebvander(2 * z[:, None] * s**beta - 1, degree) - terms[:, None])
    return integrals @ np.linalg.inv(terms) + np.diag(np.log(z) / beta + np.euler_gamma)
