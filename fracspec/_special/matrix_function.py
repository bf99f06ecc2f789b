"""The Mittag-Leffler function of a matrix."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm, lapack, schur

from .._checks import EPS, Array, as_array, as_positive, as_real
from .._errors import warn_inaccurate
from .scalar import in_double_precision, mittag_leffler

# A change of basis of this condition number keeps 13 digits.
_CONDITION = 300.0
# Estimated relative errors: one that ends the search, and one that earns a warning.
_GOAL, _WARNING = 2e-13, 1e-11


def mittag_leffler_matrix(A: ArrayLike, alpha: float, beta: float = 1) -> Array:
    r"""The Mittag-Leffler function of a square matrix, :math:`\sum_k A^k / \Gamma(\alpha k + \beta)`.

    Parameters
    ----------
    A : array_like, shape (..., n, n)
        A real or complex matrix, or a stack of them. It need not be diagonalisable.
    alpha, beta : float
        Real numbers, with `alpha` positive.

    Returns
    -------
    ndarray
        Of the shape of `A`, and real if `A` is. A matrix with an entry that is not finite gives NaN.

    Warns
    -----
    AccuracyWarning
        If the result overflows, or its estimated relative error is above 1e-11.

    Examples
    --------
    >>> fs.mittag_leffler_matrix([[0, 1], [0, 0]], 0.5)  # 1 + A / Γ(3/2)
    array([[1.        , 1.12837917],
           [0.        , 1.        ]])
    """
    alpha, beta, matrices = as_positive(alpha, "alpha"), as_real(beta, "beta"), as_array(A, "A")
    if matrices.ndim < 2 or matrices.shape[-1] != matrices.shape[-2]:
        raise ValueError(
            f"A must be square, not of shape {matrices.shape}; mittag_leffler acts on each entry"
        )
    result, error = np.full(matrices.shape, np.nan, complex), 0.0
    is_finite = np.isfinite(matrices).all(axis=(-2, -1))
    if (stack := matrices[is_finite]).size:
        with np.errstate(all="ignore"):
            result[is_finite], error = (
                (expm(stack), 0.0) if alpha == beta == 1 else _of_stack(stack, alpha, beta)
            )
    if not np.isfinite(result[is_finite]).all():
        warn_inaccurate("mittag_leffler_matrix overflowed")
    elif error > _WARNING:
        warn_inaccurate(
            f"mittag_leffler_matrix may have a relative error of {error:.0e}: A is far from normal"
        )
    return result if matrices.dtype == complex else result.real.copy()


def _of_stack(stack: Array, alpha: float, beta: float) -> tuple[Array, float]:
    """The matrices with good eigenvectors are done at once, and the others one by one."""
    values, vectors = np.linalg.eig(stack)
    is_easy = np.linalg.cond(vectors) <= _CONDITION
    images, errors, vectors = np.empty(stack.shape, complex), np.zeros(len(stack)), vectors[is_easy]
    images[is_easy] = vectors * mittag_leffler(values[is_easy], alpha, beta)[:, None] @ np.linalg.inv(vectors)
    for index in np.flatnonzero(~is_easy):
        images[index], errors[index] = _by_blocks(stack[index], alpha, beta)
    return images, errors.max()


def _by_blocks(A: Array, alpha: float, beta: float) -> tuple[Array, float]:
    """E(A) = V diag(E(T_i)) V⁻¹, and its relative error. A worse V buys smaller blocks T_i."""
    (triangle, unitary), attempts = schur(A, output="complex"), []
    for limit in (_CONDITION / 10, math.inf, 1e3, 1e5, 1e8):
        T, V, blocks = _block_diagonal(triangle, unitary, limit)
        W, scaled, error = np.linalg.inv(V), V * mittag_leffler(T.diagonal(), alpha, beta), 0.0
        for block in blocks:
            if block.stop - block.start > 1:
                image, block_error = _of_block(T[block, block], alpha, beta)
                scaled[:, block] = V[:, block] @ image
                error += block_error * np.linalg.norm(V[:, block], 2) * np.linalg.norm(W[block], 2)
        image = scaled @ W
        error += EPS * _norm(abs(scaled) @ abs(W))
        attempts.append((image, np.nan_to_num(error / max(_norm(image), 1e-300), nan=math.inf)))
        if attempts[-1][1] <= _GOAL:
            break
    return min(attempts, key=lambda attempt: attempt[1])


def _norm(A: Array) -> float:
    return abs(A).sum(axis=0).max()


def _block_diagonal(T: Array, V: Array, limit: float) -> tuple[Array, Array, list[slice]]:
    """Block-diagonalise a Schur form V T V⁻¹ (Bavely and Stewart, SIAM J. Numer. Anal. 16, 1979).

    The solution of T11 X - X T22 = T12 splits T11 off. While X is past the limit, T11 takes in the nearest
    eigenvalues of T22. Only the diagonal blocks of the new T count.
    """
    T, V, blocks, start, stop, n = T.copy("F"), V.copy("F"), [], 0, 1, len(T)
    while stop < n and limit < math.inf:
        head, tail = slice(start, stop), slice(stop, n)
        X, scale, _ = lapack.ztrsyl(T[head, head], T[tail, tail], T[head, tail], isgn=-1)
        if scale == 1 and np.linalg.norm(X) <= limit:
            V[:, tail] -= V[:, head] @ X
            blocks.append(head)
            start, stop = stop, stop + 1
            continue
        for _ in range(min(1 + (stop - start) // 4, n - stop)):
            nearest = stop + abs(T.diagonal()[stop:, None] - T.diagonal()[start:stop]).min(axis=1).argmin()
            stop += 1
            T, V, _ = lapack.ztrexc(T, V, nearest + 1, stop, overwrite_a=True, overwrite_q=True)
    return T, V, [*blocks, slice(start, n)]


def _of_block(T: Array, alpha: float, beta: float) -> tuple[Array, float]:
    """E(T) for a triangular block, and its absolute error."""
    image, error = _by_taylor(T, alpha, beta)
    if error <= _GOAL / 10 * _norm(image) < math.inf:
        return image, error
    return min((image, error), _by_contour(T, alpha, beta), key=lambda x: np.nan_to_num(x[1], nan=math.inf))


def _by_taylor(T: Array, alpha: float, beta: float) -> tuple[Array, float]:
    """Σ a_k (T - σ)^k about the mean eigenvalue σ (Davies and Higham, SIAM J. Matrix Anal. Appl. 25, 2003).

    Each a_k is Cauchy's integral, by an FFT on the circle where its error is least.
    """
    centre, count = T.trace() / len(T), 64 + 2 * len(T)
    N = T - centre * np.eye(len(T))
    size = max(_norm(N), 1e-100)
    radii = np.geomspace(min(size, 1) / 32, 8 * size, 32)[:, None]
    circles = centre + radii * np.exp(1j * np.pi * np.arange(2 * count) / count)
    spectra = np.fft.fft(in_double_precision(circles, alpha, beta, 1.0)[0]) / (2 * count)
    # The highest frequencies show both the aliasing and the noise.
    noise = abs(spectra[:, -8:]).max(axis=1) + EPS * abs(spectra).max(axis=1)
    logs = np.log(np.nan_to_num(noise, nan=math.inf))[:, None] - np.arange(count) * np.log(radii)
    total, power, log_size, error, last = np.zeros_like(N), np.eye(len(N)), 0.0, 0.0, math.inf
    for k, best in enumerate(logs.argmin(axis=0)):
        weight = np.exp(log_size - k * np.log(radii[best, 0]))  # N^k is power * exp(log_size)
        term, error = spectra[best, k] * weight, error + noise[best] * weight
        total, power = total + term * power, power @ N
        if not (size := _norm(power)) > 0 or abs(term) + last <= EPS / 16 * _norm(total) > 0:
            return total, error
        power, log_size, last = power / size, log_size + np.log(size), abs(term)
    return total, error + count * last


def _by_contour(T: Array, alpha: float, beta: float) -> tuple[Array, float]:
    """(1 / 2πi) ∫ exp(s) s^(α - β) (s^α - T)⁻¹ ds on a parabola round the poles, for a wide spectrum."""
    poles = T.diagonal()[abs(np.angle(T.diagonal())) < alpha * np.pi] ** (0.5 / alpha)
    centre = max(math.sqrt(max(beta - alpha, 1.5)), 1 + poles.real.max(initial=0))
    step, identity, rules, rounding = 1 / 16, np.eye(len(T)), np.zeros((2, *T.shape), complex), 0.0
    reach = int((7 + math.sqrt(max(alpha - beta, 0))) / step)
    for k in range(-reach, reach + 1):
        w = np.complex128(centre + 1j * k * step)
        resolvent = lapack.ztrtri(w ** (2 * alpha) * identity - T)[0]
        term = step / np.pi * np.exp(w * w) * w ** (1 + 2 * (alpha - beta)) * resolvent
        rules[k % 2] += term
        rounding += EPS * _norm(term)
    # The even and the odd nodes are two rules of twice the step.
    return rules[0] + rules[1], rounding + _norm(rules[0] - rules[1])
