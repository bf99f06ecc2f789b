"""A symbol as a tree of plain tuples, which pickles as it is.

A node is ("powers", ((exponent, coefficient), ...)) for a sum of powers of s, highest first; ("delay", τ)
for exp(-τ s); ("callable", function, is_real); or (ufunc, *operands).
"""

from __future__ import annotations

import cmath
import re
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._approx.exponents import snapped
from .._checks import EPS

Tree = tuple[Any, ...]
Terms = tuple[tuple[float, complex], ...]

S: Tree = ("powers", ((1.0, 1.0),))
ONE: Tree = ("powers", ((0.0, 1.0),))
MINUS_ONE: Tree = ("powers", ((0.0, -1.0),))
_SIGNS = {np.add: (" + ", 0), np.multiply: (" * ", 1), np.divide: (" / ", 1), np.power: ("**", 2)}


def powers(terms: Iterable[tuple[float, complex]]) -> Tree:
    sums: dict[float, complex] = defaultdict(float)
    for exponent, coefficient in terms:
        total = sums[exponent] + coefficient
        sums[exponent] = total if not abs(total) < 2 * EPS * abs(coefficient) else 0.0
    return "powers", tuple(sorted((term for term in sums.items() if term[1]), reverse=True))


def constant(value: complex) -> Tree:
    return "powers", ((0.0, value),) if value else ()


def number_of(tree: Tree) -> complex | None:
    if tree[0] != "powers" or len(tree[1]) > 1 or (tree[1] and tree[1][0][0]):
        return None
    return tree[1][0][1] if tree[1] else 0.0


def longest_delay(tree: Tree) -> float:
    if isinstance(tree[0], str):
        return abs(tree[1]) if tree[0] == "delay" else 0.0
    return max(map(longest_delay, tree[1:]))


def is_real(tree: Tree) -> bool:
    """Whether real inputs have real responses."""
    if tree[0] == "powers":
        return not any(coefficient.imag for _, coefficient in tree[1])
    return tree[0] == "delay" or (tree[2] if tree[0] == "callable" else all(map(is_real, tree[1:])))


def _expanded(first: Terms, second: Terms) -> Terms:
    return tuple((snapped(a + b) if a and b else a + b, c * d) for a, c in first for b, d in second)


def add(first: Tree, second: Tree) -> Tree:
    if first[0] == second[0] == "powers":
        return powers(first[1] + second[1])
    if second[0] == "powers" and first[0] is np.divide and first[1][0] == first[2][0] == "powers":
        # H - H(∞) must not be left to rounding.
        top = powers(first[1][1] + _expanded(second[1], first[2][1]))
        if not top[1] or top[1][0][0] < first[1][1][0][0]:
            return divide(top, first[2])
    operands = [each for tree in (first, second) for each in (tree[1:] if tree[0] is np.add else [tree])]
    operands = [each for each in operands if number_of(each) != 0]
    return (np.add, *operands) if len(operands) > 1 else operands[0]


def multiply(first: Tree, second: Tree) -> Tree:
    if first[0] == second[0] == "powers" and min(len(first[1]), len(second[1])) <= 1:
        return powers(_expanded(first[1], second[1]))
    for factor, other in ((first, second), (second, first)):
        if (number := number_of(factor)) in (0, 1):
            return other if number else factor
    return np.multiply, first, second


def divide(first: Tree, second: Tree) -> Tree:
    if number_of(second) == 0:
        raise ZeroDivisionError("a Transfer was divided by zero")
    if first[0] == second[0] == "powers" and len(second[1]) == 1:
        ((exponent, divisor),) = second[1]
        return powers((a, c / divisor) for a, c in _expanded(first[1], ((-exponent, 1.0),)))
    return first if number_of(first) == 0 or second == ONE else (np.divide, first, second)


def power(base: Tree, exponent: Tree) -> Tree:
    order = number_of(exponent)
    if order in (0, 1):
        return base if order else ONE
    if isinstance(order, float) and base[0] == "powers" and len(base[1]) == 1:
        ((a, c),) = base[1]
        if order % 1 == 0 or (c.imag == 0 and c.real > 0):
            return "powers", ((order if a == 1 else snapped(a * order), c**order),)
    if isinstance(order, float) and base[0] == "delay":
        return "delay", base[1] * order
    if order is None and (number := number_of(base)):
        return exponential(multiply(constant(cmath.log(number)), exponent))
    return np.power, base, exponent


def exponential(tree: Tree) -> Tree:
    """The exponential, with a real multiple of s in the exponent as a dead time."""
    if tree[0] is np.add:
        return multiply(exponential(tree[1]), exponential(tree[2] if len(tree) == 3 else (np.add, *tree[2:])))
    if tree[0] != "powers" or not (delay := -dict(tree[1]).get(1.0, 0.0).real):
        return np.exp, tree
    return multiply(("delay", delay), applied(np.exp, powers((*tree[1], (1.0, delay)))))


_RULES: dict[Any, Any] = {
    np.add: add,
    np.subtract: lambda first, second: add(first, multiply(MINUS_ONE, second)),
    np.negative: lambda tree: multiply(MINUS_ONE, tree),
    np.positive: lambda tree: tree,
    np.multiply: multiply,
    np.divide: divide,
    np.reciprocal: lambda tree: divide(ONE, tree),
    np.power: power,
    np.float_power: power,
    np.sqrt: lambda tree: power(tree, constant(0.5)),
    np.square: lambda tree: power(tree, constant(2.0)),
    np.exp: lambda tree: exponential(tree) if tree[1] else ONE,
}


def applied(ufunc: np.ufunc, *operands: Tree) -> Tree:
    return _RULES[ufunc](*operands) if ufunc in _RULES else (ufunc, *operands)


def text(tree: Tree, context: int = 0) -> str:
    """The tree as it would be typed, in brackets if an operator around it has a higher precedence."""
    if tree[0] == "callable":
        return f"{getattr(tree[1], '__name__', 'symbol')}(s)"
    if tree[0] == "delay":
        return f"exp({text(powers([(1.0, -tree[1])]))})"
    if tree[0] == "powers":
        parts = []
        for exponent, c in tree[1]:
            factor = f"({c:.15g})" if c.imag else f"{c.real:.15g}"
            variable = "s" if exponent == 1 else f"s**{exponent:.15g}"
            parts.append((factor[:-1] if c in (1, -1) else factor + " * ") + variable if exponent else factor)
        body = " + ".join(parts) or "0"
        precedence = 0 if len(parts) > 1 else 1 if " " in body or body[0] == "-" else 2 if "*" in body else 3
    elif tree[0] in _SIGNS:
        sign, precedence = _SIGNS[tree[0]]
        rest = [text(each, precedence + (tree[0] is np.divide)) for each in tree[2:]]
        body = sign.join([text(tree[1], precedence + (tree[0] is np.power)), *rest])
    else:
        return f"{tree[0].__name__}({', '.join(map(text, tree[1:]))})"
    body = re.sub(r"(?<![*e])-1 \* ", "-", body).replace("+ -", "- ")
    return f"({body})" if precedence < context else body
