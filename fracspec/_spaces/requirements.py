"""What a space must be like to hold some functions, or to be closed under some factors."""

from .._kernels.exponents import NO_REQUIREMENTS, SIDES, Requirements, joined

__all__ = ["ANY_POWERS", "NO_REQUIREMENTS", "Requirements", "joined"]

ANY_POWERS = Requirements(None, frozenset(SIDES))
