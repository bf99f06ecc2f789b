"""An integral operator's memory of the pieces that it has passed."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import gammaln, gammasgn

from ..._approx import chebyshev
from ..._approx.quadrature import weights_from_moments
from ..._checks import EPS, Array, Pair
from ..._functions.series import Series
from ..._spaces.algebraic import chebyshev_space
from ..._spaces.logit_rule import logit_rule
from .interaction import IntegralOperator, Interaction, reaches

# A length or more from its singularity, a power is a polynomial of this degree plus its exponent.
_FAR_DEGREE = 22
# Pieces of one length are that far apart but for rounding.
_FAR = 0.99


class Memory:
    """The pieces added so far, and the part of the image on another piece that is due to them.

    Under a fractional integral, a distant piece acts as a few point masses, and all such pieces at once.
    """

    def __init__(self, factor: IntegralOperator, domain: Pair) -> None:
        self._factor, self._domain = factor, domain
        self._pieces: list[Series] = []
        self._masses: dict[int, Array] = {}
        self._y = chebyshev.points(_FAR_DEGREE + math.ceil(abs(factor.convolution_order or 0)))

    def add(self, series: Series) -> None:
        if not series.is_zero:
            self._pieces.append(series)

    def on(self, interval: Pair) -> list[Series]:
        """The summands of the image."""
        order, far, summands = self._factor.convolution_order, [], []
        for index, series in enumerate(self._pieces):
            (a, b), (start, end) = series.domain, interval
            if not reaches(self._factor.terminal, (a, b), interval):
                continue
            is_far = max(start - b, a - end) >= _FAR * max(b - a, end - start)
            if order is not None and (is_far or order % 1 == 0):
                far.append(index)
            else:
                summands.append(Interaction(self._factor, (a, b), interval, self._domain).image(series))
        return [*summands, self._from_afar(far, interval, order)] if far and order else summands

    def _masses_of(self, index: int) -> Array:
        """Masses at Chebyshev points that have the piece's first moments, and the errors of those."""
        if index not in self._masses:
            series, count = self._pieces[index], len(self._y)
            series.weight.check_integrable("a piece of the function under the integral")
            t, log_weights = logit_rule(series.space, len(series) + 2 * count, np.empty(0))
            weights = np.exp(log_weights)
            shares = weights * series.polynomial(series.space.invert(t))
            moments = shares @ np.polynomial.chebyshev.chebvander(t.x, count - 1)
            errors = np.full(count, series.error * weights.sum() / count)
            self._masses[index] = np.array([weights_from_moments(moments), errors])
        return self._masses[index]

    def _from_afar(self, indices: list[int], interval: Pair, order: float) -> Series:
        y, (start, end) = self._y, interval
        a, b = np.array([self._pieces[index].domain for index in indices]).T[:, :, None]
        masses, errors = np.hstack([self._masses_of(index) for index in indices])
        sign = 1 if self._factor.terminal == "left" else -1
        behind = np.maximum(start - b, a - end) + (b - a) * (1 - sign * y) / 2
        gaps = (end - start) * (1 + sign * y[:, None]) / 2 + behind.ravel()
        longest = float(gaps.max())
        kernel = (gaps / longest) ** (order - 1) * math.exp((order - 1) * math.log(longest) - gammaln(order))
        coefficients = chebyshev.to_coefficients(kernel @ masses) * gammasgn(order)
        noise = float((kernel @ errors.real).max())
        image = Series(
            coefficients[: int(order) if order % 1 == 0 else None], chebyshev_space(interval), noise
        )
        return image.trimmed(max(EPS * image.size, noise / 16) / 2)
