"""A nonlinear term on one piece, as dense matrices on either side of its values at Chebyshev points."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._approx import chebyshev
from .._approx.blas import matmul
from .._approx.chebyshev import largest
from .._approx.exponents import SIDES, UNWEIGHTED
from .._checks import EPS, Array, Side
from .._functions.conversion import converted
from .._operators.assembly import size_of, terms_matrix
from .._operators.factors import Term
from .._operators.nonlinear import FORWARD_STEP, Nonlinear, difference_quotient, on_plain_arrays
from .._problems.blocks import Image, Spaces

# The square of a series of n terms aliases into none of them on a grid this many times as long.
_OVERSAMPLING = 1.5
# The relative rounding of an argument that is extrapolated from the grid to an end.
_CROSSING = 16 * EPS


class DiscreteTerm:
    """outer(f(x, w_1, ..., w_m)) at any size, with f on the piece of one block.

    Each w is an image of the unknowns there, and outer has the terms that take f to each block's equation.

    Attributes
    ----------
    targets, sources : list of int
        The blocks whose equations it enters, and those that its arguments depend on.
    sizes : Array
        Roughly the norm of outer, for each block.
    norms : Array
        Entry [k, i, j] is roughly the norm of its tangent from block j to block i, if slope k alone is 1.
    """

    def __init__(
        self,
        operand: Nonlinear,
        outer: Mapping[int, Sequence[Term]],
        arguments: Sequence[Image],
        spaces: Spaces,
        block: int,
    ) -> None:
        self.operand, self.space, self.blocks = operand, (space := spaces[block]), len(spaces)
        self.targets = list(outer)
        self.sources = sorted({term.operand for image in arguments for term in image.terms})
        self.outer = [terms_matrix(terms, space, UNWEIGHTED) for terms in outer.values()]
        groups = [[[t for t in image.terms if t.operand == j] for j in self.sources] for image in arguments]
        self.inner = [
            [terms_matrix(terms, spaces[j], UNWEIGHTED) for j, terms in zip(self.sources, group)]
            for group in groups
        ]
        self.columns = [[converted(s, space).coefficients for s in image.columns] for image in arguments]
        self.known = [[converted(s, space).coefficients for s in image.known] for image in arguments]
        self.length = max((len(series) for parts in self.columns + self.known for series in parts), default=1)
        self.norms = np.zeros((len(arguments), len(spaces), len(spaces)))
        self.sizes = np.zeros(len(spaces))
        for i, terms in outer.items():
            self.sizes[i] = size = sum(size_of(term, spaces[i].domain) for term in terms)
            for norms, image in zip(self.norms, arguments):
                for term in image.terms:
                    norms[i, term.operand] += size * size_of(term, space.domain)


class Linearisation(NamedTuple):
    """The arguments, f and its slopes on the grid."""

    arguments: Array
    value: Array
    slopes: Sequence[Array]

    @property
    def scale(self) -> float:
        """The size of f's parts, which sets its rounding."""
        parts = (largest(slope * w) for slope, w in zip(self.slopes, self.arguments))
        return largest(self.value) + sum(parts)


class TermOnGrid:
    """A discrete term as a function of z: the blocks' first n terms, interleaved; the constants; and 1."""

    def __init__(self, discrete: DiscreteTerm, n: int) -> None:
        self.discrete, self._operand, self._space = discrete, discrete.operand, discrete.space
        size = chebyshev.fast_size(int(_OVERSAMPLING * n))
        self.points = self._space.grid(size)
        # At a break, f may take the value of the next piece. Next to 0, floats go deeper than the grid does.
        a, b = self._space.domain
        self._ends = np.array([a + max(2 * EPS * abs(a), 1e-300), b - max(2 * EPS * abs(b), 1e-300)])
        self._x = np.asarray(self.points.points((a, b))).clip(*self._ends)
        outer, self._outer_noise = zip(*(matrix.section_with_noise(n, n) for matrix in discrete.outer))
        self._outer_norms = np.array([largest(section) for section in outer])
        # The outer operator times the cosine transform, whose transpose is the inverse transform.
        weights = np.concatenate(outer).T * (2 / size)
        weights[0] /= 2
        self._outer = chebyshev.to_values(weights, size).T
        # For each argument, a column of values for each entry of z that it may depend on.
        self._inner, self._inner_noise = [], []
        for matrices, columns, known in zip(discrete.inner, discrete.columns, discrete.known):
            sections, noise = zip(*(matrix.section_with_noise(n, size) for matrix in matrices))
            offset = sum([chebyshev.resized(series, size) for series in known], np.zeros(size))
            whole = np.column_stack(
                [*sections, *(chebyshev.resized(column, size) for column in columns), offset]
            )
            self._inner.append(chebyshev.to_values(whole, size))
            self._inner_noise.append(np.concatenate(noise))
        self._largest = np.array([abs(inner).max(axis=0) for inner in self._inner])
        count, self._sourced = discrete.blocks, n * len(discrete.sources)
        rows, sourced = (
            np.add.outer(b, count * np.arange(n)).ravel() for b in (discrete.targets, discrete.sources)
        )
        self._columns = np.concatenate([sourced, count * n + np.arange(len(discrete.columns[0]) + 1)])
        # A slice is quicker, and with one block it does the same.
        self._place = np.ix_(rows, self._columns) if count > 1 else slice(n)
        self._rows = rows

    def arguments(self, z: Array) -> list[Array]:
        """For each argument, a column of values for each column of z."""
        entries = z[self._columns]
        return [matmul(inner, entries) for inner in self._inner]

    def rounding(self, z: Array) -> Array:
        """The rounding error of each argument's sum."""
        return EPS * self._largest.dot(abs(z[self._columns]))

    def linearised(self, arguments: Array, like: Linearisation | None = None) -> Linearisation:
        """With the slopes of another, if one is given."""
        value = on_plain_arrays(self._operand.function, self._x, *arguments)
        slopes = like.slopes if like else [self._slope(k, arguments, value) for k in range(len(arguments))]
        return Linearisation(arguments, value, slopes)

    def _slope(self, k: int, arguments: Array, value: Array) -> Array:
        if self._operand.derivatives is not None:
            return on_plain_arrays(self._operand.derivatives[k], self._x, *arguments)
        function = functools.partial(on_plain_arrays, self._operand.function, self._x)
        return difference_quotient(
            function, list(arguments), k, FORWARD_STEP * (largest(arguments[k]) or 1.0), value
        )

    def with_tangent(self, matrix: Array, at: Linearisation) -> Array:
        """A matrix on z, or its last column alone, plus the term's tangent. It may be overwritten."""
        count = matrix.shape[1]
        values = chebyshev.add([s[:, None] * inner[:, -count:] for s, inner in zip(at.slopes, self._inner)])
        values = np.asarray(values, np.result_type(values, at.value, at.arguments))
        values[:, -1] += at.value - chebyshev.add([slope * w for slope, w in zip(at.slopes, at.arguments)])
        tangent = matmul(self._outer, values)
        matrix = matrix.astype(np.result_type(matrix, tangent), copy=False)
        matrix[self._place if count > 1 else self._rows] += tangent
        return matrix

    def add_noise(self, at: Linearisation, weights: Array, columns: Array, data: Array) -> None:
        """Add the errors of the tangent's columns, with its rows weighted, and of each block's value."""
        targets, sourced = self.discrete.targets, self._columns[: self._sourced]
        norm = (self._outer_norms * weights[targets]).max()
        for slope, noise in zip(at.slopes, self._inner_noise):
            columns[sourced] = np.hypot(columns[sourced], norm * largest(slope) * noise)
        sizes = abs(chebyshev.to_coefficients(at.value)[: len(self._outer_noise[0])])
        from_outer = 2 * np.hypot.reduce(self._outer_noise * sizes, axis=1)
        data[targets] = np.hypot(
            data[targets],
            np.hypot(from_outer, self._outer_norms * np.hypot(EPS * at.scale, self._from_points(at))),
        )

    def holds(self, at: Linearisation, z: Array, tol: float) -> bool:
        """Whether the grid resolves f, the space reaches as deep as f changes, and the slopes are f's."""
        function, noise = self._operand.function, self._noise(at, z, tol)
        if abs(chebyshev.to_coefficients(at.value)[-len(at.value) // 10 :]).max() > 4 * noise:
            return False
        if self._operand.derivatives is not None:
            # Under a slope that is far too steep, the steps vanish whether or not the equation is solved.
            moved = on_plain_arrays(function, self._x, *(w * (1 + FORWARD_STEP) for w in at.arguments))
            if at.scale > 1e3 * (abs(at.value).max() + abs(moved - at.value).max() / FORWARD_STEP):
                return False
        side = self._space.side
        return not self._space.is_truncated or self.reaches(at, z, tol, [side] if side else SIDES)

    def reaches(self, at: Linearisation, z: Array, tol: float, sides: Sequence[Side]) -> bool:
        """Whether f at these ends is what the grid shows. A kink or a singularity may lie beyond a node."""
        ends = [SIDES.index(side) for side in sides]
        series = chebyshev.to_coefficients(np.vstack([at.value, at.arguments]).T)
        value, *arguments = np.array([chebyshev.alternating(len(series)) @ series, series.sum(axis=0)])[
            ends
        ].T
        allowance = len(series) * self._noise(at, z, tol)

        def agrees(factor: float) -> bool:
            f = on_plain_arrays(self._operand.function, self._ends[ends], *(factor * w for w in arguments))
            return largest(f - value) <= allowance

        try:
            # An argument that ends on a kink may cross it by its rounding alone.
            return agrees(1.0) or agrees(1 - _CROSSING) or agrees(1 + _CROSSING)
        except ValueError:
            # Rounding may take an argument that ends at 0 out of the domain of a root.
            return not self._space.is_truncated

    def _noise(self, at: Linearisation, z: Array, tol: float) -> float:
        inherited = abs(np.array(at.slopes)).max(axis=1).dot(self.rounding(z))
        return max(max(EPS, tol) * at.scale, inherited, self._from_points(at))

    def _from_points(self, at: Linearisation) -> float:
        """The error in f that is due to the rounding of x, on a piece that is far from 0 for its length."""
        if (reach := largest(self._ends)) < 4 * self._space.length:
            return 0.0
        moved = on_plain_arrays(
            self._operand.function, np.clip(self._x + EPS * reach, *self._ends), *at.arguments
        )
        return float(np.quantile(abs(moved - at.value), 0.9))
