"""Powers of the distances to the ends of an interval. This is the only module that rounds an exponent.

Exponents must cancel exactly: next to an end, a rounding error in one is a large factor.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

from .._checks import EPS, Pair, Side

SIDES: tuple[Side, Side] = ("left", "right")
_SETS_OF_SIDES = [[frozenset(SIDES[not left : 1 + right]) for right in (0, 1)] for left in (0, 1)]
# Exponents that differ by less than this are one number, rounded in two ways.
EXPONENT_ROUNDING = 32 * EPS
# A power of the distance to an end is negligible once its logarithm is below -NEGLIGIBLE.
NEGLIGIBLE = 37.0
# d^p log d counts as the power p - LOG_MARGIN, which bounds it.
LOG_MARGIN = 1 / 16
# An integral that rises at the far end by a power r has a limit near 1 / r, which costs that many ulps.
_LEAST_RISE = 2.0**-10
# Past this many steps to the smallest exponent, or to the largest, an exponential transform is shorter.
_FINEST_DIVISION, _LARGEST_MULTIPLE = 12, 60


# One problem asks about the same few exponents hundreds of times.
_remembered = functools.lru_cache(maxsize=512)


@_remembered
def snapped(exponent: float, size: float = 1.0) -> float:
    """An exponent, or the short decimal that it is but for rounding in terms of the given size."""
    if exponent == 0 or math.isinf(exponent):
        return exponent + 0.0
    size = max(1.0, size, abs(exponent))
    if abs(exponent - round(exponent)) <= EXPONENT_ROUNDING * size:
        return float(round(exponent))
    decimal = round(float(exponent), 10)
    return decimal if abs(exponent - decimal) <= EPS * size else float(exponent)


@_remembered
def simple_fraction(estimate: float, accuracy: float = 3e-3) -> Fraction | None:
    """The fraction with a small denominator that a measured exponent stands for, if any."""
    if abs(estimate - round(estimate)) <= accuracy * abs(estimate):
        return Fraction(round(estimate))
    fraction = Fraction(estimate).limit_denominator(_FINEST_DIVISION)
    return fraction if abs(fraction - estimate) <= accuracy * abs(estimate) else None


class Exponents(NamedTuple):
    """The function d^left (1 - d)^right, where d is the distance from the left end in lengths.

    It is the weight of a space, or the leading behaviour of a function. A sum is a product of functions.
    """

    left: float = 0.0
    right: float = 0.0

    @classmethod
    def seen_from(cls, side: Side, near: float, far: float = 0.0) -> Exponents:
        return cls(near, far) if side == "left" else cls(far, near)

    def near(self, side: Side) -> float:
        return self[side == "right"]

    def far(self, side: Side) -> float:
        return self[side == "left"]

    def __add__(self, other: Pair) -> Exponents:  # type: ignore[override]
        if not (other[0] or other[1]):
            return self
        return Exponents(
            snapped(self[0] + other[0], abs(other[0])), snapped(self[1] + other[1], abs(other[1]))
        )

    def __sub__(self, other: Pair) -> Exponents:
        return self + (-other[0], -other[1])  # noqa: RUF005

    def raised_by(self, power: float) -> Exponents:
        """With the same power added at both ends."""
        return self + (power, power)  # noqa: RUF005

    @property
    def bounded(self) -> Exponents:
        """Without the positive powers: the weakest weight over which the function is bounded."""
        return self if self[0] <= 0 >= self[1] else Exponents(min(self[0], 0.0), min(self[1], 0.0))

    @property
    def mirrored(self) -> Exponents:
        return Exponents(self[1], self[0])

    @property
    def sides(self) -> frozenset[Side]:
        """The ends at which the power is not 0."""
        return _SETS_OF_SIDES[bool(self[0])][bool(self[1])]

    def holds(self, other: Pair) -> bool:
        """Whether a function with the other exponents is bounded over this weight."""
        return self[0] <= other[0] + EXPONENT_ROUNDING and self[1] <= other[1] + EXPONENT_ROUNDING

    def integrated(self, order: float, side: Side) -> Exponents:
        """Those of the function's fractional integral."""
        near, far = self.near(side), self.far(side)
        Exponents.seen_from(side, near).check_integrable("the function under the fractional integral")
        rise = snapped(far + order, order)
        if far < 0 and -LOG_MARGIN < rise < _LEAST_RISE:
            # Where the two exponents cancel, a logarithm appears.
            rise = max(far, snapped(min(rise, 0.0) - LOG_MARGIN))
        return Exponents.seen_from(side, snapped(near + order, order), min(rise, 0.0))

    def check_integrable(self, name: str, domain: Pair | None = None) -> None:
        for exponent, side in zip(self, SIDES):
            if exponent <= -1:
                place = "" if domain is None else f" of ({domain[0]:.8g}, {domain[1]:.8g})"
                raise ValueError(
                    f"{name} grows as the power {exponent:.6g} of the distance to the {side} end{place}, "
                    "which is not integrable; the exponent must be above -1"
                )


UNWEIGHTED = Exponents()


def lowest(exponents: Iterable[Exponents]) -> Exponents:
    """Those of a sum of functions."""
    left, right = zip(*exponents)
    return Exponents(min(left), min(right))


def opposite(side: Side) -> Side:
    return SIDES[side == "left"]


def steps_in(exponent: float, step: float) -> int | None:
    """exponent / step, if that is an integer but for rounding."""
    count = round(exponent / step)
    return count if abs(exponent - count * step) <= EXPONENT_ROUNDING * max(1, abs(exponent)) else None


def common_step(exponents: Iterable[float]) -> float | None:
    """The largest β of which all exponents are integer multiples, if there is one worth using."""
    return _common_step(frozenset(exponents))


@_remembered
def _common_step(exponents: frozenset[float]) -> float | None:
    sizes = [abs(exponent) for exponent in exponents if abs(exponent) > EXPONENT_ROUNDING]
    if not sizes:
        return 1.0
    for division in range(1, _FINEST_DIVISION + 1):
        step = min(sizes) / division
        if max(sizes) > _LARGEST_MULTIPLE * step:
            break
        if all(steps_in(size, step) for size in sizes):
            count = steps_in(1.0, step)
            return 1 / count if count and count <= _LARGEST_MULTIPLE else step
    return None


def offset_of(exponent: float, step: float) -> float:
    """The least weight, not below 0 unless the exponent is, that is whole steps below the exponent."""
    if exponent < 0 or math.isinf(step):
        return exponent
    return 0.0 if steps_in(exponent, step) is not None else snapped(exponent % step, exponent)


def depth_for(*powers: float) -> float:
    """The truncation depth at which each positive one of these powers of the distance is negligible."""
    return NEGLIGIBLE / min([1.0, *(power for power in powers if power > EXPONENT_ROUNDING)])
