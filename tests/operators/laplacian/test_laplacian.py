"""The fractional Laplacian and the Riesz derivative, on an interval and in a ball."""

from functools import partial

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from measures import assert_matches, assert_solves, relative_error
from scipy.special import gamma, hyp1f1
from two_sided_reference import ball_mode, by_quadrature, image_of_power

import fracspec as fs

D = fs.Derivative()


@pytest.mark.parametrize("s", [0.05, 0.25, 0.5, 0.7, 0.95, 1])
def test_getoors_solution(s):
    op = fs.FractionalLaplacian(s)

    def exact(x):
        return ((1 - x) * (1 + x)) ** s / gamma(1 + 2 * s)

    u = fs.solve(op, 1)
    assert_solves(u, exact, 1e-13)
    assert relative_error(op(u), np.ones_like) < 1e-13
    assert relative_error(op(exact), np.ones_like) < 1e-13


@pytest.mark.parametrize(
    ("s", "dim", "expected"),
    [
        (0.5, 1, [1.157773883697587, 2.754754742215104, 4.316801066593035]),
        (0.25, 1, [0.970165418725108]),
        (1, 1, [np.pi**2 / 4, np.pi**2]),
        (0.5, 2, [2.006119032938893]),
        # A radial mode in three dimensions is an odd mode of the interval, over r.
        (0.5, 3, [2.754754742215104]),
    ],
)
def test_eigenvalues(s, dim, expected):
    values, _ = fs.eigs(fs.FractionalLaplacian(s, dim), len(expected), domain=(-(dim == 1), 1))
    assert abs(values - expected).max() < 1e-13


@given(st.sampled_from([0.3, 0.5, 0.8]), st.integers(0, 4), st.floats(-5, 5), st.floats(0.1, 30))
def test_any_domain(s, n, centre, radius):
    u, image = ball_mode(s, n)
    domain = centre - radius, centre + radius
    solution = fs.solve(fs.RieszDerivative(2 * s), lambda x: image((x - centre) / radius), domain=domain)
    x, scale = np.linspace(-0.99, 0.99, 50), radius ** (2 * s)
    assert abs(solution(centre + radius * x) / scale + u(x)).max() < 1e-12


@pytest.mark.parametrize(("s", "dim"), [(0.3, 2), (0.75, 5), (1, 3)])
def test_balls(s, dim):
    u, image = ball_mode(s, 2, dim)
    op = fs.FractionalLaplacian(s, dim)
    assert_solves(fs.solve(op + 1, lambda r: image(r) + u(r), domain=(0, 1)), u, 1e-12)
    assert relative_error(op(u, domain=(0, 1)), image) < 1e-12


@pytest.mark.parametrize(
    ("s", "p", "dim"), [(0.3, 0, 1), (0.5, 0, 1), (0.8, 1, 1), (0.5, 2.5, 1), (0.6, 0, 3)]
)
def test_image_of_a_power(s, p, dim):
    image = fs.FractionalLaplacian(s, dim)(lambda x: (1 - x**2) ** p, domain=(-(dim == 1), 1))
    x = np.array([0, 0.3, 0.8, 0.99])
    np.testing.assert_allclose(image(x), image_of_power(s, p, x, dim), rtol=1e-11)


def test_advection():
    u = fs.solve(fs.FractionalLaplacian(0.75) + 2 * D, 1, domain=(0, 1))
    assert_matches(u, 0.25, 0.116491925899619, 1e-13)


@pytest.mark.parametrize("s", [0.2, 0.5, 0.85])
def test_a_potential_and_a_cubic_term(s):
    u, image = ball_mode(s, 1)
    op = fs.FractionalLaplacian(s) + fs.Multiply(np.exp) + fs.Pointwise(lambda x, u: u**3)
    assert_solves(fs.solve(op, lambda x: image(x) + np.exp(x) * u(x) + u(x) ** 3), u, 1e-12)


def test_zero_conditions_change_nothing():
    op = fs.FractionalLaplacian(0.4) + 1
    assert fs.solve(op, 1, conditions={fs.At(-1): 0, fs.At(1): 0})(0.3) == fs.solve(op, 1)(0.3)


@pytest.mark.parametrize(("dim", "least"), [(1, 1.157773883697587), (2, 2.006119032938893)])
def test_the_resolvent_norm_is_one_over_the_distance_to_the_spectrum(dim, least):
    z = np.array([0, 1 + 0.5j])
    norms = fs.resolvent_norm(fs.FractionalLaplacian(0.5, dim), z, domain=(-(dim == 1), 1))
    np.testing.assert_allclose(norms, 1 / abs(z - least), rtol=1e-8)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fs.FractionalLaplacian(0), r"\(0, 1\]"),
        (lambda: fs.FractionalLaplacian(1.5), r"\(0, 1\]"),
        (lambda: fs.RieszDerivative(2.5), r"\(0, 2\]"),
        (lambda: fs.FractionalLaplacian(0.5, 0), "dim"),
        (lambda: fs.solve(fs.FractionalLaplacian(0.5, 2), 1), "must start at 0"),
        (lambda: fs.solve(fs.FractionalLaplacian(0.5), 1, conditions={fs.At(1): 2}), "u is 0 at the ends"),
        (lambda: fs.solve(fs.FractionalLaplacian(0.5) + fs.Multiply(np.exp) @ D, 1), "needs s > 1/2"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("s", [0.05, 0.3, 0.5, 0.8])
def test_a_gaussian_on_a_wide_domain(s):
    image, x = fs.FractionalLaplacian(s)(lambda x: np.exp(-(x**2)), (-8, 8)), np.linspace(-7, 7, 29)
    exact = 4**s * gamma(s + 0.5) / gamma(0.5) * hyp1f1(s + 0.5, 0.5, -(x**2))
    assert abs(image(x) - exact).max() < min(3e-12, 10 * image.error)


@pytest.mark.parametrize("s", [0.2, 0.5, 0.7])
def test_a_smooth_function_that_jumps_at_the_ends(s):
    x, image = np.array([2.001, 2.4, 3.9, 4.99]), fs.FractionalLaplacian(s)(np.exp, (2, 5))
    assert image(x) == pytest.approx([by_quadrature(s, mpmath.exp, (2, 5), at) for at in x], rel=1e-12)


@pytest.mark.parametrize("s", [0.3, 0.5])
def test_a_narrow_peak_on_a_long_domain(s):
    image, x = (
        fs.FractionalLaplacian(s)(lambda x: 1 / (1 + x * x), (-1e4, 1e4)),
        np.array([0, 0.3, 2, 50, -700]),
    )
    # The image on the whole line, less that of the tails.
    tails = 4**s * gamma(s + 0.5) / gamma(0.5) / abs(gamma(-s)) / (1 + s) * 1e4 ** (-2 - 2 * s)
    assert abs(image(x) - gamma(1 + 2 * s) * ((1 - 1j * x) ** (-1 - 2 * s)).real - tails).max() < 1e-12


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fracspec.AccuracyWarning")
def test_a_narrow_peak_on_a_function_that_is_singular_at_the_ends():
    image = fs.FractionalLaplacian(0.5)(lambda x: np.sqrt(1 - x * x) + 1 / (1 + (1e4 * x) ** 2))
    assert image(0) == pytest.approx(1 + 1e4, rel=1e-9)


@pytest.mark.parametrize("dim", [2, 3])
def test_hydrogen(dim):
    op, rate = fs.FractionalLaplacian(1, dim) - fs.Multiply(lambda r: 2 / r), 2 / (dim - 1)
    (value,), (mode,) = fs.eigs(op, 1, domain=(0, 30), sigma=-1.1 * rate**2)
    assert value == pytest.approx(-(rate**2), abs=1e-12)
    assert mode(1) / mode(0) == pytest.approx(np.exp(-rate), rel=1e-10)


def test_a_potential_as_singular_as_the_laplacian_is_refused():
    with pytest.raises(ValueError, match="not integrable"):
        fs.eigs(fs.FractionalLaplacian(0.5, 3) - fs.Multiply(lambda r: 0.3 / r), 1, domain=(0, 30))


def test_the_image_of_a_pulse():
    x = np.array([0.0, 0.3, 0.8])
    image = fs.FractionalLaplacian(0.5)(lambda x: 1.0 * (abs(x) < 0.5))
    assert image(x) == pytest.approx((1 / (0.5 + x) + 1 / (0.5 - x)) / np.pi, rel=1e-13)


def test_the_image_of_a_hat():
    x = np.array([-0.9, -1e-9, 0.3])
    image = fs.FractionalLaplacian(0.5)(lambda x: 1j * (1 - abs(x)))
    assert image(x) == pytest.approx(1j * np.log((1 - x * x) / (x * x)) / np.pi, rel=1e-13)


def test_a_right_side_with_a_pulse():
    op, x = fs.FractionalLaplacian(0.5), np.array([0.0, 0.3, 0.8])

    def green(x, t):
        return mpmath.log((1 - x * t + mpmath.sqrt((1 - x * x) * (1 - t * t))) / abs(x - t)) / mpmath.pi

    exact = [float(mpmath.quad(partial(green, at), sorted([-0.5, min(at, 0.4), 0.5]))) for at in x]
    assert_matches(fs.solve(op, lambda x: 1.0 * (abs(x) < 0.5)), x, exact, 1e-12)
