"""Narrowing intervals that hold one break each, down to a single float."""

from __future__ import annotations

import contextlib
import math

import numpy as np
from numpy.polynomial.chebyshev import chebder, chebval

from ..._approx import chebyshev
from ..._checks import EPS, Array, Pair
from .callables import NotDifferentiable, UserFunction

# Chebyshev points on (0, 1), as a column.
NODES = (1 + chebyshev.points(24)[:, None]) / 2
# A weaker break than one in this derivative is lost in rounding before it is told from a steep front.
_HIGHEST_ORDER = 5
_GRID, _DIFFERENCE = np.arange(-4.0, 69.0)[:, None], 6


def _median_slope(x: Array, values: Array) -> Array:
    """The typical slope down each column, which a jump does not change."""
    slopes = abs(np.diff(values, axis=0)) / np.maximum(abs(np.diff(x, axis=0)), 1e-300)
    return np.sort(slopes, axis=0)[len(slopes) // 2]


def panel_series(x: Array, values: Array, domain: Pair, floor: float) -> tuple[Array, Array]:
    """The Chebyshev coefficients of each column of values, and the size that rounding gives them."""
    rounding = abs(values).max(axis=0) + max(-domain[0], domain[1]) * _median_slope(x, values)
    return chebyshev.to_coefficients(values), floor + 8 * EPS * rounding + 1e-300


def _sharpest(x: Array, values: Array) -> Array:
    """In each column of adjacent floats, the one at which the function is singular."""
    steps, columns = abs(np.diff(values, axis=0)), np.arange(x.shape[1])
    top = 1 + steps[1:-1].argmax(axis=0)
    before, jump, after = (steps[top + shift, columns] for shift in (-1, 0, 1))
    # Two equal steps meet at a cusp. Else a power lies on the side that still changes, and a jump on neither.
    is_left = (before > 0.9 * jump) | ((after < 0.9 * jump) & (after > np.maximum(before, 1e-3 * jump)))
    finite = np.isfinite(values)
    return x[np.where(finite.all(axis=0), top + 1 - is_left, finite.argmin(axis=0)), columns]


def _zoom(function: UserFunction, low: Array, high: Array, floor: float) -> None:
    """Narrow the brackets in place, while high differences of the function stand out from rounding."""
    extent = max(-function.domain[0], function.domain[1])
    active = np.flatnonzero(low < high)
    while len(active):
        lo, hi = low[active], high[active]
        # Multiples of a power of 2 are evenly spaced without rounding.
        finest = np.spacing(np.maximum(np.maximum(-lo, hi), EPS * extent))
        step = np.maximum(2.0 ** np.ceil(np.log2((hi - lo) / 64)), finest)
        x = np.clip((np.floor((lo + hi) / 2 / step) - 32 + _GRID) * step, *function.domain)
        values = function.at(x.ravel()).reshape(x.shape)
        known = np.where(np.isfinite(values), values, 0)
        peaks = abs(np.diff(known, _DIFFERENCE, axis=0))
        typical = np.sort(peaks, axis=0)[len(peaks) // 2]
        peaks[(x[_DIFFERENCE:] < lo) | (x[:-_DIFFERENCE] > hi)] = 0
        rounding = floor / 4 + EPS * (2 * abs(known).max(axis=0) + extent * _median_slope(x, known) / 8)
        clear = peaks.max(axis=0) > 2**_DIFFERENCE * rounding + 12 * typical
        clear |= ~np.isfinite(values).all(axis=0) & np.isfinite(values).any(axis=0) & (step == finest)
        start = x[peaks.argmax(axis=0), np.arange(len(active))]
        lo, hi = start - step, start + (_DIFFERENCE + 1) * step
        found = (step == finest) | ((lo < 0) & (hi > 0) & (step < EPS * extent / 16))
        spot = np.where(step == finest, _sharpest(x, values), 0.0)
        low[active[clear]], high[active[clear]] = np.where(found, spot, (lo, hi))[:, clear]
        active = active[clear & ~found]


def _intersect(function: UserFunction, low: Array, high: Array, floor: float) -> None:
    """Narrow the brackets in place to where the smooth functions on their two sides meet.

    The two differ by J (x - c)^k, so c is the root of the derivative of order k - 1 of the difference.
    """
    gaps = np.append(low, function.domain[1]) - np.append(function.domain[0], high)
    active = np.flatnonzero(low < high)
    reach = np.minimum(gaps[:-1], gaps[1:])[active]
    while (wide := reach > (high - low)[active]).any():
        active, reach = active[wide], reach[wide]
        lo, hi = low[active], high[active]
        x = np.hstack([lo - reach + reach * NODES, hi + reach * NODES])
        series, rounding = panel_series(x, function.at(x.ravel()).reshape(x.shape), function.domain, floor)
        tail = abs(series[-6:]).max(axis=0)
        smooth = (tail <= rounding / 4).reshape(2, -1).all(axis=0)
        noise = 2 * tail + EPS * abs(series).max(axis=0)
        significant = np.logical_or.accumulate(abs(series[::-1]) > noise)[::-1]
        series, middle = np.where(significant, series, 0), 1 + (hi - lo) / reach
        taylor = []
        for k in range(_HIGHEST_ORDER):
            left, right = chebval(np.append(middle, -middle), chebder(series, k), tensor=False).reshape(2, -1)
            taylor.append((right - left) * (2 * (hi - lo) / reach) ** k / math.factorial(k))
        # The terms are in units of the bracket's width. Within a few widths, that of order k is largest.
        terms, columns = np.array(taylor), np.arange(len(active))
        k = 1 + (abs(terms) * 4.0 ** np.arange(len(terms))[:, None])[1:].argmax(axis=0)
        shift = (-terms[k - 1, columns] / (k * terms[k, columns])).real
        spread = (
            noise.reshape(2, -1).sum(axis=0) * (8 * (hi - lo) / reach) ** (k - 1) / abs(terms[k, columns])
        )
        met = smooth & (abs(shift) < 1) & (spread < 0.5)
        for bound, sign in ((low, -1), (high, 1)):
            bound[active[met]] = ((lo + hi) / 2 + (hi - lo) * (shift + sign * spread))[met]
        active, reach = active[~smooth], reach[~smooth] / 4


def _simplest(low: float, high: float) -> float:
    """The shortest decimal in the bracket or a float or two from it, if one is short. Else its middle."""
    middle = (low + high) / 2
    slack = (high - low) / 2 + 2 * math.ulp(middle)
    decimals = (float(f"{middle:.{digits}e}") for digits in range(10))
    return next((x for x in (0.0, *decimals) if abs(x - middle) <= slack), middle)


def locate(function: UserFunction, low: Array, high: Array, floor: float, differentiate: bool) -> Array:
    """The break in each of these brackets, which are in order. floor is the function's rounding.

    A kink is a jump in the derivative, so values alone would place it less sharply.
    """
    with np.errstate(all="ignore"):
        _zoom(function, low, high, floor)
        with contextlib.suppress(NotDifferentiable):
            for order in range(1, _HIGHEST_ORDER + 1) if differentiate else ():
                _zoom(function.derivative(order), low, high, 0.0)
        _intersect(function, low, high, floor)
    return np.array([_simplest(*bracket) for bracket in zip(low.tolist(), high.tolist())])
