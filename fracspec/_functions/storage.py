"""A function as plain data and public objects, so that a pickle does not depend on the package's layout."""

from __future__ import annotations

from typing import Any

from .._approx.exponents import UNWEIGHTED, Exponents
from .._spaces.choice import space_of
from .piecewise import Piecewise
from .representation import Representation, Summand
from .series import Series


def packed(function: Piecewise) -> list[Any]:
    return [
        (s.coefficients, s.space.with_weight(UNWEIGHTED).basis, tuple(s.weight), float(s.noise))
        for s in function
    ]


def unpacked(pieces: list[Any]) -> Piecewise:
    return Piecewise(
        Series(coefficients, space_of(basis).with_weight(Exponents(*weight)), noise)
        for coefficients, basis, weight, noise in pieces
    )


def packed_representation(summands: Representation) -> list[Any]:
    return [
        ([packed(step) if isinstance(step, Piecewise) else step for step in steps], packed(operand))
        for steps, operand in summands
    ]


def unpacked_representation(summands: list[Any]) -> Representation:
    return tuple(
        Summand(tuple(unpacked(s) if isinstance(s, list) else s for s in steps), unpacked(operand))
        for steps, operand in summands
    )
