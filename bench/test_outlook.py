"""Equations with kernels, variable orders and distributed orders, against building the paper's matrix."""

import numpy as np
import pytest
from scipy.special import gammainc, roots_legendre

import fracspec as fs


def of_exp(order, x):
    return np.exp(x) * gammainc(order, 1 + x)


def tempered(rate, side):
    sign = 1 if side == "left" else -1
    op = fs.Volterra(lambda x, t: np.exp(-rate * sign * (x - t)), 0.6, side)
    return op, lambda x: np.exp(x) * gammainc(0.6, (rate + sign) * (1 + sign * x)) / (rate + sign) ** 0.6


def love():
    def kernel(x, t):
        return 1 / (np.pi * (1 + (x - t) ** 2))

    rule = list(zip(*roots_legendre(40)))
    return fs.Fredholm(kernel), lambda x: sum(w * np.exp(t) * kernel(np.asarray(x), t) for t, w in rule)


def variable(order):
    return fs.VariableIntegral(order), lambda x: of_exp(order(x), x)


def distributed(density, low, high):
    nodes, weights = roots_legendre(40)
    rule = list(zip(low + (high - low) * (1 + nodes) / 2, (high - low) * weights / 2))
    op = fs.DistributedIntegral(density, (low, high))
    return op, lambda x: sum(w * density(mu) * of_exp(mu, x) for mu, w in rule)


# Each operator, with its image of exp.
CASES = {
    "tempered, λ = 1": tempered(1, "left"),
    "tempered, λ = 50": tempered(50, "left"),
    "right-sided kernel": tempered(3, "right"),
    "Love's equation": love(),
    "order 0.55 + 0.25 sin 3x": variable(lambda x: 0.55 + 0.25 * np.sin(3 * x)),
    "order 1 + 0.4 x": variable(lambda x: 1 + 0.4 * x),
    "density exp(-μ) on (0.2, 0.8)": distributed(lambda mu: np.exp(-mu), 0.2, 0.8),
    "density 1 on (0.5, 1.5)": distributed(lambda mu: 1, 0.5, 1.5),
}


@pytest.mark.parametrize("name", CASES)
def test_second_kind(cold, paper_seconds, compare, name):
    op, image = CASES[name]
    u, seconds = cold(lambda: fs.solve(1 + op, lambda x: np.exp(x) + image(x)), rounds=3)
    compare(f"{name}, against paper_matrix at N = 2,048", seconds, paper_seconds(2048))
    x = np.linspace(-1, 1, 10_000)
    assert abs(u(x) - np.exp(x)).max() < 1e-12
