"""Solving a discretisation at the size that resolves it, and estimating the error there."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._approx import chebyshev
from .._approx.adaptive import size_for, trials
from .._approx.chop import chop
from .._approx.probes import gaussian_probes
from .._checks import EPS, Array
from .._discretise.galerkin import Discretisation, Unknowns, as_vector
from .._errors import ConvergenceError, SingularError
from .._linalg.limits import check_size
from .._linalg.scaling import ScaledFactorisation
from .._linalg.system import Factorisation

# Rounding that moves the solution by this share of itself leaves nothing of it.
SINGULAR = 0.05
# From this size on, hundreds of negligible terms in a row need no second solve to confirm them.
_SELF_EVIDENT = 4096
# Two sections agree if no term differs by more than this share of the solution, or by the tolerance.
_AGREEMENT = 4 * EPS
# A series whose terms have fallen to this share of it needs at most half as many again.
_NEARLY_RESOLVED = 1e-11
# In the wrong units, rounding hides an unknown's size; each new choice sees 16 digits further down.
_MOST_RESCALINGS = 3

History = list[tuple[int, float]]


class Resolution(NamedTuple):
    """The unknowns; for each block, its length and the errors of v and of u; and the sizes tried."""

    unknowns: Unknowns
    lengths: Sequence[int]
    v_errors: Array
    errors: Array
    history: History


class UnresolvedError(ConvergenceError):
    """Its `partial` is the last `Resolution`, unless another space is to be tried."""


def _in_blocks(solution: tuple[Array, Array], n: int) -> Unknowns:
    return Unknowns(solution[0].reshape(n, -1), solution[1])


def _solved(problem: Discretisation, n: int) -> tuple[Factorisation | ScaledFactorisation, Unknowns]:
    try:
        factors = problem.factorise(n)
        return factors, _in_blocks(factors.solve(as_vector(problem.rhs), np.array(problem.blocks.values)), n)
    except SingularError as error:
        raise singular_error(bool(problem.blocks.rows)) from error


class _Trial:
    """The solution with n terms in each block."""

    def __init__(self, problem: Discretisation, n: int, tol: float) -> None:
        self.n, self._problem, self._tol = n, problem, tol
        for rescalings in range(1 + _MOST_RESCALINGS):
            self._factors, self.unknowns = _solved(problem, n)
            scales = problem.scales(self.unknowns)
            if rescalings == _MOST_RESCALINGS or not problem.rescale(scales):
                break
        self.scales = np.where(scales > 0, scales, scales.max() or 1.0)
        self.verdict = chop(self.unknowns.v / self.scales, tol, 1.0)

    @cached_property
    def noise(self) -> Unknowns:
        """How far the errors of the matrix's entries move the solution."""
        return _in_blocks(
            self._factors.noise_response(self.unknowns.v.ravel(), self.unknowns.constants), self.n
        )

    @cached_property
    def data_noise(self) -> Unknowns:
        """How far the errors of the data move it."""
        probes = gaussian_probes(min(self.n, self._problem.length), len(self.scales))
        errors = self._problem.data_sizes(self.unknowns, "error")
        rhs = (probes * (errors / chebyshev.max_norm(probes[:, 0]))).ravel()
        return _in_blocks(self._factors.solve(rhs, refines=False), self.n)

    @cached_property
    def resolved(self) -> bool:
        if self.verdict.converged or not self.verdict.is_plateau or self.verdict.tail > 1e-6:
            return self.verdict.converged
        tail = self.n - self.n // 4
        noise = (
            abs(self.noise.v[tail:] / self.scales).max() + abs(self.data_noise.v[tail:] / self.scales).max()
        )
        return self.verdict.tail <= 16 * noise

    @property
    def is_singular(self) -> bool:
        problem, (v, constants) = self._problem, self.unknowns
        if _is_lost(self.unknowns, self.noise):
            return True
        if problem.by_unknown(abs(v).max(axis=0)).all() or (problem.blocks.unknowns == 1 and constants.any()):
            return False
        # An unknown that is 0 says nothing of the operator, so another right-hand side must.
        is_same = problem.system is problem.first_system
        factors = self._factors if is_same else problem.first_system.factorise(v.size)
        probe = factors.solve(1 / np.arange(1.0, 1 + 4 * len(self.scales)), np.ones(len(constants)))
        return _is_lost(probe, factors.noise_response(*probe))

    @property
    def is_near(self) -> bool:
        return self.verdict.tail < _NEARLY_RESOLVED

    def confirmed_below(self) -> tuple[int, Array] | None:
        """A smaller size that gives the same solution, and the change in u. It needs no new columns."""
        n = max(self.verdict.length, self.n - min(self.n // 8, 128 + self.n // 64))
        if not self.verdict.converged or n > self.n - 4:
            return None
        change = self.unknowns.minus(_solved(self._problem, n)[1])
        agrees = (abs(change.v) <= max(self._tol, _AGREEMENT) * self.scales).all()
        return (n, self._problem.change_in_u(change)) if agrees else None

    def resolution(self, change: Array | float, history: History, is_cut: bool = True) -> Resolution:
        v, constants = self.unknowns
        lengths = [self.verdict.length if is_cut else self.n] * len(self.scales)
        if is_cut and len(lengths) > 1:
            lengths = [chop(own, self._tol, scale).length for own, scale in zip(v.T, self.scales)]
        dropped = Unknowns(np.where(np.arange(self.n)[:, None] < lengths, 0, v), 0 * constants)
        error = self.noise.minus(self.data_noise).minus(dropped)
        errors = change + self._problem.change_in_u(error)
        is_u = all(not term.chain for image in self._problem.blocks.solution for term in image.terms)
        v_errors = errors if is_u else np.array([chebyshev.max_norm(own) for own in error.v.T])
        return Resolution(self.unknowns, lengths, v_errors, errors, history)


def _is_lost(solution: Sequence[Array], noise: Sequence[Array]) -> bool:
    moved, size = (max(abs(part).max(initial=0) for part in parts) for parts in (noise, solution))
    return bool(moved > SINGULAR * size)


def singular_error(has_rows: bool) -> SingularError:
    cause = "or its conditions repeat or contradict one another" if has_rows else "or nearly so"
    return SingularError(
        f"the operator is singular in double precision, {cause}: rounding errors change the solution "
        "entirely. 0 may be an eigenvalue, or the solution may grow too much across the domain"
    )


def resolve(
    problem: Discretisation, tol: float, limit: int, start: int | None, has_fallback: bool
) -> Resolution:
    """Grow the size until it is resolved and another confirms that; from a given start, none need to."""
    space, count = problem.spaces[0], len(problem.spaces)
    largest = problem.system.limit // count
    if problem.length > largest:
        trial = _Trial(problem, min(space.first_size, largest), tol)
        raise UnresolvedError(
            f"the right-hand side has {problem.length:,} terms in {space!r}, and this operator's matrix is "
            f"limited to {largest:,} there. Use a larger tol",
            trial.resolution(trial.scales, [(trial.n, trial.scales.max())], is_cut=False),
        )
    limit, first = (
        min(limit, largest),
        max(space.first_size, size_for(problem.length), min(start or 0, limit // 2)),
    )
    history: History = []
    previous, was_resolved, strikes = Unknowns(np.zeros((1, count)), np.zeros(len(problem.columns))), False, 0
    for trial in trials(lambda n: _Trial(problem, n, tol), first, limit, lambda trial: trial.is_near):
        is_evident = start is not None or (trial.verdict.converged and trial.n >= _SELF_EVIDENT)
        is_done = trial.resolved and (was_resolved or is_evident)
        change = (
            problem.change_in_u(trial.unknowns.minus(previous)) if history or start is None else trial.scales
        )
        if not is_done and (below := trial.confirmed_below()) is not None:
            history.append((below[0], float(change.max())))
            change, is_done, was_resolved = below[1], True, True
        history.append((trial.n, float(change.max())))
        # A section too small for the solution may be singular by accident.
        is_suspect = is_done or 256 <= trial.n <= _SELF_EVIDENT or strikes or trial.n == limit
        strikes = strikes + 1 if is_suspect and trial.is_singular else 0
        if strikes >= (1 if trial.resolved or trial.n == limit else 4):
            raise singular_error(bool(problem.blocks.rows))
        if is_done:
            return trial.resolution(change if was_resolved else 0.0, history)
        # Under a fractional power, terms that have not begun to fall by now will fall too slowly.
        is_lagging = 4 * trial.n >= limit and trial.verdict.tail > 1e-5 and space.step != 1
        if trial.n == limit or (has_fallback and is_lagging):
            raise UnresolvedError(
                f"the solution does not resolve with {trial.n:,} terms in {space!r}: its Cauchy error is "
                f"still {history[-1][1]:.0e}. It may be singular inside the domain or oscillate too fast",
                None if has_fallback else trial.resolution(change, history, is_cut=False),
            )
        previous, was_resolved = trial.unknowns, trial.resolved
        # Its factors would otherwise stay in memory beside the next ones.
        del trial
    raise AssertionError("the last trial is at the limit")


def at_size(problem: Discretisation, tol: float, n: int) -> Resolution:
    """The solution at a size that the user has fixed."""
    largest = problem.system.limit // len(problem.spaces)
    check_size(n, largest)
    trial = _Trial(problem, n, tol)
    if trial.resolved and trial.is_singular:
        raise singular_error(bool(problem.blocks.rows))
    if trial.resolved and n >= max(problem.length, 16):
        tail = np.where(np.arange(n)[:, None] < n - max(n // 10, 1), 0, trial.unknowns.v)
        change = problem.change_in_u(Unknowns(tail, 0 * trial.unknowns.constants)) * trial.verdict.converged
    else:
        other = min(max(2 * n + 32, problem.length), largest)
        change = problem.change_in_u(
            _Trial(problem, other if other > n else n // 2, tol).unknowns.minus(trial.unknowns)
        )
    return trial.resolution(change, [(n, float(change.max()))], is_cut=False)
