"""The public face of a function."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

import numpy as np

from .. import _plots
from .._approx.exponents import lowest
from .._checks import (
    EPS,
    MAX_SIZE,
    Array,
    Pair,
    as_array,
    as_breakpoints,
    as_interval,
    as_number,
    as_real,
    as_tolerance,
    is_number,
)
from .._errors import ConvergenceError, check_accuracy, falls_short, warn_inaccurate, warning_once
from .._spaces.basis import Basis
from .._spaces.choice import check_basis, space_of
from .._spaces.points import Points
from .._tracing.analytic import Traced
from . import representation, storage
from .construction.composition import composition
from .construction.from_user import check_function, from_callable, in_basis
from .conversion import restricted, standardised
from .deflation import deflated_past
from .extrema import extreme
from .magnification import refitted
from .piecewise import Edges, Piecewise, merged, total
from .representation import Representation, Summand
from .roots import roots
from .series import LinearMap, Series

# This very tuple means that no domain was given.
_UNSTATED = tuple(range(-1, 2, 2))
_LARGEST_PRODUCT_POWER = 16
# With the gate's slack, no error above 1e-9 is put down to the problem.
_LARGEST_INHERITED = 1e-11
_ROUNDED_ARGUMENT = (
    "it changes by that much from one float x to the next. Move the domain, or its steepest part, to x = 0"
)
_FAR_SMALLER = (
    "a Fun is accurate relative to its largest value, and the result depends on far smaller ones. "
    "Give the whole formula to Fun as one callable"
)


class Fun(np.lib.mixins.NDArrayOperatorsMixin, Traced):
    """A function on an interval, held to machine precision as a series in a basis.

    It is immutable. Call it on a number or an array; combine it by arithmetic and NumPy's ufuncs.

    Parameters
    ----------
    f : number, callable or Fun
        Real or complex, smooth but for some breaks, and integrable at those and at the ends.
    domain : pair of float
        The interval (a, b). If it is left out, that of `f` or of `basis`, or else (-1, 1).
    basis : Basis, optional
        By default, the cheapest basis that resolves `f`.
    tol : float, optional
        The error aimed at, relative to the function's size. By default, machine precision.
    breakpoints : sequence of float, optional
        Points at which `f` jumps, has a kink or is singular. Those that are not named are found.

    Raises
    ------
    ConvergenceError
        If `f` is noisy, has too many breaks, or does not resolve for another reason.

    Examples
    --------
    >>> f = fs.Fun(lambda x: np.sqrt(1 - x**2))
    >>> print(f"{f(0.6):.14f} {2 * f.integral():.14f}")
    0.80000000000000 3.14159265358979
    """

    __module__ = "fracspec"
    _function: Piecewise
    # The same function as integrals of others, if it is known in that form.
    _representation: Representation = ()
    # The places of the delta functions that a derivative has left out of it.
    _impulses: tuple[float, ...] = ()
    # Whether it, or a function that it was made from, was cut around a narrow feature.
    _is_cut = False

    def __init__(
        self,
        f: Any,
        domain: Any = _UNSTATED,
        *,
        basis: Basis | None = None,
        tol: float | None = None,
        breakpoints: Any = (),
    ) -> None:
        interval = shared_domain(None if domain is _UNSTATED else domain, basis, [f])
        edges, tolerance = as_breakpoints(breakpoints, interval), as_tolerance(tol)
        with partial_as_fun():
            self._function = as_function(f, edges, tolerance, basis, cuts=True, evaluates=True)
            if not isinstance(f, Fun):
                check_result("the function", self._function, _ROUNDED_ARGUMENT, tolerance)
        self._representation = getattr(f, "_representation", ())
        inheriting(self, [f, self._function])

    @staticmethod
    def from_coefficients(coefficients: Any, basis: Basis) -> Fun:
        """The function with these coefficients in a basis whose parameters are all set."""
        array = np.array(as_array(coefficients, "coefficients"))
        if array.ndim != 1 or len(array) == 0:
            raise ValueError(f"coefficients must be a list of numbers, not an array of shape {array.shape}")
        if not np.isfinite(array).all():
            raise ValueError(f"coefficients must be finite, but one is {array[~np.isfinite(array)][0]}")
        check_basis(basis)
        space = space_of(basis)
        fun = wrap(Piecewise([Series(array * space.units, space)]))
        # Dividing by the units again would round.
        vars(fun)["_coefficients"] = array
        return fun

    @staticmethod
    def from_pieces(pieces: Iterable[Fun]) -> Fun:
        """The function that is each of these on its own domain. Each must start where the last ends."""
        pieces = list(pieces) if isinstance(pieces, Iterable) else [pieces]
        if not pieces or not all(isinstance(piece, Fun) for piece in pieces):
            raise TypeError(
                f"pieces must be one Fun or more, such as [Fun(1, (0, 1)), Fun(0, (1, 2))], not {pieces!r}"
            )
        for index, (first, second) in enumerate(pairwise(pieces)):
            if first.domain[1] != second.domain[0]:
                raise ValueError(
                    f"piece {index} ends at {first.domain[1]!r}, but piece {index + 1} starts at "
                    f"{second.domain[0]!r}; give them from left to right, with no gap or overlap"
                )
        return wrap(Piecewise(series for piece in pieces for series in piece._function))

    @property
    def breakpoints(self) -> tuple[float, ...]:
        """The points inside the domain at which one piece ends and the next starts."""
        return self._function.edges[1:-1]

    @property
    def pieces(self) -> tuple[Fun, ...]:
        """One smooth function for each interval between the breakpoints."""
        return tuple(wrap(Piecewise([series])) for series in self._function)

    @functools.cached_property
    def _merged(self) -> Series | None:
        return merged(self._function) if self.breakpoints else self._function.pieces[0]

    @property
    def _series(self) -> Series:
        if self._merged is None:
            raise ValueError(
                f"the function has breaks, the first at x = {self.breakpoints[0]:.8g}, or a feature too "
                f"narrow for {MAX_SIZE:,} terms, so it is not one series; each of its pieces has "
                "coefficients and a basis"
            )
        return self._merged

    @functools.cached_property
    def _coefficients(self) -> Array:
        return self._series.coefficients / self._series.space.units

    @property
    def coefficients(self) -> Array:
        """The coefficients in `basis`, as an array that cannot be written to."""
        view = self._coefficients.view()
        view.flags.writeable = False
        return view

    @property
    def basis(self) -> Basis:
        """The basis."""
        basis = self._series.space.basis
        assert basis is not None
        return basis

    @property
    def domain(self) -> Pair:
        """The interval (a, b)."""
        return self._function.domain

    @property
    def error(self) -> float:
        """The estimated largest absolute error. For an unbounded function, that over its basis' weight."""
        return max(
            float(s.noise + s.evaluation_error) / s.space.with_weight(s.weight.bounded).units
            for s in self._function
        )

    @property
    def real(self) -> Fun:
        """The real part."""
        return self._mapped(np.real)

    @property
    def imag(self) -> Fun:
        """The imaginary part."""
        return self._mapped(np.imag)

    @property
    def _summands(self) -> Representation:
        return self._representation or (Summand((), self._function),)

    def _mapped(self, part: LinearMap) -> Fun:
        mapped = wrap(self._function.mapped(part), representation.mapped(self._representation, part))
        return inheriting(mapped, [self])

    def _scaled(self, factor: complex) -> Fun:
        return wrap(self._function.scaled(factor), representation.scaled(self._representation, factor))

    def __call__(self, x: Any) -> Any:
        """The values at a point or an array of points in the domain."""
        return self._function(x)

    def integral(self, a: float | None = None, b: float | None = None) -> complex:
        """The integral from a to b, which are by default the ends of the domain.

        Examples
        --------
        >>> f = fs.Fun(np.sqrt, (0, 9))
        >>> print(f"{f.integral():.12f} {f.integral(0, 2.25):.12f} {f.integral(b=0):.12f}")
        18.000000000000 2.250000000000 0.000000000000
        """
        limits = zip((a, b), self.domain)
        start, end = (default if x is None else as_real(x, "a limit of integration") for x, default in limits)
        # This refuses a limit that lies outside by more than rounding.
        Points.from_points([start, end], self.domain)
        low, high = sorted((start, end))
        warn_of_impulses([x for x in self._impulses if low < x < high], "integral")
        parts = [(s, max(low, s.domain[0]), min(high, s.domain[1])) for s in self._function]
        value = sum((_integral(*part) for part in parts if part[1] < part[2]), 0.0)
        return value if start <= end else -value

    def norm(self) -> float:
        """The L² norm over the domain; infinite if the square is not integrable."""
        return math.hypot(*(deflated_past(-0.5, series).norm() for series in self._function))

    def roots(self) -> Array:
        """Its zeros, ascending. A jump across 0 is not one, and a piece that is all 0 gives its start."""
        return roots(self._function, self._is_cut and not self._function.is_zero)

    def max(self) -> float:
        """The greatest value, or limit at an end or a break."""
        return self._extreme(-1)

    def min(self) -> float:
        """The least value, or limit at an end or a break."""
        return self._extreme(1)

    def _extreme(self, sign: int) -> float:
        if any(series.coefficients.imag.any() for series in self._function):
            raise TypeError("a complex function has no greatest or least value; use abs(f), f.real or f.imag")
        return extreme(self._function, sign)

    def plot(self, ax: Any = None, **style: Any) -> Any:
        """Draw the function on Matplotlib axes, and return them. `style` goes to `Axes.plot`."""
        return _plots.function(self._function, ax, **style)

    def plot_coefficients(self, ax: Any = None, **style: Any) -> Any:
        """Draw the decay of the coefficients on Matplotlib axes, and return them."""
        return _plots.coefficients([piece.coefficients for piece in self.pieces], ax, **style)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._summary()}>"

    def _summary(self) -> str:
        kind, count = "complex" if self._function.dtype.kind == "c" else "real", sum(map(len, self._function))
        place = f"{len(self._function)} pieces on {self.domain}" if self.breakpoints else repr(self.basis)
        return f"{count} {kind} coefficient{'s' * (count > 1)} in {place}"

    def __getstate__(self) -> dict[str, Any]:
        return {
            **{name: value for name, value in vars(self).items() if name != "_merged"},
            "_function": storage.packed(self._function),
            "_representation": storage.packed_representation(self._representation),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._function = storage.unpacked(state["_function"])
        self._representation = storage.unpacked_representation(state["_representation"])

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if not all(isinstance(operand, Fun) or is_number(operand) for operand in inputs):
            return NotImplemented
        # As for numbers, f += g makes a new Fun.
        if method != "__call__" or getattr(ufunc, "nout", 1) != 1 or any(key != "out" for key in options):
            return NotImplemented
        if not all(isinstance(out, Fun) for out in options.get("out", ())):
            return NotImplemented
        is_test = isinstance(ufunc, np.ufunc) and all(types.endswith(("?", "O")) for types in ufunc.types)
        if is_test or ufunc.signature is not None:
            raise TypeError(f"{ufunc.__name__} of a Fun is not a smooth function; apply it to values f(x)")
        domain = shared_domain(None, None, inputs)
        with partial_as_fun():
            operands = [f if isinstance(f, Fun) else wrap(as_function(f, domain)) for f in inputs]
            result = _apply(ufunc, operands)
            given = max(f._function.relative_error() for f in operands)
            # A sum that cancels is as accurate as its terms, and is judged by their size.
            if ufunc not in (np.add, np.subtract) and falls_short(result._function.relative_error(), given):
                pieces = (part for s in result._function for part in refitted(s, s.domain) or [s])
                result = wrap(Piecewise(pieces, result._function.is_cut))
                check_result(f"{ufunc.__name__} of the Fun", result._function, _FAR_SMALLER, given)
        return inheriting(result, [*operands, result._function])

    def __eq__(self, other: object) -> bool:
        return self is other

    def __ne__(self, other: object) -> bool:
        return self is not other

    def __hash__(self) -> int:
        return id(self)


def _integral(series: Series, a: float, b: float) -> complex:
    """Over a part. A singularity just outside would be hard to fit, so it is taken in and subtracted."""
    (start, end), reach = series.domain, (b - a) / 100 * (not series.space.is_chebyshev)
    if 0 < a - start < reach and series.weight.left > -1:
        return _integral(series, start, b) - _integral(series, start, a)
    if 0 < end - b < reach and series.weight.right > -1:
        return _integral(series, a, end) - _integral(series, b, end)
    return deflated_past(-1, restricted(series, (a, b))).integral()


def _apply(ufunc: np.ufunc, operands: Sequence[Fun]) -> Fun:
    first, last = operands[0], operands[-1]
    functions = [f._function for f in operands]
    number = functions[-1].number if len(operands) == 2 else None
    if ufunc in (np.add, np.subtract):
        last = last if ufunc is np.add else last._scaled(-1)
        summands = representation.summed(first._summands + last._summands)
        return wrap(total([first._function, last._function], first.domain), summands)
    if ufunc in (np.negative, np.positive, np.conjugate):
        return first._scaled(-1) if ufunc is np.negative else first._mapped(ufunc)
    if ufunc is np.divide and number is not None:
        if number == 0:
            raise ZeroDivisionError("a Fun was divided by zero")
        return first._scaled(1 / number)
    if ufunc in (np.multiply, np.square):
        other, number = (last, functions[0].number) if number is None else (first, number)
        summands = () if number is None else representation.scaled(other._representation, number)
        return wrap((functions[0] * functions[-1]).each(standardised), summands)
    if ufunc is np.power and number is not None and number in range(1, _LARGEST_PRODUCT_POWER + 1):
        return wrap(
            functools.reduce(Piecewise.__mul__, functions[:1] * round(number.real)).each(standardised)
        )
    return wrap(composition(ufunc, functions))


def wrap(function: Piecewise, summands: Representation = ()) -> Fun:
    fun = object.__new__(Fun)
    fun._function, fun._representation = function, summands
    return fun


def inheriting(fun: Fun, sources: Sequence[Any]) -> Fun:
    """A new Fun, marked with the cuts and the missing impulses of what it was made from."""
    if impulses := {x for f in (fun, *sources) if isinstance(f, Fun) for x in f._impulses}:
        fun._impulses = tuple(sorted(impulses))
    if any(f._is_cut if isinstance(f, Fun) else isinstance(f, Piecewise) and f.is_cut for f in sources):
        fun._is_cut = True
    return fun


def warn_of_impulses(places: Sequence[float], result: str) -> None:
    if places:
        warn_inaccurate(
            f"the {result} leaves out an impulse at x = {places[0]:.8g}: it takes a Fun g that is the "
            "derivative of a jump, and cannot hold the delta function. To count it, compose the operators, "
            "as in (Integral(1) @ Derivative())(f), or use Transfer; to leave it out, pass "
            "Fun.from_pieces(g.pieces)"
        )


def check_result(
    subject: str, function: Piecewise, cause: str, tol: float, scale: float = 0.0, inherited: float = 0.0
) -> None:
    """The accuracy gate, for a function.

    An error that the problem brings with it counts as a tolerance, up to a limit: the `inherited` one, or
    the spacing of the floats x on a piece.
    """
    spacing = EPS * max(max(map(abs, s.domain)) / s.space.length for s in function)
    tol = max(tol, min(max(spacing, inherited), _LARGEST_INHERITED))
    check_accuracy(subject, function.relative_error(scale), cause, tol, function.longest)


@contextmanager
def partial_as_fun() -> Iterator[None]:
    """The setting of a public call: it warns once, and the best attempt of a failure is a Fun."""
    try:
        with warning_once():
            yield
    except ConvergenceError as error:
        if isinstance(error.partial, Series):
            error.partial = wrap(Piecewise([error.partial]))
        raise


def shared_domain(domain: Any, basis: Basis | None, functions: Iterable[Any]) -> Pair:
    """The one domain that the arguments name, or (-1, 1) if they name none."""
    named = [] if domain is None else [(as_interval(domain), "domain=")]
    if basis is not None:
        check_basis(basis)
        named.append((basis.domain, "the basis"))
    named += [(f.domain, "a Fun") for f in functions if isinstance(f, Fun)]
    for interval, source in named[1:]:
        if interval != named[0][0]:
            raise ValueError(
                f"the domains differ: {named[0][1]} has {named[0][0]} and {source} has {interval}. "
                "Give all the same domain; Fun(lambda x: f(x), domain) restricts f to a smaller one"
            )
    return named[0][0] if named else (-1.0, 1.0)


def as_function(
    f: Any,
    edges: Edges,
    tol: float = EPS,
    basis: Basis | None = None,
    name: str = "the function",
    integrable: bool = True,
    cuts: bool = False,
    evaluates: bool = False,
    **known: Any,
) -> Piecewise:
    """A number, a callable or a Fun between these edges. known are the fields of a `Prior`.

    With `cuts`, narrow features have pieces of their own; otherwise a smooth function is one series. A
    caller that only `evaluates` the function does not miss the impulses that it lacks.
    """
    check_function(f, name)
    if is_number(f):
        function = Piecewise.constant(as_number(f, name), (edges[0], edges[-1]))
    elif isinstance(f, Fun):
        warn_of_impulses(() if evaluates else f._impulses, "result")
        whole = f._merged if f._is_cut and not cuts else None
        function = f._function if whole is None else Piecewise([whole])
        function = function.each(functools.partial(deflated_past, -1)).split(edges)
        function = function if basis is None or len(function) == 1 else Piecewise([f._series])
    else:
        return from_callable(f, edges, tol, basis, name, cuts, integrable=integrable, **known)
    if integrable:
        lowest(series.weight for series in function).check_integrable(name)
    if basis is not None:
        function = function.each(lambda series: in_basis(series, basis, tol))
    if tol > EPS:
        function = function.each(lambda series: series.trimmed(tol / 8 * series.size))
    return Piecewise(function, is_cut=True) if isinstance(f, Fun) and f._is_cut else function
