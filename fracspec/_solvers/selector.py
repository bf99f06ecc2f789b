"""The choice among the engines. `solve_problem` states the rules."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from .._checks import MAX_SIZE, Side
from .._discretise.collocation import Collocation
from .._discretise.galerkin import Galerkin
from .._discretise.kernel_led import KernelLedSystem
from .._discretise.many_pieces import ManyPieces
from .._discretise.protocol import DeclinedError
from .._errors import SingularError
from .._functions.growth import grows
from .._functions.piecewise import Piecewise
from .._linalg.iterative import StagnationError
from .._operators.calculus import Differentiation, PointValue
from .._operators.factors import Term
from .._problems.blocks import Spaces
from .._problems.problem import Condition, Problem
from .._problems.reformulation import Reformulation
from .by_collocation import CollocationTrial
from .by_galerkin import GalerkinTrial, differentiated
from .by_newton import ByNewton
from .piece_by_piece import march
from .resolution import Settings, resolve
from .search import Attempt, Search, logger, optional
from .solution import Result

# A result that is worse than this may be the fault of its space or its engine.
GOOD_ENOUGH = 1e-12
# A v that is this many times larger in a layer than outside costs Galerkin's method two digits or more.
_STIFF = 300
# A series that is within this factor of its value at the terminal has not grown enough to be looked at.
_GROWTH = 100
# No shorter series holds such a layer. Collocation is dense, which limits all blocks' terms together.
_SHORTEST_STIFF, _LONGEST_STIFF = 64, 2048
# From this many pieces on, one dense matrix for all is the slower way; past the second, it is no fallback.
_MANY_PIECES, _MOST_DENSE_PIECES = 4, 20


def solve_problem(problem: Problem, settings: Settings, guesses: Mapping[int, Piecewise]) -> Result:
    """The solution by the first engine that does well, or else by the one that does best.

    An engine tries its spaces from the cheapest on, until the relative error is below 1e-12 or 10 tol.
    A later result must halve the error to replace an earlier one. For a linear problem:

    1. If a kernel, a variable order or a distributed order leads, it has no inverse: collocation. With
       many pieces, and a derivative that looks one way only, it goes piece after piece.
    2. If the problem has pieces and looks one way only: Galerkin's method, piece after piece.
    3. Otherwise Galerkin's method on the whole domain. If the problem looks one way only, and its solution
       grows so much that digits or regularity are lost, the domain is split and rule 2 applies. One
       unknown on many pieces is found by GMRES, with the blocks between distant pieces in low rank.
    4. If rule 2 or 3 loses digits to a layer in a leading Caputo derivative of order below 1: collocation,
       whose rounding is relative to the size at each point.

    For a nonlinear problem:

    5. Newton's method on a grid, in one discretisation. It declines what `OnGrid` lists.
    6. If that leaves an iterate but no good solution: Newton's method on functions, from that iterate.
       Each of its steps is a linear problem, under the rules above.
    7. If the problem looks one way only, and its linear terms lead: rules 5 and 6 get a short series alone.
       Then it goes piece after piece, with each piece as long as they can take, or up to a kink. Pieces that
       close in on a point end the search. A failure of any other kind leads on to the next rule.
    8. Rules 5 and 6 on the whole domain, with long series; and if there is still no solution, Newton's method
       on functions from the guesses, or from one default start after another. An iterate that crosses kinks
       has breaks put there, and the rule begins again.
    """
    if problem.is_linear:
        return solve_linear(problem, settings)
    return ByNewton(settings, solve_linear, lambda: _search(settings), outgrows).solve(problem, guesses)


def is_good(result: Result, tol: float) -> bool:
    return result.relative_error <= max(GOOD_ENOUGH, 10 * tol)


def _search(settings: Settings) -> Search[Result]:
    return Search(lambda r: is_good(r, settings.tol), lambda a, b: a.relative_error < b.relative_error / 2)


def solve_linear(problem: Problem, settings: Settings) -> Result:
    reformulation = Reformulation(problem)
    if len(reformulation.intervals) > 1 and settings.basis is not None:
        raise ValueError(
            f"the problem has a break at x = {reformulation.edges[1]:.8g}, which one basis cannot hold; "
            "leave basis= out"
        )
    if reformulation.substitution.is_led_by_kernel:
        if (side := reformulation.direction) and _is_worth_marching(reformulation):
            with optional("collocation, piece after piece"):
                return march(reformulation, side, lambda piece: _as_slopes(piece, side, settings), False)
        return at_once(reformulation, settings)
    is_free = settings == Settings(tol=settings.tol) and not reformulation.differentiates
    result = _in_turn_or_at_once(reformulation, settings, may_split=is_free)
    if is_free and is_stiff(result, settings.tol):
        with optional("collocation"):
            if not (reformulation := Reformulation(problem, collocates=True)).substitution.is_led_by_kernel:
                raise DeclinedError("no Caputo derivative leads")
            other = at_once(reformulation, settings)
            return other if _error_in_values(other) < _error_in_values(result) / 2 else result
    return result


def _error_in_values(result: Result) -> float:
    """The relative error, against u's values. Over a positive weight, a series can be far larger."""
    errors = []
    for u, error in zip(result.u, result.relative_errors):
        is_inflated = u.size and max(max(series.weight) for series in u) > 0
        largest = max(abs(s.values(s.space.grid(64))).max() for s in u) if is_inflated else 0.0
        errors.append(error * max(1.0, u.size / largest) if largest else error)
    return max(errors)


def _is_worth_marching(reformulation: Reformulation) -> bool:
    """Whether a problem has many pieces, and is led by derivatives under kernels that are unbounded.

    Under a bounded kernel, the data of a later piece would have to cancel against the memory.
    """
    is_unbounded = all(max(term.order for term in form.terms) > -1 for form in reformulation.forms)
    has_many = len(reformulation.intervals) >= _MANY_PIECES
    return has_many and is_unbounded and min(reformulation.substitution.orders) > 0


def _as_slopes(piece: Problem, side: Side, settings: Settings) -> Result:
    """One piece's equations for v, posed for w with v = w'. A derivative may be unbounded at a break."""
    start, slope = PointValue(piece.domain[side == "right"], piece.domain), Differentiation(1)
    equations = [[term._replace(chain=(*term.chain, slope)) for term in terms] for terms in piece.equations]
    at_rest = [Condition("at the break", [Term(1.0, (start,), k)], 0.0) for k in range(len(equations))]
    return at_once(
        Reformulation(Problem(equations, piece.rhs, at_rest, piece.edges), collocates=True), settings
    )


def is_stiff(result: Result, tol: float) -> bool:
    """Whether u has lost digits because its fractional derivative v is large only in a thin layer."""
    substitution, blocks = result.reformulation.substitution, len(result.v) * len(result.v[0])
    if substitution.is_led_by_kernel or not any(0 < order < 1 for order in substitution.orders):
        return False
    if not _SHORTEST_STIFF <= result.length <= _LONGEST_STIFF // blocks:
        return False
    inside = np.interp(np.arange(1, 16), (0, 16), result.reformulation.domain)
    has_lost_digits = _error_in_values(result) > max(GOOD_ENOUGH / 10, 10 * tol)
    return has_lost_digits and any(v.size > _STIFF * np.median(abs(v(inside))) for v in result.v)


def outgrows(result: Result) -> bool:
    """Whether the problem looks one way only, and v grows so much that pieces would be more accurate."""
    side = result.reformulation.direction
    return side is not None and any(
        grows(series, side)
        for v in result.v
        for series in v
        if _GROWTH * abs(series.end_value(side == "right")) < series.size
    )


def _in_turn_or_at_once(reformulation: Reformulation, settings: Settings, may_split: bool) -> Result:
    side, has_pieces = reformulation.direction, len(reformulation.intervals) > 1
    if side is None or not (has_pieces or may_split):
        return at_once(reformulation, settings)
    reason = "the problem has pieces, and looks one way only"
    if not has_pieces:
        try:
            if not outgrows(result := at_once(reformulation, settings)):
                return result
            reason = "the solution grows too much for one series"
        except SingularError:
            reason = "growth may be what makes the matrix singular"
    logger.debug("solving piece after piece: %s", reason)
    result = march(reformulation, side, lambda piece: at_once(Reformulation(piece), settings), may_split)
    if reformulation.differentiates:
        return replace(result, u=differentiated(reformulation, result.v, result.constants, None))
    return result


def at_once(reformulation: Reformulation, settings: Settings) -> Result:
    """The solution from one matrix for all the pieces."""
    search = _search(settings)
    if not reformulation.substitution.is_led_by_kernel:
        if (pieces := len(reformulation.intervals)) >= _MANY_PIECES and len(reformulation.forms) == 1:
            failures = search.over(_galerkin(reformulation, settings, search, ManyPieces)).failures
            may_be_dense = pieces <= _MOST_DENSE_PIECES and any(
                isinstance(f, StagnationError) for f in failures
            )
            if search.best is not None or (failures and not may_be_dense):
                return search.outcome()
        return search.over(_galerkin(reformulation, settings, search)).outcome()
    system = KernelLedSystem(reformulation)
    search.over(_collocation(system, settings, search))
    failure = search.failures[-1] if search.failures else None
    if search.best is None and system.is_continued and not isinstance(failure, SingularError):
        raise system.refusal or ValueError(
            f"the equation cannot be solved across its break at x = {reformulation.edges[1]:.8g}"
            f"{' or a later one' * (len(reformulation.edges) > 3)}. Its leading kernel is bounded, so "
            "the data may jump only if it acts on a derivative. A break is taken only if the kernel and "
            "the data are smooth on each piece, ends included"
        ) from failure
    return search.outcome()


def _galerkin(
    reformulation: Reformulation, settings: Settings, search: Search[Result], kind: type[Galerkin] = Galerkin
) -> Iterator[Attempt]:
    blocks = reformulation.block_system(near_only=kind is ManyPieces)

    def run(spaces: Spaces, limit: int, has_fallback: bool) -> Result:
        problem = kind(reformulation, blocks, spaces, settings.tol)
        return resolve(
            GalerkinTrial, problem, settings._replace(limit=min(limit, settings.limit)), has_fallback
        )

    if settings.basis is not None:
        spaces = blocks.in_basis(settings.basis, reformulation.substitution.is_trivial)
        yield Attempt("Galerkin's method", spaces, "the basis is given", lambda: run(spaces, MAX_SIZE, False))
        return
    for spaces in blocks.candidates():
        if kind is ManyPieces and spaces[0].needs_exact_weight:
            # Algebraic series are short enough for one dense matrix.
            return
        # As a second opinion, a more general space gets no more room than it should need.
        limit = spaces[0].budget if search.best is None else 16 * search.best.length + 2048
        # Polynomials have exact matrices. In the other cases, the error is not the space's either.
        is_conclusive = (
            spaces[0].is_polynomial or reformulation.differentiates or settings.n or settings.start
        )
        attempt = functools.partial(run, spaces, limit, spaces[0].budget < MAX_SIZE)
        yield Attempt("Galerkin's method", spaces, "it holds the data", attempt, bool(is_conclusive))


def _collocation(system: KernelLedSystem, settings: Settings, search: Search[Result]) -> Iterator[Attempt]:
    candidates = list(system.candidates())
    reason = "the equation for the highest whole derivative is of the first kind"
    for spaces in candidates:
        has_fallback = spaces is not candidates[-1] or search.best is not None or system.is_continued
        run = functools.partial(
            resolve, CollocationTrial, Collocation(system, spaces), settings, has_fallback
        )
        yield Attempt("collocation", spaces, reason, run, settings.n is None and spaces[0].is_polynomial)
