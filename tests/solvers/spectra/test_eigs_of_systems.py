"""Systems of equations in `eigs`."""

import re

import numpy as np
import pytest
from scipy.optimize import brentq

import fracspec as fs
from fracspec import At, Caputo, Derivative, Multiply

UNIT = (0, 1)
D, D2 = Derivative(), Derivative(2)
u, v = fs.unknowns(2)
FIXED = [At(0) @ u, At(1) @ u]
HINGED = [*FIXED, At(0) @ v, At(1) @ v]
WAVES = np.pi * np.arange(1, 9)
X = np.linspace(0, 1, 41)


@pytest.mark.parametrize(("length", "unit"), [(1, 1), (1e-5, 1), (1e4, 1e-12), (1, 1e15j)])
def test_a_clamped_beam_as_two_equations(length, unit):
    ends, domain = [At(0), At(0) @ D, At(length), At(length) @ D], (0, length)
    system, conditions = [D2 @ u - v / unit, D2 @ v / unit], [end @ u for end in ends]
    values, modes = fs.eigs(system, 5, domain=domain, conditions=conditions, mass=[0, u])
    roots = [brentq(lambda s: np.cos(s) - 1 / np.cosh(s), w, w + np.pi, xtol=1e-15) for w in WAVES[:5]]
    np.testing.assert_allclose(values, (np.array(roots) / length) ** 4, rtol=1e-12)
    for (shape, moment), scalar in zip(modes, fs.eigs(Derivative(4), 5, domain=domain, conditions=ends)[1]):
        assert np.hypot(shape.norm(), moment.norm()) == pytest.approx(1, abs=1e-13)
        factor = shape(0.1 * length) / scalar(0.1 * length)
        exact = scalar(length * X)
        for own in (shape, fs.Integral(2)(moment) / unit):
            assert abs(own(length * X) / factor - exact).max() < 1e-11 * abs(exact).max()


@pytest.mark.parametrize("order", [2, 1.8])
@pytest.mark.parametrize("places", [1, -1])
def test_a_fourth_order_problem_has_the_scalar_eigenvalues(order, places):
    inner, weight = Caputo(order), Multiply(np.exp)
    system, mass = [inner @ u - v, D2 @ v + 3 * u][::places], [0, weight @ u][::places]
    ends = [At(0), At(1), At(0) @ inner, At(1) @ inner]
    expected, _ = fs.eigs(D2 @ inner + 3, 4, domain=UNIT, conditions=ends, mass=weight)
    values, _ = fs.eigs(system, 4, domain=UNIT, conditions=HINGED, mass=mass)
    np.testing.assert_allclose(values, expected, rtol=1e-12)


@pytest.mark.parametrize("coupling", [0, 2, 300])
def test_two_coupled_strings(coupling):
    values, modes = fs.eigs([coupling * v - D2 @ u, coupling * u - D2 @ v], 4, domain=UNIT, conditions=HINGED)
    exact = sorted([*(WAVES**2 + coupling), *(WAVES**2 - coupling)], key=abs)
    np.testing.assert_allclose(values, exact[:4], rtol=1e-12)
    assert abs(sum((p * q).integral() for p, q in zip(*modes[:2]))) < 1e-12


def test_a_damped_wave_is_quadratic_in_the_eigenvalue():
    values, _ = fs.eigs([v, D2 @ u - 2 * v], 4, domain=UNIT, conditions=FIXED)
    np.testing.assert_allclose(values, -1 + np.outer(np.sqrt(WAVES[:2] ** 2 - 1), [1j, -1j]).ravel(), 1e-13)


def test_a_first_order_system_in_pieces():
    stiffness = Multiply(lambda x: np.where(x < 0.5, 1.0, 4.0))
    values, modes = fs.eigs([stiffness @ D @ u - v, -D @ v], 1, domain=UNIT, conditions=FIXED, mass=[0, u])
    root = brentq(lambda s: np.tan(s / 2) + 2 * np.tan(s / 4) / 4, 3.2, 6, xtol=1e-15)
    assert values[0] == pytest.approx(root**2, rel=1e-13)
    np.testing.assert_array_equal(modes[0][0].breakpoints, [0.5])


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1, 1e14, 1e-14])
def test_an_unknown_that_only_follows_is_resolved_too(unit):
    system = [-D2 @ u, Multiply(lambda x: 1.002 - x) @ v - unit * u]
    values, modes = fs.eigs(system, 3, domain=UNIT, conditions=FIXED, mass=[u, 0])
    np.testing.assert_allclose(values, WAVES[:3] ** 2, rtol=1e-13)
    for wave, (first, second) in zip(WAVES, modes):
        exact = first(0.1) / np.sin(0.1 * wave) * unit * np.sin(wave * X) / (1.002 - X)
        assert abs(second(X) - exact).max() < min(1e-11 * abs(exact).max(), 10 * second.error)


def test_the_largest_of_an_integral_system():
    green = fs.Integral(1, "right") @ fs.Integral(1)
    values, _ = fs.eigs([green @ (2 * u + v), green @ (u + 2 * v)], 3, domain=UNIT, which="LM")
    np.testing.assert_allclose(values, np.array([12, 4, 4 / 3]) / np.pi**2, rtol=1e-13)


def test_the_essential_spectrum_of_a_system():
    system = [Multiply(lambda x: 2 + x) @ u + v - fs.Fredholm(lambda x, t: 1 + 0 * x) @ u, u + 3 * v]
    with pytest.raises(ValueError, match="essential spectrum"):
        fs.eigs(system, 1, domain=UNIT, sigma=1.7)
    (value,), _ = fs.eigs(system, 1, domain=UNIT)
    assert np.log1p(1 / (2 - value - 1 / (3 - value))) == pytest.approx(1, abs=1e-13)


def test_one_equation_is_the_system_of_size_1():
    values, modes = fs.eigs([-D2], 2, domain=UNIT, conditions=[At(0), At(1)])
    np.testing.assert_allclose(values, WAVES[:2] ** 2, rtol=1e-14)
    assert [len(mode) for mode in modes] == [1, 1]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"op": [D2 @ u]}, "too few equations"),
        ({"op": [D2 @ u, D2]}, "equation 1 of op, Derivative(2), has a term that acts on no unknown"),
        ({"mass": [u]}, "too few masses: equation 1"),
        ({"mass": [u, 1]}, "equation 1 of mass"),
        ({"mass": [0, 0]}, "mass is zero"),
        ({"op": [D2 @ u, u], "mass": [u, 0]}, "unknown 1 (unknowns(2)[1]) appears in no equation"),
        ({"conditions": FIXED}, "too few conditions"),
        ({"op": [D @ u - v, D @ v], "conditions": [At(0) @ u, At(0) @ v]}, "no eigenvalues"),
    ],
)
def test_an_error_names_the_equation_or_the_unknown(changes, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        fs.eigs(**{"op": [D2 @ u - v, D2 @ v], "domain": UNIT, "conditions": HINGED, **changes})
