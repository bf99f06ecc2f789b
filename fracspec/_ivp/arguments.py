"""The arguments of `solve_ivp`, cleaned or refused."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from .._checks import (
    Array,
    Pair,
    as_array,
    as_order,
    as_pair,
    as_positive,
    as_real,
    as_tolerance,
    check_arguments,
    is_number,
)

_LEAST_ORDER = 1e-12
_SHORTEST_SPAN = 1e-250
# A step takes about a millisecond and two kilobytes, and a breakpoint several steps.
_MOST_STEPS, _MOST_BREAKPOINTS = 1_000_000, 100_000
# This stands for an infinite atol, and leaves room for products.
_LARGEST_ATOL = 1e100
# The limit on components times parameters. Each takes several kilobytes.
_MOST_SENSITIVITIES = 1_000_000
_NO_METHOD = "there is no method to choose: one implicit method serves stiff and non-stiff problems alike"
_NO_BAND = "give the band as jac_sparsity, or let jac return a sparse matrix"
# SciPy's keywords that have no meaning here.
_REFUSED = {
    "method": f"{_NO_METHOD}, so leave it out",
    "lband": _NO_BAND,
    "uband": _NO_BAND,
    "min_step": "steps must be free to shrink at a singularity, so leave it out",
}


class Event(NamedTuple):
    """The march ends at the occurrence number `terminal`, or never if that is 0."""

    function: Callable[[float, Array], Any]
    direction: float
    terminal: int
    reset: Callable[[float, Array], Any] | None


class History(NamedTuple):
    """y(t) = function(t, *args) before the start. `args` is the problem's, or empty."""

    function: Callable[..., Any]
    args: tuple[Any, ...] = ()


class Parameters(NamedTuple):
    """The numbers with respect to which the solution is differentiated.

    `shapes` has the shape of each argument that was asked for, and `sizes` the moduli of all their numbers.
    The other fields are the derivatives of the problem's fields of those names, with a row for each number.
    """

    shapes: dict[str, tuple[int, ...]]
    sizes: Array
    args: Array
    orders: Array
    taylor: Array


@dataclass(frozen=True, kw_only=True)
class IvpProblem:
    """mass D^orders y = fun(t, y) between `stops[0]` and `stops[-1]`, with the breakpoints in between.

    `taylor[j]` holds the j-th derivatives at the start, and zeros for components that take fewer. Only
    `fun` is still to be given `args`; without a `history`, y keeps its initial value. With
    `t_min`, the tolerance holds only from that time on.
    """

    fun: Callable[..., Any]
    stops: tuple[float, ...]
    orders: Array
    taylor: Array
    rtol: Array
    atol: Array
    args: tuple[Any, ...] = ()
    vectorized: bool = False
    max_step: float = math.inf
    first_step: float | None = None
    jac: Any = None
    sparsity: scipy.sparse.csr_array | None = None
    mass: scipy.sparse.csr_array | None = None
    delays: Array | None = None
    history: History | None = None
    events: list[Event] | None = None
    t_min: float | None = None
    parameters: Parameters | None = None

    @property
    def varies_order(self) -> bool:
        return self.parameters is not None and "order" in self.parameters.shapes


def refuse(options: dict[str, Any]) -> None:
    for name, value in options.items():
        if name not in _REFUSED:
            raise TypeError(f"solve_ivp() got an unexpected keyword argument {name!r}")
        raise TypeError(f"solve_ivp takes no {name}={value!r}; {_REFUSED[name]}")


def as_args(fun: Any, args: Any) -> tuple[Any, ...]:
    if not callable(fun):
        raise TypeError(f"fun must be a callable fun(t, y), not {fun!r}")
    try:
        return () if args is None else tuple(args)
    except TypeError:
        raise TypeError(f"args must be a tuple; write args=({args!r},)") from None


def as_span(value: Any) -> Pair:
    """The span may be empty or reversed. SciPy also takes an infinite one, so that error names a remedy."""
    ends: list[Any] = list(value) if np.iterable(value) else []
    if len(ends) == 2 and isinstance(ends[1], Real) and math.isinf(ends[1]):
        raise ValueError("t_span must be finite; with a terminal event, a far end such as 1e12 costs little")
    start, end = as_pair(value, "t_span")
    if 0 < abs(end - start) < _SHORTEST_SPAN or math.isinf(end - start):
        raise ValueError(f"t_span={start, end} is shorter than {_SHORTEST_SPAN:g} or overflows; rescale time")
    return start, end


def as_stops(span: Pair, breakpoints: Any) -> tuple[float, ...]:
    inside = as_times(breakpoints if breakpoints is not None else (), "breakpoints", span)
    inside = np.unique(inside[(inside > span[0]) & (inside < span[1])])
    if len(inside) > _MOST_BREAKPOINTS:
        raise ValueError(
            f"breakpoints has {len(inside):,} times, and the limit is {_MOST_BREAKPOINTS:,}; if "
            "they are those of samples, let fun read a smooth fit to them"
        )
    return span[0], *inside.tolist(), span[1]


def as_orders_and_taylor(order: Any, y0: Any) -> tuple[Array, Array]:
    if isinstance(order, (str, type)):
        raise TypeError(f"the fourth argument is the order, a number such as 1, not {order!r}; {_NO_METHOD}")
    values, counts = _initial_values(y0)
    orders = _per_component(order, "order", len(counts), as_order)
    if orders.min() < _LEAST_ORDER:
        raise ValueError(f"order must be at least {_LEAST_ORDER:g}, not {orders.min():g}")
    for index in np.flatnonzero(counts < orders)[:1]:
        needed = math.ceil(orders[index])
        listed = "[y(t0), y'(t0)" + ", ..." * (needed > 2) + "]" if needed > 1 else "[y(t0)]"
        raise ValueError(
            f"y0[{index}] has {counts[index]} value{'s' * int(counts[index] != 1)}, but order "
            f"{orders[index]} needs a list of {needed}, {listed}; for a single equation write y0=[{listed}]"
        )
    return orders, _taylor(values, counts, orders)


def as_rtol(value: Any, size: int) -> Array:
    def clean(entry: Any, name: str) -> float:
        return as_tolerance(as_real(entry, name) or None, name)

    return _per_component(0 if value is None else value, "rtol", size, clean)


def as_atol(value: Any, size: int) -> Array:
    def clean(entry: Any, name: str) -> float:
        return _LARGEST_ATOL if _is_infinite(entry) else as_real(entry, name)

    atol = _per_component(value, "atol", size, clean)
    if (atol < 0).any():
        raise ValueError(f"atol must not be negative, not {value!r}")
    return atol


def as_max_step(value: Any, span: Pair, may_end_early: bool) -> float:
    if value is None or _is_infinite(value):
        return math.inf
    step, length = as_positive(value, "max_step"), span[1] - span[0]
    if length > _MOST_STEPS * step and not may_end_early:
        raise ValueError(
            f"max_step={step:g} needs {length / step:.3g} steps, and the limit is {_MOST_STEPS:,}; a step "
            "has many nodes, so use a larger one, and name the ends of short pulses in breakpoints"
        )
    return step


def as_first_step(value: Any, span: Pair) -> float | None:
    if value is None:
        return None
    if as_positive(value, "first_step") > span[1] - span[0]:
        raise ValueError(f"first_step={value} is longer than the span [{span[0]}, {span[1]}]")
    return float(value)


def as_matrix(value: Any, name: str, size: int) -> Any:
    """A copy, dense or sparse as it came."""
    if isinstance(value, LinearOperator):
        raise TypeError(
            f"{name} must be a dense or sparse matrix, which is factorised, not a LinearOperator; give its "
            "matrix" + ", or jac_sparsity" * (name == "jac")
        )
    if scipy.sparse.issparse(value):
        matrix = scipy.sparse.csr_array(value, dtype=np.result_type(value.dtype, float), copy=True)
    else:
        matrix = np.array(as_array(value, name), ndmin=2)
    if matrix.shape != (size, size):
        raise ValueError(f"{name} has the shape {matrix.shape}, but y0 calls for {(size, size)}")
    return matrix


def as_jac(jac: Any, args: tuple[Any, ...], size: int, has_delays: bool) -> Any:
    if not callable(jac) or isinstance(jac, LinearOperator):
        return None if jac is None else as_matrix(jac, "jac", size)
    count = 3 if has_delays and _takes(jac, 3 + len(args)) else 2
    _check_call(jac, "jac", args, *("t", "y", "past")[:count])
    return lambda *arguments: jac(*arguments[:count], *args)


def as_sparsity(value: Any, size: int) -> scipy.sparse.csr_array | None:
    return None if value is None else scipy.sparse.csr_array(as_matrix(value, "jac_sparsity", size) != 0)


def as_mass(value: Any, orders: Array) -> scipy.sparse.csr_array | None:
    if value is None:
        return None
    if callable(value) and not isinstance(value, LinearOperator):
        raise TypeError(f"mass must be a constant matrix, not {value!r}")
    matrix = scipy.sparse.csr_array(as_matrix(value, "mass", len(orders)))
    if not np.isfinite(matrix.data).all():
        raise ValueError(f"mass must be finite, but has {matrix.data[~np.isfinite(matrix.data)][0]}")
    rows, columns = matrix.nonzero()
    if (orders[rows] != orders[columns]).any():
        raise ValueError(
            f"mass needs one order for the components that it couples, not {orders.min()} to {orders.max()}"
        )
    return matrix


def as_delays(value: Any, fun: Callable[..., Any], args: tuple[Any, ...]) -> Array | None:
    if value is None:
        _check_call(fun, "fun", args, "t", "y")
        return None
    delays, takes_past = _real_list(value, "delays"), _takes(fun, 3 + len(args))
    if (delays <= 0).any():
        raise ValueError(f"delays must be positive, but has {delays[delays <= 0][0]}; y itself has no delay")
    if len(delays) and not takes_past:
        raise TypeError("with delays, fun must be fun(t, y, past, *args), where past[k] is y(t - delays[k])")
    return delays if takes_past else None


def as_history(value: Any, args: tuple[Any, ...], has_delays: bool) -> History | None:
    if value is None:
        return None
    if not has_delays:
        raise ValueError("history has no effect without delays; give delays too, or leave it out")
    if not callable(value):
        return History(lambda t: value)
    if _takes(value, 1):
        return History(value)
    _check_call(value, "history", args, "t")
    return History(value, args)


def as_events(value: Any, args: tuple[Any, ...]) -> list[Event] | None:
    if value is None:
        return None
    functions = list(value) if np.iterable(value) and not callable(value) else [value]
    return [_as_event(function, f"events[{index}]", args) for index, function in enumerate(functions)]


def as_parameters(value: Any, problem: IvpProblem, order: Any, y0: Any) -> Parameters | None:
    """From the `sensitivity` keyword. `order` and `y0` are as the user gave them."""
    names = [] if value is None else list(value) if isinstance(value, (list, tuple, set)) else [value]
    for name in names:
        if not isinstance(name, str) or name not in ("args", "order", "y0"):
            raise ValueError(f"sensitivity must list some of 'args', 'order' and 'y0', not {name!r}")
    if not names:
        return None
    if any(event.reset for event in problem.events or ()):
        raise ValueError(
            "sensitivities do not exist across a reset, whose time moves with the parameters; make the event "
            "terminal instead, or take differences of whole solutions"
        )
    given: dict[str, Array] = {}
    if "args" in names:
        for index, entry in enumerate(problem.args):
            if not is_number(entry) or np.asarray(entry).dtype.kind in "bc":
                raise TypeError(
                    f"the sensitivity to args needs real numbers, but args[{index}] is {entry!r}; write "
                    "args=tuple(p) for an array p, and let fun take any other data from outside"
                )
        given["args"] = np.array([as_real(entry, "args") for entry in problem.args])
    if "order" in names:
        given["order"] = problem.orders[0] if is_number(order) else problem.orders
    values, counts = _initial_values(y0)
    if "y0" in names:
        is_regular = is_number(y0) or len({np.shape(entry) for entry in y0}) == 1
        given["y0"] = values.reshape(np.shape(y0) if is_regular else -1)

    sizes = np.concatenate([abs(each).ravel() for each in given.values()])
    count, size = len(sizes), len(counts)
    if not 0 < count * size <= _MOST_SENSITIVITIES:
        raise ValueError(
            f"sensitivity={value!r} asks for {count:,} parameters of {size:,} components, and their product "
            f"must be from 1 to {_MOST_SENSITIVITIES:,}; pass the numbers that matter in args"
        )
    args, orders = np.eye(count, len(problem.args)) * ("args" in names), np.zeros((count, size))
    row = len(given.get("args", ()))
    if "order" in names:
        orders[row : row + given["order"].size] = 1 if is_number(order) else np.eye(size)
        row += given["order"].size
    taylor = _taylor(np.eye(count, len(values), -row), counts, problem.orders)
    return Parameters({name: each.shape for name, each in given.items()}, sizes, args, orders, taylor)


def as_state(value: Any, name: str, size: int, is_complex: bool) -> Array:
    """A state that one of the user's functions gave, as a new array of the problem's type."""
    state = as_array(value, name)
    if state.size != size or state.squeeze().ndim > 1:
        raise ValueError(f"{name} has the shape {state.shape}, but y0 calls for ({size},)")
    if not np.isfinite(state).all():
        raise ValueError(f"{name} must be finite, not {state}")
    if not is_complex and state.imag.any():
        raise ValueError(f"{name} is complex, but the problem is real; make y0 complex")
    return state.ravel().astype(complex) if is_complex else state.real.flatten()


def _as_event(function: Any, name: str, args: tuple[Any, ...]) -> Event:
    if not callable(function):
        raise TypeError(f"{name} must be a callable event(t, y), not {function!r}")
    _check_call(function, name, args, "t", "y")
    terminal = as_real(getattr(function, "terminal", None) or 0, f"{name}.terminal")
    if terminal < 0 or terminal % 1:
        raise ValueError(f"{name}.terminal must be a boolean or a positive integer, not {terminal:g}")
    direction = as_real(getattr(function, "direction", None) or 0, f"{name}.direction")
    reset = getattr(function, "reset", None)
    if reset is not None and not callable(reset):
        raise TypeError(f"{name}.reset must be a callable reset(t, y), not {reset!r}")
    if reset is not None and _takes(reset, 2 + len(args)):
        reset = _with_args(reset, args)
    return Event(_with_args(function, args), direction, int(terminal), reset)


def _with_args(function: Callable[..., Any], args: tuple[Any, ...]) -> Callable[[float, Array], Any]:
    return (lambda t, y: function(t, y, *args)) if args else function


def _is_infinite(value: Any) -> bool:
    return is_number(value) and value == math.inf


def _check_call(function: Callable[..., Any], name: str, args: tuple[Any, ...], *leading: str) -> None:
    check_arguments(function, name, *leading, *(f"arg{index}" for index in range(len(args))))


def _takes(function: Callable[..., Any], count: int) -> bool:
    """Whether it can be called with this many arguments, as far as its signature shows."""
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    except ValueError:
        pass
    return True


def as_times(value: Any, name: str, span: Pair) -> Array:
    times = _real_list(value, name)
    check_within(times, name, span, getattr(value, "dtype", None))
    return times


def check_within(times: Array, name: str, span: Pair, given_type: Any) -> None:
    # np.arange, sums of steps and single precision overshoot an end by a few roundings.
    slack = 4 * math.ulp(max(map(abs, span))) * (2**29 if given_type == np.float32 else 1)
    outside = ~((times >= span[0] - slack) & (times <= span[1] + slack))
    if outside.any():
        raise ValueError(
            f"{name} must lie within the span [{span[0]}, {span[1]}], but has {times[outside][0]}"
        )


def _real_list(value: Any, name: str) -> Array:
    array = np.array(as_array(list(value) if isinstance(value, (set, frozenset)) else value, name), ndmin=1)
    if array.dtype.kind == "c":
        raise TypeError(f"{name} must be real, not {value!r}")
    if array.ndim > 1:
        raise ValueError(f"{name} must be a flat list of numbers, not of the shape {array.shape}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but has {array[~np.isfinite(array)][0]}")
    return array


def _entries(value: Any, name: str) -> list[Any]:
    if isinstance(value, (str, bytes, dict, set)) or not np.iterable(value):
        raise TypeError(f"{name} must be a number or have an entry for each component, not {value!r}")
    return list(value)


def _per_component(value: Any, name: str, size: int, clean: Callable[[Any, str], float]) -> Array:
    if is_number(value):
        return np.full(size, clean(value, name))
    entries = _entries(value, name)
    if len(entries) != size:
        raise ValueError(
            f"{name} has {len(entries)} entries but y0 has {size}; "
            f"give one {name} for all components or one for each"
        )
    if isinstance(value, np.ndarray) and value.ndim == 1 and value.dtype.kind == "f":
        distinct, which = np.unique(value, return_inverse=True)
        return np.array([clean(entry, name) for entry in distinct])[which]
    return np.array([clean(entry, name) for entry in entries])


def _initial_values(y0: Any) -> tuple[Array, Array]:
    """All the numbers, one component after another, and how many each has."""
    entries = [y0] if is_number(y0) else _entries(y0, "y0")
    if not entries:
        raise ValueError("y0 is empty; give an entry for each component")
    try:
        starts = [as_array(y0 if isinstance(y0, np.ndarray) and y0.ndim else entries, "y0")]
    except ValueError:
        # The entries differ in length.
        starts = [as_array(entry, "y0")[None] for entry in entries]
    for index, start in enumerate(starts):
        if start.ndim > 2:
            raise ValueError(
                f"y0[{index}] must be a number or a flat list, not of the shape {start.shape[1:]}"
            )
    values = np.concatenate([start.ravel() for start in starts])
    counts = np.concatenate([np.full(len(start), start[0].size) for start in starts])
    for place in np.flatnonzero(~np.isfinite(values))[:1]:
        index = counts.cumsum().searchsorted(place, "right")
        raise ValueError(f"y0 must be finite, but y0[{index}] is {entries[index]}")
    return values, counts


def _taylor(values: Array, counts: Array, orders: Array) -> Array:
    """Of the numbers along the last axis, those that the orders need, indexed by (derivative, component)."""
    derivatives = np.arange(math.ceil(orders.max()))[:, None]
    places = counts.cumsum() - counts + np.minimum(derivatives, counts - 1)
    return np.where(derivatives < orders, values[..., places], 0)
