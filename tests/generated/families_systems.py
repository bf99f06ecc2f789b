"""Random systems, nonlinear terms in derivatives, and initial value problems."""

import math

import numpy as np
from random_problems import Problem, family, mp

import fracspec as fs


def end_values(draw, u, order):
    ends = [(draw.terminal, 0), (draw.far_end, 1)][: math.ceil(order)]
    return [(fs.At(x), draw.unit * float(u(mp.mpf(s)))) for x, s in ends]


@family(0.6)
def system(draw):
    orders, factor = [draw.order(0.3, 2), draw.choice([0, draw.order(0.3, 1)])], draw.number(0.1, 1)
    exact = [draw.powers(max(order, 0.3), math.ceil(order)) for order in orders]
    (p, q), (dp, dq) = (
        [f.differintegral(k * a, True).typed() for f, a in zip(exact, orders)] for k in (0, 1)
    )
    u, v = unknowns = fs.unknowns(2)
    coupling, text = factor * u, f"{factor} * ({p})"
    if draw.chance(0.5):
        coupling = fs.Pointwise(lambda x, p, q: factor * draw.unit * np.arctan(p / draw.unit), of=(u, v))
        text = f"{factor} * np.arctan({p})"
    leading = [draw.operator(fs.Caputo, order) @ own for order, own in zip(orders, unknowns)]
    equations, texts = [leading[0] + u - v / 4, leading[1] + v + coupling], [f"{dp} + {p} - ({q}) / 4"]
    texts.append(f"{dq} + {q} + {text}")
    conditions = {
        at @ own: value
        for own, *rest in zip(unknowns, exact, orders)
        for at, value in end_values(draw, *rest)
    }
    shown = draw.choice([0, 1])

    def compute():
        rhs = [draw.callable(text) for text in texts]
        return fs.solve(equations, rhs, domain=draw.domain, conditions=conditions)[shown]

    return Problem(f"unknown {shown} of a system of orders {orders} = {texts}", compute, exact[shown])


@family(0.3)
def nonlinear_in_a_derivative(draw):
    order, lower = draw.order(1.2, 2), draw.choice([1, draw.number(0.1, 1)])
    u = draw.powers(order, 2)
    arguments = fs.Identity(), draw.operator(fs.Caputo, lower)
    term = fs.Pointwise(lambda x, w, slope: np.sin(w / draw.unit) * slope / 8, of=arguments)
    leading, inner = (u.differintegral(each, True).typed() for each in (order, lower))
    op, text = draw.operator(fs.Caputo, order) + term, f"{leading} + np.sin({u.typed()}) * ({inner}) / 8"
    conditions = dict(end_values(draw, u, order))
    return draw.solved(f"Caputo^{order} u + sin u Caputo^{lower} u / 8", op, text, u, conditions=conditions)


class Trajectory:
    """The first component of a solution that was found in s times the length, as a function of x."""

    def __init__(self, draw, result):
        self.draw, self.result, self.error = draw, result, result.error

    def __call__(self, x):
        return self.result.sol(abs(x - self.draw.terminal).clip(0, self.draw.length))[0]


@family(1)
def initial_value_problem(draw):
    order, rate, feature = draw.order(0.2, 1), draw.number(0.1, 20), draw.choice(["delay", "mass", "reset"])
    smooth, length, place = draw.powers(order, 1), draw.length, draw.number(0.25, 0.4)
    value, derivative = (eval(f"lambda s: {smooth.differintegral(a, True).typed()}") for a in (0, order))
    jump, mass = draw.number(0.2, 2) * (feature == "reset"), 3 if feature == "mass" else 1

    def fun(t, y, past=None):
        s = t / length
        excess = y[0] / draw.unit - value(s) - jump * is_reset
        if past is not None:
            excess += (past[0, 0] / draw.unit - value(max(s - place, 0))) / 2
        return [draw.unit * (derivative(s) - rate * (excess + excess**3)) * mass / length**order]

    def event(t, y):
        return t - place * length

    def reset(t, y):
        nonlocal is_reset
        is_reset = True
        return y + draw.unit * jump

    event.reset, is_reset = reset, False
    options = {"delay": {"delays": [place * length]}, "mass": {"mass": [[mass]]}, "reset": {"events": event}}

    def compute():
        start, atol, given = [draw.unit * value(0.0)], 1e-14 * draw.unit, options[feature]
        return Trajectory(draw, fs.solve_ivp(fun, (0, length), start, order, rtol=1e-13, atol=atol, **given))

    text = f"solve_ivp of order {order} with a {feature}, for {smooth.typed()}"
    return Problem(text, compute, lambda s: smooth(s) + jump * (s > place))
