"""Any evolution equation, by the marcher of `solve_ivp` with G as its mass matrix."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from .._approx.blas import matmul
from .._checks import Array
from .._ivp.arguments import IvpProblem
from .._ivp.evolution import evolve
from .._progress import progress_bar
from .lines import Lines, Run, checked_times
from .reactions import ReactionOnGrid

# The shares of the span at which the forcing is sampled for the size of the solution.
_SAMPLE_TIMES = np.linspace(0, 1, 9)[1:] ** 2 - 0.0119
# A march with a looser tolerance than this might miss a blow-up.
_LOOSEST = 1e-6


class _RightSide:
    """(σ G - 1) u + h(t) + G N(t, u), for the time since the start.

    A complex state is split into real and imaginary parts, since N need not be holomorphic.
    """

    def __init__(self, lines: Lines) -> None:
        self._lines, self._start = lines, lines.problem.span[0]
        self._reactions = [ReactionOnGrid(reaction, lines) for reaction in lines.problem.reactions]
        length, first = lines.problem.span[1] - self._start, lines.initial[0]
        # Each is u after an implicit step of about the span, so they show how large u will be.
        steps = self._stepped(length * _SAMPLE_TIMES, np.tile(first, (len(_SAMPLE_TIMES), 1)))
        self.dtype = np.result_type(steps, *lines.initial)
        sizes = abs(np.nan_to_num([first, *(length * v for v in lines.initial[1:]), *steps], posinf=0))
        self.sizes = np.zeros(len(first))
        for k in range(lines.unknowns):
            self.sizes[lines.rows(k)] = sizes[:, lines.rows(k)].max() or sizes.max() or 1.0

    def _stepped(self, elapsed: Array, states: Array) -> Array:
        """G (σ u + N) + h, with a row for each time."""
        lines, times = self._lines, (self._start + elapsed).tolist()
        boundaries, forcing = lines.problem.values_at(times), states * (lines.shift * lines.weights)
        for reaction in self._reactions:
            forcing = reaction.added(forcing, times, states, boundaries)
        return matmul(forcing, lines.from_forcing.T) + boundaries @ lines.lifts.T

    def __call__(self, elapsed: Array, y: Array) -> Array:
        states = np.ascontiguousarray(y).view(self.dtype)
        values = self._stepped(elapsed, states) - states
        if values.dtype != self.dtype:
            raise TypeError(
                f"a source or a condition turned complex at t = {self._start + elapsed[-1]:g}; "
                "for a complex problem, make u0 complex"
            )
        return np.ascontiguousarray(values).view(float)

    def jacobian(self, elapsed: float, y: Array) -> Array:
        t, state = self._start + elapsed, np.ascontiguousarray(y).view(self.dtype)
        total = self._lines.shift * self._lines.inverse - np.eye(len(state), dtype=self.dtype)
        conjugate = np.zeros_like(total) if self.dtype.kind == "c" else None
        for reaction in self._reactions:
            reaction.add_tangent(t, state, self._lines.problem.values_at([t])[0], total, conjugate)
        return total if conjugate is None else _as_real(total, conjugate)


def _as_real(a: Array, b: Array | float = 0.0) -> Array:
    """δ ↦ a δ + b conj(δ), on alternating real and imaginary parts."""
    columns = np.stack([a + b, 1j * (a - b)], axis=-1).reshape(len(a), -1)
    return np.stack([columns.real, columns.imag], axis=1).reshape(2 * len(a), -1)


def _layer_tail(lines: Lines) -> float:
    """That of the state after one implicit Euler step to t_min, without the reactions."""
    problem, identity = lines.problem, np.eye(len(lines.inverse))
    step = (problem.t_min - problem.span[0]) ** problem.orders.max()
    rhs = lines.inverse @ lines.initial[0] + step * lines.lifts @ problem.values_at([problem.t_min])[0]
    state = np.linalg.solve(lines.inverse + step * (identity - lines.shift * lines.inverse), rhs)
    return float(lines.tails(state[:, None])[0]) if state.any() else 0.0


def by_marching(lines: Lines, is_first: bool, progress: bool) -> Run:
    """The first size only shows what size is needed, so it is marched no more finely than it resolves u."""
    problem, length = lines.problem, lines.problem.span[1] - lines.problem.span[0]
    rtol = max(problem.rtol, min(_layer_tail(lines) / 16, _LOOSEST) if is_first else 0.0)
    with np.errstate(all="ignore"):
        right_side = _RightSide(lines)
    is_complex = right_side.dtype.kind == "c"
    parts, taylor = 1 + is_complex, np.array(lines.initial, right_side.dtype).view(float)
    stated = IvpProblem(
        fun=right_side,
        jac=right_side.jacobian if problem.reactions else right_side.jacobian(0.0, taylor[0]),
        mass=_as_real(lines.inverse) if is_complex else lines.inverse,
        stops=(0.0, length),
        t_min=problem.t_min - problem.span[0],
        orders=np.resize(problem.orders, len(lines.spaces)).repeat(parts * lines.n),
        taylor=taylor,
        rtol=np.full(parts * len(lines.inverse), rtol),
        atol=rtol * right_side.sizes.repeat(parts),
    )
    with progress_bar(progress, length, f"solve_pde, n = {lines.n}") as advance:
        sol, ends, errors, stuck = evolve(stated, advance)
    failure = None
    if stuck is not None:
        # The marcher speaks of its own unknowns, and of the time since the start.
        what = stuck.reason.split(" t = ")[0].replace("fun ", "a source or a condition ")
        failure = stuck.kind(f"{what} t = {problem.span[0] + sol.t_max:.8g}")
        if not len(ends):
            raise stuck.error or failure
    elapsed, is_late = checked_times(problem, sol.t_max, np.unique(sol._origins)[1:])
    # A time's error is that of the worst step since the time before it.
    steps = np.searchsorted(ends, elapsed).clip(max=len(ends) - 1)
    worst = [errors[min(first + 1, last) : last + 1].max() for first, last in pairwise([steps[0], *steps])]
    return Run(lines, (sol, is_complex), elapsed, is_late, np.array(worst), failure)
