"""Random evolution equations, manufactured as u = (1 + τ^p) φ(s), where τ is the share of the span."""

import math

import numpy as np
from random_problems import Powers, Problem, family, mp

import fracspec as fs


def manufactured(draw, name, op, shape, image, exact, conditions=lambda factor: None):
    """shape and image are formulas for φ and op φ. conditions(factor) gives those of factor(t) φ."""
    order = draw.order(0.15, draw.choice([1, 1, 1.9]))
    power, cubic = draw.choice([order, 2, 1 + order]), draw.choice([0, draw.number(0.1, 2)])
    start, length, share = draw.choice([0, 0, 3]), draw.number(0.1, 20), draw.choice([1e-3, 0.3, 1])
    phi, image = draw.callable(shape), draw.callable(image)
    rate = math.gamma(1 + power) / math.gamma(1 + power - order)

    def factor(t):
        return 1 + ((t - start) / length) ** power

    def source(t, x, u):
        known = rate * ((t - start) / length) ** (power - order) * phi(x) - factor(t) * image(x)
        return (known + cubic * ((factor(t) * phi(x)) ** 3 - u**3) / draw.unit**2) / length**order

    def compute():
        options = {"source": source, "domain": draw.domain, "conditions": conditions(factor)}
        u = fs.solve_pde(op / length**order, (start, start + length), [phi, 0], order, **options)
        return u(max(start + share * length, u.t_min))

    text = f"D_t^{order} u = {name} - {cubic} u³ + f, u = (1 + τ^{power}) ({shape}) at τ = {share}"
    return Problem(text, compute, lambda s: (1 + mp.mpf(share) ** power) * exact(s))


@family(0.2)
def evolution_from_one_side(draw):
    order = draw.choice([2, 2, draw.order(1.4, 2)])
    powers = [0, 1, 2, draw.choice([3, 5, 3 if order == 2 else order + 1])]
    phi = Powers(tuple((mp.mpf(p), 1, [mp.mpf(draw.number(-1, 1))]) for p in powers))
    image = phi.differintegral(order, True)

    def conditions(factor):
        ends = [(draw.terminal, float(phi(mp.mpf(0)))), (draw.far_end, float(phi(mp.mpf(1))))]
        return {fs.At(x): lambda t, value=value: draw.unit * value * factor(t) for x, value in ends}

    op = draw.operator(fs.Caputo, order)
    return manufactured(draw, f"Caputo^{order} u", op, phi.typed(), image.typed(), phi, conditions)


@family(0.02)
def evolution_with_the_laplacian(draw):
    power, tilt = draw.order(0.5, 2) / 2, draw.number(-1, 1)
    op = -(draw.length ** (2 * power)) * fs.FractionalLaplacian(power)
    shape = f"(s * r)**{power} * (1 + {tilt} * (s - r))"
    image = f"{-math.gamma(1 + 2 * power)} - {tilt * math.gamma(2 + 2 * power)} * (s - r)"

    def exact(s):
        return (s * (1 - s)) ** power * (1 + tilt * (2 * s - 1))

    return manufactured(draw, f"-(-Δ)^{power} u", op, shape, image, exact)


@family(0.3)
def evolution_of_modes(draw):
    """Constant data, so that the contour is taken."""
    order, time = draw.order(0.3, 2), draw.choice([1e-3, 0.02, 1])
    wave, rate = draw.choice([1, 2, 5]), draw.number(-3, 3)
    op = draw.length**2 * fs.Derivative(2) / (np.pi * wave) ** 2 + rate
    conditions = {fs.At(draw.terminal): 0, fs.At(draw.far_end): 0}
    start = draw.callable(f"np.sin({wave} * np.pi * s)")
    with mp.workdps(100):
        z = mp.mpf(rate - 1) * mp.mpf(time) ** order
        decay = mp.fsum(z**k * mp.rgamma(1 + mp.mpf(order) * k) for k in range(1500 if time == 1 else 100))
    return Problem(
        f"D_t^{order} u = u_xx + {rate} u from mode {wave}, at t = {time}",
        lambda: fs.solve_pde(op, (0, time), [start, 0], order, domain=draw.domain, conditions=conditions)(
            time
        ),
        lambda s: decay * mp.sinpi(wave * s),
    )
