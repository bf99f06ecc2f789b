"""Linear evolution equations, against eigenfunction expansions, Talbot's inversion and closed forms."""

import math

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import fracspec as fs
from fracspec import At, Derivative, FractionalLaplacian, Multiply

D, D2 = Derivative(), Derivative(2)
UNIT = {"domain": (0, 1), "conditions": {At(0): 0, At(1): 0}}
X = np.array([0, 0.001, 0.2, 0.5, 0.77, 1])


def inverted(transform, t):
    with mpmath.workdps(25):
        return float(mpmath.invertlaplace(transform, t, method="talbot"))


def relaxation(rate, t, order, beta=1):
    """E_(order, beta)(rate t^order), by its series."""
    z = complex(rate) * t**order
    with mpmath.workdps(30 + int(abs(z) ** (1 / order))):
        terms = range(60 + int(4 * abs(z) ** (1 / order) / order))
        return complex(
            mpmath.fsum(mpmath.mpc(z) ** k * mpmath.rgamma(mpmath.mpf(order) * k + beta) for k in terms)
        )


def assert_close(u, t, x, exact, bound=1e-11):
    """The values are right, and both estimates of the error are honest."""
    error = abs(u(t, x) - exact).max()
    assert max(error, u.error) < bound
    assert error < 10 * u(t).error + 1e-14
    assert abs(u(t)(x) - u(t, x)).max() < 1e-13 * max(1, abs(np.array(exact)).max())


def test_subdiffusion_from_data_that_break_the_conditions():
    u = fs.solve_pde(D2, (0, 1), 1, 0.5, **UNIT)
    assert_close(u, 0.1, 0.5, 0.2126760064587671)
    assert_close(u, 0.001, 0.001, 0.004540188695294478)


@pytest.mark.parametrize("order", [0.05, 0.9, 1, 1.3])
@pytest.mark.parametrize("start", [0, 1e3])
def test_a_slab_at_any_order_and_place(order, start):
    ends = {At(start): 0, At(start + 1): 0}
    u = fs.solve_pde(D2, (-2, -1), [1, 0], order, domain=(start, start + 1), conditions=ends, t_min=-1.99)

    def transform(z):
        return (1 - mpmath.cosh(z ** (order / 2) / 4) / mpmath.cosh(z ** (order / 2) / 2)) / z

    for t in (2**-6, 0.25):
        assert_close(u, t - 2, start + 0.25, inverted(transform, t))


def test_the_fractional_laplacian():
    u = fs.solve_pde(-FractionalLaplacian(0.5), (0, 1), 1, 0.7)
    assert abs(u(0.5, [-0.999, -0.5, 0]) - [0.0264265004613, 0.5063865247587, 0.5747161677958]).max() < 1e-12
    assert u.error < 1e-11


@pytest.mark.parametrize(
    ("op", "options"),
    [
        pytest.param(-FractionalLaplacian(0.75) + D, {}, marks=pytest.mark.slow),
        (-FractionalLaplacian(0.6, dim=3), {"domain": (0, 1)}),
        (fs.RiemannLiouville(1.7), UNIT),
        (D2 + Multiply(lambda r: 2 / r) @ D, {"domain": (0, 1), "conditions": {At(0) @ D: 0, At(1): 0}}),
        (
            Multiply(np.exp) @ D2 + fs.Integral(0.3),
            {"conditions": [At(-1) - At(-1) @ D, At(1) @ fs.Integral(1)]},
        ),
    ],
    ids=["drift", "ball", "one side", "radial", "Robin and nonlocal"],
)
def test_an_eigenfunction_relaxes(op, options):
    (rate,), (mode,) = fs.eigs(op, 1, **options)
    u = fs.solve_pde(op, (0, 0.2), mode, 0.8, **options)
    assert_close(u, 0.2, X, relaxation(rate, 0.2, 0.8).real * mode(X))


@settings(max_examples=10)
@given(st.floats(0.5, 2), st.floats(-2, 8))
def test_waves_and_growth(order, rate):
    start = [lambda x: np.sin(2 * x), np.sin]
    u = fs.solve_pde(D2 + rate, (0, 0.5), start, order, domain=(0, np.pi), conditions=[At(0), At(np.pi)])
    exact = relaxation(rate - 4, 0.5, order).real * np.sin(2 * X)
    exact += (order > 1) * 0.5 * relaxation(rate - 1, 0.5, order, 2).real * np.sin(X)
    assert abs(u(0.5, X) - exact).max() < 1e-11 * max(1, abs(relaxation(rate - 1, 0.5, order)))


def test_a_periodic_wave_travels():
    def shape(x):
        return np.exp(np.sin(np.pi * x))

    periodic = [At(-1) - At(1), (At(-1) - At(1)) @ D]
    u = fs.solve_pde(D2, (0, 5), [shape, -D(shape)], 2, conditions=periodic)
    assert_close(u, 4.3, X, shape(X - 4.3))
    assert_close(fs.solve_pde(-D, (0, 5), shape, 1, conditions=periodic[:1]), 4.3, X, shape(X - 4.3))


@pytest.mark.parametrize("order", [0.7, 1])
def test_schrodinger(order):
    u = fs.solve_pde(1j * D2, (0, 1), lambda x: np.sin(np.pi * x), order, **UNIT)
    assert_close(u, 0.6, X, relaxation(-1j * np.pi**2, 0.6, order) * np.sin(np.pi * X))


def test_a_strong_drift():
    speed = 60
    u = fs.solve_pde(
        D2 - speed * D, (0, 0.02), 0, 1, domain=(0, 1), conditions={At(0): 1, At(1): 0}, t_min=1e-3
    )
    x, t = np.array([0.05, 0.12, 0.3]), 0.002
    below, above = ((x + sign * speed * t) / (2 * math.sqrt(t)) for sign in (-1, 1))
    assert_close(u, t, x, (special.erfc(below) + np.exp(speed * x) * special.erfc(above)) / 2)


@pytest.mark.slow
def test_a_jump_diffuses():
    u = fs.solve_pde(
        D2, (0, 0.01), lambda x: 1.0 * (x > 0.3), 1, domain=(-2, 2), conditions={At(-2): 0, At(2): 1}
    )
    assert_close(u, 0.004, X, special.erfc((0.3 - X) / (2 * math.sqrt(0.004))) / 2)
    assert u(0.004).breakpoints == pytest.approx([0.3])


def test_a_narrow_peak_gets_a_cut():
    u = fs.solve_pde(D2, (0, 0.01), lambda x: np.exp(-1e4 * (x - 0.2) ** 2), 1, conditions=[At(-1), At(1)])
    assert_close(u, 0.002, X, np.exp(-1e4 * (X - 0.2) ** 2 / 81) / 9)
    assert u(0.002).breakpoints == pytest.approx([0.2], abs=0.02)


def put(order, sigma=0.25, rate=0.05, reach=3):
    """In the logarithm x of the price over the strike, with the values that the price has far out."""
    op = sigma**2 / 2 * D2 + (rate - sigma**2 / 2) * D - rate
    ends = {At(-reach) @ D: -math.exp(-reach), At(reach): 0}
    return fs.solve_pde(
        op, (0, 1), lambda x: np.maximum(1 - np.exp(x), 0), order, domain=(-reach, reach), conditions=ends
    )


def test_a_put_at_order_one_is_black_and_scholes():
    x, t = np.array([-0.3, 0, 0.1]), 0.8
    d = (x + (0.05 - 0.25**2 / 2) * t) / (0.25 * math.sqrt(t))
    exact = math.exp(-0.05 * t) * special.ndtr(-d) - np.exp(x) * special.ndtr(-d - 0.25 * math.sqrt(t))
    assert_close(put(1), t, x, exact)


@pytest.mark.parametrize("x", [-0.3, 0.1])
def test_a_put_of_fractional_order(x):
    def transform(z):
        """Exponentials on either side of the strike, fitted to the ends and to each other."""
        a, b, c = 0.25**2 / 2, mpmath.mpf(0.05) - 0.25**2 / 2, -0.05 - z**0.7
        p, q = ((-b + sign * mpmath.sqrt(b * b - 4 * a * c)) / (2 * a) for sign in (1, -1))
        bond = z ** (0.7 - 1) / -c

        def left(x, order):
            return p**order * mpmath.exp(p * x) - p / q * q**order * mpmath.exp(q * x + 3 * (q - p))

        def right(x, order):
            return q**order * mpmath.exp(q * x) - p**order * mpmath.exp(p * x + 3 * (q - p))

        matrix = mpmath.matrix([[-left(0, k), right(0, k)] for k in (0, 1)])
        first, second = mpmath.lu_solve(matrix, [bond - 1 / z, -1 / z])
        return bond - mpmath.exp(x) / z + first * left(x, 0) if x < 0 else second * right(x, 0)

    assert_close(put(0.7), 0.8, x, inverted(transform, 0.8))


def test_conditions_that_depend_on_time():
    def exact(t, x):
        return x**2 + 2 * t**0.6 / math.gamma(1.6)

    ends = {At(0): lambda t: exact(t, 0), At(1) + At(1) @ D: lambda t: exact(t, 1) + 2}
    u = fs.solve_pde(D2, (0, 2), lambda x: x**2, 0.6, domain=(0, 1), conditions=ends)
    assert_close(u, 1.5, X, exact(1.5, X))


def test_a_coupled_system():
    u, v = fs.unknowns(2)
    ends = [At(x) @ w for x in (0, np.pi) for w in (u, v)]
    op = [D2 @ u + 3 * v, D2 @ v - 3 * u]
    first, second = fs.solve_pde(op, (0, 1), [np.sin, 0], 0.8, domain=(0, np.pi), conditions=ends)
    exact = relaxation(-1 - 3j, 1, 0.8) * np.sin(X)
    assert_close(first, 1, X, exact.real)
    assert_close(second, 1, X, exact.imag)


def test_a_system_of_two_orders_in_which_one_unknown_does_not_diffuse():
    u, v = fs.unknowns(2)
    op, ends = [D2 @ u - v, u - 2 * v], [At(0) @ u, At(np.pi) @ u]
    _, second = fs.solve_pde(op, (0, 1), [np.sin, 0], [0.9, 0.5], domain=(0, np.pi), conditions=ends)
    exact = inverted(lambda z: z ** (0.9 - 1) / ((z**0.9 + 1) * (z**0.5 + 2) + 1), 1)
    assert_close(second, 1, X, exact * np.sin(X))
