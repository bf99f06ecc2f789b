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
from .._approx.exponents import UNWEIGHTED
from .._checks import EPS, MAX_SIZE, Array, Pair, as_array
from .._errors import ConvergenceError
from .._functions.arithmetic import likely_powers, pointwise
from .._functions.construction.breaks import find_breaks
from .._functions.construction.callables import NotSmoothError, UserFunction
from .._functions.construction.fitting import fit
from .._functions.construction.switches import narrow_features
from .._functions.conversion import common_space, resampled
from .._functions.piecewise import Piecewise, aligned
from .._functions.series import Sample, Series, over_weight
from .._spaces.points import Points
from .factors import Term

# A difference of fourth order with this relative step is good to about 1e-12.
_STEP = 2.0**-11
# A forward difference with this relative step is good to about the same.
FORWARD_STEP = 2.0**-26
# A slope with this relative error slows Newton's method by nothing that can be seen.
_SLOPE_ERROR = 1e-10
# A value at which no formula is likely to vanish or to fail.
_ANY_VALUE = 0.6180339887
# The share of f by which an argument must move it for a difference to keep six digits.
_LEAST_EFFECT = 1e-6
# An iterate's error may be this many times its last terms.
_CLEAR = 30
# Of the polynomial that carries an argument a little past an end.
_DEGREE = 6
_INSIDE = Points.from_points(chebyshev.points(16), (-1.0, 1.0))


@dataclass(frozen=True, eq=False)
class Nonlinear:
    """Each w is a sum of terms, plus its offset if there are any. hints are likely exponents of f."""

    function: Callable[..., Any]
    derivatives: tuple[Callable[..., Any], ...] | None
    arguments: tuple[Sequence[Term], ...]
    hints: tuple[float, ...]
    tol: float
    offsets: tuple[Piecewise, ...] = ()

    def value(self, arguments: Sequence[Piecewise]) -> Piecewise:
        try:
            return Piecewise(Tangent(self, piece).value(MAX_SIZE) for piece in aligned(arguments))
        except NotSmoothError as error:
            pieces = [w.split(tuple(error.breaks)) for w in arguments]
            if len(pieces[0]) == len(arguments[0]):
                raise
            return self.value(pieces)

    def kinks(self, arguments: Sequence[Series], errors: Sequence[float]) -> list[float]:
        """The points at which arguments with these errors cross a kink of f.

        An argument that starts on a kink may cross it by its error alone, which does not count.
        """

        def moves(x: float, end: float) -> bool:
            points = Points.from_points(np.linspace(x, end, 8), arguments[0].domain)
            values = (w.values(points) for w in arguments)
            return any(abs(w - w[0]).max() > _CLEAR * error for w, error in zip(values, errors))

        function = functools.partial(_elementwise, self.function)
        found = find_breaks(pointwise(function, arguments, "Pointwise's f(x, u)")).tolist()
        return [x for x in found if all(moves(x, end) for end in arguments[0].domain)]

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


def _elementwise(function: Callable[..., Any], *arguments: Array) -> Any:
    try:
        return function(*(each.copy() for each in arguments))
    except (TypeError, ValueError):
        return np.array([function(*point) for point in zip(*map(np.asarray, arguments))])


def on_plain_arrays(function: Callable[..., Any], *arguments: Array) -> Array:
    """The values, by one call if it takes arrays. Where the function is not defined, that is a ValueError."""
    try:
        with np.errstate(all="ignore"):
            values = as_array(_elementwise(function, *arguments), "the values")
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
        self._operand, self.arguments, self._domain = operand, arguments, arguments[0].domain
        self.function = operand.function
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
            self._grids[len(x)] = [x, *(w.values(points) for w in self.arguments)]
        return on_plain_arrays(function, *self._grids[len(points.x)]), 0.0

    def _values(self, function: Callable[..., Any], points: Points) -> Array:
        try:
            return self._plainly(function, points)[0]
        except _NOT_PLAIN:
            return over_weight(
                pointwise(function, self.arguments, "Pointwise's f(x, u)")(points), points, UNWEIGHTED
            )

    def _largest(self, function: Callable[..., Any]) -> float:
        return float(abs(self._values(function, _INSIDE)).max())

    def _resolved(self, function: Callable[..., Any], name: str, noise: float, limit: int) -> Series:
        """On the arguments' own grid if that holds the function, and else in a space of its own."""
        length, series = max(map(len, self.arguments)), None
        if min(self._space.weight) == 0:
            start = max(self._space.first_size, 64, 5 * length // 4)
            plainly = functools.partial(self._plainly, function)
            with contextlib.suppress(ConvergenceError, *_NOT_PLAIN):
                series = resampled(plainly, self._space, start, min(limit, 4 * start), noise)
        if series is not None and series.noise <= 16 * (noise + series.evaluation_error):
            return series
        options = likely_powers(self.arguments, self._operand.hints)
        sampler = pointwise(function, self.arguments, name)
        return fit(sampler, self._domain, self._operand.tol, limit=limit, noise=4 * noise, **options)

    @property
    def noise(self) -> float:
        """That of the value."""
        inherited = sum(slope * w.noise for slope, w in zip(self._slopes, self.arguments))
        return max(EPS, self._operand.tol / 4) * self.scale + inherited

    def value(self, limit: int) -> Series:
        return self._resolved(self._operand.function, "Pointwise's f(x, u)", self.noise, limit)

    def rough_slope(self, index: int) -> Series | None:
        """∂f/∂w to a few digits, by one interpolation, if the arguments are bounded."""
        if min(self._space.weight) < 0:
            return None
        space, n = (
            self._space.with_weight(UNWEIGHTED),
            chebyshev.fast_size(max(32, *map(len, self.arguments))),
        )
        values = self._values(self._differences(index, False, FORWARD_STEP), space.grid(n))
        return Series(chebyshev.to_coefficients(values), space)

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

    def kinks_beside(self, inner: float, end: float, outer: float) -> list[float]:
        """Those between two points on either side of an end, past which the arguments are extrapolated."""
        s = (1 - np.cos(np.linspace(0, np.pi, _DEGREE + 1))) / 2
        x, window = end + (inner - end) * s, (min(inner, outer), max(inner, outer))
        values = [w.values(Points.from_points(x, w.domain)) for w in self.arguments]
        if all(abs(each - each[0]).max() <= _CLEAR**2 * w.error for each, w in zip(values, self.arguments)):
            return []
        powers = np.linalg.solve(np.vander((x - end) / (inner - end)), np.transpose(values)).T.tolist()

        def along(x: Array) -> Array:
            t = (x - end) / (inner - end)
            path = (functools.reduce(lambda p, c: p * t + c, each, 0 * t) for each in powers)
            return _elementwise(self.function, x, *path)

        # Past the end, f may not be defined.
        with contextlib.suppress(ConvergenceError, *_NOT_PLAIN):
            y = np.append(chebyshev.points(48), (-1, 1))
            samples = on_plain_arrays(along, np.interp(y, (-1, 1), window))
            series = chebyshev.to_coefficients(samples[:-2])
            misses = np.append(series[-6:], chebyshev.evaluate(series, y[-2:]) - samples[-2:])
            if abs(misses).max() > _CLEAR**2 * EPS * self.scale:
                return find_breaks(UserFunction(along, window, "Pointwise's f(x, u)")).tolist()
        return []

    def is_far_too_steep(self, index: int, slope: Series) -> bool:
        """Whether a slope is so much larger than f's that Newton's steps would vanish, solved or not."""
        return bool(np.median(abs(slope.values(_INSIDE))) * self._sizes[index] > 1e3 * self.scale > 0)

    def _differences(self, index: int, is_central: bool, step: float = _STEP) -> Callable[..., Array]:
        def difference(x: Array, *arguments: Array) -> Array:
            def f(*moved: Array) -> Array:
                return as_array(self._operand.function(+x, *moved), "what Pointwise's f(x, u) returns")

            w = np.asarray(arguments[index])[()]
            h, plain = (
                step * np.hypot(abs(w), self._sizes[index] / 2),
                [*arguments[:index], w, *arguments[index + 1 :]],
            )
            return difference_quotient(f, plain, index, h, None if is_central else f(*map(copy.copy, plain)))

        return difference
