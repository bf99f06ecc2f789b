"""Two evolution equations, and the ways in which they are solved without fracspec's solver."""

import math
from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy import linalg, special

import fracspec as fs

TIMES, PLACES = np.geomspace(1e-3, 1, 13), np.arange(1, 8) / 16


def slab(end=1, **options):
    """D_t^(1/2) u = u_xx on (0, 1), with zero ends and u = 1 at the start."""
    return fs.solve_pde(
        fs.Derivative(2), (0, end), 1, 0.5, domain=(0, 1), conditions=[fs.At(0), fs.At(1)], **options
    )


def slab_exactly(t, x):
    """The sine series of erfcx(λ √t), whose slowest part 1 / (λ √(π t)) is summed in closed form."""
    k = np.pi * np.arange(1, 8000, 2)
    root = np.sqrt(np.pi * t)[:, None]
    rest = special.erfcx(k**2 * np.sqrt(t)[:, None]) - 1 / (k**2 * root)
    return x * (1 - x) / (2 * root) + (4 / k * rest) @ np.sin(np.outer(k, x))


def slab_by_l1(steps, cells):
    """The L1 scheme on its optimal graded mesh, with second differences. It gives the largest error."""
    t = np.linspace(0, 1, steps + 1) ** 3
    u, slopes = np.ones((steps + 1, cells - 1)), np.empty((steps, cells - 1))
    band = np.outer([-1, 2, -1], np.full(cells - 1, float(cells) ** 2))
    diagonal = np.array([[0], [1], [0]])
    for n in range(1, steps + 1):
        roots, length = np.sqrt(t[n] - t[: n + 1]), t[n] - t[n - 1]
        weights = np.diff(t[: n + 1]) / (roots[:-1] + roots[1:]) / math.gamma(1.5)
        rhs = weights[-1] / length * u[n - 1] - weights[:-1] @ slopes[: n - 1]
        u[n] = linalg.solve_banded((1, 1), band + diagonal * (weights[-1] / length), rhs, check_finite=False)
        slopes[n - 1] = (u[n] - u[n - 1]) / length
    rows = np.searchsorted(t, TIMES).clip(max=steps)
    return abs(u[rows][:, (PLACES * cells).astype(int) - 1] - slab_exactly(t[rows], PLACES)).max()


FRONT_PLACES, FRONT_VALUES = [-0.999, -0.5, 0], [0.0457119315385, 0.7794067547357, 0.8343985693757]


def front(end=0.5, **options):
    """D_t^0.7 u = -(-Δ)^(1/2) u + 4 u (1 - u) on (-1, 1), with u = 1 at the start."""
    op = -fs.FractionalLaplacian(0.5)
    return fs.solve_pde(op, (0, end), 1, 0.7, source=lambda t, x, u: 4 * u * (1 - u), **options)


def front_in_numpy(n=200, stages=12, order=0.7):
    """The same method written plainly on `op.matrix`: one size, 42 fixed steps, no estimate of the error."""
    root, inverse = (fs.Multiply(lambda x, p=p: (1 + x) ** p) for p in (0.5, -1))
    section = (root @ fs.Integral(0.5, "right") @ inverse @ fs.Integral(0.5) @ root).matrix(
        n, fs.DoubleExponential()
    )
    vandermonde = chebyshev.chebvander(chebyshev.chebpts1(n), n - 1)
    green = vandermonde @ linalg.solve(vandermonde.T, section.toarray().T).T
    nodes = (np.append(special.roots_jacobi(stages - 1, 1, 0)[0], 1) + 1) / 2
    to_series = linalg.inv(legendre.legvander(2 * nodes - 1, stages - 1))
    singular, smooth = special.roots_jacobi(stages, order - 1, 0), special.roots_legendre(24)

    def integrals(t):
        """Of each Lagrange polynomial on (0, 1), at the time t. Past 1, the panels shrink toward t."""
        if t <= 1:
            s, weights = t * (singular[0] + 1) / 2, (t / 2) ** order * singular[1]
        else:
            count = math.ceil(math.log(t / (t - 1), 3))
            edges = np.append(t - (t - 1) * 3.0 ** np.arange(count), 0)[:, None]
            s = edges[1:] + (edges[:-1] - edges[1:]) * (smooth[0] + 1) / 2
            weights = (edges[:-1] - edges[1:]) / 2 * smooth[1] * (t - s) ** (order - 1)
        return (
            weights.ravel()
            @ legendre.legvander(2 * s.ravel() - 1, stages - 1)
            @ to_series
            / math.gamma(order)
        )

    within = np.array([integrals(t) for t in nodes])
    rates, vectors = linalg.eig(within)
    u, history = np.ones((stages, n)), []
    for a, b in pairwise([0, *np.geomspace(5e-13, 0.1, 38), 0.2, 0.3, 0.4, 0.5]):
        times, scale = a + (b - a) * nodes, (b - a) ** order
        past = sum(h**order * np.array([integrals((t - c) / h) for t in times]) @ f for c, h, f in history)
        jacobian = green * (4 - 8 * u[-1]) - np.eye(n)
        factors, u = [linalg.lu_factor(green - scale * rate * jacobian) for rate in rates], u[[-1] * stages]
        for _ in range(30):
            f = (4 * u * (1 - u)) @ green.T - u
            residual = linalg.solve(vectors, (u - 1) @ green.T - past - scale * within @ f)
            change = (vectors @ [linalg.lu_solve(lu, row) for lu, row in zip(factors, residual)]).real
            u = u - change
            if abs(change).max() < 1e-14:
                break
        history.append((a, b - a, (4 * u * (1 - u)) @ green.T - u))
    return fs.Fun.from_coefficients(linalg.solve(vandermonde, u[-1]), section.basis)
