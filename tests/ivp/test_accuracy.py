"""solve_ivp against closed forms, series and published values."""

import math
from math import gamma

import numpy as np
import pytest
import scipy.integrate
import scipy.sparse
import scipy.special
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import mittag_leffler
from scipy.special import erfcx

import fracspec as fs


def times_in(start, stop, count=30):
    """Even times, and ones that close in on the start."""
    shares = np.concatenate([np.linspace(0, 1, count), np.logspace(-14, -1, 14), [1e-30, 1e-100]])
    return start + (stop - start) * shares


def at_rest(order, value=1):
    """One component's initial values, with zero derivatives."""
    return [value] + [0] * (math.ceil(order) - 1)


def relaxation(order, rate=-1):
    return lambda t: mittag_leffler(order, 1, rate * t**order)


def response(order, power, start):
    """The solution of D^order y = -y + (t - start)^power from `start` on, with y = 0 before."""

    def y(t):
        t = np.maximum(t - start, 0)
        return gamma(power + 1) * t ** (order + power) * mittag_leffler(order, order + power + 1, -(t**order))

    return y


def check(result, exact, bound, times=None):
    """The error is within the bound, and the estimate is neither ten times too small nor far too large."""
    times = times_in(result.sol.t_min, result.sol.t_max) if times is None else np.asarray(times, float)
    error = abs(result.sol(times) - exact(times)).max()
    assert error <= bound
    assert error / 10 <= result.error <= 100 * bound


def brusselator(t, y):
    return [1 - 4 * y[0] + y[0] ** 2 * y[1], 3 * y[0] - y[0] ** 2 * y[1]]


def pendulum(amplitude, t):
    m = math.sin(amplitude / 2) ** 2
    return 2 * np.arcsin(math.sqrt(m) * scipy.special.ellipj(scipy.special.ellipk(m) - t, m)[0])


def laplacian(n):
    """Second differences on (0, 1), with the slowest mode and its eigenvalue."""
    matrix = scipy.sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], (n, n)).tocsr() * (n + 1) ** 2
    mode = np.sin(np.pi * np.arange(1, n + 1) / (n + 1))
    return matrix, mode, -((2 * (n + 1) * np.sin(np.pi / (2 * n + 2))) ** 2)


class TestStandardProblems:
    def test_half_relaxation(self):
        result = fs.solve_ivp(lambda t, y: -y, (0, 1), [1], 0.5)
        check(result, lambda t: erfcx(np.sqrt(t)), 1e-13, times_in(0, 1, 2000))

    @pytest.mark.parametrize("a", [0.05, 0.3, 0.5, 0.9, 1.5])
    def test_diethelm(self, a):
        def fun(t, y):
            forcing = 40320 / gamma(9 - a) * t ** (8 - a) + 2.25 * gamma(a + 1)
            forcing -= 3 * gamma(5 + a / 2) / gamma(5 - a / 2) * t ** (4 - a / 2)
            return forcing + (1.5 * t ** (a / 2) - t**4) ** 3 - y**1.5

        result = fs.solve_ivp(fun, (0, 1), [at_rest(a, 0)], a)
        check(result, lambda t: t**8 - 3 * t ** (4 + a / 2) + 2.25 * t**a, 1e-12, times_in(0, 1, 2000))

    def test_short_brusselator(self):
        result = fs.solve_ivp(brusselator, (0, 5), [1.2, 2.8], 0.7)
        assert result.y[:, -1] == pytest.approx([0.8904632063463, 3.326603532694], abs=1e-12)

    def test_long_brusselator(self):
        """The values are those in ModelingToolkit.jl's tests, which cite arXiv:2506.04188."""
        result = fs.solve_ivp(brusselator, (0, 220), [[1.2, 1], 2.8], [1.3, 0.8])
        assert result.y[:, -1] == pytest.approx([1.0097684171, 2.1581264031], abs=1e-10)

    def test_work_is_linear_in_the_span(self):
        short, long = (fs.solve_ivp(brusselator, (0, end), [1.2, 2.8], 0.7, rtol=1e-6) for end in (20, 200))
        assert long.nfev < 13 * short.nfev

    def test_order_one_agrees_with_scipy(self):
        times = np.linspace(0, 20, 200)
        peer = scipy.integrate.solve_ivp(
            brusselator, (0, 20), [1.2, 2.8], "DOP853", t_eval=times, rtol=1e-13, atol=1e-14
        )
        assert abs(fs.solve_ivp(brusselator, (0, 20), [1.2, 2.8], 1, t_eval=times).y - peer.y).max() < 1e-10

    def test_rough_heston_riccati_agrees_with_its_series(self):
        order, u = 0.62, 3.0
        constant, linear, quadratic = -(u * u + 1j * u) / 2, -0.21j * u - 0.1, 0.045
        series = np.zeros(250, complex)
        for k in range(len(series) - 1):
            term = constant * (k == 0) + linear * series[k] + quadratic * series[: k + 1] @ series[k::-1]
            series[k + 1] = term * gamma(k * order + 1) / gamma((k + 1) * order + 1)
        result = fs.solve_ivp(lambda t, h: constant + linear * h + quadratic * h * h, (0, 1), [0], order)
        check(result, lambda t: np.polyval(series[::-1], t**order), 1e-12)

    @pytest.mark.slow
    def test_chua_circuit(self):
        def chua(t, y):
            diode = -0.7872 * y[0] - 0.1927 * (abs(y[0] + 1) - abs(y[0] - 1))
            return [10.725 * (y[1] - y[0] - diode), y[0] - y[1] + y[2], -10.593 * y[1] - 0.268 * y[2]]

        start, orders = [0.2, -0.1, 0.1], [0.93, 0.99, 0.92]
        result = fs.solve_ivp(chua, (0, 100), start, orders, rtol=1e-8)
        early = fs.solve_ivp(chua, (0, 15), start, orders)
        assert abs(result.sol(early.t) - early.y).max() < 1e-5
        assert -4 < result.y[0].min() < -1 < 1 < result.y[0].max() < 4
        # It is chaotic, and the estimate must say so.
        assert result.error > 1e-5


class TestOrders:
    @pytest.mark.parametrize(
        "order", [1e-6, 0.01, 1 / math.pi, 0.999999, 1, 1.000001, 1.3, 1.999, 2, 2.5, 4.4]
    )
    def test_relaxation(self, order):
        result = fs.solve_ivp(lambda t, y: -y, (0, 5), [at_rest(order)], order)
        check(result, relaxation(order), 1e-12 * abs(result.y).max())

    def test_every_initial_derivative_counts(self):
        result = fs.solve_ivp(lambda t, y: -y, (0, 3), [[1, 2, -3, 4]], 3.5)
        terms = list(enumerate([1, 2, -3, 4]))
        check(
            result, lambda t: sum(c * t**k * mittag_leffler(3.5, k + 1, -(t**3.5)) for k, c in terms), 1e-12
        )

    @pytest.mark.parametrize("orders", [(0.3, 0.7), (1 / math.pi, 0.5**0.5, 1.5), (1, 2, 0.5), (2.5, 0.2, 3)])
    def test_coupled_components_of_different_orders(self, orders):
        a = np.array(orders)
        constant, cubic = np.array([[gamma(1 + order), 6 / gamma(4 - order)] for order in orders]).T

        def exact(t):
            return 1 + np.power.outer(t, a).T + t**3

        def fun(t, y):
            return constant + cubic * t ** (3 - a) + np.sin(np.roll(y - exact(t), 1)) - (y - exact(t))

        check(fs.solve_ivp(fun, (0, 1), [at_rest(order) for order in orders], orders), exact, 1e-12)

    @settings(max_examples=15)
    @given(st.floats(0.05, 1.9), st.floats(-1, 3), st.floats(-1, 1), st.floats(-20, 20))
    def test_any_stable_linear_equation(self, order, decades, turn, start):
        rate = -(10**decades) * np.exp(0.8j * turn * np.pi * (1 - order / 2))
        result = fs.solve_ivp(lambda t, y: rate * y, (start, start + 2), [at_rest(order)], order)
        check(result, lambda t: relaxation(order, rate)(t - start), 2e-12, times_in(start, start + 2, 8))


class TestStiffness:
    @pytest.mark.parametrize(("order", "rate"), [(0.6, 1e4), (0.1, 1e4), (0.9, 1e10), (1, 1e10), (1.8, 1e10)])
    def test_fast_decay(self, order, rate):
        result = fs.solve_ivp(lambda t, y: -rate * y, (0, 100), [at_rest(order)], order)
        check(result, relaxation(order, -rate), 1e-12)
        assert result.nfev < 10_000

    def test_robertson_agrees_with_scipy(self):
        def kinetics(t, y):
            slow, fast = 0.04 * y[0] - 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
            return [-slow, slow - fast, fast]

        peer = scipy.integrate.solve_ivp(kinetics, (0, 1e5), [1, 0, 0], "LSODA", rtol=1e-12, atol=1e-16)
        assert abs(fs.solve_ivp(kinetics, (0, 1e5), [1, 0, 0], 1).sol(peer.t) - peer.y).max() < 1e-10

    @pytest.mark.parametrize("size", [1, 20])
    def test_growth_from_below_the_tolerance_is_not_damped(self, size):
        result = fs.solve_ivp(
            lambda t, y: 1e3 * y * (1 - y), (0, 100), [1e-10] * size, 1, rtol=1e-6, atol=1e-8
        )
        assert result.y[:, -1] == pytest.approx(1, abs=1e-6)


class TestManyComponents:
    @pytest.mark.parametrize("give_jacobian", [False, True])
    def test_heat_equation(self, give_jacobian):
        matrix = laplacian(100)[0]
        rates, modes = np.linalg.eigh(matrix.toarray())
        jac = matrix if give_jacobian else None
        result = fs.solve_ivp(lambda t, y: matrix @ y, (0, 1), np.ones(100), 0.5, rtol=1e-8, jac=jac)
        check(result, lambda t: modes * modes.sum(axis=0) @ erfcx(-np.outer(rates, np.sqrt(t))), 1e-8)

    def test_schrodinger_equation_with_a_sparse_complex_jacobian(self):
        matrix, mode, rate = laplacian(40)
        result = fs.solve_ivp(lambda t, y: 1j * (matrix @ y), (0, 1), mode, 0.8, jac=lambda t, y: 1j * matrix)
        check(result, lambda t: np.outer(mode, relaxation(0.8, 1j * rate)(t)), 1e-12)

    @pytest.mark.parametrize("stiffness", [1, 1e4])
    def test_dense_nonlinear_system_of_many_orders(self, stiffness):
        orders = np.linspace(0.4, 0.9, 24)
        coupling = np.random.default_rng(0).normal(size=(24, 24)) / 12
        slopes = np.array([2 / gamma(3 - order) for order in orders])

        def fun(t, y):
            return slopes * t ** (2 - orders) + stiffness * (coupling @ np.tanh(y - t * t) - (y - t * t))

        check(fs.solve_ivp(fun, (0, 2), np.zeros(24), orders, rtol=1e-10), lambda t: t * t, 4e-10)


class TestRoughRightSides:
    @pytest.mark.parametrize("breakpoints", [[1], []])
    def test_forcing_that_is_switched_off(self, breakpoints):
        result = fs.solve_ivp(lambda t, y: -y + (t <= 1), (0, 10), [0], 0.7, breakpoints=breakpoints)
        times = np.concatenate([times_in(0, 10), times_in(1, 2)])
        check(result, lambda t: response(0.7, 0, 0)(t) - response(0.7, 0, 1)(t), 1e-12, times)

    @pytest.mark.parametrize("named", [False, True])
    @pytest.mark.parametrize(
        ("order", "power", "start"), [(0.1, 0, 1), (0.5, 0, 0), (0.3, 1, 0.7), (0.7, 0.5, 1.047), (1.5, 1, 1)]
    )
    def test_jumps_kinks_and_cusps(self, order, power, start, named):
        def fun(t, y):
            return -y + ((t - start) ** power if t >= start else 0)

        result = fs.solve_ivp(fun, (-1, 3), [at_rest(order, 0)], order, breakpoints=[start] * named)
        check(result, response(order, power, start), 2e-12, times_in(start, 3, 10))

    @pytest.mark.parametrize("breakpoints", [[], np.arange(0, 1, 0.1)])
    def test_jumps_that_rounding_moves_off_their_breakpoints(self, breakpoints):
        def fun(t, y):
            return np.sign(np.sin(10 * np.pi * t)) - y

        def exact(t):
            return sum((-1) ** k * (2 if k else 1) * response(0.1, 0, k / 10)(t) for k in range(10))

        check(fs.solve_ivp(fun, (0, 1), [0], 0.1, breakpoints=breakpoints), exact, 1e-12, [0.35, 0.71, 0.99])

    def test_needless_breakpoints_change_nothing(self):
        close = [0, 1e-20, 1, np.nextafter(1, 2), 1 + 1e-9, np.nextafter(2, 0), 2]
        check(fs.solve_ivp(lambda t, y: -y, (0, 2), [1], 0.6, breakpoints=close), relaxation(0.6), 1e-12)

    def test_a_jump_in_y(self):
        """y = t^a / Γ(1 + a) reaches 1, and from then on the same function is added."""
        crossing = gamma(1.8) ** (1 / 0.8)
        result = fs.solve_ivp(lambda t, y: 1 + (y > 1), (0, 3), [0], 0.8)
        check(result, lambda t: (t**0.8 + np.maximum(t - crossing, 0) ** 0.8) / gamma(1.8), 1e-11)

    def test_a_start_on_a_jump_in_y(self):
        result = fs.solve_ivp(lambda t, y: 2 - np.sign(y), (0, 1), [0], 0.6, rtol=1e-6, atol=1e-6)
        check(result, lambda t: t**0.6 / gamma(1.6), 1e-6)

    @pytest.mark.parametrize(("order", "power"), [(0.5, 0.3), (0.3, 0.77), (1, 0.5), (1.5, 1.05), (2, 1.5)])
    def test_singular_forcing(self, order, power):
        def fun(t, y):
            return (
                gamma(power + 1) / gamma(power + 1 - order) * t ** (power - order) + t ** (2 * power) - y**2
            )

        check(fs.solve_ivp(fun, (0, 1), [at_rest(order, 0)], order), lambda t: t**power, 1e-12)

    def test_a_cusp_at_the_end(self):
        result = fs.solve_ivp(lambda t, y: np.sqrt(1 - t), (0, 1), [0], 0.6)
        assert result.y[0, -1] == pytest.approx(1 / (1.1 * gamma(0.6)), abs=1e-12)

    def test_trial_values_may_leave_the_domain_of_math_functions(self):
        strict = fs.solve_ivp(lambda t, y: -50 * math.log(y[0]), (0, 100), [30], 0.9)
        extended = fs.solve_ivp(lambda t, y: -50 * np.log(np.maximum(y, 1e-9)), (0, 100), [30], 0.9)
        assert abs(strict.sol(extended.t) - extended.y).max() < 1e-10


class TestComplexStates:
    def test_a_right_side_that_is_not_holomorphic(self):
        result = fs.solve_ivp(lambda t, y: 1j * abs(y) ** 2 * y, (0, 10), [1 + 1j], 1)
        check(result, lambda t: (1 + 1j) * np.exp(2j * t), 1e-12)

    def test_a_right_side_that_turns_complex_later(self):
        result = fs.solve_ivp(lambda t, y: -y + (1j if t > 0.5 else 0), (0, 1), [0], 0.7)
        check(result, lambda t: 1j * response(0.7, 0, 0.5)(t), 1e-12)


class TestTolerances:
    def test_looser_is_cheaper_and_each_is_met(self):
        finest = fs.solve_ivp(brusselator, (0, 5), [1.2, 2.8], 0.7, rtol=1e-16, atol=0)
        counts = [finest.nfev]
        for rtol in (1e-10, 1e-6, 1e-2):
            result = fs.solve_ivp(brusselator, (0, 5), [1.2, 2.8], 0.7, rtol=rtol)
            check(result, finest.sol, 4 * rtol, finest.t)
            counts.append(result.nfev)
        assert counts == sorted(counts, reverse=True)

    @pytest.mark.parametrize(("size", "span"), [(1e-100, 1), (1e200, 1), (1, 1e-200), (1, 1e15)])
    def test_extreme_scales(self, size, span):
        result = fs.solve_ivp(lambda t, y: -y, (0, span), [size], 0.5, atol=0)
        check(result, lambda t: size * erfcx(np.sqrt(t)), 1e-12 * size)

    def test_the_estimate_follows_the_slow_growth_along_an_orbit(self):
        result = fs.solve_ivp(lambda t, y: -np.sin(y), (0, 100), [[3, 0]], 2, rtol=1e-9)
        check(result, lambda t: pendulum(3, t), 1e-6, np.linspace(0, 100, 500))

    @pytest.mark.parametrize("as_system", [False, True])
    @pytest.mark.parametrize(("amplitude", "rtol"), [(1.5, 1e-9), (2.5, 1e-12), (3, 1e-12), (3.1, 1e-8)])
    def test_the_estimate_holds_for_other_pendulums(self, amplitude, rtol, as_system):
        if as_system:
            result = fs.solve_ivp(lambda t, y: [y[1], -np.sin(y[0])], (0, 100), [amplitude, 0], 1, rtol=rtol)
        else:
            result = fs.solve_ivp(lambda t, y: -np.sin(y), (0, 100), [[amplitude, 0]], 2, rtol=rtol)
        times = np.linspace(0, 100, 500)
        error = abs(result.sol(times)[0] - pendulum(amplitude, times)).max()
        assert error / 10 <= result.error <= 1e6 * rtol

    def test_an_approximate_jacobian_costs_no_accuracy(self):
        check(fs.solve_ivp(lambda t, y: -y, (0, 2), [1], 0.6, jac=[[0]]), relaxation(0.6), 1e-12)


class TestFailures:
    def test_blow_up_keeps_the_solution_up_to_it(self):
        with pytest.raises(fs.ConvergenceError, match=r"blows up.* t = (0\.9999999|1[,.])") as caught:
            fs.solve_ivp(lambda t, y: y * y, (0, 2), [1], 1, t_eval=[0.5, 0.9, 1.5])
        assert caught.value.partial.t.tolist() == [0.5, 0.9]
        assert caught.value.partial.y[0] == pytest.approx([2, 10], rel=1e-11)

    @pytest.mark.parametrize("rtol", [1e-3, 1e-12])
    @pytest.mark.parametrize(
        ("fun", "order"),
        [
            (lambda t, y: y * y, 0.5),
            (lambda t, y: y * y, 1.5),
            (lambda t, y: math.exp(y[0]), 0.7),
            (lambda t, y: -1 / y, 0.7),
            (lambda t, y: 1 / (1 - t), 0.7),
        ],
    )
    def test_no_solution_is_continued_past_its_end(self, fun, order, rtol):
        with pytest.raises(fs.ConvergenceError, match="blows up") as caught:
            fs.solve_ivp(fun, (0, 20), [at_rest(order)], order, rtol=rtol)
        assert 0 < caught.value.partial.t[-1] < 2

    def test_forcing_too_singular_for_a_solution(self):
        with pytest.raises(fs.ConvergenceError, match="too singular just after t = 0"):
            fs.solve_ivp(lambda t, y: t**-0.8, (0, 1), [1], 0.7)

    @pytest.mark.slow
    def test_sliding_along_a_jump(self):
        with pytest.raises(fs.ConvergenceError, match="slides"):
            fs.solve_ivp(lambda t, y: -np.sign(y), (0, 5), [1], 1)

    def test_single_precision_warns_of_the_accuracy_reached(self):
        with pytest.warns(fs.AccuracyWarning, match="noisy"):
            result = fs.solve_ivp(lambda t, y: -y.astype(np.float32), (0, 5), [1], 0.5)
        check(result, lambda t: erfcx(np.sqrt(t)), 1e-7)

    def test_a_singularity_that_rounding_hides_warns(self):
        with pytest.warns(fs.AccuracyWarning, match="shift it to t = 0"):
            result = fs.solve_ivp(lambda t, y: 0.5 / math.sqrt(t - 1), (1, 2), [0], 1)
        check(result, lambda t: np.sqrt(t - 1), 1e-7)

    def test_chaos_warns_once_nothing_is_left(self):
        def lorenz(t, y):
            return [10 * (y[1] - y[0]), y[0] * (28 - y[2]) - y[1], y[0] * y[1] - 8 / 3 * y[2]]

        with pytest.warns(fs.AccuracyWarning, match="chaotic"):
            fs.solve_ivp(lorenz, (0, 45), [1, 1, 1], 1, rtol=1e-4)


def power_problem(seed):
    """A random coupled system, stiff or not, whose solution is a sum of powers with a weak break."""
    rng = np.random.default_rng(seed)
    size = rng.choice([1, 2, 3, 18])
    orders = rng.choice([*rng.uniform(0.15, 1, 4), rng.uniform(1, 1.8), 1], size)
    powers = orders + rng.uniform(0, 2, size), orders + rng.integers(1, 3)
    starts = 0, round(rng.uniform(0.1, 0.9), 3)
    terms = list(zip(rng.normal(size=(2, size)), powers, starts))
    rates, coupling = 10 ** rng.uniform(-1, rng.choice([1, 6]), size), rng.normal(size=(size, size)) / size

    def exact(t):
        return 1 + sum(c * np.maximum(np.asarray(t)[..., None] - start, 0) ** p for c, p, start in terms).T

    def fun(t, y):
        gains = (scipy.special.poch(p + 1 - orders, orders) for p in powers)
        forcing = sum(c * g * (t - s) ** (p - orders) for (c, p, s), g in zip(terms, gains) if t > s)
        misfit = y - exact(t)
        return forcing - rates * (misfit + misfit**3) + coupling @ np.tanh(misfit)

    return fun, orders, exact, 10.0 ** -rng.integers(3, 13)


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(k, marks=pytest.mark.slow) for k in range(4, 100))]
)
def test_random_systems(seed):
    fun, orders, exact, rtol = power_problem(seed)
    result = fs.solve_ivp(fun, (0, 1), [at_rest(order) for order in orders], orders, rtol=rtol)
    check(result, exact, 10 * rtol * abs(result.y).max(), times_in(0, 1, 200))
