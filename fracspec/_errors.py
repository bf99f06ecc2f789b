"""How the library fails, and the accuracy gate that every public result passes."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Any

from ._checks import EPS

# What the manual promises of a result that comes without a warning: a relative error below the floor, or
# within the slack of the tolerance, or within the rounding of a sum of that many terms.
_ERROR_FLOOR, _TOLERANCE_SLACK, _ROUNDING_PER_TERM = 1e-11, 100, 4 * EPS
# The largest relative error that the running public call has warned of; None outside `warning_once`.
_reported: ContextVar[float | None] = ContextVar("reported", default=None)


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


def falls_short(error: float, tol: float = EPS, length: int = 0) -> bool:
    """Whether a relative error, of a result with this many terms, breaks the promise. NaN does."""
    return not error <= max(_ERROR_FLOOR, _TOLERANCE_SLACK * tol, _ROUNDING_PER_TERM * length)


def check_accuracy(
    subject: str, error: float, cause: str | Callable[[], str], tol: float = EPS, length: int = 0
) -> None:
    """The gate: warn if a result's relative error falls short.

    tol is the accuracy that was asked for, or the relative error of the inputs if that is larger. cause
    names the likely reason and the remedy; as a callable, it is worked out only if there is a warning.
    """
    reported = _reported.get()
    if falls_short(error, max(tol, reported or 0.0), length):
        _reported.set(None if reported is None else error)
        reason = cause if isinstance(cause, str) else cause()
        warn_inaccurate(f"{subject} has a relative error of about {error:.0e}: {reason}")


@contextmanager
def warning_once() -> Iterator[None]:
    """Within a public call, an error that one stage has reported is no news in the stages after it."""
    token = _reported.set(0.0)
    try:
        yield
    finally:
        _reported.reset(token)
