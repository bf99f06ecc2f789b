"""The late columns of the double-exponential matrix, each in constant time.

With y = cos θ, column n is the Fourier series of exp(inθ) a(θ, n), and the amplitude a is an integral
of H(θ, s) exp(ins) along a ray in the complex plane. docs/band-formula.md derives it.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.fft

from ..._approx.blas import matmul
from ..._approx.chebyshev import fast_size, points, to_coefficients
from ..._approx.cross import MAX_DEGREE
from ..._checks import Array
from ..._errors import ConvergenceError
from ..._kernels import amplitude
from .integrands import TwoSidedIntegrand

# Past this order the samples on the ray can overflow.
_HIGHEST_ORDER = 100
_ANGLE, _STEP = math.pi / 6, 0.08
# Each stretch of columns is this many times as far out as the last, with this many samples in log n.
STRETCH, _SAMPLES = 4, 24
# A column's error is allowed to fall off from the first columns' no faster than this power of n.
_STEEPEST_DECAY = 6.0
# The band must hold the columns at these multiples of the first one.
_PROBES = np.array([1, 1.5, 4])
# Near s = 0, H - H(θ, 0) is a polynomial through 0 and these fractions of the last sampled s.
_INNER = np.sin(np.pi / 32 * np.arange(16, 0, -1)) ** 2

_INNER_SCALES = 1 / (_INNER[:, None] - _INNER + np.diag(_INNER)).prod(axis=1, keepdims=True)


def _inner_interpolation(fractions: Array) -> Array:
    """Row j is, at the fractions, the cardinal polynomial of _INNER[j] that vanishes at 0."""
    differences = fractions - _INNER[:, None]
    return fractions * differences.prod(axis=0) / differences * _INNER_SCALES


def applies(integrand: TwoSidedIntegrand) -> bool:
    """The formula needs the double-exponential transform, and an amplitude that vanishes at both ends."""
    return integrand.omega is not None and min(integrand.gaps) > 0 and integrand.order <= _HIGHEST_ORDER


def first_column(integrand: TwoSidedIntegrand) -> int:
    """Where the formula takes over: from here on, T_n oscillates faster than the kernel varies."""
    assert integrand.omega is not None
    p, q = integrand.source.weight
    start = math.ceil(30 * integrand.omega)
    if max(1 + p, integrand.order + q) <= 1:
        return start
    # A high power of the distance to an end is steeper than the transform itself.
    return max(start, integrand.profile_length((1 + p, max(1, integrand.order + q))) + 8)


class BandFormula:
    """The Fourier coefficients in θ of H along the ray, from which any column past `start` follows.

    norm is the size of the largest early column. Columns are held times (n / start)^decay.
    """

    def __init__(self, integrand: TwoSidedIntegrand, start: int, norm: float) -> None:
        self._order, self.start = integrand.order, start
        self.decay = min(self._order, _STEEPEST_DECAY)
        longest = (40 + 2 * math.log1p(self._order)) / (start * math.sin(_ANGLE))
        # Up to here H is a polynomial: the logit moves little, and the transform's poles are far.
        inner = min(8 / integrand.angular_rate, 12 / start)
        outer = math.ceil(math.log(longest / inner) / _STEP)
        self._outer = longest * np.exp(-_STEP * np.arange(outer + 1))
        nodes = np.concatenate([self._outer[:-1], self._outer[-1] * _INNER]) * np.exp(1j * _ANGLE)
        # The first stretch is nearly always needed, so its weights come with those of the probes.
        weights = self._weights(np.concatenate([start * _PROBES, self._columns_of(0)]))
        weights, self._first_weights = weights[:, : len(_PROBES)], weights[:, len(_PROBES) :]
        # The probes' weights as a real matrix, which takes the real and imaginary parts of a row in turn.
        parts = np.stack([weights, 1j * weights], axis=1).reshape(-1, len(_PROBES)).view(float)
        self._tol, self._norm = integrand.tol, norm
        size = integrand.degree
        while size <= MAX_DEGREE:
            self._fourier = self._sample(integrand, nodes, size)
            columns = abs(matmul(self._fourier.view(float), parts).view(complex))
            # On the ray a high order's integrand cancels, and its rounding does not.
            squares = np.einsum("ij,ij->j", *[self._fourier.view(float)] * 2).reshape(-1, 2).sum(axis=1)
            uncancelled = np.sqrt((squares[:, None] * abs(weights) ** 2).sum(axis=0))
            self._size = float(max(np.sqrt((columns**2).sum(axis=0)).max(), uncancelled.max() / 4))
            sizes = (columns / self.noise(start * _PROBES) * _PROBES**-self.decay).max(axis=1)
            distances = abs(np.arange(-size, size))
            # Rounding in the samples spreads evenly over the diagonals.
            floor = sizes[distances > 0.95 * size].max()
            if floor <= 1 / 2:
                self.half_width = int(distances[sizes > max(1 / 8, 2 * floor)].max(initial=1))
                self._fourier = self._fourier[size - self.half_width : size + self.half_width + 1]
                return
            size = fast_size(size * 3 // 2)
        raise ConvergenceError(
            f"the band of the integral of order {self._order:g} in {integrand.source!r} is too wide"
        )

    def noise(self, n: Array) -> Array:
        """The 2-norms of the errors in the columns n."""
        ratio = self.start / n
        return self._tol * (3 * self._size * ratio**self.decay + self._norm * ratio**_STEEPEST_DECAY)

    @property
    def nbytes(self) -> int:
        return self._fourier.nbytes

    def _sample(self, integrand: TwoSidedIntegrand, s: Array, size: int) -> Array:
        """Row size + d: the coefficient of exp(idθ) in H(θ, 0) and in each H(θ, s) - H(θ, 0)."""
        order, space = self._order, integrand.source
        assert integrand.omega is not None
        theta = np.pi / size * (np.arange(size) + 0.5)
        y = points(size)
        symbol = np.exp(space.locate(y).log_weight(integrand.gaps))
        symbol *= (space.logit_derivative(y) * np.sin(theta)) ** order
        first, last = np.flatnonzero(symbol > 1e-19 * symbol.max())[[0, -1]]
        values, active = np.zeros((2 * size, 1 + len(s)), complex), slice(first, last + 1)
        values[:size, 0], kernel = symbol, values[active, 1:]
        amplitude.sample(integrand.omega, order, space.weight, integrand.target, theta[active], s, kernel)
        kernel.real -= symbol[active, None]
        # Alternating signs put the diagonal 0 in the middle.
        values[1:size:2] *= -1
        values = scipy.fft.fft(values, axis=0, overwrite_x=True)
        values *= (np.exp(-0.5j * np.pi / size * np.arange(-size, size)) / size)[:, None]
        return values

    def _weights(self, n: Array) -> Array:
        """What multiplies each sample of H in the amplitudes of the columns n."""
        order, last = self._order, self._outer[-1]
        # Below order 1 the share of H(θ, 0) is taken in closed form, and the rest vanishes with s.
        shortest = min(last, 1 / n.max()) * 1e-17 ** (1 / (order + (order < 1)))
        fractions = np.exp(-_STEP * np.arange(1, math.ceil(math.log(last / shortest) / _STEP) + 1))
        radii = np.concatenate([self._outer, last * fractions])
        terms = np.empty((len(radii), len(n)), complex)
        amplitude.waves(radii, n, 1j * np.exp(1j * _ANGLE), terms)
        terms *= radii[:, None] ** order * (np.exp(1j * _ANGLE * order) * _STEP * order)
        constant = math.gamma(1 + order) * (1j / n) ** order if order < 1 else terms.sum(axis=0)
        outer = len(self._outer)
        inner = matmul(_inner_interpolation(fractions), terms[outer:])
        inner[0] += terms[outer - 1]
        return np.vstack([constant, terms[: outer - 1], inner]) * (n / self.start) ** self.decay

    def _columns_of(self, index: int) -> Array:
        return self.start * STRETCH ** (index + (1 + points(_SAMPLES)) / 2)

    def stretch(self, index: int) -> Array:
        """Chebyshev coefficients in log n of each diagonal, over one stretch of columns."""
        weights = self._weights(self._columns_of(index)) if index else self._first_weights
        # Re(f w) = Re f Re w - Im f Im w is one real product.
        conjugates = np.ascontiguousarray(weights.T).conj().view(float)
        return to_coefficients(matmul(conjugates, self._fourier.view(float).T))
