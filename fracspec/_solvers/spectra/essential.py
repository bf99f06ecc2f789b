"""The essential spectrum: the range of the ratio of two leading coefficients."""

from __future__ import annotations

import numpy as np

from ..._approx import chebyshev
from ..._checks import Array
from ..._functions.conversion import common_basis, converted
from ..._functions.series import Series

_DIPS, _ZOOMS = 4, 17
_MOST_ENTRIES = 2**20


class EssentialSpectrum:
    """The values of numerator / denominator over the domain. It is empty if the denominator is 0."""

    def __init__(self, numerator: Series, denominator: Series) -> None:
        basis = common_basis([numerator, denominator])
        self._parts = [converted(series, basis) for series in (numerator, denominator)]
        self.is_empty = denominator.is_zero

    def _gaps(self, z: Array, y: Array) -> Array:
        """|z - the ratio at y|, less what the coefficients' errors leave in doubt."""
        top, bottom = (chebyshev.evaluate(part.coefficients, y) for part in self._parts)
        doubt = 4 * (self._parts[0].error + abs(z) * self._parts[1].error)
        gaps = abs(z * bottom - top)
        with np.errstate(all="ignore"):
            return np.where(gaps <= doubt, 0.0, gaps / abs(bottom))

    def distance(self, z: Array) -> Array:
        """The distance from each of a list of points; 0 if it is within rounding error."""
        if self.is_empty:
            return np.full(len(z), np.inf)
        length = max(map(len, self._parts))
        if length == 1:
            return self._gaps(z, np.zeros(1))
        y = np.cos(np.linspace(0, np.pi, 4 * length + 32))
        groups = np.array_split(z, 1 + len(z) * len(y) // _MOST_ENTRIES)
        return np.concatenate([self._least_gap(group[:, None], y) for group in groups])

    def _least_gap(self, z: Array, y: Array) -> Array:
        gaps = self._gaps(z, y)
        padded = np.pad(gaps, ((0, 0), (1, 1)), constant_values=np.inf)
        is_dip = (gaps <= padded[:, :-2]) & (gaps <= padded[:, 2:])
        centres = y[np.argsort(np.where(is_dip, gaps, np.inf), axis=1)[:, :_DIPS]]
        radius = np.pi / (len(y) - 1)
        for _ in range(_ZOOMS):
            nearby = np.clip(centres + radius * np.linspace(-1, 1, 17)[:, None, None], -1, 1)
            gaps = self._gaps(z, nearby)
            centres, radius = np.take_along_axis(nearby, gaps.argmin(axis=0)[None], 0)[0], radius / 8
        return gaps.min(axis=(0, 2))
