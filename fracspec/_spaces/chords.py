"""Pairs of points t < x of a space, with the distance between them free of cancellation."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._approx.quadrature import Rule
from .._checks import Array, Side
from .algebraic import AlgebraicSpace
from .exponential import ExponentialSpace
from .one_sided import OneSidedSpace
from .points import Points
from .space import Space


class Chords(NamedTuple):
    """A column of points x, and for each a row of points t between it and the left end.

    With x and t measured from that end, drop is log(x / t) and log_share is log((x - t) / x).
    """

    x: Points
    t: Points
    drop: Array
    log_share: Array

    @classmethod
    def from_drop(cls, x: Points, drop: Array) -> Chords:
        log_share = np.log(-np.expm1(-drop))
        log_right = np.logaddexp(x.log_right, x.log_left + log_share)
        log_left = x.log_left - drop
        return cls(x, Points(2 * np.exp(log_left) - 1, log_left, log_right), drop, log_share)

    @property
    def log_length(self) -> Array:
        """log(x - t), in lengths of the domain."""
        return self.x.log_left + self.log_share


def seen_from(side: Side, space: Space) -> Space:
    """The space, reflected if need be so that this end is on the left."""
    space = space if side == "left" else space.mirrored()
    if space.is_polynomial and not space.weight.right:
        return space._with(terminal="left")
    if space.side == "right":
        raise ValueError(
            f"{space.mirrored() if side == 'right' else space!r} cannot hold an integral from the {side}; "
            "leave basis= out, or use DoubleExponential()"
        )
    return space


def chords_at(space: Space, y: Array, rule: Rule) -> tuple[Chords, Array]:
    """The chords from ψ(y) to ψ(y - (1 + y) τ) at the rule's nodes τ, and x |dt/dτ| / (t (x - t)) on each."""
    x, span = space.locate(y), 1 + y
    if isinstance(space, ExponentialSpace):
        return _in_the_logit(space, y, span * rule.t)
    if isinstance(space, OneSidedSpace):
        growth = np.expm1(space.omega / 2 * span * rule.t)
        drop = (1 - x.log_left) * growth
        slope = span * space.log_slope(y) * (1 + growth)
    else:
        assert isinstance(space, AlgebraicSpace)
        drop, slope = -rule.log_rest / space.beta, 1 / (space.beta * rule.rest)
    return Chords.from_drop(x, drop), slope / -np.expm1(-drop)


def _in_the_logit(space: ExponentialSpace, y: Array, step: Array) -> tuple[Chords, Array]:
    """If the logit falls by δ, then x - t = (1 - exp(-δ)) x (1 - t)."""
    logit = space.logit(y)
    fall, lower, slope = space.logit_gap(y, step)
    t, share = Points.from_logit(lower), -np.expm1(-fall)
    tails = np.log1p(np.exp(-abs(lower))) - np.log1p(np.exp(-abs(logit)))
    drop = tails + np.minimum(fall, np.maximum(-lower, 0))
    chords = Chords(Points.from_logit(logit), t, drop, np.log(share) + t.log_right)
    return chords, (1 + y) * slope / share
