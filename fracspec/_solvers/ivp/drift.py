"""The global error: the solution of the linearised equation, driven by the error of each piece."""

from __future__ import annotations

import numpy as np

from ..._checks import EPS, Array
from .collocation import Collocation, Iterate
from .estimates import Estimate
from .jacobians import RELATIVE_INCREMENT, Sample
from .linear import Linearisation
from .piece import TINY, Piece

# A Jacobian that is off by more would turn the slow growth along a periodic orbit into an exponential one.
_ACCURACY = 1e-5
_MOST_CORRECTIONS = 6


def follow_drift(
    collocation: Collocation, piece: Piece, iterate: Iterate, estimate: Estimate, past: Array, latest: Array
) -> tuple[Array, Array]:
    """The drift at the nodes and its right side, from what the `past` contributes and its `latest` value."""
    linear, is_accurate = iterate.linear, 0 < iterate.rate < _ACCURACY
    if collocation.is_small and not is_accurate:
        linear = collocation.linearise(piece, iterate.sample, estimate.is_rough)
        # The user's Jacobian may be only approximate.
        is_accurate = not collocation.right_side.has_jacobian
    rounding = EPS * (collocation.sizes(iterate.f) + linear.stiffness * estimate.sizes)
    unit = piece.gains * piece.rule.inverse_gammas + TINY
    # Each piece is taken to make the drift worse.
    push = np.copysign(estimate.lasting / unit + np.minimum(rounding, EPS * estimate.sizes / unit), latest)
    drift = linear.solve(past + piece.integrate(np.repeat(push[None], len(past), axis=0)))
    slope = linear.slope(drift)
    if not is_accurate:
        drift, slope = _corrected(collocation, piece, iterate.sample, linear, drift, slope)
    return drift, slope + push


def _corrected(
    collocation: Collocation, piece: Piece, sample: Sample, linear: Linearisation, drift: Array, slope: Array
) -> tuple[Array, Array]:
    """Make up for an inexact Jacobian, by differences of `fun` along the drift."""
    times, y, f = sample
    scales = collocation.scales(y)
    previous = 2.0
    for _ in range(_MOST_CORRECTIONS):
        size = (abs(drift) / scales).max()
        if not TINY < size < 1 / TINY:
            break
        increment = RELATIVE_INCREMENT / size
        true_slope = (collocation.right_side(times, y + increment * drift) - f) / increment
        correction = linear.solve(piece.integrate(true_slope - slope))
        share = (abs(correction) / scales).max() / size
        # A larger one has crossed a jump, or left the domain of `fun`.
        if not share < previous:
            break
        drift, slope = drift + correction, true_slope + linear.slope(correction)
        if share * share < _ACCURACY * previous:
            break
        previous = share
    return drift, slope
