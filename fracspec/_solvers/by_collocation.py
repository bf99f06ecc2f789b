"""The noise of collocation, and its solution as functions."""

from __future__ import annotations

from functools import cached_property
from typing import cast

import numpy as np
import scipy.linalg

from .._approx import chebyshev
from .._approx.adaptive import size_for
from .._approx.chop import significant_length
from .._checks import EPS, Array
from .._discretise.collocation import CollocatedFactors, Collocation
from .._discretise.galerkin import assembled
from .._discretise.protocol import Discretisation, Factors, Unknowns
from .._functions.deflation import deflated
from .._functions.piecewise import Piecewise
from .._functions.series import Series
from .resolution import LARGEST_NOISE, Trial
from .solution import History, Result

# Terms count as noise up to this multiple of its estimate.
_NOISE_SPREAD = 4
# Rows are dear, so a space gets 8 times its first size; or 4 times, if its last terms are still this large.
_LAGGING = 1e-8
# On a coarse grid of sizes, the steps of Newton's method share their rows.
_SIZE_STEP = 16
# An integral, such as that which takes v to u, loses at most about this many roundings.
_ROUNDINGS = 32
# The relative noise that a block may have where nothing cancels.
_USUAL_NOISE = 1e-12


class CollocationTrial(Trial):
    """In an equation of the first kind the terms need not level off, since the later ones are noisier."""

    problem: Collocation
    factors: CollocatedFactors
    patience, highest_plateau = 2, 1e-10

    @staticmethod
    def first_size(problem: Discretisation, start: int, limit: int) -> int:
        # With fewer points than the data have terms, a narrow feature could fall between them.
        space = problem.spaces[0]
        length = problem.length if space.is_truncated else size_for(problem.length)
        first = max(space.first_size, min(length, limit // 2))
        return _SIZE_STEP * -(-max(first, start) // _SIZE_STEP)

    def _solved(self, factors: Factors | None) -> tuple[Factors, Unknowns, Array]:
        factors, self.unknowns = self._solve(self.n, factors)
        self.factors = cast("CollocatedFactors", factors)
        sizes, noise = np.array(
            [[*map(chebyshev.max_norm, v.T)] for v in (self.unknowns.v, self._all_noise.v)]
        )
        # Where data and memory cancel, as after a pulse, v is small or 0 but its errors are not.
        return (
            self.factors,
            self.unknowns,
            np.maximum(sizes, noise / max(_USUAL_NOISE, 8 * self.settings.tol)),
        )

    @cached_property
    def _all_noise(self) -> Unknowns:
        return Unknowns(self.noise.v + self.data_noise.v, self.noise.constants + self.data_noise.constants)

    @property
    def _last_terms(self) -> slice:
        return slice(-max(min(6, (self.n + 1) // 2), self.n // 10), None)

    def _is_noise(self) -> bool:
        spread = float(_NOISE_SPREAD)
        for a, b in (block.interval for block in self.problem.system.blocks if block.is_continued):
            # The data miss the memory at a break by the rounding of both, and of the break's own place.
            spread = max(spread, _NOISE_SPREAD * (_ROUNDINGS + max(abs(a), abs(b)) / (b - a)))
        return self.verdict.tail <= spread * abs(self._all_noise.v[self._last_terms] / self.scales).max()

    def is_lagging(self, last_tail: float, first: int, limit: int) -> bool:
        tail = self.verdict.tail
        # Geometric decay would have squared the last terms, so an algebraic space must miss a power.
        misses_power = last_tail < LARGEST_NOISE and last_tail**1.5 < tail
        is_spent = self.n >= (4 if tail > _LAGGING else 8) * first
        return is_spent or (misses_power and not self.problem.spaces[0].is_truncated)

    @property
    def kept(self) -> Unknowns:
        return self._cut[0]

    @cached_property
    def _cut(self) -> tuple[Unknowns, Unknowns]:
        """The unknowns and their noise, without the terms that are only noise."""
        v, noise = self.unknowns.v, self._all_noise
        if not self.resolved:
            return self.unknowns, noise
        if self.problem.reformulation.substitution.is_trivial:
            return self._refitted()
        threshold = max(self.settings.tol / 8, EPS, _NOISE_SPREAD * self.verdict.tail)
        length = significant_length(abs(v / self.scales).max(axis=1), threshold)
        dropped = np.where(np.arange(self.n)[:, None] < length, 0, v)
        return self.unknowns._replace(v=v[:length]), noise._replace(v=noise.v + dropped)

    def _refitted(self) -> tuple[Unknowns, Unknowns]:
        """The cut where u itself is the unknown, so that no integral averages the noise out.

        The noisy last terms alias into the others. With A = Q R, the noise in Q* f is level, so the cut
        is made there, and the terms that are kept are fitted again by least squares.
        """
        factors, blocks, (q, r) = self.factors, len(self.scales), self.factors.qr
        rhs, errors = map(
            factors.scaled, (self.problem.project(self.n), self.problem.data_errors(self.unknowns))
        )
        shares = abs(q.conj().T @ rhs).reshape(self.n, -1).max(axis=1)
        length = min(significant_length(shares, _NOISE_SPREAD * shares[self._last_terms].max()) + 1, self.n)
        count, v = length * blocks, self.unknowns.v.ravel()
        residual = rhs - (factors.matrix[:, :count] * v[:count]).sum(axis=1)
        sides = q[:, :count].conj().T @ np.column_stack([residual, errors + factors.rounding(v)])
        change, noise = scipy.linalg.solve_triangular(r[:count, :count], sides).T
        return Unknowns.in_blocks((v[:count] + change, v[:0]), blocks), Unknowns.in_blocks(
            (noise, v[:0]), blocks
        )

    def result(self, change: Array | float, history: History, is_cut: bool) -> Result:
        problem, reformulation, (unknowns, noise) = self.problem, self.problem.reformulation, self._cut
        blocks = []
        for space, block, c, error in zip(problem.spaces, problem.system.blocks, unknowns.v.T, noise.v.T):
            series = Series(c.copy(), space, chebyshev.max_norm(error))
            # These weights were chosen with a margin, which v need not keep.
            has_margin = space.side is None or (not block.is_pure and reformulation.substitution.is_trivial)
            blocks.append(deflated(series) if has_margin and self.resolved else series)
        v, constants = reformulation.joined(blocks), reformulation.constants(unknowns.constants)
        errors, dropped = change + problem.change_in_u(noise), np.zeros(len(v))
        for j, (k, _, step) in reformulation.substitution.steps.items():
            # A step that is only noise would put a delta function into the derivative of u.
            if (height := abs(constants[j]) * step.size) <= _NOISE_SPREAD * errors[k]:
                constants[j], dropped[k] = 0.0, dropped[k] + height
        # An integral averages the noise of v out, which the estimate of the change in u allows for.
        exact = [function.each(lambda series: series.with_noise(0.0)) for function in v]
        u = [form.value(exact, constants) for form in reformulation.solution]
        for k, form in enumerate(reformulation.solution):
            if reformulation.substitution.orders[k] >= 1 and problem.spaces[0].is_truncated:
                # On its way to a deeper space v was cut again, which costs u no more than the first cut did.
                most = errors[k] + _ROUNDINGS * EPS * sum(f.size for f in (u[k], *form.known(constants)))
                u[k] = Piecewise(series.with_noise(min(series.noise, most)) for series in u[k])
        if (basis := self.settings.basis) is not None:
            u = [function.each(lambda series: assembled([series], basis)) for function in u]
        return Result(u, history, reformulation, v, constants).with_extra_errors(errors + dropped)
