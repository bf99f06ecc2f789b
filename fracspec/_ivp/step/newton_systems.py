"""The linear systems of Newton's method on one piece: δ - I^order[J δ] = r at the nodes.

Arrays of values at the nodes have the shape (nodes, components), or one more axis in front.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
import scipy.sparse
from scipy.linalg import lapack

from ..._checks import Array
from ..._kernels.marching import DenseLu, column_norms
from ..piece import Piece
from ..rhs import Work
from .factorisations import Pencil, Solver
from .mass import Mass

_KRYLOV_STEPS = 40
_KRYLOV_TOLERANCE = 1e-7
# Up to this size of J times h^α, GMRES is likely to do without a preconditioner.
_MILD = 16


class Linearisation(ABC):
    """The system on one piece. `stiffness` holds the largest row sums of |J|."""

    stiffness: Array

    @abstractmethod
    def slope(self, change: Array) -> Array:
        """J times a change in y."""

    @abstractmethod
    def solve(self, residual: Array) -> Array:
        """δ, which is not finite if the system is singular."""

    @abstractmethod
    def carried_to(self, piece: Piece) -> Linearisation:
        """The system on another piece, with the latest Jacobian."""

    @abstractmethod
    def rates(self) -> list[complex]:
        """The eigenvalues of h^α times the latest J, or for a large system, a lower bound on the largest."""


class DenseSystem(Linearisation):
    """For small systems: one LU factorisation, with a Jacobian for each node or one for all."""

    def __init__(self, piece: Piece, jacobians: Array, work: Work) -> None:
        self._h_alpha, self._jacobians, self._work = piece.h_alpha, jacobians, work
        self._lu = DenseLu(piece.rule.integrals, piece.h_alpha, jacobians)
        self.stiffness = self._lu.stiffness
        work.nlu += 1

    def slope(self, change: Array) -> Array:
        return self._lu.slope(change)

    def solve(self, residual: Array) -> Array:
        return self._lu.solve(residual)

    def carried_to(self, piece: Piece) -> DenseSystem:
        return DenseSystem(piece, self._jacobians[-1:], self._work)

    def rates(self) -> list[complex]:
        real, imaginary = lapack.dgeev(self._h_alpha[:, None] * self._jacobians[-1], 0, 0)[:2]
        return list(map(complex, real.tolist(), imaginary.tolist()))


class LargeJacobian:
    """J = M⁻¹ ∂fun/∂y, which is never formed."""

    def __init__(self, matrix: scipy.sparse.csr_array, mass: Mass | None) -> None:
        size = matrix.shape[0]
        self._mass = mass
        weights = scipy.sparse.csr_array(scipy.sparse.identity(size)) if mass is None else mass.matrix
        self._pencil = Pencil(weights, matrix)
        self.is_dense = self._pencil.is_dense
        self._matrix = matrix.toarray() if self.is_dense else matrix
        self.row_sums = np.ravel(abs(matrix).sum(axis=1))
        # The left ends of Gershgorin's discs, where they are positive.
        ends = 2 * matrix.diagonal() * np.sign(weights.diagonal()) - self.row_sums
        self.sure_growth = np.maximum(ends, 0) / np.ravel(abs(weights).sum(axis=1))
        self.row_norm = float(np.linalg.norm(matrix.data)) / size**0.5
        if mass is not None:
            # Estimates, from the smoothest and the roughest signs.
            self.row_sums = column_norms(mass.solve(self.row_sums * np.power([[1], [-1]], np.arange(size))))
            self.row_norm = float(self.row_sums.max())

    def times(self, values: Array) -> Array:
        product = (self._matrix @ values.reshape(-1, values.shape[-1]).T).T.reshape(values.shape)
        return product if self._mass is None else self._mass.solve(product)

    def factorise(self, shift: Array) -> Solver:
        """A solver for 1 - diag(shift) J. With a mass matrix, all the shifts are equal."""
        solve, mass = self._pencil.factorise(shift), self._mass
        return solve if mass is None else lambda values: solve(mass.matrix @ values)


class SchurSystem(Linearisation):
    """For large systems, with one Jacobian for all nodes.

    In the real Schur basis of the integration matrix the system is block triangular. Each block, for a real
    eigenvalue or a conjugate pair, is one complex system the size of J. Where the orders differ that is
    only nearly so, and GMRES makes up the difference.
    """

    def __init__(self, piece: Piece, jacobian: LargeJacobian, work: Work) -> None:
        self._piece, self._jacobian, self._work = piece, jacobian, work
        self.stiffness = jacobian.row_sums
        self._is_mild = jacobian.is_dense and jacobian.row_norm * piece.h_alpha.max() < _MILD

    def slope(self, change: Array) -> Array:
        return self._jacobian.times(change)

    def solve(self, residual: Array) -> Array:
        if len(self._piece.rule.integrals) == 1 and not self._is_mild:
            return self._substitute(residual)
        if residual.ndim > 2:
            return np.array([self.solve(each) for each in residual])
        if self._is_mild:
            change, self._is_mild = _gmres(self._apply, residual)
            return change if self._is_mild else self.solve(residual)
        # Preconditioned on the left, so that it measures the error in y rather than a stiff residual.
        return _gmres(lambda vector: self._substitute(self._apply(vector)), self._substitute(residual))[0]

    def carried_to(self, piece: Piece) -> SchurSystem:
        return SchurSystem(piece, self._jacobian, self._work)

    def rates(self) -> list[complex]:
        return [float((self._jacobian.sure_growth * self._piece.h_alpha).max())]

    def _apply(self, change: Array) -> Array:
        return change - self._piece.integrate(self.slope(change))

    @cached_property
    def _solvers(self) -> list[Solver]:
        blocks = self._piece.rule.schur.blocks
        self._work.nlu += len(blocks)
        return [self._jacobian.factorise(block.eigenvalues * self._piece.h_alpha) for block in blocks]

    def _substitute(self, residual: Array) -> Array:
        schur = self._piece.rule.schur
        # Indexed by (node, right side, component).
        values = residual.reshape(-1, *residual.shape[-2:]).swapaxes(0, 1)
        change = schur.basis.T @ values.reshape(len(values), -1)
        slopes = np.empty_like(change)
        for (rows, left, right, eigenvalues, coupling), solve in zip(schur.blocks, self._solvers):
            later = slopes[rows.stop :]
            if coupling.ndim == 2:
                known = change[rows] + coupling @ later
            else:
                known = change[rows] + np.einsum("ijc,jc->ic", coupling, later)
            projected = left @ known
            mode = solve(projected.reshape(values.shape[1:]).T).T.ravel()
            change[rows] = (right * mode).real
            # The block's own equation gives h^α J δ, without a product.
            slopes[rows] = (right * ((mode - projected) / eigenvalues)).real
        return (schur.basis @ change).reshape(values.shape).swapaxes(0, 1).reshape(residual.shape)


def _gmres(operator: Solver, target: Array) -> tuple[Array, bool]:
    """The solution, and whether it converged. SciPy's costs several times as much at these sizes."""
    scale = abs(target).max()
    if not 0 < scale < np.inf:
        return target, True
    norm = np.linalg.norm(target / scale)
    basis = np.empty((_KRYLOV_STEPS + 1, target.size))
    basis[0] = target.ravel() / scale / norm
    hessenberg = np.zeros((_KRYLOV_STEPS + 1, _KRYLOV_STEPS))
    # The left null vector of the Hessenberg matrix, whose length is the residual's reciprocal.
    null = np.ones(_KRYLOV_STEPS + 1)
    for k in range(1, _KRYLOV_STEPS + 1):
        vector = operator(basis[k - 1].reshape(target.shape)).ravel()
        for _ in range(2):
            overlaps = basis[:k] @ vector
            vector = vector - overlaps @ basis[:k]
            hessenberg[:k, k - 1] += overlaps
        hessenberg[k, k - 1] = np.linalg.norm(vector)
        basis[k] = vector / hessenberg[k, k - 1]
        null[k] = -(null[:k] @ hessenberg[:k, k - 1]) / hessenberg[k, k - 1]
        converged = not np.linalg.norm(null[: k + 1]) * _KRYLOV_TOLERANCE < 1
        if converged:
            break
    if not np.isfinite(hessenberg).all():
        return target * np.nan, False
    weights = np.linalg.lstsq(hessenberg[: k + 1, :k], np.eye(k + 1)[0], rcond=None)[0]
    return (scale * norm * (weights @ basis[:k])).reshape(target.shape), converged
