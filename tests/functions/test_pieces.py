"""Functions in pieces: their own methods, and operators on them."""

import math
import pickle

import matplotlib.pyplot as plt
import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import beta, betainc, erf, gamma, rgamma

import fracspec as fs

UNIT = (0, 1)
X = np.array([0.1, 0.3001, 0.5, 0.69, 0.71, 0.95])


def pulse(x):
    return 1.0 * (x < 1)


def bumpy(x):
    return np.where(x < 0.3, np.cos(3 * x), np.where(x < 0.7, 2 + x, -x * x))


def power(distance, exponent):
    """distance^exponent / Γ(1 + exponent) past a break, and 0 before it."""
    return np.where(distance > 0, abs(distance + (distance == 0)) ** exponent, 0) * rgamma(1 + exponent)


def by_quadrature(x, order, side="left", kernel=lambda x, t: 1):
    """The integral of `bumpy`, in the variable |x - t|^order."""
    sign, end = (-1, 0) if side == "left" else (1, 1)
    stops = sorted(abs(x - t) ** order for t in (x, 0.3, 0.7, end) if sign * (t - x) >= 0)

    def integrand(s):
        t = x + sign * float(s) ** (1 / order)
        return kernel(x, t) * float(bumpy(t))

    return float(mpmath.quad(integrand, stops)) / gamma(1 + order)


@pytest.mark.parametrize("breakpoints", [(), [1]])
def test_the_half_integral_of_a_pulse(breakpoints):
    g = fs.Integral(0.5)(pulse, (0, 2), breakpoints=breakpoints)
    x = np.array([0, 0.5, 1 - 1e-12, 1, 1 + 1e-12, 1.5])
    assert g.breakpoints == (1,)
    assert g(2) == pytest.approx(0.4673899545102181, abs=1e-13)
    assert abs(g(x) - power(x, 0.5) + power(x - 1, 0.5)).max() < 1e-13


@pytest.mark.parametrize("breakpoints", [(), [0]])
def test_the_half_integral_across_a_kink(breakpoints):
    g = fs.Integral(0.5)(lambda x: x * abs(x), breakpoints=breakpoints)
    x = np.array([-0.5, -1e-12, 0, 1e-12, 0.5])
    exact = 2 * power(x + 1, 1.5) - power(x + 1, 0.5) - 2 * power(x + 1, 2.5) + 4 * power(x, 2.5)
    assert g(1) == pytest.approx(0.4589121881525391, abs=1e-13)
    assert abs(g(x) - exact).max() < 1e-13


@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize("order", [0.3, 1, 2, 7.3])
def test_integrals_against_quadrature(order, side):
    g = fs.Integral(order, side)(bumpy, UNIT)
    error = abs(g(X) - [by_quadrature(x, order, side) for x in X]).max()
    assert error < min(1e-13 * abs(g(X)).max(), 30 * g.error)


@given(
    st.lists(st.integers(1, 999), min_size=1, max_size=5, unique=True),
    st.sampled_from([0.01, 0.2, 0.5, 0.97, 1.0, 1.6, 4.5]),
    st.sampled_from([(0, 1), (-3e-5, 1e-5), (2000, 7000)]),
    st.sampled_from(["left", "right"]),
)
def test_integrals_of_staircases(places, order, domain, side):
    edges = np.interp([0, *sorted(places), 1000], [0, 1000], domain)
    heights = np.cos(np.arange(len(edges) - 1.0) * 2)
    f = fs.Fun.from_pieces(fs.Fun(h, ends) for h, *ends in zip(heights, edges, edges[1:]))
    x, sign = np.append(np.linspace(*domain, 50), edges), 1 if side == "left" else -1
    exact = -sign * np.diff(power(sign * (x[:, None] - edges), order)) @ heights
    assert abs(fs.Integral(order, side)(f)(x) - exact).max() < 1e-13 * np.ptp(domain) ** order


@pytest.mark.parametrize("exponent", [0.5, -0.3, -0.5, -0.8])
def test_an_inner_power(exponent):
    g = fs.Integral(0.5)(lambda x: (x < 0) * abs(x) ** exponent, breakpoints=[0])
    x = np.array([1e-12, 1e-3, 0.4, 1])
    exact = [float(mpmath.hyp2f1(0.5, 1 + exponent, 2 + exponent, -1 / own)) for own in x]
    assert g(x) == pytest.approx(exact / np.sqrt(np.pi * x) / (1 + exponent), rel=1e-12, abs=1e-14)


@pytest.mark.parametrize(
    ("op", "exact"),
    [
        (
            fs.Volterra(lambda x, t: np.exp(t - x) * (1 + t), 0.5),
            lambda x: by_quadrature(x, 0.5, "left", lambda x, t: math.exp(t - x) * (1 + t)),
        ),
        (
            fs.Fredholm(lambda x, t: np.cos(9 * x * t)),
            lambda x: sum(
                by_quadrature(x, 1, s, lambda x, t: math.cos(9 * x * t)) for s in ("left", "right")
            ),
        ),
        (
            fs.VariableIntegral(lambda x: 0.4 + x / 2, "right"),
            lambda x: by_quadrature(x, 0.4 + x / 2, "right"),
        ),
        (
            fs.VariableIntegral(lambda x: np.where(x < 0.6, 0.4, 0.3 + x)),
            lambda x: by_quadrature(x, 0.4 if x < 0.6 else 0.3 + x),
        ),
    ],
)
def test_kernels_against_quadrature(op, exact):
    assert abs(op(bumpy, UNIT)(X) - [exact(x) for x in X]).max() < 1e-13


def test_a_kernel_with_powers_at_the_ends():
    g = fs.Volterra(lambda x, t: x**0.3 / np.sqrt(t), 0.5)(lambda x: 1.0 * (x < 0.3), UNIT)
    exact = X**0.3 * beta(0.5, 0.5) * betainc(0.5, 0.5, np.minimum(0.3 / X, 1)) / gamma(0.5)
    assert abs(g(X) - exact).max() < 1e-13


def test_a_distributed_order():
    g = fs.DistributedIntegral(1, (0.2, 0.8))(pulse, (0, 2))
    for x in 2 * X:
        exact = quad(lambda mu, x=x: power(x, mu) - power(x - 1, mu), 0.2, 0.8)[0]
        assert g(x) == pytest.approx(exact, abs=1e-13)


@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize("order", [0.3, 0.99, 1.5, 2.5])
@pytest.mark.parametrize("kind", [fs.Caputo, fs.RiemannLiouville])
def test_derivatives_take_in_jumps_and_kinks(kind, order, side):
    sign = 1 if side == "left" else -1

    def f(x):
        d = sign * x
        return 1 + 2 * (d >= 0.2) + np.maximum(d - 0.4, 0) + np.maximum(d - 0.6, 0) ** 3

    exact = 2 * power(X - 0.2, -order) + power(X - 0.4, 1 - order) + 6 * power(X - 0.6, 3 - order)
    exact += power(X, -order) * (kind is fs.RiemannLiouville)
    assert kind(order, side)(f, sorted((0, sign)))(sign * X) == pytest.approx(exact, rel=1e-11, abs=1e-11)


def test_a_derivative_of_a_function_whose_slope_is_not_integrable():
    g = fs.RiemannLiouville(0.4)(lambda x: x**-0.3 + (x >= 0.5), UNIT)
    x = np.array([0.1, 0.4, 0.6, 0.9])
    assert g(x) == pytest.approx(gamma(0.7) * power(x, -0.7) + power(x - 0.5, -0.4), rel=1e-9)


def test_a_delta_function_is_never_dropped_under_an_integral():
    assert fs.Derivative()(pulse, (0, 2))(1.5) == 0
    assert (fs.Integral(1) @ fs.Derivative())(pulse, (0, 2))(1.5) == pytest.approx(-1)
    with pytest.raises(ValueError, match=r"jumps at x = 1.*delta"):
        (fs.Integral(1) @ fs.Multiply(np.exp) @ fs.Derivative())(pulse, (0, 2))


@pytest.mark.parametrize("side", ["left", "right"])
def test_an_integral_is_accurate_relative_to_its_size_so_far(side):
    sign, x = 1 if side == "left" else -1, np.linspace(1e-3, 50, 500)
    g = fs.Integral(0.5, side)(lambda x: np.exp(sign * x), sorted((0, 50 * sign)))
    assert abs(g(sign * x) / (np.exp(x) * erf(np.sqrt(x))) - 1).max() < 1e-11
    whole = fs.Fun.from_coefficients(g.coefficients, g.basis)
    assert abs(whole(sign * x) - g(sign * x)).max() < 1e-11 * np.exp(50)


@pytest.mark.parametrize("f", [lambda x: x**30, lambda x: np.exp(-200 * (x - 0.5) ** 2), np.exp])
def test_powers_bumps_and_mild_growth_are_not_split(f):
    assert fs.Integral(0.5)(f, UNIT).breakpoints == ()


def test_pieces_and_back():
    f = fs.Fun(bumpy, UNIT)
    assert f.breakpoints == (0.3, 0.7)
    assert [piece.domain for piece in f.pieces] == [(0, 0.3), (0.3, 0.7), (0.7, 1)]
    assert (f(0.3), f.pieces[0](0.3)) == pytest.approx((2.3, math.cos(0.9)))
    stored = [fs.Fun.from_coefficients(piece.coefficients, piece.basis) for piece in f.pieces]
    for twin in (fs.Fun.from_pieces(stored), pickle.loads(pickle.dumps(f))):
        assert np.array_equal(twin(X), f(X))
    assert f.integral() == pytest.approx(math.sin(0.9) / 3 + 1 - (1 - 0.7**3) / 3, abs=1e-14)
    assert "3 pieces" in repr(f)


def test_a_smooth_function_in_pieces_still_has_one_series():
    f = fs.Fun(np.exp, breakpoints=[0, 0.3])
    assert f.breakpoints == (0, 0.3)
    assert f.basis == fs.Algebraic(1)
    assert abs(fs.Fun.from_coefficients(f.coefficients, f.basis)(X) - np.exp(X)).max() < 1e-14


def test_a_nonlinear_term_makes_its_own_kinks():
    g = fs.Pointwise(lambda x, u: abs(u) * (x >= 1))(np.sin, (0, 7))
    assert g.breakpoints == pytest.approx((1, np.pi, 2 * np.pi), abs=1e-14)
    assert abs(g(7 * X) - abs(np.sin(7 * X)) * (7 * X >= 1)).max() < 1e-14


def test_arithmetic():
    f, g = fs.Fun(bumpy, UNIT), fs.Fun(lambda x: 1 + abs(x - 0.5) + (x >= 3 * 0.1), UNIT)
    h = np.exp(f) / g - 2j * f * g
    assert h.breakpoints == (0.3, 0.5, 0.7)
    assert abs(h(X) - (np.exp(f(X)) / g(X) - 2j * f(X) * g(X))).max() < 1e-13
    rectified = abs(fs.Fun(np.sin, (0, 7)))
    assert rectified.breakpoints == pytest.approx((np.pi, 2 * np.pi), abs=1e-14)
    assert rectified.integral() == pytest.approx(5 - math.cos(7), abs=1e-13)


@pytest.mark.parametrize(
    ("f", "domain", "roots"),
    [
        (lambda x: np.sin(np.pi * x), (0, 300), np.arange(301)),
        (lambda x: (x - 0.3) ** 2 * (x + 0.5), (-1, 1), [-0.5, 0.3]),
        (lambda x: (x - 0.3) * (x - 0.301), UNIT, [0.3, 0.301]),
        (lambda x: np.exp(-x * x), (-10, 10), []),
        (lambda x: x**0.3 * (1 - x) ** 0.2 * (x - 0.5), UNIT, [0, 0.5, 1]),
        (lambda x: x**-0.5 - 2, UNIT, [0.25]),
        (np.log, (0, 2), [1]),
        (lambda x: np.exp(1j * x) - 1j, (0, 7), [np.pi / 2]),
        (lambda x: abs(x - 0.25), UNIT, [0.25]),
        (lambda x: bumpy(x) - 2.5, UNIT, [0.5]),
    ],
)
def test_roots(f, domain, roots):
    assert fs.Fun(f, domain).roots() == pytest.approx(roots, abs=1e-11)


@pytest.mark.parametrize(
    ("f", "least", "greatest"),
    [
        (bumpy, -1, 2.7),
        (lambda x: np.sin(40 * x), -1, 1),
        (np.log, -np.inf, 0),
        (lambda x: x**-0.5, 1, np.inf),
        (lambda x: np.sqrt(x * (1 - x)), 0, 0.5),
        (3, 3, 3),
    ],
)
def test_extremes(f, least, greatest):
    f = fs.Fun(f, UNIT)
    assert (f.min(), f.max()) == pytest.approx((least, greatest), abs=1e-13)


def test_a_plot_has_a_gap_at_a_jump_and_none_at_a_kink():
    f = fs.Fun(lambda x: abs(x) + (x >= 0.5))
    x, y = f.plot(plt.figure().gca()).lines[0].get_data()
    assert x[np.isnan(y)].tolist() == [0.5]
    assert y[x == 0.5][[0, -1]] == pytest.approx([0.5, 1.5])
    assert len(f.plot_coefficients(plt.figure().gca()).lines) == 3
    plt.close("all")


@pytest.mark.parametrize(
    ("call", "kind", "words"),
    [
        (lambda: fs.Fun(abs).coefficients, ValueError, "pieces"),
        (lambda: fs.Fun(np.sign).basis, ValueError, "pieces"),
        (lambda: fs.Fun(abs, breakpoints=[2]), ValueError, "breakpoint 2.0 lies outside"),
        (lambda: fs.Fun(abs, breakpoints=[np.nan]), ValueError, "breakpoint nan"),
        (lambda: fs.Fun.from_pieces([]), TypeError, "one Fun or more"),
        (lambda: fs.Fun.from_pieces([np.exp]), TypeError, "one Fun or more"),
        (lambda: fs.Fun.from_pieces([fs.Fun(1, UNIT), fs.Fun(1, (2, 3))]), ValueError, "piece 1 starts at 2"),
        (lambda: fs.Fun(lambda x: 1j * x).max(), TypeError, "complex"),
        (lambda: fs.Multiply(abs).matrix(8, fs.Algebraic(1)), ValueError, "break at x = 0"),
    ],
)
def test_bad_input(call, kind, words):
    with pytest.raises(kind, match=words):
        call()


NARROW_PULSES = {
    "two comparisons": lambda t, a, b: np.where((t > a) & (t < b), 1.0, 0.0),
    "abs": lambda t, a, b: 1.0 * (abs(t - (a + b) / 2) < (b - a) / 2),
    "heaviside": lambda t, a, b: np.heaviside(t - a, 0.5) - np.heaviside(t - b, 0.5),
    "if": lambda t, a, b: 1.0 if a < t < b else 0.0,
    "interp": lambda t, a, b: np.interp(t, [a, (a + b) / 2, b], [0, 2, 0]),
    "maximum": lambda t, a, b: np.maximum(0, 2 - abs(4 * t - 2 * a - 2 * b) / (b - a)),
    "piecewise": lambda t, a, b: np.piecewise(t, [(a <= t) & (t <= b)], [1, 0]),
}


@pytest.mark.parametrize("width", [2.0**-10, 2.0**-24])
@pytest.mark.parametrize("kind", NARROW_PULSES)
def test_a_pulse_that_no_sample_falls_on_is_found(kind, width):
    a, b = 0.359375, 0.359375 + width
    f = fs.Fun(lambda t: NARROW_PULSES[kind](t, a, b) + np.cos(t), UNIT)
    assert (f.breakpoints[0], f.breakpoints[-1]) == pytest.approx((a, b), abs=1e-14)
    assert f.integral() == pytest.approx(math.sin(1) + width, abs=1e-14)


def test_trains_of_narrow_pulses():
    assert fs.Fun(lambda t: 1.0 * (t % 1 < 1e-6), (0.5, 20.5)).integral() == pytest.approx(20e-6, rel=1e-7)
    with pytest.raises(fs.ConvergenceError, match="sampled"):
        fs.Fun(lambda t: 1.0 * (t % 1 < 1e-3), (0.5, 1e5))


def test_a_narrow_pulse_in_code_that_cannot_be_watched():
    f = fs.Fun(lambda t: 1.0 * (abs(np.asarray(t) - 0.37) < 5e-4), UNIT)
    assert f.breakpoints == pytest.approx((0.3695, 0.3705), abs=1e-14)


def test_a_narrow_pulse_is_refused_by_one_basis_and_seen_in_a_nonlinear_term():
    def pulse(t):
        return 1e4 * (abs(t - 0.37) < 5e-5)

    with pytest.raises(fs.ConvergenceError, match="basis= out"):
        fs.Fun(pulse, UNIT, basis=fs.DoubleExponential(domain=UNIT))
    op = fs.Derivative() - fs.Pointwise(lambda t, u: pulse(t) / (2 * u))
    assert fs.solve(op, 0, domain=UNIT, conditions={fs.At(0): 1})(1) == pytest.approx(2**0.5, abs=1e-11)


@pytest.mark.parametrize(
    "f",
    [
        lambda x: np.where(x == 0.5, 7.0, np.exp(x)),
        lambda x: abs(x - 0.3) ** 2,
        lambda x: np.where(x == 0, 0.5, (1 - np.cos(x)) / x**2),
    ],
)
def test_a_switch_is_not_always_a_break(f):
    assert fs.Fun(f, UNIT).breakpoints == ()


@pytest.mark.parametrize("width", [1e-4, 1e-7])
@pytest.mark.parametrize(
    ("spike", "area"),
    [
        (lambda t, c, w: np.exp(-((t - c) ** 2) / (2 * w**2)), math.sqrt(2 * math.pi)),
        (lambda t, c, w: 1 / np.cosh((t - c) / w), math.pi),
        (lambda t, c, w: np.tanh((t - c) / w + 1) - np.tanh((t - c) / w - 1), 4),
    ],
)
def test_a_smooth_spike_that_no_sample_falls_on_is_found(spike, area, width):
    f = fs.Fun(lambda t: np.cos(t) + spike(t, 0.37, width), UNIT)
    assert f.integral() == pytest.approx(math.sin(1) + area * width, abs=1e-14)


@pytest.mark.parametrize("power", [0, 1, 1.5, 2])
def test_a_break_between_two_floats_costs_no_more_than_moving_it_by_their_spacing(power):
    a, b = 3, 3 + 1e-6
    x = a + (b - a) * np.array([0.5, 0.7, 0.9])
    past = (x - a) / (b - a) - 0.3
    exact = past ** (power + 0.5) * gamma(power + 1) / gamma(power + 1.5)

    def switched(x):
        past = (x - a) / (b - a) - 0.3
        return (past >= 0) * abs(past) ** power

    image = fs.Integral(0.5)(switched, (a, b)) / (b - a) ** 0.5
    assert abs(image(x) - exact).max() < 3 * np.spacing(3.0) / (b - a)
