"""Delays, against the method of steps in closed form and manufactured solutions."""

import itertools
import math
from math import gamma

import mpmath
import numpy as np
import pytest
from ivp_checks import assert_accurate, at_rest, event
from scipy.special import lambertw, poch

import fracspec as fs


def by_steps(order, rates, delays):
    """The solution of D^order y = Σ rates[k] y(t - delays[k]), with y = 1 up to 0."""

    @np.vectorize
    @mpmath.workdps(40)
    def y(t):
        total = 0
        for counts in itertools.product(*(range(int(t / delay) + 1) for delay in delays)):
            elapsed, power = t - mpmath.fdot(counts, delays), mpmath.mpf(order) * (sum(counts) + 1)
            if elapsed > 0:
                paths = math.factorial(sum(counts)) // math.prod(map(math.factorial, counts))
                total += (
                    paths
                    * mpmath.fprod(map(mpmath.power, rates, counts))
                    * elapsed**power
                    / mpmath.gamma(power + 1)
                )
        return float(1 + mpmath.fsum(rates) * total)

    return y


def linear(order, rates, delays, end, start=0, **options):
    span = start, start + end
    return fs.solve_ivp(
        lambda t, y, past: rates @ past, span, [at_rest(order)], order, delays=delays, **options
    )


def test_one_delay_at_order_one_half():
    result = fs.solve_ivp(lambda t, y, past: -past[0], (0, 10.5), [1], 0.5, delays=[1])
    assert result.sol([2, 10.5])[0] == pytest.approx(
        [0.4042308783942693, 0.1607496367531358], abs=1e-11, rel=0
    )
    times = np.add.outer(np.arange(10), [1e-9, 1e-3, 0.5, 1]).ravel()
    assert_accurate(result, by_steps(0.5, [-1], [1]), 1e-12, times)


@pytest.mark.parametrize("order", [0.3, 0.5, 0.9, 1, 1.5])
def test_two_incommensurate_delays(order):
    problem = order, np.array([-0.6, -0.3]), [1, math.sqrt(2)]
    assert_accurate(linear(*problem, 7.3), by_steps(*problem), 1e-11)


@pytest.mark.parametrize(
    ("order", "count", "end"),
    [(0.8, 10, 2.2), (0.4, 7, 2.6), pytest.param(0.8, 30, 2.1, marks=pytest.mark.slow)],
)
def test_many_delays(order, count, end):
    delays = np.random.default_rng(count).uniform(0.5, 1.5, count)

    def exact(t):
        """The sum over all sequences of delays, of which `by_steps` would try too many."""
        total, sums = 1.0, np.zeros(1)
        for k in range(1, 2 + int(end / 0.5)):
            powers = np.maximum(t[:, None] - sums, 0) ** (k * order)
            total += (-1 / count) ** k * count * powers.sum(axis=1) / gamma(k * order + 1)
            sums = np.add.outer(sums, delays).ravel()
            sums = sums[sums < end]
        return total

    result = linear(order, np.full(count, -1 / count), delays, end, rtol=1e-8)
    assert_accurate(result, exact, 1e-8, np.linspace(0, end, 400))


def test_ten_delays_cost_little_more_than_three():
    delays = np.random.default_rng(0).uniform(0.5, 1.5, 10)
    few, many = (linear(0.8, np.full(count, -1 / count), delays[:count], 5, rtol=1e-8) for count in (3, 10))
    assert many.nfev < 8 * few.nfev


def test_delays_whose_multiples_meet_but_for_rounding():
    problem = 0.6, np.array([-1, 0.5, -0.4]), [0.1, 0.3, 0.1]
    result = linear(*problem, 0.9, start=5)
    assert_accurate(result, lambda t: by_steps(*problem)(t - 5), 1e-11, [5.25, 5.61, 5.89])


@pytest.mark.parametrize("seed", [0, 1, 2, *(pytest.param(k, marks=pytest.mark.slow) for k in range(3, 40))])
def test_random_linear_equations(seed):
    rng = np.random.default_rng(seed)
    count, rtol = rng.integers(1, 4), 10.0 ** -rng.integers(4, 13)
    problem = rng.uniform(0.2, 1.8), rng.uniform(-1, 0.5, count), rng.uniform(0.4, 2, count).tolist()
    result = linear(*problem, 4, rtol=rtol)
    assert_accurate(result, by_steps(*problem), 10 * rtol * abs(result.y).max(), [*rng.uniform(0, 4, 8), 4])


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 2, *(pytest.param(k, marks=pytest.mark.slow) for k in range(3, 30))])
def test_random_nonlinear_systems(seed):
    """The delays may be far shorter than a step, and the system stiff or large."""
    rng = np.random.default_rng(seed)
    size, rtol = rng.choice([1, 2, 3, 18]), 10.0 ** -rng.integers(4, 13)
    orders, delays = rng.choice([*rng.uniform(0.3, 1, 2), 1], size), 10 ** rng.uniform(-3, 0.3, 2)
    powers, rates = orders + rng.integers(0, 2, size), 10 ** rng.uniform(0, rng.choice([1, 4]), size)
    coupling = rng.normal(size=(2, size, size)) / size / 2

    def exact(t):
        t = np.asarray(t)[..., None]
        return (np.maximum(t, 0) ** powers + np.cos(np.minimum(t, 0))).T

    def fun(t, y, past):
        delayed = np.einsum("kij,kj->i", coupling, np.sin(past - exact(t - delays).T))
        return poch(powers + 1 - orders, orders) * t ** (powers - orders) + rates * (exact(t) - y + delayed)

    result = fs.solve_ivp(fun, (0, 2), np.ones(size), orders, delays=delays, history=exact, rtol=rtol)
    assert_accurate(result, exact, 10 * rtol * abs(result.y).max())


def test_the_delayed_logistic_equation_over_seventy_delays():
    fine, coarse = (
        fs.solve_ivp(lambda t, y, past: 1.8 * y * (1 - past[0]), (0, 70), [0.5], 0.97, delays=1, rtol=rtol)
        for rtol in (1e-12, 1e-7)
    )
    assert_accurate(coarse, fine.sol, 1e-6)
    assert np.ptp(fine.sol(np.linspace(60, 70))) > 1
    assert fine.nfev < 60_000


@pytest.mark.parametrize("delay", [1, 1e-2, 1e-6])
def test_an_exponential_history_goes_on(delay):
    rate = lambertw(-1j * delay) / delay
    result = fs.solve_ivp(
        lambda t, y, past: -1j * past[0], (0, 5), [1], 1, delays=[delay], history=lambda t: np.exp(rate * t)
    )
    assert_accurate(result, lambda t: np.exp(rate * t), 1e-11)
    assert result.nfev < 20_000


@pytest.mark.parametrize("history", [0, [0], np.zeros(1), lambda t: 0, lambda t, rate: [0 * rate]])
def test_a_history_that_differs_from_the_initial_value(history):
    result = fs.solve_ivp(
        lambda t, y, past, rate: rate * past[0], (0, 3), [1], 0.5, delays=[1], history=history, args=(-1,)
    )
    assert_accurate(result, lambda t: by_steps(0.5, [-1], [1])(np.maximum(t - 1, 0)), 1e-12)


def test_a_jump_in_the_history_is_found():
    result = fs.solve_ivp(
        lambda t, y, past: past[0], (0, 1), [0], 0.7, delays=[1], history=lambda t: t < -0.6
    )
    assert_accurate(
        result, lambda t: (t**0.7 - np.maximum(t - 0.4, 0) ** 0.7) / gamma(1.7), 1e-11, [0.3, 0.5, 1]
    )


def test_a_reset_is_felt_one_delay_later():
    dose = event(lambda t, y: t - 0.3, reset=lambda t, y: y + 1)
    result = fs.solve_ivp(lambda t, y, past: -past[0], (0, 4), [0], 0.5, delays=[1], events=dose)
    assert_accurate(result, lambda t: (t > 0.3) * by_steps(0.5, [-1], [1])(np.maximum(t - 1.3, 0)), 1e-12)


@pytest.mark.parametrize(
    "options",
    [
        {"vectorized": True},
        {"jac": lambda t, y: -np.eye(2)},
        {"jac": lambda t, y, past: -np.eye(2) + 0 * past},
        {"jac_sparsity": np.eye(2)},
        {"mass": np.eye(2)},
    ],
)
def test_other_keywords_change_nothing(options):
    def solve(**options):
        return fs.solve_ivp(
            lambda t, y, past: past[0][::-1] * past[1] - y,
            (0, 2),
            [1, 0.5],
            0.8,
            delays=[0.01, 0.7],
            **options,
        )

    assert_accurate(solve(**options), solve().sol, 1e-11)


@pytest.mark.parametrize(
    ("bad", "error", "message"),
    [
        ({"delays": [1, 0]}, ValueError, "delays must be positive, but has 0"),
        ({"delays": -2}, ValueError, "delays must be positive, but has -2"),
        ({"delays": [np.nan]}, ValueError, "delays must be finite"),
        ({"delays": [[1, 2]]}, ValueError, "flat list"),
        ({"delays": [lambda t: 1]}, TypeError, "delays must hold numbers"),
        ({"fun": lambda t, y: -y}, TypeError, r"fun\(t, y, past"),
        ({"delays": None, "history": 1}, ValueError, "history has no effect without delays"),
        ({"history": [1, 2, 3]}, ValueError, r"history at t = -1 has the shape \(3,\)"),
        ({"history": lambda t: np.nan if t > -0.5 else 1}, ValueError, "history at t = .* must be finite"),
    ],
)
def test_bad_input_is_named(bad, error, message):
    good = {"fun": lambda t, y, past: -past[0], "t_span": (0, 2), "y0": [1, 2], "order": 0.5, "delays": [1]}
    with pytest.raises(error, match=message):
        fs.solve_ivp(**good | bad)
