"""The linear systems of Newton's method on one piece.

With v = D^order y, a change δy = offset + I^order[δv] satisfies M δv = J δy + forcing at the nodes. Without a
mass the unknown is δy, and with one it is δv, so that M is never inverted.

Arrays of values at the nodes have the shape (nodes, components), or one more axis in front.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from functools import cached_property, partial

import numpy as np
from scipy.linalg import eigvals, lapack

from ..._checks import Array
from ..._kernels.stages import BlockLu
from ..._linalg.iterative import gmres
from ..control.tolerance import TINY
from ..piece import Piece
from ..rhs import Work
from .factorisations import HessenbergForm, Matrix, ShiftedLu, Solver, as_dense, product, row_sums
from .mass import Mass
from .structure import Structure, one_block

# Newton's method needs only a few digits of each step.
_gmres = partial(gmres, reduction=1e-7, most_steps=40)
# Up to this size of J times h^α, GMRES is likely to do without a preconditioner.
_MILD = 16
# A rate above this multiple of h^-α is that of an algebraic equation, and its sign is rounding.
_ALGEBRAIC = 1e8
# A Hessenberg form loses the ratio of h^α to its centre in accuracy, so it serves within this ratio.
_REACH = 1e8


class NewtonSystem(ABC):
    """The system on one piece. `row_sums` are those of |J|, and `stiffness` those over the ones of |M|."""

    def __init__(self, piece: Piece, row_sums: Array, mass: Mass | None, work: Work) -> None:
        self._piece, self._mass, self._work = piece, mass, work
        self.row_sums = self.stiffness = row_sums
        if mass is not None:
            # An algebraic equation changes as fast as the others do.
            is_algebraic = row_sums * piece.h_alpha >= _ALGEBRAIC * mass.row_sums
            ratios = np.where(is_algebraic, 0, row_sums / mass.row_sums)
            self.stiffness = np.where(is_algebraic, ratios.max(), ratios)

    def solve(self, offset: Array) -> Array:
        """δy without forcing. It is not finite if the system is singular."""
        return self._invert(offset) if self._mass is None else self.respond(offset)[0]

    def respond(self, offset: Array, forcing: Array | None = None) -> tuple[Array, Array]:
        """δy and δv."""
        if self._mass is not None:
            slope = self._invert(self.slope(offset) + (0 if forcing is None else forcing))
            return offset + self._piece.integrate(slope), slope
        change = self._invert(offset if forcing is None else offset + self._piece.integrate(forcing))
        return change, self.slope(change) if forcing is None else self.slope(change) + forcing

    def effect(self, forcing: Array) -> Array:
        """δy without an offset."""
        if self._mass is None:
            return self._invert(self._piece.integrate(forcing))
        return self._piece.integrate(self._invert(forcing))

    @abstractmethod
    def slope(self, change: Array) -> Array:
        """J times a change in y."""

    @abstractmethod
    def _invert(self, values: Array) -> Array:
        """Apply the inverse of 1 - I^order J, or with a mass that of M - J I^order."""

    @abstractmethod
    def carried_to(self, piece: Piece) -> NewtonSystem:
        """The system on another piece, with the latest Jacobian."""

    @abstractmethod
    def rates(self) -> list[complex]:
        """The eigenvalues of h^α M⁻¹ J at the last node, or in a large system, a bound below the largest."""


class DirectSystem(NewtonSystem):
    """For a small system, or one with a `structure` of small blocks: an LU factorisation of each block.

    `jacobians` holds one for each node or one for all: whole, or the entries of the structure's pattern.
    """

    def __init__(
        self, piece: Piece, jacobians: Array, structure: Structure | None, mass: Mass | None, work: Work
    ) -> None:
        self._jacobians, self._structure = jacobians, structure
        blocks = one_block(len(piece.h_alpha)) if structure is None else structure.blocks(jacobians)
        self._lu = BlockLu(
            piece.rule.integrals, piece.h_alpha, blocks, jacobians, mass.dense if mass else None
        )
        super().__init__(piece, self._lu.row_sums, mass, work)
        work.nlu += 1

    def slope(self, change: Array) -> Array:
        return self._lu.slope(change)

    def _invert(self, values: Array) -> Array:
        return self._lu.solve(values)

    def carried_to(self, piece: Piece) -> DirectSystem:
        if self._structure is not None and _is_alike(piece, self._piece):
            return self
        return DirectSystem(piece, self._jacobians[-1:], self._structure, self._mass, self._work)

    def rates(self) -> list[complex]:
        if self._structure is not None:
            return self._structure.eigenvalues(self._jacobians[-1], self._piece.h_alpha).tolist()
        scaled = self._jacobians[-1] * self._piece.h_alpha
        if self._mass is not None:
            return [rate for rate in eigvals(scaled, self._mass.dense) if abs(rate) < _ALGEBRAIC]
        real, imaginary = lapack.dgeev(scaled, 0, 0)[:2]
        return list(map(complex, real.tolist(), imaginary.tolist()))


class LargeJacobian:
    """One J for all nodes. It keeps its factors for as long as the pieces keep their length."""

    def __init__(self, matrix: Matrix, mass: Mass | None, work: Work) -> None:
        self.matrix, self.mass, self.work = matrix, mass, work
        self.pencil = ShiftedLu(mass and mass.matrix, matrix)
        self.row_sums = row_sums(matrix)
        is_dense = isinstance(matrix, np.ndarray)
        self.row_norm = float(np.linalg.norm(matrix)) / len(matrix) ** 0.5 if is_dense else math.inf
        self._form: HessenbergForm | None = None
        self._factorised: Piece | None = None
        self._solvers: list[Solver] = []

    @cached_property
    def sure_growth(self) -> Array:
        """The left ends of Gershgorin's discs, where they are positive."""
        diagonal, sums = (self.mass.matrix.diagonal(), self.mass.row_sums) if self.mass else (1, 1)
        ends = np.maximum(2 * self.matrix.diagonal() * np.sign(diagonal) - self.row_sums, 0)
        return np.where(3 * abs(diagonal) > sums, ends / (sums + TINY), 0)

    def solvers(self, piece: Piece) -> tuple[HessenbergForm | None, list[Solver]]:
        """One for each block of the piece's Schur form, in the coordinates of any Hessenberg form."""
        blocks, last, scale = piece.rule.schur.blocks, self._factorised, float(piece.h_alpha[0])
        if self.pencil.is_dense and len(piece.rule.integrals) == 1:
            form = self._form
            if form is None or (form.centre and not 1 / _REACH < scale / form.centre < _REACH):
                centre = 0.0 if self.mass is None else scale / len(piece.past)
                form = self._form = HessenbergForm(self.pencil, as_dense(self.matrix), centre)
                self.work.nlu += 1
            return form, [form.solver(block.eigenvalues[0] * scale) for block in blocks]
        if last is None or not _is_alike(last, piece):
            # The old factors go first, so that two sets are never held at once.
            self._solvers.clear()
            self._solvers += [self.pencil.factorise(block.eigenvalues * piece.h_alpha) for block in blocks]
            self._factorised = piece
            self.work.nlu += len(blocks)
        return None, self._solvers


class SchurSystem(NewtonSystem):
    """For large systems, with one Jacobian for all nodes.

    In the real Schur basis of the integration matrix the system is block triangular. Each block, for a real
    eigenvalue or a conjugate pair, is one complex system the size of J. Where the orders differ that is
    only nearly so, and GMRES makes up the difference.
    """

    def __init__(self, piece: Piece, jacobian: LargeJacobian) -> None:
        super().__init__(piece, jacobian.row_sums, jacobian.mass, jacobian.work)
        self._jacobian = jacobian
        self._is_mild = jacobian.mass is None and jacobian.row_norm * piece.h_alpha.max() < _MILD

    def slope(self, change: Array) -> Array:
        return product(self._jacobian.matrix, change)

    def _invert(self, values: Array) -> Array:
        if len(self._piece.rule.integrals) == 1 and not self._is_mild:
            return self._substitute(values)
        if values.ndim > 2:
            return np.array([self._invert(each) for each in values])
        if self._is_mild:
            change, self._is_mild = _gmres(self._apply, values)
            return change if self._is_mild else self._invert(values)
        # Preconditioned on the left, so that it measures the error in y rather than a stiff residual.
        return _gmres(lambda vector: self._substitute(self._apply(vector)), self._substitute(values))[0]

    def carried_to(self, piece: Piece) -> SchurSystem:
        return SchurSystem(piece, self._jacobian)

    def rates(self) -> list[complex]:
        rates = self._jacobian.sure_growth * self._piece.h_alpha
        return [float(rates.max(initial=0, where=self._mass is None or rates < _ALGEBRAIC))]

    def _apply(self, values: Array) -> Array:
        if self._mass is None:
            return values - self._piece.integrate(self.slope(values))
        return self._mass.times(values) - self.slope(self._piece.integrate(values))

    def _substitute(self, values: Array) -> Array:
        """Solve M x - h^α (A ⊗ J) x = values by back substitution in the Schur form A = U T Uᵀ.

        With x = U z, the block k of z solves (M - h^α T_kk J) z_k = (Uᵀ values)_k + h^α Σ_{j>k} T_kj J z_j.
        Splitting the stages by a similarity of A is from Butcher, BIT 16 (1976).
        """
        schur, h_alpha, size = self._piece.rule.schur, self._piece.h_alpha, values.shape[-1]
        form, solvers = self._jacobian.solvers(self._piece)
        # Indexed by (node, right side, component), and flattened after the first.
        by_node = values.reshape(-1, *values.shape[-2:]).swapaxes(0, 1)
        rotated = schur.basis.T @ by_node.reshape(len(by_node), -1)
        if form is not None:
            rotated = form.enter(rotated.reshape(-1, size)).reshape(rotated.shape)
        # A block's equation (1 - σ J) x = b gives J x without a product, if there is no mass in it.
        knows_slopes = form is not None or self._mass is None
        integrands = np.empty_like(rotated) if knows_slopes else rotated
        for (rows, left, right, eigenvalues, coupling), solve in zip(schur.blocks, solvers):
            later = integrands[rows.stop :]
            coupled = coupling @ later if coupling.ndim == 2 else np.einsum("ijc,jc->ic", coupling, later)
            if not knows_slopes:
                coupled = self.slope(coupled.reshape(-1, size) * h_alpha).reshape(coupled.shape)
            known = left @ (rotated[rows] + coupled)
            mode = solve(known.reshape(-1, size).T).T.ravel()
            rotated[rows] = (right * mode).real
            if knows_slopes:
                shift = eigenvalues if form is None else eigenvalues - form.centre / h_alpha[0]
                integrands[rows] = (right / shift * (mode - known)).real
        if form is not None:
            rotated = form.leave(rotated.reshape(-1, size)).reshape(rotated.shape)
        return (schur.basis @ rotated).reshape(by_node.shape).swapaxes(0, 1).reshape(values.shape)


def _is_alike(first: Piece, second: Piece) -> bool:
    """Whether the two can share their factors."""
    return first.rule is second.rule and math.isclose(first.length, second.length)
