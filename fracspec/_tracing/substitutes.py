"""Traceable substitutes for those of SciPy's functions that begin with np.asarray(x).

No protocol of NumPy sees that conversion. So a callable that uses one is differentiated through a private
copy, in which the name means the substitute. Neither the callable nor SciPy is changed.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from types import CellType, FunctionType, SimpleNamespace
from typing import Any

import scipy
from scipy import special as sp

from .derivative_table import hurwitz, spherical, spherical_j

# Names are followed this far, from the callable into the functions that it calls.
_DEPTH = 3


def _as_in_scipy(function: Any) -> Callable[..., Any]:
    return lambda n, z, derivative=False: (function.slope if derivative else function)(n, z)


_SUBSTITUTES = {
    "polygamma": lambda n, x: (-1) ** (n + 1) * sp.gamma(n + 1) * hurwitz(n + 1, x) if n else sp.psi(x),
    "spherical_jn": _as_in_scipy(spherical_j),
    "spherical_yn": _as_in_scipy(spherical(sp.spherical_yn, 1, -1)),
    "spherical_in": _as_in_scipy(spherical(sp.spherical_in, 1, 1)),
    "spherical_kn": _as_in_scipy(spherical(sp.spherical_kn, -1, -1)),
}
_SPECIAL = SimpleNamespace(**vars(sp) | _SUBSTITUTES)
_BY_ID: dict[int, Any] = {id(getattr(sp, name)): substitute for name, substitute in _SUBSTITUTES.items()}
_BY_ID |= {id(sp): _SPECIAL, id(scipy): SimpleNamespace(special=_SPECIAL)}


def substituted(value: Any, depth: int = _DEPTH) -> Any:
    """A substitute, or a copy of a callable that uses substitutes, or else the value itself."""
    if id(value) in _BY_ID:
        return _BY_ID[id(value)]
    if isinstance(value, partial) and (inner := substituted(value.func, depth)) is not value.func:
        return partial(inner, *value.args, **value.keywords)
    if not (depth and isinstance(value, FunctionType)):
        return value
    names = [name for name in value.__code__.co_names if name in value.__globals__]
    before = [value.__globals__[name] for name in names] + [c.cell_contents for c in value.__closure__ or ()]
    after = [substituted(each, depth - 1) for each in before]
    if all(new is old for new, old in zip(after, before)):
        return value
    scope, cells = value.__globals__ | dict(zip(names, after)), tuple(map(CellType, after[len(names) :]))
    copy = FunctionType(value.__code__, scope, value.__name__, value.__defaults__, cells)
    copy.__kwdefaults__ = value.__kwdefaults__
    return copy
