"""The Hilbert transform of the derivative of a smooth function that is 0 outside its domain."""

from __future__ import annotations

import math

import numpy as np
from scipy import fft

from ..._approx.exponents import SIDES
from ..._checks import Array
from ..._functions.arithmetic import add
from ..._functions.construction.fitting import fit
from ..._functions.differentiation.derivatives import differentiate
from ..._functions.series import Sample, Series
from ..._spaces.points import Points
from .factored import Factored


def _convolved(first: Array, second: Array) -> Array:
    forward, back = (fft.fft, fft.ifft) if first.dtype.kind == "c" else (fft.rfft, fft.irfft)
    n = fft.next_fast_len(len(first) + len(second), real=True)
    return back(forward(first, n) * forward(second, n), n)


def _divided_difference_integral(p: Array) -> Array:
    """The series of ∫ (p(x) - p(t)) / (x - t) dt over (-1, 1).

    That quotient of T_n is 2 Σ T_k(t) U_(n-1-k)(x), with the first term halved.
    """
    moments = np.zeros(len(p))
    moments[::2] = 4 / (1 - np.arange(0.0, len(p), 2) ** 2)
    moments[0] /= 2
    series = np.append(_convolved(p[::-1], moments)[: len(p) - 1][::-1], 0)
    # U_j is twice T_j + T_(j-2) + ..., with T_0 halved.
    for parity in (0, 1):
        series[parity::2] = 2 * np.cumsum(series[parity::2][::-1])[::-1]
    series[0] /= 2
    return series


def half_laplacian(u: Series) -> Series:
    """(1 / π) p.v. ∫ u'(t) / (x - t) dt, with the jumps of u at the ends counted in u'."""
    slope = differentiate(u, 1)
    exponents, rest = Factored.of(slope)

    def with_logarithm(at: Points) -> Sample:
        return rest.values(at) * (at.log_left - at.log_right), at.log_weight(exponents)

    noise = slope.noise + slope.evaluation_error
    summands = [
        fit(with_logarithm, u.domain, noise=4 * noise),
        Series(-_divided_difference_integral(slope.coefficients), slope.space, 4 * noise),
    ]
    for end, side in enumerate(SIDES):
        if not u.vanishes_at(end):
            summands.append(Series.power(-1.0, u.domain, side, u.end_value(end) / u.space.length))
    return add(summands).scaled(1 / math.pi)
