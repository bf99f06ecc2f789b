"""Sensitivities, against closed forms and differences of whole solutions."""

import math
import pickle

import mpmath
import numpy as np
import pytest
import scipy.sparse
from ivp_checks import event
from scipy.optimize import least_squares
from scipy.special import digamma, erfcx, gamma

import fracspec as fs

ALL = ("args", "order", "y0")
slow = pytest.mark.slow


def decay(t, y, rate):
    return -rate * y


def epidemic(t, y, infection, recovery):
    return [-infection * y[0] * y[1], infection * y[0] * y[1] - recovery * y[1]]


def constrained(t, y, rate):
    return [-y[1], y[1] + y[1] ** 3 - rate * y[0] - (t > 1)]


def assert_matches_differences(fun, span, y0, order, args, names=ALL, bound=1e-8, **options):
    """Along one random direction for each argument, by differences of the fourth order."""
    times = span[0] + (span[1] - span[0]) * np.array([0, 1e-6, 1e-3, 0.13, 0.37, 0.71, 1])
    given = {"y0": np.array(y0), "order": np.array(order), "args": np.array(args)}

    def solve(**changes):
        return fs.solve_ivp(fun, span, **given | changes, t_eval=times, **options)

    result, rng = solve(sensitivity=names), np.random.default_rng(0)
    assert result.y == pytest.approx(solve().y, abs=1e-10 * abs(result.y).max())
    for name in names:
        direction = rng.uniform(0.5, 1, given[name].shape)
        moved = [solve(**{name: given[name] + 1e-4 * step * direction}).y for step in (-2, -1, 1, 2)]
        expected = np.tensordot([1, -8, 8, -1], moved, 1) / 12e-4
        found = np.tensordot(result.sensitivity[name], direction, direction.ndim)
        assert abs(found - expected).max() < bound * max(abs(expected).max(), 1)


@pytest.mark.parametrize("order", [0.3, 0.6, 1, 1.5, 2, pytest.param(2.5, marks=slow)])
def test_relaxation_against_the_mittag_leffler_series(order):
    times, speed = [0.01, 1, 5], 0.5 * (order > 1)

    def exact(t, rate, alpha, start, slope):
        terms = ((-rate * t**alpha) ** k * (start + slope * t / (alpha * k + 1)) for k in range(150))
        return mpmath.fsum(term / mpmath.gamma(alpha * k + 1) for k, term in enumerate(terms))

    result = fs.solve_ivp(decay, (0, 5), [[1, speed, 0]], order, args=(1,), t_eval=times, sensitivity=ALL)
    found = result.sensitivity
    for i, t in enumerate(times):
        with mpmath.workdps(40):
            point, step = np.array(list(map(mpmath.mpf, (1, order, 1, speed)))), mpmath.mpf(1e-14)
            base = exact(t, *point)
            expected = [float((exact(t, *(point + step * unit)) - base) / step) for unit in np.eye(4)]
        expected[3] *= order > 1
        row = [found["args"][0, i, 0], found["order"][0, i], *found["y0"][0, i, 0, :2]]
        assert row == pytest.approx(expected, abs=1e-9)


def test_each_component_has_its_own_order():
    orders = np.array([0.5, 1, 1.7])
    result = fs.solve_ivp(lambda t, y: np.ones(3), (0, 9), [0, 0, [0, 0]], orders, sensitivity="order")
    t, alpha = result.t[1:], orders[:, None]
    expected = t**alpha / gamma(1 + alpha) * (np.log(t) - digamma(1 + alpha))
    assert result.sensitivity["order"][:, 1:] == pytest.approx(
        expected[..., None] * np.eye(3)[:, None], abs=1e-8
    )


def case(*arguments, marks=(), **options):
    return pytest.param(arguments[1:], options, id=arguments[0], marks=marks)


def rotated(order):
    """A mass that is singular only to rounding."""
    q = np.linalg.qr(np.random.default_rng(1).normal(size=(3, 3)))[0]

    def fun(t, y, rate):
        u, v, w = q.T @ y
        return q @ [w - u, -rate * v, rate * np.sin(u) - w + (t > 1)]

    problem = fun, (0, 3), [[1, 0], [0.5, 0], [2, 0]], order, [0.7]
    return case(
        f"dense singular mass {order}", *problem, mass=q * [1, 2, 0] @ q.T, breakpoints=[1], marks=slow
    )


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        case("complex", lambda t, y, a: 1j * a * abs(y) ** 2 * y - 0.1 * y, (0, 3), [1 + 0.5j], 0.8, [1.3]),
        case("orders", epidemic, (0, 9), [[0.9, 0], [0.1, 0]], [0.5, 1.2], [0.5, 0.1], marks=slow),
        case("order 1", epidemic, (0, 30), [[0.9, 0], [0.1, 0]], 1, [0.5, 0.1], ("args", "order")),
        case("stiff", decay, (0, 5), [1], 0.7, [1e5], marks=slow),
        case("breakpoint", lambda t, y, a: a * (t < 1) - y * y, (0, 5), [1], 0.5, [2], breakpoints=[1]),
        case("kink", lambda t, y, a: a * abs(y) - 2, (0, 3), [1], 0.6, [0.5], marks=slow),
        case("edge", lambda t, y, a: a - y**1.5, (0, 3), [0], 0.7, [2], ("args", "order"), marks=slow),
        case("far off", decay, (1e6, 1e6 + 5), [1], 0.6, [1], marks=slow),
        case("long", decay, (0, 1e8), [1], 0.6, [1], marks=slow),
        case("backward", lambda t, y, a: t - a * y, (2, -1), [[1, 2]], 2, [1], ("args", "y0")),
        case("mass", epidemic, (0, 9), [0.9, 0.1], 0.7, [0.5, 0.1], mass=[[2, 1], [0.3, 1]], marks=slow),
        case("singular mass", constrained, (0, 3), [1, 0], 0.5, [2], mass=np.diag([1, 0]), breakpoints=[1]),
        *map(rotated, (0.5, 1.5)),
        case("delay", lambda t, y, past, a: -a * y * past[0], (0, 2.5), [0.5], 0.8, [1.8], delays=1),
        case(
            "short delay and history",
            *(lambda t, y, past, a: -a * past[0] - past[1] ** 2, (0, 2), [0.5], 0.6, [0.8]),
            delays=[1, 0.01],
            history=lambda t, a: np.cos(a * t),
            marks=slow,
        ),
        case(
            "singular mass and delay",
            *(lambda t, y, past, a: [-y[1], y[1] - a * y[0] - 0.3 * past[0, 1]], (0, 2.5), [1, 0], 0.7, [2]),
            mass=np.diag([1, 0]),
            delays=1,
            marks=slow,
        ),
        case("vectorized", epidemic, (0, 9), [0.9, 0.1], 0.7, [0.5, 0.1], vectorized=True, marks=slow),
        case("wrong jac", decay, (0, 5), [1], 0.7, [1], jac=[[-0.7]], marks=slow),
    ],
)
def test_against_differences_of_solutions(problem, options):
    assert_matches_differences(*problem, **options)


@pytest.mark.parametrize("seed", [0, *(pytest.param(k, marks=slow) for k in range(1, 8))])
def test_random_systems(seed):
    rng = np.random.default_rng(seed)
    size = rng.choice([1, 2, 3, 14]) if seed else 2
    orders, coupling = rng.choice(rng.uniform(0.3, 1.6, 2), size), rng.normal(size=(size, size)) / size

    def fun(t, y, gain, damping, frequency):
        return gain * coupling @ np.tanh(y) - damping * y + np.cos(frequency * t)

    assert_matches_differences(fun, (0, 3), rng.normal(size=(size, 2)), orders, rng.uniform(0.5, 3, 3))


def test_a_large_stiff_system():
    n = 100
    laplacian = (n + 1) ** 2 * scipy.sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], (n, n)).tocsr()
    options = {"args": (0.1,), "jac_sparsity": laplacian, "t_eval": [1], "sensitivity": ["args"]}
    result = fs.solve_ivp(lambda t, u, k: k * (laplacian @ u), (0, 1), np.ones(n), 0.5, **options)
    rates, modes = np.linalg.eigh(-laplacian.toarray())
    x = 0.1 * rates
    expected = modes * modes.sum(axis=0) @ (rates * (2 * x * erfcx(x) - 2 / np.sqrt(np.pi)))
    assert result.sensitivity["args"][:, 0, 0] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    ("forcing", "value", "derivative"),
    [
        (lambda t, p: p * np.cos(90 * t), 0, lambda t: np.sin(90 * t) / 90),
        (lambda t, p: p * (t > 1.3), 0, lambda t: np.maximum(t - 1.3, 0)),
        (lambda t, p: p * np.cos(p * t), 40, lambda t: t * np.cos(40 * t)),
        (lambda t, p: 1 + p, 1e-14, lambda t: t),
        (lambda t, p: 1e-20 * math.log(p), 1e-20, lambda t: t),
        (lambda t, p: max(t - p, 0), 0.5, lambda t: -np.maximum(t - 0.5, 0)),
        (lambda t, p: 1 + math.sqrt(p) ** 2, 0, lambda t: t),
    ],
)
def test_the_solutions_steps_and_the_parameters_size_do_not_limit_the_accuracy(forcing, value, derivative):
    result = fs.solve_ivp(lambda t, y, p: [forcing(t, p)], (0, 2), [0], 1, args=(value,), sensitivity="args")
    assert result.sensitivity["args"][0, :, 0] == pytest.approx(derivative(result.t), abs=1e-8)


def test_a_fast_decay_beside_an_equilibrium():
    times = np.array([0, 1e-12, 1e-8, 1e-4, 1])
    result = fs.solve_ivp(lambda t, y: -1e4 * np.sin(y), (0, 1), 0, 0.5, t_eval=times, sensitivity="y0")
    assert result.sensitivity["y0"][0] == pytest.approx(erfcx(1e4 * np.sqrt(times)), abs=1e-9)


def test_a_terminal_event_ends_them_at_a_fixed_time():
    half = event(lambda t, y, rate: y[0] - 0.5, terminal=True)
    result = fs.solve_ivp(decay, (0, 9), [1], 1, args=(2,), events=half, sensitivity="args")
    assert result.t[-1] == pytest.approx(math.log(2) / 2)
    assert result.sensitivity["args"][0, :, 0] == pytest.approx(-result.t * np.exp(-2 * result.t), abs=1e-9)


def test_a_terminal_event_on_the_edge_of_the_domain():
    dry = event(lambda t, y, k: y[0], terminal=True)
    result = fs.solve_ivp(
        lambda t, y, k: -k * y**0.5, (0, 9), [4], 1, args=[2], events=dry, sensitivity="args"
    )
    assert result.sensitivity["args"][0, :, 0] == pytest.approx(result.t * (result.t - 2), abs=1e-7)


@pytest.mark.parametrize("end", [0, 1])
@pytest.mark.parametrize(
    ("y0", "order", "shapes"),
    [
        ([1, 2], 0.5, [(), (2,)]),
        ([[1, 0], [2, 0]], [0.5, 1.5], [(2,), (2, 2)]),
        ([1, [2, 0]], [0.5, 1.5], [(2,), (3,)]),
    ],
)
def test_shapes_follow_the_arguments(end, y0, order, shapes):
    result = fs.solve_ivp(decay, (0, end), y0, order, args=(1,), t_eval=[0, end, 0], sensitivity=ALL)
    found = pickle.loads(pickle.dumps(result))["sensitivity"]
    assert [found[name].shape for name in ALL] == [(2, 3, *shape) for shape in [(1,), *shapes]]
    assert found["y0"][:, 0].reshape(2, -1).sum(axis=1).tolist() == [1, 1]
    assert fs.solve_ivp(decay, (0, end), y0, order, args=(1,)).sensitivity is None


def test_a_fit_crosses_order_one():
    times, start = np.arange(1.0, 13), [[0.9, 0], [0.1, 0]]

    def solve(p, **options):
        return fs.solve_ivp(epidemic, (0, 12), start, p[2], args=p[:2], t_eval=times, rtol=1e-9, **options)

    def jacobian(p):
        found = solve(p, sensitivity=("args", "order")).sensitivity
        return np.column_stack([found["args"][1], found["order"][1]])

    data = solve([0.6, 0.2, 1.1]).y[1]
    fit = least_squares(lambda p: solve(p).y[1] - data, [0.5, 0.25, 0.9], jacobian, gtol=1e-12)
    assert fit.x == pytest.approx([0.6, 0.2, 1.1], abs=1e-7)


@pytest.mark.parametrize(
    ("bad", "error", "message"),
    [
        ({"sensitivity": ["rate"]}, ValueError, "some of 'args', 'order' and 'y0', not 'rate'"),
        ({"sensitivity": True}, ValueError, "not True"),
        ({"args": (np.ones(1),)}, TypeError, r"args\[0\] is array.*args=tuple\(p\)"),
        ({"args": (1j,)}, TypeError, "needs real numbers"),
        ({"y0": np.ones(2000), "sensitivity": "y0"}, ValueError, "2,000 parameters of 2,000 components"),
        ({"t_span": (3, 0), "order": 1, "sensitivity": "order"}, ValueError, "no sensitivity to the order"),
        ({"events": event(lambda t, y, p: t - 1, reset=lambda t, y: y)}, ValueError, "across a reset"),
        ({"fun": lambda t, y, p: (t > p) - y}, ValueError, "jump of fun at t = 1, whose time moves"),
        ({"fun": lambda t, y, p: -p - (y > 0)}, ValueError, "jump of fun at t = 0.3"),
        ({"fun": lambda t, y, past, p: -p * np.sign(past[0]), "delays": 1}, ValueError, "jump of fun"),
    ],
)
def test_where_they_do_not_exist_is_said(bad, error, message):
    good = {"fun": decay, "t_span": (0, 3), "y0": [1], "order": 0.8, "args": (1,), "sensitivity": ["args"]}
    with pytest.raises(error, match=message):
        fs.solve_ivp(**good | bad)


@pytest.mark.parametrize("fun", [lambda t, y, p: abs(p - 1) - y, lambda t, y, p: np.float32(-p * y)])
def test_a_kink_or_noise_warns(fun):
    with pytest.warns(fs.AccuracyWarning) as caught:
        fs.solve_ivp(fun, (0, 1), [1], 0.8, args=(1,), sensitivity="args")
    assert any("a sensitivity has a relative error" in str(each.message) for each in caught)
