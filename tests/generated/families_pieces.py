"""Random problems with narrow pulses, fast growth and samples."""

import math

import numpy as np
from random_problems import Powers, Problem, family, mp

import fracspec as fs


@family(0.5)
def narrow_pulse(draw):
    order, start, width = draw.order(0.1, 2), draw.number(0.25, 0.4), 10 ** draw.number(-4, -2)
    edges = [draw.terminal + (draw.far_end - draw.terminal) * s for s in (start, start + width)]
    on, off = ((mp.mpf(x) - draw.terminal) / (mp.mpf(draw.far_end) - draw.terminal) for x in edges)

    def f(x):
        return draw.unit * (1 + np.where((x >= min(edges)) & (x < max(edges)), 1, 0))

    def exact(s):
        return (s**order + max(s - on, 0) ** order - max(s - off, 0) ** order) / mp.gamma(1 + order)

    op = draw.operator(fs.Integral, order)
    return Problem(f"I^{order} of a pulse between {edges}", lambda: op(f, draw.domain), exact)


@family(0.25)
def growth(draw):
    order, rate = draw.order(0.5, 1), draw.number(10, 40)
    factor = mp.mpf(rate**order)
    series = [factor**k * mp.rgamma(1 + k * mp.mpf(order)) for k in range(math.ceil(150 / order))]
    op, start = draw.operator(fs.Caputo, order) - float(factor), {fs.At(draw.terminal): draw.unit}
    exact = Powers(((0, mp.mpf(order), series),))
    return draw.solved(f"Caputo^{order} u - {factor} u", op, "0 * s", exact, conditions=start)


class LastSamples:
    """At each point, an operator's value on samples that run from the terminal to that point."""

    error = math.inf

    def __init__(self, draw, op, f):
        self.draw, self.op, self.f = draw, op, f
        count = draw.choice([4, 9, 60, 500])
        self.grid = np.cumsum([0, *draw.random.uniform(draw.choice([0.5, 1]), 1, count)])

    def __call__(self, points):
        span = self.draw.far_end - self.draw.terminal
        grids = [np.sort((x - self.draw.terminal) * self.grid / self.grid[-1]) for x in points]
        last = -1 if span > 0 else 0
        return np.array([self.op.sampled(self.f(x / span), x)[last] if x.any() else 0.0 for x in grids])


@family(1)
def sampled(draw):
    kind = draw.choice([fs.Integral, fs.Caputo, fs.RiemannLiouville])
    order = draw.order(0.05, 3 if kind is fs.Integral else 0.9)
    cubic = [0, *(draw.number(0.2, 2) for _ in range(3))]
    exact = Powers(((0, 1, [mp.mpf(c) for c in cubic]),)).differintegral(
        order * (-1) ** (kind is fs.Integral)
    )
    samples = LastSamples(draw, draw.operator(kind, order), draw.unit * np.polynomial.Polynomial(cubic))
    return Problem(f"{kind.__name__}^{order} on samples of the cubic {cubic}", lambda: samples, exact)
