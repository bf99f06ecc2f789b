"""The user's callable behind a series."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._approx.exponents import Exponents
from ..._checks import Pair
from ..._spaces.points import Points
from ..series import LinearMap, Sample, Series, Source, over_weight
from .callables import NotDifferentiable, UserFunction

_CHECK_POINTS = Points.from_points(np.array([-0.93, -0.61, -0.17, 0.08, 0.44, 0.79, 0.97]), (-1.0, 1.0))
# In a loop over Funs the formula would grow without bound, and keep every step in memory.
_MOST_OPERATIONS = 64


@dataclass(frozen=True, eq=False)
class Formula:
    """A callable, and the linear maps that have been applied to its values since.

    operations counts the steps of arithmetic on functions that the callable stands for, if it is no user's.
    """

    function: UserFunction
    exponents: Exponents
    maps: tuple[LinearMap, ...] = ()
    operations: int = 0
    may_cancel: bool = False

    def _map(self, values: Any) -> Any:
        for part in self.maps:
            values = part(values)
        return values

    def __call__(self, points: Points) -> Sample:
        mantissa, log = self.function(points)
        return self._map(mantissa), log

    def traced(self, x: Any) -> Any:
        """The values at points that may carry derivatives."""
        return self._map(self.function.traced(x))

    def on(self, interval: Pair) -> Formula:
        return replace(self, function=self.function.on(interval))

    def mapped(self, part: LinearMap) -> Formula | None:
        return replace(self, maps=(*self.maps, part)) if len(self.maps) < _MOST_OPERATIONS else None


def gives_values(formula: Source, series: Series) -> bool:
    """Whether a formula still gives the series' values: what a callable refers to may have changed."""
    try:
        values = over_weight(formula(_CHECK_POINTS), _CHECK_POINTS, series.weight)
    except Exception:
        # This calls the user's code, which may by now fail in any way.
        return False
    misfit = abs(values - series.values(_CHECK_POINTS, series.weight)).max()
    return bool(misfit <= 16 * (series.noise + series.evaluation_error))


def formula_of(series: Series) -> Source | None:
    """The series' formula, if it can be sampled in place of the series."""
    formula = series.formula
    return formula if formula and not formula.may_cancel and gives_values(formula, series) else None


def traced(series: Series, x: Any) -> Any:
    """The series at points that may carry derivatives: by its formula, or else as a single power."""
    if series.formula is not None:
        return series.formula.traced(x)
    if len(series) > 1:
        raise NotDifferentiable
    (a, b), values = series.domain, series.coefficients[0]
    for exponent, distance in zip(series.weight, (x - a, b - x)):
        values = values * (distance / (b - a)) ** exponent if exponent else values
    return values


def with_formula(result: Series, function: Callable[..., Any], operands: Sequence[Series]) -> Series:
    """A function of the operands' values, with a formula for its derivatives if they all have one."""
    formulas = [series.formula for series in operands if isinstance(series.formula, Formula)]
    operations = 1 + sum(formula.operations for formula in formulas)
    is_known = all(series.formula is not None or len(series) == 1 for series in operands)
    if result.formula is not None or not formulas or not is_known or operations > _MOST_OPERATIONS:
        return result
    first = formulas[0].function.on(result.domain)
    sampler = first.like(lambda x: function(*(traced(each, x) for each in operands)))
    return replace(result, formula=Formula(sampler, result.weight, (), operations, may_cancel=True))
