"""The entry point for equations."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, overload

import numpy as np

from .._approx.chop import falls_short
from .._checks import as_count, as_tolerance
from .._errors import ConvergenceError, warn_inaccurate
from .._functions.construction.from_user import check_function
from .._functions.differentiation.added_noise import EXACT_IF
from .._functions.fun import partial_as_fun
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
from .linear import Settings, solve_linear
from .newton import solve_nonlinear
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
        equations = [terms_on_unknowns(own, context, f"equation {i}") for i, own in enumerate(operators)]
        check_all_appear(equations)
        bound = bind(pairs, context)
        sides = [[context.function(f, _NAMES.get(name, name))] for name, f in data.items()]
        problem = Problem(equations, sides, bound, context.edges)
        problem, doubt = inverted(problem, [getattr(f, "_representation", ()) for f in data.values()])
        try:
            if problem.is_linear:
                result = solve_linear(problem, settings)
            else:
                starts = {
                    k: context.function(f, _NAMES.get(name, name))
                    for k, (name, f) in enumerate(guesses.items())
                    if f is not None
                }
                result = solve_nonlinear(problem, settings, starts)
        except ConvergenceError as error:
            if isinstance(error.partial, Result):
                partial = error.partial.solutions(True)
                error.partial = tuple(partial) if is_list(op) else partial[0]
            raise
    if doubt:
        result = result.with_extra_errors(doubt * np.array([u.size for u in result.u]))
    if falls_short(result.relative_error, tolerance, max(len(series) for u in result.u for series in u)):
        whose = "the solution's" if len(operators) == 1 else f"unknown {np.argmax(result.relative_errors)}'s"
        cause = (
            DIFFERENTIATED_POINTWISE if problem.differentiates_pointwise else _cause(result, settings, doubt)
        )
        warn_inaccurate(f"{whose} relative error is about {result.relative_error:.0e}: {cause}")
    solutions = result.solutions(basis is not None)
    return tuple(solutions) if is_list(op) else solutions[0]


def _cause(result: Result, settings: Settings, doubt: float) -> str:
    if settings.n is not None and result.history[-1][1] > max(result.errors) / 2:
        return f"n={settings.n} is too small to resolve it"
    if doubt > result.relative_error / 4:
        return (
            "an equation of the first kind differentiates its data, here as a series, which costs digits "
            f"next to the ends. {EXACT_IF}"
        )
    if result.reformulation.differentiates:
        return "an equation of the first kind differentiates its data, which costs digits next to the ends"
    cause, basis = "the problem is ill-conditioned, or its data are noisy", settings.basis
    return cause if basis is None else f"{cause}, or {basis!r} does not reach close enough to the ends"
