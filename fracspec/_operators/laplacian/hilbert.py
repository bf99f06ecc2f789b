"""The Hilbert transform of the derivative of a smooth function that is 0 outside its domain."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft

from ..._approx.adaptive import interpolants
from ..._approx.cross import MAX_DEGREE
from ..._approx.exponents import SIDES
from ..._checks import EPS, Array
from ..._errors import ConvergenceError
from ..._functions.arithmetic import add
from ..._functions.construction.fitting import fit
from ..._functions.conversion import converted
from ..._functions.differentiation.derivatives import differentiate
from ..._functions.piecewise import Piecewise
from ..._functions.series import Sample, Series
from ..._spaces.algebraic import chebyshev_space
from ..._spaces.points import ENDS, Points
from ..calculus import FractionalIntegral
from ..pieces.interaction import Interaction, Pairs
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


class _Cauchy(FractionalIntegral):
    """The kernel 1 / (x - t), with the quadrature of an integral that is singular on the diagonal."""

    def kernel(self, pairs: Pairs) -> Sample:
        return np.array([1.0 if pairs.source < pairs.target else -1.0]), -pairs.log_gap


def _from_other_pieces(u: Piecewise, slopes: Sequence[Series], index: int) -> Series:
    """On one piece: the others' integrals, and the logarithms at its cuts, which cancel theirs."""
    slope, (a, b), (start, end) = slopes[index], u.domain, slopes[index].domain

    def sample(n: int) -> Array:
        at = slope.space.grid(n)
        values = slope.values(at) * (at.log_left * (start > a) - at.log_right * (end < b))
        values = values + (start > a) * u.pieces[0].values(ENDS)[0] / (
            start - a + (end - start) * np.exp(at.log_left)
        )
        values = values + (end < b) * u.pieces[-1].values(ENDS)[1] / (
            b - end + (end - start) * np.exp(at.log_right)
        )
        for other in (*slopes[:index], *slopes[index + 1 :]):
            between = Interaction(_Cauchy(0.5, "left"), other.domain, slope.domain, u.domain)
            values = values + between.quadrature(other.space, len(other), slope.space, n, other.polynomial)[0]
        return values

    noise = 4 * sum(series.noise + series.evaluation_error for series in slopes)
    for found in interpolants(sample, 32, MAX_DEGREE + 2 * len(slope), EPS, noise):
        if found.verdict.converged:
            return Series(found.chopped, slope.space, noise)
    raise ConvergenceError("the function is not smooth across its pieces")


def half_laplacian(u: Piecewise) -> Piecewise:
    """(1 / π) p.v. ∫ u'(t) / (x - t) dt, with the jumps of u at the ends counted in u'.

    Over one piece (a, b), that integral is u'(x) log((x - a) / (b - x)) - ∫ (u'(x) - u'(t)) / (x - t) dt.
    """
    slopes = [converted(differentiate(series, 1), chebyshev_space(series.domain)) for series in u]

    def on_piece(index: int) -> Series:
        series, slope, is_outer = u.pieces[index], slopes[index], (index == 0, index == len(u) - 1)
        (exponents, rest), noise = Factored.of(slope), 4 * (slope.noise + slope.evaluation_error)

        def with_logarithm(at: Points) -> Sample:
            logs = (at.log_left if is_outer[0] else 0) - (at.log_right if is_outer[1] else 0)
            return rest.values(at) * logs, at.log_weight(exponents)

        summands = [fit(with_logarithm, series.domain, noise=noise)] if any(is_outer) else []
        summands.append(Series(-_divided_difference_integral(slope.coefficients), slope.space, noise))
        for end, side in enumerate(SIDES):
            if is_outer[end] and not series.vanishes_at(end):
                size = series.values(ENDS)[end] / series.space.length
                summands.append(Series.power(-1.0, series.domain, side, size))
        if len(u) > 1:
            summands.append(_from_other_pieces(u, slopes, index))
        return add(summands).scaled(1 / math.pi)

    return Piecewise(map(on_piece, range(len(u))))
