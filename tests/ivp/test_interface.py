"""What solve_ivp takes, refuses and returns."""

import gc
import math
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest
import scipy.integrate
from ivp_checks import event
from matplotlib.figure import Figure
from scipy.sparse.linalg import aslinearoperator
from scipy.special import erfcx

import fracspec as fs
from fracspec import _cache


def decay(t, y):
    return -y


def predation(t, y):
    return np.array([y[0] * (1.5 - y[1]), y[1] * (y[0] - 3)])


def solve(**changes):
    return fs.solve_ivp(**{"fun": decay, "t_span": (0.0, 2.0), "y0": [1.0, 0.5], "order": 0.5} | changes)


def test_the_result_is_laid_out_as_scipys():
    calls = []
    result = solve(fun=lambda t, y: calls.append(t) or -y)
    assert (result.t[0], result.t[-1]) == (0, 2)
    assert (np.diff(result.t) > 0).all()
    assert result.y == pytest.approx(np.outer([1, 0.5], erfcx(np.sqrt(result.t))), abs=1e-13)
    assert result.y[:, 0].tolist() == [1, 0.5]
    assert result.nfev == len(calls)
    assert 0 < min(calls) < max(calls) < 2
    assert f"nfev={result.nfev}" in repr(result)


def test_the_result_has_scipys_fields_by_name_and_by_key():
    result = solve(dense_output=True)
    assert isinstance(result, fs.IvpResult)
    assert set(result) == {*scipy.integrate.solve_ivp(decay, (0, 1), [1]), "error"}
    assert all(value is getattr(result, key) for key, value in result.items())
    assert (result.status, result.success, result.t_events, result.y_events) == (0, True, None, None)
    assert "end of the span" in result["message"]
    assert "plot" not in result


def test_jacobians_and_factorisations_are_counted():
    calls = []
    result = solve(jac=lambda t, y: calls.append(t) or -np.eye(2))
    assert result.njev == len(calls) > 0
    constant = solve(jac=-np.eye(2))
    assert constant.njev == 0 < constant.nlu


def test_max_step_finds_a_short_pulse():
    result = solve(fun=lambda t, y: np.exp(-(((t - 1.2345) / 1e-4) ** 2)), y0=[0], order=1, max_step=0.01)
    assert result.y[0, -1] == pytest.approx(1e-4 * np.sqrt(np.pi), rel=1e-9)
    assert np.diff(result.t).max() < 0.01


def test_first_step_ends_the_first_piece():
    assert 1.234e-3 in solve(first_step=1.234e-3).t


def test_each_component_meets_its_own_rtol():
    def fun(t, y):
        return [-y[0], 1e-3 / (1e-6 + (t - 1) ** 2)]

    loose, tight = (solve(fun=fun, order=1, rtol=[1e-12, rtol]) for rtol in (1e-3, 1e-12))
    assert loose.y[0] == pytest.approx(np.exp(-loose.t), abs=1e-12)
    assert tight.y[1] == pytest.approx(0.5 + np.arctan(1e3 * (tight.t - 1)) + np.arctan(1e3), abs=1e-11)
    assert len(loose.t) < len(tight.t)


@pytest.mark.parametrize("shape", [(), (0,), (3,), (2, 4)])
def test_dense_output_keeps_the_shape(shape):
    assert solve().sol(np.ones(shape)).shape == (2, *shape)


@pytest.mark.parametrize("t", [-0.1, 2.001, np.nan])
def test_dense_output_does_not_extrapolate(t):
    with pytest.raises(ValueError, match="within the span"):
        solve().sol(t)


def test_t_eval_may_be_unsorted_and_overshoot_by_a_rounding():
    times = np.array([0.1, 0, 0.05], np.float32)
    result = solve(t_span=(0, 0.1), t_eval=times)
    assert result.t.tolist() == times.tolist()
    assert result.y[0] == pytest.approx(erfcx(np.sqrt(result.t)), abs=1e-8)


def test_args_reach_fun_and_jac():
    seen = []

    def jac(t, y, rate):
        seen.append(rate)
        return -rate * np.eye(2)

    result = solve(fun=lambda t, y, rate: -rate * y, jac=jac, args=(3,))
    assert set(seen) == {3}
    assert result.y[0, -1] == pytest.approx(erfcx(3 * np.sqrt(2)), abs=1e-13)


def test_vectorized_saves_calls():
    def columns(t, y):
        assert y.ndim == 2
        return predation(t, y)

    plain, vectorized = solve(fun=predation), solve(fun=columns, vectorized=True)
    assert vectorized.sol(plain.t) == pytest.approx(plain.y, abs=1e-11)
    assert vectorized.nfev < plain.nfev


@pytest.mark.parametrize(
    "typed",
    [
        {"t_span": [0, 2]},
        {"t_span": np.array([0, 2], np.float32)},
        {"y0": np.array([1, 0.5], np.float32)},
        {"y0": (1, Fraction(1, 2))},
        {"y0": [[1], [0.5]]},
        {"y0": [[1, 7], [0.5, 8, 9]]},
        {"y0": np.array([1, 9, 0.5])[::2]},
        {"order": Fraction(1, 2)},
        {"order": np.float32(0.5)},
        {"order": np.array(0.5)},
        {"order": [Fraction(1, 2), 0.5]},
        {"atol": [1e-14, 1e-14]},
        {"breakpoints": None, "args": None},
        {"fun": lambda t, y: [-y[0], -y[1]]},
        {"fun": lambda t, y: (-y[0], -y[1])},
        {"fun": lambda t, y: [-y[:1], -y[1]]},
        {"fun": lambda t, y: -y[:, None]},
        {"fun": lambda t, y: np.negative(y, out=y)},
        {"fun": lambda t, y, out=np.empty(2): np.negative(y, out=out)},  # noqa: B008
    ],
)
def test_arguments_as_people_type_them(typed):
    assert np.array_equal(solve(**typed).y, solve().y)


def test_one_equation_may_be_given_in_numbers():
    assert np.array_equal(solve(fun=lambda t, y: -y[0], y0=1).y, solve(y0=[1.0]).y)


def test_the_callers_arrays_are_neither_changed_nor_kept():
    arrays = {
        "y0": np.array([1, 0.5]),
        "order": np.array([0.5, 0.7]),
        "t_eval": np.array([2.0, 1.0]),
        "breakpoints": np.array([1.5, 0.5]),
        "atol": np.full(2, 1e-14),
        "jac": -np.eye(2),
    }
    for array in arrays.values():
        array.flags.writeable = False
    assert not np.shares_memory(solve(**arrays).t, arrays["t_eval"])


@pytest.mark.parametrize(
    ("bad", "error", "message"),
    [
        ({"t_span": 2}, TypeError, "t_span must be a pair"),
        ({"t_span": (2, 0)}, ValueError, "reversed"),
        ({"t_span": (0, np.inf)}, ValueError, "finite"),
        ({"t_span": (0, 1e-300)}, ValueError, "rescale time"),
        ({"order": 1.5}, ValueError, r"y0\[0\] has 1 value, but order 1.5 needs a list of 2"),
        ({"y0": [[], 1]}, ValueError, r"y0\[0\] has 0 values"),
        ({"t_span": (2, 0), "order": 1, "delays": 1, "fun": lambda t, y, past: y}, ValueError, "no delays"),
        ({"max_step": 1e-12}, ValueError, r"max_step=1e-12 needs 2e\+12 steps, and the limit is 1,000,000"),
        ({"breakpoints": np.linspace(0, 2, 10**6)}, ValueError, "the limit is 100,000"),
        ({"jac": aslinearoperator(np.eye(2))}, TypeError, "not a LinearOperator"),
        ({"jac": lambda y: y}, TypeError, r"jac is called with \(t, y\)"),
        ({"args": (1,)}, TypeError, r"fun is called with \(t, y, arg0\)"),
        ({"y0": []}, ValueError, "y0 is empty"),
        ({"y0": [1, np.nan]}, ValueError, r"y0\[1\] is nan"),
        ({"y0": "1"}, TypeError, "y0 must be a number"),
        ({"order": [0.5] * 3}, ValueError, "order has 3 entries but y0 has 2"),
        ({"order": 0}, ValueError, "order must be positive"),
        ({"order": 1e-300}, ValueError, "order must be at least"),
        ({"order": 1j}, TypeError, "order must be real"),
        ({"rtol": -1}, ValueError, "rtol must be positive"),
        ({"rtol": [1e-3] * 3}, ValueError, "rtol has 3 entries but y0 has 2"),
        ({"max_step": 0}, ValueError, "max_step must be positive"),
        ({"first_step": -1}, ValueError, "first_step must be positive"),
        ({"first_step": 3}, ValueError, "first_step=3 is longer than the span"),
        ({"method": "RK45"}, TypeError, "no method to choose"),
        ({"order": "Radau"}, TypeError, "fourth argument is the order.*no method to choose"),
        ({"lband": 1}, TypeError, "give the band as jac_sparsity"),
        ({"min_step": 0.1}, TypeError, "leave it out"),
        ({"tol": 0.1}, TypeError, "unexpected keyword argument 'tol'"),
        ({"atol": -1}, ValueError, "atol must not be negative"),
        ({"t_eval": [3]}, ValueError, "t_eval must lie within"),
        ({"breakpoints": [-1]}, ValueError, "breakpoints must lie within"),
        ({"args": 3}, TypeError, r"args=\(3,\)"),
        ({"jac": np.eye(3)}, ValueError, r"jac has the shape \(3, 3\)"),
        ({"fun": 3}, TypeError, "fun must be a callable"),
        ({"fun": lambda t, y: 1.0}, ValueError, r"shape \(\), but y0 has 2"),
        ({"fun": lambda t, y: [1, 2, 3]}, ValueError, r"shape \(3,\), but y0 has 2"),
        ({"fun": lambda t, y: y if t < 1 else y[:1]}, ValueError, r"shape \(1,\), but y0 has 2"),
        ({"fun": lambda t, y: None}, TypeError, "value of fun must hold numbers"),
        ({"fun": lambda t, y: y[:, 0], "vectorized": True}, ValueError, "must return the shape of y"),
        ({"fun": lambda t, y: y * np.nan}, ValueError, "fun returned NaN"),
        ({"fun": lambda t, y: y * np.sqrt(1 - t)}, fs.ConvergenceError, "fun returned NaN at t = 1,"),
    ],
)
def test_bad_input_is_named(bad, error, message):
    with pytest.raises(error, match=message):
        solve(**bad)


class TestScipysConventions:
    @pytest.mark.parametrize("order", [0.5, 1])
    def test_an_empty_span(self, order):
        options = {"events": lambda t, y: y[0], "dense_output": True}
        result = fs.solve_ivp(decay, (4, 4), [2, 3], order, **options)
        peer = scipy.integrate.solve_ivp(decay, (4, 4), [2, 3], **options)
        assert (result.t.tolist(), result.y.tolist()) == (peer.t.tolist(), peer.y.tolist())
        assert (result.sol(4).tolist(), result.t_events[0].shape, result.success) == ([2, 3], (0,), True)
        assert solve(t_span=(4, 4), t_eval=[4]).y.tolist() == [[1], [0.5]]

    @pytest.mark.parametrize("rtol", [0, [0, 1e-13]])
    @pytest.mark.parametrize("atol", [1e-14, 1e-7])
    def test_rtol_may_be_zero(self, rtol, atol):
        result = solve(rtol=rtol, atol=atol)
        assert result.y[0] == pytest.approx(erfcx(np.sqrt(result.t)), abs=10 * atol, rel=0)

    @pytest.mark.parametrize("order", [0.5, 1])
    def test_an_infinite_atol_frees_a_component(self, order):
        options = {"fun": lambda t, y: [-y[0], y[0] * np.cos(300 * t)], "y0": [1, 0], "order": order}
        free, bound = solve(atol=[1e-14, np.inf], **options), solve(**options)
        assert free.y[0] == pytest.approx(bound.sol(free.t)[0], abs=1e-12, rel=0)
        assert len(free.t) < len(bound.t) / 2

    @pytest.mark.parametrize(
        "options",
        [
            {},
            {"t_eval": [3, 1.5, -1]},
            {"jac": lambda t, y: [[1.5 - y[1], -y[0]], [y[1], y[0] - 3]]},
            {"vectorized": True},
        ],
    )
    def test_a_backward_span(self, options):
        def forced(t, y):
            return predation(t, y) + np.sin(t) / 3

        events = [event(lambda t, y: y[0] - 3, direction=1), event(lambda t, y: t + 2, terminal=True)]
        options = {"events": events, "dense_output": True, "rtol": 1e-13, "atol": 1e-13, **options}
        result = fs.solve_ivp(forced, (3, -5), [2, 1], 1, **options)
        options.pop("jac", None)
        peer = scipy.integrate.solve_ivp(forced, (3, -5), [2, 1], "DOP853", **options)
        assert result.t[[0, -1]] == pytest.approx(peer.t[[0, -1]])
        assert (np.diff(result.t) < 0).all()
        assert result.y == pytest.approx(peer.sol(result.t), abs=1e-10)
        assert np.concatenate(result.t_events) == pytest.approx(np.concatenate(peer.t_events), abs=1e-10)
        sol = pickle.loads(pickle.dumps(result)).sol
        assert (sol.t_min, sol.t_max, *sol.ts[[0, -1]]) == pytest.approx((-2, 3, 3, -2))
        assert sol([-2, 0, 3]) == pytest.approx(peer.sol([-2, 0, 3]), abs=1e-10)

    def test_a_backward_span_with_higher_orders_and_a_breakpoint(self):
        start = [[math.sin(2), math.cos(2)], 1, [8, 12, 12]]
        result = fs.solve_ivp(lambda t, y: [-y[0], t > 1, 6], (2, -1), start, [2, 1, 3], breakpoints=[1])
        t = result.t
        assert result.y == pytest.approx(np.array([np.sin(t), np.maximum(t - 1, 0), t**3]), abs=1e-11)

    def test_a_backward_failure_gives_the_users_time(self):
        with pytest.raises(fs.ConvergenceError, match=r"at t = (2|1\.99|2\.00)") as caught:
            fs.solve_ivp(lambda t, y: -(y**2), (3, 0), [1], 1)
        assert caught.value.partial.t[[0, -1]] == pytest.approx([3, 2])


def test_errors_in_fun_pass_through():
    def fun(t, y):
        if t > 1:
            raise ValueError("past the end of the table")
        return -y

    with pytest.raises(ValueError, match="end of the table"):
        solve(fun=fun)


def test_a_fault_in_fun_is_not_taken_for_its_domain():
    with pytest.raises(ValueError, match="matmul") as caught:
        solve(fun=lambda t, y: np.eye(3) @ y)
    assert not isinstance(caught.value, fs.ConvergenceError)


def test_sol_has_the_ends_of_the_steps():
    ends = solve(max_step=0.1, first_step=0.01).sol.ts
    assert (ends[0], ends[-1]) == (0, 2)
    assert 0 < ends[1] <= 0.01
    assert 0.05 < np.diff(ends).max() <= 0.1 + 1e-15


def test_a_domain_error_at_a_trial_value_is_known_without_its_text():
    refused = []

    def log(y):
        if y <= 0:
            refused.append(y)
            raise ValueError("in other words")
        return math.log(y)

    result = fs.solve_ivp(lambda t, y: -50 * log(y[0]), (0, 100), [30], 1)
    assert refused
    assert result.y[0, -1] == pytest.approx(1, abs=1e-12)


def test_a_domain_error_on_the_solution_keeps_the_part_before():
    with pytest.raises(fs.ConvergenceError, match=r"fun raised ValueError.* at t = 1,") as caught:
        solve(fun=lambda t, y: y * math.sqrt(1 - t))
    assert caught.value.partial.t[-1] == pytest.approx(1, abs=1e-12)


def test_plot_draws_each_component():
    lines = solve().plot(Figure().subplots()).get_lines()
    assert [line.get_ydata()[0] for line in lines] == [1, 0.5]


def test_progress_bar(capsys):
    solve(progress=True)
    assert "solve_ivp: 100%" in capsys.readouterr().err


def test_results_and_failures_pickle():
    result = solve(fun=lambda t, y: 1j * y)
    assert np.array_equal(pickle.loads(pickle.dumps(result)).sol(result.t), result.y)
    with pytest.raises(fs.ConvergenceError) as caught:
        solve(fun=lambda t, y: y * np.sqrt(1 - t))
    assert np.array_equal(pickle.loads(pickle.dumps(caught.value)).partial.y, caught.value.partial.y)


def test_threads_get_the_single_thread_results():
    def run(order):
        return solve(fun=predation, order=order).y

    orders = np.linspace(0.3, 1, 8)
    _cache.clear()
    with ThreadPoolExecutor(8) as pool:
        together = list(pool.map(run, orders))
    assert all(np.array_equal(y, run(order)) for y, order in zip(together, orders))


@pytest.mark.slow
def test_memory_is_flat_over_many_orders():
    held = []
    tracemalloc.start()
    for orders in np.linspace(0.1, 1, 1000).reshape(-1, 4).T:
        for order in orders:
            solve(order=order)
        gc.collect()
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[-1] < held[0] + 2**19
