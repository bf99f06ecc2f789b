"""Chebyshev series on [-1, 1]. Series run along the first axis."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence

import numpy as np
import scipy.fft
import scipy.linalg

# The same transform as in scipy.fft, without the dispatch that takes longer than a short one does.
from scipy.fftpack import dct
from scipy.special import erfc

from .._checks import EPS, Array
from .._kernels import blocks, cosine, series
from .._kernels.series import end_value as end_value
from .._kernels.series import largest as largest
from .._kernels.series import steepest as steepest

_OVERSAMPLING = 8
_LONGEST_FIT = 400
# Up to these lengths, Clenshaw's recurrence on these points finds a series' size sooner than a transform.
_PEAK_GRIDS = {n: np.cos(np.linspace(0, np.pi, count)) for n, count in ((40, 127), (112, 255), (240, 511))}
# Longer grids are too large to keep, and cheap beside what is done with them.
_LONGEST_KEPT_GRID = 1024
# Up to this size, a table of the polynomials is quicker than an FFT.
_LONGEST_TABLE = 128


@functools.lru_cache(maxsize=1024)
def fast_size(n: int) -> int:
    """The next size for which the cosine transform is quick."""
    return int(scipy.fft.next_fast_len(n, real=True))


def _points(n: int) -> Array:
    return np.sin(np.arange(n - 1, -n, -2) * (np.pi / (2 * n)))


_kept_points = functools.lru_cache(maxsize=64)(_points)


def points(n: int) -> Array:
    """Chebyshev points of the first kind, descending."""
    return _kept_points(n).copy() if n <= _LONGEST_KEPT_GRID else _points(n)


def alternating(n: int, start: int = 0) -> Array:
    """(-1)^k for n indices from start: the values T_k(-1), and the reflection of a series."""
    signs = np.empty(n)
    signs[start % 2 :: 2] = 1
    signs[1 - start % 2 :: 2] = -1
    return signs


def resized(coefficients: Array, n: int) -> Array:
    """A copy, cut or padded with zeros to length n."""
    out = np.zeros((n, *coefficients.shape[1:]), coefficients.dtype)
    out[: len(coefficients)] = coefficients[:n]
    return out


@functools.lru_cache(maxsize=32)
def _table(n: int) -> Array:
    """The first n polynomials at those of n points that are not negative, from reduced angles."""
    steps = np.outer(np.arange(n), np.arange(1, n + 1, 2)) % (4 * n)
    steps = n - np.minimum(steps, 4 * n - steps)
    cosines = np.sign(steps) * np.cos((n - abs(steps)) * (np.pi / (2 * n)))
    return np.where(2 * abs(steps) > n, cosines, np.sin(steps * (np.pi / (2 * n))))


def _by_table(transform: Callable[[Array, Array, Array], None], series: Array, n: int) -> Array | None:
    """The transform of one short, real series; None for any other."""
    if n > _LONGEST_TABLE or series.dtype != float or not 0 < series.size == len(series):
        return None
    out = np.empty(n)
    transform(series if series.ndim == 1 else series.ravel(), _table(n), out)
    return out if series.ndim == 1 else out.reshape(n, *series.shape[1:])


def to_coefficients(values: Array) -> Array:
    if (coefficients := _by_table(cosine.to_coefficients, values, len(values))) is not None:
        return coefficients
    coefficients = dct(values, 2, axis=0)
    coefficients /= len(values)
    coefficients[0] /= 2
    return coefficients


def to_values(coefficients: Array, n: int) -> Array:
    """Values at `points(n)`, for n at least the series' length."""
    if (values := _by_table(cosine.to_values, coefficients, n)) is not None:
        return values
    halved = resized(coefficients, n)
    halved[1:] /= 2
    return dct(halved, 3, axis=0, overwrite_x=True)


def moments(weighted: Array, n: int) -> Array:
    """The sums of values on Chebyshev points times each of the first n polynomials."""
    sums = to_coefficients(weighted)[:n] * (len(weighted) / 2)
    sums[0] *= 2
    return sums


def max_norm(coefficients: Array) -> float:
    """The largest modulus of a series, to within a few per cent as a rule."""
    if (n := len(coefficients)) <= 1:
        return largest(coefficients)
    if coefficients.ndim == 1 and coefficients.dtype == float:
        for length, grid in _PEAK_GRIDS.items():
            if n <= length:
                return series.peak(np.ascontiguousarray(coefficients), grid)
    return largest(to_values(coefficients, fast_size(2 * n + 16)))


def evaluate(coefficients: Array, y: Array) -> Array:
    """One series, real or complex, at an array of points in [-1, 1]."""
    y = np.asarray(y, float)
    if coefficients.dtype.kind == "c":
        values = np.empty(y.shape, complex)
        values.real, values.imag = evaluate(coefficients.real, y), evaluate(coefficients.imag, y)
        return values
    n, out = len(coefficients), np.empty(y.size)
    if min(n, y.size) > 1000:
        # A transform and local interpolation cost n log n + m, against Clenshaw's n m.
        series.interpolate(to_values(coefficients, _OVERSAMPLING * fast_size(n)), y.reshape(-1), out)
    else:
        series.clenshaw(np.ascontiguousarray(coefficients, float), y.reshape(-1), out)
    return out.reshape(y.shape)


def tapered(coefficients: Array) -> Array:
    """The series with its upper half faded out, so that a rough spot disturbs only its neighbourhood."""
    return coefficients * erfc(24 * (np.arange(len(coefficients)) / len(coefficients) - 0.75)) / 2


def roughness(coefficients: Array, count: int = 0) -> Array:
    """The size of a series' top third on a grid, by default of its length. A smooth window keeps it local."""
    n = len(coefficients)
    window = np.sin(np.maximum(np.arange(-2.0 * n, n, 3), 0) * (np.pi / n)) ** 2
    return abs(to_values(window * coefficients, count or n))


def add(terms: Sequence[Array]) -> Array:
    """The sum of series of any lengths. Of one, it is no copy."""
    if len(terms) == 1:
        return terms[0]
    total = np.zeros((max(map(len, terms)), *terms[0].shape[1:]), np.result_type(*terms))
    for term in terms:
        total[: len(term)] += term
    return total


def multiply(a: Array, b: Array) -> Array:
    n = len(a) + len(b) - 1
    if min(len(a), len(b)) <= 64:
        a, b = (np.concatenate([c[:0:-1] / 2, c[:1], c[1:] / 2]) for c in (a, b))
        product = np.convolve(a, b)[n - 1 :]
        product[1:] *= 2
        return product
    size = fast_size(n)
    return to_coefficients(to_values(a, size) * to_values(b, size))[:n]


def _sums_from_the_top(terms: Array) -> Array:
    return np.cumsum(terms[::-1])[::-1]


def differentiate(coefficients: Array) -> Array:
    terms = 2 * np.arange(1, len(coefficients)) * coefficients[1:]
    out = np.zeros(max(len(terms), 1), terms.dtype)
    for parity in (0, 1):
        out[parity : len(terms) : 2] = _sums_from_the_top(terms[parity::2])
    out[0] /= 2
    return out


@functools.lru_cache(maxsize=64)
def _power_of_z(k: int) -> Array:
    j = np.arange(k)
    coefficients = np.concatenate([[1], 2 * np.cumprod((k - j) / (k + j + 1))])
    coefficients /= coefficients.sum()
    return coefficients[coefficients > EPS / 64]


def power_of_z(k: int) -> Array:
    """The series of z^k, where z = (1 + y) / 2."""
    return _power_of_z(k).copy()


def multiplication_block(coefficients: Array, rows: range, columns: range) -> Array:
    """Entry [j, i] is the share of T_i in the series times T_j: Toeplitz plus Hankel."""
    is_complex = coefficients.dtype.kind == "c"
    block = np.zeros((len(columns), len(rows)), complex if is_complex else float)
    blocks.fill_multiplication(np.asarray(coefficients.real, float), rows.start, columns.start, block.real)
    if is_complex:
        blocks.fill_multiplication(coefficients.imag, rows.start, columns.start, block.imag)
    return block


def deflate(coefficients: Array, most: int, noise: float) -> tuple[Array, int]:
    """Write a series as z^k h, for the largest k <= most that changes no term by more than noise."""
    n = len(coefficients)
    signs = alternating(n)
    reflected = signs * coefficients
    if most < 1 or n < 2 or abs(reflected.sum()) > noise * np.sqrt(n):
        return coefficients, 0
    quotient = -4 * signs[:-1] * _sums_from_the_top(_sums_from_the_top(reflected[1:]))
    quotient[0] /= 2
    best = quotient, 1
    # Dividing again would amplify the rounding; least squares does not.
    for k in range(2, min(most + 1, n if n <= _LONGEST_FIT else 0)):
        product = multiplication_block(power_of_z(k), range(n), range(n - k)).T
        quotient = scipy.linalg.lstsq(product, coefficients, lapack_driver="gelsy", check_finite=False)[0]
        if abs((product * quotient).sum(axis=1) - coefficients).max() > noise:
            break
        best = quotient, k
    return best
