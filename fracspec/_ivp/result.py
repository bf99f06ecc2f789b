"""What `solve_ivp` returns."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from .. import _plots
from .._checks import Array, Pair, as_array
from .arguments import check_within
from .segments import Segment, Segments


class DenseOutput(Segments):
    """The solution as a function: `sol(t)` has the shape (components, *t.shape)."""

    # The segments are in this sign times t.
    _sign = 1.0

    def __init__(self, segments: list[Segment], span: Pair, y0: Array) -> None:
        super().__init__(segments or [Segment(span[0], 0.0, 1.0, 1.0, y0.view(float)[None])])
        self.t_min, self.t_max = span
        self._y0 = y0

    @property
    def ts(self) -> Array:
        """The ends of the steps, as in SciPy."""
        end = max(self._sign * self.t_min, self._sign * self.t_max)
        return self._sign * np.unique(np.append(self._origins + self._offsets, end).clip(max=end))

    def mirrored(self) -> DenseOutput:
        """The function t ↦ sol(-t)."""
        other = DenseOutput.__new__(DenseOutput)
        vars(other).update(vars(self))
        other._sign, other.t_min, other.t_max = -self._sign, 0.0 - self.t_max, 0.0 - self.t_min
        return other

    def __call__(self, t: Any) -> Array:
        times = as_array(t, "t")
        if times.dtype.kind == "c":
            raise TypeError(f"t must be real, not {t!r}")
        check_within(times, "t", (self.t_min, self.t_max), getattr(t, "dtype", None))
        flat = self._sign * times.ravel().clip(self.t_min, self.t_max)
        # A breakpoint belongs to the piece before it.
        origins = self._origins[(np.searchsorted(self._origins, flat) - 1).clip(min=0)]
        values = self.at(origins, flat - origins).view(self._y0.dtype)
        values[flat == self._origins[0]] = self._y0
        return np.ascontiguousarray(values.T).reshape(len(self._y0), *times.shape)

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, (IvpResult(np.empty(0), np.empty(0), self, 0, 0.0), "sol")

    def __repr__(self) -> str:
        return f"<solution on [{self.t_min:g}, {self.t_max:g}] in {len(self._lengths)} pieces>"


@dataclass(frozen=True, eq=False, repr=False)
class IvpResult(Mapping[str, Any]):
    """The solution of an initial value problem. As in SciPy, ``result["y"]`` is ``result.y``.

    Attributes
    ----------
    t : ndarray, shape (times,)
        `t_eval`, or else the solver's own nodes.
    y : ndarray, shape (components, times)
        The solution at `t`.
    sol : callable
        The solution at any times in the span, as accurately as at `t`. At the time of a reset it gives
        the state before.
    nfev : int
        The number of calls of `fun`.
    error : float
        The estimated largest absolute error over all components and the whole span.
    njev, nlu : int
        The numbers of Jacobians and of LU factorisations.
    t_events, y_events : list of ndarray, or None without `events`
        For each event, its times and the states there before any reset, of the shape (times, components).
    status : int
        0 at the end of the span, 1 after a terminal event, and -1 in the ``partial`` of an error.
    message : str
        The same in words.
    success : bool
        Whether `status` is not negative.
    sensitivity : dict of ndarray, or None without `sensitivity`
        For each name that was asked for, the derivative of `y` at the times `t` with respect to that
        argument. Its shape is that of `y`, followed by that of the argument.

    See Also
    --------
    solve_ivp
    """

    __module__ = "fracspec"

    t: Array
    y: Array
    sol: DenseOutput
    nfev: int
    error: float
    njev: int = 0
    nlu: int = 0
    t_events: list[Array] | None = None
    y_events: list[Array] | None = None
    status: int = 0
    message: str = "The solver reached the end of the span."
    success: bool = True
    sensitivity: dict[str, Array] | None = None

    # Mapping would compare the arrays, and forbid hashing.
    __eq__, __hash__ = object.__eq__, object.__hash__

    def __getitem__(self, key: str) -> Any:
        if key not in list(self):
            raise KeyError(key)
        return getattr(self, key)

    def __iter__(self) -> Iterator[str]:
        return (each.name for each in fields(self) if each.name != "sensitivity" or self.sensitivity)

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "sol": vars(self.sol)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        # Format 2 holds the object itself.
        if isinstance(state["sol"], dict):
            vars(self)["sol"] = DenseOutput.__new__(DenseOutput)
            vars(self.sol).update(state["sol"])

    def plot(self, ax: Any = None) -> Any:
        """Draw each component against time on the Matplotlib axes `ax`, and return them."""
        return _plots.trajectory(self, ax)

    def __repr__(self) -> str:
        return (
            f"IvpResult(y of shape {self.y.shape} on [{self.sol.t_min:g}, {self.sol.t_max:g}], "
            f"nfev={self.nfev}, error={self.error:.1e})"
        )
