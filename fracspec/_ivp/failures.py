"""Why a solution cannot be continued."""

from __future__ import annotations

import dis
from typing import Any

from .._errors import ConvergenceError


class InvalidValueError(ConvergenceError, ValueError):
    """One of the user's functions gave an unusable value, by its own fault or outside its domain."""


class Stuck(Exception):
    """The march cannot go on. `error` is what the user's function raised, if that is why."""

    def __init__(
        self, reason: str, kind: type[ConvergenceError] = ConvergenceError, error: Exception | None = None
    ) -> None:
        self.reason, self.kind, self.error = reason, kind, error

    def for_user(self, partial: Any) -> Exception:
        # An error at the very start is a fault in the user's function, not the edge of its domain.
        is_at_start = partial.sol.t_min == partial.sol.t_max
        if self.error is not None and (is_at_start or _is_from_raise_statement(self.error)):
            return self.error
        failure = self.kind(f"{self.reason}. The error's `partial` holds the solution up to there.", partial)
        failure.__cause__ = self.error
        return failure


def _is_from_raise_statement(error: Exception) -> bool:
    """As against a compiled function, such as math.sqrt."""
    trace = error.__traceback__
    while trace is not None and trace.tb_next is not None:
        trace = trace.tb_next
    if trace is None:
        return False
    instruction = trace.tb_frame.f_code.co_code[trace.tb_lasti :][:1]
    return instruction == bytes([dis.opmap["RAISE_VARARGS"]])
