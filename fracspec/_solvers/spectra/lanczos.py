"""The Lanczos iteration on R*(z) R(z) in L², for a batch of points z at once.

Everything here is arrays, so that a batch can go to another process.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dstebz, dstein

from ..._approx import chebyshev
from ..._approx.blas import matmul
from ..._approx.chop import chop
from ..._checks import EPS, Array
from .adjoint import gram_matrix
from .shifted import Factorised, Solver, Triangularised

# A norm that rounding changes by this share of itself is too large to resolve.
# Where the true norm is far larger, the computed one levels off at a share of 0.1 or more.
_UNRESOLVABLE = 0.03
_DISAGREEMENT = 0.2
# Short of this amplification, a norm is not lost to rounding, whatever else is wrong with it.
_LARGE = 1e6
# Last terms of this relative size change a norm by less than its rounding, as a rule.
_FINEST_TAIL = 1e-9
# The steps in which a singular value must rise above the essential spectrum, if none is expected.
_PATIENCE = 40
# In the Lanczos functions of one batch.
_MOST_ENTRIES = 2**24


@dataclass(frozen=True, eq=False)
class Batch:
    """Points, the least norm that the essential spectrum allows at each, and what fast waves suggest."""

    z: Array
    least: Array
    expected: Array


class Norms(NamedTuple):
    """The norms; their relative errors, apart from rounding; and whether a larger section would not help."""

    values: Array
    errors: Array
    resolved: Array


class _Ritz(NamedTuple):
    """The top singular functions, their values and relative residuals, and ⟨R* R q, q⟩ at the start."""

    vectors: Array
    norms: Array
    residuals: Array
    first: Array


def _top_ritz_pair(diagonal: Array, beside: Array) -> tuple[float, Array]:
    m = len(diagonal)
    if m == 1:
        return diagonal[0], np.ones(1)
    _, values, blocks, splits, _ = dstebz(diagonal, beside, 2, 0.0, 0.0, m, m, 0.0, "B")
    return values[0], dstein(diagonal, beside, values[:1], blocks, splits)[0][:, 0]


def _orthogonalise(rows: Array, earlier: Array, gram: Array) -> Array:
    """r ← r - Σ ⟨r, q_j⟩ q_j for each row r and its point's earlier q_j. Return the last ⟨r, q_j⟩."""
    duals = np.ascontiguousarray(matmul(gram, rows.T).T.conj())
    shares = (earlier @ duals[:, :, None]).conj()
    rows -= (shares.transpose(0, 2, 1) @ earlier)[:, 0]
    return shares[:, -1, 0]


@dataclass(frozen=True, eq=False)
class Lanczos:
    """The norms from one section of G = unit (op - shift)⁻¹ and G*, with errors of `noise` roundings.

    Unless the section is the last to be tried, a point is given up at the first sign that n is too small.
    """

    forward: Factorised | Triangularised
    adjoint: Factorised | Triangularised
    weights: Array
    n: int
    shift: complex
    unit: float
    noise: float
    tol: float
    is_last: bool

    def __call__(self, batch: Batch) -> Norms:
        offsets = (batch.z - self.shift) / self.unit
        forward, adjoint = self.forward.at(offsets), self.adjoint.at(offsets.conj())
        points = np.arange(len(offsets))
        start = chebyshev.resized(np.random.default_rng(0).standard_normal(12) + 0j, self.n)[None]
        vectors = np.repeat(start / self._norms(start), len(points), axis=0)
        # From here on, the points are the offsets ζ, and norms are those of unit R.
        batch = Batch(offsets, batch.least * self.unit, batch.expected * self.unit)
        # A section that is too small may overflow, which only leaves its point unresolved.
        with np.errstate(all="ignore"):
            images = forward(vectors, points)
            values = self._norms(images)
            errors, resolved = self._tails(images, values, offsets)
            # The image of an arbitrary function shows whether the section has room for what z excites.
            live = points[(resolved | (self.is_last & (errors < 1))) & ~self._is_too_large(values, offsets)]
            if len(live):
                ritz = self._iterate(forward, adjoint, batch, live, vectors[live], images[live])
                judged = self._judged(ritz, forward(ritz.vectors, live), values[live], batch, live)
                values[live], errors[live], has_converged = judged
                resolved[live] &= has_converged
            values[self._is_too_large(values, offsets)] = np.inf
        return Norms(values / self.unit, np.fmin(errors, 1.0), resolved)

    def _judged(self, ritz: _Ritz, images: Array, initial: Array, batch: Batch, points: Array) -> Norms:
        """The outcome, given the images R v of the Ritz vectors and the `initial` ‖R q‖ of the start q."""
        offsets, least, expected = batch.z[points], batch.least[points], batch.expected[points]
        # R and R* come from different equations, so where they disagree, rounding has taken over.
        attained = np.maximum(self._norms(images), initial)
        mismatch = np.maximum(abs(ritz.first - initial**2) / attained**2, abs(ritz.norms / attained - 1))
        is_lost = (mismatch > _DISAGREEMENT) & (abs(offsets) * attained > _LARGE)
        is_lost |= self._is_too_large(ritz.norms, offsets)
        norms, residuals = np.where(is_lost, attained, ritz.norms), np.where(is_lost, 0, ritz.residuals)
        values, target = np.where(is_lost, np.inf, np.maximum(norms, least)), self._target(norms, offsets)
        tails, is_level = self._tails(np.stack([ritz.vectors, images], axis=2), norms, offsets)
        # Where nothing rises above the essential spectrum's bound, that is the norm, and no function has it.
        is_flat, missed = norms <= least * (1 + target), np.maximum(expected / values - 1, 0)
        errors = np.where(is_flat, missed, np.maximum(residuals, tails))
        return Norms(values, errors, np.where(is_flat, missed <= target, is_level & (residuals <= target)))

    @staticmethod
    def _rounding(norms: Array, offsets: Array) -> Array:
        """The relative change of a norm when G, whose own norm is about 1, changes by its rounding."""
        return EPS * (1 + abs(offsets) * norms) ** 2 / norms

    def _is_too_large(self, norms: Array, offsets: Array) -> Array:
        return (self.noise * self._rounding(norms, offsets) > _UNRESOLVABLE) & (abs(offsets) * norms > _LARGE)

    def _target(self, norms: Array, offsets: Array) -> Array:
        """The residual to reach. The norm's error is its square, unless the next singular value is close."""
        return np.clip(self._rounding(norms, offsets), max(self.tol, EPS**0.5), max(self.tol, 1e-3))

    def _tails(self, series: Array, norms: Array, offsets: Array) -> tuple[Array, Array]:
        """For each point, the error that its series' tails put into the norm, and whether that will do."""
        tails, resolved = np.full(len(series), np.inf), np.zeros(len(series), bool)
        scaled = series / abs(series).max(axis=1, keepdims=True)
        # Tails δ in the left and the right singular function change ‖R‖ by about (1 + |ζ| ‖R‖) δ² of itself.
        condition = 100 * (1 + abs(offsets) * norms)
        targets = np.maximum(np.minimum(np.sqrt(self.tol / condition), min(self.tol, 1e-6)), _FINEST_TAIL)
        noise = np.minimum(self._rounding(norms, offsets), 1e-6)
        for point in np.flatnonzero(np.isfinite(targets)):
            verdict = chop(scaled[point], targets[point], 1.0)
            tails[point] = verdict.tail
            resolved[point] = verdict.converged or (verdict.is_plateau and verdict.tail <= noise[point])
        return np.maximum(tails, condition * tails**2), resolved

    def _norms(self, rows: Array) -> Array:
        """From values, as the Gram matrix would square the cancellation in a function near an end."""
        parts = chebyshev.to_values(np.ascontiguousarray(rows.T).view(float), len(self.weights))
        return np.sqrt(matmul(self.weights[None], parts**2).reshape(-1, 2).sum(axis=1))

    def _iterate(
        self, forward: Solver, adjoint: Solver, batch: Batch, points: Array, vectors: Array, images: Array
    ) -> _Ritz:
        """β_k q_(k+1) = R* R q_k - α_k q_k - β_(k-1) q_(k-1), with full reorthogonalisation.

        The top eigenpair (θ, s) of the tridiagonal matrix of α and β gives ‖R‖ ≈ √θ, with the residual
        |β_k s_k| (Parlett, The Symmetric Eigenvalue Problem, chapter 13).
        """
        gram, most = gram_matrix(self.weights, self.n), min(self.n, _MOST_ENTRIES // vectors.size)
        found, (norms, residuals) = vectors.copy(), np.full((2, len(points)), np.nan)
        diagonal, beside = np.zeros((2, len(points), most))
        active, earlier = np.arange(len(points)), vectors[:, None]
        for step in range(1, most + 1):
            rows = np.ascontiguousarray(adjoint(images, points[active]))
            if step > 1:
                rows -= beside[active, step - 2, None] * earlier[:, step - 2]
            # Where the singular values cluster, most of each new function cancels, and one pass is too few.
            share = _orthogonalise(rows, earlier[:, :step], gram)
            share += _orthogonalise(rows, earlier[:, :step], gram)
            diagonal[active, step - 1] = share.real
            if step == 1:
                first = share
            beside[active, step - 1] = self._norms(rows)
            is_live = np.isfinite(beside[active, step - 1])
            ritz = np.zeros((len(active), 1, step))
            for index, point in zip(np.flatnonzero(is_live), active[is_live]):
                square, ritz[index, 0] = _top_ritz_pair(diagonal[point, :step], beside[point, : step - 1])
                norms[point] = abs(square) ** 0.5
            norm, chosen = norms[active], points[active]
            residuals[active] = abs(beside[active, step - 1] * ritz[:, 0, -1]) / norm**2
            target = self._target(norm, offsets := batch.z[chosen])
            is_above_bound = np.maximum(norm, batch.expected[chosen]) > batch.least[chosen] * (1 + target)
            is_live &= (residuals[active] > target) & (step < most) & ~self._is_too_large(norm, offsets)
            is_live &= is_above_bound | (step < _PATIENCE)
            if not is_live.all():
                found[active[~is_live]] = (ritz[~is_live] @ earlier[~is_live, :step])[:, 0]
                active, earlier, rows = active[is_live], earlier[is_live], rows[is_live]
            if not len(active):
                break
            if step == earlier.shape[1]:
                earlier = np.concatenate([earlier, np.empty_like(earlier[:, :8])], axis=1)
            earlier[:, step] = rows = rows / beside[active, step - 1, None]
            images = forward(rows, points[active])
        return _Ritz(found, norms, residuals, first)
