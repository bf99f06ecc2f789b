"""A singular mass, against closed forms, manufactured solutions and SciPy."""

from math import gamma

import numpy as np
import pytest
import scipy.integrate
import scipy.sparse
from ivp_checks import assert_accurate, at_rest, event
from numpy.polynomial import chebyshev
from scipy.special import erfcx

import fracspec as fs
from fracspec._ivp.arguments import IvpProblem
from fracspec._ivp.evolution import evolve

FIRST_ONLY = np.diag([1, 0])


def relaxation(t):
    return np.outer([1, 2], erfcx(2 * np.sqrt(t)))


@pytest.mark.parametrize("guess", [2, 0, 50])
@pytest.mark.parametrize(
    "constraint", [lambda r: r, lambda r: r + r**3, np.arctan], ids=["r", "cube", "atan"]
)
def test_any_guess_starts_from_the_consistent_state(guess, constraint):
    result = fs.solve_ivp(
        lambda t, y: [-y[1], constraint(y[1] - 2 * y[0])], (0, 1), [1, guess], 0.5, mass=FIRST_ONLY
    )
    assert_accurate(result, relaxation, 1e-12)
    assert result.y[:, 0] == pytest.approx([1, 2], abs=1e-12)


def test_a_complex_system():
    result = fs.solve_ivp(lambda t, y: [-y[1], y[1] - 2j * y[0]], (0, 1), [1, 0], 0.5, mass=FIRST_ONLY)
    assert_accurate(result, lambda t: np.outer([1, 2j], erfcx(2j * np.sqrt(t))), 1e-12)


def test_no_differential_equation_at_all():
    result = fs.solve_ivp(lambda t, y: y * y - 1 - t, (0, 1), [3], 0.5, mass=[[0]])
    assert_accurate(result, lambda t: np.sqrt(1 + t)[None], 1e-12)


def test_robertsons_problem():
    def kinetics(t, y):
        slow, fast = 1e4 * y[1] * y[2] - 0.04 * y[0], 3e7 * y[1] ** 2
        return [slow, -slow - fast, fast]

    times = np.geomspace(1e-3, 1e5, 9)
    tight = {"rtol": 1e-11, "atol": 1e-16}
    reference = scipy.integrate.solve_ivp(kinetics, (0, 1e5), [1, 0, 0], "LSODA", times, **tight).y
    result = fs.solve_ivp(
        lambda t, y: [*kinetics(t, y)[:2], y.sum() - 1], (0, 1e5), [1, 0, 0.3], 1, mass=np.diag([1, 1, 0])
    )
    assert result.sol(times) == pytest.approx(reference, rel=1e-8, abs=1e-15)


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(k, marks=pytest.mark.slow) for k in range(4, 40))]
)
def test_random_systems_of_index_one(seed):
    """Rotations leave the mass singular only to rounding."""
    rng = np.random.default_rng(seed)
    size, rtol = rng.choice([2, 5, 30]), 10.0 ** -rng.integers(4, 11)
    order = rng.choice([rng.uniform(0.1, 1), 1, rng.uniform(1, 2), 2])
    left, right = np.linalg.qr(rng.normal(size=(2, size, size)))[0] if seed % 2 else [np.eye(size)] * 2
    is_differential, slopes = np.arange(size) % 2 == 0, rng.normal(size=size)
    coupling = np.eye(size) + 0.2 * rng.normal(size=(size, size)) / size**0.5

    def exact(t):
        return 1 + np.multiply.outer(slopes, t**order) + np.multiply.outer(~is_differential, np.sin(t) ** 2)

    def fun(t, y):
        misfit = right @ y - exact(t)
        return left @ (is_differential * slopes * gamma(1 + order) - coupling @ (misfit + misfit**3))

    guess = right.T @ (1 + ~is_differential * rng.normal(size=size))
    mass = scipy.sparse.csr_array(left * is_differential @ right)
    y0 = [at_rest(order, value) for value in guess]
    result = fs.solve_ivp(fun, (0, 2), y0, order, mass=mass, rtol=rtol, atol=rtol)
    assert_accurate(result, lambda t: right.T @ exact(t), 10 * rtol * abs(result.y).max())


def test_boundary_values_as_rows_of_a_sparse_system():
    size = 301
    x = np.linspace(0, 1, size)
    is_inner = (x > 0) & (x < 1)
    second = scipy.sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], (size, size)) * (size - 1) ** 2
    mass = scipy.sparse.diags(1.0 * is_inner)
    matrix = mass @ second - scipy.sparse.diags(1.0 * ~is_inner)
    mode, rate = np.sin(np.pi * x) * is_inner, (2 * (size - 1) * np.sin(np.pi * x[1] / 2)) ** 2
    result = fs.solve_ivp(
        lambda t, u: matrix @ u, (0, 1), mode + ~is_inner, 0.5, mass=mass, jac_sparsity=matrix, rtol=1e-8
    )
    assert_accurate(result, lambda t: np.outer(mode, erfcx(rate * np.sqrt(t))), 1e-8)


@pytest.mark.parametrize("named", [[], [0.5]])
def test_an_algebraic_component_jumps_with_its_forcing(named):
    result = fs.solve_ivp(
        lambda t, y: [y[1], (t > 0.5) - y[1]], (0, 1), [0, 7], 0.5, mass=FIRST_ONLY, breakpoints=named
    )
    assert_accurate(result, lambda t: np.array([np.sqrt((t - 0.5).clip(0)) / gamma(1.5), t > 0.5]), 1e-12)


def test_a_reset_moves_the_algebraic_component_too():
    spike = event(lambda t, y: y[1] - 3, reset=lambda t, y: [0, y[1]])
    result = fs.solve_ivp(
        lambda t, y: [1, y[1] - 3 * y[0]], (0, 8), [0, 9], 0.5, mass=FIRST_ONLY, events=spike
    )
    assert result.t_events[0] == pytest.approx(np.pi / 4 * np.array([1, 4, 9]), abs=1e-11)
    assert result.y[1] == pytest.approx(3 * result.y[0], abs=1e-12)


def test_a_delay_in_an_algebraic_equation_repeats_a_jump():
    result = fs.solve_ivp(
        lambda t, y, past: [y[1], 1 + past[0, 1] - y[1]],
        (0, 6.5),
        [0, 0],
        1,
        mass=FIRST_ONLY,
        delays=[1],
        history=[0, 0],
    )
    times = np.linspace(0.05, 6.45, 17)
    stairs = (times[:, None] - np.arange(7)).clip(0)
    assert_accurate(result, lambda t: np.array([stairs.sum(axis=1), np.ceil(t)]), 1e-11, times)


@pytest.mark.parametrize("size", [2, 3])
@pytest.mark.parametrize("rotated", [False, True])
def test_a_higher_index_is_refused(size, rotated):
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(size, size)))[0] if rotated else np.eye(size)

    def chain(t, y):
        return turn.T @ np.append((turn @ y)[1:], (turn @ y)[0] - np.sin(t))

    mass = turn.T * (np.arange(size) < size - 1) @ turn
    with pytest.raises(ValueError, match="the index is above 1"):
        fs.solve_ivp(chain, (0, 1), turn.T[:, 1], 1, mass=mass)


def test_equations_without_a_solution_are_refused():
    with pytest.raises(fs.ConvergenceError, match="better guess"):
        fs.solve_ivp(lambda t, y: [-y[0], y[1] ** 2 + 1], (0, 1), [1, 3], 0.5, mass=FIRST_ONLY)


def test_an_order_above_two_is_refused():
    with pytest.raises(ValueError, match="order of at most 2"):
        fs.solve_ivp(lambda t, y: -y, (0, 1), [[1, 0, 0]] * 2, 2.5, mass=FIRST_ONLY)


def test_a_jump_that_is_not_named_under_a_rotated_mass():
    turn = np.array([[0.6, 0.8], [-0.8, 0.6]])

    def fun(t, y):
        return turn.T @ [(turn @ y)[1], (t > 1) - (turn @ y)[1]]

    result = fs.solve_ivp(fun, (0, 3), np.zeros((2, 2)), 1.5, mass=turn.T @ FIRST_ONLY @ turn)
    assert result.y[:, -1] == pytest.approx(turn.T @ [2**1.5 / gamma(2.5), 1], abs=1e-10)


def test_a_mass_without_a_gap_warns_of_its_initial_layer():
    turn, masses = np.linalg.qr(np.random.default_rng(0).normal(size=(20, 20)))[0], np.logspace(0, -19, 20)
    with pytest.warns(fs.AccuracyWarning):
        result = fs.solve_ivp(
            lambda t, y: -y, (0, 1), turn.sum(axis=1), 0.5, mass=turn * masses @ turn.T, jac=-np.eye(20)
        )
    assert result.y[:, -1] == pytest.approx(turn @ erfcx(1 / masses), abs=1e-12)


@pytest.mark.parametrize(
    ("order", "decay"), [(1, lambda rate, t: np.exp(-rate * t)), (0.5, lambda rate, t: erfcx(rate * t**0.5))]
)
def test_the_inverse_of_a_differential_operator_as_the_mass(order, decay):
    """The heat equation on (-1, 1) from u = 1, which breaks the conditions u(±1) = 0."""
    size = 80
    x = chebyshev.chebpts1(size)
    twice = chebyshev.chebint(np.eye(size), 2, lbnd=-1)
    twice[:2] -= twice.sum(axis=0) / 2
    inverse = -chebyshev.chebvander(x, size + 1) @ twice @ np.linalg.inv(chebyshev.chebvander(x, size - 1))
    ones = np.ones(size)
    evolution = evolve(
        IvpProblem(
            fun=lambda t, u: -u,
            stops=(0.0, 1.0),
            orders=order * ones,
            taylor=ones[None],
            rtol=1e-12 * ones,
            atol=1e-12 * ones,
            jac=-np.eye(size),
            mass=inverse,
            t_min=0.01,
        )
    )
    waves = np.pi / 2 * np.arange(1, 200_001, 2)
    for t in (0.01, 1):
        exact = np.sin(np.outer(x[20:60:9] + 1, waves)) @ (2 / waves * decay(waves**2, t))
        assert evolution.sol(t)[20:60:9] == pytest.approx(exact, abs=2e-12)
    assert evolution.errors[evolution.ends > 0.01].max() < 2e-11
    assert len(evolution.ends) < 25


def test_undamped_modes_do_not_hold_the_march_at_the_end_of_its_layer():
    """A soliton of the nonlinear Schrödinger equation, whose tails break the conditions a little."""
    u = fs.solve_pde(
        0.5j * fs.Derivative(2),
        (0, 1),
        lambda x: 2 / np.cosh(2 * x),
        1,
        domain=(-8, 8),
        source=lambda t, x, u: 1j * abs(u) ** 2 * u,
        conditions=[fs.At(-8), fs.At(8)],
        rtol=1e-6,
    )
    assert u(1, 0.3) == pytest.approx(2 * np.exp(2j) / np.cosh(0.6), abs=1e-5)
