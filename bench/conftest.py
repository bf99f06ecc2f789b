"""Cold timings, and their ratios to baselines from the same run.

    def test_something(cold, paper_seconds, compare):
        result, seconds = cold(lambda: ...)
        compare("something, against paper_matrix at N = 256", seconds, paper_seconds(256))

A benchmark asserts accuracy and never a time. The ratios are printed at the end of the run.
"""

import functools
import json
import math
import os
import subprocess
import sys

import pytest
from baseline import omega_for, paper_matrix
from timing import least_seconds

from fracspec import _cache

_COMPARISONS = pytest.StashKey[list]()


@pytest.fixture
def cold(benchmark):
    """cold(function, rounds) gives its result and least time, with empty caches. Once to a test."""

    def run(function, rounds=20):
        result = benchmark.pedantic(function, setup=_cache.clear, rounds=rounds)
        return result, benchmark.stats.stats.min if benchmark.stats else math.nan

    return run


@pytest.fixture(scope="session")
def paper_seconds():
    """paper_seconds(n) is the time that `paper_matrix` takes for n columns of the half integral."""

    @functools.cache
    def seconds(n):
        return least_seconds(lambda: paper_matrix(0.5, omega_for(0.5), n), rounds=5 if n <= 512 else 1)

    return seconds


def _run(python, path, script, *arguments):
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": path}
    command = [python, script.__file__, *map(str, arguments)]
    return json.loads(subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout)


@pytest.fixture
def versions():
    """This version and an earlier release. Each runs a script with one BLAS thread, and gives its JSON."""
    release = os.environ.get("FRACSPEC_RELEASE_PYTHON")
    if not release:
        pytest.skip("FRACSPEC_RELEASE_PYTHON is not set")
    ours = functools.partial(_run, sys.executable, os.environ.get("PYTHONPATH", ""))
    return ours, functools.partial(_run, release, "")


@pytest.fixture
def compare(request):
    """compare(label, seconds, baseline_seconds) adds a line to the closing table."""
    lines = request.config.stash.setdefault(_COMPARISONS, [])
    return lambda label, seconds, baseline: lines.append((label, seconds, baseline))


def pytest_terminal_summary(terminalreporter, config):
    lines = config.stash.get(_COMPARISONS, [])
    if not lines:
        return
    width = max(len(label) for label, _, _ in lines)
    terminalreporter.section("cold, against baselines")
    terminalreporter.line(f"{'':{width}} {'fracspec':>13} {'baseline':>13} {'ratio':>9}")
    for label, seconds, baseline in lines:
        times = f"{1e3 * seconds:10.2f} ms {1e3 * baseline:10.2f} ms"
        terminalreporter.line(f"{label:{width}} {times} {baseline / seconds:9.2f}")
