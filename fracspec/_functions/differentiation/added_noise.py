"""The error of a result that took derivatives from coefficients, found by repeating it with more noise."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._checks import EPS
from ..._errors import ConvergenceError
from ..._spaces.points import Points
from ..piecewise import Piecewise
from ..series import Series
from .derivatives import Fallback

# With this much more noise, a derivative is held constant from farther out, which shows what that costs.
_NOISE_FACTOR = 32.0
EXACT_IF = (
    "A callable is differentiated exactly if it is written in NumPy's and SciPy's functions, "
    "does not convert its argument, and has no terms that cancel"
)
_DEPTHS = -np.geomspace(0.7, 1e6, 96)
_POINTS = Points(*map(np.concatenate, zip(Points.near_end(0, _DEPTHS), Points.near_end(1, _DEPTHS))))
_NEAR = _POINTS.take(np.tile(np.log(EPS) < _DEPTHS, 2))


def _distance(series: Series, other: Series) -> float:
    """The largest difference, over the first one's weight. It is usually at an end."""
    weight = series.weight.bounded
    with np.errstate(all="ignore"):
        difference = abs(series.values(_POINTS, weight) - other.values(_POINTS, weight))
        # A weight that is stronger than the function magnifies the error, as far as floats get to an end.
        magnified = abs(series.values(_NEAR) - other.values(_NEAR))
        magnified /= np.maximum(abs(series.values(_NEAR)) / series.size, 1)
    return float(np.fmin(np.append(difference, np.nan_to_num(magnified)), series.size + other.size).max())


def measured_errors(result: Piecewise, compute: Callable[[Fallback], Piecewise]) -> list[float]:
    """For each piece, an error that holds at the ends too."""
    try:
        other = compute(Fallback(_NOISE_FACTOR))
        return [_distance(series, other.on(series.domain)) for series in result]
    except (ValueError, ConvergenceError):
        return [series.size for series in result]


def with_errors(result: Piecewise, errors: list[float]) -> Piecewise:
    return Piecewise(series.with_noise(series.noise + error) for series, error in zip(result, errors))
