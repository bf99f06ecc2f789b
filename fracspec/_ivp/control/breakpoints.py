"""The times ahead at which a piece must end."""

from __future__ import annotations

import bisect
import math
from collections.abc import Sequence

# A right side that is like (t - s)^p after s, with p at least this, needs no algebraic piece there: its
# Chebyshev coefficients fall as k^(-2p-1) on a piece from s, and as k^(-p-1) on one across s.
WEAK_POWER = 4.0
# From this power on, no piece is ever rejected because of it.
_NEGLIGIBLE_POWER = 16.0
# With d delays, there are about d^k / k! images after k of them, which share one amplitude. So images are
# only candidates once this many breakpoints lie ahead: few from the power 1 on, and many below it.
_FEW, _MANY = 12, 200


def resolution(start: float, time: float) -> float:
    """The distance within which sums of delays from `start` to about `time` are equal but for rounding."""
    return 32 * math.ulp(max(abs(start), abs(time)))


class Breakpoints:
    """The named and the detected breakpoints, and their images under the delays.

    Each has the power p of the right side's singularity there, with 0 for a jump. A delay carries it
    forward, and each time adds at least the least order to p. An image that is weak, or one of a crowd, is
    only a candidate: it becomes a breakpoint, and is carried further, once a piece across it is rejected.
    """

    def __init__(self, stops: Sequence[float], delays: Sequence[float], least_order: float) -> None:
        self._start, self._end = stops[0], stops[-1]
        self._delays, self._least_order = delays, least_order
        self._ahead = [(time, 0.0) for time in stops[1:]]
        self._candidates: list[tuple[float, float]] = []
        self.carry_jump(self._start)

    @property
    def next(self) -> float:
        return self._ahead[0][0]

    def add(self, time: float, power: float = 0.0) -> None:
        if time <= self._end:
            _insert(self._ahead, time, power, 0.0)

    def pass_next(self) -> float:
        """Leave the next one behind, and give its power."""
        time, power = self._ahead.pop(0)
        self._carry(time, power + self._least_order)
        return power

    def carry_jump(self, time: float) -> None:
        """Add the images of a jump in y itself."""
        self._carry(time, 0.0)

    def promote(self, early: float, late: float) -> bool:
        """Make the middle one of the most singular candidates between these times a breakpoint, if any."""
        margin = resolution(self._start, late)
        del self._candidates[: bisect.bisect(self._candidates, (early + margin,))]
        inside = self._candidates[: bisect.bisect(self._candidates, (late - margin,))]
        if inside:
            least = min(power for _, power in inside)
            ties = [candidate for candidate in inside if candidate[1] == least]
            chosen = ties[(len(ties) - 1) // 2]
            self._candidates.remove(chosen)
            _insert(self._ahead, *chosen, margin)
        return bool(inside)

    def _carry(self, time: float, power: float) -> None:
        for delay in self._delays:
            image = time + delay
            margin = resolution(self._start, image)
            if time + margin < image < self._end and power < _NEGLIGIBLE_POWER:
                room = _FEW if power >= 1 else _MANY if power else math.inf
                is_sure = power < WEAK_POWER and len(self._ahead) < room
                _insert(self._ahead if is_sure else self._candidates, image, power, margin)


def _insert(points: list[tuple[float, float]], time: float, power: float, margin: float) -> None:
    """Keep the list sorted. A point within the margin stays in its place, with the lower power."""
    index = bisect.bisect(points, (time - margin,))
    if index < len(points) and points[index][0] <= time + margin:
        points[index] = points[index][0], min(points[index][1], power)
    else:
        points.insert(index, (time, power))
