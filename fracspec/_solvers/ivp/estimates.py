"""The error of a solved piece, and where in the piece it comes from."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ..._checks import EPS, Array
from .collocation import Collocation, Iterate, Piece
from .right_side import RightSide

_SHARE_OF_TOLERANCE = 0.5
# Coefficients that fall by less than this factor a term are those of a rough function, or of noise.
_ROUGH_DECAY = 1.7
# Decades below the first node at which a singular piece is checked.
_PROBES = np.arange(1, 15) * np.arange(2, 16) / 4


@dataclass
class Estimate:
    """series : y's Chebyshev coefficients on the piece.
    error : the estimated error of each component.
    excess : the largest ratio of the error to what is allowed.
    decay : the factor by which the coefficients of `worst`, the right side most at fault, fall a term.
    """

    series: Array
    sizes: Array
    error: Array
    excess: float
    decay: float
    worst: Array

    @property
    def is_rough(self) -> bool:
        return self.decay < _ROUGH_DECAY

    @property
    def power(self) -> float:
        """The power of the length to which the error is proportional, by Bernstein's ellipse."""
        return max(2.0, len(self.series) * (self.decay - 1) / (self.decay + 1))


def estimate_error(
    collocation: Collocation,
    piece: Piece,
    iterate: Iterate,
    start: tuple[Array, Array | None],
    leverage: Array | float,
) -> Estimate:
    """Judge a piece by the last coefficients of y and of the right side.

    `start` holds their values at its start, which are no nodes, so that nothing before the first node
    goes unseen. The right side has none at a singular point. `leverage` is the factor by which an error
    in the right side counts for more after the piece than on it.
    """
    grid, linear = piece.rule.grid, iterate.linear
    y = np.concatenate([start[0][None], iterate.y])
    series = grid.closed_to_series @ y
    if start[1] is None:
        f_series = grid.to_series @ iterate.f
    else:
        f_series = grid.closed_to_series @ np.concatenate([start[1][None], iterate.f])
    terms = len(f_series)
    f_tail = grid.closed_from_series[1:, terms - 2 : terms] @ f_series[-2:]
    # Solving with it discounts what a stiff component damps.
    from_f = abs(linear.solve(linear.integrate(f_tail))).max(axis=0)
    error = np.maximum(abs(series[-2:]).max(axis=0), from_f * leverage)

    sizes = collocation.sizes(y)
    rounding = 4 * EPS * (sizes + collocation.sizes(piece.past)) * leverage + 1e-300
    allowed = np.maximum(_SHARE_OF_TOLERANCE * collocation.tolerance(sizes), rounding)
    worst = f_series[:, (error / allowed).argmax()]
    magnitudes = abs(worst).tolist()
    middle = terms // 2
    fall = max(magnitudes[middle - 2 : middle]) / (max(magnitudes[-2:]) + 1e-300)
    decay = min(max(fall ** (1 / (terms - middle)), 1.15), 1e3)
    # The terms left out add up, unless they are rounding.
    error = error + np.maximum(error - rounding, 0) / (decay - 1)
    excess = float((error / allowed).max())
    if decay < _ROUGH_DECAY and excess > 0.05 and (error <= 1e-3 * sizes.max() + allowed).all():
        allowed = np.maximum(allowed, 20 * leverage * collocation.noise(piece, iterate.y, linear))
        excess = float((error / allowed).max())
    if excess <= 1 and start[1] is None:
        hidden = _error_before_first_node(collocation.right_side, piece, iterate, series, f_series)
        error = np.maximum(error, hidden * leverage)
        excess = float((error / allowed).max())
    return Estimate(series, sizes, error + iterate.remainder, excess, decay, worst)


def _error_before_first_node(
    right_side: RightSide, piece: Piece, iterate: Iterate, series: Array, f_series: Array
) -> Array:
    """Look for a transient that is far shorter than the piece."""
    rule = piece.rule
    logs = rule.log_times[0] - math.log(10) * _PROBES
    shares = np.exp(logs)
    terms = chebvander(2 * np.exp(rule.beta * logs) - 1, len(series) - 1)
    defects = abs(right_side(piece.times_at(shares), terms @ series) - terms[:, :-1] @ f_series)
    defects[~np.isfinite(defects)] = 0
    # Above order 1 the effect is largest at the far end of the piece.
    orders = np.minimum(rule.orders, 1.0)
    gains = piece.gains * np.exp(logs[:, None] * orders)
    stiffness = abs(iterate.linear.jacobians[0]).sum(axis=1)
    return (defects * gains / (1 + gains * stiffness)).max(axis=0)


def rough_stretch(piece: Piece, estimate: Estimate) -> tuple[int, int]:
    """The two points of the closed grid between which the right side is least smooth."""
    terms, size = len(estimate.worst), len(piece.past)
    # A smooth filter, so that the high terms add up only near their cause.
    high = estimate.worst * np.linspace(0, 1, terms) ** 4 * (np.arange(terms) > terms // 3)
    peak = int(abs(piece.rule.grid.closed_from_series[:, :terms] @ high).argmax())
    return max(peak - 1, 0), min(peak + 1, size)


def find_jump(right_side: RightSide, early: float, late: float, state: Array, weights: Array) -> float | None:
    """The first time after a jump of fun(·, state) between these times, if it has one, by bisection."""
    before, after = right_side(np.array([early, late]), np.array([state, state])) * weights
    height = abs(after - before).max()
    widest = height
    while 0.25 * widest < height < math.inf:
        middle = early + (late - early) / 2
        if not early < middle < late:
            return late
        value = right_side(np.array([middle]), state[None])[0] * weights
        if abs(value - before).max() > abs(after - value).max():
            late, after = middle, value
        else:
            early, before = middle, value
        height = abs(after - before).max()
    return None
