"""Draw error against time for subdiffusion, by solve_pde and by the L1 scheme: python bench/pde_figure.py"""

from functools import partial

from pde_problems import PLACES, TIMES, slab, slab_by_l1, slab_exactly
from timing import draw_errors, timed


def main():
    ours = [timed(partial(slab, rtol=rtol), 20) for rtol in (1e-4, 1e-8, 1e-12)]
    exact = slab_exactly(TIMES, PLACES)
    grids = [(100, 64), (300, 128), (1000, 256), (3000, 512), (10_000, 1024)]
    curves = {
        "fracspec, rtol = 1e-4 to 1e-12": [
            (s, abs(u(TIMES[:, None], PLACES) - exact).max()) for s, u in ours
        ],
        "graded L1, 100 to 10,000 steps": [timed(partial(slab_by_l1, *grid), 1) for grid in grids],
    }
    draw_errors(
        curves, "$D_t^{1/2} u = u_{xx}$ from $u = 1$, for $0.001 \\leq t \\leq 1$", "pde-error-time.png"
    )


if __name__ == "__main__":
    main()
