"""Step control: how long the next piece should be."""

from __future__ import annotations

import math

from ..._checks import Array
from .collocation import Piece
from .estimates import Estimate

# The share of the allowed error to aim for.
_AIM = 0.1
_MOST_GROWTH = 8.0


class Lengths:
    """The lengths of the pieces between one singular point and the next, as offsets from the first."""

    def __init__(self, longest: float, beta: float, nodes: int) -> None:
        self._longest = longest
        # The last nodes of an algebraic piece are 1 / β times as far apart as a polynomial one's.
        self._length = longest * min(1.0, 2 * math.sqrt(beta))
        # What a polynomial resolves of a power, as a multiple of the distance to its singularity.
        self._first_ratio = 1.5
        self._ideal: float | None = None
        self._failed = False
        self._shrink = 0.1
        self._last_singular: tuple[float, float] | None = None
        self._rough_until = 0.0
        self._rough_from = 0.0
        self._anchor = 0.0

    def next_end(self, offset: float, stop: float, shortest: float) -> float:
        length = min(self._length, self._longest)
        for mark in (self._rough_from, self._rough_until):
            if offset < mark:
                length = min(length, mark - offset)
                break
        length = max(length, shortest)
        if offset + 1.05 * length >= stop:
            return stop
        # Two even pieces are safer than a long one and a stub.
        return offset + (min(length, (stop - offset) / 2) if offset else length)

    def after_success(self, piece: Piece, estimate: Estimate) -> None:
        end = piece.offset + piece.length
        if piece.offset == 0:
            self._length = (
                self._longest if piece.rule.beta == 1 and not self._failed else self._first_ratio * end
            )
            self._failed = False
            return
        if end < self._rough_until - 0.01 * piece.length:
            # The rough stretch is still ahead, and sets the length itself.
            self._length = max(self._length, piece.length)
            self._rough_from = 0.0 if end >= self._rough_from - 0.01 * piece.length else self._rough_from
            self._ideal = None
            return
        if self._rough_until:
            self._anchor, self._rough_from, self._rough_until = piece.offset, 0.0, 0.0
        growth = min((_AIM / (estimate.excess + 1e-300)) ** (1 / estimate.power), _MOST_GROWTH)
        ideal = piece.length * growth
        # Lengths grow in proportion to the distance from a singularity, and shrink so towards one.
        receding = (end - self._anchor) / max(piece.offset - self._anchor, piece.length / _MOST_GROWTH)
        trend = receding if self._ideal is None and not self._anchor else ideal / (self._ideal or ideal)
        self._length = min(ideal * min(max(trend, 0.3), receding), _MOST_GROWTH * piece.length)
        if self._failed:
            self._length = min(self._length, piece.length * receding)
        self._ideal, self._failed = ideal, False

    def after_rejection(self, piece: Piece, estimate: Estimate, rough: Array | None) -> None:
        """`rough` holds the shares of the piece between which the right side is not smooth, if it is not."""
        excess = min(estimate.excess, 1e100) if estimate.excess > 0 else 1e100
        if piece.offset == 0:
            self._shorten_singular(piece, excess)
        elif rough is not None and rough[1] < 0.5 + rough[0]:
            first, last = rough.tolist()
            self._rough_from = piece.offset + piece.length * first if first > 0.05 else 0.0
            self._rough_until = piece.offset + piece.length * last
            self._length = piece.length
            if not self._rough_from:
                self._length *= max((_AIM / excess) ** (1 / estimate.power), 0.01)
        else:
            self._length = piece.length * min(max((_AIM / excess) ** (1 / estimate.power), 0.2), 0.85)

    def after_failure(self, piece: Piece) -> None:
        """Newton's method did not converge."""
        self._failed = True
        if piece.offset == 0:
            self._length = piece.length * self._shrink
            self._shrink = max(self._shrink**1.5, 1e-20)
        else:
            self._length = 0.35 * piece.length

    def _shorten_singular(self, piece: Piece, excess: float) -> None:
        # The error goes as an unknown power of the length, which the last two tries reveal.
        power = 2.0 if piece.rule.beta < 1 else 8.0
        if self._last_singular is not None and self._last_singular[0] > piece.length:
            length, earlier = self._last_singular
            power = max(math.log(earlier / excess) / math.log(length / piece.length), 0.02)
        self._last_singular, self._failed = (piece.length, excess), True
        self._length = piece.length * min(max((0.3 / excess) ** (1 / power), self._shrink**2), 0.5)
        self._shrink = max(self._shrink**1.5, 1e-20)
