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

_DEPTHS = np.concatenate([np.arange(1.0, 48.0), 48 * 1.06 ** np.arange(200)])
# A smooth end is looked for from each of these depths on, at these fractions of that distance.
_SMOOTH_FROM = (1.5, 3.5, 5.5, 7.5)
SMOOTH_DEGREE = 12
_FRACTIONS = np.concatenate([(1 + chebyshev.points(48)) / 2, np.exp(-np.arange(9.0, 30.0))])


def _divided_by_z(series: Series, step: float, most: int) -> Series:
    """An algebraic series with up to `most` powers of z = d^step moved into its weight."""
    side = series.space.side or "left"
    signs = chebyshev.alternating(len(series)) if side == "right" else np.ones(len(series))
    quotient, count = chebyshev.deflate(signs * series.coefficients, most, 2 * series.error)
    if count == 0:
        return series
    space = series.space.with_weight(series.weight + Exponents.seen_from(side, snapped(count * step)))
    # The quotient's error is largest at the end, where it is that of a derivative.
    growth = min(float(len(series)) ** (2 * count) / math.factorial(2 * count) * 4**count / 4, 1 / EPS)
    return Series(signs[: len(quotient)] * quotient, space, series.error * max(1.0, math.sqrt(growth)))


def _true_end(series: Series, end: int, hints: Sequence[float]) -> tuple[float, float]:
    """The exponent at an end, and the depth down to which the series is above its noise."""
    depths = _DEPTHS[series.space.depth > _DEPTHS]
    y = series.space.invert(Points.near_end(end, -depths))
    sizes = abs(chebyshev.evaluate(series.coefficients, y))
    noise = max(float(sizes[-3:].max()), series.error / 4)
    clear = np.flatnonzero(sizes > 3e3 * noise)
    if len(clear) < 4:
        return 0.0, float(depths[3])
    last = clear[-1]
    first = min(int(np.searchsorted(depths, 0.75 * depths[last])), last - 2)
    middle = (first + last) // 2

    def slope(i: int, j: int) -> float:
        return math.log((sizes[i] + noise) / sizes[j]) / (depths[j] - depths[i]) + series.weight[end]

    exponent = slope(first, last)
    doubt = 2e-3 + 2 * abs(slope(first, middle) - exponent) if sizes[middle] else 1.0
    known = [value for value in (0.0, *hints) if abs(value - exponent) <= doubt]
    exponent = min(known, key=lambda value: abs(value - exponent)) if known else exponent
    if not known and (fraction := simple_fraction(exponent, doubt)) is not None:
        exponent = float(fraction)
    weight = max(min(exponent, 0.0), series.weight[end])
    # Going deeper trades the change that is still to come against the growth of the noise.
    growth = np.exp(np.minimum((weight - series.weight[end]) * depths, 600))
    values = chebyshev.evaluate(series.coefficients, y) * growth
    rates = np.maximum(abs(np.diff(values)) - 4 * noise * growth[1:], 0) / np.diff(depths)
    errors = np.concatenate([np.maximum.accumulate(rates[last - 1 :: -1])[::-1], rates[last:]])
    errors += noise * growth[1:]
    # Over a weight that is slightly off, the series keeps changing and is right until noise takes over.
    best = np.flatnonzero(errors <= 2 * errors.min())[-1]
    return float(weight), float(depths[max(3, best)])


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
    """An exponential series over its true weight, continued to the ends where noise would take over."""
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
    n = chebyshev.fast_size(2 * (len(series) + 64 + math.ceil(10 / narrowest)))
    points = space.grid(n)
    values = series.values(points, space.weight)
    for end, (depth, width, stand_in) in continuations.items():
        beyond = (-points[1 + end] - depth) / width - 1
        near = beyond > -6.5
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
    is_polynomial = (step == 1 or len(series) == 1) and all(p >= 0 and p % 1 == 0 for p in series.weight)
    return converted(series, plain) if is_polynomial else series


def deflated_past(exponent: float, series: Series) -> Series:
    """The series, deflated if its weight is as strong as this exponent."""
    return deflated(series) if min(series.weight) <= exponent else series
