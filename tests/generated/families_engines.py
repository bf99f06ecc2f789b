"""Random problems for the engines that the other families miss."""

import math
from typing import NamedTuple

import numpy as np
from random_problems import Problem, family, mp

import fracspec as fs


def mittag_leffler(z, alpha, beta=1):
    return sum(z**k * mp.rgamma(alpha * k + beta) for k in range(40))


def mode(order, k):
    """Eigenvalue k of -Caputo^order with u = 0 at both ends, and its function s E(-λ s^order)."""
    value = mp.findroot(lambda z: mittag_leffler(-z, order, 2), (k * mp.pi) ** order)
    return value, lambda s: s * mittag_leffler(-value * s**order, order, 2)


@family(0.5)
def eigenpair(draw):
    """The eigenfunction that is 1 at a point, times its eigenvalue."""
    order, k, shift = draw.number(1.85, 2), draw.choice([1, 1, 2]), draw.choice([0, draw.number(-5, 5)])
    (value, exact), point = mode(mp.mpf(order), k), draw.terminal + (draw.far_end - draw.terminal) / 4
    place = (mp.mpf(point) - draw.terminal) / (mp.mpf(draw.far_end) - draw.terminal)
    op, ends = shift - draw.operator(fs.Caputo, order), [fs.At(x) for x in draw.domain]

    def compute():
        values, functions = fs.eigs(op, k, domain=draw.domain, conditions=ends)
        return functions[-1] * (draw.unit * (values[-1] - shift) / functions[-1](point))

    return Problem(
        f"mode {k} of {shift} - Caputo^{order}", compute, lambda s: value * exact(s) / exact(place)
    )


class Constant(NamedTuple):
    value: float
    error: float

    def __call__(self, x):
        return self.value + 0 * x


@family(0.2)
def resolvent_norm_of_a_normal_operator(draw):
    """It is the reciprocal of the distance to the spectrum, here that of -u'' with u = 0 at the ends."""
    z = complex(draw.number(-50, 200), draw.number(1, 30))
    exact = 1 / min(abs(z - (k * mp.pi) ** 2) for k in range(1, 9))
    op, ends = -(draw.length**2) * fs.Derivative(2), [fs.At(x) for x in draw.domain]

    def compute():
        norm = fs.resolvent_norm(op, z, domain=draw.domain, conditions=ends)
        return Constant(draw.unit * norm, 1e-13 * draw.unit * norm)

    return Problem(f"resolvent norm of -D^2 at {z}", compute, lambda s: exact)


@family(0.5)
def newton_on_functions(draw):
    """The grid declines a nonlinear term that has the leading derivative, or is inside another."""
    order, factor, is_nested = draw.order(0.3, 1), draw.number(0.05, 0.4), draw.chance(0.5)
    u, unit = draw.powers(order, 1), draw.unit
    derivative, slope = draw.operator(fs.Caputo, order), u.differintegral(order, True).typed()
    inner = fs.Pointwise(lambda x, w: unit * np.sin(w / unit)) if is_nested else derivative
    term = fs.Pointwise(lambda x, w: factor * unit * np.arctan(w / unit)) @ inner
    text = f"{slope} + {factor} * np.arctan({f'np.sin({u.typed()})' if is_nested else slope})"
    start = {fs.At(draw.terminal): unit * float(u(0))}
    return draw.solved(f"Caputo^{order} u + arctan", derivative + term, text, u, conditions=start)


def relaxation(draw, u, order):
    """An operator, the right-hand side for which u solves it, and the conditions."""
    factor, ends = draw.number(0.1, 2), [(draw.terminal, 0), (draw.far_end, 1)][: math.ceil(order)]
    text = f"{u.differintegral(order, True).typed()} + {factor} * ({u.typed()})"
    conditions = {fs.At(x): draw.unit * float(u(mp.mpf(s))) for x, s in ends}
    return draw.operator(fs.Caputo, order) + factor, text, conditions


@family(1)
def series_without_a_formula(draw):
    order, draw.hides_formula = draw.order(0.1, 2), True
    if draw.chance(0.5):
        text, f = draw.formula(-0.5)
        return draw.applied(f"I^{order}", draw.operator(fs.Integral, order), text, f.differintegral(-order))
    op, text, conditions = relaxation(draw, u := draw.powers(order, math.ceil(order)), order)
    return draw.solved(repr(op), op, text, u, conditions=conditions)


@family(1)
def with_kept_factors(draw):
    """A solve after others, whose data were smooth or had other powers."""
    order = draw.order(0.1, 2)
    op, text, conditions = relaxation(draw, u := draw.powers(order, math.ceil(order)), order)
    earlier = [draw.callable(draw.formula(-0.1)[0]) for _ in range(2)]

    def compute():
        solver = fs.factorized(op, domain=draw.domain, conditions=list(conditions))
        for k, f in enumerate(earlier):
            solver(f, [k * draw.unit] * len(conditions))
        return solver(draw.callable(text), list(conditions.values()))

    return Problem(f"factorized({op!r}) = {text}", compute, u)
