"""The one loop over engines and spaces, and its log."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Generic, NamedTuple, TypeVar

from .._discretise.protocol import DeclinedError
from .._errors import ConvergenceError
from .._problems.blocks import Spaces

logger = logging.getLogger("fracspec")

# What a problem raises that is too hard or badly posed, or an iterate that is too far from the solution.
FAILURES = (ConvergenceError, ValueError, ArithmeticError)

# Anything with a `relative_error`.
Outcome = TypeVar("Outcome")


class Attempt(NamedTuple):
    """One way to an outcome. If it is conclusive, no other way of its list would do better."""

    engine: str
    spaces: Spaces | None
    reason: str
    run: Callable[[], Any]
    is_conclusive: bool = False


class Search(Generic[Outcome]):
    """The best outcome of the attempts so far, and their failures."""

    def __init__(
        self, is_good: Callable[[Outcome], bool], is_better: Callable[[Outcome, Outcome], bool]
    ) -> None:
        self._is_good, self._is_better = is_good, is_better
        self.best: Outcome | None = None
        self.failures: list[Exception] = []

    @property
    def is_done(self) -> bool:
        return self.best is not None and self._is_good(self.best)

    def over(self, attempts: Iterable[Attempt]) -> Search[Outcome]:
        """Make the attempts in turn, until one is good or conclusive."""
        for engine, spaces, reason, run, is_conclusive in attempts:
            logger.debug("trying %s in %s: %s", engine, spaces[0] if spaces else "its own spaces", reason)
            try:
                outcome = run()
            except DeclinedError as error:
                logger.debug("%s declines: %s", engine, error)
                continue
            except FAILURES as error:
                logger.debug("%s fails: %s", engine, error)
                self.failures.append(error)
                continue
            if self.best is None or self._is_better(outcome, self.best):
                self.best = outcome
            is_last = is_conclusive or self.is_done
            if logger.isEnabledFor(logging.DEBUG):
                remark = "" if is_last else ", and another attempt may do better"
                logger.debug(
                    "%s ends with a relative error of %.0e%s", engine, outcome.relative_error, remark
                )
            if is_last:
                break
        return self

    def outcome(self) -> Outcome:
        """The best; or else the last attempt's failure is raised, since that attempt is the most general."""
        if self.best is None:
            raise self.failures[-1]
        return self.best


@contextlib.contextmanager
def optional(engine: str) -> Iterator[None]:
    """Around an engine that has another behind it: if it declines or fails, that is only logged."""
    try:
        yield
    except (DeclinedError, *FAILURES) as error:
        logger.debug("%s is left: %s", engine, error)
