"""Arguments as people type them, turned into clean ones or refused."""

from __future__ import annotations

import cmath
import contextlib
import inspect
import math
import numbers
from types import FunctionType
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Pair = tuple[float, float]
Side = Literal["left", "right"]

EPS = 2.0**-52
MAX_SIZE = 2**21
MAX_ORDER = 100
# Each piece costs a fit of about a millisecond, and an integral couples every pair of them.
MAX_BREAKPOINTS = 10_000


def is_number(value: Any) -> bool:
    """Whether it is a number of any type, or an array of any library that has no axes and holds one."""
    if isinstance(value, (float, int, numbers.Number)):
        return True
    is_scalar = getattr(value, "ndim", None) == 0 and hasattr(value, "__array__")
    return is_scalar and np.asarray(value).dtype.kind in "biufc"


def as_number(value: Any, name: str) -> complex:
    """A finite float, or a complex where the value's type is complex."""
    if isinstance(value, (float, int)):
        number: complex = float(value)
    elif is_number(value):
        scalar = np.asarray(unmasked(value))
        number = complex(scalar) if scalar.dtype.kind == "c" else float(scalar)
    else:
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not cmath.isfinite(number):
        raise ValueError(f"{name} must be finite, not {number}")
    return number


def as_real(value: Any, name: str) -> float:
    number = as_number(value, name)
    if isinstance(number, complex):
        raise TypeError(f"{name} must be real, not the complex number {number}")
    return number


def as_positive(value: Any, name: str) -> float:
    number = as_real(value, name)
    if number <= 0:
        raise ValueError(f"{name} must be positive, not {value}")
    return number


def as_order(value: Any, name: str = "order") -> float:
    order = as_positive(value, name)
    if order > MAX_ORDER:
        raise ValueError(f"{name} must be at most {MAX_ORDER}, not {value}")
    return order


def as_order_or_zero(value: Any, is_signed: bool = False) -> float:
    """An order that may be 0, and negative too if it is signed."""
    order = as_real(value, "order")
    # A loop over np.arange(-1, 1, 0.1) comes this close to 0.
    if -32 * EPS < order <= 0:
        return 0.0
    if order < 0 and not is_signed:
        raise ValueError(
            f"order must be positive or 0, not {value}. RiemannLiouville takes any real order, "
            "and is the integral for a negative one"
        )
    return math.copysign(as_order(abs(order), "the size of order" if order < 0 else "order"), order)


def as_count(value: Any, name: str, limit: int = MAX_SIZE) -> int:
    number = as_real(value, name)
    if number < 1 or number != int(number):
        raise ValueError(f"{name} must be a positive whole number, not {value}")
    if number > limit:
        raise ValueError(f"{name}={value} is past the limit of {limit:,}; use a smaller {name}")
    return int(number)


def as_pair(value: Any, name: str) -> Pair:
    try:
        first, second = value
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"{name} must be a pair of numbers, not {value!r}") from None
    if type(first) is type(second) is float and math.isfinite(first + second):
        return first, second
    entry = f"each entry of {name}={value!r}"
    return as_real(first, entry), as_real(second, entry)


def as_interval(value: Any, name: str = "domain") -> Pair:
    a, b = as_pair(value, name)
    if a >= b:
        fault = "empty" if a == b else "reversed"
        raise ValueError(f"{name}={value!r} is {fault}; give (a, b) with a < b")
    if not math.isfinite(b - a):
        raise ValueError(f"{name}={value!r} has infinite length; rescale the variable")
    return a, b


def as_side(value: Any) -> Side:
    if not isinstance(value, str) or value not in ("left", "right"):
        raise ValueError(f"side must be 'left' or 'right', not {value!r}")
    return "left" if value == "left" else "right"


def as_tolerance(value: Any, name: str = "tol") -> float:
    """A relative tolerance; None and anything below machine precision mean machine precision."""
    if value is None:
        return EPS
    tol = as_positive(value, name)
    if tol >= 1:
        raise ValueError(f"{name} is relative, so it must be below 1, not {value}")
    return max(tol, EPS)


def as_array(value: Any, name: str) -> Array:
    """Doubles, real or complex, in the form that kernels read. The result may be the caller's array."""
    array = np.asarray(value)
    if array.dtype.kind == "O" and all(is_number(entry) for entry in array.flat):
        array = array.astype(complex)
        return array if array.imag.any() else array.real.copy()
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must hold numbers, not {value!r}")
    # A dtype that spells out the native byte order, as those of loadmat and ctypes do, equals float but
    # has another buffer format. So has an array that is not aligned.
    is_foreign = array.dtype.byteorder != "=" or not array.flags.aligned
    return array.astype(complex if array.dtype.kind == "c" else float, copy=is_foreign)


def unmasked(value: Any) -> Any:
    """With NaN for the entries that a masked array hides."""
    return np.where(np.ma.getmaskarray(value), np.nan, value) if np.ma.is_masked(value) else value


def as_breakpoints(value: Any, domain: Pair) -> tuple[float, ...]:
    """The ends of a domain, and a user's breakpoints between them, in order."""
    if isinstance(value, tuple) and not value:
        return domain
    points = as_array(value, "breakpoints").ravel()
    if points.dtype.kind == "c":
        raise TypeError(f"breakpoints must be real, not {value!r}")
    outside = points[~((points >= domain[0]) & (points <= domain[1]))]
    if len(outside):
        raise ValueError(f"the breakpoint {outside[0]} lies outside the domain {domain}")
    edges = np.union1d(points, domain)
    if len(edges) - 2 > MAX_BREAKPOINTS:
        raise ValueError(
            f"{len(edges) - 2:,} breakpoints are past the limit of {MAX_BREAKPOINTS:,}. Name only the "
            "jumps and kinks; for measured data, apply the operator to the samples with op.sampled(y, x)"
        )
    return tuple(edges.tolist())


def check_arguments(function: Any, name: str, *arguments: str) -> None:
    """Refuse a callable that cannot take the named arguments by position. It is not called."""
    while isinstance(function, np.vectorize):
        function = function.pyfunc
    code = function.__code__ if isinstance(function, FunctionType) else None
    if code and code.co_argcount == len(arguments) and not code.co_kwonlyargcount:
        return
    if isinstance(function, np.ufunc):
        # A ufunc would take one argument more as the place for its result.
        if function.nin == len(arguments):
            return
        takes = f"{function.nin} argument{'s' * (function.nin != 1)}"
    else:
        try:
            # A decorator may supply or drop arguments, so the signature of what it wraps says nothing.
            signature = inspect.signature(function, follow_wrapped=False)
        except (TypeError, ValueError):
            return
        with contextlib.suppress(TypeError):
            signature.bind(*arguments)
            return
        bare = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
        takes = str(inspect.Signature(bare))
    called, label = ", ".join(arguments), getattr(function, "__name__", type(function).__name__)
    raise TypeError(
        f"{name} is called with ({called}), but {label} takes {takes}. Write it as lambda {called}: ..."
    )
