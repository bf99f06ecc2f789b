"""The one way in which a baseline or a point of a figure is timed, and error is drawn against time."""

import math
import time
from pathlib import Path

from matplotlib.figure import Figure

from fracspec import _cache


def least_seconds(function, rounds=5):
    """The least time of several calls, each with empty caches."""
    least = math.inf
    for _ in range(rounds):
        _cache.clear()
        start = time.perf_counter()
        function()
        least = min(least, time.perf_counter() - start)
    return least


def timed(function, rounds):
    """The least time, and the result."""
    results = []
    return least_seconds(lambda: results.append(function()), rounds), results[-1]


def draw_errors(curves, title, name):
    """Save a picture of named lists of (seconds, error) among the manual's images."""
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    ax = figure.subplots()
    for (label, points), marker in zip(curves.items(), "os^"):
        ax.loglog(*zip(*points), marker=marker, label=label)
    ax.set(xlabel="seconds", ylabel="largest error", title=title)
    ax.grid(alpha=0.3)
    ax.legend()
    figure.savefig(Path(__file__).parents[1] / "docs" / "images" / name, dpi=110)
