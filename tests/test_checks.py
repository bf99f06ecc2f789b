"""Arguments as other libraries make them, and callables that cannot be called."""

import ctypes
import functools
import io
import math

import numpy as np
import pytest
import scipy.io

import fracspec as fs
from fracspec._checks import as_array, as_breakpoints, check_arguments

UNIT = (0, 1)


class Foreign:
    """An array with no axes from another library, such as JAX."""

    ndim, shape = 0, ()

    def __init__(self, value):
        self._value = value

    def __array__(self, dtype=None, copy=None):
        return np.array(self._value, dtype)


def from_matlab(values):
    file = io.BytesIO()
    scipy.io.savemat(file, {"values": values})
    return scipy.io.loadmat(file)["values"].reshape(np.shape(values))


def from_ctypes(values):
    return np.ctypeslib.as_array((ctypes.c_double * np.size(values))(*np.ravel(values))).reshape(
        np.shape(values)
    )


def big_endian(values):
    return np.array(values, ">f8")


def unaligned(values):
    data = b"\0" + np.array(values, float).tobytes()
    return np.frombuffer(data, float, offset=1).reshape(np.shape(values))


SOURCES = [from_matlab, from_ctypes, big_endian, unaligned]


@pytest.mark.parametrize("source", SOURCES)
def test_arrays_get_the_buffer_format_that_kernels_read(source):
    array = as_array(source([1.0, 2.5]), "y")
    assert memoryview(array).format == "d"
    assert array.tolist() == [1.0, 2.5]


def test_a_foreign_scalar_is_a_number():
    result = fs.Integral(Foreign(0.5))(Foreign(2j), domain=(Foreign(0), Foreign(1.0)))
    assert result(1) == pytest.approx(2j / math.gamma(1.5), rel=1e-14)
    with pytest.raises(TypeError, match="must be a number"):
        fs.Integral(Foreign("half"))


@pytest.mark.parametrize("convert", [lambda x: x, float])
def test_a_masked_value_is_nan(convert):
    with pytest.raises(ValueError, match="returned NaN"):
        fs.Fun(lambda x: np.ma.sqrt(convert(x) - 0.5), UNIT)
    assert fs.Fun(lambda x: np.ma.sqrt(convert(x) + 0.5), UNIT)(0.5) == pytest.approx(1, rel=1e-14)


def test_breakpoints_are_counted_without_repeats():
    assert as_breakpoints(np.full(10**6, 0.5), (0.0, 1.0)) == (0.0, 0.5, 1.0)
    with pytest.raises(ValueError, match=r"999,998 breakpoints are past the limit of 10,000.*sampled"):
        as_breakpoints(np.linspace(0, 1, 10**6), (0.0, 1.0))


@pytest.mark.parametrize(
    "function",
    [np.exp, math.exp, lambda u: u, lambda x, u, a: u, lambda x, u, *, a: u, np.vectorize(lambda u: u)],
)
def test_the_wrong_number_of_arguments_is_named(function):
    with pytest.raises(TypeError, match=r"f is called with \(x, u\), but .* takes .*lambda x, u"):
        check_arguments(function, "f", "x", "u")


def test_a_decorator_may_supply_an_argument():
    @functools.wraps(lambda rate, x: None)
    def decorated(x):
        return math.exp(x)

    assert fs.Fun(decorated, UNIT)(1) == pytest.approx(math.e, rel=1e-14)
    with pytest.raises(TypeError, match=r"is called with \(x\), but <lambda> takes \(x, y\)"):
        fs.Fun(lambda x, y: x, UNIT)


X = np.linspace(0, 1, 17)
MATRIX = [[-1, 0.3], [0.2, -2]]


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize(
    "compute",
    [
        lambda given: fs.Fun(lambda x: given(np.exp(np.asarray(x))), given(UNIT))(given(X)),
        lambda given: fs.Fun.from_coefficients(given([1, 0.5, 0.2]), fs.Algebraic(1, UNIT))(X),
        lambda given: fs.Integral(0.5).matrix(8, fs.Algebraic(0.5)) @ given(X[:8]),
        lambda given: fs.Integral(given(0.5)).sampled(given(np.sin(X)), given(X**1.3)),
        lambda given: fs.mittag_leffler(given(-X), given(0.5 + X)),
        lambda given: (
            fs.solve_ivp(lambda t, y: given(MATRIX @ y), UNIT, given([1, 2]), 0.5, jac=given(MATRIX)).y
        ),
    ],
)
def test_foreign_arrays_reach_the_kernels(compute, source):
    assert np.allclose(compute(source), compute(np.array), rtol=1e-13, atol=1e-15)
