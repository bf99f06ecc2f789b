"""A linear problem as integral equations of the second kind, with a constant for each remaining condition."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

from .._approx.exponents import SIDES, Exponents
from .._checks import Array, Side
from .._functions.piecewise import Piecewise, total
from .._functions.series import Series
from .._operators.application import apply_term
from .._operators.calculus import Multiplier
from .._operators.factors import Term, direction
from .._operators.pieces.coupling import localised
from .blocks import BlockSystem, Image
from .conditions import eliminate
from .matching import check_regular, leaders_of, matched_by_order, matched_by_size, needs_a_kernel
from .problem import Problem
from .substitution import Form, Substitution

# The matrix that couples pieces is dense, and takes some seconds with this many.
_MOST_COUPLED_PIECES = 40


def unbounded_powers(coefficient: Piecewise) -> tuple[Multiplier, ...]:
    """The powers of the distances that make a coefficient bounded."""
    pairs = [(-exponent, side) for exponent, side in zip(coefficient.weight, SIDES) if exponent < 0]
    return tuple(
        Multiplier(Piecewise([Series.power(power, coefficient.domain, side)])) for power, side in pairs
    )


class Reformulation:
    """For each unknown, an equation Σ terms(v) + Σ c_j free[j] = Σ rhs in which its own v leads.

    keeps_values is that of `eliminate`, and collocates is that of `Substitution`.

    Attributes
    ----------
    equations : list of int
        For each unknown, which of the problem's equations it leads.
    fixed, unknown
        The constants that the conditions fix outright, and the indices of the others.
    rows : list of Row
        The conditions that are to fix those others.
    solution, recovery : list of Form
        u in terms of v; and as much of that as has a matrix.
    """

    def __init__(self, problem: Problem, keeps_values: bool = False, collocates: bool = False) -> None:
        self.edges, self.domain, count = problem.all_edges, problem.domain, len(problem.equations)
        self.intervals = list(pairwise(self.edges))
        self.substitution = Substitution(problem.equations, count, self.domain, collocates)
        self.substitution.allow_jumps(self.intervals)
        self._conditions, remaining = problem.conditions, self.substitution.remaining(problem.conditions)
        self.fixed, self.rows = eliminate(remaining, self.substitution, keeps_values)
        self.unknown = [j for j in range(self.substitution.count) if j not in self.fixed]
        self.unknown += self.substitution.steps
        forms = [self.image(terms) for terms in problem.equations]
        if not all(term.is_bounded for form in forms for term in form.terms):
            raise ValueError(
                "the equation cannot be rewritten as an integral one: a derivative acts on a term that the "
                "leading derivative does not smooth enough, such as an integral from the other side, a "
                "kernel, or a coefficient inside a fractional derivative of nearly the leading order"
            )
        equations = [form.terms for form in forms]
        self.substitution.is_led_by_kernel = self.substitution.is_led_by_kernel or needs_a_kernel(equations)
        if self.substitution.is_led_by_kernel:
            self.equations, scalings = matched_by_order(equations), [Term(1.0)] * count
        else:
            leaders = [leaders_of(form.terms, self.domain) for form in forms]
            self.equations = matched_by_size(leaders)
            check_regular([leaders[i] for i in self.equations], self.equations)
            scalings = [Term(1.0, unbounded_powers(leaders[i][k])) for k, i in enumerate(self.equations)]
        self._scalings = scalings
        # Whether an equation was multiplied by a power, to make its leading coefficient bounded.
        self.is_rescaled = any(scaling.chain for scaling in scalings)
        self.forms = [self._scaled(forms[i], scaling) for i, scaling in zip(self.equations, scalings)]
        self.rhs = self._sides(problem.rhs)
        self.solution = [self.image([Term(1.0, (), k)]) for k in range(count)]
        # In an equation of the first kind, u is a derivative of v.
        self.differentiates = not all(term.is_bounded for form in self.solution for term in form.terms)
        self.recovery = (
            [Form([Term(1.0, (), k)], {}) for k in range(count)] if self.differentiates else self.solution
        )

    def _scaled(self, form: Form, scaling: Term) -> Form:
        free = {j: apply_term(scaling, function) for j, function in form.free.items()}
        return Form(self.substitution.rules.compose(scaling.chain, form.terms), free)

    def _sides(self, rhs: Sequence[Sequence[Piecewise]]) -> list[list[Piecewise]]:
        """For each form, the summands of its data, less the free terms that are known."""
        sides = []
        for i, form, scaling in zip(self.equations, self.forms, self._scalings):
            summands = [apply_term(scaling, f) if scaling.chain else f for f in rhs[i]]
            summands += [function.scaled(-1) for function in form.known(self.fixed)]
            may_cancel = len(summands) > 1 and any(min(function.weight) < 0 for function in summands)
            sides.append([total(summands, self.domain)] if may_cancel else summands)
        return sides

    @cached_property
    def row_of(self) -> dict[int, int]:
        """For each of the problem's conditions that is a row, which row."""
        rows = {id(row.condition): index for index, row in enumerate(self.rows)}
        return {i: rows[id(c)] for i, c in enumerate(self._conditions) if id(c) in rows}

    def takes(self, values: Sequence[complex]) -> bool:
        """Whether these values of the conditions leave the free terms and their spaces as they are."""
        if any(value and i not in self.row_of for i, value in enumerate(values)):
            return False
        dropped = {
            j
            for i, row in self.row_of.items()
            if not values[i] and not self.rows[row].terms
            for j in self.rows[row].constants
        }
        free = (form.free[j] for form in (*self.forms, *self.solution) for j in dropped if j in form.free)
        return all(min(function.weight) >= 0 for function in free)

    def with_data(self, rhs: Sequence[Sequence[Piecewise]], values: Sequence[complex]) -> Reformulation:
        """A copy for other data on the same pieces. It must keep values, and take these."""
        other = copy.copy(self)
        other.rhs, other.rows = self._sides(rhs), list(self.rows)
        for i, row in self.row_of.items():
            other.rows[row] = self.rows[row]._replace(value=values[i])
        return other

    @cached_property
    def direct_rows(self) -> list[tuple[int, int, complex]]:
        """The rows that give one constant exactly: each one's index, the constant's, and its factor."""
        rows = ((i, row) for i, row in enumerate(self.rows) if not row.terms and len(row.constants) == 1)
        return [(i, self.unknown.index(j), share) for i, row in rows for j, share in row.constants.items()]

    @cached_property
    def direction(self) -> Side | None:
        """The end from which the solution can be found piece after piece, if there is one."""
        is_initial = len(self.direct_rows) == len(self.rows)
        return (
            direction(t for form in (*self.forms, *self.solution) for t in form.terms) if is_initial else None
        )

    def constants(self, found: Array) -> dict[int, complex]:
        """All of them, given those that are not fixed."""
        return {**self.fixed, **dict(zip(self.unknown, found.tolist()))}

    def joined(self, blocks: Sequence[Series]) -> list[Piecewise]:
        """A function for each unknown, from a series for each block."""
        return [Piecewise(blocks[k :: len(self.forms)]) for k in range(len(self.forms))]

    def image(self, terms: Sequence[Term]) -> Form:
        """An operator's image of the unknowns, without the free terms that are known to be absent."""
        kept = {j for j in range(self.substitution.count) if self.fixed.get(j) != 0}
        return self.substitution.image(terms, kept)

    def blocks_of(
        self, forms: Sequence[Form], known: Sequence[Sequence[Piecewise]], near_only: bool = False
    ) -> list[Image]:
        """A form for each unknown, and functions that go with it, as one image for each block."""
        zero, count = Piecewise.constant(0.0, self.domain), len(self.forms)
        return [
            Image(
                localised(form.terms, index, self.intervals, count, near_only),
                [form.free.get(j, zero).on(interval) for j in self.unknown],
                [f.on(interval) for f in functions],
            )
            for index, interval in enumerate(self.intervals)
            for form, functions in zip(forms, known)
        ]

    def holding(self, blocks: BlockSystem, images: Sequence[Form]) -> BlockSystem:
        """Blocks from which to choose spaces in which each equation also holds these images of u."""
        extra = Form([term.scaled(0.0) for form in images for term in form.terms], {})
        free, count = [function for form in images for function in form.free.values()], len(self.forms)
        return blocks.with_more(self.blocks_of([extra] * count, [free] * count))

    def block_system(self, near_only: bool = False) -> BlockSystem:
        """With near_only, it lacks the terms between distant pieces, which ask no more of a space."""
        count = len(self.forms)
        if len(self.intervals) > _MOST_COUPLED_PIECES:
            raise ValueError(
                f"the problem has {len(self.intervals)} pieces. With integrals from both sides or conditions "
                f"away from the terminal, all are solved at once, and the limit is {_MOST_COUPLED_PIECES}"
            )
        system = BlockSystem(
            [interval for interval in self.intervals for _ in range(count)],
            self.blocks_of(self.forms, self.rhs, near_only),
            [Image(localised(row.terms, 0, self.intervals, count), [], []) for row in self.rows],
            [[row.constants.get(j, 0.0) for j in self.unknown] for row in self.rows],
            self.blocks_of(self.recovery, [form.known(self.fixed) for form in self.recovery], near_only),
            self.differentiates,
            self.substitution.centre_allowance,
        )
        for k in () if self.substitution.is_led_by_kernel else range(count):
            first, last = system.exponents[k], system.exponents[k - count]
            self.substitution.rules.check(k, Exponents(first.left + system.centre_allowance, last.right))
        return system
