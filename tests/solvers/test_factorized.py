"""`factorized`: it gives what `solve` does, and keeps its factors."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import erfcx

import fracspec as fs
from fracspec import At, Caputo, Derivative, Integral, Multiply
from fracspec._discretise.collocation import Collocation
from fracspec._discretise.galerkin import Galerkin

UNIT, X = (0, 1), np.linspace(0.003, 0.997, 41)
U, V = fs.unknowns(2)
PROBLEMS = {
    "Abel": (1 + Integral(0.5), []),
    "initial value": (Caputo(0.73) + 1, [At(0)]),
    "two ends": (Caputo(1.5) + Multiply(np.cos), [At(0), At(1)]),
    "unbounded free term": (fs.RiemannLiouville(0.7) + 1, [At(0) @ Integral(0.3)]),
    "pieces": (Derivative(2) - Multiply(lambda x: 1.0 + (x > 0.6)), [At(0) @ Derivative(), At(1)]),
    "Laplacian": (fs.FractionalLaplacian(0.4) + 1j, []),
    "variable order": (Caputo(lambda x: 0.5 + x / 4) + 1, [At(0)]),
    "first kind": (Integral(0.3), []),
}
DEAR = ["Laplacian", "variable order", "pieces"]
# After smooth data come data that need a larger size, another space and pieces, and smooth data again.
DATA = [0, np.exp, lambda x: np.cos(90 * x), lambda x: x**-0.2 + 2j, lambda x: 1.0 * (x > 0.3), np.sin]


def assert_agree(u, other, x=X):
    assert isinstance(u, fs.Solution)
    assert abs(u(x) - other(x)).max() <= 1e-12 * abs(other(x)).max()


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in DEAR)) for name in PROBLEMS]
)
def test_it_agrees_with_solve_for_any_data(name):
    op, conditions = PROBLEMS[name]
    solver = fs.factorized(op, domain=UNIT, conditions=conditions)
    for k, f in enumerate(DATA):
        values = [k * (k - 2 - j) / 2 for j in range(len(conditions))]
        assert_agree(
            solver(f, values), fs.solve(op, f, domain=UNIT, conditions=dict(zip(conditions, values)))
        )


def test_a_system_far_away_whose_unknowns_change_their_sizes():
    ops, conditions, domain = (
        [Caputo(0.6) @ V - U, Derivative() @ U + V],
        [At(500) @ U, At(500) @ V],
        (500, 502),
    )
    solver = fs.factorized(ops, domain=domain, conditions=conditions)
    for data, values in [([1, 0], [0, 0]), ([np.sin, 1e9], [2, 1j]), ([0, 0], [1e-9, 0])]:
        expected = fs.solve(ops, data, domain=domain, conditions=dict(zip(conditions, values)))
        for u, other in zip(solver(data, values), expected, strict=True):
            assert_agree(u, other, 500 + 2 * X)


SHARED = fs.factorized(Caputo(1.61) - 2, domain=UNIT, conditions=[At(0), At(1)])


@settings(max_examples=15, deadline=None, derandomize=True, database=None)
@given(st.integers(162, 500), st.sampled_from([0, 1, -3e5]), st.sampled_from([0, 2j]))
def test_powers(hundredths, first, slope):
    p = hundredths / 100

    def exact(x):
        return first + slope * x + x**p

    u = SHARED(
        lambda x: math.gamma(1 + p) / math.gamma(p - 0.61) * x ** (p - 1.61) - 2 * exact(x),
        exact(X[:2] * 0 + (0, 1)),
    )
    assert abs(u(X) - exact(X)).max() < min(1e-13 * (1 + abs(first)), 10 * u.error)


@pytest.mark.parametrize("name", ["Abel", "initial value", "two ends", "pieces", "variable order"])
def test_further_solves_do_not_factorise(name, monkeypatch):
    op, conditions = PROBLEMS[name]
    solver, values = fs.factorized(op, domain=UNIT, conditions=conditions), np.ones(len(conditions))
    solver(fs.Fun(lambda x: np.cos(5 * x), UNIT), values)
    expected = fs.solve(op, np.exp, domain=UNIT, conditions=dict(zip(conditions, 3 * values)))
    for engine in (Galerkin, Collocation):
        monkeypatch.delattr(engine, "factorise")
    assert_agree(solver(fs.Fun(np.exp, UNIT), 3 * values), expected)


def test_threads_share_a_solver():
    op, conditions = PROBLEMS["two ends"]
    solver, data = fs.factorized(op, domain=UNIT, conditions=conditions), DATA[1:] * 4
    with ThreadPoolExecutor(6) as pool:
        found = list(pool.map(lambda k: solver(data[k], [k % 5, 1]), range(len(data))))
    for k, f in enumerate(DATA[1:]):
        expected = fs.solve(op, f, domain=UNIT, conditions={At(0): k, At(1): 1})
        for u in found[k::5]:
            assert_agree(u, expected)


@pytest.mark.slow
def test_growth_and_stiffness_are_met_as_solve_meets_them():
    growing = fs.factorized(Derivative() - 1, domain=(0, 60), conditions={At(0): 1})
    assert abs(growing(0)(60 * X) / np.exp(60 * X) - 1).max() < 1e-12
    stiff = fs.factorized(Caputo(0.5) + 3e3, domain=UNIT, conditions=[At(0)])
    assert abs(stiff(0, 1)(X**8) - erfcx(3e3 * X**4)).max() < 1e-13


def test_a_bounded_solution_is_bounded_after_an_unbounded_one():
    solver = fs.factorized(1 + Integral(0.5), domain=UNIT)
    assert np.isinf(solver(lambda x: x**-0.5)(0))
    assert solver(1)(0) == pytest.approx(1, rel=1e-14)
    solver = fs.factorized(fs.RiemannLiouville(0.3) + 1, domain=UNIT, conditions=[At(0) @ Integral(0.7)])
    assert np.isinf(solver(1, [1])(0))
    assert abs(solver(1, [0])(0)) < 1e-14


def test_the_data_may_name_the_domain():
    solver = fs.factorized(Derivative() + 1, conditions=[At(2)])
    for end in (3, 5):
        assert solver(fs.Fun(1, (2, end)))(end) == pytest.approx(1 - math.exp(2 - end), rel=1e-14)


def test_a_solver_pickles_without_its_factors():
    solver = fs.factorized(Caputo(0.5) + 1, domain=UNIT, conditions={At(0): 2}, breakpoints=[0.5])
    u, stored = solver(np.cos), pickle.dumps(solver)
    assert b"fracspec._" not in stored
    assert_agree(pickle.loads(stored)(np.cos), u)


def test_refusals():
    with pytest.raises(ValueError, match="nonlinear"):
        fs.factorized(1 + fs.Pointwise(lambda x, u: u**2))
    with pytest.raises(ValueError, match="too few conditions"):
        fs.factorized(Caputo(0.5), domain=UNIT)
    solver = fs.factorized(fs.RiemannLiouville(0.5) + 1, domain=UNIT, conditions=[At(0)])
    solver(1)
    with pytest.raises(ValueError, match="contradicts"):
        solver(1, [1])
    with pytest.raises(ValueError, match="a number for each condition: 1, not 2"):
        solver(1, [0, 0])
    with pytest.raises(ValueError, match="domain"):
        solver(fs.Fun(np.sin, (0, 2)))
    with pytest.raises(ValueError, match="singular"):
        fs.factorized(Derivative(2) + np.pi**2, domain=UNIT, conditions=[At(0), At(1)])(1)


def test_a_poor_result_warns():
    solver = fs.factorized(Derivative(2) + np.pi**2 + 1e-8, domain=UNIT, conditions=[At(0), At(1)])
    for _ in range(2):
        with pytest.warns(fs.AccuracyWarning, match="ill-conditioned"):
            solver(1)
