"""From what users give for a function, a number or a callable, to its pieces."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from ..._checks import EPS, Pair, Side, as_array, as_number, is_number
from ..._errors import ConvergenceError
from ..._spaces.basis import Basis
from ..._spaces.choice import space_of, weight_of
from ..conversion import converted
from ..piecewise import Edges, Piecewise, common_edges
from ..series import Series
from .breaks import MAX_PIECES, too_many_pieces
from .callables import NotSmoothError, UserFunction, not_smooth
from .fitting import fit
from .switches import misses_spikes, narrow_features


def check_function(f: Any, name: str) -> None:
    if is_number(f):
        as_number(f, name)
    elif not callable(f) or hasattr(f, "_acting_on"):
        is_array = isinstance(f, (list, tuple, range)) or hasattr(f, "__array__")
        hint = ". For samples y at points x, use op.sampled(y, x), or fit a function to them" * is_array
        raise TypeError(f"{name} must be a number, a callable or a Fun, not {f!r}{hint}")


def edges_of(domain: Pair, breakpoints: Any) -> Edges:
    """The ends of a domain, and a user's breakpoints between them."""
    points = as_array(breakpoints, "breakpoints").ravel()
    if points.dtype.kind == "c":
        raise TypeError(f"breakpoints must be real, not {breakpoints!r}")
    for point in points:
        if not domain[0] <= point <= domain[1]:
            raise ValueError(f"the breakpoint {point} lies outside the domain {domain}")
    return tuple(sorted({*domain, *points.tolist()}))


def in_basis(series: Series, basis: Basis, tol: float = EPS) -> Series:
    """The series in a user's basis, whose free parameters are fitted to it."""
    if series.space.basis == basis:
        return series
    if not series.is_constant:
        tol = max(tol, series.noise / (series.size or 1.0))
        return replace(fit(series.sample, series.domain, tol, basis), formula=series.formula)
    weight = weight_of(basis, None if series.is_zero else series.weight)
    return converted(series, space_of(basis, series.requirements(weight).depth).with_weight(weight))


def from_callable(
    f: Any,
    edges: Edges,
    tol: float = EPS,
    basis: Basis | None = None,
    name: str = "the function",
    hints: Sequence[float] = (),
    side: Side = "left",
    integrable: bool = True,
) -> Piecewise:
    """A callable's pieces, between the edges and the breaks that it has. The options are those of `fit`."""
    options: dict[str, Any] = {"hints": hints, "side": side, "integrable": integrable, "keeps_formula": True}
    function = UserFunction(f, (edges[0], edges[-1]), name)
    breaks, spikes = narrow_features(function, edges)
    if breaks and basis is not None:
        raise _needs_pieces(not_smooth(name, breaks))
    found = in_pieces(function, common_edges([edges, breaks]) if breaks else edges, tol, basis, **options)
    if not (spikes and misses_spikes(function, found, spikes)):
        return found
    if basis is not None:
        raise _needs_pieces(not_smooth(name, spikes))
    return in_pieces(function, common_edges([found.edges, spikes]), tol, **options)


def _needs_pieces(error: NotSmoothError) -> ConvergenceError:
    return ConvergenceError(f"{error}. Leave basis= out to have pieces", error.partial)


def in_pieces(
    function: UserFunction, edges: Edges, tol: float = EPS, basis: Basis | None = None, **options: Any
) -> Piecewise:
    """The same for a sampler. Each piece is searched in turn, since a strong break can hide a weak one."""
    pieces: list[Series] = []
    parts = list(pairwise(edges))[::-1]
    while parts:
        part = parts.pop()
        try:
            pieces.append(fit(function.on(part), part, tol, basis, may_split=basis is None, **options))
        except NotSmoothError as error:
            if basis is not None:
                raise _needs_pieces(error) from None
            parts += list(pairwise([part[0], *error.breaks, part[1]]))[::-1]
            if len(pieces) + len(parts) > MAX_PIECES:
                raise too_many_pieces(function.name) from None
        except ConvergenceError:
            # A piece that is nothing but the rounding of the others is 0.
            noise = _size(function, part)
            if not noise <= 16 * EPS * _size(function, (edges[0], edges[-1])):
                raise
            pieces.append(Series.constant(0.0, part).with_noise(noise))
    return Piecewise(pieces)


def _size(function: UserFunction, interval: Pair) -> float:
    return float(abs(function.at(np.linspace(*interval, 258)[1:-1])).max())
