"""Checks of an operator against a function whose image is known."""

from measures import assert_solves, relative_error
from scipy.special import gamma

import fracspec as fs


def gain(order, power):
    """The integral of d^power is this times d^(power + order)."""
    return gamma(1 + power) / gamma(1 + power + order)


def one(x):
    return 1 + 0 * x


def check(op, u, image, domain=(-1, 1), tol=1e-13, basis=None):
    """The operator takes u to the image, and the equation of the second kind gives u back."""
    assert relative_error(op(u, domain=domain), image) < tol
    assert_solves(fs.solve(1 + op, lambda x: u(x) + image(x), domain=domain, basis=basis), u, tol)
