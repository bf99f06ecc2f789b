"""The one rule that decides whether a series has converged, and where to cut it."""

from __future__ import annotations

from typing import NamedTuple

from .._checks import Array
from .._kernels import series
from .._kernels.series import significant_length as significant_length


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
    return Chop(*series.chop(coefficients, tol, scale))
