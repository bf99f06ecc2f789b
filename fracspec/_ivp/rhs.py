"""Calls to the user's `fun`.

The solver works on real numbers only. A complex component is a pair of real ones, which lets Newton's
method converge on right sides that are not holomorphic, such as |y|²y.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from .._checks import Array, as_array
from .._kernels.marching import call_rows
from .arguments import IvpProblem
from .step.mass import Mass

_TIMES_I = np.array([[0.0, -1.0], [1.0, 0.0]])


class Sample(NamedTuple):
    """The right side `f` at some `times` and states `y`, one to a row, and any `delayed` states."""

    times: Array
    y: Array
    delayed: Array | None
    f: Array

    def at(self, rows: slice) -> Sample:
        return Sample(
            self.times[rows], self.y[rows], None if self.delayed is None else self.delayed[rows], self.f[rows]
        )


@dataclass
class Work:
    """The counts that the result reports."""

    nfev: int = 0
    njev: int = 0
    nlu: int = 0


class Rhs:
    """fun(t, y, past, *args), with one row of states for each time."""

    def __init__(self, problem: IvpProblem, takes_all_times: bool = False) -> None:
        self._takes_all_times = takes_all_times
        self._fun, self._args, self._mass_matrix = problem.fun, problem.args, problem.mass
        self._size = len(problem.orders)
        self.vectorized = problem.vectorized
        self.is_complex = False
        self.mass: Mass | None = None
        # Whether the mass is singular.
        self.has_constraints = False
        self.work = Work()
        # Why the latest call gave NaN, if it did: complex values in a real problem, or an error of `fun`.
        self.left_the_reals = False
        self.error: ValueError | None = None

    def gives_complex(self, time: float, y: Array, delayed: Array | None) -> bool:
        """Whether one value of `fun`, at arguments of the user's own type, is complex."""
        states = [
            state[..., None] if self.vectorized else state for state in (y, delayed) if state is not None
        ]
        value = self._value(time, *(state.copy() for state in states))
        return np.iscomplexobj(self._as_row(value))

    def use_type(self, is_complex: bool) -> None:
        self.is_complex = is_complex
        if self._mass_matrix is not None:
            self.mass = Mass(self.real_form(self._mass_matrix))
            self.has_constraints = self.mass.is_singular

    def weigh(self, values: Array) -> Array:
        """M times each vector along the last axis."""
        return values if self.mass is None else self.mass.times(values)

    def __call__(
        self, times: Array, states: Array, delayed: Array | None, explicit: Array | None = None
    ) -> Array:
        """`explicit` weights add earlier values to later states, in place."""
        if self._takes_all_times:
            self.work.nfev += 1
            return np.ascontiguousarray(self._fun(times, states), float)
        given = self.for_user(states)
        if delayed is not None:
            delayed = self.for_user(delayed)[..., None] if self.vectorized else self.for_user(delayed)
        if self.vectorized:
            given = given[..., None]
        self.work.nfev += len(times)
        self.left_the_reals, self.error = False, None
        form = self._size, self.is_complex, self._convert
        return call_rows(self._fun, times.tolist(), given, delayed, self._args, *form, explicit, states)

    def at_one_time(self, time: float, states: Array, delayed: Array | None) -> Array:
        """The values for many states, in one call of a vectorized `fun`."""
        given = [np.moveaxis(self.for_user(each), 0, -1) for each in (states, delayed) if each is not None]
        value = self._value(time, *given)
        if isinstance(value, Exception):
            return np.full(states.shape, np.nan)
        values = np.empty((len(states), self._size), complex)
        # Row by row, so that a component which does not depend on y may be a plain number.
        rows = [np.ravel(row) for row in (value if self._size > 1 else [value])]
        is_flat = self._size > 1 and isinstance(value, np.ndarray) and value.ndim < 2
        if is_flat or len(rows) != self._size or any(len(row) not in (1, len(states)) for row in rows):
            raise ValueError(f"with vectorized=True, fun must return the shape of y, here {values.T.shape}")
        for column, row in zip(values.T, rows):
            column[:] = row
        return self._from_user(values)

    def for_user(self, states: Array) -> Array:
        copy = states.copy()
        return copy.view(complex) if self.is_complex else copy

    def real_form(self, matrix: Any) -> Any:
        """A dense or sparse matrix, as it acts on the solver's real components."""
        if not self.is_complex:
            return matrix.real
        if not scipy.sparse.issparse(matrix):
            return np.kron(matrix.real, np.eye(2)) + np.kron(matrix.imag, _TIMES_I)
        parts = (scipy.sparse.kron(*pair) for pair in ((matrix.real, np.eye(2)), (matrix.imag, _TIMES_I)))
        return scipy.sparse.csr_array(sum(parts))

    def _value(self, time: float, *states: Array) -> Any:
        self.work.nfev += 1
        try:
            return self._fun(time, *states, *self._args)
        except (ArithmeticError, ValueError) as error:
            self._in_place_of(error)
            return error

    def _convert(self, value: Any) -> Array:
        return self._from_user(self._as_row(value))

    def _from_user(self, values: Array) -> Array:
        if self.is_complex:
            return values.astype(complex).view(float)
        if values.dtype.kind == "c" and values.imag.any() and np.isfinite(values).all():
            self.left_the_reals = True
            return np.full(values.shape, np.nan)
        return values.real

    def _in_place_of(self, error: Exception) -> float:
        """NumPy's value for a trial outside the domain of `fun`, where Python raises. Other errors go on."""
        if isinstance(error, (OverflowError, ZeroDivisionError)):
            return np.inf
        if type(error) is not ValueError:
            raise error
        self.error = error
        return np.nan

    def _as_row(self, value: Any) -> Array:
        if isinstance(value, Exception):
            return np.full(self._size, self._in_place_of(value))
        try:
            array = as_array(value, "the value of fun")
        except ValueError:
            # Numbers beside arrays of one entry, as a vectorized `fun` may give.
            if any(np.size(entry) != 1 for entry in value):
                raise ValueError(f"fun must return the shape ({self._size},), not {value!r}") from None
            array = np.concatenate([np.ravel(entry) for entry in value])
        if array.size != self._size or array.squeeze().ndim > 1:
            raise ValueError(
                f"fun returned the shape {array.shape}, but y0 has {self._size} "
                f"component{'s' * (self._size > 1)}; return the shape ({self._size},)"
            )
        return array.ravel()
