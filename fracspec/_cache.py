"""One bounded, thread-safe store for work that is worth reusing."""

from __future__ import annotations

import functools
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, ParamSpec, TypeVar

MAX_BYTES = 64 * 2**20
MAX_ENTRIES = 256

_Parameters = ParamSpec("_Parameters")
_Value = TypeVar("_Value")
_lock = threading.Lock()
_entries: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
_total_bytes = 0


def _bytes_in(value: Any) -> int:
    return sum(map(_bytes_in, value)) if isinstance(value, (tuple, list)) else getattr(value, "nbytes", 0)


def _store(key: Hashable, value: Any, size: int) -> None:
    global _total_bytes
    with _lock:
        if size <= MAX_BYTES and key not in _entries:
            _entries[key] = value, size
            _total_bytes += size
        while _entries and (_total_bytes > MAX_BYTES or len(_entries) > MAX_ENTRIES):
            _total_bytes -= _entries.popitem(last=False)[1][1]


def cached(function: Callable[_Parameters, _Value]) -> Callable[_Parameters, _Value]:
    """Keep a pure function's results, least recently used first out. Callers must not change them.

    Two threads may compute the same result, which is cheaper than making one wait.
    """

    @functools.wraps(function)
    def lookup(*args: _Parameters.args, **kwargs: _Parameters.kwargs) -> _Value:
        key = (function, args, tuple(kwargs.items()))
        with _lock:
            entry = _entries.get(key)
            if entry is not None:
                _entries.move_to_end(key)
                return entry[0]
        value = function(*args, **kwargs)
        _store(key, value, _bytes_in(value))
        return value

    return lookup


def clear() -> None:
    global _total_bytes
    with _lock:
        _entries.clear()
        _total_bytes = 0
