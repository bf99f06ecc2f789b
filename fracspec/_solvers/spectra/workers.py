"""The `workers` argument: a count of processes, or any map."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from ..._checks import as_count, is_number

Map = Callable[[Callable[[Any], Any], list[Any]], Iterable[Any]]

_MOST_PROCESSES = 4096


def as_workers(workers: Any) -> int | Map:
    if callable(workers):
        return workers
    if not is_number(workers):
        raise TypeError(f"workers must be a count, or a map-like callable such as pool.map, not {workers!r}")
    if workers == -1:
        return os.cpu_count() or 1
    return as_count(workers, "workers (or -1 for every core)", _MOST_PROCESSES)


@contextmanager
def opened(workers: int | Map, tasks: int) -> Iterator[Map]:
    """A map that gives results, in order, whether the user's gives results or futures."""
    if callable(workers):
        yield lambda function, items: map(_awaited, workers(function, items))
    elif min(workers, tasks) <= 1:
        yield map
    else:
        from concurrent.futures import ProcessPoolExecutor

        pool = ProcessPoolExecutor(min(workers, tasks))
        try:
            yield pool.map
        finally:
            pool.shutdown(cancel_futures=True)


def _awaited(outcome: Any) -> Any:
    return outcome.result() if hasattr(outcome, "result") else outcome
