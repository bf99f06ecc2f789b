"""A symbol with its dead times set apart, as a quotient of two sums Σ exp(-delay s) H_delay(s)."""

from __future__ import annotations

import numpy as np

from .._checks import EPS
from .expressions import (
    ONE,
    Tree,
    add,
    constant,
    divide,
    longest_delay,
    multiply,
    number_of,
    power,
    powers,
    text,
)
from .symbol_values import values

# The trees by their delays. None of them holds a dead time.
Delayed = dict[float, Tree]
# Two symbols that agree at these points are taken to be the same.
PROBES = np.outer(10.0 ** np.arange(-9, 10, 1.5), [1.1, 0.3 + 1j, 0.6 - 0.7j]).ravel()


def joined(top: Delayed, bottom: Delayed) -> Tree:
    sums = [constant(0.0)] * 2
    for index, terms in enumerate((top, bottom)):
        for delay, tree in terms.items():
            sums[index] = add(sums[index], multiply(("delay", delay), tree) if delay else tree)
    return divide(*sums)


def add_delayed(total: Delayed, delay: float, tree: Tree) -> None:
    """Add a term. Delays that differ by rounding are one, and 0.1 + 0.2 is 0.3."""
    known = (*total, float(f"{delay:.12g}"), delay)
    delay = next(each for each in known if abs(each - delay) <= 8 * EPS * abs(delay))
    if delay not in total:
        total[delay] = tree
        return
    total[delay] = add(total[delay], tree)
    # Terms that cancel, as in Smith's predictor, would leave a symbol of pure rounding.
    if (abs(values(total[delay], PROBES)) <= 64 * EPS * abs(values(tree, PROBES))).all():
        del total[delay]


def _product(first: Delayed, second: Delayed, total: Delayed | None = None) -> Delayed:
    total = dict(total or {})
    for delay, tree in first.items():
        for other_delay, other in second.items():
            add_delayed(total, delay + other_delay, multiply(tree, other))
    return total


def separated(tree: Tree) -> tuple[Delayed, Delayed]:
    """The symbol as a numerator over a denominator. The latter is 1 at the delay 0, its least."""
    if not longest_delay(tree):
        return {0.0: _with_short_cuts(tree)}, {0.0: ONE}
    if tree[0] == "delay":
        return {tree[1]: ONE}, {0.0: ONE}
    top, bottom = separated(tree[1])
    order = number_of(tree[-1]) if tree[0] is np.power else None
    if tree[0] in (np.add, np.multiply, np.divide):
        for above, below in map(separated, tree[2:]):
            if tree[0] is np.multiply:
                top, bottom = _product(top, above), _product(bottom, below)
                continue
            if below != bottom:
                top, above, bottom = _product(top, below), _product(above, bottom), _product(bottom, below)
            top, bottom = (_product(above, {0.0: ONE}, top), bottom) if tree[0] is np.add else (top, above)
    elif isinstance(order, float) and order % 1 == 0:
        above, below = top, bottom = (top, bottom) if order > 0 else (bottom, top)
        for _ in range(int(abs(order)) - 1):
            top, bottom = _product(top, above), _product(bottom, below)
    else:
        raise ValueError(
            f"{text(tree)} has a dead time inside a function; only sums, products, quotients and whole "
            "powers may hold one, so take exp(-τ * s) out as a factor"
        )
    if not bottom:
        raise ZeroDivisionError("a Transfer was divided by zero")
    first = min(bottom)
    top, rest = (
        _product({delay: divide(each, bottom[first]) for delay, each in part.items()}, {-first: ONE})
        for part in (top, bottom)
    )
    return top, {**rest, 0.0: ONE}


def _with_short_cuts(tree: Tree) -> Tree:
    """√(s² + 1) as s √(1 + s⁻²), whose cut joins the branch points instead of running to infinity."""
    if isinstance(tree[0], str):
        return tree
    order = number_of(tree[-1]) if tree[0] is np.power else None
    if isinstance(order, float) and order % 1 and tree[1][0] == "powers" and len(tree[1][1]) > 1:
        exponent, coefficient = tree[1][1][0]
        if exponent > 1 and coefficient.real > 0:
            leading = powers([(exponent, 1.0)])
            return multiply(power(leading, tree[2]), power(divide(tree[1], leading), tree[2]))
    return tree[0], *map(_with_short_cuts, tree[1:])
