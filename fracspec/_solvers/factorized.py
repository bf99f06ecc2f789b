"""The entry point for one linear operator with many right-hand sides."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

from .._checks import Pair, as_interval, as_number, as_tolerance
from .._discretise.protocol import DeclinedError
from .._functions.construction.from_user import check_function
from .._functions.fun import Fun, partial_as_fun, shared_domain
from .._functions.piecewise import common_edges
from .._operators.algebra import Context, Operator
from .._operators.pointwise import Pointwise
from .._problems.equations import as_equations, check_count, is_list, one_for_each
from .._problems.problem import Problem, as_pairs
from .._problems.reformulation import Reformulation
from .resolution import Settings
from .search import logger, optional
from .selector import at_once, is_good, is_stiff, outgrows, solve_linear
from .solution import Result
from .solve import answer, as_functions, stated

# Factors are kept for so many kinds of data, which differ in their spaces, their pieces or their zero values.
_MOST_KEPT = 6
# With more pieces than this, one matrix for all of them is too dear where they can be solved in turn.
_MOST_PIECES = 8


def factorized(
    op: Operator | Sequence[Operator],
    *,
    domain: Any = None,
    conditions: Any = (),
    breakpoints: Any = (),
    tol: float | None = None,
) -> Callable[..., Any]:
    """A function that solves the linear equation ``op(u) = rhs`` again and again, with the same factors.

    Parameters
    ----------
    op : Operator or list of Operator
        A linear operator; for a system, one for each of its `unknowns`.
    domain : pair of float, optional
        By default that of the `Fun` objects in `op` or in the right-hand side, or else (-1, 1).
    conditions : list, optional
        Functionals made with `At`. A dict, as for `solve`, also gives their default values.
    breakpoints, tol : optional
        As for `solve`.

    Returns
    -------
    callable
        ``solver(rhs, values=None)`` returns what `solve` would. `values` has a number for each condition,
        0 by default. The first call factorises, and so does one whose data need a larger size, another
        space or other pieces, or that is the first to give a condition a value.
        Threads may share the solver.

    Raises
    ------
    ValueError
        If `op` is nonlinear.

    Examples
    --------
    >>> solver = fs.factorized(fs.Caputo(0.5) + 1, domain=(0, 1), conditions=[fs.At(0)])
    >>> print(f"{solver(0, [1])(1):.13f} {solver(1)(1):.13f}")
    0.4275835761558 0.5724164238442
    """
    return _Solver(op, domain, as_pairs(conditions), breakpoints, as_tolerance(tol))


factorized.__module__ = "fracspec"


class _Solver:
    """The kept statement and factors are replaced, never changed, so threads need no lock."""

    def __init__(
        self, op: Any, domain: Any, pairs: Sequence[tuple[Operator, complex]], breakpoints: Any, tol: float
    ) -> None:
        self._operators, self._pairs, self._settings = as_equations(op), pairs, Settings(tol=tol)
        self._op, self._breakpoints = self._operators if is_list(op) else op, breakpoints
        self._domain = None if domain is None else as_interval(domain)
        check_count(self._operators, [functional for functional, _ in pairs])
        for operator in self._operators:
            if any(isinstance(part, Pointwise) for part in operator._parts()):
                raise ValueError(f"{operator!r} is nonlinear, so it has no factors; use solve")
        # The problem without data, for the domain that was named last.
        self._statement: tuple[Pair | None, Context, Problem] | None = None
        # Results whose factors serve again, the latest first.
        self._kept: tuple[Result, ...] = ()
        if domain is not None:
            # A wrong count of conditions is to show now.
            with partial_as_fun():
                Reformulation(self._stated(self._domain)[1])

    def __repr__(self) -> str:
        return f"<factorized {self._op!r}>"

    def __reduce__(self) -> tuple[Any, ...]:
        options = {"conditions": self._pairs, "breakpoints": self._breakpoints, "tol": self._settings.tol}
        return functools.partial(factorized, domain=self._domain, **options), (self._op,)

    def _stated(self, domain: Pair | None) -> tuple[Context, Problem]:
        statement = self._statement
        if statement is None or statement[0] != domain:
            parts = [*self._operators, *(functional for functional, _ in self._pairs)]
            tol = self._settings.tol
            context = Context(parts, domain, None, (), tol, self._breakpoints, len(self._operators))
            problem = stated(self._operators, self._pairs, context)
            problem = problem._replace(edges=problem.all_edges)
            statement = self._statement = domain, context.for_new_data(), problem
        return statement[1:]

    def _values(self, values: Any) -> list[complex]:
        if values is None:
            return [value for _, value in self._pairs]
        values = values if is_list(values) else [values]
        if len(values) != len(self._pairs):
            raise ValueError(
                f"values must have a number for each condition: {len(self._pairs)}, not {len(values)}"
            )
        return [as_number(value, f"values[{index}]") for index, value in enumerate(values)]

    def __call__(self, rhs: Any, values: Any = None) -> Any:
        data, values = one_for_each(rhs, self._op, "rhs", "right-hand sides"), self._values(values)
        for name, f in data.items():
            check_function(f, name)
        with partial_as_fun():
            funs = [f for f in data.values() if isinstance(f, Fun)]
            context, problem = self._stated(shared_domain(self._domain, None, funs) if funs else self._domain)
            functions = as_functions(data, context.for_new_data())
            conditions = [
                condition._replace(value=value) for condition, value in zip(problem.conditions, values)
            ]
            edges = common_edges([problem.edges, *(f.edges for f in functions)])
            problem = Problem(problem.equations, [[f] for f in functions], conditions, edges)
            return answer(problem, data, self._settings, self._solve, is_list(self._op))

    def _solve(self, problem: Problem) -> Result:
        """With factors that are kept, or with new ones; unless `solve` may do better, which then decides."""
        with optional("the solver with kept factors"):
            result, tol = self._with_factors(problem), self._settings.tol
            if is_good(result, tol) and not (outgrows(result) or is_stiff(result, tol)):
                return result
            raise DeclinedError("its result loses digits")
        return solve_linear(problem, self._settings)

    def _with_factors(self, problem: Problem) -> Result:
        values, kept = [condition.value for condition in problem.conditions], self._kept
        for last in kept:
            reformulation = last.reformulation
            if last.again and reformulation.edges == problem.edges and reformulation.takes(values):
                with optional("one set of kept factors"):
                    logger.debug("trying the factors that are kept in %s", last.v[0].pieces[0].space)
                    result = last.again(reformulation.with_data(problem.rhs, values))
                    self._kept = (result, *(other for other in kept if other is not last))
                    return result
        reformulation = Reformulation(problem, keeps_values=True)
        if reformulation.differentiates or (
            reformulation.direction and len(problem.edges) > _MOST_PIECES + 1
        ):
            raise DeclinedError("the equation differentiates its unknown, or has too many pieces")
        result = at_once(reformulation, self._settings._replace(keeps_factors=True))
        self._kept = (result, *kept[: _MOST_KEPT - 1])
        return result
