"""A function as powers of the distances to the ends times a rest, which is smooth if it can be.

With x and y the distances to the ends, u = x^p y^q r. Leibniz's rule then gives the derivatives of u, with
full relative accuracy next to the ends.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._approx import chebyshev
from ..._approx.exponents import SIDES, UNWEIGHTED, Exponents, snapped
from ..._checks import Pair
from ..._functions.arithmetic import add, multiply
from ..._functions.construction.formula import formula_of
from ..._functions.conversion import resampled
from ..._functions.differentiation.derivatives import termwise_derivative
from ..._functions.series import Sample, Sampler, Series, over_weight
from ..._spaces.algebraic import chebyshev_space
from ..._spaces.points import Points
from ..._spaces.space import Space

# From this p on, (x^p)'' is bounded. Any more whole powers stay in r, since dividing them out inflates r.
_HIGHEST_POWER = 2
# A rest whose error is this many times the function's comes from a formula that cancels at an end.
_WORST_LOSS = 256


def power_series(exponents: Exponents, domain: Pair) -> Series:
    """The product of those powers, in lengths of the domain."""
    return multiply(*(Series.power(power, domain, side) for power, side in zip(exponents, SIDES)))


def resampled_like(series: Series, sampler: Sampler, space: Space) -> Series | None:
    """A function that is about as long and as accurate as the series, if the space holds it so."""
    start = max(space.first_size, 5 * len(series) // 4 if space.step == series.space.step else 0)
    noise = series.noise + series.evaluation_error
    result = resampled(sampler, space, start, 4 * max(space.first_size, len(series)), noise)
    if result is None or result.noise > _WORST_LOSS * noise * max(result.size / series.size, 1):
        return None
    return result


class Factored(NamedTuple):
    exponents: Exponents
    rest: Series

    @classmethod
    def of(cls, series: Series) -> Factored:
        plain = chebyshev_space(series.domain)
        if series.space.is_polynomial:
            return cls(series.weight, Series(series.coefficients, plain, series.noise))._without_zeros()
        bare = Series(series.coefficients, series.space.with_weight(UNWEIGHTED), series.noise)
        if (formula := formula_of(series)) is None:
            return cls(series.weight, bare)
        exponents = Exponents(
            *(
                snapped(power - max(math.floor(power - _HIGHEST_POWER), 0), power)
                for power in series.exponents
            )
        )

        def sample(points: Points) -> Sample:
            with np.errstate(all="ignore"):
                whole = over_weight(formula(points), points, series.exponents)
                return whole * np.exp(points.log_weight(series.exponents - exponents)), 0.0

        for space in (plain, bare.space):
            if (rest := resampled_like(series, sample, space)) is not None:
                return cls(exponents, rest)
        return cls(series.weight, bare)

    def _without_zeros(self) -> Factored:
        """With the zeros of a polynomial rest at the ends moved into the powers."""
        exponents, coefficients, error = self.exponents, self.rest.coefficients, self.rest.error
        for side, sign in zip(SIDES, (1, -1)):
            signs = sign ** np.arange(len(coefficients))
            quotient, count = chebyshev.deflate(signs * coefficients, _HIGHEST_POWER, 4 * error)
            coefficients = signs[: len(quotient)] * quotient
            exponents += Exponents.seen_from(side, count)
            error *= 2**count
        return Factored(exponents, Series(coefficients, self.rest.space, error))

    def derivative(self, count: int) -> Series:
        # shares[(p, q), k] is the coefficient of x^p y^q r^(k).
        shares, rests, length = {(self.exponents, 0): 1.0}, [self.rest], self.rest.space.length
        for _ in range(count):
            previous, shares = shares, {}
            for (powers, k), share in previous.items():
                keys = (powers - (1, 0), k), (powers - (0, 1), k), (powers, k + 1)
                for key, factor in zip(keys, (powers.left / length, -powers.right / length, 1.0)):
                    shares[key] = shares.get(key, 0.0) + share * factor
            rests.append(termwise_derivative(rests[-1]))
        summands = [
            multiply(power_series(powers, self.rest.domain), rests[k]).scaled(share)
            for (powers, k), share in shares.items()
            if share and not rests[k].is_zero
        ]
        return add(summands or [Series.constant(0.0, self.rest.domain)])
