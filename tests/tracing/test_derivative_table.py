"""Every rule of the table against mpmath, on real and complex points."""

from itertools import pairwise

import mpmath
import numpy as np
import pytest
from scipy import special as sp

from fracspec._tracing.derivative_table import DERIVATIVES
from fracspec._tracing.tracked import derivatives

mp = mpmath.MPContext()
mp.dps = 25
ORDERS = 4
LINE, POSITIVE, UNIT, INSIDE = (-1.7, 0.4, 2.6), (0.4, 2.6), (0.2, 0.7), (-0.6, 0.3)
PLANE = (0.6 + 0.8j, -1.4 - 0.5j)
ALL = (*LINE, *PLANE)


def ndtri(x):
    return mp.sqrt(2) * mp.erfinv(2 * x - 1)


def erfcx(x):
    return mp.exp(x * x) * mp.erfc(x)


def scaled_i(v, x):
    return mp.besseli(v, x) * mp.exp(-abs(mp.re(x)))


def scaled_k(v, x):
    return mp.besselk(v, x) * mp.exp(x)


def of_order(function, v):
    return lambda x: function(v, x)


def real_part_on_the_line(function):
    return lambda x: function(x) if mp.im(x) else mp.re(function(x))


def airy(x):
    return mp.airyai(x), mp.airyai(x, 1), mp.airybi(x), mp.airybi(x, 1)


def wright(a, b, x):
    return sum(x**k * mp.rgamma(k + 1) * mp.rgamma(mp.mpf(a) * k + b) for k in range(30))


def ended_series(*args):
    *upper, lower, x = args
    terms = range(1 - max(a for a in upper if a <= 0))
    return sum(mp.fprod(mp.rf(a, k) for a in upper) / mp.rf(lower, k) * x**k / mp.fac(k) for k in terms)


# For each ufunc's name: mpmath's function, the points, and the lists of parameters.
CASES = {
    **{
        name: (getattr(mp, name), ALL)
        for name in ["exp", "expm1", "sin", "cos", "tan", "sinh", "cosh", "tanh", "erf", "erfc", "erfi"]
    },
    **{name: (getattr(mp, name), ALL) for name in ("gamma", "rgamma")},
    **{name: (getattr(mp, name), (*POSITIVE, *PLANE)) for name in ("log", "log1p", "loggamma")},
    **{f"arc{name}": (getattr(mp, f"a{name}"), (*INSIDE, *PLANE)) for name in ("sin", "cos", "tanh")},
    **{f"arc{name}": (getattr(mp, f"a{name}"), ALL) for name in ("tan", "sinh")},
    "arccosh": (mp.acosh, (2.6, *PLANE)),
    "exp2": (lambda x: 2**x, ALL),
    "exp10": (lambda x: 10**x, LINE),
    "cosm1": (lambda x: mp.cos(x) - 1, LINE),
    "exprel": (lambda x: mp.expm1(x) / x, LINE),
    "erfcx": (erfcx, ALL),
    "dawsn": (lambda x: mp.sqrt(mp.pi) / 2 * mp.exp(-x * x) * mp.erfi(x), ALL),
    "wofz": (lambda x: erfcx(-1j * x), ALL),
    "erfinv": (mp.erfinv, INSIDE),
    "erfcinv": (lambda x: mp.erfinv(1 - x), UNIT),
    "ndtr": (lambda x: mp.erfc(-x / mp.sqrt(2)) / 2, ALL),
    "log_ndtr": (lambda x: mp.log(mp.erfc(-x / mp.sqrt(2)) / 2), ALL),
    "ndtri": (ndtri, UNIT),
    "fresnel": (lambda x: (mp.fresnels(x), mp.fresnelc(x)), ALL),
    "expit": (mp.sigmoid, LINE),
    "log_expit": (lambda x: mp.log(mp.sigmoid(x)), LINE),
    "logit": (lambda x: mp.log(x / (1 - x)), UNIT),
    "gammaln": (lambda x: mp.log(abs(mp.gamma(x))), LINE),
    "psi": (mp.digamma, (*ALL, -30.3 + 0.2j, 3 + 40j)),
    "_zeta": (mp.zeta, POSITIVE, [2.5]),
    "gammainc": (lambda a, x: mp.gammainc(a, 0, x, regularized=True), POSITIVE, [0.3], [2]),
    "gammaincc": (lambda a, x: mp.gammainc(a, x, regularized=True), POSITIVE, [1.3]),
    "betainc": (lambda a, b, x: mp.betainc(a, b, 0, x, regularized=True), UNIT, [0.7, 1.6], [1, 2]),
    "exp1": (mp.e1, (*POSITIVE, *PLANE)),
    "expi": (mp.ei, ALL),
    "expn": (mp.expint, POSITIVE, [0], [2]),
    "sici": (lambda x: (mp.si(x), real_part_on_the_line(mp.ci)(x)), ALL),
    "shichi": (lambda x: (mp.shi(x), real_part_on_the_line(mp.chi)(x)), ALL),
    **{
        name: (function, (2.6, *PLANE), [0.3], [-1.6])
        for name, function in zip(
            ["jv", "yv", "iv", "kv", "ive", "kve", "hankel1", "hankel2"],
            [mp.besselj, mp.bessely, mp.besseli, mp.besselk, scaled_i, scaled_k, mp.hankel1, mp.hankel2],
        )
    },
    "yn": (mp.bessely, (2.6,), [2]),
    "kn": (mp.besselk, (2.6,), [2]),
    **{
        name.format(v): (of_order(function, v), LINE if name[0] in "ji" else (2.6,))
        for v in (0, 1)
        for name, function in zip(
            ["j{}", "y{}", "i{}", "k{}", "i{}e", "k{}e"],
            [mp.besselj, mp.bessely, mp.besseli, mp.besselk, scaled_i, scaled_k],
        )
    },
    "airy": (airy, ALL),
    "wright_bessel": (wright, POSITIVE, [0.6, 0.7]),
    **{
        f"eval_{name}": (function, (*INSIDE, 0.6 + 0.8j), [0], [3], [-1], [-4], [2.5], [-2.3], [-4.0])
        for name, function in [
            ("legendre", mp.legendre),
            ("chebyt", lambda n, x: mp.cos(n * mp.acos(x))),
            ("chebyu", lambda n, x: mp.sin((n + 1) * mp.acos(x)) / mp.sqrt(1 - x * x)),
        ]
    },
    "eval_sh_legendre": (lambda n, x: mp.legendre(n, 2 * x - 1), UNIT, [3], [-4]),
    "eval_sh_chebyt": (lambda n, x: mp.chebyt(n, 2 * x - 1), UNIT, [3], [-4]),
    "eval_gegenbauer": (mp.gegenbauer, (*INSIDE, 0.6 + 0.8j), [3, 0.7], [2.5, 0.7], [-2.3, 0.7], [3, -0.3]),
    "eval_jacobi": (mp.jacobi, (*INSIDE, 0.6 + 0.8j), [3, 0.3, -0.4], [2.5, 0.3, 1], [-2.6, 0.3, 0.5]),
    "eval_laguerre": (lambda n, x: mp.laguerre(n, 0, x), ALL, [3], [2.5], [-2.3]),
    "eval_genlaguerre": (mp.laguerre, ALL, [3, 0.4], [-2.3, 0.4]),
    "eval_hermite": (mp.hermite, LINE, [0], [3]),
    "eval_hermitenorm": (lambda n, x: mp.hermite(n, x / mp.sqrt(2)) / mp.sqrt(2) ** n, LINE, [3]),
    "hyp0f1": (mp.hyp0f1, ALL, [1.2], [-1.5]),
    "hyp1f1": (mp.hyp1f1, ALL, [0.3, 1.2], [-2, 0.5], [1.5, -2.5]),
    "hyp2f1": (mp.hyp2f1, (*INSIDE, 0.3 + 0.4j, -0.5 - 0.3j), [0.3, 0.4, 1.2], [-2, 0.4, 1.2]),
    "hyperu": (mp.hyperu, POSITIVE, [0.3, 1.2], [-2, 0.5]),
    "ellipk": (mp.ellipk, INSIDE),
    "ellipe": (mp.ellipe, INSIDE),
}


def ufunc(name):
    return np.exp2 if name == "exp2" else getattr(sp, name.strip("_"), None) or getattr(np, name)


def blended(result):
    return sum(k * each for k, each in enumerate(result, 1)) if isinstance(result, tuple) else result


def assert_derivatives(function, reference, point, tol=2e-11):
    """Along a line through the point; a slanted one if the point is complex."""
    direction = 0.8 + 0.6j if isinstance(point, complex) else 1.0
    found = derivatives(lambda t: blended(function(point + direction * t)), np.zeros(1), range(ORDERS + 1))
    exact = np.array(list(mp.diffs(lambda t: blended(reference(point + direction * t)), 0, ORDERS)), complex)
    size = np.maximum(abs(exact), 1e-2 * abs(exact).max()) + 1e-20
    assert (abs(np.concatenate([np.asarray(each) for each in found]) - exact) <= tol * size).all(), point


def test_every_rule_has_a_case():
    assert CASES.keys() == DERIVATIVES.keys()


SLOW = ("yn", "kn", "y0", "y1", "k0", "k1", "k0e", "k1e", "kv", "kve", "yv")


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in CASES]
)
def test_the_table(name):
    reference, points, *lists = CASES[name]
    for parameters in lists or [[]]:
        for point in points:
            assert_derivatives(
                lambda x, p=parameters: ufunc(name)(*p, x), lambda x, p=parameters: reference(*p, x), point
            )


@pytest.mark.parametrize("parameters", [[-2, -2], [-1, -3], [0.4, -2, -3], [-3, -1, -2]])
def test_series_that_end_before_a_pole(parameters):
    function = sp.hyp1f1 if len(parameters) == 2 else sp.hyp2f1
    assert_derivatives(lambda x: function(*parameters, x), lambda x: ended_series(*parameters, x), 0.3)


@pytest.mark.parametrize("side", [lambda z: z, np.conj])
@pytest.mark.parametrize("point", [-2.5, 0.4, 2.5])
@pytest.mark.parametrize(
    "function", [np.arcsin, np.arccos, np.arccosh, np.arctanh, np.arcsinh, np.arctan, np.sqrt, np.log]
)
def test_on_a_cut_the_derivatives_belong_to_the_values(function, point, side):
    turn = 1j if function in (np.arcsinh, np.arctan) else 1 + 0j
    nodes, weights = np.polynomial.legendre.leggauss(12)
    x = point + 0.1 * np.append([-1, 1], nodes)
    found = [np.asarray(each) for each in derivatives(lambda t: function(side(turn * t)), x, range(4))]
    assert abs(found[0] - function(side(turn * x))).max() < 1e-14
    for lower, higher in pairwise(found):
        assert abs(0.1 * weights @ higher[2:] - (lower[1] - lower[0])) < 1e-13 * abs(lower).max()


@pytest.mark.parametrize(
    ("function", "reference"),
    [
        (
            lambda x: np.select([x < 0, x < 1], [np.sin(x), x**5], np.exp(x)),
            lambda x: mp.sin(x) if x < 0 else x**5 if x < 1 else mp.exp(x),
        ),
        (
            lambda x: np.fmax(np.sin(x), np.nan) + np.fmin(np.exp(x), 2),
            lambda x: mp.sin(x) + min(mp.exp(x), 2),
        ),
        (lambda x: np.exp(divmod(x, 1.5)[1]) + np.modf(x * x)[0], lambda x: mp.exp(x % 1.5) + mp.frac(x * x)),
        (lambda x: np.degrees(np.cos(x)), lambda x: mp.degrees(mp.cos(x))),
        (
            lambda x: sp.entr(x * x) + sp.xlog1py(x, x * x),
            lambda x: x * mp.log1p(x * x) - x * x * mp.log(x * x),
        ),
        (sp.lambertw, mp.lambertw),
        (lambda x: sp.lambertw(x + 1j, -1), lambda x: mp.lambertw(x + 1j, -1)),
    ],
)
def test_functions_with_rules_of_their_own(function, reference):
    for point in LINE:
        assert_derivatives(function, reference, point)
