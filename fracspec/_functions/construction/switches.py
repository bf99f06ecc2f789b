"""Finding a pulse so narrow that samples may miss it.

Such a pulse hides in a function's values, but not in its formula: in (t > a) & (t < b), each comparison
changes its outcome somewhere. So the callable is watched, and the points at which a branch switches are
found by bisection. Where two lie close together, the function is examined at that scale. A smooth spike
shows in the same way, since exp(-z**2) is flat for large z, and z changes its sign.
"""

from __future__ import annotations

import contextlib
import copy
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._checks import EPS, Array
from ..._tracing.analytic import Traced
from ..piecewise import Piecewise
from .breaks import MAX_PIECES, too_many_pieces
from .callables import UserFunction
from .locating import NODES, locate, panel_series

# The first points, and the parts into which a gap is cut: if the callable takes arrays, and if it does not.
_POINTS, _PARTS = {True: 4096, False: 64}, {True: 32, False: 2}
# The samples of a fit may all miss a feature that is narrower than this share of the domain.
_NARROW = 1 / 32
# Switches fewer floats apart than this are one, as the two of sign(x) are.
_NARROWEST = 2**12
# Noise may cross the level of rounding here and there, but not by this factor.
_CLEAR = 30
# A smooth spike is resolved on a panel that is this many times narrower than it is.
_PANELS_IN_A_GAP = 64
# A spike below this share of the function's size is not told from rounding.
_UNSEEN = 1e-11
# Past this size of their argument, the functions named below are flat to rounding, or are so once inverted.
_SATURATION = 40.0
_SATURATING = ("cosh", "erf", "erfc", "exp", "expit", "tanh")
_HASH = 1_000_003
_NO_POINTS = np.arange(0)
# A comparison with a number below this, and below this share of the domain, tests a loop's convergence.
_TOLERANCE = 1e-10


def _interval(
    _: Any, x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None
) -> Any:
    """Between which of np.interp's knots each point lies."""
    if period is None:
        return np.searchsorted(xp, x)
    turns, x = np.divmod(x, abs(period))
    return len(xp) * turns + np.searchsorted(np.sort(np.mod(xp, abs(period))), x)


# The branch that a function takes, from its result and arguments. A comparison's branch is its result.
_BRANCHES: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(["absolute", "fabs", "sign", "heaviside"], lambda _, x, *rest: np.real(x) > 0),
    **dict.fromkeys(["ceil", "floor", "floor_divide", "rint", "trunc"], lambda y, *_: y),
    **dict.fromkeys(["digitize", "searchsorted"], lambda y, *_, **options: y),
    **dict.fromkeys(["fmax", "fmin", "maximum", "minimum"], lambda y, x, _: y == x),
    **dict.fromkeys(["divmod", "fmod", "remainder"], lambda _, x, period: x // period),
    "copysign": lambda y, *_: np.signbit(y),
    "modf": lambda y, _: y[1],
    "clip": lambda y, x, *_: np.sign(y - x),
    "interp": _interval,
}
_INEQUALITIES = ("less", "less_equal", "greater", "greater_equal")


class _Record:
    """The branches that a call has taken, each with the numbers of the points that it belongs to.

    The signs under powers count only beside a true switch.
    """

    def __init__(self, tolerance: float = 0.0) -> None:
        self.branches: list[tuple[Array, Array]] = []
        self.has_switch = False
        self._tolerance, self._loop_start = tolerance, -1

    def note(self, name: str, points: Array, result: Any, inputs: list[Any], options: dict[str, Any]) -> None:
        if name in _INEQUALITIES and result.ndim == 0 and 0 < abs(inputs[1]) < self._tolerance:
            # One term more in a series changes nothing, so the branches since the first test are dropped.
            if self._loop_start >= 0:
                del self.branches[self._loop_start :]
                return
            self._loop_start = len(self.branches) + 1
        if name in _BRANCHES:
            branch, self.has_switch = _BRANCHES[name](result, *inputs, **options), True
        elif getattr(result, "dtype", None) == np.bool_:
            branch, self.has_switch = result, True
        elif name in _SATURATING:
            branch = np.trunc(np.real(inputs[0]) / _SATURATION).clip(-1, 1)
            self.has_switch |= bool(branch.any())
        elif name in ("power", "square"):
            branch = np.real(inputs[0]) > 0
        else:
            return
        self.branches.append((np.array(branch), points))


class _Watched(np.ndarray, Traced):
    """Points, or values made from them, that note each branch taken in a record that they share.

    One of its axes runs over the points with the numbers `points`: all of them, or those that a mask chose.
    """

    record: _Record
    points: Array

    def __array_finalize__(self, source: Any) -> None:
        self.record = getattr(source, "record", None) or _Record()
        self.points = getattr(source, "points", _NO_POINTS)

    def __getitem__(self, index: Any) -> Any:
        part = super().__getitem__(index)
        if isinstance(part, _Watched) and self.shape[:1] == self.points.shape:
            rows = index[0] if isinstance(index, tuple) and index else index
            if np.ndim(rows) == 1 or isinstance(rows, slice):
                part.points = self.points[rows]
        return part

    def astype(self, *args: Any, **options: Any) -> Any:
        result = _plain(self).astype(*args, **options)
        self.record.note("trunc" if result.dtype.kind in "iu" else "", self.points, result, [], {})
        return self._watching(result)

    def _watching(self, result: Any) -> Any:
        if type(result) in (tuple, list):
            return type(result)(map(self._watching, result))
        is_new = (
            isinstance(result, (np.ndarray, np.generic)) and getattr(result, "record", 0) is not self.record
        )
        if not is_new or result.dtype == bool or np.ma.isMaskedArray(result):
            return result
        return _watched(result, self.record, self.points)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        plain = [_plain(x) for x in inputs]
        if "out" in options:
            options["out"], plain = tuple(map(_plain, options["out"])), [copy.copy(x) for x in plain]
        result = getattr(ufunc, method)(*plain, **options)
        self.record.note(ufunc.__name__ if method == "__call__" else "", self.points, result, plain, {})
        return self._watching(result)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if function.__name__ not in ("digitize", "interp", "searchsorted"):
            return self._watching(super().__array_function__(function, types, args, kwargs))
        plain, options = [_plain(x) for x in args], {name: _plain(x) for name, x in kwargs.items()}
        result = function(*plain, **options)
        self.record.note(function.__name__, self.points, result, plain, options)
        return self._watching(result)


def _plain(x: Any) -> Any:
    return x.view(np.ndarray) if isinstance(x, _Watched) else x


def _watched(x: Any, record: _Record, points: Array) -> _Watched:
    watched = np.asarray(x).view(_Watched)
    watched.record, watched.points = record, points
    return watched


def _record(function: UserFunction, x: Any) -> _Record:
    record = _Record(_TOLERANCE * min(1.0, function.domain[1] - function.domain[0]))
    # The callable has worked on plain points, so a failure here says only that it cannot be watched.
    with contextlib.suppress(Exception), np.errstate(all="ignore"):
        function.as_typed(_watched(np.array(x), record, np.arange(np.size(x))))
    return record


def _paths(function: UserFunction, x: Array) -> Array:
    """For each point, a number that stands for all the branches taken there."""
    if not function.takes_arrays:
        records = (_record(function, point) for point in x)
        return np.array([hash(tuple(branch.tobytes() for branch, _ in each.branches)) for each in records])
    paths = np.zeros(len(x), np.int64)
    for branch, points in _record(function, x).branches:
        if branch.size and len(points) in branch.shape:
            by_point = np.moveaxis(branch, branch.shape.index(len(points)), 0).reshape(len(points), -1)
            with np.errstate(invalid="ignore"):
                powers = _HASH ** np.arange(by_point.shape[1], dtype=np.int64)
                paths[points] = _HASH * powers[-1] * paths[points] + by_point.real.astype(np.int64) @ powers
    return paths


@functools.cache
def _fractions(count: int) -> Array:
    k = np.arange(count)
    return (k + 0.1 + 0.8 * (k * 0.6180339887498949 % 1)) / count


def _spread(function: UserFunction, count: int) -> Array:
    """Points in each of as many equal parts of the domain, placed so that no period aliases them."""
    a, b = function.domain
    return a + (b - a) * _fractions(count)


def _switches(function: UserFunction, path: Callable[[Array], Array], spacing: float) -> tuple[Array, bool]:
    """The points at which the path changes, to within the spacing; and whether there are yet more."""
    x, is_crowded = _spread(function, _POINTS[function.takes_arrays]), False
    paths, cuts = path(x), np.arange(1, parts := _PARTS[function.takes_arrays]) / parts
    while True:
        (gaps,) = np.nonzero(paths[1:] != paths[:-1])
        if len(gaps) == 0:
            return x[gaps], is_crowded
        is_crowded |= len(gaps) > 2 * MAX_PIECES
        gaps = gaps[: 2 * MAX_PIECES]
        wide, kept = gaps[np.diff(x)[gaps] > spacing], np.append(gaps, gaps + 1)
        if len(wide) == 0:
            return x[gaps], is_crowded
        new = (x[wide, None] + np.diff(x)[wide, None] * cuts).ravel()
        x, order = np.unique(np.append(x[kept], new), return_index=True)
        paths = np.append(paths[kept], path(new))[order]


class NarrowFeatures(NamedTuple):
    """Of the switches that lie close to another: those that are breaks, and those that mark smooth spikes."""

    breaks: Sequence[float] = ()
    spikes: Sequence[float] = ()


def narrow_features(function: UserFunction, known: Sequence[float] = ()) -> NarrowFeatures:
    """The breaks that are known already are left out."""
    (a, b), probes = function.domain, _spread(function, 7)
    sampled, spacing = function.at(probes), EPS * max(-a, b)
    if _record(function, probes if function.takes_arrays else probes[0]).has_switch:
        x, is_crowded = _switches(function, lambda x: _paths(function, x), spacing)
    elif function.takes_arrays and not np.count_nonzero(sampled != sampled[0]):
        # Code that converts its argument cannot be watched. If it looks constant, its values tell as much.
        x, is_crowded = _switches(function, lambda x: function.at(x) == sampled[0], spacing)
    else:
        x = _NO_POINTS
    if len(x) < 2:
        return NarrowFeatures()
    x = x[np.diff(x, prepend=-np.inf) > _NARROWEST * spacing]
    gaps = np.diff(x, prepend=-np.inf, append=np.inf)
    reach = np.minimum(gaps[:-1], gaps[1:])
    is_known = (abs(x[:, None] - np.array(known)) <= _NARROWEST * spacing).any(axis=1)
    is_narrow = (reach < _NARROW * (b - a)) & ~is_known
    if not is_narrow.any():
        return NarrowFeatures()
    x, reach = x[is_narrow], np.minimum(reach, np.minimum(x - a, b - x))[is_narrow] / _PANELS_IN_A_GAP
    panels = x + reach * (2 * NODES - 1)
    values = function.at(panels.ravel()).reshape(panels.shape)
    floor = 8 * EPS * float(abs(sampled).max(initial=0, where=np.isfinite(sampled)))
    series, rounding = panel_series(panels, values, function.domain, floor)
    is_break = abs(series[-6:]).max(axis=0) > _CLEAR * rounding + EPS * abs(values).max()
    if is_break.any() and (is_crowded or np.count_nonzero(is_break) >= MAX_PIECES):
        raise too_many_pieces(function.name)
    low, high = (x - reach / 4)[is_break], (x + reach / 4)[is_break]
    breaks = locate(function, low, high, floor, True).tolist() if len(low) else []
    return NarrowFeatures(breaks, x[~is_break].tolist())


def misses_spikes(function: UserFunction, found: Piecewise, spikes: Sequence[float]) -> bool:
    """Whether the series are not the function at these switches, or between them."""
    x = np.union1d(spikes, np.convolve(spikes, [0.5, 0.5], "valid") if len(spikes) > 1 else [])
    return bool((abs(function.at(x) - found(x)) > _CLEAR**2 * found.error + _UNSEEN * found.size).any())
