"""A backward span, as a forward one in s = -t. The k-th derivative takes the factor (-1)^k."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse

from .._checks import Array
from .._errors import ConvergenceError
from .arguments import IvpProblem, as_matrix
from .result import IvpResult


def solve_backward(
    solve: Callable[[IvpProblem, Array | None], IvpResult], problem: IvpProblem, times: Array | None
) -> IvpResult:
    """From the last of the problem's stops to the first."""
    try:
        return _restored(solve(_mirrored(problem), None if times is None else -times))
    except ConvergenceError as error:
        if isinstance(error.partial, IvpResult):
            error.args, error.partial = (_restored_message(str(error)),), _restored(error.partial)
        raise


def _mirrored(problem: IvpProblem) -> IvpProblem:
    if (problem.orders % 1).any() or problem.delays is not None or problem.varies_order:
        raise ValueError(
            f"t_span={problem.stops[-1], problem.stops[0]} is reversed, which needs whole orders, no "
            "delays and no sensitivity to the order, since memory runs forward only"
        )
    is_odd, size = (problem.orders % 2 == 1).tolist(), len(problem.orders)
    signs, alternating = (-1) ** problem.orders, (-1) ** np.arange(len(problem.taylor))[:, None]

    def fun(s: float, *rest: Any) -> Any:
        value = problem.fun(-s, *rest)
        if all(is_odd) and isinstance(value, np.ndarray):
            return value * -1.0
        rows = list(value) if np.iterable(value) else [value]
        # Rhs says what is wrong with a value of another length.
        return value if len(rows) != size else [sign * np.asarray(row) for sign, row in zip(signs, rows)]

    def jac(s: float, y: Any) -> Any:
        matrix = as_matrix(problem.jac(-s, y), "jac", size) if callable(problem.jac) else problem.jac
        return scipy.sparse.diags(signs) @ matrix

    def in_s(function: Callable[..., Any] | None) -> Any:
        return None if function is None else lambda s, y: function(-s, y)

    events, parameters = problem.events, problem.parameters
    return replace(
        problem,
        fun=fun,
        stops=tuple(0.0 - stop for stop in reversed(problem.stops)),
        taylor=alternating * problem.taylor,
        jac=jac if callable(problem.jac) else None if problem.jac is None else jac(0, None),
        events=events
        and [each._replace(function=in_s(each.function), reset=in_s(each.reset)) for each in events],
        parameters=parameters and parameters._replace(taylor=alternating * parameters.taylor),
    )


def _restored(result: IvpResult) -> IvpResult:
    t_events = result.t_events and [0.0 - times for times in result.t_events]
    message = _restored_message(result.message)
    return replace(result, t=0.0 - result.t, sol=result.sol.mirrored(), t_events=t_events, message=message)


def _restored_message(message: str) -> str:
    """Change the sign of each time but 0."""
    return re.sub(r"\bt = (-?)(?!0\b[^.])", lambda match: "t = " if match[1] else "t = -", message)
