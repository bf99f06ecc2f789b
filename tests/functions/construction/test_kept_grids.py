"""What is kept of one function's sampling must not reach the next."""

import numpy as np

import fracspec as fs


def test_a_callable_may_overwrite_its_points():
    def overwriting(x):
        x *= 2
        return np.exp(x)

    x = np.linspace(0, 1, 9)
    for _ in range(2):
        assert abs(fs.Fun(overwriting, (0, 1))(x) - np.exp(2 * x)).max() < 1e-14


def test_each_call_gets_points_that_remember_no_earlier_function():
    remembered = []

    def cosine(x):
        if getattr(x, "_jet", None) is not None:
            remembered.append(len(x._jet._images))
        return np.cos(x)

    for _ in range(2):
        fs.Fun(cosine, (0, 1))
    assert set(remembered) == {0}
