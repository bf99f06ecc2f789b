"""A user's kernel k(x, t), called as it was typed."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np

from ..._approx.exponents import opposite
from ..._checks import Array, Pair, Side, as_number, check_arguments, is_number
from ..._functions.construction.callables import UserCallable
from ..._functions.series import Sample
from ..._spaces.points import Points
from ..._tracing.tracked import track

# Farther than this from the ends, in the logarithm of the distance, a single point goes as a plain float.
_PLAIN_BEYOND = -4.0


def check_kernel(kernel: Any, name: str) -> None:
    if is_number(kernel):
        as_number(kernel, name)
    elif not callable(kernel) or hasattr(kernel, "_acting_on") or hasattr(kernel, "coefficients"):
        raise TypeError(f"{name} must be a number or a callable k(x, t), not {kernel!r}")
    else:
        check_arguments(kernel, name, "x", "t")


class UserKernel(UserCallable):
    """A number, or a callable of (x, t), perhaps over a power of |x - t|."""

    _is_adjoint = False
    _power = 0.0
    # If the formula sees only rounded points: the side of x on which t is kept when they round together.
    _rounded_side: Side | None = None

    def on(self, interval: Pair) -> UserKernel:
        kernel = UserKernel(self._function, interval, self.name)
        kernel._is_adjoint, kernel._power = self._is_adjoint, self._power
        kernel._rounded_side = self._rounded_side
        return kernel

    def adjoint(self) -> UserKernel:
        """The kernel conj(k(t, x))."""
        kernel = copy.copy(self)
        kernel._is_adjoint = not self._is_adjoint
        return kernel

    def over_gap(self, power: float, side: Side, sees_gap: bool) -> UserKernel:
        """The kernel over |x - t|^power. Unless it sees the exact gap, it is handed rounded points."""
        kernel = copy.copy(self)
        kernel._power = self._power + power
        kernel._rounded_side = None if sees_gap else opposite(side) if self._is_adjoint else side
        return kernel

    def beside(self, x: Array, scale: float, log: Array, side: Side) -> Sample:
        """The values where t is on this side of the floats x by scale exp(log), however small that is."""
        t = track(x, np.full(len(x), -scale if side == "left" else scale), log)
        return self._values(track(x, 0.0, 0 * log), t, np.ones(len(x), bool))

    def tracked(self, x: Points, t: Points) -> Sample:
        """The values at flat arrays of places. On an end or the diagonal, they need not be finite."""
        depth = np.minimum.reduce([*x[1:], *t[1:]])
        points = x.points(self.domain), t.points(self.domain)
        mantissa, log = self._values(*points, depth < _PLAIN_BEYOND)
        inside = (depth > self._log_rounding) & (np.asarray(points[0]) != np.asarray(points[1]))
        self.check_finite(np.where(inside, mantissa, 0), *points)
        return mantissa, log

    def plain(self, x: Array, t: Array) -> Array:
        """The values at flat arrays of floats, whether finite or not."""
        return self._values(x, t, np.zeros(len(x), bool))[0]

    def ignores_tracking(self, x: Points, t: Points) -> bool:
        """Whether k sees only the rounded points, as a special function of x or t itself does."""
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

    def _call(self, *points: Any) -> Any:
        x, t = points[::-1] if self._is_adjoint else points
        if not self._power:
            return self._function(x, t) if callable(self._function) else self._function
        if self._rounded_side == "left":
            t, x = self._apart(t, x)
        elif self._rounded_side == "right":
            x, t = self._apart(x, t)
        factor = np.power(abs(x - t), -self._power)
        return np.multiply(self._function(x, t), factor)

    def _apart(self, lower: Any, upper: Any) -> tuple[Any, Any]:
        """Plain floats that differ. Next to 0 they do so for as long as that matters."""
        lower, upper = np.asarray(lower), np.asarray(upper)
        is_tied, is_first = (lower >= upper) & (lower != 0), upper == self.domain[0]
        return (
            np.where(is_tied & ~is_first, np.nextafter(upper, -np.inf), lower)[()],
            np.where(is_tied & is_first, np.nextafter(lower, np.inf), upper)[()],
        )

    def _values(self, x: Array, t: Array, deep: Array) -> Sample:
        mantissa, log = self._sample([x, t], deep)
        return np.conj(mantissa) if self._is_adjoint else mantissa, log
