"""Step-size control."""

from __future__ import annotations

import math

import numpy as np

from ..._checks import Pair
from ..._kernels.marching import max_norm
from ..arguments import IvpProblem
from ..piece import Piece
from ..step.factorisations import product
from ..trajectory import Trajectory
from .estimates import Estimate
from .tolerance import TINY

# The share of the allowed error to aim for.
_AIM, _COSTLY_AIM = 0.1, 0.3
_MOST_GROWTH, _MOST_COSTLY_GROWTH = 3.0, 20.0
# A costly length is kept if it would change by a factor between these.
_SAME_LENGTH = 0.95, 1.5
# The shortest pulse that is sure to be seen, and the longest piece, as shares of the span. A piece's nodes
# are at most π / 2 times their mean distance apart.
PULSE, _LONGEST = 0.01, 1 / 8
# A piece grows by up to this factor to reach a breakpoint.
_STRETCH = 1.05
# However fast one transient was, the first piece after the next singular point is tried at this share.
_SHORTEST_FIRST = 1e-4
# What a polynomial resolves of a power, as a multiple of the distance to its singularity.
_RECEDING = 1.5
# A smaller β divides the error on a power of t by up to this factor.
_NEAR_MISS = 1e4
# Within an initial layer, a piece is up to this many times as long as its offset.
_LAYER_GROWTH = 6


class StepControl:
    """The lengths of the pieces, whose ends are offsets from the latest singular point.

    In a large system a new length is costly, as it needs new factors. So it changes less often, and by more.
    """

    def __init__(self, problem: IvpProblem, path: Trajectory) -> None:
        is_costly, self._max_step = not path.collocation.is_small, problem.max_step
        self.longest = path.span * (min(path.nodes * PULSE / 1.6, _LONGEST) if is_costly else _LONGEST)
        self._is_costly, self._most_growth = is_costly, _MOST_COSTLY_GROWTH if is_costly else _MOST_GROWTH
        self._aim = _COSTLY_AIM if is_costly else _AIM
        # For each β, the length to try after the next singular point, from what passed after the last.
        self._firsts: dict[float, float] = {}
        self.restart(path.beta, problem.first_step or math.inf)

    def restart(self, beta: float, limit: float) -> None:
        """Begin at a singular point, with a piece no longer than `limit`."""
        # The last nodes of an algebraic piece are 1 / β times as far apart as a polynomial one's.
        longest = self.longest * min(1.0, 2 * math.sqrt(beta))
        self._length = min(max(self._firsts.get(beta, longest), _SHORTEST_FIRST * longest), longest)
        self._ideal: float | None = None
        self._failed = False
        self._shrink = 0.1
        self._last_singular: Pair | None = None
        self._limit = limit
        # The ends still ahead of a stretch in which the right side is rough.
        self.bracket: list[float] = []
        # The latest offset behind at which the right side was rough.
        self._last_rough = 0.0

    def shorten_to(self, length: float) -> None:
        self._length = min(self._length, length)

    def next_end(self, offset: float, stop: float, shortest: float, longest: float) -> float:
        limit = self._max_step if offset else min(self._max_step, self._limit)
        length = min(self._length, longest, limit)
        if self.bracket and self.bracket[0] < offset + _STRETCH * length:
            length = min(self.bracket[0] - offset, limit)
        length = max(length, shortest)
        if offset + max(min(_STRETCH * length, limit), length) >= stop:
            return stop
        # Two even pieces are safer than a long one and a very short one.
        return offset + (min(length, (stop - offset) / 2) if offset and not self.bracket else length)

    def after_success(self, piece: Piece, estimate: Estimate) -> None:
        end = piece.offset + piece.length
        failed, self._failed = self._failed, False
        if piece.offset == 0 and not self.bracket:
            has_room = estimate.error_norm < _AIM**2 and not failed
            self._firsts[piece.rule.beta] = max(2 * end, self._length) if has_room else end
            is_bold = self._is_costly or (piece.rule.beta == 1 and has_room)
            self._length = (_MOST_GROWTH if is_bold else _RECEDING) * end
            return
        if piece.layer is not None and not (failed or self.bracket) and estimate.error_norm < 1:
            bold = min(_RECEDING * (estimate.error_norm + TINY) ** -0.25, _LAYER_GROWTH) * end
            self._length = max(min(bold, piece.layer.end - end), _RECEDING * end)
            return
        growth = _resizing(estimate, self._aim)
        # Shorter pieces do not help against noise.
        ideal = piece.length * min(
            max(growth, 1.25 if estimate.is_rough else 0.5), 1.5 if failed else self._most_growth
        )
        if self.bracket:
            self.bracket = [edge for edge in self.bracket if edge > end + 0.01 * piece.length]
            self._length, self._ideal = max(ideal, self._length), None
            if not self.bracket:
                self._last_rough, self._length = piece.offset, _RECEDING * piece.length
            return
        # Lengths grow in proportion to the distance from a singularity, and shrink so towards one.
        receding = (end - self._last_rough) / (piece.offset - self._last_rough)
        is_reliable = not estimate.is_rough and growth < self._most_growth
        trend = ideal / self._ideal if self._ideal and is_reliable else receding
        self._length = min(ideal * min(max(trend, 0.3), receding), self._most_growth * piece.length)
        if self._is_costly and _SAME_LENGTH[0] < self._length / piece.length < _SAME_LENGTH[1]:
            self._length = piece.length
        self._ideal = ideal if is_reliable else None

    def after_rejection(self, piece: Piece, estimate: Estimate, rough: Pair | None) -> None:
        """`rough` holds the shares of the piece between which the right side is not smooth, if it is not."""
        is_bracketed = rough is not None and rough[0] > 0.05
        if piece.offset == 0 and not (is_bracketed and piece.rule.beta == 1):
            self._shorten_singular(piece, estimate.error_norm if estimate.error_norm < 1e100 else 1e100)
        elif rough is None:
            self._length = piece.length * min(max(_resizing(estimate, _AIM), 0.2), 0.85)
        elif is_bracketed:
            self.bracket = [piece.offset + piece.length * share for share in (min(rough[0], 0.9), rough[1])]
            self._length = piece.length
        else:
            self._length = piece.length * min(max(_resizing(estimate, _AIM), 0.01), 0.3)

    def is_futile(self, piece: Piece, estimate: Estimate) -> bool:
        """Whether a first piece nearly passes, but did so too when it was longer, as a power of t does."""
        if self._last_singular is None or estimate.error_norm > _NEAR_MISS:
            return False
        length, norm = self._last_singular
        return estimate.error_norm > norm * (piece.length / length) ** 0.25

    def after_failure(self, piece: Piece) -> None:
        """Newton's method did not converge, or not to a solution that can be trusted."""
        self._failed = True
        if piece.offset == 0:
            self._length = piece.length * self._next_shrink()
        else:
            self._length = 0.35 * piece.length

    def _shorten_singular(self, piece: Piece, norm: float) -> None:
        # The error goes as an unknown power of the length, which the last two tries reveal.
        power = 1.5 if piece.layer else 4.0 if piece.rule.beta < 1 else 8.0
        if self._last_singular is not None and self._last_singular[0] > piece.length:
            length, earlier = self._last_singular
            power = max(math.log(earlier / norm) / math.log(length / piece.length), 0.02)
        self._last_singular, self._failed = (piece.length, norm), True
        self._length = piece.length * min(max((0.3 / norm) ** (1 / power), self._next_shrink() ** 2), 0.5)

    def _next_shrink(self) -> float:
        """Smaller with each use, since a transient at a singular point may be hundreds of decades down."""
        shrink, self._shrink = self._shrink, max(self._shrink**1.5, 1e-20)
        return shrink


def first_transient(path: Trajectory) -> float:
    """A first length for a large system, where each failed try would cost a set of factors.

    It is the time in which v = D^α y changes by a few times its size, at the rate |J v| / |v|, unless y
    changes by less than the tolerance meanwhile. The mass is lumped.
    """
    sample, mass = path.sample(path.values[0]), path.collocation.rhs.mass
    lumped = 1.0 if mass is None else np.where(mass.row_sums > 0, mass.row_sums, np.inf)
    slope = sample.f[0] / lumped
    bend = max_norm(product(path.collocation.jacobian_at(sample), slope) / lumped)
    scale = max_norm(slope) / (bend + TINY)
    if not path.tolerance(path.sizes).max() < scale * max_norm(slope) < math.inf:
        return math.inf
    return min((4 * scale) ** (1 / path.orders))


def _resizing(estimate: Estimate, aim: float) -> float:
    """The factor on the length that meets the aim, if a pole beside the piece sets the series' decay.

    Terms fall as ρ^-k if the pole lies on Bernstein's ellipse ρ, whose minor axis is ρ - 1 / ρ half-lengths
    (Trefethen, Approximation Theory and Approximation Practice, chapter 8).
    """
    needed = estimate.decay * (estimate.error_norm / aim) ** (1 / len(estimate.series))
    if needed <= 1:
        return math.inf
    return (estimate.decay - 1 / estimate.decay) / (needed - 1 / needed) if needed < math.inf else 0.0
