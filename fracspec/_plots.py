"""Plots. Matplotlib is an optional extra, so it is imported on use."""

from __future__ import annotations

from typing import Any

import numpy as np

from ._checks import EPS, Array, as_array

_MOST_POINTS = 400_000
_MOST_LABELS = 10
# A jump of less than this share of the largest value cannot be seen.
_VISIBLE = 1e-6


def _axes(ax: Any) -> Any:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("plots need Matplotlib: install the extra fracspec[plot]") from error
    return pyplot.gca()


def _curve(ax: Any, x: Array, values: Array, style: dict[str, Any]) -> None:
    if values.dtype.kind != "c":
        ax.plot(x, values, **style)
        return
    label = style.get("label")
    for part, name, linestyle in ((values.real, "Re", "-"), (values.imag, "Im", "--")):
        ax.plot(x, part, **{"linestyle": linestyle, **style, "label": f"{name} {label or ''}".strip()})
    ax.legend()


def function(pieces: Any, ax: Any, **style: Any) -> Any:
    ax, (start, end) = _axes(ax), pieces.domain
    xs, values = [], []
    for series in pieces:
        a, b = series.domain
        # The space's own points crowd into the layers at the ends, where even ones see nothing.
        count = 50 + 2000 // len(pieces)
        crowded = a + (b - a) * (1 + series.space.grid(min(count + 4 * len(series), _MOST_POINTS)).x) / 2
        x = np.unique(np.concatenate([np.linspace(a, b, count), crowded.clip(a, b)]))
        for pole in (edge for edge, exponent in zip((a, b), series.weight) if exponent < 0):
            x = x[abs(x - pole) >= min((end - start) / 500, (b - a) / 4)]
        xs.append(x)
        values.append(pieces.piece((a, b))(x))
    size = max(abs(each).max() for each in values)
    for index in reversed(range(1, len(xs))):
        if abs(values[index][0] - values[index - 1][-1]) > _VISIBLE * size:
            # A gap in the line shows the jump.
            xs.insert(index, xs[index][:1])
            values.insert(index, np.nan * values[index][:1])
    _curve(ax, np.concatenate(xs), np.concatenate(values), style)
    ax.set_xlabel("x")
    return ax


def coefficients(pieces: list[Array], ax: Any, **style: Any) -> Any:
    ax = _axes(ax)
    for sizes in map(abs, pieces):
        # A logarithmic axis has no place for a zero.
        shown = np.maximum(sizes, EPS / 100 * (sizes.max() or 1.0))
        ax.semilogy(shown, **{"marker": ".", "linestyle": "none", "markersize": 4, **style})
    ax.set(xlabel="index", ylabel="|coefficient|")
    return ax


def convergence(history: list[tuple[int, float]], error: float, ax: Any, **style: Any) -> Any:
    ax = _axes(ax)
    sizes, errors = np.transpose(history)
    # A logarithmic axis has no place for a zero.
    least = error / 100 or EPS
    (line,) = ax.semilogy(
        sizes, np.maximum(errors, least), **{"marker": "o", "label": "Cauchy error", **style}
    )
    ax.axhline(max(error, least), color=line.get_color(), linestyle=":", label="estimated error")
    ax.set(xlabel="size", ylabel="error")
    ax.legend()
    return ax


def trajectory(result: Any, ax: Any) -> Any:
    ax = _axes(ax)
    t = np.union1d(np.linspace(result.sol.t_min, result.sol.t_max, 4001), result.t)
    components = result.sol(t)
    labelled = len(components) <= _MOST_LABELS
    for index, values in enumerate(components):
        if labelled:
            _curve(ax, t, values, {"label": f"y[{index}]"})
        else:
            ax.plot(t, values.real, linewidth=0.6)
    ax.set(xlabel="t", ylabel="y")
    if 1 < len(components) <= _MOST_LABELS:
        ax.legend()
    return ax


def plane(x: Array, t: Array, values: Array, ax: Any, **style: Any) -> Any:
    ax, is_complex = _axes(ax), values.dtype.kind == "c"
    mesh = ax.pcolormesh(x, t, abs(values) if is_complex else values, **{"shading": "gouraud", **style})
    ax.figure.colorbar(mesh, ax=ax, label="|u|" if is_complex else "u")
    ax.set(xlabel="x", ylabel="t")
    return ax


def pseudospectra(result: Any, ax: Any, levels: Any) -> Any:
    if min(np.shape(result.norms)) < 2:
        raise ValueError(f"contours need a grid of at least 2 × 2, not {np.shape(result.norms)}")
    # A norm too large to resolve lies inside every contour.
    heights = np.log10(np.clip(result.norms, 1e-300, 1 / EPS))
    if levels is None:
        exponents = np.arange(np.ceil(heights.min()), min(np.floor(heights.max()), 12) + 1)
        if len(exponents) < 3:
            exponents = np.unique(np.linspace(heights.min(), heights.max(), 8)[1:-1].round(3))
        elif len(exponents) > 7:
            exponents = exponents[(exponents % 2 == 0) & (exponents > 0)]
    else:
        epsilons = as_array(levels, "levels").ravel()
        if epsilons.dtype.kind == "c" or not (epsilons > 0).all():
            raise ValueError(f"levels are the values of ε, so they must be positive, not {levels!r}")
        exponents = np.unique(-np.log10(epsilons))
    ax = _axes(ax)
    contours = ax.contour(result.real, result.imag, heights, exponents, colors="C0", linestyles="solid")
    ax.clabel(contours, fmt=_epsilon_label, fontsize="small")
    ax.set(xlabel="Re z", ylabel="Im z", aspect="equal")
    return ax


def _epsilon_label(exponent: float) -> str:
    if abs(exponent - round(exponent)) < 1e-9:
        return f"$10^{{{-round(exponent)}}}$"
    return f"{10.0**-exponent:.2g}"
