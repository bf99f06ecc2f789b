"""Leading-power extraction: what is left of an algebraic series past its Taylor polynomial.

In z = d^β, a function such as 1 + d^2.7 has many terms that are zero but for rounding. A derivative
makes those the largest ones next to the end, so they are removed first.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.linalg

from ..._approx import chebyshev
from ..._approx.exponents import Exponents, snapped, steps_in
from ..._checks import Array
from ..series import Series, node_rounding

_LONGEST = 200
# Rounding that lies this many whole powers past the derivative's order does no harm.
_SPARE_POWERS, _SPARE_TERMS = 2, 2
# A true power can be mimicked by higher ones, but only with large shares that cancel.
_GROWTH = 10


def _quotient(coefficients: Array, kept: list[int], k: int, noise: float) -> Array | None:
    """The shortest h for which the series is z^k h + Σ a_j z^j, over the kept j, to within the noise.

    This is least squares with Tikhonov's penalty on h, by one QR factorisation.
    """
    terms, power = len(coefficients) + 4, chebyshev.power_of_z(k)
    rows = terms + len(power) + len(kept)
    powers = [chebyshev.resized(chebyshev.power_of_z(j), rows) for j in kept if j < k]
    columns = chebyshev.multiplication_block(power, range(rows), range(terms))
    matrix = np.vstack([*powers, columns, chebyshev.resized(coefficients, rows)]).T
    penalty = np.eye(terms, matrix.shape[1], len(powers)) * (noise / _GROWTH / abs(coefficients).sum())
    triangle = scipy.linalg.qr(np.vstack([matrix, penalty]), mode="r")[0][: matrix.shape[1]]
    # The last column gives the residual for every length of h at once.
    residuals = np.hypot.accumulate(abs(triangle[::-1, -1]))[::-1][len(powers) + 1 :]
    if residuals[-1] > noise:
        return None
    used = len(powers) + min(terms, 1 + int(np.argmax(residuals <= noise)) + _SPARE_TERMS)
    return scipy.linalg.solve_triangular(triangle[:used, :used], triangle[:used, -1])[len(powers) :]


def _cost(quotient: Array) -> float:
    """How unlikely a quotient is: its length, plus one term for each doubling of its size."""
    return len(quotient) + math.log2(chebyshev.max_norm(quotient) or 1.0)


def taylor_remainder(series: Series, count: int) -> Series:
    """The series, less a polynomial of degree below count. Only its derivative of that order is the same."""
    alpha, beta, side = sum(series.weight), series.space.step, series.space.side or "left"
    is_short = 1 < len(series) <= _LONGEST and not series.is_zero
    if beta is None or beta % 1 == 0 or alpha >= count - 1 or not is_short:
        return series
    noise = 2 * series.error + node_rounding(chebyshev.to_values(series.coefficients, len(series))) / 4
    sign = 1 if side == "left" else -1
    kept = [k for j in range(count) if (k := steps_in(j - alpha, beta)) is not None and k >= 0]
    coefficients = series.coefficients * sign ** np.arange(len(series))
    quotients = {0: coefficients}
    for k in range(1, int((count + _SPARE_POWERS - alpha) / beta) + 1):
        quotient = _quotient(coefficients, kept, k, noise)
        if quotient is None:
            break
        quotients[k] = quotient
    # The simplest account of the series is the likeliest; one with an integrable derivative comes first.
    power = min(
        quotients, key=lambda k: (snapped(alpha + k * beta - count + 1) <= 0, _cost(quotients[k]) - k / 8)
    )
    if power == 0:
        return series
    best = quotients[power]
    for j in reversed(kept):
        without = [other for other in kept if other != j]
        quotient = _quotient(coefficients, without, power, noise)
        if quotient is not None and _cost(quotient) <= _cost(best) + 1:
            best, kept = quotient, without
    space = series.space.with_weight(Exponents.seen_from(side, snapped(alpha + power * beta, power * beta)))
    return Series(best * sign ** np.arange(len(best)), space, series.error)
