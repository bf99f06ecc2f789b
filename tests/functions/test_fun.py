"""A Fun of one piece: its construction, its arithmetic and its methods."""

import math
from functools import lru_cache

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from measures import relative_error
from scipy import special

import fracspec as fs

SINGULAR = {
    "two roots": lambda x: (1 - x) ** (1 / 3) * (1 + x) ** 0.5,
    "tiny power": lambda x: (1 + x) ** 1e-5,
    "semicircle": lambda x: np.sqrt(1 - x**2),
    "x log x": lambda x: (1 + x) * np.log(1 + x),
    "exp": lambda x: np.exp(x),
}
# Where the formula as typed cancels in floating point, one that does not.
STABLE = {
    "semicircle": lambda x: np.sqrt((1 - x) * (1 + x)),
    "x log x": lambda x: special.xlogy(1 + x, 1 + x),
}


@pytest.mark.parametrize("basis", [None, fs.DoubleExponential()], ids=["chosen", "general"])
@pytest.mark.parametrize("name", SINGULAR)
def test_plain_lambdas_resolve_at_any_scale(name, basis):
    typed = SINGULAR[name]
    f = fs.Fun(typed, basis=basis)
    assert relative_error(f, STABLE.get(name, typed)) < 1e-14
    for scale in (1e100, 1e-100):
        scaled = fs.Fun(lambda x, scale=scale: scale * typed(x), basis=basis)
        # In the general basis, the last terms of the tiny power hover at the level of rounding.
        slack = 8 if basis is not None and name == "tiny power" else 0
        assert abs(len(scaled.coefficients) - len(f.coefficients)) <= slack
        assert relative_error(scaled, lambda x, scale=scale: scale * f(x)) < 1e-14


@pytest.mark.parametrize(
    ("typed", "exact"),
    [
        (lambda x: 3, lambda x: 3),
        (lambda x: 2j, lambda x: 2j),
        (math.exp, np.exp),
        (lambda x: math.sqrt(1 + x), lambda x: np.sqrt(1 + x)),
        (lambda x: 1 / math.sqrt(1 - x), lambda x: 1 / np.sqrt(1 - x)),
        (lambda x: math.sin(x) / x if x else 1.0, lambda x: np.sinc(x / np.pi)),
        (lambda x: mpmath.cos(x), np.cos),
        (lru_cache(math.cos), np.cos),
        (lambda x: np.sum([x**k for k in range(3)]), lambda x: 1 + x + x * x),
        (np.poly1d([1, 2]), lambda x: x + 2),
        (special.erf, special.erf),
        (lambda x: special.jv(0.3, 1 + x), lambda x: special.jv(0.3, 1 + x)),
        (lambda x: special.k0(1 + x), lambda x: special.k0(1 + x)),
        (
            lambda x: np.where(x > -1, (1 + x) ** 0.3 * (1 - x) ** 0.5, 0),
            lambda x: (1 + x) ** 0.3 * (1 - x) ** 0.5,
        ),
        (lambda x: np.sqrt(1 + np.asarray(x)), lambda x: np.sqrt(1 + x)),
        (np.arccos, np.arccos),
        (lambda x: np.sqrt(np.cos(np.pi * x / 2)), lambda x: np.sqrt(np.sin(np.pi * (1 - abs(x)) / 2))),
        (lambda x: (1 + x) ** (0.5 + 1j), lambda x: (1 + x + 0j) ** (0.5 + 1j)),
        (lambda x: np.exp(-1 / (1 - x * x)), lambda x: np.exp(-1 / (1 - x * x))),
        (lambda x: 1 + np.exp(-1e4 * (x - 0.3) ** 2), lambda x: 1 + np.exp(-1e4 * (x - 0.3) ** 2)),
    ],
)
def test_callables_work_as_typed(typed, exact):
    assert relative_error(fs.Fun(typed), exact) < 2e-14


def test_a_callable_may_change_its_argument():
    def shifted(x):
        x += 1
        return np.sqrt(x)

    assert relative_error(fs.Fun(shifted), lambda x: np.sqrt(1 + x)) < 1e-14


@given(
    p=st.floats(-0.95, 3),
    q=st.floats(-0.95, 3),
    a=st.floats(-20, 20),
    length=st.floats(0.1, 50),
)
def test_powers_at_both_ends_integrate_to_the_beta_function(p, q, a, length):
    b = a + length
    f = fs.Fun(lambda x: (x - a) ** p * (b - x) ** q, (a, b))
    assert f.integral() == pytest.approx(special.beta(1 + p, 1 + q) * (b - a) ** (1 + p + q), rel=2e-13)


@pytest.mark.parametrize(
    ("typed", "basis"),
    [
        (np.exp, fs.Algebraic(1)),
        (lambda x: np.exp(np.sqrt(1 + x)), fs.Algebraic(0.5)),
        (lambda x: np.exp(x) * (1 - x) ** 0.3, fs.Algebraic(1, alpha=0.3, side="right")),
        (lambda x: np.exp(x) * (1 + x) ** -0.4, fs.Algebraic(1, alpha=-0.4)),
    ],
)
def test_the_cheapest_basis_is_chosen(typed, basis):
    f = fs.Fun(typed)
    assert f.basis == basis
    assert len(f.coefficients) < 20


@pytest.mark.parametrize(
    "typed",
    [
        lambda x: (1 + x) ** 0.5 + 1e-9 * (1 + x) ** 0.3,
        lambda x: 1 + (1 + x) ** 0.5000001,
        lambda x: np.exp(x) + 1e-11 * (1 - x) ** 0.01,
        lambda x: np.sqrt(1 + x) + 1e-10 * np.sqrt(1 - x),
        lambda x: np.exp(x) + (1 + x) ** np.e,
    ],
)
def test_a_near_miss_loses_nothing(typed):
    near = np.logspace(-16, 0, 200)
    x = np.concatenate([[-1, 1], near - 1, 1 - near])
    assert abs(fs.Fun(typed)(x) - typed(x)).max() < 2e-14


@pytest.mark.parametrize("basis", [None, fs.DoubleExponential(domain=(0, 1))])
@pytest.mark.parametrize(
    "typed",
    [lambda x: x**-0.4, lambda x: x**-0.999 + 1, lambda x: np.log(x) - 1, lambda x: x**-0.5 * np.log(x / 2)],
)
def test_unbounded_functions_keep_their_relative_accuracy(typed, basis):
    f, x = fs.Fun(typed, (0, 1), basis=basis), np.logspace(-14, 0, 100)
    assert abs(f(x) / typed(x) - 1).max() < 1e-13
    assert f(0) == np.inf * np.sign(typed(1e-9))


def test_a_tolerance_shortens_the_series():
    typed = SINGULAR["two roots"]
    rough = fs.Fun(typed, tol=1e-6)
    assert len(rough.coefficients) < len(fs.Fun(typed).coefficients) / 1.5
    assert relative_error(rough, typed) < 1e-6


def test_calls_keep_the_shape_and_the_argument():
    f, x = fs.Fun(np.exp), np.linspace(-1, 1, 24).reshape(2, 3, 4)[..., ::2]
    before = x.copy()
    assert np.allclose(f(x), np.exp(before), rtol=1e-14, atol=0)
    assert (x == before).all()
    assert isinstance(f(0.5), float)
    assert f([]).shape == (0,)
    assert f(np.nextafter(1, 2)) == f(1)


@pytest.mark.parametrize(
    "formula",
    [
        lambda x: 2 - x / 3 + x * x - (-x) ** 3,
        lambda x: np.sqrt(1 - x**2),
        lambda x: (1 + x) ** 0.3 * (1 - x) ** -0.2,
        lambda x: (1 + x) ** 0.3 + (1 - x) ** 0.5,
        lambda x: np.sqrt(1 + x) - (1 + x) ** (1 / 3),
        lambda x: np.exp(1j * np.sqrt(1 + x)) / (2 + x),
        lambda x: np.conj(np.exp(1j * x)) * np.sqrt(1 - x),
        lambda x: np.float64(2) ** x + np.arccos(x),
        lambda x: np.log(1 + x) * special.erf(x),
        lambda x: np.sqrt((1 + x) ** 3),
        lambda x: abs(x + 2j),
    ],
)
def test_arithmetic_across_bases_matches_that_of_values(formula):
    f, x = formula(fs.Fun(lambda x: x)), np.linspace(-0.999, 0.999, 1001)
    assert abs(f(x) - formula(x)).max() < 1e-14 * abs(formula(x)).max()


def test_a_fun_is_immutable():
    coefficients = np.array([1.0, 2.0])
    f = g = fs.Fun.from_coefficients(coefficients, fs.Algebraic(1))
    coefficients[0] = 7
    g += 1
    assert (f(0), g(0)) == (1, 2)
    with pytest.raises(ValueError, match="read-only"):
        f.coefficients[0] = 0
    with pytest.raises(AttributeError):
        f.domain = (0, 1)


@pytest.mark.parametrize(
    ("basis", "exact"),
    [
        (fs.Algebraic(0.5, (0, 4), alpha=0.25), lambda x: (x / 4) ** 0.25 * (np.sqrt(x) - 1)),
        (fs.Algebraic(0.5, (0, 4), side="right"), lambda x: 1 - np.sqrt(4 - x)),
        (
            fs.DoubleExponential(4, (0, 4), weight=(-0.5, 0.25)),
            lambda x: x**-0.5 * (4 - x) ** 0.25 * np.arcsinh(np.log(x / (4 - x)) / np.pi) / 4,
        ),
        (fs.SingleExponential(20), lambda x: np.arctanh(x) / 20),
        (fs.Erf(6), lambda x: special.erfinv(x) / 6),
    ],
)
def test_each_basis_is_what_its_definition_says(basis, exact):
    x = np.linspace(*basis.domain, 50)[1:-1]
    assert np.allclose(fs.Fun.from_coefficients([0, 1], basis)(x), exact(x), rtol=0, atol=1e-14)


@pytest.mark.parametrize("basis", [None, fs.DoubleExponential(), fs.Erf(), fs.SingleExponential()])
def test_integral_and_norm_are_over_the_domain(basis):
    f = fs.Fun(lambda x: (2 + 1j) * np.sqrt(1 + x), basis=basis)
    assert f.integral() == pytest.approx((2 + 1j) * 2**2.5 / 3, rel=1e-14)
    assert f.norm() == pytest.approx(math.sqrt(10), rel=1e-14)
    assert (f.real - 2 * f.imag).norm() < 1e-14


def test_norms_at_the_extremes():
    assert fs.Fun(lambda x: x**-0.25, (0, 4)).norm() == pytest.approx(2, rel=1e-14)
    assert fs.Fun(lambda x: x**-0.5, (0, 4)).norm() == math.inf
    assert fs.Fun(1e200).norm() == pytest.approx(1e200 * math.sqrt(2))
    assert fs.Fun(0).norm() == 0
    bounded = fs.Fun(lambda x: (1 + x) ** -0.5) * fs.Fun(SINGULAR["semicircle"])
    assert bounded.norm() == pytest.approx(math.sqrt(2), rel=1e-10)


@pytest.mark.parametrize(
    ("typed", "spot"),
    [(np.abs, "0"), (lambda x: np.sign(x - 0.2), "0.2"), (lambda x: np.sqrt(abs(x + 0.5)), "-0.5")],
)
def test_a_jump_or_kink_is_located(typed, spot):
    assert relative_error(fs.Fun(typed), typed) < 1e-14
    with pytest.raises(fs.ConvergenceError, match=f"near x = {spot}:.*jump.*kink") as caught:
        fs.Fun(typed, basis=fs.DoubleExponential())
    assert abs(caught.value.partial(0.7) - typed(0.7)) < 1e-2


def test_a_steep_front_is_no_jump():
    assert relative_error(fs.Fun(lambda x: np.tanh(1000 * x)), lambda x: np.tanh(1000 * x)) < 1e-12


def test_noise_gives_a_warning():
    with pytest.warns(fs.AccuracyWarning, match="noisy"):
        f = fs.Fun(lambda x: np.exp(x).astype(np.float32))
    assert relative_error(f, np.exp) < 1e-6


def test_a_basis_that_does_not_fit_is_not_accepted_in_silence():
    with pytest.warns(fs.AccuracyWarning, match="next to an end"):
        fs.Fun(lambda x: np.sqrt(1 + x), basis=fs.DoubleExponential(3.0))
    with pytest.raises(fs.ConvergenceError, match="Leave basis= out"):
        fs.Fun(lambda x: np.sqrt(1 + x), basis=fs.Algebraic(1))
    with pytest.raises(ValueError, match="cannot hold"):
        fs.Fun(lambda x: (1 + x) ** -0.5, basis=fs.Erf())


@pytest.mark.parametrize(
    ("call", "kind", "words"),
    [
        (lambda: fs.Fun(1, (1, 1)), ValueError, "empty"),
        (lambda: fs.Fun(1, (1, 0)), ValueError, "reversed"),
        (lambda: fs.Fun(1, (0, np.inf)), ValueError, "finite"),
        (lambda: fs.Fun(1, 3), TypeError, "pair"),
        (lambda: fs.Fun("x"), TypeError, "callable"),
        (lambda: fs.Fun(np.nan), ValueError, "finite"),
        (lambda: fs.Fun(np.log), ValueError, "NaN"),
        (lambda: fs.Fun(lambda x: x[:3]), ValueError, "shape"),
        (lambda: fs.Fun(lambda x: None), TypeError, "numbers"),
        (lambda: fs.Fun(lambda x: 1 / (1 + x)), ValueError, "not integrable"),
        (lambda: fs.Fun(lambda x: (1 - x) ** -1.5), ValueError, "right end"),
        (lambda: fs.Fun(1, tol=-1), ValueError, "tol"),
        (lambda: fs.Fun(1, basis="chebyshev"), TypeError, "Basis"),
        (lambda: fs.Fun(1, (0, 1), basis=fs.Erf()), ValueError, "domains differ"),
        (lambda: fs.Fun(1) + fs.Fun(1, (0, 1)), ValueError, "domains differ"),
        (lambda: fs.Fun(1)(1.001), ValueError, "outside"),
        (lambda: fs.Fun(1)(np.nan), ValueError, "outside"),
        (lambda: fs.Fun(1)(1j), TypeError, "real"),
        (lambda: fs.Fun(1) / 0, ZeroDivisionError, "zero"),
        (lambda: fs.Fun(1) < 0, TypeError, "smooth"),
        (lambda: fs.Fun.from_coefficients([], fs.Algebraic(1)), ValueError, "shape"),
        (lambda: fs.Fun.from_coefficients([1], fs.Erf()), ValueError, "omega"),
        (lambda: fs.Algebraic(0), ValueError, "beta"),
        (lambda: fs.Algebraic(1, alpha=-1), ValueError, "alpha"),
        (lambda: fs.DoubleExponential(weight=(-1, 0)), ValueError, "weight"),
        (lambda: fs.DoubleExponential(0.1), ValueError, "omega"),
    ],
)
def test_bad_input_names_its_cause(call, kind, words):
    with pytest.raises(kind, match=words):
        call()


def test_a_fault_in_a_callable_reaches_its_author():
    with pytest.raises(KeyError):
        fs.Fun(lambda x: {}["missing"])


@pytest.mark.parametrize("order", [0.1, 0.3, 0.7, 0.8, 0.85])
@pytest.mark.parametrize(
    "formula",
    [
        lambda x, order: x ** (order - 1) * np.exp(x),
        lambda x, order: x ** (order - 1) + x**0.8123,
        lambda x, order: x**order * x**-0.9 * (1 - x) ** (order - 1),
    ],
)
def test_exponents_that_are_a_rounding_error_from_a_decimal(formula, order):
    f = fs.Fun(lambda x: formula(x, order), (0, 1))
    assert relative_error(f, lambda x: formula(x, order), 101) < 1e-14


@pytest.mark.parametrize(
    "formula",
    [
        lambda x: x**-0.7 * special.gammainc(0.4, x) + 1,
        lambda x: x ** -(0.5**0.5) * special.gammainc(0.5**0.5, x) + np.cos(x),
        lambda x: x**-2.7 * special.jv(2.5, x) + x**0.123,
        lambda x: special.gammainc(0.01, x) + np.sqrt(x),
    ],
)
def test_special_functions_whose_values_underflow_next_to_an_end(formula):
    assert relative_error(fs.Fun(formula, (0, 1)), formula, 101) < 1e-13
