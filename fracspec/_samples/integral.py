"""Convolutions of a spline, at a cost that is linear in the number of pieces.

Each exponential of a kernel carries the whole past in one number. So a value is accurate relative to the
size of the samples so far, which it would not be with an FFT.
"""

from __future__ import annotations

import math

import numpy as np

from .._approx.exponentials import FULL_DECAY, exponential_sum, mode_count
from .._checks import Array
from .._kernels.samples import convolve_pieces, integrate_pieces
from .spline import Spline

# The modes of this many columns stay in the processor's cache.
_COLUMNS = 64


def integral(spline: Spline, order: float) -> Array:
    """The left-sided I^order of each column, at the samples.

    The whole part of the order is integrated piece by piece. For the fraction μ, the last piece has a
    closed form, and the earlier ones see t^(μ-1) / Γ(μ) as a sum of exponentials.
    """
    widths, coefficients, stride = spline
    whole, fraction = int(order), order % 1
    rates = weights = np.empty(0)
    if fraction:
        span = widths.sum()
        count = mode_count(span, FULL_DECAY / widths.min())
        rates, weights = exponential_sum(np.array([fraction]), span, count)
    # I^μ u^d = d! / Γ(d + 1 + μ) at u = 1.
    powers = np.arange(1, len(coefficients) + whole)
    local = np.cumprod(np.r_[1 / math.gamma(1 + fraction), powers / (powers + fraction)])
    out = np.zeros((len(widths) + 1, coefficients.shape[2]))
    for first in range(0, out.shape[1], _COLUMNS):
        some = slice(first, first + _COLUMNS)
        pieces, values = coefficients[:, :, some], out[1:, some]
        integrate_pieces(widths, pieces, whole, fraction, local, rates, weights.ravel(), FULL_DECAY, values)
    return out[::stride]


def convolution(spline: Spline, exponents: Array, weights: Array, initial: Array | None = None) -> Array:
    """The convolution of each column with Re Σ weights · exp(exponents t), at the end of each piece.

    `initial[k]` holds the values that the convolutions of column k with the exponentials start from.
    """
    rates, weights = (-exponents)[:, None].view(float), np.ascontiguousarray(weights)[:, None].view(float)
    out = np.empty((len(spline.widths), spline.coefficients.shape[2]))
    for first in range(0, out.shape[1], _COLUMNS):
        some = slice(first, first + _COLUMNS)
        start = None if initial is None else initial[some][..., None].view(float)
        convolve_pieces(spline.widths, spline.coefficients[:, :, some], rates, weights, start, out[:, some])
    return out
