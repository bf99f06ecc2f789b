"""What an operator of order 0 does to fast waves, which a section of any size sees only in part."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._checks import Array, Pair
from ..._functions.series import Series
from ..._operators.calculus import FractionalIntegral, Multiplier
from ..._operators.factors import Factor, Term
from ..._spaces.points import Points

# Waves with 16 radians or more on the domain, up to those at which any integral has faded.
_RADIANS = 16 * np.exp(np.arange(0, 10, 0.1) ** 2 / 2)


def _symbol(factor: Factor, points: Points, frequencies: Array, domain: Pair) -> Array:
    """The number by which the factor multiplies a fast wave at each point."""
    if isinstance(factor, Multiplier):
        return factor.function.pieces[0].values(points)[:, None]
    if factor.terminal is None:
        return np.zeros(1)
    # A fast wave feels an integral's kernel on the diagonal alone. So, roughly, does a steep power.
    steep, integral = (
        Series.power(6.0, domain, factor.terminal),
        FractionalIntegral(-factor.order, factor.terminal),
    )
    image, plain = (each.apply(steep).values(points) for each in (factor, integral))
    return (image / plain)[:, None] * (
        1j * frequencies * (1 if factor.terminal == "left" else -1)
    ) ** factor.order


def wave_gains(terms: Sequence[Term], domain: Pair, z: Array) -> Array:
    """For each z, the most that the resolvent amplifies a fast wave."""
    frequencies = np.concatenate([-_RADIANS, _RADIANS]) / (domain[1] - domain[0])
    points = Points.from_points(np.linspace(-0.9, 0.9, 17), (-1.0, 1.0))
    symbol = np.zeros(1)
    for scalar, chain, _ in terms:
        share = np.full(1, scalar)
        for factor in chain:
            share = share * _symbol(factor, points, frequencies, domain)
        symbol = symbol + share
    with np.errstate(divide="ignore"):
        return 1 / np.array([abs(point - symbol).min() for point in z])
