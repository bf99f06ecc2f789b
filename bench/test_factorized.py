"""A further solve with kept factors, against a whole solve whose caches are warm."""

import time

import numpy as np
import pytest

import fracspec as fs
from fracspec import At, Caputo

UNIT, X = (0, 1), np.linspace(0, 1, 101)
U, V = fs.unknowns(2)
PROBLEMS = {
    "Abel": (1 + fs.Integral(0.61), {}),
    "relaxation": (Caputo(0.73) + 1, {At(0): 1}),
    "two ends": (Caputo(1.5) + fs.Multiply(np.cos), {At(0): 1, At(1): 0}),
    "fractional Laplacian": (fs.FractionalLaplacian(0.4) + 1, {}),
    "pieces": (Caputo(0.7) + fs.Multiply(lambda x: 1.0 + (x > 0.5)), {At(0): 1}),
    "variable order": (Caputo(lambda x: 0.5 + x / 4) + 1, {At(0): 1}),
    "system": ([Caputo(0.6) @ U + V, Caputo(0.83) @ V - U], {At(0) @ U: 1, At(0) @ V: 0}),
}


def warm_seconds(function):
    def once():
        start = time.perf_counter()
        function()
        return time.perf_counter() - start

    return min(once() for _ in range(30))


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_further_solve(name, benchmark, compare):
    op, conditions = PROBLEMS[name]
    first, second = fs.Fun(np.exp, UNIT), fs.Fun(lambda x: np.cos(3 * x), UNIT)
    earlier, rhs = ([first, second], [second, first]) if name == "system" else (first, second)
    solver = fs.factorized(op, domain=UNIT, conditions=conditions)
    solver(earlier)
    u, other = benchmark.pedantic(solver, (rhs,), rounds=30), fs.solve(op, rhs, conditions=conditions)
    seconds = (
        warm_seconds(lambda: solver(rhs)),
        warm_seconds(lambda: fs.solve(op, rhs, conditions=conditions)),
    )
    compare(f"factorized, {name}, against a warm solve", *seconds)
    for found, expected in zip(u, other) if name == "system" else [(u, other)]:
        assert abs(found(X) - expected(X)).max() < 1e-13
