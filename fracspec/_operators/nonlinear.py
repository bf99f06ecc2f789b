"""The nonlinear operand f(x, w_1, ..., w_m), where each w is an operator's image of the unknowns."""

from __future__ import annotations

import contextlib
import copy
import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from .._approx import chebyshev
from .._approx.chop import chop
from .._checks import EPS, MAX_SIZE, Array, Pair, as_array
from .._errors import ConvergenceError
from .._functions.arithmetic import likely_powers, pointwise
from .._functions.construction.breaks import find_breaks
from .._functions.construction.callables import NotSmoothError, UserFunction
from .._functions.construction.fitting import fit
from .._functions.construction.switches import narrow_features
from .._functions.conversion import common_space, resampled
from .._functions.piecewise import Piecewise, aligned
from .._functions.series import Sample, Series
from .._spaces.points import Points
from .factors import Term

# A difference of fourth order with this relative step is good to about 1e-12.
_STEP = 2.0**-11
# A slope with this relative error slows Newton's method by nothing that can be seen.
_SLOPE_ERROR = 1e-10
# A value at which no formula is likely to vanish or to fail.
_ANY_VALUE = 0.6180339887
# The share of f by which an argument must move it for a difference to keep six digits.
_LEAST_EFFECT = 1e-6
_INSIDE = Points.from_points(chebyshev.points(16), (-1.0, 1.0))


@dataclass(frozen=True, eq=False)
class Nonlinear:
    """hints are exponents that its values are likely to have."""

    function: Callable[..., Any]
    derivatives: tuple[Callable[..., Any], ...] | None
    arguments: tuple[Sequence[Term], ...]
    hints: tuple[float, ...]
    tol: float

    def value(self, arguments: Sequence[Piecewise]) -> Piecewise:
        try:
            return Piecewise(Tangent(self, piece).value(MAX_SIZE) for piece in aligned(arguments))
        except NotSmoothError as error:
            pieces = [w.split(tuple(error.breaks)) for w in arguments]
            if len(pieces[0]) == len(arguments[0]):
                raise
            return self.value(pieces)

    def breaks(self, domain: Pair) -> list[float]:
        """The points at which f is not smooth in x, as seen at one value of each argument."""

        def at_constants(x: Array) -> Array:
            return self.function(x, *(0 * x + _ANY_VALUE / k for k in range(1, 1 + len(self.arguments))))

        # Whatever fails here fails again on the true arguments, or does not matter.
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            values = as_array(at_constants(np.interp(chebyshev.points(256), (-1, 1), domain)), "the values")
            function = UserFunction(at_constants, domain, "Pointwise's f")
            edges = (domain[0], *narrow_features(function).breaks, domain[1])
            verdict = chop(chebyshev.to_coefficients(values), 16 * EPS, float(abs(values).max()))
            parts = [] if verdict.converged else pairwise(edges)
            return [*edges, *(x for part in parts for x in find_breaks(function.on(part)).tolist())]
        return []


def linear_terms(terms: Iterable[Term]) -> Iterator[Term]:
    """The terms as they would be if each nonlinear operand were the sum of its arguments."""
    for term in terms:
        if term.is_linear:
            yield term
        else:
            yield from linear_terms(
                term.after(inner) for argument in term.operand.arguments for inner in argument
            )


def inner_terms(terms: Iterable[Term]) -> Iterator[Term]:
    """The terms inside the nonlinear ones, at any depth."""
    for argument in (inner for term in terms if not term.is_linear for inner in term.operand.arguments):
        yield from argument
        yield from inner_terms(argument)


class PlainArraysError(Exception):
    """A user's function fails on plain arrays. If the fault is not theirs, a careful call raises it again."""


_NOT_PLAIN = (PlainArraysError, ValueError, ArithmeticError)


def on_plain_arrays(function: Callable[..., Any], *arguments: Array) -> Array:
    """The values, by one call. Where the function is not defined, that is a ValueError."""
    try:
        with np.errstate(all="ignore"):
            values = as_array(function(*map(np.copy, arguments)), "the values")
    except (ValueError, ArithmeticError):
        raise
    except Exception as error:
        raise PlainArraysError(f"Pointwise's function fails on plain arrays: {error!r}") from error
    if values.shape != arguments[0].shape or not np.isfinite(values).all():
        raise ValueError("the function cannot be sampled on plain arrays")
    return values


def difference_quotient(
    function: Callable[..., Array], arguments: Sequence[Any], index: int, h: Any, value: Array | None
) -> Array:
    """∂f/∂w for one argument w, with the step h.

    Given the value f(w), it is (f(w + h) - f(w)) / h, or the same with -h where f(w + h) is not finite.
    Otherwise it is (8 (f(w + h) - f(w - h)) - (f(w + 2h) - f(w - 2h))) / 12h, which is of fourth order.
    """

    def f(steps: int) -> Array:
        return function(*arguments[:index], arguments[index] + steps * h, *arguments[index + 1 :])

    if value is None:
        return (8 * (f(1) - f(-1)) - (f(2) - f(-2))) / (12 * h)
    is_finite = np.isfinite(forward := f(1))
    return (forward - value if is_finite.all() else np.where(is_finite, forward - value, value - f(-1))) / h


class Tangent:
    """A nonlinear operand's value and slopes on one piece, at given arguments."""

    def __init__(self, operand: Nonlinear, arguments: Sequence[Series]) -> None:
        self._operand, self._arguments, self._domain = operand, arguments, arguments[0].domain
        self._sizes = [w.size or 1.0 for w in arguments]
        self._space = common_space([*arguments, Series.constant(1.0, self._domain)])
        self._grids: dict[int, list[Array]] = {}
        value = self._largest(operand.function)
        self._slopes = [self._largest(self._differences(k, False)) for k in range(len(arguments))]
        # Where f cancels, its rounding is that of its parts, which its slopes reveal.
        self.scale = value + sum(slope * w.size for slope, w in zip(self._slopes, arguments))
        for k, (slope, size) in enumerate(zip(self._slopes, self._sizes)):
            # An argument that is all but 0 needs a step beyond its own size to move f by more than rounding.
            if size < 1 and slope * size < _LEAST_EFFECT * self.scale:
                self._sizes[k] = _LEAST_EFFECT * self.scale / max(slope, _LEAST_EFFECT * self.scale)
                self._slopes[k] = self._largest(self._differences(k, False))

    def _plainly(self, function: Callable[..., Any], points: Points) -> Sample:
        if len(points.x) not in self._grids:
            x = np.asarray(points.points(self._domain))
            self._grids[len(x)] = [x, *(w.values(points) for w in self._arguments)]
        return on_plain_arrays(function, *self._grids[len(points.x)]), 0.0

    def _largest(self, function: Callable[..., Any]) -> float:
        try:
            return float(abs(self._plainly(function, _INSIDE)[0]).max())
        except _NOT_PLAIN:
            return float(abs(pointwise(function, self._arguments, "Pointwise's f(x, u)")(_INSIDE)[0]).max())

    def _resolved(self, function: Callable[..., Any], name: str, noise: float, limit: int) -> Series:
        """On the arguments' own grid if that holds the function, and else in a space of its own."""
        length, series = max(map(len, self._arguments)), None
        if min(self._space.weight) == 0:
            start = max(self._space.first_size, 64, 5 * length // 4)
            plainly = functools.partial(self._plainly, function)
            with contextlib.suppress(ConvergenceError, *_NOT_PLAIN):
                series = resampled(plainly, self._space, start, min(limit, 4 * start), noise)
        if series is not None and series.noise <= 16 * (noise + series.evaluation_error):
            return series
        options = likely_powers(self._arguments, self._operand.hints)
        sampler = pointwise(function, self._arguments, name)
        return fit(sampler, self._domain, self._operand.tol, limit=limit, noise=4 * noise, **options)

    def value(self, limit: int) -> Series:
        noise = max(EPS, self._operand.tol / 4) * self.scale
        noise += sum(slope * w.noise for slope, w in zip(self._slopes, self._arguments))
        return self._resolved(self._operand.function, "Pointwise's f(x, u)", noise, limit)

    def slope(self, index: int, limit: int) -> Series:
        """∂f/∂w for one argument."""
        name, noise = "Pointwise's derivative", _SLOPE_ERROR * self.scale / self._sizes[index]
        if self._operand.derivatives is not None:
            return self._resolved(self._operand.derivatives[index], name, noise, limit)
        try:
            return self._resolved(self._differences(index, True), name, noise, limit)
        except (ValueError, ArithmeticError):
            # f may be undefined just beyond w, as a root is below 0.
            return self._resolved(self._differences(index, False), name, noise, limit)

    def is_far_too_steep(self, index: int, slope: Series) -> bool:
        """Whether a slope is so much larger than f's that Newton's steps would vanish, solved or not."""
        return bool(np.median(abs(slope.values(_INSIDE))) * self._sizes[index] > 1e3 * self.scale > 0)

    def _differences(self, index: int, is_central: bool) -> Callable[..., Array]:
        def difference(x: Array, *arguments: Array) -> Array:
            def f(*moved: Array) -> Array:
                return as_array(self._operand.function(+x, *moved), "what Pointwise's f(x, u) returns")

            w = np.asarray(arguments[index])[()]
            h, plain = (
                _STEP * np.hypot(abs(w), self._sizes[index] / 2),
                [*arguments[:index], w, *arguments[index + 1 :]],
            )
            return difference_quotient(f, plain, index, h, None if is_central else f(*map(copy.copy, plain)))

        return difference
