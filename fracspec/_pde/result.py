"""What `solve_pde` returns."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _plots
from .._approx import chebyshev
from .._approx.blas import matmul
from .._approx.chop import significant_length
from .._checks import EPS, Array, Pair, as_array
from .._errors import check_accuracy
from .._functions.conversion import standardised
from .._functions.fun import Fun, wrap
from .._functions.piecewise import Piecewise
from .._functions.series import Series
from .._ivp.arguments import check_within
from .._spaces.points import Points

# The times that are evaluated at once, and the entries of a block of Chebyshev polynomials.
_BATCH, _BATCH_ENTRIES = 256, 2**21


def states_at(path: Any, elapsed: Array) -> Array:
    """The values on the grid, a column for each time since the start.

    A path is the marcher's dense output or a sum of exponentials, as plain data for a pickle's sake:
    (dense output, is complex), or (rates, weights, constant), where a real constant asks for the real part.
    """
    if len(path) == 2:
        values = path[0](elapsed)
        return values[::2] + 1j * values[1::2] if path[1] else values
    rates, weights, constant = path
    values = matmul(weights, np.exp(np.outer(rates, elapsed)))
    return constant[:, None] + (values if constant.dtype.kind == "c" else values.real)


class PdeResult:
    """The solution of an evolution equation, from `solve_pde`.

    ``u(t)`` is a `Fun` of x with its own `error`, at any time of the span. ``u(t, x)`` gives values, and
    broadcasts its arguments. Both warn at a time at which u is not resolved.

    Attributes
    ----------
    error : float
        The estimated largest absolute error from `t_min` on, in space and time together. After a jump in
        time, it leaves out as long again.
    t_span, domain : pair of float
        The intervals in t and in x.
    t_min : float
        The time from which `error` holds.

    Examples
    --------
    >>> u = fs.solve_pde(fs.Derivative(2), (0, 1), np.cos, 1, conditions={fs.At(-1): 0, fs.At(1): 0})
    >>> u(0.5).domain, u([[0.1], [0.2]], [-0.5, 0, 0.5]).shape
    ((-1.0, 1.0), (2, 3))
    """

    __module__ = "fracspec"
    error: float
    t_span: Pair
    t_min: float
    # u at the start, and a function whose pieces lie in the spaces of the grid.
    _initial: Fun
    _template: Fun
    # The path of all unknowns, and this one's rows in it, with a column for each piece.
    _path: Any
    _rows: Array
    # The errors at ascending times since the start. Before the first, u is taken to be as at the start.
    _elapsed: Array
    _errors: Array
    _size: float
    _rtol: float

    def __init__(self, *args: Any, **options: Any) -> None:
        raise TypeError("a PdeResult comes from solve_pde")

    @property
    def domain(self) -> Pair:
        return self._initial.domain

    def __call__(self, t: Any, x: Any = None) -> Any:
        """The function of x at one time t, or the values at the times t and the points x."""
        times = as_array(t, "t")
        if times.dtype.kind == "c" or (x is None and times.ndim):
            raise TypeError(f"t must be real, and one number unless x is given, not {t!r}")
        check_within(times, "t", self.t_span, getattr(t, "dtype", None))
        elapsed = times.clip(*self.t_span) - self.t_span[0]
        if (worst := self._errors_at(elapsed).max(initial=0)) > self.error:
            cause = (
                "that is in a layer just after the start or a jump in time; give solve_pde a smaller t_min"
            )
            check_accuracy("u, at a time that was asked for,", worst / self._size, cause, self._rtol)
        return self._function(float(elapsed)) if x is None else self._values(elapsed, x)

    def _errors_at(self, elapsed: Array) -> Array:
        after = np.searchsorted(self._elapsed, elapsed).clip(max=len(self._elapsed) - 1)
        before = (np.searchsorted(self._elapsed, elapsed, "right") - 1).clip(min=0)
        return np.where(elapsed > 0, np.maximum(self._errors[before], self._errors[after]), 0.0)

    def _coefficients(self, elapsed: Array) -> list[Array]:
        """For each piece, a column for each time."""
        states = states_at(self._path, elapsed)
        return [chebyshev.to_coefficients(states[rows]) for rows in self._rows.T]

    def _function(self, elapsed: float) -> Fun:
        error = float(self._errors_at(np.array(elapsed)))
        if elapsed < self._elapsed[0]:
            return wrap(self._initial._function.each(lambda series: series.with_noise(series.noise + error)))
        pieces = [
            Series(
                column[: significant_length(column, EPS * abs(column).max())].copy(), template.space, error
            )
            for template, (column,) in zip(
                self._template._function, (c.T for c in self._coefficients(np.array([elapsed])))
            )
        ]
        return wrap(Piecewise(map(standardised, pieces)))

    def _values(self, elapsed: Array, x: Any) -> Any:
        Points.from_points(x, self.domain)
        elapsed, x = np.broadcast_arrays(elapsed, as_array(x, "x"))
        if not self._rows.size:
            return self._initial(x)
        template = self._template._function
        times, columns = np.unique(elapsed, return_inverse=True)
        points, columns = x.ravel(), columns.ravel()
        values = np.empty(x.size, np.result_type(template.dtype, self._initial._function.dtype))
        pieces = np.searchsorted(template.edges[1:-1], points, "right")
        for start in range(0, len(times), _BATCH):
            in_batch = (columns >= start) & (columns < start + _BATCH)
            for index, coefficients in enumerate(self._coefficients(times[start : start + _BATCH])):
                chosen = np.flatnonzero(in_batch & (pieces == index))
                for part in np.array_split(chosen, 1 + len(chosen) * len(coefficients) // _BATCH_ENTRIES):
                    values[part] = _evaluated(
                        template.pieces[index], coefficients, points[part], columns[part] - start
                    )
        at_start = times[columns] < self._elapsed[0]
        values[at_start] = self._initial(points[at_start])
        return values.reshape(x.shape)[()]

    def plot(self, ax: Any = None, **style: Any) -> Any:
        """Draw u, or its modulus if complex, over the x-t plane on the axes `ax`, and return them."""
        x, t = np.linspace(*self.domain, 401), np.linspace(*self.t_span, 301)
        return _plots.plane(x, t, self._values(t[:, None] - t[0], x), ax, **style)

    def __repr__(self) -> str:
        spans = " and x in ".join(f"[{a:g}, {b:g}]" for a, b in (self.t_span, self.domain))
        return f"<PdeResult for t in {spans}: {self._rows.size} coefficients, error {self.error:.0e}>"


def _evaluated(template: Series, coefficients: Array, x: Array, columns: Array) -> Array:
    """At each point, the series in its column."""
    distinct, rows = np.unique(x, return_inverse=True)
    points = Points.from_points(distinct, template.domain)
    polynomials = np.polynomial.chebyshev.chebvander(template.space.invert(points), len(coefficients) - 1)
    if len(distinct) * coefficients.shape[1] <= len(x) * 4:
        values = (polynomials @ coefficients)[rows, columns]
    else:
        values = np.einsum("ik,ki->i", polynomials[rows], coefficients[:, columns])
    return values * np.exp(points.log_weight(template.weight) + np.zeros(len(distinct)))[rows]
