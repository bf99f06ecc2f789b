"""Which equation of a system each unknown leads.

In the new unknowns v, a system is M(x) v + (integrals of v) = rhs. It is of the second kind if the matrix
M of leading coefficients is regular, and its equations can then be ordered so that M's diagonal is not 0.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from .._approx import chebyshev
from .._checks import EPS, MAX_ORDER, Array, Pair
from .._errors import SingularError
from .._functions.conversion import common_space, resampled
from .._functions.piecewise import Piecewise, aligned, total
from .._functions.series import Sample, Series
from .._operators.application import apply_term
from .._operators.calculus import check_no_zero, is_local
from .._operators.factors import Term
from .._spaces.points import Points

# A row of M without its zeros: for each unknown that leads the equation, its coefficient.
Leaders = Mapping[int, Piecewise]

_INSIDE = Points.from_points(chebyshev.points(16), (-1.0, 1.0))


def _leading_coefficient(terms: Sequence[Term], operand: int, domain: Pair) -> Piecewise:
    """The coefficient of one unknown itself among the terms; 0 if it cancels."""
    one = Piecewise.constant(1.0, domain)
    shares = [apply_term(term, one) for term in terms if term.operand == operand and is_local(term)]
    leader = total(shares, domain)
    cancels = len(shares) > 1 and leader.size <= 4 * max(leader.error, EPS * max(s.size for s in shares))
    return one.scaled(0.0) if cancels else leader


def leaders_of(terms: Sequence[Term], domain: Pair) -> Leaders:
    operands = sorted({term.operand for term in terms if is_local(term)})
    return {k: leader for k in operands if not (leader := _leading_coefficient(terms, k, domain)).is_zero}


def _sizes(rows: Sequence[Leaders]) -> Array:
    return np.array([[row[k].size if k in row else 0.0 for k in range(len(rows))] for row in rows])


def _assignment(scores: Array) -> list[int]:
    """For each unknown k an equation i of its own, so that the sum of scores[k, i] is largest."""
    if len(scores) == 1:
        return [0]
    # This takes longer to import than most problems take to solve.
    from scipy.optimize import linear_sum_assignment

    return linear_sum_assignment(scores, maximize=True)[1].tolist()


def matched_by_order(equations: Sequence[Sequence[Term]]) -> list[int]:
    """For each unknown, the equation that it is to lead: the choice that integrates the unknowns least."""
    orders = np.full((len(equations), len(equations)), -2.0 * MAX_ORDER)
    for i, terms in enumerate(equations):
        for term in terms:
            orders[term.operand, i] = max(orders[term.operand, i], term.order)
    return _assignment(orders)


def needs_a_kernel(equations: Sequence[Sequence[Term]]) -> bool:
    """Whether an equation is left with only a Volterra kernel to lead it, as the first of K u = f, v = u."""

    def has_kernel(term: Term) -> bool:
        return any(factor.terminal and not factor.is_invertible for factor in term.chain)

    operands = [{term.operand for term in terms if is_local(term)} for terms in equations]
    if all(k in row for k, row in enumerate(operands)) or not any(
        has_kernel(t) for e in equations for t in e
    ):
        return False
    matches = enumerate(matched_by_order(equations))
    return any(
        k not in operands[i] and any(has_kernel(t) for t in equations[i] if t.operand == k)
        for k, i in matches
    )


def matched_by_size(rows: Sequence[Leaders]) -> list[int]:
    """The same in a system of the second kind: the choice with the largest product of coefficients."""
    if all(list(row) == [k] for k, row in enumerate(rows)):
        return list(range(len(rows)))
    if len(rows) == 1:
        raise SingularError("the operator is singular: its terms of highest order cancel")
    sizes = _sizes(rows).T
    # The exponents of doubles span less than 2¹², so one 0 outweighs all the rest.
    equations = _assignment(np.where(sizes > 0, np.frexp(sizes)[1], -(2**12) * len(rows)))
    for k, i in enumerate(equations):
        if not sizes[k, i]:
            raise SingularError(
                f"the system is singular or of higher index: equation {i}, counted from 0, has no term of "
                f"highest order to itself, and no equation is left for that of unknown {k}. If it is a "
                "constraint, use it to eliminate an unknown, or differentiate it and give its value at a "
                "point as a condition"
            )
    return equations


def diagonal_blocks(pattern: Array) -> list[list[int]]:
    """Groups of unknowns that make a matrix with this pattern and a full diagonal block lower triangular."""
    reach = (pattern != 0) | np.eye(len(pattern), dtype=bool)
    for k in range(len(reach)):
        reach |= np.outer(reach[:, k], reach[k])
    groups = sorted({tuple(np.flatnonzero(row).tolist()) for row in reach & reach.T})
    return [list(group) for group in sorted(groups, key=lambda group: reach[group[0]].sum())]


def check_regular(rows: Sequence[Leaders], equations: Sequence[int]) -> None:
    """Refuse an M that is singular inside the domain. Its rows are matched, and had these places."""
    is_diagonal = all(len(row) == 1 for row in rows)
    for group in [[k] for k in range(len(rows))] if is_diagonal else diagonal_blocks(_sizes(rows)):
        entries = {
            (i, j): rows[k][m] for i, k in enumerate(group) for j, m in enumerate(group) if m in rows[k]
        }
        try:
            if len(group) == 1:
                check_no_zero(entries[0, 0])
            else:
                for piece in aligned(list(entries.values())):
                    _check_block(dict(zip(entries, piece)), len(group))
        except SingularError as error:
            if len(rows) == 1:
                raise
            names = ", ".join(str(index) for index in sorted(equations[k] for k in group))
            raise SingularError(
                f"in equation{'s' * (len(group) > 1)} {names}, counted from 0, {error}"
            ) from None


def _check_block(entries: Mapping[tuple[int, int], Series], count: int) -> None:
    series = list(entries.values())

    def matrices(points: Points) -> Array:
        out = np.zeros((len(points.x), count, count), np.result_type(*(s.coefficients for s in series)))
        for (i, j), entry in entries.items():
            out[:, i, j] = entry.values(points)
        return out

    sampled = matrices(_INSIDE)
    noise = count * max((entry.error / entry.size for entry in series if entry.size), default=1.0)
    if 4 * noise * min(map(_least_condition, sampled)) >= 1:
        raise SingularError(
            "the terms of highest order cancel in a combination of the equations, so the system is singular "
            "or of higher index; use that combination to eliminate an unknown"
        )
    if all(entry.is_constant for entry in series) or any(min(entry.weight) < 0 for entry in series):
        return
    log_size = np.linalg.slogdet(sampled)[1].max()

    def determinant(points: Points) -> Sample:
        sign, log = np.linalg.slogdet(matrices(points))
        return sign * np.exp(log - log_size), 0.0

    space = common_space([*series, Series.constant(1.0, series[0].domain)])
    start = space.first_size + 2 * max(map(len, series))
    if (found := resampled(determinant, space, start, 2 * count * start, noise)) is not None:
        check_no_zero(Piecewise([found]))


def _least_condition(matrix: Array) -> float:
    """The least condition number under scalings of rows and columns, ρ(|A⁻¹| |A|) (Bauer, 1963)."""
    try:
        return float(abs(np.linalg.eigvals(abs(np.linalg.inv(matrix)) @ abs(matrix))).max())
    except np.linalg.LinAlgError:
        return np.inf
