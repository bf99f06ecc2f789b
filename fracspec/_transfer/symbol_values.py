"""The values of a symbol, also where they or s lie far beyond the range of floating point.

The step response of 1 / (1 + s^0.01) is still 0.001 at t = 1e-300, so a `Fun` asks for values at times like
exp(-1e12). These are held as a `Sample`: a mantissa m and a real logarithm l, for m exp(l).
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._approx.exponents import snapped
from .._checks import EPS, Array, as_array
from .._functions.series import Sample
from .expressions import Tree, number_of

# Logarithms of s at which every power but the leading one has died out.
_FAR = np.array([2.0**39, 2.0**40])
# A function is tried at these log |x|, to see how far it stays in range.
_LADDER = np.arange(600.0)
# Past this logarithm of its argument, an exponential is as good as 0 or infinite.
_SATURATED = 30.0
_BASES = {np.log: 1.0, np.log2: math.log(2), np.log10: math.log(10)}


def values(tree: Tree, s: Array, known: dict[Any, Any] | None = None) -> Array:
    """The symbol at complex points. Trees that share branches may share `known`."""
    with np.errstate(all="ignore"):
        result = _plain(tree, s, {} if known is None else known)
        result = np.full(s.shape, result, complex) if np.ndim(result) == 0 else result
        if (failed := ~np.isfinite(result)).any():
            points, result = s[failed], result.copy()
            log = np.maximum(np.log(abs(points)), -_FAR[-1])
            result[failed] = unscaled(scaled(tree, 1j * np.angle(points), log))
    return result


def _plain(tree: Tree, s: Array, known: dict[Any, Any]) -> Any:
    kind = tree[0]
    if kind == "powers":
        known.update({("power", a): s**a for a, _ in tree[1] if a and ("power", a) not in known})
        terms = [c * known["power", a] if a else c for a, c in tree[1]]
        return sum(terms[1:], terms[0]) if terms else 0.0
    if id(tree) not in known:
        if isinstance(kind, str):
            result = np.exp(-tree[1] * s) if kind == "delay" else called(tree[1], s)
        else:
            operands = [_plain(each, s, known) for each in tree[1:]]
            operands[-1] = operands[-1] if any(map(np.ndim, operands)) else complex(operands[-1])
            result = functools.reduce(kind, operands) if kind is np.add else kind(*operands)
        # The tree is kept alive, so that no other takes its id.
        known[id(tree)] = result, tree
    return known[id(tree)][0]


def called(function: Callable[[Array], Any], s: Array) -> Array:
    result = as_array(function(s.flatten()), "what the symbol returns")
    if result.shape not in ((), (s.size,)):
        raise ValueError(
            f"the symbol returned the shape {result.shape} for {s.size} values of s; give one each"
        )
    return (result + np.zeros(s.size, complex)).reshape(s.shape)


def unscaled(sample: Sample) -> Array:
    mantissa, log = sample
    with np.errstate(all="ignore"):
        factor, result = np.exp(log), np.zeros(np.broadcast(mantissa, log).shape, complex)
        # A complex product would turn an infinite value into NaN.
        result.real, result.imag = (np.where(x == 0, 0, x * factor) for x in (mantissa.real, mantissa.imag))
    return result if np.iscomplexobj(mantissa) else result.real


def _relative(log: Any, reference: Any) -> Any:
    """The difference of two logarithms. That of two huge ones is 0 if it is only their rounding."""
    difference = log - reference
    return np.where(abs(difference) < 8 * EPS * (abs(reference) - 100), 0.0, difference)


def summed(samples: Sequence[Sample]) -> Sample:
    logs = [log if np.all(mantissa) else np.where(mantissa == 0, -1e300, log) for mantissa, log in samples]
    top = functools.reduce(np.maximum, logs)
    total: Any = sum(mantissa * np.exp(_relative(log, top)) for (mantissa, _), log in zip(samples, logs))
    return total, np.where(top == -1e300, 0.0, top)


def by_rows(sample: Sample) -> Sample:
    """The same values, with one logarithm for each row."""
    mantissa, log = sample
    top = log.max(axis=1, keepdims=True)
    return mantissa * np.exp(log - top), top[:, 0]


def scaled(tree: Tree, phase: Array, log: Array) -> Sample:
    """The symbol at s = exp(phase + log), for a complex phase of modest size and a real log of any.

    Powers of s go on smoothly across the negative axis, where the imaginary part of the phase passes π.
    """
    known: dict[int, Sample] = {}

    def value(node: Tree) -> Sample:
        kind = node[0]
        if kind == "powers":
            terms = [(c * np.exp(a * phase), a * log) for a, c in node[1] or [(0.0, 0.0)]]
            return terms[0] if len(terms) == 1 else summed(terms)
        if kind == "delay":
            return _exp((-node[1] * np.exp(phase), log))
        if id(node) not in known:
            known[id(node)] = (
                _continued(functools.partial(called, node[1]), (np.exp(phase), log))
                if kind == "callable"
                else _applied(kind, list(map(value, node[1:])), list(map(number_of, node[1:])))
            )
        return known[id(node)]

    with np.errstate(all="ignore"):
        mantissa, result = value(tree)
    return mantissa + np.zeros(np.broadcast(phase, log).shape), result


def _applied(ufunc: Any, operands: list[Sample], numbers: list[complex | None]) -> Sample:
    (first, log), (last, last_log) = operands[0], operands[-1]
    if ufunc is np.add:
        return summed(operands)
    if ufunc in (np.multiply, np.divide):
        return ufunc(first, last), _relative(log, last_log if ufunc is np.divide else -last_log)
    if ufunc is np.power:
        order = unscaled(operands[1]) if numbers[1] is None else numbers[1]
        return first**order * np.exp(1j * order.imag * log), order.real * log
    if ufunc is np.exp:
        return _exp(operands[0])
    if ufunc in _BASES:
        return (np.log(first) + log) / _BASES[ufunc], 0 * log
    if numbers.count(None) != 1:
        return ufunc(*map(unscaled, operands)), 0 * log
    result = _continued(
        lambda x: ufunc(*(x if number is None else number for number in numbers)),
        operands[numbers.index(None)],
    )
    if ufunc in (np.sinh, np.cosh, np.expm1):
        sign = np.sign(first.real) if ufunc is not np.expm1 else np.ones(first.shape)
        large, (mantissa, huge) = unscaled((sign * first, log)).real > 40, _exp((sign * first, log))
        mantissa = mantissa * (1 if ufunc is np.expm1 else sign / 2 if ufunc is np.sinh else 0.5)
        return np.where(large, mantissa, result[0]), np.where(large, huge, result[1])
    return result


def _exp(sample: Sample) -> Sample:
    x = sample[0] * np.exp(np.minimum(sample[1], _SATURATED))
    return np.exp(1j * x.imag), x.real


def _continued(function: Callable[[Array], Array], sample: Sample) -> Sample:
    """A function of floats, continued as a power of its argument where either is out of range."""
    x, size = unscaled(sample), np.log(abs(sample[0])) + sample[1]
    direction, log = np.broadcast_to(sample[0] / abs(sample[0]), x.shape), np.zeros(x.shape)
    for sign in (1, -1):
        if (far := np.isfinite(size) & (sign * size > 2)).any():
            logs = np.log(abs(function(direction[far][0] * np.exp(sign * _LADDER))))
            reach = max(int(np.argmin(np.append(abs(logs) < 600, False))) - 2, 1)
            slope = sign * np.nan_to_num(logs[reach] - logs[reach - 1 - reach // 8]) / (1 + reach // 8)
            # Over the logarithms that follow, the least error in a slope would be a large factor.
            slope = round(slope, 2) if abs(slope - round(slope, 2)) < 1e-6 else slope
            far &= (sign * size > reach) & np.isfinite(logs[reach])
            x[far], log[far] = direction[far] * math.exp(sign * reach), slope * (size[far] - sign * reach)
    result = function(x) + 0j
    # A mantissa near the ends of the range would overflow in a product.
    shift = np.round(np.log(abs(result).clip(1e-300)) / 100) * 100 * (result != 0)
    return result * np.exp(-shift), log + shift


def asymptote(tree: Tree, sign: int = 1) -> tuple[float, complex]:
    """γ and c for which the symbol goes as c s^γ, as s → ∞, or as s → 0 for a negative sign.

    With a logarithm beside the power, c is 0 or infinite.
    """
    mantissa, log = scaled(tree, np.zeros(2, complex), sign * _FAR)
    order = float(log[1] - log[0]) / (sign * _FAR.item(0))
    order = snapped(order) if math.isfinite(order) else 0.0
    first, last = (mantissa if order else unscaled((mantissa, log))).tolist()
    if not (first and last):
        return -sign * math.inf, 0.0
    if not abs(abs(last / first) - 1) < 0.01:
        return order, 0.0 if abs(last) < abs(first) else math.inf
    return order, last if abs(last.imag) > 8 * EPS * abs(last) else last.real


def limit(tree: Tree, order: int = 0) -> complex:
    """The limit of the symbol over s^order, as s → ∞."""
    leading, factor = asymptote(tree)
    return 0.0 if leading < order else factor if leading == order else math.inf
