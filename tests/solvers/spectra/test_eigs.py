"""Eigenvalues against closed forms, zeros of special functions and published values."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reference import mittag_leffler
from scipy.optimize import brentq

import fracspec as fs
from fracspec import At, Derivative

LAPLACIAN = -Derivative(2)
ZERO_ENDS = {At(-1): 0, At(1): 0}
FLAT_ENDS = {At(-1) @ Derivative(): 0, At(1) @ Derivative(): 0}
PERIODIC = {At(-1) - At(1): 0, (At(-1) - At(1)) @ Derivative(): 0}
# Its kernel is 1 + min(x, t).
BROWNIAN = fs.Integral(1) @ fs.Integral(1, side="right")
X = np.linspace(-1, 1, 41)

# Zeros of E_{μ1, μ1 - μ2}(-2^μ1 λ), from its series with 50 digits; conjugates are left out.
PAPER_ORDERS = 1.23456789, 0.123456789
PAPER_VALUES = [
    1.3552014815885607,
    4.930015412114862 + 3.094646626470327j,
    8.217665634322936 + 8.089668419384033j,
    11.387725243168342 + 13.804866459506524j,
    14.56402044675754 + 20.02320623497755j,
    17.778713260727102 + 26.640854355218263j,
]


def assert_zeros(function, values, rtol):
    """A Newton step moves no value by more than rtol."""
    slopes = (function(values * (1 + 1e-6)) - function(values * (1 - 1e-6))) / 2e-6
    assert abs(function(values) / slopes).max() < rtol


def test_the_papers_eleven_eigenvalues():
    high, low = PAPER_ORDERS
    conditions = {At(-1): 0, At(1) @ fs.RiemannLiouville(low): 0}
    values, functions = fs.eigs(-fs.RiemannLiouville(high), 11, conditions=conditions)
    expected = [PAPER_VALUES[0], *(z for value in PAPER_VALUES[1:] for z in (value, value.conjugate()))]
    assert_allclose(values, expected, rtol=3e-12)
    assert values[0].imag == 0
    assert functions[0].coefficients.dtype == float
    assert_allclose(functions[2](X), functions[1](X).conj(), atol=1e-12)
    x = X[::8]
    for index in (0, 9):
        shape = (1 + x) ** (high - 1) * mittag_leffler(high, high, -expected[index] * (1 + x) ** high)
        assert_allclose(functions[index](x) / functions[index](1), shape / shape[-1], atol=1e-10)


@pytest.mark.parametrize("k", [1, 6, 50])
def test_zero_ends(k):
    values, functions = fs.eigs(LAPLACIAN, k, conditions=ZERO_ENDS)
    waves = np.arange(1, k + 1) * np.pi / 2
    assert values.dtype == float
    assert_allclose(values, waves**2, rtol=1e-12)
    assert_allclose([u(X) for u in functions], np.sin(waves[:, None] * (1 + X)), atol=1e-10)


def test_flat_ends_have_the_eigenvalue_zero():
    values, functions = fs.eigs(LAPLACIAN, 5, conditions=FLAT_ENDS)
    assert_allclose(values, (np.arange(5) * np.pi / 2) ** 2, rtol=1e-13, atol=1e-14)
    assert_allclose(functions[0](X), 0.5**0.5, rtol=1e-13)


@pytest.mark.parametrize("k", [4, 21])
def test_double_eigenvalues_have_orthonormal_real_functions(k):
    values, functions = fs.eigs(LAPLACIAN, k, conditions=PERIODIC)
    assert values.dtype == float
    assert_allclose(values, ((np.arange(k) + 1) // 2 * np.pi) ** 2, rtol=1e-12, atol=1e-14)
    nodes, weights = np.polynomial.legendre.leggauss(100)
    samples = np.array([u(nodes) for u in functions])
    assert samples.dtype == float
    assert_allclose((samples * weights) @ samples.T, np.eye(k), atol=1e-10)


def test_a_defective_eigenvalue_warns_and_repeats_its_function():
    with pytest.warns(fs.AccuracyWarning, match="defective"):
        values, functions = fs.eigs(LAPLACIAN, 3, conditions=[At(-1), (At(-1) - At(1)) @ Derivative()])
    assert_allclose(values, [0, np.pi**2, np.pi**2], atol=1e-5)
    for u in functions[1:]:
        assert_allclose(u(X), np.sin(np.pi * (1 + X)), atol=1e-5)


def test_robin_condition():
    conditions = {At(0): 0, At(1) @ Derivative() + 2 * At(1): 0}
    values, _ = fs.eigs(LAPLACIAN, 4, domain=(0, 1), conditions=conditions)
    roots = [
        brentq(lambda s: s * np.cos(s) + 2 * np.sin(s), j * np.pi + 1, j * np.pi + 3.1) for j in range(4)
    ]
    assert_allclose(values, np.square(roots), rtol=1e-11)


@pytest.mark.parametrize("domain", [(0, 1e-6), (1000, 1003), (-1e6, 0)])
def test_other_domains(domain):
    a, b = domain
    values, functions = fs.eigs(LAPLACIAN, 3, domain=domain, conditions={At(a): 0, At(b): 0})
    assert_allclose(values, (np.arange(1, 4) * np.pi / (b - a)) ** 2, rtol=1e-13)
    assert_allclose(functions[0]((a + b) / 2), (2 / (b - a)) ** 0.5, rtol=1e-12)


@pytest.mark.parametrize("turn", [1, np.exp(0.5j)])
def test_harmonic_oscillator_real_and_complex(turn):
    op = LAPLACIAN + fs.Multiply(lambda x: turn * x**2)
    values, _ = fs.eigs(op, 5, domain=(-9, 9), conditions={At(-9): 0, At(9): 0})
    assert_allclose(values, turn**0.5 * (2 * np.arange(5) + 1), rtol=1e-12)


@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.floats(1.3, 1.99), st.floats(0.1, 10), st.sampled_from(["left", "right"]))
def test_caputo_eigenvalues_are_zeros_of_mittag_leffler(order, length, side):
    op, ends = -fs.Caputo(order, side), {At(0): 0, At(length): 0}
    values, functions = fs.eigs(op, 3, domain=(0, length), conditions=ends)
    assert_zeros(lambda z: mittag_leffler(order, 2, -z * length**order), values, 1e-11)
    assert (np.diff(abs(values)) >= -1e-9 * abs(values[1:])).all()
    assert_allclose([u.norm() for u in functions], 1, rtol=1e-13)


def test_a_condition_inside_the_domain():
    values, _ = fs.eigs(fs.Caputo(0.5), 4, conditions={At(0): 0})
    # The first zeros of erfc, from Fettis, Caslin and Cramer.
    assert_allclose(values[::2], [1.3548101281 + 1.9914668428j, 2.1770449061 + 2.6911490243j], rtol=1e-10)


def test_mass_with_a_coefficient():
    values, _ = fs.eigs(LAPLACIAN, 3, domain=(0, 1), conditions=[At(0), At(1)], mass=fs.Multiply(lambda x: x))
    zeros = [float(mpmath.besseljzero(mpmath.mpf(1) / 3, j)) for j in (1, 2, 3)]
    assert_allclose(values, (1.5 * np.array(zeros)) ** 2, rtol=1e-13)


def test_an_unbounded_leading_coefficient():
    op = fs.Multiply(lambda x: x**-0.5) @ LAPLACIAN
    values, _ = fs.eigs(op, 2, domain=(0, 1), conditions=[At(0), At(1)])
    zeros = [float(mpmath.besseljzero(mpmath.mpf(2) / 5, j)) for j in (1, 2)]
    assert_allclose(values, (1.25 * np.array(zeros)) ** 2, rtol=1e-12)


def test_buckling_has_a_derivative_for_its_mass():
    values, _ = fs.eigs(Derivative(4), 3, conditions={**ZERO_ENDS, **FLAT_ENDS}, mass=LAPLACIAN)
    root = brentq(lambda s: np.tan(s) - s, 4.4, 4.6, xtol=1e-15)
    assert_allclose(values, [np.pi**2, root**2, 4 * np.pi**2], rtol=1e-12)


def test_equal_moduli_have_a_fixed_order():
    values, _ = fs.eigs(Derivative(), 4, conditions={At(-1) - At(1): 0})
    assert_allclose(values, np.pi * np.array([0, 1j, -1j, 2j]), atol=1e-13)
    values, _ = fs.eigs(1j * Derivative(), 4, conditions={At(-1) - At(1): 0})
    assert_allclose(values, np.pi * np.array([0, 1, -1, 2]), atol=1e-13)


@pytest.mark.parametrize("sigma", [250, (5 * np.pi) ** 2, 250 + 30j])
@pytest.mark.parametrize("which", ["SM", "LM"])
def test_sigma_even_at_an_eigenvalue(sigma, which):
    values, _ = fs.eigs(LAPLACIAN, 3, conditions=ZERO_ENDS, sigma=sigma, which=which)
    assert_allclose(values, (np.arange(9, 12) * np.pi / 2) ** 2, rtol=1e-12)


def test_an_integral_operator():
    values, functions = fs.eigs(BROWNIAN, 5, which="LM")
    waves = (2 * np.arange(5) + 1) * np.pi / 4
    assert_allclose(values, waves**-2, rtol=1e-12)
    assert_allclose([u(X) for u in functions], np.sin(waves[:, None] * (1 + X)), atol=1e-11)
    assert_allclose(fs.eigs(BROWNIAN, 2, sigma=0.12)[0], waves[[2, 1]] ** -2, rtol=1e-12)
    assert_allclose(fs.eigs(1 - BROWNIAN, 2)[0], 1 - waves[:2] ** -2, rtol=1e-12)


def test_an_exponential_kernel_from_two_volterra_operators():
    left, right = (
        fs.Volterra(lambda x, t: np.exp(t - x)),
        fs.Volterra(lambda x, t: np.exp(x - t), side="right"),
    )
    even = brentq(lambda s: s * np.tan(s) - 1, 0.1, 1.5, xtol=1e-15)
    odd = brentq(lambda s: s + np.tan(s), 1.6, 3, xtol=1e-15)
    assert_allclose(fs.eigs(left + right, 2, which="LM")[0], 2 / (1 + np.square([even, odd])), rtol=1e-12)


def test_a_fourfold_eigenvalue():
    op = fs.Fredholm(lambda x, t: np.cos(np.pi * (x - t)) + np.cos(2 * np.pi * (x - t)))
    values, functions = fs.eigs(op, 4, which="LM")
    assert_allclose(values, 1, rtol=1e-13)
    assert_allclose(sum(u(X) ** 2 for u in functions), 2, rtol=1e-11)


def test_a_slow_eigenfunction_does_not_hide_a_fast_one():
    values, _ = fs.eigs(fs.Fredholm(lambda x, t: 0.1 + np.sin(100 * x) * np.sin(100 * t)), 1, which="LM")
    assert_allclose(values, 1 - np.sin(200) / 200, rtol=1e-13)


def test_riesz_eigenfunctions_satisfy_their_equation():
    values, functions = fs.eigs(fs.RieszIntegral(0.5), 3, which="LM")
    assert values[0] > values[1] > values[2] > 0
    for index, u in enumerate(functions):
        assert np.count_nonzero(np.diff(np.sign(u(X[1:] - 0.01)))) == index
    # With t = x ± s², the kernel's singularity leaves the integral.
    halves = (
        mpmath.quad(lambda s, d=d: u(0.3 + d * float(s) ** 2), [0, (1 - 0.3 * d) ** 0.5]) for d in (-1, 1)
    )
    assert_allclose(float(sum(halves)) * (2 / np.pi) ** 0.5, values[-1] * u(0.3), rtol=1e-11)


@pytest.mark.parametrize(
    ("op", "options"),
    [
        (fs.Caputo(0.5), {"conditions": {At(-1): 0}}),
        (fs.Integral(0.5), {"which": "LM"}),
        (fs.Multiply(np.exp) + fs.Integral(0.3, side="right"), {}),
        (fs.Multiply(np.exp), {}),
        (fs.VariableIntegral(lambda x: 0.6 + x / 4), {"which": "LM"}),
        (Derivative(), {"conditions": {At(1): 0}}),
        (Derivative(2), {"conditions": {At(0): 0, At(0) @ Derivative(): 0}}),
        pytest.param(1 + BROWNIAN, {}, marks=pytest.mark.slow),
    ],
    ids=repr,
)
def test_no_eigenvalues_means_no_spurious_ones(op, options):
    with pytest.raises(fs.ConvergenceError, match=r"no eigenvalues|fewer than k=3") as caught:
        fs.eigs(op, 3, **options)
    assert isinstance(caught.value, ValueError)
    assert len(caught.value.partial[0]) == 0


def test_an_operator_of_rank_one():
    with pytest.raises(ValueError, match="use k=1") as caught:
        fs.eigs(At(1) @ fs.Integral(1), 2, which="LM")
    assert_allclose(caught.value.partial[0], [2], rtol=1e-14)


@pytest.mark.parametrize("speed", [4, 14, 22, 60])
def test_far_from_normal_is_right_or_says_so(speed):
    exact = speed**2 / 4 + (np.arange(1, 4) * np.pi / 2) ** 2
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            values, _ = fs.eigs(LAPLACIAN + speed * Derivative(), 3, conditions=ZERO_ENDS)
        except fs.ConvergenceError:
            assert speed > 22
        else:
            assert_allclose(values, exact, rtol=1e-3 if caught else 1e-11)


def test_a_loose_tolerance_takes_fewer_terms():
    (rough, (short,)), (fine, (long,)) = (
        fs.eigs(fs.RieszIntegral(0.7), 1, which="LM", tol=tol) for tol in (1e-6, None)
    )
    assert_allclose(rough, fine, rtol=1e-6)
    assert len(short.coefficients) < len(long.coefficients)


def test_arguments_as_people_type_them():
    clean, _ = fs.eigs(-fs.Caputo(1.5), 2, domain=(0.0, 2.0), conditions={At(0.0): 0.0, At(2.0): 0.0})
    typed, _ = fs.eigs(
        -fs.Caputo(Fraction(3, 2)), np.int32(2), domain=[0, 2], conditions=[At(0), At(2)], sigma=np.float32(0)
    )
    assert_array_equal(typed, clean)


def test_eight_threads_get_the_single_thread_result():
    def values(order):
        return fs.eigs(-fs.Caputo(order), 3, conditions=ZERO_ENDS)[0]

    orders = [1.5, 1.6, 1.75, 1.8] * 2
    with ThreadPoolExecutor(8) as pool:
        together = list(pool.map(values, orders))
    for order, result in zip(orders, together):
        assert_allclose(result, values(order), rtol=1e-12)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"k": 0}, ValueError, "k must be"),
        ({"k": 2.5}, ValueError, "k must be"),
        ({"k": 10**6}, ValueError, "limit"),
        ({"which": "LR"}, ValueError, "'LR'"),
        ({"which": "LM"}, ValueError, "unbounded"),
        ({"sigma": np.nan}, ValueError, "sigma"),
        ({"sigma": "1"}, TypeError, "sigma"),
        ({"mass": np.exp}, TypeError, "mass"),
        ({"mass": 0}, ValueError, "mass is zero"),
        ({"conditions": {At(-1): 0, At(1): 2}}, ValueError, "homogeneous"),
        ({"conditions": {At(-1): 0}}, ValueError, "too few"),
        ({"conditions": [At(1), 2 * At(1)]}, ValueError, "repeat"),
        ({"conditions": [At(-1) - At(1), (At(-1) + At(1)) @ Derivative()]}, ValueError, "every number"),
        ({"op": LAPLACIAN + fs.Pointwise(lambda x, u: u**2)}, ValueError, "nonlinear"),
        ({"op": BROWNIAN, "conditions": None}, ValueError, "which='LM'"),
        ({"op": np.eye(3)}, TypeError, "operator"),
    ],
)
def test_bad_input(options, error, message):
    with pytest.raises(error, match=message):
        fs.eigs(**{"op": LAPLACIAN, "conditions": ZERO_ENDS, **options})


@pytest.mark.slow
def test_fifty_eigenvalues_of_an_integral_operator():
    values, _ = fs.eigs(BROWNIAN, 50, which="LM")
    assert_allclose(values, ((2 * np.arange(50) + 1) * np.pi / 4) ** -2, rtol=1e-11)


@pytest.mark.slow
def test_double_eigenvalues_far_up_the_spectrum():
    values, _ = fs.eigs(LAPLACIAN, 4, conditions=PERIODIC, sigma=(100.4 * np.pi) ** 2)
    assert_allclose(values, (np.array([100, 100, 101, 101]) * np.pi) ** 2, rtol=1e-11)
