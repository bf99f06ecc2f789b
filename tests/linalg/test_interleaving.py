"""Block matrices with interleaved coefficients, against the same blocks placed by NumPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fracspec._linalg.columns import MAX_DENSE_SIZE, Block, Evaluation, Matrix, Multiplication, Product
from fracspec._linalg.interleaving import MAX_DENSE_TOTAL, interleaved
from fracspec._linalg.system import System, as_linear_operator


class Triangle(Matrix):
    limit = MAX_DENSE_SIZE

    def block(self, columns):
        entries = np.tril(1 / (1.0 + np.add.outer(columns, range(columns.stop))), columns.start)
        return Block(0, entries, np.full(len(columns), 1e-17))


def random_block(rng):
    band = Multiplication(rng.normal(size=rng.integers(1, 9)))
    kinds = [
        band,
        Multiplication(np.array([1j, 2.0])),
        Triangle(),
        Evaluation(0.3),
        Product(band, Triangle()),
    ]
    return kinds[rng.integers(len(kinds))]


def placed(blocks, rows, columns, n, height):
    out = np.zeros((height * rows, n * columns), complex)
    for (i, j), matrix in blocks.items():
        out[i::rows, j::columns] = matrix.section(n, height)
    return out


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(1, 5), st.integers(1, 5), st.integers(1, 150), st.integers(0, 10**6))
def test_every_way_to_read_the_matrix_gives_the_blocks_entries(rows, columns, n, seed):
    rng = np.random.default_rng(seed)
    blocks = {(i, j): random_block(rng) for i in range(rows) for j in range(columns) if rng.random() < 0.6}
    matrix, expected = interleaved(blocks, rows, columns), placed(blocks, rows, columns, n, n + 9)
    for count in rng.integers(1, n * columns + 1, size=2):
        np.testing.assert_allclose(matrix.section(count, len(expected)), expected[:, :count], atol=1e-14)
        x = rng.normal(size=(count, 2))
        for image in (matrix.apply(x), matrix.stepwise(count)(x)):
            padded = np.pad(image, ((0, len(expected) - len(image)), (0, 0)))
            np.testing.assert_allclose(padded, expected[:, :count] @ x, atol=1e-12)


def test_banded_blocks_make_a_banded_whole():
    band = Multiplication(np.array([4.0, 1.0, 0.5]))
    matrix = interleaved({(i, j): band for i in range(3) for j in range(3)}, 3, 3)
    assert as_linear_operator(matrix, 3000).bandwidths == (8, 8)
    assert matrix.limit > MAX_DENSE_TOTAL


def test_one_dense_block_limits_the_whole():
    assert interleaved({(0, 0): Triangle(), (4, 4): Evaluation(1.0)}, 5, 5).limit == MAX_DENSE_TOTAL


@pytest.mark.parametrize("n", [7, 400])
def test_a_row_of_blocks_serves_as_a_condition(n):
    blocks = {(0, 0): Multiplication(np.array([3.0, 1.0])), (1, 1): Multiplication(np.ones(1))}
    blocks[1, 0] = Multiplication(np.array([0.0, 0.0, 1.0]))
    row = interleaved({(0, 1): Evaluation(0.5)}, 1, 2)
    rhs = np.array([1.0, 2.0, 3.0])
    v, c = System(interleaved(blocks, 2, 2), [np.ones(2)], [row]).factorise(2 * n).solve(rhs, np.array([5.0]))
    image = placed(blocks, 2, 2, n, n) @ v
    image[:2] += c
    np.testing.assert_allclose(image, np.pad(rhs, (0, 2 * n - 3)), atol=1e-13)
    assert np.polynomial.chebyshev.chebval(0.5, v[1::2]) == pytest.approx(5.0, abs=1e-13)
