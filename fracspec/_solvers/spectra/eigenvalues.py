"""The entry point for eigenvalues, and the choice of basis and size."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, overload

import numpy as np

from ..._approx.adaptive import confirming_size, size_for, trials
from ..._checks import EPS, Array, as_count, as_number, as_tolerance
from ..._errors import ConvergenceError, check_accuracy
from ..._functions.conversion import standardised
from ..._functions.fun import Fun, partial_as_fun, wrap
from ..._operators.algebra import Operator, as_operator
from ..._operators.unknown import unknowns
from ..._problems.blocks import Spaces
from ..._problems.equations import as_equations, check_count, is_list, one_for_each
from ..search import Attempt, Search, logger
from .arnoldi import ALWAYS_DENSE
from .eigenfunctions import eigenfunctions
from .eigenpairs import Eigenpairs, ranking
from .pencil import LARGEST_SIZE, Pencil, bound_problem, image_length

_MOST_EIGENVALUES = 500
# Sections in a row that must come up short in the same way before the rest is declared missing.
_SHORTFALLS = 2


class MissingEigenvaluesError(ConvergenceError, ValueError):
    """There are fewer eigenvalues than were asked for, or rounding hides the rest; so it is both errors."""


class _Found(NamedTuple):
    """The eigenpairs that two sections agree on, with their absolute errors."""

    pairs: Eigenpairs
    errors: Array
    spaces: Spaces
    is_exhausted: bool

    @property
    def relative_error(self) -> float:
        return float((self.errors / self.pairs.scales[: len(self.errors)]).max(initial=0))

    @property
    def rank(self) -> tuple[int, bool, float]:
        """The lower, the better."""
        return -len(self.errors), not self.is_exhausted, self.relative_error


@overload
def eigs(
    op: Operator,
    k: int = ...,
    *,
    domain: Any = ...,
    conditions: Any = ...,
    mass: Operator | None = ...,
    which: str = ...,
    sigma: complex | None = ...,
    tol: float | None = ...,
    breakpoints: Any = ...,
) -> tuple[Array, list[Fun]]: ...


@overload
def eigs(
    op: Sequence[Operator],
    k: int = ...,
    *,
    domain: Any = ...,
    conditions: Any = ...,
    mass: Sequence[Operator | complex] | None = ...,
    which: str = ...,
    sigma: complex | None = ...,
    tol: float | None = ...,
    breakpoints: Any = ...,
) -> tuple[Array, list[tuple[Fun, ...]]]: ...


def eigs(
    op: Operator | Sequence[Operator],
    k: int = 6,
    *,
    domain: Any = None,
    conditions: Any = None,
    mass: Operator | Sequence[Operator | complex] | None = None,
    which: str = "SM",
    sigma: complex | None = None,
    tol: float | None = None,
    breakpoints: Any = (),
) -> tuple[Array, list[Any]]:
    """Find k eigenvalues and eigenfunctions of ``op(u) = λ mass(u)``, or of a system of such equations.

    Parameters
    ----------
    op : Operator or list of Operator
        A linear differential or integral operator; for a system, one for each of its `unknowns`.
    k : int
        How many, up to 500. A conjugate pair counts as two, and so does a double eigenvalue.
    domain : pair of float, optional
        By default that of the `Fun` objects given, or else (-1, 1).
    conditions : dict, optional
        As for `solve`, with every value 0.
    mass : Operator or list of Operator, optional
        By default, the identity: in a system, equation k has λ times unknown k. An equation without λ
        takes the entry 0.
    which : {"SM", "LM"}
        Those of smallest modulus, for a differential operator, or of largest, for an integral one.
    sigma : complex, optional
        Take those nearest to this number instead, whatever `which` is.
    tol : float, optional
        The relative error aimed at. By default, machine precision.
    breakpoints : sequence of float, optional
        Points at which the coefficients jump or have a kink. Those that are not named are found.

    Returns
    -------
    values : ndarray
        By rising modulus; with ``which="LM"`` and no `sigma`, by falling modulus. Of a conjugate pair,
        the upper comes first. The array is real if the problem and all k values are.
    functions : list of Fun, or of tuples of Fun
        Of unit L² norm. Those of a multiple eigenvalue are orthogonal, unless it is defective. A system
        has a tuple for each eigenvalue, whose squared norms add up to 1.

    Raises
    ------
    ValueError
        If the eigenvalues have no smallest, or no largest, or if there are fewer than k. In the last
        case the error is also a `ConvergenceError`.
    ConvergenceError
        If the eigenfunctions do not resolve. Its `partial` holds the values and functions that did.

    Warns
    -----
    AccuracyWarning
        If the error stays far above `tol`.

    Examples
    --------
    >>> ends = {fs.At(0): 0, fs.At(np.pi): 0}
    >>> values, functions = fs.eigs(-fs.Derivative(2), 3, domain=(0, np.pi), conditions=ends)
    >>> print(values.round(11))
    [1. 4. 9.]
    >>> print(f"{functions[0](np.pi / 2) ** 2 * np.pi:.11f}")
    2.00000000000
    """
    operators = as_equations(op)
    check_count(operators, [])
    masses = list(unknowns(len(operators)))
    if mass is not None:
        masses = [
            as_operator(entry, name) for name, entry in one_for_each(mass, op, "mass", "masses").items()
        ]
    count, tolerance = as_count(k, "k", _MOST_EIGENVALUES), as_tolerance(tol)
    if not isinstance(which, str) or which not in ("SM", "LM"):
        raise ValueError(
            f"which must be 'SM' or 'LM', for the smallest or largest modulus, not {which!r}; "
            "for eigenvalues elsewhere, give sigma"
        )
    target = 0.0 if sigma is None else as_number(sigma, "sigma")
    # The largest eigenvalues are the reciprocals of the smallest of mass u = μ op u.
    is_swapped = which == "LM" and sigma is None
    with partial_as_fun():
        terms, bound, edges = bound_problem(
            {"op": operators, "mass": masses}, conditions, domain, breakpoints
        )
        for name, side in zip(("op", "mass"), terms):
            if not any(side):
                raise ValueError(f"{name} is zero, so there is no eigenvalue problem; give a nonzero {name}")
        pencil = Pencil(terms[is_swapped], terms[not is_swapped], bound, edges)
        found = _search(pencil, count, target if target.imag else target.real, tolerance, is_swapped)
        values, series = eigenfunctions(found.pairs, found.errors, pencil, found.spaces)
    if is_swapped and (abs(values) <= 8 * found.errors).any():
        raise ValueError("mass is singular, so the largest eigenvalue is infinite; give sigma instead")
    moduli = abs(values)
    values = 1 / values if is_swapped else values
    order = ranking(values, moduli)
    values = values[order].real if found.pairs.is_real and not values.imag.any() else values[order]
    modes = [tuple(wrap(u.each(standardised)) for u in series[index]) for index in order]
    result = values, [mode if is_list(op) else mode[0] for mode in modes]
    if len(values) < count:
        raise _too_few(found, count, result)
    cause = (
        "the operator is far from normal, an eigenvalue is defective, or they span many orders of magnitude. "
        "A smaller k, or a sigma near those that matter, may help"
    )
    error = max(found.relative_error, *found.pairs.tails)
    check_accuracy("one of the eigenpairs", error, cause, tolerance, found.pairs.n)
    return result


def _too_few(found: _Found, k: int, partial: Any) -> ConvergenceError:
    count = len(found.errors)
    if found.is_exhausted:
        return MissingEigenvaluesError(
            f"fewer than k={k} eigenvalues were found: {count or 'none'}. There are no others short of the "
            "essential spectrum, or they are so small or ill-conditioned that rounding hides them"
            + (f"; use k={count} or less" if count else ""),
            partial,
        )
    return ConvergenceError(
        f"only {count} of k={k} eigenfunctions resolve with {found.pairs.n:,} terms in "
        f"{found.spaces[0]!r}: the others oscillate too fast, are singular inside the domain, or do not "
        "exist. Use a smaller k",
        partial,
    )


def _check_target(pencil: Pencil, target: complex, radius: float, is_swapped: bool) -> None:
    if pencil.is_volterra:
        raise MissingEigenvaluesError(
            "the operator has no eigenvalues, or none that is isolated: u at a point depends on one side "
            "of it alone, so op u = λ mass u leaves only u = 0. It takes a condition away from the "
            "terminal, or integrals from both sides; pseudospectra shows how this operator behaves",
            (np.empty(0), []),
        )
    if radius > 0:
        return
    if is_swapped:
        raise ValueError(
            "which='LM' has no answer, as the spectrum is unbounded, like that of any differential "
            "operator; use which='SM' or sigma"
        )
    raise ValueError(
        f"no eigenvalue is nearest to {target:g}: that is in the essential spectrum, as 0 is for any "
        "integral operator, whose eigenvalues accumulate there; use which='LM' or another sigma"
    )


def _search(pencil: Pencil, k: int, target: complex, tol: float, is_swapped: bool) -> _Found:
    """The eigenpairs nearest the target, in the cheapest space that resolves them."""
    radius = float(pencil.essential.distance(np.array([target]))[0])
    _check_target(pencil, target, radius, is_swapped)
    unit = max(pencil.spacing, 1e-3 * abs(target)) if math.isinf(radius) else radius / 100
    in_mass = {term.operand for image in pencil.mass for term in image.terms}
    search: Search[_Found] = Search(
        lambda found: len(found.errors) == k or found.pairs.n >= LARGEST_SIZE,
        lambda found, best: found.rank < best.rank,
    )

    def run(spaces: Spaces) -> _Found:
        space, matrices, count, limit = spaces[0], pencil.discretise(spaces), len(spaces), LARGEST_SIZE
        if search.best is not None and search.best.is_exhausted:
            # As a second opinion, a more general space gets no more room than it should need.
            limit = min(limit, 256 + 4 * search.best.pairs.n // count)
        limit = min(limit if space.is_polynomial else min(limit, space.budget), 2 * LARGEST_SIZE // count)
        start = max(space.first_size, size_for(image_length(matrices.operator, matrices.mass) // count))
        section = functools.partial(Eigenpairs, matrices, len(in_mass) == count, k, target, unit, radius, tol)
        return _agreed(section, spaces, start + space.first_size // 24 * k + k, limit)

    reason, candidates = "it holds the coefficients", pencil.blocks.candidates()
    return search.over(
        Attempt("the pencil", s, reason, functools.partial(run, s)) for s in candidates
    ).outcome()


def _agreed(attempt: Callable[[int], Eigenpairs], spaces: Spaces, start: int, limit: int) -> _Found:
    """Grow the section until two in a row agree, or fall short of k eigenvalues in the same way."""
    previous, shortfalls = None, 0
    for pairs in trials(attempt, start, limit):
        logger.debug("size %d resolves %d eigenfunctions", pairs.n, count := len(pairs.lengths))
        if previous is not None:
            changes = pairs.changes_from(previous)[:count]
            errors = np.maximum(changes, pairs.noise[:count]) + EPS * pairs.scales[:count]
            # A value that the smaller section lacks is spurious, or not yet confirmed.
            confirmed = np.logical_and.accumulate(changes <= 1e-3 * pairs.scales[:count])
            is_same = confirmed.all() and count == len(previous.lengths)
            shortfalls = shortfalls + 1 if pairs.is_exhausted and is_same else int(pairs.is_exhausted)
            found = _Found(pairs, errors[confirmed], spaces, shortfalls >= _SHORTFALLS)
            if (pairs.resolved and is_same) or found.is_exhausted:
                break
        else:
            shortfalls = int(pairs.is_exhausted)
            terms = confirming_size(pairs.n // len(spaces))
            is_cheap = pairs.resolved and terms <= limit and terms * len(spaces) <= ALWAYS_DENSE
            if is_cheap and (moved := pairs.changes_at(terms)) is not None:
                return _Found(pairs, np.maximum(moved, pairs.noise) + EPS * pairs.scales, spaces, False)
        previous = pairs
    return found
