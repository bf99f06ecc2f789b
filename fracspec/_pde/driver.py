"""`solve_pde`, and its choice of a space and a size."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._approx import chebyshev
from .._approx.adaptive import sizes
from .._approx.chop import chop, significant_length
from .._checks import EPS, Array
from .._discretise.protocol import DeclinedError
from .._errors import ConvergenceError, check_accuracy, falls_short
from .._functions.conversion import converted, standardised
from .._functions.fun import partial_as_fun, wrap
from .._functions.piecewise import Piecewise
from .._functions.series import Series
from .._problems.blocks import Spaces
from .._problems.equations import is_list
from .._solvers.search import Attempt, Search, logger
from .._solvers.spectra.pencil import Pencil
from .contour import by_contour
from .lines import IllPosedError, Lines, Run, first_lines, pencil_of
from .marching import by_marching
from .result import PdeResult, states_at
from .statement import Statement, stated

# The most values in a state. The dense matrices of this size take a minute.
_LARGEST = 2048
# The fewest terms whose tail means anything.
_LEAST = 16
# From this many values on, the tail shows the rate at which it falls.
_ASYMPTOTIC_SIZE = 384
# Two sizes fail for the same reason if they do so within this share of the time.
_SAME_TIME = 0.02
# A size is not worth pursuing if even the largest would leave a tail above this.
_HOPELESS = 1e-6
# Last terms that half as many again do not lower are noise, if they are below this share of u.
_LARGEST_NOISE = 1e-9
# An error below this share of u is proportional to the tail, to within the second number.
_ASYMPTOTIC, _SAFETY = 1e-4, 3


def solve_pde(
    op: Any,
    t_span: Any,
    u0: Any,
    order: Any,
    *,
    source: Any = None,
    of: Any = None,
    domain: Any = None,
    conditions: Any = None,
    breakpoints: Any = (),
    t_min: float | None = None,
    rtol: float = 1e-12,
    progress: bool = False,
) -> Any:
    """Solve D_t^order u = op u + source(t, x, u), with Caputo's derivative in time.

    The size in x and the steps in t are chosen for you.

    Parameters
    ----------
    op : Operator or list of Operator
        An operator in x, as for `solve`; for a system, one for each of its `unknowns`. Its linear terms
        must hold the highest derivative.
    t_span : pair of float
        The interval (t0, t1). The time derivative's terminal is t0.
    u0 : number, callable or Fun, or a list of them
        u at t0, which may jump or break the conditions. Above order 1, the list of u and its time
        derivative. A system takes one such entry for each unknown.
    order : float or list of float
        In (0, 2]. A system takes one, or one for each unknown.
    source : callable, optional
        ``source(t, x, u)``, for a number t and arrays x and u. In a system it gets every unknown, and
        returns a value for each equation.
    of : sequence of Operator, optional
        With ``of=(A, B)`` the call is ``source(t, x, A u, B u)``, as in `Pointwise`.
    domain : pair of float, optional
        By default that of the `Fun` objects given, or else (-1, 1).
    conditions : dict, optional
        As for `solve`. A value may be a callable of t.
    breakpoints : sequence of float, optional
        Points at which the data or the coefficients jump or have a kink. Those that are not named are found.
    t_min : float, optional
        The time from which `rtol` and ``error`` hold; by default, a thousandth into the span. Data that
        break the conditions make a layer that no series holds as t approaches t0.
    rtol : float, optional
        The error aimed at, relative to the largest value of u.
    progress : bool, optional
        Show a progress bar for each march in time, which needs tqdm.

    Returns
    -------
    PdeResult or tuple of PdeResult
        ``u(t)`` is a `Fun` of x, and ``u(t, x)`` gives values. A list of equations has one for each unknown.

    Raises
    ------
    ConvergenceError
        If the equation is ill-posed, or its solution blows up. Its `partial` is the result up to that time.

    Warns
    -----
    AccuracyWarning
        If the error stays far above `rtol`.

    Examples
    --------
    Subdiffusion out of a slab:

    >>> ends = {fs.At(0): 0, fs.At(1): 0}
    >>> u = fs.solve_pde(fs.Derivative(2), (0, 1), 1, 0.5, domain=(0, 1), conditions=ends)
    >>> print(f"{u(0.1, 0.5):.12f}")
    0.212676006459
    """
    with partial_as_fun():
        problem = stated(op, t_span, u0, order, source, of, domain, conditions, breakpoints, t_min, rtol)

    def for_user(results: list[PdeResult]) -> Any:
        return tuple(results) if is_list(op) else results[0]

    try:
        best = _best(problem, progress)
    except IllPosedError as error:
        raise ConvergenceError(str(error), for_user(_at_start(problem))) from None
    results = _results(best)
    if (failure := best.run.failure) is not None:
        raise type(failure)(f"{failure}. The error's `partial` holds u up to there", for_user(results))
    cause = (
        f"{best.run.lines.n:,} terms do not resolve it in x. A front is too steep, a wave carries a kink, "
        "or the layer at t_min is too thin; a later t_min may help"
        if not best.is_resolved
        else "the equation amplifies rounding, or its data are noisy"
    )
    check_accuracy("the solution", best.relative_error, cause, problem.rtol)
    return for_user(results)


class _Judged(NamedTuple):
    """A run, with each unknown's errors at the run's times and its size; and its relative last terms."""

    run: Run
    errors: Array
    sizes: Array
    tail: float
    is_resolved: bool

    @property
    def relative_error(self) -> float:
        return float((self.errors[:, self.run.is_late] / self.sizes[:, None]).max())


def _coefficients(run: Run, elapsed: Array) -> Array:
    """The axes are the term, the piece, the unknown and the time."""
    states = states_at(run.path, np.minimum(elapsed, run.elapsed[-1]))
    values = states.reshape(-1, run.lines.unknowns, run.lines.n, len(elapsed)).transpose(2, 0, 1, 3)
    return chebyshev.to_coefficients(values.reshape(len(values), -1)).reshape(values.shape)


def _largest(coefficients: Array) -> Array:
    """For each unknown and time, the largest modulus."""
    values = chebyshev.to_values(coefficients.reshape(len(coefficients), -1), len(coefficients))
    return abs(values).reshape(coefficients.shape).max(axis=(0, 1))


def _judged(run: Run, previous: _Judged | None, extrapolates: bool) -> _Judged:
    """The change from the previous size is that size's error in x, and bounds this one's.

    A march is too dear to repeat for the bound's sake, so its error is taken to fall as the tail does.
    """
    lines, late, coefficients = run.lines, run.is_late, _coefficients(run, run.elapsed)
    largest = in_x = _largest(coefficients)
    # An unknown that is 0 but for its error has no size, and takes that of the largest.
    sizes = largest.max(axis=1)
    sizes = np.where(sizes > 1e3 * EPS * sizes.max(), sizes, sizes.max() or 1.0)
    tail, is_noise = chop((coefficients / sizes[:, None])[..., late], lines.problem.rtol, 1.0).tail, False
    if previous is not None:
        coefficients[: previous.run.lines.n] -= _coefficients(previous.run, run.elapsed)
        in_x = _largest(coefficients)
        if extrapolates and previous.tail and (in_x[:, late].T / sizes).max() < _ASYMPTOTIC:
            in_x[:, late] *= min(1.0, _SAFETY * tail / previous.tail)
        is_noise = 2 * lines.n >= 3 * previous.run.lines.n and previous.tail / 2 < tail < _LARGEST_NOISE
    errors = in_x + run.errors + 4 * EPS * largest
    return _Judged(run, errors, sizes, tail, tail <= lines.problem.rtol or is_noise)


def _best(problem: Statement, progress: bool) -> _Judged:
    """Try each space in turn, cheapest first, until one resolves u or confirms a failure.

    The contour serves a linear equation of one order with constant data. It loses digits to an operator
    that is far from normal, as under a strong drift, and then the marcher is tried in the same space.
    """
    pencil = pencil_of(problem)
    takes_contour = problem.has_constant_data and len(set(problem.orders)) == 1
    search: Search[_Judged] = Search(
        lambda judged: bool(judged.run.failure) or not falls_short(judged.relative_error, problem.rtol / 10),
        lambda new, old: bool(new.run.failure) or not old.relative_error <= new.relative_error,
    )

    def attempt(spaces: Spaces, is_contour: bool, reason: str) -> Attempt:
        resolved = functools.partial(_resolved, problem, pencil, spaces, is_contour, progress)
        return Attempt("the contour" if is_contour else "the marcher", spaces, reason, resolved)

    def attempts() -> Iterator[Attempt]:
        for spaces in pencil.blocks.candidates():
            if takes_contour:
                yield attempt(spaces, True, "the equation is linear and its data are constant")
            if not takes_contour or search.best is None or search.best.is_resolved:
                yield attempt(spaces, False, "it takes any equation")
            if search.best is not None and search.best.is_resolved:
                return

    return search.over(attempts()).outcome()


def _resolved(
    problem: Statement, pencil: Pencil, spaces: Spaces, takes_contour: bool, progress: bool
) -> _Judged:
    """Grow the size until the last terms are negligible or noise, and another size confirms the error."""
    limit = min(_LARGEST // len(spaces), _LARGEST if spaces[0].is_polynomial else spaces[0].budget)
    discretised = pencil.discretise(spaces)
    start = max(_LEAST, round(spaces[0].first_size * math.log(problem.rtol) / math.log(EPS)))
    if limit < 2 * _LEAST:
        raise ValueError(
            f"the pieces times the unknowns make {len(spaces)}, and the limit is {_LARGEST // (2 * _LEAST)}; "
            "use fewer breaks or unknowns"
        )
    # A coarser grid might miss a narrow feature of the data altogether.
    for k, initial in enumerate(problem.initial):
        for f, space in itertools.product([*initial, *problem.profiles], spaces[k :: len(problem.orders)]):
            series = converted(f.on(space.domain), space)
            start = max(start, significant_length(series.coefficients, problem.rtol * f.size / 4) * 9 // 8)
    history: list[_Judged] = []

    def following(n: int) -> int:
        return n + n // 8 + 4 if history[-1].is_resolved else _extrapolated(history, problem.rtol)

    for n in sizes(min(start, limit * 7 // 8), limit, following):
        previous = history[-1] if history else None
        if previous is None:
            lines = first_lines(problem, pencil, discretised, n)
        else:
            lines = Lines(problem, pencil, discretised, n, previous.run.lines.shift)
        run = by_contour(lines) if takes_contour else by_marching(lines, not history, progress)
        history = [*history[-1:], judged := _judged(run, previous, not takes_contour)]
        logger.debug("size %d: last terms %.0e, error %.0e", n, judged.tail, judged.relative_error)
        in_time = (run.errors / judged.sizes[:, None])[:, run.is_late].max()
        if takes_contour and falls_short(in_time, max(judged.tail, problem.rtol)):
            raise DeclinedError("the operator is so far from normal that its terms cancel")
        if previous is not None and _is_final(previous, judged, limit):
            break
    # Rounding grows with the size, so the one before may be the better.
    is_worse = (
        not (judged.run.failure or history[0].run.failure)
        and history[0].relative_error < judged.relative_error
    )
    return history[0]._replace(is_resolved=judged.is_resolved) if is_worse else judged


def _extrapolated(history: list[_Judged], rtol: float) -> int:
    """The size at which the tail reaches the tolerance, if it falls geometrically; at most twice the last."""
    n, tail = history[-1].run.lines.n, history[-1].tail
    before, earlier = (history[0].run.lines.n, history[0].tail) if len(history) > 1 else (0, 1.0)
    if not tail < earlier:
        return 2 * n
    more = (n - before) * math.log(16 * tail / rtol) / math.log(earlier / tail)
    return n + min(n, max(round(1.1 * more), n // 8) + 4)


def _is_final(previous: _Judged, last: _Judged, limit: int) -> bool:
    if previous.run.failure or last.run.failure:
        are_both = bool(previous.run.failure and last.run.failure)
        return (
            are_both
            and abs(previous.run.elapsed[-1] - last.run.elapsed[-1]) <= _SAME_TIME * last.run.elapsed[-1]
        )
    rtol = last.run.lines.problem.rtol
    if last.relative_error <= _SAFETY * rtol or (
        last.is_resolved and (previous.is_resolved or last.tail > rtol)
    ):
        return True
    before, n = previous.run.lines.n, last.run.lines.n
    rate = min(last.tail / previous.tail, 1.0) if previous.tail else 1.0
    is_asymptotic = len(last.run.lines.inverse) >= _ASYMPTOTIC_SIZE
    return is_asymptotic and last.tail * rate ** ((limit - n) / (n - before)) > _HOPELESS


def _result(problem: Statement, unknown: int, **fields: Any) -> PdeResult:
    result = object.__new__(PdeResult)
    initial = wrap(problem.initial[unknown][0].each(standardised))
    vars(result).update(fields, t_min=problem.t_min, _initial=initial, _rtol=problem.rtol)
    return result


def _results(judged: _Judged) -> list[PdeResult]:
    run, lines = judged.run, judged.run.lines
    start, one = lines.problem.span[0], np.ones(1, states_at(run.path, run.elapsed[:1]).dtype)
    return [
        _result(
            lines.problem,
            k,
            error=float(judged.errors[k, run.is_late].max()),
            t_span=(start, start + float(run.elapsed[-1])) if run.failure else lines.problem.span,
            _template=wrap(Piecewise(Series(one, space) for space in lines.spaces[k :: lines.unknowns])),
            _path=run.path,
            _rows=lines.rows(k),
            _elapsed=run.elapsed,
            _errors=judged.errors[k],
            _size=float(judged.sizes[k]),
        )
        for k in range(lines.unknowns)
    ]


def _at_start(problem: Statement) -> list[PdeResult]:
    """Results on the span of the first instant alone."""
    empty = {"_rows": np.empty((0, 0), int), "_elapsed": np.ones(1), "_errors": np.zeros(1), "_size": 1.0}
    return [
        _result(problem, k, error=0.0, t_span=(problem.span[0],) * 2, **empty)
        for k in range(len(problem.orders))
    ]
