"""A system of the first kind at the Chebyshev points of given spaces, with each row scaled to unit size."""

from __future__ import annotations

import weakref
from typing import NamedTuple

import numpy as np

from .._approx import chebyshev
from .._approx.blas import matmul
from .._approx.exponents import Exponents
from .._approx.probes import gaussian_probes
from .._checks import EPS, Array
from .._functions.series import Series
from .._operators.assembly import chain_matrix
from .._problems.blocks import Spaces
from .._problems.first_kind import Parts
from .._spaces.integral.by_quadrature import CausalKernel, integral_rows
from .._spaces.points import Points
from .._spaces.space import Space
from .galerkin import row_matrices
from .kernel_led import KernelLedSystem

# The last rows of each kernel that is still in use, for the steps of Newton's method.
_KEPT: weakref.WeakKeyDictionary[CausalKernel, dict[tuple[Space, Exponents, int], Array]] = (
    weakref.WeakKeyDictionary()
)
_MOST_KEPT = 4


def _kernel_rows(kernel: CausalKernel, space: Space, target: Exponents, size: int, count: int) -> Array:
    kept, key = _KEPT.setdefault(kernel, {}), (space, target, size)
    rows = kept.get(key)
    if rows is None or rows.shape[1] < count:
        if len(kept) >= _MOST_KEPT:
            kept.clear()
        rows = kept[key] = integral_rows(kernel, space, target, size, count)
    return rows[:, :count]


def _polynomials(size: int, count: int) -> Array:
    """Entry [i, k] is T_k at Chebyshev point i. The angle is reduced exactly."""
    return np.cos(np.outer(2 * np.arange(size) + 1, np.arange(count)) % (4 * size) * (np.pi / (2 * size)))


class Collocation(NamedTuple):
    """matrix x = rhs. The unknowns are the blocks' coefficients, interleaved, and then the constants.

    Attributes
    ----------
    noise
        The relative error of the matrix's entries.
    rhs_errors, column_errors
        Likely errors of the right-hand side, and of the constants' columns.
    """

    matrix: Array
    rhs: Array
    noise: float
    rhs_errors: Array
    column_errors: Array


def _term_rows(system: KernelLedSystem, spaces: Spaces, index: int, term: Parts, n: int) -> Array:
    weights, source = [space.weight for space in spaces], spaces[term.operand]
    middle = system.inner_weight(index, term, weights, source.step is not None)
    target, points = system.target(index, weights[index]), spaces[index].grid(n)
    factor = np.full(n, term.scalar)
    for series in term.coefficients:
        factor, target = factor * series.values(points, series.weight), target - series.weight
    inner, count = None, n
    if term.inner:
        block = chain_matrix(term.inner, source, middle).block(range(n))
        inner, count = np.pad(block.entries.T, [(block.first_row, 0), (0, 0)]), block.rows.stop
    if term.kernel is None:
        rows = _polynomials(n, count) * np.exp(points.log_weight(middle - target) + np.zeros(n))[:, None]
    else:
        rows = _kernel_rows(term.kernel, spaces[index].with_weight(middle), target, n, count)
    return factor[:, None] * (rows if inner is None else matmul(rows, inner))


def _sampled(series: Series, points: Points, weight: Exponents) -> tuple[Array, Array]:
    """The values over a weight, and a likely error: one that is as smooth as the series, and rounding."""
    probes = gaussian_probes(len(series) + len(points.x))
    smooth, rough = probes[: len(series)], probes[len(series) :]
    error = Series(smooth * (series.error / chebyshev.max_norm(smooth)), series.space).values(points, weight)
    rounding = Series(np.array([series.evaluation_error / 4]), series.space).values(points, weight)
    return series.values(points, weight), error + rounding * rough


def collocate(system: KernelLedSystem, spaces: Spaces, n: int) -> Collocation:
    count, equations, data = len(spaces), [], []
    for index, (block, space) in enumerate(zip(system.blocks, spaces)):
        parts = [np.zeros((n, n)) for _ in spaces]
        for term in block.terms:
            parts[term.operand] = parts[term.operand] + _term_rows(system, spaces, index, term, n)
        equations.append(np.stack(parts, axis=-1).reshape(n, -1))
        points, far = space.grid(n), system.target(index, space.weight).far(block.side)
        weight = Exponents.seen_from(block.side, space.weight.near(block.side), far)
        known = sum((np.array(_sampled(series, points, weight)) for series in block.known), np.zeros((2, n)))
        data.append(
            np.stack([known, *(_sampled(series, points, weight) for series in block.columns)], axis=-1)
        )
    values, errors = np.concatenate(data, axis=1)
    matrix, rhs, errors = np.hstack([np.vstack(equations), values[:, 1:]]), values[:, 0], errors.real
    if system.system.rows:
        rows = np.vstack([row.section(n * count, 1) for row in row_matrices(system.system.rows, spaces)])
        matrix = np.vstack([matrix, np.hstack([rows, np.array(system.system.corner)])])
        rhs = np.concatenate([rhs, system.system.values])
        errors = np.pad(errors, [(0, len(rows)), (0, 0)])
    # The rows span many orders of magnitude.
    sizes = abs(matrix[:, : n * count]).max(axis=1)
    sizes = np.where(sizes > 0, sizes, abs(matrix).max(axis=1).clip(np.finfo(float).tiny))[:, None]
    terms = [term for block in system.blocks for term in block.terms]
    noise = max([EPS, *(term.kernel.noise for term in terms if term.kernel)])
    errors = errors / sizes
    return Collocation(matrix / sizes, rhs / sizes[:, 0], noise, errors[:, 0], errors[:, 1:])
