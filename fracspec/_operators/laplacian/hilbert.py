"""The Hilbert transform of the derivative of a smooth function that is 0 outside its domain."""

from __future__ import annotations

import math

import numpy as np
from scipy import fft

from ..._approx.adaptive import interpolants
from ..._approx.cross import MAX_DEGREE
from ..._approx.exponents import LOG_MARGIN, SIDES, Exponents, depth_for
from ..._approx.quadrature import power_moments
from ..._checks import EPS, Array
from ..._errors import ConvergenceError
from ..._functions.arithmetic import add
from ..._functions.construction.fitting import fit
from ..._functions.conversion import converted
from ..._functions.differentiation.derivatives import differentiate
from ..._functions.piecewise import Piecewise
from ..._functions.series import Sample, Series
from ..._spaces.algebraic import chebyshev_space
from ..._spaces.choice import exponential_space
from ..._spaces.points import Points
from ..._spaces.requirements import ANY_POWERS
from ..._spaces.space import Space
from ..calculus import FractionalIntegral
from ..pieces.interaction import Interaction, Pairs
from ..pieces.jumps import jumps
from .factored import Factored

# A power with a logarithm fades this much later than the power alone.
_LOG_ALLOWANCE = 1.25


def _convolved(first: Array, second: Array) -> Array:
    forward, back = (fft.fft, fft.ifft) if first.dtype.kind == "c" else (fft.rfft, fft.irfft)
    n = fft.next_fast_len(len(first) + len(second), real=True)
    return back(forward(first, n) * forward(second, n), n)


def _divided_difference_integral(p: Array) -> Array:
    """The series of ∫ (p(x) - p(t)) / (x - t) dt over (-1, 1).

    That quotient of T_n is 2 Σ T_k(t) U_(n-1-k)(x), with the first term halved.
    """
    moments = 4 * power_moments(1, len(p))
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


def _from_other_pieces(slopes: Piecewise, rises: Array, index: int, space: Space) -> Series:
    """On the piece (a, b): ∫ u'(t) / (x - t) dt over the others, and Σ [u](c) / (x - c) over their edges.

    The term u'(x) log((x - a) / (b - x)) is added at each inner break, where the logarithms then cancel.
    """
    slope, (start, end), edges = slopes.pieces[index], space.domain, np.array(slopes.edges)

    def sample(n: int) -> Array:
        at = space.grid(n)
        behind, ahead = (space.length * np.exp(log)[:, None] for log in at[1:])
        values = slope.values(at) * (at.log_left * (start > edges[0]) - at.log_right * (end < edges[-1]))
        values = values + (rises[:index] / (behind + (start - edges[:index]))).sum(axis=1)
        values = values - (rises[index + 2 :] / (ahead + (edges[index + 2 :] - end))).sum(axis=1)
        values = values * np.exp(-at.log_weight(space.weight))
        for other in (other for other in slopes if other is not slope and not other.is_zero):
            between = Interaction(_Cauchy(0.5, "left"), other.domain, space.domain, slopes.domain)
            values = values + between.quadrature(other.space, len(other), space, n, other.polynomial)[0]
        return values

    noise = 4 * sum(series.noise + series.evaluation_error for series in slopes)
    for found in interpolants(sample, space.first_size, MAX_DEGREE + 2 * len(slope), EPS, noise):
        if found.verdict.converged:
            return Series(found.chopped, space, noise)
    raise ConvergenceError("the Hilbert transform does not resolve next to a break")


def half_laplacian(u: Piecewise) -> Piecewise:
    """(1 / π) p.v. ∫ u'(t) / (x - t) dt for polynomial pieces, with the jumps of u counted in u'.

    Over one piece (a, b), that integral is u'(x) log((x - a) / (b - x)) - ∫ (u'(x) - u'(t)) / (x - t) dt.
    """
    slopes = u.each(lambda series: converted(differentiate(series, 1), chebyshev_space(series.domain)))
    rises, kinks = jumps(u), np.pad(jumps(slopes)[1:-1], 1)

    def on_piece(index: int, slope: Series) -> Series:
        is_first, is_last = index == 0, index == len(u) - 1
        (exponents, rest), noise = Factored.of(slope), 4 * (slope.noise + slope.evaluation_error)

        def with_logarithm(at: Points) -> Sample:
            logs = (at.log_left if is_first else 0) - (at.log_right if is_last else 0)
            return rest.values(at) * logs, at.log_weight(exponents)

        summands = [fit(with_logarithm, slope.domain, noise=noise)] if is_first or is_last else []
        summands.append(Series(-_divided_difference_integral(slope.coefficients), slope.space, noise))
        for side, rise in zip(SIDES, rises[index : index + 2] * (1, -1)):
            if rise:
                summands.append(Series.power(-1.0, slope.domain, side, rise / slope.space.length))
        if len(u) > 1:
            # A kink leaves a logarithm, and a jump in a higher derivative a power times one.
            weight = Exponents(*(-LOG_MARGIN * bool(kink) for kink in kinks[index : index + 2]))
            needs = ANY_POWERS._replace(depth=depth_for(LOG_MARGIN if any(weight) else 1.0) * _LOG_ALLOWANCE)
            space = slope.space if u.is_cut else exponential_space(slope.domain, weight, needs)
            summands.append(_from_other_pieces(slopes, rises, index, space))
        return add(summands).scaled(1 / math.pi)

    return Piecewise(map(on_piece, range(len(u)), slopes))
