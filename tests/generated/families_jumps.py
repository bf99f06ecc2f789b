"""Random jumps under bounded kernels, and systems of many unknowns."""

import numpy as np
from random_problems import Problem, family, mp

import fracspec as fs


def fading_memory(draw, rate):
    """The integral with the kernel exp(-rate |s - t|), in the units of s."""
    span = draw.far_end - draw.terminal
    return fs.Volterra(lambda x, t: np.exp(-rate * (x - t) / span) / draw.length, side=draw.side)


def breaks(draw):
    return [draw.number(low, low + 0.1) for low in (0.25, 0.5, 0.75)[: draw.choice([1, 2, 3])]]


@family(0.25)
def caputo_fabrizio_with_jumps(draw):
    rate, factor = draw.number(0.2, 9), draw.number(0.2, 3)
    jumps = [(s, draw.number(0.5, 2) * (-1) ** k) for k, s in enumerate(breaks(draw))]
    op = (draw.far_end - draw.terminal) * fading_memory(draw, rate) @ fs.Derivative() + factor

    def exact(s):
        decay = mp.mpf(rate) * factor / (1 + factor)
        return sum(h * (1 - mp.exp(-decay * (s - c)) / (1 + factor)) / factor for c, h in jumps if s > c)

    text, rest = " + ".join(f"{h} * (s > {c})" for c, h in jumps), {fs.At(draw.terminal): 0}
    return draw.solved(f"Caputo-Fabrizio^{rate} u + {factor} u", op, text, exact, conditions=rest)


@family(0.25)
def steps_behind_a_bounded_kernel(draw):
    rate, jumps = draw.number(0.5, 3), [(s, (-1) ** k) for k, s in enumerate(breaks(draw))]
    text = " + ".join(f"{-h} * np.expm1(-{rate} * np.maximum(s - {c}, 0)) / {rate}" for c, h in jumps)
    u, v = fs.unknowns(2)

    def compute():
        system = [fading_memory(draw, rate) @ u, v - u]
        return fs.solve(system, [draw.callable(text), 0], domain=draw.domain)[1]

    return Problem(f"v = u with K^{rate} u = {text}", compute, lambda s: sum(h for c, h in jumps if s > c))


@family(0.1)
def sparse_system(draw):
    order, count = draw.order(0.3, 1), draw.choice([11, 16, 25])
    y, exact = fs.unknowns(count), draw.powers(order, 1)
    leader, others = (
        draw.operator(fs.Caputo, order),
        (np.arange(count) + draw.random.integers(1, count, count)) % count,
    )
    system = [leader @ own + own - y[k] / 2 for own, k in zip(y, others)]
    text = f"{exact.differintegral(order, True).typed()} + ({exact.typed()}) / 2"
    start = {fs.At(draw.terminal) @ own: draw.unit * float(exact(mp.mpf(0))) for own in y}

    def compute():
        return fs.solve(system, [draw.callable(text)] * count, domain=draw.domain, conditions=start)[3]

    return Problem(f"{count} unknowns of order {order} = {text}", compute, exact)
