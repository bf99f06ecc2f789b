"""GMRES, against dense solves."""

import numpy as np
import pytest

from fracspec._linalg.iterative import gmres

RANDOM = np.random.default_rng(0)
NOISE, RHS = RANDOM.standard_normal((30, 30)) / 20, RANDOM.standard_normal((30, 2))


@pytest.mark.parametrize("factor", [1.0, 1j])
@pytest.mark.parametrize("size", [1.0, 1e200, 1e-200])
def test_it_solves_at_any_scale_and_keeps_the_shape(factor, size):
    matrix = np.eye(30) + factor * NOISE
    x, has_converged = gmres(matrix.dot, factor * size * RHS, 1e-12, 40)
    assert has_converged
    assert abs(x / size - np.linalg.solve(matrix, factor * RHS)).max() < 1e-10


def test_it_says_when_the_steps_run_out():
    matrix = np.eye(30) + NOISE
    x, has_converged = gmres(matrix.dot, RHS, 1e-12, 3)
    assert not has_converged
    assert 1e-6 < np.linalg.norm(matrix @ x - RHS) / np.linalg.norm(RHS) < 0.1


def test_a_singular_operator_gives_no_number():
    x, has_converged = gmres(np.zeros_like, RHS, 1e-12, 40)
    assert not has_converged
    assert np.isnan(x).all()
