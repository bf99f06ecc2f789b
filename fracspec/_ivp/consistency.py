"""Under a singular mass, the state at a singular point that satisfies the algebraic equations.

No rank is decided. If the index is 1, P = (M - εJ)⁻¹ M tends to a projector as ε → 0, and
1 - P = -ε (M - εJ)⁻¹ J projects on the null space of M. If it is higher, P grows as 1 / ε and is far from P².
"""

from __future__ import annotations

import numpy as np

from .._checks import EPS, Array
from .._kernels.marching import max_norm
from .control.singularities import irregular
from .control.tolerance import TINY, all_finite
from .failures import InvalidValueError, Stuck
from .rhs import Sample
from .step.factorisations import ShiftedLu, Solver, product, row_sums
from .trajectory import Trajectory

# ε times the fastest rate of a row.
_SEPARATION = 1e-10
_MOST_STEPS, _MOST_HALVINGS = 100, 40


def consistent_state(path: Trajectory) -> Array | None:
    """Newton's method within the null space of M, halving each step until the next is shorter.

    None means that M's eigenvalues fall to rounding without a gap, so that it has no such space.
    """
    sample, mass = path.sample(path.values[0]), path.collocation.rhs.mass
    assert mass is not None
    if not all_finite(sample.f):
        return sample.y[0]
    for _ in range(_MOST_STEPS):
        correct, state = corrector(path, sample), sample.y[0]
        step = correct(sample.f[0])
        if max_norm(mass.times(step)) > 1000 * EPS * mass.row_sums.max() * (max_norm(step) + max_norm(state)):
            return None
        # The first piece corrects what is left.
        if max_norm(step / (path.tolerance(abs(state)) + 16 * EPS * max_norm(state) + TINY)) < 1:
            return state + step
        trials = (path.sample(state + step / 2**halvings) for halvings in range(_MOST_HALVINGS))
        better = next((trial for trial in trials if max_norm(correct(trial.f[0])) < max_norm(step)), None)
        if better is None:
            break
        sample = better
    if max_norm(step) < EPS**0.5 * max_norm(state):
        return state
    raise Stuck(
        f"no solution of the algebraic equations was found at t = {path.time:.15g}, near the state "
        f"{np.array2string(path.collocation.rhs.for_user(path.values[0]), threshold=8)}; give a better guess"
    )


def corrector(path: Trajectory, sample: Sample) -> Solver:
    """The map from a value of `fun` to Newton's step. It checks the index."""
    mass, jacobian = path.collocation.rhs.mass, path.collocation.jacobian_at(sample)
    assert mass is not None
    slopes = row_sums(jacobian)
    quickest = (mass.row_sums / slopes).min(initial=(path.span**path.orders).min(), where=mass.row_sums > 0)
    shift = _SEPARATION * quickest
    if mass.row_sums.all():
        # M is singular by cancellation, and εJ must stay well above its rounding errors.
        shift = max(shift, _SEPARATION / 10 * mass.row_sums.max() / (slopes.max() + TINY))
    solve = ShiftedLu(mass.matrix, jacobian).factorise(np.full(len(slopes), shift))
    path.collocation.rhs.work.nlu += 1
    once = solve(mass.times(irregular(slopes.shape)))
    if not max_norm(solve(mass.times(once)) - once) < max(0.1 * max_norm(once), 100):
        raise Stuck(
            f"mass is singular, and at t = {path.time:.15g} the algebraic equations do not determine the "
            "algebraic components: the index is above 1, or their Jacobian is singular at the guess. "
            "Differentiate the constraints until they do, or give a better guess in y0",
            InvalidValueError,
        )

    def correct(f: Array) -> Array:
        step = shift * solve(f)
        # Each projection divides what is left outside the null space by 1 / ε.
        for _ in range(2):
            step = -shift * solve(product(jacobian, step))
        return step

    return correct
