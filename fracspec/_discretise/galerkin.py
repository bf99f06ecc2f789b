"""A block system in given spaces: its bordered matrix at any size, and the way back from v to u."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._approx import chebyshev
from .._approx.exponents import UNWEIGHTED, Exponents, lowest
from .._checks import Array
from .._functions.arithmetic import add, raised
from .._functions.conversion import converted
from .._functions.deflation import deflated
from .._functions.series import Series
from .._linalg.columns import Matrix
from .._linalg.interleaving import interleaved, interleaved_series
from .._linalg.scaling import (
    ScaledFactorisation,
    ScaledSystem,
    balancing_units,
    better_units,
    in_turn,
    powers_of_two,
)
from .._linalg.system import Factorisation, System
from .._operators.assembly import chain_matrix, size_of, terms_matrix
from .._operators.factors import Term
from .._problems.blocks import BlockSystem, Image, Spaces, image_weight


class Unknowns(NamedTuple):
    """A column of coefficients for each block, and the constants."""

    v: Array
    constants: Array

    def minus(self, other: Unknowns) -> Unknowns:
        n = max(len(self.v), len(other.v))
        first, second = (v if len(v) == n else chebyshev.resized(v, n) for v in (self.v, other.v))
        return Unknowns(first - second, self.constants - other.constants)


def block_matrix(images: Sequence[Image], spaces: Spaces, targets: Sequence[Exponents]) -> Matrix:
    """The matrix of the images' terms, with the blocks' coefficients interleaved."""
    blocks = {}
    for i, (image, target) in enumerate(zip(images, targets)):
        for j in {term.operand for term in image.terms}:
            blocks[i, j] = terms_matrix(
                [term for term in image.terms if term.operand == j], spaces[j], target
            )
    return interleaved(blocks, len(images), len(spaces))


def row_matrices(rows: Sequence[Image], spaces: Spaces) -> list[Matrix]:
    return [block_matrix([row], spaces, [UNWEIGHTED]) for row in rows]


def block_columns(images: Sequence[Image], spaces: Spaces) -> list[list[Series]]:
    """For each constant, its series in each block's space."""
    rows = [[converted(series, space) for series in image.columns] for image, space in zip(images, spaces)]
    return [list(column) for column in zip(*rows)]


def as_vector(blocks: Sequence[Series]) -> Array:
    return interleaved_series([series.coefficients for series in blocks])


class Discretisation:
    """It serves any size, and keeps the columns that it has built."""

    def __init__(self, blocks: BlockSystem, spaces: Spaces, tol: float) -> None:
        self.blocks, self.spaces, self._tol = blocks, spaces, tol
        self.columns = block_columns(blocks.equations, spaces)
        self.rhs = [
            add(
                [raised(series, space.weight) for series in image.known]
                or [Series.constant(0.0, space.domain)],
                space,
            )
            for image, space in zip(blocks.equations, spaces)
        ]
        self.length = max(len(series) for own in (self.rhs, *self.columns) for series in own)
        # Entry [i, j] is roughly the norm of the terms in equation i on block j.
        self._sizes = np.zeros((len(spaces), len(spaces)))
        for i, image in enumerate(blocks.equations):
            for term in image.terms:
                self._sizes[i, term.operand] += size_of(term, blocks.intervals[i])
        self._recovery = [[self._recovering(term) for term in image.terms] for image in blocks.solution]
        self.system: System | ScaledSystem
        if (count := blocks.unknowns) == 1:
            self.system = self._assembled(blocks.equations, blocks.rows, list(map(as_vector, self.columns)))
        else:
            self.system = self._in_units(balancing_units(self._sizes[:count, :count]))
        # In units that depend on the operator alone.
        self.first_system = self.system

    def _assembled(
        self, equations: Sequence[Image], rows: Sequence[Image], columns: Sequence[Array]
    ) -> System:
        matrix = block_matrix(equations, self.spaces, [space.weight for space in self.spaces])
        return System(
            matrix, columns, row_matrices(rows, self.spaces), np.array(self.blocks.corner), self._tol
        )

    def _in_units(self, units: Array) -> ScaledSystem:
        """The system with each unknown in its unit, and each equation divided by the size of its terms."""
        each = np.resize(units, len(self.spaces))
        weights = 1 / powers_of_two(self.by_unknown(self._sizes @ each))
        pairs = zip(self.blocks.equations, itertools.cycle(weights.tolist()))
        system = self._assembled(
            [image.in_units(each.tolist(), weight) for image, weight in pairs],
            [row.in_units(each.tolist()) for row in self.blocks.rows],
            [in_turn(as_vector(column), weights) for column in self.columns],
        )
        return ScaledSystem(system, weights, units)

    def by_unknown(self, sizes: Array) -> Array:
        """The largest of the blocks' sizes for each unknown."""
        return sizes.reshape(-1, self.blocks.unknowns).max(axis=0)

    def rescale(self, scales: Array) -> bool:
        """Fit a system's units to its blocks' `scales`, and say whether they had to change."""
        if isinstance(self.system, System):
            return False
        if (units := better_units(self.system.units, self.by_unknown(scales))) is not None:
            self.system = self._in_units(units)
        return units is not None

    def factorise(self, n: int) -> Factorisation | ScaledFactorisation:
        """The factors with n terms in each block."""
        return self.system.factorise(n * len(self.spaces))

    def scales(self, unknowns: Unknowns) -> Array:
        """The sizes that the blocks' errors count against. Where a block's forcing cancels, it exceeds v."""
        sizes, own = [chebyshev.max_norm(v) for v in unknowns.v.T], self._sizes.diagonal()
        forcing = self.data_sizes(unknowns, "size")
        if len(sizes) > 1:
            # A product with another block is rounded as that block's largest coefficient is.
            forcing += (self._sizes - np.diag(own)) @ abs(unknowns.v).max(axis=0)
        return np.maximum(sizes, forcing / own)

    def data_sizes(self, unknowns: Unknowns, measure: str) -> Array:
        """For each block, the size or the error of its right-hand side and free terms together."""
        shares = [1.0, *map(abs, unknowns.constants.tolist())]
        blocks = zip(self.rhs, *self.columns)
        return np.array(
            [sum(a * getattr(series, measure) for a, series in zip(shares, own)) for own in blocks]
        )

    def _recovering(self, term: Term) -> tuple[Term, Exponents, Matrix | None]:
        space = self.spaces[term.operand]
        weight = image_weight(term, space.weight, space.step is not None) if term.chain else space.weight
        return term, weight, chain_matrix(term.chain, space, weight) if term.chain else None

    def _summands(self, index: int, unknowns: Unknowns, lengths: Sequence[int] | None = None) -> list[Series]:
        summands = []
        for (scalar, _, j), weight, matrix in self._recovery[index]:
            v = scalar * unknowns.v[: lengths[j] if lengths else None, j]
            v, noise = (v, 0.0) if matrix is None else matrix.apply_with_noise(v)
            summands.append(Series(v, self.spaces[index].with_weight(weight), 2 * noise))
        columns = zip(unknowns.constants.tolist(), self.blocks.solution[index].columns)
        return summands + [series.scaled(c) for c, series in columns if c and not series.is_zero]

    def recover(self, index: int, unknowns: Unknowns, lengths: Sequence[int]) -> list[Series]:
        """The summands of u on one block, from v cut to these lengths."""
        summands = self._summands(index, unknowns, lengths)
        for position, (_, _, matrix) in enumerate(self._recovery[index]):
            if matrix is not None:
                series = summands[position].trimmed()
                summands[position] = series if series.space.step is None else deflated(series)
        return summands + list(self.blocks.solution[index].known)

    def change_in_u(self, change: Unknowns) -> Array:
        """For each block, how much a change of the unknowns changes u, over its weight."""
        sizes = []
        for index, space in enumerate(self.spaces):
            summands = self._summands(index, change)
            if len(summands) == 1 and summands[0].weight.bounded == summands[0].weight:
                sizes.append(summands[0].size)
                continue
            weight = lowest(
                series.weight for series in (*summands, *self.blocks.solution[index].known)
            ).bounded
            points = space.grid(min(len(change.v), 256))
            sizes.append(abs(np.sum([series.values(points, weight) for series in summands], axis=0)).max())
        return np.array(sizes)
