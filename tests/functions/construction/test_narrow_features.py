"""A narrow feature is cut out, is still one series on request, and is not lost in what is made from it."""

import math
import pickle

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import gamma

import fracspec as fs

UNIT = (0, 1)


def lorentzian(width, power=2):
    return lambda x: 1 / (1 + ((x - 0.3) / width) ** power)


def gaussian(x):
    return np.exp(-x * x)


def terms(f):
    return sum(len(piece.coefficients) for piece in f.pieces)


@pytest.mark.parametrize("width", [1e-4, 1e-5])
@pytest.mark.parametrize("factor", [1, 1 + 2j])
def test_a_peak_takes_few_terms(width, factor):
    f, x = (
        fs.Fun(lambda x: factor * lorentzian(width)(x), UNIT),
        0.3 + width * np.sinh(np.linspace(-8, 8, 99)),
    )
    assert terms(f) < 8000
    assert abs(f(x) - factor * lorentzian(width)(x)).max() < 1e-11
    area = width * (math.atan(0.7 / width) + math.atan(0.3 / width))
    assert f.integral() == pytest.approx(factor * area, rel=1e-12)


def test_the_greatest_value_of_a_flat_top():
    assert fs.Fun(lorentzian(1e-4, 8), UNIT).max() == pytest.approx(1, abs=1e-11)


def test_two_peaks_beside_a_singular_end():
    def typed(x):
        return np.sqrt(x) + lorentzian(1e-5)(x) + lorentzian(1e-4)(x - 0.4)

    f, x = fs.Fun(typed, UNIT), np.array([0, 1e-9, 0.3, 0.30001, 0.5, 0.7, 0.7001, 1])
    assert terms(f) < 16000
    assert abs(f(x) - typed(x)).max() < 1e-10


def test_the_tails_of_a_wave_packet_are_left_whole():
    def packet(x):
        return np.sin(4e4 * x) * np.exp(-1e4 * (x - 0.5) ** 2)

    f, x = fs.Fun(packet, UNIT), np.linspace(0.45, 0.55, 101)
    assert len(f.pieces) <= 5
    assert abs(f(x) - packet(x)).max() < 1e-10


def test_tails_that_underflow_have_no_roots_and_no_growth():
    f = fs.Fun(lambda x: gaussian(1e4 * (x - 0.3)), UNIT)
    assert len(f.roots()) == 0
    slope = fs.Derivative()(f)
    assert slope(0.3001) == pytest.approx(-2e4 / math.e, rel=1e-10)
    assert len(slope.pieces) < 20


def test_it_is_one_series_on_request():
    f, x = fs.Fun(lorentzian(5e-4), UNIT), np.linspace(0.29, 0.31, 41)
    assert f.breakpoints
    whole = fs.Fun.from_coefficients(f.coefficients, f.basis)
    assert abs(whole(x) - lorentzian(5e-4)(x)).max() < 1e-11
    # What needs a smooth coefficient takes it too, also after arithmetic and storage.
    stored = pickle.loads(pickle.dumps(2 * f))
    column = fs.Multiply(stored).matrix(4, f.basis).toarray()[:, 0]
    assert column == pytest.approx(2 * f.coefficients[:4], abs=1e-14)


def test_an_initial_value_problem_takes_the_pieces():
    peak = lorentzian(1e-4)
    u = fs.solve(fs.Derivative() + 1, peak, domain=UNIT, conditions={fs.At(0): 0})
    points = 0.3 + 1e-4 * np.sinh(np.arange(-8, 9))
    exact = quad(lambda t: math.exp(t - 1) * peak(t), 0, 1, points=points, epsabs=0, epsrel=1e-13, limit=200)[
        0
    ]
    assert terms(u) < 30_000
    assert u(1) == pytest.approx(exact, rel=1e-11)


@pytest.mark.parametrize(
    ("op", "exact"),
    [
        (fs.Caputo(0.5), gamma(0.75) / math.sqrt(math.pi)),
        (fs.FractionalLaplacian(0.5), 2 / math.sqrt(math.pi)),
        (fs.Derivative(2), -2),
    ],
)
def test_a_derivative_keeps_a_spike(op, exact):
    assert op(gaussian, domain=(-200, 200))(0) == pytest.approx(exact, rel=1e-11)


@pytest.mark.filterwarnings("ignore:the image has a relative error")
def test_a_derivative_of_a_peak_on_a_very_long_domain():
    image = fs.Caputo(1.5)(lambda x: 1 / (1 + x * x), domain=(-1e6, 1e6))
    assert image(0) == pytest.approx(gamma(2.5) * math.cos(0.75 * math.pi), rel=1e-10)


def test_a_function_of_a_spike_keeps_it():
    f = fs.Fun(lambda x: gaussian(x - 17), (-200, 200))
    assert np.sin(f)(17) == pytest.approx(math.sin(1), rel=1e-11)
    assert f.integral(-190, 195) == pytest.approx(math.sqrt(math.pi), rel=1e-12)


def test_a_spike_that_a_ufunc_makes_is_not_lost():
    x = fs.Fun(lambda x: x, UNIT)
    assert np.exp(-1e8 * (x - 0.3) ** 2).integral() == pytest.approx(1e-4 * math.sqrt(math.pi), rel=1e-11)
