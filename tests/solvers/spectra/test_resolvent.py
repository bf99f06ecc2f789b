"""Resolvent norms against closed forms and against a Galerkin method on known kernels."""

import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial.legendre import legvander
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq
from scipy.special import gamma, roots_jacobi

import fracspec as fs
from fracspec import At, Derivative
from fracspec._solvers.spectra.shifted import Triangularised

HALF = fs.Caputo(0.5)
FROM_REST = {"domain": (0, 1), "conditions": {At(0): 0}}
ZERO_ENDS = {At(-1): 0, At(1): 0}
WAVES = np.arange(200) * np.pi / 2
# Self-adjoint, with the eigenvalues 1 / (WAVES + π/4)².
BROWNIAN = fs.Integral(1) @ fs.Integral(1, side="right")

# From a Legendre-Galerkin method on the kernel 1/√(πt) + z erfcx(-z √t); good to 1e-9.
HALF_Z = np.array([0, -2, 2 + 1j, 3, 5j, 6 + 5j, 5])
HALF_NORMS = np.array(
    [0.8269570319, 0.3238286656, 14.786592893, 2701.0370881, 0.28074133896, 42511.999358, 14400979867.5]
)


def normal_norm(z, spectrum):
    return 1 / abs(np.asarray(z)[..., None] - spectrum).min(axis=-1)


def legendre(t, size=60):
    """Orthonormal on [0, 1]."""
    return legvander(2 * t - 1, size - 1) * np.sqrt(2 * np.arange(size) + 1)


def jacobi_rule(power, size=80):
    """For the integral of t^power f(t) over [0, 1]."""
    nodes, weights = roots_jacobi(size, 0, power)
    return (1 + nodes) / 2, weights / 2 ** (1 + power)


def galerkin_power(power):
    """The Legendre coefficients of t^power."""
    t, weights = jacobi_rule(power)
    return weights @ legendre(t)


def galerkin_integral(order):
    """The matrix of the Riemann-Liouville integral on [0, 1]."""
    (x, outer), (s, inner) = jacobi_rule(order), jacobi_rule(order - 1)
    images = np.einsum("s,xsj->xj", inner, legendre(x[:, None] * (1 - s))) / gamma(order)
    return (legendre(x).T * outer) @ images


def galerkin_norm(inverse, z):
    return np.linalg.norm(np.linalg.solve(np.eye(len(inverse)) - z * inverse, inverse), 2)


@pytest.mark.parametrize("extra", [0, 20], ids=["one by one", "from a Schur form"])
def test_the_half_derivative(extra):
    norms = fs.resolvent_norm(HALF, [*HALF_Z, *np.linspace(0.1, 2, extra)], **FROM_REST)[: len(HALF_Z)]
    assert (abs(norms / HALF_NORMS - 1) <= np.maximum(1e-8, 1e-13 * HALF_NORMS)).all()


def test_a_norm_too_large_to_resolve_is_infinite():
    assert_array_equal(fs.resolvent_norm(HALF, [6, 12, 9 + 3j, 20], **FROM_REST), np.inf)
    assert_array_equal(fs.resolvent_norm(Derivative(), [50, 300], **FROM_REST), np.inf)


def green_norm(z, viscosity):
    """For viscosity u'' + u' with zero ends on [0, 1], from its Green's function."""
    r, s = np.roots([viscosity, 1, -z + 0j])
    x, weights = jacobi_rule(0, 400)
    rising, falling = np.exp(r * x) - np.exp(s * x), np.exp(r * (x - 1)) - np.exp(s * (x - 1))
    wronskian = viscosity * (r - s) * (np.exp(-r) - np.exp(-s)) * np.exp((r + s) * x)
    green = np.where(x[:, None] < x, np.outer(rising, falling), np.outer(falling, rising)) / wronskian
    return np.linalg.norm(green * np.sqrt(np.outer(weights, weights)), 2)


def test_strong_convection_is_right_until_it_is_infinite():
    z = [-10 + 5j, -14 + 2j, -15, -20, -25, -30 + 3j]
    op = 0.015 * Derivative(2) + Derivative()
    norms = fs.resolvent_norm(op, z, domain=(0, 1), conditions=[At(0), At(1)])
    assert_allclose(norms[:3], [green_norm(point, 0.015) for point in z[:3]], rtol=1e-3)
    assert_array_equal(norms[3:], np.inf)


def test_singular_values_that_cluster():
    frequency = brentq(lambda s: s / np.tan(s) + 150, 2, 3.14, xtol=1e-15)
    assert_allclose(
        fs.resolvent_norm(Derivative(), -150, **FROM_REST), 1 / np.hypot(150, frequency), rtol=1e-11
    )


def test_kernels_have_adjoints():
    z = np.array([1, 0.5 + 0.5j])
    plain = fs.resolvent_norm(fs.Integral(0.5), z)
    # A kernel exp(i (x - t)) only turns the phase of u.
    turning = fs.Volterra(lambda x, t: np.exp(1j * (x - t)), 0.5, side="right")
    assert_allclose(fs.resolvent_norm(turning, z), plain, rtol=1e-11)
    assert_allclose(fs.resolvent_norm(fs.VariableIntegral(lambda x: 0.5 + 0 * x), z), plain, rtol=1e-11)
    # In the orthonormal Legendre polynomials, x t + i x has these entries.
    matrix = np.array([[0, 0], [2j / 3**0.5, 2 / 3]])
    expected = [np.linalg.norm(np.linalg.inv(point * np.eye(2) - matrix), 2) for point in z]
    assert_allclose(fs.resolvent_norm(fs.Fredholm(lambda x, t: x * t + 1j * x), z), expected, rtol=1e-12)


def test_the_right_side_and_another_domain():
    z, options = HALF_Z[:4] / 3, {"domain": (100, 109), "conditions": {At(109): 0}}
    norms = fs.resolvent_norm(fs.RiemannLiouville(0.5, side="right"), z, **options)
    assert_allclose(norms, 3 * HALF_NORMS[:4], rtol=1e-8)


@pytest.mark.parametrize("x", [2, 10])
def test_the_first_derivative_in_closed_form(x):
    rate = brentq(lambda s: s / np.tanh(s) - x, 0.1, x, xtol=1e-15)
    assert_allclose(
        fs.resolvent_norm(Derivative(), [x, x + 20j], **FROM_REST), np.sinh(rate) / rate, rtol=1e-10
    )


def test_variable_and_complex_coefficients():
    # An imaginary coefficient only turns the phase of u, and a constant moves the plane.
    op = Derivative() + fs.Multiply(lambda x: 5j * np.cos(3 * x)) - 40 + 2j
    assert_allclose(fs.resolvent_norm(op, [-40 + 3j, -40 - 7j], **FROM_REST), 2 / np.pi, rtol=1e-12)


@pytest.mark.parametrize(
    ("op", "conditions", "spectrum"),
    [
        (-Derivative(2), ZERO_ENDS, WAVES[1:] ** 2),
        (-Derivative(2), [At(-1) @ Derivative(), At(1) @ Derivative()], WAVES**2),
        (-Derivative(2), [At(-1) - At(1), (At(-1) - At(1)) @ Derivative()], WAVES[::2] ** 2),
        (-1j * Derivative(), [At(1) - 1j * At(-1)], np.pi * (np.arange(-99, 99) + 0.25)),
        (Derivative(4), [*ZERO_ENDS, *(end @ Derivative(2) for end in ZERO_ENDS)], WAVES[1:] ** 4),
    ],
    ids=["zero ends", "flat ends", "periodic", "twisted", "hinged"],
)
def test_a_normal_operator_gives_the_distance_to_its_spectrum(op, conditions, spectrum):
    z = np.array([0.1, 1 + 1j, 1 - 2j, -50, 100 + 3j])
    assert_allclose(fs.resolvent_norm(op, z, conditions=conditions), normal_norm(z, spectrum), rtol=1e-11)
    assert fs.resolvent_norm(op, spectrum[abs(spectrum).argmin()], conditions=conditions) > 1e12


@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.floats(1.4, 1.95), st.complex_numbers(max_magnitude=8))
def test_a_fractional_boundary_value_problem(order, z):
    at_the_end = galerkin_power(order - 1) * (-1.0) ** np.arange(60) / gamma(order)
    inverse = galerkin_integral(order) - np.outer(galerkin_power(1), at_the_end)
    norm = fs.resolvent_norm(fs.Caputo(order), z, domain=(0, 1), conditions=[At(0), At(1)])
    assert_allclose(norm, galerkin_norm(inverse, z), rtol=1e-6)


def test_a_condition_whose_adjoint_is_unbounded():
    at_the_end = galerkin_power(-0.1) * (-1.0) ** np.arange(60) / gamma(0.9)
    inverse = galerkin_integral(0.9) + np.outer(galerkin_power(0), at_the_end)
    norm = fs.resolvent_norm(fs.Caputo(0.9), 1j, domain=(0, 1), conditions=[2 * At(0) - At(1)])
    # Polynomials approach a singular function that is unbounded only slowly.
    assert_allclose(norm, galerkin_norm(inverse, 1j), rtol=1e-4)


def test_a_condition_on_the_integral():
    integral, mean = galerkin_integral(1), galerkin_power(0)
    inverse = integral - np.outer(mean, mean @ integral)
    norm = fs.resolvent_norm(Derivative(), 2 + 3j, domain=(0, 1), conditions=[At(1) @ fs.Integral(1)])
    assert_allclose(norm, galerkin_norm(inverse, 2 + 3j), rtol=1e-11)


def test_an_integral_operator_and_its_essential_spectrum():
    z = np.array([2, 1 + 0.1j, 0.1, -1, 1j, 1e4])
    spectrum = np.append((WAVES + np.pi / 4) ** -2, 0)
    assert_allclose(fs.resolvent_norm(BROWNIAN, z), normal_norm(z, spectrum), rtol=1e-12)
    assert fs.resolvent_norm(3 + BROWNIAN, 3) == np.inf


def test_a_volterra_operator():
    norms = fs.resolvent_norm(fs.Integral(0.5), [1, -1], domain=(0, 1))
    assert_allclose(
        norms[0], np.linalg.norm(np.linalg.inv(np.eye(60) - galerkin_integral(0.5)), 2), rtol=1e-6
    )
    # The operator is accretive, so no function does better than the fastest waves.
    assert_allclose(norms[1], 1, rtol=1e-14)


@pytest.mark.slow
def test_fast_waves_that_just_beat_the_essential_spectrum_warn():
    z = np.exp(1j * np.radians(134))
    with pytest.warns(fs.AccuracyWarning, match="essential spectrum"):
        norms = fs.resolvent_norm(fs.Integral(0.5), [z, *np.linspace(2, 3, 12)])
    assert_allclose(norms[0], 1 / np.sin(np.radians(89)), rtol=3e-4)


def test_a_multiplication():
    norms = fs.resolvent_norm(
        fs.Multiply(lambda x: np.exp(1j * x)), [0.5, 3 * np.exp(0.3j), np.exp(0.7j), -1]
    )
    assert_allclose(norms, [2, 0.5, np.inf, 0.5 / np.cos(0.5)], rtol=1e-13)


@pytest.mark.parametrize("n", [1, 2, 17, 40])
@pytest.mark.parametrize("imaginary", [0, 1j])
def test_shifted_solves_from_a_schur_form(n, imaginary):
    random = np.random.default_rng(n).standard_normal
    matrix, offsets = random((n, n)) + imaginary * random((n, n)), random(3) + 1j * random(3)
    rows, points = random((2, n)) + 1j * random((2, n)), np.array([2, 0])
    expected = [
        matrix @ np.linalg.solve(np.eye(n) - offsets[j] * matrix, row) for j, row in zip(points, rows)
    ]
    assert_allclose(Triangularised.of(matrix).at(offsets)(rows, points), expected, rtol=1e-10)


def test_z_keeps_its_shape_and_its_values():
    z = np.arange(6, dtype=np.float32).reshape(1, 2, 3)[..., ::-1]
    z.flags.writeable = False
    norms = fs.resolvent_norm(-Derivative(2), z, conditions=ZERO_ENDS)
    assert_allclose(norms, normal_norm(z, WAVES[1:] ** 2), rtol=1e-13)
    assert (norms.shape, norms.dtype) == (z.shape, float)
    assert np.shape(fs.resolvent_norm(-Derivative(2), 1, conditions=ZERO_ENDS)) == ()
    assert fs.resolvent_norm(-Derivative(2), np.empty((0, 2)), conditions=ZERO_ENDS).shape == (0, 2)


def test_a_loose_tolerance_is_met():
    assert_allclose(fs.resolvent_norm(HALF, HALF_Z[:6], tol=1e-4, **FROM_REST), HALF_NORMS[:6], rtol=1e-4)


def grid(**options):
    op = -Derivative(2) + fs.Multiply(lambda x: 1j + 0 * x)
    return fs.pseudospectra(
        op, np.linspace(0, 12, 20), np.linspace(-3, 3, 9), conditions=ZERO_ENDS, **options
    )


def test_pseudospectra_has_a_row_for_each_imaginary_part():
    result = pickle.loads(pickle.dumps(grid()))
    z = result.real + 1j * result.imag[:, None]
    assert result.norms.shape == (9, 20)
    assert_allclose(result.norms, normal_norm(z, WAVES[1:] ** 2 + 1j), rtol=1e-11)
    assert repr(result) == "<Pseudospectra: 20 × 9 points on [0, 12] × [-3, 3]>"


def test_a_real_operator_computes_half_of_a_symmetric_grid():
    sizes = []

    def counting(function, batches):
        sizes.append(sum(len(batch.z) for batch in batches))
        return map(function, batches)

    result = fs.pseudospectra(
        Derivative(), [0, 1], np.linspace(-0.7, 0.7, 100), workers=counting, **FROM_REST
    )
    assert sizes[0] == 100
    assert_allclose(result.norms[:, 0], 2 / np.pi, rtol=1e-13)


def test_a_count_of_processes():
    assert_allclose(grid(workers=2).norms, grid().norms, rtol=1e-13)


@pytest.mark.slow
def test_a_process_pool():
    with ProcessPoolExecutor(2, mp_context=get_context("spawn")) as pool:
        assert_allclose(grid(workers=pool.map).norms, grid().norms, rtol=1e-13)


@pytest.mark.slow
def test_a_local_dask_cluster():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 1, "threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        assert_allclose(grid(workers=client.map).norms, grid().norms, rtol=1e-13)


def test_eight_threads_get_the_single_thread_result():
    with ThreadPoolExecutor(8) as pool:
        norms = list(pool.map(lambda z: fs.resolvent_norm(HALF, z, **FROM_REST), np.tile(HALF_Z[:4], 2)))
    assert_allclose(norms, np.tile(HALF_NORMS[:4], 2), rtol=1e-8)


def test_progress(capsys):
    pytest.importorskip("tqdm")
    grid(progress=True)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"z": [1, np.nan]}, ValueError, "finite"),
        ({"z": "1"}, TypeError, "numbers"),
        ({"workers": 0}, ValueError, "workers"),
        ({"workers": "2"}, TypeError, "workers"),
        ({"tol": 2}, ValueError, "tol"),
        ({"conditions": None}, ValueError, "too few"),
        ({"conditions": {At(0): 1}}, ValueError, "homogeneous"),
        ({"conditions": {At(0.5): 0}, "op": Derivative()}, ValueError, "inside the domain"),
        ({"conditions": {At(1): 0}}, ValueError, "unbounded in L²"),
        ({"op": HALF + At(1)}, ValueError, "adjoint"),
        ({"op": HALF + fs.Pointwise(lambda x, u: u**2)}, ValueError, "nonlinear"),
    ],
)
def test_bad_input(options, error, message):
    with pytest.raises(error, match=message):
        fs.resolvent_norm(**{"op": HALF, "z": 1, **FROM_REST, **options})


@pytest.mark.parametrize(("real", "error"), [([], ValueError), (np.eye(2), ValueError), ([1j], TypeError)])
def test_bad_axes(real, error):
    with pytest.raises(error, match="real must"):
        fs.pseudospectra(HALF, real, [0], **FROM_REST)


@pytest.mark.slow
def test_a_point_that_does_not_resolve_leaves_the_others():
    with pytest.raises(fs.ConvergenceError, match="oscillate") as caught:
        fs.pseudospectra(Derivative(), [0], [0, 1e5], **FROM_REST)
    assert_allclose(caught.value.partial.norms, [[2 / np.pi], [np.nan]], rtol=1e-13)


@pytest.mark.slow
def test_the_papers_figure():
    result = fs.pseudospectra(HALF, np.linspace(-2, 12, 100), np.linspace(-7, 7, 100), **FROM_REST)
    z = result.real + 1j * result.imag[:, None]
    # Where the kernel's part 2z exp(z² t) is large, it is nearly of rank one, with this norm.
    growth = (z**2).real
    large = (z.real > 0) & (growth > 15)
    leading = abs(z[large]) * np.exp(growth[large]) / growth[large]
    norms = result.norms[large]
    within = leading <= 1e12
    assert (abs(norms / leading - 1) <= 1e-5 + 1e-13 * leading)[within].all()
    assert (norms[~within] > 9e11).all()
    assert np.isinf(norms[leading > 1e14]).all()
    assert (result.norms[~large] < 1e7).all()
