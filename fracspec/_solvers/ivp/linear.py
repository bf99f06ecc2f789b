"""The linear systems of Newton's method on one piece: δ - I^order[J δ] = r at the nodes.

Arrays of values at the nodes have the shape (nodes, components).
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import lapack, schur

from ..._checks import Array
from .rules import Rule

# Up to this many unknowns one factorisation of the whole system is the quickest.
DENSE_LIMIT = 320
_KRYLOV_STEPS = 40
_KRYLOV_TOLERANCE = 1e-7


class Linearisation:
    """The system for the Jacobians J, on a piece whose length to the power of each order is `gains`."""

    def __init__(self, rule: Rule, gains: Array, jacobians: Array) -> None:
        self._rule = rule
        self._gains = gains
        self.jacobians = jacobians

    def integrate(self, values: Array) -> Array:
        return integrate(self._rule, self._gains, values)

    def slope(self, change: Array) -> Array:
        """J times a change in y."""
        raise NotImplementedError

    def solve(self, residual: Array) -> Array:
        """δ, which is not finite if the system is singular."""
        raise NotImplementedError


def integrate(rule: Rule, gains: Array, values: Array) -> Array:
    """The fractional integral from the start of a piece to its nodes."""
    return (rule.integrals @ values.T[:, :, None])[:, :, 0].T * gains


class Whole(Linearisation):
    """One LU factorisation, with a Jacobian for each node or one for all."""

    def __init__(self, rule: Rule, gains: Array, jacobians: Array) -> None:
        super().__init__(rule, gains, jacobians)
        size = len(gains) * len(rule.times)
        # Indexed (j, e, i, c), so that its transpose is the matrix in LAPACK's layout.
        entries = rule.integrals.T[:, None] * (-gains * jacobians.transpose(0, 2, 1))[:, :, None]
        matrix = entries.reshape(size, size)
        matrix.flat[:: size + 1] += 1
        self._factors = lapack.dgetrf(matrix.T, overwrite_a=True)[:2]

    def slope(self, change: Array) -> Array:
        return (self.jacobians @ change[:, :, None])[:, :, 0]

    def solve(self, residual: Array) -> Array:
        return lapack.dgetrs(*self._factors, residual.ravel())[0].reshape(residual.shape)


class Triangular(Linearisation):
    """For large systems, with one Jacobian for all nodes.

    In the Schur basis of the integration matrix the system is block triangular, with a block the size of
    J for each node. Where the orders differ it is only nearly so, and GMRES makes up the difference.
    """

    def __init__(self, rule: Rule, gains: Array, jacobians: Array, orders: Array) -> None:
        super().__init__(rule, gains, jacobians)
        jacobian = jacobians[0]
        self._exact = orders.min() == orders.max()
        typical = np.argsort(orders)[len(orders) // 2]
        self._basis = schur(rule.integrals[typical], output="complex")[1]
        integrals = rule.integrals[:1] if self._exact else rule.integrals
        self._rotated = (self._basis.conj().T @ integrals @ self._basis).transpose(1, 2, 0) * gains
        shifts = np.einsum("iic->ic", self._rotated)
        bandwidths = _bandwidths(jacobian)
        self._blocks = [_factorise(jacobian, shift, *bandwidths) for shift in shifts]

    def slope(self, change: Array) -> Array:
        return change @ self.jacobians[0].T

    def solve(self, residual: Array) -> Array:
        if self._exact:
            return self._substitute(residual)
        return _gmres(lambda change: change - self.integrate(self.slope(change)), self._substitute, residual)

    def _substitute(self, residual: Array) -> Array:
        change = self._basis.conj().T @ residual
        slopes = np.empty_like(change)
        for i in reversed(range(len(change))):
            known = change[i] + (self._rotated[i, i + 1 :] * slopes[i + 1 :]).sum(axis=0)
            change[i] = self._blocks[i](known)
            # The block's own equation gives J δ without a product.
            slopes[i] = (change[i] - known) / self._rotated[i, i]
        return (self._basis @ change).real


def _bandwidths(matrix: Array) -> tuple[int, int]:
    rows, columns = np.nonzero(matrix)
    return int((rows - columns).max(initial=0)), int((columns - rows).max(initial=0))


def _factorise(jacobian: Array, shift: Array, below: int, above: int) -> Callable[[Array], Array]:
    """A solver for 1 - diag(shift) J."""
    size = len(jacobian)
    if 4 * (below + above) < size:
        band = np.zeros((2 * below + above + 1, size), complex, order="F")
        for offset in range(-below, above + 1):
            entries = -jacobian.diagonal(offset) * shift[max(-offset, 0) : size - max(offset, 0)]
            band[below + above - offset, max(offset, 0) : size + min(offset, 0)] = entries + (offset == 0)
        band, pivots, _ = lapack.zgbtrf(band, below, above, overwrite_ab=True)
        solver = partial(lapack.zgbtrs, band, below, above, ipiv=pivots)
    else:
        matrix = np.multiply(jacobian, -shift[:, None], order="F")
        matrix.flat[:: size + 1] += 1
        solver = partial(lapack.zgetrs, *lapack.zgetrf(matrix, overwrite_a=True)[:2])
    return lambda values: solver(values)[0]


def _gmres(
    operator: Callable[[Array], Array], precondition: Callable[[Array], Array], residual: Array
) -> Array:
    """GMRES, preconditioned on the left so that it measures the error in y rather than a stiff residual."""
    first = precondition(residual)
    scale = abs(first).max()
    if not 0 < scale < np.inf:
        return first
    norm = np.linalg.norm(first / scale)
    basis = np.empty((_KRYLOV_STEPS + 1, first.size))
    basis[0] = first.ravel() / scale / norm
    hessenberg = np.zeros((_KRYLOV_STEPS + 1, _KRYLOV_STEPS))
    # The left null vector of the Hessenberg matrix, whose length is the residual's reciprocal.
    null = np.ones(_KRYLOV_STEPS + 1)
    for k in range(1, _KRYLOV_STEPS + 1):
        vector = precondition(operator(basis[k - 1].reshape(first.shape))).ravel()
        for _ in range(2):
            overlaps = basis[:k] @ vector
            vector = vector - overlaps @ basis[:k]
            hessenberg[:k, k - 1] += overlaps
        hessenberg[k, k - 1] = np.linalg.norm(vector)
        basis[k] = vector / hessenberg[k, k - 1]
        null[k] = -(null[:k] @ hessenberg[:k, k - 1]) / hessenberg[k, k - 1]
        if not np.linalg.norm(null[: k + 1]) * _KRYLOV_TOLERANCE < 1:
            break
    if not np.isfinite(hessenberg).all():
        return np.full(first.shape, np.nan)
    weights = np.linalg.lstsq(hessenberg[: k + 1, :k], np.eye(k + 1)[0], rcond=None)[0]
    return (scale * norm * (weights @ basis[:k])).reshape(first.shape)
