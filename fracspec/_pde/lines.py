"""The method of lines: an evolution equation as ordinary ones in time, for the values of u on a grid."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._approx import chebyshev
from .._approx.exponents import UNWEIGHTED
from .._checks import EPS, Array, Pair
from .._discretise.galerkin import Galerkin
from .._errors import ConvergenceError, SingularError
from .._functions.piecewise import Edges, Piecewise, common_edges
from .._operators.factors import Term
from .._problems.blocks import Spaces
from .._solvers.spectra.pencil import Pencil
from .statement import Statement

# An eigenvalue of G that is below this share of the largest is mostly rounding.
TRUSTED = 1e-13
# A shift is clear of the spectrum if no eigenvalue is this many times nearer to it than 0 is.
_CLEARANCE = 30
# The shifts to try, in turn. None is a simple multiple, so that they miss evenly spaced eigenvalues.
_SHIFT_FACTORS = (1.0719, 2.3719, 0.4719, 9.719)
# The share of the sector of growth, at its edge, in which a section's eigenvalues prove nothing.
_SECTOR_MARGIN = 0.02
# The first few eigenvalues are within this multiple of a pencil's spacing.
_FIRST_EIGENVALUES = 16
# δ over the norm of G, in `Lines.image`.
_SMOOTHING = 1e-11
# Errors are estimated from this share of t_min on. Before that, u counts as its initial value.
_EARLIEST = 1e-6
# They are estimated so many times in each decade, and at so many more times that are evenly spaced.
_PER_DECADE, _EVEN = 6, 64
# A series longer than this is cut, so many times over, if that leaves this share of its terms.
_LONG, _MOST_CUTS, _GAIN = 256, 3, 0.8


class IllPosedError(Exception):
    """Short waves grow without bound. The driver turns it into a `ConvergenceError` with a partial result."""


class Run(NamedTuple):
    """A solution on one grid: its path, and each unknown's error in time at the `checked_times`.

    If the last of those falls short of the span, failure says why.
    """

    lines: Lines
    path: tuple
    elapsed: Array
    is_late: Array
    errors: Array
    failure: ConvergenceError | None = None


def checked_times(problem: Statement, reached: float, jumps: Iterable[float] = ()) -> tuple[Array, Array]:
    """The times since the start at which errors are estimated, and at which of them the tolerance holds.

    A jump in time makes a layer as the start does, and gets as long to smooth out.
    """
    layer, starts = min(problem.t_min - problem.span[0], reached), np.array([0.0, *jumps])
    count = math.ceil(_PER_DECADE * math.log10(reached / layer / _EARLIEST))
    after_jumps = starts[1:, None] + layer * np.array([0, _EARLIEST, 1e-3, 1e-2, 1e-1, 1, 10])
    times = np.geomspace(_EARLIEST * layer, reached, count), np.linspace(layer, reached, _EVEN), after_jumps
    elapsed = np.unique(np.concatenate(times, axis=None).clip(max=reached))
    is_late = elapsed >= starts[np.searchsorted(starts, elapsed) - 1] + layer
    return elapsed, is_late | np.isin(elapsed, [*starts[starts >= layer], reached])


def _cuts(problem: Statement) -> Edges:
    """Edges at the narrow features of the data. One of width w takes 1 / w terms, and 1 / √w at an end.

    Only a local operator gains, since any other is singular at each edge.
    """
    cuts = list(problem.edges)
    if all(factor.is_local for terms in problem.linear for term in terms for factor in term.chain):
        for f in (*itertools.chain(*problem.initial), *problem.profiles):
            for series in (series for series in f if len(series) > _LONG):
                parts = _parts(f, series.domain, _MOST_CUTS)
                if len(parts) * max(length for _, length in parts) < _GAIN * len(series):
                    cuts += [start for start, _ in parts]
    return tuple(cuts)


def _parts(f: Piecewise, interval: Pair, depth: int) -> list[tuple[float, int]]:
    """The start and the length of each part, with cuts where the upper terms of a long series peak."""
    series = f.on(interval).trimmed(16 * EPS * f.size)
    if len(series) <= _LONG or not depth or not series.space.is_chebyshev:
        return [(interval[0], len(series))]
    upper = series.coefficients - chebyshev.resized(
        chebyshev.tapered(series.coefficients[: len(series) // 4]), len(series)
    )
    y = chebyshev.points(len(series))[abs(chebyshev.to_values(upper, len(series))).argmax()]
    cut = float(np.interp(y.clip(-0.9, 0.9), (-1, 1), interval))
    return [part for half in ((interval[0], cut), (cut, interval[1])) for part in _parts(f, half, depth - 1)]


def pencil_of(problem: Statement) -> Pencil:
    """L - σ, with spaces that hold the initial values, the reactions and the constants."""
    count, domain = len(problem.orders), (problem.edges[0], problem.edges[-1])
    shared = [Piecewise.constant(1.0, domain), *problem.profiles]
    return Pencil(
        problem.linear,
        [[Term(1.0, (), k)] for k in range(count)],
        [each._replace(value=float(j in problem.values)) for j, each in enumerate(problem.conditions)],
        common_edges([problem.edges, _cuts(problem)]),
        [[*start, *shared] for start in problem.initial],
        [terms for reaction in problem.reactions for terms in reaction.arguments],
    )


class Lines:
    """G = (shift - L)⁻¹ on n points of each block. Block piece * unknowns + k holds unknown k on a piece.

    A state lists the values of u, block after block, divided by their weight if u is unbounded.

    Attributes
    ----------
    inverse : Array
        G, from states to states.
    from_forcing : Array
        G, from the plain values of a forcing to states.
    lifts : Array
        For each condition with a value, the state h with (shift - L) h = 0 and a unit value.
    """

    def __init__(
        self, problem: Statement, pencil: Pencil, discretised: Galerkin, n: int, shift: float
    ) -> None:
        self.problem, self.n, self.shift, self.unknowns = problem, n, shift, len(problem.orders)
        self._response = pencil.response(discretised, n, shift)
        self.forcing_spaces: Spaces = self._response.spaces
        self.grids = [space.grid(n) for space in self.forcing_spaces]
        self.spaces = [
            space if self._starts_unbounded(block) else space.with_weight(UNWEIGHTED)
            for block, space in enumerate(self.forcing_spaces)
        ]
        self.weights, self._forcing_weights = map(self._weights, (self.spaces, self.forcing_spaces))
        images = [self._image([Term(1.0, (), k)]) for k in range(self.unknowns)]
        self.from_forcing, self.lifts = (
            np.stack(part, axis=1).reshape(len(self.weights), -1) / self.weights[:, None]
            for part in zip(*images)
        )
        self.inverse = self.from_forcing * self.weights
        self.initial = [self._sampled(j) for j in range(max(map(len, problem.initial)))]

    def _starts_unbounded(self, block: int) -> bool:
        interval = self.forcing_spaces[block].domain
        return any(min(f.on(interval).weight) < 0 for f in self.problem.initial[block % self.unknowns])

    def _weights(self, spaces: Spaces) -> Array:
        logs = [grid.log_weight(space.weight) + np.zeros(self.n) for space, grid in zip(spaces, self.grids)]
        return np.exp(np.concatenate(logs))

    def _sampled(self, derivative: int) -> Array:
        starts = (self.problem.initial[block % self.unknowns] for block in range(len(self.spaces)))
        return np.concatenate(
            [
                start[derivative].on(space.domain).values(grid, space.weight)
                if derivative < len(start)
                else np.zeros(self.n)
                for start, space, grid in zip(starts, self.spaces, self.grids)
            ]
        )

    def rows(self, unknown: int) -> Array:
        """The places of an unknown in a state, with a column for each piece."""
        return np.arange(len(self.weights)).reshape(-1, self.unknowns, self.n)[:, unknown].T

    def tails(self, states: Array) -> Array:
        """For each column, the size of its last Chebyshev terms over that of its largest."""
        by_point = states.reshape(-1, self.n, states.shape[1]).transpose(1, 0, 2)
        sizes = (
            abs(chebyshev.to_coefficients(by_point.reshape(self.n, -1))).reshape(by_point.shape).max(axis=1)
        )
        return sizes[-max(self.n // 8, 2) :].max(axis=0) / sizes.max(axis=0)

    def _image(self, terms: Sequence[Term]) -> tuple[Array, Array]:
        """The values of an image of G f for each value of f, and of the lifts, piece by piece."""
        values, size = self._response.values(terms), len(self.weights)
        by_term = values[..., :size].reshape(-1, self.n, len(self.spaces)).transpose(1, 0, 2)
        # The transpose of the cosine transform is the inverse transform, but for the first term's half.
        weighted = by_term.reshape(self.n, -1) * (-2 / self.n)
        weighted[0] /= 2
        by_point = chebyshev.to_values(weighted, self.n).reshape(by_term.shape).transpose(1, 2, 0)
        lifts = values[..., size:][..., list(self.problem.values)]
        return by_point.reshape(-1, self.n, size) / self._forcing_weights, lifts

    def image(self, terms: Sequence[Term]) -> tuple[Array, Array]:
        """Matrices A and B for which an image of u has the values A state + B (the conditions' values).

        From u = G w + h, the image is that of G w and h. G is singular to rounding, so w comes from
        iterated Tikhonov regularisation: (R + δ R²)(u - h), with R = (G + δ)⁻¹. A mode λ errs by (δλ)².
        """
        from_forcing, lifts = (part.reshape(len(part) * self.n, -1) for part in self._image(terms))
        step, factors = self._regularised
        once = scipy.linalg.lu_solve(factors, (from_forcing * self.weights).T)
        matrix = (once + step * scipy.linalg.lu_solve(factors, once)).T
        return matrix, lifts - matrix @ self.lifts

    @functools.cached_property
    def _regularised(self) -> tuple[float, tuple[Array, Array]]:
        step = _SMOOTHING * float(np.linalg.norm(self.inverse, np.inf))
        return step, scipy.linalg.lu_factor(self.inverse.T + step * np.eye(len(self.inverse)))


def first_lines(problem: Statement, pencil: Pencil, discretised: Galerkin, n: int) -> Lines:
    """Lines with a shift that is clear of the spectrum. An ill-posed equation is refused here.

    At the time t, rounding in G is amplified by σ t^α, and for rough data also by its reciprocal. Up to
    order 1, σ balances the two at the first and the last time. Above it, only smooth data resolve.
    G is rounded as the inverse of L's leading term is, so a σ beyond its first eigenvalues would only lose.
    """
    (start, end), order = problem.span, problem.orders.mean()
    natural = (end - start) ** -order * ((end - start) / (problem.t_min - start)) ** (min(order, 1) / 2)
    natural, tried = min(natural, _FIRST_EIGENVALUES * pencil.spacing), []
    for factor in _SHIFT_FACTORS:
        try:
            lines = Lines(problem, pencil, discretised, n, factor * natural)
        except SingularError:
            continue
        eigenvalues = scipy.linalg.eigvals(lines.inverse)
        tried.append((lines.shift * abs(eigenvalues).max(), lines, eigenvalues))
        if tried[-1][0] <= _CLEARANCE:
            break
    if not tried:
        raise SingularError("op - σ is singular for every σ tried: the conditions do not suit the operator")
    _, lines, eigenvalues = min(tried, key=lambda attempt: attempt[0])
    if pencil.essential.is_empty or len(problem.orders) > 1:
        _check_well_posed(lines, eigenvalues)
    return lines


def _check_well_posed(lines: Lines, eigenvalues: Array) -> None:
    """A mode grows as exp(λ^(1/α) t) if |arg λ| < απ/2. Without bound, if the high modes are of that kind."""
    trusted = eigenvalues[abs(eigenvalues) > TRUSTED * abs(eigenvalues).max()]
    spectrum = lines.shift - 1 / trusted
    high = spectrum[abs(spectrum) > np.median(abs(spectrum))]
    order = lines.problem.orders.min()
    grows = abs(np.angle(high)) < (1 - _SECTOR_MARGIN) * order * np.pi / 2
    if len(high) and grows.mean() > 0.5 / lines.unknowns:
        raise IllPosedError(
            f"the equation is ill-posed at the order {order:g}: the shorter a wave, the faster it grows. "
            "Check the sign of op, which is Derivative(2) or -FractionalLaplacian(s) for diffusion, and "
            "that a condition for a drift stands where the flow comes in"
        )
