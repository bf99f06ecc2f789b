"""The spaces that may hold a function, to judge by its behaviour at the ends."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from ..._approx.exponents import SIDES, UNWEIGHTED, Exponents, common_step, offset_of, simple_fraction
from ..._checks import Pair, Side
from ..._spaces.algebraic import AlgebraicSpace, chebyshev_space
from ..._spaces.basis import Basis
from ..._spaces.choice import exponential_spaces, space_of, weight_of
from ..._spaces.requirements import Requirements
from ..._spaces.space import Space
from .asymptotics import Asymptotics, End


def _steps(end: End, hints: Sequence[float]) -> list[float]:
    """The values of β that a function's behaviour at an end suggests, likeliest first."""
    fraction = None if end.variation is None else simple_fraction(end.variation)
    seen = [1.0] if end.variation is None else [1 / fraction.denominator] if fraction else []
    hinted = [common_step(hints), common_step([*hints, 1.0])] if hints else []
    # Where both fit, the operators' step keeps the equation in one basis.
    steps = [*seen, *hinted, 0.5] if seen == [1.0] else [*hinted, *seen, 0.5]

    def fits(step: float) -> bool:
        count = 1.0 if end.variation is None else end.variation / step
        return abs(count - round(count)) < 0.02 * count

    return list(dict.fromkeys(step for step in steps if step is not None and fits(step)))


def algebraic_candidates(
    asymptotics: Asymptotics, domain: Pair, hints: Sequence[float], side: Side
) -> Iterator[Space]:
    """The spaces with one step between their powers, which are the cheapest if they hold the function."""
    smooth = [end.may_be_smooth for end in asymptotics.ends]
    if all(smooth):
        yield chebyshev_space(domain)
    index = int(side == "right") if all(smooth) else int(smooth[0])
    end = asymptotics.ends[index]
    if smooth[1 - index] and end.pure:
        for step in _steps(end, hints):
            space = AlgebraicSpace(domain, UNWEIGHTED, step, SIDES[index])
            offset = offset_of(end.exponent, step)
            if step == 1 and offset == 0:
                continue
            # With its whole power as the weight, a function keeps the digits that its derivatives need.
            yield from map(space.with_alpha, dict.fromkeys([end.exponent, offset]))


def general_candidates(
    asymptotics: Asymptotics, domain: Pair, basis: Basis | None, tol: float
) -> list[Space]:
    """The user's basis, with its free parameters fitted, or else the spaces that hold any powers."""
    exponents = Exponents(
        *(end.exponent if end.pure or end.exponent > 0 else end.weight for end in asymptotics.ends)
    )
    weight = exponents.bounded if basis is None else weight_of(basis, exponents)
    depth = asymptotics.depth(weight, tol)
    if basis is not None:
        return [space_of(basis, depth).with_weight(weight)]
    sides = frozenset(side for side, end in zip(SIDES, asymptotics.ends) if not end.may_be_smooth)
    return exponential_spaces(domain, weight, Requirements(None, sides or frozenset(SIDES), depth))
