"""Events and resets, against closed forms and SciPy."""

import math
import pickle
from math import gamma

import numpy as np
import pytest
import scipy.integrate
from ivp_checks import assert_accurate, at_rest, event
from reference import mittag_leffler
from scipy.optimize import brentq
from scipy.special import erfcx

import fracspec as fs


def oscillator(t, y):
    return [y[1], -y[0]]


def falling(t, y):
    return [y[1], -1]


def spike(**attributes):
    return event(lambda t, v: v[0] - 1, **{"reset": lambda t, v: [0]} | attributes)


def izhikevich(t, y):
    return [0.04 * y[0] ** 2 + 5 * y[0] + 150 - y[1], 0.02 * (0.2 * y[0] - y[1])]


class TestTimes:
    @pytest.mark.parametrize("order", [0.1, 0.5, 0.9, 1, 1.6, 2.5])
    def test_a_power_reaches_levels(self, order):
        levels = np.array([1e-3, 0.5, 1.1])
        events = [lambda t, y, level=level: y[0] - level for level in levels]
        result = fs.solve_ivp(lambda t, y: [1], (0, 3), [at_rest(order, 0)], order, events=events)
        exact = (levels * gamma(1 + order)) ** (1 / order)
        assert np.concatenate(result.t_events) == pytest.approx(exact, abs=1e-11, rel=0)
        assert np.concatenate(result.y_events)[:, 0] == pytest.approx(levels, abs=1e-13)

    def test_half_relaxation_reaches_a_level(self):
        result = fs.solve_ivp(lambda t, y: -y, (0, 9), [1], 0.5, events=lambda t, y: y[0] - erfcx(2))
        assert result.t_events[0] == pytest.approx([4], abs=1e-11, rel=0)

    @pytest.mark.parametrize(
        ("direction", "zeros"), [(0, range(16)), (-2, range(0, 16, 2)), (0.5, range(1, 16, 2))]
    )
    def test_direction(self, direction, zeros):
        crossing = event(lambda t, y: y[0], direction=direction)
        result = fs.solve_ivp(lambda t, y: -y, (0, 50), [[1, 0]], 2, events=crossing)
        assert result.t_events[0] == pytest.approx((np.array(zeros) + 0.5) * np.pi, abs=1e-11, rel=0)
        assert (result.status, result.success, result.t[-1]) == (0, True, 50)

    def test_two_zeros_between_nodes(self):
        result = fs.solve_ivp(oscillator, (0, 3), [0, 1], 1, events=lambda t, y: y[0] - math.cos(1e-3))
        assert result.t_events[0] == pytest.approx(np.pi / 2 + np.array([-1e-3, 1e-3]), abs=1e-10)

    @pytest.mark.parametrize("terminal", [True, np.True_, 1, 3, np.int64(2)])
    def test_a_terminal_event_ends_the_solution(self, terminal):
        events = [event(lambda t, y: y[0], terminal=terminal), lambda t, y: t - 19]
        result = fs.solve_ivp(oscillator, (0, 20), [1, 0], 1, events=events)
        end = (int(terminal) - 0.5) * np.pi
        assert result.t[-1] == result.t_events[0][-1] == result.sol.t_max == pytest.approx(end, abs=1e-12)
        assert result.y[:, -1] == pytest.approx(result.y_events[0][-1], abs=1e-15)
        assert (result.status, result.success) == (1, True)
        assert "events[0]" in result.message
        assert result.t_events[1].shape == (0,)

    def test_a_terminal_event_comes_before_a_blow_up(self):
        large = event(lambda t, y: y[0] - 1e3, terminal=True)
        result = fs.solve_ivp(lambda t, y: y * y, (0, 5), [1], 1, events=large, t_eval=[0.5, 2])
        assert result.t_events[0] == pytest.approx([0.999], abs=1e-12)
        assert result.t.tolist() == [0.5]

    @pytest.mark.parametrize("order", [0.7, 1])
    @pytest.mark.parametrize("atol", [1e-14, 1e-30])
    def test_a_far_end_costs_no_accuracy(self, order, atol):
        ground = event(lambda t, y: y[0], terminal=True, direction=-1)
        result = fs.solve_ivp(falling, (0, 1e15), [0, 2], order, events=ground, atol=atol)
        exact = (2 * gamma(1 + 2 * order) / gamma(1 + order)) ** (1 / order)
        assert result.t_events[0] == pytest.approx([exact], abs=1e-11, rel=0)

    def test_an_event_that_oscillates_faster_than_the_solution(self):
        result = fs.solve_ivp(lambda t, y: -y, (0, 300), [1], 0.5, events=lambda t, y: math.cos(math.pi * t))
        assert result.t_events[0] == pytest.approx(np.arange(300) + 0.5, abs=1e-11, rel=0)

    @pytest.mark.parametrize(
        ("function", "zeros"),
        [
            (lambda t, y: y[0] / np.float64(t) - 0.5, [1.895494267033981]),
            (lambda t, y: np.sqrt(t - 1) - 1e-2, [1.0001]),
            (lambda t, y: np.log(-y[0]) + math.log(2), [7 * np.pi / 6]),
            (lambda t, y: np.sqrt(t - 9), []),
        ],
    )
    def test_an_event_that_starts_as_nan(self, function, zeros):
        result = fs.solve_ivp(oscillator, (0, 5), [0, 1], 1, events=function)
        assert result.t_events[0] == pytest.approx(zeros, abs=1e-11)

    @pytest.mark.parametrize("root", [np.sqrt, lambda y: np.sqrt(np.maximum(y, 0)), lambda y: abs(y) ** 0.5])
    @pytest.mark.parametrize("rtol", [1e-12, 1e-9, 1e-6])
    def test_a_tank_comes_to_rest(self, root, rtol):
        """An error δ in the level is one of √δ / 0.15 in the time."""
        dry = event(lambda t, y: y[0], terminal=True)
        result = fs.solve_ivp(lambda t, y: -0.3 * root(y), (0, 60), [10], 1, events=dry, rtol=rtol)
        assert result.t_events[0] == pytest.approx([2 * 10**0.5 / 0.3], abs=(10 * rtol) ** 0.5 / 0.15, rel=0)

    @pytest.mark.parametrize("time", [0.77, 2.2, 3, 7.1, 10])
    def test_a_function_at_rest_occurs_once_whatever_the_sign_of_its_error(self, time):
        result = fs.solve_ivp(
            lambda t, y: [-2 * max(time - t, 0)], (0, 60), [time**2], 1, events=lambda t, y: y[0]
        )
        assert result.t_events[0] == pytest.approx([time], abs=1e-5, rel=0)

    def test_a_level_that_is_only_approached_warns(self):
        with pytest.warns(fs.AccuracyWarning, match=r"time of events\[0\] is uncertain"):
            fs.solve_ivp(lambda t, y: 1 - y, (0, 600), [0], 1, events=lambda t, y: y[0] - 1)

    def test_an_event_that_jumps_across_zero(self):
        result = fs.solve_ivp(lambda t, y: [1], (0, 3), [0], 0.5, events=lambda t, y: np.sign(y[0] - 1))
        assert result.t_events[0] == pytest.approx([np.pi / 4], abs=1e-13)

    @pytest.mark.parametrize("log", [math.log, np.log])
    def test_an_event_that_is_undefined_past_its_zero(self, log):
        low = event(lambda t, y: log(y[0]) + 9, terminal=True)
        result = fs.solve_ivp(lambda t, y: [-1], (0, 50), [1], 1, events=low)
        assert result.t_events[0] == pytest.approx([1 - math.exp(-9)], abs=1e-13)

    @pytest.mark.parametrize("sqrt", [math.sqrt, np.sqrt])
    @pytest.mark.parametrize("level", [0.3, 1, 2.7, 5, 6.6, 7, 9])
    def test_a_tank_runs_dry_and_is_filled_again(self, sqrt, level):
        dry = event(lambda t, y: y[0], terminal=2, reset=lambda t, y: [level])
        result = fs.solve_ivp(lambda t, y: -sqrt(y[0]), (0, 50), [level], 1, events=dry, rtol=1e-9)
        assert np.diff(result.t_events[0], prepend=0) == pytest.approx([2 * level**0.5] * 2, abs=1e-5, rel=0)
        t = np.linspace(0, result.t_events[0][0], 50)
        assert result.sol(t)[0] == pytest.approx(np.maximum(level**0.5 - t / 2, 0) ** 2, abs=1e-8)

    @pytest.mark.parametrize("level", [0.2, 1.5, 4])
    def test_a_pump_empties_a_tank_at_the_edge_of_the_domain(self, level):
        dry = event(lambda t, y: y[0], terminal=3, reset=lambda t, y: [level])

        def times(root, order):
            return fs.solve_ivp(lambda t, y: -1 - root(y), (0, 500), [level], order, events=dry).t_events[0]

        period = 2 * (level**0.5 - math.log1p(level**0.5))
        assert times(np.sqrt, 1) == pytest.approx(period * np.arange(1, 4), rel=1e-10)
        assert times(np.sqrt, 0.9) == pytest.approx(times(lambda y: np.sqrt(abs(y)), 0.9), rel=1e-9)

    def test_a_complex_state(self):
        result = fs.solve_ivp(lambda t, y: 1j * y, (0, 2), [1], 1, events=lambda t, y: y[0].real)
        assert result.y_events[0] == pytest.approx(np.array([[1j]]), abs=1e-12)


def assert_same_events(fun, span, start, **options):
    peer = scipy.integrate.solve_ivp(
        fun, span, start, "DOP853", rtol=1e-12, atol=1e-13, max_step=0.05, **options
    )
    result = fs.solve_ivp(fun, span, start, 1, **options)
    assert result.status == peer.status
    assert result.t[-1] == pytest.approx(peer.t[-1], abs=1e-9)
    for ours, theirs in zip(result.t_events + result.y_events, peer.t_events + peer.y_events, strict=True):
        assert ours.ravel() == pytest.approx(theirs.ravel(), abs=1e-9)


class TestAgainstScipy:
    def test_the_cannon_of_its_manual(self):
        ground = event(lambda t, y: y[0], terminal=True, direction=-1)
        assert_same_events(falling, (0, 100), [0, 3], events=(ground, lambda t, y: y[1]), dense_output=True)

    @pytest.mark.parametrize("direction", [-1, 0, 1])
    @pytest.mark.parametrize("terminal", [False, True])
    def test_a_zero_at_the_start(self, direction, terminal):
        crossing = event(lambda t, y: y[0], direction=direction, terminal=terminal)
        assert_same_events(oscillator, (0, 7), [0, 1], events=crossing)

    def test_a_zero_at_the_end_and_no_events(self):
        assert_same_events(oscillator, (0, 1), [0, 1], events=lambda t, y: t - 1)
        assert_same_events(oscillator, (0, 1), [0, 1], events=[])

    @pytest.mark.parametrize("seed", [0, 1, *(pytest.param(k, marks=pytest.mark.slow) for k in range(2, 30))])
    def test_random_planes(self, seed):
        rng = np.random.default_rng(seed)
        # Older versions of SciPy take any count for 1.
        count = 4 if np.lib.NumpyVersion(scipy.__version__) >= "1.13.0" else 1

        def plane():
            normal, direction, terminal = rng.normal(size=2), rng.integers(-1, 2), rng.choice([0, 0, count])
            return event(lambda t, y, rate: normal @ (y - [3, rate]), direction=direction, terminal=terminal)

        def predation(t, y, rate):
            return [y[0] * (rate - y[1]), y[1] * (y[0] - 3)]

        options = {"events": [plane() for _ in range(3)], "args": (rng.uniform(1, 2),)}
        assert_same_events(predation, (0, 12), rng.uniform(1, 5, 2), **options)


class TestResets:
    @pytest.mark.parametrize("order", [0.5, 0.8, 1])
    def test_a_hundred_spikes_under_constant_input(self, order):
        """v = 10 t^order / Γ(1 + order), less the number of spikes."""
        exact = (np.arange(1, 101) * gamma(1 + order) / 10) ** (1 / order)
        result = fs.solve_ivp(lambda t, v: [10], (0, 100), [0], order, events=spike(terminal=100))
        assert result.t_events[0] == pytest.approx(exact, abs=1e-10, rel=0)
        assert result.y_events[0] == pytest.approx(np.ones((100, 1)), abs=1e-11)

    def test_a_hundred_spikes_of_a_leaky_neuron(self):
        result = fs.solve_ivp(lambda t, v: 2 - v, (0, 69.5), [0], 1, events=spike())
        assert result.t_events[0] == pytest.approx(np.arange(1, 101) * math.log(2), abs=1e-10, rel=0)

    def test_a_hundred_spikes_of_a_leaky_neuron_with_memory(self):
        """Each reset subtracts a relaxation that starts then."""
        times = []

        def excess(t):
            return 19 - 20 * erfcx(t**0.5) - erfcx(np.sqrt(t - np.array(times))).sum()

        for _ in range(100):
            last = times[-1] if times else 0
            times.append(brentq(excess, last, last + 10, xtol=1e-15))
        result = fs.solve_ivp(lambda t, v: 20 - v, (0, 100), [0], 0.5, events=spike(terminal=100))
        assert result.t_events[0] == pytest.approx(times, abs=1e-10, rel=0)

    def test_izhikevich_neuron_of_order_one_agrees_with_restarts_of_scipy(self):
        time, state, times = 0, [-65, -13], []
        for _ in range(5):
            peak = event(lambda t, y: y[0] - 30, terminal=True)
            peer = scipy.integrate.solve_ivp(
                izhikevich, (time, 99), state, "DOP853", events=peak, rtol=1e-13, atol=1e-13
            )
            time, state = peer.t[-1], [-50, peer.y[1, -1] + 2]
            times.append(time)
        peak = event(lambda t, y: y[0] - 30, terminal=5, reset=lambda t, y: [-50, y[1] + 2])
        result = fs.solve_ivp(izhikevich, (0, 99), [-65, -13], 1, events=peak)
        assert result.t_events[0] == pytest.approx(times, abs=1e-10)

    def test_fractional_izhikevich_neuron(self):
        peak = event(lambda t, y: y[0] - 30, direction=1, reset=lambda t, y: [-50, y[1] + 2])
        fine, coarse = (
            fs.solve_ivp(izhikevich, (0, 150), [-65, -13], 0.9, events=peak, rtol=rtol)
            for rtol in (1e-12, 1e-7)
        )
        assert len(fine.t_events[0]) > 3
        assert coarse.t_events[0] == pytest.approx(fine.t_events[0], abs=1e-5)
        assert fine.y[0].max() == pytest.approx(30, abs=1e-8)

    def test_sol_gives_the_state_before_a_reset(self):
        result = fs.solve_ivp(lambda t, v: [1], (0, 1.5), [0], 1, events=spike())
        time = result.t_events[0][0]
        assert result.sol([time, np.nextafter(time, 2)])[0] == pytest.approx([1, 0], abs=1e-14)

    def test_a_ball_bounces_at_the_known_times(self):
        floor = event(lambda t, y: y[0], reset=lambda t, y: [y[0], -0.8 * y[1]], terminal=20)
        result = fs.solve_ivp(falling, (0, 9), [0.5, 0], 1, events=floor)
        assert result.t_events[0] == pytest.approx(9 - 8 * 0.8 ** np.arange(20), abs=1e-11)

    def test_a_reset_may_take_args_and_change_its_argument(self):
        def reset(t, y, rate):
            y -= 1 / rate
            return y

        full = event(lambda t, y, rate: y[0] - 1, reset=reset)
        result = fs.solve_ivp(lambda t, y, rate: [rate], (0, 1.1), [0], 1, events=full, args=(2,))
        assert result.t_events[0] == pytest.approx([0.5, 0.75, 1], abs=1e-13)
        assert result.y_events[0][:, 0] == pytest.approx([1, 1, 1], abs=1e-13)

    @pytest.mark.parametrize("is_component", [False, True])
    def test_a_thermostat_whose_reset_turns_a_switch(self, is_component):
        switch = [1]

        def is_on(y):
            return y[1] if is_component else switch[0]

        def turn(t, y):
            switch[0] = 1 - switch[0]
            return y[0], 1 - y[1]

        limit = event(lambda t, y: y[0] - (21 if is_on(y) else 19), reset=turn, terminal=6)
        result = fs.solve_ivp(
            lambda t, y: [(35 if is_on(y) else 10) - y[0], 0], (0, 9), [19, 1], 1, events=limit
        )
        assert result.t_events[0] == pytest.approx(np.cumsum(np.log([16 / 14, 11 / 9] * 3)), abs=1e-11)

    def test_a_reset_waits_while_its_event_stays_at_zero(self):
        start = event(lambda t, y: y[0], reset=lambda t, y: y + 1)
        result = fs.solve_ivp(lambda t, y: [t > 5], (0, 9), [0], 0.5, events=start, breakpoints=[5])
        assert result.t_events[0].tolist() == [5]
        assert result.sol([4, 9])[0] == pytest.approx([0, 1 + 2 / gamma(1.5)], abs=1e-12)

    def test_steep_spikes_leave_the_estimate_usable(self):
        """The exponential neuron, whose slope at the peak is 5e8 times that at the reset."""
        peak = event(lambda t, v: v[0] - 20, reset=lambda t, v: [0], terminal=5)
        result = fs.solve_ivp(lambda t, v: np.exp(v), (0, 9), [0], 1, events=peak)
        assert result.t_events[0] == pytest.approx(-math.expm1(-20) * np.arange(1, 6), abs=1e-11)
        assert result.error < 0.1

    def test_a_jump_sets_off_another_reset(self):
        first = event(lambda t, y: y[0] - 1, direction=1, reset=lambda t, y: [0, y[1] + 0.6])
        second = event(lambda t, y: y[1] - 1, direction=1, reset=lambda t, y: [y[0], 0])
        result = fs.solve_ivp(lambda t, y: [1, 0], (0, 4.5), [0, 0], 1, events=[first, second])
        assert result.t_events[1] == pytest.approx([2, 4], abs=1e-13)

    @pytest.mark.parametrize(
        "seed", [0, 1, 2, *(pytest.param(k, marks=pytest.mark.slow) for k in range(3, 40))]
    )
    def test_random_doses(self, seed):
        """Each dose adds a relaxation that starts then."""
        rng = np.random.default_rng(seed)
        size, rtol = rng.choice([1, 2, 16]), 10.0 ** -rng.integers(4, 13)
        orders = rng.choice([*rng.uniform(0.2, 1, 2), 1, rng.uniform(1, 1.7)], size)
        rates = -(10 ** rng.uniform(-1, 2, size)) * rng.choice([1, np.exp(0.2j)])
        times, doses = np.append(0, rng.uniform(0, 2, 3)), rng.normal(size=(4, size)) + 0 * rates

        def exact(t):
            elapsed = np.maximum(t - times[:, None], 0)
            return [
                dose @ (mittag_leffler(order, 1, rate * elapsed**order) * (elapsed > 0))
                for order, rate, dose in zip(orders, rates, doses.T)
            ]

        events = [
            event(lambda t, y, time=time: t - time, reset=lambda t, y, dose=dose: y + dose)
            for time, dose in zip(times[1:], doses[1:])
        ]
        start = list(map(at_rest, orders, doses[0]))
        result = fs.solve_ivp(lambda t, y: rates * y, (0, 2), start, orders, events=events, rtol=rtol)
        assert_accurate(result, exact, 10 * rtol, [1.0, 2.0, times[1] + 1e-3 * (2 - times[1])])


class TestErrors:
    @pytest.mark.parametrize(
        ("events", "error", "message"),
        [
            (3, TypeError, r"events\[0\] must be a callable"),
            (spike(terminal=-1), ValueError, "terminal must be a boolean or a positive integer, not -1"),
            (spike(terminal=1.5), ValueError, "terminal must be a boolean or a positive integer, not 1.5"),
            (spike(direction="up"), TypeError, r"events\[0\].direction"),
            ([spike(), spike(reset=0)], TypeError, r"events\[1\].reset must be a callable"),
            (lambda t, y: [1, 2], ValueError, "must return one real number"),
            (lambda t, y: 1j, ValueError, "must return one real number"),
            (lambda t, y: None, TypeError, r"value of events\[0\]"),
            (lambda t, y: np.sqrt(1 - t) + 1, ValueError, "returned NaN at t = 1"),
            (lambda t, y: t > 0.5, TypeError, "returned the bool False.*return t - 0.5"),
            (lambda t, y: y < 1, TypeError, "returned the bool"),
            (lambda y: y, TypeError, r"events\[0\] is called with \(t, y\)"),
        ],
    )
    def test_bad_events(self, events, error, message):
        with pytest.raises(error, match=message):
            fs.solve_ivp(lambda t, v: [1], (0, 2), [0], 1, events=events)

    @pytest.mark.parametrize(
        ("value", "message"),
        [
            ([0, 0], r"shape \(2,\), but y0 calls for \(1,\)"),
            (None, "numbers"),
            ([np.nan], "finite"),
            ([1j], "make y0 complex"),
        ],
    )
    def test_a_bad_reset_keeps_the_solution_so_far(self, value, message):
        with pytest.raises(ValueError, match=rf"events\[0\].reset .*{message}") as caught:
            fs.solve_ivp(lambda t, v: [1], (0, 2), [0], 0.5, events=spike(reset=lambda t, v: value))
        assert isinstance(caught.value, fs.ConvergenceError)
        partial = pickle.loads(pickle.dumps(caught.value)).partial
        assert (partial.t[-1], partial.y[0, -1]) == pytest.approx((np.pi / 4, 1), abs=1e-13)
        assert (partial.status, partial.success) == (-1, False)

    @pytest.mark.parametrize("direction", [0, -1])
    @pytest.mark.parametrize("rtol", [1e-4, 1e-12])
    @pytest.mark.parametrize("lift", [lambda height: height, lambda height: 0])
    def test_a_ball_that_comes_to_rest(self, direction, rtol, lift):
        floor = event(lambda t, y: y[0], direction=direction, reset=lambda t, y: [lift(y[0]), -0.5 * y[1]])
        with pytest.raises(fs.ConvergenceError, match="events pile up") as caught:
            fs.solve_ivp(falling, (0, 5), [0.5, 0], 1, events=floor, rtol=rtol)
        assert caught.value.partial.t[-1] == pytest.approx(3, abs=1e-3)
        assert caught.value.partial.y[0].min() > -1e-8

    @pytest.mark.parametrize("order", [0.5, 1])
    @pytest.mark.parametrize(
        "reset", [lambda t, v: v - 1e-14, lambda t, v: v - 1e-9, lambda t, v: v - (1.5 - t) / 4]
    )
    def test_resets_that_hardly_move_the_state(self, order, reset):
        with pytest.raises(fs.ConvergenceError, match="events pile up") as caught:
            fs.solve_ivp(lambda t, v: [1], (0, 3), [0], order, events=spike(reset=reset))
        assert len(caught.value.partial.t_events[0]) > 0

    def test_resets_that_set_each_other_off_forever(self):
        up = event(lambda t, y: y[0] - 1, direction=1, reset=lambda t, y: [-2])
        down = event(lambda t, y: y[0] + 1, direction=-1, reset=lambda t, y: [2])
        with pytest.raises(fs.ConvergenceError, match="events pile up"):
            fs.solve_ivp(lambda t, y: [1], (0, 3), [0], 0.7, events=[up, down])
