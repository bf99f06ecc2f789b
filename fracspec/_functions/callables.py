"""Users' callables, called as they were typed."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._approx.tracked import Tracked, mantissa_and_log
from .._bases.places import Places
from .._checks import EPS, Array, Pair, as_array
from .series import Sample

# Farther than this from the ends, in the logarithm of the distance, a plain float loses nothing.
_PLAIN_BEYOND = -2.0


class UserFunction:
    """A callable of x, as a sampler.

    It is called on whole arrays if it can be, and else point by point. Where a point rounds to an
    end, it may fail or give a value that is not finite; anywhere else that is an error.
    """

    def __init__(self, function: Callable[..., Any], domain: Pair, name: str = "the function") -> None:
        self._function, self._domain, self._name = function, domain, name
        a, b = domain
        self._log_rounding = math.log(8 * EPS * max(1.0, max(-a, b) / (b - a)))
        self.takes_arrays = True
        self._takes_tracked = True

    def __call__(self, places: Places) -> Sample:
        depth = np.minimum(places.log_left, places.log_right)
        with np.errstate(all="ignore"):
            sample = self._on_arrays(places) if self.takes_arrays else None
            if sample is None:
                self.takes_arrays = False
                sample = self._on_points(places, depth)
        faults = ~(np.isfinite(sample[0]) & (sample[1] < np.inf)) & (depth > self._log_rounding)
        if faults.any():
            index = np.argmax(np.where(faults, depth, -np.inf))
            raise ValueError(
                f"{self._name} returned {'NaN' if np.isnan(sample[0][index]) else 'infinity'} at "
                f"x = {float(places.points(self._domain)[index])!r}; "
                f"it must be finite inside the domain {self._domain}"
            )
        return sample

    def _split(self, result: Any, shape: tuple[int, ...]) -> Sample:
        values = result if isinstance(result, Tracked) else as_array(result, f"what {self._name} returns")
        if values.shape != shape:
            raise ValueError(
                f"{self._name} returned the shape {values.shape} for points of shape {shape}; "
                "it must return one value for each point"
            )
        return mantissa_and_log(values)

    def _on_arrays(self, places: Places) -> Sample | None:
        try:
            result = self._function(places.points(self._domain))
        except Exception:
            # If the fault is not the array's, the call on a single point raises it again.
            return None
        if np.ndim(result) > 0:
            return self._split(result, places.x.shape)
        # One number for many points: a constant, unless the function summed over the points.
        value = self._split(result, ())[0]
        some = np.argsort(abs(places.x))[[0, len(places.x) // 8, len(places.x) // 4]]
        singly = self._on_points(places.take(some), np.zeros(3))
        return (np.full(places.x.shape, value), 0.0) if (singly[0] == value).all() else None

    def _on_points(self, places: Places, depth: Array) -> Sample:
        tracked = places.points(self._domain)
        mantissas, logs = [], np.zeros(len(depth))
        for index, x in enumerate(np.asarray(tracked).tolist()):
            try:
                if depth[index] < _PLAIN_BEYOND and self._takes_tracked:
                    result = self._on_tracked_point(tracked[index])
                else:
                    result = self._function(x)
            except (ArithmeticError, ValueError):
                if depth[index] > self._log_rounding:
                    raise
                result = math.nan
            if not isinstance(result, (float, complex)):
                result, logs[index] = self._split(result, ())
            mantissas.append(result)
        return np.array(mantissas), logs

    def _on_tracked_point(self, x: Tracked) -> Any:
        try:
            return self._function(x)
        except (ArithmeticError, ValueError):
            raise
        except Exception:
            self._takes_tracked = False
            return self._function(float(x))
