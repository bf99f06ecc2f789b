"""The noise of Galerkin's method, and its solution as functions."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from .._approx import chebyshev
from .._approx.adaptive import size_for
from .._approx.chebyshev import largest
from .._approx.chop import chop
from .._checks import EPS, Array
from .._discretise.galerkin import Galerkin, assembled
from .._discretise.protocol import Discretisation, Factors, Unknowns
from .._functions.differentiation.added_noise import measured_errors, with_errors
from .._functions.differentiation.derivatives import Fallback
from .._functions.piecewise import Piecewise
from .._functions.series import Series
from .._operators.calculus import FractionalIntegral
from .._operators.factors import Term
from .._problems.inversion import check_undone
from .._problems.reformulation import Reformulation
from .._spaces.basis import Basis
from .resolution import Trial, is_lost
from .solution import History, Result

# Two sections agree if no term differs by more than this share of the solution, or by the tolerance.
# Rounding alone makes them differ by several ulps, and the difference enters the error estimate anyway.
_AGREEMENT = 16 * EPS
# In the wrong units, rounding hides an unknown's size; each new choice sees 16 digits further down.
_MOST_RESCALINGS = 3
# One random probe of the noise may be this many times too small.
_NOISE_SPREAD = 16
# Under a fractional power, terms that are still this large at a quarter of the budget fall too slowly.
_LAGGING = 1e-5


class GalerkinTrial(Trial):
    """An equation of the second kind has level noise, at which its terms stop falling."""

    problem: Galerkin
    patience = 4

    @staticmethod
    def first_size(problem: Discretisation, start: int, limit: int) -> int:
        return max(problem.spaces[0].first_size, size_for(problem.length), start)

    def _solved(self, factors: Factors | None) -> tuple[Factors, Unknowns, Array]:
        factors, unknowns = self._solve(self.n, factors)
        scales = self.problem.scales(unknowns)
        for _ in range(_MOST_RESCALINGS):
            if not self.problem.rescale(scales):
                break
            factors, unknowns = self._solve(self.n)
            scales = self.problem.scales(unknowns)
        return factors, unknowns, scales

    def _is_noise(self) -> bool:
        if not self.verdict.is_plateau:
            return False
        tails = (
            abs(noise.v[-(self.n // 4) :] / self.scales).max() for noise in (self.noise, self.data_noise)
        )
        return self.verdict.tail <= _NOISE_SPREAD * sum(tails)

    def is_lagging(self, last_tail: float, first: int, limit: int) -> bool:
        is_slow = 4 * self.n >= limit and self.verdict.tail > _LAGGING
        return is_slow and not self.problem.spaces[0].is_polynomial

    @property
    def is_singular(self) -> bool:
        problem, (v, constants) = self.problem, self.unknowns
        if super().is_singular:
            return True
        is_one = problem.blocks.unknowns == 1
        if (largest(v) or largest(constants)) if is_one else problem.by_unknown(abs(v).max(0)).all():
            return False
        # An unknown that is 0 says nothing of the operator, so another right-hand side must.
        is_same = problem.system is problem.first_system
        factors = self.factors if is_same else problem.first_system.factorise(v.size)
        probe = factors.solve(1 / np.arange(1.0, 1 + 4 * len(self.scales)), np.ones(len(constants)))
        return is_lost(probe, factors.noise_response(*probe))

    def confirmed_below(self) -> tuple[int, Array] | None:
        """A smaller section needs no new columns."""
        n = max(self.verdict.length, self.n - min(self.n // 8, 128 + self.n // 64))
        if not self.verdict.converged or n > self.n - 4:
            return None
        change = self.unknowns.minus(self._solve(n)[1])
        agrees = largest(change.v / self.scales) <= max(self.settings.tol, _AGREEMENT)
        return (n, self.problem.change_in_u(change)) if agrees else None

    def result(self, change: Array | float, history: History, is_cut: bool) -> Result:
        problem, reformulation, basis = self.problem, self.problem.reformulation, self.settings.basis
        lengths = [self.verdict.length if is_cut else self.n] * len(self.scales)
        if is_cut and len(lengths) > 1:
            lengths = [chop(v, self.settings.tol, s).length for v, s in zip(self.unknowns.v.T, self.scales)]
        dropped = self.unknowns.v.copy()
        for column, length in zip(dropped.T, lengths):
            column[:length] = 0
        error = self.noise.minus(self.data_noise)
        error = Unknowns(error.v - dropped, error.constants)
        u_errors = change + problem.change_in_u(error)
        is_u = reformulation.substitution.is_trivial or reformulation.differentiates
        v_errors = u_errors if is_u else map(chebyshev.max_norm, error.v.T)
        blocks = zip(self.unknowns.v.T, lengths, problem.spaces, v_errors)
        v = reformulation.joined([Series(c[:length].copy(), space, e) for c, length, space, e in blocks])
        constants = reformulation.constants(self.unknowns.constants)
        if reformulation.differentiates:
            u = differentiated(reformulation, v, constants, basis)
            for form, function in zip(reformulation.solution, u) if is_cut or self.settings.n else ():
                _check_first_kind(form.terms[0], v[form.terms[0].operand], function)
        elif is_u:
            u = v
        else:
            pieces = zip(problem.recover(self.unknowns, lengths, basis), u_errors)
            u = reformulation.joined([series.with_noise(series.noise + error) for series, error in pieces])
        return Result(u, history, reformulation, v, constants)


def _check_first_kind(term: Term, v: Piecewise, u: Piecewise) -> None:
    if len(term.chain) == 1 and isinstance(factor := term.chain[0], FractionalIntegral) and factor.order > 0:
        check_undone(FractionalIntegral(factor.order, factor.side), u, v.scaled(term.scalar))


def differentiated(
    reformulation: Reformulation, v: Sequence[Piecewise], constants: dict[int, complex], basis: Basis | None
) -> list[Piecewise]:
    """The solution of an equation of the first kind, which is a derivative of v."""
    solution = []
    for form in reformulation.solution:
        compute = functools.partial(form.value, v, constants)
        u = compute(Fallback()).each(lambda series: assembled([series], basis))
        solution.append(with_errors(u, measured_errors(u, compute)))
    return solution
