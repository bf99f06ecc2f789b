"""Integral operators with a kernel that the user types."""

from ..._pickles import former_attribute

__getattr__ = former_attribute(__name__)
