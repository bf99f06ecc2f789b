"""Eigenvalues, resolvent norms and pseudospectra."""

from .eigenvalues import eigs
from .resolvent import pseudospectra, resolvent_norm

__all__ = ["eigs", "pseudospectra", "resolvent_norm"]
