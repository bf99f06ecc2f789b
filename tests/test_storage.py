"""What users have stored goes on opening."""

import json
import pickle
import pickletools
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from measures import relative_error
from scipy import special
from stored.write_format_2 import operators, results

import fracspec as fs

# Commit 12c7107 wrote the coefficients and the parameters of these functions.
STORED = json.loads((Path(__file__).parent / "stored" / "format_1.json").read_text())
FORMAT_2 = Path(__file__).parent / "stored" / "format_2.pickle"
FORMULAS = {
    "polynomial": lambda x: x**3 - 2 * x,
    "root": lambda x: np.sqrt(x) * np.exp(x),
    "right": lambda x: (5 - x) ** -0.25,
    "both": lambda x: (x * (2 - x)) ** 0.3,
    "unbounded": lambda x: x**-0.4 * (3 - x) ** -0.2 * (1 + 1j * x),
    "erf": lambda x: np.sqrt(1 - x**2),
}


@pytest.mark.parametrize("stored", STORED, ids=lambda stored: stored["name"])
def test_format_1_opens(stored):
    coefficients = np.array(stored["real"]) + (1j * np.array(stored["imag"]) if stored["imag"] else 0)
    basis = getattr(fs, stored["basis"])(**stored["parameters"])
    f = fs.Fun.from_coefficients(coefficients, basis)
    assert relative_error(f, FORMULAS[stored["name"]], 1000) < 1e-13
    assert f.basis == basis
    assert np.array_equal(f.coefficients, coefficients)


@pytest.mark.parametrize("formula", FORMULAS.values(), ids=FORMULAS)
def test_a_function_is_rebuilt_from_its_coefficients_and_the_repr_of_its_basis(formula):
    f = fs.Fun(formula, (0, 1))
    twin = fs.Fun.from_coefficients(f.coefficients, eval(repr(f.basis), vars(fs)))
    assert relative_error(twin, formula, 1000) < 1e-13


def names_in(value):
    return {text for _, text, _ in pickletools.genops(pickle.dumps(value)) if isinstance(text, str)}


@pytest.mark.skipif(np.__version__ == "1.24.0", reason="this NumPy cannot pickle a Polynomial")
def test_pickles_refer_to_public_names_only():
    u = fs.solve(fs.Caputo(1.5) + fs.RieszIntegral(0.3), np.exp, conditions={fs.At(-1): 1, fs.At(1): 0})
    made = results()
    others = [u, 2 * u, u.basis, made["ivp"].sol, fs.ConvergenceError("no", u)]
    for value in (*operators().values(), *made.values(), *others):
        assert "fracspec" in names_in(value)
        assert not [text for text in names_in(value) if text.startswith("fracspec.")]


@pytest.fixture(params=["as written", "written again"])
def format_2(request):
    if np.lib.NumpyVersion(np.__version__) < "1.26.1":
        pytest.skip("this NumPy cannot read the arrays of NumPy 2")
    stored = pickle.loads(FORMAT_2.read_bytes())
    return stored if request.param == "as written" else pickle.loads(pickle.dumps(stored))


def test_the_operators_of_format_2_open(format_2):
    for name, fresh in operators().items():
        stored = format_2["operators"][name]
        assert (type(stored), repr(stored)) == (type(fresh), repr(fresh))
        if name == "unknowns":
            assert stored == fresh
        else:
            difference = stored(np.cos) - fresh(np.cos)
            assert abs(difference if name == "condition" else difference(0.3)) < 1e-13


def test_the_functions_of_format_2_open(format_2):
    x = np.array([0, 0.4, 1.2, 2])
    pieces = [fs.Fun.from_coefficients(c, eval(basis, vars(fs))) for c, basis in format_2["pieces as data"]]
    for f in (format_2["pieces"], fs.Fun.from_pieces(pieces)):
        assert abs(f(x) - np.sqrt(x) - (x > 1)).max() < 1e-14
    u = format_2["solution"]
    assert abs(u(x) - special.erfcx(np.sqrt(x))).max() < 1e-13
    assert (fs.Caputo(0.5)(u) + u).norm() < 1e-13
    assert u.history
    assert 0 < u.error < 1e-13
    assert abs(format_2["system"][0](0.5) - np.sin(0.5)) < 1e-14
    assert format_2["bases"] == results()["bases"]


def test_the_results_of_format_2_open(format_2):
    result, t = format_2["ivp"], np.array([0, 0.3, 2])
    for sol in (result.sol, pickle.loads(pickle.dumps(result.sol))):
        assert abs(sol(t) - np.outer([1, 2j], special.erfcx(np.sqrt(t)))).max() < 1e-12
    assert abs(result.sol(result.t) - result["y"]).max() < 1e-13
    assert result.t_events[0] == pytest.approx([1])
    assert dict(result).keys() == dict(results()["ivp"]).keys()
    assert format_2["pseudospectra"].norms[0, 1] == pytest.approx(4 / np.pi, rel=1e-8)


def test_format_2_opens_before_the_package_is_imported(tmp_path):
    code = "import pickle; print(pickle.loads(b'cfracspec._solvers.ivp.result\\nIvpResult\\n.').__name__)"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True) == "IvpResult\n"


def test_format_3_opens():
    if np.lib.NumpyVersion(np.__version__) < "1.26.1":
        pytest.skip("this NumPy cannot read the arrays of NumPy 2")
    data = FORMAT_2.with_name("format_3.pickle").read_bytes()
    assert b"fracspec." not in data
    stored, relaxed = pickle.loads(data), special.erfcx(1)
    assert stored["operator"] == fs.Caputo(0.5) @ fs.unknowns(2)[0] - 2 * fs.unknowns(2)[1]
    for u in stored["evolutions"]:
        assert max(abs(u(1, 1) - relaxed * np.sin(1)), abs(u(1)(1) - u(1, 1)), u.error) < 1e-5
    assert stored["transfer"].step(2)(1.25) == pytest.approx(1 - relaxed, abs=1e-12)
    assert stored["solver"](0, [1])(1) == pytest.approx(relaxed, abs=1e-12)
    assert stored["ivp"].sensitivity["y0"].item() == pytest.approx(relaxed, abs=1e-8)
    assert stored["ivp"].sol(1) == pytest.approx([relaxed], abs=1e-11)
