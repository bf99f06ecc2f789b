"""The solution at delayed times: from the history, from solved pieces, or from the piece being solved."""

from __future__ import annotations

import bisect
import math
from typing import NamedTuple

import numpy as np

from .._checks import Array
from .arguments import Problem, as_state
from .control.breakpoints import resolution
from .piece import Piece
from .segments import Segment, chebyshev_terms, evaluate

# A delay below this share of a piece is so short that y(t - delay) changes with y(t).
_SHORT = 0.25


class Lag(NamedTuple):
    """y and its probes at some delayed times, as affine functions of their values at a piece's nodes.

    known : indexed by (time, delay, function, component).
    weights : indexed by (time, delay, node), if any of the times falls within the piece.
    """

    known: Array
    weights: Array | None

    def __call__(self, values: Array, function: int = 0) -> Array:
        known = self.known[:, :, function]
        return known if self.weights is None else known + self.weights @ values


class Delays:
    def __init__(self, problem: Problem, delays: list[float], is_complex: bool) -> None:
        self._problem, self._delays, self._is_complex = problem, delays, is_complex
        self._start = problem.stops[0]
        self._segments: list[Segment] = []
        self._origins = [self._start]

    def record(self, segment: Segment) -> None:
        """Take in a solved piece, whose series has the columns of y and then those of its probes."""
        self._segments.append(segment)

    def restart(self, origin: float) -> None:
        if origin > self._origins[-1]:
            self._origins.append(origin)

    def short(self, piece: Piece) -> Array:
        return np.array(self._delays) < _SHORT * piece.length

    def lag(self, piece: Piece, shares: Array) -> Lag:
        """For the times at these ascending shares of the piece."""
        known = np.zeros((len(shares), len(self._delays), *piece.start.shape))
        weights = None
        elapsed = piece.elapsed_at(shares)
        margin = 2 * resolution(self._start, piece.origin + piece.offset + piece.length)
        for k, delay in enumerate(self._delays):
            origins, since = self._locate(piece.origin - delay, elapsed, margin)
            first = int(np.searchsorted(origins, self._start))
            last = int(np.searchsorted(origins, piece.origin))
            if piece.offset:
                last += int(np.searchsorted(since[last:], piece.offset + margin))
            if first:
                before = np.minimum(piece.origin - delay + elapsed[:first], self._start)
                known[:first, k, 0] = history_at(self._problem, before, self._is_complex).view(float)
            if first < last:
                values = self._solved(origins[first:last], since[first:last])
                known[first:last, k] = values.reshape(-1, *piece.start.shape)
            if last < len(shares):
                z = np.minimum((since[last:] - piece.offset) / piece.length, 1) ** piece.rule.beta
                to_series = piece.rule.grid.closed_to_series
                cardinals = chebyshev_terms(z, len(to_series)) @ to_series
                if weights is None:
                    weights = np.zeros((*known.shape[:2], len(piece.past)))
                known[last:, k] = cardinals[:, :1, None] * piece.start
                weights[last:, k] = cardinals[:, 1:]
        return Lag(known, weights)

    def _locate(self, shifted: float, elapsed: Array, margin: float) -> tuple[Array, Array]:
        """Write shifted + elapsed as a singular point, or -∞ in the history, and the time since then.

        Rounding must not move a time across a singular point. So `shifted` is taken to be one that is within
        the margin, and a time within the margin after any other still counts as before it.
        """
        first = bisect.bisect(self._origins, shifted + margin)
        base = self._origins[first - 1] if first else -math.inf
        if shifted - base <= margin:
            shifted = base
        later = self._origins[first : bisect.bisect(self._origins, shifted + elapsed[-1])]
        origins = np.array([base, *later])[np.searchsorted(later, shifted + elapsed - margin)]
        return origins, (shifted - origins) + elapsed

    def _solved(self, origins: Array, since: Array) -> Array:
        first, last = (bisect.bisect(self._segments, (origins[i], since[i], math.inf)) for i in (0, -1))
        return evaluate(self._segments[first - 1 : last], origins, since)


def history_at(problem: Problem, times: Array, is_complex: bool) -> Array:
    """The user's history, with a row for each time."""
    size, rows = len(problem.orders), []
    for time in times.tolist():
        value = problem.history(time)
        value = [value] * size if np.ndim(value) == 0 else value
        rows.append(as_state(value, f"history at t = {time:g}", size, is_complex))
    return np.array(rows)
