"""The error of a solved piece, and where in the piece it comes from."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ..._checks import EPS, Array
from .collocation import MOST_NOISE, Collocation, Iterate
from .piece import TINY, Piece
from .probes import noise
from .right_side import RightSide

_SHARE_OF_TOLERANCE = 0.5
# A series whose second half falls by less than this is that of a rough function, or of noise.
_ROUGH_FALL = 30
# Most of a smooth piece's error cancels in the integral over it, and leaves no lasting trace.
_LASTING_SHARE = 0.03
# Decades below the first node at which a singular piece is checked.
_PROBES = np.arange(1, 15) * np.arange(2, 16) / 4


@dataclass(frozen=True)
class Estimate:
    """What the last coefficients say of a piece.

    series : y's Chebyshev coefficients.
    error : the estimated error of each component, whose largest modulus is `sizes`.
    lasting : the part of it that later pieces inherit.
    excess : the largest ratio of the error to what is allowed.
    worst : the series of the right side most at fault, whose terms fall by the factor `decay` each.
    """

    series: Array
    sizes: Array
    error: Array
    lasting: Array
    excess: float
    worst: Array
    decay: float
    is_rough: bool


def estimate_error(
    collocation: Collocation,
    piece: Piece,
    iterate: Iterate,
    y_start: Array,
    f_start: Array | None,
    span: float,
) -> Estimate:
    """Judge a piece by the last coefficients of y and of the right side.

    Their values at its start, which is no node, take part so that nothing before the first node goes
    unseen. The right side has none at a singular point.
    """
    grid, linear = piece.rule.grid, iterate.linear
    y = np.concatenate([y_start[None], iterate.y])
    series = grid.closed_to_series @ y
    if f_start is None:
        f_series = grid.to_series @ iterate.f
    else:
        f_series = grid.closed_to_series @ np.concatenate([f_start[None], iterate.f])
    terms = len(f_series)
    f_tail = grid.closed_from_series[1:, terms - 2 : terms] @ f_series[-2:]
    # Solving with it discounts what a stiff component damps.
    from_f = abs(linear.solve(piece.integrate(f_tail))).max(axis=0)
    from_y = abs(series[-2:]).max(axis=0)

    sizes = collocation.sizes(y)
    y_allowed = _SHARE_OF_TOLERANCE * collocation.tolerance(sizes) + TINY
    y_noise = 4 * (EPS * sizes + piece.rounding)
    f_allowed, f_noise = y_allowed, y_noise
    # Each integration past the first smooths the last terms more than it does a misfit at a singularity.
    understated = (terms / 4) ** np.minimum(np.maximum(piece.rule.orders - 1, 0), 3)
    if piece.rule.is_above_one:
        own = piece.gains * piece.rule.inverse_gammas * collocation.sizes(iterate.f)
        leverage = _leverage(piece, iterate, span)
        f_allowed = np.clip(collocation.rtol * own, y_allowed / leverage + TINY, y_allowed) / understated
        f_noise = np.clip(16 * EPS * own, y_noise / leverage, y_noise)

    errors, allowed, floors = np.array([[from_y, from_f], [y_allowed, f_allowed], [y_noise, f_noise]])
    worst = f_series[:, (errors / (allowed + floors)).max(axis=0).argmax()]
    decay, is_rough = _decay(worst)

    def with_tail(floors: Array) -> tuple[Array, float]:
        """The terms left out add up, unless they are noise."""
        total = errors + np.maximum(errors - floors, 0) / (decay - 1)
        return total.max(axis=0), float((total / (allowed + floors)).max())

    error, excess = with_tail(floors)
    if is_rough and excess > 0.3 and errors.max() <= MOST_NOISE * sizes.max():
        effect = linear.solve(piece.integrate(noise(collocation.right_side, piece, iterate.sample)))
        floors = floors + 8 * collocation.sizes(effect)
        error, excess = with_tail(floors)
    if excess <= 1 and f_start is None:
        hidden = _error_before_first_node(collocation.right_side, piece, iterate, series, f_series)
        excess = max(excess, float((hidden / (f_allowed + 4 * floors[1])).max()))
        error = np.maximum(error, hidden)
    cancels = f_start is not None and not piece.rule.damped
    share = understated * (
        min(max(3 * _ROUGH_FALL / decay ** (terms / 2), _LASTING_SHARE), 1) if cancels else 1
    )
    # The iteration's error lasts only as far as the right side feels it.
    lasting = share * from_f + np.minimum(10 * piece.gains * linear.stiffness, 1) * iterate.remainder
    return Estimate(series, sizes, error + iterate.remainder, lasting, excess, worst, decay, is_rough)


def hides_growth(piece: Piece, iterate: Iterate) -> bool:
    """Whether the piece is too long for an unstable mode, which collocation would then damp.

    The coefficients do not show that while the mode is still below the tolerance.
    """
    order, nodes = float(piece.rule.orders.min()), len(iterate.y)
    largest = float((piece.gains * iterate.linear.stiffness).max())
    if not (nodes**order < largest < math.inf and iterate.f.any()):
        return False
    rates = iterate.linear.rates() + 0j
    # Smaller ones may be errors of the Jacobian.
    rates = rates[(abs(rates) > 1e-6 * largest) & (abs(np.angle(rates)) < order * np.pi / 2)]
    return bool(
        (np.log(abs(rates)) / order + np.log(np.cos(np.angle(rates) / order)) > math.log(nodes)).any()
    )


def rough_stretch(piece: Piece, estimate: Estimate) -> tuple[int, int]:
    """The two points of the closed grid between which the right side is least smooth."""
    terms, size = len(estimate.worst), len(piece.past)
    # A smooth filter, so that the high terms add up only near their cause.
    high = estimate.worst * np.linspace(0, 1, terms) ** 4 * (np.arange(terms) > terms // 3)
    peak = int(abs(piece.rule.grid.closed_from_series[:, :terms] @ high).argmax())
    return max(peak - 1, 0), min(peak + 1, size)


def _decay(series: Array) -> tuple[float, bool]:
    magnitudes = abs(series).tolist()
    middle = len(series) // 2
    fall = max(magnitudes[middle - 2 : middle]) / (max(magnitudes[-2:]) + TINY)
    return min(max(1.15, fall ** (1 / (len(series) - middle))), 1e3), fall < _ROUGH_FALL


def _leverage(piece: Piece, iterate: Iterate, span: float) -> Array:
    """How much an error in the right side grows after the piece.

    Above order 1 it is an error in y' too, which adds to y until the equation's own forces take over.
    """
    orders = piece.rule.orders
    horizon = np.minimum(span, iterate.linear.stiffness ** (-1 / orders))
    return np.minimum(np.maximum(horizon / piece.length, 1) ** np.maximum(orders - 1, 0), 1 / TINY)


def _error_before_first_node(
    right_side: RightSide, piece: Piece, iterate: Iterate, series: Array, f_series: Array
) -> Array:
    """Look for a transient that is far shorter than the piece."""
    rule = piece.rule
    logs = rule.log_times[0] - math.log(10) * _PROBES
    terms = chebvander(2 * np.exp(rule.beta * logs) - 1, len(series) - 1)
    defects = abs(right_side(piece.times_at(np.exp(logs)), terms @ series) - terms[:, :-1] @ f_series)
    defects[~np.isfinite(defects)] = 0
    # Above order 1 the effect is largest at the far end of the piece.
    gains = piece.gains * rule.inverse_gammas * np.exp(logs[:, None] * np.minimum(rule.orders, 1.0))
    return (defects * gains / (1 + gains * iterate.linear.stiffness)).max(axis=0)
