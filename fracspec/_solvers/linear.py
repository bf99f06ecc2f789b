"""Solving a linear problem: reformulate, choose the space, discretise, resolve, recover."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from typing import NamedTuple

from .._approx.exponents import lowest
from .._checks import EPS, MAX_SIZE
from .._discretise.galerkin import Discretisation
from .._errors import ConvergenceError, SingularError
from .._functions.arithmetic import add
from .._functions.growth import grows
from .._functions.piecewise import Piecewise
from .._functions.series import Series
from .._operators.calculus import FractionalIntegral
from .._operators.factors import Term
from .._problems.blocks import BlockSystem, Spaces
from .._problems.inversion import check_undone
from .._problems.problem import Problem
from .._problems.reformulation import Reformulation
from .._spaces.basis import Basis
from .._spaces.choice import space_of, weight_of
from .._spaces.requirements import joined
from .by_collocation import solve_by_collocation
from .piece_by_piece import march, start_of
from .resolution import Resolution, UnresolvedError, at_size, resolve
from .solution import Result

# A space with a budget that does worse than this may be at fault, so the next one is tried too.
GOOD_ENOUGH = 1e-12


class Settings(NamedTuple):
    """The user's basis, tolerance and size; and for a step of Newton's method, the size of the last step."""

    basis: Basis | None = None
    tol: float = EPS
    n: int | None = None
    limit: int = MAX_SIZE
    start: int | None = None


def solve_linear(problem: Problem, settings: Settings) -> Result:
    """The solution, piece after piece where that is quicker or keeps more digits, and else at once."""
    reformulation = Reformulation(problem)
    side, has_pieces = start_of(reformulation), len(reformulation.intervals) > 1
    if has_pieces and settings.basis is not None:
        raise ValueError(
            f"the problem has a break at x = {reformulation.edges[1]:.8g}, which one basis cannot hold; "
            "leave basis= out"
        )
    if reformulation.substitution.is_led_by_kernel:
        result = solve_by_collocation(reformulation, settings.tol, settings.n, settings.start, settings.limit)
        return result._replace(u=[u.each(lambda s: _assembled([s], settings.basis)) for u in result.u])
    splits = settings == Settings(tol=settings.tol) and not reformulation.differentiates
    if side is None or not (has_pieces or splits):
        return _solve_at_once(reformulation, settings)
    if not has_pieces:
        # Growth can make the matrix singular in double precision.
        with contextlib.suppress(SingularError):
            result = _solve_at_once(reformulation, settings)
            if not any(grows(v.pieces[0], side) for v in result.v):
                return result
    result = march(reformulation, side, lambda piece: _solve_at_once(Reformulation(piece), settings), splits)
    if reformulation.differentiates:
        return result._replace(u=_differentiated(reformulation, result.v, result.constants, None))
    return result


def _solve_at_once(reformulation: Reformulation, settings: Settings) -> Result:
    """The solution in the given basis, or else in the cheapest space that resolves it."""
    blocks = reformulation.block_system()
    if settings.basis is not None:
        spaces = blocks.in_basis(settings.basis, reformulation.substitution.is_trivial)
        return _solve_in(reformulation, blocks, spaces, settings, settings.limit)
    best, failure = None, None
    for spaces in blocks.candidates():
        budget = spaces[0].budget if best is None else 16 * best.length + 2048
        try:
            result = _solve_in(reformulation, blocks, spaces, settings, min(budget, settings.limit))
        except (ConvergenceError, ValueError) as error:
            failure = error
            continue
        if best is None or result.relative_error < best.relative_error / 2:
            best = result
        is_blameless = spaces[0].step == 1 or reformulation.differentiates or settings.n or settings.start
        if is_blameless or best.relative_error <= max(GOOD_ENOUGH, 10 * settings.tol):
            break
    if best is None:
        assert failure is not None
        raise failure
    return best


def _solve_in(
    reformulation: Reformulation, blocks: BlockSystem, spaces: Spaces, settings: Settings, limit: int
) -> Result:
    discretisation = Discretisation(blocks, spaces, settings.tol)
    try:
        if settings.n is None:
            has_fallback = settings.basis is None and spaces[0].budget < MAX_SIZE
            resolution = resolve(discretisation, settings.tol, limit, settings.start, has_fallback)
        else:
            resolution = at_size(discretisation, settings.tol, settings.n)
    except UnresolvedError as error:
        partial = error.partial and recovered(reformulation, discretisation, error.partial, settings.basis)
        remedy = "" if settings.basis is None else "; leave basis= out to have one chosen"
        raise ConvergenceError(f"{error}{remedy}", partial) from None
    result = recovered(reformulation, discretisation, resolution, settings.basis)
    for form, u in zip(reformulation.solution, result.u) if reformulation.differentiates else ():
        _check_first_kind(form.terms[0], result.v[form.terms[0].operand], u)
    return result


def recovered(
    reformulation: Reformulation, discretisation: Discretisation, resolution: Resolution, basis: Basis | None
) -> Result:
    unknowns, lengths, v_errors, errors, history = resolution
    count, is_trivial = len(reformulation.forms), reformulation.substitution.is_trivial
    constants = {**reformulation.fixed, **dict(zip(reformulation.unknown, unknowns.constants.tolist()))}
    v_blocks = [
        Series(unknowns.v[:length, j].copy(), space, error)
        for j, (space, length, error) in enumerate(zip(discretisation.spaces, lengths, v_errors))
    ]
    v = [Piecewise(v_blocks[k::count]) for k in range(count)]
    if is_trivial:
        u = v
    elif reformulation.differentiates:
        u = _differentiated(reformulation, v, constants, basis)
    else:
        blocks = [
            _assembled(discretisation.recover(j, unknowns, lengths), basis) for j in range(len(lengths))
        ]
        blocks = [series.with_noise(series.noise + error) for series, error in zip(blocks, errors)]
        u = [Piecewise(blocks[k::count]) for k in range(count)]
    return Result(u, history, reformulation, v, constants)


def _differentiated(
    reformulation: Reformulation, v: Sequence[Piecewise], constants: dict[int, complex], basis: Basis | None
) -> list[Piecewise]:
    """The solution of an equation of the first kind."""
    noisier = [_noisier(function) for function in v]
    return [
        _with_error_at_ends(
            form.value(v, constants).each(lambda s: _assembled([s], basis)), form.value(noisier, constants)
        )
        for form in reformulation.solution
    ]


def _noisier(function: Piecewise) -> Piecewise:
    return function.each(lambda series: series.with_noise(16 * series.error))


def _with_error_at_ends(u: Piecewise, rougher: Piecewise) -> Piecewise:
    """A derivative's error is largest at the ends. With more noise, it is held constant from farther out."""

    def error(series: Series, other: Series) -> float:
        return (
            series.error * len(series) ** 0.5 if series.space.step else add([series, other.scaled(-1)]).size
        )

    return Piecewise(
        series.with_noise(series.noise + error(series, other)) for series, other in zip(u, rougher)
    )


def _assembled(summands: Sequence[Series], basis: Basis | None) -> Series:
    """u, in the user's basis if there is one."""
    if basis is None:
        return add(summands)
    summands = [series for series in summands if not series.is_zero] or summands[:1]
    weight = weight_of(basis, lowest(series.weight for series in summands))
    depth = joined(series.requirements(weight) for series in summands).depth
    return add(summands, space_of(basis, depth).with_weight(weight))


def _check_first_kind(term: Term, v: Piecewise, u: Piecewise) -> None:
    if len(term.chain) == 1 and isinstance(factor := term.chain[0], FractionalIntegral) and factor.order > 0:
        check_undone(FractionalIntegral(factor.order, factor.side), u, v.scaled(term.scalar))
