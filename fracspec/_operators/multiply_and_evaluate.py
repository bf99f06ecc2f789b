"""`Multiply`, by a function, and `At`, the value at a point."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from .._checks import as_real
from .._functions.construction.from_user import check_function
from .._spaces.points import Points
from .algebra import Context, Operator
from .calculus import PointValue, times
from .factors import Term


@dataclass(frozen=True, eq=False, repr=False)
class Multiply(Operator):
    """Multiplication by a function: u ↦ f u.

    Parameters
    ----------
    f : number, callable or Fun
        The coefficient. It may be singular at the ends.

    Examples
    --------
    >>> weighted = fs.Multiply(np.exp) @ fs.Integral(1)
    >>> print(f"{weighted(1)(0):.12f}")
    1.000000000000
    """

    f: Any

    def __post_init__(self) -> None:
        check_function(self.f, "Multiply's f")

    def _terms(self, context: Context) -> list[Term]:
        return [times(context.function(self.f, "Multiply's f", integrable=False))]


@dataclass(frozen=True, eq=False, repr=False)
class At(Operator):
    """The value at a point: u ↦ u(x). It makes conditions, alone or before another operator.

    Parameters
    ----------
    x : float
        A point of the domain.

    Examples
    --------
    >>> conditions = {fs.At(0): 0, fs.At(0) @ fs.Derivative(): 1}
    >>> print(f"{fs.solve(fs.Derivative(2) + 1, 0, conditions=conditions)(np.pi / 6):.12f}")
    0.500000000000
    """

    x: float

    def __post_init__(self) -> None:
        self._set(x=as_real(self.x, "At's x"))

    def _terms(self, context: Context) -> list[Term]:
        Points.at(self.x, context.domain)
        a, b = context.domain
        # 0.1 + 0.2 is meant to be the end 0.3.
        ends = [end for end in (a, b) if abs(self.x - end) <= 4 * math.ulp(end)]
        return [Term(1.0, (PointValue(ends[0] if ends else self.x, context.domain),))]
