"""An integral operator's memory of the pieces that it has passed."""

from __future__ import annotations

import numpy as np

from ..._approx import chebyshev
from ..._checks import EPS, Array, Pair
from ..._functions.series import Series
from ..._spaces.algebraic import chebyshev_space
from .distant import distant_kernel, point_masses, rank_of
from .interaction import IntegralOperator, Interaction, reaches


class Memory:
    """The pieces added so far, and the part of the image on another piece that is due to them.

    A distant piece acts as a few point masses, and all such pieces at once.
    """

    def __init__(self, factor: IntegralOperator, domain: Pair) -> None:
        self._factor, self._domain = factor, domain
        self._pieces: list[Series] = []
        self._masses: dict[int, Array] = {}

    def add(self, series: Series) -> None:
        if not series.is_zero:
            self._pieces.append(series)

    def on(self, interval: Pair) -> list[Series]:
        """The summands of the image."""
        factor, sources = self._factor, [series.domain for series in self._pieces]
        far, kernel = distant_kernel(factor, interval, sources, self._domain)
        summands = [
            Interaction(factor, sources[index], interval, self._domain).image(self._pieces[index])
            for index in sorted(set(range(len(sources))) - set(far.tolist()))
            if reaches(factor.terminal, sources[index], interval)
        ]
        return [*summands, self._from_afar(far, kernel, interval)] if len(far) else summands

    def _masses_of(self, index: int) -> Array:
        """A piece's point masses, and their errors."""
        if index not in self._masses:
            series, rank = self._pieces[index], rank_of(self._factor)
            masses, total = point_masses(series.space, len(series), rank, series.polynomial)
            self._masses[index] = np.array([masses, np.full(rank, series.error * total / rank)])
        return self._masses[index]

    def _from_afar(self, far: Array, kernel: Array, interval: Pair) -> Series:
        masses, errors = np.hstack([self._masses_of(index) for index in far.tolist()])
        order, kernel = self._factor.convolution_order, kernel.reshape(len(kernel), -1)
        # Under a whole order, the image is a polynomial of lower degree.
        coefficients = chebyshev.to_coefficients(kernel @ masses)[
            : int(order) if order and order % 1 == 0 else None
        ]
        noise = float((abs(kernel) @ errors.real).max())
        image = Series(coefficients, chebyshev_space(interval), noise)
        return image.trimmed(max(EPS * image.size, noise / 16) / 2)
