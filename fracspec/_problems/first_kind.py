"""One equation of the first kind on one piece: its terms, and how they behave next to the terminal."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple, cast

import numpy as np

from .._approx import chebyshev
from .._approx.exponents import LOG_MARGIN, NEGLIGIBLE, Exponents, snapped
from .._checks import Array, Pair, Side
from .._errors import ConvergenceError, SingularError
from .._functions.arithmetic import add, multiply, raised
from .._functions.construction.fitting import fit
from .._functions.construction.formula import formula_of
from .._functions.deflation import deflated
from .._functions.series import Sample, Sampler, Series
from .._operators.calculus import Multiplier
from .._operators.factors import BoundedFactor, Chain, Term
from .._spaces.chords import Chords
from .._spaces.integral.by_quadrature import CausalKernel
from .._spaces.points import Points
from .blocks import BlockSystem

# Over a chord of this share of the way to the terminal, only the weakest integrals count.
_SHORT_CHORD = 1e-30
_CHECK_POINTS = 128
# A longer series may hold a power at the terminal only roughly, which division would bring out.
_SHORT = 32
# The depths, as logarithms of the distance to the terminal, at which the unknown's size is estimated.
_SPACING = 1.15
_DEPTHS = _SPACING ** np.arange(80)
# A weight may let the series grow by this many e-folds towards the terminal, and lose as many digits.
_GROWTH = 3.0
# A power of the distance is left this many more e-folds for the logarithms that go with it.
_LOG_ALLOWANCE = 10.0
# The most times that the integrable part of a weight is halved.
_HALVINGS = 6


class Parts(NamedTuple):
    """A term as: functions to multiply by, after an integral from the terminal, after any other factors."""

    scalar: complex
    coefficients: list[Series]
    kernel: CausalKernel | None
    inner: Chain
    operand: int

    @classmethod
    def of(cls, term: Term, side: Side, interval: Pair) -> Parts:
        outer = cast("list[Multiplier]", list(takewhile(lambda f: isinstance(f, Multiplier), term.chain)))
        functions = [factor.function.on(interval) for factor in outer]
        coefficients = [raised(f, Exponents.seen_from(side, f.exponents.near(side))) for f in functions]
        rest = term.chain[len(outer) :]
        kernel = _causal_kernel(rest[0], side, interval) if rest else None
        return cls(term.scalar, coefficients, kernel, rest if kernel is None else rest[1:], term.operand)

    def power(self, side: Side) -> float:
        """The power of the distance to the terminal that the factors before `inner` multiply by."""
        of_kernel = self.kernel.power if self.kernel else 0.0
        return sum(c.weight.near(side) for c in self.coefficients) + of_kernel


def _causal_kernel(factor: object, side: Side, interval: Pair) -> CausalKernel | None:
    is_from_terminal = isinstance(factor, BoundedFactor) and factor.terminal == side
    return cast("BoundedFactor", factor).causal_kernel(interval) if is_from_terminal else None


class _Causal(NamedTuple):
    """A term made only of multiplications and of integrals from the terminal."""

    scalar: complex
    coefficients: list[Series]
    kernels: list[CausalKernel]

    @classmethod
    def of(cls, term: Term, side: Side, interval: Pair) -> _Causal | None:
        coefficients = [f.function.on(interval) for f in term.chain if isinstance(f, Multiplier)]
        kernels = [kernel for f in term.chain if (kernel := _causal_kernel(f, side, interval)) is not None]
        is_causal = len(coefficients) + len(kernels) == len(term.chain)
        return cls(term.scalar, coefficients, kernels) if is_causal else None

    def powers(self, side: Side) -> Pair:
        near = sum(c.exponents.near(side) for c in self.coefficients) + sum(m.power for m in self.kernels)
        far = sum(c.exponents.far(side) for c in self.coefficients) + sum(m.far_power for m in self.kernels)
        return snapped(near), snapped(far)

    def response(self, chords: Chords, side: Side) -> Sample:
        """Roughly, its image of a function that is 1 on each chord, for a column of chords."""
        x, log = chords.x if side == "left" else chords.x.mirrored(), 0 * chords.drop
        mantissa = self.scalar + log
        for kernel in self.kernels:
            mantissa, log = mantissa * kernel.mass(chords, 0 * log), log + kernel.power * chords.x.log_left
        for series in self.coefficients:
            mantissa, log = mantissa * series.values(x, series.weight), log + x.log_weight(series.weight)
        return mantissa[:, 0], log[:, 0]


def _check_diagonal(terms: Sequence[_Causal], side: Side, interval: Pair) -> None:
    """Refuse an equation whose leading terms vanish inside the domain."""
    y = chebyshev.points(_CHECK_POINTS)
    chords = Chords.from_drop(Points.from_points(y[:, None], (-1.0, 1.0)), np.full((len(y), 1), _SHORT_CHORD))
    values = np.sum(
        [mantissa * np.exp(log) for mantissa, log in (term.response(chords, side) for term in terms)], 0
    )
    signs = np.sign(values.real)
    changes = np.flatnonzero(signs[:-1] * signs[1:] < 0)
    if len(changes) and not values.imag.any():
        i = changes[-1]
        root = y[i] + (y[i + 1] - y[i]) * float((values[i] / (values[i] - values[i + 1])).real)
        spot = np.interp(root if side == "left" else -root, (-1, 1), interval)
        raise SingularError(
            "the operator is singular: its leading coefficient, or its kernel on the diagonal t = x, "
            f"vanishes near x = {spot:.3g}. Solve on a domain that leaves that point out"
        )


def _times(sampler: Sampler, powers: Exponents, points: Points) -> Sample:
    mantissa, log = sampler(points)
    return mantissa, log + points.log_weight(powers)


class NoSolutionError(ValueError):
    """The data do not vanish at the terminal as fast as the operator's images do."""


class Equation:
    """One equation, divided by d^power, where d is the distance to the terminal.

    Its weakest integral takes d^p to a multiple of d^(p + power). So the data over d^power have the same
    exponent there as the unknown v. If v is a derivative of u, that exponent need only be above -1.

    Attributes
    ----------
    is_continued : bool
        Whether it starts at a break across which its integrals are continuous. The data then cancel there
        against the memory of the earlier pieces, though neither vanishes.
    length : int
        The length of the longest series among the data as they were given.
    """

    def __init__(self, system: BlockSystem, index: int, side: Side, is_derivative: bool) -> None:
        image, self.interval = system.equations[index], system.intervals[index]
        self.side, self.is_derivative = side, is_derivative
        self.terms = [Parts.of(term, side, self.interval) for term in image.terms]
        diagonal = [_Causal.of(term, side, self.interval) for term in image.terms if term.operand == index]
        self._causal = causal = [term for term in diagonal if term is not None]
        if not causal:
            raise SingularError(
                "each equation must have an integral or a derivative of its own unknown that acts from "
                f"the {side} alone"
            )
        _check_diagonal(causal, side, self.interval)
        self.power, self.far_power = map(min, zip(*(term.powers(side) for term in causal)))
        self.is_pure = all(kernel.is_pure for term in causal for kernel in term.kernels)
        is_first = self.interval == system.intervals[0 if side == "left" else -1]
        self.is_continued = self.power >= 1 and not is_first
        self.length = max(map(len, (*image.known, *image.columns)), default=1)
        self.known = [self._over_power(series) for series in image.known if not series.is_zero]
        if len(self.known) > 1 and any(map(self._may_cancel, self.known)):
            self.known = [self._over_power(add(image.known))]
        self.columns = [self._over_power(series) for series in image.columns]

    def _may_cancel(self, series: Series) -> bool:
        exponent = series.weight.near(self.side)
        return exponent <= -1 if self.is_derivative else exponent < 0

    def _over_power(self, series: Series) -> Series:
        power = Series.power(-self.power, self.interval, self.side)
        quotient = multiply(power, series)
        if self._may_cancel(quotient) or (len(quotient) > _SHORT and not self.is_derivative):
            # A formula keeps the digits that division would lose.
            with contextlib.suppress(ConvergenceError):
                if (formula := formula_of(series)) is not None:
                    sampler = functools.partial(_times, formula, power.weight)
                    return fit(sampler, self.interval, side=self.side, integrable=False)
        return deflated(quotient) if self._may_cancel(quotient) else quotient

    @property
    def data(self) -> list[Series]:
        return [series for series in (*self.known, *self.columns) if not series.is_zero]

    def allowed(self, exponent: float) -> float:
        """The unknown's exponent, if the data and the terms each give it this one."""
        return max(exponent, snapped(-(self.power % 1))) if self.is_continued else exponent

    def margin(self, exponent: float) -> Pair:
        """How far the weight is to lie below the unknown's exponent, and the depth that it then needs.

        With v ~ d^p and the weight d^(p - m), the series is about d^m and vanishes at the terminal. That
        serves an integral that is not like a power, and a stiff equation, whose v is far larger in a layer
        than outside. For a derivative, m is the least of (1 + p)(1 - 2^-k) under which the series is
        nowhere e³ times the largest change of u in one e-fold of d, so that u keeps its digits.
        """
        if not self.is_derivative:
            margin = 0.0 if self.is_pure else min(LOG_MARGIN, (1 + exponent) / 2)
            return margin, margin and (NEGLIGIBLE + _LOG_ALLOWANCE) / margin
        # log |d v| at each depth: the change of u as d changes by a factor e.
        changes = -(1 + exponent + self.power) * _DEPTHS - self._log_response()
        whole = 1 + min(exponent, 0.0)
        for power in whole / 2.0 ** np.arange(not self.is_pure, _HALVINGS):
            series = changes + power * _DEPTHS
            if series.max() <= changes.max() + _GROWTH:
                break
        if power == whole:
            return 0.0, 0.0
        deepest = _DEPTHS[series > series.max() - NEGLIGIBLE - _GROWTH].max()
        return whole - power, _SPACING * float(deepest)

    def _log_response(self) -> Array:
        """At each depth, the size of the terms' image of 1."""
        chords = Chords.from_drop(Points.near_end(0, -_DEPTHS[:, None]), np.ones((len(_DEPTHS), 1)))
        with np.errstate(divide="ignore", under="ignore"):
            samples = (term.response(chords, self.side) for term in self._causal)
            logs = np.max([np.log(abs(mantissa)) + log for mantissa, log in samples], axis=0)
        # A kernel that decays has its mass on a shorter chord.
        return np.maximum.accumulate(logs[::-1])[::-1]

    def check_integrable(self, exponent: float) -> None:
        if exponent > -1:
            return
        end = self.interval[self.side == "right"]
        power = f"faster than the power {snapped(self.power - 1):.6g} of the distance"
        if self.power < 1:
            raise NoSolutionError(
                f"the equation has no integrable solution: its data grow as the power "
                f"{exponent + self.power:.6g} of the distance to x = {end:g}, and it must be above "
                f"{self.power - 1:.6g}"
            )
        vanishes = f"vanishes at x = {end:g}" + ("" if self.power == 1 else f" {power}")
        if not self.is_derivative:
            raise NoSolutionError(
                f"the equation of the first kind has no integrable solution: its integral {vanishes}, so "
                "the right-hand side must do so too"
            )
        raise NoSolutionError(
            f"the equation has no solution: whatever u is, its leading term {vanishes}, so the right-hand "
            "side less the other terms must do so too. Give the condition at that point, with the value "
            "for which they do"
        )
