"""The zeros of a real function of time, from samples (time, value) in ascending order."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import pairwise

from ..._checks import EPS, Pair
from ..control.tolerance import TINY

Function = Callable[[float], float]

# Samples follow a function if it turns at no more than this share of them. Unrelated values turn at 2/3.
_MOST_TURNS = 1 / 4
# Noise is never followed.
_MOST_SAMPLES = 2**13


def refined(samples: list[Pair], function: Function, band: Function) -> list[Pair]:
    """Halve the gaps while the function oscillates faster than they show, beyond its `band` of error."""
    while len(samples) < _MOST_SAMPLES and _is_too_coarse(samples, 0.0):
        values = [abs(value) for _, value in samples]
        if not _is_too_coarse(samples, 2 * band(samples[-1][0]) + math.sqrt(EPS) * max(values)):
            break
        middles = {(early + late) / 2 for (early, _), (late, _) in pairwise(samples)} - dict(samples).keys()
        if not middles:
            break
        samples = sorted(samples + [(time, function(time)) for time in middles])
    return samples


def _is_too_coarse(samples: list[Pair], noise: float) -> bool:
    rises = [right > left for (_, left), (_, right) in pairwise(samples) if abs(right - left) > noise]
    return sum(first != second for first, second in pairwise(rises)) > _MOST_TURNS * len(samples)


def with_dips(samples: list[Pair], function: Function, band: Function) -> list[Pair]:
    """Add a sample wherever the function crosses 0 and comes back between two others."""
    dips = []
    for (early, left), (_, middle), (late, right) in zip(samples, samples[1:], samples[2:]):
        side = math.copysign(1, middle)
        # A parabola through the three can reach 0 only if the middle is much nearer to it than a neighbour.
        if 0 < abs(middle) <= min(side * left, side * right) and 2 * abs(middle) < max(abs(left), abs(right)):
            time, least = _minimum(function, side, early, late)
            if least < -band(time):
                dips.append((time, side * least))
    return sorted(samples + dips)


def root(function: Function, before: Pair, after: Pair) -> float:
    """The earliest time found between two samples at which the function has reached 0."""
    # Imported here, since it takes longer than most solves.
    from scipy.optimize import brentq

    known, side = dict([before, after]), math.copysign(1, before[1])

    def remembered(time: float) -> float:
        if time not in known:
            known[time] = function(time)
        # 0 counts as beyond, since the function may stay there.
        return known[time] or -side * TINY

    brentq(remembered, before[0], after[0], xtol=TINY, rtol=4 * EPS, maxiter=2000)
    return min(time for time, value in known.items() if value * side <= 0)


def _minimum(function: Function, side: float, early: float, late: float) -> Pair:
    from scipy.optimize import fminbound

    width = late - early
    share, least, *_ = fminbound(
        lambda s: side * function(early + width * s), 0, 1, (), 1e-8, full_output=True
    )
    return early + width * float(share), float(least)
