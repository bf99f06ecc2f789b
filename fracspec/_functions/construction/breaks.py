"""Finding where a callable is not smooth inside its domain.

Panels on which a short Chebyshev series does not converge are split again and again. Oscillation and
steep fronts converge at some width, and abruptly. Around a break, the coefficients decay as a power of the
degree at every width, until the panel is a few floats wide or they sink into rounding.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._approx import chebyshev
from ..._checks import EPS, Array
from ..._errors import ConvergenceError
from .callables import UserFunction
from .locating import NODES, locate, panel_series

MAX_PIECES = 1024
LARGEST_NOISE = 1e-5

# All panels are split from the first of these counts to the second, so that a narrow pulse is seen.
_COARSE, _DENSE, _SPLIT = 16, 256, 4
# A panel is sampled this far past its ends, in its widths, so that a break between two is seen.
_OVERLAP = 0.15
# A break makes at most this many panels in a row rough, and they are split until there are this many in all.
_LONGEST_RUN, _MOST_PANELS = 3, 4 * MAX_PIECES
# No series within the size limit resolves a lone feature, or an oscillation, in panels this narrow.
_NARROW, _NARROWEST = 2.0**-17, 2.0**-21
# From degree 8 to 18, a jump in the fourth derivative decays by (18 / 8)^5 = 58, a smooth function by more.
_SLOW_DECAY = 200
# Noise may cross the threshold here and there, but not by this factor.
_CLEAR = 30
# The noise next to a kink that a formula such as arcsin(sin(x)) makes by cancellation, with room to spare.
_CANCELLATION = 4 * EPS**0.5
_PROBES = (np.arange(1, 17) * 0.6180339887498949) % 1


def too_many_pieces(name: str) -> ConvergenceError:
    return ConvergenceError(
        f"{name} is noisy, oscillates too fast, or has more than {MAX_PIECES:,} pieces. For measured or "
        "noisy samples y at points x, op.sampled(y, x) applies an operator, and H.sampled(y, x) solves an "
        "equation that is written as a Transfer H"
    )


class _Panels(NamedTuple):
    """Panels of one width: their numbers from the left, and the size of their last coefficients, or 0.

    excess is the largest tail / rounding of a panel, or of its ancestors that hold the same break.
    """

    total: int
    numbers: Array
    tail: Array
    excess: Array

    def take(self, which: Array) -> _Panels:
        return _Panels(self.total, self.numbers[which], self.tail[which], self.excess[which])

    def rough(self) -> _Panels:
        return self.take(self.tail > 0)


def _largest_of_siblings(values: Array) -> Array:
    return np.repeat(values.reshape(-1, _SPLIT).max(axis=1), _SPLIT)


class _Scan:
    """A function, with its size and the floor below which its coefficients are noise."""

    def __init__(self, function: UserFunction) -> None:
        self._function = function
        sizes = abs(self._sample(_DENSE, np.arange(_DENSE))[1])
        # Medians are not misled by a point next to a pole.
        self.size = max(float(np.sort(sizes, axis=0)[len(sizes) // 2].max()), 1e-3 * float(sizes.max()))
        tiny = self._sample(round(1 / _NARROWEST), np.floor(_PROBES / _NARROWEST))[1]
        self.noise = float(np.sort(abs(chebyshev.to_coefficients(tiny)[-6:]).max(axis=0))[-4])
        self.floor = 8 * (EPS * self.size + self.noise)

    def _bounds(self, total: int, first: Array, last: Array) -> tuple[Array, Array]:
        a, b = self._function.domain
        low, high = np.maximum(first - _OVERLAP, 0), np.minimum(last + 1 + _OVERLAP, total)
        return a + (b - a) / total * low, a + (b - a) / total * high

    def _sample(self, total: int, numbers: Array) -> tuple[Array, Array]:
        low, high = self._bounds(total, numbers, numbers)
        x = low + (high - low) * NODES
        values = self._function.at(x.ravel()).reshape(x.shape)
        return x, np.where(np.isfinite(values), values, 0)

    def _split(self, parents: _Panels) -> _Panels:
        total = _SPLIT * parents.total
        numbers = (_SPLIT * parents.numbers[:, None] + np.arange(_SPLIT)).ravel()
        x, values = self._sample(total, numbers)
        coefficients, rounding = panel_series(x, values, self._function.domain, self.floor)
        tail, middle = abs(coefficients[-6:]).max(axis=0), abs(coefficients[8:14]).max(axis=0)
        # A parent's break lies in its roughest part.
        has_break = 10 * tail > _largest_of_siblings(tail)
        rounding = _largest_of_siblings(rounding)
        excess = np.maximum(np.repeat(parents.excess, _SPLIT) * has_break, tail / rounding)
        is_slow = (middle < _SLOW_DECAY * tail) | (total * _NARROW >= 1)
        return _Panels(total, numbers, np.where(tail > rounding, tail, 0), excess * is_slow)

    def brackets(self) -> Array | _Panels:
        """The intervals that hold a break each, or else the rough panels once they are too many."""
        a, b = self._function.domain
        # The nodes of a panel must be distinct floats.
        most = (b - a) / (2**10 * EPS * max(-a, b))
        count = _COARSE // _SPLIT
        panels = self._split(_Panels(count, np.arange(count), np.zeros(count), np.zeros(count)))
        found: list[Array] = []
        while True:
            rough = panels.rough()
            if len(rough.numbers) > _MOST_PANELS:
                return rough
            if panels.total >= most:
                return np.sort(np.hstack([*found, self._last_seen(rough, np.empty(0))]))
            # A break may lie closer to an end than any node so far.
            at_end = (panels.numbers == 0) | (panels.numbers == panels.total - 1)
            panels = self._split(panels.take((panels.tail > 0) | at_end | (panels.total < _DENSE)))
            found.append(self._last_seen(rough, panels.rough().numbers))

    def _last_seen(self, rough: _Panels, parts: Array) -> Array:
        """The bounds of the short runs of panels that hold a break, but have no rough parts."""
        numbers = rough.numbers
        if len(numbers) == 0:
            return np.empty((2, 0))
        starts = np.flatnonzero(np.diff(numbers, prepend=-3) > 2)
        first, last = numbers[starts], numbers[np.append(starts[1:], len(numbers)) - 1]
        kept = np.searchsorted(parts, _SPLIT * first) == np.searchsorted(parts, _SPLIT * (last + 1))
        kept &= (np.maximum.reduceat(rough.excess, starts) > _CLEAR) & (last - first < _LONGEST_RUN)
        kept &= (first > 0) & (last < rough.total - 1)
        return np.array(self._bounds(rough.total, first[kept], last[kept]))

    def is_hopeless(self, crowd: _Panels) -> bool:
        """Whether panels that are rough all over the domain are far above noise, and stay rough."""
        if len(crowd.numbers) < crowd.total / 100 or np.median(crowd.tail) < LARGEST_NOISE / 10 * self.size:
            return False
        panels = crowd.take(np.sort((_PROBES * len(crowd.numbers)).astype(int)))
        while panels.total * _NARROWEST < 1:
            parts = self._split(panels)
            panels = parts.take(
                _SPLIT * np.arange(len(_PROBES)) + parts.tail.reshape(-1, _SPLIT).argmax(axis=1)
            )
        return bool(np.mean(panels.tail > 0) > 0.5)


def find_breaks(function: UserFunction) -> Array:
    """The jumps, kinks and inner powers of a function, in order.

    None are found in a function that is rough all over, but may yet resolve as noise or oscillation.
    """
    scan = _Scan(function)
    too_many = too_many_pieces(function.name)
    if scan.noise > LARGEST_NOISE * scan.size:
        raise too_many
    found = scan.brackets()
    is_noisy = isinstance(found, _Panels) and np.median(found.tail) < _CANCELLATION * scan.size
    if is_noisy:
        scan.floor += _CANCELLATION * scan.size
        found = scan.brackets()
    if isinstance(found, _Panels):
        if scan.is_hopeless(found):
            raise too_many
        return np.empty(0)
    low, high = found
    if len(low) >= MAX_PIECES:
        raise too_many
    return np.unique(locate(function, low, high, scan.floor, not is_noisy)) if len(low) else low
