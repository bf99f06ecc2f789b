"""The public face of a transfer function."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from .._checks import EPS, Array, as_array, as_number, as_positive, is_number
from .._functions.fun import Fun, check_result, partial_as_fun, shared_domain, warn_of_impulses, wrap
from .._functions.piecewise import Piecewise
from .._operators.integrals_and_derivatives import Derivative, Integral, RiemannLiouville
from .._samples.arguments import as_degree, by_columns
from . import expressions, frequency
from .contours import DelayTerm
from .convolution import convolved
from .dead_times import PROBES, Delayed, separated
from .expressions import S, Tree
from .inverse_transform import invert
from .sampled_response import response
from .step_response import Window, windows
from .symbol_values import asymptote, called, limit, values

_LAG = "add a lag such as 1 / (1 + τ * s)"


def _binary(ufunc: np.ufunc) -> tuple[Any, Any]:
    """An operator's method, and the reflected one."""
    return lambda a, b: _combined(ufunc, a, b), lambda a, b: _combined(ufunc, b, a)


class Transfer:
    """A linear system at rest, given by its Laplace transform, the symbol H(s).

    Build it from ``s = Transfer.s`` by arithmetic and NumPy's ufuncs; ``np.exp(-τ * s)`` is a dead time.
    The input is 0 before its start, so a first value other than 0 is a step. It is immutable.

    Parameters
    ----------
    symbol : callable, number or Transfer
        A function of a complex array s. It must be analytic but for poles and a few branch points, with
        its cuts towards the negative axis.

    Examples
    --------
    >>> s = fs.Transfer.s
    >>> zener = (1 + 5 * s**0.5) / (1 + s**0.5)
    >>> print(f"{zener.step(3)(1):.12f}")
    2.710334304623
    """

    __module__ = "fracspec"
    #: The Laplace variable.
    s: ClassVar[Transfer]
    _tree: Tree

    def __init__(self, symbol: Any) -> None:
        if isinstance(symbol, Transfer) or is_number(symbol):
            self._tree = _tree_of(symbol)
        elif callable(symbol) and not isinstance(symbol, Fun) and not hasattr(symbol, "sampled"):
            self._tree = _traced(symbol)
        else:
            raise TypeError(
                f"symbol must be a callable of a complex array s, not {symbol!r}; or build it from "
                "s = Transfer.s, as in 1 / (1 + s**0.5)"
            )

    __add__, __radd__ = _binary(np.add)
    __sub__, __rsub__ = _binary(np.subtract)
    __mul__, __rmul__ = _binary(np.multiply)
    __truediv__, __rtruediv__ = _binary(np.divide)
    __pow__, __rpow__ = _binary(np.power)

    def __neg__(self) -> Transfer:
        return _combined(np.negative, self)

    def __pos__(self) -> Transfer:
        return self

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options or ufunc.nout != 1 or ufunc.signature is not None:
            return NotImplemented
        if ufunc in (np.conjugate, np.sign, np.rint, np.maximum, np.minimum) or not any(
            types.endswith("->D") for types in ufunc.types
        ):
            raise TypeError(f"{ufunc.__name__} of a Transfer is not analytic in s; apply it to H.symbol(s)")
        # np.polyval wraps its argument in an array.
        return _combined(ufunc, *(x[()] if isinstance(x, np.ndarray) and not x.ndim else x for x in inputs))

    def __repr__(self) -> str:
        return f"Transfer({expressions.text(self._tree)})"

    def __getstate__(self) -> dict[str, Any]:
        return {"_tree": self._tree}

    @functools.cached_property
    def _fraction(self) -> tuple[Delayed, Delayed]:
        return separated(self._tree)

    def _terms(self, shortest: float, span: float) -> list[DelayTerm]:
        return invert(*self._fraction, shortest, span, expressions.is_real(self._tree))

    def _windows(self, span: float) -> list[Window]:
        return list(windows(self._terms(span / 100, span), span, expressions.is_real(self._tree)))

    def _order(self, span: float) -> tuple[float, bool]:
        """The power of s that it grows as, and whether it is bounded by that power."""
        found = [asymptote(tree) for delay, tree in self._fraction[0].items() if delay < span]
        order, is_unbounded = max(((a, not np.isfinite(c)) for a, c in found), default=(-math.inf, False))
        return order, not is_unbounded

    def symbol(self, s: Any) -> Any:
        """The values H(s) at a number or an array. ``H.symbol(1j * omega)`` is the frequency response."""
        points = as_array(s, "s").astype(complex)
        return values(self._tree, points.ravel()).reshape(points.shape)[()]

    def feedback(self, other: Any = 1) -> Transfer:
        """The closed loop H / (1 + H other), with negative feedback through a number or a `Transfer`."""
        return self / (1 + self * Transfer(other))

    def step(self, T: float) -> Fun:
        """The response to a unit step at t = 0, as a `Fun` on (0, T)."""
        span = as_positive(T, "T")
        if (order := self._order(span)[0]) >= 1:
            raise ValueError(
                f"{self!r} grows as s**{order:.6g}, so its step response starts with an impulse or worse; "
                f"{_LAG}, or take the ramp response (H / s).step(T)"
            )
        with partial_as_fun():
            return _checked(Piecewise(window.series() for window in self._windows(span)))

    def impulse(self, T: float) -> Fun:
        """The response to a unit impulse at t = 0, as a `Fun` on (0, T). H must vanish at infinity."""
        if self._order(span := as_positive(T, "T"))[0] >= 0:
            gain = limit(self._tree)
            remedy = f", or subtract H(∞) = {gain:.17g}" if 0 < abs(gain) < math.inf else ""
            raise ValueError(
                f"{self!r} does not fall as a power of s, so its impulse response holds an impulse or worse; "
                f"use H.step(T){remedy}"
            )
        return (self * Transfer.s).step(span)

    def __call__(self, f: Any, domain: Any = None) -> Fun:
        """The response to an input that starts at the left end of its domain.

        The input is a `Fun`, or else a number or a callable with a `domain`. The response is a `Fun`.
        """
        if isinstance(f, Transfer) or (not callable(f) and (domain is None or not is_number(f))):
            raise TypeError(
                "H(f, domain) is the response to a function. Use H.sampled(y, x) for samples, H.symbol(s) "
                "for the values of the symbol, and H * G for two systems in series"
            )
        if domain is None and not isinstance(f, Fun):
            raise TypeError("give the times from the input's start to its end, as in H(f, (0, 10))")
        warn_of_impulses(getattr(f, "_impulses", ()), "response")
        f = Fun(f, shared_domain(domain, None, [f]))
        span, tol = f.domain[1] - f.domain[0], max(EPS, f._function.relative_error())
        system, (order, is_bounded) = self, self._order(span)
        if order > 0 or (order == 0 and not is_bounded):
            order += 0 if is_bounded else 0.125
            system, f = self / Transfer.s**order, _derivative(f, order)
        if any(series.weight.right < 0 for series in f._function):
            return Derivative()(system(Integral(1)(f)))
        with partial_as_fun():
            return _checked(convolved(system._windows(span), f._function), tol)

    def sampled(self, y: Any, x: Any = None, *, dx: float = 1.0, axis: int = -1, degree: int = 1) -> Array:
        """The response to the spline through samples, at the same times. The input starts at the first.

        The arguments are those of `Operator.sampled`. Degree 0 holds each sample, and 1 joins them by lines.
        At a jump of the response, the array holds the value on the right.
        """
        degree, real = as_degree(degree), expressions.is_real(self._tree)
        on_columns = functools.partial(response, self._terms, real, degree)
        return by_columns(on_columns, y, x, dx, axis, degree, float if real else complex)

    def poles(self) -> Array:
        """The poles with -π ≤ arg s ≤ π, each as often as its order, by descending real part.

        A branch point, as that of 1 / √s, is no pole. Infinitely many poles raise a `ValueError`.
        """
        return frequency.poles(*self._fraction, expressions.is_real(self._tree))

    def is_stable(self) -> bool:
        """Whether every bounded input gives a bounded output. Integrators and derivatives do not."""
        return frequency.is_stable(*self._fraction)

    def plot(self, omega: Any = None, axes: Any = None) -> Any:
        """Draw the Bode plot on a pair of Matplotlib axes, and return them.

        `omega` holds the angular frequencies. By default they span those at which the symbol changes.
        """
        return frequency.bode(self._tree, omega, axes)


def _from_tree(tree: Tree) -> Transfer:
    transfer = object.__new__(Transfer)
    transfer._tree = tree
    return transfer


Transfer.s = _from_tree(S)


def _tree_of(operand: Any) -> Tree:
    if isinstance(operand, Transfer):
        return operand._tree
    number = as_number(operand, "a number in a Transfer")
    return expressions.constant(number if number.imag else number.real)


def _combined(ufunc: np.ufunc, *operands: Any) -> Any:
    if not all(isinstance(operand, (Transfer, float)) or is_number(operand) for operand in operands):
        return NotImplemented
    return _from_tree(expressions.applied(ufunc, *map(_tree_of, operands)))


def _traced(function: Callable[[Any], Any]) -> Tree:
    """A callable's formula if it takes `Transfer.s`, which shows its dead times; or else the callable."""
    with np.errstate(all="ignore"):
        truth = called(function, PROBES)
        known = np.isfinite(truth)
        try:
            tree = _tree_of(function(Transfer.s))
        except Exception:
            tree = ()
        if tree and np.allclose(values(tree, PROBES)[known], truth[known], rtol=1e-6, atol=0):
            return tree
        on_axis = truth[::3][known[::3]]
        return "callable", function, bool((abs(on_axis.imag) <= 8 * EPS * abs(on_axis)).all())


def _derivative(f: Fun, order: float) -> Fun:
    """The derivative of an input that is 0 before its start, if that is a function."""
    for whole in range(int(order)):
        pieces = (Derivative(whole)(f) if whole else f).pieces
        for previous, piece in zip((None, *pieces), pieces):
            time = piece.domain[0]
            jump = piece(time) - (previous(time) if previous else 0)
            if not abs(jump) <= 100 * max(each.error for each in pieces):
                subject = f"the input's derivative of order {whole}" if whole else "the input"
                raise ValueError(
                    f"the symbol grows as s**{order:.6g}, and {subject} jumps at t = {time:.8g}, so the "
                    f"response holds an impulse or worse; smooth the input, or {_LAG}"
                )
    return RiemannLiouville(order)(f)


def _checked(function: Piecewise, tol: float = EPS) -> Fun:
    check_result("the response", function, "its terms cancel, or the symbol is noisy", tol)
    return wrap(function)
