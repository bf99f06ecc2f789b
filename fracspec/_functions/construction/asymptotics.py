"""A function's endpoint asymptotics, and values to check a fit against."""

from __future__ import annotations

import bisect
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._approx.exponents import LOG_MARGIN, NEGLIGIBLE, Exponents, simple_fraction, snapped
from ..._checks import EPS, Array, Pair
from ..._kernels.ends import changes, last_nonzero
from ..._spaces.points import Points
from ..series import Sample, Sampler, over_weight

# Logarithms of distances from an end. Powers of 2 come first, as those can be added to an end exactly.
_HALVINGS = [2, 3, 4, 6, 8, 11, 14, 18, 24, 32, 40, 48, 64, 88, 120, 160, 220, 300, 400, 540, 720, 960]
_PROBE_LOGS = -np.concatenate(
    [math.log(2) * np.array(_HALVINGS), np.outer(2.0 ** np.arange(9, 40), [1.5, 2]).flat]
)
_PROBE_DEPTHS = (-_PROBE_LOGS).tolist()
_SHALLOW_PROBES = 6
# Numbers that underflow are rounded to multiples of this.
_SMALLEST = math.ulp(0.0)
# Close to an end, no function is this many times its leading power.
_LOST_POWER = 1e6
# An irregular grid, which no oscillation is in step with.
_INSIDE = (np.arange(192) + 0.1 + 0.8 * (np.arange(1, 193) ** 2 * 0.6180339887498949 % 1)) / 96 - 1
_PROBES = [slice(0, len(_PROBE_LOGS)), slice(len(_PROBE_LOGS), 2 * len(_PROBE_LOGS))]
_POINTS = Points(
    *map(
        np.concatenate,
        zip(
            Points.near_end(0, _PROBE_LOGS),
            Points.near_end(1, _PROBE_LOGS),
            Points.from_points(_INSIDE, (-1.0, 1.0)),
        ),
    )
)


class End(NamedTuple):
    """The function goes as d^exponent (1 + c d^variation) at the distance d from this end.

    If it is not `pure`, it only goes roughly so, as d^exponent log d does. A variation that could
    not be measured is None.
    """

    exponent: float
    pure: bool
    variation: float | None = None

    @property
    def weight(self) -> float:
        """The exponent of a weight that leaves the function with a limit."""
        if self.pure or self.exponent > 0:
            return min(self.exponent, 0.0)
        exponent = round(self.exponent, 2) if self.exponent > -0.9 else self.exponent
        return snapped(exponent - min(LOG_MARGIN, abs(1 + exponent) / 2))

    @property
    def may_be_smooth(self) -> bool:
        if not self.pure:
            return self.exponent > 0.8
        whole_steps = (
            self.variation is None or abs(self.variation - round(self.variation)) < 0.03 * self.variation
        )
        return self.exponent >= 0 and self.exponent % 1 == 0 and whole_steps


def _examine(sample: Sample, points: Points, end: int) -> tuple[End, int]:
    """The behaviour at one end, and the number of probe points whose values can be trusted."""
    mantissa, log = sample
    count, nonzero = last_nonzero(abs(mantissa), log)
    if len(nonzero) < 3 or nonzero[-1] < _SHALLOW_PROBES:
        return End(math.inf, False), count
    near, _, deep = nonzero
    exponent = log.item(deep) - log.item(near)
    if exponent == 0 or log[near] == 0:
        exponent += math.log(abs(mantissa.item(deep))) - math.log(abs(mantissa.item(near)))
    exponent /= _PROBE_DEPTHS[near] - _PROBE_DEPTHS[deep]
    if log[near] == 0 != exponent:
        # From rounded values, the exponent has fewer digits.
        fraction = simple_fraction(exponent, 1e-9)
        decimal = round(exponent, 8)
        exponent = float(fraction) if fraction else decimal if abs(decimal - exponent) < 1e-12 else exponent
    exponent = snapped(exponent)
    rest = over_weight(sample, points, (0.0, exponent) if end else (exponent, 0.0))[: deep + 1]
    if exponent < 0 and deep + 1 < count:
        # A power that grows cannot underflow to 0: it was rounding error, or a branch has cut it off.
        return End(math.inf, False), count
    if abs(rest.item(-1)) < _SMALLEST / EPS and exponent > -LOG_MARGIN:
        return End(math.inf, False), count
    change, worst, clear = changes(rest.astype(complex), log)
    if _SHALLOW_PROBES + 2 <= worst < near and change[worst] > _LOST_POWER:
        # A lower power was about to take over, but it was not tracked and has underflowed.
        kept = slice(worst + 1)
        return _examine((mantissa[kept], log[kept]), points.take(kept), end)
    if not all(change[k] <= max(1e-6, 8 * EPS * abs(log.item(deep))) for k in nonzero):
        # Values that drop to zero without fading have cancelled, and say nothing of the end.
        cancelled = deep + 1 < count and exponent < 0.8
        return End(math.inf if cancelled else exponent, False), count
    variation = None
    if len(clear) >= 3:
        logs, depths = [math.log(change[k]) for k in clear], [_PROBE_LOGS.item(k) for k in clear]
        rough, fine = ((logs[k + 1] - logs[k]) / (depths[k + 1] - depths[k]) for k in (0, 1))
        variation = fine if abs(rough - fine) < 0.1 * fine else None
    # Past the last nonzero value, a power has only underflowed.
    return End(exponent, True, variation), deep + 1 if exponent else count


class Asymptotics:
    """A function's values at probe points that approach each end, at points in between, and at landmarks."""

    def __init__(
        self, sampler: Sampler, domain: Pair, noise: float = 0.0, landmarks: Sequence[float] = ()
    ) -> None:
        self._noise, points = noise, _POINTS
        if inside := [x for x in landmarks if domain[0] < x < domain[1]]:
            points = Points(*map(np.concatenate, zip(points, Points.from_points(inside, domain))))
        mantissa, log = sampler(points)
        log = log + np.zeros(mantissa.shape)
        trusted = np.ones(len(log), bool)
        ends = []
        # How many probes of each end are trusted. They come first among the points.
        self._counts: list[int] = []
        for end, probes in enumerate(_PROBES):
            behaviour, count = _examine((mantissa[probes], log[probes]), _POINTS.take(probes), end)
            trusted[probes][count:] = False
            self._counts.append(count)
            ends.append(behaviour)
        self.ends = ends[0], ends[1]
        self.weight = Exponents(ends[0].weight, ends[1].weight)
        if np.count_nonzero(trusted) < len(log):
            points, mantissa, log = points.take(trusted), mantissa[trusted], log[trusted]
        self.points, self._sample, self._domain = points, (mantissa, log), domain
        self.is_shallow = np.minimum(points.log_left, points.log_right) >= _PROBE_LOGS[_SHALLOW_PROBES - 1]
        self._values: dict[Pair, Array] = {}

    def values(self, weight: Pair) -> Array:
        if weight not in self._values:
            self._values[weight] = over_weight(self._sample, self.points, weight)
        return self._values[weight]

    def depth(self, weight: Pair, tol: float) -> float:
        """The truncation depth: how close to the ends the function, over this weight, still changes."""
        values = self.values(weight)
        threshold = EPS / 2 * abs(values).max() + _SMALLEST
        deepest = NEGLIGIBLE
        for end in (0, 1):
            probes = values[end * self._counts[0] :][: self._counts[end]]
            vanishes = self.ends[end].exponent > weight[end] + (0 if self.ends[end].pure else 1e-3)
            change = abs(probes - (0 if vanishes else probes[-1]))
            # A few units in the last place may be no more than rounding.
            changing = np.flatnonzero(change > max(16, tol / EPS) * threshold + self._noise)
            if len(changing) == 0 or changing[-1] == 0:
                continue
            last = changing[-1]
            is_constant = (change[last + 1 :] <= threshold).all()
            depth = -_PROBE_LOGS[min(last + (1 if is_constant else 2), len(_PROBE_LOGS) - 1)]
            if change[last - 1] > change[last] > 0:
                rate = math.log(change[last - 1] / change[last]) / (_PROBE_LOGS[last - 1] - _PROBE_LOGS[last])
                depth = min(
                    depth,
                    math.log(2 * change[last] / max(threshold, self._noise / 64)) / rate - _PROBE_LOGS[last],
                )
            deepest = max(deepest, float(depth))
        return deepest

    def misfit(self, sample: Sample, weight: Pair) -> Array:
        """At each point, how far an approximation is from the function, both over the weight."""
        values, theirs = self.values(weight), over_weight(sample, self.points, weight)
        misfit, (a, b) = abs(theirs - values), self._domain
        for end, count in enumerate(self._counts):
            # A callable that sees only the rounded point gives the value at the end itself.
            spacing = math.log(max(EPS / 4 * abs(self._domain[end]) / (b - a), 2 * _SMALLEST))
            first = end * self._counts[0]
            probes = slice(first + bisect.bisect(_PROBE_DEPTHS, -spacing), first + count)
            if len(rounded := values[probes]) and not np.count_nonzero(rounded != rounded[-1]):
                misfit[probes] = misfit[probes.stop - 1]
        return misfit
