"""What `solve` returns."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from .. import _plots
from .._checks import Array
from .._functions.conversion import standardised
from .._functions.fun import Fun
from .._functions.piecewise import Piecewise
from .._functions.representation import Summand
from .._operators.application import as_summand
from .._operators.factors import Term
from .._problems.reformulation import Reformulation

# An error estimate may be this many times too small.
_VANISHING = 10

# The sizes tried, each with its Cauchy error.
History = list[tuple[int, float]]


class Solution(Fun):
    """A `Fun` that solves an equation, with an estimate of its error.

    Examples
    --------
    >>> u = fs.solve(1 + fs.Integral(0.5), 1)
    >>> u.error < 1e-14, [n for n, cauchy_error in u.history]
    (True, [28, 32])
    """

    __module__ = "fracspec"
    _history: tuple[tuple[int, float], ...]

    def __init__(self, *args: Any, **options: Any) -> None:
        raise TypeError("a Solution comes from solve; use Fun to hold a function")

    @property
    def history(self) -> list[tuple[int, float]]:
        """The sizes tried, each with its Cauchy error: the change from the size before, or from 0.

        Where each of Newton's steps chose a size of its own, there is an entry for each step.
        """
        return list(self._history)

    def plot_convergence(self, ax: Any = None, **style: Any) -> Any:
        """Draw the Cauchy error against the size on Matplotlib axes, and return them."""
        return _plots.convergence(self.history, self.error, ax, **style)

    def _summary(self) -> str:
        return f"{super()._summary()}, error {self.error:.0e}"


@dataclass(frozen=True)
class Result:
    """The unknowns u, with what it takes to apply an operator to them without differentiating.

    again, if it was asked for, solves with the same factors for the data of another reformulation.
    """

    u: Sequence[Piecewise]
    history: History
    reformulation: Reformulation
    v: Sequence[Piecewise]
    constants: dict[int, complex]
    again: Callable[[Reformulation], Result] | None = None

    @property
    def errors(self) -> list[float]:
        return [max(series.noise + series.evaluation_error for series in u) for u in self.u]

    @cached_property
    def relative_errors(self) -> list[float]:
        """An unknown of a system that is 0 but for its error has no size, and takes that of the largest."""
        largest = max(u.size for u in self.u)
        return [
            error / (u.size if u.size > _VANISHING * error else largest) if u.size else 0.0
            for error, u in zip(self.errors, self.u)
        ]

    @property
    def relative_error(self) -> float:
        return max(self.relative_errors)

    @property
    def length(self) -> int:
        return max(len(series) for v in self.v for series in v)

    def with_extra_errors(self, errors: Array) -> Result:
        u = [Piecewise(s.with_noise(s.noise + error) for s in f) for f, error in zip(self.u, errors)]
        return replace(self, u=u)

    def image(self, term: Term) -> Piecewise:
        if not term.chain:
            return self.u[term.operand].scaled(term.scalar)
        return self.reformulation.image([term]).value(self.v, self.constants)

    def solutions(self, is_in_basis: bool) -> list[Solution]:
        solutions = []
        for u, form in zip(self.u, self.reformulation.solution):
            summands = [
                summand
                for term in form.terms
                if term.chain and (summand := as_summand(term, self.v[term.operand]))
            ]
            solution = object.__new__(Solution)
            solution._function = u if is_in_basis else u.each(standardised)
            solution._history = tuple(self.history)
            if len(summands) == len(form.terms):
                solution._representation = (*summands, *(Summand((), f) for f in form.known(self.constants)))
            solutions.append(solution)
        return solutions
