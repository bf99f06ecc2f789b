"""The bordered solver against dense solves, its limits, and sections as linear operators."""

import _thread
import pickle
import signal
import subprocess
import sys
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from numpy.lib import NumpyVersion
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LinearOperator, gmres
from scipy.special import erfcx

from fracspec import _process
from fracspec._approx.chebyshev import evaluate, resized
from fracspec._errors import SingularError
from fracspec._linalg import limits, lu
from fracspec._linalg.columns import Block, Evaluation, Matrix, Multiplication, Product, Sum
from fracspec._linalg.system import System, as_linear_operator
from fracspec._spaces.algebraic import Algebraic
from fracspec._spaces.choice import space_of
from fracspec._spaces.integral.matrix import integral_matrix
from fracspec._spaces.transforms import DoubleExponential

SPACE = space_of(DoubleExponential(3.875))
ONE = np.ones(1)


def abel(factor=1.0, space=SPACE):
    return Sum([(factor, Multiplication(ONE)), (1.0, integral_matrix(0.5, space))])


def random(*shape):
    values = np.random.default_rng(shape).normal(size=shape)
    values.flags.writeable = False
    return values


class Shift(Matrix):
    """Moves each coefficient down a place, so that every section has a first row of zeros."""

    def block(self, columns):
        return Block(columns.start + 1, np.eye(len(columns)), np.zeros(len(columns)))


class Recording(Matrix):
    def __init__(self, matrix):
        self.matrix, self.built = matrix, []

    def block(self, columns):
        self.built += columns
        return self.matrix.block(columns)


def dense_solve(matrix, columns, rows, corner, rhs, values):
    n, k = len(rhs), len(rows)
    whole = np.zeros((n + k, n + k), complex)
    whole[:n, :n], whole[n:, n:] = matrix.section(n), corner
    for i in range(k):
        whole[:n, n + i], whole[n + i, :n] = resized(columns[i], n), rows[i].section(n, 1)[0]
    return np.linalg.solve(whole, np.concatenate([rhs, values]))


@pytest.mark.parametrize("k", [0, 1, 3])
@pytest.mark.parametrize(
    ("factor", "border_factor", "space"),
    [(1.0, 1.0, SPACE), (1 + 1j, 1.0, SPACE), (1.0, 1j, SPACE), (1.0, 1.0, space_of(Algebraic(0.5)))],
)
def test_against_dense_solves(factor, border_factor, space, k):
    matrix = Product(Multiplication(np.array([2, 0.5])), abel(factor, space))
    columns = [border_factor * random(length) for length in (30, 1, 5000)][:k]
    rows = [Evaluation(0.3), Product(Evaluation(1.0), matrix), Sum([(border_factor, Evaluation(-1.0))])][:k]
    system = System(matrix, columns, rows, random(k, k))
    for n in (1, 2, 40, 520, 130):
        rhs, values = random(n, 2) * [1, 1j], random(k, 2)
        factors = system.factorise(n)
        expected = dense_solve(matrix, columns, rows, random(k, k), rhs, values)
        tolerance = 1e-12 * abs(expected).max()
        assert_allclose(np.concatenate(factors.solve(rhs, values)), expected, atol=tolerance, rtol=0)
        v, c = factors.solve(rhs[:, 0].real, values[:, 0])
        assert_allclose(np.concatenate([v, c]), expected[:, 0], atol=tolerance, rtol=0)
        assert np.iscomplexobj(v) == np.iscomplexobj(factor * border_factor**k if k else factor)


@pytest.mark.parametrize("n", [40, 700])
def test_refinement_applies_a_product_one_factor_at_a_time(n):
    class Difference(Matrix):
        """Its first two columns, 1e8 and 1 - 1e8 in row 0, cancel exactly on equal coefficients."""

        def block(self, columns):
            entries = np.zeros((n, 1))
            entries[:2, 0] = 1e8, 1 - 1e8
            return Block(0, entries[columns.start : columns.stop], np.zeros(len(columns)))

    factor, v = random(30), np.ones(n)
    matrix = Sum([(1.0, Multiplication(ONE)), (1.0, Product(Multiplication(factor), Difference()))])
    solution, _ = System(matrix).factorise(n).solve(v + resized(factor, n))
    # The product's rounded entries would leave 1e-8 in every direction, and not only along the factor.
    error = (solution - v)[:30]
    assert abs(error - factor * (error @ factor) / (factor @ factor)).max() < 1e-12


def test_the_right_side_is_cut_or_padded():
    factors = System(abel()).factorise(50)
    for length in (0, 3, 80):
        assert_array_equal(factors.solve(random(length))[0], factors.solve(resized(random(length), 50))[0])


@pytest.mark.parametrize("n", [200, 3000, pytest.param(1_000_001, marks=pytest.mark.slow)])
def test_abel_equation_does_not_lose_accuracy_with_size(n):
    v, _ = System(abel()).factorise(n).solve(ONE)
    y = np.linspace(-1, 1, 101)
    exact = erfcx(np.sqrt(2 * np.exp(SPACE.locate(y).log_left)))
    assert abs(evaluate(v, y) - exact).max() < 1e-14


@pytest.mark.parametrize("n", [20, 1500])
@pytest.mark.parametrize("nudge", [0.0, 1e-9])
def test_a_singular_band_in_a_regular_system(n, nudge):
    # Without the nudge the band is exactly singular, and with it the inverse grows as 1e9^n.
    matrix = Sum([(1.0, Shift()), (nudge, Multiplication(ONE))])
    columns, rows, corner = [ONE], [Evaluation(1.0)], np.zeros((1, 1))
    v, c = System(matrix, columns, rows, corner).factorise(n).solve(random(n), ONE)
    expected = dense_solve(matrix, columns, rows, corner, random(n), ONE)
    assert_allclose(np.concatenate([v, c]), expected, atol=1e-11, rtol=0)


@pytest.mark.parametrize("n", [60, 600])
@pytest.mark.parametrize(("whole", "row", "column"), [(1e-200, 1, 1), (1e200, 1e-30, 1), (1, 1e100, 1e-100)])
def test_scaling_the_parts_changes_nothing(n, whole, row, column):
    def solution_and_noise(whole, row, column):
        rows = [Sum([(row, Evaluation(0.5))])]
        system = System(
            Sum([(whole, abel())]), [whole * column * random(9)], rows, np.array([[row * column]])
        )
        factors = system.factorise(n)
        v, c = factors.solve(whole * random(20), row * ONE)
        return np.append(v, c * column), np.linalg.norm(factors.noise_response(v, c)[0])

    (scaled, scaled_noise), (plain, noise) = (
        solution_and_noise(whole, row, column),
        solution_and_noise(1, 1, 1),
    )
    assert_allclose(scaled, plain, atol=1e-13, rtol=0)
    assert scaled_noise == pytest.approx(noise, rel=0.1, abs=0)


@pytest.mark.parametrize("n", [5, 600])
@pytest.mark.parametrize(
    "system",
    [
        System(Shift()),
        System(Sum([(0.0, Multiplication(ONE))])),
        System(Multiplication(np.array([1, np.nan]))),
        System(Multiplication(ONE), [np.array([np.inf])], [Evaluation(0.0)]),
        System(Multiplication(ONE), [np.zeros(1)], [Evaluation(0.0)]),
    ],
)
def test_a_singular_or_infinite_section_is_refused(system, n):
    with pytest.raises(SingularError):
        system.factorise(n)


def test_a_solution_that_overflows_is_refused():
    with pytest.raises(SingularError, match="overflows"):
        System(Multiplication(1e-200 * ONE)).factorise(4).solve(1e200 * ONE)


def test_a_border_that_is_not_square_is_refused():
    with pytest.raises(ValueError, match="1 rows need 1 columns"):
        System(abel(), [], [Evaluation(0.0)])
    with pytest.raises(ValueError, match="2 values for 1 conditions"):
        System(abel(), [ONE], [Evaluation(0.0)]).factorise(8).solve(ONE, np.ones(2))


def noise_of(system, n):
    factors = system.factorise(n)
    v, c = factors.solve(ONE)
    return v, factors.noise_response(v, c)[0]


@pytest.mark.parametrize("n", [200, 800])
def test_noise_tells_a_singular_operator_from_a_regular_one(n):
    v, change = noise_of(System(abel()), n)
    assert 1e-17 < np.linalg.norm(change) / np.linalg.norm(v) < 1e-14
    assert_array_equal(change, noise_of(System(abel()), n)[1])
    v, change = noise_of(System(integral_matrix(0.5, SPACE)), n)
    assert np.linalg.norm(change) > 1e-6 * np.linalg.norm(v)


@pytest.mark.parametrize("tol", [1e-4, 1e-9])
def test_the_band_follows_the_tolerance_and_the_noise_shows_it(tol):
    loose, tight = (System(abel(), tol=each).factorise(600) for each in (tol, 2.0**-52))
    assert sum(loose._section.bandwidths) < 0.8 * sum(tight._section.bandwidths)
    v, c = loose.solve(random(600))
    error = np.linalg.norm(v - tight.solve(random(600))[0])
    assert error < tol * np.linalg.norm(v)
    assert error < 5 * np.linalg.norm(loose.noise_response(v, c)[0])


def test_growing_builds_each_column_once():
    matrix, row = Recording(abel()), Recording(Evaluation(1.0))
    system = System(matrix, [ONE], [row])
    assert system.limit > 700
    matrix.built.clear()
    for n in (16, 300, 100, 700):
        system.factorise(n)
    assert sorted(matrix.built) == sorted(row.built) == list(range(700))


def peak_bytes(function):
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_memory_is_linear_with_a_border():
    matrix = abel()
    small, large = (
        peak_bytes(lambda n=n: System(matrix, [ONE], [Evaluation(1.0)]).factorise(n)) for n in (2000, 8000)
    )
    assert large < 4.5 * small
    assert large < 8000 * 600 * 8


def test_the_limit_is_above_a_million(monkeypatch):
    monkeypatch.setattr(limits, "memory_budget", lambda: limits.MAX_BYTES)
    assert System(abel(1j), [ONE] * 2, [Evaluation(0.0), Evaluation(1.0)]).limit > 1_000_000


@pytest.mark.parametrize(
    "matrix", [abel(), abel(space=space_of(Algebraic(0.5))), Multiplication(np.ones(20_000))]
)
def test_a_size_past_the_limit_is_refused_before_memory_is_taken(matrix):
    system = System(matrix)

    def refuse():
        with pytest.raises(ValueError, match="past the limit"):
            system.factorise(system.limit + 1)
        with pytest.raises(ValueError, match="past the limit"):
            as_linear_operator(matrix, system.limit + 1)
        with pytest.raises(ValueError, match="at least 1"):
            system.factorise(0)

    assert peak_bytes(refuse) < 10**7


def test_a_band_that_turns_out_too_wide_is_refused(monkeypatch):
    monkeypatch.setattr(lu, "memory_budget", lambda held: 10**6)
    with pytest.raises(ValueError, match="GiB"):
        System(abel()).factorise(1000)


@pytest.mark.parametrize(("space", "n"), [(SPACE, 300_000), (space_of(Algebraic(0.5)), 4000)])
def test_ctrl_c_interrupts_a_build(space, n):
    system = System(abel(space=space))
    timer = threading.Timer(0.05, _thread.interrupt_main)
    # A process that was started in the background ignores the signal.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            system.factorise(n)
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, handler)
    assert not system._assembly._strips
    assert_array_equal(
        system.factorise(40).solve(ONE)[0], System(abel(space=space)).factorise(40).solve(ONE)[0]
    )


@pytest.mark.parametrize("n", [100, 1000])
def test_threads_share_a_system_and_its_factors(n):
    def bordered():
        return System(abel(1j), [random(5)], [Evaluation(0.2)])

    factors, system = bordered().factorise(n), bordered()
    expected = factors.solve(random(n), ONE)[0]

    def solve(index):
        return (factors if index % 8 else system.factorise(n)).solve(random(n), ONE)[0]

    with ThreadPoolExecutor(8) as pool:
        for result in pool.map(solve, range(64)):
            assert_array_equal(result, expected)


@pytest.mark.parametrize("n", [1, 30, 450])
@pytest.mark.parametrize("matrix", [abel(), abel(1j), abel(space=space_of(Algebraic(0.5))), Shift()])
def test_a_section_as_a_linear_operator(matrix, n):
    operator, dense = pickle.loads(pickle.dumps(as_linear_operator(matrix, n))), matrix.section(n)
    assert isinstance(operator, LinearOperator)
    assert (operator.shape, operator.dtype) == (dense.shape, dense.dtype)
    assert_allclose(operator.toarray(), dense, atol=1e-15, rtol=0)
    for x in (random(n), np.ones(n, int), (1 + 2j) * random(n, 2), random(n, 7).astype(np.float32)):
        assert_allclose(operator @ x, dense @ x, atol=1e-13, rtol=0)
        assert_allclose(operator.H @ x, dense.conj().T @ x, atol=1e-13, rtol=0)
        assert_allclose(operator.T @ x, dense.T @ x, atol=1e-13, rtol=0)


def test_a_section_serves_an_iterative_solver():
    v, info = gmres(as_linear_operator(abel(), 400), resized(ONE, 400))
    assert info == 0
    assert_allclose(v, System(abel()).factorise(400).solve(ONE)[0], atol=1e-4)


@pytest.mark.parametrize("matrix", [abel(), abel(1j)])
def test_a_section_takes_every_operand_that_scipy_allows(matrix):
    n = 200
    operator, dense = as_linear_operator(matrix, n), matrix.section(n)
    pairs = [
        (operator, dense),
        (operator.H, dense.conj().T),
        (2 * operator.T @ operator, 2 * dense.T @ dense),
    ]
    for linear, array in pairs:
        assert_allclose(linear.matmat(scipy.sparse.identity(n, format="csr")), array, atol=1e-13)
        assert_allclose(random(3, n) @ linear, random(3, n) @ array, atol=1e-13)
        assert linear.matmat(np.ones((n, 0))).shape == (n, 0)
        # Stacks of operands came with SciPy 1.18.
        for shape in [(3,), (n,), (2, 3), (0,)] if NumpyVersion(scipy.__version__) >= "1.18.0" else []:
            x, stack = (1 + 2j) * random(*shape, n), random(*shape, n, 2)
            assert_allclose(linear.matvec(x), x @ array.T, atol=1e-13)
            assert_allclose(linear.rmatvec(x), x @ array.conj(), atol=1e-13)
            assert_allclose(linear @ stack, array @ stack, atol=1e-13)
            assert_allclose(linear.rmatmat(stack), array.conj().T @ stack, atol=1e-13)


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        ("0::/a/b", {"a/b/memory.max": "max", "a/memory.max": 2**29, "c/memory.max": 1}),
        ("0::/the/host's/path", {"memory.max": 2**29}),
        (
            "5:cpu:/c\n4:memory:/a",
            {"memory/a/memory.limit_in_bytes": 2**29, "memory/c/memory.limit_in_bytes": 1},
        ),
        ("4:cpu,memory:/a", {"memory/a/memory.limit_in_bytes": 2**63, "memory/memory.limit_in_bytes": 2**29}),
    ],
)
def test_the_limit_follows_a_control_group(groups, files, tmp_path, monkeypatch):
    contents = {"proc/self/cgroup": groups, **{f"sys/fs/cgroup/{name}": text for name, text in files.items()}}
    for name, text in contents.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(_process, "_ROOT", tmp_path)
    monkeypatch.setattr(_process, "_group_bytes", _process._group_bytes.__wrapped__)
    assert _process.available_bytes() == 2**29
    with pytest.raises(ValueError, match="past the limit"):
        as_linear_operator(abel(), 200_000)


UNDER_A_LIMIT = """
import resource, numpy as np, fracspec as fs
abel = 1 + fs.Integral(0.5)
fs.solve(abel, np.cos)
mapped = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (mapped + 300 * 2**20, resource.getrlimit(resource.RLIMIT_AS)[1]))
for basis, n in ((fs.DoubleExponential(), 300_000), (fs.Algebraic(0.5), 4000)):
    for attempt in (lambda n: abel.matrix(n, basis), lambda n: fs.solve(abel, 1, basis=basis, n=n)):
        try:
            attempt(n)
        except ValueError as error:
            limit = int(str(error).split("limit of ")[1].split()[0].replace(",", ""))
            attempt(limit * 9 // 10)
            print(limit)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces RLIMIT_AS")
def test_the_limit_follows_the_address_space():
    root = Path(_process.__file__).parents[1]
    run = subprocess.run([sys.executable, "-c", UNDER_A_LIMIT], capture_output=True, text=True, cwd=root)
    assert run.returncode == 0, run.stderr
    assert [int(limit) > 500 for limit in run.stdout.split()] == [True] * 4
