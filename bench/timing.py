"""The one way in which a baseline or a point of a figure is timed."""

import math
import time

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
