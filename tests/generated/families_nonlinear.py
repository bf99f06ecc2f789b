"""Random nonlinear problems that are long, cross a kink of f, or have an unbounded solution."""

import math

import numpy as np
from random_problems import Powers, Problem, family, mp

import fracspec as fs


def at_the_terminal(draw, order, value, slope):
    at, span = fs.At(draw.terminal), draw.far_end - draw.terminal
    conditions = {at: draw.unit * value, at @ fs.Derivative(): draw.unit * slope / span}
    return dict(list(conditions.items())[: math.ceil(order)])


@family(0.3)
def long_nonlinear(draw):
    """u = sin ks, whose Caputo derivative of order a < 1 is k s^(1-a) E_(2,2-a)(-k²s²)."""
    order, k, unit = draw.order(0.2, 0.95), draw.number(60, 300), draw.unit
    text = draw.choice(["u**3", "np.tanh(2 * u)", "np.exp(u)"])
    f = eval(f"lambda u: {text}", {"np": np})
    op = k**-order * draw.operator(fs.Caputo, order) + fs.Pointwise(lambda x, u: unit * f(u / unit))

    def rhs(x):
        z = k * ((x - draw.terminal) / (draw.far_end - draw.terminal))
        derivative = z ** (1 - order) * fs.mittag_leffler(-(np.asarray(z) ** 2), 2, 2 - order)
        return unit * (derivative + f(np.sin(z)))

    def compute():
        return fs.solve(op, rhs, domain=draw.domain, conditions={fs.At(draw.terminal): 0})

    return Problem(f"Caputo^{order} + {text} for sin({k} s)", compute, lambda s: mp.sin(k * s))


@family(0.6)
def kink_in_u(draw):
    """u = s until it reaches c. From there, the term r max(u - c, 0) bends it to c + t E_(a,2)(-r t^a)."""
    order, c, rate, unit = draw.order(0.15, 1.95), draw.number(0.05, 0.95), draw.number(-2, 1), draw.unit
    text = draw.choice(["np.maximum(w, 0)", "(w + abs(w)) / 2", "np.where(w > 0, w, 0)", "max(w, 0)"])
    ramp = eval(f"lambda w: {text}", {"np": np})
    rate *= min(1.0, order)
    op = draw.operator(fs.Caputo, order) + fs.Pointwise(lambda x, u: rate * ramp(u - c * unit))

    def exact(s):
        t = max(s - c, 0)
        return s + t * sum((-rate * t**order) ** j * mp.rgamma(order * j + 2) for j in range(1, 250))

    conditions = at_the_terminal(draw, order, 0, 1)
    if is_two_point := order > 1 and draw.chance(0.5):
        conditions = {fs.At(draw.terminal): 0, fs.At(draw.far_end): unit * float(exact(mp.mpf(1)))}
    data = Powers(((mp.mpf(1), 1, [mp.mpf(1)]),)).differintegral(order, True).typed()
    name = f"{'two-point ' * is_two_point}Caputo^{order} + {rate} {text} for w = u - {c}"
    return draw.solved(name, op, data, exact, conditions=conditions)


@family(0.6)
def unbounded_nonlinear(draw):
    power = draw.choice([2, 2, 3])
    order, c, unit = draw.order(1.08 - 1 / power, 0.98), draw.number(0.2, 3), draw.unit
    u = Powers(((mp.mpf(order) - 1, 1, [mp.mpf(c)]), *draw.powers(order).blocks))
    op = draw.operator(fs.RiemannLiouville, order) + fs.Pointwise(lambda x, w: unit * (w / unit) ** power)
    start = {fs.At(draw.terminal) @ draw.operator(fs.Integral, 1 - order): unit * c * math.gamma(order)}
    text = f"{u.differintegral(order).typed()} + ({u.typed()})**{power}"
    return draw.solved(f"RiemannLiouville^{order} + u**{power}", op, text, u, conditions=start)
