"""Factors that have no rules of calculus: all that is known of them is their matrices."""

from __future__ import annotations

from abc import abstractmethod

from .._approx.exponents import UNWEIGHTED, Exponents
from .._checks import Pair
from .._linalg.columns import Matrix
from .._spaces.space import Space
from .factors import BoundedFactor


class Tabulated(BoundedFactor):
    """A factor that keeps its matrices, for the steps of Newton's method."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._matrices: dict[tuple[Space, Exponents], Matrix] = {}
        self._pieces: dict[Pair, BoundedFactor] = {}

    def _restricted(self, interval: Pair) -> BoundedFactor:
        return self

    def on(self, interval: Pair) -> BoundedFactor:
        if interval not in self._pieces:
            self._pieces[interval] = self._restricted(interval)
        return self._pieces[interval]

    @abstractmethod
    def _build(self, source: Space, target: Exponents) -> Matrix: ...

    def matrix(self, source: Space, target: Exponents) -> Matrix:
        if (source, target) not in self._matrices:
            needs = self.requirements(source.weight, target)
            # Plain Chebyshev serves either side.
            is_plain = source.is_chebyshev and needs.step == 1 and target == UNWEIGHTED
            if source.needs_exact_weight and not (is_plain or source.meets(needs)):
                raise ValueError(
                    f"{source!r} cannot hold the powers of the distance to the ends that {self._name} "
                    "makes; leave basis= out, or use DoubleExponential()"
                )
            self._matrices[source, target] = self._build(source, target)
        return self._matrices[source, target]
