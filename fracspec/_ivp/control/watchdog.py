"""When the march gives up, and the reason that it gives."""

from __future__ import annotations

import numpy as np

from ..failures import InvalidValueError, Stuck
from ..piece import Piece
from ..step.stage_equations import Iterate, NotFinite
from ..trajectory import Trajectory
from .estimates import Estimate
from .tolerance import TINY, all_finite

# The march stalls after this many pieces in a row that miss the tolerance but cannot be cut.
_MOST_FORCED = 200
# Progress is judged after each round of this much effort. A piece costs 1. One that fails, is rough or ends
# in a reset costs far more, since a march that has stalled consists of those.
_ROUND, _TROUBLE, _MOST_ROUNDS = 5000, 25, 1000
# An error of this relative size, on a piece too short to be cut, means that the solution ends there.
_BREAKDOWN = 1e-3


class Watchdog:
    def __init__(self, path: Trajectory) -> None:
        self._path = path
        self._forced = self._effort = self._resets = 0
        self._checkpoint = path.origin, path.offset

    def count_trouble(self) -> None:
        self._effort += _TROUBLE

    def count_reset(self) -> None:
        self.count_trouble()
        self._resets += 1

    def check_piece(self, piece: Piece, iterate: Iterate, estimate: Estimate) -> None:
        """Check a piece that is about to be accepted."""
        self._forced = 0 if estimate.error_norm <= 1 and iterate.converged else self._forced + 1
        if self._forced > _MOST_FORCED:
            raise self._stall()
        if not all_finite(estimate.error):
            raise self.blow_up()
        if piece.has_closed_in:
            limit = np.maximum(_BREAKDOWN * self._path.sizes.max(), self._path.tolerance(estimate.sizes))
            if (estimate.error > limit).any():
                raise self.blow_up()

    def check_progress(self) -> None:
        """Give up at a pace that would take too many rounds to get much further."""
        self._effort += 1
        if self._effort < _ROUND:
            return
        path, (origin, offset) = self._path, self._checkpoint
        advanced = (path.origin - origin) + (path.offset - offset)
        # Leaving a singular point advances little at first, but ever more.
        covered = path.offset if origin == path.origin else path.time - path.start
        if advanced * _MOST_ROUNDS < min(100 * covered, path.end - path.time):
            raise self._stall()
        self._checkpoint, self._effort, self._resets = (path.origin, path.offset), 0, 0

    def blow_up(self) -> Stuck:
        path = self._path
        sizes = path.tolerance.sizes(path.values[:1])
        if path.f is not None:
            # A component that is large but changes slowly is not the cause.
            changes = path.tolerance.sizes(path.f[None]) / (path.sizes + TINY)
            rates = changes ** np.minimum(1 / path.orders, 4)
            sizes = sizes * ~(rates < 1e-3 * rates.max())
        worst = int(sizes.argmax())
        return Stuck(
            f"the solution blows up, or changes too abruptly for double precision, at t = {path.time:.15g}, "
            f"where |y[{worst // (1 + path.tolerance.is_complex)}]| = {sizes[worst]:.3g}"
        )

    def not_finite(self, cause: NotFinite) -> Stuck:
        if not abs(self._path.values[0]).max() < 1e100:
            return self.blow_up()
        rhs = self._path.collocation.rhs
        value = "NaN" if np.isnan(cause.value).any() else "infinity"
        outcome = f"raised {rhs.error!r}" if rhs.error else f"returned {value}"
        state = np.array2string(rhs.for_user(cause.state), threshold=8)
        return Stuck(
            f"fun {outcome} at t = {cause.time:.15g}, y = {state}; it must be finite along the solution, so "
            "check its domain",
            InvalidValueError,
            rhs.error,
        )

    def _stall(self) -> Stuck:
        time = self._path.time
        if self._resets * _TROUBLE > _ROUND / 4:
            return Stuck(
                f"events pile up near t = {time:.15g}, too fast to reach the end of the span; let each "
                "reset move y clear of its event's zero"
            )
        return Stuck(
            f"the steps have become too short to get past t = {time:.15g}. Either fun is noisy, and a "
            "larger rtol will help; or jac is wrong; or the solution slides along a jump in y, which needs "
            "smoothing"
        )
