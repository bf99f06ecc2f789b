"""How the library fails."""

from __future__ import annotations

import sys
import warnings
from types import FrameType
from typing import Any


class ConvergenceError(RuntimeError):
    """A problem did not resolve within the library's limits.

    Attributes
    ----------
    partial : object or None
        The best attempt, of the type that the call would have returned.
    """

    __module__ = "fracspec"

    def __init__(self, message: str, partial: Any = None) -> None:
        super().__init__(message)
        self.partial = partial


class SingularError(ConvergenceError, ValueError):
    """An equation has no unique solution in double precision.

    Rounding hides whether it was posed badly or is merely ill-conditioned, so it is both errors.
    """


class ConditionError(ValueError):
    """The conditions do not fit the equation."""


class AccuracyWarning(UserWarning):
    """A result is well short of the tolerance."""

    __module__ = "fracspec"


def warn_inaccurate(message: str) -> None:
    """Issue an `AccuracyWarning` at the first caller outside the library."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_globals.get("__name__", "").split(".")[0] == "fracspec":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, AccuracyWarning, stacklevel=level)
