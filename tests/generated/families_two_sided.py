"""Random problems with the fractional Laplacian, and with derivatives from both sides."""

import math

from random_problems import family, mp

import fracspec as fs


def bump(beta, gamma):
    return lambda s: s**beta * (1 - s) ** gamma


@family(0.5)
def laplacian(draw):
    power, tilt, factor = draw.order(0.1, 2) / 2, draw.number(-1, 1), draw.number(0.1, 5)
    op = draw.length ** (2 * power) * fs.FractionalLaplacian(power)
    u = f"(s * r)**{power} * (1 + {tilt} * (s - r))"
    constant, slope = math.gamma(1 + 2 * power), tilt * math.gamma(2 + 2 * power)
    if draw.chance(0.3):
        return draw.applied(f"(-Δ)^{power}", op, u, lambda s: constant + slope * (2 * s - 1))

    def exact(s):
        return bump(power, power)(s) * (1 + tilt * (2 * s - 1))

    lower, text = factor * fs.Identity(), f"{factor} * {u}"
    if draw.chance(0.3):
        lower, text = factor * fs.Pointwise(lambda x, w: w**3 / draw.unit**2), f"{factor} * ({u})**3"
    return draw.solved(f"(-Δ)^{power} u + ...", op + lower, f"{constant} + {slope} * (s - r) + {text}", exact)


@family(0.2)
def skew_diffusion(draw):
    beta, gamma, factor = draw.number(0.55, 0.95), draw.number(0.55, 0.95), draw.number(0.1, 5)
    order, other = beta + gamma, "right" if draw.side == "left" else "left"
    op = math.sin(math.pi * beta) * fs.RiemannLiouville(order, draw.side)
    op += math.sin(math.pi * gamma) * fs.RiemannLiouville(order, other)
    text = f"{math.sin(math.pi * order) * math.gamma(1 + order)} - {factor} * s**{beta} * r**{gamma}"
    conditions = {fs.At(end): 0 for end in draw.domain}
    exact = bump(mp.mpf(beta), mp.mpf(gamma))
    return draw.solved(f"D^{order}", draw.length**order * op - factor, text, exact, conditions=conditions)


@family(0.1)
def ball(draw):
    power, dim = draw.number(0.1, 1), draw.choice([2, 3, 5])
    draw.domain, draw.side, draw.terminal, draw.far_end = (0.0, draw.length), "left", 0.0, draw.length
    op = draw.length ** (2 * power) * fs.FractionalLaplacian(power, dim) + 1
    image = 4**power * math.gamma(1 + power) * math.gamma(dim / 2 + power) / math.gamma(dim / 2)
    text = f"{image} + (r * (1 + s))**{power}"
    return draw.solved(f"(-Δ)^{power} u + u in {dim} dimensions", op, text, lambda s: (1 - s * s) ** power)
