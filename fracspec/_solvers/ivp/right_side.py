"""Calls to the user's `fun` and `jac`.

The march sees real numbers only. A complex component is a pair of real ones, which lets Newton's method
converge on right sides that are not holomorphic, such as |y|²y.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._checks import Array, as_array

_RELATIVE_INCREMENT = 2.0**-26


class RightSide:
    """fun(t, y, *args) and its Jacobian at several points, with one row of `states` for each time."""

    def __init__(self, fun: Callable[..., Any], jac: Any, args: Any, size: int, vectorized: bool) -> None:
        if not callable(fun):
            raise TypeError(f"fun must be a callable fun(t, y), not {fun!r}")
        try:
            self._args = () if args is None else tuple(args)
        except TypeError:
            raise TypeError(f"args must be a tuple; write args=({args!r},)") from None
        self._fun = fun
        self._size = size
        self._vectorized = vectorized
        self._jac = jac if jac is None or callable(jac) else self._as_matrix(jac)
        self.is_complex = False
        # Whether the latest call of a real problem gave complex values, which come back as NaN.
        self.left_the_reals = False
        self.calls = 0

    @property
    def jacobian_cost(self) -> int:
        """Roughly how many calls of `fun` one Jacobian is worth."""
        if self._jac is not None or self._vectorized:
            return 2
        return self._size * (1 + self.is_complex)

    def choose_type(self, time: float, y0: Array) -> None:
        """Check one value of `fun` closely, and see from it whether the problem is complex."""
        self.calls += 1
        try:
            value = self._fun(time, y0[:, None].copy() if self._vectorized else y0.copy(), *self._args)
        except OverflowError:
            value = np.full(self._size, np.inf)
        self.is_complex = np.iscomplexobj(self._as_value(value)) or np.iscomplexobj(y0)

    def __call__(self, times: Array, states: Array) -> Array:
        points = self._for_user(states)
        values = np.empty(points.shape, complex)
        fun, args, shape = self._fun, self._args, (self._size,)
        self.calls += len(times)
        try:
            for row, time, point in zip(
                values, times.tolist(), points[..., None] if self._vectorized else points
            ):
                value = fun(time, point, *args)
                if type(value) is np.ndarray and value.shape == shape:
                    row[...] = value
                else:
                    self._store(value, row)
        except OverflowError:
            # math.exp and Python's floats raise where NumPy gives infinity.
            values[:] = np.inf
        return self._from_user(values)

    def jacobians(self, times: Array, states: Array, values: Array, sizes: Array) -> Array:
        """∂f_c/∂y_e indexed by (time, c, e), given the `values` of f and each component's typical size."""
        if self._jac is None:
            matrices = self._differences(times, states, values, _RELATIVE_INCREMENT * sizes)
        else:
            matrices = np.array([self._given(t, y) for t, y in zip(times.tolist(), self._for_user(states))])
            if self.is_complex:
                matrices = np.kron(matrices.real, np.eye(2)) + np.kron(matrices.imag, [[0, -1], [1, 0]])
        # Where the slope is infinite, as that of √y is at 0, Newton's method does best without it.
        return np.where(np.isfinite(matrices), matrices.real, 0.0)

    def _given(self, time: float, point: Array) -> Array:
        return self._as_matrix(self._jac(time, point, *self._args)) if callable(self._jac) else self._jac

    def _differences(self, times: Array, states: Array, values: Array, increments: Array) -> Array:
        count, size = states.shape
        # Away from 0, where many right sides end.
        steps = (states + np.where(states < 0, -increments, increments)) - states
        moved = states[:, None, :] + steps[:, :, None] * np.eye(size)
        if self._vectorized:
            changed = np.array([self._block(time, block) for time, block in zip(times.tolist(), moved)])
        else:
            changed = self(times.repeat(size), moved.reshape(-1, size)).reshape(count, size, size)
        return ((changed - values[:, None, :]) / steps[:, :, None]).transpose(0, 2, 1)

    def _block(self, time: float, states: Array) -> Array:
        columns = self._for_user(states).T
        self.calls += 1
        value = self._fun(time, columns, *self._args)
        values = np.empty(columns.shape[::-1], complex)
        # Row by row, so that a component which does not depend on y may be a plain number.
        for index, entry in enumerate(value if self._size > 1 else [np.ravel(value)]):
            values[:, index] = entry
        return self._from_user(values)

    def _for_user(self, states: Array) -> Array:
        copy = np.array(states, order="C")
        return copy.view(complex) if self.is_complex else copy

    def _from_user(self, values: Array) -> Array:
        if self.is_complex:
            return values.view(float)
        self.left_the_reals = bool(values.imag.any()) and bool(np.isfinite(values).all())
        return np.full(values.shape, np.nan) if self.left_the_reals else values.real.copy()

    def _store(self, value: Any, row: Array) -> None:
        if type(value) in (list, tuple) and len(value) == self._size and not self._vectorized:
            try:
                row[...] = value
                return
            except (TypeError, ValueError):
                pass
        row[...] = value if self._size == 1 and isinstance(value, (float, complex)) else self._as_value(value)

    def _as_value(self, value: Any) -> Array:
        if isinstance(value, (list, tuple)) and all(np.size(entry) == 1 for entry in value):
            value = [np.ravel(entry)[0] for entry in value]
        try:
            array = as_array(value, "the value of fun")
        except ValueError:
            raise ValueError(f"fun must return the shape ({self._size},), not the ragged {value!r}") from None
        if array.size != self._size or array.squeeze().ndim > 1:
            raise ValueError(
                f"fun returned the shape {array.shape}, but y0 has {self._size} "
                f"component{'s' * (self._size > 1)}; return the shape ({self._size},)"
            )
        return array.ravel()

    def _as_matrix(self, value: Any) -> Array:
        matrix = as_array(value.toarray() if hasattr(value, "toarray") else value, "jac")
        shape = (self._size, self._size)
        if matrix.shape != shape and not matrix.size == self._size == 1:
            raise ValueError(f"jac has the shape {matrix.shape}, but y0 calls for {shape}")
        return matrix.reshape(shape).copy()
