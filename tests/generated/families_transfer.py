"""Random transfer functions, whose responses are series in powers of the time."""

import math

import numpy as np
from random_problems import Powers, Problem, family, mp

import fracspec as fs


def forwards(draw):
    """Time runs from the left end. Gives the Laplace variable in the units of the domain."""
    draw.side, (draw.terminal, draw.far_end) = "left", draw.domain
    return fs.Transfer.s * draw.length


@family(1.5)
def transfer_of_a_function(draw):
    """(1 + c s^-α)^-β s^-μ: relaxation, oscillation, growth and multiple poles."""
    s, order, lag = forwards(draw), draw.order(0.2, 2.5), draw.choice([0, draw.order(0.05, 2)])
    count = draw.choice([1, 1, 2, 3, draw.number(0.2, 1.5) if order <= 1 else 1])
    factor = draw.number(0.3, 6) ** order * draw.choice([1, 1, -1 if count % 1 == 0 else 1])
    power = draw.choice([0, 1, draw.number(-0.7, 2)])
    lowest = mp.mpf(power) + lag
    series = [
        mp.binomial(-mp.mpf(count), k) * mp.mpf(factor) ** k * mp.rgamma(1 + lowest + k * mp.mpf(order))
        for k in range(math.ceil(60 / order))
    ]
    exact = Powers(((lowest, mp.mpf(order), [mp.gamma(1 + mp.mpf(power)) * c for c in series]),))
    system, f = (1 + factor * s**-order) ** -count * s**-lag, draw.callable(f"s**{power}")
    return Problem(f"{system} of s**{power}", lambda: system(f, draw.domain), exact)


@family(0.1)
def loop_with_a_dead_time(draw):
    order, delay, gain = draw.order(0.5, 2), draw.number(0.15, 0.6), draw.number(0.5, 3)
    s = forwards(draw)
    loop = (gain * np.exp(-delay * s) / s**order).feedback()

    def exact(t):
        echoes = [(k, k * mp.mpf(order)) for k in range(1, math.ceil(t / delay))]
        return -sum((-gain) ** k * max(t - k * mp.mpf(delay), 0) ** p * mp.rgamma(1 + p) for k, p in echoes)

    return Problem(f"the step response of {loop}", lambda: loop(draw.unit, draw.domain), exact)
