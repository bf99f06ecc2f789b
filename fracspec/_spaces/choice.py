"""The choice of a space: the cheapest that meets some requirements, or the one that a user names."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import Any

from .._approx.exponents import UNWEIGHTED, Exponents, offset_of
from .._checks import Pair, Side
from .algebraic import Algebraic, AlgebraicSpace
from .basis import Basis
from .exponential import DEPTH_ROUNDING, ExponentialSpace
from .one_sided import OneSidedExponential, OneSidedSpace
from .requirements import Requirements
from .space import Space
from .transforms import DoubleExponential, Weighted


def algebraic_space(domain: Pair, exponents: Exponents, requirements: Requirements) -> Space | None:
    """The algebraic space for functions with these exponents, if there is one.

    The requirements are those for the weight `exponents`.
    """
    requirements |= Requirements(sides=exponents.sides)
    if (step := requirements.step) is None:
        return None
    side: Side = next(iter(requirements.sides), "left")
    return AlgebraicSpace(domain, UNWEIGHTED, step, side).with_alpha(offset_of(exponents.near(side), step))


def exponential_spaces(domain: Pair, weight: Exponents, requirements: Requirements) -> list[Space]:
    """The spaces with this weight that hold any powers, cheapest first. The last has no budget."""
    depth, sides = requirements.depth * (1 - DEPTH_ROUNDING), requirements.sides | weight.sides
    general = _two_sided(DoubleExponential._fitted_omega(depth)).on(domain).with_weight(weight)
    if len(sides) != 1:
        return [general]
    return [OneSidedSpace.with_depth(domain, weight, depth, *sides), general]


@functools.lru_cache(maxsize=256)
def _two_sided(omega: float) -> Space:
    return ExponentialSpace.of(DoubleExponential()._with(omega=omega))


def exponential_space(
    domain: Pair, weight: Exponents, requirements: Requirements, preferred: Iterable[Space] = ()
) -> Space:
    """The cheapest of those, unless a preferred space's transform will do, which saves a conversion."""
    requirements |= Requirements(sides=weight.sides)
    for space in preferred:
        if space.is_truncated and space.meets(requirements) and requirements.length <= space.budget:
            return space.with_weight(weight)
    spaces = exponential_spaces(domain, weight, requirements)
    return next((space for space in spaces if requirements.length <= space.budget), spaces[-1])


def check_basis(basis: Any) -> None:
    if not isinstance(basis, Basis):
        raise TypeError(f"basis must be a Basis such as DoubleExponential(), not {basis!r}")


def space_of(basis: Basis, depth: float | None = None) -> Space:
    """A user's basis as a space. A free parameter is fitted to the truncation depth, if one is given."""
    if isinstance(basis, Algebraic):
        return AlgebraicSpace(basis.domain, UNWEIGHTED, basis.beta, basis.side).with_alpha(basis.alpha)
    basis = basis._with_depth(depth and depth * (1 - DEPTH_ROUNDING))
    return OneSidedSpace.of(basis) if isinstance(basis, OneSidedExponential) else ExponentialSpace.of(basis)


def weight_of(basis: Basis, exponents: Exponents | None = None) -> Exponents:
    """The weight of a user's basis. If it has a free one, that for a function with these exponents."""
    weight = Exponents(*basis._weight)
    if exponents is None:
        return weight
    if isinstance(basis, Weighted) and weight == UNWEIGHTED:
        weight = exponents.bounded
        if isinstance(basis, OneSidedExponential):
            weight = Exponents.seen_from(basis.side, weight.near(basis.side))
    if not weight.holds(exponents):
        raise ValueError(
            f"{basis!r} cannot hold a function whose exponents at the ends are {tuple(exponents)}; "
            "leave basis= out, or give DoubleExponential(), to have a weight fitted"
        )
    return weight
