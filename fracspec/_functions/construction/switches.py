"""Finding a pulse so narrow that samples may miss it.

Such a pulse hides in a function's values, but not in its formula: in (t > a) & (t < b), each comparison
changes its outcome somewhere. So the callable is watched, and the points at which a branch switches are
found by bisection. Where two lie close together, the function is examined at that scale. A smooth spike
shows in the same way, since exp(-z**2) is flat for large z, and z changes its sign.
"""

from __future__ import annotations

import contextlib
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

# The branch that a function takes, from its result and arguments. A comparison's branch is its result.
_BRANCHES: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(["absolute", "fabs", "sign", "heaviside"], lambda _, x, *rest: np.real(x) > 0),
    **dict.fromkeys(["ceil", "floor", "floor_divide", "rint", "trunc"], lambda y, *_: y),
    **dict.fromkeys(["digitize", "searchsorted"], lambda y, *_: y),
    **dict.fromkeys(["fmax", "fmin", "maximum", "minimum"], lambda y, x, _: y == x),
    **dict.fromkeys(["fmod", "remainder"], lambda _, x, period: x // period),
    "clip": lambda y, x, *_: np.sign(y - x),
    "interp": lambda _, x, knots, *rest: np.searchsorted(knots, x),
}


class _Record:
    """The branches that a call has taken. The signs under powers count only beside a true switch."""

    def __init__(self) -> None:
        self.branches: list[Array] = []
        self.has_switch = False

    def note(self, name: str, result: Any, inputs: list[Any]) -> None:
        if result.dtype == bool or name in _BRANCHES:
            self.branches.append(
                np.array(result if result.dtype == bool else _BRANCHES[name](result, *inputs))
            )
            self.has_switch = True
        elif name in _SATURATING:
            self.branches.append(np.trunc(np.real(inputs[0]) / _SATURATION).clip(-1, 1))
            self.has_switch |= bool(self.branches[-1].any())
        elif name in ("power", "square"):
            self.branches.append(np.array(np.real(inputs[0]) > 0))


class _Watched(np.ndarray, Traced):
    """Points, or values made from them, that note each branch taken in a record that they share."""

    record: _Record

    def __array_finalize__(self, source: Any) -> None:
        self.record = getattr(source, "record", None) or _Record()

    def _noted(self, name: str, result: Any, inputs: list[Any]) -> Any:
        if not isinstance(result, (np.ndarray, np.generic)):
            return result
        self.record.note(name, result, inputs)
        return result if result.dtype == bool else _watched(result, self.record)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if "out" in options:
            options["out"] = tuple(map(_plain, options["out"]))
        plain = [_plain(x) for x in inputs]
        name = ufunc.__name__ if method == "__call__" else ""
        return self._noted(name, getattr(ufunc, method)(*plain, **options), plain)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if function.__name__ not in (*_BRANCHES, "where"):
            return super().__array_function__(function, types, args, kwargs)
        plain, options = [_plain(x) for x in args], {name: _plain(x) for name, x in kwargs.items()}
        return self._noted(function.__name__, function(*plain, **options), plain)


def _plain(x: Any) -> Any:
    return x.view(np.ndarray) if isinstance(x, _Watched) else x


def _watched(x: Any, record: _Record) -> _Watched:
    watched = np.asarray(x).view(_Watched)
    watched.record = record
    return watched


def _record(function: UserFunction, x: Any) -> _Record:
    record = _Record()
    # The callable has worked on plain points, so a failure here says only that it cannot be watched.
    with contextlib.suppress(Exception), np.errstate(all="ignore"):
        function.as_typed(_watched(np.array(x), record))
    return record


def _paths(function: UserFunction, x: Array) -> Array:
    """For each point, a number that stands for all the branches taken there."""
    if not function.takes_arrays:
        return np.array([hash(tuple(each.tobytes() for each in _record(function, at).branches)) for at in x])
    paths = np.zeros(len(x), np.int64)
    for branch in _record(function, x).branches:
        if len(x) in branch.shape:
            by_point = np.moveaxis(branch, branch.shape.index(len(x)), 0).reshape(len(x), -1)
            with np.errstate(invalid="ignore"):
                paths = _HASH * paths + by_point.real.astype(np.int64).sum(axis=1)
    return paths


def _spread(function: UserFunction, count: int) -> Array:
    """Points in each of as many equal parts of the domain, placed so that no period aliases them."""
    (a, b), k = function.domain, np.arange(count)
    return a + (b - a) / count * (k + 0.1 + 0.8 * (k * 0.6180339887498949 % 1))


def _switches(function: UserFunction, path: Callable[[Array], Array], spacing: float) -> tuple[Array, bool]:
    """The points at which the path changes, to within the spacing; and whether there are yet more."""
    x, is_crowded = _spread(function, _POINTS[function.takes_arrays]), False
    paths, cuts = path(x), np.linspace(0, 1, _PARTS[function.takes_arrays] + 1)[1:-1]
    while True:
        (gaps,) = np.nonzero(paths[1:] != paths[:-1])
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
    sizes, spacing = abs(sampled := function.at(probes)), EPS * max(-a, b)
    if _record(function, probes if function.takes_arrays else probes[0]).has_switch:
        x, is_crowded = _switches(function, lambda x: _paths(function, x), spacing)
    elif function.takes_arrays and (sampled == sampled[0]).all():
        # Code that converts its argument cannot be watched. If it looks constant, its values tell as much.
        x, is_crowded = _switches(function, lambda x: function.at(x) == sampled[0], spacing)
    else:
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
    floor = 8 * EPS * float(sizes.max(initial=0, where=np.isfinite(sizes)))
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
