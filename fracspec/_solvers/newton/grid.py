"""Newton's steps on a grid of values. The matrices are built once, and a step is a dense solve."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from ..._approx import chebyshev
from ..._approx.blas import matmul
from ..._checks import EPS, Array
from ..._discretise.nonlinear_term import DiscreteTerm, Linearisation, TermOnGrid
from ..._errors import ConvergenceError
from ..._functions.series import Series
from ..._linalg.columns import Block
from ..._linalg.lu import Border, dense_solution
from ..._linalg.scaling import ScaledFactorisation, ScaledSystem
from ..._linalg.section import Section, trim
from ..._linalg.system import Factorisation, System
from .iteration import Step

# The sums in an argument, and the solve before them, lose about this many roundings.
_ROUNDINGS = 4
# Slopes from this near to the solution serve as well as its own, which are good to 8 digits.
_NEAR = 1e-7


class Linear(NamedTuple):
    """A step's matrix, with the right-hand side, negated, as a last column; its solution; and each term."""

    matrix: Array
    z: Array
    terms: Sequence[Linearisation]


class Grid:
    """The `Steps` with n terms in each block. The iteration watches the nonlinear terms' arguments.

    A state is an array of their values, with a row for each argument of each term, piece after piece.
    """

    def __init__(
        self,
        system: System | ScaledSystem,
        data: Sequence[Series],
        values: Sequence[complex],
        terms: Sequence[DiscreteTerm],
        n: int,
        tol: float,
    ) -> None:
        self.n, self.system, self._tol, self._data, self._size = n, system, tol, data, n * len(data)
        self.terms, self._pieces = [TermOnGrid(term, n) for term in terms], len({s.domain for s in data})
        self._ends = [0, *accumulate(len(term.inner) for term in terms)]
        scaled = system.scaled if isinstance(system, ScaledSystem) else system
        self._section, border, self._row_noise = scaled.bordered(self._size)
        rhs = np.array([chebyshev.resized(series.coefficients, n) for series in data]).T.ravel()
        size, rhs = self._size, np.concatenate([rhs, values])
        count, dtype = len(rhs), np.result_type(self._section.dtype, rhs, *border)
        self._linear = linear = np.empty((count, count + 1), dtype)
        linear[:size, :size], linear[:, -1] = self._section.toarray(), -rhs
        linear[:size, size:-1], linear[size:, :size], linear[size:, size:-1] = border
        self._weights, self._units, self._origin = np.ones(count), np.ones(count + 1), np.zeros(count + 1)
        self._scaling, self._extra, self._origin[-1] = None, np.zeros((0, 0)), 1.0
        self._last: Step | None = None
        if isinstance(system, ScaledSystem):
            self._weights[: self._size] = np.resize(system.weights, self._size)
            self._units[: self._size] = np.resize(system.units, self._size)
            self._scaling = np.outer(self._weights, self._units)
            self._linear[:, :-1] /= self._scaling[:, :-1]

    def set_extra(self, section: Array) -> None:
        """From now on, add this to the matrix of the linear terms."""
        self._extra = section

    def sampled(self, arguments: Sequence[Series]) -> Array:
        """The state for these functions."""
        points = [term.points for term in self.terms for _ in term.discrete.inner]
        return np.array([w.values(grid) for w, grid in zip(arguments, points)])

    def interpolants(self, state: Array) -> list[Series]:
        spaces = [term.discrete.space for term in self.terms for _ in term.discrete.inner]
        return [Series(chebyshev.to_coefficients(w), space) for w, space in zip(state, spaces)]

    def _by_argument(self, values: Array) -> Array:
        """The largest modulus on any piece."""
        if self._ends[-1] == self._pieces:
            return np.array([chebyshev.largest(values)])
        return abs(values).reshape(self._pieces, self._ends[-1] // self._pieces, -1).max(axis=(0, 2))

    def distances(self, first: Array, second: Array) -> Array:
        return self._by_argument(second - first)

    def between(self, first: Array, second: Array, share: float) -> Array:
        return first + share * (second - first)

    def accept(self, step: Step) -> Step:
        return step

    def _tangent(self, state: Array, like: Step | None) -> tuple[Array, list[Linearisation]]:
        """After a step that has hardly moved the slopes, only the matrix's last column is made afresh."""
        last = self._last
        is_near = last is not None and last.end is state and (last.lengths <= _NEAR * last.sizes).all()
        like = last if is_near and like is None else like
        tangents = [
            term.linearised(state[start:end], like and like.linear.terms[index])
            for index, (term, (start, end)) in enumerate(zip(self.terms, pairwise(self._ends)))
        ]
        matrix = self._linear.copy() if like is None else self._linear[:, -1:].copy()
        if like is None and len(self._extra):
            matrix[: len(self._extra), : len(self._extra)] += self._extra
        for term, at in zip(self.terms, tangents):
            matrix = term.with_tangent(matrix, at)
        if self._scaling is not None:
            matrix *= self._scaling[:, -matrix.shape[1] :]
        return matrix if like is None else np.hstack([like.linear.matrix[:, :-1], matrix]), tangents

    def step(self, state: Array, like: Step | None = None) -> Step:
        matrix, tangents = self._tangent(state, like)
        # The second column keeps the last terms alone, to show what this size leaves unresolved.
        z = np.zeros((len(self._units), 2), matrix.dtype)
        tail = slice(self._size - self._size // 8, self._size)
        # As a correction to the last solution, the step also refines that.
        base = self._last.linear.z if self._last and self._last.end is state else self._origin
        z[:, 0] = base
        z[:-1, 0] -= (
            dense_solution(matrix[:, :-1], matmul(matrix, (base / self._units)[:, None])[:, 0])
            * self._units[:-1]
        )
        z[tail, 1] = z[tail, 0]
        if not chebyshev.largest(z) < np.inf:
            raise ConvergenceError("the step overflows")
        images = np.array([w for term in self.terms for w in term.arguments(z)])
        end, linear = images[..., 0], Linear(matrix, z[:, 0], tangents)
        sizes, truncation = self._by_argument(end), self._by_argument(images[..., 1])
        errors = _ROUNDINGS * self._by_argument(np.concatenate([t.rounding(linear.z) for t in self.terms]))
        tolerances = np.maximum(self._tol / 4 * sizes, truncation)
        self._last = Step(state, end, self.distances(state, end), sizes, errors, tolerances, linear)
        return self._last

    def factorised(self, linear: Linear) -> tuple[Factorisation | ScaledFactorisation, list[Series]]:
        """A step's factors and right-hand sides, with the errors from which the solution's is estimated."""
        size, count, matrix = self._size, len(self._data), linear.matrix[:, :-1]
        columns, data = np.zeros(size), np.array([series.noise for series in self._data])
        for term, at in zip(self.terms, linear.terms):
            term.add_noise(at, self._weights, columns, data)
        noise = np.hypot(
            columns * self._units[:size], np.concatenate([s.noise for s in self._section.strips])
        )
        section = Section([trim(Block(0, matrix[:size, :size].T, noise), 0, EPS)], size)
        border = Border(matrix[:size, size:], matrix[size:, :size], matrix[size:, size:])
        factors = Factorisation(section, border, self._row_noise, None)
        rhs = (-linear.matrix[:size, -1] / self._weights[:size]).reshape(-1, count).T
        sides = [
            Series(column.copy(), s.space, error) for column, s, error in zip(rhs, self._data, data.tolist())
        ]
        if isinstance(self.system, ScaledSystem):
            return ScaledFactorisation(factors, self.system.weights, self.system.units), sides
        return factors, sides
