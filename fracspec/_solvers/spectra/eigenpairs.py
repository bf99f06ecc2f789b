"""The eigenpairs of one section that lie nearest a target, and how far each can be trusted."""

from __future__ import annotations

import math

import numpy as np
import scipy.linalg

from ..._approx import chebyshev
from ..._approx.chop import Chop, chop
from ..._checks import EPS, Array
from ..._discretise.galerkin import Galerkin
from .arnoldi import outer_eigenpairs
from .pencil import Inverse

# An eigenvalue that rounding moves by this share of its size or its distance from the shift is lost.
_LOST = 1e-3
# Distances that agree as closely as this are equal, so that rounding does not decide an order.
_TIE = 1e-9
# The share of an image below which it hides no mode.
_VISIBLE = 1e-7
# Beyond the k wanted, enough to complete a pair or a tie.
_SPARE = 3
# Two sections that differ by this many times the estimated rounding are the same.
_ROUNDINGS = 16


def ranking(values: Array, distances: Array) -> Array:
    """The indices by distance. Among equals, the upper half-plane and then the right one come first."""
    order = np.argsort(distances, kind="stable")
    ordered = distances[order]
    ties = np.concatenate([[0], np.cumsum(ordered[1:] > (1 + _TIE) * ordered[:-1])])[: len(order)]
    ranked = values[order]
    heights = np.where(abs(ranked.imag) > _TIE * abs(ranked), ranked.imag, 0.0)
    return order[np.lexsort((-ranked.real, -heights, ties))]


def _chopped(vector: Array, blocks: int, tol: float) -> Chop:
    series = (vector if np.count_nonzero(vector.imag) else vector.real).reshape(-1, blocks)
    return chop(series, tol, max(map(chebyshev.max_norm, series.T)))


def _eigenvalues(inverse: Inverse, size: float, ratios: Array) -> Array:
    """Those of the pencil, from those of the inverse's matrix over its size."""
    return inverse.shift + 1 / (size * np.where(abs(ratios) > EPS**2, ratios, EPS**2))


class Eigenpairs:
    """The k eigenvalues of a section that are nearest the target, or all that are within the radius.

    Attributes
    ----------
    values, scales, noise : Array
        The eigenvalues, nearest first; the sizes that their errors count against; and their rounding errors.
    unknowns : Array
        For each, a column of v with the constants below it.
    lengths : list of int
        How many terms of each block of v count, for those leading eigenvalues whose functions are resolved.
    is_exhausted : bool
        Whether the first that is not resolved is missing or lost in rounding, which no size would mend.
    """

    def __init__(
        self,
        pencil: Galerkin,
        is_all_in_mass: bool,
        k: int,
        target: complex,
        unit: float,
        radius: float,
        tol: float,
        terms: int,
    ) -> None:
        blocks = len(pencil.spaces)
        self.n, self._k = (n := terms * blocks), k
        self._pencil, self._target, self._unit = pencil, target, unit
        # From a distant shift, an eigenvalue near the target could be missed.
        inverse = Inverse(pencil, terms, target, unit, moves=1)
        self.is_real = inverse.matrix.dtype.kind != "c"
        # LAPACK's absolute thresholds suit a matrix of moderate size.
        size = chebyshev.largest(inverse.matrix) or 1.0

        def choose(ratios: Array) -> Array:
            values = _eigenvalues(inverse, size, ratios)
            distances = abs(values - target)
            return ranking(values, distances)[: min(k, int((distances < radius).sum())) + _SPARE]

        ratios, images, overlaps = outer_eigenpairs(inverse.matrix / size, choose, k)
        self.spectrum = _eigenvalues(inverse, size, ratios)
        count = np.count_nonzero(abs(self.spectrum[:k] - target) < radius * (1 - 64 * EPS))
        self.values, images = self.spectrum[:count], images[:, :count]
        gaps = abs(self.values - inverse.shift)
        self.scales = np.maximum(abs(self.values), unit)
        self.unknowns = inverse.solve(images)
        # A left eigenvector turns an error in the equation into the error of its eigenvalue.
        leading = (part.upper(min(n, 32 * blocks)) for part in (pencil.operator, pencil.mass))
        sizes = [chebyshev.largest(part[:, : 32 * blocks]) for part in leading]
        residuals = EPS / 4 * (sizes[0] + abs(self.values) * sizes[1]) * abs(self.unknowns[:n]).max(axis=0)
        self.noise = residuals * gaps / np.maximum(overlaps[:count], EPS**2)
        self.lengths: list[int] = []
        self.tails: list[float] = []
        # A faster eigenfunction that the section cannot see at all still shows in an arbitrary image.
        probe = inverse.matrix[:, : 8 * blocks].dot(1 / np.arange(1, 1 + 8 * blocks))
        sees_all = _chopped(probe, blocks, _VISIBLE).converged
        self.is_exhausted = sees_all and count < k
        for index, image in enumerate(images.T if sees_all else ()):
            error = self.noise[index] / min(gaps[index], self.scales[index]) + EPS * size * gaps[index]
            verdict, of_v = _chopped(image, blocks, tol), _chopped(self.unknowns[:n, index], blocks, tol)
            plateau = min(1e-4, max(1e-11, 1e3 * error))
            # The image does not show an unknown that mass leaves out.
            verdicts = [verdict] if is_all_in_mass else [verdict, of_v]
            if error > _LOST or not all(
                v.converged or (v.is_plateau and v.tail <= plateau) for v in verdicts
            ):
                self.is_exhausted = error > _LOST
                break
            self.lengths.append(of_v.length)
            self.tails.append(max(0.0 if v.converged else v.tail * math.sqrt(v.length) for v in verdicts))

    def changes_at(self, terms: int) -> Array | None:
        """The Cauchy errors from a larger section's eigenvalues alone, if they are these but for rounding."""
        inverse = Inverse(self._pencil, terms, self._target, self._unit, moves=1)
        size = chebyshev.largest(inverse.matrix) or 1.0
        values = _eigenvalues(inverse, size, scipy.linalg.eigvals(inverse.matrix / size, check_finite=False))
        changes = abs(values[ranking(values, abs(values - self._target))[: self._k]] - self.values)
        return changes if (changes <= _ROUNDINGS * (self.noise + EPS * self.scales)).all() else None

    @property
    def resolved(self) -> bool:
        return len(self.lengths) == self._k

    def changes_from(self, other: Eigenpairs) -> Array:
        """The Cauchy errors: how far each eigenvalue is from the nearest of another section."""
        return abs(self.values[:, None] - other.spectrum).min(axis=1)
