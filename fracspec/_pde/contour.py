"""A linear equation with constant data at all times at once, by inverting its Laplace transform.

With h for the state that meets the conditions and has L h = σ h, the transform of u - h is

    (z^α - L)⁻¹ [z^(α-1) (u0 - h) + z^(α-2) u1 + σ h / z].

The trapezoidal rule on a hyperbola inverts it (Weideman and Trefethen, Math. Comp. 76, 2007). With the Schur
form of G a node costs n². Poles near the hyperbola or to its right, as waves and growth have, are taken out.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.linalg

from .._approx.blas import matmul
from .._approx.exponentials import FULL_DECAY, hyperbola
from .._checks import EPS, Array
from .._errors import ConvergenceError
from .._solvers.spectra.shifted import Triangularised
from .lines import TRUSTED, Lines, Run, checked_times

# The hyperbola is z = μ (1 + sin(iu - π/4)). A pole at Im u = d costs the rule exp(-2π |d| / spacing).
_ANGLE, _SPACING = math.pi / 4, 0.09
_NEAR = FULL_DECAY * _SPACING / (2 * math.pi)
# The logarithm of a growth that leaves room below the largest float.
_MOST_GROWTH = 600.0
# An eigenvalue's error is at most this many times the estimate of first order.
_UNCERTAINTY = 16
# A mode whose last terms are below this share of it is one of the operator's.
_RESOLVED_MODE = 1e-2


def by_contour(lines: Lines) -> Run:
    problem, order = lines.problem, float(lines.problem.orders[0])
    elapsed, is_late = checked_times(problem, problem.span[1] - problem.span[0])
    lift = lines.lifts @ problem.values_at(problem.span[:1])[0]
    data = np.array([lines.initial[0] - lift, *lines.initial[1:], lines.shift * lift])
    powers = np.append(order - 1 - np.arange(len(lines.initial)), -1.0)
    is_real = not (np.iscomplexobj(data) or np.iscomplexobj(lines.inverse))
    # Every other node makes a rule that is still accurate, and the difference is the error of both.
    z, weights = hyperbola(elapsed[0], elapsed[-1], _ANGLE, _SPACING / 2)
    signs = 1 - 2 * (np.arange(len(z)) % 2)
    scale = z[0].real / (1 - math.sin(_ANGLE))
    if not is_real:
        z, weights, signs = np.append(z, z.conj()), np.append(weights, weights.conj()) / 2, np.tile(signs, 2)

    schur = Triangularised.of(lines.inverse)
    transform = schur.at(lines.shift - z**order)(z[:, None] ** powers @ data, np.arange(len(z))).T
    poles, residues = np.empty(0, complex), np.empty((len(lift), 0), complex)
    eigenvalues = np.concatenate([block.diagonal() for block, _ in schur.blocks])
    if len(_near_poles(eigenvalues, lines.shift, order, scale)[0]):
        poles, residues, is_true = _poles(lines, data, powers, scale)
        transform = transform - matmul(residues, 1 / (z - poles[:, None]))
        poles, residues = poles[is_true], residues[:, is_true]

    failure = None
    if (rate := poles.real.max(initial=0)) * elapsed[-1] > _MOST_GROWTH:
        elapsed, is_late = checked_times(problem, _MOST_GROWTH / rate)
        failure = ConvergenceError(
            f"the solution grows as exp({rate:.3g} t), past the range of floating point within the span"
        )
    rates, terms = np.append(z, poles), np.hstack([transform * weights, residues])
    waves = np.exp(np.outer(rates, elapsed))
    change = matmul(terms[:, : len(z)] * signs, waves[: len(z)])
    errors = abs(change.real if is_real else change) + EPS * matmul(abs(terms), abs(waves))
    errors = errors.reshape(-1, lines.unknowns, lines.n, len(elapsed)).max(axis=(0, 2))
    return Run(
        lines, (rates, terms, lift.astype(float if is_real else complex)), elapsed, is_late, errors, failure
    )


def _near_poles(eigenvalues: Array, shift: float, order: float, scale: float) -> tuple[Array, Array]:
    """The roots of z^α = λ on the principal sheet that the rule would feel or miss, and their λ by index."""
    indices = np.flatnonzero(abs(eigenvalues) > TRUSTED * abs(eigenvalues).max())
    spectrum = shift - 1 / eigenvalues[indices].astype(complex)
    angles = (np.angle(spectrum)[:, None] + 2 * np.pi * np.arange(-1, 2)) / order
    moduli = np.exp(np.minimum(np.log(np.maximum(abs(spectrum), 1e-300)) / order, _MOST_GROWTH / 2))
    poles = moduli[:, None] * np.exp(1j * angles)
    is_near = (abs(angles) < np.pi) & (-np.arcsin(poles / scale - 1).real < _ANGLE + _NEAR)
    return poles[is_near], indices[is_near.nonzero()[0]]


def _poles(lines: Lines, data: Array, powers: Array, scale: float) -> tuple[Array, Array, Array]:
    """Those poles p; a column of residues for each, which is the data's part in the mode over α p^(α-1);
    and whether each is the operator's. A mode that grows and is not resolved comes from the grid alone.
    """
    order = float(lines.problem.orders[0])
    eigenvalues, left, right = scipy.linalg.eig(lines.inverse, left=True)
    poles, indices = _near_poles(eigenvalues, lines.shift, order, scale)
    modes, places = np.unique(indices, return_inverse=True)
    left, right = left[:, modes].conj().T, right[:, modes]
    # The left vectors of a multiple eigenvalue are not dual to the right ones until they are made so.
    dual = np.linalg.lstsq(left @ right, left, rcond=None)[0]
    shares = ((dual @ data.T)[places] * poles[:, None] ** (powers - order + 1)).sum(axis=1) / order
    # Rounding must not pass for growth: δλ = (λ - σ)² δμ, and δp / p = δλ / (α λ).
    errors = EPS * abs(eigenvalues).max() * np.linalg.norm(dual, axis=1) / abs(eigenvalues[modes]) ** 2
    is_level = poles.real < _UNCERTAINTY * errors[places] * abs(poles) ** (1 - order) / order
    poles = np.where(is_level, np.minimum(poles.real, 0) + 1j * poles.imag, poles)
    return poles, right[:, places] * shares, is_level | (lines.tails(right)[places] < _RESOLVED_MODE)
