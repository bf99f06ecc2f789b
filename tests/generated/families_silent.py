"""Random problems of the kinds that invite a silent zero: spikes, short domains, growth and impulses."""

import math

import numpy as np
from random_problems import Powers, Problem, family, mp

import fracspec as fs


@family(0.25)
def derivative_of_a_spike(draw):
    """The spike lies next to one of the points at which errors are measured."""
    order, width = draw.choice([1, 2, draw.number(0.1, 0.9)]), 10 ** draw.number(-3, -2)
    centre = draw.choice([0.21, 0.47, 0.68]) + width * draw.number(0.1, 0.5)

    def exact(s):
        # Weyl's derivative of exp(-z²) is 2^(α/2) exp(-z²/2) D_α(-√2 z), a parabolic cylinder function.
        z = (s - centre) / width
        return (mp.sqrt(2) / width) ** order * mp.exp(-z * z / 2) * mp.pcfd(order, -mp.sqrt(2) * z)

    # Far from 0, the rounding of x would be steeply amplified.
    draw.domain = (0.0, draw.length) if draw.side == "left" else (-draw.length, 0.0)
    draw.terminal, draw.far_end = 0.0, sum(draw.domain)
    text = f"np.exp(-((s - {centre!r}) / {width!r})**2)"
    return draw.applied(f"Caputo^{order}", draw.operator(fs.Caputo, order), text, exact)


@family(0.1)
def derivative_past_the_last_term(draw):
    """Of a function that is all but constant on its domain."""
    order, rate = draw.choice([2, 3, 4, 6]), 10 ** draw.number(-9, -3)
    op = draw.operator(fs.Caputo, order)
    return draw.applied(f"D^{order}", op, f"np.exp({rate!r} * s)", lambda s: rate**order * mp.exp(rate * s))


class Found:
    """A number that a search has found, as a constant function."""

    error = math.inf

    def __init__(self, value):
        self.value = value

    def __call__(self, x):
        return np.full(len(x), self.value)


@family(0.25)
def search_below_growth(draw):
    rate, level = draw.number(10, 200), draw.number(1.5, 9)
    # Far from 0, a root is known only to a float.
    draw.domain = (0.0, draw.length) if draw.side == "left" else (-draw.length, 0.0)
    draw.terminal, draw.far_end = 0.0, sum(draw.domain)
    f = draw.callable(text := f"np.exp({rate} * s) - {level}")
    if draw.chance(0.5):
        return Problem(
            f"the least value of {text}", lambda: Found(fs.Fun(f, draw.domain).min()), lambda s: 1 - level
        )

    def root():
        (x,) = fs.Fun(f, draw.domain).roots()
        return Found(draw.unit * x / draw.far_end)

    return Problem(f"the root of {text}", root, lambda s: mp.log(level) / rate)


@family(0.25)
def kick(draw):
    """u'' + u = D^α of a step, from rest."""
    order, edge = 1 - 10 ** draw.number(-2.5, -0.5), draw.terminal + (draw.far_end - draw.terminal) * 0.375
    start = (mp.mpf(edge) - draw.terminal) / (mp.mpf(draw.far_end) - draw.terminal)
    response = Powers(
        ((2 - mp.mpf(order), 2, [(-1) ** k * mp.rgamma(2 * k + 3 - mp.mpf(order)) for k in range(20)]),)
    )

    def compute():
        step = fs.Fun(
            lambda x: draw.unit * ((x - edge) * (draw.far_end - edge) > 0), draw.domain, breakpoints=[edge]
        )
        at_rest = {fs.At(draw.terminal): 0, fs.At(draw.terminal) @ fs.Derivative(): 0}
        return fs.solve(
            draw.operator(fs.Caputo, 2) + 1, draw.operator(fs.Caputo, order)(step), conditions=at_rest
        )

    return Problem(f"the kick of order {order}", compute, lambda s: response(s - start) if s > start else 0)
