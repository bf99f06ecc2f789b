"""An evolution equation as it was stated: the arguments of `solve_pde`, cleaned or refused."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._approx.exponents import snapped
from .._checks import Array, Pair, as_interval, as_number, as_order, as_real, as_tolerance, check_arguments
from .._errors import ConvergenceError
from .._functions.piecewise import Edges, Piecewise
from .._operators.algebra import Context, Operator, as_operator
from .._operators.factors import Term
from .._operators.unknown import unknowns
from .._problems.equations import as_equations, check_count, is_list, one_for_each, terms_on_unknowns
from .._problems.problem import Condition, as_pairs, bind

# The share of the span after which the tolerance holds by default.
_FIRST_SHARE = 1e-3
# The shares of the span at which a reaction is examined in x, each with the share of its size that u has.
_PROBES = (0.0817, 0.6180339887), (0.7391, 0.0)


class Reaction(NamedTuple):
    """function(t, x, w_1, ..., w_m) gives a value for each outlet, where each w is an image of the unknowns.

    An outlet is a term that takes its value into the equation that its operand names.
    """

    name: str
    function: Callable[..., Sequence[Any]]
    arguments: Sequence[Sequence[Term]]
    outlets: Sequence[Term]


class Statement(NamedTuple):
    """D_t^orders[k] u_k = Σ linear[k] + reactions.

    Attributes
    ----------
    initial : list of list of Piecewise
        For each unknown, u and then any time derivative at the start.
    values : dict
        For each condition whose value is not 0, that number or callable of t.
    profiles : list of Piecewise
        Functions of x that have the breaks and the singularities of the reactions.
    """

    linear: Sequence[Sequence[Term]]
    reactions: Sequence[Reaction]
    orders: Array
    initial: Sequence[Sequence[Piecewise]]
    conditions: Sequence[Condition]
    values: Mapping[int, Any]
    profiles: Sequence[Piecewise]
    edges: Edges
    span: Pair
    t_min: float
    rtol: float

    @property
    def has_constant_data(self) -> bool:
        return not self.reactions and not any(map(callable, self.values.values()))

    def values_at(self, times: Sequence[float]) -> Array:
        """A row for each time."""
        columns = [
            [as_number(value(t) if callable(value) else value, name) for t in times]
            for j, value in self.values.items()
            for name in [f"the value of {self.conditions[j].name}"]
        ]
        return np.reshape(columns, (len(columns), len(times))).T


def stated(
    op: Any,
    t_span: Any,
    u0: Any,
    order: Any,
    source: Any,
    of: Any,
    domain: Any,
    conditions: Any,
    breakpoints: Any,
    t_min: Any,
    rtol: Any,
) -> Statement:
    operators, span = as_equations(op), as_interval(t_span, "t_span")
    orders = _as_orders(order, op, len(operators))
    entries = one_for_each(u0, op, "u0", "initial values", "unknown")
    starts = [_as_start(entry, name, alpha) for (name, entry), alpha in zip(entries.items(), orders)]
    pairs, values = _as_conditions(conditions)
    images = _as_images(source, of, len(operators))
    others = [*(functional for functional, _ in pairs), *images]
    check_count(operators, others)
    functions = [f for start in starts for f in start.values()]
    context = Context(
        [*operators, *others], domain, None, functions, breakpoints=breakpoints, unknowns=len(orders)
    )
    equations = [terms_on_unknowns(each, context, f"equation {i}") for i, each in enumerate(operators)]
    linear, reactions = _separated(equations, orders)
    if source is not None:
        arguments = [terms_on_unknowns(image, context, "an entry of of") for image in images]
        outlets = [Term(1.0, (), i) for i in range(len(orders))]
        reactions.append(Reaction("source", _listed(source, op), arguments, outlets))
    if not all(term.is_linear for reaction in reactions for terms in reaction.arguments for term in terms):
        raise ValueError("solve_pde takes no Pointwise inside another or in of=; write them as one function")
    _check_leading(linear, reactions)
    initial = [[context.function(f, name) for name, f in start.items()] for start in starts]
    size = max(start[0].size for start in initial) or 1.0
    return Statement(
        linear,
        reactions,
        orders,
        initial,
        bind(pairs, context),
        values,
        [profile for reaction in reactions for profile in _profiles(reaction, span, size, context)],
        context.edges,
        span,
        _as_t_min(t_min, span),
        as_tolerance(rtol, "rtol"),
    )


def _as_orders(order: Any, op: Any, count: int) -> Array:
    named = one_for_each(order, op, "order", "orders", "unknown") if is_list(order) else {"order": order}
    orders = np.resize([as_order(value, name) for name, value in named.items()], count)
    if orders.max() > 2:
        raise ValueError(
            f"the order in time must lie in (0, 2], not {orders.max():g}; write a system instead"
        )
    return orders


def _as_start(entry: Any, name: str, order: float) -> dict[str, Any]:
    """A time derivative that the order does not need is dropped, so that a fit can cross order 1."""
    given, needed = list(entry) if is_list(entry) else [entry], math.ceil(order)
    if not needed <= len(given) <= 2:
        example = "the list of u and its time derivative, as in [np.sin, 0]" if needed > 1 else "one function"
        raise ValueError(
            f"at the order {order:g}, {name} must be {example}, but it has {len(given)} "
            f"entr{'y' if len(given) == 1 else 'ies'}; a function is a number, a callable of x or a Fun"
        )
    return dict(zip([name, f"the time derivative in {name}"], given[:needed]))


def _as_conditions(conditions: Any) -> tuple[list[tuple[Operator, complex]], dict[int, Any]]:
    """The conditions with every value 0, and the values that are not."""
    if not isinstance(conditions, (Mapping, list, tuple)):
        return as_pairs(conditions), {}
    entries = list(conditions.items() if isinstance(conditions, Mapping) else conditions)
    varying = {j: e[1] for j, e in enumerate(entries) if is_list(e) and len(e) == 2 and callable(e[1])}
    pairs = as_pairs([entry[0] if j in varying else entry for j, entry in enumerate(entries)])
    for j, value in varying.items():
        check_arguments(value, f"the value of {pairs[j][0]!r}", "t")
    constant = {j: value for j, (_, value) in enumerate(pairs) if value != 0}
    return [(functional, 0.0) for functional, _ in pairs], constant | varying


def _as_images(source: Any, of: Any, count: int) -> list[Operator]:
    if source is None:
        if of is not None:
            raise ValueError("of= lists the arguments of source, which is missing; give both or neither")
        return []
    if not callable(source) or isinstance(source, Operator):
        raise TypeError(f"source must be a callable source(t, x, u), not {source!r}; operators go in op")
    entries = unknowns(count) if of is None else of if is_list(of) else [of]
    names = ["u"] if len(entries) == 1 else [f"u{k}" for k in range(len(entries))]
    check_arguments(source, f"source(t, x, {', '.join(names)})", "t", "x", *names)
    return [as_operator(entry, "each entry of of") for entry in entries]


def _as_t_min(t_min: Any, span: Pair) -> float:
    time = span[0] + _FIRST_SHARE * (span[1] - span[0]) if t_min is None else as_real(t_min, "t_min")
    if not span[0] < time <= span[1]:
        raise ValueError(
            f"t_min must lie after the start of t_span={span} and not past its end, not {t_min!r}"
        )
    return time


def _listed(source: Callable[..., Any], op: Any) -> Callable[..., Sequence[Any]]:
    def values(*arguments: Any) -> Sequence[Any]:
        result = source(*arguments)
        if not is_list(op):
            return [result]
        if not is_list(result) or len(result) != len(op):
            raise ValueError(f"source must return a list of {len(op)} values, one for each equation")
        return result

    return values


def _separated(equations: Sequence[Sequence[Term]], orders: Array) -> tuple[list[list[Term]], list[Reaction]]:
    """The terms that go into L, and the others as reactions.

    G commutes with the integrals in time only if it couples no unknowns of different orders.
    """
    linear: list[list[Term]] = [[] for _ in equations]
    reactions = []
    for i, terms in enumerate(equations):
        for term in terms:
            if not term.is_linear:
                function, arguments = _timeless(term.operand.function), term.operand.arguments
                reactions.append(Reaction("Pointwise's f", function, arguments, [term._replace(operand=i)]))
            elif orders[term.operand] != orders[i]:
                reactions.append(Reaction("op", lambda t, x, w: [w], [[term]], [Term(1.0, (), i)]))
            else:
                linear[i].append(term)
    return linear, reactions


def _check_leading(linear: Sequence[Sequence[Term]], reactions: Sequence[Reaction]) -> None:
    """The conditions and the spaces come from L, so no reaction may be of higher order."""
    highest = max([0.0, *(term.order for terms in linear for term in terms)])
    for name, _, arguments, outlets in reactions:
        inner = max((term.order for terms in arguments for term in terms), default=0.0)
        if (order := snapped(inner + max(term.order for term in outlets))) > highest:
            raise ValueError(
                f"the term with {name} is of order {order:g}, but the linear terms of op must hold the "
                "highest derivative. Add a multiple of it to op, and subtract that in the nonlinear term"
            )


def _timeless(function: Callable[..., Any]) -> Callable[..., Sequence[Any]]:
    return lambda t, *arguments: [function(*arguments)]


def _profiles(reaction: Reaction, span: Pair, size: float, context: Context) -> Iterator[Piecewise]:
    """A reaction as a function of x, at constant arguments: 0, and about the size of the initial values."""
    for (share, level), index in itertools.product(_PROBES, range(len(reaction.outlets))):
        t = span[0] + share * (span[1] - span[0])
        constants = [level * size / (1 + k) for k in range(len(reaction.arguments))]

        def profile(x: Any, t: float = t, constants: list[float] = constants, index: int = index) -> Any:
            return reaction.function(t, x, *(np.full(np.shape(x), c)[()] for c in constants))[index]

        # The constants may lie outside the reaction's domain. Any other fault recurs on the true arguments.
        with contextlib.suppress(ValueError, ArithmeticError, ConvergenceError):
            yield context.function(profile, reaction.name)
