"""A series at a user's points."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._approx import chebyshev
from .._checks import Array
from .._spaces.points import Points
from .._tracing.tracked import Tracked, order_of, track
from .construction.formula import traced
from .deflation import deflated
from .series import Series

_HIGHEST_ZERO = 8


def _tracked(series: Series, points: Points) -> Array:
    """Real values that keep, as the points do, how close they are to their value at an end."""
    space, step = series.space, series.space.step
    if step is None:
        mantissa, log = series.sample(points)
        return track(0.0, mantissa, log + np.zeros(mantissa.shape))
    y = space.invert(points)
    scale = chebyshev.evaluate(series.coefficients, y)
    anchor, log = np.zeros((2, *y.shape))
    for end in (0, 1):
        near = (2 * end - 1) * y > 0.5
        if not near.any():
            continue
        coefficients = series.coefficients * (chebyshev.alternating(len(series)) if end else 1)
        vanishes = series.vanishes_at(end)
        if not vanishes and (any(series.weight) or len(series) == 1):
            continue
        coefficients[0] -= series.end_value(end)
        quotient, count = chebyshev.deflate(coefficients, _HIGHEST_ZERO if vanishes else 1, 8 * series.error)
        anchor[near] = 0.0 if vanishes else series.end_value(end)
        scale[near] = chebyshev.evaluate(quotient, (1 - 2 * end) * y[near])
        depth = points[1 + end][near]
        if end == (space.side == "right"):
            log[near] = count * step * depth
        else:
            # At the smooth end, the distance in y is 1 - (1 - d)^β.
            distance = np.exp(np.maximum(depth, -100))
            scale[near] *= (-np.expm1(step * np.log1p(-distance)) / distance) ** count
            log[near] = count * depth
    return track(anchor, scale, log + points.log_weight(space.weight))


def evaluate(series: Series, x: Any) -> Any:
    points = Points.from_points(x, series.domain)
    if order_of(x):
        return traced(series, x)
    shape = np.shape(points.x)
    if series.is_constant:
        return np.full(shape, series.coefficients[0])[()]
    points = Points(*(np.reshape(field, -1) for field in points))
    if isinstance(x, Tracked) and len(shape) == 1 and series.coefficients.dtype.kind != "c":
        return _tracked(series, points)
    return values_at(series, points).reshape(shape)[()]


def values_at(series: Series, points: Points) -> Array:
    """The values, with the limit at an end where the weight is infinite and the series is zero."""
    values = series.values(points)
    for end in (0, 1):
        if (
            series.weight[end] < 0
            and (at_end := points[1 + end] == -np.inf).any()
            and series.vanishes_at(end)
        ):
            tight = deflated(series)
            if tight.weight[end] < 0:
                # A logarithm, say: infinite, with the sign that it has nearby.
                mantissa = tight.sample(Points.near_end(end, np.array([-30.0])))[0]
                values[at_end] = Series(mantissa, tight.space).values(points.take(at_end))
            else:
                values[at_end] = tight.values(points.take(at_end))
    return values
