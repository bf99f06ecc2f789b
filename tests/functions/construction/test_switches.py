"""Narrow pulses are found from the formula, however it is typed."""

import numpy as np
import pytest

import fracspec as fs

A, WIDTH = 0.61234, 1e-4
B = A + WIDTH
KNOTS, HEIGHTS = [0, A, A + WIDTH / 2, B, 0.9], [0, 0, 2, 0, 0]


def between(t):
    return (t > A) & (t < B)


def on_nested_masks(t):
    y, chosen = 0 * t, np.nonzero(t > 0.2)
    s = t[chosen]
    z = 0 * s
    z[s > 0.3] = between(s[s > 0.3])
    y[chosen] = z
    return y


def in_place(t):
    s = t - A
    s %= 1
    return s < WIDTH


@pytest.mark.parametrize(
    "pulse",
    [
        lambda t: np.interp(x=t, xp=KNOTS, fp=HEIGHTS, left=0),
        lambda t: np.interp(t + 3, KNOTS[::-1], HEIGHTS[::-1], period=1),
        lambda t: divmod(t - A, 1)[1] < WIDTH,
        lambda t: 1 if divmod(t - A, 1)[1] < WIDTH else 0,
        lambda t: np.modf(t - A + 2)[0] < WIDTH,
        lambda t: np.piecewise(t, [t < 0.2], [0, between]),
        on_nested_masks,
        in_place,
        lambda t: (t - A + 1).astype(int) - (t - B + 1).astype(int),
        lambda t: np.array([0, 1, 0])[np.digitize(t, bins=[A, B])],
        lambda t: np.copysign(0.5, t - A) - np.copysign(0.5, t - B),
        lambda t: between(np.copy(t)),
        lambda t: np.all(np.stack([t - A, B - t]) > 0, axis=0),
    ],
)
def test_a_narrow_pulse_counts(pulse):
    assert fs.Integral(1)(lambda t: t + pulse(t), domain=(0, 1))(1) == pytest.approx(0.5 + WIDTH, abs=1e-13)
