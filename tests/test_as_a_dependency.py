"""What a solver built on the library relies on."""

import copy
import gc
import pickle
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest

import fracspec as fs
from fracspec import _cache

X = np.linspace(-0.9, 0.9, 7)


@pytest.mark.parametrize("duplicate", [lambda value: pickle.loads(pickle.dumps(value)), copy.deepcopy])
def test_functions_bases_and_operators_pickle(duplicate):
    op = 1 + fs.Multiply(np.exp) @ fs.RieszIntegral(0.5) - 2j * fs.Integral(0.3, "right")
    assert duplicate(op) == op
    for basis in (
        fs.Algebraic(0.5, alpha=0.1, side="right"),
        fs.DoubleExponential(weight=(-0.5, 0)),
        fs.Erf(7),
    ):
        assert duplicate(basis) == basis
        assert hash(duplicate(basis)) == hash(basis)
    u = fs.solve(duplicate(op + fs.Multiply(fs.Fun(np.cos))), lambda x: (1 + x) ** -0.25)
    twin = duplicate(u)
    assert (type(twin), twin.error, twin.history) == (fs.Solution, u.error, u.history)
    assert (twin(X) == u(X)).all()
    decay = fs.solve(fs.Caputo(0.7) + 1, 0, conditions={fs.At(-1): 1})
    assert (fs.Caputo(0.7)(duplicate(decay)) + decay).norm() < 1e-14
    assert not twin.coefficients.flags.writeable
    assert (duplicate(fs.ConvergenceError("no", fs.Fun(np.exp))).partial(X) == fs.Fun(np.exp)(X)).all()


def test_eight_threads_get_the_single_thread_results():
    def task(index):
        order = 0.4 + 0.1 * (index % 4)
        if index % 8 < 4:
            return fs.solve(1 + fs.RieszIntegral(order), lambda x: np.cos(60 * x)).coefficients
        return fs.solve(fs.Caputo(1 + order) + 1, np.exp, conditions={fs.At(-1): 1, fs.At(1): 0}).coefficients

    expected = [task(index) for index in range(8)]
    _cache.clear()
    with ThreadPoolExecutor(8) as pool:
        for index, result in enumerate(pool.map(task, range(24))):
            assert np.array_equal(result, expected[index % 8])


@pytest.mark.slow
@pytest.mark.parametrize("basis", [None, fs.DoubleExponential()])
def test_memory_stays_flat_over_many_orders(basis):
    _cache.clear()
    tracemalloc.start()
    held = []
    for orders in np.linspace(0.3, 1.7, 1000).reshape(-1, 2).T:
        for order in orders:
            fs.solve(1 + fs.Integral(order), 1, basis=basis)
        gc.collect()
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[1] < 1.1 * held[0]


def test_arguments_as_people_type_them():
    def solve(order, factor, rhs, domain, point, value, n):
        op = fs.Caputo(order) + factor * fs.Integral(order) + factor
        return fs.solve(op, rhs, domain=domain, conditions={fs.At(point): value}, n=n)

    clean = solve(0.5, 2.0, 3.0, (0.0, 2.0), 0.0, 1.0, 60)
    for typed in [
        solve(Fraction(1, 2), 2, 3, [0, 2], 0, 1, np.int64(60)),
        solve(
            np.float32(0.5), np.int32(2), np.array(3), np.array([0, 2], np.float32), np.uint8(0), True, 60.0
        ),
        solve(np.array(0.5), Fraction(2), Fraction(3), (Fraction(0), np.float16(2)), -0.0, Fraction(1), 60),
    ]:
        assert typed.basis == clean.basis
        assert np.array_equal(typed.coefficients, clean.coefficients)
    for points in ([0, 1, 2], np.array([0, 1, 2], np.float32), [Fraction(0), 1, 2.0], range(3)):
        assert np.array_equal(clean(points), clean(np.array([0.0, 1.0, 2.0])))
    assert fs.Integral(Fraction(1, 3)) == fs.Integral(1 / 3)
    assert fs.Fun.from_coefficients(np.array([1, 2], np.float32), fs.Algebraic(1)).coefficients.dtype == float


def test_the_package_ships_its_version_and_types():
    assert fs.__version__ == version("fracspec")
    source = Path(__file__).parent.parent / "fracspec"
    assert f"\nversion: {fs.__version__}\n" in source.with_name("CITATION.cff").read_text(encoding="utf-8")
    assert (Path(fs.__file__).parent / "py.typed").exists()
    for kernel in (source / "_kernels").glob("*.pyx"):
        assert (Path(fs.__file__).parent / "_kernels" / f"{kernel.stem}.pyi").exists()
    assert sorted(fs.__all__) == sorted(name for name in dir(fs) if not name.startswith("_"))
    assert [getattr(fs, name).__name__ for name in fs.__all__] == fs.__all__
    assert not hasattr(fs, "solve_bvp")


def test_importing_needs_no_optional_package(tmp_path):
    code = "import sys, fracspec; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True).split()
    assert not {"matplotlib", "tqdm", "mpmath"} & set(modules)


def test_the_source_folder_explains_why_it_does_not_import(tmp_path):
    package = tmp_path / "unbuilt"
    (package / "_kernels").mkdir(parents=True)
    (package / "__init__.py").write_bytes(Path(fs.__file__).read_bytes())
    run = subprocess.run(
        [sys.executable, "-c", "import unbuilt"], cwd=tmp_path, capture_output=True, text=True
    )
    assert "shadows the installed package" in run.stderr
