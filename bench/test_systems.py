"""The cost of a system against its length and its number of unknowns."""

import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from scipy.special import erfcx, wofz
from timing import least_seconds

import fracspec as fs

X = np.linspace(-1, 1, 1000)


def waves(frequency):
    """The sum of the two unknowns solves w + I^(1/2) w = cos(frequency (1 + x))."""
    u, v = fs.unknowns(2)
    half = fs.Integral(0.5)
    return fs.solve([u + half @ v, v + half @ u], [lambda x: np.cos(frequency * (1 + x)), 0])


def peak_bytes(function):
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def test_ten_times_the_terms(cold, compare):
    (u, v), seconds = cold(lambda: waves(500), rounds=5)
    lengths = len(u.coefficients), len(waves(5000)[0].coefficients)
    memory = peak_bytes(lambda: waves(5000)) / peak_bytes(lambda: waves(500))
    label = f"two unknowns of {lengths[0]:,} terms, against {lengths[1]:,} in {memory:.1f} times the memory"
    compare(label, seconds, least_seconds(lambda: waves(5000), 3))
    t, s = 1 + X, 500j
    image = s * np.exp(s * t) - np.sqrt(s) * (np.exp(s * t) - wofz(1j * np.sqrt(s * t))) - erfcx(np.sqrt(t))
    assert abs(u(X) + v(X) - (image / (s - 1)).real).max() < 1e-12
    assert memory < 15


def chain(count):
    y = fs.unknowns(count)
    equations = [fs.Caputo(0.5) @ own + 2 * own - y[k - 1] for k, own in enumerate(y)]
    return fs.solve(equations, [0] * count, conditions={fs.At(-1) @ own: 1 for own in y})


def test_twenty_unknowns(cold, compare):
    solutions, seconds = cold(lambda: chain(20), rounds=5)
    compare("twenty unknowns, against two", seconds, least_seconds(lambda: chain(2)))
    assert solutions[7](X) == pytest.approx(erfcx(np.sqrt(1 + X)), abs=1e-14)


def chain_with_ends(count):
    """Each unknown is x (1 - x)."""
    y = fs.unknowns(count)
    equations = [fs.Caputo(1.5) @ own - 2 * own + y[k - 1] for k, own in enumerate(y)]
    ends = {fs.At(x) @ own: 0 for own in y for x in (0, 1)}
    rhs = fs.Fun(lambda x: -4 * np.sqrt(x / np.pi) - x * (1 - x), (0, 1))
    return fs.solve(equations, [rhs] * count, conditions=ends)


def peak_of_process(problem, count):
    """In MB. SuperLU's memory is hidden from tracemalloc."""
    script = (
        f"import test_systems as t; t.{problem.__name__}({count}); print(open('/proc/self/status').read())"
    )
    status = subprocess.check_output([sys.executable, "-c", script], cwd=Path(__file__).parent, text=True)
    return int(status.split("VmHWM:")[1].split()[0]) // 1024


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
@pytest.mark.parametrize(("problem", "x", "exact"), [(chain, 0, erfcx(1)), (chain_with_ends, 0.5, 0.25)])
def test_ten_times_the_unknowns(cold, compare, problem, x, exact):
    _, seconds = cold(lambda: problem(20), rounds=5)
    few, many = (peak_of_process(problem, count) for count in (20, 200))
    label = f"{problem.__name__} of 20 unknowns in {few} MB, against 200 in {many} MB"
    compare(label, seconds, least_seconds(lambda: problem(200), 2))
    assert problem(200)[77](x) == pytest.approx(exact, abs=1e-14)
    assert many < 4 * few
