"""Responses as functions, against closed forms, series and mpmath's Talbot rule."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal, special

import fracspec as fs

s = fs.Transfer.s
ZENER = (1 + 5 * s**0.5) / (1 + s**0.5)
SHARES = np.r_[1e-12, 1e-6, 1e-3, np.linspace(0.0123, 1, 41)]
slow = pytest.mark.slow


def check(response, exact, tol=1e-12, shares=SHARES):
    """The error is small, and its estimate is honest."""
    start, end = response.domain
    times = start + (end - start) * shares
    values = exact(times)
    error, size = abs(response(times) - values).max(), abs(values).max()
    assert error <= tol * size
    assert error <= 4 * response.error + 1e-15 * size
    assert response.error <= 10 * tol * size


def opaque(formula):
    return fs.Transfer(lambda z: formula(np.asarray(z, complex)))


def test_published_values():
    assert ZENER.step(3)(1) == pytest.approx(2.710334304623228, abs=1e-13)
    loop = (2 * np.exp(-0.3 * s) / (s**1.3 + 1)).feedback()
    assert loop.step(5)(2) == pytest.approx(0.752782965738889, abs=1e-13)


@pytest.mark.parametrize(
    ("system", "span", "exact"),
    [
        (ZENER, 1e8, lambda t: 1 + 4 * special.erfcx(t**0.5)),
        (ZENER - 5, 3, lambda t: 4 * special.erfcx(t**0.5) - 4),
        (1 / (1 + (1e-12 * s) ** 2), 1e-10, lambda t: 1 - np.cos(1e12 * t)),
        (s / (s**2 + 1) ** 2, 100, lambda t: (np.sin(t) - t * np.cos(t)) / 2),
        (s / (1 + (s + 0.1) ** 2), 1e5, lambda t: np.exp(-0.1 * t) * np.sin(t)),
        (1 / (s**0.5 - 1), 30, lambda t: special.erfcx(-(t**0.5)) - 1),
        (s / (s - 1) ** 2, 4.6, lambda t: t * np.exp(t)),
        (s / (s - 2j), 30, lambda t: np.exp(2j * t)),
        (s ** (-0.5 + 1j), 1, lambda t: t ** (0.5 - 1j) / special.gamma(1.5 - 1j)),
        (s**-10, 2, lambda t: t**10 / special.gamma(11)),
        (1 / (s + 1) ** 40, 100, lambda t: special.gammainc(40, t)),
        (np.exp(-np.sqrt(s)), 2, lambda t: special.erfc(0.5 / t**0.5)),
        ((1 - np.exp(-s)) / s, 3, lambda t: np.minimum(t, 1)),
        ((1 - np.exp(-s)) ** 2 / s, 3, lambda t: (1 - abs(t - 1)).clip(0)),
        (-((1 - np.exp(-s / 2) ** 2 / 2) ** -1), 4.5, lambda t: 0.5 ** np.floor(t) - 2),
        (np.exp(-s).feedback(), 6.5, lambda t: np.floor(t) % 2),
        ((2 * np.exp(-s)).feedback(), 6.5, lambda t: 2 * (1 - (-2) ** np.floor(t)) / 3),
        ((1j * np.exp(-s) / s).feedback(), 3, lambda t: 1j * (t - 1).clip(0) + (t - 2).clip(0) ** 2 / 2),
        pytest.param(s / np.sqrt(s**2 + 1), 20, special.j0, marks=slow),
        pytest.param(1 / np.sqrt(s - 1), 5, lambda t: special.erfi(t**0.5), marks=slow),
    ],
    ids=lambda value: repr(value) if isinstance(value, fs.Transfer) else "",
)
def test_step_responses_in_closed_form(system, span, exact):
    check(system.step(span), exact)


@slow
@pytest.mark.parametrize(
    "formula",
    [
        lambda z, m: (1 + z**0.7) ** -0.4,
        lambda z, m: 1 / (1 + z**1.8) ** 2,
        lambda z, m: (1 + z**0.3) / (z**2.2 + 0.5 * z**0.9 + 1),
        lambda z, m: m.tanh(z**0.5) / z**0.5 / (z * z + 0.1 * z + 1),
        lambda z, m: 1 / m.cosh(z**0.5),
        lambda z, m: z ** -((0.6 * z + 1.6) / (z + 2)),
        lambda z, m: 1 / (1 + (z - 1) / m.log(z)),
    ],
)
def test_symbols_against_talbot_s_rule(formula):
    def exact(times):
        with mpmath.workdps(25):
            return np.array([float(mpmath.invertlaplace(lambda z: formula(z, mpmath) / z, t)) for t in times])

    for system in (formula(s, np), opaque(lambda z: formula(z, np))):
        check(system.step(3), exact, shares=np.array([1e-5, 0.03, 0.4, 1]))


def test_functions_that_overflow_far_out():
    diffusion = np.cosh(s**0.5) / np.sinh(s**0.5) / s**0.5
    check(diffusion.step(2), (1 / np.tanh(s**0.5) / s**0.5).step(2))
    # Diffusion into a cylinder ends up at a steady rate.
    cylinder = special.ive(0, s**0.5) / special.ive(1, s**0.5) / s**0.5
    assert cylinder.step(4)(4) == pytest.approx(8.25, abs=1e-12)


def test_the_start_of_a_response():
    tiny = (1 / (1 + s**0.01)).step(1)
    assert_allclose(tiny([0, 1e-300]), [0, 1 - fs.mittag_leffler(-1e-3, 0.01)], atol=1e-14)
    times = np.array([1e-200, 1e-9, 2])
    assert_allclose((s**0.5).step(2)(times), (np.pi * times) ** -0.5, rtol=1e-13)
    exact = 4 * special.erfcx(times**0.5) - 4 * (np.pi * times) ** -0.5
    assert_allclose((ZENER - 5).impulse(2)(times), exact, rtol=1e-12)
    assert_allclose((1 / (s - 1)).impulse(100)(times), np.exp(times), rtol=1e-12)


@pytest.mark.parametrize("gap", [1e-2, 1e-7])
def test_close_poles(gap):
    def exact(t):
        beat = 2 * np.cos((1 + gap / 2) * t) * np.sin(gap * t / 2) / gap
        return (np.sin(t) - beat) / (1 + gap) / (2 + gap)

    check((1 / (s**2 + 1) / (s**2 + (1 + gap) ** 2)).impulse(50), exact)


def test_whole_orders_agree_with_scipy():
    top, bottom = signal.butter(6, 1, analog=True)
    times = np.linspace(0, 40, 200)
    response = (np.polyval(top, s) / np.polyval(bottom, s)).step(40)
    assert_allclose(response(times), signal.step((top, bottom), T=times)[1], atol=1e-12)


@pytest.mark.parametrize(
    ("order", "gain", "span"),
    [(0.7, 1, 2.5), pytest.param(1, np.pi / 2, 60, marks=slow), pytest.param(1.2, 3, 25, marks=slow)],
)
def test_a_loop_with_a_dead_time_against_its_series_in_high_precision(order, gain, span):
    def echo(k, t):
        power = k * mpmath.mpf(order)
        return -(mpmath.mpf(-gain) ** k) * (mpmath.mpf(t) - k) ** power * mpmath.rgamma(1 + power)

    def exact(times):
        with mpmath.workdps(50):
            return np.array([float(sum(echo(k, t) for k in range(1, int(t) + 1))) for t in times])

    check((gain * np.exp(-s) / s**order).feedback().step(span), exact, 1e-11)


def test_smith_s_predictor_takes_the_dead_time_out_of_the_loop():
    plant, controller, delay = 1 / (s**0.8 + 1), 2 + 1 / s, np.exp(-0.5 * s)
    loop = (controller.feedback(plant * (1 - delay)) * plant * delay).feedback()
    check(loop.step(5), ((controller * plant).feedback() * delay).step(5))


def under_a_pulse(t):
    return np.where(t < 1, 1, special.erfcx(abs(t - 1) ** 0.5)) - special.erfcx(t**0.5)


@pytest.mark.parametrize(
    ("system", "f", "domain", "exact"),
    [
        (1 / (s + 1), np.sin, (0, 20), lambda t: (np.sin(t) - np.cos(t) + np.exp(-t)) / 2),
        (1 / (1 + 1e-7 * s), np.sin, (0, 9), lambda t: np.sin(t) - 1e-7 * (np.cos(t) - np.exp(-1e7 * t))),
        (1 / (s**2 + 1), np.sin, (0, 60), lambda t: (np.sin(t) - t * np.cos(t)) / 2),
        (1 / (s - 1), np.cos, (0, 15), lambda t: (np.exp(t) + np.sin(t) - np.cos(t)) / 2),
        (1 + s, np.sin, (0, 3), lambda t: np.sin(t) + np.cos(t)),
        (1 / (1 + s**0.5), lambda t: 1.0 * (t < 1), (0, 3), under_a_pulse),
        (s**-0.5, lambda t: t - 1e6, (1e6, 1e6 + 2), lambda t: (t - 1e6) ** 1.5 / special.gamma(2.5)),
        (s**-0.5, lambda t: t**-0.5, (0, 2), lambda t: np.pi**0.5 + 0 * t),
        (np.exp(-s), lambda t: np.exp(1j * t), (0, 3), lambda t: np.exp(1j * (t - 1)) * (t > 1)),
        (ZENER, 2, (0, 3), lambda t: 2 + 8 * special.erfcx(t**0.5)),
    ],
)
def test_responses_to_functions(system, f, domain, exact):
    check(system(f, domain), exact)


def test_a_derivative_keeps_its_kick():
    times = np.array([1e-30, 0.01, 3])
    exact = (1 + fs.RiemannLiouville(0.5))(np.cos, (0, 3))(times)
    assert_allclose((1 + s**0.5)(np.cos, (0, 3))(times), exact, rtol=1e-12)


def test_an_unbounded_input_meets_growth_and_echoes():
    for system in (1 / (s - 2) ** 2, (np.exp(-4 * s) / (s + 1)).feedback()):
        check(system((s**0.6).step(9)), (system * s**0.6).step(9))


def test_an_input_that_has_lost_an_impulse_gets_a_warning():
    with pytest.warns(fs.AccuracyWarning, match="impulse at x = 1"):
        (1 / (1 + s))(fs.Derivative()(lambda t: 1.0 * (t > 1), (0, 2)))


def test_systems_in_series():
    first, second = np.exp(-0.7 * s) / (2 + s**0.11), np.exp(-0.4 * s) * (1 + 3 * s**0.63) / (1 + s**0.63)
    check(second(first.step(4)), (first * second).step(4))
    semicircle = fs.Fun(lambda t: np.sqrt(1 - t * t))
    check((s**-0.5)(semicircle), fs.Integral(0.5)(semicircle))


@slow
def test_a_pid_loop_solves_its_own_equation():
    forward = (2 + s**-0.9 + 0.5 * s**0.6) * np.exp(-0.3 * s) / (s**1.3 + 1)
    output = forward.feedback().step(4)
    check(output, forward(1 - output))


@slow
def test_an_input_that_is_unbounded_before_a_break_gets_a_warning():
    f = fs.Fun(lambda t: (1 - t) ** -0.3)
    with pytest.warns(fs.AccuracyWarning):
        response = (s**-0.5)(f)
    assert response(0) == pytest.approx(fs.Integral(0.5)(f)(0), abs=1e-9)


@pytest.mark.parametrize(
    ("use", "error", "message"),
    [
        (lambda: s.step(1), ValueError, "impulse or worse; add a lag"),
        (lambda: (s**1.5).step(1), ValueError, r"grows as s\*\*1.5"),
        (lambda: ZENER.impulse(1), ValueError, r"subtract H\(∞\) = 5"),
        (lambda: (1 + s)(np.cos, (0, 1)), ValueError, "the input jumps at t = 0"),
        (lambda: (s**2)(np.sin, (0, 1)), ValueError, "derivative of order 1 jumps"),
        (lambda: np.exp(s).step(1), ValueError, "not causal"),
        (lambda: (s * np.exp(-s) + 1).feedback().sampled([0, 1, 2], dx=2), ValueError, "not causal"),
        (lambda: np.exp(s**0.5).step(1), ValueError, "cannot be inverted"),
        (lambda: np.exp(-(s**2)).step(1), ValueError, "cannot be inverted"),
        (lambda: np.sqrt(1 + np.exp(-s)).step(3), ValueError, "dead time inside a function"),
        (lambda: (1 / (s - 100)).step(10), ValueError, "overflows.*below 6.9"),
        (lambda: ZENER(fs.Fun.from_pieces(fs.Fun(k, (k, k + 1)) for k in range(400))), ValueError, "sampled"),
        (lambda: ZENER.step(0), ValueError, "T must be positive"),
        (lambda: ZENER(np.ones(3)), TypeError, r"H.sampled\(y, x\)"),
        (lambda: ZENER(1j), TypeError, r"H.symbol\(s\)"),
        (lambda: ZENER(np.sin), TypeError, r"H\(f, \(0, 10\)\)"),
        pytest.param(lambda: opaque(lambda z: z * np.nan).step(1), ValueError, "be inverted", marks=slow),
        pytest.param(lambda: opaque(lambda z: np.exp(-z)).step(3), ValueError, "each dead time", marks=slow),
        pytest.param(lambda: np.exp(-s).feedback().step(500), fs.ConvergenceError, "echoes", marks=slow),
        pytest.param(lambda: np.tanh(s).step(3), ValueError, "cannot be inverted", marks=slow),
    ],
)
def test_refusals(use, error, message):
    with pytest.raises(error, match=message):
        use()


def test_a_whole_power_of_a_delayed_lag():
    t, lag = np.linspace(0.1, 4.9, 7), np.exp(-fs.Transfer.s) / (fs.Transfer.s + 1)
    assert abs((lag**2).impulse(5)(t) - np.maximum(t - 2, 0) * np.exp(2 - t)).max() < 1e-13
