"""Arrays of points that remember how close they lie to the end of an interval, and their derivatives.

The nodes of a transformed basis come as close as exp(-1e9) to an end, where 1 + x is 0 in floating
point. A `Tracked` array is an ordinary array of the rounded points that also has a `Jet`, which holds each as

    anchor + scale * exp(log),

and keeps that form through NumPy's ufuncs. The array's own entries are the truth: the jet counts only
while it rounds to them. Code that converts the array, or writes to it by other means, sees plain floats.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Any

import numpy as np

from .._checks import Array
from .._kernels import tracked as kernel
from .analytic import Traced
from .derivative_table import spherical_j
from .jets import Jet, apply, lift, padded, select

# A distance whose logarithm is within this range is held as a float, which rounds less than a logarithm.
LOG_RANGE = 90.0
# A sum along an axis is taken term by term, and keeps its derivatives, up to this length.
_LONGEST_SUM = 1000
# Hooks for `traceable`: one sees each operand that has no jet, and one each outcome of a comparison.
AUDIT: ContextVar[Callable[[Any, int], Any] | None] = ContextVar("audit", default=None)
PATH: ContextVar[Callable[[Any], Any] | None] = ContextVar("path", default=None)


def _keeping_jet(name: str) -> Any:
    """An array's method whose result may have the same entries in order. If not, the jet does not count."""

    def method(self: Tracked, *args: Any, **options: Any) -> Any:
        values = getattr(_plain(self), name)(*args, **options)
        return _attach(values, self._jet) if values.dtype == self.dtype else values

    return method


class Tracked(np.ndarray, Traced):
    _jet: Jet | None = None

    def __getitem__(self, index: Any) -> Any:
        values = _plain(self)[index]
        if self._jet is None or self._jet.re.shape[0] != self.size:
            return values.view(Tracked) if isinstance(values, np.ndarray) else values
        where = (*(index if isinstance(index, tuple) else (index,)), slice(None), slice(None))
        tail = self._jet.re.shape[1:]
        jet = self._jet.mapped(lambda parts: parts.reshape(self.shape + tail)[where].reshape(-1, *tail))
        return _attach(np.asarray(values), jet)

    def __setitem__(self, index: Any, value: Any) -> None:
        before, after = _flat(self, self.shape), _flat(value, np.shape(value))
        _plain(self)[index] = _plain(value)
        self._jet = None
        if isinstance(before, Jet) or isinstance(after, Jet):
            source = np.full(self.shape, -1)
            source[index] = np.arange(np.size(value)).reshape(np.shape(value))
            if np.size(value):
                after = lift(after).mapped(lambda parts: parts[source.ravel()])
            self._jet = select(source >= 0, after, before) if np.size(value) else lift(before)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        outputs = options.pop("out", ())
        has_jet = any(getattr(x, "_jet", None) for x in inputs)
        if has_jet and method == "__call__" and not (options or ufunc.signature or outputs[1:]):
            result = _elementwise(functools.partial(apply, ufunc), inputs)
            # s += 1 leaves a scalar as it is, and so an array that stands in for one.
            if not outputs or (outputs[0] is inputs[0] and (outputs[0].ndim == 0 or PATH.get())):
                return result
            np.copyto(_plain(outputs[0]), _plain(result))
            if isinstance(outputs[0], Tracked):
                outputs[0]._jet = getattr(result, "_jet", None)
            return outputs[0]
        if has_jet and not outputs:
            first, last = np.asanyarray(inputs[0]), np.asanyarray(inputs[-1])
            if method == "outer" and not options:
                return ufunc(first[(..., *(None,) * last.ndim)], last)
            is_short = first.ndim == 2 and last.shape == first.shape[1:] and len(last) <= _LONGEST_SUM
            if ufunc is np.matmul and is_short and not options:
                return np.add.reduce(first * last, axis=1)
            if ufunc is np.add and method == "reduce" and _is_simple_sum(self, options):
                before = (slice(None),) * (options["axis"] % self.ndim)
                return sum(self[(*before, k)] for k in range(self.shape[options["axis"]]))
        if outputs:
            options["out"] = tuple(map(_plain, outputs))
        result = getattr(ufunc, method)(*map(_plain, inputs), **options)
        return outputs[0] if len(outputs) == 1 else result

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        # These would give the right values, but without their jets or with derivatives that cancel.
        if function is np.where and len(args) == 3 and any(isinstance(x, Tracked) for x in args[1:]):
            condition = args[0] != 0 if isinstance(args[0], Tracked) else args[0]
            if np.result_type(*map(_plain, args[1:])) in (float, complex):
                return _elementwise(select, (condition, *args[1:]))
        if function is np.select:
            return _select_first(*args, **kwargs)
        if function is np.sinc and len(args) == 1 and self.dtype == float and order_of(self):
            return _elementwise(lambda x: spherical_j(0, np.pi * x), args)
        return super().__array_function__(function, types, args, kwargs)

    def __float__(self) -> float:
        if order_of(self):
            raise TypeError("a float cannot hold derivatives")
        return float(_plain(self))

    copy, astype = _keeping_jet("copy"), _keeping_jet("astype")
    reshape, ravel, flatten = _keeping_jet("reshape"), _keeping_jet("ravel"), _keeping_jet("flatten")

    @property  # type: ignore[misc]
    def real(self) -> Any:
        return _attach(_plain(self).real, self._jet and self._jet.real)

    @property  # type: ignore[misc]
    def imag(self) -> Any:
        return _attach(_plain(self).imag, self._jet and self._jet.imag)


def _select_first(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    """np.select, through np.where."""
    result = default
    for condition, choice in zip(condlist[::-1], choicelist[::-1], strict=True):
        result = np.where(condition, choice, result)
    return result


def _is_simple_sum(array: Array, options: dict[str, Any]) -> bool:
    """Whether it is along one axis, and short enough to be taken term by term."""
    others = options.get("dtype") or options.get("keepdims") or "initial" in options
    if others or options.get("where", True) is not True or not isinstance(options.get("axis"), int):
        return False
    return array.ndim > 1 and 0 < array.shape[options["axis"]] <= _LONGEST_SUM


def _plain(operand: Any) -> Any:
    return operand.view(np.ndarray) if isinstance(operand, Tracked) else operand


def _attach(values: Array, jet: Jet | None) -> Tracked:
    array = values.view(Tracked)
    array._jet = jet
    return array


def _wrap(result: Any, shape: tuple[int, ...]) -> Any:
    if isinstance(result, Jet):
        return _attach(result.values.reshape(shape).copy(), result)
    if isinstance(result, tuple):
        return tuple(_wrap(each, shape) for each in result)
    path = PATH.get() if result.dtype == bool else None
    return result.reshape(shape)[()] if path is None else path(result.reshape(shape)[()])


def _jet_of(operand: Any) -> Jet | None:
    """The operand's jet. If its entries have changed since, they count, and have no known derivatives."""
    jet = operand._jet if isinstance(operand, Tracked) else None
    if jet is None or jet.values.tobytes() == operand.tobytes():
        return jet
    return padded(lift(_plain(operand).ravel()), operand.size, jet.terms, np.nan)


def _flat(operand: Any, shape: tuple[int, ...]) -> Any:
    """An operand, broadcast to the shape, as a jet, a number or a flat array."""
    jet = _jet_of(operand)
    if jet is None:
        if not isinstance(operand, (float, int)):
            values = np.asarray(operand)
            operand = np.broadcast_to(values, shape).flatten() if values.ndim else values[()]
        audit = AUDIT.get()
        return operand if audit is None else audit(operand, math.prod(shape))
    if operand.shape == shape:
        return jet
    source = np.broadcast_to(np.arange(operand.size).reshape(operand.shape), shape).ravel()
    return jet.mapped(lambda parts: parts[source])


def _elementwise(function: Any, operands: tuple[Any, ...]) -> Any:
    shape = operands[0].shape if len(operands) == 1 else np.broadcast(*operands).shape
    return _wrap(function(*[_flat(operand, shape) for operand in operands]), shape)


def track(anchor: Any, scale: Any, log: Array) -> Tracked:
    """The array anchor + scale * exp(log)."""
    fields = np.empty((3, *np.shape(log)))
    fields[0], fields[1], fields[2] = anchor, scale, log
    anchors, scales, logs = fields.reshape(3, -1)
    return _wrap(Jet(kernel.numbers(anchors, scales, logs, LOG_RANGE)), fields.shape[1:])


def with_values(points: Tracked, values: Array) -> Tracked:
    """The same points, but for those that these values round differently."""
    series, differs = lift(points._jet).re.copy(), (_plain(points) != values).ravel()
    series[differs] = kernel.constants(values.ravel()[differs])
    return _wrap(Jet(series), points.shape)


def renewed(points: Tracked) -> Tracked:
    """Points that are kept, with a jet of their own: a jet remembers every function that is applied to it."""
    return _attach(_plain(points), Jet(lift(points._jet).re))


def stacked(entries: Sequence[Any], shape: tuple[int, ...]) -> Tracked:
    """Single numbers, tracked or not, as one array."""
    jets = [lift(_flat(entry, ())) for entry in entries]
    terms = max(jet.terms for jet in jets)
    jets = [padded(jet, 1, terms) for jet in jets]
    im = np.concatenate([jet.imag.re for jet in jets]) if any(jet.im is not None for jet in jets) else None
    return _wrap(Jet(np.concatenate([jet.re for jet in jets]), im), shape)


def order_of(values: Any) -> int:
    """How many derivatives the values carry."""
    return values._jet.terms - 1 if isinstance(values, Tracked) and values._jet is not None else 0


def derivatives(function: Callable[[Tracked], Any], points: Any, orders: Sequence[int]) -> list[Tracked]:
    """A formula's derivatives of these orders, from one call. They carry as many more as the points do."""
    points = points if isinstance(points, Tracked) else np.asarray(points, float)
    shape, size = points.shape, points.size
    x = lift(_flat(points, shape))
    terms = x.terms + max(orders)
    result = function(_wrap(x.as_variable(terms), shape))
    series = padded(lift(_flat(result, shape)), size, terms)
    return [_wrap(series.derivative(order, x), shape) for order in orders]


def mantissa_and_log(values: Array) -> tuple[Array, Array]:
    """m and l such that the values are m * exp(l), even past the range of floats."""
    jet = _jet_of(values)
    if jet is None:
        return np.asarray(values), np.zeros(np.shape(values))
    mantissa, log = jet.magnitude()
    return mantissa.reshape(values.shape), log.reshape(values.shape)
