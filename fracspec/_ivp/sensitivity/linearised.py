"""The right side of the sensitivities' equation at the nodes of a piece."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._checks import EPS, Array
from ..arguments import IvpProblem, Parameters
from ..control.tolerance import TINY
from ..delays import history_at
from ..failures import InvalidValueError, Stuck
from ..rhs import Rhs, Sample
from .differences import Differences, search

# A number that is 0 is taken to matter from this share of its usual size on.
_NEAR_ZERO = 1e-6
# A node is beside a kink if its second difference is _OUTLIER times that of most nodes, and above the
# share _BENT of its first difference.
_OUTLIER, _BENT = 8, 1e-4


class LinearisedRhs:
    """d/dε fun(t, y + ε S, past + ε S(t - delays), args + ε e), for each parameter's S and unit vector e."""

    def __init__(self, problem: IvpProblem, parameters: Parameters, rhs: Rhs) -> None:
        self._problem, self._parameters, self._is_complex = problem, parameters, rhs.is_complex
        self.moves_args = parameters.args.any(axis=1)
        sizes = np.where(parameters.sizes > 0, parameters.sizes, _NEAR_ZERO)
        self._arg_scales = np.where(self.moves_args, [sizes, np.maximum(sizes, 1)], 1 / TINY)
        # Whether the middle node of the latest piece lay on a kink.
        self.is_at_kink = False
        # Each call of `fun` takes its `args` from here.
        self._next_args: Iterator[Any] = iter(())
        fun = problem.fun
        self._rhs = Rhs(
            replace(problem, fun=lambda *at: fun(*at, *next(self._next_args)), args=(), mass=None)
        )
        self._rhs.use_type(rhs.is_complex)
        self._rhs.work = rhs.work

    def move_to(self, sample: Sample, sizes: Array, largest: float, terms: Array) -> None:
        """`sizes` are those of y on the piece, `terms` those of |J| |y|, and `largest` that of y so far."""
        self._times, self._f, self._rounding = sample.times, sample.f, EPS * terms
        self._states = _stacked(sample.y, sample.delayed)
        self._largest = largest or 1.0
        self._floors = _NEAR_ZERO * np.maximum(sizes, _NEAR_ZERO**2 * self._largest)

    def rough(self, columns: Array, s: Array, delayed: Array | None) -> Array:
        """By one-sided differences with a guessed step, for the parameters in `columns`."""
        directions = _stacked(s, delayed)
        steps = 2.0**-26 * self._long_scales(columns, directions)
        slopes = (self._on_piece(columns, directions, steps[:, None])[:, 0] - self._f) / steps[:, None, None]
        return np.where(np.isfinite(slopes), slopes, 0.0)

    def exact(self, columns: Array, s: Array, delayed: Array | None) -> tuple[Array, Array]:
        """The values, and their errors. The middle node's best step serves all but those beside a kink."""
        directions, nodes = _stacked(s, delayed), len(self._times)
        long, middle = self._long_scales(columns, directions), np.full(len(columns), nodes // 2)
        found = self._search(columns, middle, directions[:, nodes // 2], long, False)
        self.is_at_kink = found.is_at_kink
        ahead, behind = self._on_piece(columns, directions, found.step[:, None] * [1, -1]).swapaxes(0, 1)
        changes, bends = ahead - behind, abs(ahead + behind - 2 * self._f)
        values = changes / (2 * found.step[:, None, None])
        errors = found.error[:, None].repeat(nodes, axis=1)
        typical = np.sort(bends, axis=1)[:, 2 * nodes // 3, None]
        usual = _OUTLIER * (typical + self._rounding + EPS * abs(self._f))
        lines, beside = np.nonzero(~(bends <= usual + _BENT * abs(changes)).all(axis=2))
        if len(lines):
            found = self._search(columns[lines], beside, directions[lines, beside], long[lines], True)
            values[lines, beside], errors[lines, beside] = found[:2]
        return values, errors

    def history(self, times: Array) -> Array:
        """The sensitivities before the start, indexed by (time, parameter, component)."""
        history, columns = self._problem.history, np.flatnonzero(self.moves_args)
        kind = complex if self._is_complex else float
        values = np.zeros((len(times), *self._parameters.orders.shape), kind)
        if history is None:
            values[:] = self._parameters.taylor[:, 0]
        elif history.args and len(columns):
            short, long = self._arg_scales[:, columns]
            for time, row in zip(times[:, None], values.view(float)):
                found = search(partial(self._moved_history, time, columns), short, long, np.zeros(1), True)
                if found.is_at_jump:
                    raise moving_jump("history", time[0])
                row[columns] = found.value
        return values.view(float)

    def _moved_history(self, time: Array, columns: Array, steps: Array) -> Array:
        rows = self._moved_args(columns, steps)
        states = [history_at(self._problem, self._is_complex, time, args) for args in rows]
        return np.reshape(states, (*steps.shape, -1))

    def _moved_args(self, columns: Array, steps: Array) -> list[Any]:
        """For steps indexed by (parameter, step), flattened."""
        if not self.moves_args.any():
            return [self._problem.args] * steps.size
        moved = np.array(self._problem.args, float) + steps[:, :, None] * self._parameters.args[columns, None]
        return list(moved.reshape(steps.size, -1).tolist())

    def _long_scales(self, columns: Array, directions: Array) -> Array:
        """The ε at which an argument or the largest component would change by its own size."""
        lengths = abs(directions).reshape(len(columns), -1).max(axis=1)
        return np.minimum(self._arg_scales[1, columns], self._largest / (lengths + 1e-100 * self._largest))

    def _search(
        self, columns: Array, nodes: Array, directions: Array, long: Array, one_sided: bool
    ) -> Differences:
        times, states = self._times[nodes], self._states[nodes]
        rates = (abs(directions) / (abs(states) + self._floors)).reshape(len(nodes), -1).max(axis=1)
        short = np.minimum(np.minimum(self._arg_scales[0, columns], long), 1 / (rates + TINY))

        def along(steps: Array) -> Array:
            moved = states[:, None] + steps[:, :, None, None] * directions[:, None]
            values = self._call(times.repeat(steps.shape[1]), moved, columns, steps, 1)
            return values.reshape(*steps.shape, -1)

        found = search(along, short, long, self._rounding, one_sided)
        if found.is_at_jump:
            raise moving_jump("fun", times[-1])
        return found

    def _on_piece(self, columns: Array, directions: Array, steps: Array) -> Array:
        """fun, indexed by (parameter, step, node, component)."""
        moved = self._states + steps[:, :, None, None, None] * directions[:, None]
        values = self._call(np.tile(self._times, steps.size), moved, columns, steps, len(self._times))
        return values.reshape(*steps.shape, *self._f.shape)

    def _call(self, times: Array, states: Array, columns: Array, steps: Array, repeats: int) -> Array:
        self._next_args = iter([args for args in self._moved_args(columns, steps) for _ in range(repeats)])
        states = states.reshape(len(times), *states.shape[-2:])
        return self._rhs(times, states[:, 0], None if self._problem.delays is None else states[:, 1:])


def moving_jump(name: str, time: float) -> Stuck:
    return Stuck(
        f"sensitivities are not defined across the jump of {name} at t = {time:.15g}, whose time moves with "
        "the parameters; smooth the jump, as tanh does a sign, or end the solution before it",
        InvalidValueError,
    )


def _stacked(now: Array, delayed: Array | None) -> Array:
    """The present state and the delayed ones, along the last axis but one."""
    return now[..., None, :] if delayed is None else np.concatenate([now[..., None, :], delayed], axis=-2)
