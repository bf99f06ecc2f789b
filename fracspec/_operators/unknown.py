"""The operators that pick one of a system's unknown functions."""

from __future__ import annotations

from dataclasses import dataclass
from operator import getitem
from typing import Any

from .._checks import as_count
from .._pickles import Call
from .algebra import Context, Operator
from .factors import Term

# Each unknown takes dozens of terms, and a section's band is as many times wider.
_MOST_UNKNOWNS = 256


@dataclass(frozen=True, eq=False, repr=False)
class Unknown(Operator):
    """The unknown of this index, out of count."""

    index: int
    count: int

    def _acting_on(self, inner: list[Term], context: Context) -> list[Term]:
        if self.count != context.unknowns:
            raise ValueError(
                f"{self!r} is one of the {self.count} unknowns of a system, which only solve and eigs take; "
                "to act on one function, leave the unknown out"
            )
        if self.count == 1:
            return inner
        if any(term.operand not in (None, self.index) for term in inner):
            raise ValueError(
                f"{self!r} is followed by another unknown or by Pointwise; an unknown comes last, as in "
                "Derivative() @ u, and a product is Pointwise(lambda x, p, q: p * q, of=(u, v))"
            )
        return [term._replace(operand=self.index) for term in inner]

    def __reduce__(self) -> tuple[Any, ...]:
        return getitem, (Call(unknowns, self.count), self.index)

    def __hash__(self) -> int:
        return hash((self.index, self.count))

    def __repr__(self) -> str:
        return f"unknowns({self.count})[{self.index}]"


def unknowns(n: int) -> tuple[Operator, ...]:
    """The unknown functions of a system: n operators, of which the k-th picks the k-th function.

    Every term of a system's equations and conditions ends in one of them, as in ``Caputo(0.5) @ u``.

    Parameters
    ----------
    n : int
        How many, up to 256. The system must have as many equations.

    Returns
    -------
    tuple of Operator
        In the order in which `solve` and `eigs` return the functions.

    See Also
    --------
    Pointwise : Nonlinear terms in several unknowns.

    Examples
    --------
    >>> u, v = fs.unknowns(2)
    >>> system = [fs.Derivative() @ u - v, fs.Derivative() @ v + u]
    >>> start = {fs.At(0) @ u: 0, fs.At(0) @ v: 1}
    >>> sine, cosine = fs.solve(system, [0, 0], domain=(0, 2), conditions=start)
    >>> print(f"{sine(np.pi / 6):.12f} {cosine(np.pi / 3):.12f}")
    0.500000000000 0.500000000000
    """
    count = as_count(n, "n", _MOST_UNKNOWNS)
    return tuple(Unknown(index, count) for index in range(count))


unknowns.__module__ = "fracspec"
