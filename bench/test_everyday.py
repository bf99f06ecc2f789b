"""The everyday problems against an earlier release, which FRACSPEC_RELEASE_PYTHON must have installed."""

import statistics

import everyday
import larger_problems
import mpmath
import numpy as np
import pytest

EPS = np.finfo(float).eps


def eigenvalue_error(value, order):
    """The eigenvalues are the roots of E_(α,2)(-2^α λ)."""
    with mpmath.workdps(50):
        order = mpmath.mpf(order)

        def characteristic(root):
            return mpmath.fsum((-(2**order) * root) ** k * mpmath.rgamma(order * k + 2) for k in range(70))

        return float(value / mpmath.findroot(characteristic, value) - 1)


def error(name, figures):
    """The mean over the shifted orders of the largest residual, or relative error of an eigenvalue."""
    residuals = figures["residuals"]
    if name == "eigenvalues":
        residuals = [
            [eigenvalue_error(v, 1.8 + d) for v in row] for row, d in zip(residuals, everyday.SHIFTS)
        ]
    return abs(np.array(residuals)).max(axis=1).mean()


def test_everyday_problems(versions, compare):
    pairs, less_accurate = [], []
    for name in everyday.PROBLEMS:
        # In turns, so that a change in the machine's load meets both.
        runs = zip(*([run(everyday, name)[name] for run in versions] for _ in range(3)))
        new, old = (min(each, key=lambda run: run["seconds"]) for each in runs)
        errors = error(name, new), error(name, old)
        compare(
            f"{name}: error {errors[0]:.1e}, against the release's {errors[1]:.1e}",
            new["seconds"],
            old["seconds"],
        )
        pairs.append((new["seconds"], old["seconds"]))
        # The residuals themselves are rounded by about this much.
        if errors[0] > errors[1] + 2 * EPS:
            less_accurate.append(name)
    compare("geometric mean of the everyday problems", *map(statistics.geometric_mean, zip(*pairs)))
    assert not less_accurate


@pytest.mark.parametrize("name", larger_problems.PROBLEMS)
def test_larger_problems(name, versions, compare):
    runs = zip(*([run(larger_problems, name) for run in versions] for _ in range(2)))
    new, old = (min(each, key=lambda run: run["seconds"]) for each in runs)
    compare(f"{name}, against the release", new["seconds"], old["seconds"])
    assert new["value"] == pytest.approx(old["value"], abs=larger_problems.PROBLEMS[name][1])
