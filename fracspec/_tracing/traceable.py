"""From a user's callable to one that carries the derivatives of a whole array of points, and loses none."""

from __future__ import annotations

import contextlib
import contextvars
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._checks import EPS, Array, Pair
from .jets import lift, padded, select
from .substitutes import substituted
from .tracked import AUDIT, PATH, derivatives, stacked

Function = Callable[[Any], Any]

# Irregular places in the domain at which a callable is examined, and the step to their neighbours.
_PROBES, _STEP = np.array([0.0011, 0.0837, 0.2719, 0.5113, 0.7331, 0.9123, 0.9987]), 1e-7
# An operation on one tracked point costs as much as a hundred on floats. With more branches than this, a
# callable that must go point by point would take many seconds.
_MOST_BRANCHES = 8


class _Constants:
    """Finds the parts of a formula that have lost their derivatives, in two calls at neighbouring points.

    A part that converts its argument, as np.sqrt(np.asarray(x)) does, comes back into the formula as a plain
    operand, like a constant. But it changes from one call to the next, and then gets the derivative NaN.
    """

    def __init__(self, earlier: list[Any]) -> None:
        self._earlier = iter(earlier)
        self.seen: list[Any] = []

    def __call__(self, operand: Any, size: int) -> Any:
        if np.asarray(operand).dtype.kind not in "fc":
            return operand
        self.seen.append(operand)
        earlier = next(self._earlier, operand)
        if np.shape(earlier) != np.shape(operand) or np.all(is_same := operand == earlier):
            return operand
        return select(is_same, operand, padded(lift(operand), size, 2, np.nan))


def _under(variable: contextvars.ContextVar[Any], hook: Any, function: Function, x: Any) -> Any:
    token = variable.set(hook)
    try:
        return function(x)
    finally:
        variable.reset(token)


def point_by_point(function: Function, x: Any) -> Any:
    """A callable of one point, on an array. An error of the math module is NaN."""
    if np.ndim(x) == 0:
        return function(x)
    results = []
    for point in x.ravel():
        try:
            results.append(function(point))
        except (ArithmeticError, ValueError):
            results.append(math.nan)
    return stacked(results, x.shape)


@dataclass(frozen=True)
class OnePath:
    """A callable of one point that takes arrays, because its comparisons have these outcomes."""

    function: Function
    outcomes: list[Any]

    def __call__(self, x: Any) -> Any:
        outcomes = iter(self.outcomes)
        return _under(PATH, lambda _: next(outcomes), self.function, x)


def _on_arrays(function: Function, points: Array) -> Function | None:
    """A callable of one point as one of arrays: along a single path through its branches, if one will do.

    The longest path often serves all points: it is the branch that holds on this piece, or the most terms of
    a series. And a series that is cut where its terms are negligible has not converged in its derivatives.
    """
    paths: list[list[Any]] = []

    def note(outcome: Any) -> Any:
        paths[-1].append(outcome)
        return outcome

    def recorded(x: Any) -> Any:
        paths.append([])
        return _under(PATH, note, function, x)

    exact = np.asarray(derivatives(partial(point_by_point, recorded), points, [0, 1])[0])
    longest = OnePath(function, max(paths, key=len))
    with contextlib.suppress(Exception):
        values = np.asarray(derivatives(longest, points, [0, 1])[0])
        if (abs(values - exact) <= 16 * EPS * (abs(exact) + np.median(abs(exact)))).all():
            return longest
    return partial(point_by_point, function) if len(longest.outcomes) <= _MOST_BRANCHES else None


def _keeps_derivatives(function: Function, points: Array, step: float) -> bool:
    first = _Constants([])
    _under(AUDIT, first, lambda x: derivatives(function, x, [1]), points)
    slopes = _under(AUDIT, _Constants(first.seen), lambda x: derivatives(function, x, [1]), points + step)
    return not np.isnan(np.asarray(slopes[0])).any()


def traceable(function: Function, domain: Pair, takes_arrays: bool) -> Function | None:
    """A form of the callable that Taylor arithmetic gets through, if there is one."""
    if isinstance(function, np.ufunc):
        return function
    a, b = domain
    points, step = a + (b - a) * _PROBES, max(_STEP * (b - a), EPS * max(-a, b))

    def examined(substitutes: bool) -> Function | None:
        # Whatever the callable raises says only that it cannot be traced.
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            form = substituted(function) if substitutes else function
            form = form if takes_arrays else _on_arrays(form, points)
            return form if form and _keeps_derivatives(form, points, step) else None
        return None

    # This callable may be a part of another that is being examined, so it gets a context of its own.
    return contextvars.Context().run(lambda: examined(False) or examined(True))
