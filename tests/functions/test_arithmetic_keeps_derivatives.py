"""What is known of a function outlives arithmetic: its derivatives and its error."""

import numpy as np
import pytest
from scipy.special import erfcx, gamma, hyp1f1

import fracspec as fs

UNIT = (0, 1)
X = np.concatenate([np.linspace(0, 1, 2001), 10.0 ** -np.arange(4, 15), 1 - 10.0 ** -np.arange(4, 15)])


@pytest.mark.parametrize(
    "combination",
    [
        lambda u, v: 1 * u,
        lambda u, v: -u / 3,
        lambda u, v: 2 * u - 0.5 * v,
        lambda u, v: (u + 1j * v).real,
        lambda u, v: ((2 + 1j) * u + v).imag,
        lambda u, v: np.conj(1j * u) + v,
        lambda u, v: sum(k * w for k, w in enumerate([u, v] * 20)) / 400,
    ],
)
@pytest.mark.parametrize("rate", [1.0, 1 + 0j])
def test_linear_combinations_of_solutions_keep_their_derivatives(combination, rate):
    op, slope = fs.Caputo(1.7) + rate, fs.At(0) @ fs.Derivative()
    u, v = (fs.solve(op, 0, domain=UNIT, conditions={fs.At(0): a, slope: -1}) for a in (1, 0.3))
    w = combination(u, v)
    assert abs((fs.Caputo(1.7)(w) + w)(X)).max() < 1e-13


def fun(f):
    return fs.Fun(f, UNIT)


def relaxation():
    return fs.solve(1 + fs.Integral(0.5), 1, domain=UNIT)


def half_integral_of_exp(x):
    return np.sqrt(x) / gamma(1.5) * hyp1f1(1, 1.5, x)


CASES = [
    (lambda: fun(np.exp), np.exp),
    (lambda: fun(lambda x: np.cos(300 * x)), lambda x: np.cos(300 * x)),
    (lambda: fun(lambda x: x**0.37 + (1 - x) ** 0.1), lambda x: x**0.37 + (1 - x) ** 0.1),
    (lambda: fs.Fun(lambda x: 1 / (1 + 50 * x**2), UNIT, tol=1e-7), lambda x: 1 / (1 + 50 * x**2)),
    (lambda: fs.Fun(lambda x: np.sin(9 * x), UNIT, tol=1e-6) * 1e5, lambda x: 1e5 * np.sin(9 * x)),
    (lambda: np.exp(fs.Fun(lambda x: np.sin(9 * x), UNIT, tol=1e-6)), lambda x: np.exp(np.sin(9 * x))),
    (lambda: fun(lambda x: 1e8 + np.sin(x)) - 1e8, np.sin),
    (lambda: fun(np.sqrt) * fun(lambda x: (1 - x) ** 0.3), lambda x: np.sqrt(x) * (1 - x) ** 0.3),
    (lambda: fun(np.sqrt) / (2 + fun(np.cos)), lambda x: np.sqrt(x) / (2 + np.cos(x))),
    (lambda: fs.Integral(0.5)(np.exp, UNIT), half_integral_of_exp),
    (lambda: fs.Integral(0.5)(fs.Fun(np.exp, UNIT, tol=1e-8)), half_integral_of_exp),
    (lambda: fs.Caputo(0.5)(np.exp, UNIT), half_integral_of_exp),
    (lambda: fs.Derivative(1)(fs.Fun.from_coefficients(fun(np.exp).coefficients, fun(np.exp).basis)), np.exp),
    (lambda: fs.Integral(0.3)(lambda x: x**0.45, UNIT), lambda x: gamma(1.45) / gamma(1.75) * x**0.75),
    (relaxation, lambda x: erfcx(np.sqrt(x))),
    (lambda: relaxation() ** 2 + 1, lambda x: erfcx(np.sqrt(x)) ** 2 + 1),
    (lambda: np.log(relaxation()), lambda x: np.log(erfcx(np.sqrt(x)))),
    (
        lambda: fs.Caputo(0.5)(fs.solve(fs.Caputo(0.5) + 1, 0, domain=UNIT, conditions={fs.At(0): 1})),
        lambda x: -erfcx(np.sqrt(x)),
    ),
]


def test_the_error_is_never_far_too_small_and_seldom_far_too_large():
    ratios = []
    for make, exact in CASES:
        f = make()
        ratios.append(f.error / max(abs(f(X) - exact(X)).max(), 1e-16))
    assert min(ratios) > 0.1, ratios
    assert np.median(ratios) < 100, ratios
