"""Sources and nonlinear terms on the grid."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._approx import chebyshev
from .._approx.exponents import UNWEIGHTED
from .._checks import EPS, Array, as_array, unmasked
from .._discretise.galerkin import block_matrix
from .._operators.calculus import Differentiation
from .._operators.factors import Factor, Term
from .._operators.pieces.coupling import localised
from .._problems.blocks import Image
from .._problems.problem import DIFFERENTIATED_POINTWISE
from .lines import Lines
from .statement import Reaction

# A forward difference with this relative step is good to about the same, which Newton's method never feels.
_STEP = 2.0**-26


class _Argument:
    """An image of u on the grid. A multiple of one unknown needs no matrix."""

    def __init__(self, terms: Sequence[Term], lines: Lines) -> None:
        self._matrix: Array | None = None
        if len(terms) == 1 and not terms[0].chain:
            self._rows = lines.rows(terms[0].operand).T.ravel()
            self._factors = terms[0].scalar * lines.weights[self._rows]
        else:
            self._matrix, self._lifts = lines.image(terms)

    def __call__(self, states: Array, boundaries: Array) -> Array:
        if self._matrix is None:
            return self._factors * states[..., self._rows]
        return states @ self._matrix.T + boundaries @ self._lifts.T

    def add_chained(self, outer: Array, total: Array, conjugate: bool) -> None:
        """Add outer times this argument's matrix, or its conjugate, to a total."""
        if self._matrix is None:
            total[:, self._rows] += outer * (np.conj(self._factors) if conjugate else self._factors)
        else:
            total += outer @ (self._matrix.conj() if conjugate else self._matrix)


class ReactionOnGrid:
    """A reaction as a function of the time, the state and the conditions' values."""

    def __init__(self, reaction: Reaction, lines: Lines) -> None:
        self._reaction, self._arguments = reaction, [_Argument(terms, lines) for terms in reaction.arguments]
        self._outlets = [_Outlet(term, lines) for term in reaction.outlets]
        # G times each outlet, along the middle axis.
        self._inverses = np.stack([outlet.after(lines.from_forcing) for outlet in self._outlets], axis=1)
        pieces = list(zip(lines.grids, lines.spaces))[:: lines.unknowns]
        self._pieces = [(grid.points(space.domain), space.domain) for grid, space in pieces]
        # A node that rounds to a break must stay on its own side of it.
        self._x = np.concatenate(
            [np.asarray(x).clip(*np.nextafter(ends, ends[::-1])) for x, ends in self._pieces]
        )
        self._calls = [self._on_tracked] * self._feels_rounding(lines) + [self._on_arrays, self._on_points]

    def _feels_rounding(self, lines: Lines) -> bool:
        """Whether a profile is so steep at an end that G times it needs more of x than a float holds."""
        for profile in lines.problem.profiles:
            exact = np.concatenate([profile.piece(ends)(x) for x, ends in self._pieces])
            change, size = (
                abs(self._inverses @ values).max() for values in (profile(self._x) - exact, exact)
            )
            if not change <= 16 * EPS * size:
                return True
        return False

    def _checked(self, outputs: Sequence[Any], size: int) -> list[Array]:
        return [
            each if type(each) is np.ndarray and each.shape == (size,) else self._spread(each, size)
            for each in outputs
        ]

    def _spread(self, output: Any, size: int) -> Array:
        values = as_array(unmasked(output), f"what {self._reaction.name} returns")
        if values.shape not in ((), (size,)):
            raise ValueError(
                f"{self._reaction.name} returned the shape {values.shape} for {size} points; it must give "
                "one value for each"
            )
        return np.broadcast_to(values, size)

    def _on_tracked(self, t: float, *arguments: Array) -> Any:
        pieces = zip(self._pieces, *(np.split(w, len(self._pieces)) for w in arguments))
        function = self._reaction.function
        return np.hstack([self._checked(function(t, x.copy(), *w), len(x)) for (x, _), *w in pieces])

    def _on_arrays(self, t: float, *arguments: Array) -> Any:
        return self._checked(self._reaction.function(t, self._x.copy(), *arguments), len(self._x))

    def _on_points(self, t: float, *arguments: Array) -> Any:
        points = zip(*(w.tolist() for w in (self._x, *arguments)))
        return np.hstack([self._checked(self._reaction.function(t, *point), 1) for point in points])

    def _values(self, times: Sequence[float], arguments: Sequence[Array]) -> Array:
        """The axes are the time, the outlet and the point. The first way of calling that works is kept."""
        while True:
            try:
                values = np.array(
                    [self._calls[0](*row) for row in zip(times, *(w.copy() for w in arguments))]
                )
            except (TypeError, ValueError):
                if len(self._calls) == 1:
                    raise
                del self._calls[0]
            else:
                del self._calls[1:]
                return as_array(values, f"what {self._reaction.name} returns")

    def added(self, total: Array, times: Sequence[float], states: Array, boundaries: Array) -> Array:
        """A forcing with a row for each time, plus this reaction. It is overwritten if its type allows."""
        values = self._values(times, [w(states, boundaries) for w in self._arguments])
        for index, outlet in enumerate(self._outlets):
            image = outlet(values[:, index])
            total = total.astype(np.result_type(total, image), copy=False)
            total[:, outlet.rows] += image
        return total

    def add_tangent(
        self, t: float, state: Array, boundary: Array, total: Array, conjugate: Array | None
    ) -> None:
        """Add A and B, where a change δ of the state changes G times the reaction by A δ + B conj(δ)."""
        arguments = [w(state, boundary) for w in self._arguments]
        directions = np.array([0, 1] if conjugate is None else [0, 1, 1j])[:, None]
        for k, (argument, w) in enumerate(zip(self._arguments, arguments)):
            # The nodes next to an end may hold a derivative that is far larger than the rest.
            steps = directions * _STEP * (abs(w) + (np.median(abs(w)) or abs(w).max() or 1.0))
            moved = [other + (j == k) * steps for j, other in enumerate(arguments)]
            values = self._values([t] * len(steps), moved)
            slopes = np.nan_to_num((values[1:] - values[0]) / steps[1:, None], posinf=0, neginf=0)
            # Wirtinger's derivatives. The second is 0 where the function is holomorphic.
            argument.add_chained((self._inverses * slopes.mean(axis=0)).sum(axis=1), total, False)
            if conjugate is not None:
                argument.add_chained(
                    (self._inverses * (slopes[0] - slopes[1]) / 2).sum(axis=1), conjugate, True
                )


class _Outlet:
    """A term that takes values on the grid to the rows of one equation."""

    def __init__(self, term: Term, lines: Lines) -> None:
        self.rows, self._scalar = lines.rows(term.operand).T.ravel(), term.scalar
        self._matrices = [_on_values(factor, lines) for factor in term.chain]

    def __call__(self, values: Array) -> Array:
        """A row for each row of values."""
        return self._scalar * functools.reduce(np.inner, self._matrices[::-1], values)

    def after(self, matrix: Array) -> Array:
        return self._scalar * functools.reduce(np.matmul, self._matrices, matrix[:, self.rows])


def _on_values(factor: Factor, lines: Lines) -> Array:
    n, spaces = lines.n, [space.with_weight(UNWEIGHTED) for space in lines.spaces[:: lines.unknowns]]
    to_coefficients, count = chebyshev.to_coefficients(np.eye(n)), len(spaces)
    if isinstance(factor, Differentiation) and all(space.is_chebyshev for space in spaces):
        slopes = np.polynomial.chebyshev.chebder(to_coefficients, round(factor.order))
        scales = [(2 / space.length) ** factor.order for space in spaces]
        return np.kron(np.diag(scales), chebyshev.to_values(slopes, n))
    if not factor.has_matrix:
        raise ValueError(f"with an op of fractional order, or a singular one, {DIFFERENTIATED_POINTWISE}")
    intervals = [space.domain for space in spaces]
    images = [
        Image(localised([Term(1.0, (factor,), 0)], piece, intervals, 1), [], []) for piece in range(count)
    ]
    section = block_matrix(images, spaces, [UNWEIGHTED] * count).section(n * count).reshape(n, -1)
    values = chebyshev.to_values(section, n).reshape(n, count, n, count).transpose(1, 0, 3, 2)
    return (values @ to_coefficients).reshape(n * count, n * count)
