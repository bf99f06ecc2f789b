"""The march for a partial differential equation, whose mass is the inverse of a differential operator."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._checks import EPS, Array
from .arguments import IvpProblem
from .failures import Stuck
from .march import March
from .result import DenseOutput
from .rhs import Rhs


class Evolution(NamedTuple):
    """`errors[k]` estimates the largest error in the step that ends at `ends[k]`.

    If the march was `stuck`, `sol` ends there.
    """

    sol: DenseOutput
    ends: Array
    errors: Array
    stuck: Stuck | None


def evolve(problem: IvpProblem, advance: Callable[[float], object] = float) -> Evolution:
    """Solve a real problem with a mass and a `t_min`, whose fun(times, y) takes a row of y for each time."""
    rhs = Rhs(problem, takes_all_times=True)
    with np.errstate(all="ignore"):
        rhs.use_type(False)
        march, stuck = March(problem, rhs), None
        try:
            march.run(advance)
        except Stuck as cause:
            stuck = cause
    path = march.path
    ends = np.array([segment.origin + (segment.offset + segment.length) for segment in path.segments])
    errors = np.array(path.piece_errors) + 4 * EPS * path.sizes.max()
    return Evolution(DenseOutput(path.segments, (path.start, path.time), path.initial), ends, errors, stuck)
