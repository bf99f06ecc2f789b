"""The singularities of a symbol, from its values alone.

In w = log s a sum of powers is entire, and all scales are alike. A sector is covered with discs in w. On a
disc's circle ξ = exp(iθ), the means of H ξ^(k+1) are Σ r_j ξ_j^k over the poles ξ_j in and near it, so these
are the eigenvalues of a Hankel pencil (Kravanja and Van Barel, Computing the Zeros of Analytic Functions).
A disc with too many poles, or with a branch cut, is replaced by four smaller ones.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._checks import Array
from .expressions import Tree
from .symbol_values import by_rows, scaled

_CIRCLE = np.exp(2j * np.pi * (np.arange(96) + 0.3) / 96)
# The size of the Hankel matrices. A disc holds fewer poles than this.
_ORDER = 14
_HANKEL = np.add.outer(np.arange(_ORDER), np.arange(_ORDER))
_MOMENTS = _CIRCLE[:, None] ** np.arange(1, 2 * _ORDER + 1) / len(_CIRCLE)
# Relative to the values, a moment below _ROUNDING is 0, and noise above _MOST_NOISE makes them useless.
_ROUNDING, _MOST_NOISE = 2e-14, 1e-11
# A disc's radius over the half-width of the square that it answers for.
_COVER = 1.6
# Rounding scatters a multiple pole. Eigenvalues this close, in radii, are examined together.
_LINK = 0.03
# The search gives up on a singularity after this many halvings, or when this many discs need one.
_LEVELS, _MOST_DISCS = 12, 64


class Singularities(NamedTuple):
    """The poles, each as often as its order, and places near which something else is singular."""

    poles: Array
    others: Array


def clusters(points: Array, link: Array | float) -> list[Array]:
    """The indices of groups that lie well apart: by `link`, and by several times their own spread."""
    groups, links = [np.array([index]) for index in range(len(points))], link + np.zeros(len(points))
    finished: list[Array] = []
    while groups:
        group = groups.pop()
        distances = abs(points - points[group].mean())
        reach = max(links[group].max(), 6 * distances[group].max())
        near = [other for other in groups + finished if distances[other].min() <= reach]
        if not near:
            finished.append(group)
            continue
        nearest = min(near, key=lambda other: distances[other].min())
        groups, finished = ([each for each in part if each is not nearest] for part in (groups, finished))
        groups.append(np.append(group, nearest))
    return finished


def _pencils(tree: Tree, centres: Array, radius: float) -> list[Array | None]:
    """The poles in and near each disc, as values of ξ; None where poles do not explain the values."""
    with np.errstate(all="ignore"):
        offsets = radius * np.append(_CIRCLE, 0)
        samples = by_rows(scaled(tree, offsets + 1j * centres.imag[:, None], centres.real[:, None]))[0]
        samples, logs = samples[:, :-1], np.log(abs(samples[:, :-1] / samples[:, -1:]))
        # A power of s would hide a pole on the side where it is small.
        trend = 2 * (logs @ _MOMENTS[:, :1].conj()).real
        samples = samples * np.exp(-np.nan_to_num(trend, posinf=0, neginf=0).clip(-30, 30) * _CIRCLE)
        moments = (samples / np.maximum(abs(samples).max(axis=1, keepdims=True), 1e-300)) @ _MOMENTS
    found: list[Array | None] = [np.empty(0, complex)] * len(centres)
    for index in np.flatnonzero(~(abs(moments).max(axis=1) <= _ROUNDING)):
        found[index] = None
        if np.isfinite(moments[index]).all():
            left, sizes, right = np.linalg.svd(moments[index, _HANKEL])
            if sizes[-1] < _MOST_NOISE:
                rank = np.count_nonzero(sizes > max(_ROUNDING, 100 * sizes[-1]))
                shifted = left[:, :rank].conj().T @ moments[index, _HANKEL + 1] @ right[:rank].conj().T
                poles = np.linalg.eigvals(shifted / sizes[:rank])
                # A pole of very high order passes for a few near the circle, but not in Jensen's formula.
                is_short = -np.inf < logs[index].mean() < np.log(abs(poles).clip(1e-3, 1)).sum() - 1
                found[index] = None if is_short and abs(poles).min(initial=1) > 0.1 else poles
    return found


def _confirmed(tree: Tree, centre: complex, radius: float, eigenvalues: Array) -> list[complex] | None:
    """The poles in a disc's square, each found again from a small circle around it; None if that fails."""
    poles: list[complex] = []
    for group in clusters(eigenvalues, _LINK):
        middle = eigenvalues[group].mean()
        spread = abs(eigenvalues[group] - middle).max()
        if max(abs(middle.real), abs(middle.imag)) > 1.01 / _COVER + spread:
            continue
        small = min(0.2, abs(np.delete(eigenvalues, group) - middle).min(initial=1) / 3)
        if small < 1.5 * spread:
            return None
        place = centre + radius * middle
        (again,) = _pencils(tree, np.array([place]), radius * small)
        # The poles that imitate a faint branch cut move with the circle.
        if again is None or len(again := again[abs(again) < 1]) != len(group) or abs(again.mean()) > 0.01:
            return None
        # The power sums of the deviations are well conditioned, and vanish for a multiple pole.
        for part in clusters(again, 1e-12 ** (1 / len(again))):
            deviations = again[part] - again[part].mean()
            if all(abs((deviations**k).sum()) < 1e-10 for k in range(2, len(part) + 1)):
                again[part] -= deviations
        poles.extend(place + radius * small * again)
    return poles


def singularities(tree: Tree, least: float, greatest: float, angle: float) -> Singularities:
    """The singularities with least ≤ |s| ≤ greatest and |arg s| ≤ angle, and perhaps some just outside."""
    half = angle / 3
    columns = np.arange(math.log(least), math.log(greatest), 2 * half) + half
    centres = np.add.outer(columns, 2j * half * np.arange(-1, 2)).ravel()
    poles = np.empty(0, complex)
    for level in range(_LEVELS):
        failed, radius = [], _COVER * half
        for centre, eigenvalues in zip(centres, _pencils(tree, centres, radius)):
            if eigenvalues is not None and not len(eigenvalues):
                continue
            found = None if eigenvalues is None else _confirmed(tree, centre, radius, eigenvalues)
            if found is None:
                failed.append(centre)
            elif found:
                # A pole on the border of two squares is found in both.
                is_new = abs(np.subtract.outer(found, poles)).min(axis=1, initial=1) > 1e-7
                poles = np.append(poles, np.array(found)[is_new])
        if not failed or (level > 1 and len(failed) > _MOST_DISCS):
            break
        half /= 2
        centres = np.add.outer(failed, half * np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j])).ravel()
    # Beyond the negative axis lies another sheet, and a pole on that axis is found from both sides.
    poles = poles[(poles.imag > 1e-9 - np.pi) & (poles.imag < 1e-9 + np.pi)]
    return Singularities(np.exp(poles), np.exp(np.array(failed, complex)))
