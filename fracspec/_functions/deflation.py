"""Deflation: giving a series the weight that it really has, when it was computed with a stronger one.

Over too strong a weight, the series vanishes at the end, and its rounding error is all that is left
there. Dividing out the surplus stops the weight from blowing that error up.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev
from scipy.special import erfc

from .._approx import chebyshev
from .._approx.exponents import Exponents, simple_fraction, snapped
from .._checks import EPS, Array
from .._spaces.algebraic import chebyshev_space
from .._spaces.points import Points
from .._spaces.space import Space
from .conversion import converted
from .series import Series

# A point at the depth t lies exp(-t) lengths from an end.
_DEPTHS = np.concatenate([np.arange(1.0, 48.0), 48 * 1.06 ** np.arange(200)])
# An exponent is read from values that are this many times their noise, and so has about three digits.
_CLEAR, _EXPONENT_ERROR = 3e3, 2e-3
# A smooth end is looked for from each of these depths on, at these fractions of that distance.
_SMOOTH_FROM = (1.5, 3.5, 5.5, 7.5)
SMOOTH_DEGREE = 12
_FRACTIONS = np.concatenate([(1 + chebyshev.points(48)) / 2, np.exp(-np.arange(9.0, 30.0))])
# The blend erfc(s) / 2 is 1 or 0 to rounding at this |s|, and takes this many nodes for each unit of s.
_BLEND_REACH, _NODES_IN_A_BLEND = 6.5, 10


def _divided_by_z(series: Series, step: float, most: int) -> Series:
    """An algebraic series with up to `most` powers of z = d^step moved into its weight."""
    side = series.space.side or "left"
    signs = chebyshev.alternating(len(series)) if side == "right" else np.ones(len(series))
    quotient, count = chebyshev.deflate(signs * series.coefficients, most, 2 * series.error)
    if count == 0:
        return series
    space = series.space.with_weight(series.weight + Exponents.seen_from(side, snapped(count * step)))
    # The quotient's error is largest at the end, where Markov's inequality bounds it by (2n)^2k / (2k)!.
    growth = min(float(len(series)) ** (2 * count) / math.factorial(2 * count) * 4**count / 4, 1 / EPS)
    return Series(signs[: len(quotient)] * quotient, space, series.error * max(1.0, math.sqrt(growth)))


class _Profile(NamedTuple):
    """The Chebyshev series p at growing depths t from an end; its noise; and the last index clear of that."""

    depths: Array
    values: Array
    noise: float
    last: int


def _profile(series: Series, end: int) -> _Profile:
    depths = _DEPTHS[series.space.depth > _DEPTHS]
    values = series.polynomial(series.space.invert(Points.near_end(end, -depths)))
    # The series vanishes at the end, so its deepest values are noise.
    noise = max(float(abs(values[-3:]).max()), series.error / 4)
    clear = np.flatnonzero(abs(values) > _CLEAR * noise)
    return _Profile(depths, values, noise, int(clear[-1]) if len(clear) >= 4 else 0)


def _true_exponent(profile: _Profile, weight: float, hints: Sequence[float]) -> float:
    """The weight's exponent plus the rate at which log |p| falls over the last quarter of the clear depths.

    Within its uncertainty, it is rounded to 0, to a hint or to a simple fraction.
    """
    depths, sizes, last = profile.depths, abs(profile.values), profile.last
    first = min(int(np.searchsorted(depths, 0.75 * depths[last])), last - 2)
    middle = (first + last) // 2

    def exponent_up_to(index: int) -> float:
        fall = math.log((sizes[first] + profile.noise) / sizes[index])
        return weight + fall / (depths[index] - depths[first])

    exponent = exponent_up_to(last)
    uncertainty = _EXPONENT_ERROR + 2 * abs(exponent_up_to(middle) - exponent) if sizes[middle] else 1.0
    nearest = min((0.0, *hints), key=lambda value: abs(value - exponent))
    if abs(nearest - exponent) <= uncertainty:
        return nearest
    fraction = simple_fraction(exponent, uncertainty)
    return exponent if fraction is None else float(fraction)


def _best_depth(profile: _Profile, surplus: float) -> float:
    """The depth from which q = p exp(surplus t), the series over its true weight, is best held constant.

    That errs by the change still to come, about |q'(t)|, plus the noise times exp(surplus t).
    """
    depths, values, noise, last = profile
    growth = np.exp(np.minimum(surplus * depths, 600))
    rates = np.maximum(abs(np.diff(values * growth)) - 4 * noise * growth[1:], 0) / np.diff(depths)
    errors = np.concatenate([np.maximum.accumulate(rates[last - 1 :: -1])[::-1], rates[last:]])
    errors += noise * growth[1:]
    # Over a weight that is slightly off, q keeps changing, and is right until noise takes over.
    return float(depths[max(3, np.flatnonzero(errors <= 2 * errors.min())[-1])])


def _true_end(series: Series, end: int, hints: Sequence[float]) -> tuple[float, float]:
    """The weight that an end needs, and the depth down to which the series can be trusted."""
    profile, given = _profile(series, end), series.weight[end]
    if not profile.last:
        return 0.0, float(profile.depths[3])
    weight = float(max(min(_true_exponent(profile, given, hints), 0.0), given))
    return weight, _best_depth(profile, weight - given)


class _Continuation(NamedTuple):
    """What stands in for a series from some depth on, blended in over some width."""

    depth: float
    width: float
    values: Callable[[Points], Array]


def _polynomial(series: Series, end: int, space: Space, degree: int) -> _Continuation | None:
    """A polynomial in the distance, if the series over the space's weight is smooth at this end."""
    # The old weight magnifies the noise towards the end.
    noise = Series(np.array([series.error]), series.space)
    for start in _SMOOTH_FROM:
        points = Points.near_end(end, np.log(_FRACTIONS) - start)
        values, errors = (s.values(points, space.weight) for s in (series, noise))
        errors = errors + 8 * EPS * abs(values)
        fitted = Chebyshev.fit(_FRACTIONS, values, degree, domain=[0, 1], w=errors[0] / errors)
        if (abs(fitted(_FRACTIONS) - values) <= 8 * errors).all():
            break
    else:
        return None
    return _Continuation(start + 1.5, 0.5, lambda at: fitted(np.exp(at[1 + end] + start)))


def _constant(series: Series, end: int, space: Space, depth: float) -> _Continuation:
    spot = Points.near_end(end, np.array([-depth]))
    limit = series.values(spot, space.weight)
    # A blend must end before the noise grows, and start after the series has levelled off.
    width = min(1 / (space.weight[end] - series.weight[end]), max(1, depth / 9))
    return _Continuation(depth, width, lambda at: limit)


def _continued(series: Series, ends: list[int], hints: Sequence[float], degree: int) -> Series:
    """An exponential series over its true weight, continued to the ends where noise would take over.

    At the depth t, the quotient q becomes c + (q - c) erfc((t - depth) / width - 1) / 2, for a polynomial
    or a constant c. That blend is analytic, so the new series still converges geometrically.
    """
    found = {end: _true_end(series, end, hints) for end in ends}
    found = {end: result for end, result in found.items() if result[0] > series.weight[end]}
    if not found:
        return series
    left, right = (found[end][0] if end in found else series.weight[end] for end in (0, 1))
    space = series.space.with_weight(Exponents(left, right))
    continuations = {
        end: _polynomial(series, end, space, degree) or _constant(series, end, space, depth)
        for end, (_, depth) in found.items()
    }
    # The width in y of the narrowest blend, where it ends.
    narrowest = min(
        np.ptp(space.invert(Points.near_end(end, np.array([0, width]) - min(depth + 6 * width, space.depth))))
        for end, (depth, width, _) in continuations.items()
    )
    # The blend and the series fit in the lower half, so that the filter takes away noise alone.
    n = chebyshev.fast_size(2 * (len(series) + 64 + math.ceil(_NODES_IN_A_BLEND / narrowest)))
    points = space.grid(n)
    values = series.values(points, space.weight)
    for end, (depth, width, stand_in) in continuations.items():
        beyond = (-points[1 + end] - depth) / width - 1
        near = beyond > -_BLEND_REACH
        share, limit = erfc(beyond[near]) / 2, stand_in(points.take(near))
        values[near] = limit + share * np.where(share > 1e-30, values[near] - limit, 0)
    return Series(chebyshev.tapered(chebyshev.to_coefficients(values)), space, series.error).trimmed()


def overweighted_ends(series: Series) -> list[int]:
    """The ends at which the weight is infinite and the Chebyshev series is 0."""
    return [end for end in (0, 1) if series.weight[end] < 0 and series.vanishes_at(end)]


def deflated(series: Series, hints: Sequence[float] = (), degree: int = SMOOTH_DEGREE) -> Series:
    """The series with no stronger a weight than it needs.

    hints are likely exponents, and degree is that of the polynomial that continues it to a smooth end.
    """
    step, plain = series.space.step, chebyshev_space(series.domain)
    if series.is_zero or series.size <= series.noise:
        return Series(0 * series.coefficients[:1], plain, series.noise)
    if step is None:
        return _continued(series, overweighted_ends(series), hints, degree)
    if min(series.weight) < 0:
        series = _divided_by_z(series, step, math.ceil(-min(series.weight) / step - 1e-9))
    # A polynomial goes back to the Chebyshev space, which serves both ends.
    has_whole_weight = all(power >= 0 and power % 1 == 0 for power in series.weight)
    is_polynomial = has_whole_weight and (series.space.is_polynomial or len(series) == 1)
    return converted(series, plain) if is_polynomial else series


def deflated_past(exponent: float, series: Series) -> Series:
    """The series, deflated if its weight is as strong as this exponent."""
    return deflated(series) if min(series.weight) <= exponent else series
