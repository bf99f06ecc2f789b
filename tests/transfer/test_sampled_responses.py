"""Transfer.sampled, against SciPy's lsim, closed forms and sums of ramp responses."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, signal, special

import fracspec as fs
from fracspec._kernels.samples import convolve_pieces

s = fs.Transfer.s
ZENER = (1 + 5 * s**0.5) / (1 + s**0.5)
EVEN = np.linspace(0, 5, 101)
UNEVEN = np.r_[0, np.sort(np.random.default_rng(0).uniform(0, 5, 39)), 5]


def noise(*shape):
    return np.random.default_rng(sum(shape)).standard_normal(shape)


def assert_close(values, exact, tol=1e-12):
    assert_allclose(values, exact, rtol=0, atol=tol * abs(exact).max())


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize(
    ("top", "bottom"),
    [
        ([1, 2], [1, 1]),
        ([1], [1, 0.1, 40]),
        ([1, 0, 0], [1, 2, 1]),
        ([1], [1, 0, 2, 0, 1]),
        ([1], [1, -1, 0]),
    ],
)
def test_whole_orders_agree_with_lsim(top, bottom, degree):
    y = noise(len(EVEN))
    exact = signal.lsim((top, bottom), y, EVEN, interp=degree == 1)[1]
    assert_close((np.polyval(top, s) / np.polyval(bottom, s)).sampled(y, EVEN, degree=degree), exact)


@settings(max_examples=15, deadline=None)
@given(st.floats(0.05, 2.6), st.sampled_from([1, 0.03, 4, -0.5, 1 + 2j]), st.floats(0, 2))
def test_the_response_to_noise_is_a_sum_of_ramp_responses(order, rate, delay):
    def power_response(t, power):
        return t ** (order + power) * fs.mittag_leffler(-rate * t**order, order, order + power + 1)

    rate, delay = rate**order if rate != -0.5 else rate, round(delay, 2)
    x = np.linspace(0, 5, 21) + np.r_[0, noise(20).clip(-2, 2)] / 20
    y, ages = noise(21), (x[:, None] - x - delay).clip(0)
    bends = np.diff(np.diff(y) / np.diff(x), prepend=0)
    exact = y[0] * power_response(ages[:, 0], 0) + power_response(ages[:, :-1], 1) @ bends
    assert_close((np.exp(-delay * s) / (s**order + rate)).sampled(y, x), exact, 1e-11)


@pytest.mark.parametrize("degree", [1, 2, 3, 6])
@pytest.mark.parametrize("order", [-2.3, -0.5, 0.05, 0.5, 0.97])
def test_powers_of_s_are_the_operators_of_riemann_and_liouville(order, degree):
    x, y = EVEN**2, noise(len(EVEN))
    values, exact = (op.sampled(y, x, degree=degree) for op in (s**order, fs.RiemannLiouville(order)))
    assert values[0] == exact[0]
    assert_close(values[1:], exact[1:])


def test_higher_derivatives():
    x = np.arange(30.0) / 8
    assert_close((s**1.5).sampled(x**2, x, degree=3), 2 * x**0.5 / special.gamma(1.5))
    assert_close((2 + s).sampled(x**3, x, degree=3), 2 * x**3 + 3 * x**2)
    assert_allclose(s.sampled([0, 1, 3]), [1, 2, 2])


def test_logarithmic_times():
    x = np.r_[0, np.geomspace(1e-12, 1e9, 300)]
    assert_close(ZENER.sampled(np.ones(len(x)), x), 1 + 4 * special.erfcx(x**0.5))
    assert_close((s**0.5).sampled(x, x), x**0.5 / special.gamma(1.5))


@pytest.mark.parametrize("degree", [0, 1, 2, 3])
@pytest.mark.parametrize("x", [EVEN, UNEVEN], ids=["even", "uneven"])
def test_a_dead_time_shifts_the_spline(x, degree):
    ages = (x - 0.35 + 1e-15).clip(0)
    exact = np.where(ages > 0, 1 + 4 * special.erfcx(ages.round(13) ** 0.5), 0)
    assert_close((ZENER * np.exp(-0.35 * s)).sampled(x**0, x, degree=degree), exact, 1e-11)
    assert_close(np.exp(-0.35 * s).sampled(x**degree, x, degree=degree), ages**degree * (ages > 0))


@pytest.mark.parametrize(("x", "degree"), [(EVEN, 1), (UNEVEN, 1), (UNEVEN, 2)])
def test_a_loop_with_a_dead_time(x, degree):
    def power_response(power):
        k = np.arange(1, 8)
        ages = (x[:, None] - 0.7 * k).clip(0)
        return -(ages ** (0.8 * k + power)) @ ((-1.5) ** k * special.rgamma(1 + 0.8 * k + power))

    values = (1.5 * np.exp(-0.7 * s) / s**0.8).feedback().sampled(1 + x, x, degree=degree)
    assert_close(values, power_response(0) + power_response(1))
    assert not values[x < 0.7].any()


def test_a_loop_of_a_pure_dead_time_is_a_recurrence():
    y = noise(60)
    for degree in (0, 1):
        values = (0.8 * np.exp(-0.3 * s)).feedback().sampled(y, dx=0.1, degree=degree)
        assert_close(values, signal.lfilter([0, 0, 0, 0.8], [1, 0, 0, 0.8], y))


def test_many_records_along_any_axis():
    y, system = noise(2, len(UNEVEN), 70) + 1j * noise(2, len(UNEVEN), 71)[..., 1:], ZENER + 1j * s**0.3
    y[:, 0] = 0
    values = system.sampled(y, UNEVEN, axis=1)
    record = y[1, :, 69]
    assert_close(
        values[1, :, 69], system.sampled(record.real, UNEVEN) + 1j * system.sampled(record.imag, UNEVEN)
    )
    times = np.array([EVEN, EVEN**2])
    assert_close(ZENER.sampled(times**0, times), 1 + 4 * special.erfcx(times**0.5))


@pytest.mark.parametrize("whole", [1, 1.2, 2])
def test_responses_are_smooth_in_the_order(whole):
    below, at, above = ((1 / (1 + s ** (whole + h))).sampled(np.cos(EVEN), EVEN) for h in (-1e-8, 0, 1e-8))
    assert abs(above - 2 * at + below).max() < 1e-13 < 1e-9 < abs(above - below).max()


def test_a_fit_from_order_one():
    def stress(times, order, relaxed, glassy, time):
        return ((relaxed + glassy * (time * s) ** order) / (1 + (time * s) ** order)).sampled(times**0, times)

    measured = 1 + 4 * special.erfcx(np.sqrt(EVEN / 2))
    assert_allclose(optimize.curve_fit(stress, EVEN, measured, [1, 2, 3, 1])[0], [0.5, 1, 5, 2], rtol=1e-7)


@pytest.mark.slow
def test_a_million_samples_in_linear_memory():
    x = np.linspace(0, 1000, 10**6)
    tracemalloc.start()
    values = ZENER.sampled(x**0, x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 25 * x.nbytes
    assert_close(values, 1 + 4 * special.erfcx(x**0.5))
    assert_close((1 / (s**2 + 1)).sampled(x, x), x - np.sin(x))


def test_the_samples_are_not_changed():
    y = noise(9)
    y.flags.writeable = False
    assert_allclose(fs.Transfer(1).sampled(y), y, rtol=1e-13)
    assert_array_equal(fs.Transfer(0).sampled(y), 0)


@pytest.mark.parametrize(
    ("system", "y", "message"),
    [
        (s, [1, 2, 3], "impulse or worse; subtract the first sample"),
        (s**1.5, [0, 1, 2], "pass degree=2"),
        (ZENER, [0, np.nan], r"y\[1\] is NaN"),
        (1e10 * ZENER, [1e300, 1e300], "overflows"),
    ],
)
def test_refusals(system, y, message):
    with pytest.raises(ValueError, match=message):
        system.sampled(y)


def test_the_kernel_checks_its_shapes():
    modes, pieces, out = np.ones((3, 2)), np.ones((2, 4, 1)), np.empty((4, 1))
    with pytest.raises(ValueError, match="shape"):
        convolve_pieces(np.ones(4), pieces, modes, modes, np.ones((1, 2, 2)), out)
    with pytest.raises(ValueError, match="an entry for each rate"):
        convolve_pieces(np.ones(4), pieces, modes, modes[:2], None, out)
