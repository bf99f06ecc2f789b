"""Users' callables, called as they were typed.

What a callable returns on plain floats is the truth. Tracked points refine that next to the ends, and give
its derivatives, as long as the callable treats them as it does plain ones.
"""

from __future__ import annotations

import contextlib
import copy
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._approx.chebyshev import largest
from ..._cache import cached
from ..._checks import EPS, Array, Pair, as_array, check_arguments, unmasked
from ..._errors import ConvergenceError
from ..._spaces.points import Points
from ..._tracing.traceable import OnePath, point_by_point, traceable
from ..._tracing.tracked import Tracked, derivatives, mantissa_and_log, order_of, renewed
from ..series import Sample

# Farther than this from the ends, in the logarithm of the distance, a plain float loses nothing.
_PLAIN_BEYOND = -2.0
# Rounding can put a point on the other side of a jump, so this many may differ when they are tracked.
_STRAY_POINTS = 2
# Logarithms of two distances at which every float has rounded to the end.
_AT_THE_END = (-800.0, -1600.0)
# A failure is isolated if the function is finite this far to either side, in lengths of the domain.
_BESIDE = 1e-7
# So few tracked points cost less one by one than the search for a path that serves them all.
_FEW_POINTS = 8
# Values on tracked and on plain points differ by this share, from the rounding of the points and the formula.
_SAME_VALUES = 64 * EPS
# The functions on one domain are all sampled at the same few short grids, so those are kept.
_LONGEST_KEPT = 512
_LARGEST_LOG = math.log(np.finfo(float).max)


class NotDifferentiable(Exception):
    """Taylor arithmetic does not get through a callable."""


class NotSmoothError(ConvergenceError):
    """A function that was to be one series has these breaks."""

    breaks: Sequence[float] = ()


def not_smooth(name: str, breaks: Sequence[float], partial: Any = None) -> NotSmoothError:
    error = NotSmoothError(
        f"{name} is not smooth near x = {breaks[0]:.8g}: it has a jump, a kink or another singularity "
        "there, which one series cannot hold",
        partial,
    )
    error.breaks = breaks
    return error


def _log_rounding(domain: Pair) -> float:
    """The logarithm of the distance from an end, in lengths of the domain, at which a point rounds to it."""
    a, b = domain
    return math.log(8 * EPS * max(1.0, max(-a, b) / (b - a)))


def _prepared(at: Points, domain: Pair, has_probes: bool) -> tuple[Points, Tracked, Array]:
    """The points, those that a callable is given, and the logarithms of their distances to the nearer end.

    The probes follow them. At each end, floats just tell two of these from it, and two they do not.
    """
    if has_probes:
        rounding = _log_rounding(domain)
        probes = Points.near_end(0, np.minimum([rounding + math.log(16), rounding, *_AT_THE_END], -1))
        at = Points(*map(np.concatenate, zip(at, probes, probes.mirrored())))
    return at, at.points(domain), np.minimum(at.log_left, at.log_right)


@cached
def _prepared_once(fields: Sequence[bytes], domain: Pair, has_probes: bool) -> tuple[Points, Tracked, Array]:
    return _prepared(Points(*map(np.frombuffer, fields)), domain, has_probes)


class UserCallable:
    """A callable of one or more points, called on whole arrays if it can be, and else point by point."""

    def __init__(self, function: Callable[..., Any], domain: Pair, name: str) -> None:
        self._function, self.domain, self.name = function, domain, name
        self._log_rounding = _log_rounding(domain)
        self.takes_arrays = self._takes_tracked = True
        self._is_checked = False

    def _call(self, *points: Any) -> Any:
        return self._function(*points)

    def _sample(self, points: Sequence[Array], deep: Array) -> Sample:
        """deep marks the points that a float would not do for."""
        with np.errstate(all="ignore"):
            sample = self._on_arrays(points, deep) if self.takes_arrays else None
            if sample is None:
                if self.takes_arrays:
                    check_arguments(self._function, self.name, *"xt"[: len(points)])
                self.takes_arrays = False
                sample = self._on_points(points, deep)
        return sample

    def _split(self, result: Any, shape: tuple[int, ...]) -> Sample:
        values = result
        if not (isinstance(result, Tracked) and result.dtype in (float, complex)):
            values = as_array(unmasked(result), f"what {self.name} returns")
        if values.shape != shape:
            raise ValueError(
                f"{self.name} returned the shape {values.shape} for points of shape {shape}; "
                "it must return one value for each point"
            )
        return mantissa_and_log(values)

    def _attempt(self, points: Sequence[Array]) -> Any:
        """The result on arrays, or None. If the fault is not the arrays', a single point raises it again."""
        try:
            # The callable is free to change its arguments.
            return self._call(*(x.copy() for x in points))
        except NotDifferentiable:
            raise
        except Exception:
            return None

    def _on_arrays(self, points: Sequence[Array], deep: Array) -> Sample | None:
        tracks = self._takes_tracked and isinstance(points[0], Tracked)
        result = self._attempt(points) if tracks else None
        if result is None or not self._is_checked:
            truth = self._attempt([np.asarray(x) for x in points])
            if truth is None:
                return None
            if tracks and not self._agrees(result, truth, ~deep):
                self._takes_tracked, result = False, None
            result = truth if result is None else result
        if np.ndim(result) > 0:
            return self._split(result, deep.shape)
        # One number for many points: a constant, unless the callable summed over the points.
        value = self._split(result, ())[0]
        choice = np.arange(len(deep)) if deep.all() else np.flatnonzero(~deep)
        some = choice[np.array([1, 2, 3]) * len(choice) // 4]
        singly = self._on_points([x[some] for x in points], deep[some])[0]
        return (np.full(deep.shape, value), 0.0) if (singly == value).all() else None

    def _agrees(self, result: Any, truth: Any, inside: Array) -> bool:
        """Whether the result on tracked points is that on plain ones, to half the digits that those have."""
        if result is None or np.shape(result) != np.shape(truth):
            return False
        if np.shape(truth) != inside.shape or np.count_nonzero(inside) <= _STRAY_POINTS:
            return True
        name = f"what {self.name} returns"
        refined, plain = as_array(unmasked(result), name)[inside], as_array(unmasked(truth), name)[inside]
        self._is_checked = True
        close = abs(refined - plain) <= math.exp(self._log_rounding / 2) * largest(plain)
        return bool(len(close) - np.count_nonzero(close) <= _STRAY_POINTS)

    def _on_points(self, points: Sequence[Array], deep: Array) -> Sample:
        mantissas, logs = [], np.zeros(len(deep))
        for index, floats in enumerate(zip(*(np.asarray(x).tolist() for x in points))):
            try:
                if deep[index] and self._takes_tracked:
                    result = self._on_tracked_point([x[index] for x in points])
                else:
                    result = self._call(*floats)
            except (ArithmeticError, ValueError):
                # This is how the math module says NaN.
                result = math.nan
            if not isinstance(result, (float, complex)):
                result, logs[index] = self._split(result, ())
            mantissas.append(result)
        return np.array(mantissas), logs

    def _on_tracked_point(self, point: Sequence[Tracked]) -> Any:
        try:
            return self._call(*point)
        except (ArithmeticError, ValueError):
            raise
        except Exception:
            self._takes_tracked = False
            return self._call(*map(float, point))


class UserFunction(UserCallable):
    """A callable of x, as a sampler. It may fail or not be finite only at the ends and at isolated points.

    At an end it is its limit from inside, even if the callable jumps there.
    """

    _limits: list[complex | None] | None = None
    _traceable: Callable[[Any], Any] | None = None
    _is_examined = False

    def traced(self, x: Any) -> Any:
        """The callable as a part of another formula, whose points may carry derivatives."""
        x = x.copy() if isinstance(x, np.ndarray) else x
        if not order_of(x):
            x = x if self._takes_tracked else np.asarray(x)[()]
            return self._function(x) if self.takes_arrays else point_by_point(self._function, x)
        if (form := self._traceable_form()) is None:
            raise NotDifferentiable
        try:
            return form(x)
        except Exception as error:
            raise NotDifferentiable from error

    def _traceable_form(self) -> Callable[[Any], Any] | None:
        if self._takes_tracked and not self._is_examined:
            self._traceable = traceable(self._function, self.domain, self.takes_arrays)
            self._is_examined = True
        return self._traceable if self._takes_tracked else None

    def _on_points(self, points: Sequence[Array], deep: Array) -> Sample:
        """Tracked points are slow one by one. They go at once, if one path gives the values on floats."""
        if np.count_nonzero(deep) > _FEW_POINTS and isinstance(form := self._traceable_form(), OnePath):
            plain = super()._on_points(points, np.zeros_like(deep))[0]
            with contextlib.suppress(Exception):
                result = form(points[0].copy())
                if abs(np.asarray(result) - plain).max() <= _SAME_VALUES * abs(plain).max() < math.inf:
                    return self._split(result, deep.shape)
        return super()._on_points(points, deep)

    def like(self, function: Callable[[Any], Any]) -> UserFunction:
        """A sampler of a formula that is built on `traced`, and so takes arrays and needs no checks."""
        other = UserFunction(function, self.domain, self.name)
        other._is_checked, other._is_examined, other._traceable = True, True, function
        return other

    def derivative(self, order: int) -> UserFunction:
        """A sampler of the derivative, which is NaN or raises `NotDifferentiable` if it has none."""
        return self.like(lambda x: derivatives(self.traced, x, [order])[0])

    def on(self, domain: Pair) -> UserFunction:
        """The same function on a part of the domain."""
        if domain == self.domain:
            return self
        part = copy.copy(self)
        part.domain, part._log_rounding = domain, _log_rounding(domain)
        part._limits, part._is_examined = None, False
        return part

    def as_typed(self, x: Any) -> Any:
        """Whatever the callable returns for x, with no checks."""
        return self._function(x)

    def at(self, x: Array) -> Array:
        """The values at plain floats, whether finite or not."""
        mantissa, log = self._sample([x], np.zeros(len(x), bool))
        if not np.count_nonzero(log):
            return mantissa
        with np.errstate(all="ignore"):
            return mantissa * np.exp(log)

    def __call__(self, at: Points) -> Sample:
        count, has_probes = len(at.x), self._limits is None
        if count <= _LONGEST_KEPT:
            fields = tuple([np.asarray(field, float).tobytes() for field in at])
            at, points, depth = _prepared_once(fields, self.domain, has_probes)
        else:
            at, points, depth = _prepared(at, self.domain, has_probes)
        deep = depth < _PLAIN_BEYOND
        mantissa, log = self._sample([renewed(points)], deep)
        log = log + np.zeros(len(depth))
        if not (largest(mantissa) < math.inf and largest(log[~deep]) < _LARGEST_LOG):
            may_fail = (depth <= self._log_rounding) | (np.arange(len(depth)) >= count)
            faults = ~(may_fail | np.isfinite(mantissa) & (deep | (log < _LARGEST_LOG)))
            if faults.any():
                mantissa, log[faults] = mantissa.copy(), 0.0
                mantissa[faults] = self._finite_at(np.asarray(points)[faults], depth[faults])
        if self._limits is None:
            with np.errstate(all="ignore"):
                values = (mantissa[count:] * np.exp(log[count:])).reshape(2, -1)
            self._limits = [self._limit(*each) for each in values.tolist()]
        for end, limit in enumerate(self._limits):
            if limit is not None:
                beyond = (depth <= self._log_rounding) & (at[1 + end] == depth)
                mantissa, log = np.where(beyond, limit, mantissa), np.where(beyond, 0.0, log)
        return mantissa[:count], log[:count]

    def _limit(self, near: complex, nearer: complex, end: complex, again: complex) -> complex | None:
        """f's limit at an end where it jumps, extrapolated from the distances 16 d (near) and d (nearer)."""
        change, jump = abs(nearer - near), abs(end - nearer)
        has_jumped = end == again and 16 * change < jump < math.inf
        is_level = change <= math.exp(self._log_rounding / 2) * max(abs(nearer), abs(end))
        return nearer + (nearer - near) / 15 if has_jumped and is_level else None

    def _finite_at(self, x: Array, depth: Array) -> Array:
        """The values at plain floats, where tracking has failed: it may round sin(x) to more than 1."""
        values = self.at(x)
        if np.isfinite(values).all():
            return values
        spots, step = np.unique(x[~np.isfinite(values)]), _BESIDE * np.ptp(self.domain)
        if np.isfinite(self.at(np.clip(np.append(spots - step, spots + step), *self.domain))).all():
            # A pole, or 0 / 0. As the end of a piece, it is approached through tracked points.
            raise not_smooth(self.name, spots.tolist())
        index = np.argmax(np.where(np.isfinite(values), -np.inf, depth))
        if not self.takes_arrays:
            # The callable's own exception says most.
            with np.errstate(all="ignore"):
                self._call(float(x[index]))
        raise ValueError(
            f"{self.name} returned {'NaN' if np.isnan(values[index]) else 'infinity'} at "
            f"x = {float(x[index])!r}; it must be finite inside the domain {self.domain}"
        )
