"""Equations on many pieces, where distant pieces interact through blocks of low rank."""

import logging

import numpy as np
import pytest
from measures import assert_matches, assert_solves
from scipy.special import gamma, rgamma
from two_sided_reference import ball_mode

import fracspec as fs

# Pieces of unlike lengths, so that some are near though they do not touch.
BREAKS = np.array([0.11, 0.2, 0.23, 0.41, 0.55, 0.62, 0.8, 0.93])
SHARES = np.cos(np.arange(len(BREAKS)))
slow = pytest.mark.slow


def ramps(power, side="left"):
    """Σ shares (x - b)^p / Γ(1 + p) past each break b, on which an integral or a derivative only shifts p."""

    def values(x):
        p, gaps = power(x) if callable(power) else power, (x - b if side == "left" else b - x for b in BREAKS)
        return sum(share * np.maximum(gap, 0) ** p for share, gap in zip(SHARES, gaps)) * rgamma(1 + p)

    return values


def order(x):
    return 0.3 + 0.5 * x


@pytest.mark.parametrize("pieces", [12, pytest.param(40, marks=slow)])
def test_the_laplacian_with_a_square_wave(pieces):
    u = fs.solve(fs.FractionalLaplacian(0.4), lambda x: np.floor(pieces / 2 * x) % 2)
    # The wave and its mirror image add up to 1.
    x = np.linspace(0, 0.999, 50)
    assert abs(u(x) + u(-x) - (1 - x * x) ** 0.4 / gamma(1.8)).max() < min(1e-13, 20 * u.error)


@slow
@pytest.mark.parametrize(
    ("s", "dim", "shift"),
    [(0.4, 1, 1 + 2j), (0.7, 3, -30), (0.3, 1, 300)],
)
def test_the_laplacian_with_a_lower_term(s, dim, shift):
    (u, image), start = ball_mode(s, 2, dim), -(dim == 1)
    op, breaks = fs.FractionalLaplacian(s, dim) + shift, np.linspace(start, 1, 5)[1:-1]
    solution = fs.solve(op, lambda x: image(x) + shift * u(x), domain=(start, 1), breakpoints=breaks)
    assert_solves(solution, u, 1e-12)


@slow
def test_a_condition_at_each_end():
    u, x = ramps(2.0), np.linspace(0, 1, 101)
    op = fs.Caputo(1.5) + fs.Multiply(np.exp) + fs.VariableIntegral(order)

    def rhs(x):
        return ramps(0.5)(x) + np.exp(x) * u(x) + ramps(lambda x: 2 + order(x))(x)

    conditions = {fs.At(0): 0, fs.At(1): float(u(1.0))}
    assert_matches(
        fs.solve(op, rhs, domain=(0, 1), conditions=conditions, breakpoints=BREAKS), x, u(x), 1e-12
    )


@pytest.mark.parametrize("side", ["left", pytest.param("right", marks=slow)])
def test_a_variable_order_goes_piece_after_piece(side, caplog):
    u, x = ramps(1.0, side), np.linspace(0, 1, 101)

    def rhs(x):
        return ramps(lambda x: 1 - order(x), side)(x) + 2j * (1 + u(x))

    with caplog.at_level(logging.DEBUG, "fracspec"):
        start = {fs.At(int(side == "right")): 1}
        solution = fs.solve(
            fs.Caputo(order, side) + 2j, rhs, domain=(0, 1), conditions=start, breakpoints=BREAKS
        )
    assert_matches(solution, x, 1 + u(x), 1e-12)
    assert "piece after piece is left" not in caplog.text


@pytest.mark.parametrize("rate", [3, pytest.param(400, marks=slow)])
def test_a_kernel_that_is_no_polynomial_on_distant_pieces(rate):
    image, x = fs.Volterra(lambda x, t: np.cos(rate * (x - t)))(lambda x: np.floor(6 * x) % 2, (0, 1)), 0.97
    edges = np.minimum(np.arange(1, 7) / 6, x)
    assert image(x) == pytest.approx(np.sin(rate * (x - edges)) @ (-1.0) ** np.arange(6) / rate, abs=1e-13)


def test_a_singular_operator_is_refused():
    with pytest.raises(ValueError, match="singular"):
        fs.solve(1 - fs.At(0.5), ramps(0.5), domain=(0, 1), breakpoints=BREAKS)


def test_kept_factors_take_new_data():
    op, x = 1 + fs.RieszIntegral(0.5), np.linspace(0, 1, 11)
    solver = fs.factorized(op, domain=(0, 1), breakpoints=BREAKS[::2])
    for f in np.exp, lambda x: 1j * np.cos(x):
        assert abs(solver(f)(x) - fs.solve(op, f, domain=(0, 1))(x)).max() < 1e-12
