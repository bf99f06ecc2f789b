"""Where a function is zero, to within its error."""

from __future__ import annotations

import functools

import numpy as np

from .._approx import chebyshev
from .._checks import Array, Pair
from .extrema import grid_for
from .magnification import FAINT, Zone, warn_if_noise, zones
from .piecewise import Piecewise
from .series import Series

# These many halvings of a grid step reach the spacing of floats, or 1e-19 next to 0.
_BISECTIONS = 60
# A function that stays within its error over more of the length than this has faded, and has no root.
_FADED = 0.05


def _crossings(coefficients: Array, low: Array, high: Array) -> Array:
    """Where a real series changes sign, within each of these brackets in y."""
    is_negative = chebyshev.evaluate(coefficients, low) < 0
    for _ in range(_BISECTIONS if len(low) else 0):
        middle = (low + high) / 2
        is_before = (chebyshev.evaluate(coefficients, middle) < 0) == is_negative
        low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
    return (low + high) / 2


def _with_turning_points(coefficients: Array, y: Array) -> Array:
    """The grid and the series' extrema, so that two roots cannot share a step."""
    slope = chebyshev.differentiate(coefficients)
    rises = chebyshev.evaluate(slope, y) > 0
    turns = np.flatnonzero(rises[:-1] != rises[1:])
    return np.union1d(y, _crossings(slope, y[turns], y[turns + 1]))


def _roots_of(series: Series, domain: Pair) -> tuple[Array, list[Zone]]:
    """The zeros of one piece of a function on this domain, and the zones that stay uncertain.

    On a grid that holds the series' extrema, each sign change is bisected. Where the series only comes within
    its error of 0, the root is that of its derivative. Faint zones are fitted again and searched in turn.
    """
    if series.is_zero:
        return np.array(series.domain[:1]), []
    error = 4 * (series.noise + series.evaluation_error)
    part = np.ascontiguousarray(
        max(series.coefficients.real, series.coefficients.imag, key=chebyshev.max_norm)
    )
    y = _with_turning_points(part, grid_for(len(series))[::-1])
    values, sizes = chebyshev.evaluate(part, y), abs(series.polynomial(y))
    # Between two points that are clear of the error, it crosses 0 or else may touch it.
    clear = np.flatnonzero(abs(values) > error)
    low, high = clear[:-1], clear[1:]
    crosses = (values[low] < 0) != (values[high] < 0)
    touches = ~crosses & (high > low + 1)
    crossings = _crossings(part, y[low[crosses]], y[high[crosses]])
    contacts = _crossings(chebyshev.differentiate(part), y[low[touches]], y[high[touches]])
    sure, likely = (_zeros_among(each, series, error) for each in (crossings, contacts))
    for end in range(1 + (series.domain[1] == domain[1])):
        if series.exponents[end] > 0:
            sure = np.append(sure, series.domain[end])
        elif series.weight[end] == 0 and abs(series.end_value(end)) <= error:
            likely = np.append(likely, series.domain[end])

    faint = crosses & (np.maximum(sizes[low], sizes[high]) < FAINT * series.size)
    is_uncertain = sizes <= error
    is_uncertain[low[faint]] = is_uncertain[high[faint]] = True
    uncertain = []
    for zone in zones(series, y, sizes, is_uncertain, error, domain):
        if zone.is_resolved:
            closer = [_roots_of(piece, domain) for piece in zone.pieces]
            sure = np.concatenate([_outside(sure, zone), *(x for x, _ in closer)])
            uncertain += [each for _, left in closer for each in left]
        else:
            uncertain.append(zone)
        if zone.is_resolved or zone.noise_length > _FADED * (domain[1] - domain[0]):
            likely = _outside(likely, zone)
    return np.append(sure, likely), uncertain


def _zeros_among(y: Array, series: Series, error: float) -> Array:
    """The x of those zeros of a real or an imaginary part at which the other part vanishes too."""
    if series.coefficients.dtype.kind == "c":
        y = y[abs(series.polynomial(y)) <= len(series) * error]
    return np.asarray(series.space.locate(y).points(series.domain))


def _outside(x: Array, zone: Zone) -> Array:
    return x[(x < zone.interval[0]) | (zone.interval[1] < x)]


def roots(function: Piecewise, is_cut: bool) -> Array:
    """Beside a narrow feature that was cut out, values that are 0 are its tails, which have underflowed."""
    found = [_roots_of(series, function.domain) for series in function if not (is_cut and series.is_zero)]
    x = np.unique(np.concatenate([np.empty(0), *(x for x, _ in found)]))
    uncertain = [zone for _, left in found for zone in left]
    warn_if_noise(uncertain, function.domain, "roots")
    return functools.reduce(_outside, [zone for zone in uncertain if is_cut and zone.pieces], x)
