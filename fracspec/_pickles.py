"""What keeps pickles independent of the package's layout.

A new pickle names public objects only. Those of format 2 also name the private modules of their day,
which `register_former_modules` supplies.
"""

from __future__ import annotations

import functools
import importlib
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any

# Packages now have the names of three more; each of them has `former_attribute` as its __getattr__.
_FORMER_MODULES = (
    "_operators.elementary",
    "_operators.fredholm",
    "_solvers.ivp",
    "_solvers.ivp.result",
)
_PRIVATE_CLASSES = {"DenseOutput": "._ivp.result"}


class Call:
    """An argument in a `__reduce__` that unpickles as function(*arguments)."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._reduced = function, arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return self._reduced


def former_attribute(module: str) -> Callable[[str], type]:
    """A module's `__getattr__` that finds a class where it is now."""
    return functools.partial(_moved_class, module)


def _moved_class(module: str, name: str) -> type:
    if name in _PRIVATE_CLASSES or name in sys.modules[__package__].__all__:
        return getattr(importlib.import_module(_PRIVATE_CLASSES.get(name, "."), __package__), name)
    raise AttributeError(f"module {module!r} has no attribute {name!r}")


def register_former_modules() -> None:
    for name in _FORMER_MODULES:
        module = ModuleType(f"{__package__}.{name}")
        vars(module).update(__getattr__=former_attribute(module.__name__), __path__=[])
        sys.modules.setdefault(module.__name__, module)
