"""The paper's eigenvalues and its figure of pseudospectra, against building its matrix."""

import numpy as np
from numpy.testing import assert_allclose

import fracspec as fs


def test_the_papers_pseudospectra(cold, paper_seconds, compare):
    real, imag = np.linspace(-2, 12, 100), np.linspace(-7, 7, 100)
    options = {"domain": (0, 1), "conditions": {fs.At(0): 0}}
    result, seconds = cold(lambda: fs.pseudospectra(fs.Caputo(0.5), real, imag, **options), rounds=1)
    compare("100 × 100 pseudospectra, against paper_matrix at N = 2,048", seconds, paper_seconds(2048))
    z = real + 1j * imag[:, None]
    # Where the resolvent's kernel grows, it is nearly 2z exp(z² t), which is of rank one.
    growth = (z**2).real
    large = (z.real > 0) & (growth > 15)
    leading = abs(z[large]) * np.exp(growth[large]) / growth[large]
    assert (abs(result.norms[large] / leading - 1) <= 1e-5 + 1e-13 * leading)[leading <= 1e12].all()


def test_the_papers_eigenvalues(cold, paper_seconds, compare):
    op = -fs.RiemannLiouville(1.23456789)
    conditions = {fs.At(-1): 0, fs.At(1) @ fs.RiemannLiouville(0.123456789): 0}
    (values, _), seconds = cold(lambda: fs.eigs(op, 11, conditions=conditions), rounds=5)
    compare("eleven eigenvalues, against paper_matrix at N = 256", seconds, paper_seconds(256))
    assert_allclose(
        values[[0, 9]], [1.3552014815885607, 17.778713260727102 + 26.640854355218263j], rtol=3e-12
    )
