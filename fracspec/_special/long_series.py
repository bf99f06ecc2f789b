"""Taylor's series of the Mittag-Leffler function in as many digits as it cancels: the last resort."""

from __future__ import annotations

import decimal
import functools
import math
from decimal import Decimal
from fractions import Fraction

import numpy as np
from scipy.special import gammaln

from .._cache import cached
from .._checks import Array

# With these limits, the coefficients take at most a few seconds.
_DIGITS = (50, 100, 200, 400)
_MAX_TERMS = 2**14
# Digits kept beyond those that cancel: 16 for the result, and the rest for the rounding of many terms.
_SPARE_DIGITS = 24


@functools.cache
def _bernoulli(n: int) -> Fraction:
    """B_n for an even n, from Σ C(n + 1, k) B_k = 0 over k <= n."""
    lower = sum(math.comb(n + 1, k) * _bernoulli(k) for k in range(0, n, 2))
    return Fraction(1, 2) - Fraction(lower, n + 1) if n else Fraction(1)


@cached
def _coefficients(alpha: float, beta: float, gamma: float, digits: int, count: int) -> list[Decimal]:
    """(γ)_k / (k! Γ(αk + β)) for k < count, by Stirling's series (DLMF 5.11.1) at arguments past `start`."""
    start = 2 * digits
    ratios = [_bernoulli(n) / (n * (n - 1)) for n in range(2 * (digits // 3), 0, -2)]
    stirling = [Decimal(ratio.numerator) / ratio.denominator for ratio in ratios]

    def log_gamma(x: Decimal) -> Decimal:  # but for a constant
        tail, square = Decimal(0), 1 / (x * x)
        for coefficient in stirling:
            tail = tail * square + coefficient
        return (x - Decimal("0.5")) * x.ln() - x + tail / x

    constant = log_gamma(Decimal(start)) - Decimal(math.factorial(start - 1)).ln()
    binomial, coefficients = Decimal(1), []
    for k in range(count):
        x, product = Decimal(alpha).fma(k, Decimal(beta)), binomial
        while x < start:
            product, x = product * x, x + 1
        coefficients.append(product * (constant - log_gamma(x)).exp())
        binomial *= (Decimal(gamma) + k) / (k + 1)
    return coefficients


@cached
def _log_sizes(alpha: float, beta: float, gamma: float, count: int) -> Array:
    """Bounds on the decimal logarithms of the coefficients."""
    k = np.arange(count)
    with np.errstate(divide="ignore", over="ignore"):
        x = alpha * k + beta
        binomials = np.append(0, np.cumsum(np.log(abs(gamma + k[:-1]) / k[1:])))
    return (binomials + np.where(x > 1, -1, 1) * gammaln(np.where(x > 1, x, 2 - x))) / math.log(10)


def long_series(z: complex, alpha: float, beta: float, gamma: float) -> complex | None:
    """The function to double precision, or None if that takes too many terms or digits."""
    count, log_z = 16, math.log10(abs(z)) if z else -400.0
    if beta < -_MAX_TERMS:
        return None
    for digits in _DIGITS:
        while True:
            sizes = _log_sizes(alpha, beta, gamma, count) + log_z * np.arange(count)
            if sizes[-1] <= min(sizes.max() - digits, sizes[-2]):
                break
            if (count := 2 * count) > _MAX_TERMS:
                return None
        with decimal.localcontext(decimal.Context(digits, Emax=decimal.MAX_EMAX, Emin=decimal.MIN_EMIN)):
            # The remainder after division by (t - z)(t - conj z) takes only real arithmetic.
            x, y = Decimal(z.real), Decimal(z.imag)
            trace, norm, linear, constant = 2 * x, x * x + y * y, Decimal(0), Decimal(0)
            for coefficient in reversed(_coefficients(alpha, beta, gamma, digits, count)):
                linear, constant = constant + trace * linear, coefficient - norm * linear
            re, im = linear * x + constant, linear * y
            size = abs(re) + abs(im)
        if sizes.max() - digits + _SPARE_DIGITS < max(size.adjusted() if size else -math.inf, -308):
            return complex(re, im)
    return None
