"""The one loop that grows a discretisation until its solution is resolved, and what it leaves behind."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._approx.adaptive import size_for, trials
from .._approx.chebyshev import largest
from .._approx.chop import chop
from .._checks import EPS, MAX_SIZE, Array
from .._discretise.protocol import Discretisation, Factors, Unknowns
from .._errors import ConvergenceError, SingularError
from .._linalg.limits import check_size
from .._problems.reformulation import Reformulation
from .._spaces.basis import Basis
from .search import logger
from .solution import History, Result

# Rounding that moves the solution by this share of itself leaves nothing of it.
SINGULAR = 0.05
# Last terms above this share of the solution are never put down to noise.
LARGEST_NOISE = 1e-6
# From this size on, hundreds of negligible terms in a row need no second solve to confirm them.
_SELF_EVIDENT = 4096
# A smaller section that is not resolved is often singular by accident.
_LEAST_SINGULAR = 256
# Factors that are kept are worth a try if they are at most this much smaller than the size to start at.
_SIZE_SLACK = 15


class Settings(NamedTuple):
    """The user's basis, tolerance and size, and how a solver that calls another restricts it.

    Attributes
    ----------
    limit : int
        The largest size to try.
    start : int, optional
        The size that served a like problem. From there on, one resolved size needs no other to confirm it.
    keeps_factors : bool
        Whether the result is to have `again`.
    """

    basis: Basis | None = None
    tol: float = EPS
    n: int | None = None
    limit: int = MAX_SIZE
    start: int | None = None
    keeps_factors: bool = False


class UnresolvedError(ConvergenceError):
    """The sizes ran out. Its `partial` is the last `Result`, unless another space is to be tried."""


def singular_error(has_rows: bool) -> SingularError:
    cause = "or its conditions repeat or contradict one another" if has_rows else "or nearly so"
    return SingularError(
        f"the operator is singular in double precision, {cause}: rounding errors change the solution "
        "entirely. 0 may be an eigenvalue, a kernel may vanish on the diagonal t = x, or the solution may "
        "grow too much across the domain"
    )


def is_lost(solution: Sequence[Array], noise: Sequence[Array]) -> bool:
    moved, size = (max(map(largest, parts)) for parts in (noise, solution))
    return bool(moved > SINGULAR * size)


class Trial(ABC):
    """The solution with n terms in each block. A subclass is an engine's model of its own noise."""

    # So many unresolved sizes in a row must be singular before the operator is.
    patience: int
    # Last terms below this share of the solution are noise if a larger size leaves them as they are.
    highest_plateau = 0.0

    def __init__(self, problem: Discretisation, n: int, settings: Settings, factors: Factors | None) -> None:
        self.problem, self.n, self.settings = problem, n, settings
        self.factors, self.unknowns, scales = self._solved(factors)
        self.scales = scales if all(scales.tolist()) else np.where(scales > 0, scales, scales.max() or 1.0)
        self.verdict = chop(self.unknowns.v / self.scales, settings.tol, 1.0)
        self.resolved = self.verdict.converged or (self.verdict.tail <= LARGEST_NOISE and self._is_noise())

    def _solve(self, n: int, factors: Factors | None = None) -> tuple[Factors, Unknowns]:
        problem, rows = self.problem, self.problem.reformulation.rows
        try:
            factors = factors or problem.factorise(n)
            solution = factors.solve(problem.project(n), np.array([row.value for row in rows]))
        except SingularError as error:
            raise singular_error(bool(rows)) from error
        for index, j, share in problem.reformulation.direct_rows:
            solution[1][j] = rows[index].value / share
        return factors, Unknowns.in_blocks(solution, len(problem.spaces))

    @abstractmethod
    def _solved(self, factors: Factors | None) -> tuple[Factors, Unknowns, Array]:
        """The factors, the solution, and for each block the size that its errors count against."""

    @abstractmethod
    def _is_noise(self) -> bool:
        """Whether noise explains the last terms."""

    @staticmethod
    @abstractmethod
    def first_size(problem: Discretisation, start: int, limit: int) -> int: ...

    @abstractmethod
    def is_lagging(self, last_tail: float, first: int, limit: int) -> bool:
        """Whether the terms fall so slowly that the next space is the better hope."""

    @abstractmethod
    def result(self, change: Array | float, history: History, is_cut: bool) -> Result:
        """The functions. Their errors are those of the noise, plus the change in u between two sizes."""

    @cached_property
    def noise(self) -> Unknowns:
        """How far the errors of the matrix's entries move the solution."""
        v, constants = self.unknowns
        return Unknowns.in_blocks(self.factors.noise_response(v.ravel(), constants), len(self.problem.spaces))

    @cached_property
    def data_noise(self) -> Unknowns:
        """How far the errors of the data move it."""
        errors = self.problem.data_errors(self.unknowns)
        return Unknowns.in_blocks(self.factors.solve(errors, refines=False), len(self.problem.spaces))

    @property
    def kept(self) -> Unknowns:
        """The unknowns, as they are compared with those of another size."""
        return self.unknowns

    @property
    def is_singular(self) -> bool:
        return is_lost(self.unknowns, self.noise)

    def confirmed_below(self) -> tuple[int, Array] | None:
        """A smaller size that gives the same solution and the change in u, if that is cheap to find."""
        return None


class Resolved(NamedTuple):
    """A problem with the factors that resolved it. It takes new data, and is never changed."""

    kind: type[Trial]
    problem: Discretisation
    settings: Settings
    n: int
    factors: Factors

    def solve(self, reformulation: Reformulation) -> Result:
        """The solution for the data of this reformulation, at a larger size if they need one."""
        return resolve(self.kind, self.problem.with_data(reformulation, self.n), self.settings, True, self)


def _finished(trial: Trial, change: Array | float, history: History) -> Result:
    result = trial.result(change, history, is_cut=True)
    if not trial.settings.keeps_factors:
        return result
    # Data that needed a far larger size than the present ones are not to slow all later solves.
    start = trial.n if trial.n < 256 + 4 * result.length else size_for(2 * result.length)
    settings = trial.settings._replace(start=start)
    return replace(result, again=Resolved(type(trial), trial.problem, settings, trial.n, trial.factors).solve)


def _unresolved(cause: str, trial: Trial | None, change: Array, history: History) -> UnresolvedError:
    try:
        partial = trial and trial.result(change, history, is_cut=False)
    except (ConvergenceError, ValueError):
        partial = None
    has_basis = trial is not None and trial.settings.basis is not None
    return UnresolvedError(cause + "; leave basis= out to have one chosen" * has_basis, partial)


def resolve(
    kind: type[Trial],
    problem: Discretisation,
    settings: Settings,
    has_fallback: bool,
    earlier: Resolved | None = None,
) -> Result:
    """Grow the size until the last terms are negligible or noise, and another size confirms that.

    The operator is singular if rounding moves a resolved solution, or those of several sizes in a row, by
    a good share of itself. With a fallback, which is another space to try, slow progress ends the loop.
    """
    if settings.n is not None:
        return _at_size(kind, problem, settings, settings.n)
    space, limit = problem.spaces[0], min(settings.limit, problem.limit)
    if problem.length > problem.limit:
        trial = kind(problem, min(space.first_size, problem.limit), settings, None)
        cause = (
            f"the right-hand side has {problem.length:,} terms in {space!r}, and this operator's matrix is "
            f"limited to {problem.limit:,} there. Use a larger tol"
        )
        raise _unresolved(cause, trial, trial.scales, [(trial.n, trial.scales.max())])

    def attempt(n: int) -> Trial:
        return kind(problem, n, settings, earlier.factors if earlier and earlier.n == n else None)

    start = settings.start or 0
    first = kind.first_size(problem, start if earlier else min(start, limit // 2), limit)
    if earlier and first - _SIZE_SLACK <= earlier.n <= first:
        first = earlier.n
    history: History = []
    last: Unknowns | None = None
    last_tail, was_resolved, singular_sizes = np.inf, False, 0
    for trial in trials(attempt, first, limit, lambda trial: trial.verdict.tail):
        n, tail = trial.n, trial.verdict.tail
        if not has_fallback and last_tail < min(trial.highest_plateau, 4 * tail):
            # The noise is larger than its estimate. The change between the two sizes then shows it.
            was_resolved = trial.resolved = True
        is_evident = bool(start) or (trial.verdict.converged and n >= _SELF_EVIDENT)
        is_done = trial.resolved and (was_resolved or is_evident)
        if last is None:
            change = trial.scales if start else problem.change_in_u(trial.kept)
        else:
            change = problem.change_in_u(trial.kept.minus(last))
        if not is_done and (below := trial.confirmed_below()) is not None:
            history.append((below[0], largest(change)))
            change, is_done, was_resolved = below[1], True, True
        history.append((n, largest(change)))
        state = "resolved" if is_done else "to be confirmed" if trial.resolved else "not resolved"
        logger.debug("size %d is %s: its last terms are %.0e of the solution", n, state, tail)

        is_tested = is_done or _LEAST_SINGULAR <= n <= _SELF_EVIDENT or singular_sizes or n == limit
        singular_sizes = singular_sizes + 1 if is_tested and trial.is_singular else 0
        if singular_sizes >= (1 if trial.resolved or n == limit else trial.patience):
            raise singular_error(bool(problem.reformulation.rows))
        if is_done:
            return _finished(trial, change if was_resolved else 0.0, history)
        if n == limit or (has_fallback and not trial.resolved and trial.is_lagging(last_tail, first, limit)):
            cause = (
                f"the solution does not resolve with {n:,} terms in {space!r}: its Cauchy error is "
                f"still {history[-1][1]:.0e}. It may be singular inside the domain or oscillate too fast"
            )
            raise _unresolved(cause, None if has_fallback else trial, change, history)
        last, last_tail, was_resolved = trial.kept, tail, trial.resolved
        # Its factors would otherwise stay in memory beside the next ones.
        del trial
    raise AssertionError("the last trial is at the limit")


def _at_size(kind: type[Trial], problem: Discretisation, settings: Settings, n: int) -> Result:
    """The solution at a size that the user has fixed. Its last terms, or another size, show the error."""
    check_size(n, problem.limit)
    trial = best = kind(problem, n, settings, None)
    logger.debug("size %d is fixed: its last terms are %.0e of the solution", n, trial.verdict.tail)
    if trial.resolved and n >= max(problem.length, 16):
        tail = np.where(np.arange(n)[:, None] < n - max(n // 10, 1), 0, trial.unknowns.v)
        change = problem.change_in_u(Unknowns(tail, 0 * trial.unknowns.constants)) * trial.verdict.converged
    else:
        size = min(max(2 * n + 32, problem.length), problem.limit)
        other = kind(problem, size if size > n else n // 2, settings, None)
        change, best = problem.change_in_u(other.kept.minus(trial.kept)), trial if trial.resolved else other
    if best.resolved and best.is_singular:
        raise singular_error(bool(problem.reformulation.rows))
    return trial.result(change, [(n, largest(change))], is_cut=False)
