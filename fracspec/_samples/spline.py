"""The not-a-knot spline through samples, as a polynomial on each piece.

It is found from the differences y[i+1] - y[i]. Found from y itself, as in SciPy, each piece would err by
ε |y|, and a derivative of order μ by ε |y| / step^μ.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, solve_banded
from scipy.linalg.lapack import dgtsv

from .._checks import Array
from .._errors import warn_inaccurate

if TYPE_CHECKING:
    from scipy.interpolate import BSpline

# A spline that has lost half its digits to rounding gets a warning.
_NOTABLE_ERROR = 1e-8


class SampleGrid(NamedTuple):
    """The abscissae `unit * points`, and the steps between them. With a unit, even steps are exact."""

    points: Array
    unit: float
    steps: Array

    def distances(self, samples: int | slice) -> Array:
        """The distances of some samples from the first."""
        return self.unit * (self.points[samples] - self.points[0])


class Spline(NamedTuple):
    """Piece i of column k is Σ_d coefficients[d, i, k] u^d, where u runs from 0 to 1 over widths[i].

    Each step between two samples holds `stride` pieces.
    """

    widths: Array
    coefficients: Array
    stride: int = 1

    def derivative(self, order: int) -> Spline:
        coefficients = self.coefficients
        for _ in range(order):
            coefficients = coefficients[1:] * np.arange(1.0, len(coefficients))[:, None, None]
            coefficients /= self.widths[:, None]
        return self._replace(coefficients=coefficients)

    def first_steps(self, count: int) -> Spline:
        pieces = slice(count * self.stride)
        return Spline(self.widths[pieces], self.coefficients[:, pieces], self.stride)

    def values(self) -> Array:
        """The values at the samples. At a jump it is that on the right, as in SciPy."""
        return np.vstack([self.coefficients[0, :: self.stride], self.coefficients[:, -1].sum(axis=0)])


def interpolate(grid: SampleGrid, y: Array, degree: int) -> Spline:
    """The spline of `scipy.interpolate.make_interp_spline` through each column of y."""
    if degree == 0:
        return Spline(grid.steps, y[None, :-1])
    if degree == 1:
        return Spline(grid.steps, np.stack([y[:-1], np.diff(y, axis=0)]))
    if degree == 3 and len(y) > 4:
        return _cubic(grid, y)
    return _from_b_splines(grid, y, degree)


def interpolate_reflected(grid: SampleGrid, y: Array, degree: int) -> tuple[SampleGrid, Spline]:
    """The same spline as a function of -x, and its grid."""
    mirror = SampleGrid(-grid.points[::-1], grid.unit, grid.steps[::-1])
    # Only degree 0 has a direction: it holds each sample until the next.
    return mirror, interpolate(mirror, np.roll(y[::-1], -1, axis=0) if degree == 0 else y[::-1], degree)


def _cubic(grid: SampleGrid, y: Array) -> Spline:
    """By the tridiagonal system for m = y'' / 6, which is several times as fast as B-splines.

    The end conditions are de Boor's not-a-knot ones (A Practical Guide to Splines, chapter IV).
    """
    steps = np.diff(grid.points)[:, None]
    pairs = steps[:-1] + steps[1:]
    coefficients = np.empty((4, len(y) - 1, y.shape[1]))
    coefficients[0] = y[:-1]
    rises = np.subtract(y[1:], y[:-1], out=coefficients[1])
    # At each inner sample, below · m[i-1] + 2 m[i] + above · m[i+1] is the second divided difference.
    rhs = np.diff(rises / steps, axis=0) / pairs
    below, above, diagonal = (steps[:-1] / pairs)[:, 0], (steps[1:] / pairs)[:, 0], np.full(len(rhs), 2.0)
    # The second sample is no knot, so m[1] lies on the line from m[0] to m[2], and m[0] takes its place
    # among the unknowns. The other end is the mirror image.
    ends = (0, 1, below, above), (-1, -2, above, below)
    shares = [(inward[end], outward[end]) for end, _, outward, inward in ends]
    for (end, inner, outward, inward), (of_end, of_inner) in zip(ends, shares):
        diagonal[end], inward[end] = of_inner + 2 * of_end, of_end + 2 * of_inner
        diagonal[inner] += outward[inner] * of_inner
        outward[inner] *= of_end
    m = np.empty(y.shape)
    m[1:-1] = dgtsv(below[1:], diagonal, above[:-1], rhs, True, True, True, True)[3]
    m[0], m[-1] = m[1], m[-2]
    m[1], m[-2] = np.dot(shares[0], m[[0, 2]]), np.dot(shares[1], m[[-1, -3]])

    start = m[:-1] * steps * steps
    np.multiply(start, 3, out=coefficients[2])
    coefficients[3] = np.diff(m, axis=0) * steps * steps
    rises -= coefficients[2] + coefficients[3]
    return Spline(grid.steps, coefficients)


def _from_b_splines(grid: SampleGrid, y: Array, degree: int) -> Spline:
    # An even degree has its knots midway between the samples.
    points, stride = grid.points, 2 - degree % 2
    breaks = np.repeat(points, stride)[: stride * (len(points) - 1) + 1]
    if stride == 2:
        breaks[1::2] = (points[:-1] + points[1:]) / 2
    widths = np.diff(breaks)
    if not widths.all():
        raise ValueError(
            f"the step after sample {widths.argmin() // 2} is too short for the knot that a spline of even "
            "degree has within it; use an odd degree"
        )
    skipped, ends = stride * (degree + 1) // 2, np.ones(degree + 1)
    knots = np.r_[points[0] * ends, breaks[skipped:-skipped:stride], points[-1] * ends]

    derivative, scale = _slope(points, y, knots, degree), widths
    coefficients = np.empty((degree + 1, len(widths), y.shape[1]))
    for power in range(1, degree + 1):
        if power > 1:
            derivative, scale = derivative.derivative(), scale * widths / power
        coefficients[power] = derivative(breaks[:-1]) * scale[:, None]
    coefficients[0, ::stride] = y[:-1]
    if stride == 2:
        coefficients[0, 1::2] = coefficients[:, ::2].sum(axis=0)
    return Spline(grid.unit * widths, coefficients, stride)


def _slope(points: Array, y: Array, knots: Array, degree: int) -> BSpline:
    """The spline's derivative, by collocation for the differences of its B-spline coefficients."""
    from scipy.interpolate import BSpline

    matrix = BSpline.design_matrix(points, knots, degree)
    rows = np.arange(len(y) - 1)[:, None]
    columns = matrix.indices.reshape(len(y), -1)
    # y[i] = c[columns[i, 0]] + Σ tails[i, r + 1] · (c[columns[i, r] + 1] - c[columns[i, r]]).
    tails = np.pad(matrix.data.reshape(len(y), -1)[:, ::-1].cumsum(axis=1)[:, ::-1], ((0, 0), (0, 1)))
    following = np.where(columns[1:] > columns[:-1], tails[1:, :-1], tails[1:, 1:])
    band = np.zeros((2 * degree + 1, len(y)))
    band[degree + rows - columns[:-1], columns[:-1]] = following - tails[:-1, 1:]
    # The line y = x, whose differences are known, shows how much the solve amplifies rounding.
    of_line = (knots[degree + 1 : -1] - knots[1 : -degree - 1]) / degree
    rhs = np.diff(np.column_stack([points, y]), axis=0)
    cause = f"the steps are too uneven for a spline of degree {degree}; use a lower degree"
    try:
        rises = solve_banded((degree, degree), band[:, :-1], rhs, check_finite=False)
    except LinAlgError:
        raise ValueError(cause) from None
    error = abs(rises[:, 0] - of_line).max() / (points[-1] - points[0])
    if error > _NOTABLE_ERROR:
        warn_inaccurate(f"the spline's relative error is up to about {error:.0e}: {cause}")
    return BSpline(knots[1:-1], rises[:, 1:] / of_line[:, None], degree - 1)
