"""Write table.csv, the Mittag-Leffler function by mpmath: python tests/special/write_table.py

With R = |z|^(1/α), Taylor's series is summed in as many digits as it cancels, up to R of about 100. Past that
the asymptotic series is good to about exp(-R). The two are checked against each other where they meet.
"""

from pathlib import Path

import numpy as np
from mpmath import mp

ALPHAS = [
    0.05,
    0.13,
    0.3,
    0.5,
    0.6,
    0.75,
    0.9,
    0.99,
    1 - 1e-9,
    1,
    1.001,
    1.3,
    1.7,
    2 - 1e-6,
    2,
    2.5,
    3,
    4.2,
    5,
]


def taylor(alpha, beta, gamma, radius):
    binomial, coefficients = 1, []
    for k in range(int((3.6 * radius + 60) / alpha) + 10):
        coefficients.append(binomial * mp.rgamma(alpha * k + beta))
        binomial *= (gamma + k) / (k + 1)

    def function(z):
        count = int((3.6 * abs(z) ** (1 / alpha) + 60) / alpha) + 10
        value, slope = mp.polyval(coefficients[:count][::-1], z, derivative=True)
        return value, z * slope

    return function


def asymptotic(alpha, beta, gamma):
    """The expansions of exp(s) s^-β (1 - z s^-α)^-γ at s = 0 and at each s^α = z, integrated term by term."""
    ks = range(int((70 + abs(beta)) / alpha))
    at_zero = [mp.binomial(gamma + k - 1, k) * mp.rgamma(beta - alpha * (gamma + k)) for k in ks]
    # The logarithmic derivative of g(x) = (1 + x)^-β ((1 - (1 + x)^-α) / αx)^-γ gives its series.
    q, slopes, g = [-mp.binomial(-alpha, k + 1) / alpha for k in range(51)], [], [mp.mpf(1)]
    for k in range(50):
        slopes.append((k + 1) * q[k + 1] - mp.fdot(slopes, q[k:0:-1]))
        g.append(mp.fsum((-beta * (-1) ** j - gamma * slopes[j]) * g[k - j] for j in range(k + 1)) / (k + 1))
    at_root = [c * mp.rgamma(gamma - k) for k, c in enumerate(g)]

    def function(z):
        series, slope = mp.polyval(at_zero[::-1], 1 / z, derivative=True)
        value, slope = series / (-z) ** gamma, -(gamma * series + slope / z) / (-z) ** gamma
        for turn in range(-3, 4):
            half_turns = (mp.arg(z) / mp.pi + 2 * turn) / alpha
            s = abs(z) ** (1 / alpha) * mp.expjpi(half_turns)
            if s.real > 1e4 and -1 < half_turns <= 1:
                return mp.inf, 0
            if s.real > -1e4 and -1 < half_turns <= 1:
                series, rate = mp.polyval(at_root[::-1], 1 / s, derivative=True)
                factor = mp.exp(s) * s ** (gamma - beta) / alpha**gamma
                value += factor * series
                slope += factor * ((s + gamma - beta) * series - rate / s) / alpha
        return value, slope

    return function


def points(rng, alpha):
    """Four on each of the two half axes, the rays απ and απ/2, and random rays."""
    for angle in [0, 1, alpha, -alpha / 2, None]:
        wide = 10 ** rng.uniform([-12, 0], [0, 12])
        for size in [*wide, 10 ** (alpha * rng.uniform(-0.5, 1)), rng.uniform(10, 70) ** alpha]:
            z = complex(size * mp.expjpi(rng.uniform(-1, 1) if angle is None else angle))
            # On this ray the last digit of a larger z decides between overflow and decay.
            if angle != -alpha / 2 or size < 1e14**alpha:
                yield z


def rows(rng, *parameters):
    alpha, beta, gamma = map(mp.mpf, parameters)
    radius = 100 + 2 * abs(beta)
    near, far = taylor(alpha, beta, gamma, radius), asymptotic(alpha, beta, gamma)
    border = radius**alpha * mp.expj(min(1.7 * alpha, 3))
    assert abs(near(border)[0] / far(border)[0] - 1) < 1e-18
    for z in points(rng, parameters[0]):
        value, slope = (near if abs(z) < radius**alpha else far)(mp.mpc(z))
        if abs(value) + abs(slope) < 1e300:
            numbers = *parameters, z.real, z.imag, value.real, value.imag
            yield ",".join([*(repr(float(x)) for x in numbers), f"{float(abs(slope)):.2g}"])


if __name__ == "__main__":
    mp.dps = 170
    rng, lines = np.random.default_rng(0), ["# alpha, beta, gamma, Re z, Im z, Re E, Im E, |z E'|"]
    for alpha in ALPHAS:
        for beta in [
            rng.choice([1, alpha]),
            rng.choice([-2, -1.3, 0, 0.4, 2]),
            rng.choice([3.7, 9, 17.2, 25]),
        ]:
            lines += rows(rng, alpha, beta, 1)
        lines += rows(rng, alpha, rng.choice([-1.5, 0.7, 1, 6, 20]), rng.choice([-1.3, 0.4, 1.3, 2, 4.5]))
    Path(__file__).with_name("table.csv").write_text("\n".join(lines) + "\n")
