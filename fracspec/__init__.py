"""Fractional integrals, derivatives and equations to machine precision."""

from ._errors import AccuracyWarning, ConvergenceError

__all__ = ["AccuracyWarning", "ConvergenceError"]
