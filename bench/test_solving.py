"""Whole solves, against the paper's matrix, the general basis and pycaputo."""

import subprocess
import sys

import numpy as np
import pytest
from pycaputo.grid import make_stynes_points
from pycaputo.quadrature import quad
from pycaputo.quadrature.riemann_liouville import SplineLagrange
from scipy.special import erfcx, gamma, hyp1f1, wofz
from timing import least_seconds

import fracspec as fs

X = np.linspace(-1, 1, 10_000)
WAVE = "fs.solve(1 + fs.Integral(0.5), lambda x: np.cos(20000 * x))"
AIRY = (
    "fs.solve(1e-6 * 1j**1.5 * fs.RiemannLiouville(1.5) - fs.Multiply(lambda x: x), 0,"
    " conditions={fs.At(-1): 0, fs.At(1): 1})"
)


def test_relaxation(cold, compare):
    def solve(basis=None):
        return fs.solve(1 + fs.Integral(0.5), 1, basis=basis)

    u, seconds = cold(solve, rounds=100)
    baseline = least_seconds(lambda: solve(fs.DoubleExponential()), rounds=20)
    compare("u + I^(1/2) u = 1, against DoubleExponential()", seconds, baseline)
    for solution in (u, solve(fs.DoubleExponential())):
        assert abs(solution(X) - erfcx(np.sqrt(1 + X))).max() < 1e-14


def test_half_integral(cold, compare):
    def f(t):
        return np.sqrt(t) * np.exp(t)

    def by_pycaputo():
        return quad(SplineLagrange(-0.5, npoints=6), f, make_stynes_points(128, a=0, b=1, r=6))

    t = make_stynes_points(128, a=0, b=1, r=6).x
    values, seconds = cold(lambda: fs.Integral(0.5)(f, domain=(0, 1))(t), rounds=100)
    compare("half integral of sqrt(t) exp(t), against pycaputo", seconds, least_seconds(by_pycaputo, 20))
    exact = gamma(1.5) * t * hyp1f1(1.5, 2, t)
    assert abs(values - exact).max() < 1e-14
    assert abs(by_pycaputo() - exact)[1:].max() < 1e-13


def test_fast_wave(cold, paper_seconds, compare):
    u, seconds = cold(lambda: eval(WAVE), rounds=2)
    compare("u + I^(1/2) u = cos(20000 x), against paper_matrix at N = 2,048", seconds, paper_seconds(2048))
    # By the Laplace transform, in t = 1 + x and with s = 20000 i.
    t, s = 1 + X, 20000j
    root = np.sqrt(s)
    image = s * np.exp(s * t) - root * (np.exp(s * t) - wofz(1j * root * np.sqrt(t))) - erfcx(np.sqrt(t))
    assert abs(u(X) - (np.exp(-s) * image / (s - 1)).real).max() < 1e-10


@pytest.mark.filterwarnings("ignore::fracspec.AccuracyWarning")
def test_airy_equation(cold, paper_seconds, compare):
    u, seconds = cold(lambda: eval(AIRY), rounds=2)
    compare("Airy equation at ε = 1e-6, against paper_matrix at N = 2,048", seconds, paper_seconds(2048))
    assert u(0.5) == pytest.approx(0.6842476708856052 + 0.8897901284169766j, abs=2e-8)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("problem", [WAVE, AIRY], ids=["wave", "airy"])
def test_peak_memory_of_a_whole_process(problem, tmp_path):
    code = f"import numpy as np, fracspec as fs; {problem}; print(open('/proc/self/status').read())"
    status = subprocess.check_output([sys.executable, "-Wignore", "-c", code], cwd=tmp_path, text=True)
    peak = 1024 * int(status.split("VmHWM:")[1].split()[0])
    print(f"peak memory: {peak / 1e6:.0f} MB")
    assert peak < 1e9
