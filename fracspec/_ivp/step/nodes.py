"""The nodes and matrices of one piece, scaled to [0, 1].

On a piece, y and the right side are polynomials in z = t^β. A piece that starts at a singularity has
β < 1, which is the algebraic basis: its powers of z are the powers of t that the solution has there.
All other pieces have β = 1.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from numpy.polynomial.legendre import legvander
from scipy.linalg import eigh_tridiagonal, schur

from ..._approx import chebyshev
from ..._approx.quadrature import gauss_jacobi, graded_rule, weights_from_moments
from ..._cache import cached
from ..._checks import EPS, Array

# Legendre terms that pass each half of an algebraic piece to the memory. The nearest singularity is a
# half's length from either, so the terms that are left out matter as 5.8^-terms.
_HALF_TERMS = 22
# With z = t^(1/4), every t^p with p ≥ 1 is z^q with q ≥ 4.
_SMOOTH_BETA = 1 / 4


class NodeGrid(NamedTuple):
    """Collocation nodes in z, the last of which is 1, and what depends on them alone.

    The closed grid is these with z = 0 in front.
    """

    z: Array
    closed_z: Array
    to_series: Array
    closed_to_series: Array
    closed_from_series: Array


class Explicit(NamedTuple):
    """A rule of second order in which each node needs only the start and the nodes before it.

    start, nodes : their weights, indexed by (node, component) and as `PieceRule.integrals` is.
    largest : the largest weight for each component.
    """

    start: Array
    nodes: Array
    largest: Array


class SchurBlock(NamedTuple):
    """One or two rows of a real Schur form.

    left, right : eigenvectors, scaled so that a real v is the real part of right * (left @ v).
    eigenvalues : the eigenvalue, or its counterpart for each component.
    coupling : the entries to the right, indexed by (row, column), and by component if the orders differ.
    """

    rows: slice
    left: Array
    right: Array
    eigenvalues: Array
    coupling: Array


class Schur(NamedTuple):
    """The blocks run from the last row to the first."""

    basis: Array
    blocks: list[SchurBlock]


class PieceRule:
    """One kind of piece, for the orders of one problem.

    times, log_times : the nodes in t. The first may underflow to 0 when β is tiny.
    integrals : [c, i, j] takes the right side at node j to its integral at node i, for component c.
        If the orders are equal, one matrix serves all.
    once : the matrix of order 1, if the rule is `damped`. Near and above order 3/2, collocation amplifies
        oscillations that a piece does not resolve. So y' is collocated, and then integrated by Radau's
        method, which damps them.
    ends : [k, c, j] takes the right side at node j to the integral's derivative k + 1 at t = 1.
    to_legendre : [part, k, j] takes the right side to Legendre coefficients on equal parts of the piece.
    """

    def __init__(self, size: int, beta: float, damped: bool, orders: Array) -> None:
        self.orders = orders
        self.least_order = float(orders.min())
        self.is_above_one = bool(orders.max() > 1)
        self.at_risk = is_at_risk(orders)
        self.may_need_damping = bool(self.at_risk.any())
        self.beta = beta
        self.grid = _grid(size)
        self.times = self.grid.z ** (1 / beta)
        self.log_times = np.log(self.grid.z) / beta
        self.to_legendre = _to_legendre(size, beta)

        self._distinct, self._which = distinct, which = np.unique(orders, return_inverse=True)
        dilations = _dilations(size)

        def integral(order: float) -> Array:
            return self.grid.z[:, None] ** (order / beta) * (_weights(size, beta, order) @ dilations)

        self.inverse_gammas = np.array([1 / math.gamma(1 + order) for order in distinct])[which]
        self.once = integral(1.0) if damped else None
        self.integrals = np.array(
            [
                self.once @ integral(order - 1) if damped and is_at_risk(order) else integral(order)
                for order in distinct.tolist()
            ]
        )
        if len(distinct) > 1:
            self.integrals = self.integrals[which]
        ends = np.zeros((max(int(distinct[-1]) - 1, 0), len(distinct), size))
        for index, order in enumerate(distinct.tolist()):
            for derivative in range(1, int(order)):
                ends[derivative - 1, index] = integral(order - derivative)[-1]
        self.ends = ends[:, which]

    @cached_property
    def coarse(self) -> tuple[slice, Array]:
        """Every third node, and the matrix that interpolates from those to all."""
        nodes = slice(1, None, 3)
        terms = self.grid.closed_from_series[1:, : len(self.times[nodes])]
        return nodes, terms @ np.linalg.inv(terms[nodes])

    @cached_property
    def explicit(self) -> Explicit:
        """The integral of the broken line through the earlier values, with its last stretch prolonged."""
        t, orders = self.grid.closed_z, self._distinct[:, None, None]
        slopes = np.diff(np.eye(len(t)), axis=0) / np.diff(t)[:, None]
        bends = np.diff(slopes, axis=0, prepend=0)
        ramps = np.tril(t[1:, None] - t[:-1], -1) ** (orders + 1) / (orders + 1)
        weights = ramps @ bends
        weights[:, :, :1] += t[1:, None] ** orders
        weights = weights[self._which] * self.inverse_gammas[:, None, None]
        return Explicit(weights[:, :, 0].T.copy(), weights[:, :, 1:].copy(), abs(weights).max(axis=(1, 2)))

    @cached_property
    def schur(self) -> Schur:
        """In the real Schur basis of the median order's matrix."""
        median = np.argsort(self.orders)[len(self.orders) // 2] if len(self.integrals) > 1 else 0
        form, basis = schur(self.integrals[median])
        rotated = basis.T @ self.integrals @ basis
        blocks, stop = [], len(form)
        while stop:
            rows = slice(stop - 1 - (stop > 1 and form[stop - 1, stop - 2] != 0), stop)
            vectors = np.linalg.eig(form[rows, rows])[1] + 0j
            left, right = np.linalg.inv(vectors)[0], vectors[:, :1]
            eigenvalues = (left @ rotated[:, rows, rows] @ right)[:, 0]
            coupling = (
                rotated[0, rows, stop:] if len(rotated) == 1 else rotated[:, rows, stop:].transpose(1, 2, 0)
            )
            blocks.append(
                SchurBlock(rows, left, len(left) * right, eigenvalues, np.ascontiguousarray(coupling))
            )
            stop = rows.start
        return Schur(basis, blocks)


def is_at_risk(orders: Any) -> Any:
    """Whether a component of this order needs a damped rule if it is stiff."""
    return (orders > 1.2) & (orders <= 2)


def algebraic_exponent(orders: Array, power: float) -> float:
    """The β for a piece from a point at which the right side is singular with this power.

    In t^β, both t and t^order for every order are polynomials or close to it. From the power 1 on, the
    solution has no t^order, and t itself matters most.
    """
    least = min(float(orders.min()), 1.0)
    powers = np.append(np.unique(orders), 1.0)
    for parts in range(1, 11):
        beta = least / parts
        ratios = powers / beta
        # The Chebyshev coefficients of z^p fall as k^(-2p-1), which from p = 4 on is quick enough.
        if ((abs(ratios - ratios.round()) < 1e-9) | (ratios >= 4)).all():
            break
    return beta if power < 1 or beta in (1, 1 / 2, 1 / 3) else _SMOOTH_BETA


@cached
def _grid(size: int) -> NodeGrid:
    """Radau's nodes. The inner ones are the zeros of the Jacobi polynomial with the parameters (1, 0)."""
    k = np.arange(size - 1.0)
    couplings = np.sqrt(k * (k + 1))[1:] / (2 * k[1:] + 1)
    inner = eigh_tridiagonal(-1 / ((2 * k + 1) * (2 * k + 3)), couplings, eigvals_only=True)
    closed = np.concatenate([[0.0], (1 + inner) / 2, [1.0]])
    values = chebvander(2 * closed - 1, size)
    return NodeGrid(closed[1:], closed, np.linalg.inv(values[1:, :-1]), np.linalg.inv(values), values)


def _cardinals(grid: NodeGrid, z: Array) -> Array:
    """The Lagrange polynomials of the nodes at z, along a new last axis."""
    weights = 1 / np.prod(grid.z[:, None] - grid.z + np.eye(len(grid.z)), axis=1)
    gaps = z[..., None] - grid.z
    terms = weights / np.where(gaps == 0, 1e-200, gaps)
    return terms / terms.sum(axis=-1, keepdims=True)


@cached
def _dilations(size: int) -> Array:
    """[i, q, j] is the Lagrange polynomial j at z_i v_q, where v are the Chebyshev points of [0, 1]."""
    grid = _grid(size)
    return _cardinals(grid, grid.z[:, None] * (1 + chebyshev.points(size)) / 2)


def _weights(size: int, beta: float, order: float) -> Array:
    """The w with I^order[p(t^β)] = t^order Σ_q w_q p(t^β v_q), for polynomials p of degree below size."""
    if beta == 1:
        rest, weights = gauss_jacobi(size, order)
        t = 1 - rest
    else:
        t, rest, weights = graded_rule(2 * size, (1.0, order), (EPS / 16, 1.0))
        weights = weights * rest ** (order - 1)
    weights = weights_from_moments(weights @ chebvander(2 * t**beta - 1, size - 1))
    return weights / (weights.sum() * math.gamma(order + 1))


@cached
def _to_legendre(size: int, beta: float) -> Array:
    grid = _grid(size)
    if beta == 1:
        return np.linalg.inv(legvander(2 * grid.z - 1, size - 1))[None]
    # Projection, not interpolation: the memory needs the first half's moments, and it is not smooth.
    t, _, weights = graded_rule(2 * size + _HALF_TERMS, (1.0, 1.0), (EPS / 16, 1.0))
    projection = (2 * np.arange(_HALF_TERMS) + 1)[:, None] * legvander(2 * t - 1, _HALF_TERMS - 1).T * weights
    return projection @ _cardinals(grid, (np.array([t, 1 + t]) / 2) ** beta)
