"""From a user's operator, or list of them, to the terms of each equation on numbered unknowns."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Any

from .._operators.algebra import Context, Operator, as_operator
from .._operators.factors import Term
from .._operators.nonlinear import linear_terms
from .._operators.unknown import Unknown


def is_list(value: Any) -> bool:
    return isinstance(value, (list, tuple)) or getattr(value, "ndim", 0) > 0


def as_equations(op: Any) -> list[Operator]:
    """A system's operators, or a single one as a system of size 1."""
    if not is_list(op):
        return [as_operator(op)]
    if len(op) == 0:
        raise ValueError("op is empty; give an operator, or a list with one for each equation")
    return [as_operator(entry, f"equation {index}") for index, entry in enumerate(op)]


def one_for_each(values: Any, op: Any, name: str, noun: str, owner: str = "equation") -> dict[str, Any]:
    """An argument that is a list where op is, as its entries under their names."""
    if not is_list(op):
        return {name: values}
    needed = f"{name} must be a list of {len(op)}, one for each {owner}"
    if not is_list(values):
        raise (ValueError if len(op) > 1 else TypeError)(f"too few {noun}: {needed}, not {values!r}")
    if len(values) < len(op):
        raise ValueError(f"too few {noun}: {owner} {len(values)}, counted from 0, has none; {needed}")
    if len(values) > len(op):
        raise ValueError(f"too many {noun}: there is no {owner} for {name}[{len(op)}]; {needed}")
    return {f"{name}[{index}]": value for index, value in enumerate(values)}


def _picked(operators: Sequence[Operator]) -> set[Unknown]:
    return {part for operator in operators for part in operator._parts() if isinstance(part, Unknown)}


def _listed(indices: Collection[int], count: int) -> str:
    return ", ".join(f"unknown {index} ({Unknown(index, count)!r})" for index in sorted(indices))


def check_count(equations: Sequence[Operator], others: Sequence[Operator]) -> None:
    """Refuse equations, and the operators that go with them, unless each unknown has one equation."""
    picked, given = _picked([*equations, *others]), len(equations)
    counts = sorted({unknown.count for unknown in picked}) or [given]
    if len(counts) > 1:
        raise ValueError(
            f"the system mixes unknowns({counts[0]}) with unknowns({counts[1]}); take all its unknowns from "
            "one call"
        )
    count = counts[0]
    if given > count:
        raise ValueError(
            f"too many equations: unknowns({count}) needs {count}, but got {given}, so no unknown is left "
            f"for equation {count}, {equations[count]!r}"
        )
    if given < count:
        absent = set(range(count)) - {unknown.index for unknown in _picked(equations)}
        raise ValueError(
            f"too few equations: unknowns({count}) needs a list of {count}, one for each unknown, but got "
            f"{given}" + (f". No equation has {_listed(absent, count)}" if absent else "")
        )


def terms_on_unknowns(operator: Operator, context: Context, name: str) -> list[Term]:
    """An operator's terms. With one unknown, they need not pick it."""
    if context.unknowns == 1:
        return context.terms(operator, 0)
    terms = context.terms(operator)
    if any(term.operand is None for term in linear_terms(terms)):
        raise ValueError(
            f"{name}, {operator!r}, has a term that acts on no unknown. In a system, each term ends in one "
            f"of unknowns({context.unknowns}), as in Derivative() @ u, 2 * u or Pointwise(f, of=(u, v)), "
            "and known terms go on the right-hand side"
        )
    return terms


def check_all_appear(equations: Sequence[Sequence[Term]]) -> None:
    """Refuse a system that has an equation without an unknown, or an unknown without an equation."""
    count = len(equations)
    if count == 1:
        return
    for index, terms in enumerate(equations):
        if not terms:
            raise ValueError(f"equation {index}, counted from 0, is zero: it must have a term on an unknown")
    if absent := set(range(count)) - {term.operand for terms in equations for term in linear_terms(terms)}:
        raise ValueError(
            f"{_listed(absent, count)} appear{'s' * (len(absent) == 1)} in no equation, so the system has no "
            "unique solution; each unknown needs a term in one"
        )
