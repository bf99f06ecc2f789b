"""Forward-mode Taylor arithmetic on tracked numbers, under NumPy's ufuncs.

Arithmetic is the kernel's. Any other function gets its value from the kernel, a formula or NumPy, and its
other terms from the chain rule and the table in `derivative_table`. A derivative that is not known is NaN.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import roots_sh_legendre, xlogy

from .._approx.exponents import snapped
from .._checks import EPS, Array
from .._kernels import tracked as kernel
from .analytic import Analytic, Traced
from .derivative_table import COMPLEX_FORMULAS, DERIVATIVES, lambert

# Arguments at which a function shows its leading power, and still has values in floating point.
_PROBES = 2.0 ** np.array([-60, -80, -100])
_TINY = 1e-280
# The number of floats in one of the kernel's tracked numbers.
_FIELDS = 6
_MINUS_ONE = kernel.constants(np.array([-1.0]))
# Within this distance of an anchor, Gauss's rule with these points on (0, 1) gives a function's mean slope.
_NEAR = 1 / 16
_NODES, _WEIGHTS = roots_sh_legendre(5)


class Jet(np.lib.mixins.NDArrayOperatorsMixin, Traced):
    """A Taylor series at each of some points, as the kernel's arrays. It is immutable, and flat."""

    def __init__(self, re: Array, im: Array | None = None) -> None:
        self.re, self.im = re, im

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any) -> Any:
        return apply(ufunc, *inputs)

    @property
    def terms(self) -> int:
        return self.re.shape[1]

    @property
    def values(self) -> Array:
        """The first terms, rounded."""
        return self.re[:, 0, 0] if self.im is None else _complex(self.re[:, 0, 0], self.im[:, 0, 0])

    @property
    def real(self) -> Jet:
        return Jet(self.re)

    @property
    def imag(self) -> Jet:
        return Jet(np.zeros_like(self.re) if self.im is None else self.im)

    def mapped(self, change: Callable[[Array], Array]) -> Jet:
        """With the same change to the arrays of the real and the imaginary part."""
        re = np.ascontiguousarray(change(self.re))
        return Jet(re, None if self.im is None else np.ascontiguousarray(change(self.im)))

    def as_variable(self, terms: int) -> Jet:
        """The same points as the independent variable."""
        series = np.zeros((len(self.re), terms, _FIELDS))
        series[:, 0], series[:, 1:2, :2] = self.re[:, 0], 1
        return Jet(series)

    def derivative(self, order: int, argument: Jet) -> Jet:
        """The series of f^(order)(argument), where this is the series of f at the argument's first terms."""
        value = self.mapped(lambda parts: parts[:, order : order + 1])
        value = _multiply(value, lift(float(math.factorial(order)))) if order > 1 else value
        if argument.terms == 1:
            return value
        return _chain(value, self.derivative(order + 1, argument.shorter), argument)

    def magnitude(self) -> tuple[Array, Array]:
        """m and l such that the first terms are m exp(l)."""
        re, log = kernel.magnitudes(self.re)
        if self.im is None:
            return re, log
        im, im_log = kernel.magnitudes(self.im)
        log, im_log = np.where(re == 0, im_log, log), np.where(im == 0, log, im_log)
        larger = np.maximum(log, im_log)
        return _complex(re * np.exp(log - larger), im * np.exp(im_log - larger)), larger

    @cached_property
    def shorter(self) -> Jet:
        """Without the last term."""
        return self.mapped(lambda parts: parts[:, :-1])

    @cached_property
    def _images(self) -> dict[Any, Any]:
        return {}

    def through(self, function: Any, *operands: Any) -> Any:
        """A function whose last operand is this. Recurrences ask for the same one often, so it is kept."""
        if any(np.ndim(parameter) for parameter in operands[:-1]):
            return _composition(function, operands)
        key = function, operands[:-1]
        if key not in self._images:
            self._images[key] = _composition(function, operands)
        return self._images[key]


def _complex(re: Array, im: Array) -> Array:
    values = re.astype(complex)
    values.imag = im
    return values


def lift(operand: Any) -> Jet:
    """A number or a flat array as a constant."""
    if isinstance(operand, Jet):
        return operand
    if isinstance(operand, (float, int)):
        return Jet(np.array([[[operand, operand, 0, 0, 0, 0]]], float))
    values = np.asarray(operand)
    if values.dtype.kind == "c":
        return Jet(lift(values.real).re, lift(values.imag).re)
    return Jet(kernel.constants(np.ascontiguousarray(values, float)))


def padded(x: Jet, points: int, terms: int, filling: float = 0.0) -> Jet:
    """The series at this many points, with its missing terms set to the filling."""
    if x.re.shape[:2] == (points, terms):
        return x

    def pad(parts: Array) -> Array:
        result = np.zeros((points, terms, _FIELDS))
        result[:, : parts.shape[1]] = parts
        result[:, parts.shape[1] :, :2] = filling
        return result

    return x.mapped(pad)


def _joined(re: Jet, im: Jet) -> Jet:
    shape = max(len(re.re), len(im.re)), max(re.terms, im.terms)
    return Jet(padded(re, *shape).re, padded(im, *shape).re)


def select(condition: Any, first: Any, second: Any) -> Jet:
    """As np.where."""
    x, y = lift(first), lift(second)
    if x.im is not None or y.im is not None:
        return _joined(select(condition, x.real, y.real), select(condition, x.imag, y.imag))
    x, y = (padded(z, len(z.re), max(x.terms, y.terms)) for z in (x, y))
    return Jet(np.where(np.reshape(condition, (-1, 1, 1)), x.re, y.re))


def _add(x: Jet, y: Jet, subtract: bool = False) -> Jet:
    re = Jet(kernel.add(x.re, y.re, subtract))
    return re if x.im is None and y.im is None else _joined(re, _add(x.imag, y.imag, subtract))


def _multiply(x: Jet, y: Jet) -> Jet:
    if x.im is None and y.im is None:
        return Jet(kernel.multiply(x.re, y.re))
    # With a real factor too: these are NumPy's signs of zero, which choose the side of a branch cut.
    return _joined(x.real * y.real - x.imag * y.imag, x.real * y.imag + x.imag * y.real)


def _divide(x: Jet, y: Jet) -> Jet:
    if y.im is not None:
        return x * _power(y, lift(-1.0))
    return Jet(kernel.divide(x.re, y.re)) if x.im is None else _joined(x.real / y, x.imag / y)


def _chain(value: Jet, slope: Jet, x: Jet) -> Jet:
    if value.im is None and slope.im is None and x.im is None:
        return Jet(kernel.chain(value.re, slope.re, x.re))
    zero = lift(np.zeros(len(x.re)))
    re = _chain(value.real, slope.real, x.real) - _chain(zero, slope.imag, x.imag)
    return _joined(re, _chain(value.imag, slope.imag, x.real) + _chain(zero, slope.real, x.imag))


def _power(x: Jet, exponent: Jet) -> Jet:
    if exponent.terms > 1:
        return np.exp(exponent * np.log(x))
    p: Any = exponent.values
    if len(p) > 1:
        x = padded(x, len(p), x.terms)
    elif exponent.im is None and math.isfinite(p[0]):
        # x**(0.8 - 1) is meant to be x**-0.2, as the weight that holds it is.
        p = snapped(float(p[0]))
        if p in (0, 1, 2):
            return _multiply(x, x) if p == 2 else x if p else lift(np.ones(len(x.re)))
    if x.im is None and exponent.im is None:
        value = Jet(kernel.power(x.re, lift(p).re))
    else:
        value = lift(x.values**p)
    return value if x.terms == 1 else _chain(value, _multiply(lift(p), _power(x.shorter, lift(p - 1))), x)


def _signed(x: Jet) -> Array:
    """Floats with the signs of real numbers, even of those that underflow."""
    return kernel.magnitudes(x.re)[0]


def _compared(compare: np.ufunc) -> Callable[[Jet, Jet], Array]:
    def rule(x: Jet, y: Jet) -> Array:
        difference = _signed(_add(x, y, True))
        return np.where(np.isnan(difference), compare(x.values, y.values), compare(difference, 0))

    return rule


def _floor(x: Jet) -> Array:
    nearest = np.rint(x.values)
    return nearest - (x < nearest)


def _absolute(x: Any) -> Jet:
    return x * np.where(_signed(x) < 0, -1.0, 1.0) if x.im is None else np.hypot(x.real, x.imag)


def _maximum(x: Jet, y: Jet, keeps_nan: bool = True) -> Jet:
    return select((x >= y) | np.isnan((x if keeps_nan else y).values), x, y)


def _divmod(x: Jet, y: Jet) -> tuple[Array, Jet]:
    # Away from an end, NumPy's quotient says on which side of a jump a point lies.
    quotient = np.where(x.re[:, 0, 2] != 0, _floor(x / y), x.values // y.values)
    return quotient, x - y * quotient


def _angle(y: Any, x: Any) -> Jet:
    turn = select(abs(x) >= abs(y), np.arctan(y / x), -np.arctan(x / y))
    return turn + np.pi / 2 * np.rint((np.arctan2(y.values, x.values) - turn.values) / (np.pi / 2))


_RULES: dict[str, Callable[..., Any]] = {
    "add": _add,
    "subtract": lambda x, y: _add(x, y, True),
    "multiply": _multiply,
    "divide": _divide,
    "power": _power,
    "float_power": _power,
    # NumPy 1 turns x**0 into this.
    "_ones_like": lambda x: _power(x, lift(0.0)),
    "negative": lambda x: x.mapped(lambda parts: kernel.multiply(parts, _MINUS_ONE)),
    "positive": lambda x: x,
    "conjugate": lambda x: x if x.im is None else _joined(x.real, -x.imag),
    "square": lambda x: _multiply(x, x),
    "sqrt": lambda x: _power(x, lift(0.5)),
    "reciprocal": lambda x: 1 / x,
    "absolute": _absolute,
    "log2": lambda x: np.log(x) / math.log(2),
    "log10": lambda x: np.log(x) / math.log(10),
    "xlogy": lambda x, y: select(_signed(abs(x)) == 0, 0.0, x * np.log(y)),
    "xlog1py": lambda x, y: select(_signed(abs(x)) == 0, 0.0, x * np.log1p(y)),
}
_COMPARISONS = (np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal)
_REAL_RULES: dict[str, Callable[..., Any]] = {
    **{compare.__name__: _compared(compare) for compare in _COMPARISONS},
    "sign": lambda x: np.sign(_signed(x)),
    "heaviside": lambda x, middle: np.heaviside(_signed(x), middle.values),
    "floor": _floor,
    "ceil": lambda x: -_floor(-x),
    "rint": lambda x: np.rint(x.values),
    "trunc": lambda x: np.sign(x) * _floor(abs(x)),
    "floor_divide": lambda x, y: x.values // y.values,
    "divmod": _divmod,
    "remainder": lambda x, y: _divmod(x, y)[1],
    "fmod": lambda x, y: np.sign(x) * (abs(x) % abs(y)),
    "modf": lambda x: (x - np.trunc(x), np.trunc(x)),
    "fabs": _absolute,
    "copysign": lambda x, y: abs(x) * np.copysign(1.0, _signed(y)),
    "maximum": _maximum,
    "minimum": lambda x, y: -_maximum(-x, -y),
    "fmax": lambda x, y: _maximum(x, y, False),
    "fmin": lambda x, y: -_maximum(-x, -y, False),
    "clip": lambda x, low, high: np.minimum(np.maximum(x, low), high),
    "cbrt": lambda x: np.sign(x) * abs(x) ** (1 / 3),
    "hypot": lambda x, y: np.sqrt(x * x + y * y),
    "arctan2": _angle,
    "logaddexp": lambda x, y: np.maximum(x, y) + np.log1p(np.exp(np.minimum(x, y) - np.maximum(x, y))),
    "entr": lambda x: select(x < 0, -np.inf, -apply(xlogy, x, x)),
    **dict.fromkeys(["deg2rad", "radians"], lambda x: x * (np.pi / 180)),
    **dict.fromkeys(["rad2deg", "degrees"], lambda x: x * (180 / np.pi)),
}
# Values of functions with poles or branch points, by formulas that bring those out.
_FORMULAS: dict[str, Callable[[Any], Any]] = {
    "tan": lambda x: np.sin(x) / np.cos(x),
    "arcsin": lambda x: 2 * np.arctan(x / (1 + np.sqrt((1 - x) * (1 + x)))),
    "arccos": lambda x: 2 * np.arctan(np.sqrt((1 - x) / (1 + x))),
    "arccosh": lambda x: 2 * np.log1p((x - 1) / (np.sqrt(2 * x + 2) + 2) + np.sqrt((x - 1) / 2)),
    "arctanh": lambda x: (np.log1p(x) - np.log1p(-x)) / 2,
}


def apply(function: Any, *operands: Any) -> Any:
    """A ufunc of jets, numbers and flat arrays. A result that is constant or not a number may be an array."""
    name = function.__name__
    if name in _RULES:
        return _RULES[name](*map(lift, operands))
    if name in _REAL_RULES:
        jets = [lift(x) for x in operands]
        if all(x.im is None for x in jets):
            return _REAL_RULES[name](*jets)
    if name == "_lambertw":
        return lambert(*operands[::-1])
    if isinstance(operands[-1], Jet) and not any(isinstance(x, Jet) for x in operands[:-1]):
        return operands[-1].through(function, *operands)
    terms = max(x.terms for x in operands if isinstance(x, Jet))
    results = function(*(x.values if isinstance(x, Jet) else x for x in operands))
    return _each(lambda values: _without_derivatives(values, terms), results)


def _each(function: Callable[..., Any], *results: Any) -> Any:
    """The function of a ufunc's result, or of each one if it has several."""
    return tuple(map(function, *results)) if isinstance(results[0], tuple) else function(*results)


def _without_derivatives(value: Any, terms: int) -> Any:
    if not isinstance(value, Jet) and value.dtype.kind not in "fc":
        return value
    return padded(lift(value), len(lift(value).re), terms, np.nan)


def _composition(function: Any, operands: tuple[Any, ...]) -> Any:
    """The series of f(x), by the chain rule from that of f'(x) with one term less."""
    *parameters, x = operands
    name = function.__name__
    if x.terms > 1 and x.im is not None and name in COMPLEX_FORMULAS:
        return COMPLEX_FORMULAS[name](*operands)
    if x.terms > 1:
        lower = x.shorter.through(function, *parameters, x.shorter)
        value = _each(lambda y: y.mapped(lambda parts: parts[:, :1]) if isinstance(y, Jet) else y, lower)
        rule = function.slope if isinstance(function, Analytic) else DERIVATIVES.get(name)
        if rule is None:
            return _each(lambda y: _without_derivatives(y, x.terms), value)
        slope = rule(*parameters, x.shorter)
        return _each(lambda y, dy: _chain(y, lift(dy), x), value, slope)
    if x.im is None and name in kernel.FUNCTIONS:
        return Jet(kernel.function(name, x.re))
    if x.im is None and name in _FORMULAS:
        return _FORMULAS[name](x)
    results = function(*parameters, x.values)
    if x.im is None and not isinstance(results, tuple) and results.dtype == float:
        image = _past_underflow(function, parameters, x, results)
    else:
        image = _each(lambda values: _without_derivatives(values, 1), results)
    return _anchored(function, parameters, x, image) if isinstance(function, Analytic) else image


def _anchored(function: Analytic, parameters: list[Any], x: Jet, image: Jet) -> Jet:
    """f(a + d) as f(a) + d ∫₀¹ f'(a + s d) ds, which keeps an offset d that f(a + d) would round away."""
    anchors = x.re[:, 0, 1] if x.im is None else _complex(x.re[:, 0, 1], x.im[:, 0, 1])
    offset = x - anchors
    (near,) = np.nonzero((abs(offset.values) <= _NEAR) & (offset.magnitude()[0] != 0))
    if len(near) == 0:
        return image
    parameters = [each[near] if np.ndim(each) else each for each in parameters]
    a, d, exact = anchors[near], offset.values[near], image.values[near]
    start, mean = np.zeros((2, len(anchors)), exact.dtype)
    start[near] = function(*parameters, a)
    mean[near] = _WEIGHTS @ function.slope(*parameters, a + _NODES[:, None] * d)
    # The rule fails next to a singularity, and a zero at the anchor has lost nothing.
    holds = np.zeros(len(anchors), bool)
    holds[near] = abs(start[near] + d * mean[near] - exact) < 32 * EPS * abs(start[near])
    return select(holds, start + offset * mean, image)


def _past_underflow(function: Any, parameters: list[Any], x: Jet, results: Array) -> Jet:
    """f(x) as c x^p where x or f(x) is out of the range of floats. Three probes give c and p, and check p."""
    size, image = abs(x.values), lift(results)
    is_lost = (size < _TINY) | ((size < _PROBES[0]) & ~((abs(results) > _TINY) & (abs(results) < 1 / _TINY)))
    if not is_lost.any() or any(map(np.ndim, parameters)):
        return image
    for sign in (1.0, -1.0):
        if not (lost := is_lost & (sign * _signed(x) > 0)).any():
            continue
        values = function(*parameters, sign * _PROBES)
        first, second = np.log(values[1:] / values[:-1]) / np.log(_PROBES[1] / _PROBES[0])
        power = (first + second) / 2
        if abs(first - second) < 1e-13 < abs(power):
            power = round(power, 8) if abs(round(power, 8) - power) < 1e-13 else power
            image = select(lost, (sign * x) ** power * (values[0] / _PROBES[0] ** power), image)
    return image
