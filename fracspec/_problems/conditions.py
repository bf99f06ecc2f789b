"""Conditions: those that fix a free constant outright, and those that become rows of the matrix."""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple, cast

from .._errors import ConditionError
from .._operators.calculus import PointValue
from .._operators.factors import Term
from .problem import Condition
from .substitution import Substitution


class Row(NamedTuple):
    """Σ terms(v) + Σ c_j constants[j] = value."""

    condition: Condition
    terms: list[Term]
    constants: dict[int, complex]
    value: complex


def _row(condition: Condition, substitution: Substitution, kept: set[int]) -> Row:
    terms: list[Term] = []
    constants: dict[int, complex] = {}
    for term in condition.terms:
        value = cast("PointValue", term.chain[0])
        form = substitution.image([term._replace(chain=term.chain[1:])], kept)
        terms += substitution.rules.compose((value,), form.terms)
        for j, function in form.free.items():
            constants[j] = constants.get(j, 0.0 * condition.value) + value.of(function)
    if not all(term.is_bounded for term in terms):
        raise ConditionError(
            f"the condition {condition.name} has a derivative that {substitution.description} does not "
            "control; use one of lower order, on the equation's side"
        )
    return Row(condition, terms, constants, condition.value)


def _check_count(count: int, substitution: Substitution) -> None:
    needed = substitution.count
    if count != needed:
        remedy = "leave conditions= out" if needed == 0 else "give them as in conditions={At(a): 0, ...}"
        raise ConditionError(
            f"too {'few' if count < needed else 'many'} conditions: {substitution.description} needs "
            f"{needed or 'no'} condition{'s' * (needed != 1)}, but got {count}; {remedy}"
        )


def _is_initial(condition: Condition, substitution: Substitution) -> bool:
    ends = [
        (cast("PointValue", term.chain[0]).end, substitution.sides[term.operand]) for term in condition.terms
    ]
    return all(end == (side == "right") for end, side in ends)


def eliminate(
    conditions: Sequence[Condition], substitution: Substitution, keeps_values: bool
) -> tuple[dict[int, complex], list[Row]]:
    """The constants that the conditions fix outright, and the rows that are to fix the others.

    Those at the terminal go first, since they may remove a free term that the rest could not take. If
    keeps_values is true, a condition whose value is not 0 stays a row, so that the value may change later.
    """
    _check_count(len(conditions), substitution)
    fixed: dict[int, complex] = {}
    rows: list[Row] = []
    for condition in sorted(conditions, key=lambda condition: not _is_initial(condition, substitution)):
        row = _row(condition, substitution, {j for j in range(substitution.count) if fixed.get(j) != 0})
        for j, share in row.constants.items():
            # A finite value removes a free term that is infinite there.
            if not cmath.isfinite(share) and fixed.setdefault(j, 0.0) != 0:
                raise _contradiction(condition.name, substitution)
        rows.append(row)
        while _fix_one(rows, fixed, substitution, keeps_values):
            pass
    if len(rows) != substitution.count - len(fixed):
        raise ConditionError(
            f"the conditions do not fit the equation: those at the terminal fix {len(fixed)} of its "
            f"{substitution.count} free constants, and {len(rows)} conditions remain for the rest. A finite "
            "value at the terminal removes every free term that is infinite there; "
            "the conditions must be independent, and none may repeat another"
        )
    return fixed, [_reduced(row, fixed) for row in rows]


def _reduced(row: Row, fixed: dict[int, complex]) -> Row:
    known = [share * fixed[j] for j, share in row.constants.items() if fixed.get(j)]
    value = row.value - sum(known)
    if abs(value) <= 4 * math.ulp(sum(map(abs, known))):
        value = 0.0
    constants = {j: share for j, share in row.constants.items() if j not in fixed and share != 0}
    return Row(row.condition, row.terms, constants, value)


def _fix_one(
    rows: list[Row], fixed: dict[int, complex], substitution: Substitution, keeps_values: bool
) -> bool:
    """Use up a row that does not involve v and has one unknown constant at most, if there is one."""
    for index, row in enumerate(rows):
        if row.terms:
            continue
        condition, _, constants, value = _reduced(row, fixed)
        if len(constants) > 1 or (keeps_values and constants and value):
            continue
        if not constants and value != 0:
            raise _contradiction(condition.name, substitution)
        fixed.update({j: value / share for j, share in constants.items()})
        del rows[index]
        return True
    return False


def _contradiction(name: str, substitution: Substitution) -> ConditionError:
    remedy = f"Give {substitution.count} conditions that are independent"
    if substitution.has_unbounded_free_term:
        remedy = (
            "With a Riemann-Liouville derivative of order μ, a finite value at the terminal a can only "
            "be 0; prescribe At(a) @ Integral(⌈μ⌉ - μ) there, or use Caputo"
        )
    return ConditionError(f"the condition {name} contradicts the equation or another condition. {remedy}")
