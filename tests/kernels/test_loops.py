"""Each compiled kernel against plain NumPy, at the smallest sizes and on strided or read-only input.

In a build with -Csetup-args=-Dboundscheck=true these also catch any index out of range.
"""

import mpmath
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.polynomial import chebyshev
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import lapack

from fracspec._approx.blas import matmul
from fracspec._approx.cross import separate
from fracspec._approx.quadrature import gauss_jacobi, graded_rule, power_moments
from fracspec._kernels import (
    amplitude,
    banded,
    blocks,
    cross,
    ends,
    integrands,
    lu,
    quadrature,
    recurrence,
    serial,
    series,
)

quick = settings(max_examples=60, deadline=None, derandomize=True, database=None)
tiny = st.integers(0, 2)
sizes = tiny | st.integers(3, 12)
# Past the kernels' tiles and vector lanes.
long_sizes = tiny | st.integers(3, 300)
dtypes = st.sampled_from([float, complex])


def random(*shape, dtype=float):
    """Read-only numbers of modulus below 1, the same for the same shape."""
    real, imag = np.random.default_rng([1, *shape]).uniform(-0.7, 0.7, (2, *shape))
    values = np.array(real + 1j * imag if dtype is complex else real)
    values.flags.writeable = False
    return values


def strided(values):
    """The same values with gaps between them, in reverse order in memory."""
    spaced = np.full([2 * n for n in values.shape], np.nan, values.dtype)
    view = spaced[(slice(None, None, -2),) * values.ndim]
    view[...] = values
    return view


def band_of(count, rows, least, most, dtype=float):
    j, i = np.ogrid[:count, :rows]
    return np.where((least <= i - j) & (i - j <= most), random(count, rows, dtype=dtype), 0)


@quick
@given(long_sizes, long_sizes)
def test_clenshaw(terms, count):
    c, y, out = random(terms), strided(random(count) / 0.7), strided(np.zeros(count))
    series.clenshaw(c, y, out)
    assert_allclose(out, chebyshev.chebval(y, np.append(c, 0)), atol=1e-11, rtol=0)


@quick
@given(st.integers(1, 20), sizes)
def test_interpolate(terms, count):
    c, n = random(terms), 16 * terms + 16
    values = chebyshev.chebval(np.cos(np.pi * (np.arange(n) + 0.5) / n), c)
    y = np.concatenate([[-1, 1], random(count)])[:count]
    out = strided(np.zeros(count))
    series.interpolate(strided(values), strided(y), out)
    assert_allclose(out, chebyshev.chebval(y, c), atol=1e-12, rtol=0)


def test_interpolate_gives_nan_outside_the_interval():
    out = np.zeros(4)
    series.interpolate(np.ones(24), np.array([1.5, -np.inf, np.nan, 1e300]), out)
    assert np.isnan(out).all()


@quick
@given(tiny | st.integers(3, 60), st.floats(-8, 1.3))
def test_gauss_jacobi_is_exact_to_its_degree(n, log_order):
    order = 10**log_order
    nodes, weights = np.empty((2, n))
    quadrature.gauss_jacobi(order, nodes, weights)
    k = np.arange(2 * n)
    assert_allclose(nodes ** k[:, None] @ weights, 1 / (k + order), rtol=1e-13)


@pytest.mark.parametrize("n", [1, 2, 24, 200])
@pytest.mark.parametrize("order", [1e-140, 1e-17, 0.5, 1, 2, 9, 100])
def test_gauss_jacobi_keeps_its_roots_apart(n, order):
    nodes, weights = np.empty((2, n))
    quadrature.gauss_jacobi(order, nodes, weights)
    assert (np.diff(nodes, prepend=0, append=1) > 0).all()
    k = np.arange(2 * n)
    assert_allclose(nodes ** k[:, None] @ weights, 1 / (k + order), rtol=1e-12)


@quick
@given(long_sizes, sizes, sizes)
def test_chebyshev_moments(nodes, rows, degrees):
    t, weighted = 0.5 + random(nodes) / 1.4, random(rows, nodes)
    out = np.full((rows, degrees), np.nan)
    quadrature.chebyshev_moments(strided(t), strided(1 - t), weighted, out)
    assert_allclose(out, weighted @ chebyshev.chebvander(1 - 2 * t, degrees)[:, :-1], atol=1e-13, rtol=0)


@quick
@given(sizes, sizes, sizes)
def test_eliminate_finds_the_rank(rows, columns, rank):
    matrix = random(rows, rank) @ random(rank, columns + 1)[:, 1:]
    left, right = np.empty((12, rows)), np.empty((12, columns))
    found = cross.eliminate(matrix.copy(), 1e-12, left, right)
    assert found == min(rows, columns, rank)
    assert_allclose(left[:found].T @ right[:found], matrix, atol=1e-12)


@quick
@given(sizes, sizes, tiny | st.integers(3, 80))
def test_recurrence_gives_the_moments_of_point_masses(rank, terms, count):
    factors, t = random(rank, terms), 0.5 + random(rank) / 1.4
    out = np.zeros((count, count + terms))
    columns = recurrence.Recurrence(factors, strided(chebyshev.chebvander(1 - 2 * t, count)[:, :-1]))
    columns.fill(out[: count // 3])
    columns.fill(out[count // 3 :])
    for y in (-1.0, -0.3, 0.8):
        heights = factors @ chebyshev.chebvander(y, terms)[0, :-1]
        expected = heights @ chebyshev.chebvander(y - (1 + y) * t, count)[:, :-1]
        assert_allclose(out @ chebyshev.chebvander(y, count + terms)[0, :-1], expected, atol=2e-11, rtol=0)


@settings(quick, max_examples=25)
@given(sizes, st.floats(0.01, 3), st.floats(-0.999, 1), st.floats(-200, 0))
def test_the_vectorised_exp_and_log_against_mpmath(count, order, y, log_least):
    t, out = np.logspace(log_least, 0, count), np.zeros((1, count))
    integrands.one_sided(order, 0.7, 0.3, 4.0, np.array([y]), t, np.ones(count), out)
    for value, node in zip(out[0], t):
        with mpmath.workdps(30):
            rate, depth = 2 * (1 + mpmath.mpf(y)), mpmath.exp(2 * (1 - mpmath.mpf(y)))
            gap = depth * mpmath.expm1(rate * node)
            exponent = order * mpmath.log(-mpmath.expm1(-gap)) - 0.7 * gap - 0.3 * (depth - 1)
            expected = order * rate * (depth + gap) * mpmath.exp(exponent) / -mpmath.expm1(-gap)
        if exponent > -590:
            assert value == pytest.approx(float(expected), rel=2e-15 * (2 + abs(float(exponent))), abs=0)


@settings(quick, max_examples=25)
@given(tiny, tiny, st.floats(0.01, 3), st.floats(-0.9, 0), st.floats(-0.9, 0))
def test_amplitude_against_its_definition(angles, steps, order, p, q):
    omega, target = 3.2, (p / 2, q / 2)
    theta, s = 1.5 + random(angles), (0.1 + random(steps) / 8) * np.exp(0.5j)
    out = strided(np.zeros((angles, steps), complex))
    amplitude.sample(omega, order, (p, q), target, strided(theta), strided(s), out)

    def x(angle):
        return 1 / (1 + mpmath.exp(-mpmath.pi * mpmath.sinh(omega * mpmath.cos(angle))))

    with mpmath.workdps(50):
        for (i, k), value in np.ndenumerate(out):
            there = mpmath.mpf(theta[i]) + mpmath.mpc(s[k])
            a, b = x(theta[i]), x(there)
            ratio = b**p * (1 - b) ** q / (a ** target[0] * (1 - a) ** target[1])
            expected = ((a - b) / s[k]) ** (order - 1) * -mpmath.diff(x, there) * ratio
            # Far from the real axis, principal powers leave the branch that the kernel follows.
            if abs(mpmath.im(mpmath.pi * mpmath.sinh(omega * mpmath.cos(there)))) < 3:
                assert value == pytest.approx(complex(expected), rel=1e-12)


@quick
@given(sizes, sizes, st.integers(-13, 13), sizes, dtypes)
def test_trim(count, rows, least, width, dtype):
    block = band_of(count, rows, least, least + width - 1, dtype)
    j, i = block.nonzero()
    noisy = np.where(block == 0, 1e-30, block).view(float)
    first, strip = banded.trim(noisy, strided(np.full(count, 1e-20)), block.itemsize // 8)
    expected = np.zeros((count, np.ptp(i - j) + 1 if len(j) else 0), dtype)
    expected[j, i - j - first] = block[j, i]
    assert_allclose(strip, expected.view(float), atol=1e-29, rtol=0)


@quick
@given(sizes, sizes, sizes, st.integers(-13, 13))
def test_unpack_and_spread(count, width, rows, first_row):
    strip, errors = random(count, width), random(count)
    out, variance = np.zeros((count, rows)), np.zeros(rows)
    banded.unpack(strip, first_row, 1, out)
    banded.spread(strided(errors), first_row, width, variance)
    for j, i in np.ndindex(count, rows):
        assert out[j, i] == (strip[j, i - j - first_row] if 0 <= i - j - first_row < width else 0)
    existing = np.clip(first_row + np.arange(count) + width, 1, max(width, 1))
    assert_allclose(variance, errors**2 / existing @ (out != 0))


@quick
@given(sizes, sizes, sizes, sizes, sizes)
def test_fill_multiplication(terms, first_row, rows, first_column, count):
    c, out = random(terms), strided(np.zeros((count, rows)))
    blocks.fill_multiplication(strided(c), first_row, first_column, out)
    for j, column in enumerate(out):
        product = np.pad(chebyshev.chebmul(np.append(c, 0), np.eye(30)[first_column + j]), (0, 30))
        assert_allclose(column, product[first_row:][:rows], atol=1e-15)


@quick
@given(sizes, long_sizes)
def test_peak(terms, count):
    c, y = random(terms), random(count)
    assert series.peak(c, y) == pytest.approx(abs(chebyshev.chebval(y, np.append(c, 0))).max(initial=0))
    assert np.isnan(series.peak(np.append(c, np.nan), ones(2)))


@quick
@given(long_sizes, dtypes)
def test_measures_of_a_series(terms, dtype):
    c, x = strided(random(terms, dtype=dtype)), np.arange(terms) ** 2.0
    assert_allclose([series.largest(c), series.largest(np.array([c, c / 2]).T)], abs(c).max(initial=0))
    assert_allclose(series.steepest(c, x), abs(np.diff(c) / np.diff(x)).max(initial=0))
    assert_allclose([series.end_value(c, end) for end in (0, 1)], chebyshev.chebval([-1, 1], [*c, 0]))
    assert series.relative_slope(c) * abs(c).sum() == pytest.approx(abs(c) @ x)
    assert np.isnan(series.largest(np.insert(c, terms // 2, np.nan)))


@quick
@given(sizes, tiny | st.integers(3, 70))
def test_waves(rows, columns):
    radii, n, out = 9 * abs(random(rows)), 9 * abs(random(columns)), np.empty((rows, columns), complex)
    amplitude.waves(strided(radii), strided(n), 1j - 0.5, out)
    assert_allclose(out, np.exp((1j - 0.5) * np.outer(radii, n)), rtol=2e-14)


def test_the_passes_over_probes():
    moduli, log = np.array([1, 2, 1e-310, 1e-310, 0, 3, np.inf, 1]), np.array([0, 0, -1, 0, 0, 0, 0, 0.0])
    assert ends.last_nonzero(moduli, log) == (6, [1, 2, 5])
    assert ends.changes(np.array([3, 8, 2 + 2j, 3, 2, 2]), log) == ([0.5, 3, 1, 0.5, 0, 0], 1, [1, 2, 3])


def test_trim_keeps_nan():
    assert banded.trim(np.array([[0, 0, np.nan, 0]]), np.ones(1), 1)[0] == 2


@quick
@given(sizes, sizes, st.integers(-13, 13), sizes, dtypes)
def test_accumulate(count, width, first_row, rows, dtype):
    strip, x = random(count, width, dtype=dtype), random(count, dtype=dtype)
    out, expected = np.ones((2, rows), dtype)
    banded.accumulate(strip, first_row, strided(x), out)
    for (j, d), entry in np.ndenumerate(strip):
        if 0 <= first_row + j + d < rows:
            expected[first_row + j + d] += x[j] * entry
    assert_allclose(out, expected, atol=1e-14)


@quick
@given(sizes, sizes, sizes, sizes, st.integers(-13, 13), dtypes)
def test_scatter(count, width, first, more, diagonal, dtype):
    n, strip = first + more, random(count, width, dtype=dtype)
    places = np.arange(n, dtype=np.intp) * 3 // 2
    band, expected = strided(np.zeros((2 * n, 81), dtype)), np.zeros((2 * n, 81), dtype)
    banded.scatter(strided(strip), first, diagonal, places.repeat(2)[::2], 40, band)
    for (j, d), entry in np.ndenumerate(strip):
        column, row = first + j, first + j + diagonal + d
        if column < n and 0 <= row < n:
            expected[places[column], 40 + places[row] - places[column]] = entry
    assert_array_equal(band, expected)


@quick
@given(sizes, sizes, tiny, st.sampled_from([0.5, 0.5 - 2j]))
def test_add(count, rows, offset, factor):
    block, step = random(count, rows), 1 + isinstance(factor, complex)
    out = np.ones((count, rows + offset), type(factor))
    expected = out + np.pad(factor * block, [(0, 0), (offset, 0)])
    blocks.add(block, factor.real, factor.imag, step * offset, step, out.view(float))
    assert_allclose(out, expected)


@quick
@given(long_sizes, long_sizes, long_sizes, long_sizes)
@example(200, 290, 300, 40)
def test_multiply(count, inner, rows, width):
    right, left = band_of(count, inner, 0, width), band_of(inner, rows, -width, 2)
    out = np.ones((count, rows))
    blocks.multiply(right, left, out)
    assert_allclose(out, 1 + right @ left, atol=1e-13)


@quick
@given(sizes, sizes, st.sampled_from([1e-200, 1.0, 1e200]))
def test_weighted_norms(count, rows, scale):
    block, weights = band_of(count, rows, -1, 9), random(rows)
    assert_allclose(blocks.norms(scale * block) / scale, np.linalg.norm(block, axis=1))
    assert_allclose(blocks.norms(scale * block, weights) / scale, np.linalg.norm(block * weights, axis=1))


@quick
@given(st.integers(1, 5), sizes, sizes, tiny)
def test_fill_diagonals(terms, width, count, offset):
    coefficients, y = random(terms, width), random(count)
    out, expected = np.ones((2, count, offset + count + width))
    blocks.fill_diagonals(coefficients, strided(y), strided(2 + y), offset, out)
    for j in range(count):
        expected[j, offset + j :][:width] = (2 + y[j]) * chebyshev.chebval(y[j], coefficients)
    assert_allclose(out, expected, atol=1e-14)


@quick
@given(long_sizes, tiny | st.integers(3, 70), dtypes)
def test_dense_factors(n, count, dtype):
    matrix, sides = random(n, n, dtype=dtype), random(count, n, dtype=dtype)
    factors, pivots, x = matrix.T.copy(), np.empty(n, np.intc), sides.copy()
    assert not lu.factorise_dense(factors, pivots)
    lu.solve_dense(factors, pivots, x)
    assert_allclose(x @ matrix.T, sides, atol=1e-13 * abs(x).max(initial=0) * n, rtol=0)
    assert abs(np.triu(factors, 1)).max(initial=0) < 1.5


@settings(quick, max_examples=150)
@given(st.integers(1, 200), sizes | st.integers(13, 90), sizes | st.integers(13, 90), dtypes)
def test_band_factors_are_those_of_lapack(n, lower, upper, dtype):
    j, d = np.ogrid[:n, -lower - upper : lower + 1]
    band = np.where((d >= -upper) & (j + d >= 0) & (j + d < n), random(n, d.size, dtype=dtype), 0)
    # A triangular random band would be too ill-conditioned to compare.
    band[:, lower + upper] += 2 * (min(lower, upper) * 3 < max(lower, upper))
    expected, expected_pivots, _ = lapack.get_lapack_funcs("gbtrf", [band])(band.T, lower, upper)
    pivots = np.empty(n, np.intc)
    assert not lu.factorise_band(band, lower, upper, pivots)
    assert_array_equal(pivots, expected_pivots)
    assert_allclose(band, expected.T, atol=1e-9, rtol=0)


def test_a_singular_matrix_is_reported():
    matrix, band = np.eye(40), np.tile([0.0, 0, 1, 0], (40, 1))
    matrix[35] = band[35] = 0
    assert lu.factorise_dense(matrix, np.empty(40, np.intc))
    assert lu.factorise_band(band, 1, 1, np.empty(40, np.intc))


def ones(*shape):
    return np.ones(shape)


@pytest.mark.parametrize(
    ("kernel", "arguments"),
    [
        (series.clenshaw, (ones(3), ones(2), ones(3))),
        (series.interpolate, (ones(24), ones(2), ones(3))),
        *((series.interpolate, (ones(n), ones(2), ones(2))) for n in (0, 1, 2, 25)),
        (quadrature.gauss_jacobi, (0.5, ones(2), ones(3))),
        (quadrature.gauss_jacobi, (np.nan, ones(2), ones(2))),
        (quadrature.chebyshev_moments, (ones(2), ones(2), ones(1, 3), ones(1, 2))),
        (cross.eliminate, (ones(2, 3), 0.0, ones(2, 3), ones(2, 3))),
        (recurrence.Recurrence, (ones(1, 3), ones(2, 4))),
        (recurrence.Recurrence(ones(1, 3), ones(1, 4)).fill, (ones(4, 5),)),
        (recurrence.Recurrence(ones(1, 3), ones(1, 4)).fill, (ones(5, 9),)),
        (lu.factorise_dense, (ones(2, 3), np.zeros(2, np.intc))),
        (lu.solve_dense, (ones(2, 2), np.zeros(2, np.intc), ones(1, 3))),
        (lu.solve_dense, (ones(2, 2), np.full(2, 2, np.intc), ones(1, 2))),
        (lu.factorise_band, (ones(2, 3), 1, 1, np.zeros(2, np.intc))),
        (serial.product, (ones(2, 3), ones(2, 3))),
        (integrands.logit_density, ((1, 1, 1, 1, 0), ones(2), ones(2, 3), ones(2, 2), ones(2, 3))),
        (integrands.double_exponential, ((1, 1, 1, 1, 0), 3.2, ones(2), ones(3), ones(2), ones(2, 3))),
        (integrands.one_sided, (1, 1, 1, 3.2, ones(3), ones(3), ones(3), ones(2, 3))),
        (amplitude.sample, (3.2, 0.5, (0, 0), (0, 0), ones(2), ones(2) + 0j, ones(2, 3) + 0j)),
        (ends.last_nonzero, (ones(2), ones(3))),
        (ends.changes, (ones(0) + 0j, ones(3))),
        (amplitude.waves, (ones(2), ones(2), 1j, ones(2, 3) + 0j)),
        (banded.trim, (ones(2, 3), ones(3), 1)),
        (banded.accumulate, (ones(2, 3), 0, ones(3), ones(9))),
        (banded.scatter, (ones(2, 3), 0, 0, np.arange(4, dtype=np.intp), 0, ones(4, 2))),
        (banded.scatter, (ones(2, 3), -1, 0, np.arange(4, dtype=np.intp), 0, ones(4, 9))),
        (blocks.add, (ones(2, 3), 1.0, 0.0, 1, 1, ones(2, 3))),
        (blocks.add, (ones(2, 3), 1.0, 1.0, 0, 1, ones(2, 3))),
        (blocks.multiply, (ones(2, 3), ones(2, 3), ones(2, 3))),
        (blocks.norms, (ones(2, 3), ones(2))),
        (blocks.fill_diagonals, (ones(2, 3), ones(2), ones(2), 0, ones(2, 3))),
        (blocks.fill_diagonals, (ones(0, 3), ones(2), ones(2), 0, ones(2, 9))),
    ],
)
def test_kernels_refuse_arguments_that_do_not_fit(kernel, arguments):
    with pytest.raises(ValueError, match=r"shapes|entries|needs|weights|order|thresholds|strip|fit|step"):
        kernel(*arguments)


@pytest.mark.parametrize(
    ("kernel", "arguments"),
    [
        (series.clenshaw, (strided(ones(3)), ones(2), ones(2))),
        (quadrature.gauss_jacobi, (0.5, strided(ones(2)), ones(2))),
        (quadrature.chebyshev_moments, (ones(2), ones(2), strided(ones(2, 2)), ones(2, 2))),
        (cross.eliminate, (strided(ones(2, 2)), 0.0, ones(2, 2), ones(2, 2))),
        (recurrence.Recurrence, (strided(ones(2, 2)), ones(2, 2))),
        (banded.trim, (strided(ones(2, 3)), ones(2), 1)),
        (banded.accumulate, (strided(ones(2, 3)), 0, ones(2), ones(9))),
        (blocks.add, (strided(ones(2, 3)), 1.0, 0.0, 0, 1, ones(2, 3))),
        (blocks.multiply, (strided(ones(2, 2)), ones(2, 2), ones(2, 2))),
        (blocks.norms, (strided(ones(2, 2)),)),
        (blocks.fill_diagonals, (strided(ones(2, 2)), ones(2), ones(2), 0, ones(2, 3))),
    ],
)
def test_what_goes_to_blas_must_be_contiguous(kernel, arguments):
    with pytest.raises(ValueError, match="contiguous"):
        kernel(*arguments)


@quick
@given(
    long_sizes,
    long_sizes,
    long_sizes,
    dtypes,
    dtypes,
    st.sampled_from([np.asarray, np.asfortranarray, strided]),
)
def test_matmul(rows, inner, columns, first, second, layout):
    a, b = random(rows, inner, dtype=first), random(inner, columns, dtype=second)
    assert_allclose(matmul(layout(a), layout(b)), a @ b, atol=1e-13)


@pytest.mark.parametrize("order", [1e-12, 1e-6, 0.3, 1.0, 7.3])
def test_gauss_jacobi_moments_for_exponents_near_minus_one(order):
    nodes, weights = gauss_jacobi(48, order)
    k = np.arange(96)
    assert_allclose(nodes ** k[:, None] @ weights, 1 / (k + order), rtol=2e-14)


@pytest.mark.parametrize("order", [1e-6, 0.25, 1.5, 12.3])
def test_graded_rule_integrates_a_singular_wave(order):
    rule = graded_rule(300, (order, 1.0), (1e-6, 1.0))
    moments = (rule.weights * rule.t ** (order - 1)) @ chebyshev.chebvander(2 * rule.t - 1, 300)
    assert_allclose(moments * order, power_moments(order, 301) * order, atol=2e-13, rtol=0)


def test_separate_a_complex_matrix_and_leave_it_unchanged():
    matrix = np.exp(3j * np.outer(random(40), random(50)))
    matrix.flags.writeable = False
    left, right = separate(matrix, 1e-15)
    assert len(left) < 25
    assert_allclose(left.T @ right, matrix, atol=1e-14)
