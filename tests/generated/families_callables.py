"""Random problems whose callables are typed in awkward ways."""

import numpy as np
from random_problems import Powers, Problem, family, mp
from scipy import special

import fracspec as fs


def on_a_mask(x, mask, low, high):
    result = np.zeros_like(x)
    result[mask] = (x[mask] >= low) & (x[mask] < high)
    return result


PULSES = {
    "a mask": on_a_mask,
    "piecewise": lambda x, mask, low, high: np.piecewise(x, [mask], [lambda t: (t >= low) & (t < high)]),
    "divmod": lambda x, mask, low, high: divmod(x - low, 1e6)[0] - divmod(x - high, 1e6)[0],
    "select": lambda x, mask, low, high: np.select([x < low, x < high], [0, 1]),
}


@family(0.25)
def typed_pulse(draw):
    order, start, name = draw.order(0.1, 2), draw.random.uniform(0.25, 0.4), draw.choice(list(PULSES))
    span = mp.mpf(draw.far_end) - draw.terminal
    edges = [float(draw.terminal + span * s) for s in (start, start + 10 ** draw.number(-4, -2))]
    low, high = ((x - mp.mpf(draw.terminal)) / span for x in edges)

    def f(x):
        s = (x - draw.terminal) / (draw.far_end - draw.terminal)
        return draw.unit * (1 + s + PULSES[name](x, s > 0.1, *sorted(edges)))

    def exact(s):
        steps = s**order + max(s - low, 0) ** order - max(s - high, 0) ** order
        return steps / mp.gamma(1 + order) + s ** (order + 1) / mp.gamma(2 + order)

    op = draw.operator(fs.Integral, order)
    return Problem(f"I^{order} of a pulse between {edges} by {name}", lambda: op(f, draw.domain), exact)


def summed(z):
    total = term = 1.0
    k = 0
    while abs(term) > 1e-17:
        k += 1
        term *= z / k
        total += term
    return total


def averaged(z):
    converted = np.exp(np.asarray(z))
    return (converted + np.exp(2 * z) / converted) / 2


# Each of these is exp(z).
EXPONENTIALS = {
    "a scalar series": summed,
    "a series that ends": lambda z: np.exp(z) * special.hyp1f1(-1, -1, z) / (1 + z),
    "select and fmax": lambda z: np.select([z > 9], [z], np.fmax(np.exp(z), np.nan)),
    "a branch cut": lambda z: np.sin(np.arcsin(2 + np.exp(z) + 0j)).real - 2,
    "a negative degree": lambda z: special.eval_legendre(-2, np.exp(z)),
    "polygamma": lambda z: special.polygamma(1, np.exp(-z / 2)) - special.polygamma(1, 1 + np.exp(-z / 2)),
    "a converted part": averaged,
}


@family(0.5)
def typed_exponential(draw):
    name, rate = draw.choice(list(EXPONENTIALS)), draw.number(0.5, 2)
    typed = EXPONENTIALS[name]
    # A converted part leaves only the series to differentiate.
    order = draw.order(0.1, 1.4 if name == "a converted part" else 3.5)

    def f(x):
        return draw.unit * typed(rate * (x - draw.terminal) / (draw.far_end - draw.terminal))

    exact = Powers(((0, 1, [mp.mpf(rate) ** k / mp.fac(k) for k in range(40)]),)).differintegral(order, True)
    op = draw.operator(fs.Caputo, order)
    return Problem(f"Caputo^{order} of exp({rate} s) by {name}", lambda: op(f, draw.domain), exact)
