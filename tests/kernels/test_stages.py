"""The linear systems of an implicit step, against dense matrices."""

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

from fracspec._ivp.step.structure import block_labels, one_block
from fracspec._kernels.stages import BlockLu, Blocks, solve_hessenberg

quick = settings(max_examples=40)
generators = st.integers(0, 2**32).map(np.random.default_rng)


def assert_solves(matrix, x, values):
    assert abs(matrix @ x - values).max() <= 1e-13 * abs(matrix).sum(axis=1).max() * abs(x).max()


@quick
@given(generators, st.sampled_from([1, 2, 3, 40]), st.sampled_from([0, 1e-3j, 2, 50 + 20j]))
def test_a_shifted_hessenberg_matrix(rng, size, shift):
    matrix, values = np.triu(rng.normal(size=(size, size)), -1), rng.normal(size=(size, 4)).view(complex)
    assert_solves(np.eye(size) - shift * matrix, solve_hessenberg(matrix.T.copy(), shift, values), values)


@quick
@given(generators, st.sampled_from([1, 2, 9]), st.sampled_from([1, 5]), st.booleans())
def test_blocks_and_masses(rng, size, nodes, has_mass):
    is_entry = rng.random((size, size)) < (1 if has_mass else 0.2)
    pattern = scipy.sparse.csr_array(is_entry)
    jacobians, integrals = rng.normal(size=(nodes, size, size)) * is_entry, rng.random((size, nodes, nodes))
    scales, values, mass = rng.random(size), rng.normal(size=(2, nodes, size)), rng.normal(size=(size, size))
    if has_mass:
        lu = BlockLu(integrals, scales, one_block(size), jacobians, mass)
        whole = np.einsum("ij,ce->icje", np.eye(nodes), mass)
        whole = whole - np.einsum("ice,eij,e->icje", jacobians, integrals, scales)
    else:
        blocks = Blocks(pattern.indptr, pattern.indices, block_labels(pattern))
        lu = BlockLu(integrals, scales, blocks, np.ascontiguousarray(jacobians[:, is_entry]))
        whole = np.eye(nodes * size).reshape(nodes, size, nodes, size)
        whole = whole - np.einsum("c,cij,jce->icje", scales, integrals, jacobians)
    assert_solves(whole.reshape(nodes * size, -1), lu.solve(values).reshape(2, -1).T, values.reshape(2, -1).T)
    assert lu.slope(values) == pytest.approx(np.einsum("ice,kie->kic", jacobians, values))


@pytest.mark.parametrize(
    "call",
    [
        lambda: Blocks([0, 1], [1], [0]),
        lambda: Blocks([0, 2], [0], [0]),
        lambda: Blocks([0, 1], [0], [-1]),
        lambda: BlockLu(np.ones((1, 2, 2)), np.ones(2), one_block(2), np.ones((1, 3))),
        lambda: BlockLu(np.ones((1, 2, 2)), np.ones(2), one_block(2), np.ones((1, 4))).solve(np.ones(5)),
        lambda: solve_hessenberg(np.eye(2), 1, np.ones((3, 1), complex)),
    ],
)
def test_shapes_that_do_not_agree_are_refused(call):
    with pytest.raises(ValueError, match=r"must|shape"):
        call()
