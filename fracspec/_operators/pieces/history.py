"""An integral operator's memory of the pieces that it has passed."""

from __future__ import annotations

import numpy as np
from scipy.special import factorial

from ..._approx import chebyshev
from ..._checks import EPS, Array, Pair, Side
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
            self._masses[index] = np.array([masses, np.full(rank, series.noise * total / rank)])
        return self._masses[index]

    def _from_afar(self, far: Array, kernel: Array, interval: Pair) -> Series:
        masses, errors = np.hstack([self._masses_of(index) for index in far.tolist()])
        order, kernel = self._factor.convolution_order, kernel.reshape(len(kernel), -1)
        # Under a whole order, the image is a polynomial of lower degree.
        length = int(order) if order and order % 1 == 0 else None
        coefficients = chebyshev.to_coefficients(kernel @ masses)[:length]
        # The pieces' errors may all have one sign, but their roundings do not.
        largest = abs(kernel).max(axis=0)
        noise = float(largest @ errors.real + EPS * np.hypot.reduce(largest * abs(masses)))
        image = Series(coefficients, chebyshev_space(interval), noise)
        return image.trimmed(max(EPS * image.size, noise / 16) / 2)


class TaylorMemory:
    """The same for an integral of whole order m, on pieces that come in turn from its terminal.

    The past is the moments M_j = ∫ |e - t|^j f(t) dt / j! about the last break e, for j < m. They are the
    image's derivatives there, so their rounding does not grow with the span, as that of a sum of masses does.
    """

    def __init__(self, order: int, side: Side) -> None:
        self._moments, self._sign = np.zeros(order), 1 if side == "left" else -1
        self._y = chebyshev.points(order + 1)

    def _powers(self, distances: Array) -> Array:
        """d^j / j!, in a row for each distance."""
        j = np.arange(len(self._moments))
        return distances[:, None] ** j / factorial(j)

    def add(self, series: Series) -> None:
        length, y = series.space.length, self._sign * self._y
        masses = point_masses(series.space, len(series), len(y), series.polynomial)[0]
        shifted = np.convolve(self._moments, self._powers(np.array([length]))[0])[: len(self._moments)]
        self._moments = shifted + masses @ self._powers(length * (1 - y) / 2)

    def on(self, interval: Pair) -> list[Series]:
        values = self._powers(np.ptp(interval) * (1 + self._sign * self._y) / 2) @ self._moments[::-1]
        image = Series(chebyshev.to_coefficients(values)[:-1], chebyshev_space(interval))
        return [] if image.is_zero else [image]


def running_memory(factor: IntegralOperator, domain: Pair) -> Memory | TaylorMemory:
    """For pieces that come in turn, each asked for before it is added."""
    order, side = factor.convolution_order, factor.terminal
    return TaylorMemory(int(order), side) if order and side and order % 1 == 0 else Memory(factor, domain)
