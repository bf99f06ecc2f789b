"""solve_pde beside the L1 scheme and the same method in plain NumPy, and its cost over a longer span."""

import pytest
from pde_problems import (
    FRONT_PLACES,
    FRONT_VALUES,
    PLACES,
    TIMES,
    front,
    front_in_numpy,
    slab,
    slab_by_l1,
    slab_exactly,
)
from timing import least_seconds


def test_subdiffusion_against_graded_l1(cold, compare):
    u, seconds = cold(slab)
    assert abs(u(TIMES[:, None], PLACES) - slab_exactly(TIMES, PLACES)).max() < 1e-13
    # An error of 1e-6 takes four times the steps and twice the cells, and so over 30 times as long.
    errors = []
    baseline = least_seconds(lambda: errors.append(slab_by_l1(6000, 512)), rounds=1)
    assert 1e-6 < errors[0] < 1e-5
    compare("subdiffusion to 1e-14, against graded L1 to 1e-5", seconds, baseline)


def test_a_logistic_source_against_numpy(cold, compare):
    u, seconds = cold(front, rounds=5)
    plain = []
    baseline = least_seconds(lambda: plain.append(front_in_numpy()), rounds=2)
    for values in (u(0.5, FRONT_PLACES), plain[0](FRONT_PLACES)):
        assert abs(values - FRONT_VALUES).max() < 1e-12
    compare("a logistic source under the Laplacian, against plain NumPy", seconds, baseline)


@pytest.mark.parametrize("problem", [slab, front])
def test_ten_times_the_span(problem, cold, compare):
    u, seconds = cold(lambda: problem(5, t_min=5e-4), rounds=3)
    assert u.error < 1e-11
    compare(
        f"{problem.__name__} over (0, 5), against (0, 0.5)", seconds, least_seconds(lambda: problem(0.5), 3)
    )
