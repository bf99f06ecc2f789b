"""A linear problem as integral equations of the second kind, with a constant for each remaining condition."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

from .._approx.exponents import SIDES, Exponents
from .._functions.piecewise import Piecewise, total
from .._functions.series import Series
from .._operators.application import apply_term
from .._operators.calculus import Multiplier
from .._operators.factors import Term
from .._operators.pieces.coupling import localised
from .blocks import BlockSystem, Image
from .conditions import eliminate
from .first_kind import matched_by_order
from .matching import check_regular, leaders_of, matched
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

    def __init__(self, problem: Problem) -> None:
        self.edges, self.domain, count = problem.all_edges, problem.domain, len(problem.equations)
        self.intervals = list(pairwise(self.edges))
        self.substitution = Substitution(problem.equations, count, self.domain)
        self.fixed, self.rows = eliminate(self.substitution.remaining(problem.conditions), self.substitution)
        self.unknown = [j for j in range(self.substitution.count) if j not in self.fixed]
        forms = [self.image(terms) for terms in problem.equations]
        if not all(term.is_bounded for form in forms for term in form.terms):
            raise ValueError(
                "the equation cannot be rewritten as an integral one: a derivative acts on a term that the "
                "leading derivative does not smooth enough, such as an integral from the other side, a "
                "kernel, or a coefficient inside a fractional derivative of nearly the leading order"
            )
        self.forms: list[Form] = []
        self.rhs: list[list[Piecewise]] = []
        # Whether an equation was multiplied by a power, to make its leading coefficient bounded.
        self.is_rescaled = False
        if self.substitution.is_led_by_kernel:
            self.equations, scalings = matched_by_order([form.terms for form in forms]), [Term(1.0)] * count
        else:
            leaders = [leaders_of(form.terms, self.domain) for form in forms]
            self.equations = matched(leaders)
            check_regular([leaders[i] for i in self.equations], self.equations)
            scalings = [Term(1.0, unbounded_powers(leaders[i][k])) for k, i in enumerate(self.equations)]
        for i, scaling in zip(self.equations, scalings):
            self._add_equation(forms[i], problem.rhs[i], scaling)
        self.solution = [self.image([Term(1.0, (), k)]) for k in range(count)]
        # In an equation of the first kind, u is a derivative of v.
        self.differentiates = not all(term.is_bounded for form in self.solution for term in form.terms)
        self.recovery = (
            [Form([Term(1.0, (), k)], {}) for k in range(count)] if self.differentiates else self.solution
        )

    def _add_equation(self, form: Form, rhs: Sequence[Piecewise], scaling: Term) -> None:
        self.is_rescaled |= bool(scaling.chain)
        free = {j: apply_term(scaling, function) for j, function in form.free.items()}
        form = Form(self.substitution.rules.compose(scaling.chain, form.terms), free)
        summands = [apply_term(scaling, function) for function in rhs]
        summands += [function.scaled(-1) for function in form.known(self.fixed)]
        if len(summands) > 1 and any(min(function.weight) < 0 for function in summands):
            # Their singularities may cancel.
            summands = [total(summands, self.domain)]
        self.forms.append(form)
        self.rhs.append(summands)

    def image(self, terms: Sequence[Term]) -> Form:
        """An operator's image of the unknowns, without the free terms that are known to be absent."""
        kept = [j for j in range(self.substitution.count) if self.fixed.get(j) != 0]
        return self.substitution.image(terms, kept)

    def blocks_of(self, forms: Sequence[Form], known: Sequence[Sequence[Piecewise]]) -> list[Image]:
        """A form for each unknown, and functions that go with it, as one image for each block."""
        zero, count = Piecewise.constant(0.0, self.domain), len(self.forms)
        return [
            Image(
                localised(form.terms, index, self.intervals, count),
                [form.free.get(j, zero).on(interval) for j in self.unknown],
                [f.on(interval) for f in own],
            )
            for index, interval in enumerate(self.intervals)
            for form, own in zip(forms, known)
        ]

    def block_system(self) -> BlockSystem:
        count = len(self.forms)
        if len(self.intervals) > _MOST_COUPLED_PIECES:
            raise ValueError(
                f"the problem has {len(self.intervals)} pieces. With integrals from both sides or conditions "
                f"away from the terminal, all are solved at once, and the limit is {_MOST_COUPLED_PIECES}"
            )
        system = BlockSystem(
            [interval for interval in self.intervals for _ in range(count)],
            self.blocks_of(self.forms, self.rhs),
            [Image(localised(row.terms, 0, self.intervals, count), [], []) for row in self.rows],
            [[row.constants.get(j, 0.0) for j in self.unknown] for row in self.rows],
            [row.value for row in self.rows],
            self.blocks_of(self.recovery, [form.known(self.fixed) for form in self.recovery]),
            self.differentiates,
        )
        for k in () if self.substitution.is_led_by_kernel else range(count):
            first, last = system.exponents[k], system.exponents[k - count]
            self.substitution.rules.check(k, Exponents(first.left, last.right))
        return system
