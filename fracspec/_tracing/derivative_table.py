"""The first derivatives of NumPy's and SciPy's functions, by the names of their ufuncs.

Each is taken in the function's last argument, and is written in functions of this table, so that it
gives the higher derivatives too. To make another function differentiable, add its line.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special as sp

from .analytic import Analytic

_GAUSS = 2 / math.sqrt(math.pi)
# Farther below 0 than this, 1 / Γ overflows.
_MOST_SHIFTS = 170
# B_2k / (2k)! for k = 1, 2, ...
_EULER_MACLAURIN = [sp.bernoulli(20)[k] / math.factorial(k) for k in range(2, 21, 2)]


def spherical(function: Any, lower: int, higher: int) -> Analytic:
    """A spherical Bessel function, with DLMF 10.51.1 and 10.51.4 in the form that does not divide by x."""
    traced: Analytic = Analytic(
        function,
        lambda n, x: (lower * n * traced(abs(n - 1), x) + higher * (n + 1) * traced(n + 1, x)) / (2 * n + 1),
    )
    return traced


def _spherical_jn(n: Any, x: Any) -> Any:
    # Older releases of SciPy give NaN for x < 0.
    sign = np.where(np.real(x) < 0, -1, 1)
    return sign**n * sp.spherical_jn(n, sign * x)


def _hurwitz_zeta(s: int, x: Any) -> Any:
    """Σ (x + k)^-s over k ≥ 0. SciPy has it for real x only; else by Euler and Maclaurin's formula."""
    if not np.iscomplexobj(x):
        return sp.zeta(s, x)
    x = np.where(x.real > -_MOST_SHIFTS, x, np.nan)
    count = 2 * s + 12 + int(np.max(-x.real, initial=0, where=np.isfinite(x)))
    far = 1 / (x + count)
    tail = sum(b * sp.poch(s, 2 * k + 1) * far ** (2 * k + 1) for k, b in enumerate(_EULER_MACLAURIN))
    return sum((1 / (x + k)) ** s for k in range(count)) + far ** (s - 1) * (1 / (s - 1) + far * (0.5 + tail))


# The derivatives of j_0 = sin(x) / x are sums of these, and do not cancel at 0.
spherical_j = spherical(_spherical_jn, 1, -1)
hurwitz: Analytic = Analytic(_hurwitz_zeta, lambda s, x: -s * hurwitz(s + 1, x))
lambert: Analytic = Analytic(
    lambda tol, k, x: sp.lambertw(x, k, tol), lambda *args: np.exp(-lambert(*args)) / (1 + lambert(*args))
)


def _bessel(function: Any, lower: int, higher: int) -> Callable[[Any, Any], Any]:
    """DLMF 10.6.1 and 10.29.1, in the form that does not divide by x."""
    return lambda v, x: (lower * function(v - 1, x) + higher * function(v + 1, x)) / 2


def _airy(x: Any) -> Any:
    ai, ai_slope, bi, bi_slope = sp.airy(x)
    return ai_slope, x * ai, bi_slope, x * bi


def _gamma_density(a: Any, x: Any) -> Any:
    return x ** (a - 1) * np.exp(-x) * sp.rgamma(a)


def _rgamma_slope(x: Any) -> Any:
    """Through 1 / Γ(x) = x / Γ(x + 1), away from the poles that ψ has where 1 / Γ vanishes."""
    product, slope = 1.0, 0.0
    for _ in range(_MOST_SHIFTS):
        if not (x.real < 3).any():
            break
        product, slope, x = product * x, slope * x + product, x + 1
    return sp.rgamma(x) * (slope - product * sp.psi(x))


def _hypergeometric(function: Any, upper: list[Any], lower: Any, x: Any) -> Any:
    """DLMF 16.3.1. Once an upper parameter is 0 the series has ended, and the lower one may be a pole."""
    factor = math.prod(upper)
    upper = [a + (factor != 0) for a in upper]
    shifted = np.where(math.prod(upper) == 0, 1.0, lower + 1)[()]
    return factor / np.where(factor == 0, 1.0, lower)[()] * function(*upper, shifted, x)


def _gauss_slope(a: Any, b: Any, c: Any, x: Any) -> Any:
    # For a = c = -n, SciPy gives a polynomial or (1 - x)^-b, by the type of x.
    is_ambiguous = (a == c) & (c <= 0) & (c % 1 == 0)
    return np.where(is_ambiguous, np.nan, 1.0)[()] * _hypergeometric(sp.hyp2f1, [a, b], c, x)


def _chebyu_slope(n: Any, x: Any) -> Any:
    return 2 * np.sign(n + 1) * _lowered(sp.eval_gegenbauer, abs(n + 1) - (n != -1), 2.0, x)


def _inverse(real: Callable[[Any], Any], by_value: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """On a branch cut, only a formula in the function's value is sure to take the same side."""
    return lambda x: real(x) if x.im is None else 1 / by_value(x)


def _lowered(polynomial: Any, degree: Any, *rest: Any) -> Any:
    """The polynomial of one degree less, which is 0 below degree 0."""
    return (degree != 0) * polynomial(degree - (degree != 0), *rest)


_J, _Y, _I, _K = _bessel(sp.jv, 1, -1), _bessel(sp.yv, 1, -1), _bessel(sp.iv, 1, 1), _bessel(sp.kv, -1, -1)
_SCALED_I, _SCALED_K = _bessel(sp.ive, 1, 1), _bessel(sp.kve, -1, -1)

DERIVATIVES: dict[str, Callable[..., Any]] = {
    "exp": np.exp,
    "expm1": np.exp,
    "exp2": lambda x: math.log(2) * np.exp2(x),
    "log": lambda x: 1 / x,
    "log1p": lambda x: 1 / (1 + x),
    "sin": np.cos,
    "cos": lambda x: -np.sin(x),
    "tan": lambda x: np.cos(x) ** -2,
    "sinh": np.cosh,
    "cosh": np.sinh,
    "tanh": lambda x: np.cosh(x) ** -2,
    "arcsin": _inverse(lambda x: ((1 - x) * (1 + x)) ** -0.5, lambda z: np.cos(np.arcsin(z))),
    "arccos": _inverse(lambda x: -(((1 - x) * (1 + x)) ** -0.5), lambda z: -np.sin(np.arccos(z))),
    "arctan": lambda x: 1 / (1 + x * x),
    "arcsinh": _inverse(lambda x: (1 + x * x) ** -0.5, lambda z: np.cosh(np.arcsinh(z))),
    "arccosh": _inverse(lambda x: (x - 1) ** -0.5 * (x + 1) ** -0.5, lambda z: np.sinh(np.arccosh(z))),
    "arctanh": lambda x: 1 / ((1 - x) * (1 + x)),
    "exp10": lambda x: math.log(10) * sp.exp10(x),
    "cosm1": lambda x: -np.sin(x),
    "exprel": lambda x: sp.hyp1f1(2, 3, x) / 2,
    # The error function and its kin.
    "erf": lambda x: _GAUSS * np.exp(-x * x),
    "erfc": lambda x: -_GAUSS * np.exp(-x * x),
    "erfi": lambda x: _GAUSS * np.exp(x * x),
    "erfcx": lambda x: 2 * x * sp.erfcx(x) - _GAUSS,
    "dawsn": lambda x: 1 - 2 * x * sp.dawsn(x),
    "wofz": lambda x: 1j * _GAUSS - 2 * x * sp.wofz(x),
    "erfinv": lambda x: np.exp(sp.erfinv(x) ** 2) / _GAUSS,
    "erfcinv": lambda x: -np.exp(sp.erfcinv(x) ** 2) / _GAUSS,
    "ndtr": lambda x: np.exp(-x * x / 2) / math.sqrt(2 * math.pi),
    "log_ndtr": lambda x: np.exp(-x * x / 2 - sp.log_ndtr(x)) / math.sqrt(2 * math.pi),
    "ndtri": lambda x: math.sqrt(2 * math.pi) * np.exp(sp.ndtri(x) ** 2 / 2),
    "fresnel": lambda x: (np.sin(np.pi / 2 * x * x), np.cos(np.pi / 2 * x * x)),
    "expit": lambda x: np.cosh(x / 2) ** -2 / 4,
    "log_expit": lambda x: sp.expit(-x),
    "logit": lambda x: 1 / (x * (1 - x)),
    # The gamma function and its kin.
    "gamma": lambda x: sp.gamma(x) * sp.psi(x),
    "rgamma": _rgamma_slope,
    "gammaln": sp.psi,
    "loggamma": sp.psi,
    "psi": lambda x: hurwitz(2, x),
    "_zeta": lambda s, x: -s * sp.zeta(s + 1, x),
    "gammainc": _gamma_density,
    "gammaincc": lambda a, x: -_gamma_density(a, x),
    "betainc": lambda a, b, x: x ** (a - 1) * (1 - x) ** (b - 1) / sp.beta(a, b),
    "exp1": lambda x: -np.exp(-x) / x,
    "expi": lambda x: np.exp(x) / x,
    "sici": lambda x: (spherical_j(0, x), np.cos(x) / x),
    "shichi": lambda x: (sp.hyp0f1(1.5, x * x / 4), np.cosh(x) / x),
    "expn": lambda n, x: -sp.expn(n - 1, x) if n else -sp.expn(0, x) * (1 + 1 / x),
    # Bessel and Airy functions.
    "jv": _J,
    "yv": _Y,
    "yn": _Y,
    "iv": _I,
    "kv": _K,
    "kn": _K,
    "ive": lambda v, x: _SCALED_I(v, x) - np.sign(x) * sp.ive(v, x),
    "kve": lambda v, x: _SCALED_K(v, x) + sp.kve(v, x),
    "hankel1": _bessel(sp.hankel1, 1, -1),
    "hankel2": _bessel(sp.hankel2, 1, -1),
    "j0": lambda x: -sp.j1(x),
    "y0": lambda x: -sp.y1(x),
    "i0": sp.i1,
    "k0": lambda x: -sp.k1(x),
    "j1": lambda x: _J(1, x),
    "y1": lambda x: _Y(1, x),
    "i1": lambda x: _I(1, x),
    "k1": lambda x: _K(1, x),
    "i0e": lambda x: DERIVATIVES["ive"](0, x),
    "i1e": lambda x: DERIVATIVES["ive"](1, x),
    "k0e": lambda x: DERIVATIVES["kve"](0, x),
    "k1e": lambda x: DERIVATIVES["kve"](1, x),
    "airy": _airy,
    "wright_bessel": lambda a, b, x: sp.wright_bessel(a, a + b, x),
    # Orthogonal polynomials. At negative degrees, P_(-n-1) = P_n, T_(-n) = T_n and U_(-n-2) = -U_n.
    "eval_legendre": lambda n, x: _lowered(sp.eval_gegenbauer, np.maximum(n, -n - 1), 1.5, x),
    "eval_chebyt": lambda n, x: abs(n) * _lowered(sp.eval_gegenbauer, abs(n), 1.0, x),
    "eval_chebyu": _chebyu_slope,
    "eval_gegenbauer": lambda n, a, x: 2 * a * _lowered(sp.eval_gegenbauer, n, a + 1, x),
    "eval_jacobi": lambda n, a, b, x: (n + a + b + 1) / 2 * _lowered(sp.eval_jacobi, n, a + 1, b + 1, x),
    "eval_laguerre": lambda n, x: -_lowered(sp.eval_genlaguerre, n, 1.0, x),
    "eval_genlaguerre": lambda n, a, x: -_lowered(sp.eval_genlaguerre, n, a + 1, x),
    "eval_hermite": lambda n, x: 2 * n * _lowered(sp.eval_hermite, n, x),
    "eval_hermitenorm": lambda n, x: n * _lowered(sp.eval_hermitenorm, n, x),
    "eval_sh_legendre": lambda n, x: 2 * DERIVATIVES["eval_legendre"](n, 2 * x - 1),
    "eval_sh_chebyt": lambda n, x: 2 * DERIVATIVES["eval_chebyt"](n, 2 * x - 1),
    # Hypergeometric functions.
    "hyp0f1": lambda b, x: sp.hyp0f1(b + 1, x) / b,
    "hyp1f1": lambda a, b, x: _hypergeometric(sp.hyp1f1, [a], b, x),
    "hyp2f1": _gauss_slope,
    "hyperu": lambda a, b, x: -a * sp.hyperu(a + 1, b + 1, x),
    "ellipk": lambda m: np.pi / 8 * sp.hyp2f1(1.5, 1.5, 2, m),
    "ellipe": lambda m: -np.pi / 8 * sp.hyp2f1(0.5, 1.5, 2, m),
}
# Functions that are not analytic in a complex argument, and so have no derivative in it.
COMPLEX_FORMULAS: dict[str, Callable[..., Any]] = {"ive": lambda v, z: sp.iv(v, z) * np.exp(-abs(z.real))}
