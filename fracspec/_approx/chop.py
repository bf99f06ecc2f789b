"""The one rule that decides whether a series has converged, and where to cut it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._checks import EPS, Array
from .._errors import falls_short as falls_short


class Chop(NamedTuple):
    """Where to cut a series.

    tail is the relative size of its last coefficients. It has converged if they are below the
    tolerance, and is a plateau if they have converged or stopped falling.
    """

    length: int
    tail: float
    converged: bool
    is_plateau: bool


def chop(coefficients: Array, tol: float, scale: float) -> Chop:
    """Judge a series, or several along the first axis, against the size `scale` of its values.

    Like Aurentz and Trefethen's rule ("Chopping a Chebyshev series", 2017), it reads the envelope
    e_k = max |c_j| over j ≥ k. The series has converged if e is below the tolerance over the last tenth,
    and is a plateau if e falls by less than a factor 4 over the last three tenths.
    """
    n = len(coefficients)
    if scale == 0:
        return Chop(1, 0.0, True, True)
    sizes = (
        abs(coefficients).ravel() if coefficients.size == n else abs(coefficients).reshape(n, -1).max(axis=1)
    )
    # Entry k is the largest of the last k + 1 terms.
    envelope = np.maximum.accumulate(sizes[::-1]) / scale
    count = max(min(6, (n + 1) // 2), n // 10)
    tail = envelope.item(count - 1)
    # The dropped terms add up, so a loose tolerance is met with room to spare.
    threshold = max(tol / 8, min(tol, EPS))
    # A long series need not run on for a tenth of its length to show that it has ended.
    last = envelope.item(min(count, 128 + n // 64) - 1)
    converged = last <= threshold
    if converged and tail > threshold:
        tail = last
    flat = envelope.item(min(3 * count, n) - 1) <= 4 * tail
    if not (converged or flat):
        return Chop(n, tail, False, False)
    if flat and (not converged or threshold <= EPS):
        # Noise that is near the threshold would otherwise cross it here and there.
        threshold = max(threshold, 3 * tail)
    return Chop(_rounded(n - int(envelope.searchsorted(threshold, "right")), n), tail, converged, True)


def significant_length(coefficients: Array, threshold: float) -> int:
    """The length of a series without its trailing terms of size threshold or less."""
    kept = (abs(coefficients) > threshold).nonzero()[0]
    return _rounded(int(kept[-1]) + 1 if len(kept) else 1, len(coefficients))


def _rounded(length: int, most: int) -> int:
    """In steps of 8, the length of a long series does not hang on one coefficient's rounding."""
    return max(length, 1) if length <= 48 else min(most, -(-length // 8) * 8)
