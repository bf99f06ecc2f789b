"""The entry points for resolvent norms, and the choice of size for each point."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ... import _plots
from ..._approx.adaptive import size_for, trials
from ..._checks import Array, as_array, as_tolerance
from ..._errors import ConvergenceError, check_accuracy
from ..._functions.fun import partial_as_fun
from ..._operators.algebra import Operator, as_operator, check_smooth
from ..._operators.calculus import is_local
from ..._operators.factors import Term
from ..._progress import progress_bar
from ..search import logger
from .adjoint_pair import AdjointPair, adjoint_inverse, excess_noise
from .essential import wave_amplification
from .lanczos import Batch, Lanczos
from .pencil import LARGEST_SIZE, Inverse, Pencil, bound_problem, image_length, is_real
from .shifted import Factorised, Triangularised
from .workers import Map, as_workers, opened

# From this many points on, two Schur forms cost less than two factorisations a point.
_MANY_POINTS = 12
# The points of a batch, and their coefficients.
_BATCH, _BATCH_ENTRIES = 128, 2**16
# A norm with a larger relative error than this is no answer.
_WORST_ERROR = 1e-2
# A norm within this factor of the essential spectrum's bound is pursued to this size; on a grid, to half.
_CLOSE, _FAST_WAVES = 1.25, 700


class _Round(NamedTuple):
    n: int
    resolved: bool


class _Sweep:
    """The norms at a list of points, each from the first section that resolves it."""

    def __init__(self, pencil: Pencil, z: Array, tol: float) -> None:
        self._pencil, self._tol = pencil, tol
        self._is_bounded = not pencil.essential.is_empty
        pair = AdjointPair(pencil)
        self._space, self._square_rule = pair.space, pair.square_rule
        self._forward, *self._adjoint = pair.discretise()
        # A real operator has the same norm at z and at its conjugate.
        folded = z.real + 1j * abs(z.imag) if is_real(self._forward) else z
        self._z, self._places = _distinct(folded)
        with np.errstate(divide="ignore"):
            self._least = 1 / pencil.essential.distance(self._z)
        self._norms, self._errors = self._least.copy(), np.zeros(len(self._z))
        only_multiplies = self._is_bounded and all(map(is_local, pencil.op[0].terms))
        self._pending = np.flatnonzero(np.isfinite(self._least) & (not only_multiplies))
        self._expected = np.zeros(len(self._z))
        if self._is_bounded and pencil.reformulation.substitution.is_trivial:
            self._expected = wave_amplification(pencil.op[0].terms, pencil.domain, self._z)

    def run(self, workers: int | Map, progress: bool) -> Array:
        count = len(self._pending)
        if not count:
            return self._norms[self._places]
        length = image_length(self._forward.operator, self._forward.mass, *self._adjoint)
        start = max(self._space.first_size, size_for(length))
        with opened(workers, count) as mapper, progress_bar(progress, count, "resolvent norms") as advance:
            for outcome in trials(lambda n: self._round(n, mapper, advance), start, LARGEST_SIZE):
                if outcome.resolved:
                    break
        self._check(outcome.n)
        return self._norms[self._places]

    def _lanczos(self, n: int, is_shared: bool) -> Lanczos:
        pencil = self._pencil
        target, unit = (-2 * pencil.size, pencil.size) if self._is_bounded else (0.0, pencil.spacing)
        inverse = Inverse(self._forward, n, target, unit, moves=7)
        unit, weights = 1 / abs(inverse.matrix).max(), self._square_rule(2 * n)
        op, mass = self._adjoint
        matrices = unit * inverse.matrix, unit * adjoint_inverse(self._forward, op, mass, inverse.shift, n)
        forward, adjoint = (Triangularised.of(each) if is_shared else Factorised(each) for each in matrices)
        noise = excess_noise(*matrices, weights)
        return Lanczos(forward, adjoint, weights, n, inverse.shift, unit, noise, self._tol, n >= LARGEST_SIZE)

    def _round(self, n: int, mapper: Map, advance: Callable[[float], object]) -> _Round:
        pending = self._pending
        is_shared = len(pending) >= _MANY_POINTS
        size = min(_BATCH, _BATCH_ENTRIES // n) if is_shared else 1
        groups = np.array_split(pending, -(-len(pending) // size))
        batches = [Batch(self._z[group], self._least[group], self._expected[group]) for group in groups]
        # Beside the essential spectrum's bound, ever faster waves add ever less at an ever greater cost.
        gives_up = n >= (_FAST_WAVES // 2 if len(self._z) >= _MANY_POINTS else _FAST_WAVES)
        unresolved = []
        for group, found in zip(groups, mapper(self._lanczos(n, is_shared), batches), strict=True):
            least, expected = self._least[group], self._expected[group]
            is_close = (found.values >= least) & (found.values < _CLOSE * least)
            errors = found.errors
            if is_close.any():
                changes = np.maximum(abs(found.values - self._norms[group]), expected - found.values)
                errors[is_close] = changes[is_close] / least[is_close]
            self._norms[group], self._errors[group] = found.values, np.where(found.resolved, 0, errors)
            is_done = found.resolved | (is_close & gives_up)
            unresolved.append(group[~is_done])
            advance(int(is_done.sum()))
        self._pending = np.concatenate(unresolved)
        logger.debug("size %d in %s leaves %d norms unresolved", n, self._space, len(self._pending))
        return _Round(n, not len(self._pending))

    def _check(self, n: int) -> None:
        worst = self._errors.argmax()
        error = self._errors[worst]
        cause = (
            f"at z = {self._z[worst]:.6g} and {np.count_nonzero(self._errors) - 1:,} other points, "
            f"the singular functions oscillate too fast for {n:,} terms. Either z is very large, or the "
            "norm is close to that which the essential spectrum gives"
        )
        if error > _WORST_ERROR:
            partial = np.where(self._errors > _WORST_ERROR, np.nan, self._norms)[self._places]
            raise ConvergenceError(f"the resolvent norm does not resolve: {cause}", partial)
        check_accuracy("the resolvent norm", error, cause, self._tol, n)


def _distinct(z: Array) -> tuple[Array, Array]:
    """The different points, and where each of z is among them. Mirrored rows may differ by rounding."""
    step = 4 * np.spacing(abs(z.imag).max(initial=0.0))
    order = np.lexsort((z.imag, z.real))
    ordered = z[order]
    is_new = np.ones(len(z), bool)
    gaps = np.diff(ordered)
    is_new[1:] = (gaps.real != 0) | (gaps.imag > np.minimum(step, 1e-13 * abs(ordered.imag[1:])))
    places = np.empty(len(z), int)
    places[order] = np.cumsum(is_new) - 1
    return ordered[is_new], places


def _as_points(value: Any, name: str) -> Array:
    array = as_array(value, name)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but holds {array[~np.isfinite(array)].flat[0]}")
    return array


def _as_axis(value: Any, name: str) -> Array:
    axis = _as_points(value, name)
    if axis.dtype.kind == "c":
        raise TypeError(f"{name} must hold real numbers, an axis of the grid, not {value!r}")
    if axis.ndim != 1 or not axis.size:
        raise ValueError(
            f"{name} must be one axis of the grid, such as np.linspace(-1, 1, 50), not an array of shape "
            f"{axis.shape}; resolvent_norm takes points of any shape"
        )
    return axis.copy()


def resolvent_norm(
    op: Operator,
    z: Any,
    *,
    domain: Any = None,
    conditions: Any = None,
    tol: float | None = None,
    workers: int | Map = 1,
    progress: bool = False,
) -> Any:
    """The norm of ``(z - op)⁻¹`` in L², at each of the points z.

    Parameters
    ----------
    op : Operator
        A linear differential or integral operator.
    z : complex or array_like
        The points. Many in one call cost far less than each in its own.
    domain : pair of float, optional
        By default that of the `Fun` objects given, or else (-1, 1).
    conditions : dict, optional
        As for `solve`, with every value 0, and at the ends of the domain.
    tol : float, optional
        The relative error aimed at. By default, machine precision.
    workers : int or map-like callable
        A count of processes, with -1 for every core that this process may use; or a callable such as
        ``pool.map`` or Dask's ``client.map``, which is called as ``workers(function, items)``. Where
        processes are spawned, a script must do its work under ``if __name__ == "__main__":``.
    progress : bool
        Whether to show a bar. It needs tqdm.

    Returns
    -------
    ndarray
        Shaped like `z`. A norm is ``inf`` in the spectrum, and where it is too large to resolve.

    Raises
    ------
    ValueError
        If the operator's adjoint cannot be formed.
    ConvergenceError
        If a norm does not resolve. Its `partial` holds the others, with NaN in that place.

    Notes
    -----
    A norm loses digits as it grows. For an operator and a z of moderate size, rounding leaves a relative
    error of about 1e-14 times the norm, and ``inf`` takes over from about 1e13.

    Examples
    --------
    >>> norms = fs.resolvent_norm(fs.Caputo(0.5), [0, 3, 12], domain=(0, 1), conditions={fs.At(0): 0})
    >>> print(*(f"{norm:.7g}" for norm in norms))
    0.826957 2701.037 inf
    """
    op, points = as_operator(op), _as_points(z, "z")
    tolerance, workers = as_tolerance(tol), as_workers(workers)
    with partial_as_fun():
        (terms,), bound, edges = bound_problem({"op": [op]}, conditions, domain)
        check_smooth(edges, "has no resolvent norm that fracspec can compute; eigs takes it")
        sweep = _Sweep(Pencil(terms, [[Term(1.0, (), 0)]], bound, edges), points.ravel() + 0j, tolerance)
    try:
        return sweep.run(workers, progress).reshape(points.shape)[()]
    except ConvergenceError as error:
        if isinstance(error.partial, np.ndarray):
            error.partial = error.partial.reshape(points.shape)[()]
        raise


@dataclass(frozen=True, eq=False)
class Pseudospectra:
    """Resolvent norms on a grid. The ε-pseudospectrum is where they are above 1 / ε.

    Attributes
    ----------
    real, imag : ndarray
        The axes of the grid.
    norms : ndarray
        One row for each of `imag`, and one column for each of `real`.
    """

    __module__ = "fracspec"

    real: Array
    imag: Array
    norms: Array

    def plot(self, ax: Any = None, levels: Any = None) -> Any:
        """Draw the boundaries of the pseudospectra, for the values of ε in `levels`; return the axes."""
        return _plots.pseudospectra(self, ax, levels)

    def __repr__(self) -> str:
        spans = " × ".join(f"[{axis.min():g}, {axis.max():g}]" for axis in (self.real, self.imag))
        return f"<Pseudospectra: {len(self.real)} × {len(self.imag)} points on {spans}>"


def pseudospectra(
    op: Operator,
    real: Any,
    imag: Any,
    *,
    domain: Any = None,
    conditions: Any = None,
    tol: float | None = None,
    workers: int | Map = 1,
    progress: bool = False,
) -> Pseudospectra:
    """The resolvent norms on a grid in the complex plane, ready to plot.

    Parameters
    ----------
    op : Operator
        A linear differential or integral operator.
    real, imag : array_like
        The two axes of the grid.
    domain, conditions, tol, workers, progress : optional
        As for `resolvent_norm`.

    Returns
    -------
    Pseudospectra
        It has `real`, `imag`, `norms` with one row for each of `imag`, and ``plot(ax=None, levels=None)``.
        A norm that is too large to resolve is ``inf``.

    Examples
    --------
    >>> grid = fs.pseudospectra(fs.Caputo(0.5), [0, 2, 3], [0, 1], domain=(0, 1), conditions={fs.At(0): 0})
    >>> print(grid.norms.shape, f"{grid.norms[1, 1]:.7f}")
    (2, 3) 14.7865929
    """
    x, y = _as_axis(real, "real"), _as_axis(imag, "imag")
    options = {"domain": domain, "conditions": conditions, "tol": tol}
    try:
        norms = resolvent_norm(op, x + 1j * y[:, None], **options, workers=workers, progress=progress)
    except ConvergenceError as error:
        if isinstance(error.partial, np.ndarray):
            error.partial = Pseudospectra(x, y, error.partial)
        raise
    return Pseudospectra(x, y, norms)
