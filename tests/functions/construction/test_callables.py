"""Users' callables: their values, their derivatives and their breaks."""

import math
from types import SimpleNamespace

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from measures import relative_error
from scipy import interpolate, signal, special

import fracspec as fs
from fracspec._functions.construction.breaks import find_breaks
from fracspec._functions.construction.callables import NotDifferentiable, UserFunction
from fracspec._functions.construction.from_user import from_callable
from fracspec._kernels import tracked as kernel
from fracspec._spaces.points import Points

UNIT = (0.0, 1.0)
SPOT = np.pi / 4


def sampler(f, domain=UNIT):
    return UserFunction(f, tuple(map(float, domain)), "f")


def by_putmask(x):
    y = x * x
    np.putmask(y, x > -5, np.cos(np.asarray(x)))
    return y


def by_copyto(x):
    y = x * x
    np.copyto(y, np.cos(x))
    return y + x


def by_flat(x):
    y = x * x
    y.flat[:] = 3
    return y * x


def by_view(x):
    y = x * x
    z = y[:]
    z += 1
    return y


def by_element(x):
    values = []
    for p in x:
        s = p
        s += 1
        values.append(s * p)
    return np.array(values)


def by_mask(x):
    y = np.zeros_like(x)
    y[x > 0] = x[x > 0] ** 0.3
    return y


def by_type(x):
    return np.cos(x) if type(x) is np.ndarray else np.sin(x)


@pytest.mark.parametrize("typed", [by_putmask, by_copyto, by_flat, by_view, by_element, by_mask, by_type])
def test_the_values_on_plain_arrays_are_the_truth(typed):
    x = np.concatenate([np.linspace(0, 1, 50), [1e-9, 1 - 1e-9]])
    assert abs(fs.Fun(typed, UNIT)(x) - typed(x)).max() < 1e-14


@pytest.mark.parametrize(
    ("typed", "end"),
    [
        (lambda x: 1 / np.cosh(x) ** 2, 400),
        (lambda x: np.exp(x) / (1 + np.exp(x)), 400),
        (lambda x: 1 / (1 + np.exp(x)) ** 3, 1000),
        (lambda x: np.log1p(1e-5 * x), 1),
        (lambda x: np.arctanh(1e-7 * x), 1),
        (lambda x: np.arcsin(1e-7 * x) + np.tan(1e-7 * x), 1),
        (lambda x: np.arccosh(1 + x), 1e6),
    ],
)
def test_tracking_loses_nothing_that_floats_have(typed, end):
    x = np.linspace(0, end, 1001)
    with np.errstate(over="ignore"):
        exact = typed(x)
    assert abs(fs.Fun(typed, (0, end))(x) - exact).max() < 1e-13 * abs(exact).max()


@pytest.mark.parametrize(
    ("typed", "domain", "exact"),
    [
        (lambda x: np.floor(np.asarray(x)), (2, 3), lambda x: 2),
        (lambda x: x % 1, (2, 3), lambda x: x - 2),
        (lambda x: (x % 1) ** 0.3, (2, 3), lambda x: (x - 2) ** 0.3),
        (lambda x: np.sign(np.sin(x)), (7 * np.pi, 8 * np.pi), lambda x: -1),
        (signal.square, (7 * np.pi, 8 * np.pi), lambda x: -1),
        (signal.sawtooth, (0, 2 * np.pi), lambda x: x / np.pi - 1),
        (lambda x: x < 1, (0, 1), lambda x: 1),
        (lambda x: 1.0 if float(x) <= 1 else math.cos(x), (1, 2), np.cos),
    ],
)
def test_a_jump_at_an_end_gives_the_limit_from_inside(typed, domain, exact):
    assert relative_error(fs.Fun(typed, domain), exact) < 2e-14


MP = SimpleNamespace(
    **{name: getattr(mp, name) for name in dir(mp)},
    **{f"arc{name}": getattr(mp, f"a{name}") for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    arctan2=mp.atan2,
    logaddexp=lambda x, y: mp.log(mp.exp(x) + mp.exp(y)),
    polyval_=lambda x: 3 * x**3 - x + 2,
    sinc_=mp.sincpi,
    maximum=max,
    where=lambda condition, x, y: x if condition else y,
    clip=lambda x, low, high: min(max(x, low), high),
    series=lambda x: sum(x ** (0.7 * k) for k in range(4)),
)
NP = SimpleNamespace(
    **vars(np),
    polyval_=np.poly1d([3, 0, -1, 2]),
    sinc_=np.sinc,
    series=lambda x: np.sum(x[:, None] ** (0.7 * np.arange(4)), axis=1),
)
FORMULAS = [
    lambda m, x: x**2.3 * m.exp(-x) / (1 + x) + 2**x + x**x,
    lambda m, x: m.sin(3 * x) * m.cosh(x) - m.cos(x * x) * m.sinh(x) + m.expm1(x) + m.log1p(x) * m.log10(x),
    lambda m, x: m.tan(x) + m.tanh(2 * x) + m.cbrt(x) + m.sqrt(1 - x * x),
    lambda m, x: m.arcsin(x) + 2 * m.arccos(x) + m.arctan(x) + m.arcsinh(x) + m.arccosh(1 + x) + m.arctanh(x),
    lambda m, x: m.hypot(x, 2) + m.arctan2(x - 0.4, -x) + m.logaddexp(x, 2 * x - 0.5),
    lambda m, x: abs(x - 0.4) ** 3.5 + m.maximum(x - 0.4, 0) ** 1.5 + m.where(x < 0.4, m.exp(x), x % 0.25),
    lambda m, x: m.polyval_(x) * m.clip(x, 0.2, 0.8) + m.series(x),
    lambda m, x: m.sinc_(x - 0.3),
    lambda m, x: x**0.3 * m.exp(2j * x) / (x + 1j) + m.sqrt(x + 2j) + x ** (1 + 1j),
    lambda m, x: m.sin((1 + 1j) * x).real + abs(x + 1j) + m.exp(1j * x).imag + m.conj(m.log(x + 1j)),
]
INSIDE = np.array([0.11, 0.3, 0.62, 0.93])


@pytest.mark.parametrize("formula", FORMULAS)
def test_derivatives_of_formulas_up_to_the_eighth(formula):
    f = sampler(lambda x: formula(NP, x))
    with mp.workdps(30):
        exact = np.array([list(mp.diffs(lambda x: formula(MP, x), mp.mpf(x), 8)) for x in INSIDE], complex)
    for k in range(9):
        mantissa, log = f.derivative(k)(Points.from_points(INSIDE, UNIT))
        assert abs(mantissa * np.exp(log) - exact[:, k]).max() < 2e-13 * abs(exact[:, k]).max()


@given(p=st.floats(-0.9, 4), order=st.integers(0, 8), end=st.integers(0, 1), depth=st.floats(2, 9))
def test_derivatives_of_a_power_hold_at_any_distance_from_an_end(p, order, end, depth):
    p = round(p, 2) + 0.003
    f = sampler(lambda x: (5 - x if end else x - 2) ** p * special.erfc(x / 9), (2, 5))
    mantissa, log = f.derivative(order)(Points.near_end(end, np.array([-(10**depth)])))
    factor = (-1) ** (end * order) * special.poch(p - order + 1, order) * special.erfc((2 + 3 * end) / 9)
    exact = math.log(abs(factor)) + (p - order) * (math.log(3) - 10**depth)
    assert np.sign(mantissa) == np.sign(factor)
    assert np.log(abs(mantissa)) + log == pytest.approx(exact, rel=1e-12, abs=1e-12 * 10**depth)


@pytest.mark.parametrize("typed", [math.sin, special.ber, lambda x: special.jv(x, 2.0), by_flat, by_type])
def test_a_callable_without_derivatives_says_so(typed):
    f, places = sampler(typed), Points.from_points(np.linspace(0.1, 0.9, 20), UNIT)
    f(places)
    with pytest.raises((NotDifferentiable, ValueError)):
        f.derivative(1)(places)


def test_the_kernel_refuses_arrays_of_the_wrong_shape():
    two, three = kernel.constants(np.ones(2)), kernel.constants(np.ones(3))
    for call in (
        lambda: kernel.add(two, three),
        lambda: kernel.multiply(two, np.ones((2, 1, 4))),
        lambda: kernel.divide(two, np.ones((2, 0, 6))),
        lambda: kernel.chain(two, three, three),
        lambda: kernel.numbers(np.ones(2), np.ones(3), np.ones(2), 1.0),
    ):
        with pytest.raises(ValueError, match=r"points|length"):
            call()


KNOTS = np.sort(np.random.default_rng(0).random(199))
HEIGHTS = np.random.default_rng(1).normal(size=201)


@pytest.mark.parametrize(
    ("typed", "domain", "breaks", "ulps"),
    [
        (lambda x: x < 1, (0, 2), [1], 0),
        (lambda x: x <= 0.3, UNIT, [0.3], 0),
        (lambda x: x < SPOT, UNIT, [SPOT], 0),
        (lambda x: x * abs(x), (-1, 1), [0], 0),
        (lambda x: np.sign(x - SPOT), UNIT, [SPOT], 0),
        (np.cbrt, (-1, 2), [0], 0),
        *[
            (lambda x, p=p: abs(x - SPOT) ** p + np.cos(x), UNIT, [SPOT], 0)
            for p in (-0.3, 0.01, 0.5, 1, 3.5)
        ],
        *[(lambda x, p=p: np.maximum(x - SPOT, 0) ** p + np.cos(x), UNIT, [SPOT], 1) for p in (0.5, 2, 4)],
        (lambda x: np.exp(x) + 1e-10 * (x >= SPOT), UNIT, [SPOT], 0),
        (lambda x: x**-0.5 + (x >= SPOT) + (1 - x) ** 0.3, UNIT, [SPOT], 0),
        (lambda x: np.exp(1j * abs(x - SPOT)), UNIT, [SPOT], 0),
        (lambda x: x if x < SPOT else SPOT, UNIT, [SPOT], 0),
        (lambda x: math.sin(min(x, SPOT)), UNIT, [SPOT], 16),
        (lambda x: 1e-30 * np.minimum(x, 3e-7), (0, 1e-6), [3e-7], 0),
        (lambda x: abs(x - 1e5 - 0.25), (1e5, 1e5 + 1), [1e5 + 0.25], 0),
        (lambda x: np.clip((x - 0.5) / 1e-8, 0, 1), UNIT, [0.5, 0.50000001], 0),
        (lambda x: x < 1e-9, UNIT, [1e-9], 0),
        (lambda x: np.sign(np.sin(np.pi * x)), (0, 200), np.arange(1, 200), 0),
        (signal.square, (0, 200 * np.pi), np.pi * np.arange(1, 200), 2),
        (lambda x: signal.sawtooth(np.pi * x, 0.5), (0, 200), np.arange(1, 200), 2),
        (lambda x: np.arcsin(np.sin(x)), (0, 20), np.pi * np.arange(0.5, 6), 64),
        (lambda x: x % 1, (0, 200), np.arange(1, 200), 0),
        (lambda x: np.interp(x, [0, *KNOTS, 1], HEIGHTS), UNIT, KNOTS, 1000),
        (interpolate.CubicSpline(np.arange(9), HEIGHTS[:9], bc_type="natural"), (0, 8), np.arange(1, 8), 0),
    ],
)
def test_breaks_are_found_to_the_last_bits(typed, domain, breaks, ulps):
    found = find_breaks(sampler(typed, domain))
    assert len(found) == len(breaks)
    assert (abs(found - breaks) <= ulps * np.spacing(np.abs(breaks) * 1.0)).all()


@pytest.mark.parametrize(
    "typed",
    [
        lambda x: np.tanh(1e4 * (x - 0.3)),
        lambda x: np.sin(1e3 * x),
        lambda x: np.sin(1e5 * x),
        lambda x: np.sqrt((x - 0.3) ** 2 + 1e-8),
        lambda x: np.exp(-1e6 * (x - 0.3) ** 2),
        lambda x: x**2.5 + (1 - x) ** -0.9,
        lambda x: (np.sin(x) - x) / x**3,
        lambda x: np.exp(x).astype(np.float32),
    ],
)
def test_fronts_oscillation_and_mild_noise_are_no_breaks(typed):
    assert len(find_breaks(sampler(typed))) == 0


@pytest.mark.parametrize(
    "typed", [lambda x: np.random.default_rng(0).random(x.shape), lambda x: np.floor(5000 * x) % 2]
)
def test_noise_and_too_many_pieces_point_to_sampled(typed):
    with pytest.raises(fs.ConvergenceError, match=r"1,024 pieces.*sampled"):
        find_breaks(sampler(typed))


@pytest.mark.parametrize(
    ("typed", "domain", "count"),
    [
        (lambda x: x * abs(x), (-1, 1), 2),
        (lambda x: np.sin(x) > 0.5, (0, 100), 33),
        (lambda x: np.log(abs(x - 0.3)), UNIT, 2),
        (lambda x: np.sqrt(abs(x * x - 2)), (0, 2), 2),
        (lambda x: np.piecewise(x, [x < 1], [lambda t: t, lambda t: 1 + np.sqrt(t - 1)]), (0, 3), 2),
        (lambda x: np.cos(x) ** 2 + np.sin(x) ** 2 - (x > 1), (0, 2), 2),
    ],
)
def test_a_callable_with_breaks_is_held_in_pieces(typed, domain, count):
    function = from_callable(typed, tuple(map(float, domain)))
    x = np.random.default_rng(0).uniform(*domain, 200)
    assert len(function) == count
    assert abs(function(x) - typed(x)).max() < 1e-14 * abs(typed(x)).max()


def test_one_basis_cannot_hold_a_break():
    with pytest.raises(fs.ConvergenceError, match=r"not smooth near x = 0.25.*Leave basis= out"):
        fs.Fun(lambda x: abs(x - 0.25), basis=fs.DoubleExponential())
