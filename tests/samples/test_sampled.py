"""op.sampled, against closed forms and against SciPy's spline integrated by mpmath."""

import math
import tracemalloc
from itertools import pairwise

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import make_interp_spline
from scipy.special import erf, gamma, rgamma

import fracspec as fs
from fracspec import Caputo, Derivative, Integral, RiemannLiouville, RieszIntegral
from fracspec._kernels.samples import integrate_pieces
from fracspec._samples import sampled

HALF = Integral(0.5)
CUBIC = [1.0, 2.0, 0.5, 3.0]
X = np.linspace(0, 2, 12)


def grid(kind, n):
    even = np.linspace(0, 2, n)
    if kind == "jittered":
        even[1:-1] += np.random.default_rng(n).uniform(-0.8, 0.8, n - 2) / n
    return even**2 / 2 if kind == "graded" else even


def noise(*shape):
    return np.random.default_rng(sum(shape)).standard_normal(shape)


def on_polynomial(coefficients, order, distance, first=0):
    """The differintegral of Σ coefficients[k] distance^k over k ≥ first."""
    terms = list(enumerate(coefficients))[first:]
    return sum(c * gamma(k + 1) * rgamma(k + 1 - order) * distance ** (k - order) for k, c in terms)


def integral_of_spline(spline, x, order, side, derivative=0):
    """I^order of a derivative of SciPy's spline, as a sum of truncated powers in high precision."""
    spline = spline.derivative(derivative) if derivative else spline
    breaks, sign = np.union1d(spline.t, x), 1 if side == "left" else -1
    derivatives = [spline, *map(spline.derivative, range(1, spline.k + 1))]
    totals = [0] * len(x)
    with mpmath.workdps(40 + 2 * int(order)):
        order = mpmath.mpf(order)
        for start, end in pairwise(breaks):
            taylor = [mpmath.mpf(float(each(start))) for each in derivatives]
            width = mpmath.mpf(end) - start
            shifted = [
                sum(c * width**i / math.factorial(i) for i, c in enumerate(taylor[k:]))
                for k in range(len(taylor))
            ]
            for place, jumps, direction in ((start, taylor, sign), (end, shifted, -sign)):
                factors = [
                    direction * sign**k * c * mpmath.rgamma(k + 1 + order) for k, c in enumerate(jumps)
                ]
                for i, point in enumerate(x):
                    if (distance := sign * (mpmath.mpf(point) - place)) > 0:
                        totals[i] += distance**order * sum(c * distance**k for k, c in enumerate(factors))
    return np.array(totals, float) * sign**derivative


def scipy_spline(x, y, degree):
    try:
        return make_interp_spline(x, y, degree)
    except ValueError:
        pytest.skip("this SciPy has no default knots for this even degree")


def assert_close(values, exact, tol=1e-12):
    assert_allclose(values, exact, rtol=0, atol=tol * abs(exact).max())


@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize("degree", [0, 1, 2, 3, 4, 5, 9])
@pytest.mark.parametrize(("kind", "order"), [("even", 0.3), ("jittered", 2.75)])
def test_integral_of_the_spline_through_noise(kind, order, degree, side):
    x, y = grid(kind, 12), noise(12)
    exact = integral_of_spline(scipy_spline(x, y, degree), x, order, side)
    assert_close(Integral(order, side).sampled(y, x, degree=degree), exact)


@given(
    st.integers(0, 7),
    st.sampled_from([1, 2, 3, 3, 5]),
    st.floats(0.001, 0.999),
    st.integers(0, 4),
    st.sampled_from(["left", "right"]),
    st.sampled_from(["even", "jittered", "graded"]),
)
def test_derivatives_of_the_spline_through_noise(extra, degree, fraction, whole, side, kind):
    x, y = grid(kind, degree + 1 + extra), noise(degree + 1 + extra)
    whole %= degree
    order, spline = whole + fraction, make_interp_spline(x, y, degree)
    exact = integral_of_spline(spline, x, 1 - fraction, side, whole + 1)
    assert_close(Caputo(order, side).sampled(y, x, degree=degree), exact, 1e-11)
    end, inner, sign = (x[0], slice(1, None), 1) if side == "left" else (x[-1], slice(-1), -1)
    taylor = [sign**k * spline(end, k) / math.factorial(k) for k in range(whole + 1)]
    exact = exact[inner] + on_polynomial(taylor, order, abs(x - end)[inner])
    assert_close(RiemannLiouville(order, side).sampled(y, x, degree=degree)[inner], exact, 1e-11)


@pytest.mark.parametrize("kind", ["even", "jittered", "graded"])
@pytest.mark.parametrize("order", [1e-20, 1e-12, 1e-3, 0.5, 1 - 1e-13, 1, 1 + 1e-13, 2.5, 7, 20.3])
def test_integrals_of_a_cubic_are_right_relative_to_each_value(kind, order):
    x = grid(kind, 2000)
    y, exact = np.polyval(CUBIC[::-1], x), on_polynomial(CUBIC, -order, x)
    assert_allclose(Integral(order).sampled(y, x), exact, rtol=1e-13)
    assert_allclose(Integral(order, "right").sampled(y[::-1], -x[::-1]), exact[::-1], rtol=1e-13)


@pytest.mark.parametrize("order", [60.5, 99.9, 100])
def test_large_orders(order):
    x = 40 * grid("jittered", 60)
    assert_allclose(Integral(order).sampled(1 + x, x), on_polynomial([1, 1], -order, x), rtol=1e-12)


@pytest.mark.parametrize("order", [1e-20, 1e-12, 0.5, 1 - 1e-12, 1 + 1e-12, 1.5, 2 - 1e-9, 2.5])
def test_derivatives_of_a_cubic(order):
    # These samples have no rounding for a derivative to amplify.
    x = np.cumsum(np.r_[0, np.random.default_rng(0).integers(1, 9, 300)]) / 1024
    y = np.polyval(CUBIC[::-1], x)
    exact = on_polynomial(CUBIC, order, x, math.ceil(order))
    assert_allclose(Caputo(order).sampled(y, x), exact, rtol=1e-12)
    assert_allclose(RiemannLiouville(order).sampled(y, x)[1:], on_polynomial(CUBIC, order, x[1:]), rtol=1e-11)


@pytest.mark.parametrize("kind", ["even", pytest.param("jittered", marks=pytest.mark.slow)])
def test_a_million_samples(kind):
    x = grid(kind, 10**6)
    y = np.polyval(CUBIC[::-1], x)
    assert_allclose(HALF.sampled(y, x), on_polynomial(CUBIC, -0.5, x), rtol=1e-13)
    assert_allclose(Integral(1.9).sampled(np.ones(len(x)), x), x**1.9 / gamma(2.9), rtol=1e-13)
    assert_close(Caputo(0.5).sampled(y, x), on_polynomial(CUBIC, 0.5, x, 1))


def test_memory_is_a_few_arrays():
    x = grid("jittered", 50_000)
    HALF.sampled(X, X)
    tracemalloc.start()
    HALF.sampled(x, x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 25 * x.nbytes


@pytest.mark.parametrize("degree", [1, 3])
def test_a_grid_graded_over_two_hundred_decades(degree):
    x = np.r_[0, np.geomspace(1e-200, 1, 2000)]
    assert_allclose(HALF.sampled(1 + x, x, degree=degree), on_polynomial([1, 1], -0.5, x), rtol=1e-13)
    assert_allclose(Caputo(0.9).sampled(x, x, degree=degree), x**0.1 / gamma(1.1), rtol=1e-13)
    assert_array_equal(Caputo(0.9).sampled(np.full(len(x), 0.1), x, degree=degree), 0)
    assert_allclose(
        Integral(0.5, "right").sampled(x**0, x, degree=degree), (1 - x) ** 0.5 / gamma(1.5), 1e-13
    )


@pytest.mark.parametrize("degree", range(1, 8))
def test_a_constant_adds_no_rounding_to_a_derivative(degree):
    x = np.arange(100) ** 4 / 2**40
    values = Caputo(0.5).sampled(x, x, degree=degree)
    assert_array_equal(Caputo(0.5).sampled(1000 + x, x, degree=degree), values)


def test_a_degree_too_high_for_the_grid_gets_a_warning():
    x = np.r_[0, np.geomspace(1e-12, 1, 200)]
    assert_close(HALF.sampled(x, x, degree=7), x**1.5 / gamma(2.5))
    with pytest.warns(fs.AccuracyWarning, match="too uneven for a spline of degree 12"):
        HALF.sampled(x, x, degree=12)


def test_steps_that_jump_by_many_decades():
    x = np.cumsum(10.0 ** np.random.default_rng(1).integers(-9, 3, 30))
    y = noise(30)
    spline = make_interp_spline(x, y, 1)
    assert_close(Integral(0.2).sampled(y, x, degree=1), integral_of_spline(spline, x, 0.2, "left"))
    exact = integral_of_spline(spline, x, 0.6, "right", 1)
    assert_close(Caputo(0.4, "right").sampled(y, x, degree=1), exact)


@pytest.mark.parametrize("scale", [1e-150, 1e150])
def test_the_unit_of_x_does_not_matter(scale):
    y = noise(12)
    for op, power in ((HALF, 0.5), (Caputo(1.5), -1.5)):
        assert_close(op.sampled(y, scale * X), scale**power * op.sampled(y, X))
        assert_close(op.sampled(y, dx=scale * X[1]), scale**power * op.sampled(y, X))


def test_a_grid_that_is_even_but_for_rounding_is_taken_as_it_is():
    x = np.linspace(1e9, 1e9 + 1, 1000)
    assert_allclose(HALF.sampled(x - 1e9, x), (x - 1e9) ** 1.5 / gamma(2.5), rtol=1e-13)
    stamps = 1_700_000_000_000_000_001 + np.arange(12)
    assert_array_equal(HALF.sampled(X, stamps), HALF.sampled(X))


def test_later_samples_do_not_spoil_earlier_values():
    x = np.linspace(0, 50, 20_001)
    assert_allclose(HALF.sampled(np.exp(x), x, degree=5), np.exp(x) * erf(np.sqrt(x)), rtol=1e-12)


def test_the_memory_of_a_pulse():
    x = np.arange(100_000.0)
    exact = 10 / (np.sqrt(x[10:]) + np.sqrt(x[10:] - 10)) / gamma(1.5)
    assert_allclose(HALF.sampled(x < 10, degree=0)[10:], exact, rtol=1e-13)


@pytest.mark.parametrize("kind", ["even", "graded"])
@pytest.mark.parametrize("degree", [1, 2, 3, 5])
def test_convergence_at_the_rate_of_the_spline(kind, degree):
    def errors(n):
        x = grid(kind, n + 1)
        exact = np.exp(x) * erf(np.sqrt(x))
        return [abs(op.sampled(np.exp(x), x, degree=degree) - exact).max() for op in (HALF, Caputo(0.5))]

    rates = np.log2(np.divide(errors(40), errors(80)))
    assert (rates > np.array([degree + 1, degree + 0.5]) - 0.25).all()


def test_whole_orders():
    x, y = grid("jittered", 12), noise(12)
    assert_close(Integral(1).sampled(y, x, degree=1), cumulative_trapezoid(y, x, initial=0))
    for degree, order in ((1, 1), (2, 1), (2, 2), (3, 1), (3, 2), (3, 3)):
        exact = make_interp_spline(x, y, degree)(x, order)
        for op in (Derivative(order), Caputo(order), (-1) ** order * RiemannLiouville(order, "right")):
            assert_close(op.sampled(y, x, degree=degree), exact)
    assert_array_equal(Caputo(0.1 * 3 * 10).sampled(y, x), Derivative(3).sampled(y, x))


@pytest.mark.parametrize("side", ["left", "right"])
def test_orders_of_zero_and_below(side):
    y = noise(12)
    for kind in ("integral", "caputo", "riemann_liouville"):
        assert_array_equal(sampled([(1.0, kind, 0.0, side)], y, X, 1, -1, 0), y)
    for order in (0.5, 1.0, 4.5):
        values = sampled([(1.0, "riemann_liouville", -order, side)], y, X, 1, -1, 3)
        assert_array_equal(values, Integral(order, side).sampled(y, X))


def test_sums_and_multiples_agree_with_the_operator_on_a_function():
    def f(x):
        return 1 - 2j * x + x**3

    op = 2 - 1j * RieszIntegral(0.4) + Caputo(1.5, "right") / 3 - RiemannLiouville(0.7) + Derivative()
    op += RieszIntegral(2.5) + 2 * Caputo(1.5, "right")
    assert_close(op.sampled(f(X), X)[1:], op(f, domain=(0, 2))(X[1:]), 1e-10)
    assert_array_equal((1j * HALF).sampled(X, X), 1j * HALF.sampled(X, X))
    assert_array_equal((HALF - HALF).sampled(X, X), 0)


@pytest.mark.parametrize("degree", [2, 3, 5, 7])
def test_riemann_liouville_at_its_terminal(degree):
    def first(op, y):
        return op.sampled(y, x, degree=degree)[0]

    x = grid("jittered", 50)
    half, three_halves = RiemannLiouville(0.5), RiemannLiouville(1.5)
    assert first(half, 1 + x) == np.inf
    assert first(half, x - 1e-30j) == complex(0, -np.inf)
    assert first(half, x) == 0
    assert first(three_halves, 1 + x) == -np.inf
    assert first(three_halves, x) == np.inf
    assert first(three_halves, 0.3 * x**2) == 0
    assert first(RiemannLiouville(0.3) - half, 1 + x) == -np.inf
    assert first(half - half + 2, 1 + x) == 2
    assert RiemannLiouville(0.5, "right").sampled(-x, x, degree=degree)[-1] == -np.inf


@pytest.mark.parametrize("degree", [0, 2, 3])
@pytest.mark.parametrize("axis", [0, 1, -1])
def test_any_axis(axis, degree):
    op = RieszIntegral(0.5) + (1j * RiemannLiouville(0.5, "right") if degree else 1)
    y = np.asfortranarray(noise(5, 6, 7) + 1j * noise(7, 6, 6)[:, :, :5].T)
    x = grid("jittered", y.shape[axis])
    values = op.sampled(y, x, axis=axis, degree=degree)
    rows = np.apply_along_axis(op.sampled, axis, y, x, degree=degree)
    assert_allclose([values.real, values.imag], [rows.real, rows.imag], rtol=1e-12)


def test_each_row_may_have_its_own_abscissae():
    x = np.cumsum(1 + noise(3, 9, 2) ** 2, axis=1)
    assert_allclose(HALF.sampled(np.ones(x.shape), x, axis=1), (x - x[:, :1]) ** 0.5 / gamma(1.5), rtol=1e-13)


def test_arrays_as_people_pass_them():
    y, x = np.array([0, 1, 4, 9, 100, 3]), np.array([-100, -3, 0, 1, 2, 100])
    clean = HALF.sampled(y.astype(float), x.astype(float))
    for convert in (list, tuple, np.int8, np.float32, np.ma.array, lambda v: np.repeat(v, 2)[::2]):
        values = HALF.sampled(convert(y), convert(x), degree=np.int64(3))
        assert (type(values), values.dtype) == (np.ndarray, float)
        assert_array_equal(values, clean)
    assert_array_equal(HALF.sampled(np.complex64(1j * y), x), 1j * clean)
    assert_array_equal(HALF.sampled(y, range(6)), HALF.sampled(y))
    assert HALF.sampled(np.empty((0, 6))).shape == (0, 6)


@pytest.mark.parametrize("degree", range(5))
def test_the_arrays_are_neither_changed_nor_returned(degree):
    x, y = X.copy(), noise(12)
    x.flags.writeable = y.flags.writeable = False
    for op in (fs.Identity(), RieszIntegral(0.5)):
        assert not np.shares_memory(op.sampled(y, x, degree=degree), y)
    assert_array_equal([x, y], [X, noise(12)])


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"x": [0, 1, 3, 2, 4]}, ValueError, r"x\[3\] = 2 is below x\[2\] = 3; sort"),
        ({"x": np.uint8([4, 3, 2, 1, 0])}, ValueError, r"x\[1\] = 3 is below"),
        ({"x": [0, 1, 1.0, 2, 4]}, ValueError, r"x\[2\] = 1.0 repeats x\[1\]"),
        ({"y": np.ones((2, 5)), "x": [range(5), [0, 1, 2, 2, 3]]}, ValueError, r"x\[1, 3\] = 2 repeats"),
        ({"x": [0, 1, np.nan, 3, 4]}, ValueError, r"x\[2\] is NaN"),
        ({"x": np.arange(5) * 1j}, TypeError, "x must be real"),
        ({"x": range(4)}, ValueError, r"shape \(4,\), but y has the shape \(5,\)"),
        ({"x": 0.1}, ValueError, "pass dx="),
        ({"x": [0, 1e-320, 1, 2, 3]}, ValueError, "after sample 0.*rescale"),
        ({"x": [0, 1, 1 + 2**-52, 2, 3], "degree": 2}, ValueError, "after sample 1.*odd degree"),
        ({"x": [-1.7e308, -1, 0, 1, 1.7e308]}, ValueError, "rescale"),
        ({"y": [[1] * 5, [1, 1, 1, np.nan, 1]]}, ValueError, r"y\[1, 3\] is NaN"),
        ({"y": [1, -np.inf, 1, 1]}, ValueError, r"y\[1\] is infinite"),
        ({"y": np.ma.masked_equal(range(5), 2)}, ValueError, r"y\[2\] is masked"),
        ({"y": [np.ones(5), np.ma.masked_equal(range(5), 2)]}, ValueError, r"y\[1, 2\] is masked"),
        ({"x": np.ma.masked_equal(range(5), 4)}, ValueError, r"x\[4\] is masked"),
        ({"y": [1, 2, 3]}, ValueError, r"shape \(3,\).*at least 4.*degree=2"),
        ({"y": [1], "degree": 0}, ValueError, "at least 2"),
        ({"y": []}, ValueError, r"shape \(0,\)"),
        ({"y": 1}, ValueError, "array of samples"),
        ({"y": np.exp}, TypeError, r"op\(f\)"),
        ({"y": list("abcd")}, TypeError, "numbers"),
        ({"y": [1e300] * 5, "dx": 1e100}, ValueError, "overflows at sample 1"),
        ({"dx": 0}, ValueError, "dx must be positive"),
        ({"axis": 1}, ValueError, r"axis=1.*\(5,\)"),
        ({"degree": 1.5}, ValueError, "degree must be a whole number"),
        ({"degree": -1}, ValueError, "degree must be a whole number"),
        ({"op": Caputo(3.5)}, ValueError, "degree 3 has no derivative of order 3.5.*degree=4"),
        ({"op": 1 + Derivative(2), "degree": 1}, ValueError, "degree=2"),
        ({"op": RiemannLiouville(0.5), "degree": 0}, ValueError, "degree=1"),
        ({"op": 1 + fs.Multiply(np.exp)}, TypeError, r"not Multiply\(exp\)"),
        ({"op": HALF @ HALF}, TypeError, r"A.sampled\(B.sampled"),
    ],
)
def test_refusals(options, error, message):
    options = {"y": np.ones(5), **options}
    with pytest.raises(error, match=message):
        options.pop("op", HALF).sampled(**options)


def test_the_remedy_for_other_operators_works():
    op, y = fs.Multiply(np.exp) @ HALF, X**2
    image = op(np.polynomial.Chebyshev.fit(X, y, 10), (X[0], X[-1]))
    assert_close(image(X), np.exp(X) * HALF.sampled(y, X))


@pytest.mark.parametrize("array", [X, [1, 2, 3]])
@pytest.mark.parametrize("use", [fs.Fun, HALF, fs.Multiply, lambda y: fs.solve(1 + HALF, y)])
def test_an_array_in_place_of_a_function_points_here(use, array):
    with pytest.raises(TypeError, match=r"(?s)must be a number, a callable or a Fun.*op\.sampled\(y, x\)"):
        use(array)


def test_the_kernel_checks_its_shapes():
    ones = np.ones(3)
    with pytest.raises(ValueError, match="shape"):
        integrate_pieces(ones, np.ones((3, 3, 1)), 0, 0.5, ones, ones, ones, 37, np.empty((2, 1)))
    with pytest.raises(ValueError, match="an entry for each"):
        integrate_pieces(ones, np.ones((3, 3, 1)), 1, 0.5, ones, ones, ones, 37, np.empty((3, 1)))
