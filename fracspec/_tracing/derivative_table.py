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

_GAUSS = 2 / math.sqrt(math.pi)
# Farther below 0 than this, 1 / Γ overflows.
_MOST_SHIFTS = 170


def spherical_bessel(n: int, x: Any) -> Any:
    """j_n(x). The derivatives of j_0 = sin(x) / x are sums of these, and do not cancel at 0."""
    if hasattr(x, "through"):
        return x.through(spherical_bessel, n, x)
    return sp.spherical_jn(n, abs(x)) * np.where(x < 0, (-1) ** n, 1)


def _spherical_slope(n: int, x: Any) -> Any:
    lower = n * spherical_bessel(n - 1, x) if n else 0
    return (lower - (n + 1) * spherical_bessel(n + 1, x)) / (2 * n + 1)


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
    "arcsin": lambda x: ((1 - x) * (1 + x)) ** -0.5,
    "arccos": lambda x: -(((1 - x) * (1 + x)) ** -0.5),
    "arctan": lambda x: 1 / (1 + x * x),
    "arcsinh": lambda x: (1 + x * x) ** -0.5,
    "arccosh": lambda x: (x - 1) ** -0.5 * (x + 1) ** -0.5,
    "arctanh": lambda x: 1 / ((1 - x) * (1 + x)),
    "spherical_bessel": _spherical_slope,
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
    "fresnel": lambda x: (np.sin(np.pi / 2 * x * x), np.cos(np.pi / 2 * x * x)),
    "expit": lambda x: np.cosh(x / 2) ** -2 / 4,
    "logit": lambda x: 1 / (x * (1 - x)),
    # The gamma function and its kin.
    "gamma": lambda x: sp.gamma(x) * sp.psi(x),
    "rgamma": _rgamma_slope,
    "gammaln": sp.psi,
    "loggamma": sp.psi,
    "psi": lambda x: sp.zeta(2, x),
    "_zeta": lambda s, x: -s * sp.zeta(s + 1, x),
    "gammainc": _gamma_density,
    "gammaincc": lambda a, x: -_gamma_density(a, x),
    "betainc": lambda a, b, x: x ** (a - 1) * (1 - x) ** (b - 1) / sp.beta(a, b),
    "exp1": lambda x: -np.exp(-x) / x,
    "expi": lambda x: np.exp(x) / x,
    "sici": lambda x: (spherical_bessel(0, x), np.cos(x) / x),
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
    # Orthogonal polynomials.
    "eval_legendre": lambda n, x: _lowered(sp.eval_gegenbauer, n, 1.5, x),
    "eval_chebyt": lambda n, x: n * _lowered(sp.eval_gegenbauer, n, 1.0, x),
    "eval_chebyu": lambda n, x: 2 * _lowered(sp.eval_gegenbauer, n, 2.0, x),
    "eval_gegenbauer": lambda n, a, x: 2 * a * _lowered(sp.eval_gegenbauer, n, a + 1, x),
    "eval_jacobi": lambda n, a, b, x: (n + a + b + 1) / 2 * _lowered(sp.eval_jacobi, n, a + 1, b + 1, x),
    "eval_laguerre": lambda n, x: -_lowered(sp.eval_genlaguerre, n, 1.0, x),
    "eval_genlaguerre": lambda n, a, x: -_lowered(sp.eval_genlaguerre, n, a + 1, x),
    "eval_hermite": lambda n, x: 2 * n * _lowered(sp.eval_hermite, n, x),
    # Hypergeometric functions.
    "hyp0f1": lambda b, x: sp.hyp0f1(b + 1, x) / b,
    "hyp1f1": lambda a, b, x: a / b * sp.hyp1f1(a + 1, b + 1, x),
    "hyp2f1": lambda a, b, c, x: a * b / c * sp.hyp2f1(a + 1, b + 1, c + 1, x),
}
