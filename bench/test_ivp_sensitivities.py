"""Five sensitivities from one solve, against central differences of whole solves."""

import numpy as np
import pytest
from timing import least_seconds

import fracspec as fs


def seirs(t, y, infection, onset, recovery, waning, death=0.001):
    susceptible, exposed, infected, recovered = y
    new_cases = infection * susceptible * infected
    return [
        waning * recovered - new_cases,
        new_cases - onset * exposed,
        onset * exposed - (recovery + death) * infected,
        recovery * infected - waning * recovered,
    ]


@pytest.mark.parametrize(("last", "names"), [(0.001, ["args"]), (0.8, ["args", "order"])])
def test_five_parameters(last, names, cold, compare):
    point = np.array([0.6, 0.3, 0.1, 0.01, last])

    def solve(p, **options):
        args, order = (p[:4], p[4]) if "order" in names else (p, 0.8)
        return fs.solve_ivp(seirs, (0, 60), [0.99, 0, 0.01, 0], order, args=args, t_eval=range(61), **options)

    def differences():
        return np.dstack(
            [(solve(point + step).y - solve(point - step).y) / 2e-7 for step in 1e-7 * np.eye(5)]
        )

    result, seconds = cold(lambda: solve(point, sensitivity=names), rounds=5)
    label = f"SEIRS, sensitivities to {' and '.join(names)}, against central differences"
    compare(label, seconds, least_seconds(differences, rounds=5))
    assert np.dstack(list(result.sensitivity.values())) == pytest.approx(differences(), abs=1e-6)
