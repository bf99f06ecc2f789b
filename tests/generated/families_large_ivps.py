"""Random initial value problems with too many components for one dense factorisation."""

import numpy as np
import scipy.sparse
from families_systems import Trajectory
from random_problems import Problem, family

import fracspec as fs


@family(0.4)
def large_initial_value_problem(draw):
    """Each component is a multiple of one sum of powers, and the first is that sum itself."""
    kind, size = draw.choice(["band", "grid", "dense", "blocks", "mass", "algebraic"]), draw.choice([25, 36])
    order, length = draw.order(0.2, 1), draw.length
    smooth, shape = draw.powers(order, 1), np.append(1, draw.random.uniform(0.2, 1, size - 1))
    value, derivative = (eval(f"lambda s: {smooth.differintegral(a, True).typed()}") for a in (0, order))
    gaps = abs(np.subtract.outer(np.arange(size), np.arange(size)))
    patterns = {"grid": (gaps == 1) | (gaps == 19), "dense": gaps > 0, "blocks": gaps == 13}
    links = patterns.get(kind, gaps == 1) * draw.random.random((size, size))
    stiffness = (np.diag(1 + links.sum(axis=1)) - links) * 10 ** draw.random.uniform(-1, 3, (size, 1))
    masses = {"mass": np.eye(size) + links / 4, "algebraic": np.diag(1.0 * (np.arange(size) % 3 < 2))}
    mass = masses.get(kind, np.eye(size))
    options = {"jac_sparsity": scipy.sparse.csr_array(stiffness)} | ({"mass": mass} if kind in masses else {})

    def fun(t, y):
        excess = y / draw.unit - shape * value(t / length)
        slopes = mass @ shape * derivative(t / length) - stiffness @ (excess + excess**3)
        return draw.unit * slopes / length**order

    def compute():
        start, atol = draw.unit * shape * value(0.0), 1e-14 * draw.unit
        return Trajectory(
            draw, fs.solve_ivp(fun, (0, length), start, order, rtol=1e-13, atol=atol, **options)
        )

    return Problem(
        f"solve_ivp of order {order} with {size} components, {kind}, for {smooth.typed()}", compute, smooth
    )
