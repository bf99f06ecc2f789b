"""A block system in given spaces: its bordered matrix at any size, and the way back from v to u."""

from __future__ import annotations

import copy
import itertools
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .._approx import chebyshev
from .._approx.chop import chop
from .._approx.exponents import UNWEIGHTED, Exponents, lowest
from .._approx.probes import gaussian_probes
from .._checks import EPS, Array
from .._functions.arithmetic import add, raised
from .._functions.conversion import common_space, converted
from .._functions.deflation import deflated
from .._functions.series import Series, node_rounding
from .._linalg.columns import Kept, Matrix
from .._linalg.interleaving import interleaved, interleaved_series
from .._linalg.scaling import (
    ScaledFactorisation,
    ScaledSystem,
    balancing_units,
    better_units,
    in_turn,
    powers_of_two,
)
from .._linalg.system import Bordered, Factorisation, System
from .._operators.assembly import chain_matrix, size_of, terms_matrix
from .._operators.factors import Term
from .._problems.blocks import BlockSystem, Image, Spaces, image_weight
from .._problems.reformulation import Reformulation
from .._spaces.basis import Basis
from .._spaces.choice import space_of, weight_of
from .._spaces.requirements import joined
from .._spaces.space import Space
from .protocol import DeclinedError, Unknowns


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


def as_vector(blocks: Sequence[Series]) -> Array:
    return interleaved_series([series.coefficients for series in blocks])


def _columns(images: Sequence[Image], spaces: Spaces) -> list[Sequence[Series]]:
    """For each constant, its series in each block's space."""
    return list(zip(*([converted(s, space) for s in image.columns] for image, space in zip(images, spaces))))


def bordered(images: Sequence[Image], spaces: Spaces, rows: Sequence[Matrix] = ()) -> Bordered:
    matrix = block_matrix(images, spaces, [space.weight for space in spaces])
    return Bordered(matrix, list(map(as_vector, _columns(images, spaces))), rows)


def projected(summands: Sequence[Series], space: Space) -> Series:
    """Their sum in a space."""
    return add([raised(s, space.weight) for s in summands] or [Series.constant(0.0, space.domain)], space)


def _interpolated(summands: Sequence[Series], space: Space, n: int) -> Series:
    """`projected` for series that the space is known to hold: quicker, if n points resolve them."""
    if len(summands) == 1 and summands[0].space != space and 1 < len(series := summands[0]) < n:
        values = series.values(space.grid(chebyshev.fast_size(n)), space.weight)
        coefficients, size = chebyshev.to_coefficients(values), float(abs(values).max())
        if (verdict := chop(coefficients, EPS, size)).converged:
            noise = max(series.noise, EPS * size + node_rounding(values) / 4)
            return Series(coefficients[: verdict.length], space, noise)
    return projected(summands, space)


def _poles(summands: Sequence[Series]) -> Exponents:
    return lowest([UNWEIGHTED, *(series.weight for series in summands if not series.is_zero)])


def assembled(summands: Sequence[Series], basis: Basis | None) -> Series:
    """Their sum, in the user's basis if there is one."""
    if basis is None:
        return add(summands)
    summands = [series for series in summands if not series.is_zero] or summands[:1]
    weight = weight_of(basis, lowest(series.weight for series in summands))
    depth = joined(series.requirements(weight) for series in summands).depth
    return add(summands, space_of(basis, depth).with_weight(weight))


class Galerkin:
    """The `Discretisation` whose equations are coefficients. It keeps the columns that it has built.

    With the images under a mass it is a pencil, whose blocks must come in balanced units. Otherwise it
    chooses a system's units itself, and its factors hide them.
    """

    def __init__(
        self,
        reformulation: Reformulation,
        blocks: BlockSystem,
        spaces: Spaces,
        tol: float,
        mass: Sequence[Image] = (),
    ) -> None:
        self.reformulation, self.blocks, self.spaces, self._tol = reformulation, blocks, spaces, tol
        self.columns = _columns(blocks.equations, spaces)
        self._take([projected(image.known, space) for image, space in zip(blocks.equations, spaces)])
        # The free terms of u in the spaces of its other summands, by block and space.
        self._free_terms: dict[tuple[int, Space], Sequence[Series]] = {}
        self.corner = np.array(blocks.corner).reshape(len(blocks.rows), len(blocks.rows))
        # Entry [i, j] is roughly the norm of the terms in equation i on block j.
        self._sizes = np.zeros((len(spaces), len(spaces)))
        for i, image in enumerate(blocks.equations):
            for term in image.terms:
                self._sizes[i, term.operand] += size_of(term, blocks.intervals[i])
        self.system: System | ScaledSystem
        if mass:
            self.mass = bordered(mass, spaces)
        if (count := blocks.unknowns) == 1 or mass:
            self.operator = self._bordered(blocks.equations, blocks.rows, list(map(as_vector, self.columns)))
            self.system = System(*self.operator, self.corner, tol)
        else:
            self.system = self._in_units(balancing_units(self._sizes[:count, :count]))
        # In units that depend on the operator alone.
        self.first_system = self.system

    def _take(self, rhs: list[Series]) -> None:
        self.rhs = rhs
        self.length = max(len(series) for column in (self.rhs, *self.columns) for series in column)

    def with_data(self, reformulation: Reformulation, n: int) -> Galerkin:
        data = [
            [f.on(interval) for f in rhs] for interval in reformulation.intervals for rhs in reformulation.rhs
        ]
        for summands, space, exponents, image in zip(
            data, self.spaces, self.blocks.exponents, self.blocks.equations
        ):
            is_held = all(
                exponents.holds(series.weight) and space.meets(series.requirements(space.weight))
                for series in summands
                if not series.is_zero
            )
            # Over a weight that it does not need, a bounded solution would come out unbounded.
            if not is_held or (min(exponents) < 0 and _poles(summands) != _poles(image.known)):
                raise DeclinedError("the new data need another space")
        other = copy.copy(self)
        other.reformulation = reformulation
        other._take([_interpolated(summands, space, n) for summands, space in zip(data, self.spaces)])
        return other

    @property
    def limit(self) -> int:
        return self.system.limit // len(self.spaces)

    def _bordered(
        self, equations: Sequence[Image], rows: Sequence[Image], columns: Sequence[Array]
    ) -> Bordered:
        matrix = block_matrix(equations, self.spaces, [space.weight for space in self.spaces])
        return Bordered(matrix, columns, row_matrices(rows, self.spaces))

    def _in_units(self, units: Array) -> ScaledSystem:
        """The system with each unknown in its unit, and each equation divided by the size of its terms."""
        each = np.resize(units, len(self.spaces))
        weights = 1 / powers_of_two(self.by_unknown(self._sizes @ each))
        pairs = zip(self.blocks.equations, itertools.cycle(weights.tolist()))
        operator = self._bordered(
            [image.in_units(each.tolist(), weight) for image, weight in pairs],
            [row.in_units(each.tolist()) for row in self.blocks.rows],
            [in_turn(as_vector(column), weights) for column in self.columns],
        )
        return ScaledSystem(System(*operator, self.corner, self._tol), weights, units)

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

    def factorise(self, n: int, shift: complex = 0.0) -> Factorisation | ScaledFactorisation:
        size = n * len(self.spaces)
        system = System(*self.operator.minus(shift, self.mass, size), self.corner) if shift else self.system
        return system.factorise(size)

    def project(self, n: int) -> Array:
        return as_vector(self.rhs)

    def data_errors(self, unknowns: Unknowns) -> Array:
        probes = gaussian_probes(min(len(unknowns.v), self.length), len(self.spaces))
        return (probes * (self.data_sizes(unknowns, "error") / chebyshev.max_norm(probes[:, 0]))).ravel()

    def scales(self, unknowns: Unknowns) -> Array:
        """The sizes that the blocks' errors count against. Where a block's forcing cancels, it exceeds v."""
        sizes, diagonal = [chebyshev.max_norm(v) for v in unknowns.v.T], self._sizes.diagonal()
        forcing = self.data_sizes(unknowns, "size")
        if len(sizes) > 1:
            # A product with another block is rounded as that block's largest coefficient is.
            forcing += (self._sizes - np.diag(diagonal)) @ abs(unknowns.v).max(axis=0)
        return np.maximum(sizes, forcing / diagonal)

    def data_sizes(self, unknowns: Unknowns, measure: str) -> Array:
        """For each block, the size or the error of its right-hand side and free terms together."""
        shares = [1.0, *map(abs, unknowns.constants.tolist())]
        blocks = zip(self.rhs, *self.columns)
        return np.array([sum([a * getattr(s, measure) for a, s in zip(shares, block)]) for block in blocks])

    @cached_property
    def _recovery(self) -> list[list[tuple[Term, Exponents, Matrix | None]]]:
        """For each block, the terms that take v to u, with the weights of their images and their matrices."""
        return [[self._recovering(term) for term in image.terms] for image in self.blocks.solution]

    def _recovering(self, term: Term) -> tuple[Term, Exponents, Matrix | None]:
        space = self.spaces[term.operand]
        weight = image_weight(term, space.weight, space.needs_exact_weight) if term.chain else space.weight
        return term, weight, Kept(chain_matrix(term.chain, space, weight)) if term.chain else None

    def _images(self, index: int, unknowns: Unknowns, lengths: Sequence[int] | None = None) -> list[Series]:
        """The summands of u on one block that are due to v."""
        summands = []
        for (scalar, _, j), weight, matrix in self._recovery[index]:
            v = scalar * unknowns.v[: lengths[j] if lengths else None, j]
            v, noise = (v, 0.0) if matrix is None else matrix.apply_with_noise(v)
            summands.append(Series(v, self.spaces[index].with_weight(weight), 2 * noise))
        return summands

    def _free(self, index: int, constants: Array, images: Sequence[Series]) -> list[Series]:
        """Those that are due to the constants: in the images' space, if that is the one for the sum."""
        solution, space = self.blocks.solution[index], images[0].space
        columns = solution.columns
        if not any(shares := constants.tolist()):
            return []
        if not images[0].is_zero:
            if (index, space) not in self._free_terms:
                if common_space([*images, *columns, *solution.known]) == space:
                    columns = [series if series.is_zero else converted(series, space) for series in columns]
                self._free_terms[index, space] = columns
            columns = self._free_terms[index, space]
        return [series.scaled(c) for c, series in zip(shares, columns) if c and not series.is_zero]

    def recover(self, unknowns: Unknowns, lengths: Sequence[int], basis: Basis | None = None) -> list[Series]:
        """u on each block, from v cut to these lengths."""
        blocks = []
        for index, image in enumerate(self.blocks.solution):
            summands = self._images(index, unknowns, lengths)
            for position, term in enumerate(image.terms):
                if term.chain:
                    series = summands[position].trimmed()
                    summands[position] = deflated(series) if series.space.needs_exact_weight else series
            free = self._free(index, unknowns.constants, summands)
            blocks.append(assembled([*summands, *free, *image.known], basis))
        return blocks

    def change_in_u(self, change: Unknowns) -> Array:
        """For each block, how much a change of the unknowns changes u, over its weight."""
        sizes = []
        for index, space in enumerate(self.spaces):
            summands = self._images(index, change)
            first = summands[0]
            summands += self._free(index, change.constants, summands)
            if first.weight.bounded == first.weight and all(s.space == first.space for s in summands[1:]):
                sizes.append(chebyshev.max_norm(chebyshev.add([s.coefficients for s in summands])))
                continue
            weight = lowest(
                series.weight for series in (*summands, *self.blocks.solution[index].known)
            ).bounded
            points = space.grid(min(len(change.v), 256))
            sizes.append(abs(np.sum([series.values(points, weight) for series in summands], axis=0)).max())
        return np.array(sizes)
