"""Linear systems at rest, given by their Laplace transforms."""

from .transfer import Transfer

__all__ = ["Transfer"]
