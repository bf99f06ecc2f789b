"""The banded matrix of a fractional integral under the double-exponential transform."""

from __future__ import annotations

import math

import numpy as np

from ..._cache import cached
from ..._checks import Array
from ..._kernels import banded, blocks
from ..._linalg.columns import Block, Matrix
from .band_formula import STRETCH, BandFormula, first_column
from .integrands import TwoSidedIntegrand
from .recurrence import RecurrenceColumns


@cached
def _early(integrand: TwoSidedIntegrand) -> RecurrenceColumns:
    return RecurrenceColumns(*integrand.factors(first_column(integrand)), integrand.tol)


@cached
def _band(integrand: TwoSidedIntegrand) -> tuple[BandFormula, Block]:
    """The formula for the late columns, and the early ones cut to the band."""
    early = _early(integrand)
    start = early.capacity
    formula = BandFormula(integrand, start, early.size(start))
    _, entries, noise = early.block(range(start), 1.0)
    # Outside the band the recurrence leaves only rounding error.
    least, diagonals = banded.trim(entries, noise, 1)
    width = max(formula.half_width, early.degree, -least, least + diagonals.shape[1] - 1)
    entries[:, :start][np.tri(start, k=-width - 1, dtype=bool)] = 0
    return formula, Block(0, entries, noise)


@cached
def _stretch(formula: BandFormula, index: int) -> Array:
    return formula.stretch(index)


class BandedIntegral(Matrix):
    """The first 30ω or so columns from the recurrence, and the rest from the band formula.

    The formula is set up only when one of its columns is asked for.
    """

    def __init__(self, integrand: TwoSidedIntegrand, scale: float) -> None:
        self._integrand, self._scale, self._early = integrand, scale, _early(integrand)
        self._band: tuple[BandFormula, Block] | None = None

    def block(self, columns: range) -> Block:
        if self._band is None:
            if columns.stop <= self._early.capacity:
                return self._early.block(columns, self._scale)
            self._band = _band(self._integrand)
        formula, early = self._band
        chosen, width = slice(columns.start, columns.stop), formula.half_width
        head, noise = early.entries[chosen], early.noise[chosen]
        if len(head) == len(columns):
            return Block(0, self._scale * head, self._scale * noise)
        late = np.arange(columns.start + len(head), columns.stop, dtype=float)
        noise = self._scale * np.concatenate([noise, formula.noise(late)])
        top = int(late[0]) - width
        first_row = min(top, 0) if len(head) else top
        stop = max(columns.stop + width, early.rows.stop if len(head) else 0)
        entries = np.zeros((len(columns), stop - first_row))
        self._fill(formula, late, top - first_row, entries[len(head) :])
        if first_row < 0:
            # cos(-kθ) is cos(kθ), so a row before 0 folds onto its mirror image.
            before, entries = entries[:, :-first_row], entries[:, -first_row:]
            entries[:, 1 : 1 - first_row] += before[:, ::-1]
        if len(head):
            np.multiply(head, self._scale, out=entries[: len(head), : head.shape[1]])
        return Block(max(first_row, 0), entries, noise)

    def _fill(self, formula: BandFormula, n: Array, offset: int, out: Array) -> None:
        """Put the diagonals of column n[j] in out[j], from the place offset + j on."""
        position = np.log(n / formula.start) / math.log(STRETCH)
        sizes = self._scale * (formula.start / n) ** formula.decay
        for index in range(int(position[0]), int(position[-1]) + 1):
            first, stop = position.searchsorted([index, index + 1])
            y = 2 * (position[first:stop] - index) - 1
            series = _stretch(formula, index)
            blocks.fill_diagonals(series, y, sizes[first:stop], offset + first, out[first:stop])
