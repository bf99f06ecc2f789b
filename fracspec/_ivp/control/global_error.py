"""The global error, from probes: solutions of the linearised equation, driven by each piece's error.

The signs of the pieces' errors are unknown. The first probe takes those that enlarge it at once, which
finds errors that add up. On an orbit that rule changes the energy so as to undo the error in the phase,
so the other probes take Gaussian weights.
"""

from __future__ import annotations

import numpy as np

from ..._checks import EPS, Array
from ..._kernels.marching import column_norms
from ..piece import Piece
from ..step.jacobians import RELATIVE_INCREMENT
from ..step.newton_systems import NewtonSystem
from ..step.stage_equations import Iterate, PieceCollocation
from .estimates import Estimate
from .tolerance import TINY

# Along a periodic orbit, a relative error ε in the Jacobian makes the probes grow by a false factor of up to
# 1 + √ε on each piece. So ε may be the square of the piece's share of the span, or this if that is less.
_FINEST = 1e-4
_MOST_CORRECTIONS = 6
# A first correction that is larger, relative to the probe, has crossed a jump or left the domain of `fun`.
# With delays it holds the entire delayed term, and may be far larger.
_LARGEST_CORRECTION, _LARGEST_WITH_DELAYS = 2.0, 1e3


class Probes:
    """`impulses` are integrals of right sides that act at once, and are spread over the next piece."""

    def __init__(self, collocation: PieceCollocation, span: float) -> None:
        self._collocation, self._span = collocation, span
        # With many components, one Gaussian probe is seldom small in all.
        self.count = 3 if collocation.is_small else 2
        self._random = np.random.default_rng(0)
        self.impulses: Array | None = None

    def on(self, piece: Piece, iterate: Iterate, estimate: Estimate) -> tuple[Array, Array]:
        """The probes and their right sides, indexed by (probe, node, component)."""
        collocation = self._collocation
        if piece.layer is not None and not piece.start[1:].any():
            # The layer's own estimate holds for all later times.
            return np.zeros_like(piece.past_probes), np.zeros_like(piece.past_probes)
        linear, is_accurate = iterate.linear, iterate.linear_error < self._accuracy(piece)
        if collocation.is_direct and not is_accurate and not collocation.jacobians.is_constant:
            linear = collocation.linearise(piece, iterate.sample, estimate.is_rough)
            is_accurate = collocation.jacobians.is_trusted

        unit = piece.h_alpha * piece.rule.inverse_gammas + TINY
        rounding = unit * (collocation.tolerance.sizes(iterate.f) + linear.stiffness * estimate.sizes)
        sources = self._random.standard_normal((self.count, 1, len(unit)))
        sources[0] = np.copysign(1.0, piece.start[1])
        sources *= (
            (estimate.inherited + EPS * np.minimum(rounding, estimate.sizes)) / unit * (piece.layer is None)
        )
        if self.impulses is not None:
            sources += self.impulses[:, None] / piece.length
            self.impulses = None
        offsets = piece.past_probes + piece.integrate(sources.repeat(len(iterate.y), axis=1))
        probes, slopes = linear.respond(offsets)
        if not is_accurate or iterate.lag is not None:
            for index in range(self.count):
                share = self._correct(
                    piece, iterate, linear, is_accurate, index, probes[index], slopes[index]
                )
                if share < self._accuracy(piece) and iterate.lag is None:
                    break
        return probes, slopes + sources

    def _accuracy(self, piece: Piece) -> float:
        return max((piece.length / self._span) ** 2, _FINEST)

    def _correct(
        self,
        piece: Piece,
        iterate: Iterate,
        linear: NewtonSystem,
        is_accurate: bool,
        index: int,
        probe: Array,
        slope: Array,
    ) -> float:
        """Make up for the delays and an inexact Jacobian, in place, by differences of `fun` along the probe.

        Return the relative size of the largest correction.
        """
        (times, y, delayed, f), lag = iterate.sample, iterate.lag
        scales = self._collocation.tolerance.scales(y)
        previous = _LARGEST_CORRECTION if lag is None else _LARGEST_WITH_DELAYS
        largest = 0.0
        for _ in range(_MOST_CORRECTIONS):
            earlier = None if lag is None else lag(probe, 1 + index)
            norms = column_norms(
                probe if earlier is None else np.concatenate([probe[:, None], earlier], axis=1)
            )
            size = float((norms / scales).max())
            if not TINY < size < 1 / TINY:
                break
            increment = RELATIVE_INCREMENT / size
            moved = None if delayed is None or earlier is None else delayed + increment * earlier
            true_slope = (self._collocation.rhs(times, y + increment * probe, moved) - f) / increment
            defect = true_slope - self._collocation.rhs.weigh(slope)
            correction, slope_change = linear.respond(np.zeros_like(probe), defect)
            share = float((column_norms(correction) / scales).max()) / size
            if not share < previous:
                break
            probe += correction
            slope += slope_change
            largest = max(largest, share)
            is_exact = is_accurate and lag is not None and lag.weights is None
            if is_exact or share * share < self._accuracy(piece) * min(previous, _LARGEST_CORRECTION):
                break
            previous = share
        return largest
