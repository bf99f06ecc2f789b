"""`solve_ivp`."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np

from .._checks import EPS, Array
from .._errors import check_accuracy, falls_short, warn_inaccurate
from .._progress import progress_bar
from . import arguments
from .arguments import IvpProblem
from .backward import solve_backward
from .control.tolerance import TINY
from .delays import history_at
from .failures import Stuck
from .march import March
from .piece import inner_bounds
from .result import DenseOutput, IvpResult
from .rhs import Rhs
from .sensitivity.sensitivities import LEAST_RTOL

# At a double zero, an event's time has a relative error of about √rtol. It warns at this many times that.
_EVENT_SLACK = 10


def solve_ivp(
    fun: Callable[..., Any],
    t_span: Any,
    y0: Any,
    order: Any,
    *,
    t_eval: Any = None,
    args: Any = (),
    jac: Any = None,
    rtol: Any = 1e-12,
    atol: Any = 1e-14,
    breakpoints: Any = (),
    vectorized: bool = False,
    progress: bool = False,
    events: Any = None,
    dense_output: bool = False,
    max_step: float = math.inf,
    first_step: float | None = None,
    jac_sparsity: Any = None,
    mass: Any = None,
    delays: Any = None,
    history: Any = None,
    sensitivity: Any = (),
    **options: Any,
) -> IvpResult:
    """Solve a system of Caputo equations, D^order y = fun(t, y), from initial values.

    The method is implicit and of high order, and chooses its own steps. Its cost is close to linear in
    their number. The arguments and the result follow `scipy.integrate.solve_ivp`.

    Parameters
    ----------
    fun : callable
        The right side ``fun(t, y, *args)``, for a number `t` and an array `y` of one value per component.
        It may be complex. It may be singular at breakpoints, and at the ends of `t_span`, where it is
        never called. With `delays` it is ``fun(t, y, past, *args)``.
    t_span : pair of float
        The interval (t0, t1). The derivative's terminal is t0. If every order is whole, t1 may be before t0.
    y0 : sequence
        An entry for each component: the number y(t0) or, for an order above 1, the list y(t0), y'(t0), ...
        of ``ceil(order)`` numbers. Derivatives that the order does not need are ignored.
    order : float or sequence of float
        One positive order, or one for each component.
    t_eval : array_like, optional
        The times at which to report the solution. By default, the solver's own nodes.
    args : tuple, optional
        Further arguments of `fun`, `jac` and the events, and of a reset that takes them.
    jac : callable or matrix, optional
        The Jacobian ``jac(t, y, *args)`` of `fun` with respect to `y`, dense or sparse. By default it
        comes from differences. For a complex problem, give it only if `fun` is holomorphic in `y`.
        With `delays` it may take `past` as `fun` does.
    rtol, atol : float or sequence of float, optional
        Each step keeps its error below ``atol + rtol * abs(y)``. Each may have an entry per component.
    breakpoints : sequence of float, optional
        Times at which `fun` jumps or is otherwise not smooth. The solver finds others itself, at some
        cost, but can step over a pulse that is shorter than 1% of the span.
    vectorized : bool, optional
        As in SciPy: `fun` takes `y` of the shape (components, k) at one time, and returns that shape.
        This makes a Jacobian by differences cheaper.
    progress : bool, optional
        Show a progress bar, which needs tqdm.
    events : callable or list of callables, optional
        Functions ``event(t, y, *args)``, whose zeros are found. Each may have three attributes.
        ``terminal``, True or a count, ends the solution at that occurrence. ``direction``, if positive or
        negative, keeps only the rising or the falling zeros. ``reset(t, y)`` gives the state from which the
        solution goes on: the memory of `fun` is kept, and the jump adds to the initial value.
    dense_output : bool, optional
        It has no effect, since ``sol`` is there either way.
    max_step, first_step : float, optional
        Limits on the length of every step and of the first. A step has up to 24 nodes.
    jac_sparsity : matrix, optional
        Nonzero where the Jacobian may be, so that differences need few calls of `fun`. `jac` overrides it.
    mass : matrix, optional
        A constant, dense or sparse M, for the equation M D^order y = fun(t, y). It may be singular if
        the system has index 1; the algebraic components of `y0` are then only a guess.
    delays : sequence of float, optional
        Positive constants. `fun` receives ``past[k]``, the state at ``t - delays[k]``.
    history : callable or array_like, optional
        The state before t0, as ``history(t)`` or as constants. By default it is y(t0).
    sensitivity : sequence of {"args", "order", "y0"}, optional
        The arguments with respect to which the solution is differentiated. ``result.sensitivity[name]`` has
        the shape of ``result.y`` followed by that of the argument.
    **options
        SciPy's `method`, `lband`, `uband` and `min_step` get an error that says what to do instead.

    Returns
    -------
    IvpResult
        With the times ``t``; the values ``y``, of the shape (components, times); the callable ``sol`` for
        any time in the span; ``error``, the estimated largest absolute error; SciPy's other fields; and
        ``plot(ax=None)``.

    Raises
    ------
    ConvergenceError
        If the solution blows up or cannot be continued. Its ``partial`` is the result up to that time.

    Warns
    -----
    AccuracyWarning
        If some step stayed far from the tolerance, or the errors grew as large as the solution.

    See Also
    --------
    solve : One series for a linear or boundary value problem.

    Examples
    --------
    The solution of D^(1/2) y = -y with y(0) = 1 is exp(t) erfc(√t).

    >>> from scipy.special import erfcx
    >>> result = fs.solve_ivp(lambda t, y: -y, (0, 4), [1], 0.5)
    >>> bool(abs(result.sol(4)[0] - erfcx(2)) < 1e-13)
    True

    The derivatives of y(5) with respect to the rate and the order, for D^0.6 y = -k y at k = 1:

    >>> options = dict(args=(1,), t_eval=[5], sensitivity=("args", "order"))
    >>> result = fs.solve_ivp(lambda t, y, k: -k * y, (0, 5), [1], 0.6, **options)
    >>> result.sensitivity["args"].round(8), result.sensitivity["order"].round(8)
    (array([[[-0.17706997]]]), array([[-0.49419625]]))
    """
    arguments.refuse(options)
    start, end = arguments.as_span(t_span)
    span = min(start, end), max(start, end)
    args = arguments.as_args(fun, args)
    orders, taylor = arguments.as_orders_and_taylor(order, y0)
    size = len(orders)
    history = arguments.as_history(history, args, delays is not None)
    lags = arguments.as_delays(delays, fun, args)
    events = arguments.as_events(events, args)
    problem = IvpProblem(
        fun=fun,
        args=args,
        vectorized=bool(vectorized),
        stops=arguments.as_stops(span, breakpoints),
        orders=orders,
        taylor=taylor,
        rtol=arguments.as_rtol(rtol, size),
        atol=arguments.as_atol(atol, size),
        max_step=arguments.as_max_step(max_step, span, any(event.terminal for event in events or ())),
        first_step=arguments.as_first_step(first_step, span),
        jac=arguments.as_jac(jac, args, size, lags is not None),
        sparsity=arguments.as_sparsity(jac_sparsity, size),
        mass=arguments.as_mass(mass, orders),
        delays=lags,
        history=history,
        events=events,
    )
    problem = replace(problem, parameters=arguments.as_parameters(sensitivity, problem, order, y0))
    times = None if t_eval is None else arguments.as_times(t_eval, "t_eval", span)
    if start > end:
        return solve_backward(partial(solve_problem, progress=progress), problem, times)
    return solve_problem(problem, times, progress)


def solve_problem(problem: IvpProblem, times: Array | None = None, progress: bool = False) -> IvpResult:
    """`solve_ivp`, for arguments that are already clean."""
    rhs = Rhs(problem)
    # Trial values may overflow or leave the domain of `fun`. The solver sees that in the values.
    with np.errstate(all="ignore"):
        rhs.use_type(_is_complex(problem, rhs))
        march, stuck = _run(problem, rhs, progress)
        if stuck is not None and rhs.left_the_reals and not rhs.is_complex:
            rhs.use_type(True)
            march, stuck = _run(problem, rhs, progress)
        result = _result(problem, rhs, march, times)
    if stuck is not None:
        raise stuck.for_user(replace(result, status=-1, message=stuck.reason, success=False))
    _warn_if_inaccurate(march, result)
    return result


def _is_complex(problem: IvpProblem, rhs: Rhs) -> bool:
    """From the data, and from one value of `fun`."""
    first, last = inner_bounds(*problem.stops[:2])
    y0, delayed = problem.taylor[0], None
    if problem.delays is not None:
        delayed = history_at(problem, True, problem.stops[0] - problem.delays)[:, 0].view(complex)
        delayed = delayed if delayed.imag.any() else delayed.real
    if any(np.iscomplexobj(data) for data in (y0, delayed, problem.mass) if data is not None):
        return True
    return rhs.gives_complex(first + (last - first) / 1024, y0, delayed)


def _run(problem: IvpProblem, rhs: Rhs, progress: bool) -> tuple[March, Stuck | None]:
    march = March(problem, rhs)
    if not march.path.span:
        march.events.start(march.path.start, march.path.initial)
        return march, None
    with progress_bar(progress, problem.stops[-1] - problem.stops[0], "solve_ivp") as advance:
        try:
            march.run(advance)
        except Stuck as stuck:
            return march, stuck
    return march, None


def _result(problem: IvpProblem, rhs: Rhs, march: March, times: Array | None) -> IvpResult:
    path = march.path
    start, reached = path.start, path.time
    y0 = rhs.for_user(path.initial)
    sol = DenseOutput(path.segments, (start, reached), y0)
    if times is None:
        times = np.unique(np.concatenate([[start], *path.node_times]).clip(max=reached))
        # As in SciPy, an empty span has its time twice.
        times = times if path.span else times.repeat(2)
    elif reached < problem.stops[-1]:
        times = times[times <= reached]
    error = float((path.errors + 4 * EPS * path.sizes).max())
    values = sol(times.clip(start, reached))
    result = IvpResult(times, values, sol, error=error if error >= 0 else np.inf, **asdict(rhs.work))
    if problem.events is not None:
        trackers = march.events.trackers
        states = [np.array(tracker.states, y0.dtype).reshape(-1, len(y0)) for tracker in trackers]
        result = replace(result, t_events=[np.array(tracker.times) for tracker in trackers], y_events=states)
    if march.sensitivities is not None:
        result = replace(result, sensitivity=march.sensitivities.at(times.clip(start, reached)))
    if march.events.terminal:
        result = replace(
            result, status=1, message=f"A terminal event occurred: {march.events.terminal.name}."
        )
    return result


def _warn_if_inaccurate(march: March, result: IvpResult) -> None:
    path = march.path
    # A component whose atol exceeds its size is not meant to be accurate.
    checked = path.tolerance.atol <= path.sizes.max()
    size = path.sizes.max() + TINY
    tol = path.tolerance(path.sizes).max(initial=0, where=checked) / size
    local_error = path.local_errors.max(initial=0, where=checked) / size
    check_accuracy(
        "a step of solve_ivp",
        local_error,
        "either fun is noisy, or rounding in t or y hides a singularity of it; if that is at one time, shift "
        "it to t = 0",
        tol,
    )
    if not falls_short(local_error, tol) and result.error > size + path.tolerance(path.sizes).max():
        warn_inaccurate(
            f"the estimated error has grown to {result.error:.1e}, beyond the size of the solution, which "
            "is unstable or chaotic, or has steep fronts whose times are uncertain; use a smaller rtol or a "
            "shorter span"
        )
    for tracker in march.events.trackers:
        share, time = tracker.vaguest
        if share > _EVENT_SLACK * math.sqrt(tol + EPS) and time <= path.time:
            warn_inaccurate(
                f"the time of {tracker.name} is uncertain by {share * (time - path.start):.1g}, since its "
                "function stays within its error of 0; put the event a little away from the level of rest"
            )
    if march.sensitivities is not None:
        cause = "fun is noisy, or has no derivative with respect to a parameter or to y along the solution"
        check_accuracy("a sensitivity", march.sensitivities.relative_error, cause, max(tol, LEAST_RTOL))
