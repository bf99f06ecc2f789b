"""Splitting for range. A series is accurate relative to its largest value, and so is each piece."""

from __future__ import annotations

import numpy as np

from .._checks import Pair, Side
from .._spaces.points import Points
from .construction.formula import formula_of
from .conversion import restricted
from .piecewise import Piecewise
from .series import Series

# Growth within a piece costs as many digits at its start. Once a function is split, its pieces get less.
_LARGEST_GROWTH, _GROWTH_OF_A_PIECE = 2e3, 1e2
# On pieces with this share of the domain, growth through all the range of floats is slow enough.
FINEST_SHARE = 2.0**-8
# Values count from this many times their error on, unless that would hide the growth that caused the error.
_CLEAR = 1e3
_DISTANCES = np.arange(1, 128) / 128
_FROM_LEFT = Points.from_points(_DISTANCES, (0.0, 1.0))


def grows(series: Series, side: Side, so_far: float = 0.0, is_piece: bool = False) -> bool:
    """Whether a series far outgrows the size so far, and faster than a power: no split would help a power."""
    values = series.values(_FROM_LEFT if side == "left" else _FROM_LEFT.mirrored(), series.weight.bounded)
    least = max(so_far, min(_CLEAR * series.error, series.size / _CLEAR / _LARGEST_GROWTH))
    running = np.maximum.accumulate(np.maximum(abs(values), least))
    if running[-1] <= (_GROWTH_OF_A_PIECE if is_piece else _LARGEST_GROWTH) * running[3]:
        return False
    # A power grows by the same factor from the start to the geometric middle as from there to the end.
    start = np.log(max(_DISTANCES[np.argmax(running > least)], 0.25))
    logs = np.linspace(start, np.log(_DISTANCES[-1]), 3)
    first, second = np.diff(np.interp(logs, np.log(_DISTANCES), np.log(running)))
    return bool(second > first + np.log(2) or start > -0.15)


def halves(interval: Pair, side: Side) -> list[Pair]:
    """The far half, and then the one next to the terminal."""
    middle = interval[0] + (interval[1] - interval[0]) / 2
    return [(middle, interval[1]), (interval[0], middle)][:: 1 if side == "left" else -1]


def graded(function: Piecewise, side: Side) -> Piecewise:
    """The function, split until its formulas hold it relative to its size so far."""
    order = 1 if side == "left" else -1
    # The tails of a narrow feature grow without limit, from values that one series would have lost too.
    so_far = _CLEAR * function.error if function.is_cut else 0.0
    shortest = FINEST_SHARE * (function.domain[1] - function.domain[0])
    pending, pieces = list(function.pieces[::-order]), []
    while pending:
        series = pending.pop()
        may_split = len(series) > 1 and series.space.length > shortest
        if may_split and grows(series, side, so_far) and formula_of(series) is not None:
            pending += [restricted(series, part) for part in halves(series.domain, side)]
        else:
            pieces.append(series)
            so_far = max(so_far, series.size)
    return function if len(pieces) == len(function) else Piecewise(pieces[::order], function.is_cut)
