"""Right answers from mpmath, which share no code with the library."""

import functools

import mpmath
import numpy as np

_mp = mpmath.mp.clone()
_mp.dps = 40
_STEP = _mp.mpf(1) / 4


def mittag_leffler(alpha, beta, z):
    """E_{α,β}(z) = Σ z^k / Γ(αk + β), for α > 0 and real or complex z of any shape and size.

    The result is correctly rounded, but for an absolute error near 1e-23.
    """
    z = np.asarray(z)
    values = [_mittag_leffler(float(alpha), float(beta), complex(point)) for point in z.flat]
    values = np.array(values, complex).reshape(z.shape)
    return (values if np.iscomplexobj(z) else values.real)[()]


@functools.lru_cache(maxsize=64)
def _contour(alpha, beta):
    """The trapezoidal rule for ∫ exp(s) s^(α-β) g(s^α) ds / 2πi on the parabola Re √s = centre."""
    # Irrational, so that no pole falls on a node.
    centre = _mp.sqrt(max(beta, 0) + _mp.pi + 13)
    reach = int(_mp.sqrt(centre**2 + 80 + 4 * abs(beta)) / _STEP)
    roots = [_mp.mpc(centre, k * _STEP) for k in range(-reach, reach + 1)]
    powers = [w ** (2 * alpha) for w in roots]
    weights = [_STEP / _mp.pi * _mp.exp(w * w) * w * p / w ** (2 * beta) for w, p in zip(roots, powers)]
    return centre, powers, weights


def _mittag_leffler(alpha, beta, z):
    """Invert the Laplace transform s^(α-β) / (s^α - z) at t = 1."""
    if z == 0:
        return complex(_mp.rgamma(beta))
    z = _mp.mpc(z)
    centre, powers, weights = _contour(alpha, beta)
    total = _mp.fsum(weight / (power - z) for weight, power in zip(weights, powers))
    for turn in range(-int(alpha) - 1, int(alpha) + 2):
        angle = (_mp.arg(z) + 2 * _mp.pi * turn) / alpha
        if abs(angle) >= _mp.pi:
            continue
        root = abs(z) ** (1 / _mp.mpf(2 * alpha)) * _mp.expj(angle / 2)
        pole = root * root
        if pole.real > 1e4:
            return complex(np.inf)
        if root.real > 0.5 and pole.real > -1e4:
            # The divisor is the rule's own error from this pole, on whichever side of the contour it lies.
            residue = _mp.exp(pole) * root**2 / root ** (2 * beta) / alpha
            total += residue / (1 - _mp.exp(2 * _mp.pi * (centre - root) / _STEP))
    return complex(total)
