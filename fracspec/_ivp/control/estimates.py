"""The error of a solved piece, and where in the piece it comes from."""

from __future__ import annotations

import cmath
import math
from typing import NamedTuple

import numpy as np

from ..._checks import EPS, Array
from ..._kernels.marching import column_norms, max_norm, sum_tails
from ..piece import Piece
from ..segments import chebyshev_terms
from ..step.stage_equations import Iterate, PieceCollocation
from .tolerance import MOST_NOISE, TINY

# A series whose second half falls by less than this is that of a rough function, or of noise.
_ROUGH_FALL = 30
# Most of a smooth piece's error cancels in the integral over it, and does not reach later pieces.
_INHERITED_SHARE = 0.03
# Decades below the first node at which a singular piece is checked.
_PROBE_DECADES = np.arange(14, 0, -1) * np.arange(15, 1, -1) / 4


class Estimate(NamedTuple):
    """A piece's error, from its last coefficients.

    series : y's Chebyshev coefficients.
    error : the estimated error of each component, whose largest modulus is `sizes`.
    inherited : the part of it that later pieces inherit.
    error_norm : the largest ratio of the error to what is allowed.
    worst : the series of the least accurate right side, whose terms fall by the factor `decay` each.
    """

    series: Array
    sizes: Array
    error: Array
    inherited: Array
    error_norm: float
    worst: Array
    decay: float
    is_rough: bool


def estimate_error(
    collocation: PieceCollocation, piece: Piece, iterate: Iterate, f_start: Array | None, span: float
) -> Estimate:
    """Estimate the error from the last Chebyshev coefficients of y and of v = D^α y.

    If e is the part of v that the nodes miss, y errs by about (1 - I^α M⁻¹J)⁻¹ I^α e, and the last two terms
    of v stand for e. Terms that fall by the factor ρ leave a tail of 1 / (ρ - 1) times the last.
    The values at the start, which is no node, take part so that a change before the first node shows.
    At a singular point v has none.
    """
    rule, linear, tolerance = piece.rule, iterate.linear, collocation.tolerance
    y = np.concatenate([piece.start[:1], iterate.y])
    constraints = collocation.rhs.mass if collocation.rhs.has_constraints else None
    if constraints and f_start is None:
        # Algebraic components may jump at a singular point, so the nodes alone give their start.
        y[0] = y[1] + (-1.0) ** np.arange(len(iterate.y)) @ rule.grid.to_series @ (iterate.y - y[1])
    # This keeps a constant component exact.
    series = rule.grid.closed_to_series @ (y - y[0])
    series[0] += y[0]
    if f_start is None:
        f_series = rule.grid.to_series @ iterate.f
    else:
        f_series = rule.grid.closed_to_series @ np.concatenate([f_start[None], iterate.f])
    if piece.layer is not None:
        return _within_layer(collocation, piece, iterate, series)
    terms = len(f_series)
    f_tail = rule.grid.closed_from_series[1:, terms - 2 : terms] @ f_series[-2:]
    # Solving with Newton's matrix discounts what a stiff component damps.
    from_f = column_norms(linear.solve(piece.integrate(f_tail)))

    # The first row of each is for y, and the second for the right side.
    last_terms = np.array([column_norms(series[-2:]), from_f])
    sizes = tolerance.sizes(y)
    allowed = np.array([collocation.allowed(sizes)] * 2)
    plateaus = np.array([4 * (EPS * sizes + piece.rounding)] * 2)
    if rule.is_above_one:
        # Each integration past the first smooths the last terms more than a residual at a singularity.
        understated = (terms / 4) ** np.minimum(np.maximum(rule.orders - 1, 0), 3)
        change = piece.h_alpha * rule.inverse_gammas * tolerance.sizes(iterate.f)
        amplification = _amplification(piece, iterate, span)
        allowed[1] = _clip(tolerance.rtol * change, allowed[0] / amplification + TINY, allowed[0])
        allowed[1] /= understated
        plateaus[1] = _clip(16 * EPS * change, plateaus[0] / amplification, plateaus[0])
        from_f = understated * from_f

    # The derivative of an algebraic component says nothing of where y is rough.
    shape = series if constraints else f_series
    error, error_norm, worst, fall, decay = sum_tails(last_terms, allowed, plateaus, shape)
    is_rough = fall < _ROUGH_FALL
    if is_rough and not collocation.is_small:
        # A rough piece's error is as large as its estimate, so it needs a small system's margin.
        allowed /= 16
        error_norm = sum_tails(last_terms, allowed, plateaus, shape)[1]
    if is_rough and error_norm > 0.3 and max_norm(last_terms) <= MOST_NOISE * max_norm(sizes):
        plateaus += 8 * collocation.noise_in_y(piece, iterate.sample, linear, iterate.f)
        error, error_norm = sum_tails(last_terms, allowed, plateaus, shape)[:2]
    if error_norm <= 1 and f_start is None:
        hidden = _error_before_first_node(collocation, piece, iterate, series, f_series)
        error_norm = max(error_norm, float((hidden / (allowed[1] + 4 * plateaus[1])).max()))
        error = np.maximum(error, hidden)
        if constraints:
            # But M y must not jump.
            leeway = constraints.bound(allowed[0] + 4 * plateaus[0]) * len(y) + TINY
            error_norm = max(error_norm, max_norm(constraints.times(y[0] - piece.start[0]) / leeway))
    share = 1 if f_start is None else min(max(3 * _ROUGH_FALL / decay ** (terms / 2), _INHERITED_SHARE), 1)
    # The iteration's error reaches later pieces only through the right side.
    inherited = share * from_f + np.minimum(10 * piece.h_alpha * linear.stiffness, 1) * iterate.remainder
    error += iterate.remainder
    return Estimate(series, sizes, error, inherited, error_norm, shape[:, worst], decay, is_rough)


def _within_layer(collocation: PieceCollocation, piece: Piece, iterate: Iterate, series: Array) -> Estimate:
    """The error that is left after an initial layer, from the last terms of the integrand v dt/dz."""
    assert piece.layer is not None
    rule, tolerance = piece.rule, collocation.tolerance
    effects = piece.layer.effect(rule.grid.to_series @ piece.impulses(collocation.rhs.weigh(iterate.f)))
    sizes = np.maximum(tolerance.sizes(iterate.y), abs(piece.start[0]))
    allowed = np.array([collocation.allowed(sizes)] * 2)
    last_terms, plateaus = np.array([column_norms(effects[-2:])] * 2), np.array([4 * EPS * sizes] * 2)
    error, error_norm, worst, _, decay = sum_tails(last_terms, allowed, plateaus, effects)
    if error_norm > 0.1:
        plateaus += collocation.noise_in_y(piece, iterate.sample, iterate.linear, iterate.f)
        error, error_norm, worst, _, decay = sum_tails(last_terms, allowed, plateaus, effects)
    error += iterate.remainder
    return Estimate(series, sizes, error, error, error_norm, effects[:, worst], decay, False)


def _clip(values: Array, least: Array, most: Array) -> Array:
    """np.clip takes several times as long on small arrays."""
    return np.minimum(np.maximum(values, least), most)


def hides_growth(piece: Piece, iterate: Iterate) -> bool:
    """Whether the piece is too long for an unstable mode, which collocation would then damp.

    The coefficients do not show that while the mode is still below the tolerance.
    """
    order, nodes = piece.rule.least_order, len(iterate.y)
    largest = max_norm(piece.h_alpha * iterate.linear.stiffness)
    if not (nodes**order < largest < math.inf and max_norm(iterate.f)):
        return False
    # A rate λ gives the growth exp(λ^(1/order)). Those far below the largest may be errors of the Jacobian.
    return any(
        math.log(size) / order + math.log(math.cos(angle / order)) > math.log(nodes)
        for size, angle in map(cmath.polar, iterate.linear.rates())
        if size > 1e-6 * largest and abs(angle) < order * math.pi / 2
    )


def rough_stretch(piece: Piece, estimate: Estimate) -> tuple[int, int]:
    """The two points of the closed grid between which the right side is least smooth."""
    terms, size = len(estimate.worst), len(piece.past)
    # A smooth filter, so that the high terms add up only near their cause.
    high = estimate.worst * np.linspace(0, 1, terms) ** 4 * (np.arange(terms) > terms // 3)
    peak = int(abs(piece.rule.grid.closed_from_series[:, :terms] @ high).argmax())
    return max(peak - 1, 0), min(peak + 1, size)


def _amplification(piece: Piece, iterate: Iterate, span: float) -> Array:
    """How much an error in the right side grows after the piece.

    Above order 1 it is an error in y' too, which adds to y over the time scale |J|^(-1/order).
    """
    orders = piece.rule.orders
    horizon = np.minimum(span, iterate.linear.stiffness ** (-1 / orders))
    return np.minimum(np.maximum(horizon / piece.length, 1) ** np.maximum(orders - 1, 0), 1 / TINY)


def _error_before_first_node(
    collocation: PieceCollocation, piece: Piece, iterate: Iterate, series: Array, f_series: Array
) -> Array:
    """Look for a transient that is far shorter than the piece."""
    rule = piece.rule
    logs = rule.log_times[0] - math.log(10) * _PROBE_DECADES
    terms, shares = chebyshev_terms(np.exp(rule.beta * logs), len(series)), np.exp(logs)
    delayed = collocation.delayed(piece, shares, iterate.y)
    rhs = collocation.rhs
    defects = abs(rhs(piece.times_at(shares), terms @ series, delayed) - rhs.weigh(terms[:, :-1] @ f_series))
    defects[~np.isfinite(defects)] = 0
    # Above order 1 the effect is largest at the far end of the piece.
    h_alpha = piece.h_alpha * rule.inverse_gammas * np.exp(logs[:, None] * np.minimum(rule.orders, 1.0))
    if rhs.mass is None:
        return (defects * h_alpha / (1 + h_alpha * iterate.linear.stiffness)).max(axis=0)
    # A row's defect need not belong to the component of that number, and may be rounding of the largest.
    slopes, sizes = iterate.linear.row_sums, collocation.tolerance.sizes(iterate.y)
    defects = np.maximum(
        defects - len(series) * slopes * max_norm(series[-2:]) - 64 * EPS * slopes * sizes.max(), 0
    )
    effect = max_norm(defects * h_alpha / (rhs.mass.row_sums + h_alpha * slopes + TINY))
    return effect * sizes / (sizes.max() + TINY)
