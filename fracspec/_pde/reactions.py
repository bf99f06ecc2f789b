"""Sources and nonlinear terms on the grid."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._approx import chebyshev
from .._approx.blas import matmul
from .._approx.exponents import UNWEIGHTED
from .._checks import Array, as_array, unmasked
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
    """G times a reaction, as a function of the time, the state and the conditions' values."""

    def __init__(self, reaction: Reaction, lines: Lines) -> None:
        self._reaction, self._arguments = reaction, [_Argument(terms, lines) for terms in reaction.arguments]
        self._outlet = np.hstack([_outlet(term, lines) for term in reaction.outlets])
        pieces = list(zip(lines.grids, lines.spaces))[:: lines.unknowns]
        self._tracked = [grid.points(space.domain) for grid, space in pieces]
        # A node that rounds to a break must stay on its own side of it.
        insides = [np.nextafter(space.domain, space.domain[::-1]) for _, space in pieces]
        self._x = np.concatenate([np.asarray(x).clip(*inside) for x, inside in zip(self._tracked, insides)])
        # Rounding x costs nothing where G's smoothing makes up for the steepness of the reaction's profile.
        order = min(max((term.order for term in terms), default=0.0) for terms in lines.problem.linear)
        profiles = [series for f in lines.problem.profiles for series in f if not series.space.is_chebyshev]
        is_singular = any(order + min(series.exponents) < 1 for series in profiles)
        self._calls = [self._on_tracked] * is_singular + [self._on_arrays, self._on_points]

    def _listed(self, outputs: Sequence[Any], size: int) -> Array:
        name = self._reaction.name
        values = [as_array(unmasked(output), f"what {name} returns") for output in outputs]
        if any(each.shape not in ((), (size,)) for each in values):
            shapes = ", ".join(str(each.shape) for each in values)
            raise ValueError(
                f"{name} returned the shape {shapes} for {size} points; it must give one value each"
            )
        return np.array([each if each.ndim else np.full(size, each) for each in values])

    def _on_tracked(self, t: float, arguments: Sequence[Array]) -> Array:
        pieces = zip(self._tracked, *(np.split(w.copy(), len(self._tracked)) for w in arguments))
        return np.hstack([self._listed(self._reaction.function(t, x.copy(), *w), len(x)) for x, *w in pieces])

    def _on_arrays(self, t: float, arguments: Sequence[Array]) -> Array:
        return self._listed(
            self._reaction.function(t, *(w.copy() for w in (self._x, *arguments))), len(self._x)
        )

    def _on_points(self, t: float, arguments: Sequence[Array]) -> Array:
        points = zip(*(w.tolist() for w in (self._x, *arguments)))
        return np.hstack([self._listed(self._reaction.function(t, *point), 1) for point in points])

    def _values(self, t: float, arguments: Sequence[Array]) -> Array:
        """A row for each outlet. The first way of calling the function that works is kept."""
        while len(self._calls) > 1:
            try:
                values = self._calls[0](t, arguments)
            except (TypeError, ValueError):
                del self._calls[0]
            else:
                del self._calls[1:]
                return values
        return self._calls[0](t, arguments)

    def __call__(self, times: Sequence[float], states: Array, boundaries: Array) -> Array:
        """A row for each time."""
        rows = zip(times, *(w(states, boundaries) for w in self._arguments))
        return matmul(
            np.array([self._values(t, arguments).ravel() for t, *arguments in rows]), self._outlet.T
        )

    def add_tangent(
        self, t: float, state: Array, boundary: Array, total: Array, conjugate: Array | None
    ) -> None:
        """Add A and B, where a change δ of the state changes it by A δ + B conj(δ)."""
        arguments = [w(state, boundary) for w in self._arguments]
        values = self._values(t, arguments)
        outlets = self._outlet.reshape(len(self._outlet), *values.shape)
        for k, (argument, w) in enumerate(zip(self._arguments, arguments)):
            # The nodes next to an end may hold a derivative that is far larger than the rest.
            step = _STEP * (abs(w) + (np.median(abs(w)) or abs(w).max() or 1.0))

            def slopes(direction: complex, k: int = k, step: Array = step) -> Array:
                moved = [*arguments[:k], arguments[k] + direction * step, *arguments[k + 1 :]]
                return np.nan_to_num(
                    (self._values(t, moved) - values) / (direction * step), posinf=0, neginf=0
                )

            along = slopes(1.0)
            across = along if conjugate is None else slopes(1j)
            # Wirtinger's derivatives. The second is 0 where the function is holomorphic.
            argument.add_chained((outlets * (along + across) / 2).sum(axis=1), total, False)
            if conjugate is not None:
                argument.add_chained((outlets * (along - across) / 2).sum(axis=1), conjugate, True)


def _outlet(term: Term, lines: Lines) -> Array:
    """G times a term, from the values of its operand on the grid to a state."""
    matrix = term.scalar * lines.from_forcing[:, lines.rows(term.operand).T.ravel()]
    for factor in term.chain:
        matrix = matrix @ _on_values(factor, lines)
    return matrix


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
