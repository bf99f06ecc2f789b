"""Nonlinear terms, as users write them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._checks import check_arguments
from .algebra import Context, Operator, as_operator
from .factors import Term, collected
from .nonlinear import Nonlinear

_Function = Callable[..., Any]


@dataclass(frozen=True, eq=False, repr=False)
class Pointwise(Operator):
    """The nonlinear term u ↦ f(x, u), or with ``of=(A, B, ...)`` the term f(x, A u, B u, ...).

    Parameters
    ----------
    f : callable
        A function of x and of one value for each operator in `of`. It may have kinks in those values.
    derivative : callable or sequence of callables, optional
        The partial derivatives of f in those values, with the arguments of f: one callable for each, or
        one that returns a tuple of them all. By default they are found by differences.
    of : sequence of Operator, optional
        By default, the identity alone. In a system they end in its unknowns, as in ``of=(u, D @ v)``.

    See Also
    --------
    unknowns : The unknown functions of a system.

    Examples
    --------
    >>> square = fs.Pointwise(lambda x, u: u**2)
    >>> u = fs.solve(fs.Derivative() + square, 0, domain=(0, 1), conditions={fs.At(0): 1})
    >>> print(f"{u(1):.12f}")
    0.500000000000

    The product u u', here with u = sin x:

    >>> advection = fs.Pointwise(lambda x, u, slope: u * slope, of=(fs.Identity(), fs.Derivative()))
    >>> print(f"{advection(np.sin)(np.pi / 4):.12f}")
    0.500000000000
    """

    f: _Function
    derivative: _Function | Sequence[_Function] | None = None
    of: Sequence[Operator] | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if not _is_function(self.f):
            raise TypeError(f"Pointwise's f must be a callable f(x, u), not {self.f!r}")
        if self.of is not None:
            self._set(of=_as_arguments(self.of))
        if self.derivative is not None and not _is_function(self.derivative):
            self._set(derivative=_as_derivatives(self.derivative, self._count))
        names = ["u"] if self._count == 1 else [f"u{k}" for k in range(1, 1 + self._count)]
        check_arguments(self.f, "Pointwise's f", "x", *names)
        for derivative in [self.derivative] if callable(self.derivative) else self.derivative or ():
            check_arguments(derivative, "Pointwise's derivative", "x", *names)

    @property
    def _count(self) -> int:
        return 1 if self.of is None else len(self.of)

    def _parts(self) -> Iterator[Operator]:
        yield self
        for operator in self.of or ():
            yield from operator._parts()

    def _derivatives(self) -> tuple[_Function, ...] | None:
        if not callable(self.derivative):
            return None if self.derivative is None else tuple(self.derivative)
        return tuple(_component(self.derivative, index, self._count) for index in range(self._count))

    def _acting_on(self, inner: list[Term], context: Context) -> list[Term]:
        arguments = [collected(part._acting_on(inner, context)) for part in self.of or ()] or [inner]
        operand = Nonlinear(self.f, self._derivatives(), tuple(arguments), context.hints, context.tol)
        return [Term(1.0, (), operand)]


def _is_function(value: Any) -> bool:
    return callable(value) and not isinstance(value, Operator)


def _as_arguments(of: Any) -> tuple[Operator, ...]:
    entries = of if isinstance(of, (list, tuple)) or np.ndim(of) else [of]
    if len(entries) == 0:
        raise ValueError("Pointwise's of is empty; give an operator for each argument of f after x")
    return tuple(as_operator(entry, "each entry of Pointwise's of") for entry in entries)


def _as_derivatives(derivative: Any, count: int) -> tuple[_Function, ...]:
    if not isinstance(derivative, (list, tuple)) or not all(map(_is_function, derivative)):
        raise TypeError(
            f"Pointwise's derivative must be a callable with the arguments of f, or a list of such, not "
            f"{derivative!r}; operators go in of="
        )
    if len(derivative) != count:
        raise ValueError(
            f"Pointwise's derivative has {len(derivative)} callables, and needs {count}: one for each "
            "argument of f after x"
        )
    return tuple(derivative)


def _component(gradient: _Function, index: int, count: int) -> _Function:
    """One partial derivative, from a callable that gives them all."""

    def component(x: Any, *arguments: Any) -> Any:
        values = gradient(x, *arguments)
        if not isinstance(values, (list, tuple)) and np.ndim(values) <= np.ndim(x):
            values = [values]
        if len(values) != count:
            raise TypeError(
                f"Pointwise's derivative must return a tuple of {count}, one partial derivative for each "
                f"argument of f after x, but it returned {len(values)}"
            )
        return values[index]

    return component
