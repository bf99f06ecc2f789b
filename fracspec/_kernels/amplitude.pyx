"""The band formula's kernel H(theta, s) under the map tanh(pi/2 sinh(omega y)), and its waves."""

from libc.math cimport M_PI, cos, fabs, isfinite, log1p, sin

from .simd cimport atan2, exp, expm1, log, sincos, wide

import numpy as np

ctypedef double complex complex_t

cdef enum:
    # The samples along the ray that are worked on side by side.
    LANES = 32


# The parts of these numbers stand apart, so that each step is a short loop that the compiler vectorises.
cdef struct Lanes:
    double real[LANES]
    double imag[LANES]


cdef wide _expm1(Lanes *z) noexcept nogil:
    cdef double growth, sine, cosine
    cdef int k
    for k in range(LANES):
        growth, sine = expm1(z.real[k]), sincos(z.imag[k] / 2, &cosine)
        z.real[k], z.imag[k] = growth - 2 * sine * sine * (1 + growth), 2 * sine * cosine * (1 + growth)


cdef wide _exp(Lanes *z) noexcept nogil:
    cdef double size, sine, cosine
    cdef int k
    for k in range(LANES):
        size, sine = exp(z.real[k]) * (1.0 if z.real[k] > -100 else 0.0), sincos(z.imag[k], &cosine)
        z.real[k], z.imag[k] = size * cosine, size * sine


cdef wide _log(Lanes *z) noexcept nogil:
    cdef double x, y
    cdef int k
    for k in range(LANES):
        x, y = z.real[k], z.imag[k]
        z.real[k], z.imag[k] = log(x * x + y * y) / 2, atan2(y, x)


cdef inline complex_t _get(const Lanes *z, int k) noexcept nogil:
    cdef complex_t value
    value.real, value.imag = z.real[k], z.imag[k]
    return value


cdef inline void _put(Lanes *z, int k, complex_t value) noexcept nogil:
    z.real[k], z.imag[k] = value.real, value.imag


def waves(const double[:] radii, const double[:] n, double complex rate, complex_t[:, :] out):
    """out[j, k] = exp(rate radii[j] n[k]), for a rate that decays about as fast as it turns."""
    cdef Py_ssize_t j, batch
    cdef int k, count
    cdef Lanes z
    if out.shape[0] != radii.shape[0] or out.shape[1] != n.shape[0]:
        raise ValueError("radii, n and out have shapes that do not agree")
    for batch in range((n.shape[0] + LANES - 1) // LANES):
        count = min(<Py_ssize_t>LANES, n.shape[0] - batch * LANES)
        for j in range(radii.shape[0]):
            for k in range(LANES):
                _put(&z, k, rate * (min(radii[j] * n[batch * LANES + k], 1e3) if k < count else 0.0))
            _exp(&z)
            for k in range(count):
                out[j, batch * LANES + k] = _get(&z, k)


def sample(
    double omega, double order, source, target,
    const double[:] theta, const complex_t[:] s, complex_t[:, :] out,
):
    """out[i, k] = H(theta[i], s[k]) on the unit interval, for s[k] other than 0; or 0 if that overflows.

    source and target are the exponents of the two weights at the left and right ends.
    """
    cdef Py_ssize_t i, first, batch
    cdef int k, count
    cdef bint is_inside
    cdef double sine, cosine, grow, a, tail_a, log_left
    cdef double p, q, target_p, target_q
    (p, q), (target_p, target_q) = source, target
    cdef complex_t grow_b, fall_b, b, gap, tail_b, log_right_b, left_ratio, right_ratio, exponent, value
    cdef Lanes shrinks, logits, gaps, slopes, tails, chords
    if out.shape[0] != theta.shape[0] or out.shape[1] != s.shape[0]:
        raise ValueError("theta, s and out have shapes that do not agree")
    cdef const complex_t[:] sines = np.sin(s), versines = 2 * np.sin(np.asarray(s) / 2) ** 2
    cdef const complex_t[:] reciprocals = np.reciprocal(s)
    for k in range(LANES):
        _put(&shrinks, k, 1)
    tails = chords = shrinks
    with nogil:
        for i in range(theta.shape[0]):
            # a and b are the logits of the points cos(theta) and cos(theta + s); gap is a - b.
            sine, cosine = sin(theta[i]), cos(theta[i])
            grow = exp(omega * cosine)
            a = M_PI / 2 * (expm1(omega * cosine) - expm1(-omega * cosine))
            tail_a = log1p(exp(-fabs(a)))
            log_left = min(a, 0.0) - tail_a
            for batch in range((s.shape[0] + LANES - 1) // LANES):
                first = batch * LANES
                count = min(<Py_ssize_t>LANES, s.shape[0] - first)
                for k in range(count):
                    _put(&shrinks, k, -omega * (sine * sines[first + k] + cosine * versines[first + k]))
                _expm1(&shrinks)
                for k in range(count):
                    grow_b = grow * (1 + _get(&shrinks, k))
                    fall_b = grow_b.conjugate() * (1 / (grow_b.real**2 + grow_b.imag**2))
                    gap, b = -(M_PI / 2) * _get(&shrinks, k) * (grow + fall_b), (M_PI / 2) * (grow_b - fall_b)
                    _put(&gaps, k, gap)
                    _put(&logits, k, b)
                    _put(&slopes, k, (M_PI / 2 * omega) * (grow_b + fall_b))
                    _put(&tails, k, -b if b.real > 0 else b)
                    _put(&chords, k, -gap)
                _exp(&tails)
                _expm1(&chords)
                for k in range(count):
                    tails.real[k] += 1
                    _put(&chords, k, -_get(&chords, k) * reciprocals[first + k])
                _log(&tails)
                _log(&chords)
                for k in range(count):
                    b, gap, tail_b = _get(&logits, k), _get(&gaps, k), _get(&tails, k)
                    if b.real > 0:
                        log_right_b = -b - tail_b
                        left_ratio = -tail_b - log_left
                        right_ratio = (gap if a > 0 else -b) + (tail_a - tail_b)
                    else:
                        log_right_b = -tail_b
                        left_ratio = (b if a > 0 else -gap) + (tail_a - tail_b)
                        right_ratio = max(a, 0.0) + (tail_a - tail_b)
                    exponent = (
                        (order + p - target_p) * log_left
                        + (1 + p) * left_ratio
                        + (order + q - target_q) * log_right_b
                        + target_q * right_ratio
                        + (order - 1) * _get(&chords, k)
                    )
                    # Where the logit has risen this far, the ray has left the interval and H is negligible.
                    _put(&chords, k, exponent if gap.real > -300 else -1000)
                _exp(&chords)
                for k in range(count):
                    value = _get(&chords, k) * _get(&slopes, k) * (
                        sine * (1 - versines[first + k]) + cosine * sines[first + k]
                    )
                    # Next to θ = π the ray leaves the interval, and H is negligible before it does.
                    is_inside = theta[i] + s[first + k].real <= M_PI and isfinite(value.real + value.imag)
                    out[i, first + k] = value if is_inside else 0
