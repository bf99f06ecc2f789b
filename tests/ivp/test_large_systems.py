"""Loose tolerances and independent blocks, against sine transforms and solves of one block at a time."""

import ctypes
from math import gamma

import numpy as np
import pytest
import scipy.sparse
from ivp_checks import assert_accurate, at_rest
from scipy.fft import dstn
from scipy.special import erfcx

import fracspec as fs


def second_difference(size):
    return scipy.sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], (size, size)).tocsr() * (size + 1) ** 2


@pytest.mark.parametrize(("rtol", "most_factors"), [(1e-3, 60), (1e-6, 130)])
def test_a_loose_tolerance_takes_few_factors(rtol, most_factors):
    size = 24
    matrix = scipy.sparse.kronsum(second_difference(size), second_difference(size)).tocsr()
    result = fs.solve_ivp(lambda t, u: matrix @ u, (0, 1), np.ones(size**2), 0.5, jac=matrix, rtol=rtol)
    line = (2 * (size + 1) * np.sin(np.pi / 2 * np.arange(1, size + 1) / (size + 1))) ** 2
    start, rates = dstn(np.ones((size, size)), 1, norm="ortho"), line[:, None] + line

    def exact(times):
        return np.array([dstn(start * erfcx(rates * t**0.5), 1, norm="ortho").ravel() for t in times]).T

    assert_accurate(result, exact, rtol, np.geomspace(1e-12, 1, 49))
    assert result.nlu < most_factors


@pytest.mark.parametrize("centre", [0.31, 0.55, 0.83])
def test_long_steps_do_not_miss_a_pulse(centre):
    matrix = second_difference(200) / 201**2

    def fun(t, y):
        return matrix @ y + (abs(t - centre) < 0.006)

    result = fs.solve_ivp(fun, (0, 1), np.ones(200), 1, jac=matrix, rtol=1e-3)
    assert result.y[100, -1] == pytest.approx(1.012, abs=2e-4)


def test_factors_are_kept_while_the_step_keeps_its_length():
    matrix = second_difference(200)
    result = fs.solve_ivp(
        lambda t, y: matrix @ y + np.sin(t) ** 2,
        (0, 200),
        np.zeros(200),
        1,
        jac=matrix,
        rtol=1e-6,
        max_step=1,
    )
    assert result.nlu < len(result.sol.ts)


@pytest.mark.parametrize("order", [1.8, 2])
@pytest.mark.parametrize("size", [8, 60])
def test_fast_waves_are_not_amplified(order, size):
    matrix, shape = second_difference(size) * 1e6, np.linspace(1, 2, size)

    def exact(t):
        return np.multiply.outer(shape, 1 + t**order)

    def fun(t, y):
        return gamma(1 + order) * shape + matrix @ (y - exact(t))

    y0 = [at_rest(order, value) for value in shape]
    result = fs.solve_ivp(fun, (0, 10), y0, order, jac=matrix, rtol=1e-8)
    assert_accurate(result, exact, 1e-6)
    assert len(result.sol.ts) < 60


def riccati(frequencies, **options):
    """The rough Heston model: h of order 0.62, and its integral of order 0.38."""
    a, count = np.asarray(frequencies), len(frequencies)

    def fun(t, y):
        h = y[:count]
        return np.append(-a * (a + 1j) / 2 - (0.3 + 0.21j * a) * h + 0.045 * h * h, h)

    return fs.solve_ivp(fun, (0, 1), np.zeros(2 * count), np.repeat([0.62, 0.38], count), **options)


@pytest.mark.parametrize("with_jac", [False, True])
def test_blocks_agree_with_one_solve_for_each(with_jac):
    a = np.linspace(0, 20, 30)

    def jac(t, y):
        return scipy.sparse.diags([np.append(0.09 * y[:30] - 0.3 - 0.21j * a, 0 * a), 1 + 0 * a], [0, -30])

    pattern = scipy.sparse.kron(np.ones((2, 2)), scipy.sparse.identity(30))
    together = riccati(a, jac_sparsity=pattern, jac=jac if with_jac else None)
    for k in (3, 29):
        assert together.y[[k, 30 + k], -1] == pytest.approx(riccati(a[[k]]).y[:, -1], rel=1e-11)
    assert len(together.sol.ts) < 20
    assert together.nlu < 50


def test_a_chain_of_blocks_with_different_orders():
    """Each component is driven by the one before it, in a shuffled numbering."""
    rng = np.random.default_rng(0)
    orders, rates, shuffle = rng.choice([0.5, 1], 40), 10 ** rng.uniform(0, 4, 40), rng.permutation(40)
    matrix = (np.diag(-rates) + np.diag(rates[1:] / 2, -1))[shuffle][:, shuffle]

    def exact(t):
        return 1 + np.multiply.outer(np.ones(40), t)

    def fun(t, y):
        return t ** (1 - orders) / np.where(orders == 1, 1, gamma(1.5)) + matrix @ (y - exact(t))

    assert_accurate(fs.solve_ivp(fun, (0, 1), np.ones(40), orders, jac_sparsity=matrix), exact, 1e-11)


@pytest.mark.parametrize("unit", [1, 1 + 0j])
def test_a_blow_up_names_its_component(unit):
    squares, start = np.arange(30) == 17, np.where(np.arange(30) == 4, 1e6, 1) * unit
    with pytest.raises(fs.ConvergenceError, match=r"blows up.*\|y\[17\]\|"):
        fs.solve_ivp(lambda t, y: squares * y * y, (0, 2), start, 1, jac_sparsity=np.eye(30), rtol=1e-4)


@pytest.mark.parametrize("size", [2, 40])
def test_arrays_that_name_their_byte_order(size):
    def named(values):
        array = np.ctypeslib.as_array((ctypes.c_double * np.size(values))(*np.ravel(values)))
        assert memoryview(array).format != "d"
        return array.reshape(np.shape(values))

    ones, eye = named(np.ones(size)), named(np.eye(size))
    for options in ({"jac": lambda t, y: named(-np.eye(size))}, {"mass": eye}):
        result = fs.solve_ivp(
            lambda t, y: named(-y), named([0, 1]), ones, named(ones / 2), t_eval=ones, **options
        )
        assert result.y == pytest.approx(erfcx(1), abs=1e-12)
