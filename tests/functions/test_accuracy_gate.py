"""No result is far off in silence, and none that is right comes with a warning."""

import math
import pickle
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from random_problems import all_families, outcome
from scipy.special import rgamma

import fracspec as fs

UNIT = (0, 1)
STEP = fs.Fun(lambda t: 1.0 * (t > 1), (0, 3))
AT_REST = {fs.At(0): 0, fs.At(0) @ fs.Derivative(): 0}


def without_formula(f):
    return fs.Fun.from_coefficients(f.coefficients, f.basis)


@pytest.mark.parametrize(
    ("op", "f", "domain"),
    [
        (fs.Derivative(4), math.exp, (0, 1e-4)),
        (fs.Derivative(2), math.exp, (0, 1e-9)),
        (fs.Derivative(8), math.cos, (-1e-2, 1e-2)),
    ],
)
def test_a_derivative_past_the_last_term_warns(op, f, domain):
    with pytest.warns(fs.AccuracyWarning, match="taken from a series"):
        image = op(f, domain)
    assert abs(image(domain[1]) - 1) < image.error


@given(st.integers(0, 10**6))
def test_random_derivatives_past_the_last_term_warn(seed):
    all_families()
    found = outcome("derivative_past_the_last_term", seed, hides_formula=True)
    assert found.warned, found.text
    assert found.underestimate < 10, found.text


@pytest.mark.parametrize("f", [lambda x: math.pow(x, 3) - 2, lambda x: 1 + float(x), 5])
def test_that_of_a_polynomial_is_zero_in_silence(f):
    assert fs.Derivative(4)(f, UNIT).norm() == 0


def test_a_break_that_only_a_derivative_shows_is_no_noise():
    image = fs.Derivative(4)(lambda x: np.cos(x) + np.maximum(x - 0.5, 0) ** 6, UNIT)
    assert image(0.75) == pytest.approx(math.cos(0.75) + 360 / 16, rel=1e-12)


def test_an_image_that_is_zero_is_judged_by_its_function():
    assert abs(fs.FractionalLaplacian(0.5)(lambda x: (1 - x * x) ** -0.5)(0.3)) < 1e-12


@pytest.mark.parametrize("order", [30.5, 60, 90.5])
def test_an_integral_that_is_only_noise_is_no_zero(order):
    with pytest.warns(fs.AccuracyWarning, match="far smaller"):
        fs.Integral(order)(without_formula(fs.Fun(np.exp, (0, 90))))


def test_a_small_value_at_a_point_is_judged_by_its_function():
    assert fs.At(1e-9)(np.sin) == pytest.approx(1e-9, abs=1e-15)


@pytest.mark.parametrize(("powers", "bound"), [((0, 2.7), 1e-11), ((0, 1.7, 3.4), 1e-5)])
def test_the_derivative_of_a_series_that_lacks_some_powers_is_within_its_error(powers, bound):
    f = without_formula(fs.Fun(lambda x: sum(x**p for p in powers), UNIT))
    exact = sum(math.gamma(1 + p) * rgamma(p - 0.3) * 0.05 ** (p - 1.3) for p in powers[1:])
    with warnings.catch_warnings():
        # With three powers, rounding decides whether those below 1.7 are seen to be absent.
        warnings.simplefilter("ignore", fs.AccuracyWarning)
        derivative = fs.Caputo(1.3)(f)
    assert abs(derivative(0.05) - exact) < derivative.error < bound


def test_a_loose_tolerance_is_no_cause_for_a_warning():
    f = fs.Fun(np.exp, UNIT, tol=1e-6)
    assert fs.Integral(1)(np.sin(f * f))(1) == pytest.approx(
        fs.Fun(lambda x: np.sin(np.exp(2 * x)), UNIT).integral(), abs=1e-5
    )


def test_a_product_that_loses_its_digits_is_fitted_again_or_warns():
    up, down = fs.Fun(np.exp, (0, 40)), fs.Fun(lambda x: np.exp(-x), (0, 40))
    assert (up * down)(1) == pytest.approx(1, rel=1e-13)
    with pytest.warns(fs.AccuracyWarning, match="multiply of the Fun"):
        without_formula(up) * down


def test_a_domain_with_few_floats_warns():
    with pytest.warns(fs.AccuracyWarning, match="from one float x to the next"):
        fs.Fun(np.sin, (1e10, 1e10 + 1))


def test_a_call_warns_once_of_one_error():
    with pytest.warns(fs.AccuracyWarning) as caught:
        fs.Integral(0.5)(lambda x: np.exp(x).astype(np.float32))
    assert len(caught) == 1


@pytest.mark.parametrize(
    "use",
    [
        lambda g: g.integral(),
        lambda g: (2 * g + 1).real.integral(0.5, 2),
        lambda g: fs.Integral(0.5)(fs.Multiply(np.exp)(g)),
        lambda g: fs.solve(1 + fs.Caputo(1), fs.Fun(g), conditions={fs.At(0): 0}),
        lambda g: pickle.loads(pickle.dumps(g)).integral(),
    ],
)
@pytest.mark.parametrize(
    "derivative",
    [
        lambda: (1 + 5 * fs.Caputo(1))(STEP),
        lambda: fs.Derivative(2)(fs.Integral(1)(STEP)),
        lambda: fs.Caputo(0.5)(fs.Caputo(0.5)(STEP)),
        lambda: fs.FractionalLaplacian(1)(lambda x: abs(x - 1), (0, 3)),
    ],
)
def test_a_missing_impulse_warns_where_it_would_count(derivative, use):
    g = derivative()
    with pytest.warns(fs.AccuracyWarning, match="impulse at x = 1:"):
        use(g)


@given(st.floats(0.1, 0.9), st.integers(0, 2), st.integers(1, 3), st.floats(0.1, 2))
def test_random_whole_derivatives_integrate_back_or_warn(edge, power, order, height):
    f = fs.Fun(lambda x: height * (x > edge) * (x - edge) ** power, UNIT, breakpoints=[edge])
    g = fs.Derivative(order)(f)
    if order > power:
        with pytest.warns(fs.AccuracyWarning, match="impulse"):
            fs.Integral(order)(g)
    else:
        assert fs.Integral(order)(g)(1) == pytest.approx(f(1), rel=1e-12)


def test_a_missing_impulse_is_silent_elsewhere():
    g = (1 + fs.Derivative())(STEP)
    assert (g(2), g.max(), g.integral(2, 3), fs.At(2)(g)) == pytest.approx((1, 1, 1, 1))
    assert fs.Fun.from_pieces(g.pieces).integral() == pytest.approx(2)
    assert (fs.Integral(1) @ fs.Derivative())(STEP)(2) == pytest.approx(1)
    assert fs.Derivative()(lambda x: abs(x - 1), (0, 3)).integral() == pytest.approx(1)


@pytest.mark.parametrize(("order", "leading"), [(0.99, 2), (0.999, 2), (0.99, 1.37)])
def test_data_that_are_nearly_an_impulse(order, leading):
    u = fs.solve(fs.Caputo(leading) + 1, fs.Caputo(order)(STEP), conditions=AT_REST)
    k = np.arange(40)
    exact = ((-1.0) ** k * rgamma(leading * k + leading + 1 - order)).sum()
    assert abs(u(2) - exact) < 5 * u.error < 1e-10


def test_an_operator_has_no_inverse_but_transfer_has():
    op = 1 + fs.Caputo(0.5)
    for attempt in (lambda: op / op, lambda: 1 / op, lambda: op**-1, lambda: fs.solve(op, np.ones(5))):
        with pytest.raises(TypeError, match=r"H\.sampled"):
            attempt()


def test_a_foreign_object_gets_its_turn():
    class Foreign:
        def answer(self, other):
            return "foreign"

        __radd__ = __rsub__ = __rmul__ = __rtruediv__ = __rmatmul__ = __rpow__ = __eq__ = answer

    op, other = fs.Caputo(0.5), Foreign()
    assert {op + other, op - other, op * other, op / other, op @ other, op**other, op == other} == {"foreign"}
    with pytest.raises(TypeError, match="Multiply"):
        op * np.polynomial.Polynomial([0, 1])
