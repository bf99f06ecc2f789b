"""GMRES, and its use on a bordered system with too many dense blocks to factorise."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping

import numpy as np
import scipy.linalg

from .._approx.chebyshev import resized
from .._approx.probes import gaussian_probes
from .._checks import EPS, Array
from .._errors import ConvergenceError
from .lu import Border
from .section import Section

# Each (p, q, matrix) takes the vector of block q to a summand of that of block p.
Blocks = list[tuple[int, int, Array]]

# Each solve reduces the residual by this factor, so two reach rounding and one serves an estimate.
_REDUCTION = 1e-9
# Each piece adds an outlying eigenvalue or two, so this is ample for an operator that is not singular.
_MOST_STEPS = 400
# One random perturbation can miss the direction that matters.
_NOISE_PROBES = 3


class StagnationError(ConvergenceError):
    """The iteration has failed, where a dense factorisation might not."""

    def __init__(self) -> None:
        super().__init__(
            "the iteration for the equations that couple the pieces does not converge: the operator is "
            "singular or nearly so, or its lower terms far outweigh the leading one. Use fewer pieces"
        )


def _inverse(matrix: Array) -> Array:
    try:
        return np.linalg.inv(matrix)
    except np.linalg.LinAlgError:
        raise StagnationError from None


def block_product(blocks: Blocks, vectors: Array, length: int) -> Array:
    """The vectors and their images are rows. The images are cut or padded to this length."""
    out = np.zeros((len(vectors), length), np.result_type(vectors, *{block.dtype for _, _, block in blocks}))
    for p, q, block in blocks:
        out[p, : len(block)] += block[:length, : vectors.shape[1]] @ vectors[q]
    return out


def gmres(
    operator: Callable[[Array], Array], rhs: Array, reduction: float, most_steps: int
) -> tuple[Array, bool]:
    """The x of least residual in the span of rhs, A rhs, A² rhs, ... (Saad and Schultz, 1986).

    It also says whether the residual fell by the reduction. For a singular A, x is not finite. SciPy's
    function costs several times as much at these sizes.
    """
    if not 0 < (norm := scipy.linalg.norm(rhs.ravel(), check_finite=False)) < math.inf:
        return rhs, norm == 0
    basis = np.empty((most_steps + 1, rhs.size), rhs.dtype)
    hessenberg = np.zeros((most_steps + 1, most_steps), rhs.dtype)
    # With w H = 0 and w[0] = 1, the residual has fallen by the factor |w|.
    basis[0], w = rhs.ravel() / norm, np.ones(most_steps + 1, rhs.dtype)
    for k in range(1, most_steps + 1):
        vector = operator(basis[k - 1].reshape(rhs.shape)).ravel()
        # Gram-Schmidt must be done twice to keep the basis orthogonal.
        for _ in range(2):
            shares = (basis[:k] @ vector.conj()).conj()
            vector = vector - shares @ basis[:k]
            hessenberg[:k, k - 1] += shares
        hessenberg[k, k - 1] = length = np.linalg.norm(vector)
        overlap = w[:k] @ hessenberg[:k, k - 1]
        if has_ended := not length > reduction * math.hypot(abs(overlap), length * np.linalg.norm(w[:k])):
            break
        basis[k], w[k] = vector / length, -overlap / length
    q, r = scipy.linalg.qr(hessenberg[: k + 1, :k], mode="economic", check_finite=False)
    if not (np.isfinite(r).all() and r.diagonal().all()):
        return rhs * np.nan, False
    x = scipy.linalg.solve_triangular(r, q[0].conj(), check_finite=False) @ basis[:k]
    return norm * x.reshape(rhs.shape), has_ended


class IterativeFactors:
    """[[N + F, C], [R, D]] for sections N and an operator F, with the blocks' coefficients interleaved.

    The preconditioner is the same system with only the diagonal blocks of N.
    """

    def __init__(
        self, near: Mapping[tuple[int, int], Section], far: Callable[[Array], Array], border: Border
    ) -> None:
        self._sections, self._far = near, far
        self._near = [(p, q, section.toarray()) for (p, q), section in near.items()]
        self._shape = count, n = 1 + max(near)[0], near[0, 0].shape[0]
        self._size = count * n
        self._inverses = [(p, q, _inverse(block)) for p, q, block in self._near if p == q]
        columns = np.array([self._inverted(column) for column in border.columns.T]).reshape(-1, self._size).T
        # In these units, a constant counts for as much as the change of v that it brings.
        self._units = 1 / np.where((sizes := abs(columns).max(axis=0)) > 0, sizes, 1.0)
        self._border = Border(border.columns * self._units, border.rows, border.corner * self._units)
        self._responses = columns * self._units
        self._schur = _inverse(self._border.corner - border.rows @ self._responses)
        self._dtype = self._preconditioned(self._multiply(np.ones(self._size + len(self._units)))).dtype

    def _rows(self, x: Array) -> Array:
        return np.ascontiguousarray(x[: self._size].reshape(self._shape[::-1]).T)

    def _inverted(self, x: Array) -> Array:
        return block_product(self._inverses, self._rows(x), self._shape[1]).T.ravel()

    def _multiply(self, x: Array) -> Array:
        v, c, (columns, rows, corner) = self._rows(x), x[self._size :], self._border
        image = block_product(self._near, v, self._shape[1]) + self._far(v)
        return np.concatenate([image.T.ravel() + columns @ c, rows @ x[: self._size] + corner @ c])

    def _preconditioned(self, y: Array) -> Array:
        v = self._inverted(y)
        c = self._schur @ (y[self._size :] - self._border.rows @ v)
        return np.concatenate([v - self._responses @ c, c])

    def _solve(self, y: Array) -> Array:
        start = self._preconditioned(y)
        start = start.astype(np.result_type(start, self._dtype))
        x, has_converged = gmres(
            lambda x: self._preconditioned(self._multiply(x)), start, _REDUCTION, _MOST_STEPS
        )
        if not has_converged:
            raise StagnationError
        return x

    def solve(self, rhs: Array, values: Array | None = None, refines: bool = True) -> tuple[Array, Array]:
        y = np.concatenate([resized(rhs, self._size), 0 * self._units if values is None else values])
        x = self._solve(y)
        if refines:
            x = x + self._solve(y - self._multiply(x))
        return x[: self._size], x[self._size :] * self._units

    def noise_response(self, v: Array, c: Array) -> tuple[Array, Array]:
        x = abs(np.concatenate([v, c / self._units]))
        # In this unit the squares below can neither overflow nor vanish.
        x /= (unit := x.max() or 1.0)
        sizes, variance, (columns, rows, corner) = self._rows(x), np.zeros(self._shape), self._border
        for (p, q), section in self._sections.items():
            variance[p] += section.error_variance(sizes[q])
        variance += abs(EPS * self._far(sizes)) ** 2
        errors = np.sqrt(variance).T.ravel() + EPS * abs(columns) @ x[self._size :]
        errors = np.concatenate([errors, EPS * abs(np.hstack([rows, corner])) @ x])
        changes = (self._solve(errors * probe) for probe in gaussian_probes(_NOISE_PROBES, len(x)))
        change = unit * max(changes, key=lambda change: abs(change).sum())
        return change[: self._size], change[self._size :] * self._units
