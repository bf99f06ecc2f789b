"""Print the table of the transforms' ranks and sizes: python bench/transform_table.py"""

import runpy
from functools import partial
from pathlib import Path

import numpy as np
from timing import least_seconds

import fracspec as fs
from fracspec._approx.exponents import UNWEIGHTED
from fracspec._spaces.choice import space_of
from fracspec._spaces.integral.matrix import _integrand

IMT = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "imt_transform.py"))["IMT"]
X = np.linspace(-1, 1, 10_000)


def exact(x):
    return np.sqrt(1 + x)


def abel(x):
    return exact(x) + np.sqrt(np.pi) / 2 * (1 + x)


def riesz(x):
    far = np.sqrt(2 * (1 - x)) + (1 + x) * (np.pi / 2 + np.arctanh(np.sqrt((1 - x) / 2)))
    return exact(x) + far / np.sqrt(2 * np.pi)


def cell(op, rhs, basis):
    solve = partial(fs.solve, 1 + op, rhs, basis=basis)
    u = solve()
    error = abs(u(X) - exact(X)).max() / exact(1)
    return f"{len(u.coefficients)} | {error:.0e} | {1e3 * least_seconds(solve, 2):,.0f}"


def main():
    half = fs.Integral(0.5)
    one_sided = [fs.Algebraic(0.5), fs.OneSidedExponential()]
    for basis in [*one_sided, fs.DoubleExponential(), fs.Erf(), IMT(), fs.SingleExponential()]:
        fitted = half.matrix(1, basis).basis
        rank, degree = _integrand(0.5, space_of(fitted), UNWEIGHTED, noise=0.0).factors(256)[0].shape
        both_ends = " | | " if basis in one_sided else cell(fs.RieszIntegral(0.5), riesz, basis)
        print(f"| {fitted!r} | {rank} | {degree} | {cell(half, abel, basis)} | {both_ends} |")


if __name__ == "__main__":
    main()
