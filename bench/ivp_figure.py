"""Draw error against time on D^0.5 y = -y, for solve_ivp and for pycaputo: python bench/ivp_figure.py"""

from functools import partial

import numpy as np
from pycaputo.controller import make_graded_controller
from pycaputo.derivatives import CaputoDerivative
from pycaputo.events import StepCompleted
from pycaputo.fode.caputo import PECE
from pycaputo.stepping import evolve
from scipy.special import erfcx
from timing import draw_errors, timed

import fracspec as fs


def half_relaxation(rtol=1e-12):
    return fs.solve_ivp(lambda t, y: -y, (0, 1), [1], 0.5, rtol=rtol)


def error_of_solve_ivp(result):
    t = np.linspace(0, 1, 10_000) ** 2
    return abs(result.sol(t)[0] - erfcx(np.sqrt(t))).max()


def error_of_pece(steps):
    control = make_graded_controller(0, 1, nsteps=steps, r=2)
    method = PECE(
        ds=(CaputoDerivative(0.5),),
        control=control,
        source=lambda t, y: -y,
        y0=(np.array([1.0]),),
        corrector_iterations=2,
    )
    events = evolve(method, dtinit=control.dtinit)
    t, y = np.array([(event.t, event.y[0]) for event in events if isinstance(event, StepCompleted)]).T
    return abs(y - erfcx(np.sqrt(t))).max()


def main():
    ours = [timed(partial(half_relaxation, rtol), 30) for rtol in (1e-4, 1e-6, 1e-7, 1e-8, 1e-10, 1e-12)]
    curves = {
        "fracspec, rtol = 1e-4 to 1e-12": [(seconds, error_of_solve_ivp(result)) for seconds, result in ours],
        "pycaputo PECE, 32 to 16,384 graded steps": [
            timed(partial(error_of_pece, 2**k), 3) for k in range(5, 15)
        ],
    }
    draw_errors(curves, "$D^{1/2} y = -y$ on [0, 1]", "ivp-error-time.png")


if __name__ == "__main__":
    main()
