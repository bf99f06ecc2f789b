"""The routes to the solution of a nonlinear problem. `solve_problem` states the rules."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from .._discretise.protocol import DeclinedError
from .._errors import ConditionError, falls_short
from .._functions.construction.callables import NotSmoothError
from .._functions.piecewise import Piecewise, common_edges, total
from .._operators.application import apply_term
from .._operators.calculus import Multiplier
from .._operators.factors import Term, direction
from .._operators.nonlinear import inner_terms
from .._problems.problem import DIFFERENTIATED_POINTWISE, Problem
from .._problems.reformulation import Reformulation
from .._problems.substitution import highest_derivative
from .newton import NewtonError, OnFunctions, OnGrid, linear_part
from .piece_by_piece import Newton, StalledError, march
from .resolution import Settings, UnresolvedError
from .search import FAILURES, Attempt, Search, logger, optional
from .solution import Result

_ON_FUNCTIONS = "Newton's method on functions"
# The failures that a shorter piece may mend.
_TOO_LONG = (NewtonError, NotSmoothError, UnresolvedError)
# The most terms in a step on one piece. A shorter piece is the better remedy.
_LONGEST_STEP = 768
# The response to rounding needs few digits. With fewer than these, it would not move to another space.
_RESPONSE_TOLERANCE = 1e-10
# Each move of the breaks about squares their distance from the kinks.
_MOST_MOVES = 8
# A kink this near to a break, in lengths of the domain, is the one that the break was made for.
_SAME_KINK = 1e-2

Guesses = Mapping[int, Piecewise]


def _in_v(term: Term, reformulation: Reformulation) -> Term:
    """A nonlinear term, with v in place of u."""
    arguments, offsets = [], []
    for terms in term.operand.arguments:
        form = reformulation.image([inner for inner in terms if inner.is_linear])
        arguments.append(form.terms + [_in_v(inner, reformulation) for inner in terms if not inner.is_linear])
        offsets.append(total(form.known(reformulation.fixed), reformulation.domain))
    return term._replace(operand=replace(term.operand, arguments=tuple(arguments), offsets=tuple(offsets)))


def _guess_of_v(problem: Problem, k: int, guess: Piecewise) -> Piecewise:
    leader = highest_derivative([term for terms in problem.equations for term in terms if term.operand == k])
    core = itertools.dropwhile(lambda factor: isinstance(factor, Multiplier), leader.chain)
    return apply_term(Term(1.0, tuple(core)), guess)


class ByNewton:
    """Newton's method with these settings, this solver for linear problems, and this judge of results."""

    def __init__(
        self,
        settings: Settings,
        solve_linear: Callable[[Problem, Settings], Result],
        search: Callable[[], Search[Result]],
        outgrows: Callable[[Result], bool],
    ) -> None:
        self._settings, self._solve_linear = settings, solve_linear
        self._search, self._outgrows = search, outgrows

    def solve(self, problem: Problem, guesses: Guesses) -> Result:
        search, settings, grid = self._search(), self._settings, None
        with optional("Newton's method on a grid"):
            grid = OnGrid(problem, settings, guesses)
        if grid is not None and grid.side and len(grid.reformulation.intervals) == 1:
            search = self._from_grid(problem, grid, settings)
            if search.best is not None and not self._outgrows(search.best):
                return search.best
        if grid is None or grid.side:
            try:
                result = self._in_turn(problem, guesses)
                if len(result.v[0]) > 1 or not falls_short(result.relative_error, settings.tol):
                    return result
            except StalledError:
                raise
            except (DeclinedError, *FAILURES) as error:
                logger.debug("Newton's method, piece after piece, is left: %s", error)
        return search.best or self._across_kinks(problem, guesses, None if grid and grid.side else grid)

    def _from_grid(
        self, problem: Problem, grid: OnGrid, settings: Settings, is_singular: bool = False
    ) -> Search[Result]:
        """Rules 5 and 6. A brief grid's failure is final, unless the solution is singular at the far end."""
        search = self._search()
        with optional("Newton's method on a grid"), np.errstate(all="ignore"):
            search.over(grid.attempts())
            if any(isinstance(f, NotSmoothError) or (grid.side and not is_singular) for f in search.failures):
                return search
        # On pieces, steps on functions are slow, and seldom lessen an error that is short of a warning.
        has_pieces = grid.is_piece or len(grid.reformulation.intervals) > 1
        is_settled = search.is_done or (has_pieces and search.best is not None)
        if not is_settled and (iterate := search.best or grid.last_iterate()) is not None:
            polish = functools.partial(OnFunctions(problem, settings, self._solve_linear).polish, iterate)
            search.over([Attempt(_ON_FUNCTIONS, None, "the grid has left an iterate", polish)])
        return search

    def _piece(self, problem: Problem, guesses: Guesses, is_singular: bool) -> Result:
        search, settings = self._search(), self._settings._replace(limit=_LONGEST_STEP)
        with optional("Newton's method on a grid"):
            search = self._from_grid(problem, OnGrid(problem, settings, guesses), settings, is_singular)
        if search.best is not None or any(isinstance(failure, _TOO_LONG) for failure in search.failures):
            return search.outcome()
        steps = OnFunctions(problem, settings, self._solve_linear)
        return steps.solve(next(steps.starts(guesses))[1], is_brief=True)

    def _in_turn(self, problem: Problem, guesses: Guesses) -> Result:
        if self._settings.basis or self._settings.n:
            raise DeclinedError("the basis or the size is given")
        reformulation = linear_part(problem)
        if reformulation.rows:
            raise DeclinedError("a condition is away from the terminal")
        nonlinear = [
            [_in_v(term, reformulation) for term in problem.equations[i] if not term.is_linear]
            for i in reformulation.equations
        ]
        terms = [term for group in nonlinear for term in group]
        terms += [
            *inner_terms(terms),
            *(t for f in reformulation.forms + reformulation.solution for t in f.terms),
        ]
        if (side := direction(terms)) is None or not all(term.is_bounded for term in terms):
            raise DeclinedError("the problem looks both ways, or a nonlinear term has the highest derivative")
        starts = {k: _guess_of_v(problem, k, guess) for k, guess in guesses.items()}
        loose = self._settings._replace(tol=max(self._settings.tol, _RESPONSE_TOLERANCE), start=1)
        return march(
            reformulation,
            side,
            lambda piece: self._solve_linear(piece, loose),
            True,
            Newton(nonlinear, self._piece, starts, self._settings.tol),
        )

    def _across_kinks(self, problem: Problem, guesses: Guesses, grid: OnGrid | None) -> Result:
        """Each failure at kinks moves the breaks to them."""
        breaks: list[float] = []
        reach = _SAME_KINK * np.ptp(problem.domain)
        for _ in range(_MOST_MOVES):
            try:
                return self._at_once(
                    problem._replace(edges=common_edges([problem.edges, breaks])),
                    guesses,
                    None if breaks else grid,
                )
            except NotSmoothError as error:
                for kink in error.breaks if breaks else ():
                    nearest = min(breaks, key=lambda x: abs(x - kink), default=np.inf)
                    breaks = [x for x in breaks if x != nearest or abs(x - kink) > reach]
                breaks += error.breaks
        raise NewtonError(f"the solution's kinks, near x = {breaks[0]:.6g}, do not settle")

    def _at_once(self, problem: Problem, guesses: Guesses, grid: OnGrid | None) -> Result:
        settings, search = self._settings, self._search()
        with optional("Newton's method on a grid"):
            search = self._from_grid(
                problem, grid or OnGrid(problem, settings, guesses, insists=True), settings
            )
        if search.best is not None or any(isinstance(f, NotSmoothError) for f in search.failures[-1:]):
            return search.outcome()
        # Where short steps have stalled on the grid, they would do the same on functions, and slowly.
        is_brief = any(isinstance(failure, NewtonError) for failure in search.failures)
        steps, search = OnFunctions(problem, settings, self._solve_linear), self._search()
        for why, start in steps.starts(guesses):
            search.over([Attempt(_ON_FUNCTIONS, None, why, functools.partial(steps.solve, start, is_brief))])
            if search.best is not None or isinstance(search.failures[-1], NotSmoothError):
                return search.outcome()
        failure = search.failures[0]
        if not isinstance(failure, (NewtonError, ConditionError)):
            failure.args = (f"{failure}. That arose in Newton's method, so another guess= may help",)
        if problem.differentiates_pointwise:
            failure.args = (f"{failure}. Also, {DIFFERENTIATED_POINTWISE}",)
        raise failure
