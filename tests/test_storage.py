"""What users have stored goes on opening."""

import json
import pickle
import pickletools
from pathlib import Path

import numpy as np
import pytest
from measures import relative_error

import fracspec as fs

# Commit 12c7107 wrote the coefficients and the parameters of these functions.
STORED = json.loads((Path(__file__).parent / "stored" / "format_1.json").read_text())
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


def test_pickles_refer_to_public_names_only():
    u = fs.solve(fs.Caputo(1.5) + fs.RieszIntegral(0.3), np.exp, conditions={fs.At(-1): 1, fs.At(1): 0})
    for value in (u, 2 * u, u.basis, fs.Fun(np.sqrt, (0, 1)), fs.Algebraic(0.5), fs.Erf(7)):
        texts = [text for _, text, _ in pickletools.genops(pickle.dumps(value)) if isinstance(text, str)]
        assert "fracspec" in texts
        assert not [text for text in texts if text.startswith("fracspec.")]
