"""Nonlinear problems that are long, grow, cross kinks, are unbounded or have no solution."""

import math

import numpy as np
import pytest
from measures import assert_matches, assert_solves
from scipy.special import ellipj, ellipk, gamma

import fracspec as fs
from fracspec import At, Caputo, Derivative, Integral, Pointwise, RiemannLiouville

D, DRAG = Derivative(), Pointwise(lambda x, u: u * abs(u))
# At x = 3, the solution of D^(1/2) u + u |u| = cos 3x from rest.
DRAGGED = -0.247584812801241


def wave(x):
    return np.cos(3 * x)


@pytest.mark.slow
def test_the_long_duffing_problem():
    op = Derivative(2) + Caputo(0.5) + Pointwise(lambda x, u: u**3)
    u = fs.solve(op, np.cos, domain=(0, 200), conditions={At(0): 0, At(0) @ D: 0})
    assert abs(u(200) + 0.339818637144) < 1e-12
    assert u.error < 1e-11


def test_a_pendulum_swings_many_times():
    op, m = Derivative(2) + Pointwise(lambda x, u: np.sin(u)), math.sin(1) ** 2
    u = fs.solve(op, 0, domain=(0, 60), conditions={At(0): 2, At(0) @ D: 0})
    assert_solves(u, lambda x: 2 * np.arcsin(math.sin(1) * ellipj(x + ellipk(m), m)[0]), 1e-11, 500)
    assert abs(D(u)(60) ** 2 / 2 - math.cos(u(60)) + math.cos(2)) < 1e-11


@pytest.mark.parametrize("start", [1e-20, 1e-20 + 1e-20j])
def test_growth_loses_no_digits(start):
    u = fs.solve(D + Pointwise(lambda x, u: u * (u - 1)), 0, domain=(0, 60), conditions={At(0): start})
    x = np.linspace(0, 60, 50)
    assert abs(u(x) * (1 + (1 / start - 1) * np.exp(-x)) - 1).max() < 1e-11


def test_a_stiff_start_loses_no_digits():
    def exact(x):
        return fs.mittag_leffler(-100 * x**0.6, 0.6)

    op = Caputo(0.6) + Pointwise(lambda x, u: 100 * u)
    assert_solves(
        fs.solve(op, 0, domain=(0, 100), conditions={At(0): 1}, breakpoints=[50]), exact, 1e-11, 500
    )


@pytest.mark.parametrize(
    ("op", "rhs", "domain", "conditions", "end"),
    [
        (Caputo(0.5) + DRAG, wave, (0, 3), {At(0): 0}, 3),
        (Caputo(0.5, "right") + DRAG, wave, (-3, 0), {At(0): 0}, -3),
        (1 + Integral(0.5) @ Pointwise(lambda x, u: u * abs(u) - wave(x)), 0, (0, 3), None, 3),
    ],
)
def test_quadratic_drag(op, rhs, domain, conditions, end):
    u = fs.solve(op, rhs, domain=domain, conditions=conditions)
    assert abs(u(end) - DRAGGED) < 1e-13
    assert len(u.roots()) == 4
    assert all(abs(np.array([0, *u.breakpoints]) - x).min() < 1e-9 for x in u.roots())


@pytest.mark.parametrize("origin", [0, 1e4])
@pytest.mark.parametrize("order", [0.3, 1, 1.6])
def test_a_ramp_that_sets_in(order, origin):
    """u = s up to 0.4, and from there it bends."""

    def exact(x):
        t = np.maximum(x - origin - 0.4, 0)
        return x - origin - t + t * fs.mittag_leffler(-2 * t**order, order, 2)

    def rhs(x):
        return (x - origin) ** (1 - order) / gamma(2 - order) if order <= 1 else 0 * x

    op = Caputo(order) + Pointwise(lambda x, u: 2 * np.maximum(u - 0.4, 0))
    far = {At(origin + 1): exact(origin + 1)} if order > 1 else {}
    u = fs.solve(op, rhs, domain=(origin, origin + 1), conditions={At(origin): 0, **far})
    assert abs(u(x := origin + np.arange(65) / 64) - exact(x)).max() < 1e-11


def test_a_kink_beyond_the_last_node_is_seen():
    op = D + Pointwise(lambda x, u: 1e3 * np.maximum(u - 0.9999, 0))
    u = fs.solve(op, 1, domain=(0, 1), conditions={At(0): 0})
    assert abs(u(1) - 0.9999 + math.expm1(-0.1) / 1e3) < 1e-12


def test_a_system_that_saturates():
    u, v = fs.unknowns(2)
    saturation = Pointwise(lambda x, w: np.clip(3 * w, -1, 1), of=[u])
    start = {At(0) @ u: 1, At(0) @ v: 0}
    first, _ = fs.solve(
        [Caputo(0.9) @ u - v, Caputo(0.8) @ v + saturation], [0, 0], domain=(0, 3), conditions=start
    )
    steps = fs.solve_ivp(lambda t, y: [y[1], -np.clip(3 * y[0], -1, 1)], (0, 3), [1.0, 0.0], [0.9, 0.8])
    assert abs(first(3) - steps.y[0, -1]) < 1e-11


def test_an_unbounded_solution():
    op = RiemannLiouville(0.7) + Pointwise(lambda x, h: h * h)
    h = fs.solve(op, 0, domain=(0, 1), conditions={At(0) @ Integral(0.3): 5})
    assert abs(h(1) - 0.48745731224) < 1e-11


@pytest.mark.parametrize("order", [0.7, 0.7123])
@pytest.mark.parametrize("value", [0.6, 0.4 + 0.4j])
def test_an_unbounded_solution_against_its_series(order, value):
    """h = Σ c_k x^(p_k) with p_k = order - 1 + k (2 order - 1), and each c_k follows from those before."""
    powers, c = order - 1 + np.arange(150) * (2 * order - 1), [value / gamma(order)]
    for p in powers[1:]:
        c.append(-np.dot(c, c[::-1]) * gamma(p + 1 - order) / gamma(p + 1))
    op = RiemannLiouville(order) + Pointwise(lambda x, h: h * h)
    h = fs.solve(op, 0, domain=(0, 1), conditions={At(0) @ Integral(1 - order): value})
    x = np.array([0.01, 0.05, 0.2])
    assert_matches(h, x, x[:, None] ** powers @ c, 1e-12)


def test_a_blow_up_is_located():
    with pytest.raises(fs.ConvergenceError, match=r"x = (1|0\.9999\d*), where .* blow up") as caught:
        fs.solve(D - Pointwise(lambda x, u: u * u), 0, domain=(0, 3), conditions={At(0): 1})
    assert abs(caught.value.partial(0.9) - 10) < 1e-11
