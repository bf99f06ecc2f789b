"""A user's kernel k(x, t), called as it was typed."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._approx.tracked import Tracked, mantissa_and_log
from .._bases.places import Places
from .._checks import EPS, Array, Pair, as_array, as_number, is_number
from .._functions.series import Sample

# Farther than this from the ends, in the logarithm of the distance, a single point goes as a plain float.
_PLAIN_BEYOND = -4.0


def check_kernel(kernel: Any, name: str) -> None:
    if is_number(kernel):
        as_number(kernel, name)
    elif not callable(kernel) or hasattr(kernel, "_acting_on") or hasattr(kernel, "coefficients"):
        raise TypeError(f"{name} must be a number or a callable k(x, t), not {kernel!r}")


class UserKernel:
    """A callable of (x, t). It is called on flat arrays if it can be, and else point by point."""

    def __init__(self, function: Any, domain: Pair, name: str, is_adjoint: bool = False) -> None:
        self._function, self.domain, self.name, self._is_adjoint = function, domain, name, is_adjoint
        a, b = domain
        self._log_rounding = math.log(8 * EPS * max(1.0, max(-a, b) / (b - a)))
        self._takes_arrays = self._takes_tracked = True

    def adjoint(self) -> UserKernel:
        """The kernel conj(k(t, x))."""
        return UserKernel(self._function, self.domain, self.name, not self._is_adjoint)

    def tracked(self, x: Places, t: Places) -> Sample:
        """The values at flat arrays of places. On an end or the diagonal, they need not be finite."""
        depth = np.minimum.reduce([*x[1:], *t[1:]])
        points = x.points(self.domain), t.points(self.domain)
        mantissa, log = self._sample(*points, depth < _PLAIN_BEYOND)
        inside = (depth > self._log_rounding) & (np.asarray(points[0]) != np.asarray(points[1]))
        self.check_finite(np.where(inside, mantissa, 0), *points)
        return mantissa, log

    def plain(self, x: Array, t: Array) -> Array:
        """The values at flat arrays of floats, whether finite or not."""
        return self._sample(x, t, np.zeros(len(x), bool))[0]

    def ignores_tracking(self, x: Places, t: Places) -> bool:
        """Whether it sees only the rounded points, as a special function of x or t itself does."""
        mantissa, log = self.tracked(x, t)
        rounded = (np.asarray(places.points(self.domain)) for places in (x, t))
        return not np.any(log) and np.array_equal(mantissa, self.plain(*rounded), equal_nan=True)

    def check_finite(self, values: Array, x: Array, t: Array) -> None:
        faults = np.flatnonzero(~np.isfinite(values))
        if len(faults):
            index = faults[len(faults) // 2]
            first, second = (t, x) if self._is_adjoint else (x, t)
            raise ValueError(
                f"{self.name} returned {'NaN' if np.isnan(values[index]) else 'infinity'} at "
                f"x = {float(first[index])!r}, t = {float(second[index])!r}; it must be finite wherever "
                f"the integral takes it inside the domain {self.domain}"
            )

    def _call(self, x: Any, t: Any) -> Any:
        if not callable(self._function):
            return self._function
        return self._function(t, x) if self._is_adjoint else self._function(x, t)

    def _sample(self, x: Array, t: Array, deep: Array) -> Sample:
        with np.errstate(all="ignore"):
            sample = self._on_arrays(x, t) if self._takes_arrays else None
            if sample is None:
                self._takes_arrays = False
                sample = self._on_points(x, t, deep)
        return (np.conj(sample[0]), sample[1]) if self._is_adjoint else sample

    def _split(self, result: Any, shape: tuple[int, ...]) -> Sample:
        values = result if isinstance(result, Tracked) else as_array(result, f"what {self.name} returns")
        if values.shape != shape:
            raise ValueError(
                f"{self.name} returned the shape {values.shape} for x and t of shape {shape}; "
                "it must return one value for each pair of points"
            )
        return mantissa_and_log(values)

    def _on_arrays(self, x: Array, t: Array) -> Sample | None:
        try:
            # The kernel is free to change its arguments.
            result = self._call(+x, +t)
        except Exception:
            # If the fault is not the arrays', the call on a single point raises it again.
            return None
        if np.ndim(result) > 0:
            return self._split(result, x.shape)
        # One number for many points: a constant, unless the kernel summed over the points.
        value = self._split(result, ())[0]
        some = np.array([len(x) // 2, 3 * len(x) // 4, len(x) - 1])
        singly = self._on_points(x[some], t[some], np.zeros(3, bool))[0]
        return (np.full(x.shape, value), 0.0) if (singly == value).all() else None

    def _on_points(self, x: Array, t: Array, deep: Array) -> Sample:
        mantissas, logs = [], np.zeros(len(x))
        for index, pair in enumerate(zip(np.asarray(x).tolist(), np.asarray(t).tolist())):
            call: Callable[..., Any] = self._call
            if deep[index] and self._takes_tracked:
                call, pair = self._on_tracked_point, (x[index], t[index])
            try:
                result = call(*pair)
            except (ArithmeticError, ValueError):
                # This is how the math module says NaN.
                result = math.nan
            if not isinstance(result, (float, complex)):
                result, logs[index] = self._split(result, ())
            mantissas.append(result)
        return np.array(mantissas), logs

    def _on_tracked_point(self, x: Tracked, t: Tracked) -> Any:
        try:
            return self._call(x, t)
        except (ArithmeticError, ValueError):
            raise
        except Exception:
            self._takes_tracked = False
            return self._call(float(x), float(t))
