"""An equation, or a system of them, as it was stated."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from .._checks import Pair, as_number
from .._functions.piecewise import Edges, Piecewise, common_edges
from .._operators.algebra import Context, Operator
from .._operators.calculus import PointValue
from .._operators.factors import Term
from .._operators.nonlinear import inner_terms
from .equations import terms_on_unknowns

DIFFERENTIATED_POINTWISE = (
    "a derivative of Pointwise is taken numerically, which loses digits; use the chain rule, as in "
    "Pointwise(lambda x, u, slope: u * slope, of=(Identity(), Derivative())) for (u² / 2)'"
)


class Condition(NamedTuple):
    name: str
    terms: list[Term]
    value: complex


class Problem(NamedTuple):
    """For each equation, Σ terms = Σ rhs. There are as many unknowns, and a term's operand names one."""

    equations: Sequence[Sequence[Term]]
    rhs: Sequence[Sequence[Piecewise]]
    conditions: Sequence[Condition]
    edges: Edges

    @property
    def domain(self) -> Pair:
        return self.edges[0], self.edges[-1]

    @property
    def all_edges(self) -> Edges:
        """Its edges, with those of all the functions in it."""
        factors = (factor for terms in self.equations for term in terms for factor in term.chain)
        parts = [*factors, *(function for data in self.rhs for function in data)]
        return common_edges([self.edges, *(part.edges for part in parts)])  # type: ignore[attr-defined]

    @property
    def is_linear(self) -> bool:
        return all(term.is_linear for terms in self.equations for term in terms)

    @property
    def differentiates_pointwise(self) -> bool:
        terms = [term for equation in self.equations for term in equation]
        return any(not term.is_linear and term.order > 0 for term in (*terms, *inner_terms(terms)))


def as_pairs(conditions: Any) -> list[tuple[Operator, complex]]:
    """A mapping from functionals to values; or a list of such pairs, in which a value 0 may be left out."""
    example = "such as {At(-1): 0, At(1) @ Derivative(): 2}"
    if conditions is None:
        return []
    if not isinstance(conditions, (Mapping, list, tuple)):
        raise TypeError(f"conditions must be a dict {example}, not {conditions!r}")
    pairs = []
    for entry in conditions.items() if isinstance(conditions, Mapping) else conditions:
        functional, value = entry if isinstance(entry, (tuple, list)) and len(entry) == 2 else (entry, 0)
        if not isinstance(functional, Operator):
            raise TypeError(f"each condition must be built from At, {example}, not {functional!r}")
        pairs.append((functional, as_number(value, f"the value of the condition {functional!r}")))
    return pairs


def bind(pairs: Sequence[tuple[Operator, complex]], context: Context) -> list[Condition]:
    conditions = [
        Condition(repr(functional), terms_on_unknowns(functional, context, f"condition {index}"), value)
        for index, (functional, value) in enumerate(pairs)
    ]
    for name, terms, _ in conditions:
        if not all(term.chain and isinstance(term.chain[0], PointValue) for term in terms):
            raise ValueError(f"the condition {name} is not a number; start each term with At(x) @ ...")
        if not all(term.is_linear for term in terms):
            raise ValueError(f"the condition {name} is nonlinear; conditions must be linear in u")
    return conditions
