"""Points of a domain, with their distances to its ends."""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import numpy as np

from .._checks import EPS, Array, Pair, as_array
from .._tracing.tracked import LOG_RANGE, Tracked, mantissa_and_log, track, with_values


class Points(NamedTuple):
    """Points of the reference interval [-1, 1], with log((1 + x) / 2) and log((1 - x) / 2)."""

    x: Array
    log_left: Array
    log_right: Array

    @classmethod
    def from_logit(cls, logit: Array) -> Points:
        tail = np.log1p(np.exp(-abs(logit)))
        return cls(np.tanh(logit / 2), np.minimum(logit, 0) - tail, -np.maximum(logit, 0) - tail)

    @classmethod
    def near_end(cls, end: int, log: Array) -> Points:
        """The points whose distance from the left (0) or right (1) end has this logarithm."""
        distance = np.exp(log)
        with np.errstate(divide="ignore"):
            far = np.where(log < -1, np.log1p(-distance), np.log(-np.expm1(log)))
        points = cls(2 * distance - 1, log, far)
        return points.mirrored() if end else points

    @classmethod
    def from_points(cls, points: Any, domain: Pair) -> Points:
        """Locate the user's points. One that is a rounding error past an end counts as that end."""
        a, b = domain
        x = as_array(points, "the points")
        if x.dtype.kind == "c":
            raise TypeError(f"the points must be real, not {points!r}")
        length = b - a
        given = np.asarray(points).dtype
        slack = 4 * (np.finfo(given).eps if given.kind == "f" and given.itemsize < 8 else EPS)
        slack = float(slack) * max(abs(a), abs(b))
        if x.size and not (x.min() >= a - slack and x.max() <= b + slack):
            outside = x[~((x >= a - slack) & (x <= b + slack))].flat[0]
            raise ValueError(f"the point {outside} lies outside the domain {domain}")
        source = points if isinstance(points, Tracked) else x
        logs = []
        with np.errstate(divide="ignore"):
            for distance in (source - a, b - source):
                mantissa, log = mantissa_and_log(distance)
                logs.append(np.minimum(np.log(np.maximum(mantissa / length, 0)) + log, 0))
        middle = a + length / 2
        shift = (middle - a) - length / 2
        return cls(((x - middle + shift) / (length / 2)).clip(-1, 1), *logs)

    @staticmethod
    @functools.lru_cache(maxsize=64)
    def at(x: float, domain: Pair) -> Points:
        """One point, which a condition asks for again and again. Callers must not change it."""
        return Points.from_points([x], domain)

    def mirrored(self) -> Points:
        return Points(-self.x, self.log_right, self.log_left)

    def take(self, index: Any) -> Points:
        return Points(self.x[index], self.log_left[index], self.log_right[index])

    def within(self, part: Pair, domain: Pair) -> Points:
        """These points of a part of a domain, as points of the whole."""
        if part == domain:
            return self
        length = domain[1] - domain[0]
        share, before, after = (part[1] - part[0]) / length, part[0] - domain[0], domain[1] - part[1]
        with np.errstate(divide="ignore"):
            left = np.logaddexp(np.log(before / length), self.log_left + np.log(share))
            right = np.logaddexp(np.log(after / length), self.log_right + np.log(share))
        return Points((before - after) / length + share * self.x, np.minimum(left, 0), np.minimum(right, 0))

    def log_weight(self, exponents: Pair) -> Any:
        """The logarithm of ((1 + x) / 2)^p ((1 - x) / 2)^q."""
        return sum(exponent * log for exponent, log in zip(exponents, self[1:]) if exponent)

    def weight(self, exponents: Pair) -> tuple[Any, Any]:
        """That weight as m exp(l), rounded as the same power in a user's callable would be."""
        mantissa: Any = 1.0
        remainder: Any = 0.0
        for exponent, log in zip(exponents, self[1:]):
            if exponent:
                moderate = log > -LOG_RANGE / max(1.0, abs(exponent))
                mantissa = mantissa * np.exp(np.where(moderate, log, 0)) ** exponent
                remainder = remainder + exponent * np.where(moderate, 0, log)
        return mantissa, remainder

    def points(self, domain: Pair) -> Tracked:
        """These points in the domain, as the array that a user's callable is given."""
        a, b = domain
        left = self.log_left <= self.log_right
        log = np.minimum(self.log_left, self.log_right)
        points = track(np.where(left, a, b), np.where(left, b - a, a - b), log)
        if a * b < 0:
            # Next to 0, the distance from the middle has more digits than that from an end.
            central = (a + b) / 2 + (b - a) / 2 * self.x
            return with_values(points, np.where(abs(self.x) < 0.5, central, np.asarray(points)))
        return points


ENDS = Points(np.array([-1.0, 1.0]), np.array([-np.inf, 0.0]), np.array([0.0, -np.inf]))
