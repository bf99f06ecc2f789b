"""The objects in format_2.pickle. Run with commit e056fb0 installed, this script wrote that file."""

import pickle
from pathlib import Path

import numpy as np

import fracspec as fs


def operators():
    u, v = fs.unknowns(2)
    return {
        "identity": fs.Identity(),
        "multiply": fs.Multiply(np.exp),
        "multiply by a Fun": fs.Multiply(fs.Fun(np.cos)),
        "integral": fs.Integral(0.5, "right"),
        "riesz integral": fs.RieszIntegral(0.3),
        "derivative": fs.Derivative(2),
        "caputo": fs.Caputo(0.7),
        "caputo of variable order": fs.Caputo(np.polynomial.Polynomial([0.5, 0.2])),
        "riemann-liouville": fs.RiemannLiouville(0.4),
        "condition": fs.At(0.5) @ fs.Derivative(),
        "sum": 1 + 2j * fs.Integral(0.5) @ fs.Multiply(np.exp),
        "pointwise": fs.Pointwise(np.multiply),
        "pointwise of an image": fs.Pointwise(np.add, of=(fs.Integral(0.5),)),
        "volterra": fs.Volterra(np.add, order=0.6),
        "fredholm": fs.Fredholm(np.multiply),
        "variable integral": fs.VariableIntegral(np.polynomial.Polynomial([0.5, 0.2])),
        "distributed integral": fs.DistributedIntegral(np.exp, (0.2, 0.8)),
        "distributed derivative": fs.DistributedDerivative(1, (0.2, 0.8)),
        "laplacian": fs.FractionalLaplacian(0.25),
        "riesz derivative": fs.RieszDerivative(0.6),
        "unknowns": fs.Caputo(0.5) @ u - 2 * v,
    }


def results():
    return {
        "pieces": fs.Fun(lambda x: np.sqrt(x) + (x > 1), (0, 3)),
        "solution": fs.solve(fs.Caputo(0.5) + 1, 0, domain=(0, 2), conditions={fs.At(0): 1}),
        "system": fs.solve([fs.Derivative() @ fs.unknowns(1)[0]], [np.cos], conditions={fs.At(0): 0}),
        "ivp": fs.solve_ivp(lambda t, y: -y, (0, 2), [1, 2j], 0.5, events=lambda t, y: t - 1),
        "pseudospectra": fs.pseudospectra(fs.Derivative(), [-1, 0], [0, 1, 2], conditions=[fs.At(1)]),
        "bases": [fs.Algebraic(0.5), fs.DoubleExponential(), fs.Erf(7), fs.OneSidedExponential()],
    }


if __name__ == "__main__":
    stored = {"operators": operators(), **results()}
    stored["pieces as data"] = [(piece.coefficients, repr(piece.basis)) for piece in stored["pieces"].pieces]
    Path(__file__).with_name("format_2.pickle").write_bytes(pickle.dumps(stored, protocol=4))
