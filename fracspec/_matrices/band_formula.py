"""The late columns of the double-exponential matrix, each in constant time.

With y = cos θ, column n is the Fourier series of exp(inθ) a(θ, n), and the amplitude a is an integral
of H(θ, s) exp(ins) along a ray in the complex plane. docs/band-formula.md derives it.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.fft
from scipy.special import rgamma

from .._approx.blas import matmul
from .._approx.chebyshev import fast_size, points, to_coefficients
from .._approx.cross import MAX_DEGREE
from .._bases.exponential import DoubleExponential
from .._checks import Array
from .._errors import ConvergenceError
from .._kernels import amplitude
from .moments import ExponentialIntegrand

_ANGLE, _STEP = math.pi / 6, 0.08
# Each stretch of columns is this many times as far out as the last, with this many samples in log n.
STRETCH, _SAMPLES = 4, 24
# Near s = 0, H - H(θ, 0) is a polynomial through 0 and these fractions of the last sampled s.
_INNER = np.sin(np.pi / 20 * np.arange(10, 0, -1)) ** 2


def _inner_interpolation(fractions: Array) -> Array:
    """Row j is, at the fractions, the cardinal polynomial of _INNER[j] that vanishes at 0."""
    gaps = _INNER[:, None] - _INNER + np.diag(_INNER)
    differences = fractions - _INNER[:, None]
    return fractions * differences.prod(axis=0) / differences / gaps.prod(axis=1)[:, None]


class BandFormula:
    """The Fourier coefficients in θ of H along the ray, from which any column past `start` follows."""

    def __init__(self, integrand: ExponentialIntegrand, basis: DoubleExponential) -> None:
        self._order, self._rate = integrand.order, integrand.rate
        self.start = math.ceil(30 * basis._stretch)
        longest = (40 + 2 * math.log1p(self._order)) / (self.start * math.sin(_ANGLE))
        outer = max(1, math.ceil(math.log(longest * self._rate) / _STEP))
        self._outer = longest * np.exp(-_STEP * np.arange(outer + 1))
        nodes = np.concatenate([self._outer[:-1], self._outer[-1] * _INNER]) * np.exp(1j * _ANGLE)
        first = self._weights(np.array([float(self.start)]))
        size = integrand.degree
        while size <= MAX_DEGREE:
            self._fourier = self._sample(integrand, basis, nodes, size)
            column = abs(matmul(self._fourier, first)[:, 0])
            distances = abs(np.arange(-size, size))
            # Rounding in the samples spreads evenly over the diagonals.
            floor = column[distances > 0.95 * size].max()
            # Entries of a high order's late columns are below the rounding of the ray's integrand.
            scale = max(np.linalg.norm(column), np.linalg.norm(abs(self._fourier) * abs(first.T)) / 4)
            if floor <= integrand.tol * scale:
                kept = column > max(integrand.tol * scale / 4, 2 * floor)
                self.half_width = int(distances[kept].max(initial=1))
                self._fourier = self._fourier[distances <= self.half_width]
                return
            size = fast_size(size * 3 // 2)
        raise ConvergenceError(f"the band of the integral of order {self._order:g} in {basis!r} is too wide")

    @property
    def nbytes(self) -> int:
        return self._fourier.nbytes

    def _sample(
        self, integrand: ExponentialIntegrand, basis: DoubleExponential, s: Array, size: int
    ) -> Array:
        """Row size + d: the coefficient of exp(idθ) in H(θ, 0) and in each H(θ, s) - H(θ, 0)."""
        order, (p, q), target = self._order, basis._weight, integrand.target
        theta = np.pi / size * (np.arange(size) + 0.5)
        y = points(size)
        exponents = (integrand.gain, order + q - target[1])
        symbol = np.exp(basis._locate(y).log_weight(exponents))
        symbol *= (basis.logit_derivative(y) * np.sin(theta)) ** order
        active = symbol > 1e-19 * symbol.max()
        kernel = np.empty((np.count_nonzero(active), len(s)), complex)
        amplitude.sample(basis._stretch, order, (p, q), target, theta[active], s, kernel)
        # Next to θ = π the ray leaves the interval, and H is negligible before it does.
        kernel[(theta[active, None] + s.real > np.pi) | ~np.isfinite(kernel)] = 0
        values = np.zeros((2 * size, 1 + len(s)), complex)
        values[:size, 0] = symbol
        values[:size][active, 1:] = kernel - symbol[active, None]
        shift = np.exp(-0.5j * np.pi / size * np.arange(-size, size)) / size
        return scipy.fft.fftshift(scipy.fft.fft(values, axis=0, overwrite_x=True), axes=0) * shift[:, None]

    def _weights(self, n: Array) -> Array:
        """What multiplies each sample of H in the amplitudes of the columns n, times n^order."""
        order, last = self._order, self._outer[-1]
        shortest = min(last, 1 / n.max()) * 1e-17 ** (1 / (1 + order))
        fractions = np.exp(-_STEP * np.arange(1, math.ceil(math.log(last / shortest) / _STEP) + 1))
        radii = np.concatenate([self._outer, last * fractions])[:, None] * n
        turn = np.exp(1j * _ANGLE)
        terms = np.exp(order * np.log(radii) + np.minimum(radii, 1e3) * (1j * turn))
        terms *= turn**order * _STEP * rgamma(order)
        outer = len(self._outer)
        inner = matmul(_inner_interpolation(fractions), terms[outer:])
        inner[0] += terms[outer - 1]
        return np.vstack([np.full(len(n), np.exp(0.5j * np.pi * order)), terms[: outer - 1], inner])

    def stretch(self, index: int) -> Array:
        """Chebyshev coefficients in log n of n^order times each diagonal, over one stretch of columns."""
        n = self.start * STRETCH ** (index + (1 + points(_SAMPLES)) / 2)
        return to_coefficients(matmul(self._fourier, self._weights(n)).real.T)
