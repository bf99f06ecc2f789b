"""Where a series is least, and whether it vanishes inside its domain."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._approx import chebyshev
from .._checks import Array, Pair
from .._spaces.points import ENDS, Points
from .evaluation import values_at
from .magnification import FAINT, Zone, warn_if_noise, zones
from .piecewise import Piecewise
from .series import Series

# Each zoom narrows the search by a factor 8, so these many reach the spacing of floats.
_ZOOMS = 17


def local_minima(function: Callable[[Array], Array], y: Array, most: int) -> tuple[Array, Array]:
    """The places and the values of a function's lowest local minima, from a grid that resolves it.

    The function takes arrays whose last axis runs over places; its values may have an axis before that.
    """
    values = function(y)
    padded = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(1, 1)], constant_values=np.inf)
    is_minimum = (values <= padded[..., :-2]) & (values <= padded[..., 2:])
    centres = y[np.argsort(np.where(is_minimum, values, np.inf), axis=-1)[..., :most]]
    return _zoomed(function, centres, abs(np.diff(y)).max(), (y.min(), y.max()))


def _zoomed(
    function: Callable[[Array], Array], centres: Array, radius: Any, bounds: Pair
) -> tuple[Array, Array]:
    """The places and the values of the minima that lie within a radius of the centres."""
    offsets = np.linspace(-1, 1, 17).reshape(-1, *[1] * centres.ndim)
    for _ in range(_ZOOMS):
        nearby = np.clip(centres + radius * offsets, *bounds)
        values = function(nearby)
        centres, radius = np.take_along_axis(nearby, values.argmin(axis=0)[None], 0)[0], radius / 8
    return centres, values.min(axis=0)


def grid_for(length: int) -> Array:
    """Points in y, the ends included, that show every turn of a series of this length."""
    return np.cos(np.linspace(0, np.pi, 8 * length + 32))


def _position(series: Series, y: float) -> float:
    a, b = series.domain
    return a + (b - a) * (1 + float(series.space.locate(np.array([y])).x[0])) / 2


def least(series: Series, key: Callable[[Array], Array]) -> tuple[float, float]:
    """The point at which a real function of the series' values is least, and that value."""

    def keyed(y: Array) -> Array:
        return key(series.values(series.space.locate(y)))

    places, values = local_minima(keyed, grid_for(len(series)), 8 + len(series))
    return _position(series, places[values.argmin()]), float(values.min())


def interior_zero(series: Series) -> float | None:
    """A point, clear of the ends, where the series falls to zero within its error."""
    y = grid_for(len(series))
    sizes = abs(chebyshev.evaluate(series.coefficients, y))
    # A series that fades away towards an end wavers about zero there, which does not count.
    clear = np.flatnonzero(sizes > 1e3 * series.error)
    inner = slice(clear.min(initial=len(y)), clear.max(initial=0) + 1)
    if len(clear) < 2 or sizes[inner].min() > abs(np.diff(sizes)).max():
        return None
    places, values = local_minima(lambda at: abs(chebyshev.evaluate(series.coefficients, at)), y[inner], 16)
    if values.min() > 4 * len(series) * series.error:
        return None
    (a, b), x = series.domain, _position(series, places[values.argmin()])
    return a + (b - a) * round((x - a) / (b - a), 7)


def nearest_to_zero(series: Series) -> list[float]:
    """The points at which the modulus has its lowest local minima."""
    places = local_minima(lambda y: abs(series.polynomial(y)), grid_for(len(series)), min(len(series), 64))[0]
    return np.asarray(series.space.locate(places).points(series.domain)).tolist()


def _valleys(series: Series, y: Array, bounds: Array) -> tuple[Array, Array]:
    """From upper bounds on a grid, the bottoms of the valleys that may be the lowest, and their bounds."""
    padded, steps = np.pad(bounds, 1, constant_values=np.inf), np.pad(np.diff(y), 1)
    # Between the points, a parabola is lower by at most an eighth of its second difference.
    with np.errstate(invalid="ignore", over="ignore"):
        bends = np.nan_to_num(np.pad(np.diff(bounds, 2), 1, "edge"), nan=np.inf)
        may_win = (bounds <= np.minimum(padded[:-2], padded[2:])) & (bounds - bends / 4 < bounds.min())
    # On a flat top, noise makes thousands of valleys, of which any one will do.
    may_win &= bends > 8 * series.error
    may_win[bounds.argmin()] = True
    radii = np.maximum(steps[:-1], steps[1:])[may_win]
    return _zoomed(lambda at: _upper_bound(series, at), y[may_win], radii, (-1.0, 1.0))


def _errors(series: Series, points: Points) -> Array:
    return Series(np.array([4 * series.error]), series.space).values(points)


def _upper_bound(series: Series, y: Array) -> Array:
    """The values plus their error, since next to an end a weight may leave nothing else of them."""
    points = series.space.locate(y)
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(series.values(points) + _errors(series, points), nan=np.inf)


def _minima(series: Series, domain: Pair) -> Iterator[tuple[float, list[Zone]]]:
    """Candidates for the least value, or limit at an end; each with its zone, if that is uncertain."""
    y = grid_for(len(series))[::-1]
    bounds = _upper_bound(series, y)
    places, bottoms = _valleys(series, y, bounds)
    inside = series.values(series.space.locate(places[bottoms.argmin()][None]))
    limits = values_at(series, ENDS)
    lowest = min(*inside.tolist(), *limits.tolist())
    y, order = np.unique(np.append(y, places), return_index=True)
    bounds, sizes = np.append(bounds, bottoms)[order], abs(series.polynomial(y))
    errors = _errors(series, series.space.locate(y))
    with np.errstate(invalid="ignore"):
        # The least value may be wherever the lower bound is below the least upper bound.
        may_be_least = bounds - 8 * errors <= bounds.min()
    is_faint = sizes < FAINT * series.size
    if not (may_be_least & is_faint).any():
        yield lowest, []
        return
    clear = may_be_least & ~is_faint
    yield min([math.inf, *(bounds[clear] - errors[clear]).tolist(), *limits[~is_faint[[0, -1]]].tolist()]), []
    for zone in zones(series, y, sizes, may_be_least & is_faint, series.error / FAINT, domain):
        if zone.is_resolved:
            yield from (each for piece in zone.pieces for each in _minima(piece, domain))
        else:
            yield 0.0 if zone.pieces else lowest, [zone]


def extreme(function: Piecewise, sign: int) -> float:
    """The least value of a real function, or with the sign -1 the greatest."""
    candidates = [each for s in function.mapped(np.real).scaled(sign) for each in _minima(s, function.domain)]
    lowest = min(value for value, _ in candidates)
    # What is nothing but the rounding of a difference is measured, not searched.
    if function.error < FAINT**2 * function.size:
        uncertain = [zone for value, found in candidates for zone in found if value == lowest]
        warn_if_noise(uncertain, function.domain, "least value" if sign > 0 else "greatest value")
    return sign * lowest + 0.0
