"""A Transfer as a symbol: its algebra, its storage, its poles and its frequency response."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special

import fracspec as fs

s = fs.Transfer.s
POINTS = np.array([[0.3, 2 + 1j], [5j, 0.1 - 0.7j]])
PLANT = np.exp(-0.3 * s) / (s**1.3 + 1)
FORMULAS = [
    "(1 + 5 * s**0.6) / (1 + s**0.6) - 5",
    "(1 + (2 * s)**0.7)**-0.4 * np.exp(-0.5 * s - np.sqrt(s) + 1)",
    "np.tanh(np.sqrt(s)) / np.sqrt(s) - 1 / (2 / s / (s + 1j))",
    "s**(-(0.6 * s + 1.6) / (s + 2)) + 2**-s",
    "-(s + 1)**2 * np.log(s) / np.float64(3) + 11 * s**-1 * np.cosh(s)",
    "special.ive(0, s) * np.polyval([1, 2, 3], s) * (-2 * s)**3",
]


def typed(formula, variable):
    return eval(formula, {**vars(np), "np": np, "special": special, "ive": special.ive, "s": variable})


def symbol_of_arrays(z):
    return 1 / (np.asarray(z, complex) ** 1.5 + 1) / (z + 2)


@pytest.mark.parametrize("formula", FORMULAS)
def test_a_symbol_has_the_values_of_its_formula_and_of_its_repr(formula):
    system, exact = typed(formula, s), typed(formula, POINTS)
    assert_allclose(system.symbol(POINTS), exact, rtol=1e-13)
    assert_allclose(typed(repr(system).removeprefix("Transfer"), POINTS), exact, rtol=1e-12)


def test_the_repr_is_readable():
    assert repr((1 + 5 * s**0.6) / (1 - s**0.6)) == "Transfer((5 * s**0.6 + 1) / (-s**0.6 + 1))"
    assert repr(fs.Transfer(lambda z: np.exp(-2 * z) / z)) == "Transfer(exp(-2 * s) / s)"
    assert repr(2 * fs.Transfer(symbol_of_arrays)) == "Transfer(2 * symbol_of_arrays(s))"


def test_the_value_at_zero_is_the_limit():
    assert (1 / s).feedback().symbol(0) == pytest.approx(1)
    assert (np.tanh(s**0.5) / s**0.5).symbol(0) == pytest.approx(1)
    assert np.isinf((1 / s).symbol(0))
    assert fs.Transfer(2).symbol([1, 2]).tolist() == [2, 2]


def test_a_pickle_names_public_objects_only():
    loop = (PLANT * fs.Transfer(symbol_of_arrays)).feedback(np.tanh(s**0.5))
    loop.is_stable()
    stored = pickle.dumps(loop)
    assert b"fracspec._" not in stored
    assert_allclose(pickle.loads(stored).symbol(POINTS), loop.symbol(POINTS), rtol=0)


@pytest.mark.parametrize(
    ("system", "poles", "is_stable"),
    [
        (1 / (s**1.5 + 1), np.exp([2j * np.pi / 3, -2j * np.pi / 3]), True),
        (1 / (s**2.5 + 1), np.exp([0.4j * np.pi, -0.4j * np.pi]), False),
        (1 / (s**0.5 + 1), [], True),
        (1 / (s**0.1 - 100), [1e20], False),
        (s**-0.5, [], False),
        (s**0.5, [], False),
        (1 / (s + 1) ** 5, [-1] * 5, True),
        (1 / (s**4 + 2 * s**2 + 1), [1j, 1j, -1j, -1j], False),
        (1 / (s + 1) / (s + 1.001) / (s**0.5 + 1), [-1, -1.001], True),
        (1 / (s**3 + 3 * s**2), [0, 0, -3], False),
        ((s - 1) / (s**2 + s - 2), [-2], True),
        (np.exp(-s) / (s + 1e-9 - 2j), [-1e-9 + 2j], True),
        (np.exp(s) / (s + 1), [-1], False),
        ((1 - np.exp(-s)) / s, [], True),
        ((1 - np.exp(-2 * np.pi * s)) / (s**2 + 1), [], True),
    ],
    ids=repr,
)
def test_poles_and_stability(system, poles, is_stable):
    assert_allclose(system.poles(), poles, rtol=1e-10)
    assert system.is_stable() is is_stable


@settings(max_examples=10, deadline=None)
@given(st.integers(0, 2**32), st.integers(2, 5))
def test_poles_of_commensurate_orders_are_powers_of_a_polynomial_s_roots(seed, parts):
    coefficients = np.random.default_rng(seed).standard_normal(8)
    roots = np.roots(coefficients) + 0j
    exact = roots[abs(np.angle(roots)) < np.pi / parts] ** parts
    poles = (1 / sum(c * s ** (k / parts) for k, c in enumerate(coefficients[::-1]))).poles()
    assert len(poles) == len(exact)
    assert all(abs(poles / pole - 1).min() < 1e-8 for pole in exact)


@pytest.mark.slow
def test_poles_of_other_symbols():
    assert_allclose(fs.Transfer(symbol_of_arrays).poles(), np.exp([2j * np.pi / 3, -2j * np.pi / 3]))
    with pytest.raises(ValueError, match="too many poles"):
        (np.tanh(s**0.5) / s**0.5).poles()
    with pytest.raises(fs.ConvergenceError, match="no pole of low order"):
        (1 / (s + 1) ** 20).poles()
    with pytest.raises(fs.ConvergenceError, match="cannot decide"):
        (1 / np.sqrt(s**2 + 1)).is_stable()
    assert not (1 / np.sqrt(s - 1)).is_stable()


def test_the_stability_of_loops_with_a_dead_time():
    for factor in (0.999, 1.001):
        # exp(-s) / s^α has the phase -π at the frequency π (1 - α/2).
        assert (factor * (0.75 * np.pi) ** 0.5 * np.exp(-s) / s**0.5).feedback().is_stable() == (factor < 1)
        assert (factor * np.exp(-s)).feedback().is_stable() == (factor < 1)
    with pytest.raises(ValueError, match="too many poles"):
        PLANT.feedback().poles()


@pytest.mark.slow
def test_python_control_finds_the_margin_at_which_the_loop_turns_unstable():
    control = pytest.importorskip("control")
    omega = np.logspace(-1, 1.3, 400)
    margin = control.margin(control.frd(PLANT.symbol(1j * omega), omega))[0]
    assert (0.999 * margin * PLANT).feedback().is_stable()
    assert not (1.001 * margin * PLANT).feedback().is_stable()


def test_the_bode_plot():
    omega = np.array([0.01, 1, 100])
    magnitude, phase = (np.exp(-0.1 * s) / s**2.5).plot(omega)
    assert_allclose(magnitude.lines[0].get_ydata(), [100, 0, -100], atol=1e-10)
    assert_allclose(phase.lines[0].get_ydata(), -225 - np.degrees(0.1 * omega))
    assert (1 / (1 + 1e-3 * s)).plot()[0] is magnitude
    assert 1 < magnitude.lines[1].get_xdata()[0] < 100 < 1e4 < magnitude.lines[1].get_xdata()[-1] < 1e6
    axes = plt.subplots(2)[1]
    assert PLANT.plot(axes=axes) is axes
    plt.close("all")


@pytest.mark.parametrize(
    ("use", "error", "message"),
    [
        (lambda: fs.Transfer([1, 2]), TypeError, "callable of a complex array"),
        (lambda: fs.Transfer(fs.Caputo(0.5)), TypeError, "Transfer.s"),
        (lambda: fs.Transfer(lambda z: np.ones(3)), ValueError, r"shape \(3,\)"),
        (lambda: np.abs(s), TypeError, "not analytic"),
        (lambda: s + np.nan, ValueError, "finite"),
        (lambda: s * [1, 2], TypeError, None),
        (lambda: 1 / (s - s), ZeroDivisionError, "zero"),
        (lambda: s.plot([0, 1]), ValueError, "positive frequencies"),
        (lambda: s.plot(axes=3), ValueError, "pair"),
    ],
)
def test_refusals(use, error, message):
    with pytest.raises(error, match=message):
        use()
