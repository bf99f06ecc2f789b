"""The damped Newton iteration and continuation, however the iterates are held.

The tests of progress use the lengths of steps and never a residual, so they do not depend on how the
equations are scaled (Deuflhard, "Newton Methods for Nonlinear Problems", 2004).
"""

from __future__ import annotations

import contextlib
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..._checks import EPS, Array
from ..._errors import ConvergenceError
from ..search import FAILURES, logger

_MAX_STEPS = 80
# The shortest share of a step; and that where a shorter domain serves better than short steps do.
_LEAST_DAMPING, _BRIEF_DAMPING = 1e-4, 0.1
# A step that is below this share of the iterate, and this many times its error, may be noise.
_NOISE_SHARE, _NOISE_FACTOR = 1e-6, 1e3
# A stage of continuation is a few full steps, which need only come this near to the path.
_STEPS_PER_STAGE, _NEAR_THE_PATH = 4, 1e-2

# An iterate, in the form that its `Steps` take.
State = Any


class Step(NamedTuple):
    """A full Newton step. The arrays have an entry for each function that the iteration watches.

    Attributes
    ----------
    lengths, sizes, errors : Array
        How far the step moves each; and its size and its error at the end.
    tolerances : Array
        How far each may be left from its limit.
    linear
        The linear problem or its solution, for the `Steps` that made it.
    """

    start: State
    end: State
    lengths: Array
    sizes: Array
    errors: Array
    tolerances: Array
    linear: Any

    @property
    def scales(self) -> Array:
        """What the lengths count against. A function that is all but 0 so far is measured by its error."""
        return np.maximum(np.maximum(self.sizes, self.lengths), self.errors / _NOISE_SHARE + 1e-300)

    @property
    def may_be_noise(self) -> bool:
        return bool(
            (self.lengths <= np.minimum(_NOISE_FACTOR * self.errors, _NOISE_SHARE * self.scales)).all()
        )


class Steps(Protocol):
    """A way to hold iterates and to solve the linear problems."""

    def step(self, state: State, like: Step | None = None) -> Step:
        """The full step; with the slopes of another, if one is given."""

    def between(self, first: State, second: State, share: float) -> State:
        """first + share (second - first)."""

    def distances(self, first: State, second: State) -> Array: ...

    def accept(self, step: Step) -> Step:
        """Note that the iteration takes this step. It may be replaced by a more careful one."""


class Path(Protocol):
    """Problems with a strength that runs from 0, where the solution is known, to 1."""

    def corrected(self, state: State, strength: float) -> State | None:
        """A state near the solution at that strength, if Newton's method finds one quickly."""

    def between(self, first: State, second: State, share: float) -> State: ...


class NewtonError(ConvergenceError):
    """The iteration itself has failed, rather than one of its linear problems. `partial` is the last step."""

    @classmethod
    def at(cls, step: Step, what: str) -> NewtonError:
        return cls(
            f"Newton's method {what}, with a correction of size {step.lengths.max():.1e}. The equation may "
            "have no smooth solution; or give a closer guess=, or for a long initial value problem use "
            "solve_ivp",
            step,
        )


def _damped(steps: Steps, step: Step, damping: float, scales: Array) -> tuple[Step, float] | None:
    """The next step and its damping, after a share of this one, if that brings the solution closer.

    With the damping λ, this is the restricted monotonicity test |Δ'| ≤ (1 - λ/4) |Δ| of Deuflhard's book.
    Δ is this step, and Δ' the next, with new slopes or else with the old ones.
    """
    state = step.end if damping == 1 else steps.between(step.start, step.end, damping)
    length = (step.lengths / scales).max()
    allowed = (1 - damping / 4) * length
    try:
        following = steps.step(state)
        if (following_length := (following.lengths / scales).max()) <= allowed:
            return following, min(1.0, 2 * damping)
        if step.may_be_noise:
            return None
        # The steps may lengthen on the way to a solution, but not under the same derivative.
        simplified = steps.step(state, step)
    except FAILURES:
        return None
    if not (simplified_length := (simplified.lengths / scales).max()) <= allowed:
        return None
    # Deuflhard's prediction, from how much the change of derivative changes the step.
    change = (steps.distances(following.end, simplified.end) / scales).max()
    reach, need = damping * length * simplified_length, change * following_length
    return following, reach / need if reach < need else 1.0


def iterate(steps: Steps, state: State, is_brief: bool = False) -> tuple[Step, Array]:
    """The last step, and how far its end may still be from the solution."""
    step, rate, damping = steps.step(state), 1.0, 1.0
    least_damping = _BRIEF_DAMPING if is_brief else _LEAST_DAMPING
    for _ in range(_MAX_STEPS):
        if (accepted := steps.accept(step)) is not step:
            step, rate = accepted, 1.0
        logger.debug("Newton's step has length %s, with damping %g", step.lengths, damping)
        # What is left to go shrinks at least as fast as the last step did.
        remaining = step.lengths * (rate / (1 - rate) if rate < 0.99 else 1.0)
        if ((remaining <= step.tolerances) | (step.lengths <= 2 * step.errors)).all():
            return step, remaining
        scales, outcome = step.scales, None
        while damping >= least_damping and (outcome := _damped(steps, step, damping, scales)) is None:
            if step.may_be_noise:
                return step, step.lengths
            damping /= 2 if damping > 0.2 else 4
        if outcome is None:
            raise NewtonError.at(step, "has stalled")
        rate = (outcome[0].lengths / scales).max() / (step.lengths / scales).max() if damping == 1 else 1.0
        step, damping = outcome
    raise NewtonError.at(step, f"has not converged after {_MAX_STEPS} steps")


def corrected(steps: Steps, state: State) -> State | None:
    """A state near the solution, if full steps go straight to it."""
    with contextlib.suppress(*FAILURES):
        step, previous = steps.step(state), np.inf
        # Functions that start at 0 may set one another off, a step at a time.
        zeros = np.count_nonzero(abs(step.lengths - step.sizes) <= 4 * step.errors)
        for index in range(zeros + _STEPS_PER_STAGE):
            if (length := (step.lengths / step.scales).max()) <= _NEAR_THE_PATH:
                return step.end
            if index >= zeros and not length <= previous / 2:
                break
            step, previous = steps.step(step.end), length
    return None


def continued(path: Path, state: State, stages: int) -> State | None:
    """Where the solution at strength 0 goes as the strength rises to 1, unless it turns back or blows up."""
    strength, increment, growth = 0.0, 0.25, 3.0
    before: tuple[State, float] | None = None
    for _ in range(stages):
        target, start = min(1.0, strength + increment), state
        if before is not None:
            start = path.between(before[0], state, (target - before[1]) / (strength - before[1]))
        if (following := path.corrected(start, target)) is None:
            # After a failure, the increment comes back to that length slowly.
            increment, growth = (target - strength) / (2 if strength else 8), 1.0
        else:
            before, state, strength = (state, strength) if strength else None, following, target
            increment, growth = growth * increment, min(3.0, 1.2 * growth)
        if strength == 1:
            return state
        if increment < max(EPS, strength / stages / 4):
            break
    return None
