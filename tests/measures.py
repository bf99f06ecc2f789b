"""How the tests measure an error."""

import numpy as np


def relative_error(f, exact, count=10_000):
    """The largest error on a grid with both ends, or without them for an unbounded function."""
    x = np.linspace(*f.domain, count)
    with np.errstate(all="ignore"):
        values = exact(x) + 0 * x
    finite = np.isfinite(values)
    assert finite[1:-1].all()
    return abs(f(x[finite]) - values[finite]).max() / abs(values[finite]).max()


def assert_solves(u, exact, tol, count=10_000):
    """The error is within tol of the solution's size, and the estimate is not ten times too small."""
    error = relative_error(u, exact, count)
    assert error <= tol
    ends = u(np.array(u.domain))
    if np.isfinite(ends).all():
        assert error * abs(u(np.linspace(*u.domain, count))).max() <= 10 * u.error


def assert_matches(u, x, values, tol):
    error = abs(u(x) - np.asarray(values)).max()
    assert error <= tol
    assert error <= 10 * u.error
