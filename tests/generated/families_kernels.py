"""Random equations with typed kernels, variable orders and distributed orders."""

import math

from random_problems import Powers, Switched, beta_differintegral, family, mp
from scipy import special

import fracspec as fs


def conditions(draw, u, count):
    ends = [(draw.terminal, 0), (draw.far_end, 1)][:count]
    return {fs.At(x): draw.unit * float(u(mp.mpf(s))) for x, s in ends}


def slope(draw):
    """The derivative in s."""
    return (draw.far_end - draw.terminal) * fs.Derivative()


def caputo_typed(u, order, s="s"):
    """Caputo's derivative of a sum of powers, for an order that is a formula."""
    terms = [(float(p), float(c)) for p, _, (c,) in u.blocks]
    return " + ".join(
        f"{c * math.gamma(1 + p)} * special.rgamma(1 + {p} - ({order})) * {s}**({p} - ({order}))"
        for p, c in terms
    )


@family(0.3)
def variable_order(draw):
    count, factor = draw.choice([1, 1, 2]), draw.number(0.1, 20)
    mean, swing = count - 1 + draw.number(0.35, 0.65), draw.number(-0.3, 0.3)
    order = f"{mean} + {swing} * " + draw.choice(["s", "np.sin(5 * s)", "np.exp(-3 * s)", "(s > 0.375)"])
    rough = draw.powers(count - 0.5 if count == 1 else 1.2)
    u = Powers((*rough.blocks, (mp.mpf(0), 1, [mp.mpf(1)])))
    scale = fs.Multiply(draw.callable(f"{draw.length}**({order})", 1))
    op = scale @ fs.Caputo(draw.callable(order, 1), draw.side) + factor
    text = f"{caputo_typed(rough, order)} + {factor} * ({u.typed()})"
    return draw.solved(f"Caputo^({order}) u + {factor} u", op, text, u, conditions=conditions(draw, u, count))


@family(0.2)
def distributed_order(draw):
    high = draw.choice([1, 2, draw.number(0.3, 2)])
    low = draw.choice([0, draw.number(0, high - 0.1)])
    p, factor, width = high + draw.number(0.05, 2), draw.number(0.1, 20), high - low
    op = fs.DistributedDerivative(lambda a: draw.length**a * special.gamma(1 + p - a), (low, high), draw.side)
    u = Powers(((mp.mpf(p), 1, [mp.mpf(1)]), (mp.mpf(0), 1, [mp.mpf(1)])))
    text = f"{math.gamma(1 + p) * width} * s**{p - high} * special.exprel({width} * np.log(s))"
    return draw.solved(
        f"D^[{low}, {high}] u + {factor} u",
        op + factor,
        f"{text} + {factor} * ({u.typed()})",
        u,
        conditions=conditions(draw, u, math.ceil(high)),
    )


@family(0.3)
def tempered_derivative(draw):
    order, rate, factor = draw.number(0.1, 0.9), draw.number(-2, 8), draw.number(0.1, 5)
    w = draw.powers(order, 1)
    if draw.chance(0.25):
        w = Switched.drawn(draw, w, order)

    def kernel(x, t):
        gap = abs(x - t) / draw.length
        return gap**-order * math.e ** (-rate * gap) / (math.gamma(1 - order) * draw.length)

    def u(s):
        return mp.exp(-rate * s) * w(s)

    op = fs.Volterra(kernel, side=draw.side) @ (slope(draw) + rate) + factor
    text = f"np.exp({-rate} * s) * ({w.differintegral(order, True).typed()} + {factor} * ({w.typed()}))"
    return draw.solved(f"D^{order}, tempered by {rate}", op, text, u, conditions=conditions(draw, u, 1))


@family(0.2)
def psi_caputo(draw):
    order, rate, factor = draw.number(0.1, 0.9), draw.number(0.2, 1.5), draw.number(0.1, 5)
    psi, w = draw.callable(f"np.exp({rate} * s)", 1), draw.powers(order, 1)

    def u(s):
        return w(mp.expm1(rate * s))

    integral = fs.Volterra(lambda x, t: (psi(x) - psi(t)) ** -order, side=draw.side)
    op = integral @ slope(draw) / (math.gamma(1 - order) * draw.length) + factor
    text = f"{w.differintegral(order, True).typed()} + {factor} * ({w.typed()})"
    text = text.replace("s", f"np.expm1({rate} * s)")
    return draw.solved(f"D^{order} in exp({rate} s)", op, text, u, conditions=conditions(draw, u, 1))


@family(0.5)
def first_kind_with_a_kernel(draw):
    order, rate = draw.choice([1, 0.5, draw.number(0.1, 1)]), draw.number(-2, 2)
    decay, w = draw.callable(f"np.exp({rate} * s)", 1), draw.powers(draw.choice([-0.6, 0]), 2)
    op = fs.Volterra(lambda x, t: decay(x) / decay(t), order, draw.side) / draw.length**order
    text = f"np.exp({rate} * s) * ({w.differintegral(-order).typed()})"
    return draw.solved(f"Volterra^{order} u", op, text, lambda s: mp.exp(rate * s) * w(s) if s else w(s))


@family(0.3)
def split_at_the_diagonal(draw):
    power, p = draw.choice([1, -0.5, draw.number(-0.9, 1.5)]), draw.random.uniform(0, 2)
    near, far = beta_differintegral(p, 0, -1 - power), beta_differintegral(0, p, -1 - power)
    op = fs.Fredholm(lambda x, t: abs(x - t) ** power) / (math.gamma(1 + power) * draw.length ** (1 + power))
    return draw.applied(f"|x - t|^{power}", op, f"s**{p}", lambda s: near(s) + far(1 - s))
