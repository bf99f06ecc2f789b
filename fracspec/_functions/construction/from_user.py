"""From what users give for a function, a number or a callable, to its pieces."""

from __future__ import annotations

import math
import reprlib
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from ..._checks import EPS, Pair, as_number, is_number
from ..._errors import ConvergenceError
from ..._spaces.basis import Basis
from ..._spaces.choice import space_of, weight_of
from ..conversion import converted
from ..piecewise import Edges, Piecewise, common_edges
from ..series import Series
from .breaks import MAX_PIECES, too_many_pieces
from .callables import NotSmoothError, UserFunction, not_smooth
from .fitting import UNDERFLOW, NarrowFeature, Prior, fit, fit_formula
from .switches import misses_spikes, narrow_features

# A narrow feature is cut out once one series has failed at this size: below it, pieces cost more than they
# save. What is in pieces already is cut again as soon as it is known to have no break.
_FIRST_CUT_FROM, _NEXT_CUT_FROM = 2**14, 2**9
# A feature on a piece shorter than this share of the domain is a singularity, which no cut would end.
_SHORTEST_CUT = 1e-10


def check_function(f: Any, name: str) -> None:
    if is_number(f):
        as_number(f, name)
    elif not callable(f) or hasattr(f, "_acting_on"):
        is_array = isinstance(f, (list, tuple, range)) or hasattr(f, "__array__")
        hint = is_array * (
            ". For samples y at points x, op.sampled(y, x) applies an operator, and H.sampled(y, x) solves "
            "an equation that is written as a Transfer H; or fit a function to them"
        )
        raise TypeError(f"{name} must be a number, a callable or a Fun, not {reprlib.repr(f)}{hint}")


def in_basis(series: Series, basis: Basis, tol: float = EPS) -> Series:
    """The series in a user's basis, whose free parameters are fitted to it."""
    if series.space.basis == basis:
        return series
    if not series.is_constant:
        tol = max(tol, series.noise / (series.size or 1.0))
        fitted = fit(series.sample, series.domain, tol, basis, landmarks=series.landmarks())
        return replace(fitted, formula=series.formula)
    weight = weight_of(basis, None if series.is_zero else series.weight)
    return converted(series, space_of(basis, series.requirements(weight).depth).with_weight(weight))


def from_callable(
    f: Any,
    edges: Edges,
    tol: float = EPS,
    basis: Basis | None = None,
    name: str = "the function",
    cuts: bool = False,
    **known: Any,
) -> Piecewise:
    """A callable's pieces, between the edges and its breaks. With `cuts`, narrow features get their own."""
    function, prior = UserFunction(f, (edges[0], edges[-1]), name), Prior(**known)
    breaks, spikes = narrow_features(function, edges)
    if breaks and basis is not None:
        raise _needs_pieces(not_smooth(name, breaks))
    found = in_pieces(function, common_edges([edges, breaks]) if breaks else edges, tol, basis, prior, cuts)
    if not (spikes and misses_spikes(function, found, spikes)):
        return found
    if basis is not None:
        raise _needs_pieces(not_smooth(name, spikes))
    return in_pieces(function, common_edges([found.edges, spikes]), tol, None, prior, cuts)


def _needs_pieces(error: NotSmoothError) -> ConvergenceError:
    return ConvergenceError(f"{error}. Leave basis= out to have pieces", error.partial)


def in_pieces(
    function: UserFunction, edges: Edges, tol: float, basis: Basis | None, prior: Prior, cuts: bool
) -> Piecewise:
    """A sampler's pieces. Each piece is searched in turn, since a strong break can hide a weak one."""
    pieces: list[Series] = []
    is_cut = False
    first_cut = _FIRST_CUT_FROM if cuts and basis is None else math.inf
    pending = [(part, first_cut) for part in pairwise(edges)][::-1]
    while pending:
        if len(pieces) + len(pending) > max(MAX_PIECES, len(edges)):
            raise too_many_pieces(function.name)
        part, cuts_from = pending.pop()
        if part[1] - part[0] < _SHORTEST_CUT * (edges[-1] - edges[0]):
            cuts_from = math.inf
        try:
            pieces.append(fit_formula(function.on(part), part, tol, basis, prior, cuts_from))
        except NotSmoothError as error:
            if basis is not None:
                raise _needs_pieces(error) from None
            pending += [(each, cuts_from) for each in pairwise([part[0], *error.breaks, part[1]])][::-1]
        except NarrowFeature as feature:
            landmarks = [*prior.landmarks, *feature.landmarks]
            is_cut, prior = True, prior._replace(landmarks=landmarks, noise=max(prior.noise, UNDERFLOW))
            pending += [(each, _NEXT_CUT_FROM) for each in pairwise([part[0], *feature.cuts, part[1]])][::-1]
        except ConvergenceError:
            # A piece that is nothing but the rounding of the others is 0.
            noise = _size(function, part)
            if not noise <= 16 * EPS * _size(function, (edges[0], edges[-1])):
                raise
            pieces.append(Series.constant(0.0, part).with_noise(noise))
    return Piecewise(pieces, is_cut)


def _size(function: UserFunction, interval: Pair) -> float:
    return float(abs(function.at(np.linspace(*interval, 258)[1:-1])).max())
