"""What a space must be like to hold some functions, or to be closed under some factors."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import NamedTuple

from .._approx.exponents import EXPONENT_ROUNDING, NEGLIGIBLE, SIDES, Exponents, common_step, depth_for
from .._checks import Side


class Requirements(NamedTuple):
    """The requirements on a space of a given weight. Those of several things are joined with ``|``.

    Attributes
    ----------
    steps : frozenset of float, or None
        Over the weight, the expansions at the ends have only sums of these powers. None allows any.
    sides : frozenset of str
        The ends at which something is not smooth, or from which something integrates.
    depth : float
        The truncation depth: closer than exp(-depth) lengths to an end, nothing changes any more.
    length : int
        The length of the longest series involved.
    """

    steps: frozenset[float] | None = frozenset()
    sides: frozenset[Side] = frozenset()
    depth: float = NEGLIGIBLE
    length: int = 1

    @classmethod
    @functools.lru_cache(maxsize=256)
    def of_powers(cls, powers: Exponents) -> Requirements:
        """Those of a product of powers of the distances to the ends."""
        present = {side: power for side, power in zip(SIDES, powers) if abs(power) > EXPONENT_ROUNDING}
        if not present:
            return NO_REQUIREMENTS
        rough = frozenset(side for side, power in present.items() if power % 1)
        steps = frozenset(power if side in rough else 1.0 for side, power in present.items())
        return cls(steps, rough, depth_for(*present.values()))

    def __or__(self, other: Requirements) -> Requirements:
        if other is NO_REQUIREMENTS and self.depth >= NEGLIGIBLE:
            return self
        (steps, sides, depth, length), (more_steps, more_sides, other_depth, other_length) = self, other
        return Requirements(
            None if steps is None or more_steps is None else steps | more_steps,
            sides | more_sides,
            depth if depth > other_depth else other_depth,
            length if length > other_length else other_length,
        )

    @property
    def step(self) -> float | None:
        """The step of the algebraic space that meets them, if there is one."""
        step = None if self.steps is None or len(self.sides) > 1 else common_step(self.steps)
        # Plain Chebyshev serves both ends, and has exact matrices.
        return 1.0 if step is not None and step % 1 == 0 else step


NO_REQUIREMENTS = Requirements()
ANY_POWERS = Requirements(None, frozenset(SIDES))


def joined(requirements: Iterable[Requirements]) -> Requirements:
    total = NO_REQUIREMENTS
    for each in requirements:
        total |= each
    return total
