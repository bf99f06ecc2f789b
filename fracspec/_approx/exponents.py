"""Powers of the distances to the ends of an interval. Only this module and its kernel round an exponent."""

from __future__ import annotations

import math
from fractions import Fraction

from .._checks import Side
from .._kernels.exponents import EXPONENT_ROUNDING as EXPONENT_ROUNDING
from .._kernels.exponents import FINEST_DIVISION
from .._kernels.exponents import LOG_MARGIN as LOG_MARGIN
from .._kernels.exponents import NEGLIGIBLE as NEGLIGIBLE
from .._kernels.exponents import SIDES as SIDES
from .._kernels.exponents import Exponents as Exponents
from .._kernels.exponents import common_step as common_step
from .._kernels.exponents import depth_for as depth_for
from .._kernels.exponents import lowest as lowest
from .._kernels.exponents import snapped as snapped
from .._kernels.exponents import steps_in as steps_in

UNWEIGHTED = Exponents()


def simple_fraction(estimate: float, accuracy: float = 3e-3) -> Fraction | None:
    """The fraction with a small denominator that a measured exponent stands for, if any."""
    if abs(estimate - round(estimate)) <= accuracy * abs(estimate):
        return Fraction(round(estimate))
    fraction = Fraction(estimate).limit_denominator(FINEST_DIVISION)
    return fraction if abs(fraction - estimate) <= accuracy * abs(estimate) else None


def opposite(side: Side) -> Side:
    return SIDES[side == "left"]


def offset_of(exponent: float, step: float) -> float:
    """The least weight, not below 0 unless the exponent is, that is whole steps below the exponent."""
    if exponent < 0 or math.isinf(step):
        return exponent
    return 0.0 if steps_in(exponent, step) is not None else snapped(exponent % step, exponent)
