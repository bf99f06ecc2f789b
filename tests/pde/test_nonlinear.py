"""Evolution equations with sources, against travelling waves and manufactured solutions."""

import math

import numpy as np
import pytest
from scipy import special

import fracspec as fs
from fracspec import At, Derivative, FractionalLaplacian, Identity, Pointwise

D, D2 = Derivative(), Derivative(2)
X = np.array([-1, -0.999, -0.4, 0, 0.25, 0.9])


def assert_close(u, t, exact, bound=1e-11):
    error = abs(u(t, X) - exact(t, X)).max()
    assert max(error, u.error) < bound
    assert error < 10 * u.error + 1e-14


def from_exact(op, exact, order=1, end=1, **options):
    ends = {At(x): lambda t, x=x: exact(t, x) for x in (-1, 1)}
    return fs.solve_pde(op, (0, end), lambda x: exact(0, x), order, conditions=ends, **options)


def test_a_logistic_source_under_the_fractional_laplacian():
    u = fs.solve_pde(-FractionalLaplacian(0.5), (0, 0.5), 1, 0.7, source=lambda t, x, u: 4 * u * (1 - u))
    assert abs(u(0.5, [-0.999, -0.5, 0]) - [0.0457119315385, 0.7794067547357, 0.8343985693757]).max() < 2e-12
    assert u.error < 1e-11


@pytest.mark.parametrize(
    ("term", "options"),
    [
        (0, {"source": lambda t, x, u, slope: -u * slope, "of": (Identity(), D)}),
        (Pointwise(lambda x, u, slope: -u * slope, of=(Identity(), D)), {}),
        (D @ Pointwise(lambda x, u: -(u**2) / 2), {}),
    ],
    ids=["source", "Pointwise", "flux"],
)
def test_a_front_of_burgers_equation(term, options):
    def exact(t, x):
        return 0.5 - np.tanh((x - t / 2) / 0.5)

    assert_close(from_exact(0.25 * D2 + term, exact, **options), 0.8, exact)


@pytest.mark.slow
def test_the_size_grows_as_a_front_steepens():
    def exact(t, x, viscosity=0.04):
        """Cole and Hopf's solution, by the trapezoidal rule."""
        y = x[:, None] - np.linspace(-4, 4, 4001)
        weights = np.exp(
            -np.cos(np.pi * y) / (2 * np.pi * viscosity) - (x[:, None] - y) ** 2 / (4 * viscosity * t)
        )
        return -(np.sin(np.pi * y) * weights).sum(axis=1) / weights.sum(axis=1)

    op = 0.04 * D2 - D @ Pointwise(lambda x, u: u**2 / 2)
    u = fs.solve_pde(op, (0, 0.6), lambda x: -np.sin(np.pi * x), 1, conditions=[At(-1), At(1)])
    assert_close(u, 0.6, exact)
    assert len(u(0.6).coefficients) > 150


def test_a_soliton_whose_source_is_not_holomorphic():
    def exact(t, x):
        return np.exp(1j * (x + 3 * t)) * 2 / np.cosh(2 * (x - 2 * t))

    u = from_exact(1j * D2, exact, end=0.2, source=lambda t, x, u: 2j * abs(u) ** 2 * u)
    assert_close(u, 0.2, exact, 1e-10)


def test_a_diffusivity_that_depends_on_u():
    def exact(t, x):
        return (1 + t**0.5) * np.cos(x)

    def source(t, x, u, curvature):
        return u**2 * curvature + math.gamma(1.5) * np.cos(x) + exact(t, x) + exact(t, x) ** 3

    assert_close(from_exact(D2, exact, 0.5, source=source, of=(Identity(), D2)), 1, exact)


@pytest.mark.slow
def test_a_derivative_that_is_unbounded_at_the_ends():
    def exact(t, x):
        return (1 + t) * ((1 - x) * (1 + x)) ** 0.75

    def source(t, x, u, slope):
        carried = -1.5 * x * (1 + t) ** 2 * ((1 - x) * (1 + x)) ** 0.5
        return exact(0, x) * t**0.2 / math.gamma(1.2) + (1 + t) * math.gamma(2.5) + carried - u * slope

    op, of = -FractionalLaplacian(0.75), (Identity(), D)
    assert_close(fs.solve_pde(op, (0, 1), lambda x: exact(0, x), 0.8, source=source, of=of), 1, exact)


@pytest.mark.slow
def test_a_diffusion_wave_with_a_source_of_one_point_at_a_time():
    def exact(t, x):
        return (t + t**2) * np.cos(np.pi * x / 2)

    def source(t, x, u):
        known = (2 * t**0.4 / math.gamma(1.4) + np.pi**2 / 4 * (t + t**2)) * math.cos(math.pi * x / 2)
        return known + math.sin(exact(t, x)) - math.sin(u)

    start = [0, lambda x: np.cos(np.pi * x / 2)]
    u = fs.solve_pde(D2, (0, 1), start, 1.6, source=source, conditions=[At(-1), At(1)])
    assert_close(u, 1, exact)


def test_a_source_that_jumps_in_x():
    def exact(t, x):
        """The second integral of erfc, on either side of the jump."""
        z = abs(x - 0.25) / (2 * math.sqrt(t))
        half = t / 2 * ((1 + 2 * z**2) * special.erfc(z) - 2 * z * np.exp(-(z**2)) / math.sqrt(math.pi))
        return np.where(x > 0.25, t - half, half)

    ends = [At(-1), At(1) @ D]
    u = fs.solve_pde(
        D2, (0, 0.003), 0, 1, source=lambda t, x, u: 1.0 * (x > 0.25), conditions=ends, t_min=1e-3
    )
    assert_close(u, 0.003, exact, 1e-14)


def test_a_system_with_an_integral_of_a_nonlinear_term():
    u, v = fs.unknowns(2)

    def first(t, x):
        return (1 + t) * x

    def second(t, x):
        return t * (1 - x**2)

    def source(t, x, p, q):
        slope = t**0.3 / math.gamma(1.3)
        gathered = (1 + t) ** 2 * (x**3 + 1) / 3
        return [slope * x + p * q - first(t, x) * second(t, x), slope * (1 - x**2) + 2 * t - gathered]

    op = [D2 @ u, D2 @ v + fs.Integral(1) @ Pointwise(lambda x, p: p**2, of=(u,))]
    ends = {At(-1) @ u: lambda t: -1 - t, At(1) @ D @ u: lambda t: 1 + t, At(-1) @ v: 0, At(1) @ v: 0}
    results = fs.solve_pde(op, (0, 1), [lambda x: x, 0], 0.7, source=source, conditions=ends)
    for result, exact in zip(results, (first, second)):
        assert_close(result, 1, exact)


def test_a_condition_that_jumps_in_time():
    def exact(t, x):
        return special.erfc((x + 1) / (2 * math.sqrt(t - 0.01))) - special.erfc(
            (3 - x) / (2 * math.sqrt(t - 0.01))
        )

    u = fs.solve_pde(D2, (0, 0.1), 0, 1, conditions={At(-1): lambda t: float(t > 0.01), At(1): 0}, t_min=1e-3)
    assert_close(u, 0.1, exact)
    assert_close(u, 0.012, exact)
    with pytest.warns(fs.AccuracyWarning, match="jump in time"):
        u(0.01 + 1e-7)


def test_a_narrow_source_is_not_missed():
    def source(t, x, u):
        return np.exp(-(((x - 0.3) / 0.01) ** 2))

    u = fs.solve_pde(D2, (0, 1), 0, 1, source=source, conditions=[At(-1) @ D, At(1) @ D], rtol=1e-6)
    assert u(1).integral() == pytest.approx(0.01 * math.sqrt(math.pi), rel=1e-6)
