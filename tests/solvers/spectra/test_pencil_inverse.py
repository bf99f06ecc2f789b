"""A pencil's inverse as a matrix, against `solve`."""

import numpy as np
import pytest

import fracspec as fs
from fracspec import At, Caputo, Derivative, Multiply
from fracspec._approx.chebyshev import resized
from fracspec._discretise.galerkin import projected
from fracspec._operators.algebra import Context
from fracspec._operators.factors import Term
from fracspec._problems.problem import as_pairs
from fracspec._solvers.solve import stated
from fracspec._solvers.spectra.pencil import Pencil

U, V = fs.unknowns(2)
CASES = {
    "ends": ([Caputo(1.6) + Multiply(np.cos)], {At(0): 2, At(1): -1}),
    "pieces": ([Derivative(2) + Multiply(lambda x: 1.0 * (x > 0.4))], {At(0): 0, At(1) @ Derivative(): 3}),
    "drift": ([Derivative() - fs.FractionalLaplacian(0.75)], {}),
    "unbounded coefficient": ([Multiply(lambda x: x**-0.5) @ Derivative(2)], {At(0): 1, At(1): 0}),
    "crossed system": (
        [1e3 * Derivative(2) @ V, -Derivative(2) @ U + V],
        {At(0) @ U: 1, At(1) @ U: 0, At(0) @ V: 0, At(1) @ V: 2},
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_response_gives_what_solve_does(name):
    (ops, conditions), shift, n = CASES[name], 0.7, 256
    unknowns, data = fs.unknowns(len(ops)), [np.exp, np.sin][: len(ops)]
    context = Context([*ops, *conditions], (0, 1), unknowns=len(ops))
    problem = stated(ops, as_pairs(conditions), context)
    mass, functions = [[Term(1.0, (), k)] for k in range(len(ops))], [context.function(f, "f") for f in data]
    pencil = Pencil(
        problem.equations, mass, problem.conditions, context.edges, [[f] for f in functions], mass
    )
    response = pencil.response(pencil.discretise(list(pencil.blocks.candidates())[-1]), n, shift)
    blocks = [projected([functions[b % len(ops)].on(s.domain)], s) for b, s in enumerate(response.spaces)]
    inputs = np.append(
        np.column_stack([resized(s.coefficients, n) for s in blocks]), list(conditions.values())
    )
    shifted = [op - shift * u for op, u in zip(ops, unknowns)]
    for terms, u in zip(mass, fs.solve(shifted, data, domain=(0, 1), conditions=conditions)):
        for space, values in zip(response.spaces[:: len(ops)], response.values(terms) @ inputs):
            assert abs(values - u(space.grid(n).points(space.domain))).max() < 1e-11 * abs(values).max()
