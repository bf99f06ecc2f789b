"""The solution at delayed times: from the history, from solved pieces, or from the piece being solved."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array
from .arguments import IvpProblem, as_state
from .control.breakpoints import resolution
from .piece import Piece
from .segments import GrowingSegments, Segment, chebyshev_terms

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
    """`history` replaces `history_at`, and may give more functions than y. Those that it lacks are 0."""

    def __init__(
        self,
        problem: IvpProblem,
        delays: list[float],
        is_complex: bool,
        history: Callable[[Array], Array] | None = None,
    ) -> None:
        self._delays, self._history = np.array(delays), history or partial(history_at, problem, is_complex)
        self._start = problem.stops[0]
        self._solved = GrowingSegments()
        # The singular points so far, after one that stands for the history.
        self._origins = np.array([-math.inf, self._start])

    def record(self, segment: Segment) -> None:
        """Take in a solved piece, whose series has the columns of one function after another."""
        self._solved.append(segment)

    def restart(self, origin: float) -> None:
        if origin > self._origins[-1]:
            self._origins = np.append(self._origins, origin)

    def short(self, piece: Piece) -> Array:
        return self._delays < _SHORT * piece.length

    def lag(self, piece: Piece, shares: Array) -> Lag:
        """For the times at these shares of the piece."""
        known = np.zeros((len(shares), len(self._delays), *piece.start.shape))
        elapsed = piece.elapsed_at(shares)[:, None]
        margin = 2 * resolution(self._start, piece.origin + piece.offset + piece.length)
        origins, since = self._locate(piece.origin - self._delays, elapsed, margin)
        is_before = origins < self._start
        is_within = (origins == piece.origin) & (since >= piece.offset + margin if piece.offset else True)
        if is_before.any():
            values = self._history(np.minimum(piece.origin - self._delays + elapsed, self._start)[is_before])
            known[is_before, : values.shape[1]] = values
        if (is_solved := ~(is_before | is_within)).any():
            values = self._solved.at(origins[is_solved], since[is_solved])
            known[is_solved] = values.reshape(-1, *piece.start.shape)
        if not is_within.any():
            return Lag(known, None)
        z = np.minimum((since[is_within] - piece.offset) / piece.length, 1) ** piece.rule.beta
        to_series = piece.rule.grid.closed_to_series
        cardinals = chebyshev_terms(z, len(to_series)) @ to_series
        weights = np.zeros((*known.shape[:2], len(piece.past)))
        known[is_within], weights[is_within] = cardinals[:, :1, None] * piece.start, cardinals[:, 1:]
        return Lag(known, weights)

    def _locate(self, shifted: Array, elapsed: Array, margin: float) -> tuple[Array, Array]:
        """Write shifted + elapsed as a singular point, or -∞ in the history, and the time since then.

        Rounding must not move a time across a singular point s. So `shifted` is snapped to s within the
        margin, and for any other s, a time in (s, s + margin) still counts as before s.
        """
        first = self._origins.searchsorted(shifted + margin, "right") - 1
        shifted = np.where(shifted - self._origins[first] <= margin, self._origins[first], shifted)
        origins = self._origins[np.maximum(first, self._origins.searchsorted(shifted + elapsed - margin) - 1)]
        return origins, (shifted - origins) + elapsed


def history_at(
    problem: IvpProblem, is_complex: bool, times: Array, args: Sequence[Any] | None = None
) -> Array:
    """y before the start, in real numbers indexed by (time, 1, component). `args` replace the history's."""
    size = len(problem.orders)
    states = np.empty((len(times), 1, size), complex if is_complex else float)
    if problem.history is None:
        states[:] = problem.taylor[0]
        return states.view(float)
    for time, state in zip(times.tolist(), states):
        value = problem.history.function(time, *(args or problem.history.args))
        value = [value] * size if np.ndim(value) == 0 else value
        state[:] = as_state(value, f"history at t = {time:g}", size, is_complex)
    return states.view(float)
