"""The entry point for equations."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, overload

import numpy as np

from .._checks import as_count, as_tolerance
from .._errors import ConvergenceError, check_accuracy
from .._functions.construction.from_user import check_function
from .._functions.differentiation.added_noise import EXACT_IF
from .._functions.fun import partial_as_fun
from .._functions.piecewise import Piecewise
from .._operators.algebra import Context, Operator
from .._problems.equations import (
    as_equations,
    check_all_appear,
    check_count,
    is_list,
    one_for_each,
    terms_on_unknowns,
)
from .._problems.inversion import inverted
from .._problems.problem import DIFFERENTIATED_POINTWISE, Problem, as_pairs, bind
from .._spaces.basis import Basis
from .resolution import Settings
from .selector import solve_problem
from .solution import Result, Solution

_NAMES = {"rhs": "the right-hand side", "guess": "the guess"}


@overload
def solve(
    op: Operator,
    rhs: Any,
    *,
    domain: Any = ...,
    conditions: Any = ...,
    basis: Basis | None = ...,
    tol: float | None = ...,
    n: int | None = ...,
    guess: Any = ...,
    breakpoints: Any = ...,
) -> Solution: ...


@overload
def solve(
    op: Sequence[Operator],
    rhs: Any,
    *,
    domain: Any = ...,
    conditions: Any = ...,
    basis: Basis | None = ...,
    tol: float | None = ...,
    n: int | None = ...,
    guess: Any = ...,
    breakpoints: Any = ...,
) -> tuple[Solution, ...]: ...


def solve(
    op: Operator | Sequence[Operator],
    rhs: Any,
    *,
    domain: Any = None,
    conditions: Any = None,
    basis: Basis | None = None,
    tol: float | None = None,
    n: int | None = None,
    guess: Any = None,
    breakpoints: Any = (),
) -> Solution | tuple[Solution, ...]:
    """Solve the integral or differential equation ``op(u) = rhs``, or a system of them.

    Parameters
    ----------
    op : Operator or list of Operator
        The left-hand side; for a system, one for each of its `unknowns`, in any order. With
        `Pointwise` terms, it is solved by Newton's method.
    rhs : number, callable or Fun, or a list of them
        The right-hand side; for a system, one for each equation.
    domain : pair of float, optional
        By default that of the `Fun` objects or the basis given, or else (-1, 1).
    conditions : dict, optional
        Functionals made with `At`, and their values. A leading order α takes ⌈α⌉ of them,
        and a system takes the sum of that over its unknowns.
    basis : Basis, optional
        By default, the cheapest that resolves the problem.
    tol : float, optional
        The error aimed at, relative to the solution's size. By default, machine precision.
    n : int, optional
        A fixed size for each unknown, in place of the adaptive choice.
    guess : number, callable or Fun, or a list of them, optional
        Where Newton's method starts. By default, the plainest function that meets the conditions. A
        system takes one for each unknown, with None for the default.
    breakpoints : sequence of float, optional
        Points at which the data or the coefficients jump or have a kink. Those that are not named are found.

    Returns
    -------
    Solution or tuple of Solution
        A `Fun` that also has `error` and `history`; for a list of equations, one for each unknown.

    Raises
    ------
    ConvergenceError
        If the solution does not resolve. Its `partial` is the best attempt.
    ValueError
        If the operator is singular, or the conditions do not fit it.

    Warns
    -----
    AccuracyWarning
        If the error stays far above `tol`.

    Examples
    --------
    >>> u = fs.solve(1 + fs.Integral(0.5), 1)
    >>> print(f"{u(0):.13f}")
    0.4275835761558

    The same equation as a system, in which w is the integral:

    >>> u, w = fs.unknowns(2)
    >>> first, second = fs.solve([u + w, fs.Integral(0.5) @ u - w], [1, 0])
    >>> print(f"{first(0):.13f} {second(0):.13f}")
    0.4275835761558 0.5724164238442
    """
    operators, pairs, tolerance = as_equations(op), as_pairs(conditions), as_tolerance(tol)
    settings = Settings(basis, tolerance, None if n is None else as_count(n, "n"))
    functionals = [functional for functional, _ in pairs]
    check_count(operators, functionals)
    data = one_for_each(rhs, op, "rhs", "right-hand sides")
    guesses = {} if guess is None else one_for_each(guess, op, "guess", "guesses", "unknown")
    for name, f in {**data, **{name: f for name, f in guesses.items() if f is not None}}.items():
        check_function(f, name)
    functions = [*data.values(), *guesses.values()]
    context = Context(
        [*operators, *functionals], domain, basis, functions, tolerance, breakpoints, len(operators)
    )
    with partial_as_fun():
        problem = stated(operators, pairs, context)
        problem = problem._replace(rhs=[[f] for f in as_functions(data, context)], edges=context.edges)
        given = {k: (name, f) for k, (name, f) in enumerate(guesses.items()) if f is not None}
        starts = {} if problem.is_linear else dict(zip(given, as_functions(dict(given.values()), context)))
        return answer(
            problem, data, settings, lambda final: solve_problem(final, settings, starts), is_list(op)
        )


def stated(
    operators: Sequence[Operator], pairs: Sequence[tuple[Operator, complex]], context: Context
) -> Problem:
    """The problem, as yet without data."""
    equations = [terms_on_unknowns(op, context, f"equation {i}") for i, op in enumerate(operators)]
    check_all_appear(equations)
    return Problem(equations, [[] for _ in equations], bind(pairs, context), context.edges)


def as_functions(named: Mapping[str, Any], context: Context) -> list[Piecewise]:
    return [context.function(f, _NAMES.get(name, name)) for name, f in named.items()]


def answer(
    problem: Problem,
    data: Mapping[str, Any],
    settings: Settings,
    solver: Callable[[Problem], Result],
    is_system: bool,
) -> Solution | tuple[Solution, ...]:
    """What a solver finds, as the user is given it: with leading integrals undone, and its error checked."""
    problem, end_error = inverted(problem, [getattr(f, "_representation", ()) for f in data.values()])
    try:
        result = solver(problem)
    except ConvergenceError as error:
        if isinstance(error.partial, Result):
            partial = error.partial.solutions(True)
            error.partial = tuple(partial) if is_system else partial[0]
        raise
    if end_error:
        result = result.with_extra_errors(end_error * np.array([u.size for u in result.u]))
    errors = result.relative_errors
    subject = "the solution" if len(errors) == 1 else f"unknown {np.argmax(errors)}"
    length = max(u.longest for u in result.u)
    check_accuracy(
        subject, max(errors), lambda: _cause(problem, result, settings, end_error), settings.tol, length
    )
    solutions = result.solutions(settings.basis is not None)
    return tuple(solutions) if is_system else solutions[0]


def _cause(problem: Problem, result: Result, settings: Settings, end_error: float) -> str:
    if problem.differentiates_pointwise:
        return DIFFERENTIATED_POINTWISE
    if settings.n is not None and result.history[-1][1] > max(result.errors) / 2:
        return f"n={settings.n} is too small to resolve it"
    if end_error > result.relative_error / 4:
        return (
            "an equation of the first kind differentiates its data, here as a series, which costs digits "
            f"next to the ends. {EXACT_IF}"
        )
    if result.reformulation.differentiates:
        return "an equation of the first kind differentiates its data, which costs digits next to the ends"
    cause, basis = "the problem is ill-conditioned, or its data are noisy", settings.basis
    return cause if basis is None else f"{cause}, or {basis!r} does not reach close enough to the ends"
